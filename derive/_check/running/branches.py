"""Evidence of a branch, without which an error at remote arguments is only a weak point.

Rounding, floors and the safeguards inside libraries spoil a result there too, and steadily. But
they set in gradually, and a branch all at once.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from runtime._standalone.checks import Array

from ..._plant.exponential import Values, rates
from .measure import SAME, SMALLEST, Run, Tester
from .tolerances import ORDINARY, OVERFLOWING

DEEPER = 10  # the factor by which a parameter is moved nearer to its limit
ONSET = 0.25  # The error has set in where it is this share of what it becomes.
EDGE_RATIO = 20  # The error falls by this factor at the edge of a branch.
# Distances from the edge, in the logarithm of an argument. The last ones span a tooth of the
# sawtooth that a rounding error makes.
FLANK = (0.0, 0.1, 0.2, 0.3)
RESOLUTION = 0.01  # of the edge, in the same measure


def keeps_its_value_in_the_limit(tester: Tester, run: Run) -> Array:
    """Or falls to 0 there in step with the true one. A formula divides zero by zero instead."""
    values = run.case.values
    result = run.output.matrix
    if run.case.limit is None or not tester.function.time:
        return np.zeros(result.shape, bool)
    at_limit = tester.call(values | run.case.limit, run.time).matrix
    sizes = np.abs([run.gap, run.truth, result])
    is_kept = abs(at_limit - result) < SAME * np.min(sizes, 0, where=sizes > 0, initial=np.inf)
    # Rounding errors too fall in step with a factor of B, so that would show nothing.
    is_scaled = tester.quantity != "phi" and tester.cases.model.B.has(*run.case.limit)
    if (vanishes := (at_limit == 0) & (result != 0)).any() and not is_scaled:
        nearer = {
            s: values[s] * DEEPER if math.isinf(x) else x + (values[s] - x) / DEEPER
            for s, x in run.case.limit.items()
        }
        other, truth = tester.both(values | nearer, run.time)
        ratio = result / run.truth
        is_in_step = abs(other / truth - ratio) < SAME * np.minimum(abs(ratio), abs(ratio - 1))
        is_kept |= vanishes & is_in_step
    if (is_kept & (result == 0)).any():
        is_kept &= (result != 0) | (_at_time_scale(tester, run) == 0)
    return np.asarray(is_kept)


def _at_time_scale(tester: Tester, run: Run) -> Array:
    """An entry that rounding makes 0 is back by then, unlike one that a branch forgot.

    The result is NaN in a system that is too stiff for such a time.
    """
    time = ORDINARY[0] / (run.case.rates.slow or 1)
    if run.case.rates.fast * time > ORDINARY[1]:
        return np.full(run.truth.shape, np.nan)
    return tester.call(run.case.values, time).matrix


def worsens_further_out(tester: Tester, run: Run) -> Array:
    """As under a floor on a parameter, or on a pivot inside a library, and unlike in a branch."""
    values = run.case.values
    moved = {s: values[s] * DEEPER**sign for s, sign in tester.cases.extremes(values).items()}
    result, truth = tester.both(values | moved, run.time)
    ratio = run.output.matrix / run.truth
    other = result / truth
    has_changed = abs(other - ratio) > np.minimum(abs(ratio), abs(ratio - 1)) / DEEPER
    has_grown = has_changed & (abs(other - 1) > ONSET * np.minimum(abs(ratio - 1), 1))
    has_underflowed = (run.truth == 0) & (run.case.rates.fast * run.time > OVERFLOWING)
    return np.asarray(has_grown | has_underflowed)


class Way:
    """The straight line in the logarithms of the arguments, from a run to usual values."""

    def __init__(self, tester: Tester, run: Run) -> None:
        self.tester = tester
        self.run = run
        cases = tester.cases
        values = run.case.values
        self.rises = {s: math.log(cases.usual[s] / abs(values[s])) for s in cases.extremes(values)}
        self.time_rise = math.log(cases.time_scale / run.time) if run.time else 0.0
        self.length = max(RESOLUTION, abs(self.time_rise), *map(abs, self.rises.values()))
        self.errors = cache(self._errors)

    def _point(self, distance: float) -> tuple[Values, float]:
        share = distance / self.length
        values = self.run.case.values
        moved = {s: values[s] * math.exp(share * rise) for s, rise in self.rises.items()}
        return values | moved, self.run.time * math.exp(share * self.time_rise)

    def _errors(self, distance: float) -> Array:
        """Relative, and 1 where the function gives no number. NaN where there is no truth."""
        result, truth = self.tester.both(*self._point(distance))
        errors = abs(result - truth) / np.maximum(abs(result), abs(truth)).clip(SMALLEST)
        return np.where(np.isfinite(result) | np.isnan(truth), errors, 1.0).ravel()

    def edge(self, entry: int) -> Run | None:
        """The last run before the entry's error ends with a jump, if it does."""
        onset = ONSET * self.errors(0.0)[entry]
        wrong = 0.0
        right = self.length
        while right - wrong > RESOLUTION:
            middle = (wrong + right) / 2
            if self.errors(middle)[entry] > onset:
                wrong = middle
            else:
                right = middle
        flanks = ((self.errors(wrong - x)[entry], self.errors(right + x)[entry]) for x in FLANK)
        if not all(inside > EDGE_RATIO * outside for inside, outside in flanks):
            return None
        values, time = self._point(wrong - FLANK[1])
        found = rates(self.tester.cases.model, values)
        return found and self.tester.run(self.run.case._replace(values=values, rates=found), time)
