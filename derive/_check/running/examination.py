"""Running a function at each point, and a closer look at its errors, in the time that is left."""

from __future__ import annotations

import math
import statistics
from typing import NamedTuple

import numpy as np

from ..._base.errors import DeriveError, LimitError
from ..._plant.exponential import MATRICES
from .calling import quiet
from .function import Function, OutOfTime
from .guards import Guards
from .measure import SMALLEST, Run, Tester
from .tolerances import DOUBLE, SINGLE, Tolerances, is_ordinary, shows_all_modes, works_in_single
from .weak_points import failure, number

CLOSER_LOOK = 0.5  # the share of the time that is kept for it, if the function is slow
FEWEST_RUNS = 3  # for any verdict
REPEATS = 3  # calls that are made again
RUNS_PER_REPEAT = 8  # so that a slow function spends little of its time on them
SLOW_SHARE = 0.25  # of the timeout; a function whose calls took more is the one to blame


class Findings(NamedTuple):
    runs: list[Run]  # those that there was time to examine
    wrong: dict[int, Run]  # each wrong entry by its flat index, with a run that shows it
    erratic: list[Run]  # at ordinary points, with a gross error that jumps about
    tolerances: Tolerances
    is_complete: bool  # There was time for every point.


def examine(tester: Tester, rtol: float | None) -> Findings:
    try:
        with quiet():
            runs, is_complete = _runs(tester)
            eps = SINGLE if works_in_single(tester, runs) else DOUBLE
            is_forward = MATRICES[tester.quantity].is_forward
            tolerances = Tolerances(eps, rtol, is_forward, tester.cases.usual)
            runs = [run for run in runs if tolerances.covers(run)]
            _require_no_state(tester, runs, tolerances)
            findings = _examined(tester, runs, tolerances)
    except OutOfTime:
        raise LimitError(
            f"{slowness(tester.function)}, so there was no time for a verdict; raise --timeout"
        ) from None
    return findings._replace(is_complete=is_complete and findings.is_complete)


def _runs(tester: Tester) -> tuple[list[Run], bool]:
    """The runs, and whether there was time for all. Some time is left for a closer look at them."""
    runs: list[Run] = []
    kept = tester.function.seconds_left * CLOSER_LOOK
    is_complete = True
    for run in tester.runs():
        if run.output.error is not None and is_ordinary(run):
            works = any(x.output.error is None for x in runs)
            raise _refusal(
                tester, run, "; if it is not meant for such values, use --assume" * works
            )
        runs.append(run)
        if tester.function.seconds_left < kept and len(runs) >= FEWEST_RUNS:
            is_complete = False
            break
    if runs and all(run.output.error is not None for run in runs):
        raise _refusal(tester, runs[0], "")
    return runs, is_complete


def slowness(function: Function) -> str:
    seconds = statistics.fmean(function.durations)
    if sum(function.durations) < function.timeout * SLOW_SHARE:
        return "the exact values are slow to compute"
    return f"the function's calls are slow, at {seconds:.2g} s each"


def _require_no_state(tester: Tester, runs: list[Run], tolerances: Tolerances) -> None:
    """Repeat the first calls. A function that adds to a kept matrix then gives another result."""
    for run in runs[: min(REPEATS, len(runs) // RUNS_PER_REPEAT + 1)]:
        again = tester.call(run.case.values, run.time).matrix
        is_same = np.isclose(again, run.output.matrix, 0, tolerances.weak * run.size, True)
        if not is_same.all():
            i, j = np.argwhere(~is_same)[0]
            raise DeriveError(
                f"two equal calls of the function differ: entry ({i + 1}, {j + 1})"
                f"{tester.function.where(run.case.values, run.time)} is first "
                f"{number(run.output.matrix[i, j])} and later {number(again[i, j])}; it may add to "
                "a matrix that it keeps, or draw random numbers"
            )


def _refusal(tester: Tester, run: Run, advice: str) -> DeriveError:
    assert run.output.error is not None
    where = tester.function.where(run.case.values, run.time)
    return DeriveError(
        f"the function{f',{where},' * bool(where)} {failure(run.output.error)}{advice}"
    )


def _examined(tester: Tester, runs: list[Run], tolerances: Tolerances) -> Findings:
    """Ordinary points go first, and then the steps nearest to the usual, as those convince most."""
    guards = Guards(tester, tolerances, runs)
    wrong: dict[int, Run] = {}
    erratic = []
    skipped = set()

    def rank(run: Run) -> tuple[bool, float]:
        if is_ordinary(run):
            return False, 0
        return True, abs(math.log((run.time or SMALLEST) / tester.cases.time_scale))

    for run in sorted(runs, key=rank):
        suspects = tolerances.suspects(run)
        suspects.flat[list(wrong)] = False
        # Without arguments nothing can be nudged, and any error would look steady.
        if not (shows_all_modes(run) or tester.function.point(run.case.values, run.time)):
            continue
        try:
            suspects = guards.unexplained(run, suspects)
            wrong.update({int(i): run for i in np.flatnonzero(tester.steady(run, suspects))})
        except OutOfTime:
            if is_ordinary(run) and not wrong:
                raise
            skipped.add(id(run))
        if is_ordinary(run):
            allowed = max(tolerances.gross, tolerances.cancellation(run))
            is_gross = (run.error > allowed) & tolerances.exceeds_noise(run)
            if (suspects & (is_gross | np.isnan(run.error))).any():
                erratic.append(run)
    examined = [run for run in runs if id(run) not in skipped]
    return Findings(examined, wrong, erratic, tolerances, is_complete=not skipped)
