"""What assignments do, in any language. A front end reads the statements; none is executed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from ..._base.errors import DeriveError, LimitError, error_at
from ..._notation.sums import has_nodes
from ..grammar import arrays
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.bindings import Variables
from ..grammar.names import match
from ..grammar.scope import Scope
from ..grammar.tokens import LIBRARIES
from .inputs import SymbolicInputs

# Each assignment can double a formula. No check of one this large would end in time.
MAX_FORMULA_NODES = 200_000
UNSET = sp.Dummy("unset")  # This fills a matrix that was declared with no values.
CONSTANTS = {"pi", "e", "E", "i", "j", "I"}
NO_ASSIGNMENT = "this is neither an assignment nor the result"


class Result(NamedTuple):
    value: Value
    name: str = ""  # This names the variable that held the value.
    arguments: tuple[str, ...] = ()  # These are the arguments of the function, if there is one.


class Interpreter:
    """This keeps the variables of a text, as its statements are read in turn.

    An assignment that cannot be read is an error only when its variable is used, since source
    files hold much else. Whatever it may have changed is such an error too. `is_usual_name` picks
    among several results, and each `at` is a position in `source`.
    """

    def __init__(
        self, label: str, source: str, scope: Scope, is_usual_name: Callable[[str], bool]
    ) -> None:
        self.label = label
        self.source = source
        self.is_usual_name = is_usual_name
        self.variables = Variables()
        self._outer = scope.record
        self.scope = replace(scope, record=replace(scope.record, used=self.variables.used))
        # Each variable that cannot be changed in place maps to the reason.
        self.read_only: dict[str, str] = {}
        self.persistent: set[str] = set()  # These variables outlive a call of the function.
        self._inputs = SymbolicInputs(label, self.scope, self.variables)

    def fail(self, at: int, message: str) -> DeriveError:
        return error_at(self.label, self.source, at, message)

    def enter(self, parameters: Collection[str]) -> None:
        """Enter the function, whose arguments hide the variables before it."""
        self._inputs.arguments = tuple(x for x in parameters if x not in ("self", "cls"))
        for name in self._inputs.arguments:
            self.variables.pop(name, None)
            self.scope.spell(name)
            if name in CONSTANTS and not match(name, self.scope.values):
                message = f"{self.label}: the argument {name} has no meaning"
                self.variables[name] = DeriveError(message)
        self.persistent |= self.variables.keys() - set(parameters)

    def bind(self, name: str, value: Value, words: Collection[str] = ()) -> None:
        """Give a variable a value, which was computed from the names in `words`."""
        variables = self.variables
        if name in self.persistent and name in variables.used:
            value = DeriveError(
                f"{self.label}: {name} is static or global, so each call starts from the last one's"
            )
        value = self._value_to_bind(name, value, words)
        if value is None:
            return
        for field in [x for x in variables if x.startswith(f"{name}.")]:
            variables[field] = DeriveError(f"{self.label}: {name} is replaced later")
        if not isinstance(value, DeriveError) and _too_large(value):
            raise LimitError(
                f"{self.label}: {name} has more terms than the limit of {MAX_FORMULA_NODES}"
            )
        variables.pop(name, None)
        variables[name] = value
        variables.used.discard(name)

    def _value_to_bind(self, name: str, value: Value, words: Collection[str]) -> Value | None:
        return self._inputs.value_to_bind(name, value, words)

    def with_entries(
        self,
        at: int,
        name: str,
        select: Callable[[sp.Matrix], arrays.Selection],
        value: Value,
        grows: bool = False,
    ) -> Value:
        """Return a variable with some entries replaced. If it `grows`, it need not exist."""
        self.require_changeable(at, name)
        old = self.variables.get(name, sp.S.Zero if grows else None)
        if old is None:
            return self.fail(at, f"{name} has no value yet; start from eye or zeros")
        for x in (old, value):
            if isinstance(x, DeriveError):
                return x
        M = old if is_matrix(old) else arrays.plain(old)
        selection = select(M)
        try:
            return arrays.with_entries(M, selection, value, grows)
        except DeriveError as error:
            raise self.fail(at, str(error)) from None

    def require_changeable(self, at: int, name: str) -> None:
        if name in self.read_only:
            raise self.fail(at, f"{name} {self.read_only[name]}")

    def require_variable(self, at: int, name: str) -> None:
        """Refuse an assignment to F.flat and its like, which are not variables of their own."""
        owner = name.replace("->", ".").rpartition(".")[0]
        is_array = is_matrix(self.variables.get(owner)) or owner in self.read_only
        if is_array or owner in LIBRARIES:
            raise self.fail(at, f"an assignment to a part of {owner} is not read")

    def spoil(self, at: int, handed: set[str], assigned: Iterable[str] = ()) -> None:
        """Replace by an error each variable that an unread expression may have changed.

        It may change the matrices and fields that it is `handed`, and all that is `assigned`.
        """
        if handed & self.read_only.keys():
            handed = handed | self.read_only.keys()
        matrices = [x for x in handed if is_matrix(self.variables.get(x))]
        fields = [x for x in self.variables if x.rpartition(".")[0] in handed]
        for name in sorted({*matrices, *fields, *assigned}):
            message = f"this is not read, and may change {name}; leave the statement out"
            self.variables[name] = self.fail(at, message)

    def refuse_late_changes(self, at: int, handed: set[str], assigned: set[str]) -> None:
        """What follows a function runs before it is called, and may change what it uses."""
        names = assigned | {x for x in handed if is_matrix(self.variables.get(x))}
        for name in sorted(names & self.persistent & self.variables.keys()):
            raise self.fail(at, f"this changes {name}, which the function may use")

    def one_of(self, names: list[str]) -> int:
        """Return which of several results is to be checked."""
        if len(names) == 1:
            return 0
        fitting = [name for name in names if self.is_usual_name(name)]
        if len(fitting) != 1:
            listed = ", ".join(name[:20] for name in names)
            raise DeriveError(f"{self.label} has several results ({listed}); keep one")
        self.scope.note(f"Of the snippet's results, {fitting[0]} was checked.")
        return names.index(fitting[0])

    def last_variable(self) -> Result:
        """Return the last variable to be set, unless an earlier, unused one has the usual name."""
        names = list(self.variables)
        if not names:
            raise DeriveError(f"{self.label} has no result")
        name = names[-1]
        fitting = [x for x in names if self.is_usual_name(x) and x not in self.variables.used]
        if len(fitting) == 1 and not self.is_usual_name(name):
            name = fitting[0]
        if len(names) > 1:
            self.scope.note(f"The snippet's result was taken to be {name}.")
        return self.result(self.variables[name], name)

    def result(self, value: Value, name: str) -> Result:
        if isinstance(value, DeriveError):
            raise value
        if value.has(UNSET):
            raise DeriveError(f"{self.label}: some entries are declared but never given a value")
        self._outer.used |= self.variables.used
        return Result(value, name if name in self.variables else "", self._inputs.arguments)


def value_or_error(read: Callable[[], Value]) -> Value:
    """Return a value, or the error to raise if it is ever needed."""
    try:
        return read()
    except LimitError:
        raise
    except DeriveError as error:
        return error


def _too_large(value: Value) -> bool:
    return has_nodes(MAX_FORMULA_NODES + 1, arrays.plain(value))
