"""The interface through which a Result reads what a method has computed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from .._core.output import Settings, SolverOutput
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


class ResultSource(ABC):
    """A solver's output, and the means to compute signals, messages and certificates from it.

    Each method returns one row for each member of the batch, and takes times as a flat array.
    """

    contacts: tuple[Contact, ...] = ()

    def __init__(self, problem: Problem, settings: Settings, output: SolverOutput) -> None:
        self.problem = problem
        self.settings = settings._replace(callback=None) if settings.callback else settings
        self.output = output

    def success(self) -> Any:
        """Return an array for a batch, and otherwise a bool."""
        is_solved = self.output.is_solved
        return is_solved.reshape(self.problem.shape) if self.problem.shape else is_solved.item()

    def control_error(self) -> float:
        """Return the largest relative error of a solved member's control."""
        return float(self.output.error[self.output.is_solved].max(initial=0))

    def lower_bounds(self) -> Array:
        return self.output.lower_bound

    def moves(self) -> Array | None:
        """Return the moves, of shape (members, m, steps), or None if the control has no steps."""
        return None

    @abstractmethod
    def messages(self) -> list[str]: ...

    @abstractmethod
    def certificates(self) -> list[Any]: ...

    @abstractmethod
    def switch_times(self) -> list[Array]: ...

    @abstractmethod
    def controls(self, t: Array) -> Array:
        """Return the controls at the times t, with the shape (members, m, times)."""

    @abstractmethod
    def states(self, t: Array) -> Array:
        """Return the states at the times t, with the shape (members, n, times)."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the private attributes, which are computed again when they are needed."""
        return {name: x for name, x in vars(self).items() if not name.startswith("_")}
