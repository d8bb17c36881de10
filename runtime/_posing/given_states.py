"""What x0, the waypoints and xf say about the state bounds before anything is solved."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.projections import Box
from .._standalone.checks import Array
from .._stored import storable
from .problem import Problem, Waypoint

# A state that passes a bound by at most this fraction of the bound's size counts as on it.
BOUND_TOLERANCE = 1e-7
# A state is near a bound within this fraction of its size. A bound of zero has no size of its own,
# and BOUND_TOLERANCE of this fraction is about the least error that the QP solvers leave.
NEAR_BOUND = 1e-3
# A state that moves by less than this fraction of its size over the horizon is taken to be at rest,
# but for rounding.
MIN_OUTWARD_RATE = 1e-6


@storable
class Conflict(NamedTuple):
    """The proof that a given state rules out any solution.

    With `order` 0 the state is beyond that side of its bounds. Otherwise it is on the bound, and
    `order` is that of its first nonzero derivative. No input acts on that derivative, and it
    carries the state out of its bounds.
    """

    time: float
    state: int
    side: str
    order: int


def _named(problem: Problem) -> Iterator[tuple[str, Waypoint]]:
    p = problem.projector
    if problem.steps is None:
        yield "x0", Waypoint(p.t0, problem.x0[0])
    if problem.Qf is None:
        yield "xf", Waypoint(p.tf, problem.xf[0])
    for waypoint in problem.waypoints:
        if problem.steps is None or waypoint.time > p.t0:
            yield f"the waypoint at t = {waypoint.time:g}", waypoint


def bound_sizes(bounds: Box, given: Array, size: Array) -> Array:
    """Return the sizes, of shape (2, n), to a fraction of which the state bounds are kept.

    A bound's size is its magnitude, or the state's where it comes near, if that is larger. The
    rows of `given` are the given states, and show how near it comes. The result is at most `size`,
    which has the states' own sizes.
    """
    limits = np.array(bounds)[..., 0]
    distances = np.abs(given[:, None] - limits)
    # A state that lies on a bound of zero gives it no size.
    distances[(limits == 0) & (distances <= BOUND_TOLERANCE * NEAR_BOUND * size)] = np.inf
    near = np.fmin(np.fmin.reduce(distances), NEAR_BOUND * size)
    return np.asarray(np.minimum(np.maximum(np.abs(limits), near), size))


def conflict(problem: Problem, size: Array) -> tuple[str, Conflict] | None:
    """Return a message and a proof if a given state rules out any solution."""
    bounds = problem.state_bounds
    if bounds is None:
        return None
    for name, given in _named(problem):
        sizes = bound_sizes(bounds, given.state[None], size)
        for side, sign, limits, unit in zip(Box._fields, (-1, 1), bounds, sizes, strict=True):
            excess = sign * (given.state - limits[:, 0]) / unit
            for i in np.flatnonzero(excess >= 0).tolist():
                entry = f"entry {i + 1} of {name} is"
                if excess[i] > BOUND_TOLERANCE:
                    words = f"{given.state[i]:.15g}, beyond its state bound {limits[i, 0]:.15g}"
                    return f"{entry} {words}", Conflict(given.time, i, side, 0)
                is_on = not excess[i] and problem.steps is None
                if is_on and (order := _crossing(problem, given, i, sign / unit[i])):
                    words = "on its state bound and crosses it, whatever the control"
                    return f"{entry} {words}", Conflict(given.time, i, side, order)
    return None


def _crossing(problem: Problem, given: Waypoint, i: int, outward: float) -> int:
    """Return the order of the derivative that forces state i across its bound, or else 0."""
    p = problem.projector
    row = outward * np.eye(len(p.A))[i]
    for order in range(1, len(p.A) + 1):
        row = row * (p.tf - p.t0) / order
        if (row @ p.B).any() or (row @ p.A)[np.isnan(given.state)].any():
            return 0
        if term := row @ (p.A @ np.nan_to_num(given.state) + problem.drift_or_zero):
            leaves_after = given.time < p.tf and term > MIN_OUTWARD_RATE
            leaves_before = given.time > p.t0 and term * (-1) ** order > MIN_OUTWARD_RATE
            return order if leaves_after or leaves_before else 0
        row = row @ p.A
    return 0


def with_tangency_conditions(problem: Problem) -> tuple[Waypoint, ...]:
    """Return the waypoints, with the entries that follow from their lying on a state bound.

    If a waypoint puts a state on its bound, and no input acts on that state directly, then the
    state must touch the bound with a derivative of zero. No finite multiplier of the bound can
    enforce that, so it is imposed as a further entry of the waypoint.
    """
    p = problem.projector
    found = []
    for time, given in problem.waypoints:
        state = given.copy()
        if problem.state_bounds is not None and p.t0 < time < p.tf:
            is_on_bound = (given[:, None] == np.hstack(problem.state_bounds)).any(axis=1)
            for i in np.flatnonzero(is_on_bound & ~p.B.any(axis=1)):
                free = np.flatnonzero(np.isnan(state) * p.A[i])
                if free.size == 1:
                    slope = p.A[i] @ np.nan_to_num(state) + problem.drift_or_zero[i]
                    state[free] = -slope / p.A[i, free]
        found.append(Waypoint(time, state))
    return tuple(found)
