"""A sparse quadratic program, and its solution by libraries. The caller judges the result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from .._standalone.checks import Array

RESIDUAL = 1e-12  # that a solver aims for; over a long horizon its errors add up
GAP = 1e-9  # and its duality gap
USABLE = 1e-7  # A solve that stops short of those is still worth judging if both are below this.
MAX_ITERATIONS = 80  # It takes about 20 if there is a solution.
LEAST_REGULARIZATION = 1e-13  # PIQP's default of 1e-10 keeps it from reaching RESIDUAL.


class Optimum(NamedTuple):
    z: Array
    of_equalities: Array  # multipliers
    of_limits: Array  # (2, limits): of the lower and of the upper ones
    is_usable: bool
    seems_infeasible: bool = False


class QuadraticProgram(NamedTuple):
    """Minimize z^T hessian z / 2 + linear^T z: rows z = sides, and lower <= limited z <= upper."""

    hessian: Any
    linear: Array
    rows: Any
    sides: Array
    limited: Any
    lower: Array
    upper: Array

    def one_sided(self) -> tuple[Array, Any, Array]:
        """Which lower and upper limits are finite, and those as C z <= d."""
        limits = np.array([-self.lower, self.upper])
        is_used = np.isfinite(limits)
        limited = self.limited.tocsr()
        C = sparse.vstack([-limited[is_used[0]], limited[is_used[1]]], "csc")
        return is_used, C, limits[is_used]

    def least_widening(self, solve: Solver) -> Optimum:
        """The only cost is one more variable, the last, by which every limit gives way."""
        size = self.linear.size + 1
        ones = np.ones((self.lower.size, 1))
        open_sides = np.full(self.lower.size, np.inf)
        limited = [[self.limited, ones], [self.limited, -ones], [None, np.ones((1, 1))]]
        found = solve(
            QuadraticProgram(
                sparse.csc_matrix((size, size)),
                np.eye(1, size, size - 1)[0],
                sparse.hstack([self.rows, sparse.csc_matrix((self.sides.size, 1))], "csc"),
                self.sides,
                sparse.bmat(limited, "csc"),
                np.concatenate([self.lower, -open_sides, [0]]),
                np.concatenate([open_sides, self.upper, [np.inf]]),
            )
        )
        return found._replace(of_limits=found.of_limits[:, :-1].sum(axis=0).reshape(2, -1))


Solver = Callable[[QuadraticProgram], Optimum]


def by_piqp(program: QuadraticProgram, is_scaled: bool = False) -> Optimum:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = RESIDUAL
    settings.eps_duality_gap_abs = GAP
    settings.eps_duality_gap_rel = RESIDUAL
    settings.reg_lower_limit = LEAST_REGULARIZATION
    settings.max_iter = MAX_ITERATIONS // 2  # It is only the first to be tried.
    settings.infeasibility_threshold = np.inf  # Its guess is often wrong on these programs.
    if is_scaled:
        settings.preconditioner_iter = 0
    used = np.flatnonzero(np.isfinite(program.lower) | np.isfinite(program.upper))
    limited = program.limited if used.size == program.lower.size else program.limited[used]
    solver.setup(*program[:4], limited, program.lower[used], program.upper[used])
    is_solved = solver.solve() == piqp.PIQP_SOLVED
    found = solver.result
    info = found.info
    is_close = max(info.primal_res, info.dual_res, info.duality_gap) < USABLE
    of_limits = np.zeros((2, program.lower.size))
    of_limits[:, used] = found.z_l, found.z_u
    return Optimum(found.x.copy(), found.y.copy(), of_limits, is_solved or is_close)


def by_clarabel(program: QuadraticProgram) -> Optimum:
    """It copes with units that are far off, and soon tells a program that has no solution."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = MAX_ITERATIONS
    settings.tol_feas = settings.tol_gap_rel = RESIDUAL
    settings.tol_gap_abs = GAP
    settings.reduced_tol_feas = USABLE
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = USABLE
    is_used, limited, limits = program.one_sided()
    rows = sparse.vstack([program.rows, limited], "csc")
    sides = np.concatenate([program.sides, limits])
    cones = [clarabel.ZeroConeT(program.sides.size), clarabel.NonnegativeConeT(limits.size)]
    hessian = sparse.triu(program.hessian, format="csc")
    found = clarabel.DefaultSolver(hessian, program.linear, rows, sides, cones, settings).solve()
    of_limits = np.zeros(is_used.shape)
    of_equalities, of_limits[is_used] = np.split(np.array(found.z), [program.sides.size])
    status = clarabel.SolverStatus
    is_usable = found.status in (status.Solved, status.AlmostSolved)
    is_infeasible = found.status in (status.PrimalInfeasible, status.AlmostPrimalInfeasible)
    return Optimum(np.array(found.x), of_equalities, of_limits, is_usable, is_infeasible)
