"""The power series of exp(A t), summed in as many decimal digits as its error bound asks for."""

import decimal
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import TypeVar

import numpy as np

from .checks import Array, ProjectorError

MAX_DIGITS = 10_000
Value = TypeVar("Value")
decimals = np.frompyfunc(lambda x: Decimal(str(x)), 1, 1)  # A float means its shortest decimal.


def precision(digits: int) -> AbstractContextManager[decimal.Context]:
    """Work in `digits` digits, whatever the caller's decimal settings are."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    rounding, low, high = decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX
    return decimal.localcontext(decimal.Context(digits, rounding, low, high, traps=traps))


def with_enough_digits(compute: Callable[[], tuple[Value, float]]) -> tuple[Value, int]:
    """Repeat `compute`, which bounds the digits that it loses, until 30 are left."""
    digits = 76
    while digits <= MAX_DIGITS:
        try:
            with precision(digits):
                value, lost = compute()
        except decimal.Overflow:
            break
        if lost + 30 <= digits:
            return value, digits
        digits = int(min(lost + 40, 3 * digits))
    raise ProjectorError(f"this horizon needs more than {MAX_DIGITS} digits; shorten it")


def log_norm(M: Array) -> float:
    """The logarithm to base 10 of a bound on the norm of a decimal matrix."""
    size = np.abs(M)
    norm = Decimal(max(size.sum(axis=0).max(initial=0), size.sum(axis=1).max(initial=0)))
    return norm.adjusted() + math.log10(norm.scaleb(-norm.adjusted())) if norm else -1e9


def power_series(term: Array, following: Callable[[Array, int], Array]) -> Array:
    """Sum a fast series, in which term k is following(term k - 1, k), to the working precision."""
    total, k, last = term, 1, log_norm(term) - decimal.getcontext().prec
    while term.any() and log_norm(term) > last:
        term = following(term, k)
        total, k = total + term, k + 1
    return total


class Ladder:
    """The matrices exp(A h / 2**k): a series for the shortest step, squarings for the rest."""

    def __init__(self, A: Array, h: Decimal) -> None:
        self.Ah, self.lost = A * h, 1.0
        self.scale = max(0, math.ceil(log_norm(self.Ah) / math.log10(2)))  # |A h| <= 2**scale
        self.depth = self.scale + max(28, 2 * math.isqrt(decimal.getcontext().prec))
        self.steps: dict[int, Array] = {}
        self.norms = {self.depth: 0.0}
        for k in range(self.depth, 0, -1):
            self.steps[k - 1] = self(k) @ self(k)
            self.norms[k - 1] = log_norm(self(k - 1))
            self.lost += math.log10(2) + 2 * self.norms[k] - self.norms[k - 1] * (self(k).any())

    def __call__(self, k: int) -> Array:
        if k not in self.steps:
            X, identity = self.Ah / 2**k, decimals(np.eye(len(self.Ah), dtype=int))
            self.steps[k] = power_series(identity, lambda term, j: X @ term / j)
        return self.steps[k]

    def probes(self) -> Array:
        """Fractions of the horizon at every time scale, from both of its ends."""
        x = 2.0 ** -np.arange(self.scale + 8)
        return np.r_[0, x, 0.75 * x[:10], 1 - x[3:12], 0.3828125, 0.6640625]
