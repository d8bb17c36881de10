"""The answer to a problem with a state cost or state bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.outcome import Ending, Settings
from .._core.projections import Box
from .._posing.answer import Answer, single
from .._posing.problem import Problem
from .._standalone.checks import Array
from .._stored import storable
from .regulator import Finding, Regulator, sizes, switch_times

REACHED = 1e-5  # of an input's size: on a mesh it counts as at its bound from this close


def narrowed(box: Box, size: Array) -> Box:
    """The box that a control on a mesh leaves when it comes to a bound."""
    margin = np.minimum(REACHED * size[:, None], (box.upper - box.lower) / 2)
    return Box(box.lower + margin, box.upper - margin)


def _message(finding: Finding, settings: Settings) -> str:
    if finding.is_infeasible:
        return f"{finding.cause}."
    is_exact = finding.is_exact and not finding.cause
    measure = "duality gap" if settings.polish and not is_exact else "residual"
    if not finding.cause:
        return f"the relative {measure} is {finding.residual:.0e}."
    if finding.cost == np.inf:
        return (
            "it is undecided whether there is a solution: neither a control that meets the bounds "
            f"nor a certificate was found, so the signals are not the optimum; {finding.cause}."
        )
    return (
        f"it stopped with a relative {measure} of {finding.residual:.1e}, so the cost is not the "
        f"optimum; {finding.cause}."
    )


@storable
class PathAnswer(Answer):
    """Its signals are piecewise polynomials that were found together."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        regulator: Regulator,
        finding: Finding,
        history: list[Array],
    ) -> None:
        ending = Ending.STALLED if finding.cause else Ending.SOLVED
        cost = finding.cost if finding.cost < np.inf else np.nan
        ending = Ending.REFUTED if finding.is_infeasible else ending
        residuals = np.ravel(history).tolist()
        solution = single(ending, cost, finding.lower_bound, finding.residual, residuals)
        super().__init__(problem, settings, solution)
        self.regulator = regulator
        self.finding = finding
        self.contacts = finding.contacts

    def messages(self) -> list[str]:
        return [_message(self.finding, self.settings)]

    def certificates(self) -> list[Any]:
        return [self.finding.certificate]

    def controls(self, t: Array) -> Array:
        return self.regulator.inputs.project(self.finding.path.v(t).T)[None]

    def states(self, t: Array) -> Array:
        return np.asarray((self.finding.path.x(t) + self.regulator.origin).T[None])

    def switch_times(self) -> list[Array]:
        path = self.finding.path
        box = self.regulator.inputs
        if not self.finding.is_exact:
            box = narrowed(box, sizes(path.samples(self.regulator)[1]))
        return [switch_times(path.v, box)]
