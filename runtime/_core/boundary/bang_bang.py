"""Bang-bang controls, for targets on the boundary of the reachable set."""

from __future__ import annotations

import math

import numpy as np

from ..._linear.batches import put, take
from ..._standalone.checks import Array
from ..newton.dual import Dual, DualPoint
from ..newton.gap import lower_bounds
from .planes import STRIDE, minimum_on_plane

# At this steepness a ramp between two bounds takes about 1e-11 of the horizon and changes the cost
# as little, so it counts as a jump.
JUMP_STEEPNESS = 1e11
# At this steepness the ramps weaken a lower bound far more than rounding errors do.
GENTLE_STEEPNESS = 1e3
BISECTIONS = 14  # So many bisections find a steepness between those two to within a thousandth.


def steepness(mu: Array, cost: Array) -> Array:
    """Return |v| / |u| in the L2 norm, or 0 if u is zero or undefined."""
    return np.where(cost > 0, np.sqrt(np.vecdot(mu, mu) / (2 * cost)), 0)


def sharpen(dual: Dual, mu: Array, r: Array) -> list[DualPoint]:
    """Scale steep multipliers up until their ramps are jumps; return the points on the way.

    An input that is not saturated keeps its finite part of the multiplier on the way.
    """
    normal = mu / np.linalg.norm(mu, axis=1, keepdims=True)
    point = dual.at(mu)
    points = [point]
    last = np.zeros_like(mu)
    planes = math.ceil(math.log(JUMP_STEEPNESS / steepness(mu, point.cost).min(), STRIDE))
    for _ in range(planes):
        is_short = steepness(point.mu, point.cost) < JUMP_STEEPNESS
        further = point.mu + STRIDE * (point.mu - last) * is_short[:, None]
        last = point.mu
        point = minimum_on_plane(dual, further, r, normal)
        points.append(point)
    return points


def best_lower_bound_point(dual: Dual, mu: Array, steep: DualPoint, r: Array) -> DualPoint:
    """Return the point with the best lower bound between mu and the point `steep`.

    The lower bound rises with the steepness exactly while it is above the cost, so bisection finds
    its peak. If the input bounds are slightly wider than the critical ones, this point is the
    optimum and the steep one is not.
    """

    def is_rising(point: DualPoint) -> Array:
        return np.asarray(lower_bounds(dual, point, r)[:, 1] > point.cost)

    normal = mu / np.linalg.norm(mu, axis=1, keepdims=True)
    start = dual.at(mu)
    shrinking = np.where(is_rising(start), 1, GENTLE_STEEPNESS / steepness(mu, start.cost))
    low = minimum_on_plane(dual, mu * shrinking[:, None], r, normal)
    high = steep.mu.copy()
    for _ in range(BISECTIONS):
        ratio = np.vecdot(high, normal) / np.vecdot(low.mu, normal)
        middle = low.mu + (high - low.mu) / (1 + np.sqrt(ratio))[:, None]
        point = minimum_on_plane(dual, middle, r, normal)
        rises = is_rising(point)
        put(low, rises, take(point, rises))
        high[~rises] = point.mu[~rises]
    return low
