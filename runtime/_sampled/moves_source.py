"""The signals and the message of a sampled problem with a state cost or state bounds."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._core.output import ExitFlag, Settings, SolverOutput
from .._linear.batches import blocks
from .._linear.flow import exponential
from .._posing.candidate import Candidate
from .._posing.given_states import BOUND_TOLERANCE
from .._posing.problem import Problem
from .._posing.source import Contact, ResultSource
from .._standalone.checks import Array
from .._stored import storable
from .dual import switches
from .recursion import generator
from .zero_order_hold import states_at, step_at

# Within a step the states are sampled so often, and as often again for each radian. A peak is then
# found to about a percent.
SUBSAMPLES = 16
MAX_SUBSAMPLES = 4096
STATE_ROUNDING = 1e-12  # A state has this relative error after it has been through a solver.
STATE_BLOCK_ENTRIES = 2**22


@storable
class MovesSource(ResultSource):
    """A closed loop reads only the moves, so everything else is computed when it is first read."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        best: Candidate[Array],
        origin: Array,
        history: list[float],
    ) -> None:
        """The signals of `best` are measured from `origin`."""
        self.problem = problem
        self.settings = settings._replace(callback=None) if settings.callback else settings
        self.certificate = best.certificate
        self._best = best
        self._origin = origin
        self._history = history
        moves = best.trajectory[:-1, problem.x0.shape[1] :]
        self.u = problem.bounds.project(moves.T).T  # (steps, m)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {
            "output": self.output,
            "x": self.x,
            "cause": self.cause,
        }

    def success(self) -> bool:
        return self._best.exit_flag == ExitFlag.SOLVED

    def control_error(self) -> float:
        return 0.0

    @cached_property
    def output(self) -> SolverOutput:  # type: ignore[override]
        return self._best._replace(residual=self._best.gap).to_output(self._history)

    @cached_property
    def x(self) -> Array:
        """Return the states at the samples, with the shape (steps + 1, n)."""
        return np.asarray(self._best.trajectory + self._origin)[:, : self.problem.x0.shape[1]]

    @cached_property
    def cause(self) -> str:
        best = self._best
        if best.exit_flag == ExitFlag.SOLVED:
            return f"the relative duality gap is {best.gap:.0e}{best.detail}"
        return best.detail

    @cached_property
    def contacts(self) -> tuple[Contact, ...]:  # type: ignore[override]
        return _contacts(self.problem, self.x) if self._is_within_state_bounds() else ()

    def _is_within_state_bounds(self) -> bool:
        return self.problem.state_bounds is not None and bool(self.output.is_solved[0])

    def messages(self) -> list[str]:
        problem = self.problem
        if self._is_within_state_bounds() and not problem.is_discrete:
            return [f"{self.cause}.{_between_samples(problem, self.u, self.x)}"]
        return [f"{self.cause}."]

    def certificates(self) -> list[Any]:
        return [self.certificate]

    def switch_times(self) -> list[Array]:
        return [switches(self.problem.sample_times, self.problem.bounds, self.u.T)]

    def moves(self) -> Array:
        return self.u.T[None]

    def controls(self, t: Array) -> Array:
        return np.asarray(self.moves()[..., step_at(self.problem, t)])

    def states(self, t: Array) -> Array:
        return states_at(self.problem, self.u, self.x, t).T[None]


def _tolerance(x: Array) -> Array:
    """Return each state's tolerance, from its range and from the rounding of a large offset."""
    return np.asarray(BOUND_TOLERANCE * np.ptp(x, axis=0) + STATE_ROUNDING * np.abs(x).max(axis=0))


def _contacts(problem: Problem, x: Array) -> tuple[Contact, ...]:
    """Return a contact for each run of samples at which a state is on a bound."""
    times = problem.sample_times[1:].tolist()
    found = []
    for side, limits in zip(("lower", "upper"), problem.state_bounds or (), strict=True):
        is_on = np.abs(x[1:] - limits.T) <= _tolerance(x)
        state, k = np.diff(is_on.T, prepend=False, append=False).nonzero()
        runs = zip(state[::2].tolist(), k[::2], k[1::2], strict=True)
        found += [Contact(i, side, times[start], times[stop - 1]) for i, start, stop in runs]
    return tuple(sorted(found, key=lambda contact: contact.start))


def _between_samples(problem: Problem, u: Array, x: Array) -> str:
    """Return a sentence that names each state which violates a bound between the samples."""
    assert problem.state_bounds is not None
    n = x.shape[1]
    radians = np.abs(np.linalg.eigvals(problem.projector.A)).max() * problem.step_length
    count = int(min(SUBSAMPLES * (1 + radians), MAX_SUBSAMPLES))
    offsets = problem.step_length * np.arange(1, count) / count
    maps = exponential(np.multiply.outer(offsets, generator(problem)))[:, :n]
    z = np.column_stack([x[:-1], u, np.ones(len(u))])
    excess = np.zeros((2, n))
    for block in blocks(len(z), STATE_BLOCK_ENTRIES // (count * n)):
        inside = maps @ z[block].T
        lower, upper = problem.state_bounds
        excess = np.maximum(excess, np.array([lower - inside, inside - upper]).max(axis=(1, 3)))
    violations = [
        f"x{i + 1} passes its {('lower', 'upper')[side]} bound by {excess[side, i]:.2g}"
        for side, i in np.argwhere(excess > _tolerance(x))
    ]
    return f" Between the samples, {' and '.join(violations)}." if violations else ""
