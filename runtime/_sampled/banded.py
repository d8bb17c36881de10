"""The method for long horizons, and for unstable modes that the cost does not weigh.

The states stay among the variables, so time and memory are linear in the steps. An interior-point
method finds the active bounds, and a banded factorization gives the optimum on those.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import lapack

from .._quadratic.program import QPSolution, QuadraticProgram, Solver
from .._standalone.checks import Array
from .proof import DualRay
from .riccati import Riccati
from .stages import Instance, PrimalDual

# A bound beyond so many units, such as 1e20 for "none", is left out of the program. The test of
# optimality still checks it.
OMITTED_BOUND = 1e8
# An active bound gives way by this times its multiplier, so that dependent bounds leave the KKT
# matrix regular.
REGULARIZATION = 1e-15
RAY_GROWTH = 4  # Each phase I covers this many times as many steps as the one before.
# In an interior-point solution, a column below this fraction of the largest cannot be told from
# zero.
COLUMN_NOISE = 1e-8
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

    def estimate(
        self, instance: Instance, start: PrimalDual, scale: float, solver: Solver
    ) -> tuple[PrimalDual, bool]:
        """Return a solver's correction of a point, and whether the solver came near its aim."""
        found = solver(self._program(instance, start, scale))
        multipliers, costate = self._multipliers(found)
        signals = start.signals + scale * found.z.reshape(start.signals.shape) * self.units
        size = scale * self.balance
        point = PrimalDual(signals, size * multipliers, start.costate + size * costate)
        return point, found.is_usable

    def violation(self, instance: Instance, point: PrimalDual) -> float:
        """Return the largest violation of a bound or of the dynamics, in the signals' units."""
        n = self.stages.n
        excess = np.maximum(instance.lower - point.signals, point.signals - instance.upper)
        excess[:, :n] = np.maximum(excess[:, :n], abs(self.stages.defects(instance, point.signals)))
        return float((excess / self.divisors).max())

    def rays(
        self, instance: Instance, start: PrimalDual, scale: float, solver: Solver
    ) -> Iterator[DualRay]:
        """Solve phase I on ever more of the first steps, as growth magnifies a long ray's noise."""
        is_constrained = self.stages.is_constrained
        program = self._program(instance, start, scale)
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

    def start(self, instance: Instance, unconstrained: Array) -> PrimalDual:
        """Return the unconstrained optimum, set to zero from where an unweighted mode runs away."""
        stages = self.stages
        signals = unconstrained.copy()
        early = (
            np.abs(unconstrained[: self.riccati.mild_steps + 1]).max(axis=0)
            @ self.riccati.term_sizes
        )
        has_run_away = ~(np.abs(unconstrained) <= OMITTED_BOUND * early) & (self.units > 0)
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
            *np.where(np.abs(limits) < OMITTED_BOUND, limits, [[-np.inf], [np.inf]]),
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

    def active_set(self, instance: Instance, point: PrimalDual) -> Array:
        """Return the bound of each signal whose multiplier outweighs its slack, or else NaN."""
        push = point.multipliers * self.units**2
        is_upper = push > instance.upper - point.signals
        is_lower = push < instance.lower - point.signals
        is_active = (is_upper | is_lower | (instance.lower == instance.upper)) & (self.units > 0)
        return np.where(is_active, np.where(is_upper, instance.upper, instance.lower), np.nan)

    def without_noise(self, point: PrimalDual) -> PrimalDual:
        """Set columns of noise to zero, since a correction would only leave smaller noise there.

        An axis at rest must therefore start from exactly zero.
        """
        n = self.stages.n
        signals = np.abs(point.signals).max(axis=0) / self.divisors
        multipliers = np.abs(point.multipliers).max(axis=0) * self.divisors
        costate = np.abs(point.costate).max(axis=0) * self.divisors[:n]
        largest = max(multipliers.max(), costate.max())
        return PrimalDual(
            point.signals * (signals > COLUMN_NOISE * signals.max()),
            point.multipliers * (multipliers > COLUMN_NOISE * largest),
            point.costate * (costate > COLUMN_NOISE * largest),
        )

    def on_active_set(
        self, instance: Instance, start: PrimalDual, active_values: Array, softness: float = 0.0
    ) -> PrimalDual:
        """Return the optimum with each signal held at its `active_values`, or free for NaN.

        A held signal gives way by `softness` times the change of its multiplier, in its units.
        """
        n = self.stages.n
        give = softness or REGULARIZATION
        is_active = ~np.isnan(active_values)
        is_active_row = np.pad(is_active, ((0, 0), (n, 0))).ravel()
        bandwidth = self.band.shape[1] // 2
        row_scales = np.pad(np.where(is_active_row, give, 1), bandwidth)
        band = np.empty((len(self.band), 3 * bandwidth + 1))  # Pivoting fills the first diagonals.
        np.multiply(
            self.band, sliding_window_view(row_scales, 2 * bandwidth + 1), out=band[:, bandwidth:]
        )
        band[is_active_row, 2 * bandwidth] += 1
        factors, pivots, _ = lapack.dgbtrf(band.T, bandwidth, bandwidth, overwrite_ab=True)
        point = start
        defects, gradient = self._residuals(instance, point)
        bound_terms = start.multipliers * self.units
        for _ in range(REFINEMENTS):
            violations = (point.signals - active_values) / self.divisors
            violations += give * (gradient + bound_terms)
            residuals = np.hstack([defects, np.where(is_active, violations, gradient)])
            change = lapack.dgbtrs(factors, bandwidth, bandwidth, -residuals.ravel(), pivots)[0]
            change = change.reshape(residuals.shape)
            point = point._replace(
                signals=point.signals + change[:, n:] * self.units,
                costate=point.costate + change[:, :n] / self.divisors[:n],
            )
            defects, gradient = self._residuals(instance, point)
            if not softness:  # Each refinement then takes back what the bounds gave.
                bound_terms = -gradient
        return point._replace(multipliers=np.where(is_active, -gradient / self.divisors, 0))
