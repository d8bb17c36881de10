"""The result of a problem with a state cost or state bounds."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._outcome import Log
from .._problem import Problem, Settings
from .._projections import Box
from .._result import Result
from .._standalone.checks import Array
from .active_set import ONE, as_dual
from .regulator import Answer, Regulator, sizes

REACHED = 1e-5  # of an input's size: on a mesh it counts as at its bound from this close


def narrowed(box: Box, size: Array) -> Box:
    """The box that a control on a mesh leaves when it comes to a bound."""
    margin = np.minimum(REACHED * size[:, None], (box.upper - box.lower) / 2)
    return Box(box.lower + margin, box.upper - margin)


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
        self.message = f"the relative residual is {answer.residual:.0e}."
        if answer.is_infeasible:
            self.status = "infeasible"
            self.message = f"{answer.cause}."
        elif answer.cause:
            advice = f"raise max_iter from {settings.max_iter}" if log.is_full else answer.cause
            reached = f"with a relative residual of {answer.residual:.1e}"
            if answer.residual == np.inf:
                reached = "before it had a solution"
            self.message = f"it stopped {reached}; {advice}."
        has_cost = not answer.is_infeasible and answer.residual < np.inf
        self.cost = answer.path.cost(regulator) if has_cost else np.nan
        self.residual = answer.residual
        self.history = np.ravel(log.rows)
        self.nit = len(log.rows)
        self.multiplier = np.empty(0)
        self.certificate = None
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
        return as_dual(path.v, box).switch_times(ONE)
