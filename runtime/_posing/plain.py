"""A problem as conditions on the control alone: the integral of q u must be r."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._core.newton.ball import BallDual
from .._core.newton.box import BoxDual
from .._core.newton.dual import Dual
from .problem import Problem, Projector
from .._core.projections import Bounds, Box
from .._standalone.checks import Array, UnreachableError
from .._standalone.pieces import MAX_PANELS, Pieces, fit
from .._linear.anchoring import Anchor

RADIANS_PER_PANEL = 3  # that a polynomial of degree 16 follows to 13 digits
MOST_FIRST_PANELS = 16  # Beyond that, halving finds where the panels are needed.
BASIS_NOISE = 1e-9  # Rounding errors may stop the fit short of 13 digits, but not short of this.


def pieces_of(p: Projector) -> Pieces:
    """The projector's basis as piecewise polynomials."""
    if isinstance(own := getattr(p, "_pieces", None), Pieces):
        return own
    horizon = p.tf - p.t0
    rate = math.inf if callable(p.A) else np.abs(np.linalg.eigvals(p.A)).max()
    count = math.ceil(min(1 + rate * horizon // RADIANS_PER_PANEL, MOST_FIRST_PANELS))
    edges = np.linspace(p.t0, p.tf, count + 1)
    return fit(p.basis, edges, horizon**-0.5, MAX_PANELS, BASIS_NOISE)


def dual_for(q: Pieces, bounds: Bounds) -> Dual:
    return BoxDual(q, bounds) if isinstance(bounds, Box) else BallDual(q, bounds)


class Conditions:
    """Those of a plain problem. q is shared by the members of a batch, and each has its r."""

    softness: Array | None = None  # the D of soft conditions: integral of q u + D mu = r
    is_smooth = True  # whether q is, as it is without waypoints

    def __init__(self, problem: Problem) -> None:
        self.projector = problem.projector
        self.bounds = problem.scaled_bounds
        self.unreachable: dict[int, UnreachableError] = {}  # by member; their r is zero
        self._duals: dict[float, Dual] = {}
        self._pose(problem)

    def _pose(self, problem: Problem) -> None:
        self.r = self._targets(problem, 0, problem.size)

    def _targets(self, problem: Problem, start: int, stop: int) -> Array:
        """A projector refuses a whole batch for one target out of reach, so halving finds those."""
        p = self.projector
        try:
            return p.target(problem.x0[start:stop], problem.xf[start:stop])
        except UnreachableError:
            if stop - start > 1:
                middle = (start + stop) // 2
                halves = self._targets(problem, start, middle), self._targets(problem, middle, stop)
                return np.concatenate(halves)
        try:
            return p.target(problem.x0[start], problem.xf[start])[None]
        except UnreachableError as error:
            self.unreachable[start] = error.with_traceback(None)
            return np.zeros((1, len(p.basis(p.tf))))

    @cached_property
    def _fitted(self) -> Pieces:
        return pieces_of(self.projector)

    @property
    def q(self) -> Pieces:
        return self._fitted

    @property
    def hard_rows(self) -> int:
        """How many rows of q, which come first, have no slack."""
        return int(self.r.shape[1])

    def basis(self, t: Array) -> Array:
        """q at the times t, without the cost of a fit."""
        return self.projector.basis(t)

    def dual(self, unit: float = 1) -> Dual:
        """The dual function, with u in the given unit."""
        if unit not in self._duals:
            dual = self._duals[unit] = dual_for(self.q, self.bounds.in_units(unit))
            dual.softness = self.softness
            dual.hard_rows = self.hard_rows
        return self._duals[unit]

    def certificate(self, mu: Array) -> Array:
        """A multiplier that proves infeasibility, in the form that the user can check."""
        return mu

    def anchors(self, problem: Problem, member: int, mu: Array) -> list[Anchor]:
        """What is known of the states of a solution."""
        return [Anchor(self.projector.tf, np.eye(problem.xf.shape[1]), problem.xf[member])]

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_fitted"} | {"_duals": {}}
