"""What the names in a text stand for."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp

from .._errors import DeriveError
from .._model import TF, T
from .arithmetic import Value, substitute
from .language import Language


class UnknownNameError(DeriveError):
    """A formula uses a name that has no meaning."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def unqualified(name: str) -> str:
    """A name without the object that holds it, as in self.dt."""
    return re.split(r"\.|->", name)[-1]


def _no_exponential(M: Value) -> Value:
    raise DeriveError("the matrix exponential is not available here")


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
    language: Language | None = None  # None outside formulas
    dynamics: Value = None  # the system's A, whatever the name A has come to mean
    exponential: Callable[[Value], Value] = _no_exponential
    pending: set[str] = field(default_factory=set)  # abbreviations that are not defined yet
    variables: dict[str, Value] = field(default_factory=dict)  # a snippet's, or their errors
    integers: set[str] = field(default_factory=set)  # the variables that C++ gives that type
    # While the time's name is sought, each unknown name gets a symbol here instead of an error,
    # and a snippet's values for the names that `may_be_input` are set aside.
    guesses: dict[str, sp.Symbol] | None = None
    may_be_input: Callable[[str], bool] = field(default=lambda name: False)
    used: set[str] = field(default_factory=set)  # the names that were looked up
    notes: list[str] = field(default_factory=list)  # on the choices made in reading

    @property
    def names(self) -> set[str]:
        return {*self.values, *self.functions, *self.pending, *self.variables}

    @property
    def end_states(self) -> set[str]:
        """The names x0 and xf, where they stand for the given end states."""
        return self.defaults.keys() & {"x0", "xf"}

    def with_values(self, values: dict[str, Value]) -> Scope:
        """A scope with these values too, whose definitions leave this one as it is."""
        return replace(
            self,
            values=self.values | values,
            functions=dict(self.functions),
            defaults=dict(self.defaults),
        )

    def lookup(self, name: str, raised: bool) -> Value:
        """The value of a name; `raised` says whether an exponent follows it."""
        if name in ("pi", "\\e"):
            return sp.pi if name == "pi" else sp.E
        spelling = name
        name = unqualified(name)
        if spelling != name and any(
            x not in (name, spelling) and unqualified(x) == name for x in self.used
        ):
            raise DeriveError(f"two objects have a field {name}; give them different names")
        self.used.add(spelling)
        if known := match(name, self.values):
            return self.values[known]
        if not self.closed:
            if name.lower() in ("nan", "inf", "infinity", "oo", "zoo"):
                raise DeriveError(f"{name} is not a finite number")
            return sp.Symbol(name)
        if known := match(name, self.pending):
            raise UnknownNameError(f"unknown name {name}: its --let depends on itself", known)
        if name in ("e", "E") and raised:
            return sp.E
        if spelling in self.defaults:
            return self.defaults[name]
        if spelling == name and (known := match(name, self.end_states)):
            return self.defaults[known]
        if spelling in ("i", "j"):
            return sp.I
        if self.guesses is not None:
            return self.guesses.setdefault(name, sp.Dummy(name))
        for a, b in ((name[:k], name[k:]) for k in range(1, len(name))):
            if {a, b} <= self.values.keys():
                raise UnknownNameError(f"unknown name {name}; for a product, write {a}*{b}", name)
        advice = f"{nearest(name, self.names)}. Define it with --let"
        raise UnknownNameError(f"unknown name {name}; {advice}", name)
