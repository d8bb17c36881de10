"""The correction of an estimate whose active set is wrong, by the method of multipliers.

On a long arc, many bounds are weakly active and nearly dependent. Held exactly, they get wild
multipliers, and an exchange of active bounds cycles. In the augmented Lagrangian a bound gives way
by its softness times the change of its multiplier. So the multipliers stay near the estimate's,
and each Newton step lowers one convex function.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from .._standalone.checks import Array
from .banded import Banded
from .stages import Instance, PrimalDual

# The bounds harden in these steps. Those of a position on N steps must get to about N^-5.
BOUND_SOFTNESSES = 10.0 ** np.arange(-6, -23, -1)
# About ten are usual. Many more are needed where a contact creeps along an arc, sample by sample.
MAX_NEWTON_STEPS = 100
SIDES = np.array([-1, 1])[:, None, None]  # These are the signs of a lower and an upper multiplier.


def corrections(banded: Banded, instance: Instance, estimate: PrimalDual) -> Iterator[PrimalDual]:
    """Yield the optimum for harder and harder bounds, as long as Newton's method finds it."""
    for softness in BOUND_SOFTNESSES:
        estimate, has_converged = _minimum(banded, instance, estimate, softness)
        yield estimate
        if not has_converged:
            return


def _minimum(
    banded: Banded, instance: Instance, start: PrimalDual, softness: float
) -> tuple[PrimalDual, bool]:
    """Return the minimum of the augmented Lagrangian, with the next multipliers."""
    stages = banded.stages
    start = banded.without_noise(start)
    bounds = np.array([instance.lower, instance.upper])
    is_bound = np.isfinite(bounds) & (banded.units > 0)
    is_equality = is_bound & (instance.lower == instance.upper)
    is_inequality = is_bound & ~is_equality

    def excess_at(signals: Array) -> Array:
        """The penalty on each side is half the square of this, where positive, over `softness`."""
        push = softness * start.multipliers * banded.units
        return np.where(is_bound, SIDES * ((signals - bounds) / banded.divisors + push), 0)

    point = start
    excess = excess_at(point.signals)
    is_held = (excess > 0) | is_equality
    for _ in range(MAX_NEWTON_STEPS):
        values = np.select(list(is_held), list(bounds), np.nan)
        target = banded.on_active_set(instance, point, values, softness)
        # On a held bound, the multiplier shows an excess that the signal's rounding would hide.
        given_way = SIDES * softness * target.multipliers * banded.units
        change = np.where(is_held, given_way, excess_at(target.signals)) - excess
        if np.array_equal((excess + change > 0) | is_equality, is_held):
            return target, True
        step = target.signals - point.signals
        # Newton's model has no slope at the target. This gives the slope of all but the
        # inequalities' penalty, which its own terms would lose in their rounding.
        last = -np.vdot((excess + change)[is_held & is_inequality], change[is_held & is_inequality])
        running = step[:-1] @ stages.root.T
        curvature = 2 * softness * stages.cost(running, stages.final_root @ step[-1, : stages.n])
        curvature += np.square(change[0, is_equality[0]]).sum()
        share, inside = _line_search(
            excess[is_inequality], change[is_inequality], last - curvature, last
        )
        is_held = (excess + inside * change > 0) | is_equality
        excess += share * change
        costate = point.costate + share * (target.costate - point.costate)
        point = PrimalDual(point.signals + share * step, start.multipliers, costate)
    return target, False


def _line_search(excess: Array, change: Array, first: float, last: float) -> tuple[float, float]:
    """Return the best share of a step, and another share in the middle of its linear piece.

    The slope of the rest rises from `first` to `last`, and the penalty's has a kink where an excess
    changes its sign. Newton's model is exact up to the first kink, so the minimum is beyond that.
    """

    def slope(share: float) -> float:
        return float(
            first + share * (last - first) + np.maximum(excess + share * change, 0) @ change
        )

    crosses = (excess > 0) != (excess + change > 0)
    kinks = np.unique([*(-excess / change)[crosses], 1.0])
    k = bisect_left(kinks.tolist(), 0.0, lo=1, key=slope)
    if k == len(kinks):
        return 1.0, 1.0
    ends = kinks[k - 1 : k + 1]
    return float(np.interp(0, [slope(x) for x in ends], ends)), float(ends.mean())
