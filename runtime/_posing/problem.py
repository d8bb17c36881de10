"""What is asked of the solver."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._core.projections import Bounds, Box
from .._standalone.checks import Array
from .._stored import storable

AT_A_SAMPLE = 1e-12  # A time within this relative distance of a sample time counts as that sample.
# Once a weight is scaled to a unit diagonal, a smaller eigenvalue counts as zero.
ZERO_EIGENVALUE = 1e-13


class Projector(Protocol):
    """All that is used of a projector. Stored modules have just this, so it must not grow.

    A module with a drift also has `_drift`. Its `target` includes that, and is never called: a
    problem with any drift is posed from A and B.
    """

    @property
    def A(self) -> Any: ...

    @property
    def B(self) -> Any: ...

    t0: float
    tf: float

    def basis(self, t: ArrayLike) -> Array: ...

    def target(self, x0: ArrayLike, xf: ArrayLike) -> Array: ...


@storable
class Waypoint(NamedTuple):
    time: float
    state: Array  # A free entry is NaN.


@storable
class Problem(NamedTuple):
    """A batch of problems that differ in their end states. A single one is a batch of shape ()."""

    projector: Projector
    shape: tuple[int, ...]
    x0: Array  # (members, n)
    xf: Array  # A free entry is NaN.
    bounds: Bounds
    drift: Array | None = None
    R: Array | None = None
    Qf: Array | None = None
    waypoints: tuple[Waypoint, ...] = ()
    Q: Array | None = None  # A weight of zero is None too.
    reference: Array | None = None
    state_bounds: Box | None = None  # Bounds with every side open are None too.
    steps: int | None = None  # The control is constant on each step.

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
    def is_discrete(self) -> bool:
        return hasattr(self.projector, "_is_discrete")

    @property
    def step_length(self) -> float:
        return (self.projector.tf - self.projector.t0) / (self.steps or 1)

    @property
    def sample_times(self) -> Array:
        return np.linspace(self.projector.t0, self.projector.tf, (self.steps or 1) + 1)

    def nearest_samples(self, t: Array) -> tuple[Array, Array]:
        """Return the number of the sample nearest to each time, and whether it is that time."""
        counts = (t - self.projector.t0) / self.step_length
        nearest = np.rint(counts)
        grain = AT_A_SAMPLE * (1 + np.abs(t) / self.step_length)
        return nearest.astype(int), np.abs(counts - nearest) <= grain

    @property
    def drift_or_zero(self) -> Array:
        return np.zeros(self.x0.shape[1]) if self.drift is None else self.drift

    @property
    def is_plain(self) -> bool:
        """Return whether the projector's own q and r state the problem."""
        has_extras = any(x is not None for x in (self.drift, self.R, self.Qf))
        return not (has_extras or self.waypoints or self.is_free.any())

    @property
    def input_scale(self) -> Array:
        """Return the S for which u = S w makes u^T R u into |w|^2. The solver works with w."""
        if self.R is None:
            return np.eye(len(self.bounds[0]))
        if is_diagonal(self.R):
            return np.diag(self.R.diagonal() ** -0.5)
        values, vectors = np.linalg.eigh(self.R)
        return np.asarray(vectors / np.sqrt(values))

    def unscaled(self, w: Array) -> Array:
        """Convert scaled inputs w to u, clipped so that rounding cannot carry u past a bound."""
        return w if self.R is None else self.bounds.project(self.input_scale @ w)

    @property
    def scaled_bounds(self) -> Bounds:
        """Return the bounds on the scaled inputs w."""
        if self.R is None:
            return self.bounds
        return self.bounds.in_units(np.linalg.norm(self.input_scale, axis=0)[:, None])


def is_diagonal(M: Array) -> bool:
    return np.count_nonzero(M) == np.count_nonzero(M.diagonal())


def square_root(M: Array) -> Array:
    """Return independent rows C with C^T C = M, for a semidefinite M."""
    used = np.flatnonzero(M.diagonal())
    units = np.sqrt(M.diagonal()[used])
    rows = np.eye(len(M))[used] * units[:, None]
    if is_diagonal(M):
        return np.asarray(rows)
    values, vectors = np.linalg.eigh(M[np.ix_(used, used)] / np.outer(units, units))
    kept = values > ZERO_EIGENVALUE * len(M)
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T @ rows)
