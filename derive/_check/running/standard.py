"""Which errors rounding can explain, in the precision that the function works in."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.runtime import Array
from .measure import Bench, Run

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)
SINGLE_RANGE = 1e30  # and its reciprocal: further out, float32 overflows or loses digits
SINGLE_ERRORS = (1e-9, 1e-6)  # Most errors of a function that works in float32 lie in this range.
SINGLE_BITS = 24  # in the significand of a float32
ROUND_BITS = 16  # A number that needs no more, such as 0.5 or 1000, may be a constant in any code.
JUMP = 0.01  # A slight nudge changes a rounding error by more than this share, and a slip by less.
ORDINARY = (0.05, 10.0)  # rate times time, between which closed forms hardly cancel
GROSS = 1e-3  # Away from ordinary points, a smaller error may be a deliberate approximation.
ROUNDINGS = 1000  # So many roundings of the largest entry may reach any other entry.


def is_developed(run: Run) -> bool:
    """Whether the time is long enough to tell all modes from each other, and from a constant."""
    slow = run.place.rates.slow
    return slow * run.time >= ORDINARY[0] if slow else run.time >= ORDINARY[0]


def is_ordinary(run: Run) -> bool:
    is_short = run.place.rates.fast * run.time <= ORDINARY[1]
    return is_short and is_developed(run) and not run.place.special


def works_in_single(bench: Bench, runs: list[Run]) -> bool:
    """By the type of the results or, since that may be wider, by the traces of its rounding.

    The size of an error is no evidence, since a slip may have any size.
    """
    if any(run.outcome.is_single for run in runs):
        return True
    return _has_single_values(runs) or _has_single_noise(bench, runs)


def _has_single_values(runs: list[Run]) -> bool:
    """Whether float32 holds every result, and not just because they are round numbers."""
    values = np.array([run.outcome.matrix.real for run in runs])
    fractions, _ = np.frexp(values[np.isfinite(values)])
    return not (fractions * 2**SINGLE_BITS % 1).any() and bool(
        (fractions * 2**ROUND_BITS % 1).any()
    )


def _has_single_noise(bench: Bench, runs: list[Run]) -> bool:
    """Whether more errors jump about as those of float32 do than are too calm for that."""
    low, high = SINGLE_ERRORS
    ordinary = [run for run in runs if is_ordinary(run)]
    errors = np.array([run.error for run in ordinary])
    if not (errors > low).any():
        return False
    jumps = bench.jumps(ordinary)
    single = (jumps > low) & (jumps < high) & (jumps > JUMP * errors)
    double = (jumps < low) & (errors > 0)
    return bool(single.sum() > double.sum())


class Standard(NamedTuple):
    eps: float
    rtol: float | None
    is_forward: bool

    @property
    def weak(self) -> float:
        """The error at which half the digits are lost."""
        return max(math.sqrt(self.eps), self.rtol or 0)

    @property
    def gross(self) -> float:
        return max(GROSS, ROUNDINGS * self.eps / ORDINARY[0], self.rtol or 0)

    def covers(self, run: Run) -> bool:
        """Whether the precision can hold the true values."""
        within = run.size.min() > 1 / SINGLE_RANGE and run.size.max() < SINGLE_RANGE
        return self.eps == DOUBLE or bool(within)

    def suspects(self, run: Run) -> Array:
        """The entries whose error, if it is steady, is not from rounding.

        Rounding gives a steady error only where it swallows a term whole, as it does in
        1 - cos(x) for a tiny x, and in cosh(x) - sinh(x) for a large one.
        """
        rates = run.place.rates
        reach = rates.fast * run.time
        large = abs(run.gap) > ROUNDINGS * self.eps * max(reach, 1) * abs(run.truth).max()
        if is_ordinary(run):
            return large & (run.error > (self.rtol or max(self.weak, SINGLE_ERRORS[1])))
        large &= run.error > self.gross
        is_short = bool(rates.slow) and not is_developed(run)
        # Rounded decimals, which rtol accepts, spoil the cancellation over a short time.
        if is_short and (self.rtol or rates.slow * run.time < self.eps ** (1 / 3)):
            return np.zeros_like(large)
        if (rates.growth * run.time if self.is_forward else reach) > ORDINARY[1]:
            return np.zeros_like(large)
        if is_short or reach > ORDINARY[1]:
            large &= run.outcome.matrix != 0
        return large
