"""States at the cuts of a horizon, fitted to all that is known of them.

Simulating an unstable plant forward multiplies every rounding error by its growth. So its horizon
is cut into segments of little growth, as in multiple shooting, and least squares spreads the errors
over them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._standalone.checks import Array, ProjectorError

GROWTH_PER_SEGMENT = 3  # A segment may magnify an error by the exponential of this.
MAX_SEGMENTS = 10_000
MIN_SCALE = 1e-9  # A state's scale is at least this fraction of the largest.
SCALE_AT_REST = 1e-280  # This keeps the scales positive if every state is zero.
# This weighs the residuals in the augmented equations, and is about their least singular value.
RESIDUAL_WEIGHT = 1e-3


class Anchor(NamedTuple):
    """At this time, rows @ x = values."""

    time: float
    rows: Array
    values: Array


def cuts_for(t0: float, tf: float, growth: float, anchors: list[Anchor], least: int = 1) -> Array:
    """Return the ends of the segments. Without anchors there is only one segment.

    `growth` is the logarithm of the factor by which a mode grows over the horizon.
    """
    count = max(least, math.ceil(growth / GROWTH_PER_SEGMENT)) if anchors else 1
    if count > MAX_SEGMENTS:
        raise ProjectorError(f"the states need more than the limit of {MAX_SEGMENTS} stretches")
    cuts = np.linspace(t0, tf, count + 1)
    inner = [anchor.time for anchor in anchors if anchor.time < tf]
    return np.union1d(cuts, inner) if inner else cuts


def fitted_states(
    cuts: Array, steps: Array, forced: Array, x0: Array, anchors: list[Anchor]
) -> Array:
    """Solve x[k + 1] = steps[k] x[k] + forced[k] and the anchors by least squares, from x0."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    count, n = forced.shape
    known = np.max([np.abs(x0), *(np.abs(a.values @ np.linalg.pinv(a.rows).T) for a in anchors)], 0)
    scale = (np.abs(steps) @ known + np.abs(forced) + known).max(axis=0)
    scale += MIN_SCALE * scale.max() + SCALE_AT_REST
    size = count * n
    blocks = [sparse.coo_matrix(step) for step in steps * scale / scale[:, None]]
    scaled_steps = sparse.block_diag(blocks, "csc")
    rows = [sparse.eye(size, size + n, n) - scaled_steps @ sparse.eye(size, size + n)]
    values = [(forced / scale).ravel()]
    for anchor in anchors:
        lengths = np.linalg.norm(anchor.rows * scale, axis=1)
        place = sparse.eye(n, size + n, n * int(cuts.searchsorted(anchor.time)))
        rows.append(sparse.csr_matrix(anchor.rows * scale / lengths[:, None]) @ place)
        values.append(anchor.values / lengths)
    M = sparse.vstack(rows, "csc")
    right = np.concatenate(values) - M[:, :n] @ (x0 / scale)
    M = M[:, n:]
    system = sparse.bmat([[RESIDUAL_WEIGHT * sparse.eye(right.size), M], [M.T, None]], "csc")
    later = spsolve(system, np.concatenate([right, np.zeros(size)]))[right.size :]
    return np.vstack([x0, later.reshape(count, n) * scale])
