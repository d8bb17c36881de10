"""float64 arithmetic that carries a running bound on its rounding error."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.runtime import EPSILON
from .facts import VARIABLE_DIVISORS

Number = Any  # a float or an array of them, with or without a bound; or an exact fraction
Matrix = Any  # rows of numbers, or a stack of matrices with a bound
UNDERFLOW = 1e-290  # the least size of a product, which covers what it may lose to underflow
ZERO_SIZE = 1e-280  # the most that a product with an exact zero has
SMALL_PRODUCT = 256  # entries of a stack below which matmul is quicker than einsum


class Bounded:
    """A value whose error is, to first order, at most about EPSILON * size.

    The size of a sum is the sum of the sizes of its terms, so it shows any cancellation.
    """

    __slots__ = ("size", "value")
    __array_ufunc__ = None  # NumPy's operators then leave the work to ours.

    def __init__(self, value: Any, size: Any) -> None:
        self.value = value
        self.size = size

    def __neg__(self) -> Bounded:
        return Bounded(-self.value, self.size)

    def __abs__(self) -> Bounded:
        return Bounded(abs(self.value), self.size)

    def __add__(self, other: Number) -> Bounded:
        other = bounded(other)
        return Bounded(self.value + other.value, self.size + other.size)

    def __sub__(self, other: Number) -> Bounded:
        other = bounded(other)
        return Bounded(self.value - other.value, self.size + other.size)

    def __rsub__(self, other: Number) -> Bounded:
        return bounded(other) - self

    def __mul__(self, other: Number) -> Bounded:
        if type(other) is not Bounded:
            factor = rounded(other)
            return Bounded(self.value * factor, self.size * abs(factor) + UNDERFLOW)
        largest = abs(self.value) + EPSILON * self.size  # even if the value cancelled to zero
        size = largest * other.size + self.size * abs(other.value) + UNDERFLOW
        return Bounded(self.value * other.value, size)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Number) -> Bounded:
        if not VARIABLE_DIVISORS or type(other) is int:
            divisor = rounded(other)
            return Bounded(self.value / divisor, self.size / abs(divisor) + UNDERFLOW)
        else:
            other = bounded(other)
            try:
                value = self.value / other.value
            except ZeroDivisionError:
                return Bounded(np.nan, np.nan)
            size = (self.size + abs(value) * other.size) / abs(other.value)
            return Bounded(value, size + UNDERFLOW)

    def __rtruediv__(self, other: Number) -> Bounded:
        return bounded(other) / self

    def __pow__(self, k: int) -> Bounded:
        if k == 1:
            return self
        half: Bounded = self ** (k // 2)
        return half * half * self if k % 2 else half * half

    def __matmul__(self, other: Bounded) -> Bounded:
        largest = abs(self.value) + EPSILON * self.size
        size = product(largest, other.size) + product(self.size, abs(other.value))
        return Bounded(product(self.value, other.value), size + UNDERFLOW)

    @property
    def mT(self) -> Bounded:
        return Bounded(self.value.mT, self.size.mT)


def product(left: Any, right: Any) -> Any:
    """left @ right, quick also for a long stack of small matrices as `matrix` lays it out."""
    if left.size < SMALL_PRODUCT or left.ndim == right.ndim == 2:
        return left @ right
    return np.einsum("...ij,...jk->...ik", left, right)


def rounded(x: Number) -> Any:
    """A number as float64; infinite if it is too large."""
    try:
        return x if type(x) is np.ndarray else float(x)
    except OverflowError:
        return np.inf if x > 0 else -np.inf


def bounded(x: Number) -> Bounded:
    """A number with a bound. One that had none is taken to have been rounded once."""
    if isinstance(x, Bounded):
        return x
    x = rounded(x)
    return Bounded(x, abs(x))


def value_of(x: Number) -> Any:
    return x.value if type(x) is Bounded else x


def matrix(rows: Matrix) -> Bounded:
    """Rows of numbers as one matrix, or as a stack if some are arrays over points."""
    if isinstance(rows, Bounded):
        return rows
    entries = [bounded(x) for row in rows for x in row]
    points = next((x.value.shape for x in entries if type(x.value) is np.ndarray), ())
    shape = len(rows), len(rows[0])
    if not points:
        values = np.array([x.value for x in entries])
        return Bounded(values.reshape(shape), np.array([x.size for x in entries]).reshape(shape))
    both = np.zeros((2, len(entries), *points))  # The points lie side by side in memory.
    for i, x in enumerate(entries):
        if type(x.size) is np.ndarray or x.size:
            both[0, i] = x.value
            both[1, i] = x.size
    return Bounded(*both.reshape(2, *shape, *points).transpose(0, 3, 1, 2))


def sparse(rows: int, columns: int, entries: dict[tuple[int, int], Number]) -> Matrix:
    """The matrix with these entries, counted from 1, and zeros elsewhere."""
    return [[entries.get((i + 1, j + 1), 0) for j in range(columns)] for i in range(rows)]


def combine(*terms: tuple[Number, list[list[float]]]) -> Bounded:
    """The sum of functions of time times constant matrices."""
    modes = matrix([[mode for mode, _ in terms]])
    constants = np.array([M for _, M in terms], float)
    value = np.tensordot(modes.value[..., 0, :], constants, 1)
    return Bounded(value, np.tensordot(modes.size[..., 0, :], np.abs(constants), 1) + UNDERFLOW)
