"""Which errors rounding can explain, in the precision that the function works in."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._runtime import Array
from .measure import Run

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)
SINGLE_RANGE = 1e30  # and its reciprocal: further out, float32 overflows or loses digits
SINGLE_ERRORS = (1e-9, 1e-6)  # Most errors of a function that works in float32 lie in this range,
DOUBLE_ERROR = 1e-12  # and most of one that works in float64 lie below this.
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


def works_in_single(runs: list[Run]) -> bool:
    """By the type of the results or, since that may be wider, by their errors."""
    errors = np.array([run.error for run in runs if is_ordinary(run)])
    single = ((errors > SINGLE_ERRORS[0]) & (errors < SINGLE_ERRORS[1])).sum()
    double = ((errors > 0) & (errors < DOUBLE_ERROR)).sum()
    return single > double or any(run.outcome.is_single for run in runs)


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
