"""Which of a snippet's assignments only give a parameter, or the time, its value for one run."""

from __future__ import annotations

import re
from collections.abc import Collection

import sympy as sp

from ..._base.errors import DeriveError
from ..._plant.model import T
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.bindings import Variables
from ..grammar.names import match
from ..grammar.scope import Scope, TimeInDoubtError, UnknownNameError, unqualified

_TIME_NAME = re.compile(
    r"(?:d|del|delta)?(?:t|time)(?:[sefkn01]|step|sec|samp|sample|final|end|diff|delta|interval)?"
    r"|h|tau|delta|step|stepsize|duration|horizon|period|interval|elapsed|sampl(?:e|ing)time"
)


def is_time_name(name: str) -> bool:
    """Tell whether people use this name for a time: dt, Delta_t, T_s, h, tau and so on."""
    return bool(_TIME_NAME.fullmatch(name.lower().replace("_", "")))


class SymbolicInputs:
    """A name stays a symbol if its first value depends on neither the system nor the time."""

    def __init__(self, label: str, scope: Scope, variables: Variables) -> None:
        self.label = label
        self.scope = scope
        self.variables = variables
        # These are the arguments of the function that is being read.
        self.arguments: tuple[str, ...] = ()
        self._given: set[str] = set()  # The first value of each of these names was ignored.
        self._computed: set[str] = set()  # These variables depend on the system or on the time.
        self._timed: set[str] = set()  # These variables depend on a usual name for the time.

    def value_to_bind(self, name: str, value: Value, words: Collection[str]) -> Value | None:
        """Return the value or the error that a name gets, or None if it stays a symbol."""
        scope = self.scope
        bare = unqualified(name)
        is_computed = any(x in self._computed or self._is_symbolic(x) for x in words)
        is_timed = any(x in self._timed or is_time_name(unqualified(x)) for x in words)
        self._computed |= {name} if is_computed else set()
        self._timed |= {name} if is_timed else set()
        is_first = name not in {
            *self.variables,
            *self.variables.used,
            *self.arguments,
            *self._given,
        }
        if is_computed or not is_first or not self._is_from_outside(value):
            return value
        symbol = scope.values.get(match(bare, scope.values) or "")
        is_number = not isinstance(value, DeriveError) and value.is_number
        if match(bare, scope.record.times):
            pass
        elif isinstance(symbol, sp.Symbol) and symbol != T and not match(bare, ["tf"]):
            if is_number and self.arguments:
                return DeriveError(
                    f"{self.label}: the function fixes the system's parameter {bare} at {value}; "
                    f"make it an argument, or use --set {bare}={value}"
                )
        elif not (
            isinstance(symbol, sp.Symbol) or (scope.record.is_any_time and is_time_name(bare))
        ):
            return value
        elif is_number and not is_timed:
            if any(not self._is_symbolic(x) or x == "t" for x in self.arguments):
                scope.note(f"The function fixes {bare} at {value}, whatever it is given.")
                return value
        elif not scope.record.is_any_time or isinstance(value, sp.Symbol):
            return value
        elif not _is_an_interval(value):
            return TimeInDoubtError(
                f"{self.label}: the time may be {bare}, or what {bare} is computed from; "
                "name it with --time"
            )
        scope.spell(name)
        self._given.add(name)
        scope.record.set_aside.add(bare)
        scope.note(f"The snippet's value for {bare} was set aside: it stays a symbol.")
        return None

    def _is_symbolic(self, word: str) -> bool:
        """Tell whether a word is one of the system's names, or an abbreviation that holds one."""
        values = self.scope.values
        known = None if word in self.variables else match(unqualified(word), values)
        return known is not None and bool(values[known].free_symbols)

    def _is_from_outside(self, value: Value) -> bool:
        if isinstance(value, DeriveError):
            return isinstance(value, UnknownNameError)
        placeholders = set((self.scope.record.placeholders or {}).values())
        return not is_matrix(value) and value.free_symbols <= placeholders


def _is_an_interval(value: Value) -> bool:
    """Tell whether this is 1/rate or now - before, perhaps in another decimal unit."""
    if isinstance(value, DeriveError):
        return False
    unit, rest = sp.factor_terms(value).as_coeff_Mul()
    if not re.fullmatch(r"(?:1/)?1(?:000)*", str(abs(unit))):
        return False
    symbols = list(rest.free_symbols)
    if len(symbols) == 1:
        return bool(rest == 1 / symbols[0]) and not is_time_name(symbols[0].name)
    return len(symbols) == 2 and symbols[0] - symbols[1] in (rest, -rest)
