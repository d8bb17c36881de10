"""Which errors rounding can explain, in the precision that the function works in."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from runtime._standalone.checks import Array

from ..._plant.exponential import Values
from .cases import NUDGE
from .measure import Run, Tester

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)
SINGLE_RANGE = 1e30  # and its reciprocal: further out, float32 overflows or loses digits
SINGLE_ERRORS = (1e-9, 1e-6)  # Most errors of a function that works in float32 lie in this range.
SINGLE_BITS = 24  # in the significand of a float32
ROUND_BITS = 16  # A number that needs no more, such as 0.5 or 1000, may be a constant in any code.
NOT_ROUNDING = 0.1  # A run with a larger error tells nothing of the precision.
MAX_PROBED = 40  # runs that are nudged in search of float32's noise
JUMP = 0.01  # A slight nudge changes a rounding error by more than this share, and a slip by less.
ORDINARY = (0.05, 10.0)  # rate times time, between which closed forms hardly cancel
OVERFLOWING = 100.0  # rate times time, from which a power of a mode may overflow float64
GROSS = 1e-3  # Away from ordinary points, a smaller error may be a deliberate approximation.
SLIP = 1e-6  # At an ordinary point a larger error is a slip, unless it is rounding or a guard's.
ADDED = 2e-6  # to a parameter of size 1, as in 1 / (a + 1e-6), which keeps a divisor from zero
ROUNDINGS = 1000  # So many roundings of the largest entry may reach any other entry.


def shows_all_modes(run: Run) -> bool:
    """Whether the time is long enough to tell all modes from each other, and from a constant."""
    slow = run.case.rates.slow
    if slow:
        return slow * run.time >= ORDINARY[0]
    return run.time >= ORDINARY[0] * min(1, max(run.case.times))


def is_ordinary(run: Run) -> bool:
    is_short = run.case.rates.fast * run.time <= ORDINARY[1]
    return is_short and shows_all_modes(run) and not run.case.label


def works_in_single(tester: Tester, runs: list[Run]) -> bool:
    """By the type of the results or, since that may be wider, by the traces of its rounding.

    The size of an error is no evidence, since a slip may have any size.
    """
    if any(run.output.is_single for run in runs):
        return True
    return _has_single_values(runs) or _has_single_noise(tester, runs)


def _has_single_values(runs: list[Run]) -> bool:
    """Whether float32 holds every result, and not just because they are round numbers."""
    values = np.array([run.output.matrix.real for run in runs])
    fractions, _ = np.frexp(values[np.isfinite(values)])
    return not (fractions * 2**SINGLE_BITS % 1).any() and bool(
        (fractions * 2**ROUND_BITS % 1).any()
    )


def _has_single_noise(tester: Tester, runs: list[Run]) -> bool:
    """Whether more errors jump about as those of float32 do than are too calm for that."""
    low, high = SINGLE_ERRORS
    ordinary = [run for run in runs if is_ordinary(run) and run.error.max() < NOT_ROUNDING]
    del ordinary[min(MAX_PROBED, len(runs) // 3 + 1) :]
    errors = np.array([run.error for run in ordinary])
    if not (errors > low).any():
        return False
    jumps = tester.jumps(ordinary)
    single = (jumps > low) & (jumps < high) & (jumps > JUMP * errors)
    double = (jumps < low) & (errors > 0)
    return bool(single.sum() > double.sum())


class Tolerances(NamedTuple):
    eps: float
    rtol: float | None
    is_forward: bool
    usual: Values  # sizes of the parameters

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
        """The entries with an error that a user would mind, or with no number."""
        rates = run.case.rates
        radians = rates.fast * run.time
        if is_ordinary(run):
            values = run.case.values
            smallness = max((x / abs(values[s] or x) for s, x in self.usual.items()), default=0)
            allowed = (self.rtol or max(self.weak, SLIP)) + ADDED * smallness
        elif (rates.growth * run.time if self.is_forward else radians) > ORDINARY[1]:
            return np.zeros(run.truth.shape, bool)  # A growing mode swallows the others.
        else:
            allowed = self.gross
        suspects = run.error > allowed
        # At an ordinary point it is the units that make an entry small, and no excuse.
        if not (is_ordinary(run) and rates.slow):
            suspects &= self.exceeds_noise(run)
        may_overflow = radians > OVERFLOWING if self.eps == DOUBLE else not is_ordinary(run)
        is_special = run.case.nudge < NUDGE * ORDINARY[0]
        if may_overflow or is_special or self.may_swallow(run) or run.output.error is not None:
            return np.asarray(suspects)
        return np.asarray(suspects | np.isnan(run.error))

    def exceeds_noise(self, run: Run) -> Array:
        """The entries whose error is more than the rounding of the largest entry."""
        radians = max(run.case.rates.fast * run.time, 1)
        return np.asarray(abs(run.gap) > ROUNDINGS * self.eps * radians * abs(run.truth).max())

    def may_swallow(self, run: Run) -> bool:
        """Whether rounding may drop a term whole, as it does in 1 - cos(x) for a tiny x.

        That error is steady. Rounded decimals, which rtol accepts, do the same much earlier.
        """
        slow = run.case.rates.slow
        return slow > 0 and slow * run.time < (ORDINARY[0] if self.rtol else self.eps ** (1 / 3))

    def cancellation(self, run: Run) -> float:
        """The error of a closed form whose terms cancel to the highest order that they can."""
        radians = min(1, run.case.rates.slow * run.time) or 1
        return ROUNDINGS * self.eps * (2 / radians) ** (2 * len(run.truth) - 1)
