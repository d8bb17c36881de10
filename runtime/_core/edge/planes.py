"""The dual's minimum on planes that lie further and further out.

On the plane, the control misses its target only along the plane's normal. Far out it is bang-bang.
"""

from __future__ import annotations

import numpy as np

from ..._linear.batches import put
from ..._standalone.checks import Array
from ..newton.descent import State, descend
from ..newton.dual import Dual, Point

STRIDE = (
    4  # The next plane is this many times as far from the last as that was from the one before.
)
EXACT = 1e-14  # the excess at which a minimum is found
NEARLY_EXACT = 1e-8  # Below this, steps that do not halve the excess are rounding.
PATIENCE = 2  # such steps are allowed
MAX_STEPS = 100


def excess_of(dual: Dual, miss: Array) -> Array:
    """A bound on the size of the control that mends a miss."""
    return np.asarray(np.abs(miss) @ np.abs(dual.q).max(axis=1) * dual.inputs**0.5)


def minimum_on_plane(dual: Dual, mu: Array, r: Array, normal: Array | None) -> Point:
    """The plane of each member goes through its mu. Without a normal, it is the whole space."""
    best = dual.blank(len(mu))
    least = np.full(len(mu), np.inf)
    idle_steps = np.zeros(len(mu), int)
    steps = iter(range(MAX_STEPS, -1, -1))

    def stops(members: Array, state: State) -> Array:
        size = np.sqrt(2 * state.point.cost / (dual.edges[-1] - dual.edges[0]))
        excess = excess_of(dual, state.miss) / size
        is_idle = (least[members] / 2 < excess) & (excess < NEARLY_EXACT)
        idle_steps[members] = (idle_steps[members] + 1) * is_idle
        least[members] = np.minimum(least[members], excess)
        put(best, members, state.point)
        is_found = ~(excess > EXACT) | (idle_steps[members] > PATIENCE)
        return np.asarray(is_found | state.is_stuck | (next(steps) == 0))

    descend(dual, mu, r, stops, normal)
    return best
