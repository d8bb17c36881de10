"""Damped Newton steps on the dual function, with a backtracking line search."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._linear.batches import put, take
from ..._standalone.checks import Array
from .dual import LEAST_SIZE, Dual, DualPoint

# The Levenberg-Marquardt shift of the Hessian is damping * |gradient| / |mu|, so that it fades near
# a solution.
INITIAL_DAMPING = 0.1
DAMPING_DECREASE = 4  # A full step divides the damping by this.
MAX_DAMPING = 1e12  # With more damping, steps would be below the rounding error of mu.
HESSIAN_RIDGE = 1e-15  # Adding this fraction of its trace keeps a singular Hessian solvable.
MIN_SHIFT = 1e-100  # This shift keeps a Hessian of zero solvable.
MAX_BACKTRACKS = 40
BACKTRACK_RANGE = 0.1, 0.7  # A rejected step is multiplied by a factor in this range.
MIN_DECREASE = 1e-13  # A smaller relative decrease of the dual function may be rounding error.


class NewtonIterate(NamedTuple):
    """Each member's iterate, and the step that it will try next."""

    point: DualPoint
    r: Array
    normal: Array  # mu stays on a plane with this normal. It has no columns if mu is free.
    damping: Array
    gradient: Array  # It is projected onto that plane.
    step: Array
    line_search_failed: Array  # No step length along the last direction was accepted.


_identity = cache(np.eye)
# A stopping rule takes some members and their iterates, and says which have finished.
StoppingRule = Callable[[Array, NewtonIterate], Array]


def descend(
    dual: Dual, mu: Array, r: Array, stops: StoppingRule, normal: Array | None = None
) -> None:
    """Step until the rule has stopped every member. The rule itself saves the iterates it needs."""
    members = np.arange(len(mu))
    normal = mu[:, :0] if normal is None else normal
    damping = np.full(len(mu), INITIAL_DAMPING)
    iterate = _iterate_at(dual.at(mu), r, normal, damping, np.zeros(len(mu), bool))
    while True:
        finished = stops(members, iterate)
        if finished.all():
            return
        if finished.any():
            members = members[~finished]
            iterate = take(iterate, ~finished)
        iterate = newton_step(dual, iterate)


def _gradient(point: DualPoint, r: Array, normal: Array) -> Array:
    gradient: Array = point.moments - r
    return gradient - normal * np.vecdot(normal, gradient)[:, None] if normal.size else gradient


def _iterate_at(
    point: DualPoint, r: Array, normal: Array, damping: Array, line_search_failed: Array
) -> NewtonIterate:
    gradient = _gradient(point, r, normal)
    H = point.hessian
    trace = H.trace(0, 1, 2)
    identity = _identity(H.shape[1])
    if normal.size:
        along = normal[:, :, None] * normal[:, None]
        H = (identity - along) @ H @ (identity - along) + along * trace[:, None, None]
    gradient_norm = np.sqrt(np.vecdot(gradient, gradient))
    mu_norm = np.maximum(np.sqrt(np.vecdot(point.mu, point.mu)), gradient_norm) + LEAST_SIZE
    shift = damping * gradient_norm / mu_norm + HESSIAN_RIDGE * trace + MIN_SHIFT
    step = np.linalg.solve(H + shift[:, None, None] * identity, -gradient[..., None])[..., 0]
    return NewtonIterate(point, r, normal, damping, gradient, step, line_search_failed)


def newton_step(dual: Dual, iterate: NewtonIterate) -> NewtonIterate:
    """Try the full step, and backtrack for those members for which it is rejected."""
    step_length = np.ones(len(iterate.r))
    point = dual.at(iterate.point.mu + iterate.step)
    accepted, backtrack = _accepts(iterate, point, step_length)
    if accepted.all():
        return _iterate_at(
            point, iterate.r, iterate.normal, iterate.damping / DAMPING_DECREASE, ~accepted
        )
    for _ in range(MAX_BACKTRACKS):
        rejected = np.flatnonzero(~accepted)
        if not rejected.size:
            break
        part = take(iterate, rejected)
        step_length[rejected] *= backtrack[rejected]
        trial = dual.at(part.point.mu + step_length[rejected, None] * part.step)
        put(point, rejected, trial)
        accepted[rejected], backtrack[rejected] = _accepts(part, trial, step_length[rejected])
    put(point, ~accepted, take(iterate.point, ~accepted))
    raised = np.minimum(iterate.damping / step_length, MAX_DAMPING)
    damping = np.where(step_length == 1, iterate.damping / DAMPING_DECREASE, raised)
    return _iterate_at(point, iterate.r, iterate.normal, damping, ~accepted)


def _accepts(iterate: NewtonIterate, trial: DualPoint, step_length: Array) -> tuple[Array, Array]:
    """Return whether each trial is accepted, and the factor by which to backtrack if not.

    Near the minimum, rounding hides the decrease of the dual function, but not its slope along the
    step.
    """
    gradient = _gradient(trial, iterate.r, iterate.normal)
    slope = np.vecdot(gradient, iterate.step)
    if (slope <= 0).all():
        return slope <= 0, np.ones_like(step_length)
    initial_slope = np.vecdot(iterate.gradient, iterate.step)
    value = iterate.point.value
    decrease = value - trial.value + step_length * np.vecdot(iterate.r, iterate.step)
    initial_square = np.vecdot(iterate.gradient, iterate.gradient)
    gradient_is_halved = 4 * np.vecdot(gradient, gradient) < initial_square
    is_better = (decrease > MIN_DECREASE * np.abs(value)) | gradient_is_halved
    accepted = (slope <= 0) | ((slope < -initial_slope / 2) & is_better)
    secant = np.minimum(
        np.maximum(initial_slope / (initial_slope - slope), BACKTRACK_RANGE[0]), BACKTRACK_RANGE[1]
    )
    return accepted, np.where(initial_slope < slope, secant, 0.5)
