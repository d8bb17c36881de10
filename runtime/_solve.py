"""The entry to the solver: its arguments, their checks, and its warning."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._problem import Box, Projector, inputs_of, target_of
from ._result import Result
from ._run import Outcome, Run
from ._standalone.checks import Array, ProjectorError, real

MAX_POINTS = 20_000_000
MAX_SAMPLES = 200_000_000  # points times states times inputs


class SolveWarning(UserWarning):
    """A solve ended without an optimal control."""


def solve(
    projector: Projector,
    x0: ArrayLike,
    xf: ArrayLike,
    bound: ArrayLike | None = None,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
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
        A generated projector, or a NumericProjector.
    x0, xf : (n,)
        The first and the last state.
    bound, lower, upper : scalar or (m,)
        Either |u| <= bound, or lower <= u <= upper. What is left out is unbounded.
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
    m = inputs_of(projector)
    box = Box.of(m, bound, lower, upper)
    max_iter = _count("max_iter", (500 if polish else 100_000) if max_iter is None else max_iter, 1)
    points = _count("points", points, 2)
    if points > MAX_POINTS or points * m * np.size(x0) > MAX_SAMPLES:
        raise ProjectorError(
            f"{points} points are past the limit of {MAX_POINTS} points, or of {MAX_SAMPLES} for "
            "points times states times inputs"
        )
    if real("lam", lam).ndim or not 0 < lam < 1:
        raise ProjectorError(f"lam must lie strictly between 0 and 1, not {lam}")
    if tol is not None and (real("tol", tol).ndim or tol <= 0):
        raise ProjectorError(f"tol must be positive, not {tol}")
    history: list[float] = []

    def record(residual: float) -> bool:
        """Note an iteration, and say whether it was the last one allowed."""
        history.append(residual)
        if callback:
            callback(len(history), residual)
        return len(history) >= max_iter

    try:
        r = target_of(projector, x0, xf)
    except ValueError as error:
        if not hasattr(error, "direction"):  # Each generated module has its own error classes.
            raise
        mu = np.zeros(projector.basis(projector.tf).shape[0])
        outcome = Outcome("infeasible", f"{error}.", mu, certificate=error.direction)
    else:
        run = Run(projector, r, box, lam, tol, _multiplier(warm_start, r))
        outcome = run.polished(record) if polish else run.plain(points, record)
    result = Result(projector, x0, xf, box, points, np.array(history), outcome)
    if not result.success:
        warnings.warn(f"{result.status}: {result.message}", SolveWarning, stacklevel=2)
    return result


def _count(name: str, value: Any, least: int) -> int:
    if real(name, value).ndim or value != int(value) or value < least:
        raise ProjectorError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(value)


def _multiplier(earlier: Result | None, r: Array) -> Array | None:
    if earlier is None:
        return None
    if not isinstance(earlier, Result) or earlier.multiplier.shape != r.shape:
        raise ProjectorError("warm_start must be the result of a solve for a system of this size")
    return None if earlier.status == "infeasible" else earlier.multiplier
