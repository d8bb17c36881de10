"""The result of a problem with a state cost or state bounds."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.outcome import Log
from .._posing.problem import Problem, Settings
from .._core.projections import Box
from .._solving.result import Result
from .._standalone.checks import Array
from .regulator import Answer, Regulator, sizes, switch_times

REACHED = 1e-5  # of an input's size: on a mesh it counts as at its bound from this close


def narrowed(box: Box, size: Array) -> Box:
    """The box that a control on a mesh leaves when it comes to a bound."""
    margin = np.minimum(REACHED * size[:, None], (box.upper - box.lower) / 2)
    return Box(box.lower + margin, box.upper - margin)


def _message(answer: Answer, settings: Settings) -> str:
    if answer.is_infeasible:
        return f"{answer.cause}."
    is_exact = answer.is_exact and not answer.cause
    measure = "duality gap" if settings.polish and not is_exact else "residual"
    if not answer.cause:
        return f"the relative {measure} is {answer.residual:.0e}."
    if answer.cost == np.inf:
        return (
            "it is undecided whether there is a solution: neither a control that meets the bounds "
            f"nor a certificate was found, so the signals are not the optimum; {answer.cause}."
        )
    return (
        f"it stopped with a relative {measure} of {answer.residual:.1e}, so the cost is not the "
        f"optimum; {answer.cause}."
    )


class PathResult(Result):
    """Its signals are piecewise polynomials that the solver found together."""

    def __init__(
        self, problem: Problem, settings: Settings, regulator: Regulator, answer: Answer, log: Log
    ) -> None:
        self._problem = problem
        self._settings = settings._replace(callback=None)
        self._regulator = regulator
        self._answer = answer
        self.success = not answer.cause
        self.status = "optimal" if self.success else "max_iterations"
        if answer.is_infeasible:
            self.status = "infeasible"
        self.message = _message(answer, settings)
        self.cost = answer.cost if answer.cost < np.inf else np.nan
        self.lower_bound = answer.lower_bound
        self.residual = answer.residual
        self.history = np.ravel(log.rows)
        self.nit = len(log.rows)
        self.multiplier = np.empty(0)
        self.certificate = answer.certificate
        self.contacts = answer.contacts
        self.tf = regulator.tf

    @np.errstate(all="ignore")
    def control(self, t: ArrayLike) -> Array:
        t = self._times(t)
        v = self._answer.path.v(t.ravel()).T
        return self._regulator.inputs.project(v).reshape(len(v), *t.shape)

    @np.errstate(all="ignore")
    def state(self, t: ArrayLike) -> Array:
        return np.moveaxis(self._answer.path.x(self._times(t)) + self._regulator.origin, -1, 0)

    @cached_property
    def inputs(self) -> Array:
        return self.control(self.time)

    @cached_property
    @np.errstate(all="ignore")
    def switch_times(self) -> Any:
        path = self._answer.path
        box = self._regulator.inputs
        if not self._answer.is_exact:
            box = narrowed(box, sizes(path.samples(self._regulator)[1]))
        return switch_times(path.v, box)
