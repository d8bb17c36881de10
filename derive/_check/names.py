"""The names that a formula may use: the system's, those of u and the end states, and expm."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

import sympy as sp

from .._base.errors import DeriveError
from .._exact.conditions import conditions
from .._exact.derivation import derive
from .._exact.symbolic import Signals
from .._plant.model import TF, Model, T
from .._read.grammar import values as read
from .._read.grammar.arithmetic import FUNCTIONS, Value, apply, is_matrix, unboxed
from .._read.grammar.arrays import plain
from .._read.grammar.language import Language
from .._read.grammar.names import match
from .._read.grammar.scope import Definition, Scope
from .comparison import Truth


def system_scope(model: Model) -> Scope:
    values = {symbol.name: symbol for symbol in model.symbols} | dict(model.fixed)
    matrices = {"A": model.A, "B": model.B, "I": sp.ImmutableMatrix(sp.eye(model.n))}
    matrices |= {} if model.noise is None else {"N": model.noise}
    matrices |= {} if model.drift is None else {"drift": model.drift}
    defaults = {name: unboxed(M) for name, M in matrices.items() if model.n > 1 or name != "I"}
    return Scope(
        True,
        values | ({} if model.is_stationary else {"t": T, "tf": model.tf}),
        defaults=defaults,
        language=Language(),
        dynamics=model.A,
        exponential=lambda M: _exponential(model, unboxed(M)),
    )


def _exponential(model: Model, M: Value) -> Value:
    """Return e^M, as the transition matrix of the system x' = (M/s) x at the time s."""
    if not is_matrix(M):
        return apply(sp.exp, M)
    if not M.is_square:
        raise DeriveError(f"a {M.rows}x{M.cols} matrix has no exponential")
    M = plain(M)
    if M.is_zero_matrix:
        return plain(sp.eye(M.rows))
    for A in (model.A, model.A.T):
        if A.shape == M.shape and not A.is_zero_matrix:
            time = next(sp.cancel(x / a) for x, a in zip(M, A, strict=True) if a != 0)
            if (M - time * A).expand().is_zero_matrix:
                phi = _transition(model.A, model.assumptions).xreplace({T: time})
                return phi if A is model.A else phi.T
    if M.has(sp.I):
        raise DeriveError("only a real matrix has an exponential here")
    stand_ins = {x: sp.Symbol(f"m{i}") for i, x in enumerate(sorted(M.free_symbols, key=str))}
    phi = _transition(M.xreplace(stand_ins), ()).xreplace({T: sp.S.One})
    return phi.xreplace({stand_in: x for x, stand_in in stand_ins.items()})


@lru_cache(maxsize=8)  # A formula is read more than once while its time is sought.
def _transition(A: sp.ImmutableMatrix, assumptions: tuple[sp.Rel, ...]) -> sp.ImmutableMatrix:
    no_input = sp.ImmutableMatrix(sp.zeros(A.rows, 1))
    derivation = derive(Model(A, no_input, TF, assumptions, {}))
    conditions(derivation)  # It refuses entries whose relations the derivation has missed.
    return Truth(derivation).phi


def new_name(scope: Scope, label: str, text: str) -> str:
    """Read the name of something new, and refuse one that already has a meaning."""
    name = read.name_of(label, text) if text.strip() not in FUNCTIONS else None
    if name is None or match(name, scope.names - scope.pending):
        raise DeriveError(f"{label}: {text.strip()} already has a meaning; choose another name")
    return name


def add_signals(scope: Scope, default: Signals, x0: Any, xf: Any) -> Signals:
    """Make u and the end states known, the latter by the caller's names if there are any."""
    ends: list[list[sp.Symbol]] = []
    for label, given, symbols in (("x0", x0, default.x0), ("xf", xf, default.xf)):
        if isinstance(given, str):
            given = re.findall(r"(?:\{[^{}]*\}|[^\s,;\[\]()])+", given)
        names = [str(x) for x in (symbols if given is None else given)]
        if len(names) != len(symbols):
            raise DeriveError(f"--{label} needs {len(symbols)} names, not {len(names)}")
        ends.append([])
        for text in names:
            name = new_name(scope, f"--{label}", text)
            ends[-1].append(scope.values.setdefault(name, sp.Symbol(name)))
    for label, symbols in zip(("x0", "xf"), ends, strict=True):
        if not match(label, scope.names):
            scope.values[label] = unboxed(sp.ImmutableMatrix(symbols))
    for f in default.u:
        scope.functions[f.__name__] = Definition((T,), f(T))
    if len(default.u) > 1 and "u" not in scope.names:
        scope.functions["u"] = Definition((T,), sp.ImmutableMatrix([f(T) for f in default.u]))
    return Signals(ends[0], ends[1], default.u, sp.Symbol(_unused(default.tau.name, scope)))


def _unused(name: str, scope: Scope) -> str:
    return _unused(name + "_", scope) if name in scope.names else name
