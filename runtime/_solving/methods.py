"""Which method a problem gets. Each extension is imported here, when it is first needed."""

from __future__ import annotations

import numpy as np

from .._core.conditions import Conditions
from .._core.outcome import Settings
from .._core.projections import Ball
from .._posing.answer import Answer
from .._posing.dual_answer import DualAnswer, solved
from .._posing.general import conditions_of
from .._posing.plain import PlainConditions
from .._posing.problem import Problem
from .._standalone.checks import Array, ProjectorError
from .result import Result


def for_the_core(problem: Problem) -> tuple[PlainConditions, type[DualAnswer]]:
    """The problem's q and r, and the class that makes signals of its multipliers."""
    if problem.steps is None:
        return conditions_of(problem), DualAnswer
    from .._sampled.answer import SampledAnswer, sampled_conditions

    return sampled_conditions(problem), SampledAnswer


@np.errstate(all="ignore")
def answer_to(problem: Problem, settings: Settings, warm_start: Result | None = None) -> Answer:
    if problem.Q is None and problem.state_bounds is None:
        conditions, kind = for_the_core(problem)
        return solved(problem, settings, conditions, _start(warm_start, problem, conditions), kind)
    _refuse_unsupported(problem, settings, warm_start)
    if problem.steps is None:
        from .._states.search import solve_for_states

        return solve_for_states(problem, settings)
    from .._sampled.search import solve_for_moves

    return solve_for_moves(problem, settings)


def _refuse_unsupported(problem: Problem, settings: Settings, warm_start: Result | None) -> None:
    refused = {
        "a batch": bool(problem.shape),
        "a radius": isinstance(problem.bounds, Ball),
        "a time-varying system": problem.is_time_varying,
        "polish=False on steps": problem.steps is not None and not settings.polish,
        "warm_start": warm_start is not None,
    }
    for name, is_given in refused.items():
        if is_given:
            raise ProjectorError(f"{name} is not supported together with Q or state_bounds")


def _start(earlier: Result | None, problem: Problem, conditions: Conditions) -> Array | None:
    """A multiplier to start each member from, or NaN."""
    rank = conditions.r.shape[1]
    if earlier is None:
        return None
    try:
        if not isinstance(earlier, Result) or earlier.multiplier.shape[-1] != rank:
            raise ValueError
        is_infeasible = np.expand_dims(earlier.status == "infeasible", -1)
        mu = np.where(is_infeasible, np.nan, earlier.multiplier)
        return np.broadcast_to(mu, (*problem.shape, rank)).reshape(problem.size, rank)
    except ValueError:
        raise ProjectorError(
            "warm_start must be the result of a solve for a system and a batch of this size"
        ) from None
