"""The control at the very edge of what the bounds allow."""

from __future__ import annotations

import math

import numpy as np

from .._newton.dual import Dual, Point
from .._standalone.checks import Array
from .planes import STRIDE, minimum_on_plane

JUMP = 1e11  # At this steepness a ramp takes about 1e-11 of the horizon, and costs as little.


def steepness(mu: Array, cost: Array) -> Array:
    """|v| / |u|, in the norm of the integral; 0 if u is zero or undefined."""
    return np.where(cost > 0, np.sqrt(np.vecdot(mu, mu) / (2 * cost)), 0)


def sharpen(dual: Dual, mu: Array, r: Array) -> Point:
    """Follow steep multipliers outward until their ramps are jumps.

    An input that has room to spare keeps its finite part of the multiplier on the way.
    """
    normal = mu / np.linalg.norm(mu, axis=1, keepdims=True)
    point = dual.at(mu)
    last = np.zeros_like(mu)
    planes = math.ceil(math.log(JUMP / steepness(mu, point.cost).min(), STRIDE))
    for _ in range(planes):
        is_short = steepness(point.mu, point.cost) < JUMP
        further = point.mu + STRIDE * (point.mu - last) * is_short[:, None]
        last = point.mu
        point = minimum_on_plane(dual, further, r, normal)
    return point
