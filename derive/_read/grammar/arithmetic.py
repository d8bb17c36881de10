"""Exact arithmetic on what was read, with a refusal wherever SymPy would run away or go silent."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from ..._base.errors import DeriveError, LimitError
from ..._base.limits import MAX_DIGITS, MAX_EXPONENT, SIZES
from ..._plant.balls import FUNCTIONS as EVALUATED
from ..._plant.balls import value

Value = Any  # A value is a SymPy expression or an ImmutableMatrix.

FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {name: getattr(sp, name) for name in EVALUATED}
FUNCTIONS |= {"arc" + name[1:]: f for name, f in FUNCTIONS.items() if name.startswith("a")}
FUNCTIONS |= {"ln": sp.log, "sqrt": sp.sqrt, "abs": sp.Abs, "Abs": sp.Abs, "atan2": sp.atan2}
FUNCTIONS |= {"artanh": sp.atanh, "arsinh": sp.asinh, "arcosh": sp.acosh}
FUNCTIONS |= {"sech": lambda x: 1 / sp.cosh(x), "csch": lambda x: 1 / sp.sinh(x)}
MAX_ARGUMENT = 10**9
MAX_ROOT_DIGITS = 300  # This limits a number that is raised to a power other than an integer.


def is_matrix(x: Value) -> bool:
    return isinstance(x, sp.MatrixBase)


def scalar(x: Value) -> sp.Expr:
    if is_matrix(x) and x.shape != (1, 1):
        raise DeriveError(f"one value is needed here, not a {x.rows}x{x.cols} matrix")
    return x[0] if is_matrix(x) else x


def unboxed(x: Value) -> Value:
    return x[0] if is_matrix(x) and x.shape == (1, 1) else x


def _too_long() -> LimitError:
    return LimitError(f"a number is too large: the limit is {MAX_DIGITS} digits")


def number(text: str) -> sp.Rational:
    """Return the exact value of a decimal."""
    digits, _, exponent = text.lower().partition("e")
    if len(exponent) > 6 or len(digits) + abs(int(exponent or 0)) > MAX_DIGITS:
        raise _too_long()
    if not Decimal(text).is_finite():
        raise DeriveError(f"{text} is not a finite number")
    return sp.Rational(*Decimal(text).as_integer_ratio())


def _digits(x: sp.Expr) -> float:
    return max((math.log10(max(abs(r.p), r.q)) for r in x.atoms(sp.Rational)), default=0)


def _checked(x: Value) -> Value:
    for entry in x if is_matrix(x) else [x]:
        if (
            entry in (sp.nan, sp.zoo)
            or (entry.is_Mul and sp.zoo in entry.args)
            or entry.is_infinite
        ):
            raise DeriveError("this is undefined: it divides by zero or is infinite")
        factors = sp.Mul.make_args(entry)
        if factors[0].is_Rational and _digits(factors[0]) > MAX_DIGITS:
            raise _too_long()
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Rational and abs(factor.exp) > MAX_EXPONENT:
                raise LimitError(f"an exponent is too large: the limit is {MAX_EXPONENT}")
    return x


def add(*terms: Value) -> Value:
    terms = tuple(map(unboxed, terms))
    shapes = list(dict.fromkeys(x.shape if is_matrix(x) else (1, 1) for x in terms))
    if len(shapes) > 1:
        raise DeriveError("cannot add a {}x{} and a {}x{} value".format(*shapes[0], *shapes[1]))
    return _checked(sum(terms[1:], terms[0]) if is_matrix(terms[0]) else sp.Add(*terms))


def multiply(a: Value, b: Value) -> Value:
    a = unboxed(a)
    b = unboxed(b)
    if is_matrix(a) and is_matrix(b) and a.cols != b.rows:
        raise DeriveError("cannot multiply a {}x{} by a {}x{} matrix".format(*a.shape, *b.shape))
    return _checked(a * b)


def divide(a: Value, b: Value) -> Value:
    return multiply(a, power(scalar(b), sp.S.NegativeOne))


def power(base: Value, exponent: Value) -> Value:
    base = unboxed(base)
    exponent = scalar(exponent)
    if is_matrix(base):
        if not (base.is_square and base.rows <= 4 and exponent in (-1, 1, 2, 3)):
            raise DeriveError("only a square matrix of up to 4 rows has powers here: -1, 2 and 3")
        if exponent == -1:
            return divide(base.adjugate(), base.det(method="laplace"))
        return base**exponent
    if base == sp.E:
        return apply(sp.exp, exponent)
    constant = exponent.as_coeff_Add()[0] if exponent.free_symbols else exponent
    size = float(abs(value(constant)).mid())
    if not size <= MAX_EXPONENT:
        raise LimitError(f"an exponent is too large: the limit is {MAX_EXPONENT}")
    if _digits(base) * size > MAX_DIGITS:
        raise _too_long()
    if not exponent.is_Integer and base.is_number and _digits(base) > MAX_ROOT_DIGITS:
        raise LimitError(
            f"a number under a root is too large: the limit is {MAX_ROOT_DIGITS} digits"
        )
    if exponent.is_Rational and exponent.q > MAX_EXPONENT and base.is_number and base != 0:
        return apply(sp.exp, exponent * apply(sp.log, base))
    return _checked(base**exponent)


def apply(function: Callable[..., sp.Expr], *arguments: Value) -> sp.Expr:
    if len(arguments) != (2 if function is sp.atan2 else 1):
        raise DeriveError("wrong number of arguments")
    x = scalar(arguments[0])
    if function is sp.sqrt:
        return power(x, sp.S.Half)
    if function not in (sp.log, sp.Abs) and x.is_number and not abs(value(x)) < MAX_ARGUMENT:
        raise LimitError(f"a function's argument is too large: the limit is {MAX_ARGUMENT:.0e}")
    if function is sp.exp:  # SymPy turns exp(k log(b)) into b**k.
        for term in sp.Add.make_args(x):
            if term.has(sp.log) and abs(term.as_coeff_Mul()[0]) * (1 + _digits(term)) > MAX_DIGITS:
                raise _too_long()
    if function is sp.Abs and not x.is_number:  # SymPy would split it into re and im.
        return sp.Abs(x, evaluate=False)
    return _checked(function(x, *map(scalar, arguments[1:])))


def _size(x: Value) -> int:
    limit = SIZES.get().rows
    if not (scalar(x).is_Integer and 0 < x <= limit):
        raise DeriveError(f"a size must be a whole number from 1 to the limit of {limit}")
    return int(x)


def _offset(k: Value) -> int:
    if is_matrix(k) or not k.is_Integer:
        raise DeriveError("the number of a diagonal must be a whole number")
    return int(k)


def off_diagonal(v: Value, k: Value) -> Value:
    """Return diag(v, k), which has v on the k-th diagonal above the main one."""
    if is_matrix(v) and min(v.shape) > 1:
        raise DeriveError("diag takes a list of entries")
    entries = list(v) if is_matrix(v) else [v]
    offset = _offset(k)
    size = _size(sp.Integer(len(entries) + abs(offset)))
    return sp.ImmutableMatrix(size, size, lambda i, j: entries[min(i, j)] if j - i == offset else 0)


def shifted_eye(k: Value, *sizes: Value) -> Value:
    """Return NumPy's eye, with ones on the k-th diagonal."""
    offset = _offset(k)
    shape = special_matrix("zeros", *sizes).shape
    return sp.ImmutableMatrix(*shape, lambda i, j: int(j - i == offset))


