"""The signals from the core's multipliers, when the control is constant on each step."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from .._core.output import ExitFlag
from .._posing.dual_source import DualSource, StateFunction
from .._posing.plain import PlainConditions
from .._posing.problem import Problem
from .._standalone.checks import Array
from .._stored import storable
from .discrete import DiscreteConditions
from .dual import switches
from .held import HeldConditions
from .recursion import Recursion
from .zero_order_hold import states_at, step_at

NOT_TO_BE_APPLIED = "Its moves must not be applied"


def sampled_conditions(problem: Problem) -> PlainConditions:
    return DiscreteConditions(problem) if problem.is_discrete else HeldConditions(problem)


@storable
class SampledDualSource(DualSource):
    def messages(self) -> list[str]:
        is_undecided = [ExitFlag(x).status == "max_iterations" for x in self.output.exit_flag]
        return [
            f"{message} {NOT_TO_BE_APPLIED}." if undecided else message
            for message, undecided in zip(super().messages(), is_undecided, strict=True)
        ]

    @np.errstate(all="ignore")
    def moves(self, members: slice = slice(None)) -> Array:
        if self.output.inputs is not None:
            return self.output.inputs[members]
        v = self.conditions.dual().signal(self.output.mu[members])
        return self.problem.unscaled(self.conditions.bounds.project(v))

    def controls(self, t: Array, members: slice = slice(None)) -> Array:
        return np.asarray(self.moves(members)[..., step_at(self.problem, t)])

    def switch_times(self) -> list[Array]:
        return [switches(self.problem.sample_times, self.problem.bounds, u) for u in self.moves()]

    @cached_property
    def _recursion(self) -> Recursion:
        return Recursion.of(self.problem)

    def trajectory(self, member: int) -> StateFunction:
        problem = self.problem
        if problem.is_time_varying:
            return super().trajectory(member)
        moves = self.moves(slice(member, member + 1))[0].T
        anchors = [
            anchor._replace(time=problem.nearest_samples(np.array(anchor.time))[0].item())
            for anchor in self._anchors(member)
        ]
        samples = self._recursion.states(problem.x0[member], moves, anchors)
        return partial(states_at, problem, moves, samples)
