"""The conditions of the paper's problem, from a projector."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._core.conditions import Conditions
from .._linear.anchoring import Anchor
from .._standalone.checks import Array, UnreachableError
from .._standalone.pieces import MAX_PANELS, Pieces, fit
from .._stored import storable
from .errors import translated
from .problem import Problem, Projector

RADIANS_PER_PANEL = 3  # A polynomial of degree 16 follows so many radians to 13 digits.
MAX_INITIAL_PANELS = 16  # Beyond so many panels, bisection finds where more are needed.
BASIS_NOISE = 1e-9  # Rounding errors may stop the fit short of 13 digits, but not short of this.


def basis_pieces(p: Projector) -> Pieces:
    """Return the projector's basis as piecewise polynomials."""
    if isinstance(own := getattr(p, "_pieces", None), Pieces):
        return own
    horizon = p.tf - p.t0
    rate = math.inf if callable(p.A) else np.abs(np.linalg.eigvals(p.A)).max()
    count = math.ceil(min(1 + rate * horizon // RADIANS_PER_PANEL, MAX_INITIAL_PANELS))
    edges = np.linspace(p.t0, p.tf, count + 1)
    with translated():
        return fit(p.basis, edges, horizon**-0.5, MAX_PANELS, BASIS_NOISE)


@storable
class PlainConditions(Conditions):
    """The conditions for fixed end states and nothing else, whose q and r are the projector's."""

    def __init__(self, problem: Problem) -> None:
        self.projector = problem.projector
        self.bounds = problem.scaled_bounds
        self.unreachable = {}
        self._pose(problem)

    def _pose(self, problem: Problem) -> None:
        self.r = self._targets(problem, 0, problem.size)
        self.slacks = np.empty((self.r.shape[1], 0))  # The softness is slacks @ slacks.T.

    def _targets(self, problem: Problem, start: int, stop: int) -> Array:
        """Return r. A projector refuses a whole batch for one unreachable target, so bisect it."""
        members = slice(start, stop) if stop - start != 1 else start
        try:
            with translated():
                return np.atleast_2d(
                    self.projector.target(problem.x0[members], problem.xf[members])
                )
        except UnreachableError as error:
            if stop - start == 1:
                self.unreachable[start] = error.with_traceback(None)
                return np.zeros((1, len(self.basis(np.array(self.projector.tf)))))
        middle = (start + stop) // 2
        halves = self._targets(problem, start, middle), self._targets(problem, middle, stop)
        return np.concatenate(halves)

    @cached_property
    def _fitted(self) -> Pieces:
        return basis_pieces(self.projector)

    @property
    def q(self) -> Pieces:
        return self._fitted

    @property
    def span(self) -> tuple[float, float]:
        return self.projector.t0, self.projector.tf

    def basis(self, t: Array) -> Array:
        """Evaluate the projector's own basis, which saves the cost of a fit."""
        with translated():
            return self.projector.basis(t)

    def certificate(self, mu: Array) -> Array:
        """Convert a multiplier that proves infeasibility to the form that the user can check."""
        return mu

    def anchors(self, problem: Problem, member: int, mu: Array) -> list[Anchor]:
        """Return what is known of the states of a solution."""
        return [Anchor(self.projector.tf, np.eye(problem.xf.shape[1]), problem.xf[member])]
