"""What a solve returns."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._posing.plain import Conditions
from .._posing.messages import messages
from .._core.outcome import Ending
from .._posing.problem import Problem, Settings
from .._core.solver import Solution, completed_bounds
from .._posing.dual_answer import Signals, Trajectory
from .._standalone.checks import AccuracyWarning, Array, at_index, in_range, within

# The states may miss xf by this share of the end states' size before a warning says so. Without
# the polish the control is only as good as its grid, and a larger miss is no news.
MISS = 1e-7
UNPOLISHED_MISS = 1e-2
_STATUSES = np.array([ending.status for ending in Ending])
_NOT_STORED = ("_signals", "_trajectory")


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
        The relative miss of the end state; the same at each iteration; their number.
    multiplier : (rank,)
        The mu for which the control is clip(q^T mu).
    certificate
        The proof that goes with "infeasible", and otherwise None.
    contacts
        Each stay of a state on its bound: the `state`, the `side`, the `start` and the `end`.
    """

    contacts: tuple[Any, ...] = ()

    def __init__(
        self, problem: Problem, conditions: Conditions, settings: Settings, solution: Solution
    ) -> None:
        self._problem = problem
        self._conditions = conditions
        self._settings = settings._replace(callback=None)
        self._solution = solution
        outcome = solution.outcome
        self.success = self._numbers(outcome.is_solved)
        self.cost = self._numbers(outcome.cost)
        self.residual = self._numbers(outcome.residual)
        self.nit = self._numbers(outcome.iterations)
        self.multiplier = self._shaped(outcome.mu)
        self.tf = problem.projector.tf

    def _miss_least_time(self, looked_until: float, is_at_limit: bool) -> None:
        """Say that `minimum_time` found no horizon. The signals stay those of its last try."""
        self.success = False
        self.tf = self.cost = math.nan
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
        """An array for a batch, and otherwise the Python value."""
        return self._shaped(rows) if self._problem.shape else rows.item()

    def _objects(self, of_member: Callable[[int], Any]) -> Any:
        found = np.empty(self._problem.size, object)
        for i in range(found.size):
            found[i] = of_member(i)
        return self._numbers(found)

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

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name not in _NOT_STORED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        from .._migration import migrated

        vars(self).update(state if "_problem" in state else migrated(state))

    @cached_property
    def status(self) -> Any:
        return self._numbers(_STATUSES[self._solution.outcome.ending])

    @cached_property
    def lower_bound(self) -> Any:
        solution = vars(self).get("_solution")
        if solution is None or solution.outcome.lower_bound is None:  # from an older pickle
            return self._numbers(np.full(self._problem.size, -np.inf))
        return self._numbers(completed_bounds(self._problem, self._conditions, solution.outcome))

    @cached_property
    @np.errstate(all="ignore")
    def message(self) -> Any:
        members = np.arange(self._problem.size)
        outcome = self._solution.outcome
        texts = messages(self._problem, self._conditions, self._settings, outcome, members)
        return self._objects(texts.__getitem__)

    @cached_property
    @np.errstate(all="ignore")
    def certificate(self) -> Any:
        outcome = self._solution.outcome

        def of_member(i: int) -> Array | None:
            if i in self._conditions.unreachable:
                return self._conditions.unreachable[i].direction
            is_refuted = outcome.ending[i] == Ending.REFUTED
            return self._conditions.certificate(outcome.certificate[i]) if is_refuted else None

        return self._objects(of_member)

    @cached_property
    def history(self) -> Array:
        """In a batch, NaN follows a member's last iteration."""
        longest = self._solution.outcome.iterations.max(initial=0)
        history = np.full((self._problem.size, longest), np.nan)
        for members, rows in self._solution.histories:
            history[members, : len(rows)] = rows.T
        return self._shaped(history)

    @cached_property
    def _signals(self) -> Signals:
        return Signals(self._problem, self._conditions, self._solution.outcome)

    def _times(self, t: ArrayLike) -> Array:
        return within(t, self._problem.projector.t0, self._problem.projector.tf)

    @np.errstate(all="ignore")
    def control(self, t: ArrayLike) -> Array:
        """The control at any times, of shape ``(m,) + t.shape``."""
        t = self._times(t)
        u = self._signals.controls(t.ravel())
        return self._shaped(u.reshape(u.shape[:2] + t.shape))

    @cached_property
    def _trajectory(self) -> Trajectory:
        """That of a single problem is kept. A batch keeps none, so that its memory stays small."""
        return self._signals.trajectory(0)

    def state(self, t: ArrayLike) -> Array:
        """The state at any times, of shape ``(n,) + t.shape``."""
        t = self._times(t)
        problem = self._problem
        times = t.ravel()
        if not (t.size and times[-1] == problem.projector.tf):  # Read twice, it may round two ways.
            times = np.append(times, problem.projector.tf)
        x = np.empty((*problem.x0.shape, times.size))
        with np.errstate(all="ignore"):
            for i in range(problem.size):
                x[i] = (self._signals.trajectory(i) if problem.shape else self._trajectory)(times).T
            self._warn_of_miss(in_range("a state", x)[..., -1])
        return self._shaped(x[..., : t.size].reshape(x.shape[:2] + t.shape))

    def _warn_of_miss(self, ends: Array) -> None:
        problem = self._problem
        is_due = self._solution.outcome.is_solved & (problem.Qf is None)
        misses = np.fmax(np.abs(ends - problem.xf), 0).max(axis=1) * is_due
        sizes = np.fmax(np.abs(problem.x0), np.abs(problem.xf)).max(axis=1)
        for waypoint in problem.waypoints:
            sizes = np.fmax(sizes, np.fmax.reduce(np.abs(waypoint.state)))
        allowed = MISS if self._settings.polish else UNPOLISHED_MISS
        for i in np.flatnonzero(misses > allowed * sizes).tolist():
            if (
                sizes[i]
                or misses[i] > allowed * np.abs(self._signals.trajectory(i)(self.time)).max()
            ):
                peak = np.abs(self._signals.controls(self.time, slice(i, i + 1))).max()
                warnings.warn(
                    f"the states miss xf by {misses[i]:.1e}{at_index(i, problem.shape)}: the "
                    f"control reaches {peak:.1e}, and float64 cannot follow its effect closely "
                    "enough to hit the target",
                    AccuracyWarning,
                    stacklevel=3,
                )
                return

    @cached_property
    @np.errstate(all="ignore")
    def switch_times(self) -> Any:
        """The times, in order, at which any input meets or leaves a bound."""
        return self._objects(self._signals.switch_times)

    @cached_property
    def time(self) -> Array:
        """The grid, of shape ``(N,)``."""
        p = self._problem.projector
        return np.linspace(p.t0, p.tf, self._settings.points)

    @cached_property
    def inputs(self) -> Array:
        """The control on the grid, of shape ``(m, N)``."""
        samples = self._solution.inputs
        return self.control(self.time) if samples is None else self._shaped(samples)

    @cached_property
    def states(self) -> Array:
        """The states on the grid, of shape ``(n, N)``."""
        return self.state(self.time)

    @np.errstate(all="ignore")
    def plot(self, ax: Any = None) -> Any:
        """Draw the control with its bounds and switch times, and the states; return the axes.

        `ax` is a pair of axes, or one for the control alone.
        """
        from .plot import draw

        return draw(self, self._problem, ax)
