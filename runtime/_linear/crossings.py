"""Where polynomials cross their limits, and the quadrature weights of the times beyond them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._standalone.checks import Array
from .panels import GAPS, NODES, ROOT_STEP, TO_SLOPES, WEIGHTS, polynomials, roots, weights_to_end

OUTWARD = np.array([-1.0, 1.0])  # These signs point out of the lower and out of the upper limit.
BUMP_SAFETY = 2  # An extremum is within this many times the tangent's rise over a gap.


class Crossings(NamedTuple):
    """A side is 0 for the lower limit and 1 for the upper. A row is one cell of one member."""

    starts_outside: Array  # (2, rows)
    side: Array  # This and the following arrays have one entry for each crossing.
    row: Array
    x: Array  # This is the crossing's place in [-1, 1].
    leaves: Array  # It is true where v leaves the limits, and false where it returns.

    def outside_weights(self) -> Array:
        """Return the (2, rows, nodes) quadrature weights of the x where v is beyond a limit."""
        weights: Array = self.starts_outside[..., None] * WEIGHTS
        if not self.x.size:
            return weights
        changes = np.where(self.leaves, 1.0, -1.0)[:, None] * weights_to_end(self.x)
        first = (self.side * weights.shape[1] + self.row) * NODES.size
        places = first[:, None] + np.arange(NODES.size)
        weights += np.bincount(places.ravel(), changes.ravel(), weights.size).reshape(weights.shape)
        return weights


class _Brackets(NamedTuple):
    side: Array
    row: Array
    left: Array
    right: Array
    before: Array  # This is v less the limit at `left`, and `after` is the same at `right`.
    after: Array
    leaves: Array


def crossings(v: Array, limits: Array, last_step: float = ROOT_STEP) -> Crossings:
    """Find where v, of shape (members, cells, nodes), crosses limits of shape (2, cells)."""
    cells = v.shape[1]
    outside = np.empty((2, *v.shape), bool)
    np.less(v, limits[0, :, None], out=outside[0])
    np.greater(v, limits[1, :, None], out=outside[1])
    outside = outside.reshape(2, -1, NODES.size)
    v = v.reshape(-1, NODES.size)

    place, j = np.divmod((outside[..., 1:] != outside[..., :-1]).ravel().nonzero()[0], GAPS.size)
    side, row = np.divmod(place, len(v))
    limit = limits[side, row % cells]
    ends = NODES[j], NODES[j + 1], v[row, j] - limit, v[row, j + 1] - limit
    found = _Brackets(side, row, *ends, outside[side, row, j + 1])
    if hidden := _between_nodes(v, limits, outside):
        found = _Brackets(*map(np.concatenate, zip(found, *hidden, strict=True)))
        limit = limits[found.side, found.row % cells]
    x = found.left
    if x.size:
        excess = polynomials(v[found.row] - limit[:, None])
        x = roots(excess, found.left, found.right, found.before, found.after, last_step)
    return Crossings(outside[..., 0], found.side, found.row, x, found.leaves)


def _between_nodes(v: Array, limits: Array, outside: Array) -> list[_Brackets]:
    """Bracket the pairs of crossings that an extremum between two nodes may hide."""
    slope = v @ TO_SLOPES
    rising = slope > 0
    row, j = np.divmod((rising[:, 1:] != rising[:, :-1]).ravel().nonzero()[0], GAPS.size)
    limit = limits[:, row % limits.shape[1]]
    fraction = (limit - v[row, j]) / (slope[row, j] * GAPS[j])
    side, k = np.nonzero((fraction >= 0) & (fraction < BUMP_SAFETY))
    if not k.size:
        return []
    limit = limit[side, k]
    row = row[k]
    j = j[k]
    top = roots(polynomials(slope[row]), NODES[j], NODES[j + 1], slope[row, j], slope[row, j + 1])
    peak = polynomials(v[row] - limit[:, None])(top)[0]
    is_out = OUTWARD[side] * peak > 0
    hides = (is_out != outside[side, row, j]) & (is_out != outside[side, row, j + 1])
    if not hides.any():
        return []
    pair = (
        _Brackets(side, row, NODES[j], top, v[row, j] - limit, peak, is_out),
        _Brackets(side, row, top, NODES[j + 1], peak, v[row, j + 1] - limit, ~is_out),
    )
    return [_Brackets(*(x[hides] for x in brackets)) for brackets in pair]
