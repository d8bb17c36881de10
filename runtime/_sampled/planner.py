"""A sampled problem with a state cost or state bounds: set up once, then solved for any x0."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .._core.output import ExitFlag, Settings
from .._posing.candidate import TERM_ROUNDING, Candidate
from .._posing.dual_source import solve_dual
from .._posing.given_states import BOUND_TOLERANCE, conflict
from .._posing.problem import Problem
from .._posing.source import ResultSource
from .._standalone.checks import Array
from .condensed import Condensed, is_short
from .dual_source import SampledDualSource, sampled_conditions
from .moves_source import MovesSource
from .proof import ABSOLUTE_ROUNDING
from .riccati import Riccati
from .stages import Instance, Stages


class Planner:
    """The solver that is set up once. No solve depends on an earlier one."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings
        self.stages = Stages(problem)
        self.riccati = Riccati(self.stages)
        self.condensed = Condensed(self.riccati) if is_short(self.stages) else None
        self.has_given_states = bool(problem.waypoints or self.stages.is_given.any())
        self.usual = self._prepared(problem)

    def _prepared(self, problem: Problem) -> tuple[Instance, Array]:
        instance = self.stages.instance(problem)
        return instance, self.condensed.prepared(instance) if self.condensed else np.empty(0)

    @cached_property
    def _search(self) -> Callable[..., Candidate[Array]]:
        """Set up the search on first use. Most loops need neither it nor the solvers it imports."""
        from .banded import Banded
        from .search import search

        return partial(search, Banded(self.riccati), self.settings)

    def __call__(self, problem: Problem) -> ResultSource:
        is_usual = problem.xf is self.problem.xf and problem.reference is self.problem.reference
        instance, prepared = self.usual if is_usual else self._prepared(problem)
        x0 = problem.x0[0] - instance.origin[: self.stages.n]
        if self.has_given_states and (source := self._contradiction(problem, instance, x0)):
            return source
        if best := self.condensed and self.condensed.projection(prepared, x0):
            if self.settings.callback:
                self.settings.callback(1, best.gap)
            return MovesSource(problem, self.settings, best, instance.origin, [best.gap])
        history: list[float] = []
        best = self._search(instance._replace(x0=x0), history)
        is_doubtful = best.exit_flag != ExitFlag.SOLVED or bool(best.detail)
        if (
            is_doubtful
            and self.has_given_states
            and (source := self._infeasible_without_states(problem))
        ):
            return source
        return MovesSource(problem, self.settings, best, instance.origin, history)

    def _contradiction(
        self, problem: Problem, instance: Instance, x0: Array
    ) -> ResultSource | None:
        """Detect a given state that violates its bounds, or contradicts another at its time."""
        if problem.state_bounds is not None:
            given = np.vstack([problem.x0, problem.xf, *(x.state for x in problem.waypoints)])
            sizes = np.nanmax(given, axis=0) - np.nanmin(given, axis=0)
            sizes += TERM_ROUNDING / BOUND_TOLERANCE * np.abs(problem.x0[0]) + ABSOLUTE_ROUNDING
            if outside := conflict(problem, sizes):
                unconstrained = self.riccati.unconstrained_optimum(instance._replace(x0=x0))
                best = Candidate(ExitFlag.INFEASIBLE, unconstrained, math.nan, math.inf, *outside)
                return MovesSource(problem, self.settings, best, instance.origin, [])
        ends = problem.projector.t0, problem.projector.tf
        times = [*ends, *(waypoint.time for waypoint in problem.waypoints)]
        return self._infeasible_without_states(problem) if len(set(times)) < len(times) else None

    def _infeasible_without_states(self, problem: Problem) -> ResultSource | None:
        """Solve without the state cost and bounds, and return that source if it is infeasible."""
        plain = problem._replace(Q=None, reference=None, state_bounds=None)
        settings = Settings(points=self.settings.points)
        source = solve_dual(plain, settings, sampled_conditions(plain), kind=SampledDualSource)
        return source if ExitFlag(source.output.exit_flag[0]).status == "infeasible" else None
