"""The two projectors of the paper. Both take signals of shape ``(..., m, N)``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._standalone.checks import Array
from ._standalone.grid import Grid


class AffineSet(NamedTuple):
    """The paper's set A on a grid: the controls for which the integral of q u is r."""

    q: Grid
    r: Array

    def miss(self, u: Array) -> Array:
        return np.asarray(self.r - self.q.integrate(u))

    def project(self, u: Array) -> Array:
        """Theorem 1."""
        return np.asarray(u + self.q.combine(self.miss(u)))


class Box(NamedTuple):
    """The paper's set B: the bounds of each input, as columns."""

    lower: Array
    upper: Array

    def project(self, u: Array) -> Array:
        """Theorem 2."""
        clipped: Array = np.maximum(u, self.lower)
        return np.asarray(np.minimum(clipped, self.upper, out=clipped))

    def in_units(self, unit: float) -> Box:
        with np.errstate(over="ignore"):
            return Box(self.lower / unit, self.upper / unit)

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self).any())

    @property
    def least_size(self) -> float:
        """A lower bound on the size of any control in it."""
        return float(max(0, self.lower.max(), -self.upper.min()))
