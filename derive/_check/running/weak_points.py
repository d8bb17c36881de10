"""Sentences on where a function that is otherwise right fails or loses half its digits."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from runtime._standalone.checks import Array

from ..._base.errors import DeriveError
from .calling import described
from .function import Function
from .measure import Run
from .tolerances import ORDINARY, is_ordinary, shows_all_modes

MAX_ENTRIES = 4  # that a sentence names
FAR_OFF = 0.01  # A larger error is not called a loss of digits.
INEXACT = "inexact"


def number(x: complex, digits: int = 12) -> str:
    return f"{x.real:.{digits}g}" + f" + {x.imag:.{digits}g}*i".replace("+ -", "- ") * bool(x.imag)


def failure(error: BaseException) -> str:
    if isinstance(error, ZeroDivisionError):
        return "divides by zero"
    return str(error) if isinstance(error, DeriveError) else f"raises {described(error)}"


def _label(run: Run, time: str) -> str:
    if run.case.label:
        return run.case.label
    if run.time == 0:
        return f"At {time} = 0"
    if is_ordinary(run):
        return "At ordinary values"
    is_long = shows_all_modes(run) or run.case.rates.fast * run.time > ORDINARY[1]
    return "Over a long time" if is_long else "Over a short time"


def _entries(mask: Array) -> str:
    if mask.all():
        return " in every entry" * (mask.size > 1)
    names = [f"({i + 1}, {j + 1})" for i, j in np.argwhere(mask)]
    rest = len(names) - MAX_ENTRIES
    listed = ", ".join(names[:MAX_ENTRIES]) + f" and {rest} more" * (rest > 0)
    return f" in {'entry' if len(names) == 1 else 'entries'} {listed}"


def both_values(run: Run) -> str:
    """Of the entry with the largest error."""
    i = int(np.argmax(np.nan_to_num(run.error, nan=np.inf)))
    row, column = divmod(i, run.truth.shape[1])
    subject = f"entry ({row + 1}, {column + 1}) is" if run.truth.size > 1 else "it gives"
    return f"{subject} {number(run.output.matrix.flat[i])} in place of {number(run.truth.flat[i])}"


def _fault(run: Run, weak: float) -> tuple[str, str] | None:
    """The kind of fault, and the words for it."""
    if (error := run.output.error) is not None:
        return type(error).__name__, failure(error)
    if (mask := np.isnan(run.error)).any():
        words = "gives NaN" if np.isnan(run.output.matrix.real).any() else "gives infinity"
        return "no number", words + _entries(mask)
    if (mask := run.error > max(weak, FAR_OFF)).any():
        return INEXACT, "is far off" + _entries(mask)
    if (mask := run.error > weak).any():
        return INEXACT, "loses half its digits or more" + _entries(mask)
    return None


def weak_points(runs: Iterable[Run], function: Function, weak: float) -> tuple[str, ...]:
    """Words for each kind of case and of fault, with its mildest example and mildest gross one."""
    groups: dict[tuple[str, str], list[tuple[Run, str]]] = {}
    for run in sorted(runs, key=lambda run: bool(run.case.label)):
        if fault := _fault(run, weak):
            kind, words = fault
            groups.setdefault((_label(run, function.time or "t"), kind), []).append((run, words))
    found = []
    for (label, kind), members in groups.items():
        if kind == INEXACT:
            members.sort(key=lambda member: member[0].error.max())
        first, words = members[0]
        where = function.where(first.case.values, first.time)
        text = f"{label} it {words}{f', as{where}' * bool(where)}"
        text += f", where {both_values(first)}." if first.output.error is None else "."
        gross = next((run for run, _ in members if run.error.max() > FAR_OFF), first)
        if kind == INEXACT and gross is not first:
            where = function.where(gross.case.values, gross.time)
            text += f" It is far off{where}, where {both_values(gross)}."
        found.append(text)
    return tuple(found)
