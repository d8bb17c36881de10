"""The controls, switch times and states of a batch, computed from the core's multipliers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._core.output import ExitFlag, Settings, SolverOutput
from .._core.solver import complete_lower_bounds, run
from .._linear.anchoring import Anchor
from .._linear.batches import blocks
from .._linear.constant_states import ConstantTrajectory
from .._linear.flow import at
from .._linear.propagator import Propagator
from .._linear.varying_states import VaryingTrajectory
from .._standalone.checks import AccuracyWarning, Array, at_index, in_range
from .._stored import storable
from .messages import messages
from .plain import PlainConditions
from .problem import Problem
from .source import ResultSource

# The states may miss xf by this fraction of the end states' size before a warning says so.
END_ERROR = 1e-7
# Without the polish the control is only as good as its grid, so a larger error is expected.
UNPOLISHED_END_ERROR = 1e-2
# The basis is evaluated for blocks of times with at most so many entries.
BASIS_BLOCK_ENTRIES = 2_000_000

StateFunction = Callable[[Array], Array]


@np.errstate(all="ignore")
def solve_dual(
    problem: Problem,
    settings: Settings,
    conditions: PlainConditions,
    start: Array | None = None,
    kind: type[DualSource] | None = None,
) -> DualSource:
    """Solve with the core. `start` has an initial multiplier for each member, or NaN for none."""
    first = np.broadcast_to(np.nan, conditions.r.shape) if start is None else start
    output = run(conditions, settings, first)
    numbers = np.column_stack([output.mu, np.where(output.is_solved, output.cost, 0)])
    in_range("the cost", numbers.reshape(*problem.shape, numbers.shape[1]), problem.shape)
    if output.inputs is not None:
        output = output._replace(inputs=problem.unscaled(output.inputs))
    return (kind or DualSource)(problem, settings, output, conditions)


@storable
class DualSource(ResultSource):
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        output: SolverOutput,
        conditions: PlainConditions,
    ) -> None:
        super().__init__(problem, settings, output)
        self.conditions = conditions

    def lower_bounds(self) -> Array:
        return complete_lower_bounds(self.conditions, self.output)

    def messages(self) -> list[str]:
        return messages(self.problem, self.conditions, self.settings, self.output)

    def certificates(self) -> list[Any]:
        found: list[Any] = [None] * self.problem.size
        for i in np.flatnonzero(self.output.exit_flag == ExitFlag.INFEASIBLE).tolist():
            found[i] = self.conditions.certificate(self.output.certificate[i])
        for i, error in self.conditions.unreachable.items():
            found[i] = error.direction
        return found

    @cached_property
    def _propagator(self) -> Propagator:
        p = self.problem.projector
        return Propagator(p.A, self._with_drift(p.B), p.tf - p.t0)

    def _with_drift(self, B: Array) -> Array:
        """Append the drift to B, as the column of one more input that is always 1."""
        return B if self.problem.drift is None else np.column_stack([B, self.problem.drift])

    def controls(self, t: Array, members: slice = slice(None)) -> Array:
        mu = self.output.mu[members]
        _, _, rank, m = self.conditions.q.series.shape
        u = np.empty((len(mu), m, t.size))
        for block in blocks(t.size, BASIS_BLOCK_ENTRIES // (m * max(rank, len(mu), 1))):
            q = self.conditions.q(t[block])
            v = mu @ q.transpose(1, 2, 0).reshape(rank, m * len(q))
            w = self.conditions.bounds.project(v.reshape(len(mu), m, len(q)))
            u[..., block] = self.problem.unscaled(w)
        return u

    def switch_times(self) -> list[Array]:
        return [self.conditions.dual().switch_times(mu) for mu in self.output.mu]

    @cached_property
    def _only_trajectory(self) -> StateFunction:
        """Cache the trajectory of a single problem. A batch caches none, to save memory."""
        return self.trajectory(0)

    def states(self, t: Array) -> Array:
        problem = self.problem
        times = t
        # tf is appended only if it is missing, since two evaluations there may round differently.
        if not (t.size and t[-1] == problem.projector.tf):
            times = np.append(t, problem.projector.tf)
        x = np.empty((*problem.x0.shape, times.size))
        for i in range(problem.size):
            x[i] = (self.trajectory(i) if problem.shape else self._only_trajectory)(times).T
        self._warn_of_end_error(in_range("a state", x)[..., -1])
        return x[..., : t.size]

    def _warn_of_end_error(self, ends: Array) -> None:
        problem = self.problem
        must_reach_xf = self.output.is_solved & (problem.Qf is None)
        errors = np.fmax(np.abs(ends - problem.xf), 0).max(axis=1) * must_reach_xf
        sizes = np.fmax(np.abs(problem.x0), np.abs(problem.xf)).max(axis=1)
        for waypoint in problem.waypoints:
            sizes = np.fmax(sizes, np.fmax.reduce(np.abs(waypoint.state)))
        allowed = END_ERROR if self.settings.polish else UNPOLISHED_END_ERROR
        for i in np.flatnonzero(errors > allowed * sizes).tolist():
            t = np.linspace(*self.conditions.span, self.settings.points)
            if sizes[i] or errors[i] > allowed * np.abs(self.trajectory(i)(t)).max():
                peak = np.abs(self.controls(t, slice(i, i + 1))).max()
                warnings.warn(
                    f"the states miss xf by {errors[i]:.1e}{at_index(i, problem.shape)}: the "
                    f"control reaches {peak:.1e}, and float64 cannot follow its effect closely "
                    "enough to hit the target",
                    AccuracyWarning,
                    stacklevel=5,
                )
                return

    def _anchors(self, member: int) -> list[Anchor]:
        """Return the known states. A failed solve has none, so its states just run forward."""
        if not self.output.is_solved[member]:
            return []
        return self.conditions.anchors(self.problem, member, self.output.mu[member])

    def trajectory(self, member: int) -> StateFunction:
        p = self.problem.projector
        x0 = self.problem.x0[member]
        mu = self.output.mu[member]
        dual = self.conditions.dual()
        edges = np.unique(np.concatenate([dual.edges, dual.kinks(mu)]))
        edges = edges[(edges >= p.t0) & (edges <= p.tf)]
        anchors = self._anchors(member)

        def u(t: Array) -> Array:
            samples = self.controls(t.ravel(), slice(member, member + 1))[0]
            if self.problem.drift is not None:
                samples = np.vstack([samples, np.ones(t.size)])
            return samples.T.reshape(*t.shape, len(samples))

        if self.problem.is_time_varying:
            return VaryingTrajectory(
                p.A, lambda t: self._with_drift(at(p.B, t)), u, edges, x0, anchors
            )
        return ConstantTrajectory(self._propagator, u, edges, x0, anchors)
