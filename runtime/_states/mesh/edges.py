"""The first mesh of panels, and its refinement."""

from __future__ import annotations

import numpy as np

from ..._linear.panels import in_parts, subdivided
from ..._standalone.checks import Array
from ..data import ProblemData
from .bernstein import STATE_DEGREE

FIRST_MESH_PANELS = 12  # The first mesh has at least so many panels.
# A panel follows a mode to about nine digits if its width times the mode's rate is this.
PANEL_REACH = 1.2
# A mode that decays by a factor e within so many radians counts as transient.
TRANSIENT_RADIANS = 10
GRADING = 3  # Near a waypoint, the widths of neighbouring panels have this ratio.
NARROWEST_CUT = 1e-9  # A panel below this fraction of the horizon is not cut.
GAIN_PER_HALVING = 5  # Halving a panel that has a junction divides its duality gap by about this.
MAX_PARTS = 8
POLLUTION = 0.02  # An error below this fraction of the worst panel's may be caused by that panel.


def first_mesh(data: ProblemData) -> Array:
    """Return the first edges. Transient modes are resolved only near t0, tf and the waypoints.

    Those are the times at which such modes are excited.
    """
    horizon = data.tf - data.t0
    poles = np.linalg.eigvals(data.A)
    lasting = np.abs(poles[poles.real * TRANSIENT_RADIANS > -np.abs(poles)])
    widest = min(
        horizon / FIRST_MESH_PANELS, PANEL_REACH / max(lasting.max(initial=0), 1 / horizon)
    )
    edges = subdivided(data.times, widest)
    finest = PANEL_REACH / max(np.abs(poles).max(), 1 / horizon)
    count = int(np.log(max(np.diff(edges).min() / finest, 1)) / np.log(GRADING) + 0.5)
    offsets = np.diff(edges).min() / GRADING ** np.arange(1.0, count + 1)
    offsets = offsets[offsets > NARROWEST_CUT * horizon]
    after = np.add.outer(data.times[:-1], offsets)
    before = np.subtract.outer(data.times[1:], offsets)
    return np.unique(np.concatenate([edges, after.ravel(), before.ravel()]))


def cut(edges: Array, parts: Array) -> Array:
    """Cut each panel into its number of equal parts, unless it is too narrow."""
    parts = np.where(np.diff(edges) > NARROWEST_CUT * (edges[-1] - edges[0]), parts, 1)
    return in_parts(edges, parts)


def variable_count(data: ProblemData, edges: Array) -> int:
    return int(edges.size * (STATE_DEGREE + 1) * sum(data.B.shape))


def parts_for(errors: Array, tolerance: float) -> Array:
    """Return into how many parts to cut each panel, so that the errors sum to the tolerance."""
    order = errors.argsort()
    is_kept = np.empty(errors.size, bool)
    is_kept[order] = errors[order].cumsum() < tolerance / 2
    is_kept |= errors < POLLUTION * errors.max()
    fraction = max(tolerance / 2 / max(1, (~is_kept).sum()), POLLUTION * errors.max())
    halvings = np.ceil(np.log(errors / fraction + 1) / np.log(GAIN_PER_HALVING))
    return np.where(is_kept | np.isnan(halvings), 1, np.clip(2**halvings, 2, MAX_PARTS)).astype(int)
