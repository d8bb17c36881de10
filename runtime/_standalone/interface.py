"""What every projector does with its orthonormal basis q and its target r."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import (
    SLACK,
    Array,
    ProjectorError,
    UnreachableError,
    at_index,
    common_shape,
    in_range,
    real,
    within,
)
from .grid import Grid

TIMES_PER_BLOCK = 16384  # so that the temporaries stay small
REACH_TOLERANCE = 1e-10  # of the terms of a move, for its part outside the reachable subspace
SAFE_SQUARE = 1e300  # With a smaller squared miss, u is finite and its projection too.


class Interface:
    """The methods of Theorem 1. The emitter copies them into each module's Projector."""

    t0: float = 0.0
    tf: float
    _shape: tuple[int, int, int]  # states, rank, inputs
    _rate: float  # of the fastest mode
    _ends: Array  # takes (x0, xf) to r
    _gap: Array = np.empty(0)  # takes (x0, xf) to the part of the move that no control can make

    def project(
        self, u: ArrayLike, x0: ArrayLike, xf: ArrayLike, t: ArrayLike | None = None
    ) -> Array:
        """Theorem 1: P(u) = u + q^T (r - integral of q u), the nearest control from x0 to xf.

        `u` has shape ``(..., m, N)``, or ``(N,)`` when m = 1; its leading axes broadcast with
        those of x0 and xf. The N times `t` rise from the start to tf, evenly by default.
        """
        r = remembered_target(self, x0, xf)
        samples = control_samples(u, self._shape[2], r)
        with np.errstate(all="ignore"):
            q = sampled_basis(self, t, samples.shape[-1])
            miss = r - q.integrate(samples)
            return checked_projection(samples + q.combine(miss), u, miss)

    def control(self, t: ArrayLike, x0: ArrayLike, xf: ArrayLike) -> Array:
        """P(0) = q^T r, the control of least energy, of shape ``(..., m) + t.shape``."""
        q = np.moveaxis(self.basis(t), (-2, -1), (0, 1))
        r = self.target(x0, xf)
        with np.errstate(all="ignore"):
            return in_range("the control", np.tensordot(r, q, 1))

    def basis(self, t: ArrayLike) -> Array:
        """q(t) = L^-1 G(t), whose rows are orthonormal; shape ``t.shape + (rank, m)``."""
        return in_blocks(self._basis, within(t, self.t0, self.tf), self._shape[1:])

    def target(self, x0: ArrayLike, xf: ArrayLike) -> Array:
        """r = L^-1 (xf - Phi(tf) x0), of shape ``(..., rank)``.

        A control steers x0 to xf just if the integral of q u is r.
        """
        ends = end_states(x0, xf, self._shape[0])
        with np.errstate(all="ignore"):
            if self._gap.size:
                require_reachable(ends, self._gap, self._shape[1])
            return in_range("the target", self._target(ends), ends.shape[:-1])

    def _basis(self, t: Array) -> Array:
        raise NotImplementedError

    def _target(self, ends: Array) -> Array:
        return ends @ self._ends.T

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"cannot set {name}: make a new projector instead")
        super().__setattr__(name, value)


def in_blocks(basis: Callable[[Array], Array], t: Array, shape: tuple[int, ...]) -> Array:
    """The basis at the times t, with time last in memory."""
    q = np.empty((*shape, t.size)).transpose(2, 0, 1)
    with np.errstate(all="ignore"):
        for start in range(0, t.size, TIMES_PER_BLOCK):
            block = slice(start, start + TIMES_PER_BLOCK)
            q[block] = basis(t.ravel()[block])
    return q.reshape(t.shape + shape)


def end_states(x0: ArrayLike, xf: ArrayLike, n: int) -> Array:
    """x0 and xf side by side, of shape ``(..., 2 n)``."""
    x0 = np.atleast_1d(real("x0", x0))
    xf = np.atleast_1d(real("xf", xf))
    if x0.shape[-1] != n or xf.shape[-1] != n:
        raise ProjectorError(f"x0 and xf need {n} entries each, not {x0.shape} and {xf.shape}")
    if x0.shape != xf.shape:
        common_shape({"x0": x0.shape[:-1], "xf": xf.shape[:-1]})
        x0, xf = np.broadcast_arrays(x0, xf)
    return np.concatenate([x0, xf], axis=-1)


def require_reachable(
    ends: Array, to_gap: Array, rank: int, places: Array | None = None, shape: tuple[int, ...] = ()
) -> None:
    """Refuse a move outside the reachable subspace. `places` locates each in an array's `shape`."""
    gap = ends @ to_gap.T
    size = np.abs(ends) @ np.abs(to_gap.T)
    missed = ~((np.abs(gap) <= REACH_TOLERANCE * size) & np.isfinite(size)).all(axis=-1)
    if missed.any():
        first = int(missed.argmax())
        place = at_index(first, missed.shape) if places is None else at_index(places[first], shape)
        error = UnreachableError(
            f"xf cannot be reached from x0{place}: the system is not controllable (rank {rank} of "
            f"{len(to_gap)}), and xf less the free motion is outside the reachable subspace"
        )
        error.direction = gap[missed][0]
        raise error


def control_samples(u: ArrayLike, m: int, r: Array) -> Array:
    """u with the shape ``(..., m, N)``, whose leading axes go with those of r."""
    given = real("u", u, finite=False)
    samples = np.atleast_2d(given)
    if samples.shape[-2] != m or samples.shape[-1] < 2:
        raise ProjectorError(f"u must have shape (..., {m}, N) with N >= 2, not {given.shape}")
    if r.ndim > 1:
        common_shape({"u": samples.shape[:-2], "the end states": r.shape[:-1]})
    return samples


def checked_projection(projection: Array, u: ArrayLike, miss: Array) -> Array:
    """The projection in the shape of u. The miss shows cheaply that all of it is finite."""
    if not (miss.size and np.vdot(miss, miss) < SAFE_SQUARE):
        real("u", u)
        in_range("the projection", projection)
    return projection[..., 0, :] if np.ndim(u) == 1 else projection


def remembered_target(p: Any, x0: ArrayLike, xf: ArrayLike) -> Array:
    """The target of the projector p. An iteration asks for the same one each time."""
    key = [(x.shape, x.tobytes()) for x in (real("x0", x0, False), real("xf", xf, False))]
    last = vars(p).get("_aim")
    if not last or last[0] != key:
        last = p._aim = key, p.target(x0, xf)
    return np.asarray(last[1])


def sampled_basis(p: Any, t: ArrayLike | None, points: int) -> Grid:
    """The basis of the projector p on a grid. The last grid is kept for the next call."""
    last: tuple[Grid, bool] | None = vars(p).get("_grid")
    if last:
        grid, is_default = last
        if grid.t.size == points and (is_default if t is None else np.array_equal(t, grid.t)):
            return grid
    times = np.linspace(p.t0, p.tf, points) if t is None else real("t", t).copy()
    if times.shape != (points,) or not (np.diff(times) > 0).all():
        raise ProjectorError(f"t must hold {points} increasing times, one for each sample of u")
    if np.abs(times[[0, -1]] - [p.t0, p.tf]).max() > SLACK * (p.tf - p.t0):
        raise ProjectorError(f"t must run from {p.t0:.12g} to tf = {p.tf:.12g}")
    grid = Grid.sample(p.basis, times)
    grid.warn_if_coarse(p.basis, p._rate)
    p._grid = grid, t is None
    return grid
