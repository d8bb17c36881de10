"""Reading a formula as its author wrote it, with its abbreviations and its name for the time."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from .._base.errors import DeriveError, LimitError
from .._plant.model import Model, T
from .._read.code.inputs import is_time_name
from .._read.grammar import values as read
from .._read.grammar.arithmetic import substitute
from .._read.grammar.arrays import plain
from .._read.grammar.names import match
from .._read.grammar.scope import (
    Record,
    Scope,
    TimeInDoubtError,
    UnknownNameError,
    unqualified,
)
from . import parsing, sides, time_name
from .comparison import GRAMIANS
from .names import add_signals, system_scope
from .parsing import Equation, Let
from .time_name import IN_T

__all__ = ["ParsedFormula", "add_signals", "define", "formula", "read_formula", "system_scope"]


class ParsedFormula(NamedTuple):
    """What a formula was taken to mean."""

    # The formula is in t for the quantities of IN_T, and otherwise in the horizon.
    formula: sp.ImmutableMatrix
    # In a chain a = b = c, these are the values of a and b.
    earlier_sides: tuple[sp.ImmutableMatrix, ...] = ()
    notes: tuple[str, ...] = ()  # Each note tells of a choice that was made for the user.


def read_formula(
    model: Model, quantity: str, given: Any, let: Any, time: str | None, scope: Scope
) -> ParsedFormula:
    """Read a formula. `scope` already holds the system's names, u and the end states."""
    reader = _Reader(model, quantity, given, let, scope)
    return reader.read(reader.find_time() if time is None else reader.given_time(time))


def define(scope: Scope, let: Let) -> None:
    """Add NAME = F and NAME(t) = F. They may use each other, in any order."""
    found = parsing.abbreviations(let, scope)
    parsing.add_abbreviations(scope, found, parsing.shared_algebra(x.body for x in found))


def formula(label: str, given: Any, scope: Scope) -> sp.ImmutableMatrix:
    """Read text, a file, lists or a SymPy object as a matrix."""
    source = parsing.source_of(label, given, scope)
    return plain(parsing.single_value(source, parsing.shared_algebra([source]), scope))


class _Time(NamedTuple):
    """The formula's name for t or for the horizon."""

    name: str
    is_horizon: bool


class _Draft(NamedTuple):
    """A reading in which unknown names are symbols."""

    equation: Equation
    unknown: dict[str, sp.Symbol]  # These are the unknown names that occur in the value.
    has_t: bool
    has_horizon: bool


