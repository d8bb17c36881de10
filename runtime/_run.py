"""One run of the solver: Douglas-Rachford, then Newton's method, then the status."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, Context
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from ._certificate import candidates, proves
from ._critical import bracket, evened
from ._douglas_rachford import DouglasRachford
from ._dual import Dual
from ._problem import Box, Projector, pieces_of
from ._standalone.checks import Array, in_range
from ._standalone.grid import Grid

OPTIMAL = 1e-10  # the largest residual of a polished solution
ROUGH = 1e-4  # and of an unpolished one, whatever its tol
WARM_UP = 10  # Douglas-Rachford steps before the polish
PATIENCE = 500  # unpolished steps before the dual is asked whether there is a solution

Record = Callable[[float], bool]  # notes a residual, and says whether to stop


class Outcome(NamedTuple):
    status: str
    message: str
    mu: Array
    residual: float = math.nan
    cost: float = math.nan
    certificate: Array | None = None
    inputs: Array | None = None


class Run:
    """Works in a unit of u in which the problem has size 1, so that no square leaves float64."""

    def __init__(
        self, p: Projector, r: Array, box: Box, lam: float, tol: float | None, mu: Array | None
    ) -> None:
        self.p, self.lam, root = p, lam, math.sqrt(p.tf - p.t0)
        size = max(np.abs(r).max(initial=0) / root, box.lower.max(), -box.upper.min())
        self.unit = unit = math.ldexp(1, math.frexp(size)[1] - 1)
        with np.errstate(over="ignore"):
            self.r, self.box = r / unit, Box(box.lower / unit, box.upper / unit)
        self.tol = 1e-8 * (size / unit or 1) if tol is None else tol / unit
        self.start = (
            None if mu is None or not np.abs(mu).max(initial=0) < 1e9 * unit * root else mu / unit
        )

    @cached_property
    def dual(self) -> Dual:
        return Dual(pieces_of(self.p), self.box)

    def _outcome(self, good: bool, mu: Array, residual: float, cost: float, how: str) -> Outcome:
        mu = in_range("the multiplier", mu * self.unit)
        cost = cost * self.unit * self.unit
        if good:
            return Outcome(
                "optimal", f"the end state is met to {residual:.0e}.", mu, residual, cost
            )
        message = f"it stopped with the end state missed by {residual:.0e}; {how}."
        return Outcome("max_iterations", message, mu, residual, cost)

    def plain(self, points: int, record: Record) -> Outcome:
        """Algorithm 1."""
        grid = Grid.sample(self.p.basis, np.linspace(self.p.t0, self.p.tf, points))
        grid.warn_if_coarse(self.p.basis, 0)
        method, count = DouglasRachford(grid, self.r, self.box, self.lam, self.start), 0
        while True:
            last, count = record(residual := method.step()), count + 1
            done = residual <= ROUGH and method.moved_less_than(self.tol)
            if not done and count <= PATIENCE and (last or count == PATIENCE):
                verdict = self._newton(self.r, lambda _: False, 200)
                if verdict.status == "infeasible":
                    return verdict
            if done or last:
                break
        u, how = method.boxed, "raise max_iter, try another lam, or use polish=True"
        if grid.error > 100 * ROUGH:
            done, residual, how = False, max(residual, grid.error), "the grid needs more points"
        cost = float(np.einsum("ij,ij,j", u, u, grid.weights)) / 2
        u *= self.unit
        return self._outcome(done, method.multiplier, residual, cost, how)._replace(inputs=u)

    def polished(self, record: Record) -> Outcome:
        mu, last = self.start, False
        if mu is None:
            method = DouglasRachford(self.dual.grid, self.r, self.box, self.lam, self.r)
            for _ in range(WARM_UP):
                if (last := record(method.step())) or method.moved_less_than(self.tol):
                    break
            mu = method.multiplier
        return self._newton(mu, lambda _: True) if last else self._newton(mu, record)

    def _newton(self, mu: Array, record: Record, most: float = math.inf) -> Outcome:
        dual, r, best, stalled = self.dual, self.r, None, 0
        size, least, is_open = np.abs(r), math.inf, np.isinf(dual.limits).any()
        for count, (point, miss, step) in enumerate(dual.descend(mu, r)):
            # Entry by entry, so that an axis with small numbers is not lost beside a large one.
            scale = point.scale + size
            scale += 1e-12 * scale.max(initial=0) + 1e-300
            residual = float((np.abs(miss) / scale).max(initial=0))
            stalled = stalled + 1 if residual > least / 2 else 0
            if best is None or residual < least:
                best, least = point, residual
            last = record(residual) or count >= most
            if least <= OPTIMAL:
                if (
                    last
                    or stalled > 1
                    or (residual < 1e-13 and -step @ miss < 1e-24 * point.cost + 1e-300)
                ):
                    break
            elif count >= 4 or last:
                tries = iter([point.mu, step, -miss])
                if is_open and count in (20, 100):
                    tries = chain(tries, candidates(dual, r))
                found = next((y for y in tries if y @ miss < 0 and proves(dual, r, y)), None)
                if found is not None:
                    unit, certificate = self.unit, found / np.abs(found).max()
                    return Outcome(
                        "infeasible", self._why(), best.mu * unit, least, math.nan, certificate
                    )
            if last or not np.abs(point.mu).max(initial=0) < 1e100:
                break
        assert best is not None
        how = "the bounds may be at the very edge of what is feasible, or max_iter too low"
        return self._outcome(least <= OPTIMAL, best.mu, least, best.cost, how)

    def _why(self) -> str:
        """Say that the box is too small; for a symmetric one, by how much."""
        lower, upper = self.box
        plain = "no control within the bounds reaches the target."
        if not (lower == -upper).all() or np.isinf(upper).any():
            return plain
        same = (upper == upper[0]).all()
        if not (same or upper.all()):
            return plain
        shape = np.ones_like(upper) if same else upper
        low, high = bracket(*evened(pieces_of(self.p), self.r, shape[:, 0]))
        if not high - low < 1e-7 * high:
            return plain
        enough = Context(7, ROUND_CEILING).create_decimal(high * (self.unit if same else 1))
        if not same:
            return (
                f"{plain} The smallest multiple of these bounds that does is {float(enough):.7g}."
            )
        return (
            f"no control with |u| <= {upper[0, 0] * self.unit:.15g} reaches the target. "
            f"The smallest bound that does is {float(enough):.7g}."
        )
