"""Mehrotra's interior-point method, with a pivoted LU factorization of its equations.

On an arc along a state bound the constraints nearly depend on each other. Libraries factor without
pivoting and must regularize, which stalls them there. This is slower, and reaches rounding error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._standalone.checks import Array
from .program import GAP, MAX_ITERATIONS, RESIDUAL, USABLE, Optimum, QuadraticProgram

# These keep the equations solvable if a variable is free of cost, or if equalities are dependent.
PRIMAL_RIDGE = 1e-13
DUAL_RIDGE = 1e-18
# The method falls quickly from a start that is too large, but creeps from one that is too small.
FIRST_MULTIPLIER = 1e3
TO_BOUNDARY = 0.995  # the share of the longest step that is taken
NO_SOLUTION = 1e-9  # Multipliers that meet Farkas's condition this closely end the search.
PATIENCE = 3  # steps without progress, once an iterate is usable
DENSE_ROW = 1e-12  # scales the equation of a variable in most rows, so that it is the last pivot


class Iterate(NamedTuple):
    z: Array
    of_equalities: Array
    of_limits: Array
    slacks: Array


class Equations:
    """The optimality conditions, with the limits written as C z + slacks = d."""

    def __init__(self, program: QuadraticProgram) -> None:
        self.program = program
        self.is_used, self.C, self.d = program.one_sided()
        sizes = program.linear.size, program.sides.size, self.d.size
        self.splits = np.cumsum(sizes[:2])
        self.constraints = sparse.vstack([program.rows, self.C], "csr")
        self.transposed = self.constraints.T.tocsr()
        matrix = sparse.bmat([[program.hessian, self.transposed], [self.constraints, None]])
        matrix += sparse.diags(np.repeat([PRIMAL_RIDGE, -DUAL_RIDGE, -1], sizes))
        self.scale = np.ones(sum(sizes))
        self.scale[: sizes[0]][np.diff(self.C.indptr) > max(1, self.d.size / 2)] = DENSE_ROW
        self.matrix = (sparse.diags(self.scale) @ matrix).tocsc()
        self.matrix.sort_indices()

    def factored(self, ratios: Array) -> Callable[[Array], list[Array]]:
        """For these slacks over their multipliers. Each solve is refined once."""
        self.matrix.data[self.matrix.indptr[self.splits[1] + 1 :] - 1] = -ratios
        factors = splu(self.matrix)

        def solve(sides: Array) -> list[Array]:
            found = factors.solve(sides * self.scale)
            found += factors.solve(sides * self.scale - self.matrix @ found)
            return np.split(found, self.splits)

        return solve

    def start(self) -> Iterate:
        sides = np.concatenate([-self.program.linear, self.program.sides, self.d])
        z, of_equalities, excess = self.factored(np.ones(self.d.size))(sides)
        slacks = 1 + np.abs(excess)
        return Iterate(z, of_equalities, FIRST_MULTIPLIER / slacks, slacks)

    def judged(self, at: Iterate) -> tuple[Array, float, bool]:
        """The residuals; their size, with the gap's; and whether there seems to be no solution."""
        program = self.program
        multipliers = np.concatenate([at.of_equalities, at.of_limits])
        sides = np.concatenate([program.sides, self.d])
        pull = self.transposed @ multipliers
        gradient = program.hessian @ at.z + program.linear
        primal = self.constraints @ at.z - sides
        primal[program.sides.size :] += at.slacks
        error = max(
            np.abs(gradient + pull).max() / np.abs(multipliers).max(initial=1),
            np.abs(primal).max() / np.abs(at.z).max(initial=1),
            at.slacks @ at.of_limits / (GAP / RESIDUAL + abs(gradient @ at.z)),
        )
        is_hopeless = np.abs(pull).max() < -NO_SOLUTION * (sides @ multipliers)
        return np.concatenate([gradient + pull, primal]), float(error), bool(is_hopeless)

    def step(self, at: Iterate, residuals: Array) -> Iterate:
        solve = self.factored(at.slacks / at.of_limits)
        products = at.slacks * at.of_limits

        def direction(unmet: Array) -> tuple[Iterate, float]:
            sides = -residuals
            sides[self.splits[1] :] += unmet / at.of_limits
            z, of_equalities, of_limits = solve(sides)
            slacks = -(unmet + at.slacks * of_limits) / at.of_limits
            fall = np.append(-slacks / at.slacks, -of_limits / at.of_limits).max(initial=0)
            return Iterate(z, of_equalities, of_limits, slacks), min(1, TO_BOUNDARY / fall)

        guess, length = direction(products)
        reached = (at.slacks + length * guess.slacks) @ (at.of_limits + length * guess.of_limits)
        centre = (reached / products.sum()) ** 3 * products.sum() / max(1, products.size)
        change, length = direction(products + length * guess.slacks * guess.of_limits - centre)
        return Iterate(*(x + length * dx for x, dx in zip(at, change, strict=True)))


def by_pivoting(program: QuadraticProgram) -> Optimum:
    equations = Equations(program)
    try:
        best = iterate = equations.start()
    except RuntimeError:  # The equations are singular.
        unknown = np.full((2, program.lower.size), np.nan)
        return Optimum(program.linear * np.nan, program.sides * np.nan, unknown, False)
    least = np.inf
    idle_steps = 0
    for _ in range(MAX_ITERATIONS):
        residuals, error, is_hopeless = equations.judged(iterate)
        idle_steps = idle_steps + 1 if least < min(USABLE, 2 * error) else 0
        if error < least:
            best = iterate
            least = error
        if not error > RESIDUAL or is_hopeless or idle_steps == PATIENCE:
            break
        try:
            iterate = equations.step(iterate, residuals)
        except RuntimeError:  # The equations are singular.
            break
    of_limits = np.zeros(equations.is_used.shape)
    of_limits[equations.is_used] = best.of_limits
    return Optimum(best.z, best.of_equalities, of_limits, least < USABLE)
