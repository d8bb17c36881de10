"""FLINT's ball matrices with the operators of a NumPy array, so that `Doubling` runs on them."""

from __future__ import annotations

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from .._linear.exact_system import Entry, rational
from .._standalone.checks import Array
from .._stored import storable

_PRECISION_LOCK = threading.RLock()  # FLINT has one precision for all threads.
if sys.platform != "win32":  # A child that is forked while another thread works would hang.
    os.register_at_fork(
        before=_PRECISION_LOCK.acquire,
        after_in_parent=_PRECISION_LOCK.release,
        after_in_child=_PRECISION_LOCK.release,
    )


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with `bits` bits, and then put FLINT's precision back."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def ball(x: Entry) -> Any:
    if callable(x):
        return x()
    return arb(fmpq(*rational(x).as_integer_ratio())) if x else arb(0)


def log2(x: Any) -> float:
    """Return the logarithm of an upper bound on |x|, which may be far outside float64's range."""
    if not x.is_finite():
        return math.inf
    mantissa, exponent = x.abs_upper().man_exp()
    return math.log2(int(mantissa)) + int(exponent) if mantissa else -math.inf


@storable
class Balls:
    """A matrix whose entries each have a midpoint, and a radius that bounds the rounding errors."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    @classmethod
    def of(cls, entries: Array) -> Balls:
        """Convert entries as they were meant, so that a float stands for its shortest decimal."""
        return cls(arb_mat(*entries.shape, [ball(x) for x in entries.flat]))

    @classmethod
    def from_array(cls, entries: Array) -> Balls:
        """Convert balls, or floats at their binary values."""
        return cls(arb_mat(*entries.shape, entries.ravel().tolist()))

    @classmethod
    def identity(cls, n: int) -> Balls:
        return cls.from_array(np.eye(n))

    def __matmul__(self, other: Balls) -> Balls:
        return Balls(self.matrix * other.matrix)

    def __add__(self, other: Balls) -> Balls:
        return Balls(self.matrix + other.matrix)

    def __sub__(self, other: Balls) -> Balls:
        return Balls(self.matrix - other.matrix)

    def __neg__(self) -> Balls:
        return Balls(-self.matrix)

    def __mul__(self, number: Any) -> Balls:
        return Balls(self.matrix * number)

    def __truediv__(self, number: Any) -> Balls:
        return Balls(self.matrix / number)

    @property
    def mT(self) -> Balls:
        return Balls(self.matrix.transpose())

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.nrows(), self.matrix.ncols()

    def solve(self, other: Balls) -> Balls:
        """Return the inverse times `other`, or NaN if the precision cannot rule out singularity."""
        return Balls(self.matrix.solve(other.matrix, nonstop=True))

    def midpoints(self) -> Balls:
        return Balls(self.matrix.mid())

    def chopped(self) -> Balls:
        """Return a copy with zero for each entry that cannot be told from zero."""
        entries = [0 if x.contains(0) else x for x in self.matrix.entries()]
        return Balls(arb_mat(*self.shape, entries))

    def array(self) -> Array:
        return np.array(self.matrix.entries(), object).reshape(self.shape)

    def floats(self) -> Array:
        return np.array([float(x) for x in self.matrix.entries()]).reshape(self.shape)

    def log_size(self) -> float:
        """Return the base-2 logarithm of a bound on the largest entry."""
        return max(map(log2, self.matrix.entries()), default=-math.inf)

    def log_radius(self) -> float:
        """Return the base-2 logarithm of the largest radius."""
        return max((log2(x.rad()) for x in self.matrix.entries()), default=-math.inf)

    def __getstate__(self) -> dict[str, Any]:
        """FLINT's balls do not pickle, so each is stored as mantissas and exponents."""

        def integers(x: Any) -> tuple[int, ...]:
            return tuple(map(int, x.man_exp()))

        entries = [(integers(x.mid()), integers(x.rad())) for x in self.matrix.entries()]
        return {"shape": self.shape, "entries": entries}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.matrix = arb_mat(*state["shape"], [arb(*parts) for parts in state["entries"]])
