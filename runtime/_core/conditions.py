"""All that the core knows of a problem: find the least u in B whose integral of q u is r."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._standalone.checks import Array, UnreachableError
from .._standalone.grid import Grid
from .._standalone.pieces import Pieces
from .newton.ball import BallDual
from .newton.box import BoxDual
from .newton.dual import Dual
from .projections import Bounds, Box


class Conditions(ABC):
    """The rows of q are orthonormal. The members of a batch share q, and each has its r."""

    r: Array
    bounds: Bounds
    unreachable: dict[int, UnreachableError]  # The keys are members, and their rows of r are zero.
    softness: Array | None = None  # This is D in the soft conditions: integral of q u + D mu = r.
    is_held = False  # A held control is constant between any two points of the grid.
    is_smooth = True  # q is smooth unless there are waypoints.

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """Return t0 and tf."""

    @property
    @abstractmethod
    def q(self) -> Pieces: ...

    @property
    def hard_rows(self) -> int:
        """Return the number of rows of q that have no slack. Those rows come first."""
        return int(self.r.shape[1])

    def basis(self, t: Array) -> Array:
        """Return q at the times t."""
        return self.q(t)

    def grid(self, points: int) -> Grid:
        """Return the grid on which Algorithm 1 runs without the polish."""
        grid = Grid.sample(self.basis, np.linspace(*self.span, points))
        if self.is_smooth and self.softness is None:
            grid.warn_if_coarse(self.basis, 0)
        return grid

    def dual_for(self, q: Pieces, bounds: Bounds) -> Dual:
        return BoxDual(q, bounds) if isinstance(bounds, Box) else BallDual(q, bounds)

    @cached_property
    def _duals(self) -> dict[float, Dual]:
        return {}

    def dual(self, unit: float = 1) -> Dual:
        """Return the dual function, with u in the given unit."""
        if unit not in self._duals:
            dual = self.dual_for(self.q, self.bounds.in_units(unit))
            dual.softness = self.softness
            dual.hard_rows = self.hard_rows
            self._duals[unit] = dual
        return self._duals[unit]

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name not in ("_fitted", "_duals")}
