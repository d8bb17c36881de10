"""The projectors of the paper, and that onto a ball, for signals of shape ``(..., m, N)``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linear.batches import blocks
from .._standalone.checks import Array
from .._standalone.grid import Grid
from .._stored import storable

# A long signal is projected in blocks, so that it needs no temporary of its own length.
BLOCK_SAMPLES = 2**15
# In a support function, an open side counts as this many times the largest finite bound.
FAR_AWAY = 1e9
ON_THE_SPHERE = 1e-14  # A point within this relative distance of the sphere counts as on it.
MAX_SHIFT_STEPS = 50  # Newton's method takes under ten.
# A ball that is wider than this in the solver's unit is never active, and the square of its radius
# would overflow.
WIDEST_BALL = 1e100


class AffineSet(NamedTuple):
    """The paper's set A on a grid: the controls for which the integral of q u is r."""

    q: Grid
    r: Array
    inverse: Array  # This inverts the grid's own Gramian, to which a soft end adds a term.

    def residual(self, u: Array) -> Array:
        residual: Array = self.r - u.reshape(len(u), -1) @ self.q.weighted.T
        return residual

    def project(self, u: Array) -> Array:
        """Overwrite u with its projection of Theorem 1, which is u + q^T (r - integral of q u)."""
        weights = self.residual(u) @ self.inverse
        flat = u.reshape(len(u), -1)
        for block in blocks(flat.shape[1], BLOCK_SAMPLES):
            flat[:, block] += weights @ self.q.q[:, block]
        return flat.reshape(u.shape)


@storable
class Box(NamedTuple):
    """The paper's set B: the bounds of each input, as columns."""

    lower: Array
    upper: Array

    def project(self, u: Array) -> Array:
        """Clip u to the bounds, which is the projection of Theorem 2."""
        clipped: Array = np.maximum(u, self.lower)
        np.minimum(clipped, self.upper, out=clipped)
        return clipped

    def in_units(self, unit: Array | float) -> Box:
        with np.errstate(over="ignore"):
            return Box(self.lower / unit, self.upper / unit)

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self).any())

    @property
    def least_size(self) -> float:
        """No control in the box is smaller than this."""
        return float(max(0, self.lower.max(), -self.upper.min()))

    @property
    def is_whole_space(self) -> bool:
        return bool(np.isinf(self).all())

    @property
    def extent(self) -> float:
        """Return the size of its largest finite bound."""
        sizes = np.abs(self)
        return float(sizes[np.isfinite(sizes)].max(initial=0))

    def support(self, v: Array) -> float:
        """Return the largest v . u for one vector v, with any open side put far away."""
        far = FAR_AWAY * (self.extent or 1)
        return float(v @ np.where(v > 0, self.upper[:, 0], self.lower[:, 0]).clip(-far, far))


@storable
class Ball(NamedTuple):
    """The set |u / axes| <= 1. Its axes differ when the inputs have different weights."""

    axes: Array  # The shape is (m, 1).

    def project(self, u: Array) -> Array:
        return np.asarray(u * self._shrinking(u))

    def _shrinking(self, v: Array) -> Array:
        """Return the factors a^2 / (a^2 + s) that take v into the set, for the least s >= 0.

        Newton's method on 1 / |u / a| finds s, and for a round ball in its first step.
        """
        squares = self.axes**2
        shift = np.zeros_like(v[..., :1, :])
        for _ in range(MAX_SHIFT_STEPS):
            denominators = squares + shift
            terms = (v * self.axes / denominators) ** 2
            norm = np.sqrt(terms.sum(axis=-2, keepdims=True))
            is_outside = norm > 1 + ON_THE_SPHERE
            if not is_outside.any():
                break
            slope = (terms / denominators).sum(axis=-2, keepdims=True)
            shift = shift + np.divide((norm - 1) * norm**2, slope, where=is_outside, out=0 * shift)
        return np.asarray(squares / denominators / np.maximum(norm, 1))

    def linearized(self, v: Array) -> tuple[Array, Array, Array]:
        """Return the projection, and diag(D) and e of its derivative D (I - e e^T) D."""
        factors = self._shrinking(v)
        root = np.sqrt(factors)
        normal = root * factors * v / self.axes**2
        length = np.linalg.norm(normal, axis=-2, keepdims=True)
        is_saturated = factors.min(axis=-2, keepdims=True) < 1
        return factors * v, root, np.divide(normal, length, where=is_saturated, out=0 * normal)

    def in_units(self, unit: Array | float) -> Ball:
        return Ball(np.clip(self.axes / unit, 1 / WIDEST_BALL, WIDEST_BALL))

    @property
    def least_size(self) -> float:
        return 0

    @property
    def is_whole_space(self) -> bool:
        return False

    @property
    def extent(self) -> float:
        return float(self.axes.max())

    def support(self, v: Array) -> float:
        return float(np.linalg.norm(v * self.axes[:, 0]))


Bounds = Box | Ball
