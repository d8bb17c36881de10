"""Matrices in float64, each with a bound on its rounding errors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from runtime._standalone.checks import EPSILON, Array

from .facts import HAS_DRIFT

Number = Any  # a float or an array of them, or an exact fraction
Matrix = Any  # rows of numbers, or an array of matrices
Formula = Iterator[Any]  # It yields a matrix, and then, if it is asked to, the matrix's Bound.
ROUNDOFF = EPSILON / 2
UNDERFLOW = 1e-290  # the least size of a product, which covers what it may lose to underflow
SMALL_PRODUCT = 256  # entries of a stack below which matmul is quicker than einsum


class Bound(NamedTuple):
    """An entry is off by at most `error` times its size, to first order."""

    error: Number
    sizes: Matrix = None  # the entries with all their terms positive; 0 for one that cannot cancel
    inputs: Sequence[Number] = ()
    limit: float = np.inf  # While no input is further from 1 than this, no underflow matters.


class Bounded:
    """Matrices whose errors are, to first order, at most about EPSILON * size."""

    def __init__(self, value: Any, size: Any) -> None:
        self.value = value
        self.size = size

    def __add__(self, other: Bounded) -> Bounded:
        return Bounded(self.value + other.value, self.size + other.size)

    def __neg__(self) -> Bounded:
        return Bounded(-self.value, self.size)

    def __matmul__(self, other: Bounded) -> Bounded:
        largest = abs(self.value) + EPSILON * self.size  # even if the value cancelled to zero
        size = product(largest, other.size) + product(self.size, abs(other.value))
        return Bounded(product(self.value, other.value), size + UNDERFLOW)

    @property
    def mT(self) -> Bounded:
        return Bounded(self.value.mT, self.size.mT)


def bounded(formula: Formula) -> Bounded:
    """Run a formula. If anything underflows or overflows, its bound holds only within its limit."""
    events = []
    with np.errstate(all="ignore", under="call", over="call", call=lambda *x: events.append(x)):
        rows, bound = formula
    roundings = bound.error / EPSILON
    for x in map(abs, bound.inputs if events else ()):
        fits = (x < bound.limit) & ((x == 0) | (x > 1 / bound.limit))
        roundings = np.where(fits, roundings, np.inf)
    value = matrix(rows)
    size = np.abs(value) if bound.sizes is None else np.maximum(np.abs(value), matrix(bound.sizes))
    return Bounded(value, size * np.asarray(roundings)[..., None, None])


def product(left: Any, right: Any) -> Any:
    """left @ right, quick also for a long stack of small matrices as `matrix` lays it out."""
    if left.size < SMALL_PRODUCT or left.ndim == right.ndim == 2:
        return left @ right
    return np.einsum("...ij,...jk->...ik", left, right)


def rounded(x: Number) -> Any:
    """A number as float64; infinite if it is too large."""
    try:
        return float(x)
    except OverflowError:
        return np.inf if x > 0 else -np.inf


def like(x: Number, constant: Number) -> Number:
    """An exact constant, which is rounded if it is to meet floats such as x."""
    return np.float64(rounded(constant)) if isinstance(x, float | np.ndarray) else constant


def matrix(rows: Matrix) -> Array:
    """Rows of numbers as one matrix, or as a stack if some are arrays over points."""
    if type(rows) is np.ndarray:
        return rows
    entries = [x for row in rows for x in row]
    arrays = [x for x in entries if type(x) is np.ndarray]
    if not arrays:
        return np.array(rows, float)
    M = np.zeros((len(entries), arrays[0].size))  # The points lie side by side in memory.
    for i, x in enumerate(entries):
        if type(x) is np.ndarray or x:
            M[i] = x
    return M.reshape(len(rows), len(rows[0]), -1).transpose(2, 0, 1)


def sparse(rows: int, columns: int, entries: dict[tuple[int, int], Number]) -> Matrix:
    """The matrix with these entries, counted from 1, and zeros elsewhere."""
    return [[entries.get((i + 1, j + 1), 0) for j in range(columns)] for i in range(rows)]


def combine(modes: Matrix, constants: Matrix) -> Array:
    """The sum of a row of functions of time, each times its constant matrix."""
    return np.tensordot(matrix(modes)[..., 0, :], np.array(constants, float), 1)


def split(AB: Array) -> tuple[Array, Array]:
    """A and B, from the two side by side."""
    if HAS_DRIFT:
        AB = AB[..., :-1]  # The last column is the drift.
    return AB[..., : AB.shape[-2]], AB[..., AB.shape[-2] :]


def side_by_side(left: Array, right: Array) -> Array:
    """Join two matrices, or stacks of them that broadcast."""
    rows = np.broadcast_shapes(left.shape[:-1], right.shape[:-1])
    return np.concatenate([np.broadcast_to(M, (*rows, M.shape[-1])) for M in (left, right)], -1)
