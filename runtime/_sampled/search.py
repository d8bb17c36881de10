"""A sampled problem with a state cost or state bounds: solvers in turn, until one gives a proof."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.newton.gap import GAP
from .._core.outcome import Ending, Log, Settings
from .._core.projections import Box
from .._posing.answer import Answer, single
from .._posing.dual_answer import solved
from .._posing.given_states import TOLERANCE, conflict
from .._posing.problem import Problem
from .._quadratic.interior_point import by_pivoting, on_active_set, without_limits
from .._quadratic.program import by_clarabel, by_piqp
from .._standalone.checks import Array
from . import proof
from .answer import SampledAnswer, sampled_conditions
from .moves_answer import MovesAnswer
from .program import Point, Program, Stages
from .scaling import LEAST_UNIT, given_states, normalized, units_of

FAR_OFF = 10  # A state this many times its range from zero is measured from its first value.
NEGLIGIBLE = 1e-26  # of the cost of states and moves of unit size; a smaller cost is rounding


def solve_for_moves(problem: Problem, settings: Settings) -> Answer:
    search = Search(problem, settings, np.zeros(problem.x0.shape[1])).centred()
    if outside := conflict(problem, search.units.x * search.scale):
        return search.answer(Ending.REFUTED, *outside)
    times = [
        problem.projector.t0,
        *(waypoint.time for waypoint in problem.waypoints),
        problem.projector.tf,
    ]
    is_twice_given = len(set(times)) < len(times)  # The values may contradict each other.
    if is_twice_given and (refutation := search.plain_refutation()):
        return refutation
    for point in search.points():
        search.consider(point)
        if search.gap <= GAP or search.log.is_full:
            break
        if search.best is None and search.has_failed and (refutation := search.refutation()):
            return refutation
    if search.gap <= GAP:
        return search.answer(Ending.SOLVED, f"the relative duality gap is {search.gap:.0e}")
    cause = "no QP solver did better"
    if search.log.is_full:
        cause = f"raise max_iter from {settings.max_iter}"
    reached = f"it stopped with a relative duality gap of {search.gap:.1e}, so the cost is"
    if search.best is None:
        reached = "it is undecided whether there is a solution, so the signals are"
    return search.answer(Ending.STALLED, f"{reached} not the optimum; {cause}")


class Search:
    """It works on the normalized problem, in which no offset or tiny state costs digits."""

    def __init__(self, problem: Problem, settings: Settings, origin: Array) -> None:
        self.problem = problem
        self.origin = origin
        problem, self.scale = normalized(problem, origin)
        self.settings = settings
        self.log = Log(settings, 1)
        self.stages = Stages.of(problem, given_states(problem))
        self.best: Point | None = None
        self.cost = np.inf
        self.lower_bound = 0.0
        self.has_failed = False  # whether a solver has found no solution
        self.refuters = [by_clarabel, by_pivoting]
        known = np.vstack([np.nan_to_num(self.stages.given), self.stages.aim])
        self.units = units_of(self.stages, known, np.zeros((1, len(self.stages.R))), 0)
        program = Program(self.stages, self.units)
        self.unbounded = program.point(without_limits(program.quadratic))
        if np.isfinite(self.unbounded.x).all():
            x, u, *_ = self.unbounded
            early = proof.sizes_so_far(self.stages, x, np.zeros(1))[:1]
            self.units = units_of(self.stages, np.vstack([known, early]), u, self.stages.cost(x, u))
        self.first_units = self.units

    def centred(self) -> Search:
        x0 = self.problem.x0[0]
        is_far_off = np.abs(x0) > FAR_OFF * self.scale * np.ptp(self.unbounded.x, axis=0)
        return Search(self.problem, self.settings, x0 * is_far_off) if is_far_off.any() else self

    def points(self) -> Iterator[Point]:
        """The optimum without bounds, and then each solver's, in the units of the one before."""
        yield self.unbounded
        stages = self.stages
        for solver, leeway in (by_piqp, 0), (by_clarabel, 0), (by_pivoting, 0), (by_pivoting, 0.5):
            # A start that an earlier solution led to may leave no room, or a little less than none.
            margin = leeway * TOLERANCE * self.units.x[:, None]
            states = Box(stages.states.lower - margin, stages.states.upper + margin)
            program = Program(stages._replace(states=states), self.units)
            found = solver(program.quadratic)
            self.has_failed = not found.is_usable
            point = program.point(found)
            if found.is_usable:
                self.units = units_of(self.stages, point.x, point.u, stages.cost(point.x, point.u))
            self._raise_bound(point)
            is_finite = np.isfinite(found.z).all()
            yield program.point(on_active_set(program.quadratic, found)) if is_finite else point

    def _raise_bound(self, point: Point) -> None:
        bound = proof.lower_bound(self.stages, point, LEAST_UNIT * self.first_units.x)
        self.lower_bound = float(np.fmax(self.lower_bound, bound))

    def consider(self, point: Point) -> None:
        self._raise_bound(point)
        true = proof.replayed(self.stages, point, LEAST_UNIT * self.first_units.x)
        if true is not None and (cost := self.stages.cost(true.x, true.u)) < self.cost:
            z = np.concatenate([self.first_units.x, self.first_units.u, [1]])
            is_noise = cost < NEGLIGIBLE * len(true.u) * (z @ np.abs(self.stages.weight) @ z)
            self.cost = 0.0 if is_noise and self.lower_bound <= 0 else cost
            self.best = true
        if point is not self.unbounded or self.gap <= GAP:
            self.log.record(slice(None), np.array([self.gap]))

    @property
    def gap(self) -> float:
        """Relative to the cost; infinite while no moves are known."""
        if self.best is None:
            return np.inf
        return max(0.0, 1 - self.lower_bound / self.cost) if self.cost else 0.0

    def plain_refutation(self) -> Answer | None:
        """The core's answer without the state cost and bounds, if that is infeasible already."""
        plain = self.problem._replace(Q=None, reference=None, state_bounds=None)
        settings = Settings(points=self.settings.points)
        answer = solved(plain, settings, sampled_conditions(plain), kind=SampledAnswer)
        return answer if Ending(answer.outcome.ending[0]).status == "infeasible" else None

    def refutation(self) -> Answer | None:
        """That, or a certificate from the least widening of all bounds. It is tried once."""
        if self.refuters and (answer := self.plain_refutation()):
            return answer
        program = Program(self.stages, self.first_units)
        while self.refuters:
            point = program.point(program.quadratic.least_widening(self.refuters.pop(0)))
            if found := proof.certificate(self.stages, point, self.first_units.x):
                cause = "there is no solution: no moves within their bounds keep the state bounds"
                return self.answer(Ending.REFUTED, cause, found)
        return None

    def answer(self, ending: Ending, cause: str, certificate: Any = None) -> Answer:
        lower_bound = np.inf if ending == Ending.REFUTED else min(self.lower_bound, self.cost)
        point = self.best or self.unbounded
        cost = np.nan if self.best is None else self.cost
        cost, lower_bound = (x * self.scale * self.scale for x in (cost, lower_bound))
        solution = single(ending, cost, lower_bound, self.gap, self.log.rows)
        u = self.problem.bounds.project(point.u.T * self.scale).T
        x = point.x * self.scale + self.origin
        return MovesAnswer(self.problem, self.settings, solution, u, x, cause, certificate)
