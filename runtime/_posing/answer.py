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
        self.settings = settings._replace(callback=None) if settings.callback else settings
        self.solution = solution

    def success(self) -> Any:
        """An array for a batch, and otherwise a bool."""
        is_solved = self.solution.outcome.is_solved
        return is_solved.reshape(self.problem.shape) if self.problem.shape else is_solved.item()

    def control_error(self) -> float:
        """The largest relative error of a solved member's control."""
        outcome = self.solution.outcome
        return float(outcome.error[outcome.is_solved].max(initial=0))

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
    ending: Ending, cost: float, lower_bound: float, residual: float, history: list[float]
) -> Solution:
    """The record of one problem that was solved without a multiplier of the core's."""
    no_multiplier = np.zeros((1, 0))
    outcome = Outcome(
        ending=np.array([ending], np.int8),
        mu=no_multiplier,
        residual=np.array([residual]),
        error=np.zeros(1),
        cost=np.array([cost]),
        certificate=no_multiplier,
        iterations=np.array([len(history)]),
        lower_bound=np.array([lower_bound]),
    )
    return Solution(outcome, [(np.zeros(1, int), np.array(history, float).reshape(-1, 1))])
