"""What every projector does with its orthonormal basis q and its target r."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, ProjectorError, UnreachableError, in_range, real, within
from .grid import Grid


class Interface:
    """P(u) = u + q^T (r - integral of q u), given q and r."""

    t0: float = 0.0
    tf: float
    _shape: tuple[int, int, int]  # states, rank, inputs
    _rate: float  # of the fastest mode
    _ends: Array  # takes (x0, xf) to r
    _gap: Array = np.empty(0)  # takes (x0, xf) to the part of the move that no control can make
    _grid: tuple[Grid, bool] | None = None  # the last one used, and whether it is the default
    _aim: tuple[object, Array] | None = None  # the last end states, and their target

    def _basis(self, t: Array) -> Array:
        raise NotImplementedError

    def _target(self, ends: Array) -> Array:
        return ends @ self._ends.T

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"cannot set {name}: make a new projector instead")
        super().__setattr__(name, value)

    def basis(self, t: ArrayLike) -> Array:
        """The orthonormal basis q(t), of shape ``t.shape + (rank, m)``."""
        t = within(t, self.t0, self.tf)
        q = np.empty((*self._shape[1:], t.size))
        for i in range(0, t.size, 16384):  # in blocks, to keep the temporaries small
            q[..., i : i + 16384] = self._basis(t.ravel()[i : i + 16384]).transpose(1, 2, 0)
        return q.transpose(2, 0, 1).reshape(t.shape + self._shape[1:])

    def target(self, x0: ArrayLike, xf: ArrayLike) -> Array:
        """The r for which u steers x0 to xf just if q u integrates to r; shape ``(..., rank)``."""
        x0, xf, n = np.atleast_1d(real("x0", x0)), np.atleast_1d(real("xf", xf)), self._shape[0]
        if x0.shape[-1] != n or xf.shape[-1] != n:
            raise ProjectorError(f"x0 and xf need {n} entries each, not {x0.shape} and {xf.shape}")
        if x0.shape != xf.shape:
            _match(x0, xf)
            x0, xf = np.broadcast_arrays(x0, xf)
        ends = np.concatenate([x0, xf], axis=-1)
        with np.errstate(all="ignore"):
            if self._gap.size:
                self._require_reachable(ends)
            return in_range("the target", self._target(ends))

    def _require_reachable(self, ends: Array) -> None:
        gap, size = ends @ self._gap.T, np.abs(ends) @ np.abs(self._gap.T)
        missed = ~(np.abs(gap) <= 1e-10 * size).all(axis=-1) | ~np.isfinite(size).all(axis=-1)
        if missed.any():
            error = UnreachableError(
                f"xf cannot be reached from x0: the system is not controllable (rank "
                f"{self._shape[1]} of {self._shape[0]}), and xf - Phi(tf) x0 lies outside the "
                "reachable subspace"
            )
            error.direction = gap[missed][0]
            raise error

    def control(self, t: ArrayLike, x0: ArrayLike, xf: ArrayLike) -> Array:
        """P(0), the unbounded minimum-energy control, of shape ``(..., m) + t.shape``."""
        q = np.moveaxis(self.basis(t), (-2, -1), (0, 1))
        with np.errstate(all="ignore"):
            return in_range("the control", np.tensordot(self.target(x0, xf), q, 1))

    def project(
        self, u: ArrayLike, x0: ArrayLike, xf: ArrayLike, t: ArrayLike | None = None
    ) -> Array:
        """The control nearest to `u` that steers x0 to xf.

        `u` has shape ``(..., m, N)``, or ``(N,)`` when m = 1; its leading axes broadcast with
        those of x0 and xf. The N times `t` rise from the start to tf, evenly by default.
        """
        u, m, target = real("u", u, finite=False), self._shape[2], self._remembered(x0, xf)
        if u.ndim == 0 or (u.shape[-2] if u.ndim > 1 else 1) != m or u.shape[-1] < 2:
            raise ProjectorError(f"u must have shape (..., {m}, N) with N >= 2, not {u.shape}")
        grid, flat = self._sampled(t, u.shape[-1]), u.reshape(*u.shape[:-2], m * u.shape[-1])
        if target.ndim > 1:
            _match(flat, target)
        with np.errstate(all="ignore"):
            correction = grid.correction(flat, target)
            result = correction @ grid.q
            result += flat
            if not (correction.size and np.vdot(correction, correction) < 1e300):
                real("u", u)
                in_range("the projection", result)
        return result.reshape(result.shape[:-1] + u.shape[-2:])

    def _remembered(self, x0: ArrayLike, xf: ArrayLike) -> Array:
        """The target. An iteration asks for the same one each time."""
        key = [(x.shape, x.tobytes()) for x in (real("x0", x0, False), real("xf", xf, False))]
        if not (last := self._aim) or last[0] != key:
            last = self._aim = key, self.target(x0, xf)
        return last[1]

    def _sampled(self, t: ArrayLike | None, points: int) -> Grid:
        if last := self._grid:
            grid, default = last
            if grid.t.size == points and (default if t is None else np.array_equal(t, grid.t)):
                return grid
        times = np.linspace(self.t0, self.tf, points) if t is None else real("t", t).copy()
        if times.shape != (points,) or not (np.diff(times) > 0).all():
            raise ProjectorError(f"t must hold {points} increasing times, one for each sample of u")
        if np.abs(times[[0, -1]] - [self.t0, self.tf]).max() > 1e-9 * (self.tf - self.t0):
            raise ProjectorError(f"t must run from {self.t0:.12g} to tf = {self.tf:.12g}")
        grid = Grid.sample(self.basis, times)
        grid.warn_if_coarse(self.basis, self._rate)
        self._grid = grid, t is None
        return grid


def _match(a: Array, b: Array) -> None:
    try:
        np.broadcast_shapes(a.shape[:-1], b.shape[:-1])
    except ValueError:
        raise ProjectorError(f"batch shapes {a.shape[:-1]} and {b.shape[:-1]} differ") from None