class _Reader:
    """This reads a formula twice: as a draft to find the time's name, and then with that name."""

    def __init__(self, model: Model, quantity: str, given: Any, let: Let, scope: Scope) -> None:
        self.model = model
        self.quantity = quantity
        self.scope = scope
        self.source = parsing.source_of("--" + quantity.replace("_", "-"), given, scope)
        self.abbreviations = parsing.abbreviations(let, scope)
        bodies = [x.body for x in self.abbreviations]
        self.algebra = parsing.shared_algebra([self.source, *bodies])
        # These times stay symbols, although a snippet gives them values.
        self.inputs: set[str] = set()

    def _scope(self, time: _Time | None) -> Scope:
        times = self.inputs & ({time.name} if time else {"t", "tf"})
        scope = replace(self.scope.with_values({}), record=Record(times=times))
        for name in self._shadowed(time):
            del scope.values[name]
        # The name t stays a symbol to the end, since an integral may use it.
        if time is not None and time.name != "t":
            scope.values[time.name] = self.model.tf if time.is_horizon else T
        return scope

    def _shadowed(self, time: _Time | None) -> list[str]:
        """Return our names for the time that the formula calls otherwise.

        They are hidden, so that two names never become one.
        """
        if time is None or (time.name in self.scope.values and time != _Time("t", True)):
            return []
        meaning = self.model.tf if time.is_horizon else T
        is_free = meaning.is_Symbol and not (self.model.A.has(meaning) or self.model.B.has(meaning))
        return [name for name, x in self.scope.values.items() if is_free and x == meaning]

    def _equation(self, scope: Scope) -> Equation:
        parsing.add_abbreviations(scope, self.abbreviations, self.algebra)
        return parsing.equation(self.source, self.algebra, scope, self.quantity)

    def _draft(self, time: _Time | None = None, keep_times_symbolic: bool = False) -> _Draft | None:
        """Read the formula with unknown names as symbols.

        If even that fails, return None, and leave it to the final reading to say why.
        """
        scope = self._scope(time)
        placeholders: dict[str, sp.Symbol] = {}
        scope.record.placeholders = placeholders
        scope.record.is_any_time = keep_times_symbolic
        try:
            equation = self._equation(scope)
        except (LimitError, TimeInDoubtError):
            raise
        except DeriveError:
            return None
        self.inputs |= scope.record.set_aside
        symbols = equation.value.free_symbols
        unknown = {name: x for name, x in placeholders.items() if x in symbols}
        if not unknown:  # The time may have cancelled, as in C++'s 1/2*dt.
            unknown = {name: x for name, x in placeholders.items() if is_time_name(name)}
        horizon = self.model.tf.free_symbols - time_name.parameters_of(self.model, self.quantity)
        named = any(match(unqualified(x), ["tf"]) for x in scope.record.used)
        has_horizon = bool(horizon & symbols) if horizon else named
        return _Draft(equation, unknown, T in symbols, has_horizon)

    def given_time(self, text: str) -> _Time:
        name = read.name_of("--time", text, self.scope.language)
        known = match(name, self.scope.names | {x.name for x in self.abbreviations})
        if known and self.scope.values.get(known) not in (T, self.model.tf):
            raise DeriveError(f"--time: {name} already has another meaning")
        self.inputs.add(known or name)
        if self.quantity in ("control", "projector") and name != "t":
            draft = self._draft(_Time(known or name, is_horizon=True))
            return _Time(known or name, is_horizon=draft is not None and draft.has_t)
        return _Time(known or name, is_horizon=self.quantity not in IN_T)

    def find_time(self) -> _Time | None:
        if self.model.is_stationary and self.quantity in GRAMIANS:
            return None
        draft = self._draft()
        if draft is None:
            return self._likely_time()
        timeless = not (draft.has_t or draft.has_horizon)
        usual = [x for x in draft.unknown if is_time_name(x)]
        is_plain = len(usual) == len(draft.unknown) == 1
        # A snippet may have given the time a value, as in dt = 0.1.
        if timeless and not is_plain and self._needs_time():
            draft = self._draft(keep_times_symbolic=True) or draft
        if self.quantity in ("control", "projector"):
            if draft.has_t and draft.has_horizon:
                return None
            return self._unknown_time(draft, is_horizon=draft.has_t)
        if draft.has_horizon:
            return None
        if draft.has_t:
            return None if self.quantity in IN_T else _Time("t", is_horizon=True)
        return self._unknown_time(draft, is_horizon=self.quantity not in IN_T)

    def _likely_time(self) -> _Time | None:
        """Guess the time of an unreadable formula, so that its error is not blamed on that name."""
        scope = self._scope(None)
        placeholders: dict[str, sp.Symbol] = {}
        scope.record.placeholders = placeholders
        with suppress(DeriveError):
            self._equation(scope)
        usual = [name for name in placeholders if is_time_name(name)]
        if len(usual) != 1 or scope.record.used & {"t", "tf", "t_f"}:
            return None
        time = _Time(usual[0], is_horizon=self.quantity not in IN_T)
        return time if self._draft(time) is None else None

    def _needs_time(self) -> bool:
        return self.quantity in IN_T or not self.model.tf.is_number

    def _unknown_time(self, draft: _Draft, is_horizon: bool) -> _Time | None:
        value = draft.equation.value
        expected = time_name.parameters_of(self.model, self.quantity)
        if self.quantity in ("control", "energy"):  # These also hold the symbols of the end states.
            expected |= {x for x in self.scope.values.values() if isinstance(x, sp.Symbol)}
            expected -= {T, *self.model.tf.free_symbols}
        absent = {x.name for x in expected - value.free_symbols}
        needed = not (is_horizon and self.model.tf.is_number)
        any_name = needed and self._noise_density(draft) is None
        declared = draft.equation.declared if needed else ()
        name = time_name.choose(self.source.label, draft.unknown, declared, absent, any_name)
        if name is None:
            return None
        only_horizon = self.quantity in ("control", "projector") and name.startswith("T")
        return _Time(name, is_horizon or only_horizon)

    def _noise_density(self, draft: _Draft) -> sp.Expr | None:
        if self.quantity not in GRAMIANS:
            return None
        return time_name.noise_density(draft.equation.value, draft.unknown)

    def read(self, time: _Time | None) -> ParsedFormula:
        scope = self._scope(time)
        try:
            equation = self._equation(scope)
        except UnknownNameError as error:
            if time and match(error.name, self._shadowed(time)):
                raise DeriveError(
                    f"{self.source.label}: the time is called {time.name}, so {error.name} has no "
                    "meaning; use one name for it"
                ) from None
            self._refuse_noise_density(time)
            raise
        values = [plain(x) for x in (equation.value, *equation.earlier_sides)]
        scope.values = self.scope.values | scope.values  # A left side may use our names.
        if time == _Time("t", is_horizon=True):
            values = [self._at_horizon(x) for x in values]
            scope.values["t"] = self.model.tf
        flag, text, *_ = self.source
        for side, label in equation.labels:
            sides.require_matching_left_side(
                flag, text, side, label, self.quantity, self.model, scope
            )
        notes = [*self._time_notes(time), *dict.fromkeys(scope.record.notes)]
        return ParsedFormula(values[0], tuple(values[1:]), tuple(notes))

    def _at_horizon(self, F: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
        """Put the horizon in for t.

        Only subs leaves alone a t that is the variable of an integral.
        """
        at = {T: self.model.tf}
        return F.subs(at) if F.has(sp.Integral) else substitute(F, at)

    def _time_notes(self, time: _Time | None) -> list[str]:
        if time is None or time.name == ("tf" if time.is_horizon else "t"):
            return []
        horizon = self.model.tf
        meaning = f"the horizon {horizon}" if time.is_horizon else "the time t"
        return [f"{time.name} was taken to be {meaning}."]

    def _refuse_noise_density(self, time: _Time | None) -> None:
        draft = None
        with suppress(LimitError):
            draft = self._draft(time)
        if draft and (factor := self._noise_density(draft)) is not None:
            shown = str(factor).replace("**", "^")
            raise DeriveError(
                f"{self.source.label}: the unknown factor {shown} on the whole matrix is a noise "
                f"density. Give the system a --noise with the factor sqrt({shown}), and check its "
                "--covariance"
            ) from None
