"""Generated modules and the float64 recipe, against mpmath. Arguments: more JSON system files."""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from benchmarks.timing import table
from derive import System
from tests.reference import HARD, Reference, distance, errors


def recipe(A, B, tf, t, x0, xf):
    """Van Loan's Gramian on a short step, doubled up to tf, and a linear solve, in float64."""
    n = len(A)
    halvings = int(np.log2(1 + np.abs(A).sum(axis=0).max() * tf)) + 1
    block = expm(np.block([[A, B @ B.T], [0 * A, -A.T]]) * tf / 2**halvings)
    phi = block[:n, :n]
    W = block[:n, n:] @ phi.T
    for _ in range(halvings):
        W = W + phi @ W @ phi.T
        phi = phi @ phi
    return (B.T @ expm((tf - t)[:, None, None] * A.T) @ np.linalg.solve(W, xf - phi @ x0)).T


def row(name, A, B, tf, digits=150):
    p = System(A, B, tf).compile()()
    exact = Reference(A, B, tf, digits)
    found = errors(p, exact)
    x0, xf = np.cos(np.arange(2 * len(p.A))).round(2).reshape(2, -1)
    try:
        with np.errstate(all="ignore"):
            usual = recipe(p.A, p.B, p.tf, np.linspace(0, p.tf, 17), x0, xf)
        usual = f"{distance(usual, exact.control(16, x0, xf)):.0e}"
    except np.linalg.LinAlgError:
        usual = "singular"
    ours = [
        f"{found[x]:.0e}" if x in found else "overflows"
        for x in ("control", "phi", "gramian", "jacobian")
    ]
    return name, usual, *ours


if __name__ == "__main__":
    files = {Path(name).stem: json.loads(Path(name).read_text()) for name in sys.argv[1:]}
    systems = HARD | {name: (x["A"], x["B"], x["tf"]) for name, x in files.items()}
    head = ["System", "Control, float64 recipe", "`control`", "`phi`", "`gramian`", "`jacobian`"]
    table(head, (row(name, *system) for name, system in systems.items()))
