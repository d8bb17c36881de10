"""What is asked of the solver, checked once."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ._adoption import adopt_errors
from ._projections import Box  # Released pickles look for Box in this module.
from ._standalone.checks import Array, ProjectorError, common_shape, real

MAX_POINTS = 20_000_000
MAX_SAMPLES = 200_000_000  # points times states times inputs: 1.6 GB
POLISHED_ITERATIONS = 500
PLAIN_ITERATIONS = 100_000


class Projector(Protocol):
    """All that is used of a projector. Stored modules have just this, so it must not grow."""

    @property
    def A(self) -> Any: ...

    @property
    def B(self) -> Any: ...

    t0: float
    tf: float

    def basis(self, t: ArrayLike) -> Array: ...

    def target(self, x0: ArrayLike, xf: ArrayLike) -> Array: ...


class Problem(NamedTuple):
    """A batch of problems that differ in their end states. A single one is a batch of shape ()."""

    projector: Projector
    shape: tuple[int, ...]
    x0: Array  # (members, n)
    xf: Array
    bounds: Box

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Settings(NamedTuple):
    """How to solve; `solve` explains each."""

    polish: bool = True
    points: int = 1001
    lam: float = 0.7
    tol: float | None = None
    max_iter: int = POLISHED_ITERATIONS
    callback: Callable[[int, float], object] | None = None


def pose(
    projector: Projector,
    x0: ArrayLike,
    xf: ArrayLike,
    bound: Any = None,
    lower: Any = None,
    upper: Any = None,
) -> Problem:
    n, m = sizes_of(projector)
    adopt_errors(projector)
    first = _states("x0", x0, n)
    last = _states("xf", xf, n)
    shape = first.shape[:-1]
    if last.shape != first.shape:
        shape = common_shape({"x0": shape, "xf": last.shape[:-1]})
        first, last = np.broadcast_arrays(first, last)
    box = _box(m, bound, lower, upper)
    return Problem(projector, shape, first.reshape(-1, n).copy(), last.reshape(-1, n).copy(), box)


def sizes_of(p: Projector) -> tuple[int, int]:
    """The numbers of states and of inputs."""
    if isinstance(p, type) or not all(hasattr(p, name) for name in ("basis", "target", "tf")):
        raise ProjectorError("the first argument must be a projector, such as Projector(tf=1)")
    n, m = p.B.shape
    return n, m


def _states(name: str, value: ArrayLike, n: int) -> Array:
    x = np.atleast_1d(real(name, value))
    if x.shape == (n, 1):
        return x[:, 0]
    if x.shape[-1] != n:
        raise ProjectorError(
            f"{name} needs {n} entries on its last axis, but its shape is {x.shape}"
        )
    return x


def _box(m: int, bound: Any, lower: Any, upper: Any) -> Box:
    if bound is not None:
        if lower is not None or upper is not None:
            raise ProjectorError("give either bound, or lower and upper")
        limit = _column("bound", bound, m, np.inf)
        if (limit < 0).any():
            raise ProjectorError("bound must not be negative")
        return Box(-limit, limit)
    box = Box(_column("lower", lower, m, -np.inf), _column("upper", upper, m, np.inf))
    if ((box.lower > box.upper) | (box.lower == np.inf) | (box.upper == -np.inf)).any():
        raise ProjectorError("lower must not be above upper, and the box must hold a number")
    return box


def _column(name: str, value: Any, m: int, default: float) -> Array:
    if isinstance(value, list | tuple):
        value = [default if x is None else x for x in value]
    array = real(name, default if value is None else value, finite=False)
    if np.isnan(array).any():
        raise ProjectorError(f"{name} holds NaN; for no bound, give inf or None")
    if array.size not in (1, m):
        raise ProjectorError(f"{name} must be one number, or one for each of the {m} inputs")
    return np.ones((m, 1)) * array.reshape(-1, 1)


def settings_for(
    problem: Problem,
    polish: bool,
    points: int,
    lam: float,
    tol: float | None,
    max_iter: int | None,
    callback: Callable[[int, float], object] | None,
) -> Settings:
    if max_iter is None:
        max_iter = POLISHED_ITERATIONS if polish else PLAIN_ITERATIONS
    points = _count("points", points, 2)
    n, m = problem.projector.B.shape
    if points > MAX_POINTS or points * m * n > MAX_SAMPLES:
        raise ProjectorError(
            f"{points} points are past the limit of {MAX_POINTS} points, or of {MAX_SAMPLES} for "
            "points times states times inputs"
        )
    if not polish and points * m * problem.size > MAX_SAMPLES:
        raise ProjectorError(
            f"polish=False keeps all samples, and these pass the limit of {MAX_SAMPLES}; "
            "use fewer points or members, or the polish"
        )
    if real("lam", lam).ndim or not 0 < lam < 1:
        raise ProjectorError(f"lam must lie strictly between 0 and 1, not {lam}")
    if tol is not None and (real("tol", tol).ndim or tol <= 0):
        raise ProjectorError(f"tol must be positive, not {tol}")
    return Settings(polish, points, lam, tol, _count("max_iter", max_iter, 1), callback)


def _count(name: str, value: Any, least: int) -> int:
    is_whole = type(value) is int or (not real(name, value).ndim and value == int(value))
    if not is_whole or value < least:
        raise ProjectorError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(value)
