"""The projector on a grid of samples."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from .checks import AccuracyWarning, Array

GRID_TOLERANCE = 1e-6  # a larger error in the integrals of q q^T comes with a warning
MAX_TRIED_SAMPLES = 2_000_000  # past this, the size of a grid that is fine enough is estimated
RIDGE = 1e-15  # keeps the equations of a block with very few points solvable
# The first weights of Gregory's rule of order 8, times 10!.
GREGORY = np.array([1070017, 5537111, 932517, 6527875, 1494755, 4641093, 3349879, 3662753])
GREGORY_DENOMINATOR = 3628800  # 10!
EVEN_SPACINGS = 8  # Gaps that differ by no more floats than this are equal but for rounding.
BLOCK_GAPS = 32  # of an uneven grid, whose weights are fitted together
LEAST_TILT = 0.01  # A block that needs a smaller factor on a weight keeps the trapezoid rule.
FIRST_TRIED_GAPS = 16  # doubled until a grid is fine enough
GAPS_PER_TIME_CONSTANT = 16  # of the fastest mode, in a grid that is too large to try


def quadrature(t: Array) -> Array:
    """Positive weights of order 8 for the increasing times `t`; lower where t is too ragged."""
    gaps = np.diff(t)
    step = (t[-1] - t[0]) / (t.size - 1)
    if t.size >= 2 * GREGORY.size and np.ptp(gaps) <= EVEN_SPACINGS * np.spacing(max(-t[0], t[-1])):
        weights = np.full(t.size, step)
        weights[:8] = weights[:-9:-1] = step * GREGORY / GREGORY_DENOMINATOR
        return weights
    # In each block, tilt the trapezoid rule until it is exact for polynomials.
    ends = np.linspace(0, gaps.size, -(-gaps.size // BLOCK_GAPS) + 1).astype(int)
    index = np.minimum(ends[:-1, None] + np.arange(np.diff(ends).max() + 1), ends[1:, None])
    span = np.diff(t[ends])[:, None]
    x = (t[index] - t[index[:, :1]]) / span
    plain = np.gradient(np.pad(x, ((0, 0), (1, 1)), "edge"), axis=1)[:, 1:-1]
    V = np.polynomial.legendre.legvander(2 * x - 1, min(7, index.shape[1] // 2))
    gram = (V.mT * plain[:, None]) @ V
    eye = np.eye(V.shape[-1])
    tilt = (V @ np.linalg.solve(gram + RIDGE * eye, eye[:, :1]))[..., 0]
    tilt[tilt.min(axis=1) < LEAST_TILT] = 1
    return np.bincount(index.ravel(), (plain * tilt * span).ravel())


class Grid:
    """The basis q sampled with weights. Signals on it are flat: input by input, time last.

    It uses the Gramian of its own weights, so it projects orthogonally however coarse it is.
    """

    def __init__(self, t: Array, weights: Array, q: Array) -> None:
        points, rank, inputs = q.shape
        self.t = t
        self.weights = weights
        self.inputs = inputs
        self.q = np.ascontiguousarray(q.transpose(1, 2, 0)).reshape(rank, inputs * points)
        self.weighted = (self.q.reshape(rank, inputs, points) * weights).reshape(self.q.shape)
        gram = self.gram = self.weighted @ self.q.T
        self.error = float(np.abs(gram - np.eye(rank)).max(initial=0))
        self.inverse = np.linalg.inv(gram) if self.error * rank < 0.5 else np.linalg.pinv(gram)

    @classmethod
    def sample(cls, basis: Callable[[Array], Array], t: Array) -> Grid:
        """Sample `basis` at the times `t`."""
        return cls(t, quadrature(t), basis(t))

    def integrate(self, u: Array) -> Array:
        """The integral of q u, for samples of shape ``(..., m, N)``."""
        return np.asarray(u.reshape(*u.shape[:-2], self.q.shape[1]) @ self.weighted.T)

    def combine(self, c: Array) -> Array:
        """q^T c, of shape ``(..., m, N)``, adjusted so that `integrate` gives exactly c."""
        samples: Array = c @ self.inverse @ self.q
        return samples.reshape(*c.shape[:-1], self.inputs, self.t.size)

    def warn_if_coarse(self, basis: Callable[[Array], Array], rate: float) -> None:
        """Say how many points are needed, if there are too few. `rate` is the fastest mode's."""
        if self.error <= GRID_TOLERANCE:
            return
        points = FIRST_TRIED_GAPS
        start, end = self.t[[0, -1]]
        width = self.q.size // self.t.size
        while Grid.sample(basis, np.linspace(start, end, points + 1)).error > GRID_TOLERANCE:
            points *= 2
            if points * width > MAX_TRIED_SAMPLES:
                peak = np.square(basis(self.t[[0, -1]])).sum(axis=(1, 2)).max()
                points = max(points, int(GAPS_PER_TIME_CONSTANT * max(rate, peak) * (end - start)))
                break
        message = (
            f"a grid of {self.t.size} points is too coarse for this system (its integrals are off "
            f"by {self.error:.0e}); use {points + 1} evenly spaced points, or a grid that is "
            "finer where the system is fast"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
