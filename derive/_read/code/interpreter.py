"""Assignments in Python, MATLAB or C++, interpreted symbolically. No code is ever executed."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import sympy as sp

from ..._base.errors import DeriveError, LimitError, error_at
from ..grammar import arithmetic as do
from ..grammar import arrays
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.cursor import END
from ..grammar.formula_parser import FormulaParser
from ..grammar.language import Algebra, Syntax
from ..grammar.scope import Scope
from ..grammar.tokens import LIBRARIES, NAME
from ..grammar.values import name_of
from . import effects
from .aliasing import Aliasing
from .inputs import SymbolicInputs
from .statements import Span

# Each assignment can double a formula. No check of one this large would end in time.
MAX_NODES = 200_000
EQUALS = r"(?<![<>=!~]):?=(?!=)"
UNSET = sp.Dummy("unset")  # This fills a matrix that was declared with no values.
FOREIGN_DECLARATION = re.compile(r"(?:(?:let|var|val|const|final|local|mut)\s+)+(?=\w+\s*=)")
_TRANSPOSED = re.compile(r"\.transpose\(\)(?!\)?\.eval)")
TARGET = re.compile(
    rf"(?P<name>{NAME}|[^\W\d]\w*)\s*(?::[^=]*|(?P<index>[(\[].*[)\]]))?", re.DOTALL
)
_EMPTY = re.compile(r"(?:np|numpy|torch)\.empty\((?:[^()]|\([^()]*\))*\)")


class Interpreter:
    """This keeps the variables of a text, as its statements are read in turn.

    An assignment that cannot be read is an error only when its variable is used, since source
    files hold much else. Whatever it may have changed is such an error too.
    """

    parser_class = FormulaParser

    def __init__(self, label: str, source: str, scope: Scope) -> None:
        assert scope.language is not None
        self.label = label
        self.source = source
        self.syntax, self.algebra, self.foreign = scope.language
        self.scope = replace(scope, variables={}, integers=set(), used=set())
        self._aliasing = Aliasing()
        self._inputs = SymbolicInputs(label, self.scope)
        # Each variable whose type is not modelled maps to the error that says so.
        self._unmodelled: dict[str, DeriveError] = {}
        self._persistent: set[str] = set()  # These variables outlive a call of the function.
        self._right_side = ""  # This is the right side of the statement that is being read.

    def read(self, statement: Span) -> bool:
        """Read a statement, and return whether it set something."""
        if self.foreign and (found := FOREIGN_DECLARATION.match(statement.text)):
            return all(map(self._read, statement.part(found.end()).split(",")))
        return self._read(statement)

    def _read(self, statement: Span) -> bool:
        *targets, body = statement.split(EQUALS)
        if len(targets) == 1 and targets[0].text[-1:] in tuple("+-*/@"):
            target = targets[0].part(0, -1)
            sign = "**" if targets[0].text.endswith("**") else targets[0].text[-1]
            target = target.part(0, -1) if sign == "**" else target
            self._refuse_read_only(target, target.text)
            self._assign([target], Span(f"{target.text} {sign} ({body.text})", target.start))
        elif len(targets) == 1 and len(targets[0].split(",")) > 1:
            self._unpack(targets[0].split(","), body)
        elif targets:
            self._assign(targets, body)
        return bool(targets)

    def _invalidate(self, span: Span) -> None:
        """Replace by an error each variable that an unread expression may have changed."""
        variables = self.scope.variables
        is_cpp = self.syntax is Syntax.CPP
        if self.syntax is Syntax.MATLAB and not self.foreign:  # It passes copies.
            if not re.search(rf"\b(?:eval\w*|assignin|load)\b|{EQUALS}|\+\+|--", span.text):
                return
            names = {*variables, *re.findall(NAME, span.text)}
        else:
            names = effects.possibly_mutated(span.text, is_cpp)
        if names & self._aliasing.read_only.keys():
            names |= self._aliasing.read_only.keys()
        assigns = bool(re.search(r":=|\+\+|--|[(,]\s*&" + f"|{EQUALS}" * is_cpp, span.text))
        for name in names | variables.keys():
            value = variables.get(name)
            is_field = "." in name and name.partition(".")[0] in names
            is_changeable = is_matrix(value) or (value is not None and is_cpp) or assigns
            if is_field or (
                name in names and is_changeable and name not in self._aliasing.constant
            ):
                message = f"this is not read, and may change {name}; leave the statement out"
                variables[name] = self._fail(span, message)

    def _fail(self, span: Span, message: str) -> DeriveError:
        return error_at(self.label, self.source, span.start, message)

    def _parser(self, span: Span) -> FormulaParser:
        if self.syntax in (Syntax.CPP, Syntax.MATLAB) and re.search(r"\+\+|--", span.text):
            raise self._fail(span, "++ and -- are not read")
        return self.parser_class(self.label, span.placed(self.source), self.scope)

    def _value(self, span: Span) -> Value:
        if _EMPTY.fullmatch(span.text):
            ones = self._value(Span(span.text.replace("empty", "ones ", 1), span.start))
            return arrays.entrywise(do.multiply, ones, UNSET) if is_matrix(ones) else ones
        self._right_side = span.text
        return value_or_error(lambda: self._parser(span).whole())

    def _refuse_part(self, name: str, target: Span) -> None:
        """Refuse an assignment to F.flat and its like, which are not variables of their own."""
        owner = re.split(r"\.|->", name)[0]
        is_array = is_matrix(self.scope.variables.get(owner)) or owner in self._aliasing.read_only
        if owner != name and (is_array or re.fullmatch(LIBRARIES, owner)):
            raise self._fail(target, f"an assignment to a part of {owner} is not read")

    def _unpack(self, targets: list[Span], body: Span) -> None:
        """Read a, b = c, d, in which every value is taken before any is stored."""
        if not all(re.fullmatch(NAME, x.text) for x in targets):
            raise self._fail(targets[0], "only names can be assigned to together")
        bodies = body.split(",")
        if len(bodies) == len(targets):
            values = [self._value(x) for x in bodies]
        else:
            values = [self._fail(body, "give each name a value of its own")] * len(targets)
        if any(isinstance(x, DeriveError) for x in values):
            self._invalidate(body)
        for i, (target, value) in enumerate(zip(targets, values, strict=True)):
            self._refuse_part(target.text, target)
            self._right_side = bodies[min(i, len(bodies) - 1)].text
            self._bind(target.text, value)
        for target, source in zip(targets, bodies, strict=False):
            self._track_aliasing(
                target.text, source if len(bodies) == len(targets) else body, shared=False
            )

    def _assign(self, targets: list[Span], body: Span) -> None:
        value = self._value(body)
        if isinstance(value, DeriveError):
            self._invalidate(body)
        for target in targets:
            found = TARGET.fullmatch(target.text)
            if not found:
                raise self._fail(target, "only a name or its entries can be assigned to")
            name = found["name"] if found["name"].isascii() else name_of(self.label, found["name"])
            self._refuse_part(name, target)
            if self.foreign and isinstance(value, sp.Integer) and "." not in body.text:
                self.scope.integers.add(name)
            if name in self.scope.integers and not isinstance(value, sp.Integer):
                raise self._fail(body, f"{name} is an integer, so this value would be cut off")
            if self.syntax is Syntax.CPP and self._is_overwritten(name, body, value):
                raise self._fail(body, f"Eigen overwrites {name} while it transposes; add .eval()")
            if found["index"]:
                self._refuse_read_only(target, name)
                index = target.part(found.start("index"))
                self._invalidate(index)
                self._bind(name, self._with_entries(name, index, value))
            else:
                self._bind(name, value)
                self._track_aliasing(name, body, shared=len(targets) > 1)

    def _is_overwritten(self, name: str, body: Span, value: Value) -> bool:
        """Tell whether Eigen reads entries that it has written.

        Only a matrix product copies first.
        """
        variables = self.scope.variables
        old = variables.get(name)
        if not is_matrix(old) or old is None or value == old == old.T:
            return False
        for term in body.split(r"[-+]"):
            words = [(x.text, re.findall(r"\w+\b(?!\()", x.text)) for x in term.split(r"\*")]
            factors = [
                (x, names) for x, names in words if any(map(is_matrix, map(variables.get, names)))
            ]
            if len(factors) == 1 and name in factors[0][1] and _TRANSPOSED.search(factors[0][0]):
                return True
        return False

    def _track_aliasing(self, name: str, body: Span, shared: bool) -> None:
        """Note the arrays that share memory or hold integers, where assignment would mislead."""
        pythonic = self.syntax is Syntax.PLAIN and self.algebra in (Algebra.ARRAYS, Algebra.UNCLEAR)
        if self.syntax is not Syntax.PYTHON and not pythonic:
            return
        values = self.scope.defaults | self.scope.values | self.scope.variables
        # The source still has the dtype, which the statement has lost.
        text = self.source[body.start : body.start + len(body.text)]
        for owner in re.findall(r"(\w+)\.dtype\b", text):
            if self._aliasing.holds_integers(owner, self.scope.variables):
                raise self._fail(body, f"{owner}.dtype is a type of integers; write dtype=float")
        self._aliasing.bind(name, body.text, text, values, shared)

    def _refuse_read_only(self, target: Span, name: str) -> None:
        if name in self._aliasing.read_only:
            raise self._fail(target, f"{name} {self._aliasing.read_only[name]}")

    def _with_entries(self, name: str, index: Span, value: Value) -> Value:
        grows = self.syntax in (Syntax.MATLAB, Syntax.PLAIN) and index.text.startswith("(")
        grows = grows and self.algebra is not Algebra.ARRAYS
        old = self.scope.variables.get(name, sp.S.Zero if grows else None)
        if old is None:
            return self._fail(index, f"{name} has no value yet; start from eye or zeros")
        for x in (old, value):
            if isinstance(x, DeriveError):
                return x
        M = old if is_matrix(old) else arrays.plain(old)
        parser = self._parser(index)
        selection = parser.selection(M)
        parser.expect(END)
        try:
            return arrays.with_entries(M, selection, value, grows)
        except DeriveError as error:
            raise self._fail(index, str(error)) from None

    def _bind(self, name: str, value: Value) -> None:
        if self.syntax is Syntax.CPP and name in self._aliasing.read_only:
            raise DeriveError(f"{self.label}: {name} {self._aliasing.read_only[name]}")
        if name in self._persistent and name in self.scope.used:
            value = DeriveError(
                f"{self.label}: {name} is static or global, so each call starts from the last one's"
            )
        value = self._value_to_bind(name, self._unmodelled.get(name, value))
        if value is None:
            return
        for field in [x for x in self.scope.variables if x.startswith(f"{name}.")]:
            self.scope.variables[field] = DeriveError(f"{self.label}: {name} is replaced later")
        if not isinstance(value, DeriveError) and _too_large(value):
            raise LimitError(f"{self.label}: {name} has more terms than the limit of {MAX_NODES}")
        self.scope.variables.pop(name, None)
        self.scope.variables[name] = value
        self.scope.used.discard(name)

    def _value_to_bind(self, name: str, value: Value) -> Value | None:
        return self._inputs.value_to_bind(name, value, self._right_side)


def value_or_error(read: Callable[[], Value]) -> Value:
    """Return a value, or the error to raise if it is ever needed."""
    try:
        return read()
    except LimitError:
        raise
    except DeriveError as error:
        return error


def _too_large(value: Value) -> bool:
    nodes = (node for entry in arrays.plain(value) for node in sp.preorder_traversal(entry))
    return next(islice(nodes, MAX_NODES, None), None) is not None
