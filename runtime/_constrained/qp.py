"""A sparse quadratic program. PIQP is the quicker, and Clarabel takes those on which it stalls."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from .._standalone.checks import Array

TOLERANCE = 1e-10  # that a solver aims for in its residuals
GAP_TOLERANCE = 1e-9  # and in its duality gap
USABLE = 1e-8  # A solve that stops short of those is still of use with residuals below this,
USABLE_GAP = 1e-7  # and a gap below this.
MAX_ITERATIONS = 60  # It takes about 20 if there is a solution.
# Of Clarabel's linear systems, tried in turn. Its default comes first. Where a state rests on
# several bounds at once, a larger one mostly gets through, and otherwise a smaller one.
REGULARIZATIONS = (1e-8, 1e-6, 1e-12)


class Optimum(NamedTuple):
    z: Array
    lower_multipliers: Array
    upper_multipliers: Array
    is_usable: bool


class QuadraticProgram(NamedTuple):
    """Minimize z^T hessian z / 2 + linear^T z, with rows z = sides and lower <= z <= upper."""

    hessian: Any
    linear: Array
    rows: Any
    sides: Array
    lower: Array
    upper: Array

    def solve(self) -> Optimum:
        quick = self._by_piqp()
        return quick if quick.is_usable else self._by_clarabel(is_widened=False)

    def least_widening(self) -> Optimum:
        """Every bound gives way by one more variable, which comes last and is added to the cost."""
        return self._by_clarabel(is_widened=True)

    def _by_piqp(self) -> Optimum:
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = TOLERANCE
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = GAP_TOLERANCE
        settings.max_iter = MAX_ITERATIONS
        settings.infeasibility_threshold = np.inf  # Its guess is often wrong on these programs.
        solver.setup(*self[:4], x_l=self.lower, x_u=self.upper)
        is_solved = solver.solve() == piqp.PIQP_SOLVED
        found = solver.result
        info = found.info
        is_close = max(info.primal_res, info.dual_res) < USABLE and info.duality_gap < USABLE_GAP
        return Optimum(found.x, found.z_bl, found.z_bu, is_solved or is_close)

    def _by_clarabel(self, is_widened: bool) -> Optimum:
        below = np.flatnonzero(np.isfinite(self.lower))
        above = np.flatnonzero(np.isfinite(self.upper))
        identity = sparse.eye(self.linear.size, format="csr")
        rows = sparse.vstack([self.rows, -identity[below], identity[above]])
        sides = np.concatenate([self.sides, -self.lower[below], self.upper[above]])
        hessian = self.hessian
        linear = self.linear
        if is_widened:
            is_bound = np.arange(sides.size) >= self.sides.size
            rows = sparse.bmat([[rows, -1.0 * is_bound[:, None]], [None, [[-1.0]]]])
            sides = np.append(sides, 0)
            hessian = sparse.block_diag([hessian, [[0.0]]])
            linear = np.append(linear, 1)
        data = sparse.triu(hessian, format="csc"), linear, rows.tocsc(), sides
        found, is_usable = _clarabel(data, self.sides.size)
        pressures = np.array(found.z)[self.sides.size :]
        multipliers = np.zeros((2, self.linear.size))
        multipliers[0, below] = pressures[: below.size]
        multipliers[1, above] = pressures[below.size :][: above.size]
        return Optimum(np.array(found.x), multipliers[0], multipliers[1], is_usable)


def _clarabel(data: tuple[Any, Array, Any, Array], equalities: int) -> tuple[Any, bool]:
    """The solution, and whether it is of use. The rows after the equalities are inequalities."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 2 * MAX_ITERATIONS
    settings.tol_feas = TOLERANCE
    settings.tol_gap_abs = settings.tol_gap_rel = GAP_TOLERANCE
    settings.reduced_tol_feas = USABLE
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = USABLE_GAP
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(data[-1].size - equalities)]
    status = clarabel.SolverStatus
    for regularization in REGULARIZATIONS:
        settings.static_regularization_constant = regularization
        found = clarabel.DefaultSolver(*data, cones, settings).solve()
        is_usable = found.status in (status.Solved, status.AlmostSolved)
        if is_usable or found.status == status.PrimalInfeasible:
            break
    return found, is_usable
