"""A bracket of the least factor by which a symmetric set B must grow to hold a solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._linear.batches import blocks
from ..._standalone.checks import Array
from ..conditions import Conditions
from ..newton.dual import Dual
from ..projections import Bounds
from .planes import STRIDE, correction_size, minimum_on_plane

PROMISED_GAP = 1e-7  # A bracket with a larger relative width than this comes with a warning.
# The search aims for this width. The lower end is then far more accurate still, so that `solve`
# accepts it as a bound.
AIMED_GAP = 1e-10
FAIR_GAP = 1e-8  # Below this width, a bracket that no longer halves is as good as rounding allows.
MAX_PLANES = 40


class Bracket(NamedTuple):
    """B is too small when it is scaled by `low`, and large enough when it is scaled by `high`."""

    low: Array
    high: Array

    @property
    def gap(self) -> Array:
        return np.where(self.high > 0, 1 - self.low / np.where(self.high > 0, self.high, 1), 0)


def bracket_of(conditions: Conditions, r: Array, bounds: Bounds) -> Bracket:
    """Bracket the critical factor of symmetric bounds, with each input in units of its bound."""
    hard = conditions.hard_rows
    extents = bounds[-1]
    unit_set = bounds.in_units(extents)
    q = conditions.q._replace(series=conditions.q.series[:, :, :hard] * extents[:, 0])
    r = r[:, :hard]
    dual = conditions.dual_for(q, unit_set)
    if (extents != 1).any():  # The basis must be made orthonormal again.
        R = np.linalg.qr((dual.q * np.tile(np.sqrt(dual.grid.weights), extents.size)).T)[1]
        M = np.linalg.inv(R).T
        dual = conditions.dual_for(q._replace(series=M @ q.series), unit_set)
        r = r @ M.T
    return bracket(dual, r)


@np.errstate(all="ignore")
def bracket(dual: Dual, r: Array) -> Bracket:
    """Bracket the critical factor of a symmetric set B that holds every control of size 1."""
    unit = np.abs(r).max(axis=1, initial=0)
    found = Bracket(np.zeros(len(r)), np.zeros(len(r)))
    moving = np.flatnonzero(unit)
    for block in blocks(moving.size, dual.block):
        members = moving[block]
        low, high = _bracket(dual, r[members] / unit[members, None])
        found.low[members] = low * unit[members]
        found.high[members] = high * unit[members]
    return found


def _bracket(dual: Dual, r: Array) -> Bracket:
    """The critical factor is the largest ratio of r . mu to the support of B, which has kinks.

    So this minimizes the smooth dual on planes r . mu = s, for rising s. There the control reaches
    a multiple of r, which gives the upper end. Any mu gives a lower end, and the difference of the
    last two gives a far better one.
    """
    found = Bracket(np.zeros(len(r)), np.full(len(r), np.inf))
    members = np.arange(len(r))
    mu = 2 * r / correction_size(dual, r)[:, None]
    last = np.zeros_like(r)
    for _ in range(MAX_PLANES):
        point = minimum_on_plane(dual, mu, r, r / np.linalg.norm(r, axis=1, keepdims=True))
        target_multiple = np.vecdot(point.moments, r) / np.vecdot(r, r)
        high = (
            1 + correction_size(dual, point.moments - target_multiple[:, None] * r)
        ) / target_multiple
        directions = np.array([point.mu, point.mu - last])
        supports = dual.support(directions.reshape(-1, dual.rank)).reshape(2, -1)
        gap_before = found.gap[members]
        found.high[members] = np.fmin(
            found.high[members], np.where(target_multiple > 0, high, np.inf)
        )
        found.low[members] = np.fmax(
            found.low[members], np.fmax(*np.vecdot(r, directions) / supports)
        )
        gap = found.gap[members]
        continues = (gap > AIMED_GAP) & ((gap > FAIR_GAP) | (gap < gap_before / 2))
        if not continues.any():
            break
        mu = (point.mu + STRIDE * (point.mu - last))[continues]
        last = point.mu[continues]
        members = members[continues]
        r = r[continues]
    return found
