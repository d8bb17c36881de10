"""Which method a problem with a state cost or state bounds gets, and in which order."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._core.outcome import Ending, Log, Settings
from .._posing.answer import Answer
from .._posing.dual_answer import solved
from .._posing.errors import translated
from .._posing.general import GeneralConditions, conditions_of
from .._posing.given_states import conflict, with_turns
from .._posing.problem import Problem, Waypoint
from .._standalone.checks import ProjectorError
from .active_set import EXACT, all_free, schedule_of, settle
from .answer import PathAnswer, narrowed
from .duality import Duality, Multipliers
from .growth import growth_rate, sizes_so_far
from .hamiltonian import Hamiltonian, Shot
from .mesh.edges import first_mesh
from .mesh.program import Units
from .mesh.refinement import Refinement
from .regulator import Finding, Regulator, enclosing, sizes
from .splitting import split
from .standing import Standing, is_feasible

NEAR_ENOUGH = 1e-3  # the gap on a mesh from which its control may give shooting a start
UNBOUNDED_SHARE = 0.1  # of its size with no bounds, which a state's first unit keeps at least
FIRST_LEAST_UNIT = 0.01  # A state that is at rest without the bounds may move with them.
FAR_OFF = 10  # A state this many times its range from zero is measured from its first value.


def solve_for_states(problem: Problem, settings: Settings) -> Answer:
    plain = problem._replace(Q=None, reference=None, state_bounds=None)
    stops = _independent_stops(plain)
    if stops is None:
        return solved(plain, settings._replace(polish=True), conditions_of(plain))
    if problem.waypoints:
        stops = _independent_stops(plain._replace(waypoints=with_turns(problem))) or stops
    log = Log(settings, 1)
    search = Search(Regulator.of(problem, stops), log if settings.polish else Log(Settings(), 1))
    search = search.centred()
    standing = search.standing
    if outside := conflict(problem, search.sizes):
        standing.refute(*outside)
        return PathAnswer(problem, settings, search.regulator, standing.finding(log), [])
    is_checked = problem.bounds.is_whole_space
    for is_in_doubt in search.attempts():
        if is_in_doubt and not is_checked:
            is_checked = True
            without_states = solved(plain, Settings(points=settings.points), conditions_of(plain))
            if without_states.outcome.ending[0] == Ending.REFUTED:
                return without_states  # It has a certificate, and says how far off it is.
        # Douglas-Rachford never ends on an infeasible problem, so that is ruled out first.
        if not settings.polish and standing.cost < np.inf:
            break
    finding = standing.finding(search.log)
    if not settings.polish and not finding.is_infeasible:
        on_grid = split(search.regulator, search.units, settings, log)
        finding = on_grid._replace(lower_bound=finding.lower_bound)
    return PathAnswer(problem, settings, search.regulator, finding, log.rows)


def _independent_stops(problem: Problem) -> tuple[Waypoint, ...] | None:
    """The given states after t0, less entries that follow from others; None if any contradict."""
    p = problem.projector
    n = problem.x0.shape[1]
    end = problem.xf[0] if problem.Qf is None else np.full(n, np.nan)
    stops = (*problem.waypoints, Waypoint(p.tf, end))
    times = {p.t0, *(stop.time for stop in stops)}
    with translated():
        rank = len(p.basis(p.tf))
    if rank == n and len(times) > len(stops):
        return stops
    conditions = GeneralConditions(problem._replace(xf=end[None], Qf=None))
    if conditions.unreachable:
        return None
    states = {time: np.full(n, np.nan) for time in conditions.times[1:]}
    for k in conditions.swept.kept:
        stages, selector, _ = conditions.listed[k]
        states[conditions.times[stages]][selector.argmax()] = conditions.values[0, k]
    return tuple(Waypoint(*stop) for stop in states.items())


class Search:
    """The optimum without any bounds comes first. It may be the answer, and it gives the sizes."""

    def __init__(self, regulator: Regulator, log: Log) -> None:
        self.regulator = regulator
        self.log = log
        self.hamiltonian = Hamiltonian(regulator)
        self.unbounded = self.hamiltonian.shoot(all_free(regulator))
        if not np.isfinite(self.unbounded.path.x.series).all():
            raise ProjectorError(
                "the conditions on the states are too ill-conditioned for float64, which is all "
                "that Q and state_bounds can use; leave entries of xf free, or give Qf"
            )
        self.x, self.u = self.unbounded.path.samples(regulator)
        size = regulator.state_sizes(self.x, self.u)
        self.sizes = sizes_so_far(regulator, self.unbounded.path.x.edges, self.x, size)[0]
        self.standing = Standing(enclosing(regulator), self.unbounded.path)

    def centred(self) -> Search:
        """For the same problem, without offsets that would take up the digits of the states."""
        r = self.regulator
        is_far_off = np.abs(r.x0) > FAR_OFF * np.ptp(self.x, axis=(0, 1))
        return Search(r.measured_from(r.x0 * is_far_off), self.log) if is_far_off.any() else self

    @property
    def units(self) -> Units:
        r = self.regulator
        inside = r.states.project(self.x.mT).mT
        # The control may be zero so far, as when the system coasts into a bound.
        distances = np.minimum(np.abs(self.x - inside).max(axis=(0, 1)), self.sizes)
        cost = max(self.unbounded.path.cost(r), r.cost_of_moving(distances))
        x = np.concatenate([self.x * UNBOUNDED_SHARE, inside])
        if growth_rate(r):  # Bounds may keep the states from growing as they would.
            x = x.clip(-self.sizes, self.sizes)
        return Units.of(r, x, self.u, cost or 1.0, FIRST_LEAST_UNIT)

    def attempts(self) -> Iterator[bool]:
        """Until there is a verdict. After each attempt, whether feasibility is still in doubt.

        Shooting is exact, but unlike a mesh it knows no state bounds, and needs a fair start.
        """
        r = self.regulator
        standing = self.standing
        if is_feasible(standing.regulator, self.unbounded.path):
            self._shoot_from(self.unbounded)
        if standing.is_decided:
            return
        mesh = Refinement(r, standing, first_mesh(r), self.units)
        goes_on = True
        while goes_on and not (standing.is_decided or self.log.is_full):
            goes_on = mesh.step()
            self.log.record(slice(None), np.array([standing.gap]))
            rough = mesh.latest
            if rough and rough.residual < NEAR_ENOUGH and not (rough.contacts or self.log.is_full):
                box = narrowed(r.inputs, sizes(rough.path.samples(r)[1]))
                self._shoot_from(self.hamiltonian.shoot(schedule_of(r, rough.path.v, box)))
            yield standing.cost == np.inf

    def _shoot_from(self, start: Shot) -> None:
        r = self.regulator
        # Once a mesh has closed the gap, only shooting can still make the switch times exact.
        shot, residual = settle(self.hamiltonian, start, self.log, self.standing.is_decided)
        if residual < np.inf:
            multipliers = Multipliers.of_inactive_bounds(shot.costate, shot.path.x)
            size = r.state_sizes(*shot.path.samples(r))
            self.standing.raise_bound(Duality(r, multipliers, size).lower_bound())
        if residual <= EXACT:
            self.standing.offer(Finding(shot.path, residual))
