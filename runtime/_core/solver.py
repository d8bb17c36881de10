"""One run of the solver over a batch: Douglas-Rachford, then Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._linear.batches import blocks
from .._standalone.checks import Array, ProjectorError
from .._standalone.grid import Grid
from .conditions import Conditions
from .douglas_rachford import Iterate, douglas_rachford, has_converged
from .newton.dual import Dual
from .newton.gap import lower_bounds
from .newton.initial_guess import refine_on_nodes
from .output import ExitFlag, IterationLog, Settings, SolverOutput
from .polish import polish
from .projections import AffineSet

WARM_UP = 3  # So many Douglas-Rachford steps come before the polish.
# The default tolerance is this fraction of the unconstrained control's size.
DEFAULT_CONTROL_TOL = 1e-8
MAX_RESIDUAL = 1e-4  # An unpolished solution has at most this residual, whatever its tol.
ROUNDING_RESIDUAL = 1e-12  # A residual this small may be rounding error alone.
MAX_GRID_ERROR = 1e-2  # A grid whose integrals are off by more than this gives no solution.
# After so many unpolished steps, Newton's method checks whether the problem is feasible.
FEASIBILITY_CHECK_STEP = 500
FEASIBILITY_SETTINGS = Settings(max_iter=200)  # That check of feasibility runs with these settings.
MAX_WARM_START = 1e9  # A warm start that is this many times the control is of no use.
UNIT_BITS = 64  # Members whose sizes are within about 2**64 share a unit of u.
MAX_LEVELS = 15  # A unit lies between 2**-960 and 2**960, which float64 holds.


def run(conditions: Conditions, settings: Settings, start: Array) -> SolverOutput:
    """Solve the batch. `start` has an initial multiplier for each member, or NaN for none."""
    output = SolverOutput.blank(*conditions.r.shape)
    histories = []
    samples = {}
    with np.errstate(all="ignore"):
        for unit, group in _by_unit(conditions):
            solver = Solver(conditions, settings, unit)
            for block in blocks(group.size, solver.dual.block if settings.polish else 1):
                members = group[block]
                log = IterationLog(settings, members.size)
                r = conditions.r[members] / unit
                if settings.polish:
                    part = solver.polished(r, start[members] / unit, log)
                else:
                    part, u = solver.plain(r, start[members] / unit, log)
                    samples[members.item()] = np.multiply(u[0], unit, out=u[0])
                part = part._replace(
                    mu=part.mu * unit,
                    cost=part.cost * unit * unit,
                    lower_bound=part.lower_bound * unit * unit,
                )
                output.put(members, part)
                histories.append((members, np.array(log.rows)))
    if settings.polish:
        return output._replace(histories=histories)
    inputs = np.zeros(
        (len(conditions.r), len(conditions.bounds[0]), settings.points - conditions.is_held)
    )
    for member, signal in samples.items():
        inputs[member] = signal
    return output._replace(histories=histories, inputs=inputs)


@np.errstate(all="ignore")
def complete_lower_bounds(conditions: Conditions, output: SolverOutput) -> Array:
    """Return the lower bounds, evaluating the continuous dual where a grid left them NaN."""
    is_missing = np.isnan(output.lower_bound)
    found = np.where(is_missing, -np.inf, output.lower_bound)
    if not is_missing.any():
        return found
    with suppress(ProjectorError):  # A grid can sample a q that is too fast to be fitted.
        for unit, group in _by_unit(conditions):
            dual = conditions.dual(unit)
            missing = group[is_missing[group]]
            for block in blocks(missing.size, dual.block):
                members = missing[block]
                point = dual.at(output.mu[members] / unit)
                bounds = lower_bounds(dual, point, conditions.r[members] / unit)
                found[members] = np.fmax(bounds[:, 0], 0) * unit * unit
    return found


def _sizes(r: Array, horizon: float, least: float) -> Array:
    """Estimate how large each member's control is."""
    return np.asarray(np.maximum(np.abs(r).max(axis=1, initial=0) / math.sqrt(horizon), least))


def _by_unit(conditions: Conditions) -> Iterator[tuple[float, Array]]:
    """Group the reachable members by a unit of u in which no square overflows or underflows."""
    t0, tf = conditions.span
    sizes = _sizes(conditions.r, tf - t0, conditions.bounds.least_size)
    levels = np.rint(np.frexp(sizes)[1] / UNIT_BITS).clip(-MAX_LEVELS, MAX_LEVELS)
    levels[list(conditions.unreachable)] = np.nan
    for level in set(levels[~np.isnan(levels)].tolist()):
        yield 2.0 ** (level * UNIT_BITS), np.flatnonzero(levels == level)


