"""The signals and the message of a continuous problem with a state cost or state bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.output import ExitFlag, Settings
from .._core.projections import Box
from .._posing.candidate import Candidate
from .._posing.problem import Problem
from .._posing.source import ResultSource
from .._standalone.checks import Array
from .._stored import storable
from .data import ProblemData, Trajectory, sizes, switch_times

# On a mesh, an input within this fraction of its size from a bound counts as saturated.
SATURATED_DISTANCE = 1e-5


def narrowed(box: Box, size: Array) -> Box:
    """Shrink the box slightly, so that a control on a mesh crosses it when it saturates."""
    margin = np.minimum(SATURATED_DISTANCE * size[:, None], (box.upper - box.lower) / 2)
    return Box(box.lower + margin, box.upper - margin)


def _message(best: Candidate[Trajectory], settings: Settings) -> str:
    if best.exit_flag == ExitFlag.INFEASIBLE:
        return f"{best.detail}."
    is_solved = best.exit_flag == ExitFlag.SOLVED
    is_exact = best.trajectory.is_exact and is_solved
    measure = "duality gap" if settings.polish and not is_exact else "residual"
    if is_solved:
        return f"the relative {measure} is {best.residual:.0e}."
    if best.cost == np.inf:
        return (
            "it is undecided whether there is a solution: neither a control that meets the bounds "
            f"nor a certificate was found, so the signals are not the optimum; {best.detail}."
        )
    return (
        f"it stopped with a relative {measure} of {best.residual:.1e}, so the cost is not the "
        f"optimum; {best.detail}."
    )


@storable
class TrajectorySource(ResultSource):
    """A source whose states and inputs were found together, as piecewise polynomials."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        data: ProblemData,
        best: Candidate[Trajectory],
        history: list[Array],
    ) -> None:
        cost = best.cost if best.cost < np.inf else np.nan
        output = best._replace(cost=cost).to_output(np.ravel(history).tolist())
        super().__init__(problem, settings, output)
        self.data = data
        self.trajectory = best.trajectory
        self.contacts = best.trajectory.contacts
        self.message = _message(best, settings)
        self.certificate = best.certificate

    def messages(self) -> list[str]:
        return [self.message]

    def certificates(self) -> list[Any]:
        return [self.certificate]

    def controls(self, t: Array) -> Array:
        return self.data.input_bounds.project(self.trajectory.v(t).T)[None]

    def states(self, t: Array) -> Array:
        return np.asarray((self.trajectory.x(t) + self.data.origin).T[None])

    def switch_times(self) -> list[Array]:
        trajectory = self.trajectory
        box = self.data.input_bounds
        if not trajectory.is_exact:
            box = narrowed(box, sizes(trajectory.samples(self.data)[1]))
        return [switch_times(trajectory.v, box)]
