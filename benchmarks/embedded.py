"""The generated C, from parameter values to the cost and the first input, beside two QP solvers.

One peer is the PIQP script on 1000 steps. The other is DAQP, a compiled solver for embedded
control, on 50 steps and by its own clock, which leaves out building the program. An error is the
relative one in the cost.
"""

import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path

import daqp
import numpy as np
from scipy.linalg import expm

from benchmarks.timing import best, table
from benchmarks.whole import peer, projector
from derive._paper.problems import PROBLEMS
from generated import oscillator
from runtime import critical_bound, solve

REPEATS = 100  # of a solve in one call, beside which the call's own time is small
DAQP_STEPS = 50
RANDOM_PROBLEMS = 2000
EQUALITY = 5  # DAQP's mark for one
WRAPPER = """
#include "plant.h"
int run(const plant_parameters *p, const double *x0, const double *xf, const double *box,
        double *found, int repeats) {
    plant_solution s;
    plant_status status = PLANT_BAD_INPUT;
    for (int i = 0; i < repeats; i++) {
        __asm__ volatile("" ::: "memory"); /* so that no repeat is skipped */
        status = plant_solve(p, x0, xf, box, box + 1, &s);
        found[0] = s.cost;
        plant_control(&s, 0, found + 1);
    }
    return status;
}
"""


def compiled(preset):
    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, "plant.h")
        words = [sys.executable, "-m", "derive", preset, "--target", "c", "-o", header]
        subprocess.run(words, check=True, capture_output=True)
        Path(folder, "run.c").write_text(WRAPPER)
        subprocess.run(
            ["gcc", "-O2", "-shared", "-fPIC", "run.c", "-o", "run.so", "-lm"],
            cwd=folder,
            check=True,
        )
        return ctypes.CDLL(str(Path(folder, "run.so")))


def in_c(library, p, x0, xf, bound, repeats=REPEATS):
    """The seconds and the cost, which is NaN without a solution."""
    given = [
        np.array(x, float) for x in ([*p.parameters.values()], x0, xf, [-bound, bound], [0, 0])
    ]
    pointers = [x.ctypes.data_as(ctypes.c_void_p) for x in given]
    return best(lambda: library.run(*pointers, repeats))[0] / repeats, given[-1][0]


def by_daqp(p, x0, xf, bound):
    n = len(p.A)
    h = p.tf / DAQP_STEPS
    step = expm(np.block([[p.A, p.B], [np.zeros((1, n + 1))]]) * h)[:n]
    responses = [np.linalg.matrix_power(step[:, :n], k) @ step[:, n] for k in range(DAQP_STEPS)]
    Q, R = np.linalg.qr(responses[::-1])
    target = np.linalg.solve(R.T, xf - expm(p.A * p.tf) @ x0) / bound
    ones = np.ones(DAQP_STEPS)
    sense = np.array([0] * DAQP_STEPS + [EQUALITY] * n, ctypes.c_int)
    data = np.eye(DAQP_STEPS), 0 * ones, Q.T.copy(), np.r_[ones, target], np.r_[-ones, target]
    runs = [daqp.solve(*data, sense.copy()) for _ in range(20)]
    _, value, status, _ = runs[0]
    seconds = min(info["setup_time"] + info["solve_time"] for *_, info in runs)
    return seconds, value * h * bound**2 if status > 0 else np.nan


def row(libraries, problem):
    p = projector(problem)
    x0, xf = np.array(problem.ends, float)
    true = solve(p, x0, xf, problem.bound).cost
    script = peer(problem, 1000)
    found = [
        in_c(libraries[problem.omega0 is None], p, x0, xf, problem.bound),
        (best(script, repeat=30)[0], (script()[0] ** 2).mean() * p.tf / 2),
        by_daqp(p, x0, xf, problem.bound),
    ]
    errors = [
        "infeasible" if np.isnan(cost) else f"{abs(cost / true - 1):.0e}" for _, cost in found
    ]
    cells = [
        f"{1e6 * seconds:.0f} ({error})" for (seconds, _), error in zip(found, errors, strict=True)
    ]
    return problem.name, *cells, *(f"{seconds / found[0][0]:.1f}" for seconds, _ in found[1:])


def random_rows(library):
    """Oscillators with a bound from 1.01 to 2 times the critical one."""
    rng = np.random.default_rng(0)
    found = []
    for _ in range(RANDOM_PROBLEMS):
        omega0, zeta, tf = rng.uniform([0.5, 0, 1], [5, 1.5, 6])
        p = oscillator.Projector(omega0=omega0, zeta=zeta, tf=tf)
        x0, xf = rng.normal(size=(2, 2))
        bound = critical_bound(p, x0, xf) * rng.uniform(1.01, 2)
        found.append([in_c(library, p, x0, xf, bound, 10), by_daqp(p, x0, xf, bound)])
    for name, (seconds, costs) in zip(("C", "DAQP"), np.transpose(found, (1, 2, 0)), strict=True):
        times = (f"{1e6 * x:.0f}" for x in (np.median(seconds), seconds.max()))
        yield name, f"{np.isfinite(costs).mean():.1%}", *times


if __name__ == "__main__":
    libraries = compiled("oscillator"), compiled("manipulator")
    head = [
        "µs (error)",
        "C",
        "PIQP, 1000 steps",
        "DAQP, 50 steps",
        "Times as fast as PIQP",
        "as DAQP",
    ]
    table(head, (row(libraries, problem) for problem in PROBLEMS))
    table(
        [f"{RANDOM_PROBLEMS} random problems", "Solved", "Median µs", "Worst µs"],
        random_rows(libraries[0]),
    )
