"""Which method a problem with a state cost or state bounds gets, and in which order."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._core.output import ExitFlag, IterationLog, Settings
from .._posing.candidate import Candidate
from .._posing.dual_source import solve_dual
from .._posing.errors import translated
from .._posing.general import GeneralConditions, conditions_of
from .._posing.given_states import conflict, with_tangency_conditions
from .._posing.problem import Problem, Waypoint
from .._posing.source import ResultSource
from .._standalone.checks import ProjectorError
from .active_set import EXACT_RESIDUAL, active_set_newton, active_set_of, all_free
from .data import ProblemData, Trajectory, sizes, with_widened_bounds
from .duality import DualFunction, Multipliers
from .growth import growth_rate, running_sizes, unconfined_growth_rate
from .hamiltonian import Extremal, Hamiltonian
from .incumbent import Incumbent, is_feasible
from .mesh.edges import first_mesh
from .mesh.program import Units
from .mesh.refinement import Refinement
from .source import TrajectorySource, narrowed
from .splitting import solve_by_splitting

# Once a mesh's duality gap is below this, its control may serve as a start for shooting.
SHOOTING_GAP = 1e-3
# A state's first unit is at least this fraction of its size without any bounds.
UNCONSTRAINED_FRACTION = 0.1
INITIAL_MIN_UNIT = 0.01  # A state that is at rest without the bounds may move with them.
MAX_OFFSET = 10  # A state this many times its range from zero is measured from its first value.


def solve_for_states(problem: Problem, settings: Settings) -> ResultSource:
    plain = problem._replace(Q=None, reference=None, state_bounds=None)
    waypoints = _independent_waypoints(plain)
    if waypoints is None:
        return solve_dual(plain, settings._replace(polish=True), conditions_of(plain))
    if problem.waypoints:
        tangent = plain._replace(waypoints=with_tangency_conditions(problem))
        waypoints = _independent_waypoints(tangent) or waypoints
    log = IterationLog(settings, 1)
    solver_log = log if settings.polish else IterationLog(Settings(), 1)
    solver = StateSolver(ProblemData.of(problem, waypoints), solver_log).centred()
    incumbent = solver.incumbent
    if outside := conflict(problem, solver.sizes):
        incumbent.set_infeasible(*outside)
        return TrajectorySource(problem, settings, solver.data, incumbent.conclusion(log), [])
    is_checked = problem.bounds.is_whole_space
    for feasibility_is_unknown in solver.attempts():
        if feasibility_is_unknown and not is_checked:
            is_checked = True
            without_states = solve_dual(
                plain, Settings(points=settings.points), conditions_of(plain)
            )
            if without_states.output.exit_flag[0] == ExitFlag.INFEASIBLE:
                return without_states  # It has a certificate, and says how far off the bounds are.
        # Douglas-Rachford never ends on an infeasible problem, so that is ruled out first.
        if not settings.polish and incumbent.cost < np.inf:
            break
    best = incumbent.conclusion(solver.log)
    if not settings.polish and best.exit_flag != ExitFlag.INFEASIBLE:
        on_grid = solve_by_splitting(solver.data, solver.units, settings, log)
        best = on_grid._replace(lower_bound=best.lower_bound)
    return TrajectorySource(problem, settings, solver.data, best, log.rows)


def _independent_waypoints(problem: Problem) -> tuple[Waypoint, ...] | None:
    """Return the given states after t0 without redundant entries, or None if they contradict."""
    p = problem.projector
    n = problem.x0.shape[1]
    end = problem.xf[0] if problem.Qf is None else np.full(n, np.nan)
    waypoints = (*problem.waypoints, Waypoint(p.tf, end))
    times = {p.t0, *(waypoint.time for waypoint in waypoints)}
    with translated():
        rank = len(p.basis(p.tf))
    if rank == n and len(times) > len(waypoints):
        return waypoints
    conditions = GeneralConditions(problem._replace(xf=end[None], Qf=None))
    if conditions.unreachable:
        return None
    states = {time: np.full(n, np.nan) for time in conditions.times[1:]}
    for k in conditions.swept.independent:
        stages, selector, _ = conditions.listed[k]
        states[conditions.times[stages]][selector.argmax()] = conditions.values[0, k]
    return tuple(Waypoint(time, state) for time, state in states.items())


class StateSolver:
    """It starts from the unconstrained optimum, which gives the sizes and may be the solution."""

    def __init__(self, data: ProblemData, log: IterationLog) -> None:
        self.data = data
        self.log = log
        self.hamiltonian = Hamiltonian(data)
        self.unconstrained = self.hamiltonian.shoot(all_free(data))
        if not np.isfinite(self.unconstrained.trajectory.x.series).all():
            raise ProjectorError(
                "the conditions on the states are too ill-conditioned for float64, which is all "
                "that Q and state_bounds can use; leave entries of xf free, or give Qf"
            )
        self.x, self.u = self.unconstrained.trajectory.samples(data)
        size = data.state_sizes(self.x, self.u)
        self.sizes = running_sizes(data, self.unconstrained.trajectory.x.edges, self.x, size)[0]
        self.incumbent = Incumbent(with_widened_bounds(data), self.unconstrained.trajectory)

    def centred(self) -> StateSolver:
        """Return a solver for the same problem without offsets, which would cost digits."""
        data = self.data
        has_large_offset = np.abs(data.x0) > MAX_OFFSET * np.ptp(self.x, axis=(0, 1))
        if not has_large_offset.any():
            return self
        return StateSolver(data.measured_from(data.x0 * has_large_offset), self.log)

    @property
    def units(self) -> Units:
        data = self.data
        inside = data.state_bounds.project(self.x.mT).mT
        # The control may be zero so far, as when the system coasts into a bound.
        distances = np.minimum(np.abs(self.x - inside).max(axis=(0, 1)), self.sizes)
        cost = max(self.unconstrained.trajectory.cost(data), data.cost_of_moving(distances))
        x = np.concatenate([self.x * UNCONSTRAINED_FRACTION, inside])
        if growth_rate(data):  # Bounds may keep the states from growing as they would.
            x = x.clip(-self.sizes, self.sizes)
        units = Units.of(data, x, self.u, cost or 1.0, INITIAL_MIN_UNIT)
        if unconfined_growth_rate(data, units.x):
            edges = self.unconstrained.trajectory.x.edges
            return units.following(data, edges, inside, INITIAL_MIN_UNIT)
        return units

    def attempts(self) -> Iterator[bool]:
        """Try methods until there is a verdict. After each, yield whether feasibility is unknown.

        Shooting is exact, but unlike a mesh it ignores the state bounds and needs a good start.
        """
        data = self.data
        incumbent = self.incumbent
        if is_feasible(incumbent.data, self.unconstrained.trajectory):
            self._shoot_from(self.unconstrained)
        if incumbent.is_decided:
            return
        mesh = Refinement(data, incumbent, first_mesh(data), self.units)
        continues = True
        while continues and not (incumbent.is_decided or self.log.at_max_iter):
            continues = mesh.step()
            self.log.record(slice(None), np.array([incumbent.gap]))
            if mesh.latest and not self.log.at_max_iter:
                self._shoot_from_mesh(mesh.latest)
            yield incumbent.cost == np.inf

    def _shoot_from_mesh(self, estimate: Candidate[Trajectory]) -> None:
        """Start shooting from a mesh's control, if that is accurate and touches no state bound."""
        data = self.data
        trajectory = estimate.trajectory
        if estimate.residual < SHOOTING_GAP and not trajectory.contacts:
            box = narrowed(data.input_bounds, sizes(trajectory.samples(data)[1]))
            self._shoot_from(self.hamiltonian.shoot(active_set_of(data, trajectory.v, box)))

    def _shoot_from(self, start: Extremal) -> None:
        data = self.data
        # Once a mesh has closed the gap, only shooting can still make the switch times exact.
        extremal, residual = active_set_newton(
            self.hamiltonian, start, self.log, self.incumbent.is_decided
        )
        if residual < np.inf:
            multipliers = Multipliers.of_inactive_bounds(extremal.costate, extremal.trajectory.x)
            size = data.state_sizes(*extremal.trajectory.samples(data))
            self.incumbent.update_lower_bound(DualFunction(data, multipliers, size).lower_bound())
        if residual <= EXACT_RESIDUAL:
            exact = extremal.trajectory._replace(is_exact=True)
            self.incumbent.offer(Candidate(ExitFlag.STALLED, exact, residual=residual))
