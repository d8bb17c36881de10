"""Lower bounds on the cost from weak duality, and the duality gap that a solution must close.

For any mu, no control that meets the conditions costs less than -f(mu) = cost - mu . gradient. An
error in q or r changes that in proportion to mu, so each bound is lowered by a fraction of its
terms.
"""

from __future__ import annotations

import numpy as np

from ..._standalone.checks import Array
from .dual import Dual, DualPoint

GAP = 1e-6  # A solution's cost may exceed its lower bound by at most this fraction.
# This gap is still within GAP after a user's own arithmetic has rounded it.
CLAIMED_GAP = 0.999 * GAP
DATA_ERROR = 1e-9  # This is the relative error of q and r. A projector that is less accurate warns.
# This allows ten rounding errors in the integrals of q as it was computed.
INTEGRAL_ROUNDING = 2e-15


def lower_bounds(dual: Dual, point: DualPoint, r: Array) -> Array:
    """Return two columns of bounds: the first allows for errors in q and r, the second not.

    Both allow for rounding errors.
    """
    value = point.cost - np.vecdot(point.mu, point.moments - r)
    size = np.abs(point.mu)
    terms = np.vecdot(size, point.scale + np.abs(r))
    rounded = terms
    if not dual.is_bounded:  # The nodes greatly overestimate the area of a narrow spike.
        scale = np.minimum(point.scale, np.sqrt(np.vecdot(r, r))[:, None])
        rounded = np.vecdot(size, scale + np.abs(r))
    return np.array([value - DATA_ERROR * terms, value - INTEGRAL_ROUNDING * rounded]).T


def closes_gap(bounds: Array, cost: Array) -> Array:
    return np.asarray(bounds[:, 1] >= cost * (1 - CLAIMED_GAP))


def reported_lower_bound(bounds: Array, cost: Array) -> Array:
    """Return the lower bound to report for a cost that has passed `closes_gap`.

    Near the critical bound the cost moves with the square root of an error in r, and the first
    column of `bounds` is too weak. The lowest bound that still closes the gap then leaves the most
    room for such an error.
    """
    return np.minimum(np.maximum(bounds[:, 0], cost * (1 - CLAIMED_GAP)), cost)
