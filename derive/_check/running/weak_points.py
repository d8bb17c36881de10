"""Sentences on where a function that is otherwise right fails or loses half its digits."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._base.errors import DeriveError
from ..._base.runtime import Array
from .function import Function
from .guard import described
from .measure import Run
from .standard import ORDINARY, is_developed, is_ordinary

MOST_ENTRIES = 4  # that a sentence names


def failure(error: BaseException) -> str:
    if isinstance(error, ZeroDivisionError):
        return "divides by zero"
    return str(error) if isinstance(error, DeriveError) else f"raises {described(error)}"


def _label(run: Run, time: str) -> str:
    if run.place.special:
        return run.place.label
    if run.time == 0:
        return f"At {time} = 0"
    if is_ordinary(run):
        return "At ordinary values"
    is_long = is_developed(run) or run.place.rates.fast * run.time > ORDINARY[1]
    return "Over a long time" if is_long else "Over a short time"


def _entries(mask: Array) -> str:
    names = [f"({i + 1}, {j + 1})" for i, j in np.argwhere(mask)]
    rest = len(names) - MOST_ENTRIES
    listed = ", ".join(names[:MOST_ENTRIES]) + f" and {rest} more" * (rest > 0)
    return "" if mask.size == 1 else f" in {'entry' if len(names) == 1 else 'entries'} {listed}"


def weak_points(runs: Iterable[Run], function: Function, weak: float) -> tuple[str, ...]:
    """One sentence for each kind of place and of fault, with the first example that was met."""
    found: dict[tuple[str, str], str] = {}
    for run in runs:
        error = run.outcome.error
        if error is not None:
            kind = type(error).__name__
            fault = failure(error)
        elif (mask := np.isnan(run.error)).any():
            kind = "gives NaN" if np.isnan(run.outcome.matrix.real).any() else "gives infinity"
            fault = kind + _entries(mask)
        elif (mask := run.error > weak).any():
            kind = "loses half its digits or more"
            fault = kind + _entries(mask)
        else:
            continue
        label = _label(run, function.time or "t")
        if (label, kind) not in found:
            where = function.where(run.place.values, run.time)
            found[label, kind] = f"{label} it {fault}{f', as{where}' * bool(where)}."
    return tuple(found.values())
