"""From the runs of a function to a verdict."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..._base.errors import DeriveError, LimitError
from ..._exact.clock import deadline, seconds_left
from ..._exact.derivation import Derivation
from ..._plant.model import TF, T
from ..claims import matrix_comparison
from ..comparison import MATRICES_IN_T, QUANTITIES, Truth
from ..judge import MAX_NODES
from ..verdict import AGREES, WRONG, Mismatch, Verdict
from .calling import quiet
from .cases import Cases
from .exact import MATRICES
from .function import Function, OutOfTime
from .guards import Guards
from .hints import hints
from .measure import SMALLEST, Run, Tester
from .tolerances import DOUBLE, SINGLE, Tolerances, is_ordinary, shows_all_modes, works_in_single
from .weak_points import both_values, failure, number, weak_points

EXPRESSION_SECONDS = 3.0  # for the right expressions, without which a verdict still stands
CLOSER_LOOK = 0.5  # the share of the time that is kept for it, if the function is slow
FEWEST_RUNS = 3  # for any verdict
REPEATS = 3  # calls that are made again
RUNS_PER_REPEAT = 8  # so that a slow function spends little of its time on them
SLOW_SHARE = 0.25  # of the timeout; a function whose calls took more is the one to blame
NO_FORMULA = sp.ImmutableMatrix(0, 0, [])


class Findings(NamedTuple):
    runs: list[Run]  # those that there was time to examine
    wrong: dict[int, Run]  # each wrong entry by its flat index, with a run that shows it
    erratic: list[Run]  # at ordinary points, with a gross error that jumps about


def judge_function(
    d: Derivation,
    quantity: str,
    given: Callable[..., Any],
    time: str | None,
    rtol: float | None,
    timeout: float,
) -> Verdict:
    if quantity not in MATRICES:
        raise DeriveError(
            f"only a matrix can be checked by running, not the {QUANTITIES[quantity]}"
        )
    if quantity.startswith("inverse") and d.rank < d.model.n:
        raise DeriveError(f"the system is not controllable, so it has no {QUANTITIES[quantity]}")
    function = Function(given, d.model, quantity, time, timeout)
    is_horizon = quantity not in MATRICES_IN_T or function.takes_horizon
    tester = Tester(function, Cases(d, quantity, function.time is not None, is_horizon))
    try:
        with quiet():
            runs, is_complete = _runs(tester)
            is_single = works_in_single(tester, runs)
            is_forward = MATRICES[quantity].is_forward
            tolerances = Tolerances(SINGLE if is_single else DOUBLE, rtol, is_forward)
            runs = [run for run in runs if tolerances.covers(run)]
            _require_no_state(tester, runs, tolerances)
            findings = _examined(tester, runs, tolerances)
    except OutOfTime:
        raise LimitError(
            f"{_slowness(function)}, so there was no time for a verdict; raise --timeout"
        ) from None
    notes = tuple(function.notes)
    if is_single:
        notes += ("The function has the accuracy of float32, and is judged by that.",)
    if not findings.wrong:
        if not is_complete or len(findings.runs) < len(runs):
            notes += (
                f"There was no time for the other points, since {_slowness(function)}; raise "
                "--timeout to try them.",
            )
        return _agreement(tester, findings, tolerances, notes)
    if function.missing:
        raise DeriveError(
            f"the function takes no {', '.join(function.missing)}, on which the "
            f"{QUANTITIES[quantity]} may depend; add the argument, or give a value with --set"
        )
    summary = f"the function does not compute the {QUANTITIES[quantity]}."
    mismatches = _mismatches(tester, findings.wrong)
    found = tuple(hints(tester, runs, list(findings.wrong.values()), tolerances))
    return Verdict(WRONG, summary, NO_FORMULA, mismatches, found, notes=notes)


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


def _slowness(function: Function) -> str:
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
    found = Findings([], {}, [])
    skipped = set()

    def rank(run: Run) -> tuple[bool, float]:
        if is_ordinary(run):
            return False, 0
        return True, abs(math.log((run.time or SMALLEST) / tester.cases.time_scale))

    for run in sorted(runs, key=rank):
        suspects = tolerances.suspects(run)
        suspects.flat[list(found.wrong)] = False
        # Without arguments nothing can be nudged, and any error would look steady.
        if not (shows_all_modes(run) or tester.function.point(run.case.values, run.time)):
            continue
        try:
            suspects = guards.unexplained(run, suspects)
            found.wrong.update({int(i): run for i in np.flatnonzero(tester.steady(run, suspects))})
        except OutOfTime:
            if is_ordinary(run) and not found.wrong:
                raise
            skipped.add(id(run))
        if is_ordinary(run):
            allowed = max(tolerances.gross, tolerances.cancellation(run))
            found.erratic.extend([run] * bool((suspects & ~(run.error <= allowed)).any()))
    found.runs.extend(run for run in runs if id(run) not in skipped)
    return found


def _agreement(
    tester: Tester, findings: Findings, tolerances: Tolerances, notes: tuple[str, ...]
) -> Verdict:
    """A short time shows little, so the function must be right at a longer one if there is any."""
    name = QUANTITIES[tester.quantity]
    runs = findings.runs
    if not runs:
        raise DeriveError(f"no point was found at which the {name} is real and fits in a float")
    general = [run for run in runs if not run.case.label] or runs
    longest = [run for run in general if run.time == max(run.case.times)]
    telling = [run for run in general if shows_all_modes(run)] or longest or general
    is_ever_right = any(run.error.max() <= tolerances.gross for run in telling)
    if doubts := findings.erratic if is_ever_right else telling:
        run = doubts[0]
        claim = f"misses the {name} at an" if is_ever_right else f"matches the {name} at no"
        raise DeriveError(
            f"the function {claim} ordinary point, but rounding or a kept result may be the cause:"
            f"{tester.function.where(run.case.values, run.time)} {both_values(run)}"
        )
    errors = [float(run.error.max()) for run in runs]
    limit = tolerances.weak if any(x <= tolerances.weak for x in errors) else tolerances.gross
    good = [x for x in errors if x <= limit]
    digits = int(-math.log10(max(*good, tolerances.eps)))
    weak = weak_points(runs, tester.function, tolerances.weak)
    summary = (
        f"the function matches the {name} to {digits} digits or more at {len(good)} of "
        f"{len(runs)} point{'s' * (len(runs) > 1)}.{_ranges(tester.function, runs)}"
    )
    if tolerances.rtol:
        summary += f" Errors within rtol = {tolerances.rtol:g} were accepted."
    summary += "" if weak else " No weak point was found."
    return Verdict(
        AGREES, summary, NO_FORMULA, points=len(good), digits=digits, notes=notes, weak_points=weak
    )


def _ranges(function: Function, runs: list[Run]) -> str:
    """A sentence on the values that each argument had."""
    points = [function.point(run.case.values, run.time) for run in runs]
    parts = []
    for name in points[0]:
        values = {point[name] for point in points}
        signs = {math.copysign(1, x) for x in values if x}
        tried = sorted(abs(x) if len(signs) > 1 else x for x in values if x) or [0]
        least, most = (float(f"{x:.2g}") for x in (tried[0], tried[-1]))
        span = f"from {least:g} to {most:g}" if least < most else f"at {tried[0]:g}"
        parts.append(
            f"{name} {span}"
            + " with either sign" * (len(signs) > 1)
            + " and at 0" * (0 in values and bool(signs))
        )
    return f" It was tried with {'; '.join(parts)}." * bool(parts)


def _mismatches(tester: Tester, wrong: dict[int, Run]) -> tuple[Mismatch, ...]:
    expressions = _expressions(tester)
    found = []
    for i, run in sorted(wrong.items()):
        row, column = divmod(i, run.truth.shape[1])
        point = tester.function.point(run.case.values, run.time)
        is_excluded = not run.case.nudge  # The general expression may be 0/0 there.
        found.append(
            Mismatch(
                f"entry ({row + 1}, {column + 1})",
                {name: sp.Rational(repr(x)) for name, x in point.items()},
                number(run.output.matrix.flat[i]),
                number(run.truth.flat[i]),
                number(run.gap.flat[i], 6),
                None if is_excluded else expressions.get(i),
            )
        )
    return tuple(found)


def _expressions(tester: Tester) -> dict[int, sp.Expr]:
    """The right expressions that are short enough to print, in the function's name for the time."""
    d = tester.cases.d
    function = tester.function
    is_in_t = tester.quantity in MATRICES_IN_T and function.time
    stand_in = sp.ones(*function.shape) * (T if is_in_t else 1)
    time = sp.Symbol(function.time or "t")
    names = {} if time in d.model.symbols else {T: time, TF: time}
    with suppress(DeriveError), deadline(min(EXPRESSION_SECONDS, seconds_left() / 2)):
        truth = matrix_comparison(tester.quantity, Truth(d), sp.ImmutableMatrix(stand_in)).truth
        return {
            i: x.xreplace(names)
            for i, x in enumerate(truth)
            if sum(1 for _ in islice(sp.preorder_traversal(x), MAX_NODES)) < MAX_NODES
        }
    return {}
