"""The sentence that says how a solve ended."""

from __future__ import annotations

from decimal import ROUND_CEILING, Context

import numpy as np

from .._core.boundary.critical import PROMISED_GAP, bracket_of
from .._core.conditions import Conditions
from .._core.newton.gap import GAP
from .._core.output import ExitFlag, Settings, SolverOutput
from .._core.projections import Ball, Box
from .._standalone.checks import Array
from .problem import Problem

_TOO_TIGHT = "no control within the bounds reaches the target."
_STALLED = (
    "Newton's method can improve it no further, and has found no proof that there is no solution"
)
_NOT_OPTIMAL = "The cost is that of the control where it stopped, and is not the optimum."


def messages(
    problem: Problem, conditions: Conditions, settings: Settings, output: SolverOutput
) -> list[str]:
    infeasible = np.flatnonzero(output.exit_flag == ExitFlag.INFEASIBLE)
    reasons = dict(
        zip(infeasible.tolist(), _too_tight(problem, conditions, infeasible), strict=True)
    )
    reasons |= {i: f"{cause}." for i, cause in conditions.unreachable.items()}
    return [
        reasons.get(i) or _sentence(ExitFlag(output.exit_flag[i]), output.residual[i], settings)
        for i in range(problem.size)
    ]


def _sentence(exit_flag: ExitFlag, residual: float, settings: Settings) -> str:
    if exit_flag == ExitFlag.SOLVED:
        return f"the relative residual is {residual:.0e}."
    if exit_flag == ExitFlag.BANG_BANG:
        return (
            "the bounds only just allow a solution, so the control is bang-bang; "
            f"the relative residual is {residual:.0e}."
        )
    other_ways = "" if settings.polish else " to meet tol, try another lam, or use polish=True"
    cause = {
        ExitFlag.MAX_ITER: f"raise max_iter from {settings.max_iter}{other_ways}",
        ExitFlag.STALLED: _STALLED,
        ExitFlag.COARSE_GRID: "the grid needs more points",
        ExitFlag.OPEN_GAP: f"no lower bound was found within {GAP:g} of the cost",
    }[exit_flag]
    return f"it stopped with a relative residual of {residual:.0e}; {cause}. {_NOT_OPTIMAL}"


def _too_tight(problem: Problem, conditions: Conditions, members: Array) -> list[str]:
    """Say that the bounds are too tight and, if they are symmetric, by how much."""
    bounds = problem.bounds
    extents = bounds[-1]
    is_even = (extents == extents[0]).all()
    is_symmetric = isinstance(bounds, Ball) or (bounds.lower == -extents).all()
    is_symmetric = is_symmetric and np.isfinite(extents).all()
    if not (members.size and is_symmetric and (is_even or extents.all())):
        return [_TOO_TIGHT] * members.size
    words = f"{_TOO_TIGHT} The smallest multiple of these bounds that does is"
    if is_even:
        ones = np.ones_like(extents)
        name = "radius" if isinstance(bounds, Ball) else "bound"
        words = f"no control with |u| <= {extents[0, 0]:.15g} reaches the target. "
        words += f"The smallest {name} that does is"
        bounds = Ball(ones) if isinstance(bounds, Ball) else Box(-ones, ones)
    found = bracket_of(
        conditions, conditions.r[members], problem._replace(bounds=bounds).scaled_bounds
    )
    return [
        f"{words} {_rounded_up(high)}." if gap < PROMISED_GAP else _TOO_TIGHT
        for high, gap in zip(found.high.tolist(), found.gap, strict=True)
    ]


def _rounded_up(x: float) -> str:
    return f"{float(Context(7, ROUND_CEILING).create_decimal(x)):.7g}"
