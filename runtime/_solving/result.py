"""What a solve returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.output import ExitFlag
from .._posing.problem import Problem
from .._posing.source import Contact, ResultSource
from .._standalone.checks import Array, within
from .._stored import public, storable
from .migration import migrated
from .plot import draw

_STATUSES = np.array([exit_flag.status for exit_flag in ExitFlag])


@public
@storable
class Result:
    """A control, its states, and how the solve ended. Signals are computed when first read.

    For a batch, every attribute but `time` and `tf` gains the batch's leading axes.

    Attributes
    ----------
    status, success, message
        "optimal", "infeasible" or "max_iterations"; whether it is the first; and why.
    cost
        Half the integral of u^T R u, and any other terms; NaN if there is no solution.
    lower_bound
        No control that meets the conditions costs less, whatever the status. It is inf if there
        is no such control, and -inf if nothing is known.
    tf
        The horizon.
    residual, history, nit
        The relative error of the end state; the same at each iteration; their number.
    multiplier : (rank,)
        The mu for which the control is clip(q^T mu).
    certificate
        The proof that goes with "infeasible", and otherwise None.
    contacts
        Each stay of a state on its bound: the `state`, the `side`, the `start` and the `end`.
    """

    def __init__(self, source: ResultSource) -> None:
        self._source = source
        self.success = source.success()
        self.tf = source.problem.projector.tf

    @property
    def _problem(self) -> Problem:
        return self._source.problem

    def _mark_no_horizon(self, looked_until: float, is_at_limit: bool) -> None:
        """Say that `minimum_time` found no horizon. The signals stay those of its last try."""
        self.success = False
        self.tf = math.nan
        self.cost = math.nan
        self.lower_bound = math.inf if is_at_limit else -math.inf
        self.status = "infeasible" if is_at_limit else "max_iterations"
        self.message = f"no horizon up to {looked_until:.9g} is enough; " + (
            "give max_time to look further."
            if is_at_limit
            else "beyond it the search found neither a solution nor a proof that there is none."
        )

    def _shaped(self, rows: Array) -> Array:
        return rows.reshape(self._problem.shape + rows.shape[1:])

    def _numbers(self, rows: Array) -> Any:
        """Return an array for a batch, and otherwise the Python value."""
        return self._shaped(rows) if self._problem.shape else rows.item()

    def _objects(self, members: list[Any]) -> Any:
        return self._numbers(np.fromiter(members, object, len(members)))

    def __repr__(self) -> str:
        if self._problem.shape:
            statuses, counts = np.unique(self.status, return_counts=True)
            tally = "".join(f", {count} {x}" for x, count in zip(statuses, counts, strict=True))
            return f"Result(shape={self._problem.shape}{tally})"
        if not self.success:
            return f"Result({self.status}: {self.message})"
        return (
            f"Result(optimal, cost={self.cost:.10g}, residual={self.residual:.0e}, nit={self.nit})"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "_source" in state else migrated(state))

    @cached_property
    def status(self) -> Any:
        return self._numbers(_STATUSES[self._source.output.exit_flag])

    @cached_property
    def cost(self) -> Any:
        return self._numbers(self._source.output.cost)

    @cached_property
    def residual(self) -> Any:
        return self._numbers(self._source.output.residual)

    @cached_property
    def nit(self) -> Any:
        return self._numbers(self._source.output.iterations)

    @cached_property
    def multiplier(self) -> Array:
        return self._shaped(self._source.output.mu)

    @cached_property
    def contacts(self) -> tuple[Contact, ...]:
        return self._source.contacts

    @cached_property
    def lower_bound(self) -> Any:
        return self._numbers(self._source.lower_bounds())

    @cached_property
    @np.errstate(all="ignore")
    def message(self) -> Any:
        return self._objects(self._source.messages())

    @cached_property
    @np.errstate(all="ignore")
    def certificate(self) -> Any:
        return self._objects(self._source.certificates())

    @cached_property
    def history(self) -> Array:
        """The residual at each iteration. In a batch, NaN follows a member's last iteration."""
        longest = self._source.output.iterations.max(initial=0)
        history = np.full((self._problem.size, longest), np.nan)
        for members, rows in self._source.output.histories:
            history[members, : len(rows)] = rows.T
        return self._shaped(history)

    def _sampled(self, signals: Callable[[Array], Array], t: ArrayLike) -> Array:
        p = self._problem.projector
        t = within(t, p.t0, p.tf)
        with np.errstate(all="ignore"):
            values = signals(t.ravel())
        return self._shaped(values.reshape(values.shape[:2] + t.shape))

    def control(self, t: ArrayLike) -> Array:
        """The control at any times, of shape ``(m,) + t.shape``."""
        return self._sampled(self._source.controls, t)

    def state(self, t: ArrayLike) -> Array:
        """The state at any times, of shape ``(n,) + t.shape``."""
        return self._sampled(self._source.states, t)

    @cached_property
    @np.errstate(all="ignore")
    def switch_times(self) -> Any:
        """The times, in order, at which any input meets or leaves a bound."""
        return self._objects(self._source.switch_times())

    @cached_property
    def time(self) -> Array:
        """The grid, of shape ``(N,)``."""
        p = self._problem.projector
        return np.linspace(p.t0, p.tf, self._source.settings.points)

    @cached_property
    def inputs(self) -> Array:
        """The control on the grid, of shape ``(m, N)``."""
        samples = self._source.output.inputs
        if samples is None or self._problem.steps:
            return self.control(self.time)
        return self._shaped(samples)

    @cached_property
    def moves(self) -> Array | None:
        """The control on each step, of shape ``(m, steps)``; None if it has no steps."""
        moves = self._source.moves()
        return None if moves is None else self._shaped(moves)

    @cached_property
    def states(self) -> Array:
        """The states on the grid, of shape ``(n, N)``."""
        return self.state(self.time)

    @np.errstate(all="ignore")
    def plot(self, ax: Any = None) -> Any:
        """Draw the control with its bounds and switch times, and the states; return the axes.

        `ax` is a pair of axes, or one for the control alone.
        """
        return draw(self, self._problem, ax)
