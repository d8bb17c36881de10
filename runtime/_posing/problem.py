"""What is asked of the solver, checked once."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import _options as options
from .._adoption import adopt_errors
from .._solving.options import Waypoint
from .._core.projections import Bounds, Box  # Released pickles look for Box in this module.
from .._standalone.checks import Array, ProjectorError, common_shape, real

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
    xf: Array  # NaN where it is free
    bounds: Bounds
    drift: Array | None = None
    R: Array | None = None
    Qf: Array | None = None
    waypoints: tuple[Waypoint, ...] = ()
    Q: Array | None = None  # None also if it is zero
    reference: Array | None = None
    state_bounds: Box | None = None  # None also if every side is open

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_free(self) -> Array:
        return np.asarray(np.isnan(self.xf[:1]).any(axis=0))

    @property
    def is_time_varying(self) -> bool:
        return callable(self.projector.A) or callable(self.projector.B)

    @property
    def drift_or_zero(self) -> Array:
        return np.zeros(self.x0.shape[1]) if self.drift is None else self.drift

    @property
    def is_plain(self) -> bool:
        """Whether the projector's own q and r state the problem."""
        has_extras = any(x is not None for x in (self.drift, self.R, self.Qf))
        return not (has_extras or self.waypoints or self.is_free.any())

    @property
    def input_scale(self) -> Array:
        """The S for which u = S w makes u^T R u into |w|^2. The solver works with w."""
        if self.R is None:
            return np.eye(len(self.bounds[0]))
        if options.is_diagonal(self.R):
            return np.diag(self.R.diagonal() ** -0.5)
        values, vectors = np.linalg.eigh(self.R)
        return np.asarray(vectors / np.sqrt(values))

    def unscaled(self, w: Array) -> Array:
        """From signals w to u, which rounding must not carry past a bound."""
        return w if self.R is None else self.bounds.project(self.input_scale @ w)

    @property
    def scaled_bounds(self) -> Bounds:
        """The bounds on w."""
        if self.R is None:
            return self.bounds
        return self.bounds.in_units(np.linalg.norm(self.input_scale, axis=0)[:, None])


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
    xf: Any,
    bound: Any = None,
    lower: Any = None,
    upper: Any = None,
    *,
    radius: Any = None,
    drift: Any = None,
    R: Any = None,
    Qf: Any = None,
    waypoints: Any = None,
    Q: Any = None,
    reference: Any = None,
    state_bounds: Any = None,
) -> Problem:
    n, m = sizes_of(projector)
    adopt_errors(projector)
    first = options.states("x0", x0, n)
    last = options.states("xf", [None] * n if xf is None else xf, n, may_be_free=True)
    is_free = np.isnan(last.reshape(-1, n))
    if (is_free != is_free[:1]).any():
        raise ProjectorError("the members of a batch must leave the same entries of xf free")
    shape = first.shape[:-1]
    if last.shape != first.shape:
        shape = common_shape({"x0": shape, "xf": last.shape[:-1]})
        first, last = np.broadcast_arrays(first, last)
    span = projector.t0, projector.tf
    problem = Problem(
        projector,
        shape,
        first.reshape(-1, n).copy(),
        last.reshape(-1, n).copy(),
        options.bounds(m, bound, lower, upper, radius),
        None if drift is None else options.vector("drift", drift, n),
        None if R is None else options.weight("R", R, m, definite=True),
        None if Qf is None else options.weight("Qf", Qf, n),
        () if waypoints is None else options.waypoints_in(*span, waypoints, n),
        None if Q is None or not real("Q", Q).any() else options.weight("Q", Q, n),
        None if reference is None else options.vector("reference", reference, n),
        None if state_bounds is None else options.state_bounds(state_bounds, n),
    )
    if Q is None and reference is not None:
        raise ProjectorError("reference has no effect without Q, which weighs the distance from it")
    has_box = isinstance(problem.bounds, Box) and not problem.bounds.is_whole_space
    if problem.R is not None and has_box and not options.is_diagonal(problem.R):
        raise ProjectorError(
            "an R that is not diagonal is not supported with bound, lower or upper"
        )
    return problem


def sizes_of(p: Projector) -> tuple[int, int]:
    """The numbers of states and of inputs."""
    if isinstance(p, type) or not all(hasattr(p, name) for name in ("basis", "target", "tf")):
        raise ProjectorError("the first argument must be a projector, such as Projector(tf=1)")
    n, m = p.B.shape
    return n, m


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
    if callback is not None and not callable(callback):
        raise ProjectorError("callback must be a function of the iteration and its residual")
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
