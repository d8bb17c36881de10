"""From one sample to the next: x[k + 1] = A x[k] + B u[k] + drift."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._linear.anchoring import GROWTH_PER_SEGMENT, Anchor, cuts_for, fitted_states
from .._linear.flow import exponential
from .._posing.problem import Problem
from .._standalone.checks import Array


def generator(problem: Problem) -> Array:
    """Return the system matrix of (x, u, 1) while u is held.

    In discrete time, its first n rows give the next x.
    """
    p = problem.projector
    n, m = p.B.shape
    return np.vstack(
        [np.column_stack([p.A, p.B, problem.drift_or_zero]), np.zeros((m + 1, n + m + 1))]
    )


class Recursion(NamedTuple):
    A: Array
    B: Array
    drift: Array

    @classmethod
    def of(cls, problem: Problem) -> Recursion:
        n = problem.x0.shape[1]
        step = generator(problem)
        if not problem.is_discrete:
            step = exponential(step * problem.step_length)
        return cls(step[:n, :n], step[:n, n:-1], step[:n, -1])

    @property
    def growth(self) -> float:
        """Return the logarithm of the largest factor by which a mode grows in a step."""
        return math.log(np.abs(np.linalg.eigvals(self.A)).max(initial=1))

    def states(self, x0: Array, moves: Array, anchors: list[Anchor]) -> Array:
        """Return the (steps + 1, n) states for (steps, m) moves. The anchors' times count steps."""
        steps = len(moves)
        forcing = moves @ self.B.T + self.drift
        growth = min(self.growth, GROWTH_PER_SEGMENT) * steps
        cuts = np.unique(cuts_for(0, steps, growth, anchors).round()).astype(int)
        starts = x0[None]
        if cuts.size > 2:
            transitions = np.array([np.linalg.matrix_power(self.A, k) for k in np.diff(cuts)])
            forced = [accumulated(self.A, forcing[a:b])[-1] for a, b in pairwise(cuts)]
            starts = fitted_states(cuts, transitions, np.array(forced), x0, anchors)
        x = np.empty((steps + 1, x0.size))
        for start, (a, b) in zip(starts, pairwise(cuts), strict=False):
            x[a : b + 1] = accumulated(self.A, np.vstack([start, forcing[a:b]]))
        return x


def accumulated(A: Array, forcing: Array) -> Array:
    """Solve y[k] = A y[k - 1] + forcing[k] from y[0] = forcing[0], by joining pairs of steps."""
    if len(forcing) < 2:
        return forcing
    y = forcing.copy()
    y[1::2] = accumulated(A @ A, forcing[:-1:2] @ A.T + forcing[1::2])
    y[2::2] += y[1:-1:2] @ A.T
    return y
