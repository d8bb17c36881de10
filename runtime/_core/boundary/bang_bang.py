"""The control at the very edge of what the bounds allow."""

from __future__ import annotations

import math

import numpy as np

from ..._linear.batches import put, take
from ..._standalone.checks import Array
from ..newton.dual import Dual, DualPoint
from ..newton.gap import lower_bounds
from .planes import STRIDE, minimum_on_plane

JUMP_STEEPNESS = (
    1e11  # At this steepness a ramp takes about 1e-11 of the horizon, and costs as little.
)
GENTLE_STEEPNESS = (
    1e3  # At this steepness the ramps cost a lower bound far more than rounding does.
)
BISECTIONS = (
    14  # narrow the range from GENTLE_STEEPNESS to JUMP_STEEPNESS to a thousandth of the steepness
)


def steepness(mu: Array, cost: Array) -> Array:
    """|v| / |u|, in the norm of the integral; 0 if u is zero or undefined."""
    return np.where(cost > 0, np.sqrt(np.vecdot(mu, mu) / (2 * cost)), 0)


def sharpen(dual: Dual, mu: Array, r: Array) -> list[DualPoint]:
    """Follow steep multipliers outward until their ramps are jumps; the points on the way.

    An input that has room to spare keeps its finite part of the multiplier on the way.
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
    """The point with the best lower bound on the way to a `steep` one, which started at mu.

    That bound rises with the steepness just while it is above the cost, so bisection finds it.
    If the bounds leave a trace of room, this point is the optimum and the steep one is not.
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
