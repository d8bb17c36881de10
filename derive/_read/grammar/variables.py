"""The functions of time in equations, and equations that are given in SymPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ..._base.errors import DeriveError, LimitError
from ..._base.limits import SIZES
from ..._plant.model import T
from . import values as read
from .arithmetic import FUNCTIONS
from .scope import Scope

_IN_ABSOLUTE_VALUES = (sp.Max, sp.Min)
DT = sp.Symbol("dt")


class Equation(NamedTuple):
    left: sp.Expr
    right: sp.Expr
    # This is set for dx = a*dt + s*dW, in which dx has been read as x'.
    is_in_differentials: bool = False


def derivative(name: str, order: int) -> sp.Symbol:
    return sp.Symbol(name + "'" * order)


def require_count(count: int, kind: str) -> None:
    """Count before any algebra, which could take until the timeout."""
    sizes = SIZES.get()
    if count > sizes.rows:
        raise LimitError(f"there are more {kind} than the limit of {sizes.rows}; {sizes.advice}")


class Variables:
    def __init__(self) -> None:
        # Each name maps to its highest derivative, in the order of their first derivatives.
        self.orders: dict[str, int] = {}
        self.timed: set[str] = set()  # These names are written with (t).
        self.written: dict[str, set[str]] = {}  # Each name maps to its mentions in the text.

    def note(self, name: str, order: int) -> sp.Symbol:
        if order > self.orders.get(name, 0):
            self.orders[name] = order
            require_count(sum(self.orders.values()), "states")
        return derivative(name, order)


def from_sympy(label: str, equation: sp.Basic, variables: Variables) -> Equation:
    """An expression stands for an equation whose right side is 0."""
    sides = equation.args if isinstance(equation, sp.Eq) else (equation, sp.S.Zero)
    left, right = (_side(label, side, variables) for side in sides)
    return Equation(left, right)


def require_distinct(equations: Sequence[sp.Basic]) -> None:
    whole = sp.Tuple(*equations)
    read.require_distinct(whole.free_symbols | {f.func for f in whole.atoms(AppliedUndef)})


def _side(label: str, x: sp.Expr, variables: Variables) -> sp.Expr:
    for node in sp.preorder_traversal(x):
        _require_known(label, node)
    # Corners are found in absolute values, so Max, Min and sign are written with those.
    x = x.doit().replace(sp.sign, lambda y: y / sp.Abs(y, evaluate=False))
    x = x.replace(lambda y: isinstance(y, _IN_ABSOLUTE_VALUES), _in_absolute_values)
    scope = Scope()
    placeholders: dict[sp.Expr, sp.Symbol] = {}
    for node in sorted(x.atoms(sp.Derivative, AppliedUndef), key=sp.default_sort_key):
        function = node.expr if isinstance(node, sp.Derivative) else node
        if not isinstance(function, AppliedUndef):
            raise DeriveError(f"{label}: work out {node} first")
        name = read.name_of(label, function.name)
        variables.timed.add(name)
        placeholders[node] = sp.Symbol(f"function_of_time{len(placeholders)}")
        order = 0 if node is function else int(node.derivative_count)
        scope.values[placeholders[node].name] = variables.note(name, order)
    return read.scalar(label, x.xreplace(placeholders), scope)


def _in_absolute_values(x: sp.Expr) -> sp.Expr:
    sign = 1 if isinstance(x, sp.Max) else -1
    extreme, *others = x.args
    for other in others:
        extreme = (extreme + other + sign * sp.Abs(extreme - other, evaluate=False)) / 2
    return extreme


def _require_known(label: str, x: sp.Basic) -> None:
    if isinstance(x, AppliedUndef):
        if list(map(str, x.args)) != [T.name]:
            raise DeriveError(f"{label}: {x} is not a function of t alone")
    elif isinstance(x, sp.Derivative):
        if any(str(by) != T.name or not count.is_Integer for by, count in x.variable_count):
            raise DeriveError(f"{label}: {x} is not a derivative by t of a whole order")
        require_count(x.derivative_count, "states")
        if not x.has(AppliedUndef):
            raise DeriveError(f"{label}: in {x}, make the state a Function of t")
    elif not (
        isinstance(x, (sp.Symbol, sp.Add, sp.Mul, sp.Pow, sp.Tuple, sp.sign, *_IN_ABSOLUTE_VALUES))
        or (x.is_Atom and x.is_number)
        or type(x).__name__ in FUNCTIONS
    ):
        raise DeriveError(f"{label}: {type(x).__name__} is not a function that derive knows")
