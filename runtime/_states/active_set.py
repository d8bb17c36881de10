"""Exact switch times for a state cost: shoot, see where the bounds are met, and shoot again.

This is Newton's method on u = clip(v), so it converges quadratically from a fair start.
"""

from __future__ import annotations

import numpy as np

from .._core.outcome import Log
from .._core.projections import Box
from .._linear.panels import AT_NODES
from .._standalone.pieces import Pieces
from .hamiltonian import Hamiltonian, Schedule, Shot
from .regulator import Regulator, switch_times

CONVERGED = 1e-11  # the relative difference between the control that was assumed and clip(v)
EXACT = 1e-8  # the largest residual of a control that counts as exact
PATIENCE = 4  # shots in a row that may fail to halve the residual


def schedule_of(regulator: Regulator, v: Pieces, box: Box) -> Schedule:
    """When the signal v is beyond the box."""
    edges = np.union1d(regulator.times, switch_times(v, box))
    middle = v((edges[:-1] + edges[1:]) / 2)
    places = (middle > box.upper.T).astype(int) - (middle < box.lower.T)
    is_fixed = regulator.inputs.lower == regulator.inputs.upper
    return Schedule(edges, np.where(is_fixed.T, 1, places))


def all_free(regulator: Regulator) -> Schedule:
    return Schedule(regulator.times, np.zeros((len(regulator.stops), regulator.B.shape[1]), int))


def residual_of(hamiltonian: Hamiltonian, shot: Shot) -> float:
    v = AT_NODES @ shot.path.v.series
    u = hamiltonian.regulator.inputs.project(v.mT).mT
    assumed = np.where(shot.places[:, None] == 0, v, hamiltonian.held(shot.places)[:, None])
    size = np.abs(u).max() or 1
    return float(np.nan_to_num(max(np.abs(assumed - u).max() / size, shot.error), nan=np.inf))


def settle(hamiltonian: Hamiltonian, shot: Shot, log: Log, may_creep: bool) -> tuple[Shot, float]:
    """The best of the shots that follow from this one, and its residual."""
    regulator = hamiltonian.regulator
    best = shot
    least = np.inf
    idle_shots = 0
    while True:
        residual = residual_of(hamiltonian, shot)
        log.record(slice(None), np.array([residual]))
        idle_shots = 0 if residual < (least if may_creep else least / 2) else idle_shots + 1
        if residual < least:
            best = shot
            least = residual
        is_stalled = idle_shots > (0 if least <= EXACT else PATIENCE)
        is_final = regulator.inputs.is_whole_space or not np.isfinite(shot.path.v.series).all()
        if residual <= CONVERGED or is_stalled or is_final or log.is_full:
            return best, least
        shot = hamiltonian.shoot(schedule_of(regulator, shot.path.v, regulator.inputs))
