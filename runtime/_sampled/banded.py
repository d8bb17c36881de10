"""The method for long horizons, and for unstable modes that the cost does not weigh.

The states stay among the variables, so time and memory are linear in the steps. An interior-point
method finds the active bounds, and a banded factorization gives the optimum on those.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import lapack

from .._quadratic.interior_point import solve_interior_point
from .._quadratic.program import QPSolution, QuadraticProgram, Solver, solve_clarabel, solve_piqp
from .._standalone.checks import Array
from .proof import DualRay
from .riccati import Riccati
from .stages import Instance, PrimalDual

# A bound beyond so many units, such as 1e20 for "none", is left out of the program. The test of
# optimality still checks it.
FAR = 1e8
# An interior-point solution tells active bounds from others to about this fraction of its scale. A
# second solve in that smaller scale then resolves an axis with a small part of the cost.
RESOLUTION = 1e-4
# An active bound gives way by this times its multiplier, so that dependent bounds leave the KKT
# matrix regular.
REGULARIZATION = 1e-15
RAY_GROWTH = 4  # Each phase I covers this many times as many steps as the one before.
# In an interior-point solution, a column below this fraction of the largest cannot be told from
# zero.
NOISE = 1e-8
REFINEMENTS = 3  # One factorization serves so many steps of iterative refinement.


class Banded:
    """Interior-point and active-set solves, each for a correction to a point in Riccati's units."""

    def __init__(self, riccati: Riccati) -> None:
        stages = riccati.stages
        n = stages.n
        self.riccati = riccati
        self.stages = stages
        # No move changes a state whose unit is 0, so its column is left out.
        self.units = riccati.units
        self.divisors = np.where(self.units > 0, self.units, 1)
        root = stages.root * self.units
        final_root = stages.final_root * self.units[:n]
        self.hessian = root.T @ root
        self.final_hessian = np.eye(n + stages.m)
        self.final_hessian[:n, :n] = final_root.T @ final_root
        self.dynamics = stages.dynamics * self.units / self.divisors[:n, None]
        self.band = self._band()
        # Defects add up over the steps, and so does the costate. A solver's regularization spoils
        # neither if the cost is divided by this and the recursion multiplied.
        self.balance = math.sqrt(stages.steps)

    def _band(self) -> Array:
        """Return the band of the KKT matrix by columns, with (costate, x, u) for each step."""
        n, width = self.dynamics.shape
        size = n + width
        # The blocks are those of the first step, of an inner one, and of the last.
        blocks = np.zeros((3, 3 * size, size))
        for block, hessian in zip(blocks, [self.hessian] * 2 + [self.final_hessian], strict=True):
            block[size + n : 2 * size, n:] = hessian
            block[size : size + n, n : 2 * n] = -np.eye(n)
            block[size + n : size + 2 * n, :n] = -np.eye(n)
        blocks[1:, n:size, :n] = self.dynamics.T
        blocks[:2, 2 * size : 2 * size + n, n:] = self.dynamics
        columns = np.arange(size)[:, None]
        diagonals = blocks[:, columns + np.arange(1, 2 * size), columns]
        return np.repeat(diagonals, [1, self.stages.steps - 1, 1], axis=0).reshape(-1, 2 * size - 1)

    def estimates(self, instance: Instance, unconstrained: Array) -> Iterator[PrimalDual | DualRay]:
        """Yield each QP solver's estimate, or dual rays if it fails."""
        start = self._start(instance, unconstrained)
        violation = np.maximum(instance.lower - start.signals, start.signals - instance.upper)
        defects = np.abs(self.stages.defects(instance, start.signals))
        violation[:, : self.stages.n] = np.maximum(violation[:, : self.stages.n], defects)
        scale = float((violation / self.divisors).max())
        if not 0 < scale < np.inf:
            return
        program = self._program(instance, start, scale)
        phase_one_solvers = [solve_clarabel, solve_interior_point]
        solvers: list[Solver] = [
            partial(solve_piqp, is_scaled=True),
            solve_clarabel,
            solve_interior_point,
        ]
        for solver in solvers:
            found = solver(program)
            point = self._corrected(start, found, scale)
            yield point
            if found.is_usable:
                finer = scale * RESOLUTION
                yield self._corrected(point, solver(self._program(instance, point, finer)), finer)
            elif phase_one_solvers:
                yield from self._rays(program, phase_one_solvers.pop(0))

    def _rays(self, program: QuadraticProgram, solver: Solver) -> Iterator[DualRay]:
        """Solve phase I on ever more of the first steps, as growth magnifies a long ray's noise."""
        is_constrained = self.stages.is_constrained
        steps = self.riccati.mild_steps
        while True:
            samples = min(steps + 1, len(is_constrained))
            variables = is_constrained[:samples].size
            rows = samples * self.stages.n
            limits = np.count_nonzero(is_constrained[:samples])
            early = QuadraticProgram(
                program.hessian[:variables, :variables],
                program.linear[:variables],
                program.A_eq[:rows, :variables],
                program.b_eq[:rows],
                program.A_ineq[:limits, :variables],
                program.lower[:limits],
                program.upper[:limits],
            )
            yield DualRay(*self._multipliers(early.phase_one(solver)))
            if samples == len(is_constrained):
                return
            steps *= RAY_GROWTH

    def _start(self, instance: Instance, unconstrained: Array) -> PrimalDual:
        """Return the unconstrained optimum, set to zero from where an unweighted mode runs away."""
        stages = self.stages
        signals = unconstrained.copy()
        early = (
            np.abs(unconstrained[: self.riccati.mild_steps + 1]).max(axis=0)
            @ self.riccati.term_sizes
        )
        has_run_away = ~(np.abs(unconstrained) <= FAR * early) & (self.units > 0)
        if has_run_away.any():
            signals[self.riccati.mild_steps :, self.units > 0] = 0
            return PrimalDual(
                signals, np.zeros(unconstrained.shape), np.zeros((len(unconstrained), stages.n))
            )
        return PrimalDual(
            signals, np.zeros(unconstrained.shape), self.riccati.costate(instance, unconstrained)
        )

    def _residuals(self, instance: Instance, point: PrimalDual) -> tuple[Array, Array]:
        """Return the defects and the Lagrangian's gradient without the bounds, both scaled."""
        stages = self.stages
        gradient = stages.gradient(*stages.cost_residuals(instance, point.signals))
        gradient += stages.adjoint(point.costate)
        defects = stages.defects(instance, point.signals)
        return defects / self.divisors[: stages.n], gradient * self.units

    def _program(self, instance: Instance, start: PrimalDual, scale: float) -> QuadraticProgram:
        steps = self.stages.steps
        defects, gradient = self._residuals(instance, start)
        hessian = sparse.kron(sparse.eye(steps), self.hessian, "csr")
        dynamics = sparse.kron(sparse.eye(steps + 1, k=-1), self.dynamics, "csc")
        dynamics -= sparse.kron(sparse.eye(steps + 1), np.eye(*self.dynamics.shape), "csc")
        is_constrained = self.stages.is_constrained
        limits = (np.array([instance.lower, instance.upper]) - start.signals) / self.divisors
        limits = limits[:, is_constrained] / scale
        return QuadraticProgram(
            sparse.block_diag([hessian, sparse.csr_matrix(self.final_hessian)], "csc")
            / self.balance,
            gradient.ravel() / (scale * self.balance),
            dynamics * self.balance,
            -defects.ravel() * self.balance / scale,
            sparse.eye(is_constrained.size, format="csr")[is_constrained.ravel()].tocsc(),
            *np.where(np.abs(limits) < FAR, limits, [[-np.inf], [np.inf]]),
        )

    def _multipliers(self, found: QPSolution) -> tuple[Array, Array]:
        """Return the bounds' multipliers and the costate, with zeros after the program's end."""
        n = self.stages.n
        is_constrained = self.stages.is_constrained
        multipliers = np.zeros(is_constrained.shape)
        places = np.flatnonzero(is_constrained)[: found.ineq_multipliers.shape[1]]
        multipliers.put(places, found.ineq_multipliers[1] - found.ineq_multipliers[0])
        costate = np.zeros((len(is_constrained), n))
        costate.flat[: found.eq_multipliers.size] = self.balance * found.eq_multipliers
        return multipliers / self.divisors, costate / self.divisors[:n]

    def _corrected(self, start: PrimalDual, found: QPSolution, scale: float) -> PrimalDual:
        multipliers, costate = self._multipliers(found)
        signals = start.signals + scale * found.z.reshape(start.signals.shape) * self.units
        multiplier_scale = scale * self.balance
        return PrimalDual(
            signals, multiplier_scale * multipliers, start.costate + multiplier_scale * costate
        )

    def active_set(self, instance: Instance, estimate: PrimalDual) -> Array:
        """Return the bound of each signal whose multiplier outweighs its slack, or else NaN."""
        shifted = estimate.signals + estimate.multipliers * self.units**2
        nearest = shifted.clip(instance.lower, instance.upper)
        is_on = (shifted <= instance.lower) | (shifted >= instance.upper)
        is_active = is_on & (estimate.multipliers != 0) | (instance.lower == instance.upper)
        return np.where(is_active & (self.units > 0), nearest, np.nan)

    def on_active_set(
        self, instance: Instance, start: PrimalDual, active_values: Array
    ) -> PrimalDual:
        """Return the optimum with each signal fixed at its `active_values`, or free for NaN."""
        n = self.stages.n
        is_active = ~np.isnan(active_values)
        is_active_row = np.pad(is_active, ((0, 0), (n, 0))).ravel()
        bandwidth = self.band.shape[1] // 2
        row_scales = np.pad(np.where(is_active_row, REGULARIZATION, 1), bandwidth)
        band = np.empty((len(self.band), 3 * bandwidth + 1))  # Pivoting fills the first diagonals.
        np.multiply(
            self.band, sliding_window_view(row_scales, 2 * bandwidth + 1), out=band[:, bandwidth:]
        )
        band[is_active_row, 2 * bandwidth] += 1
        factors, pivots, _ = lapack.dgbtrf(band.T, bandwidth, bandwidth, overwrite_ab=True)
        point = PrimalDual(
            _without_noise(start.signals, 1 / self.divisors),
            _without_noise(start.multipliers, self.divisors),
            _without_noise(start.costate, self.divisors[:n]),
        )
        defects, gradient = self._residuals(instance, point)
        bound_terms = point.multipliers * self.units
        for _ in range(REFINEMENTS):
            violations = (point.signals - active_values) / self.divisors
            violations += REGULARIZATION * (gradient + bound_terms)
            residuals = np.hstack([defects, np.where(is_active, violations, gradient)])
            change = lapack.dgbtrs(factors, bandwidth, bandwidth, -residuals.ravel(), pivots)[0]
            change = change.reshape(residuals.shape)
            point = point._replace(
                signals=point.signals + change[:, n:] * self.units,
                costate=point.costate + change[:, :n] / self.divisors[:n],
            )
            defects, gradient = self._residuals(instance, point)
            bound_terms = -gradient
        return point._replace(multipliers=np.where(is_active, bound_terms / self.divisors, 0))


def _without_noise(start: Array, scales: Array) -> Array:
    """Set columns of noise to zero, since a correction would only leave smaller noise there.

    An axis at rest must therefore start from exactly zero.
    """
    peaks = np.abs(start).max(axis=0) * scales
    return np.asarray(start * (peaks > NOISE * peaks.max()))
