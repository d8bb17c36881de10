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
    unreachable: dict[int, UnreachableError]  # by member; their r is zero
    softness: Array | None = None  # the D of soft conditions: integral of q u + D mu = r
    is_held = False  # whether the control has one value between any two points of the grid
    is_smooth = True  # whether q is, as it is without waypoints

    @property
    @abstractmethod
    def span(self) -> tuple[float, float]:
        """t0 and tf."""

    @property
    @abstractmethod
    def q(self) -> Pieces: ...

    @property
    def hard_rows(self) -> int:
        """How many rows of q, which come first, have no slack."""
        return int(self.r.shape[1])

    def basis(self, t: Array) -> Array:
        """q at the times t."""
        return self.q(t)

    def grid(self, points: int) -> Grid:
        """On which Algorithm 1 runs when it runs alone."""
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
        """The dual function, with u in the given unit."""
        if unit not in self._duals:
            dual = self.dual_for(self.q, self.bounds.in_units(unit))
            dual.softness = self.softness
            dual.hard_rows = self.hard_rows
            self._duals[unit] = dual
        return self._duals[unit]

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name not in ("_fitted", "_duals")}
