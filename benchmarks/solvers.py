"""`solve` alone, with its projector given, beside three QP solvers and Ipopt, with N = 10,000.

The peers get orthonormal constraint rows and variables of size 1, and their models are built before
the clock starts. Errors are relative to the bound, against a root of the optimality conditions
that SciPy finds with its own exponential and quadrature.
"""

import time
from itertools import pairwise

import clarabel
import numpy as np
import osqp
import piqp
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import brentq, root

from benchmarks.timing import table
from derive._paper.ipopt import transcribe
from derive._paper.problems import PROBLEMS
from runtime import solve

N = 10_000


def optimum(problem, t, guess):
    """The continuous optimum at the times t. `guess` only starts the search."""
    p = problem.projector
    x0, xf = problem.ends
    bound = problem.bound
    nodes, weights = np.polynomial.legendre.leggauss(20)

    def response(t):
        return (expm(np.multiply.outer(p.tf - t, p.A)) @ p.B)[..., 0]

    G = response(t)
    whiten = np.linalg.inv(np.linalg.qr(G / np.sqrt(N), "r"))
    target = (xf - expm(p.A * p.tf) @ x0) @ whiten / bound

    def miss(mu):
        cuts = list(np.linspace(0, p.tf, 21))
        for i in np.flatnonzero(np.diff(np.abs(G @ whiten @ mu) > 1)):
            cuts.append(
                brentq(lambda s: abs(response(s) @ whiten @ mu) - 1, t[i], t[i + 1], xtol=1e-15)
            )
        total = -target
        for a, b in pairwise(sorted(cuts)):
            q = response((a + b) / 2 + (b - a) / 2 * nodes) @ whiten
            total = total + (b - a) / 2 * (weights * np.clip(q @ mu, -1, 1)) @ q
        return total

    free = np.abs(guess) < bound
    start = np.linalg.lstsq(G[free] @ whiten, guess[free] / bound)[0] * 1.001
    return bound * np.clip(G @ whiten @ root(miss, start, tol=1e-14).x, -1, 1)


def condensed(problem, t):
    """For each QP solver, a function that builds its model and returns the call that solves it."""
    p = problem.projector
    w = np.r_[0.5, np.ones(N - 2), 0.5]
    scale = np.sqrt(t[1])
    E = sparse.csc_matrix(p.basis(t)[:, :, 0].T * w * scale)
    b = p.target(*problem.ends) / problem.bound / scale
    P = sparse.diags(w, format="csc")
    c = np.zeros(N)
    one = np.ones(N)
    eye = sparse.identity(N)

    def with_piqp():
        solver = piqp.SparseSolver()
        solver.setup(P, c, E, b, x_l=-one, x_u=one)
        return lambda: (solver.solve(), solver.result.x)[1]

    def with_clarabel():
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(2 * N)]
        rows = sparse.vstack([E, eye, -eye], "csc")
        solver = clarabel.DefaultSolver(P, c, rows, np.r_[b, one, one], cones, settings)
        return lambda: np.array(solver.solve().x)

    def with_osqp():
        solver = osqp.OSQP()
        options = {"eps_abs": 1e-6, "eps_rel": 1e-6, "verbose": False}
        solver.setup(P, c, sparse.vstack([E, eye], "csc"), np.r_[b, -one], np.r_[b, one], **options)
        return lambda: solver.solve(raise_error=False).x

    return {"PIQP": with_piqp, "Clarabel": with_clarabel, "OSQP": with_osqp}


def measure(problem):
    """Seconds and error, by solver. They take turns, so that a busy spell hits all alike."""
    p = problem.projector
    ends = problem.ends
    bound = problem.bound
    t = np.linspace(0, p.tf, N)
    exact = solve(p, *ends, bound)
    ours = {
        "default": lambda: lambda: solve(p, *ends, bound),
        "`polish=False`": lambda: lambda: solve(p, *ends, **problem.settings, points=N),
    }
    programs = condensed(problem, t)
    builders = ours | programs | {"Ipopt": lambda: transcribe(problem, exact, N, 120)}
    seconds = dict.fromkeys(builders, np.inf)
    found = {}
    for turn in range(10):
        for name, build in builders.items():
            for _ in range(turn % 5 == 0 if name == "Ipopt" else 10 if name in ours else 1):
                call = build()
                start = time.perf_counter()
                found[name] = call()
                seconds[name] = min(seconds[name], time.perf_counter() - start)
    controls = {
        "default": found["default"].control(t)[0],
        "`polish=False`": found["`polish=False`"].inputs[0],
        **{name: bound * found[name] for name in programs},
        "Ipopt": found["Ipopt"][0][0],
    }
    truth = optimum(problem, t, controls["default"])
    return {name: (seconds[name], np.abs(u - truth).max() / bound) for name, u in controls.items()}


def ratios(name, x):
    qp = min(("PIQP", "Clarabel", "OSQP"), key=x.get)
    ours, error = x["default"]
    ipopt = x["Ipopt"][0]
    faster = [x[qp][0] / ours, ipopt / ours, ipopt / x["`polish=False`"][0]]
    return (
        name,
        qp,
        f"{faster[0]:.1f}",
        f"{x[qp][1] / error:.0e}",
        *(f"{y:.0f}" for y in faster[1:]),
    )


if __name__ == "__main__":
    results = {problem.name: measure(problem) for problem in PROBLEMS}
    rows = [
        [name, *(f"{1e3 * s:.1f} ({e:.0e})" for s, e in x.values())] for name, x in results.items()
    ]
    table(["ms (error)", *results[PROBLEMS[0].name]], rows)
    head = ["Problem", "Fastest QP", "Times as fast", "Times as accurate", "Times as fast as Ipopt"]
    table([*head, "The same, `polish=False`"], (ratios(*item) for item in results.items()))
