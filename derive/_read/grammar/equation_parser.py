"""Differential equations, as text or in SymPy, to expressions that must be zero.

A derivative is a symbol with primes in its name, such as x''.
"""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..._base.errors import DeriveError, error_at
from ..._plant.model import T
from . import arithmetic as do
from . import values as read
from .arithmetic import Value
from .cursor import END
from .parser import Parser
from .scope import Scope
from .tokens import Token

_DOTTED = re.compile(r"(.+)_(d?)dot")  # The lexer spells \dot{x} and \ddot{x} this way.
# Without this, dx/dt, \frac{dx}{dt}, y^{(3)} and xdot would pass as quotients, powers or names.
_OTHER_DERIVATIVE = re.compile(
    r"\bd\w*\)?\s*/\s*dt\b|\}\s*\{\s*(d|\\mathrm\{d\})\s*t\b|\^\{\s*\([0-9]+\)\s*\}"
    r"|(?<![\\_])\b(?!d?dot)[A-Za-z0-9]+dot\b"
)
_MARKS = str.maketrans({"\u0307": "'", "\u0308": "''", "″": "''", "‴": "'''"})


def derivative(name: str, order: int) -> sp.Symbol:
    return sp.Symbol(name + "'" * order)


def _by_line(text: str) -> list[str]:
    """If every line has an equals sign, each is read alone. It keeps its number for messages."""
    lines = {i: x for i, x in enumerate(text.split("\n")) if re.match(r"\s*[^\s#%]", x)}
    if len(lines) < 2 or not all(re.match("[^#%]*=", x) for x in lines.values()):
        return [text]
    return ["\n" * i + line for i, line in lines.items()]


class Equations:
    """This collects the residuals of equations, and the functions of time in them."""

    def __init__(self) -> None:
        self.residuals: list[sp.Expr] = []  # A residual is the left side less the right.
        # Each name maps to its highest derivative. Names are in the order of their first
        # derivatives.
        self.orders: dict[str, int] = {}
        self.timed: set[str] = set()  # These names are written with (t).

    def note(self, name: str, order: int) -> sp.Symbol:
        if order:
            self.orders[name] = max(order, self.orders.get(name, 0))
        return derivative(name, order)

    def read(self, label: str, given: Any) -> None:
        if isinstance(given, str):
            text = unicodedata.normalize("NFD", given).translate(_MARKS)
            if found := _OTHER_DERIVATIVE.search(text):
                message = "write a derivative as x', x'' or \\dot{x}"
                raise error_at(label, text, found.start(), message)
            for part in _by_line(text):
                self.residuals += _EquationParser(label, part, self).equations()
        elif isinstance(given, list | tuple | sp.MatrixBase):
            for item in given:
                self.read(label, item)
        elif isinstance(given, sp.Eq) and given.lhs.is_Matrix:
            self.read(label, sp.Matrix(given.lhs) - sp.Matrix(given.rhs))
        elif isinstance(given, sp.Eq | sp.Expr):
            sides = given.args if isinstance(given, sp.Eq) else (given, sp.S.Zero)
            left, right = (self._from_sympy(label, side.doit()) for side in sides)
            self.residuals.append(left - right)
        else:
            raise DeriveError(f"{label}: expected text or SymPy's Eq, not {repr(given)[:40]}")

    def _from_sympy(self, label: str, x: sp.Expr) -> sp.Expr:
        scope = Scope()
        placeholders: dict[sp.Expr, sp.Symbol] = {}
        for node in sorted(x.atoms(sp.Derivative, AppliedUndef), key=sp.default_sort_key):
            function = node.expr if isinstance(node, sp.Derivative) else node
            if not isinstance(function, AppliedUndef) or list(map(str, function.args)) != [T.name]:
                raise DeriveError(f"{label}: {function} is not a function of t alone")
            name = read.name_of(label, function.name)
            self.timed.add(name)
            placeholders[node] = sp.Symbol(f"function_of_time{len(placeholders)}")
            order = 0 if node is function else int(node.derivative_count)
            scope.values[placeholders[node].name] = self.note(name, order)
        return read.scalar(label, x.xreplace(placeholders), scope)


class _EquationParser(Parser):
    def __init__(self, label: str, text: str, found: Equations) -> None:
        super().__init__(label, text, Scope())
        self.found = found

    def equations(self) -> list[sp.Expr]:
        """Read one or more equations, with semicolons or commas between them."""
        residuals: list[sp.Expr] = []
        while not residuals or (self.take(";", ",") and self.peek().kind != END):
            left = self.run(self.peek(), do.scalar, self.sum())
            self.expect("=")
            self.take("=")
            residuals.append(left - self.run(self.peek(), do.scalar, self.sum()))
        self.expect(END)
        return residuals

    def _name(self, token: Token, callable_: bool) -> Value:
        name = token.text
        order = 0
        if dotted := _DOTTED.fullmatch(name):
            name = dotted[1]
            order = 1 + len(dotted[2])
        while self.peek().text == "'":
            self.next()
            order += 1
        is_timed = callable_ and [self.peek(i).text for i in range(3)] == ["(", "t", ")"]
        is_at_a_number = self.peek(1).kind == "number" and self.peek(2).kind == ")"
        is_called = callable_ and self.peek().kind == "(" and not self.peek().spaced
        if is_called and not is_timed and (is_at_a_number or self.peek(1).text == "t"):
            message = "values at other times, such as delays, are not read; for a product, write *"
            raise self.fail(token, message)
        if not (order or is_timed):
            return super()._name(token, callable_)
        if self.run(token, self.scope.lookup, name, False) != sp.Symbol(name) or name in (
            "t",
            "tf",
        ):
            raise self.fail(token, f"{name} cannot be a function of time; use another name")
        if is_timed:
            self.found.timed.add(name)
            for _ in "(t)":
                self.next()
        return self.found.note(name, order)
