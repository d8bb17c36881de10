"""Lower bounds on the cost from weak duality, and the gap that a solution must close.

For any mu, no control that meets the conditions costs less than -f(mu) = cost - mu . miss. An error
in q or r changes that in proportion to mu, so each bound gives up a share of its terms.
"""

from __future__ import annotations

import numpy as np

from ..._standalone.checks import Array
from .dual import Dual, DualPoint

GAP = 1e-6  # of the cost: the most by which a solution may be above its lower bound
CLAIMED_GAP = 0.999 * GAP  # is still within GAP when a user's own arithmetic rounds it
DATA_ERROR = 1e-9  # of q and r; a projector that is less accurate warns
ROUNDING = 2e-15  # ten roundings, for the integrals of q as it was computed


def lower_bounds(dual: Dual, point: DualPoint, r: Array) -> Array:
    """Two columns: one allows for the error of q and r, and the other only for rounding."""
    value = point.cost - np.vecdot(point.mu, point.moments - r)
    size = np.abs(point.mu)
    terms = np.vecdot(size, point.scale + np.abs(r))
    rounded = terms
    if not dual.is_bounded:  # The nodes take a narrow spike for far more than its area.
        scale = np.minimum(point.scale, np.sqrt(np.vecdot(r, r))[:, None])
        rounded = np.vecdot(size, scale + np.abs(r))
    return np.array([value - DATA_ERROR * terms, value - ROUNDING * rounded]).T


def closes_gap(bounds: Array, cost: Array) -> Array:
    return np.asarray(bounds[:, 1] >= cost * (1 - CLAIMED_GAP))


def reported_lower_bound(bounds: Array, cost: Array) -> Array:
    """For a cost whose gap `closes_gap`.

    Near the critical bound the cost moves with the root of an error in r, and the first column
    falls short. The least claim that closes the gap then leaves the most room for such an error.
    """
    return np.minimum(np.maximum(bounds[:, 0], cost * (1 - CLAIMED_GAP)), cost)
