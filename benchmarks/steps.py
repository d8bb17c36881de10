"""Modules of physical models at their sampling steps, beside SciPy on matrices that it is given."""

import itertools
import sys
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from benchmarks.timing import best, table
from derive._emit.load import run_module

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from models import MODELS  # noqa: E402

POINTS = 1000
SINGLE_CALLS = 60
WORK = [
    "one `phi`",
    "one `gramian`",
    f"`gramian` at {POINTS} steps",
    "the same, with other parameters at each",
    "one `phi`, with new parameters at each call",
    "one `gramian`, with new parameters at each call",
]


def ratios(model):
    module = run_module(model.system()._module.source)
    phi, gramian = module["phi"], module["gramian"]
    A, B = (np.array(M, float) for M in model.matrices())
    n = len(A)
    H = np.block([[A, B @ B.T], [0 * A, -A.T]])
    rng = np.random.default_rng(0)
    values = {name: float(x) for name, x in model.values.items()}
    steps = model.step * rng.uniform(0.5, 1.5, POINTS)
    varied = {name: x * rng.uniform(0.9, 1.1, POINTS) for name, x in values.items()}
    step = itertools.cycle(steps.tolist()).__next__
    new = itertools.cycle(
        [{k: x.item(i) for k, x in varied.items()} for i in range(POINTS)]
    ).__next__

    @np.errstate(all="ignore")
    def van_loan(t):
        E = expm(H * t)
        return E[..., :n, n:] @ E[..., :n, :n].mT

    singles = best(
        lambda: expm(A * step()),
        lambda: van_loan(step()),
        lambda: phi(step(), **values),
        lambda: gramian(tf=step(), **values),
        lambda: phi(step(), **new()),
        lambda: gramian(tf=step(), **new()),
        repeat=SINGLE_CALLS,
    )
    stack, *arrays = best(
        lambda: van_loan(steps[:, None, None]),
        lambda: gramian(tf=steps, **values),
        lambda: gramian(tf=steps, **varied),
    )
    peers, kept, fresh = np.reshape(singles, (3, 2))
    return [*peers / kept, *stack / np.array(arrays), *peers / fresh]


if __name__ == "__main__":
    found = np.array([ratios(model) for model in MODELS.values()])
    rows = (
        (work, f"{np.median(x):.2g}", f"{x.min():.2g}", list(MODELS)[x.argmin()])
        for work, x in zip(WORK, found.T, strict=True)
    )
    table(["Times as fast as SciPy", "Median", "Worst", "Worst model"], rows)
