"""The edges of the panels: a first choice, and cuts."""

from __future__ import annotations

import numpy as np

from ..._linear.panels import in_parts, subdivided
from ..._standalone.checks import Array
from ..data import ProblemData
from .bernstein import STATE_DEGREE

FIRST_PANELS = 12  # at least, in the first mesh
REACH = 1.2  # the rate of a mode times the width of a panel that follows it to about nine digits
LIFETIME = 10  # radians; a mode that decays by a factor e within fewer does not last
GRADING = 3  # the ratio of the widths of neighbouring panels near a stop
NARROWEST = 1e-9  # share of the horizon below which a panel is not cut
GAIN_PER_HALVING = 5  # about the factor by which the gap of a panel with a junction falls
MAX_PARTS = 8
POLLUTION = 0.02  # A panel with less than this share of the worst error may owe it to that one.


def first_mesh(data: ProblemData) -> Array:
    """A mode that dies out is followed only near the stops, where it is set off."""
    horizon = data.tf - data.t0
    poles = np.linalg.eigvals(data.A)
    lasting = np.abs(poles[poles.real * LIFETIME > -np.abs(poles)])
    widest = min(horizon / FIRST_PANELS, REACH / max(lasting.max(initial=0), 1 / horizon))
    edges = subdivided(data.times, widest)
    finest = REACH / max(np.abs(poles).max(), 1 / horizon)
    count = int(np.log(max(np.diff(edges).min() / finest, 1)) / np.log(GRADING) + 0.5)
    offsets = np.diff(edges).min() / GRADING ** np.arange(1.0, count + 1)
    offsets = offsets[offsets > NARROWEST * horizon]
    after = np.add.outer(data.times[:-1], offsets)
    before = np.subtract.outer(data.times[1:], offsets)
    return np.unique(np.concatenate([edges, after.ravel(), before.ravel()]))


def cut(edges: Array, parts: Array) -> Array:
    """Each panel in its number of equal parts, unless it is too narrow."""
    parts = np.where(np.diff(edges) > NARROWEST * (edges[-1] - edges[0]), parts, 1)
    return in_parts(edges, parts)


def variable_count(data: ProblemData, edges: Array) -> int:
    return int(edges.size * (STATE_DEGREE + 1) * sum(data.B.shape))


def parts_for(errors: Array, tolerance: float) -> Array:
    """Into how many parts to cut each panel, so that the errors come to the aim."""
    order = errors.argsort()
    is_kept = np.empty(errors.size, bool)
    is_kept[order] = errors[order].cumsum() < tolerance / 2
    is_kept |= errors < POLLUTION * errors.max()
    fraction = max(tolerance / 2 / max(1, (~is_kept).sum()), POLLUTION * errors.max())
    halvings = np.ceil(np.log(errors / fraction + 1) / np.log(GAIN_PER_HALVING))
    return np.where(is_kept | np.isnan(halvings), 1, np.clip(2**halvings, 2, MAX_PARTS)).astype(int)
