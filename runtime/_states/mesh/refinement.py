"""Mesh refinement. Each round bounds the least cost from both sides, or proves infeasibility.

The relaxed program gives the lower bound and the strict one a control. The mesh is then cut where
the gap between the two lies.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.newton.gap import GAP
from ..._core.output import ExitFlag
from ..._linear.panels import AT_NODES
from ..._posing.candidate import Candidate
from ..._posing.given_states import BOUND_TOLERANCE, NEAR_BOUND
from ..._quadratic.interior_point import solve_interior_point
from ..._quadratic.program import QPSolution, QuadraticProgram, solve_clarabel, solve_piqp
from ..._standalone.checks import Array
from ..data import ProblemData, Trajectory, with_widened_bounds
from ..duality import DualFunction
from ..growth import unconfined_growth_rate
from ..incumbent import Incumbent
from .bernstein import RELAXED, STATES, STRICT, Scheme
from .contacts import contacts
from .edges import POLLUTION, cut, parts_for, variable_count
from .phase_one import CertificateSearch
from .program import MeshSolution, Transcription, Units
from .signals import control_on_mesh, multipliers_of, simulate_control, states_on_mesh

MAX_VARIABLES = 60_000  # With so many variables a round takes some ten seconds.
# After so many rounds in a row that fail to halve the error, the next fallback is tried.
MAX_SLOW_ROUNDS = 3
# The next fallback is also tried once such rounds have enlarged the mesh by this factor.
MAX_STALLED_GROWTH = 8
# While no control is feasible, each refinement aims to divide the violation of the bounds by this.
GAIN_WITHOUT_CONTROL = 100
MIN_STATE_UNIT = 1e-5  # A short spike of the control moves a state by little of what it could.
# On a panel, an error below this fraction of a state's size comes from the QP solver.
SOLVER_NOISE = 5e-10
# Bounds that leave no interior are widened by this fraction of their size.
LEEWAY = BOUND_TOLERANCE / 2
# The bounds leave almost no room if the cost changes by so many times the fraction that they do.
# The QP solvers' errors then count as many times over, and finer meshes only make them slower.
TIGHT = 1e3
# Then only a round that makes progress may enlarge the first mesh by more than this factor.
MAX_TIGHT_GROWTH = 14
NO_ROOM = (
    "the bounds leave almost no room, too little for a verdict in float64; widen them a little, or "
    "lengthen the horizon"
)


class Progress(NamedTuple):
    """What keeps a round from a verdict, how large that error is, and how to cut each panel."""

    obstacle: str
    remaining: float
    parts: Array


class Refinement:
    def __init__(self, data: ProblemData, incumbent: Incumbent, edges: Array, units: Units):
        self.original = data
        self.data = with_widened_bounds(data)
        self.incumbent = incumbent
        self.edges = edges
        self.last_useful_edges = edges
        self.units = units
        self.certificate_search = CertificateSearch(incumbent, units._replace(runaway=None))
        self.size = units.x  # Each state has a size of its own.
        self.latest: Candidate[Trajectory] | None = None  # It need not be feasible.
        self.solvers = [solve_piqp, solve_clarabel, solve_interior_point]
        self.fallbacks = [self._use_interior_point_only, self._widen_bounds]
        self.least: dict[str, float] = {}
        self.stalled_rounds = 0
        self.is_tight = False
        self.most_tight_edges = MAX_TIGHT_GROWTH * edges.size

    def step(self) -> bool:
        """Run one round, and return whether another may help. If not, tell the incumbent why."""
        gap = self.incumbent.gap
        previous = self.latest
        obstacle, remaining, parts = self._round()
        least = self.least.get(obstacle, np.inf)
        self.least[obstacle] = min(least, remaining)
        self.stalled_rounds = 0 if remaining < least / 2 else self.stalled_rounds + 1
        feasibility_is_unknown = self.incumbent.cost == np.inf and not self.incumbent.is_decided
        if feasibility_is_unknown and self.stalled_rounds:
            self.certificate_search.try_fallbacks(self._first_solution)
        if self.incumbent.is_decided:
            return False
        finer = cut(self.edges, parts)
        has_control = self.latest is not previous
        is_closer = self.incumbent.gap < gap / 2 if has_control else not self.stalled_rounds
        if self.is_tight and not is_closer and finer.size > self.most_tight_edges:
            self.incumbent.cause = NO_ROOM
            return False
        if not self.stalled_rounds:
            self.last_useful_edges = finer
        is_too_large = variable_count(self.data, finer) > MAX_VARIABLES
        is_stalled = (
            self.stalled_rounds >= MAX_SLOW_ROUNDS
            or finer.size > MAX_STALLED_GROWTH * self.last_useful_edges.size
        )
        if not (is_stalled or is_too_large):
            self.edges = finer
            return True
        if self.fallbacks:
            self.fallbacks.pop(0)()
            self.edges = self.edges if is_too_large else self.last_useful_edges
            self.least.clear()
            self.stalled_rounds = 0
            return True
        why = f"pass the limit of {MAX_VARIABLES} variables" if is_too_large else "did not help"
        cause = f"on {parts.size} panels {obstacle}, and finer meshes {why}"
        self.incumbent.cause = NO_ROOM if self.is_tight else cause
        return False

    def _use_interior_point_only(self) -> None:
        """Drop the quicker solvers, whose errors may be what keeps the duality gap open."""
        self.solvers = [solve_interior_point]

    def _widen_bounds(self) -> None:
        """Widen the state bounds, since an x0 on a bound may leave the program no interior.

        Through rounding, it may even leave the program slightly infeasible.
        """
        self.data = with_widened_bounds(self.original, LEEWAY * self.data.bound_sizes(self.size))

    def _first_solution(self, program: QuadraticProgram) -> QPSolution:
        for solver in self.solvers:
            found = solver(program)
            if found.is_usable or found.seems_infeasible:
                break
        return found

    def _program(self, scheme: Scheme) -> Transcription:
        return Transcription(self.data, self.edges, self.units, scheme)

    def _round(self) -> Progress:
        data = self.data
        relaxed = self._program(RELAXED).solve(self._first_solution)
        if not relaxed.is_usable:
            return self._seek_certificate()
        self._rescale(relaxed)
        dual = DualFunction(data, multipliers_of(data, relaxed, self.units), self.units.x)
        self.incumbent.update_lower_bound(dual.lower_bound())
        self.is_tight = dual.sensitivity() > TIGHT * self.units.cost
        strict = self._program(STRICT).solve(self._first_solution)
        if not strict.is_usable:
            return self._without_control()
        trajectory = simulate_control(data, strict, self.units)
        cost = trajectory.cost(data)
        gaps = dual.gaps(trajectory, self.edges) / (cost or self.units.cost)
        trajectory = trajectory._replace(contacts=contacts(data, relaxed, cost))
        self.latest = Candidate(ExitFlag.STALLED, trajectory, residual=gaps.sum())
        # A bound that is active too soon, or violated between nodes, causes errors all over the
        # horizon. So those panels are cut too. Where a given state is on its bound, the multipliers
        # may have any size, so an open gap is the most that a panel is blamed for.
        blamed = np.maximum(strict.complementarity, self._overshoot(relaxed))
        if gaps.sum() > GAP:
            blamed = blamed.clip(max=gaps.sum())
        parts = parts_for(np.maximum(gaps, blamed), GAP / 2)
        saving = dual.saving(trajectory, self.incumbent.data.state_bounds)
        if self.incumbent.offer(self.latest, saving):
            return Progress("the duality gap stays open", gaps.sum(), parts)
        if self.incumbent.cost == np.inf and self._has_small_bound():
            self.certificate_search.try_phase_one(self.edges, self._first_solution)
        simulation_errors = self._simulation_errors(strict, trajectory)
        if simulation_errors.max() > SOLVER_NOISE:
            parts = np.maximum(parts, 1 + (simulation_errors > POLLUTION * simulation_errors.max()))
        elif not self.is_tight:
            self._use_interior_point_only()
        return Progress(
            "the control's true states miss a condition", simulation_errors.max(), parts
        )

    def _has_small_bound(self) -> bool:
        """Return whether a bound is so small beside its state that a QP solver may overlook it."""
        return bool((self.data.bound_sizes(self.size) <= NEAR_BOUND * self.size).any())

    def _rescale(self, relaxed: MeshSolution) -> None:
        data = self.data
        x = STATES.values @ relaxed.x
        cost = Trajectory(states_on_mesh(relaxed), control_on_mesh(relaxed)).cost(data)
        self.size = data.state_sizes(x, relaxed.u)
        self.units = Units.of(data, x, relaxed.u, cost or self.units.cost, MIN_STATE_UNIT)
        if unconfined_growth_rate(data, self.size):
            self.units = self.units.following(data, self.edges, x, MIN_STATE_UNIT)

    def _overshoot(self, relaxed: MeshSolution) -> Array:
        """Return the fraction of the cost that the relaxed solution saves by violating bounds."""
        x = AT_NODES @ states_on_mesh(relaxed).series
        violations = np.abs(self.data.state_bounds.project(x.mT).mT - x).max(axis=1)
        bound_multipliers = relaxed.bound_multipliers.sum(axis=(1, 2))
        bound_multipliers[1:] += relaxed.bound_multipliers[:-1, -1].sum(axis=1)
        return np.asarray(np.vecdot(violations, bound_multipliers) / self.units.cost)

    def _simulation_errors(self, strict: MeshSolution, trajectory: Trajectory) -> Array:
        """Return how far the true states move away from those of the mesh, within each panel."""
        fine = trajectory.x.edges
        t = fine[:-1, None] + np.diff(fine)[:, None] * STATES.fractions
        errors = (trajectory.x(t) - states_on_mesh(strict)(t)) / self.size
        moves = np.ptp(errors, axis=1).max(axis=1)
        return np.add.reduceat(moves, fine.searchsorted(self.edges[:-1]))

    def _without_control(self) -> Progress:
        """Cut the panels where a Bernstein coefficient is on a bound although its curve is not."""
        phase_one = self._program(STRICT).phase_one(self._first_solution)
        parts = parts_for(
            phase_one.complementarity, phase_one.complementarity.sum() / GAIN_WITHOUT_CONTROL
        )
        obstacle = "the QP solvers find no control within the bounds"
        return Progress(
            obstacle, phase_one.violation if phase_one.violation > LEEWAY / 2 else np.inf, parts
        )

    def _seek_certificate(self) -> Progress:
        if not self.certificate_search.try_phase_one(self.edges, self._first_solution):
            return self._without_control()
        obstacle = "the QP solvers find the bounds too tight, but give no certificate"
        return Progress(obstacle, np.inf, np.full(self.edges.size - 1, 2))
