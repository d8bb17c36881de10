"""The method for long horizons, and for growth that the cost does not see.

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

from .._quadratic.interior_point import by_pivoting
from .._quadratic.program import Optimum, QuadraticProgram, Solver, by_clarabel, by_piqp
from .._standalone.checks import Array
from .proof import Ray
from .riccati import Riccati
from .stages import Instance, Point

FAR = 1e8  # units; a bound that is further off, such as 1e20 for "none", is left to the proof
# An interior point tells active bounds from others to about this share of its scale. A second solve
# in that smaller scale then sees an axis that has little of the cost.
RESOLUTION = 1e-4
COMPLIANCE = 1e-15  # of an active bound, so that bounds which depend on each other can be solved
LONGER = 4  # the factor between the lengths of the rays that are tried
NOISE = 1e-8  # of its largest column, below which an interior point cannot be told from zero
REFINEMENTS = 3  # solves with one factorization, each on the residuals of the one before


class Banded:
    """Both kinds of solve find a correction to a point, in the units of the Riccati coordinates."""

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
        self.motion = stages.motion * self.units / self.divisors[:n, None]
        self.band = self._band()
        # Defects add up over the steps, and so does the costate. A solver's regularization spoils
        # neither if the cost is divided by this and the recursion multiplied.
        self.balance = math.sqrt(stages.steps)

    def _band(self) -> Array:
        """The optimality conditions in (costate, x, u) step by step, by columns."""
        n, width = self.motion.shape
        size = n + width
        blocks = np.zeros((3, 3 * size, size))  # of the first step, of an inner one, and the last
        for block, hessian in zip(blocks, [self.hessian] * 2 + [self.final_hessian], strict=True):
            block[size + n : 2 * size, n:] = hessian
            block[size : size + n, n : 2 * n] = -np.eye(n)
            block[size + n : size + 2 * n, :n] = -np.eye(n)
        blocks[1:, n:size, :n] = self.motion.T
        blocks[:2, 2 * size : 2 * size + n, n:] = self.motion
        columns = np.arange(size)[:, None]
        diagonals = blocks[:, columns + np.arange(1, 2 * size), columns]
        return np.repeat(diagonals, [1, self.stages.steps - 1, 1], axis=0).reshape(-1, 2 * size - 1)

    def estimates(self, instance: Instance, free: Array) -> Iterator[Point | Ray]:
        """`free` holds the signals that are optimal without bounds."""
        start = self._start(instance, free)
        excess = np.maximum(instance.lower - start.signals, start.signals - instance.upper)
        defects = np.abs(self.stages.defects(instance, start.signals))
        excess[:, : self.stages.n] = np.maximum(excess[:, : self.stages.n], defects)
        scale = float((excess / self.divisors).max())
        if not 0 < scale < np.inf:
            return
        program = self._program(instance, start, scale)
        refuters = [by_clarabel, by_pivoting]
        solvers: list[Solver] = [partial(by_piqp, is_scaled=True), by_clarabel, by_pivoting]
        for solver in solvers:
            found = solver(program)
            point = self._moved(start, found, scale)
            yield point
            if found.is_usable:
                finer = scale * RESOLUTION
                yield self._moved(point, solver(self._program(instance, point, finer)), finer)
            elif refuters:
                yield from self._rays(program, refuters.pop(0))

    def _rays(self, program: QuadraticProgram, solver: Solver) -> Iterator[Ray]:
        """For ever more of the first steps, since growth magnifies the noise of a long ray."""
        is_limited = self.stages.is_limited
        steps = self.riccati.mild_steps
        while True:
            samples = min(steps + 1, len(is_limited))
            variables = is_limited[:samples].size
            rows = samples * self.stages.n
            limits = np.count_nonzero(is_limited[:samples])
            early = QuadraticProgram(
                program.hessian[:variables, :variables],
                program.linear[:variables],
                program.rows[:rows, :variables],
                program.sides[:rows],
                program.limited[:limits, :variables],
                program.lower[:limits],
                program.upper[:limits],
            )
            yield Ray(*self._multipliers(early.least_widening(solver)))
            if samples == len(is_limited):
                return
            steps *= LONGER

    def _start(self, instance: Instance, free: Array) -> Point:
        """The free optimum, but at rest from where a mode that the cost does not see runs away."""
        stages = self.stages
        signals = free.copy()
        early = np.abs(free[: self.riccati.mild_steps + 1]).max(axis=0) @ self.riccati.term_sizes
        has_run_away = ~(np.abs(free) <= FAR * early) & (self.units > 0)
        if has_run_away.any():
            signals[self.riccati.mild_steps :, self.units > 0] = 0
            return Point(signals, np.zeros(free.shape), np.zeros((len(free), stages.n)))
        return Point(signals, np.zeros(free.shape), self.riccati.costate(instance, free))

    def _residuals(self, instance: Instance, point: Point) -> tuple[Array, Array]:
        """The defects, and the Lagrangian's gradient without the bounds, in the units."""
        stages = self.stages
        gradient = stages.gradient(*stages.misses(instance, point.signals))
        gradient += stages.adjoint(point.costate)
        defects = stages.defects(instance, point.signals)
        return defects / self.divisors[: stages.n], gradient * self.units

    def _program(self, instance: Instance, start: Point, scale: float) -> QuadraticProgram:
        steps = self.stages.steps
        defects, gradient = self._residuals(instance, start)
        hessian = sparse.kron(sparse.eye(steps), self.hessian, "csr")
        dynamics = sparse.kron(sparse.eye(steps + 1, k=-1), self.motion, "csc")
        dynamics -= sparse.kron(sparse.eye(steps + 1), np.eye(*self.motion.shape), "csc")
        is_limited = self.stages.is_limited
        limits = (np.array([instance.lower, instance.upper]) - start.signals) / self.divisors
        limits = limits[:, is_limited] / scale
        return QuadraticProgram(
            sparse.block_diag([hessian, sparse.csr_matrix(self.final_hessian)], "csc")
            / self.balance,
            gradient.ravel() / (scale * self.balance),
            dynamics * self.balance,
            -defects.ravel() * self.balance / scale,
            sparse.eye(is_limited.size, format="csr")[is_limited.ravel()].tocsc(),
            *np.where(np.abs(limits) < FAR, limits, [[-np.inf], [np.inf]]),
        )

    def _multipliers(self, found: Optimum) -> tuple[Array, Array]:
        """Those of the bounds, and the costate. They are zero after the program's last step."""
        n = self.stages.n
        is_limited = self.stages.is_limited
        multipliers = np.zeros(is_limited.shape)
        places = np.flatnonzero(is_limited)[: found.of_limits.shape[1]]
        multipliers.put(places, found.of_limits[1] - found.of_limits[0])
        costate = np.zeros((len(is_limited), n))
        costate.flat[: found.of_equalities.size] = self.balance * found.of_equalities
        return multipliers / self.divisors, costate / self.divisors[:n]

    def _moved(self, start: Point, found: Optimum, scale: float) -> Point:
        multipliers, costate = self._multipliers(found)
        signals = start.signals + scale * found.z.reshape(start.signals.shape) * self.units
        price = scale * self.balance
        return Point(signals, price * multipliers, start.costate + price * costate)

    def active_set(self, instance: Instance, estimate: Point) -> Array:
        """The bound of each signal whose multiplier outweighs its slack, or NaN."""
        pushed = estimate.signals + estimate.multipliers * self.units**2
        nearest = pushed.clip(instance.lower, instance.upper)
        is_on = (pushed <= instance.lower) | (pushed >= instance.upper)
        is_held = is_on & (estimate.multipliers != 0) | (instance.lower == instance.upper)
        return np.where(is_held & (self.units > 0), nearest, np.nan)

    def on_active_set(self, instance: Instance, start: Point, held: Array) -> Point:
        """The optimum with each signal at its value in `held`, or free where that is NaN."""
        n = self.stages.n
        is_held = ~np.isnan(held)
        is_held_row = np.pad(is_held, ((0, 0), (n, 0))).ravel()
        reach = self.band.shape[1] // 2
        row_scales = np.pad(np.where(is_held_row, COMPLIANCE, 1), reach)
        band = np.empty((len(self.band), 3 * reach + 1))  # Pivoting fills the first diagonals.
        np.multiply(self.band, sliding_window_view(row_scales, 2 * reach + 1), out=band[:, reach:])
        band[is_held_row, 2 * reach] += 1
        factors, pivots, _ = lapack.dgbtrf(band.T, reach, reach, overwrite_ab=True)
        point = Point(
            _without_noise(start.signals, 1 / self.divisors),
            _without_noise(start.multipliers, self.divisors),
            _without_noise(start.costate, self.divisors[:n]),
        )
        defects, gradient = self._residuals(instance, point)
        forces = point.multipliers * self.units
        for _ in range(REFINEMENTS):
            misses = (point.signals - held) / self.divisors + COMPLIANCE * (gradient + forces)
            residuals = np.hstack([defects, np.where(is_held, misses, gradient)])
            change = lapack.dgbtrs(factors, reach, reach, -residuals.ravel(), pivots)[0]
            change = change.reshape(residuals.shape)
            point = point._replace(
                signals=point.signals + change[:, n:] * self.units,
                costate=point.costate + change[:, :n] / self.divisors[:n],
            )
            defects, gradient = self._residuals(instance, point)
            forces = -gradient
        return point._replace(multipliers=np.where(is_held, forces / self.divisors, 0))


def _without_noise(start: Array, scales: Array) -> Array:
    """A correction to noise leaves smaller noise, so an axis at rest must start from zero."""
    peaks = np.abs(start).max(axis=0) * scales
    return np.asarray(start * (peaks > NOISE * peaks.max()))
