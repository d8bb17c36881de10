"""The numbers behind the paper's Figure 3 and Table 2."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from runtime import Result, SolveWarning, critical_bound, solve
from runtime._standalone.checks import Array

from .problems import PROBLEMS, PUBLISHED, Problem

LAMBDAS = np.r_[np.arange(2, 100) / 100, 0.995]
MAX_CURVE_ITERATIONS = 1000  # A curve ends where it needs more iterations than this.
# The bounds lie at these fractions of the way from the critical bound to the inactive one.
BOUND_FRACTIONS = (0.02, 0.13, 0.35, 0.7, 1.02)
IPOPT_SECONDS = 30.0
PANELS = (PROBLEMS[0], PROBLEMS[2], Problem("(3, 0.5)", 3, 0.5, 0, 0, 1e-9), *PROBLEMS[3:])
GRID_POINTS = 1000  # Iterations are counted on a grid of this many points.
PEAK_POINTS = 20_001  # The peak of the unbounded control is sought at this many points.
TIMED_RUNS = 5  # Douglas-Rachford is timed this many times, and the fastest run is reported.


class Row(NamedTuple):
    points: int
    problem: str
    method: str
    source: str  # This is "here" or "published".
    control_error: float = math.nan
    state_error: float = math.nan
    seconds: float = math.nan


@cache
def exact(problem: Problem) -> Result:
    return solve(problem.projector, *problem.ends, problem.bound)


def bounds(problem: Problem) -> list[float]:
    p = problem.projector
    low = critical_bound(p, *problem.ends)
    high = np.abs(p.control(np.linspace(0, p.tf, PEAK_POINTS), *problem.ends)).max()
    return [float(f"{low + share * (high - low):.4g}") for share in BOUND_FRACTIONS]


def iterations(
    problem: Problem, bound: float, lambdas: Array = LAMBDAS, points: int = GRID_POINTS
) -> Array:
    """Count the steps of Algorithm 1 from u = 0 for each lambda. NaN stands for too many."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolveWarning)
        counts = []
        for lam in lambdas:
            settings = problem._replace(bound=bound, lam=lam).settings
            result = solve(
                problem.projector,
                *problem.ends,
                **settings,
                points=points,
                max_iter=MAX_CURVE_ITERATIONS,
            )
            counts.append(result.nit if result.success else np.nan)
        return np.array(counts)


def disturbed(problem: Problem, lam: float, error: float) -> float:
    """Count the steps with no active bound, if the first projection has `error` in one sample."""
    p = problem.projector
    u = np.zeros(GRID_POINTS)
    for count in range(1, MAX_CURVE_ITERATIONS + 1):
        step = p.project((2 * lam - 1) * u, *problem.ends) - lam * u
        if count == 1:
            step[GRID_POINTS // 2] += error
        u += step
        if np.abs(step).max() <= problem.tol:
            return count
    return math.nan


@cache
def _ipopt(problem: Problem, points: int) -> tuple[tuple[Array, Array] | None, float]:
    """Ipopt looks at its clock only between steps, so a run that cannot finish is not begun."""
    from .ipopt import transcribe

    if points > min(PUBLISHED) and 10 * _ipopt(problem, points // 10)[1] > IPOPT_SECONDS:
        return None, math.inf
    run = transcribe(problem, exact(problem), points, IPOPT_SECONDS)
    start = time.perf_counter()
    return run(), time.perf_counter() - start


def table_rows(problem: Problem, points: int) -> Iterator[Row]:
    truth = exact(problem)
    published = PUBLISHED[points][PROBLEMS.index(problem)]
    t = np.linspace(0, problem.projector.tf, points)

    def errors(u: Array, x: Array) -> tuple[float, float]:
        return float(np.abs(u - truth.control(t)).max()), float(np.abs(x - truth.state(t)).max())

    times = []
    for _ in range(TIMED_RUNS):
        start = time.perf_counter()
        result = solve(problem.projector, *problem.ends, **problem.settings, points=points)
        times.append(time.perf_counter() - start)
    yield Row(points, problem.name, "DR", "here", *errors(result.inputs, result.states), min(times))
    yield Row(points, problem.name, "DR", "published", *published[:3])
    if find_spec("casadi"):
        found, seconds = _ipopt(problem, points)
        measured = (*errors(*found), seconds) if found else ()
        yield Row(points, problem.name, "Ipopt", "here", *measured)
    yield Row(points, problem.name, "Ipopt", "published", *published[3:])