class Solver:
    """A solver for blocks of members that share one unit of u."""

    def __init__(self, conditions: Conditions, settings: Settings, unit: float):
        self.conditions = conditions
        self.settings = settings
        self.unit = unit
        self.bounds = conditions.bounds.in_units(unit)
        self.tol = None if settings.tol is None else settings.tol / unit
        self.t0, self.tf = conditions.span

    @cached_property
    def dual(self) -> Dual:
        return self.conditions.dual(self.unit)

    @cached_property
    def grid(self) -> Grid:
        return self.conditions.grid(self.settings.points)

    def _affine_set(self, grid: Grid, r: Array) -> AffineSet:
        """Return the set A. With a soft end, it projects by the proximal map of that cost."""
        softness = self.conditions.softness
        if softness is None:
            return AffineSet(grid, r, grid.inverse)
        lam = self.settings.lam
        return AffineSet(grid, r, np.linalg.pinv(grid.gram + softness * (lam / (1 - lam))))

    def _slack(self, A: AffineSet, iterate: Iterate) -> Array | float:
        """Return the part of the target that soft conditions leave unmet."""
        softness = self.conditions.softness
        return 0.0 if softness is None else self._multiplier(A, iterate) @ softness

    def _size(self, r: Array) -> Array:
        size = _sizes(r, self.tf - self.t0, self.bounds.least_size)
        return np.where(size > 0, size, 1)

    def _epsilon(self, r: Array) -> Array | float:
        return DEFAULT_CONTROL_TOL * self._size(r)[:, None, None] if self.tol is None else self.tol

    def _is_usable(self, start: Array, r: Array) -> Array:
        limit = MAX_WARM_START * self._size(r) * math.sqrt(self.tf - self.t0)
        return np.asarray((np.abs(start) < limit[:, None]).all(axis=1))

    def _iterate(
        self, A: AffineSet, mu: Array | None, log: IterationLog, gives_up: Callable[[], bool]
    ) -> tuple[Iterate, bool]:
        """Run Algorithm 1 from 0 or from mu's fixed point, and say whether it has converged."""
        lam = self.settings.lam
        u = np.zeros((len(A.r), A.q.inputs, A.q.t.size))
        if mu is not None:
            u = (mu @ A.q.q).reshape(u.shape)
            u = self.bounds.project(u) + (1 / lam - 1) * u
        size = np.sqrt(np.vecdot(A.r, A.r))
        size[size == 0] = 1
        epsilon = self._epsilon(A.r)
        # The residual is the integral of q times the iterate's change, so a residual above this
        # bound rules out convergence.
        gain = math.sqrt(A.q.inputs * (self.tf - self.t0) * np.trace(A.q.gram))
        residual_tol = min(MAX_RESIDUAL, gain * np.max(epsilon) / size.min() + ROUNDING_RESIDUAL)

        def is_solved(iterate: Iterate) -> bool:
            return max(log.rows[-1].tolist()) <= residual_tol and has_converged(iterate, epsilon)

        def stops(iterate: Iterate) -> bool:
            residual = A.residual(iterate.u_tilde) - self._slack(A, iterate)
            log.record(slice(None), np.sqrt(np.vecdot(residual, residual)) / size)
            return is_solved(iterate) or gives_up() or log.at_max_iter

        last = douglas_rachford(A.project, self.bounds.project, lam, u, stops)
        return last, is_solved(last)

    def _multiplier(self, A: AffineSet, iterate: Iterate) -> Array:
        """Recover mu, using u - u_tilde = q^T mu (1 - lam) / lam at a fixed point."""
        lam = self.settings.lam
        moved = A.q.integrate(iterate.u) - A.q.integrate(iterate.u_tilde)
        return np.asarray(moved @ A.q.inverse * (lam / (1 - lam)))

    def polished(self, r: Array, start: Array, log: IterationLog) -> SolverOutput:
        """Take a few steps of Algorithm 1 on the dual's nodes, and then run Newton's method."""
        is_warm = self._is_usable(start, r)
        if not is_warm.all():
            A = self._affine_set(self.dual.grid, r)
            iterate, is_solved = self._iterate(A, r, log, lambda: len(log.rows) == WARM_UP)
            guess = self._multiplier(A, iterate)
            if not (is_solved or log.at_max_iter):
                guess = refine_on_nodes(self.dual, guess, r)
            start = np.where(is_warm[:, None], start, guess)
        return polish(self.dual, start, r, log)

    def plain(self, r: Array, start: Array, log: IterationLog) -> tuple[SolverOutput, Array]:
        """Run Algorithm 1 alone for one member; return its output and its control on the grid."""
        A = self._affine_set(self.grid, r)
        infeasible = []

        def is_infeasible() -> bool:
            if len(log.rows) == min(FEASIBILITY_CHECK_STEP, self.settings.max_iter):
                check = polish(self.dual, r, r, IterationLog(FEASIBILITY_SETTINGS, 1))
                if check.exit_flag[0] == ExitFlag.INFEASIBLE:
                    infeasible.append(check)
            return bool(infeasible)

        first = start if self._is_usable(start, r) else None
        iterate, is_solved = self._iterate(A, first, log, is_infeasible)
        if infeasible:
            return infeasible[0]._replace(iterations=log.iterations), iterate.u_tilde
        exit_flag = ExitFlag.SOLVED if is_solved else ExitFlag.MAX_ITER
        residual = log.rows[-1]
        softness = 0 if self.conditions.softness is None else self.conditions.softness
        grid_error = np.abs(self.grid.gram + softness - np.eye(r.shape[1])).max(initial=0)
        if grid_error > MAX_GRID_ERROR:
            exit_flag = ExitFlag.COARSE_GRID
            residual = np.maximum(residual, grid_error)
        u = iterate.u_tilde
        mu = self._multiplier(A, iterate)
        energy = np.einsum("kij,kij,j->k", u, u, self.grid.weights)
        output = SolverOutput.blank(*r.shape)._replace(
            exit_flag=np.array([exit_flag]),
            mu=mu,
            residual=residual,
            cost=(energy + (mu * self._slack(A, iterate)).sum(axis=1)) / 2,
            iterations=log.iterations,
            lower_bound=np.array([np.nan]),
        )
        return output, u
