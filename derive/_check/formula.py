"""Reading a formula, with the names of its system and the abbreviations that come with it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from .._errors import DeriveError, LimitError
from .._model import TF, Model, T
from .._read import values as read
from .._read.arithmetic import FUNCTIONS, unboxed
from .._read.files import read_text
from .._read.scope import Definition, Scope, match
from .affine import Signals

_DEFINITION = re.compile(
    r"([^=(]+?)(?:\\left)?\s*(?:\((.*?)(?:\\right)?\))?\s*&?:?=(.*)", re.DOTALL
)


class Reading(NamedTuple):
    """What a formula was taken to mean."""

    formula: sp.ImmutableMatrix  # in t for Phi and the controls, and in the horizon for the rest
    links: tuple[sp.ImmutableMatrix, ...] = ()  # what else a chain a = b = c says that it equals
    notes: tuple[str, ...] = ()  # sentences on each choice that was made for the user


def read_formula(
    model: Model, quantity: str, given: Any, let: Any, time: str | None, scope: Scope
) -> Reading:
    """`scope` already holds the system's names, and those of u and the end states."""
    define(scope, let)
    scope.inverse = quantity.startswith("inverse")
    return Reading(formula("--" + quantity.replace("_", "-"), given, scope))


def system_scope(model: Model) -> Scope:
    values = {symbol.name: symbol for symbol in model.symbols} | dict(model.fixed)
    matrices = {"A": model.A, "B": model.B, "I": sp.ImmutableMatrix(sp.eye(model.n))}
    defaults = {name: unboxed(M) for name, M in matrices.items() if model.n > 1 or name != "I"}
    return Scope(True, values | {"t": T, "tf": model.tf}, defaults=defaults)


def _claim(scope: Scope, label: str, text: str) -> str:
    """A name for something new."""
    name = read.name_of(label, text) if text.strip() not in FUNCTIONS else None
    if name is None or match(name, scope.names):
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
            name = _claim(scope, f"--{label}", text)
            ends[-1].append(scope.values.setdefault(name, sp.Symbol(name)))
    for label, symbols in zip(("x0", "xf"), ends, strict=True):
        if not match(label, scope.names):
            scope.values[label] = unboxed(sp.ImmutableMatrix(symbols))
    for f in default.u:
        scope.functions[f.__name__] = Definition(T, f(T))
    if len(default.u) > 1 and "u" not in scope.names:
        scope.functions["u"] = Definition(T, sp.ImmutableMatrix([f(T) for f in default.u]))
    return Signals(ends[0], ends[1], default.u, sp.Symbol(_unused(default.tau.name, scope)))


def _unused(name: str, scope: Scope) -> str:
    return _unused(name + "_", scope) if name in scope.names else name


def define(scope: Scope, let: Mapping[Any, Any] | Iterable[str] | str) -> None:
    """Add NAME = F and NAME(t) = F. They may use each other, in any order."""
    pending = []
    for item in [let] if isinstance(let, str) else let:
        found = _DEFINITION.fullmatch(f"{item}=" if isinstance(let, Mapping) else str(item))
        if not found:
            raise DeriveError(f"--let takes NAME=FORMULA, not {str(item)[:60]!r}")
        pending.append((found[1], found[2], let[item] if isinstance(let, Mapping) else found[3]))
    for text, _, _ in pending:
        scope.defaults.pop(text.strip(), None)
    while pending:
        failed, errors = [], []
        for definition in pending:
            try:
                _define(scope, *definition)
            except DeriveError as error:
                failed.append(definition)
                errors.append(error)
        if len(failed) == len(pending):
            raise errors[0]
        pending = failed


def _define(scope: Scope, text: str, argument: str | None, body: Any) -> None:
    name = _claim(scope, "--let", text)
    label = f"--let {name}"
    if argument is None:
        scope.values[name] = unboxed(formula(label, body, scope))
        return
    try:
        variable = read.name_of(label, argument)
    except DeriveError:
        variable = "tf"
    if variable.replace("_", "") == "tf":  # a label, as in y(2 pi) or y(tf)
        at, inner = read.scalar(label, argument, scope), scope
    else:
        at = T if variable == "t" else sp.Dummy(variable)
        inner = Scope(True, scope.values | {variable: at}, scope.functions, scope.defaults)
    scope.functions[name] = Definition(at, unboxed(formula(label, body, inner)))
    if at in (T, TF, scope.values["tf"]):
        scope.values[name] = scope.functions[name].body


def _matrix(label: str, given: Any, scope: Scope) -> sp.ImmutableMatrix:
    """`I` is the identity where the shapes allow that, and else SymPy's imaginary unit."""
    try:
        return read.matrix(label, given, scope)
    except DeriveError as first:
        if isinstance(first, LimitError) or not re.search(r"\bI\b", str(given)):
            raise
        try:
            return read.matrix(label, given, replace(scope, defaults=scope.defaults | {"I": sp.I}))
        except DeriveError as second:
            raise (second if "unknown name" in str(second) else first) from None


def formula(label: str, given: Any, scope: Scope) -> sp.ImmutableMatrix:
    """Text, a file, lists or SymPy as a matrix."""
    if isinstance(given, os.PathLike):
        label, given = str(given), read_text(Path(given))
    M = _matrix(label, given, scope)
    for call in M.atoms(AppliedUndef):
        if len(call.args) == 1 and (name := match(call.name, scope.functions)):
            M = M.xreplace({call: scope.functions[name].at(call.args[0])})
    return M
