"""What x0, the waypoints and xf say about the state bounds before anything is solved."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._options import Waypoint
from .._problem import Problem
from .._projections import Box
from .._standalone.checks import Array
from .regulator import Regulator

ON_THE_BOUND = 1e-9  # of a state's size, as when it was read off an earlier solution
OUTWARD = 1e-6  # of a state's size over the horizon; a slower move is put down to rounding


def _named(problem: Problem) -> Iterator[tuple[str, Waypoint]]:
    p = problem.projector
    yield "x0", Waypoint(p.t0, problem.x0[0])
    if problem.Qf is None:
        yield "xf", Waypoint(p.tf, problem.xf[0])
    for waypoint in problem.waypoints:
        yield f"the waypoint at t = {waypoint.time:g}", waypoint


def conflict(problem: Problem, size: Array) -> str:
    """Why a given state rules out any solution, if one does."""
    if problem.state_bounds is None:
        return ""
    for name, given in _named(problem):
        for sign, limits in zip((-1, 1), problem.state_bounds, strict=True):
            excess = sign * (given.state - limits[:, 0]) / size
            for i in np.flatnonzero(excess > -ON_THE_BOUND).tolist():
                entry = f"entry {i + 1} of {name} is"
                if excess[i] > ON_THE_BOUND:
                    return (
                        f"{entry} {given.state[i]:.15g}, beyond its state bound {limits[i, 0]:.15g}"
                    )
                if _must_cross(problem, given, i, sign / size[i]):
                    return f"{entry} on its state bound and crosses it, whatever the control"
    return ""


def _must_cross(problem: Problem, given: Waypoint, i: int, outward: float) -> bool:
    """The first derivative of state i that is not zero decides, unless an input acts on it."""
    p = problem.projector
    drift = problem.drift_or_zero
    row = outward * np.eye(len(p.A))[i]
    for order in range(1, len(p.A) + 1):
        row = row * (p.tf - p.t0) / order
        if (row @ p.B).any() or (row @ p.A)[np.isnan(given.state)].any():
            return False
        term = row @ (p.A @ np.nan_to_num(given.state) + drift)
        if abs(term) > OUTWARD:
            leaves_after = given.time < p.tf and term > 0
            leaves_before = given.time > p.t0 and term * (-1) ** order > 0
            return bool(leaves_after or leaves_before)
        row = row @ p.A
    return False


def enclosing(regulator: Regulator) -> Regulator:
    """With each state bound moved out to any given state that rounding has put beyond it."""
    given = np.array([regulator.x0, *(stop.state for stop in regulator.stops)]).T
    lower, upper = (np.hstack([side, given]) for side in regulator.states)
    box = Box(np.nanmin(lower, axis=1, keepdims=True), np.nanmax(upper, axis=1, keepdims=True))
    return regulator._replace(states=box)
