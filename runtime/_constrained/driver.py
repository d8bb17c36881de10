"""Which method a problem with a state cost or state bounds gets, and in which order."""

from __future__ import annotations

import numpy as np

from .._general.conditions import GeneralConditions
from .._options import Waypoint
from .._outcome import Log
from .._problem import Problem, Settings
from .._projections import Ball, Box
from .._result import Result
from .._solve import solved
from .._standalone.checks import Array, ProjectorError
from .active_set import all_free, schedule_of, settle
from .given_states import conflict, enclosing
from .hamiltonian import Hamiltonian
from .mesh import first_mesh
from .program import Units
from .refinement import AIMED, refine
from .regulator import Answer, Path, Regulator, sizes
from .result import PathResult, narrowed
from .splitting import split

ROUGH_AIMS = (1e-3, 1e-7)  # for meshes that only give the shooting its start
INSIDE = 1e-9  # of a state's size, by which an exact solution may pass a state bound
UNBOUNDED_SHARE = 0.1  # of its size with no bounds, which a state's first unit keeps at least
FAR_OFF = 10  # A state this many times its range from zero is measured from its first value.


@np.errstate(all="ignore")
def solve_for_states(problem: Problem, settings: Settings, warm_start: Result | None) -> Result:
    _refuse_unsupported(problem, warm_start)
    plain = problem._replace(Q=None, reference=None, state_bounds=None)
    stops = _independent_stops(plain)
    if stops is None:
        return solved(plain, settings._replace(polish=True))
    log = Log(settings, 1)
    solver = Solver(enclosing(Regulator.of(problem, stops)), log).centred()
    regulator = solver.regulator
    if outside := conflict(problem, solver.state_sizes(solver.unbounded.path)):
        answer = Answer(solver.unbounded.path, np.nan, outside, is_infeasible=True)
    else:
        answer = solver.polished() if settings.polish else solver.plain(settings)
    if answer.cause and not outside and not regulator.inputs.is_whole_space:
        without_states = solved(plain, Settings(points=settings.points))
        if without_states.status == "infeasible":
            return without_states  # It has a certificate, and says how far off it is.
    return PathResult(problem, settings, regulator, answer, log)


def _refuse_unsupported(problem: Problem, warm_start: Result | None) -> None:
    refused = {
        "a batch": bool(problem.shape),
        "a radius": isinstance(problem.bounds, Ball),
        "a time-varying system": problem.is_time_varying,
        "warm_start": warm_start is not None,
    }
    for name, is_given in refused.items():
        if is_given:
            raise ProjectorError(f"{name} is not supported together with Q or state_bounds")


def _independent_stops(problem: Problem) -> tuple[Waypoint, ...] | None:
    """The given states after t0, less entries that follow from others; None if any contradict."""
    p = problem.projector
    n = problem.x0.shape[1]
    end = problem.xf[0] if problem.Qf is None else np.full(n, np.nan)
    stops = (*problem.waypoints, Waypoint(p.tf, end))
    times = {p.t0, *(stop.time for stop in stops)}
    if len(p.basis(p.tf)) == n and len(times) > len(stops):
        return stops
    conditions = GeneralConditions(problem._replace(xf=end[None], Qf=None))
    if conditions.unreachable:
        return None
    states = {time: np.full(n, np.nan) for time in conditions.times[1:]}
    for k in conditions.swept.kept:
        stages, selector, _ = conditions.listed[k]
        states[conditions.times[stages]][selector.argmax()] = conditions.values[0, k]
    return tuple(Waypoint(*stop) for stop in states.items())


class Solver:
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

    def centred(self) -> Solver:
        """For the same problem, without offsets that would take up the digits of the states."""
        r = self.regulator
        x = self.unbounded.path.samples(r)[0]
        is_far_off = np.abs(r.x0) > FAR_OFF * np.ptp(x, axis=(0, 1))
        return Solver(r.measured_from(r.x0 * is_far_off), self.log) if is_far_off.any() else self

    def state_sizes(self, path: Path) -> Array:
        return self.regulator.state_sizes(*path.samples(self.regulator))

    @property
    def units(self) -> Units:
        r = self.regulator
        path = self.unbounded.path
        x, u = path.samples(r)
        inside = r.states.project(x.mT).mT
        # The control may be zero so far, as when the system coasts into a bound.
        cost = max(path.cost(r), r.cost_of_moving(np.abs(x - inside).max(axis=(0, 1))))
        return Units.of(r, np.concatenate([x * UNBOUNDED_SHARE, inside]), u, cost or 1.0)

    def _is_inside(self, path: Path) -> bool:
        """Whether the states keep their bounds at every t."""
        lower, upper = self.regulator.states
        margin = INSIDE * self.state_sizes(path)[:, None]
        box = Box(lower - margin, upper + margin)
        return not schedule_of(self.regulator._replace(inputs=box), path.x, box).places.any()

    def _on_a_mesh(self, log: Log, aim: float = AIMED) -> Answer:
        steps = np.diff(self.unbounded.path.x.edges)
        edges = first_mesh(self.regulator, steps.max() / 2)
        return refine(self.regulator, edges, self.units, log, aim)

    def _shot_from(self, rough: Answer) -> Answer:
        r = self.regulator
        box = narrowed(r.inputs, sizes(rough.path.samples(r)[1]))
        shot = self.hamiltonian.shoot(schedule_of(r, rough.path.v, box))
        return settle(self.hamiltonian, shot, self.log)

    def polished(self) -> Answer:
        """Shooting is exact, but a mesh must take over for state bounds or to find it a start."""
        if not self._is_inside(self.unbounded.path):
            answer = self._on_a_mesh(self.log)
            if answer.cause or answer.contacts:
                return answer
            exact = self._shot_from(answer)
            return exact if not exact.cause and self._is_inside(exact.path) else answer
        exact = settle(self.hamiltonian, self.unbounded, self.log)
        for aim in ROUGH_AIMS:
            if not exact.cause or self.log.is_full or self.regulator.inputs.is_whole_space:
                break
            rough = self._on_a_mesh(self.log, aim)
            if rough.is_infeasible or rough.residual == np.inf:
                return rough
            exact = min(exact, self._shot_from(rough), key=lambda answer: answer.residual)
        if self.regulator.states.is_whole_space or (
            not exact.cause and self._is_inside(exact.path)
        ):
            return exact
        return self._on_a_mesh(self.log)

    def plain(self, settings: Settings) -> Answer:
        """Douglas-Rachford never ends on an infeasible problem, so a mesh is asked first."""
        if not self.regulator.states.is_whole_space or not self.regulator.inputs.is_whole_space:
            inquiry = self._on_a_mesh(Log(Settings(), 1), aim=np.inf)
            if inquiry.is_infeasible:
                return inquiry
        return split(self.regulator, self.units, settings, self.log)
