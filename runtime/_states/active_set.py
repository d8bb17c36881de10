"""Exact switch times for a state cost, by shooting on an active set and updating that set.

This is a semismooth Newton method on u = clip(v), so it converges quadratically from a good start.
"""

from __future__ import annotations

import numpy as np

from .._core.output import IterationLog
from .._core.projections import Box
from .._linear.panels import AT_NODES
from .._standalone.pieces import Pieces
from .data import ProblemData, switch_times
from .hamiltonian import ActiveSet, Extremal, Hamiltonian

# The iteration ends when the assumed control and clip(v) differ by this fraction.
CLIP_AGREEMENT = 1e-11
EXACT_RESIDUAL = 1e-8  # A control with at most this residual counts as exact.
# Under a fast regulator, v is far larger than its clipped value. A difference of this fraction of v
# is its rounding, which no step can remove. It is excused up to the second fraction, of u.
V_ROUNDING = 1e-15
MAX_EXCUSED = 1e-6
MAX_SLOW_STEPS = 4  # So many steps in a row may fail to halve the residual.


def active_set_of(data: ProblemData, v: Pieces, box: Box) -> ActiveSet:
    """Return the active set in which an input is saturated while v is outside the box."""
    edges = np.union1d(data.times, switch_times(v, box))
    middle = v((edges[:-1] + edges[1:]) / 2)
    saturation = (middle > box.upper.T).astype(int) - (middle < box.lower.T)
    is_fixed = data.input_bounds.lower == data.input_bounds.upper
    return ActiveSet(edges, np.where(is_fixed.T, 1, saturation))


def all_free(data: ProblemData) -> ActiveSet:
    return ActiveSet(data.times, np.zeros((len(data.waypoints), data.B.shape[1]), int))


def residual_of(hamiltonian: Hamiltonian, extremal: Extremal) -> float:
    v = AT_NODES @ extremal.trajectory.v.series
    u = hamiltonian.data.input_bounds.project(v.mT).mT
    assumed = np.where(
        extremal.saturation[:, None] == 0,
        v,
        hamiltonian.saturated_inputs(extremal.saturation)[:, None],
    )
    size = np.abs(u).max() or 1
    rounding = min(V_ROUNDING * np.abs(v).max() / size, MAX_EXCUSED)
    difference = np.abs(assumed - u).max() / size - rounding
    return float(np.nan_to_num(max(difference, extremal.error), nan=np.inf))


def active_set_newton(
    hamiltonian: Hamiltonian, extremal: Extremal, log: IterationLog, allow_slow_progress: bool
) -> tuple[Extremal, float]:
    """Update the active set and shoot again; return the best extremal and its residual."""
    data = hamiltonian.data
    best = extremal
    best_residual = np.inf
    stalled_steps = 0
    while True:
        residual = residual_of(hamiltonian, extremal)
        log.record(slice(None), np.array([residual]))
        stalled_steps = (
            0
            if residual < (best_residual if allow_slow_progress else best_residual / 2)
            else stalled_steps + 1
        )
        if residual < best_residual:
            best = extremal
            best_residual = residual
        has_stalled = stalled_steps > (0 if best_residual <= EXACT_RESIDUAL else MAX_SLOW_STEPS)
        is_final = (
            data.input_bounds.is_whole_space or not np.isfinite(extremal.trajectory.v.series).all()
        )
        if residual <= CLIP_AGREEMENT or has_stalled or is_final or log.at_max_iter:
            return best, best_residual
        extremal = hamiltonian.shoot(active_set_of(data, extremal.trajectory.v, data.input_bounds))
