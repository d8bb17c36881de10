"""The verdict on a function that is run, and its words."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sympy as sp

from ..._base.errors import DeriveError
from ..._exact.clock import deadline, seconds_left
from ..._exact.derivation import Derivation
from ..._notation.sums import has_nodes
from ..._plant.exponential import MATRICES
from ..._plant.model import TF, T
from ..claims import matrix_comparison
from ..comparison import GRAMIANS, MATRICES_IN_T, QUANTITIES, Truth
from ..judge import MAX_SHOWN_NODES
from ..verdict import AGREES, WRONG, Mismatch, Verdict
from .cases import Cases
from .examination import Findings, examine, slowness
from .function import Function
from .hints import hints
from .measure import Run, Tester
from .tolerances import SINGLE, shows_all_modes
from .weak_points import both_values, number, weak_points

EXPRESSION_SECONDS = 3.0  # for the right expressions, without which a verdict still stands
NO_FORMULA = sp.ImmutableMatrix(0, 0, [])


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
    findings = examine(tester, rtol)
    tolerances = findings.tolerances
    notes = tuple(function.notes)
    if tolerances.eps == SINGLE:
        notes += ("The function has the accuracy of float32, and is judged by that.",)
    if not findings.wrong:
        if not findings.is_complete:
            notes += (
                f"There was no time for the other points, since {slowness(function)}; raise "
                "--timeout to try them.",
            )
        return _agreement(tester, findings, notes)
    if function.missing:
        raise DeriveError(
            f"the function takes no {', '.join(function.missing)}, on which the "
            f"{QUANTITIES[quantity]} may depend; add the argument, or give a value with --set"
        )
    summary = f"the function does not compute the {QUANTITIES[quantity]}."
    mismatches = _mismatches(tester, findings.wrong)
    found = tuple(hints(tester, findings.runs, list(findings.wrong.values()), tolerances))
    return Verdict(WRONG, summary, NO_FORMULA, mismatches, found, notes=notes)


def _agreement(tester: Tester, findings: Findings, notes: tuple[str, ...]) -> Verdict:
    """A short time shows little, so the function must be right at a longer one if there is any."""
    name = QUANTITIES[tester.quantity]
    runs = findings.runs
    tolerances = findings.tolerances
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
        # For the covariance, the noise has already taken the place of B.
        quantity = "gramian" if tester.quantity in GRAMIANS else tester.quantity
        truth = matrix_comparison(quantity, Truth(d), sp.ImmutableMatrix(stand_in)).truth
        return {
            i: x.xreplace(names) for i, x in enumerate(truth) if not has_nodes(MAX_SHOWN_NODES, [x])
        }
    return {}
