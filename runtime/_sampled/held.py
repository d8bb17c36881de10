"""The conditions on a held control: those of any control, with q averaged over each step."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from .._linear.anchoring import Anchor
from .._posing.general import conditions_of
from .._posing.plain import PlainConditions
from .._posing.problem import Problem
from .._standalone.checks import Array, UnreachableError, warn_of_digits
from .._standalone.interface import REACH_TOLERANCE
from .._standalone.pieces import DEGREE, FITTED, Pieces
from .._stored import storable
from .dual import OnSteps

# The rows of q have the norm 1. If the means of a row have a smaller norm than this, they are zero
# except for q's own error.
LOST = 30 * FITTED
MEAN_ERROR = FITTED / 10  # This is the error of a row of means, in which q's errors mostly cancel.
_INTEGRATE = chebyshev.chebint(np.eye(DEGREE + 1), lbnd=-1) / 2


def means(q: Pieces, times: Array) -> Array:
    """Return the mean of q between each two times, with the shape (steps, rank, m)."""
    series = np.einsum("kj,pjrm,p->pkrm", _INTEGRATE, q.series, np.diff(q.edges))
    series[1:, 0] += series[:-1].sum(axis=1).cumsum(axis=0)
    return np.asarray(
        np.diff(Pieces(q.edges, series)(times), axis=0) / np.diff(times)[:, None, None]
    )


@storable
class HeldConditions(OnSteps, PlainConditions):
    """The averaged conditions. The matrix `mixing` makes their rows orthonormal again."""

    def _pose(self, problem: Problem) -> None:
        continuous = conditions_of(problem)
        self.continuous = continuous
        times = problem.sample_times
        held = means(continuous.q, times)
        steps, rank, m = held.shape
        rows = held.transpose(1, 0, 2).reshape(rank, steps * m) * np.sqrt(times[1] - times[0])
        hard = continuous.hard_rows
        _, sizes, axes = np.linalg.svd(np.linalg.qr(rows[:hard].T, "r"))
        kept = int((sizes > LOST).sum())
        self._hard_rows = kept
        basis = np.eye(rank)
        basis[:hard, :hard] = axes
        independent = np.delete(basis, slice(kept, hard), axis=0)
        together: Array = independent @ np.hstack([rows, continuous.slacks])
        triangle = np.asarray(np.linalg.qr(together.T, "r"))
        self.mixing = np.linalg.solve(triangle.T, independent)
        advice = "so few steps, or steps of this length, hardly move a mode"
        warn_of_digits("the control", MEAN_ERROR / sizes[:kept].min(initial=1), advice)
        self._q = Pieces(times, (self.mixing @ held)[:, None])
        self.r = continuous.r @ self.mixing.T
        if continuous.softness is not None:
            self.softness = self.mixing @ continuous.softness @ self.mixing.T
        self.unreachable = dict(continuous.unreachable)
        self._find_out_of_reach(basis[kept:hard], steps)

    def _find_out_of_reach(self, lost: Array, steps: int) -> None:
        r = self.continuous.r
        outside = r @ lost.T @ lost
        allowed = REACH_TOLERANCE * np.abs(r).max(axis=1, initial=0)
        for member in np.flatnonzero(np.abs(outside).max(axis=1, initial=0) > allowed).tolist():
            error = UnreachableError(
                f"no control that is held on {steps} step{'s' * (steps > 1)} reaches the target: "
                "the steps are too few, or their length hides a mode"
            )
            error.direction = self.continuous.certificate(outside[member])
            self.unreachable[member] = error
            self.r[member] = 0

    @property
    def q(self) -> Pieces:
        return self._q

    @property
    def hard_rows(self) -> int:
        return self._hard_rows

    def certificate(self, mu: Array) -> Array:
        return self.continuous.certificate(mu @ self.mixing)

    def anchors(self, problem: Problem, member: int, mu: Array) -> list[Anchor]:
        return self.continuous.anchors(problem, member, mu @ self.mixing)
