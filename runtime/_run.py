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
from ._standalone.checks import Array, in_range, warn_of_digits
from ._standalone.grid import Grid
from ._standalone.pieces import Pieces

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
    def basis(self) -> Pieces:
        return pieces_of(self.p)

    @cached_property
    def dual(self) -> Dual:
        return Dual(self.basis, self.box)

    def _outcome(self, good: bool, mu: Array, residual: float, cost: float, how: str) -> Outcome:
        with np.errstate(over="ignore"):
            mu, cost = mu * self.unit, cost * self.unit * self.unit
        in_range("the cost", np.append(mu, cost * good))
        if good:
            return Outcome(
                "optimal", f"the relative residual is {residual:.0e}.", mu, residual, cost
            )
        message = f"it stopped with a relative residual of {residual:.0e}; {how}."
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
        """Descend until the control has settled, a certificate turns up, or nothing helps."""
        dual, r, stalled = self.dual, self.r, 0
        least = error = math.inf
        for count, (point, miss, step) in enumerate(dual.descend(mu, r)):
            # Entry by entry, so that an axis with small numbers is not lost beside a large one.
            scale = point.scale + np.abs(r)
            scale += 1e-12 * scale.max(initial=0) + 1e-300
            residual = float((np.abs(miss) / scale).max(initial=0))
            # Near an impulse a tiny residual hides a large error, which the next step shows.
            change = math.sqrt(abs(step @ point.hessian @ step) / (2 * point.cost + 1e-300))
            measure = max(residual, change / 10)
            stalled = stalled + 1 if measure > max(least, error / 10) / 2 else 0
            if not count or measure < max(least, error / 10):
                best, least, error = point, residual, change
            last = record(residual) or count >= most or not np.abs(point.mu).max(initial=0) < 1e100
            if (
                last
                or measure < 1e-13
                or (least <= OPTIMAL and stalled > (1 if error < 1e-9 else 20))
            ):
                break
            if count >= 4 and residual > OPTIMAL:
                tries = [y for y in (point.mu, step, -miss) if y @ miss < 0]
                if found := self._refuted(tries, count == 20, point.mu, residual):
                    return found
        good = least <= OPTIMAL and error <= 1e-6
        if not good and (
            found := self._refuted([point.mu, step, -miss], count < 20, best.mu, least)
        ):
            return found
        how = "the bounds may be at the very edge of what is feasible, or max_iter too low"
        if good:
            warn_of_digits("the control", error, "the bounds are at the edge of what is feasible")
        return self._outcome(good, best.mu, least, best.cost, how)

    def _refuted(
        self, tries: list[Array], search: bool, mu: Array, residual: float
    ) -> Outcome | None:
        """The outcome if one of `tries`, or of those that a `search` finds, is a certificate."""
        more = candidates(self.dual, self.r) if search and np.isinf(self.box).any() else ()
        for y in chain(tries, more):
            if proves(self.dual, self.r, y):
                proof = y / np.abs(y).max()
                return Outcome("infeasible", self._why(), mu * self.unit, residual, math.nan, proof)
        return None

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
        low, high = bracket(*evened(self.basis, self.r, shape[:, 0]))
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
