"""An origin and units in which a sampled problem is well scaled."""

from __future__ import annotations

import math

import numpy as np

from .._core.projections import Box
from .._posing.problem import Problem
from .._standalone.checks import Array
from .program import Stages, Units

LEAST_UNIT = 1e-3  # of what the other states and the inputs add to a state in a step


def given_states(problem: Problem) -> Array:
    given = np.full((problem.sample_times.size, problem.x0.shape[1]), np.nan)
    for time, state in problem.waypoints:
        k = problem.sample_times.searchsorted(time)
        given[k] = np.where(np.isnan(state), given[k], state)
    given[0] = problem.x0[0]
    if problem.Qf is None:
        given[-1] = np.where(problem.is_free, given[-1], problem.xf[0])
    return given


def normalized(problem: Problem, origin: Array) -> tuple[Problem, float]:
    """With the states measured from the origin, and every signal in a unit that is returned too."""
    p = problem.projector
    assert isinstance(problem.bounds, Box)
    drift = problem.drift_or_zero + (p.A - problem.is_discrete * np.eye(origin.size)) @ origin
    reference = (0 if problem.reference is None else problem.reference) - origin
    reference *= problem.Q is not None and problem.Q.any(axis=0)
    states = problem.state_bounds and Box(*(x - origin[:, None] for x in problem.state_bounds))
    forced = [box.least_size for box in (problem.bounds, states) if box]
    ends = np.vstack([given_states(problem), problem.xf]) - origin
    sizes = np.abs(np.concatenate([ends.ravel(), drift, reference, forced]))
    scale = math.ldexp(1, math.frexp(np.nanmax(sizes))[1] - 1)
    return problem._replace(
        x0=(problem.x0 - origin) / scale,
        xf=(problem.xf - origin) / scale,
        waypoints=tuple(x._replace(state=(x.state - origin) / scale) for x in problem.waypoints),
        drift=drift / scale,
        reference=reference / scale,
        bounds=problem.bounds.in_units(scale),
        state_bounds=states and states.in_units(scale),
    ), scale


def units_of(stages: Stages, x: Array, u: Array, cost: float) -> Units:
    """From samples. What is zero in those gets the size that the rest would give it."""
    A, B, drift = map(np.abs, stages.step)
    lower, upper = stages.states
    states = np.abs(np.vstack([x, np.maximum(lower.T, 0), np.minimum(upper.T, 0)])).max(axis=0)
    for _ in states:
        states = np.maximum(states, LEAST_UNIT * (A @ states + drift))
    steps = len(stages.given) - 1
    effects = (B / np.where(states > 0, states, np.inf)[:, None]).max(axis=0) * steps
    beyond = np.abs(stages.states.project(x.T).T - x).max(axis=0)
    share = np.max(beyond / np.where(states > 0, states, 1), initial=LEAST_UNIT)
    needed = np.divide(share, effects, out=np.zeros_like(effects), where=effects > 0)
    inputs = np.maximum(np.abs(u).max(axis=0), needed)
    inputs[inputs == 0] = inputs.max() or 1
    for _ in states:
        states = np.maximum(states, LEAST_UNIT * (A @ states + B @ inputs + drift))
    states[states == 0] = states.max() or 1
    return Units(states, inputs, max(cost, steps * inputs @ stages.R @ inputs * LEAST_UNIT))
