"""What signs, indices and the functions of libraries do to values, in each algebra."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import sympy as sp

from ..._base.errors import DeriveError
from . import arithmetic as do
from . import arrays
from .arithmetic import Value, is_matrix
from .arrays import LIBRARY, Array1D, Selection, entrywise, plain
from .language import Algebra, Syntax
from .scope import Scope

Subscript = list[Value | None]  # This is one index, or the two ends of a range.

# These calls change a value's type, and not the value.
CONVERSIONS = {"double", "float", "float32", "sym", "S", "tensor", "constant", "simplify"}
_EXPONENTIALS = {"expm", "matrix_exp"}
_MATRIX_CLASSES = {"matrix", "mat", "asmatrix"}
_CONSTANTS = {"eye", "identity", "zeros", "ones"}
CALLS = {*LIBRARY, *_EXPONENTIALS, *_MATRIX_CLASSES, *_CONSTANTS}
CALLS |= {"dot", "diag", "blkdiag", "block_diag"}
_IDENTITY_METHODS = {"copy", "clone", "eval", "finished", "simplify", "expand", "double", "float"}


class Operations(NamedTuple):
    """The operations of one text. Its front end adds the position to their errors."""

    scope: Scope
    syntax: Syntax
    algebra: Algebra

    def add(self, *terms: Value) -> Value:
        if self.algebra in (Algebra.ARRAYS, Algebra.MATLAB):
            return entrywise(do.add, *terms)
        return do.add(*terms)

    def combine(self, operation: Callable[..., Value], a: Value, b: Value) -> Value:
        """Multiply, divide or raise to a power."""
        a = do.unboxed(a)
        b = do.unboxed(b)
        if self.algebra is Algebra.ARRAYS:
            return entrywise(operation, a, b)
        both = is_matrix(a) and (is_matrix(b) or operation is do.power)
        if self.algebra is Algebra.UNCLEAR and both:
            raise DeriveError(
                "ambiguous: entry by entry, or as matrices? The language is unclear; write @ for "
                "the matrix product, or .* for the entrywise one"
            )
        return operation(a, b)

    def apply(self, function: Callable[..., sp.Expr], *arguments: Value) -> Value:
        """Apply an elementary function."""
        if not arguments or not is_matrix(do.unboxed(arguments[0])):
            return do.apply(function, *arguments)
        if self.algebra in (Algebra.ARRAYS, Algebra.MATLAB):
            if function is sp.exp:
                self.scope.note("exp acts on each entry; the matrix exponential is expm.")
            return entrywise(partial(do.apply, function), *arguments)
        if function is sp.exp:
            raise DeriveError("ambiguous: exp of each entry, or the matrix exponential? Write expm")
        return do.apply(function, *arguments)

    def transition(self, time: Value) -> Value:
        """Return the system's own Phi(s), as in the integral that defines the Gramian."""
        return self.scope.exponential(self.scope.dynamics * do.scalar(time))

    def method(self, name: str, value: Value, *arguments: Value) -> Value:
        if name in _IDENTITY_METHODS and not arguments:
            return value
        if name == "exp" and not arguments and self.algebra is Algebra.MATRICES:
            return self.scope.exponential(value)
        if name in do.FUNCTIONS and self.algebra is Algebra.ARRAYS:
            return self.apply(do.FUNCTIONS[name], value, *arguments)
        if name == "pow" and self.algebra is not Algebra.ARRAYS:
            name = "matrix_power"
        if name == "multiply":  # SymPy's method is the matrix product, unlike NumPy's function.
            name = "matmul"
        return self._library(name, [value, *arguments])

    def _library(self, name: str, arguments: list[Value]) -> Value:
        if name == "dot" and self.syntax not in (Syntax.MATLAB, Syntax.CPP):
            name = "matmul"
        if name not in LIBRARY:
            raise DeriveError(f"{name} is not a known function")
        if len(arguments) != LIBRARY[name].arguments:
            raise DeriveError(f"wrong number of arguments for {name}")
        return LIBRARY[name].apply(*arguments)

    def call(self, name: str, arguments: list[Value], is_numpy: bool, k: Value = None) -> Value:
        """Call one of CALLS. `k` is the number of a diagonal, if a keyword gives it."""
        if name in LIBRARY or name == "dot":
            return self._library(name, arguments)
        if not arguments or (arguments[1:] and name in _EXPONENTIALS | _MATRIX_CLASSES):
            raise DeriveError(f"wrong number of arguments for {name}")
        if name in _EXPONENTIALS:
            return self.scope.exponential(arguments[0])
        if name in _MATRIX_CLASSES:
            return plain(arguments[0])
        if name in _CONSTANTS:
            if name == "eye" and k is None and len(arguments) == 3 and is_numpy:
                *arguments, k = arguments
            return self._constant("eye" if name == "identity" else name, arguments, k)
        if name == "diag":
            return self._diagonal(arguments, is_numpy, k)
        return arrays.block_diagonal(*arguments)

    def _constant(self, name: str, arguments: list[Value], k: Value) -> Value:
        sizes = [x for argument in arguments for x in plain(argument)]
        if k is not None:
            return do.shifted_eye(k, *sizes)
        if name != "eye" and len(sizes) == 1 and self.algebra is Algebra.ARRAYS:
            return Array1D(do.special_matrix(name, sp.S.One, *sizes).tolist())
        return do.special_matrix(name, *sizes)

    def _diagonal(self, arguments: list[Value], is_numpy: bool, k: Value) -> Value:
        """In MATLAB and NumPy a second argument picks the diagonal. Elsewhere it is an entry."""
        first, *rest = arguments if k is None else [*arguments, k]
        is_flat = isinstance(first, Array1D) if self.algebra is Algebra.ARRAYS else is_matrix(first)
        if is_numpy and not is_flat:
            raise DeriveError("NumPy's diag is read only for a flat list of entries")
        if is_numpy or k is not None or self.syntax is Syntax.MATLAB:
            if rest[1:]:
                raise DeriveError("diag takes a list of entries and the number of a diagonal")
            return do.off_diagonal(first, rest[0] if rest else sp.S.Zero)
        if self.syntax is Syntax.PYTHON:
            if rest and any(map(is_matrix, arguments)):
                raise DeriveError("diag takes entries here; for blocks, write block_diag")
        elif len(rest) == 1 and not is_matrix(first) and isinstance(rest[0], sp.Integer):
            raise DeriveError(
                "ambiguous: two entries, or MATLAB's offset? Write diag([a, b]) or diag([v], k)"
            )
        return do.special_matrix("diag", *arguments)

    def selection(self, M: sp.Matrix, given: list[Subscript], bracket: str) -> Selection:
        """Return what is selected by [i, j] from 0, or by (i, j), which only C++ counts from 0."""
        first = 0 if bracket == "[" or self.syntax is Syntax.CPP else 1
        flat = isinstance(M, Array1D) or any(len(x) == 1 for x in given)
        subscripts = list(given)
        is_vector = isinstance(M, Array1D) or M.cols == 1 or (bracket == "(" and M.rows == 1)
        if len(given) == 1 and is_vector:
            subscripts.insert(int(M.cols == 1 < M.rows), [sp.Integer(first)])
        elif len(given) == 1 and bracket == "[" and self.algebra is not Algebra.MATRICES:
            subscripts.append([None, None])
        if len(subscripts) != 2:
            raise DeriveError("write two indices, for the row and the column")
        rows, columns = map(partial(_indices, first), subscripts, M.shape)
        return Selection(rows, columns, flat and self.algebra is Algebra.ARRAYS)


def _indices(first: int, bounds: Subscript, size: int) -> list[int]:
    """Return what an index or a range selects. MATLAB counts from 1, and includes a range's end."""
    if not all(x is None or (not is_matrix(x) and x.is_Integer) for x in bounds):
        raise DeriveError("an index must be a whole number")
    numbers = [None if x is None else int(x) for x in bounds]
    arrays.require_size(1, max(abs(x or 0) for x in numbers))
    if first == 0:
        numbers = [x + size if x is not None and x < 0 else x for x in numbers]
    start = 0 if numbers[0] is None else numbers[0] - first
    stop = start + 1 if len(numbers) == 1 else size if numbers[1] is None else numbers[1]
    if not 0 <= start < stop:
        raise DeriveError(f"this selects no entry; indices start at {first} here")
    return list(range(start, stop))
