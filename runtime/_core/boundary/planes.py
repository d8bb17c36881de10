"""The dual's minimum on planes that lie further and further out.

On the plane, the control misses its target only along the plane's normal. Far out it is bang-bang.
"""

from __future__ import annotations

import numpy as np

from ..._linear.batches import put
from ..._standalone.checks import Array
from ..newton.descent import NewtonIterate, descend
from ..newton.dual import Dual, DualPoint

STRIDE = (
    4  # The next plane is this many times as far from the last as that was from the one before.
)
EXACT = 1e-14  # the excess at which a minimum is found
NEARLY_EXACT = 1e-8  # Below this, steps that do not halve the excess are rounding.
PATIENCE = 2  # such steps are allowed
MAX_STEPS = 100


def correction_size(dual: Dual, residual: Array) -> Array:
    """A bound on the size of the control that mends a miss."""
    return np.asarray(np.abs(residual) @ np.abs(dual.q).max(axis=1) * dual.inputs**0.5)


def minimum_on_plane(dual: Dual, mu: Array, r: Array, normal: Array | None) -> DualPoint:
    """The plane of each member goes through its mu. Without a normal, it is the whole space."""
    best = dual.blank(len(mu))
    smallest = np.full(len(mu), np.inf)
    stalled_steps = np.zeros(len(mu), int)
    steps = iter(range(MAX_STEPS, -1, -1))

    def stops(members: Array, iterate: NewtonIterate) -> Array:
        size = np.sqrt(2 * iterate.point.cost / (dual.edges[-1] - dual.edges[0]))
        correction = correction_size(dual, iterate.gradient) / size
        is_stalled = (smallest[members] / 2 < correction) & (correction < NEARLY_EXACT)
        stalled_steps[members] = (stalled_steps[members] + 1) * is_stalled
        smallest[members] = np.minimum(smallest[members], correction)
        put(best, members, iterate.point)
        is_found = ~(correction > EXACT) | (stalled_steps[members] > PATIENCE)
        return np.asarray(is_found | iterate.line_search_failed | (next(steps) == 0))

    descend(dual, mu, r, stops, normal)
    return best
