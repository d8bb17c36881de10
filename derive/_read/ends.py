"""End states whose entries are numbers or formulas, and for xf may be free."""

from __future__ import annotations

from typing import Any

import sympy as sp

from .._base.errors import DeriveError
from .._plant.model import TF, EndStates, Model, T
from .grammar import values as read
from .grammar.arithmetic import substitute
from .grammar.scope import Scope

FREE = "free"
# A drift is an option only in a pickle from before the model held it.
_CHANGE_THE_CONTROL = ("R", "Q", "Qf", "waypoints", "drift")


def end_states(model: Model, x0: Any, xf: Any) -> EndStates:
    """An end state that is None has the entries x0_1, x0_2 and so on."""
    if model.is_stationary:
        raise DeriveError("a control between end states needs a finite horizon, and not --tf inf")
    model.require_no_options(_CHANGE_THE_CONTROL, "the control of least energy")
    first = _entries(model, "x0", x0)
    if None in first:
        raise DeriveError("--x0: only entries of xf may be free")
    return EndStates(first, _entries(model, "xf", xf))


def _entries(model: Model, name: str, given: Any) -> tuple[Any, ...]:
    if given is None:
        given = [f"{name}_{i + 1}" for i in range(model.n)]
    if isinstance(given, list | tuple):
        given = [FREE if x is None else x for x in given]
    scope = Scope()
    scope.values |= {symbol.name: symbol for symbol in model.symbols}
    M = read.matrix(f"--{name}", given, scope)
    if min(M.shape) > 1 or len(M) != model.n:
        raise DeriveError(f"--{name} needs {model.n} entries, but it is {M.rows}x{M.cols}")
    known = {sp.Symbol(key): x for key, x in model.fixed.items()} | {TF: model.tf}
    free = sp.Symbol(FREE)
    entries = [None if x == free and free not in model.symbols else x for x in substitute(M, known)]
    for x in filter(None, entries):
        if x.has(T) or x.has(sp.I) or (x.has(free) and free not in model.symbols):
            raise DeriveError(f"--{name}: {x} is neither free nor a real constant")
    return tuple(entries)
