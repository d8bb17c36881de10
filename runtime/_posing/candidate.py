"""The record that the methods for a state cost or state bounds pass around."""

from __future__ import annotations

import math
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._core.output import ExitFlag, SolverOutput

# A proof allows a value a rounding error of this fraction of the sum of its terms' sizes.
TERM_ROUNDING = 1e-14
# Where an input has no bound, the switching function B^T p must vanish. It counts as zero below
# this fraction of its terms.
SWITCHING_TOL = 1e-12

T = TypeVar("T")


class Candidate(NamedTuple, Generic[T]):
    """A trajectory that may solve one problem, and what has been proved about that problem.

    Attributes
    ----------
    exit_flag
        It is STALLED until the trajectory is proved optimal or the problem infeasible.
    trajectory
        The states and inputs: polynomials in continuous time, and an array of signals on steps.
    cost
        The trajectory's cost. It is not finite unless the trajectory is known to be feasible.
    detail
        Words for the result's message, such as the reason why this is no solution.
    residual
        The relative error that the method has measured, if it measures one.
    """

    exit_flag: ExitFlag
    trajectory: T
    cost: float = math.nan
    lower_bound: float = -math.inf
    detail: str = ""
    certificate: Any = None
    residual: float = math.nan

    @property
    def gap(self) -> float:
        """The duality gap relative to the cost, which is infinite if the cost is NaN.

        A lower bound above the cost counts too: the trajectory is then not feasible enough.
        """
        if math.isnan(self.cost):
            return math.inf
        return abs(1 - self.lower_bound / self.cost) if self.cost else 0.0

    def to_output(self, history: list[float]) -> SolverOutput:
        """Return the output for a batch of one, which has none of the core's multipliers."""
        no_multiplier = np.zeros((1, 0))
        return SolverOutput(
            exit_flag=np.array([self.exit_flag], np.int8),
            mu=no_multiplier,
            residual=np.array([self.residual]),
            error=np.zeros(1),
            cost=np.array([self.cost]),
            certificate=no_multiplier,
            iterations=np.array([len(history)]),
            lower_bound=np.array([self.lower_bound]),
            histories=[(np.zeros(1, int), np.array(history, float).reshape(-1, 1))],
        )
