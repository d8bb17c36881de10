"""Damped Newton steps on the dual: the state, the step, and the loop that a stopping rule ends."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._linear.batches import put, take
from ..._standalone.checks import Array
from .dual import TINY, Dual, Point

# Levenberg's shift of the Hessian is damping * |miss| / |mu|, so that it fades near a solution.
FIRST_DAMPING = 0.1
DAMPING_RELIEF = 4  # divides the damping after a full step
MOST_DAMPING = 1e12  # Steps are then below the rounding of mu.
RIDGE = 1e-15  # of its trace, which keeps a singular Hessian solvable
LEAST_SHIFT = 1e-100  # does the same for a Hessian of zero
MAX_SHORTENINGS = 40
SHORTENING = 0.1, 0.7  # the least and the most of a refused step that is tried next
CLEAR_FALL = 1e-13  # of f; a smaller fall may be rounding


class State(NamedTuple):
    """Each member's iterate, and the step that it will try next."""

    point: Point
    r: Array
    normal: Array  # of the plane on which mu must stay, or no columns if it is free
    damping: Array
    miss: Array  # the gradient, within that plane
    step: Array
    is_stuck: Array  # no step along the last direction helped


_identity = cache(np.eye)
StoppingRule = Callable[[Array, State], Array]  # which of these members have finished


def descend(
    dual: Dual, mu: Array, r: Array, stops: StoppingRule, normal: Array | None = None
) -> None:
    """Step until the rule has stopped every member. The rule keeps what it wants of the states."""
    members = np.arange(len(mu))
    normal = mu[:, :0] if normal is None else normal
    damping = np.full(len(mu), FIRST_DAMPING)
    state = _state_at(dual.at(mu), r, normal, damping, np.zeros(len(mu), bool))
    while True:
        finished = stops(members, state)
        if finished.all():
            return
        if finished.any():
            members = members[~finished]
            state = take(state, ~finished)
        state = newton_step(dual, state)


def _gradient(point: Point, r: Array, normal: Array) -> Array:
    miss: Array = point.moments - r
    return miss - normal * np.vecdot(normal, miss)[:, None] if normal.size else miss


def _state_at(point: Point, r: Array, normal: Array, damping: Array, is_stuck: Array) -> State:
    miss = _gradient(point, r, normal)
    H = point.hessian
    trace = H.trace(0, 1, 2)
    identity = _identity(H.shape[1])
    if normal.size:
        along = normal[:, :, None] * normal[:, None]
        H = (identity - along) @ H @ (identity - along) + along * trace[:, None, None]
    size = np.sqrt(np.vecdot(miss, miss))
    reach = np.maximum(np.sqrt(np.vecdot(point.mu, point.mu)), size) + TINY
    shift = damping * size / reach + RIDGE * trace + LEAST_SHIFT
    step = np.linalg.solve(H + shift[:, None, None] * identity, -miss[..., None])[..., 0]
    return State(point, r, normal, damping, miss, step, is_stuck)


def newton_step(dual: Dual, state: State) -> State:
    """Try the full step, and shorten it for those members that it does not help."""
    length = np.ones(len(state.r))
    point = dual.at(state.point.mu + state.step)
    helps, share = _judge(state, point, length)
    if helps.all():
        return _state_at(point, state.r, state.normal, state.damping / DAMPING_RELIEF, ~helps)
    for _ in range(MAX_SHORTENINGS):
        refused = np.flatnonzero(~helps)
        if not refused.size:
            break
        part = take(state, refused)
        length[refused] *= share[refused]
        trial = dual.at(part.point.mu + length[refused, None] * part.step)
        put(point, refused, trial)
        helps[refused], share[refused] = _judge(part, trial, length[refused])
    put(point, ~helps, take(state.point, ~helps))
    raised = np.minimum(state.damping / length, MOST_DAMPING)
    damping = np.where(length == 1, state.damping / DAMPING_RELIEF, raised)
    return _state_at(point, state.r, state.normal, damping, ~helps)


def _judge(state: State, trial: Point, length: Array) -> tuple[Array, Array]:
    """Whether each trial helps, and the share of its step to try if it does not.

    Near the end rounding hides the fall of f, but not its slope along the step.
    """
    miss = _gradient(trial, state.r, state.normal)
    slope = np.vecdot(miss, state.step)
    if (slope <= 0).all():
        return slope <= 0, np.ones_like(length)
    first_slope = np.vecdot(state.miss, state.step)
    value = state.point.value
    fall = value - trial.value + length * np.vecdot(state.r, state.step)
    miss_is_halved = 4 * np.vecdot(miss, miss) < np.vecdot(state.miss, state.miss)
    is_better = (fall > CLEAR_FALL * np.abs(value)) | miss_is_halved
    helps = (slope <= 0) | ((slope < -first_slope / 2) & is_better)
    secant = np.minimum(
        np.maximum(first_slope / (first_slope - slope), SHORTENING[0]), SHORTENING[1]
    )
    return helps, np.where(first_slope < slope, secant, 0.5)
