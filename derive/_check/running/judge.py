"""From the runs of a function to a verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from ..._base.errors import DeriveError
from ..._exact.clock import deadline
from ..._exact.derivation import Derivation
from ..._plant.model import TF, T
from ..claims import matrix_comparison
from ..comparison import MATRICES_IN_T, QUANTITIES, Truth
from ..hints import HELD
from ..judge import MOST_NODES
from ..verdict import AGREES, WRONG, Mismatch, Verdict
from .exact import MATRICES
from .function import Function
from .guard import quiet
from .held import is_held_noise
from .measure import Bench, Run
from .places import Places
from .standard import DOUBLE, SINGLE, Standard, is_developed, is_ordinary, works_in_single
from .weak_points import failure, weak_points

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
    bench = Bench(function, Places(d, quantity, function.time is not None, is_horizon))
    with quiet():
        runs = _runs(bench)
        is_single = works_in_single(bench, runs)
        standard = Standard(SINGLE if is_single else DOUBLE, rtol, MATRICES[quantity].is_forward)
        runs = [run for run in runs if standard.covers(run)]
        wrong = _wrong_entries(bench, runs, standard)
    notes = tuple(function.notes)
    if is_single:
        notes += ("The function has the accuracy of float32, and is judged by that.",)
    if not wrong:
        return _agreement(bench, runs, standard, notes)
    if function.missing:
        raise DeriveError(
            f"the function takes no {', '.join(function.missing)}, on which the "
            f"{QUANTITIES[quantity]} may depend; add the argument, or give a value with --set"
        )
    summary = f"the function does not compute the {QUANTITIES[quantity]}."
    hints = (HELD,) if quantity == "gramian" and is_held_noise(d.model, runs) else ()
    return Verdict(WRONG, summary, NO_FORMULA, _mismatches(bench, wrong), hints, notes=notes)


def _runs(bench: Bench) -> list[Run]:
    runs: list[Run] = []
    for run in bench.runs():
        if run.outcome.error is not None and is_ordinary(run):
            works = any(x.outcome.error is None for x in runs)
            raise _refusal(bench, run, "; if it is not meant for such values, use --assume" * works)
        runs.append(run)
    if runs and all(run.outcome.error is not None for run in runs):
        raise _refusal(bench, runs[0], "")
    return runs


def _refusal(bench: Bench, run: Run, advice: str) -> DeriveError:
    assert run.outcome.error is not None
    where = bench.function.where(run.place.values, run.time)
    return DeriveError(
        f"the function{f',{where},' * bool(where)} {failure(run.outcome.error)}{advice}"
    )


def _wrong_entries(bench: Bench, runs: list[Run], standard: Standard) -> dict[int, Run]:
    """Each wrong entry by its flat index, with a run that shows it; an ordinary one if possible."""
    found: dict[int, Run] = {}
    for run in sorted(runs, key=lambda run: not is_ordinary(run)):
        suspects = standard.suspects(run)
        suspects.flat[list(found)] = False
        # Without arguments nothing can be nudged, and any error would look steady.
        can_tell = is_developed(run) or bench.function.point(run.place.values, run.time)
        if suspects.any() and can_tell:
            found |= {int(i): run for i in np.flatnonzero(bench.steady(run, suspects))}
    return found


def _agreement(
    bench: Bench, runs: list[Run], standard: Standard, notes: tuple[str, ...]
) -> Verdict:
    """A short time shows little, so the function must be right at a longer one if there is any."""
    name = QUANTITIES[bench.quantity]
    if not runs:
        raise DeriveError(f"no point was found at which the {name} is real and fits in a float")
    general = [run for run in runs if not run.place.special] or runs
    longest = [run for run in general if run.time == max(run.place.times)]
    telling = [run for run in general if is_developed(run)] or longest or general
    if not any(run.error.max() <= standard.gross for run in telling):
        run = telling[0]
        i, j = np.unravel_index(np.argmax(run.error), run.error.shape)
        raise DeriveError(
            f"the function matches the {name} at no ordinary point, but rounding may be the "
            f"cause: entry ({i + 1}, {j + 1}){bench.function.where(run.place.values, run.time)} "
            f"is {_number(run.outcome.matrix[i, j])}, not {_number(run.truth[i, j])}"
        )
    errors = [float(run.error.max()) for run in runs]
    limit = standard.weak if any(x <= standard.weak for x in errors) else standard.gross
    good = [x for x in errors if x <= limit]
    digits = int(-math.log10(max(*good, standard.eps)))
    weak = weak_points(runs, bench.function, standard.weak)
    summary = (
        f"the function matches the {name} to {digits} digits or more at {len(good)} of "
        f"{len(runs)} point{'s' * (len(runs) > 1)}."
    )
    summary += f" Errors within rtol = {standard.rtol:g} were accepted." if standard.rtol else ""
    summary += "" if weak else " No weak point was found."
    return Verdict(
        AGREES, summary, NO_FORMULA, points=len(good), digits=digits, notes=notes, weak_points=weak
    )


def _number(x: complex, digits: int = 12) -> str:
    return f"{x.real:.{digits}g}" + f" + {x.imag:.{digits}g}*i".replace("+ -", "- ") * bool(x.imag)


def _mismatches(bench: Bench, wrong: dict[int, Run]) -> tuple[Mismatch, ...]:
    expressions = _expressions(bench)
    found = []
    for i, run in sorted(wrong.items()):
        row, column = divmod(i, run.truth.shape[1])
        point = bench.function.point(run.place.values, run.time)
        is_excluded = not run.place.play  # The general expression may be 0/0 there.
        found.append(
            Mismatch(
                f"entry ({row + 1}, {column + 1})",
                {name: sp.Rational(repr(x)) for name, x in point.items()},
                _number(run.outcome.matrix.flat[i]),
                _number(run.truth.flat[i]),
                _number(run.gap.flat[i], 6),
                None if is_excluded else expressions.get(i),
            )
        )
    return tuple(found)


def _expressions(bench: Bench) -> dict[int, sp.Expr]:
    """The right expressions that are short enough to print, in the function's name for the time."""
    d = bench.places.d
    function = bench.function
    is_in_t = bench.quantity in MATRICES_IN_T and function.time
    stand_in = sp.ones(*function.shape) * (T if is_in_t else 1)
    time = sp.Symbol(function.time or "t")
    names = {} if time in d.model.symbols else {T: time, TF: time}
    with suppress(DeriveError), deadline(EXPRESSION_SECONDS):
        truth = matrix_comparison(bench.quantity, Truth(d), sp.ImmutableMatrix(stand_in)).truth
        return {
            i: x.xreplace(names)
            for i, x in enumerate(truth)
            if sum(1 for _ in islice(sp.preorder_traversal(x), MOST_NODES)) < MOST_NODES
        }
    return {}
