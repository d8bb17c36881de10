"""What the names in a text stand for."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sympy as sp

from ..._base.errors import DeriveError
from ..._plant.model import TF, T
from .arithmetic import Value, scalar, substitute
from .language import Language, Syntax
from .names import match, nearest


class TimeInDoubtError(DeriveError):
    """A snippet computes one name from another, and either of them may be the time."""


class UnknownNameError(DeriveError):
    """A formula uses a name that has no meaning."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def unqualified(name: str) -> str:
    """Return a name without the object that holds it, as in self.dt."""
    return re.split(r"\.|->", name)[-1]


def _no_exponential(M: Value) -> Value:
    raise DeriveError("the matrix exponential is not available here")


class Definition(NamedTuple):
    """This is name(arguments) = body. An argument that is no symbol is a label, as in y(2 pi)."""

    arguments: tuple[sp.Expr, ...]
    body: Value

    def at(self, *values: Value) -> Value:
        if len(values) != len(self.arguments):
            raise DeriveError(f"wrong number of arguments: this takes {len(self.arguments)}")
        given = dict(zip(self.arguments, map(scalar, values), strict=True))
        for argument, x in given.items():
            if not argument.is_Symbol and x != argument:
                raise DeriveError(f"this is defined only at {argument}")
        return substitute(self.body, given)


@dataclass
class Record:
    """What one reading of a formula has met. This is all that reading changes in a scope."""

    used: set[str] = field(default_factory=set)  # These names have been looked up.
    # Each name maps to the way that this text spells it.
    spellings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # Each tells of a choice that was made.
    # While the time's name is sought, each unknown name gets a symbol here instead of an error.
    placeholders: dict[str, sp.Symbol] | None = None
    # These times stay symbols, even if a snippet gives them a value.
    times: set[str] = field(default_factory=set)
    is_any_time: bool = False  # While this is set, so does any usual name for a time.
    set_aside: set[str] = field(default_factory=set)  # A snippet's values for these were ignored.


@dataclass
class Scope:
    """In a system any name is a parameter. In a formula, which is `closed`, names must be known."""

    closed: bool = False
    values: dict[str, Value] = field(default_factory=lambda: {"t": T, "tf": TF})
    functions: dict[str, Definition] = field(default_factory=dict)
    # These values serve names that have no other meaning.
    defaults: dict[str, Value] = field(default_factory=dict)
    language: Language | None = None  # This is None outside formulas.
    dynamics: Value = None  # This is the system's A, whatever the name A has come to mean.
    exponential: Callable[[Value], Value] = _no_exponential
    pending: set[str] = field(default_factory=set)  # These abbreviations are not defined yet.
    record: Record = field(default_factory=Record)

    @property
    def names(self) -> set[str]:
        return {*self.values, *self.functions, *self.pending}

    @property
    def end_states(self) -> set[str]:
        """These are the names x0 and xf, where they stand for the given end states."""
        return self.defaults.keys() & {"x0", "xf"}

    def with_values(self, values: dict[str, Value]) -> Scope:
        """Return a scope with these values too, whose definitions leave this one as it is."""
        return replace(
            self,
            values=self.values | values,
            functions=dict(self.functions),
            defaults=dict(self.defaults),
        )

    def note(self, text: str) -> None:
        self.record.notes.append(text)

    def spell(self, spelling: str) -> str:
        """Record a spelling, and return the text's first one for the same value."""
        name = unqualified(spelling)
        return self.record.spellings.setdefault(match(name, self.values) or name, spelling)

    def lookup(self, name: str, raised: bool) -> Value:
        """Return the value of a name, and record its use. `raised` says if an exponent follows."""
        if name in ("pi", "\\pi", "\\e"):
            return sp.E if name == "\\e" else sp.pi
        if self.language and (first := self.spell(name)) != name:
            # Outside code, omega_0 is omega0.
            is_code = self.language.is_snippet or self.language.syntax is not Syntax.PLAIN
            if is_code or len({re.sub(r"\B_\B", "", x) for x in (first, name)}) > 1:
                raise DeriveError(
                    f"{first} and {name} may differ, but would be read as one; rename one of them"
                )
        self.record.used.add(name)
        if (value := self._meaning(name, raised)) is not None:
            return value
        name = unqualified(name)
        if self.record.placeholders is not None:
            return self.record.placeholders.setdefault(name, sp.Dummy(name))
        for a, b in ((name[:k], name[k:]) for k in range(1, len(name))):
            if {a, b} <= self.values.keys():
                raise UnknownNameError(f"unknown name {name}; for a product, write {a}*{b}", name)
        advice = f"{nearest(name, self.names)}. Define it with --let"
        raise UnknownNameError(f"unknown name {name}; {advice}", name)

    def _meaning(self, spelling: str, raised: bool) -> Value | None:
        name = unqualified(spelling)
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
        return sp.I if spelling in ("i", "j") else None