def special_matrix(name: str, *arguments: Value) -> Value:
    """Evaluate MATLAB's eye, zeros, ones or diag."""
    first = arguments[0]
    if name == "diag":
        if len(arguments) == 2 and is_matrix(first):
            return off_diagonal(*arguments)
        if any(map(is_matrix, arguments)) and (arguments[1:] or min(first.shape) > 1):
            raise DeriveError("diag takes a list of entries")
        return sp.ImmutableMatrix(sp.diag(*(first if is_matrix(first) else arguments)))
    if len(arguments) > 2:
        raise DeriveError("wrong number of arguments")
    return sp.ImmutableMatrix(getattr(sp, name)(_size(first), _size(arguments[-1])))


def substitute(x: Value, values: Mapping[Any, sp.Expr]) -> Value:
    """Replace the keys of `values` in x, with the same refusals as when x was read."""
    if is_matrix(x):
        return x.applyfunc(lambda entry: substitute(entry, values))
    if x in values or not x.args:
        return values.get(x, x)
    arguments = [substitute(argument, values) for argument in x.args]
    if all(new is old for new, old in zip(arguments, x.args, strict=True)):
        return x
    if x.is_Pow:
        return power(*arguments)
    if type(x).__name__ in FUNCTIONS:
        return apply(x.func, *arguments)
    rebuilt = x.func(*arguments)
    return _checked(rebuilt) if x.is_Add or x.is_Mul else rebuilt


def resolved(values: Mapping[sp.Symbol, sp.Expr], what: str) -> dict[sp.Symbol, sp.Expr]:
    """Substitute values into each other, until none holds another's name."""
    uses = {symbol: x.free_symbols & values.keys() for symbol, x in values.items()}
    found: dict[sp.Symbol, sp.Expr] = {}
    try:
        for symbol in TopologicalSorter(uses).static_order():
            found[symbol] = substitute(values[symbol], found)
    except CycleError as error:
        circle = ", ".join(map(str, error.args[1][1:]))
        raise DeriveError(f"the {what} of {circle} refer to each other in a circle") from None
    return {symbol: found[symbol] for symbol in values}


def ragged_row_message(number: int, length: int, first: int) -> str:
    return (
        f"row {number} has {length} {'entry' if length == 1 else 'entries'} but row 1 has {first}"
    )


def row(cells: list[Value], blocks: bool) -> sp.Matrix:
    """Join cells side by side. Unless they are known to be `blocks`, lists in a list are rows."""
    if not any(map(is_matrix, cells)):
        return sp.Matrix([cells])
    parts = [sp.Matrix(cell) if is_matrix(cell) else sp.Matrix([cell]) for cell in cells]
    if not blocks and all(is_matrix(cell) and cell.rows == 1 for cell in cells):
        for number, part in enumerate(parts, 1):
            if part.cols != parts[0].cols:
                raise DeriveError(ragged_row_message(number, part.cols, parts[0].cols))
        return sp.Matrix.vstack(*parts)
    if any(x.rows != parts[0].rows or (not blocks and x.rows == 1 < x.cols) for x in parts):
        raise DeriveError("the parts of this row do not fit together")
    return sp.Matrix.hstack(*parts)


def integral(body: Value, variable: sp.Symbol, lower: Value, upper: Value) -> Value:
    limits = (variable, scalar(lower), scalar(upper))
    if is_matrix(body):
        return body.applyfunc(lambda x: sp.Integral(x, limits) if x != 0 else x)
    return sp.Integral(body, limits)
