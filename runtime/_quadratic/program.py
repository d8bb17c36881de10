"""A sparse quadratic program, and its solution by PIQP or Clarabel. The caller checks that."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from .._standalone.checks import Array

# A solver aims for this KKT residual. It is tiny because errors add up over a long horizon.
RESIDUAL = 1e-12
QP_GAP = 1e-9  # A solver aims for this absolute duality gap.
# A solve that misses those aims is still worth checking if its residual and its gap are below this.
USABLE = 1e-7
MAX_QP_ITERATIONS = 80  # A feasible program takes about 20 iterations.
MIN_REGULARIZATION = 1e-13  # PIQP's default of 1e-10 keeps it from reaching RESIDUAL.


class QPSolution(NamedTuple):
    """What a QP solver returns: the variables z, and the multipliers of the constraints."""

    z: Array
    eq_multipliers: Array
    ineq_multipliers: Array  # Row 0 is for the lower bounds, and row 1 for the upper ones.
    is_usable: bool
    seems_infeasible: bool = False


class QuadraticProgram(NamedTuple):
    """Minimize z^T hessian z / 2 + linear^T z.

    The constraints are A_eq z = b_eq and lower <= A_ineq z <= upper.
    """

    hessian: Any
    linear: Array
    A_eq: Any
    b_eq: Array
    A_ineq: Any
    lower: Array
    upper: Array

    def one_sided(self) -> tuple[Array, Any, Array]:
        """Return a mask of the finite bounds, and the C and d that write those as C z <= d."""
        limits = np.array([-self.lower, self.upper])
        is_used = np.isfinite(limits)
        A_ineq = self.A_ineq.tocsr()
        C = sparse.vstack([-A_ineq[is_used[0]], A_ineq[is_used[1]]], "csc")
        return is_used, C, limits[is_used]

    def phase_one(self, solve: Solver) -> QPSolution:
        """Minimize one more variable, the last, by which every inequality is relaxed.

        If that minimum is positive, the multipliers are a Farkas certificate for this program.
        """
        size = self.linear.size + 1
        ones = np.ones((self.lower.size, 1))
        open_sides = np.full(self.lower.size, np.inf)
        A_ineq = [[self.A_ineq, ones], [self.A_ineq, -ones], [None, np.ones((1, 1))]]
        found = solve(
            QuadraticProgram(
                sparse.csc_matrix((size, size)),
                np.eye(1, size, size - 1)[0],
                sparse.hstack([self.A_eq, sparse.csc_matrix((self.b_eq.size, 1))], "csc"),
                self.b_eq,
                sparse.bmat(A_ineq, "csc"),
                np.concatenate([self.lower, -open_sides, [0]]),
                np.concatenate([open_sides, self.upper, [np.inf]]),
            )
        )
        return found._replace(
            ineq_multipliers=found.ineq_multipliers[:, :-1].sum(axis=0).reshape(2, -1)
        )


Solver = Callable[[QuadraticProgram], QPSolution]


def solve_piqp(program: QuadraticProgram, is_scaled: bool = False) -> QPSolution:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = RESIDUAL
    settings.eps_rel = RESIDUAL
    settings.eps_duality_gap_abs = QP_GAP
    settings.eps_duality_gap_rel = RESIDUAL
    settings.reg_lower_limit = MIN_REGULARIZATION
    settings.max_iter = MAX_QP_ITERATIONS // 2  # Other solvers follow if this one fails.
    # PIQP's test of infeasibility is often wrong on these programs.
    settings.infeasibility_threshold = np.inf
    if is_scaled:
        settings.preconditioner_iter = 0
    used = np.flatnonzero(np.isfinite(program.lower) | np.isfinite(program.upper))
    A_ineq = program.A_ineq if used.size == program.lower.size else program.A_ineq[used]
    solver.setup(*program[:4], A_ineq, program.lower[used], program.upper[used])
    is_solved = solver.solve() == piqp.PIQP_SOLVED
    found = solver.result
    info = found.info
    is_close = max(info.primal_res, info.dual_res, info.duality_gap) < USABLE
    ineq_multipliers = np.zeros((2, program.lower.size))
    ineq_multipliers[:, used] = found.z_l, found.z_u
    return QPSolution(found.x.copy(), found.y.copy(), ineq_multipliers, is_solved or is_close)


def solve_clarabel(program: QuadraticProgram) -> QPSolution:
    """Solve with Clarabel, which copes with poor scaling and detects infeasibility early."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = MAX_QP_ITERATIONS
    settings.tol_feas = RESIDUAL
    settings.tol_gap_rel = RESIDUAL
    settings.tol_gap_abs = QP_GAP
    settings.reduced_tol_feas = USABLE
    settings.reduced_tol_gap_abs = USABLE
    settings.reduced_tol_gap_rel = USABLE
    is_used, A_ineq, limits = program.one_sided()
    A = sparse.vstack([program.A_eq, A_ineq], "csc")
    b = np.concatenate([program.b_eq, limits])
    cones = [clarabel.ZeroConeT(program.b_eq.size), clarabel.NonnegativeConeT(limits.size)]
    hessian = sparse.triu(program.hessian, format="csc")
    found = clarabel.DefaultSolver(hessian, program.linear, A, b, cones, settings).solve()
    ineq_multipliers = np.zeros(is_used.shape)
    eq_multipliers, ineq_multipliers[is_used] = np.split(np.array(found.z), [program.b_eq.size])
    status = clarabel.SolverStatus
    is_usable = found.status in (status.Solved, status.AlmostSolved)
    is_infeasible = found.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible)
    return QPSolution(np.array(found.x), eq_multipliers, ineq_multipliers, is_usable, is_infeasible)
