"""Anything that holds a scalar or a matrix (text, lists, NumPy, SymPy) to exact SymPy."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import UndefinedFunction

from ..._base.errors import DeriveError, LimitError
from ..._base.limits import SIZES
from . import arithmetic as do
from . import products
from .arithmetic import Value
from .arrays import LIBRARY
from .cursor import Cursor
from .formula_parser import FormulaParser
from .language import Language
from .names import first_spellings, key
from .parser import Parser
from .pasted import bare_formula, bare_matrix
from .scope import Scope
from .tokens import Lexer

# A short plain decimal, as most cells of a table are, needs no parser.
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,40})?([eE][-+]?[0-9]{1,3})?")
FLOAT_BITS = 53  # A SymPy Float of this precision is read as the float64 that it equals.


def parse(label: str, text: str, scope: Scope, bare_rows: bool = False) -> Value:
    Lexer(label, text, ())  # The lexer refuses a text that is too long.
    text = bare_formula(label, text) if scope.closed else bare_matrix(label, text)
    if not text.strip():
        raise DeriveError(f"{label} is empty")
    if scope.language or scope.closed:
        return (FormulaParser if scope.language else Parser)(label, text, scope).whole(bare_rows)
    parser = Parser(label, text, scope, products.style([Cursor(label, text)]))
    products.require_clear_runs(parser, (), {x.text for x in parser.tokens})
    return parser.whole(bare_rows)


def name_of(label: str, text: str, language: Language | None = None) -> str:
    """Return the name that a text such as \\omega_0 spells."""
    tokens = list(Lexer(label, text.strip(), (), language).tokens())
    if [token.kind for token in tokens[:-1]] != ["name"] or tokens[0].text in ("pi", "\\pi", "\\e"):
        raise DeriveError(f"{label}: {text.strip()!r} cannot be a name")
    return tokens[0].text


def respelt(x: Value, known: Iterable[sp.Symbol]) -> Value:
    """Give the names in x one spelling each, which is that of the `known` ones if they have it."""
    symbols = [*known, *sorted(x.free_symbols, key=str)]
    spellings = first_spellings(symbol.name for symbol in symbols)
    return x.xreplace({sp.Symbol(a): sp.Symbol(b) for a, b in spellings.items() if a != b})


def require_distinct(named: Iterable[sp.Symbol | UndefinedFunction]) -> None:
    """Refuse two symbols or functions that SymPy keeps apart, but that would get one name."""
    first: dict[str, Any] = {}
    for x in sorted(named, key=sp.srepr):
        other = first.setdefault(key(name_of("a symbol", x.name)), x)
        if other != x:
            raise DeriveError(
                f"{sp.srepr(other)} and {sp.srepr(x)} differ in SymPy, but would be read as one "
                "name; use one of them throughout, or rename the other"
            )


def is_function(word: str) -> bool:
    """Tell whether a word such as \\sin or np.exp is a function of ours."""
    name = word.lstrip("\\").rpartition(".")[2]
    return name in do.FUNCTIONS or name in LIBRARY or name in ("expm", "array", "eye", "Matrix")


def _from_sympy(label: str, x: sp.Expr, scope: Scope) -> sp.Expr:
    bound = {v for node in x.atoms(sp.Integral, sp.Lambda) for v in node.variables}
    try:
        require_distinct(x.free_symbols - bound)
        names = {s: name_of("a symbol", s.name, scope.language) for s in x.free_symbols - bound}
        values = {symbol: scope.lookup(name, False) for symbol, name in names.items()}
        for f in x.atoms(sp.Float):
            values[f] = do.number(repr(float(f)) if f._prec == FLOAT_BITS else str(f))
        if x.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
            raise DeriveError(f"{x} is not finite")
        return do.substitute(x, values)
    except DeriveError as error:
        error.args = (f"{label}: {error}",)
        raise


def scalar(label: str, x: Any, scope: Scope | None = None) -> sp.Expr:
    """Read one exact value. A float means its shortest decimal form."""
    scope = scope or Scope()
    if isinstance(x, np.ndarray) and x.size == 1:
        x = x.ravel()[0]
    if isinstance(x, sp.Expr) and not x.is_Matrix:
        return _from_sympy(label, x, scope)
    if isinstance(x, str) and x.strip() in ("n/a", "N/A", "NA", "null", "NULL"):
        raise DeriveError(f"{label}: {x} marks a missing value; if it is a formula, write ({x})")
    if isinstance(x, str) and _DECIMAL.fullmatch(x):
        return do.number(x)
    value = parse(label, x, scope) if isinstance(x, str) else None
    try:
        if value is not None:
            return do.scalar(value)
        if isinstance(x, complex | np.complexfloating) and x.imag == 0:
            x = x.real
        if isinstance(x, numbers.Rational) and not isinstance(x, bool):
            return do.multiply(sp.Rational(int(x.numerator), int(x.denominator)), sp.S.One)
        if isinstance(x, float | np.floating | Decimal):
            return do.number(str(x))
        raise DeriveError(f"expected a real number or a formula, not {repr(x)[:40]}")
    except DeriveError as error:
        error.args = (f"{label}: {error}",)
        raise


def _require_size(label: str, rows: int, columns: int) -> None:
    sizes = SIZES.get()
    if max(rows, columns) > sizes.rows:
        raise LimitError(
            f"{label} is {rows}x{columns}, past the limit of {sizes.rows} states and {sizes.rows} "
            f"inputs; {sizes.advice}"
        )


def matrix(label: str, x: Any, scope: Scope | None = None) -> sp.ImmutableMatrix:
    """Read an exact matrix. A flat list is one row, and a scalar is 1x1."""
    scope = scope or Scope()
    if isinstance(x, str):
        value = parse(label, x, scope, bare_rows=not scope.closed)
        value = value if do.is_matrix(value) else sp.ImmutableMatrix([value])
        _require_size(label, *value.shape)
        return value
    if hasattr(x, "toarray"):  # A sparse matrix has this method.
        _require_size(label, x.shape[0], x.shape[-1])
        x = x.toarray()
    if isinstance(x, sp.MatrixExpr | sp.MatrixBase):
        _require_size(label, *x.shape)
        if any(inverse.rows > 3 for inverse in x.atoms(sp.Inverse)):
            raise LimitError(f"{label}: a symbolic inverse is past the limit of 3 rows")
        x = (x if isinstance(x, sp.MatrixBase) else x.as_explicit()).tolist()
    elif hasattr(x, "__array__") and not isinstance(x, sp.Basic):
        x = np.atleast_1d(np.ma.filled(x, np.nan) if np.ma.is_masked(x) else np.asarray(x))
    lists = (list, tuple, np.ndarray)
    rows = x if isinstance(x, lists) else [x]
    if not any(isinstance(row, lists) for row in rows):
        rows = [rows]
    rows = [row if isinstance(row, lists) else [row] for row in rows]
    if not len(rows[0]):
        raise DeriveError(f"{label} is empty")
    _require_size(label, len(rows), len(rows[0]))
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise DeriveError(f"{label}: {do.ragged_row_message(number, len(row), len(rows[0]))}")
    return sp.ImmutableMatrix(
        [
            [scalar(f"{label}[{i}, {j}]", entry, scope) for j, entry in enumerate(row, 1)]
            for i, row in enumerate(rows, 1)
        ]
    )


def sympy_in(x: Any) -> list[Any]:
    """Return the SymPy objects that a caller put into x."""
    if isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.ndim and x.dtype == object):
        return [y for item in (x.flat if isinstance(x, np.ndarray) else x) for y in sympy_in(item)]
    return [x] if isinstance(x, sp.Basic | sp.MatrixBase) else []


def symbols_in(x: Any) -> set[sp.Symbol]:
    return {symbol for item in sympy_in(x) for symbol in item.free_symbols}
