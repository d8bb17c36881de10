"""Which method a problem gets. Each extension is imported here, when it is first needed."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.conditions import Conditions
from .._core.output import Settings
from .._core.projections import Ball
from .._posing.dual_source import DualSource, solve_dual
from .._posing.general import conditions_of
from .._posing.plain import PlainConditions
from .._posing.problem import Problem
from .._posing.source import ResultSource
from .._standalone.checks import Array, ProjectorError
from .result import Result

UNSUPPORTED = "{} is not supported together with Q or state_bounds"


def core_conditions(problem: Problem) -> tuple[PlainConditions, type[DualSource]]:
    """Return the problem's q and r, and the class that computes signals from its multipliers."""
    if problem.steps is None:
        return conditions_of(problem), DualSource
    from .._sampled.dual_source import SampledDualSource, sampled_conditions

    return sampled_conditions(problem), SampledDualSource


def run_method(
    problem: Problem, settings: Settings, warm_start: Result | None = None
) -> ResultSource:
    return method_for(problem, settings, warm_start)(problem)


@np.errstate(all="ignore")
def method_for(
    problem: Problem, settings: Settings, warm_start: Result | None
) -> Callable[[Problem], ResultSource]:
    """Return a solver for this problem and any that differs only in x0, xf or the reference.

    The other problem must leave the same entries of xf free.
    """
    if problem.Q is None and problem.state_bounds is None:
        return partial(_solve_with_core, settings=settings, warm_start=warm_start)
    _refuse_unsupported(problem, settings, warm_start)
    method: Callable[[Problem], ResultSource]
    if problem.steps is None:
        from .._states.search import solve_for_states

        method = partial(solve_for_states, settings=settings)
    else:
        from .._sampled.planner import Planner

        method = Planner(problem, settings)
    return partial(_one_problem, method)


@np.errstate(all="ignore")
def _solve_with_core(
    problem: Problem, settings: Settings, warm_start: Result | None
) -> ResultSource:
    conditions, kind = core_conditions(problem)
    return solve_dual(problem, settings, conditions, _start(warm_start, problem, conditions), kind)


@np.errstate(all="ignore")
def _one_problem(method: Callable[[Problem], ResultSource], problem: Problem) -> ResultSource:
    if problem.shape:
        raise ProjectorError(UNSUPPORTED.format("a batch"))
    return method(problem)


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
            raise ProjectorError(UNSUPPORTED.format(name))


def _start(earlier: Result | None, problem: Problem, conditions: Conditions) -> Array | None:
    """Return an initial multiplier for each member, with NaN where there is none."""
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
