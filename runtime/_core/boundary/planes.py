"""Minimization of the dual function on hyperplanes that lie further and further from zero.

At the minimum on a plane, the residual of the control is parallel to the plane's normal. Far from
zero, that control is bang-bang.
"""

from __future__ import annotations

import numpy as np

from ..._linear.batches import put
from ..._standalone.checks import Array
from ..newton.descent import NewtonIterate, descend
from ..newton.dual import Dual, DualPoint

STRIDE = 4  # The distance between successive planes grows by this factor.
# A minimum is found when the `correction_size`, relative to the control, is below this.
FINAL_CORRECTION = 1e-14
# Below this, a step that does not halve the correction is put down to rounding.
NEARLY_EXACT = 1e-8
MAX_STALLED_STEPS = 2  # So many such steps are allowed in a row.
MAX_CORRECTIONS = 100


def correction_size(dual: Dual, residual: Array) -> Array:
    """Return a bound on the size of the change in the control that removes this residual."""
    return np.asarray(np.abs(residual) @ np.abs(dual.q).max(axis=1) * dual.inputs**0.5)


def minimum_on_plane(dual: Dual, mu: Array, r: Array, normal: Array | None) -> DualPoint:
    """Minimize the dual on the plane through each member's mu, or everywhere without a normal."""
    best = dual.blank(len(mu))
    smallest = np.full(len(mu), np.inf)
    stalled_steps = np.zeros(len(mu), int)
    steps = iter(range(MAX_CORRECTIONS, -1, -1))

    def stops(members: Array, iterate: NewtonIterate) -> Array:
        size = np.sqrt(2 * iterate.point.cost / (dual.edges[-1] - dual.edges[0]))
        correction = correction_size(dual, iterate.gradient) / size
        is_stalled = (smallest[members] / 2 < correction) & (correction < NEARLY_EXACT)
        stalled_steps[members] = (stalled_steps[members] + 1) * is_stalled
        smallest[members] = np.minimum(smallest[members], correction)
        put(best, members, iterate.point)
        is_found = ~(correction > FINAL_CORRECTION) | (stalled_steps[members] > MAX_STALLED_STEPS)
        return np.asarray(is_found | iterate.line_search_failed | (next(steps) == 0))

    descend(dual, mu, r, stops, normal)
    return best
