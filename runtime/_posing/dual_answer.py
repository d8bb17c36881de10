"""From the multipliers of a batch to its controls, switch times and states."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .plain import Conditions
from .._linear.flow import at
from .._core.newton.dual import Dual
from .._core.outcome import Outcome
from .problem import Problem
from .._linear.batches import blocks
from .._standalone.checks import Array
from .._linear.constant_states import ConstantTrajectory
from .._linear.propagator import Propagator
from .._linear.varying_states import VaryingTrajectory

BLOCK_ENTRIES = 2_000_000  # of the basis at a block of times

Trajectory = Callable[[Array], Array]


class Signals:
    def __init__(self, problem: Problem, conditions: Conditions, outcome: Outcome) -> None:
        self.problem = problem
        self.conditions = conditions
        self.outcome = outcome

    @cached_property
    def dual(self) -> Dual:
        return self.conditions.dual()

    @cached_property
    def propagator(self) -> Propagator:
        p = self.problem.projector
        return Propagator(p.A, self._with_drift(p.B), p.tf - p.t0)

    def _with_drift(self, B: Array) -> Array:
        """The drift acts as one more input, which is always 1."""
        return B if self.problem.drift is None else np.column_stack([B, self.problem.drift])

    def controls(self, t: Array, members: slice = slice(None)) -> Array:
        """Of shape (members, m, times), for a flat t."""
        mu = self.outcome.mu[members]
        _, _, rank, m = self.conditions.q.series.shape
        u = np.empty((len(mu), m, t.size))
        for block in blocks(t.size, BLOCK_ENTRIES // (m * max(rank, len(mu), 1))):
            q = self.conditions.q(t[block])
            v = mu @ q.transpose(1, 2, 0).reshape(rank, m * len(q))
            w = self.conditions.bounds.project(v.reshape(len(mu), m, len(q)))
            u[..., block] = self.problem.unscaled(w)
        return u

    def switch_times(self, member: int) -> Array:
        return self.dual.switch_times(self.outcome.mu[member])

    def trajectory(self, member: int) -> Trajectory:
        """A control that is no solution does not reach xf, so its states just run forward."""
        p = self.problem.projector
        x0 = self.problem.x0[member]
        mu = self.outcome.mu[member]
        edges = np.unique(np.concatenate([self.dual.edges, self.dual.kinks(mu)]))
        edges = edges[(edges >= p.t0) & (edges <= p.tf)]
        is_solved = self.outcome.is_solved[member]
        anchors = self.conditions.anchors(self.problem, member, mu) if is_solved else []

        def u(t: Array) -> Array:
            samples = self.controls(t.ravel(), slice(member, member + 1))[0]
            if self.problem.drift is not None:
                samples = np.vstack([samples, np.ones(t.size)])
            return samples.T.reshape(*t.shape, len(samples))

        if self.problem.is_time_varying:
            return VaryingTrajectory(
                p.A, lambda t: self._with_drift(at(p.B, t)), u, edges, x0, anchors
            )
        return ConstantTrajectory(self.propagator, u, edges, x0, anchors)
