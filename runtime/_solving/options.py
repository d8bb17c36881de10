"""Checks of the options of `solve`, which convert each to the form that the solver takes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.projections import Ball, Bounds, Box
from .._linear.state_space import dense
from .._posing.problem import ZERO_EIGENVALUE, Waypoint
from .._standalone.checks import SLACK, Array, ProjectorError, real

ASYMMETRY = 1e-12  # A weight may be asymmetric by this fraction of its diagonal, through rounding.


def states(name: str, value: Any, n: int, may_be_free: bool = False) -> Array:
    """Convert states to an array of shape (..., n), with NaN for each None."""
    is_plain = type(value) is np.ndarray and value.dtype == float and value.shape == (n,)
    if is_plain and math.isfinite(sum(value.tolist())):
        return value  # A closed loop takes this shortcut at each step.
    x = _with_free_entries(name, value)
    if not may_be_free and np.isnan(x).any():
        raise ProjectorError(f"{name} must hold numbers; None is for xf and waypoints")
    x = np.atleast_1d(x)
    if x.shape == (n, 1):
        return x[:, 0]
    if x.shape[-1] != n:
        raise ProjectorError(
            f"{name} needs {n} entries on its last axis, but its shape is {x.shape}"
        )
    return x


def _with_free_entries(name: str, value: Any) -> Array:
    try:
        given = np.asarray(value)
    except ValueError:
        return real(name, value)
    if given.dtype.kind == "U":
        raise ProjectorError(f"{name} must hold real numbers only; in Python a free entry is None")
    if given.dtype != object:
        return real(name, value)
    is_free = np.equal(given, np.array(None))
    return np.where(is_free, np.nan, real(name, np.where(is_free, 0, given)))


def vector(name: str, value: Any, n: int, may_be_free: bool = False) -> Array:
    x = states(name, value, n, may_be_free)
    if x.ndim > 1:
        raise ProjectorError(f"{name} must be one vector, which all members of a batch share")
    return x.copy()


def reference(value: Any, n: int, steps: int | None, has_weight: bool) -> Array:
    """Check a reference, which is one vector or has a row for each step."""
    if not has_weight:
        raise ProjectorError("reference has no effect without Q, which weighs the distance from it")
    x = states("reference", value, n)
    if x.ndim > 1 and x.shape != (steps, n):
        rows = f"or have a row for each of the {steps} steps" if steps else "unless steps is given"
        raise ProjectorError(f"reference must be one vector, {rows}; its shape is {x.shape}")
    return x.copy()


def waypoints_in(t0: float, tf: float, given: Any, n: int) -> tuple[Waypoint, ...]:
    """Sort the waypoints by time, and move any within rounding of an end onto that end."""
    if not isinstance(given, Mapping):
        raise ProjectorError("waypoints must map times to states, as in {1.5: [2, None]}")
    found = []
    slack = SLACK * (tf - t0)
    for key, state in given.items():
        if real("the time of a waypoint", key).ndim:
            raise ProjectorError(f"the time of a waypoint must be one number, not {key}")
        time = float(key)
        if not t0 - slack <= time <= tf + slack:
            raise ProjectorError(
                f"the waypoint at t = {key} is outside the horizon [{t0:g}, {tf:g}]"
            )
        time = t0 if time < t0 + slack else tf if time > tf - slack else time
        found.append(Waypoint(time, vector(f"the waypoint at t = {key}", state, n, True)))
    return tuple(sorted(found, key=lambda waypoint: waypoint.time))


def weight(name: str, value: Any, size: int, definite: bool = False) -> Array:
    """Convert a number, a diagonal or a matrix to a symmetric positive semidefinite matrix."""
    M = dense(name, value)
    if M.ndim < 2 and M.size in (1, size):
        M = np.eye(size) * M
        if min(M.diagonal().tolist()) > 0:
            return M
    if M.shape != (size, size):
        raise ProjectorError(
            f"{name} must be a number, a diagonal of {size} entries or a {size}x{size} matrix, "
            f"but its shape is {M.shape}"
        )
    root = np.sqrt(np.abs(M.diagonal()))
    if (np.abs(M - M.T) > ASYMMETRY * np.outer(root, root)).any():
        raise ProjectorError(f"{name} is not symmetric")
    M = (M + M.T) / 2
    units = np.where(root > 0, root, 1)
    least = np.linalg.eigvalsh(M / np.outer(units, units))[0]
    is_stray = M[root == 0].any()
    if is_stray or least < (ZERO_EIGENVALUE if definite else -ZERO_EIGENVALUE * size):
        raise ProjectorError(f"{name} is not positive {'definite' if definite else 'semidefinite'}")
    return M


def bounds(m: int, bound: Any, lower: Any, upper: Any, radius: Any) -> Bounds:
    if radius is not None:
        if any(x is not None for x in (bound, lower, upper)):
            raise ProjectorError("a radius together with bound, lower or upper is not supported")
        length = real("radius", radius, finite=False)
        if length.size != 1 or not length >= 0:
            raise ProjectorError("radius must be one number that is not negative")
        if m > 1 and 0 < length < np.inf:
            return Ball(np.full((m, 1), length.item()))
        bound = length  # The ball is then a box.
    if bound is not None:
        if lower is not None or upper is not None:
            raise ProjectorError("give either bound, or lower and upper")
        limit = column("bound", bound, m, np.inf)
        if (limit < 0).any():
            raise ProjectorError("bound must not be negative")
        return Box(-limit, limit)
    box = Box(column("lower", lower, m, -np.inf), column("upper", upper, m, np.inf))
    if ((box.lower > box.upper) | (box.lower == np.inf) | (box.upper == -np.inf)).any():
        raise ProjectorError("lower must not be above upper, and the box must hold a number")
    return box


def state_bounds(given: Any, n: int) -> Box | None:
    is_pair = (
        isinstance(given, list | tuple | np.ndarray) and np.iterable(given) and len(given) == 2
    )
    if not is_pair:
        raise ProjectorError(
            "state_bounds must be a pair (lower, upper), such as ([None, -1], [5, 1])"
        )
    lower = column("the lower side of state_bounds", given[0], n, -np.inf, "states")
    upper = column("the upper side of state_bounds", given[1], n, np.inf, "states")
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise ProjectorError("the lower side of state_bounds must not be above the upper")
    return None if Box(lower, upper).is_whole_space else Box(lower, upper)


def column(name: str, value: Any, count: int, default: float, of: str = "inputs") -> Array:
    """Convert one side of a box to a column. None and inf leave an entry unbounded."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        value = [default if x is None else x for x in value]
    array = real(name, default if value is None else value, finite=False)
    if np.isnan(array).any():
        raise ProjectorError(f"{name} holds NaN; for no bound, give inf or None")
    if array.size not in (1, count):
        raise ProjectorError(f"{name} must be one number, or one for each of the {count} {of}")
    return np.ones((count, 1)) * array.reshape(-1, 1)
