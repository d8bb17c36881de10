"""Arithmetic as array languages do it, and the functions of their libraries."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from ..._base.errors import DeriveError, LimitError
from ..._base.limits import MAX_EXPONENT, SIZES
from . import arithmetic as do
from .arithmetic import Value, is_matrix


class Array1D(sp.ImmutableDenseMatrix):
    """NumPy's array with one axis. It is stored as a row, but transposing leaves it as it is."""


class Selection(NamedTuple):
    """Some rows and columns of a matrix, counted from zero."""

    rows: list[int]
    columns: list[int]
    flat: bool = False  # This is set if NumPy would give these entries one axis.


def plain(x: Value) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(x.tolist() if is_matrix(x) else [[x]])


def require_size(rows: int, columns: int) -> None:
    limit = SIZES.get().rows
    if max(rows, columns) > limit:
        raise LimitError(f"a {rows}x{columns} matrix is past the limit of {limit} rows and columns")


def entrywise(operation: Callable[..., Value], *operands: Value) -> Value:
    """Apply an operation to each entry, repeating any operand that has one row or one column."""
    matrices = [x for x in operands if is_matrix(x)]
    if not matrices:
        return operation(*operands)
    rows = max(x.rows for x in matrices)
    columns = max(x.cols for x in matrices)
    flat = [isinstance(x, Array1D) for x in matrices]
    fitting = all(x.rows in (1, rows) and x.cols in (1, columns) for x in matrices)
    if not fitting or (any(flat) and any(x.cols == 1 < x.rows for x in matrices)):
        shapes = " and ".join(f"{x.rows}x{x.cols}" for x in matrices)
        raise DeriveError(f"cannot combine {shapes} matrices entry by entry")

    def entry(i: int, j: int) -> Value:
        return operation(*(x[i % x.rows, j % x.cols] if is_matrix(x) else x for x in operands))

    entries = [[entry(i, j) for j in range(columns)] for i in range(rows)]
    return Array1D(entries) if all(flat) else sp.ImmutableMatrix(entries)


def transpose(x: Value) -> Value:
    return x.T if is_matrix(x) and not isinstance(x, Array1D) else x


def matmul(a: Value, b: Value) -> Value:
    """Multiply matrices. A 1-D array is a row on the left and a column on the right."""
    product = do.multiply(plain(a), plain(b).T if isinstance(b, Array1D) else plain(b))
    if is_matrix(product) and (isinstance(a, Array1D) or isinstance(b, Array1D)):
        return do.unboxed(Array1D([list(product)]))
    return product


def selected(M: sp.Matrix, selection: Selection) -> Value:
    if max(selection.rows) >= M.rows or max(selection.columns) >= M.cols:
        raise DeriveError(f"this index is outside the {M.rows}x{M.cols} matrix")
    part = plain(M).extract(selection.rows, selection.columns)
    return do.unboxed(Array1D([list(part)]) if selection.flat else part)


def with_entries(M: sp.Matrix, selection: Selection, x: Value, grows: bool) -> Value:
    """Return M with x in the selected places. MATLAB's matrices grow to hold them."""
    rows = max(M.rows, max(selection.rows) + 1)
    columns = max(M.cols, max(selection.columns) + 1)
    if (rows, columns) != M.shape and not grows:
        raise DeriveError(f"this index is outside the {M.rows}x{M.cols} matrix")
    require_size(rows, columns)
    shape = len(selection.rows), len(selection.columns)
    part = plain(x)
    if 1 in shape and part.shape == shape[::-1]:
        part = part.T
    if part.shape not in (shape, (1, 1)):
        raise DeriveError("cannot put a {}x{} value into {}x{} entries".format(*part.shape, *shape))
    result = sp.zeros(rows, columns)
    result[: M.rows, : M.cols] = plain(M)
    for i, row in enumerate(selection.rows):
        for j, column in enumerate(selection.columns):
            result[row, column] = part[i % part.rows, j % part.cols]
    return Array1D(result.tolist()) if isinstance(M, Array1D) else plain(result)


def comma_initialized(rows: int, columns: int, items: list[Value]) -> Value:
    """Evaluate Eigen's M << a, b, c, d, whose items may be blocks."""
    bands: list[sp.Matrix] = []
    for item in map(plain, items):
        if not bands or bands[-1].cols >= columns:
            bands.append(item)
        elif item.rows == bands[-1].rows:
            bands[-1] = bands[-1].row_join(item)
        else:
            raise DeriveError("the blocks in a row do not fit together")
    if any(band.cols != columns for band in bands) or sum(x.rows for x in bands) != rows:
        raise DeriveError(f"these {len(items)} values do not fill a {rows}x{columns} matrix")
    return plain(sp.Matrix.vstack(*bands))


def solve(a: Value, b: Value) -> Value:
    """Return the x for which a x = b."""
    if (
        not is_matrix(a)
        or not a.is_square
        or a.rows != (len(b) if isinstance(b, Array1D) else plain(b).rows)
    ):
        raise DeriveError("solve and \\ need a square matrix, and a right side with as many rows")
    return matmul(do.power(plain(a), sp.S.NegativeOne), b)


def _factorial(x: Value) -> Value:
    if not (x.is_Integer and 0 <= x <= MAX_EXPONENT):
        raise DeriveError(f"factorial takes a whole number from 0 to the limit of {MAX_EXPONENT}")
    return sp.factorial(x)


def _kron(a: Value, b: Value) -> Value:
    a = plain(a)
    b = plain(b)
    require_size(a.rows * b.rows, a.cols * b.cols)
    return plain(sp.Matrix(sp.kronecker_product(a, b)))


def _outer(a: Value, b: Value) -> Value:
    a = plain(a)
    b = plain(b)
    require_size(len(a), len(b))
    return a.reshape(len(a), 1) * b.reshape(1, len(b))


def block_diagonal(*blocks: Value) -> Value:
    parts = [plain(x) for x in blocks]
    require_size(sum(x.rows for x in parts), sum(x.cols for x in parts))
    return plain(sp.diag(*parts))


class Function(NamedTuple):
    arguments: int
    apply: Callable[..., Value]


def _on_entries(arguments: int, operation: Callable[..., Value]) -> Function:
    return Function(arguments, lambda *values: entrywise(operation, *values))


# Each of these does the same in every library that has it.
LIBRARY = {
    "pow": _on_entries(2, do.power),
    "square": _on_entries(1, lambda x: do.power(x, sp.Integer(2))),
    "expm1": _on_entries(1, lambda x: do.apply(sp.exp, x) - 1),
    "log1p": _on_entries(1, lambda x: do.apply(sp.log, x + 1)),
    "fabs": _on_entries(1, lambda x: do.apply(sp.Abs, x)),
    "factorial": _on_entries(1, _factorial),
    "multiply": _on_entries(2, do.multiply),
    "Rational": _on_entries(2, do.divide),
    "inv": Function(1, lambda x: do.power(x, sp.S.NegativeOne)),
    "matrix_power": Function(2, do.power),
    "transpose": Function(1, transpose),
    "matmul": Function(2, matmul),
    "solve": Function(2, solve),
    "kron": Function(2, _kron),
    "outer": Function(2, _outer),
}
_SYNONYMS = {"power": "pow", "powf": "pow", "inverse": "inv", "mpower": "matrix_power"}
_SYNONYMS |= {"cwiseProduct": "multiply", "multiply_elementwise": "multiply", "mm": "matmul"}
LIBRARY |= {name: LIBRARY[meaning] for name, meaning in _SYNONYMS.items()}
