"""Short functions of physical models, beside SciPy's `expm` with Van Loan's block.

Each gives Ad, Bd and Qd from a step and parameter values. Arguments: the names of some models.
"""

import ctypes
import itertools
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

# More threads only slow SciPy on matrices this small, which would flatter the ratios.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import sympy as sp
from scipy.linalg import expm

from benchmarks.timing import best, table
from derive._plant.exponential import exact, rates
from tests.models import MODELS

ROUNDS = 15
CALLS = 100  # A round has this many calls. No arguments come twice, so no cache can help.
POINTS = 120  # The errors of each model are counted at this many points.
TOLERANCE = 1e-9
NEAR = (0, 1e-9, 1e-5)  # Two parameters that meet differ by one of these shares.
MOST_RADIANS = 300  # With a longer step, the exp(-A t) in Van Loan's block would soon overflow.
MOST_GROWTH = 30  # No mode grows by more than the exponential of this over a step.
WRAPPER = """
#include "plant.h"
void run(const double *v, int calls, double *Ad, double *Bd, double *Qd) {{
    for (; calls--; v += {count}) {{
        __asm__ volatile("" ::: "memory"); /* This keeps the compiler from skipping a call. */
        plant({arguments}, Ad, Bd, Qd);
    }}
}}
"""


def in_python(system, folder):
    return runpy.run_path(system.emit(folder / "plant.py", short=True))["plant"]


def in_c(system, folder):
    """Return a function that loops over rows of arguments in C, and gives the last matrices."""
    system.emit(folder / "plant.h", short=True)
    count = 1 + len(system._model.entries.free_symbols)
    arguments = ", ".join(f"v[{i}]" for i in range(count))
    (folder / "run.c").write_text(WRAPPER.format(count=count, arguments=arguments))
    words = ["gcc", "-O2", "-shared", "-fPIC", "run.c", "-o", "run.so", "-lm"]
    subprocess.run(words, cwd=folder, check=True)
    run = ctypes.CDLL(str(folder / "run.so")).run
    n, m = system._model.B.shape
    matrices = np.empty((n, n)), np.empty((n, m)), np.empty((n, n))
    pointers = [M.ctypes for M in matrices]

    def plant(rows):
        run(rows.ctypes, len(rows), *pointers)
        return matrices

    return plant


def by_scipy(plant, symbols):
    build = sp.lambdify(symbols, [plant.A, plant.B])
    n, m = plant.B.shape

    def recipe(step, *values):
        A, B = build(*values)
        held = np.zeros((n + m, n + m))
        held[:n, :n] = A
        held[:n, n:] = B
        block = np.zeros((2 * n, 2 * n))
        block[:n, :n] = A
        block[:n, n:] = B @ B.T
        block[n:, n:] = -A.T
        F = expm(held * step)
        E = expm(block * step)
        return F[:n, :n], F[:n, n:], E[:n, n:] @ E[:n, :n].T

    return recipe


def points(plant, symbols, usual, rng):
    """Yield arguments with the true matrices. In about one point of four, two parameters meet."""
    while True:
        step = usual[0] * 10 ** rng.uniform(-5, 3)
        sizes = usual[1:] * 10 ** rng.uniform(-2, 2, len(symbols))
        if len(symbols) > 1 and rng.random() < 0.25:
            i, j = rng.choice(len(symbols), 2, replace=False)
            sizes[i] = sizes[j] * (1 + rng.choice(NEAR))
        values = dict(zip(symbols, sizes.tolist(), strict=True))
        speeds = rates(plant, values)
        if speeds.fast * step < MOST_RADIANS and speeds.growth * step < MOST_GROWTH:
            true = [exact(plant, x, values, step) for x in ("phi", "input_matrix", "gramian")]
            yield [float(step), *values.values()], true


def is_off(found, true):
    """An error is a share of the matrix's largest entry, or in Qd of the root of Q_ii Q_jj."""
    root = np.sqrt(true[2].diagonal())
    scales = np.abs(true[0]).max(), np.abs(true[1]).max(), np.outer(root, root)
    triples = zip(found, true, scales, strict=True)
    return not all((np.abs(x - y) <= TOLERANCE * scale).all() for x, y, scale in triples)


@np.errstate(all="ignore")
def measure(model):
    """Return the speeds of Python and C over SciPy's, and the wrong points of SciPy and of both."""
    system = model.system()
    plant = system._model
    symbols = sorted(plant.entries.free_symbols, key=str)
    scipy = by_scipy(plant, symbols)
    with tempfile.TemporaryDirectory() as folder:
        python = in_python(system, Path(folder))
        c = in_c(system, Path(folder))
    rng = np.random.default_rng(0)
    usual = np.array([model.step, *(model.values[x.name] for x in symbols)], float)
    varied = usual * rng.uniform(0.9, 1.1, (ROUNDS, CALLS, len(usual)))
    for_scipy, for_python, for_c = map(iter, (varied.tolist(), varied.tolist(), varied))
    peer, *ours = best(
        lambda: [scipy(*row) for row in next(for_scipy)],
        lambda: [python(*row) for row in next(for_python)],
        lambda: c(next(for_c)),
        repeat=ROUNDS,
    )
    off = [
        [is_off(found, true) for found in (scipy(*row), python(*row), c(np.array([row])))]
        for row, true in itertools.islice(points(plant, symbols, usual, rng), POINTS)
    ]
    return [*peer / np.array(ours), *np.sum(off, axis=0)]


if __name__ == "__main__":
    names = sys.argv[1:] or list(MODELS)
    speeds, counts = np.hsplit(np.array([measure(MODELS[name]) for name in names]), [2])
    rows = (
        (language, f"{np.median(x):.3g}", f"{x.min():.3g}", names[x.argmin()])
        for language, x in zip(("Python", "C"), speeds.T, strict=True)
    )
    table(["Times as fast as SciPy", "Median", "Worst", "Worst model"], rows)
    rows = (
        (method, int(x.sum()), ", ".join(itertools.compress(names, x)) or "none")
        for method, x in zip(("SciPy", "Python", "C"), counts.T, strict=True)
    )
    table(["Method", f"Points off by more than 1e-9, of {POINTS * len(names)}", "Models"], rows)
