"""What a method hands to the Result: how each member's solve ended, and its signals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._core.outcome import Ending, Outcome, Settings
from .._core.solver import Solution
from .._standalone.checks import Array
from .._stored import storable
from .problem import Problem


@storable
class Contact(NamedTuple):
    """A state is on its "lower" or "upper" bound. For a touch, `start` and `end` are equal."""

    state: int
    side: str
    start: float
    end: float


class Answer(ABC):
    """Each method returns one row for each member of the batch. Times are flat."""

    contacts: tuple[Contact, ...] = ()

    def __init__(self, problem: Problem, settings: Settings, solution: Solution) -> None:
        self.problem = problem
        self.settings = settings._replace(callback=None)
        self.solution = solution

    def lower_bounds(self) -> Array:
        return self.solution.outcome.lower_bound

    def moves(self) -> Array | None:
        """(members, m, steps), if the control is constant on each step."""
        return None

    @abstractmethod
    def messages(self) -> list[str]: ...

    @abstractmethod
    def certificates(self) -> list[Any]: ...

    @abstractmethod
    def switch_times(self) -> list[Array]: ...

    @abstractmethod
    def controls(self, t: Array) -> Array:
        """(members, m, times)."""

    @abstractmethod
    def states(self, t: Array) -> Array:
        """(members, n, times)."""

    def __getstate__(self) -> dict[str, Any]:
        """What is private is computed again."""
        return {name: x for name, x in vars(self).items() if not name.startswith("_")}


def single(
    ending: Ending, cost: float, lower_bound: float, residual: float, history: list[Array]
) -> Solution:
    """The record of one problem that was solved without a multiplier of the core's."""
    outcome = Outcome.blank(1, 0)
    outcome.ending[0] = ending
    outcome.cost[0] = cost
    outcome.lower_bound[0] = lower_bound
    outcome.residual[0] = residual
    outcome.iterations[0] = len(history)
    return Solution(outcome, [(np.zeros(1, int), np.reshape(history, (-1, 1)))])
