"""The method for short horizons: the w nearest to 0 with lower <= M w + c <= upper.

Here w is measured from the optimum without bounds, whose signals are c. M is dense, and its rows
are scaled to the length 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import daqp
import numpy as np

from .._core.newton.gap import GAP
from .._core.outcome import Ending
from .._posing.given_states import TOLERANCE
from .._standalone.checks import EPSILON, Array
from .proof import ROUNDING, Ray, Verdict
from .riccati import Riccati
from .stages import Instance, Point, Stages

MAX_MOVES = 256  # steps times inputs; with more, the banded method is the quicker
MAX_ENTRIES = 2**22  # of the dense matrix from w to the signals
EXACT = 1e-13  # of |w|, by which the projection's optimality conditions may be missed
# A row that is this many times its signal's unit has grown with a mode that the cost does not see.
# A small error in w can then be a large one in the signal.
GROWN = 100
MAX_RESCALINGS = 4  # Each can make the scale 1e8 times as large.
# The least-squares residual is 1 / |w| in the scale of the distances, and 0 if there is no w. Below
# this its square has lost half of its digits.
SMALL_RESIDUAL = 1e-4
EXCHANGES_PER_ROW = 10  # The solvers take about one for each active row.


def is_short(stages: Stages) -> bool:
    moves = stages.steps * stages.m
    return moves <= MAX_MOVES and moves * stages.is_limited.size <= MAX_ENTRIES


class Condensed:
    def __init__(self, riccati: Riccati) -> None:
        stages = riccati.stages
        self.riccati = riccati
        self.shape = stages.is_limited.shape
        self.rows = np.flatnonzero(stages.is_limited)
        moves = stages.steps * stages.m
        self.identity = np.eye(moves)
        self.zero = np.zeros(moves)
        impulses = np.zeros((moves, *self.shape))
        impulses[:, :-1, stages.n :] = self.identity.reshape(moves, stages.steps, stages.m)
        self.responses = riccati.forward(impulses).reshape(moves, -1)
        lengths = np.linalg.norm(self.responses, axis=0)
        units = np.resize(riccati.units, lengths.size)
        self.has_grown = not (lengths <= GROWN * units).all()
        # A row at rounding level of its unit is the noise of terms that cancel.
        is_moved = (lengths > ROUNDING * units)[self.rows]
        self.lengths = np.where(is_moved, lengths[self.rows], 1)
        self.M = np.ascontiguousarray((self.responses[:, self.rows] * is_moved / self.lengths).T)
        self._longest_w = riccati.least_bound * TOLERANCE / EXACT if riccati.least_bound else np.inf
        self._per_x0 = self._summary_per_x0()
        self._ends = 2 * self.rows.size, 2 * self.rows.size + stages.is_limited.size

    def _summary(self, instance: Instance, free: Array) -> Array:
        """How far the free signals are outside each side in w, those signals, and their misses."""
        running, final = self.riccati.stages.misses(instance, free)
        below = (instance.lower - free).take(self.rows) / self.lengths
        above = (free - instance.upper).take(self.rows) / self.lengths
        return np.concatenate([below, above, free.ravel(), running.ravel(), final])

    def _summary_per_x0(self) -> Array:
        """What each entry of x0 adds to the summary, which is affine in x0."""
        stages = self.riccati.stages
        n = stages.n
        inputs = np.zeros((n, *self.shape))
        inputs[:, 0, :n] = np.eye(n)
        free = self.riccati.forward(inputs)
        above = free.reshape(n, -1)[:, self.rows] / self.lengths
        running = free[:, :-1] @ stages.root.T
        final = free[:, -1, :n] @ stages.final_root.T
        return np.hstack([-above, above, free.reshape(n, -1), running.reshape(n, -1), final])

    def prepared(self, instance: Instance) -> Array:
        """All that `projection` needs of an instance, apart from x0."""
        free = self.riccati.free_optimum(instance._replace(x0=0 * instance.x0))
        return self._summary(instance, free)

    def projection(self, prepared: Array, x0: Array) -> Verdict | None:
        """DAQP's solution, if it meets the optimality conditions to rounding.

        For any multipliers y, w = -M^T y minimizes the Lagrangian. It is the optimum if M w keeps
        the bounds and lies on each that y presses on, and so if M w = clip(M w + y).
        """
        summary = x0.dot(self._per_x0)
        summary += prepared
        sides_end, signals_end = self._ends
        outside = summary[:sides_end]
        signals = summary[sides_end:signals_end]
        misses = summary[signals_end:]
        cost = float(misses.dot(misses)) / 2
        scale = outside.item(outside.argmax()) if sides_end else 0.0
        if scale <= 0:
            return self._optimum(signals, cost, 0.0)
        if self.has_grown or not scale < self._longest_w:
            return None
        count = self.rows.size
        lower = outside[:count] / scale
        upper = outside[count:] / -scale
        limit = EXCHANGES_PER_ROW * count
        _, _, flag, found = daqp.solve(
            self.identity, self.zero, self.M, upper, lower, primal_tol=ROUNDING, iter_limit=limit
        )
        if flag < 0:
            return None
        y = found["lam"]
        w = -y.dot(self.M)
        values = self.M.dot(w)
        residual = values - np.minimum(np.maximum(values + y, lower), upper)
        length = math.sqrt(w.dot(w))
        distance = length * scale
        if not (residual.dot(residual) <= (EXACT * length) ** 2 and distance < self._longest_w):
            return None
        signals += (scale * w).dot(self.responses)
        gap = math.sqrt(y.dot(y)) * scale * EXACT * distance
        return self._optimum(signals, cost + distance * distance / 2, gap)

    def _optimum(self, signals: Array, cost: float, gap: float) -> Verdict | None:
        if not gap <= GAP * cost < math.inf:
            return None
        return Verdict(
            Ending.SOLVED, signals.reshape(self.shape), cost, cost * (1 - ROUNDING) - gap
        )

    def estimates(self, instance: Instance, free: Array) -> Iterator[Point | Ray]:
        """By Lawson and Hanson's reduction to nonnegative least squares.

        That is slower than DAQP, but it does not square the condition of M, and it gives Farkas's
        multipliers where there is no solution.
        """
        from scipy.optimize import nnls

        outside = self._summary(instance, free)[: self._ends[0]]
        scale = outside.max(initial=0)
        columns = np.block([[self.M.T, -self.M.T], [outside / scale]])
        is_finite = np.isfinite(columns).all(axis=0)
        columns = columns[:, is_finite]
        last = np.eye(len(columns))[-1]
        y = np.zeros(is_finite.size)
        for _ in range(MAX_RESCALINGS if columns.size else 0):
            try:
                y[is_finite], residual = nnls(columns, last, maxiter=EXCHANGES_PER_ROW * y.size)
            except RuntimeError:
                return
            multipliers = np.zeros(self.shape)
            multipliers.put(self.rows, np.diff(y.reshape(2, -1), axis=0) / self.lengths)
            if residual > SMALL_RESIDUAL:
                multipliers *= scale / residual**2
                yield self._point(instance, free, multipliers)
                return
            yield Ray(multipliers, self.riccati.backward(multipliers))
            shrink = max(residual, math.sqrt(EPSILON))
            columns[-1] *= shrink
            scale /= shrink

    def _point(self, instance: Instance, free: Array, multipliers: Array) -> Point:
        w = -self.responses @ multipliers.ravel()
        signals = (free + (w @ self.responses).reshape(self.shape)).clip(
            instance.lower, instance.upper
        )
        np.putmask(signals, multipliers > 0, instance.upper)
        np.putmask(signals, multipliers < 0, instance.lower)
        return Point(signals, multipliers, np.zeros((len(free), self.riccati.stages.n)))
