"""Mehrotra's predictor-corrector interior-point method, with a pivoted LU of the KKT matrix.

The project needs this method beside PIQP and Clarabel. Where a state rides on its bound for a long
arc, the active constraints are nearly linearly dependent, and the KKT matrix is nearly singular.
Those libraries factor it without pivoting, so they must regularize it, and the regularization
stalls them short of the accuracy that a proof of optimality or infeasibility needs. Pivoting needs
almost no regularization. It is slower, but reaches rounding error.

Without it, some problems end undecided or with a less accurate cost: those that start on or just
inside a state bound, and those with an unstable plant. tests/test_runtime/test_state_proofs.py has
examples.

Both callers try it last. `_states/mesh/refinement.py` also switches to it alone when the libraries'
errors may be what keeps the duality gap open. `_sampled/banded.py` also solves phase I with it when
Clarabel's multipliers give no Farkas certificate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._standalone.checks import Array
from .program import MAX_QP_ITERATIONS, QP_GAP, RESIDUAL, USABLE, QPSolution, QuadraticProgram

# These keep the KKT matrix regular if a variable has no cost, or if equalities are dependent.
PRIMAL_REGULARIZATION = 1e-13
DUAL_REGULARIZATION = 1e-18
# The method converges quickly from multipliers that are too large, but slowly from ones that are
# too small.
INITIAL_MULTIPLIER = 1e3
FRACTION_TO_BOUNDARY = 0.995  # This fraction of the longest feasible step is taken.
FARKAS_TOL = 1e-9  # Multipliers that meet Farkas's condition this closely end the search.
MAX_IDLE_STEPS = 3  # Once an iterate is usable, so many steps without progress end the search.
# The equation of a variable that is in most constraints, as in phase I, is scaled by this. It then
# becomes the last pivot, and the factors stay sparse.
DENSE_ROW = 1e-12


class Iterate(NamedTuple):
    """The variables z, the multipliers y of A_eq z = b_eq, and those, lam, of C z + slacks = d."""

    z: Array
    y: Array
    lam: Array
    slacks: Array


class KKTSystem:
    """The optimality conditions, with the inequalities written as C z + slacks = d."""

    def __init__(self, program: QuadraticProgram) -> None:
        self.program = program
        self.is_used, self.C, self.d = program.one_sided()
        sizes = program.linear.size, program.b_eq.size, self.d.size
        self.splits = np.cumsum(sizes[:2])
        self.constraints = sparse.vstack([program.A_eq, self.C], "csr")
        self.transposed = self.constraints.T.tocsr()
        matrix = sparse.bmat([[program.hessian, self.transposed], [self.constraints, None]])
        matrix += sparse.diags(np.repeat([PRIMAL_REGULARIZATION, -DUAL_REGULARIZATION, -1], sizes))
        self.scale = np.ones(sum(sizes))
        self.scale[: sizes[0]][np.diff(self.C.indptr) > max(1, self.d.size / 2)] = DENSE_ROW
        self.matrix = (sparse.diags(self.scale) @ matrix).tocsc()
        self.matrix.sort_indices()

    def factored(self, ratios: Array) -> Callable[[Array], list[Array]]:
        """Factor the KKT matrix for these ratios slacks / lam, and return a solver for it.

        Each solve takes one step of iterative refinement.
        """
        self.matrix.data[self.matrix.indptr[self.splits[1] + 1 :] - 1] = -ratios
        factors = splu(self.matrix)

        def solve(rhs: Array) -> list[Array]:
            found = factors.solve(rhs * self.scale)
            found += factors.solve(rhs * self.scale - self.matrix @ found)
            return np.split(found, self.splits)

        return solve

    def initial_iterate(self) -> Iterate:
        rhs = np.concatenate([-self.program.linear, self.program.b_eq, self.d])
        z, y, violations = self.factored(np.ones(self.d.size))(rhs)
        slacks = 1 + np.abs(violations)
        return Iterate(z, y, INITIAL_MULTIPLIER / slacks, slacks)

    def residuals(self, iterate: Iterate) -> tuple[Array, float, bool]:
        """Return the KKT residuals, a relative error, and whether the program seems infeasible.

        The error is the largest of the dual residual, the primal residual and the duality gap.
        """
        program = self.program
        multipliers = np.concatenate([iterate.y, iterate.lam])
        rhs = np.concatenate([program.b_eq, self.d])
        constraint_gradient = self.transposed @ multipliers
        gradient = program.hessian @ iterate.z + program.linear
        primal = self.constraints @ iterate.z - rhs
        primal[program.b_eq.size :] += iterate.slacks
        stationarity = gradient + constraint_gradient
        error = max(
            np.abs(stationarity).max() / np.abs(multipliers).max(initial=1),
            np.abs(primal).max() / np.abs(iterate.z).max(initial=1),
            iterate.slacks @ iterate.lam / (QP_GAP / RESIDUAL + abs(gradient @ iterate.z)),
        )
        seems_infeasible = np.abs(constraint_gradient).max() < -FARKAS_TOL * (rhs @ multipliers)
        return np.concatenate([stationarity, primal]), float(error), bool(seems_infeasible)

    def step(self, iterate: Iterate, residuals: Array) -> Iterate:
        """Take one predictor-corrector step. Both directions use the same factorization."""
        slacks = iterate.slacks
        lam = iterate.lam
        solve = self.factored(slacks / lam)
        products = slacks * lam

        def direction(complementarity: Array) -> tuple[Iterate, float]:
            """Return Newton's direction, and a step length that keeps slacks and lam positive."""
            rhs = -residuals
            rhs[self.splits[1] :] += complementarity / lam
            dz, dy, dlam = solve(rhs)
            dslacks = -(complementarity + slacks * dlam) / lam
            inverse_max_step = np.append(-dslacks / slacks, -dlam / lam).max(initial=0)
            return Iterate(dz, dy, dlam, dslacks), min(1, FRACTION_TO_BOUNDARY / inverse_max_step)

        predictor, step_length = direction(products)
        predicted_slacks = slacks + step_length * predictor.slacks
        predicted_gap = predicted_slacks @ (lam + step_length * predictor.lam)
        centering = (predicted_gap / products.sum()) ** 3 * products.sum() / max(1, products.size)
        second_order = step_length * predictor.slacks * predictor.lam
        corrector, step_length = direction(products + second_order - centering)
        return Iterate(*(x + step_length * dx for x, dx in zip(iterate, corrector, strict=True)))


def solve_interior_point(program: QuadraticProgram) -> QPSolution:
    """Return the best iterate. It is usable if its relative error is below USABLE."""
    kkt = KKTSystem(program)
    try:
        iterate = kkt.initial_iterate()
    except RuntimeError:  # The KKT matrix is singular.
        unknown = np.full((2, program.lower.size), np.nan)
        return QPSolution(program.linear * np.nan, program.b_eq * np.nan, unknown, False)
    best = iterate
    best_error = np.inf
    stalled_steps = 0
    for _ in range(MAX_QP_ITERATIONS):
        residuals, error, seems_infeasible = kkt.residuals(iterate)
        stalled_steps = stalled_steps + 1 if best_error < min(USABLE, 2 * error) else 0
        if error < best_error:
            best = iterate
            best_error = error
        if not error > RESIDUAL or seems_infeasible or stalled_steps == MAX_IDLE_STEPS:
            break
        try:
            iterate = kkt.step(iterate, residuals)
        except RuntimeError:  # The KKT matrix is singular.
            break
    ineq_multipliers = np.zeros(kkt.is_used.shape)
    ineq_multipliers[kkt.is_used] = best.lam
    return QPSolution(best.z, best.y, ineq_multipliers, best_error < USABLE)
