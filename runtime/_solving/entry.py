"""The entry to the solver: its arguments, their checks, and its warning."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.output import ExitFlag
from .._posing.problem import Problem, Projector
from .._posing.source import ResultSource
from .._standalone.checks import at_index, warn_of_digits
from .._stored import public
from .arguments import pose, settings_for
from .methods import run_method
from .result import Result

if TYPE_CHECKING:
    from .._sampled.discrete import DiscreteProjector


@public
class SolveWarning(UserWarning):
    """A solve ended without an optimal control."""


@public
def solve(
    projector: Projector | DiscreteProjector,
    x0: ArrayLike,
    xf: Any,
    bound: ArrayLike | None = None,
    *,
    lower: Any = None,
    upper: Any = None,
    radius: float | None = None,
    drift: ArrayLike | None = None,
    R: ArrayLike | None = None,
    Qf: ArrayLike | None = None,
    waypoints: Mapping[float, Any] | None = None,
    Q: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    state_bounds: Any = None,
    steps: int | None = None,
    polish: bool = True,
    points: int = 1001,
    lam: float = 0.7,
    tol: float | None = None,
    max_iter: int | None = None,
    callback: Callable[[int, float], object] | None = None,
    warm_start: Result | None = None,
) -> Result:
    """Find the control of least energy that steers x0 to xf within bounds.

    Parameters
    ----------
    projector
        A generated projector, a NumericProjector or a DiscreteProjector.
    x0, xf : (..., n)
        The first and the last state. Leading axes broadcast, and make a batch of problems.
        None leaves an entry of xf free, and ``xf=None`` every entry.
    bound, lower, upper : scalar or (m,)
        Either |u| <= bound, or lower <= u <= upper. What is left out is unbounded.
    radius
        A bound on the Euclidean norm of u(t), in place of those.
    drift : (n,)
        The c in x' = A x + B u + c. It replaces the projector's own, which is the default.
    R : scalar, (m,) or (m, m)
        The cost is half the integral of u^T R u.
    Qf : scalar, (n,) or (n, n)
        Makes xf an aim: the cost gains (x(tf) - xf)^T Qf (x(tf) - xf) / 2.
    waypoints
        States to pass through, by time. None leaves an entry free.
    Q : scalar, (n,) or (n, n)
        The cost gains half the integral of (x - reference)^T Q (x - reference).
    reference : (n,) or (steps, n)
        Zero by default. With steps it may have a row for each step.
    state_bounds
        A pair (lower, upper) that holds at every t. None leaves an entry or a side open.
    steps
        Hold the control constant on each of so many equal steps. Those are then the grid.
    polish
        Finish with Newton's method on the continuous problem. Without it this is the paper's
        Algorithm 1 on the grid.
    points
        The size of the grid of the result. A polished solution does not depend on it.
    lam
        The paper's lambda, between 0 and 1.
    tol
        The paper's epsilon: Douglas-Rachford stops when no sample moves by more. It is in the
        units of u; the default is 1e-8 of the unbounded control's root mean square.
    max_iter
        The default is 500 with the polish and 100,000 without.
    callback
        Called after each iteration with its number and its residual.
    warm_start
        The result of a similar problem.
    """
    extras: dict[str, Any] = {"radius": radius, "drift": drift, "waypoints": waypoints}
    extras |= {"R": R, "Qf": Qf, "Q": Q, "reference": reference, "state_bounds": state_bounds}
    problem = pose(projector, x0, xf, bound, lower, upper, steps=steps, **extras)
    settings = settings_for(problem, polish, points, lam, tol, max_iter, callback)
    warn_of_unused_weight(problem)
    return to_result(run_method(problem, settings, warm_start))


def warn_of_unused_weight(problem: Problem) -> None:
    if problem.Qf is not None and problem.is_free.all():
        warnings.warn(
            "Qf has no effect, because every entry of xf is free; give xf the values to aim at",
            stacklevel=3,
        )


def to_result(source: ResultSource) -> Result:
    """Wrap the source in a Result, and warn at the user's line of failure or lost digits."""
    result = Result(source)
    if error := source.control_error():
        warn_of_digits("the control", error, "the bounds are at the edge of what is feasible")
    if result.success is not True and not np.all(result.success):
        warnings.warn(_failures(result, source.problem), SolveWarning, stacklevel=3)
    return result


def _failures(result: Result, problem: Problem) -> str:
    """Sum up a batch in one sentence, without computing the messages of its members."""
    if not problem.shape:
        return f"{result.status}: {result.message}"
    output = result._source.output
    failed = np.flatnonzero(~output.is_solved)
    counts: Counter[str] = Counter()
    for exit_flag, count in enumerate(np.bincount(output.exit_flag[failed])):
        counts[ExitFlag(exit_flag).status] += int(count)
    tally = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
    return (
        f"{failed.size} of {problem.size} problems were not solved ({tally}), the first"
        f"{at_index(failed[0], problem.shape)}; see the result's status and message"
    )
