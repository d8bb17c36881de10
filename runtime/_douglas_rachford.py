"""Algorithm 1 of Burachik, Caldwell and Kaya, on a grid."""

from __future__ import annotations

import math

import numpy as np

from ._problem import Box
from ._standalone.checks import Array
from ._standalone.grid import Grid


class DouglasRachford:
    """u <- u + P_A(2 b - u) - b, where b = P_B(lam u) is the iterate that lies in the box.

    As P_A adds c q to its argument, the new u is b + c q: two thin products and a clip.
    """

    def __init__(self, grid: Grid, r: Array, box: Box, lam: float, mu: Array | None) -> None:
        self.grid, self.r, self.box, self.lam = grid, r, box, lam
        self.u = np.zeros((len(box.lower), grid.t.size))
        if mu is not None:  # the fixed point, if mu is the solution
            v = (mu @ grid.q).reshape(self.u.shape)
            self.u = box.clip(v) + (1 / lam - 1) * v
        self.boxed, self._before = np.empty_like(self.u), np.empty_like(self.u)
        self._moments = grid.weighted @ self.u.ravel()
        self._size = math.sqrt(r @ r) or 1.0

    def step(self) -> float:
        """Iterate once, and return how far b is from the end state, relative to the target."""
        self.u, self._before = self._before, self.u
        self.box.clip(np.multiply(self._before, self.lam, out=self.boxed), out=self.boxed)
        miss = self.r - self.grid.weighted @ self.boxed.ravel()
        self._moments += miss
        self._c = (self._moments + miss - self.r) @ self.grid.inverse
        np.matmul(self._c, self.grid.q, out=self.u.ravel())
        self.u += self.boxed
        self.miss = math.sqrt(miss @ miss)
        return self.miss / self._size

    def moved_less_than(self, tol: float) -> bool:
        """The paper's test on the last step. The miss bounds the step from below, at no cost."""
        if self.miss > 2 * tol * math.sqrt(len(self.u) * (self.grid.t[-1] - self.grid.t[0])):
            return False
        np.subtract(self.u, self._before, out=self._before)
        return bool(max(self._before.max(), -self._before.min()) <= tol)

    @property
    def multiplier(self) -> Array:
        return self._c * (self.lam / (1 - self.lam))
