"""Guesses at the slip in a function that is wrong."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from runtime._standalone.checks import Array

from ..._plant.exponential import exact
from ..._plant.model import Model
from ..comparison import GRAMIANS
from ..hints import HELD, STEP_POWERS, TRANSPOSED
from .measure import SAME, Run, Tester
from .tolerances import Tolerances, is_ordinary

CLOSE = 1e-5  # relative to the largest entry; it allows for float32


def hints(
    tester: Tester, runs: list[Run], wrong: list[Run], tolerances: Tolerances
) -> Iterator[str]:
    """`wrong` are the runs that show the wrong entries."""
    runs = [run for run in runs if is_ordinary(run)] or runs
    rows, columns = tester.function.shape
    if (
        rows == columns
        and all((_error_if_transposed(run) <= tolerances.gross).all() for run in (*runs, *wrong))
        and all(_error_if_transposed(run).max() < SAME * run.error.max() for run in wrong)
    ):
        yield TRANSPOSED
    elif tester.quantity in GRAMIANS and _is_held_noise(tester.cases.model, runs):
        yield HELD
    elif negative := _blamed_signs(runs, wrong, tolerances):
        yield (
            f"It matches at the ordinary points with {', '.join(negative)}. If it is not meant for "
            "others, say so with --assume."
        )


def _error_if_transposed(run: Run) -> Array:
    return np.asarray(abs(run.output.matrix.T - run.truth) / run.size)


def _blamed_signs(runs: list[Run], wrong: list[Run], tolerances: Tolerances) -> list[str]:
    """Assumptions of sign that would rule out each point at which the function is wrong."""
    if not all(min(run.case.values.values(), default=0) < 0 for run in wrong):
        return []
    failing = [*wrong, *(run for run in runs if not run.error.max() <= tolerances.gross)]
    negative = [{s for s, x in run.case.values.items() if x < 0} for run in failing]
    blamed = set.intersection(*negative) or set.union(*negative)
    is_tried = any(all(run.case.values[s] > 0 for s in blamed) for run in runs)
    return sorted(f"{s} > 0" for s in blamed) if all(negative) and is_tried else []


def _is_held_noise(model: Model, runs: list[Run]) -> bool:
    """Whether the results are Gamma Gamma^T times a constant and a power of the step."""
    gammas = [exact(model, "input_matrix", run.case.values, run.time) for run in runs]
    held = np.array([gamma @ gamma.T for gamma in gammas if gamma is not None])
    results = np.array([run.output.matrix for run in runs])
    if len(held) < len(runs) or _is_multiple(results, np.array([run.truth for run in runs])):
        return False
    steps = np.array([run.time for run in runs])[:, None, None]
    return any(_is_multiple(results, held * steps**power) for power in STEP_POWERS)


def _is_multiple(results: Array, matrices: Array) -> bool:
    """Whether one factor, which is not zero, turns each matrix into its result."""
    with np.errstate(all="ignore"):
        scaled = matrices * (np.trace(results[0]) / np.trace(matrices[0]))
        sizes = abs(scaled).max(axis=(1, 2), keepdims=True)
        return bool((abs(results - scaled) < CLOSE * sizes).all())
