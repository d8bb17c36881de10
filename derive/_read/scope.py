"""What the names in a text stand for."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from .._errors import DeriveError
from .._model import TF, T
from .arithmetic import Value, substitute


class Definition(NamedTuple):
    """name(argument) = body. An argument that is not a symbol is only a label, as in y(2 pi)."""

    argument: sp.Expr
    body: Value

    def at(self, x: sp.Expr) -> Value:
        if self.argument.is_Symbol:
            return substitute(self.body, {self.argument: x})
        if x != self.argument:
            raise DeriveError(f"this is defined only at {self.argument}")
        return self.body


def match(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is `name`, perhaps but for underscores (omega_0 is omega0)."""
    alike = [other for other in names if other.replace("_", "") == name.replace("_", "")]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def nearest(name: str, names: Iterable[str]) -> str:
    """The closest of `names`, and the whole list, for a message."""
    names = sorted(names)
    if not names:
        return "there are none"

    def likeness(other: str) -> float:
        spelt = name.lower().replace("w", "omega") if name[:1] == "w" else name.lower()
        spelt = "tf" if name == "T" else spelt
        return difflib.SequenceMatcher(None, spelt, other.lower()).ratio()

    return f"the nearest is {max(names, key=likeness)} (known: {', '.join(names)})"


@dataclass
class Scope:
    """In a system any name is a parameter. In a formula, which is `closed`, names must be known."""

    closed: bool = False
    values: dict[str, Value] = field(default_factory=lambda: {"t": T, "tf": TF})
    functions: dict[str, Definition] = field(default_factory=dict)
    defaults: dict[str, Value] = field(default_factory=dict)  # for names with no other meaning
    inverse: bool = False  # whether the formula is that of an inverse

    @property
    def names(self) -> set[str]:
        return {*self.values, *self.functions}

    def lookup(self, name: str, raised: bool) -> Value:
        """The value of a name; `raised` says whether an exponent follows it."""
        if name in ("pi", "\\e"):
            return sp.pi if name == "pi" else sp.E
        if known := match(name, self.values):
            return self.values[known]
        if not self.closed:
            if name.lower() in ("nan", "inf", "infinity", "oo", "zoo"):
                raise DeriveError(f"{name} is not a finite number")
            return sp.Symbol(name)
        if name in ("e", "E") and raised:
            return sp.E
        if name in self.defaults:
            return self.defaults[name]
        if name in ("i", "j"):
            return sp.I
        for a, b in ((name[:k], name[k:]) for k in range(1, len(name))):
            if {a, b} <= self.values.keys():
                raise DeriveError(f"unknown name {name}; for a product, write {a}*{b}")
        raise DeriveError(f"unknown name {name}; {nearest(name, self.names)}. Define it with --let")
