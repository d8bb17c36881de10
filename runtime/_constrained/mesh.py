"""The edges of the panels: a first choice, and cuts."""

from __future__ import annotations

import numpy as np

from .._standalone.checks import Array
from .._trajectory.constant import subdivided
from .bernstein import STATE_DEGREE
from .regulator import Regulator

FIRST_PANELS = 12  # at least, in the first mesh
STIFF_PANELS = 100  # If fast modes would take more, they are followed only near the stops.
NARROWEST = 1e-9  # share of the horizon below which a panel is not cut


def first_mesh(regulator: Regulator, fine: float) -> Array:
    """`fine` is a width that follows the fastest mode. One that decays needs it only at first."""
    horizon = regulator.tf - regulator.t0
    poles = np.linalg.eigvals(regulator.A)
    lasting_rate = max(np.abs(poles.imag).max(), poles.real.max())
    coarse = horizon / max(STIFF_PANELS, horizon * lasting_rate)
    if fine >= coarse:
        return subdivided(regulator.times, min(fine, horizon / FIRST_PANELS))
    edges = subdivided(regulator.times, coarse)
    while (is_wide := beside_a_stop(regulator, edges) & (np.diff(edges) > 2 * fine)).any():
        finer = cut(edges, 1 + is_wide)
        if finer.size == edges.size:
            break
        edges = finer
    return edges


def beside_a_stop(regulator: Regulator, edges: Array) -> Array:
    is_stop = np.isin(edges, regulator.times)
    return np.asarray(is_stop[:-1] | is_stop[1:])


def cut(edges: Array, parts: Array) -> Array:
    """Each panel in its number of equal parts."""
    parts = np.where(np.diff(edges) > NARROWEST * (edges[-1] - edges[0]), parts, 1)
    marks = np.concatenate([[0], parts.cumsum()])
    return np.asarray(np.interp(np.arange(marks[-1] + 1), marks, edges))


def variable_count(regulator: Regulator, edges: Array) -> int:
    return int(edges.size * (STATE_DEGREE + 1) * sum(regulator.B.shape))
