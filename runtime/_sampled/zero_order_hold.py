"""The signals of one member at any times, from its moves and its states at the samples."""

from __future__ import annotations

import numpy as np

from .._linear.batches import blocks
from .._linear.constant_states import STATES_PER_BLOCK
from .._linear.propagator import Propagator
from .._posing.problem import Problem
from .._standalone.checks import Array, ProjectorError


def step_at(problem: Problem, t: Array) -> Array:
    """Return the step in which each time lies. A sample starts its step, and tf ends the last."""
    assert problem.steps is not None
    nearest, is_sample = problem.nearest_samples(t)
    started = nearest - (~is_sample & (t < problem.sample_times[nearest]))
    return np.asarray(np.minimum(started, problem.steps - 1))


def states_at(problem: Problem, moves: Array, samples: Array, t: Array) -> Array:
    """Return the exact states, of shape (times, n), for moves of shape (steps, m)."""
    nearest, is_sample = problem.nearest_samples(t)
    x: Array = samples[nearest]
    between = np.flatnonzero(~is_sample)
    if not between.size:
        return x
    if problem.is_discrete:
        raise ProjectorError(f"in discrete time there is no state at t = {t[between[0]]:g}")
    p = problem.projector
    B = np.column_stack([p.B, problem.drift_or_zero])
    propagator = Propagator(p.A, B, problem.step_length)
    for block in blocks(between.size, STATES_PER_BLOCK):
        k = step_at(problem, t[between[block]])
        held = np.column_stack([moves[k], np.ones(k.size)])
        x[between[block]] = _advanced(
            propagator, samples[k], held, t[between[block]] - problem.sample_times[k]
        )
    return x


def _advanced(propagator: Propagator, x: Array, held: Array, widths: Array) -> Array:
    """Advance each state under its held input.

    The propagator asks for inputs by time, so each state gets a span of time of its own.
    """
    spacing = 2 * propagator.horizon
    starts = spacing * np.arange(len(x))
    return propagator.advance(
        x, starts, widths, lambda t: held[np.rint(t / spacing - 0.25).astype(int)]
    )
