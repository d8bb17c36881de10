"""The method for short horizons: the w nearest to 0 with lower <= M w + c <= upper.

Here w is measured from the optimum without bounds, whose signals are c. M is dense, and its rows
are scaled to the length 1.
"""

from __future__ import annotations

import math

import daqp
import numpy as np

from .._core.newton.gap import GAP
from .._core.output import ExitFlag
from .._posing.candidate import TERM_ROUNDING, Candidate
from .._posing.given_states import BOUND_TOLERANCE
from .._standalone.checks import Array
from .riccati import Riccati
from .stages import Instance, Stages

MAX_MOVES = 256  # With more steps times inputs than this, the banded method is the quicker.
MAX_DENSE_ENTRIES = 2**22  # The dense matrix from w to the signals has at most so many entries.
KKT_RESIDUAL = 1e-13  # The projection's KKT residual may be this fraction of |w|.
# A row that is this many times its signal's unit has grown with a mode that the cost does not see.
# A small error in w can then be a large one in the signal.
MAX_ROW_GROWTH = 100
EXCHANGES_PER_ROW = 10  # DAQP takes about one for each active row.


def is_short(stages: Stages) -> bool:
    moves = stages.steps * stages.m
    return moves <= MAX_MOVES and moves * stages.is_constrained.size <= MAX_DENSE_ENTRIES


class Condensed:
    def __init__(self, riccati: Riccati) -> None:
        stages = riccati.stages
        self.riccati = riccati
        self.shape = stages.is_constrained.shape
        self.rows = np.flatnonzero(stages.is_constrained)
        moves = stages.steps * stages.m
        self.identity = np.eye(moves)
        self.zero = np.zeros(moves)
        impulses = np.zeros((moves, *self.shape))
        impulses[:, :-1, stages.n :] = self.identity.reshape(moves, stages.steps, stages.m)
        self.responses = riccati.forward(impulses).reshape(moves, -1)
        lengths = np.linalg.norm(self.responses, axis=0)
        units = np.resize(riccati.units, lengths.size)
        self.has_grown = not (lengths <= MAX_ROW_GROWTH * units).all()
        # A row at rounding level of its unit is the noise of terms that cancel.
        is_moved = (lengths > TERM_ROUNDING * units)[self.rows]
        self.lengths = np.where(is_moved, lengths[self.rows], 1)
        self.M = np.ascontiguousarray((self.responses[:, self.rows] * is_moved / self.lengths).T)
        self._longest_w = (
            riccati.smallest_bound * BOUND_TOLERANCE / KKT_RESIDUAL
            if riccati.smallest_bound
            else np.inf
        )
        self._per_x0 = self._affine_terms_per_x0()
        self._ends = 2 * self.rows.size, 2 * self.rows.size + stages.is_constrained.size

    def _affine_terms(self, instance: Instance, unconstrained: Array) -> Array:
        """Concatenate the bound violations in w, the signals and their cost residuals.

        All three are those of the unconstrained optimum.
        """
        running, final = self.riccati.stages.cost_residuals(instance, unconstrained)
        below = (instance.lower - unconstrained).take(self.rows) / self.lengths
        above = (unconstrained - instance.upper).take(self.rows) / self.lengths
        return np.concatenate([below, above, unconstrained.ravel(), running.ravel(), final])

    def _affine_terms_per_x0(self) -> Array:
        """Return the Jacobian of `_affine_terms`, which are affine in x0."""
        stages = self.riccati.stages
        n = stages.n
        inputs = np.zeros((n, *self.shape))
        inputs[:, 0, :n] = np.eye(n)
        unconstrained = self.riccati.forward(inputs)
        above = unconstrained.reshape(n, -1)[:, self.rows] / self.lengths
        running = unconstrained[:, :-1] @ stages.root.T
        final = unconstrained[:, -1, :n] @ stages.final_root.T
        return np.hstack(
            [-above, above, unconstrained.reshape(n, -1), running.reshape(n, -1), final]
        )

    def prepared(self, instance: Instance) -> Array:
        """Return all that `projection` needs of an instance, apart from x0."""
        unconstrained = self.riccati.unconstrained_optimum(instance._replace(x0=0 * instance.x0))
        return self._affine_terms(instance, unconstrained)

    def projection(self, prepared: Array, x0: Array) -> Candidate[Array] | None:
        """Return DAQP's solution if it meets the KKT conditions to rounding error.

        For any multipliers y, w = -M^T y minimizes the Lagrangian. It is the optimum if M w keeps
        the bounds and lies on each whose multiplier is not zero, that is if M w = clip(M w + y).
        """
        terms = x0.dot(self._per_x0)
        terms += prepared
        violations_end, signals_end = self._ends
        violations = terms[:violations_end]
        signals = terms[violations_end:signals_end]
        cost_residuals = terms[signals_end:]
        cost = float(cost_residuals.dot(cost_residuals)) / 2
        scale = violations.item(violations.argmax()) if violations_end else 0.0
        if scale <= 0:
            return self._if_gap_closes(signals, cost, 0.0)
        if self.has_grown or not scale < self._longest_w:
            return None
        count = self.rows.size
        lower = violations[:count] / scale
        upper = violations[count:] / -scale
        limit = EXCHANGES_PER_ROW * count
        _, _, flag, found = daqp.solve(
            self.identity,
            self.zero,
            self.M,
            upper,
            lower,
            primal_tol=TERM_ROUNDING,
            iter_limit=limit,
        )
        if flag < 0:
            return None
        y = found["lam"]
        w = -y.dot(self.M)
        values = self.M.dot(w)
        residual = values - np.minimum(np.maximum(values + y, lower), upper)
        length = math.sqrt(w.dot(w))
        distance = length * scale
        if not (
            residual.dot(residual) <= (KKT_RESIDUAL * length) ** 2 and distance < self._longest_w
        ):
            return None
        signals += (scale * w).dot(self.responses)
        gap = math.sqrt(y.dot(y)) * scale * KKT_RESIDUAL * distance
        return self._if_gap_closes(signals, cost + distance * distance / 2, gap)

    def _if_gap_closes(self, signals: Array, cost: float, gap: float) -> Candidate[Array] | None:
        if not gap <= GAP * cost < math.inf:
            return None
        return Candidate(
            ExitFlag.SOLVED, signals.reshape(self.shape), cost, cost * (1 - TERM_ROUNDING) - gap
        )
