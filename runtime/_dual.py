"""The dual function of the continuous problem, with exact switch times.

The optimum is u = clip(v) with v = q^T mu, where mu minimizes the convex function

    f(mu) = integral of (u v - u**2 / 2) - r . mu.

Its gradient is the miss, integral of q u - r, and its Hessian is the integral of q q^T over the
times at which u is free. A cell is one input on one panel of q. There every integrand is a
polynomial, so an integral between switch times is a weighted sum over the cell's fixed nodes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ._problem import Box
from ._standalone.checks import Array
from ._standalone.grid import Grid
from ._standalone.pieces import DEGREE, Pieces

NODES = chebyshev.chebpts2(2 * DEGREE + 1)
ORDERS = np.arange(NODES.size + 1.0)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, NODES.size - 1))
_AT_NODES = chebyshev.chebvander(NODES, DEGREE)
_SLOPE = _AT_NODES[:, :-1] @ chebyshev.chebder(np.eye(DEGREE + 1)) @ _TO_SERIES[: DEGREE + 1]
_VALUE_AND_SLOPE = np.vstack([_TO_SERIES[: DEGREE + 1], _TO_SERIES[: DEGREE + 1] @ _SLOPE]).T
_TO_END = -chebyshev.chebint(_TO_SERIES, lbnd=1)  # T(x) @ this: weights of the integral over [x, 1]
_WHOLE = (-1) ** ORDERS @ _TO_END
_SIDES = np.array([-1.0, 1.0]).reshape(2, 1, 1)
_GAUSS = legendre.leggauss(DEGREE + 1)
_GAP = float(np.diff(NODES).max())


def _chebyshev(x: Array, count: int) -> Array:
    return np.cos(np.arccos(x)[:, None] * ORDERS[:count])


@np.errstate(all="ignore")
def _roots(values: Array, left: Array, right: Array, before: Array, after: Array) -> Array:
    """Where polynomials, given at the nodes, cross zero in brackets with the given end values."""
    series = (values @ _VALUE_AND_SLOPE).reshape(len(values), 2, DEGREE + 1)
    x, rising = left + (right - left) * (before / (before - after)), after > before
    for _ in range(50):
        value, slope = np.vecdot(series, _chebyshev(x, DEGREE + 1)[:, None]).T
        step = value / slope
        new = x - step
        if not ((left <= new) & (new <= right)).all():
            past = (value > 0) == rising
            left, right = np.where(past, left, x), np.where(past, x, right)
            new = np.where((left <= new) & (new <= right), new, (left + right) / 2)
            step = new - x
        x = new
        if not np.abs(step).max() > 1e-7:  # The error is now about the square of that.
            break
    return x


class Point(NamedTuple):
    mu: Array
    value: float
    moments: Array  # integral of q u
    hessian: Array
    scale: Array  # integral of |q u|
    cost: float


class Dual:
    """Signals on it have shape (m, panels * nodes), which is also (cells, nodes)."""

    def __init__(self, pieces: Pieces, box: Box) -> None:
        self.edges, self.box, (panels, _, rank, m) = pieces.edges, box, pieces.series.shape
        half = np.diff(self.edges)[:, None] / 2
        t = self.edges[:-1, None] + half * (NODES + 1)
        q = _AT_NODES @ pieces.series.reshape(panels, DEGREE + 1, rank * m)
        self.grid = Grid(t.ravel(), (half * _WHOLE).ravel(), q.reshape(t.size, rank, m))
        self.q, self.cells = self.grid.q, m * panels
        self._half, self._magnitude = np.tile(half, (m, 1)), np.abs(self.grid.weighted)
        self._whole = self._half * _WHOLE
        self.limits = np.array(box).repeat(panels, axis=1)  # (2, cells, 1)
        self._finite = np.where(np.isfinite(self.limits), self.limits, 0)

    def _outside(self, v: Array, limits: Array) -> tuple[Array, tuple[Array, Array]]:
        """Weights for the times when v is below and when it is above its limits; the crossings."""
        excess = ((v - limits) * _SIDES).reshape(-1, NODES.size)
        x, probed, slope = None, excess, v @ _SLOPE.T
        # An extremum between two nodes may hide two crossings: move the nearer node onto it.
        turning = slope[:, :-1] * slope[:, 1:] < 0
        near = np.abs(excess[:, 1:]).reshape(2, self.cells, -1) < _GAP * np.abs(np.diff(slope))
        side, cell, j = np.nonzero(near & turning)
        if cell.size:
            top = _roots(slope[cell], NODES[j], NODES[j + 1], slope[cell, j], slope[cell, j + 1])
            j = (j + (2 * top > NODES[j] + NODES[j + 1])).clip(1, NODES.size - 2)
            row, x, probed = (
                side * self.cells + cell,
                np.tile(NODES, (len(excess), 1)),
                excess.copy(),
            )
            x[row, j] = top
            probed[row, j] = np.vecdot(excess[row], _chebyshev(top, NODES.size) @ _TO_SERIES)
        out = probed > 0
        weights = out[:, :1] * _WHOLE
        row, j = np.nonzero(out[:, :-1] != out[:, 1:])
        root = NODES[:0]
        if row.size:
            k, before = j + 1, probed[row, j]
            ends = (NODES[j], NODES[k]) if x is None else (x[row, j], x[row, k])
            root = _roots(excess[row], *ends, before, probed[row, k])
            signs = np.where(before > 0, -1.0, 1.0)[:, None]
            np.add.at(weights, row, signs * (_chebyshev(root, ORDERS.size) @ _TO_END))
        return weights.reshape(2, self.cells, -1) * self._half, (row % self.cells, root)

    def _between(self, v: Array, cell: Array, x: Array, free: Array, weighted: Array) -> Any:
        """Where v dwarfs u, weights on the fixed nodes cancel: use Gauss points between switches.

        This mends `free` and `weighted`, and returns the integral of v**2 over the free times.
        """
        cut = np.unique(cell)
        cell, x = np.r_[cell, cut, cut], np.r_[x, -np.ones(cut.size), np.ones(cut.size)]
        order = np.lexsort((x, cell))
        cell, x = cell[order], x[order]
        middle = np.vecdot(_chebyshev((x[:-1] + x[1:]) / 2, NODES.size) @ _TO_SERIES, v[cell[1:]])
        lower, upper = self.limits[:, cell[1:], 0]
        i = np.flatnonzero((cell[:-1] == cell[1:]) & (lower < middle) & (middle < upper))
        cell, radius = cell[i], (x[i + 1] - x[i])[:, None] / 2
        points = (x[i, None] + radius * (_GAUSS[0] + 1)).ravel()
        read = (_chebyshev(points, NODES.size) @ _TO_SERIES).reshape(i.size, DEGREE + 1, NODES.size)
        weights, u = radius * _GAUSS[1] * self._half[cell], np.vecdot(read, v[cell, None])
        free[cut] = weighted[cut] = 0
        squares = np.vdot(weighted, v) + np.vdot(weights, u * u)
        np.add.at(free, cell, np.vecdot(read.mT, weights[:, None]))
        np.add.at(weighted, cell, np.vecdot(read.mT, (weights * u)[:, None]))
        return squares

    def at(self, mu: Array) -> Point:
        """f without its term in r."""
        v, m = (mu @ self.q).reshape(self.cells, -1), len(self.box.lower)
        outside, crossings = self._outside(v, self.limits)
        free, held = self._whole - outside[0] - outside[1], outside * self._finite
        weighted, size = free * v, np.abs(self.box.clip(v.reshape(m, -1)))
        if (np.abs(v).reshape(m, -1).max(axis=1) > 300 * size.max(axis=1)).any():
            squares = self._between(v, *crossings, free, weighted)
        else:
            squares = np.vdot(weighted, v)
        cost = (squares + np.vdot(held.sum(axis=2), self._finite)) / 2
        moments = self.q @ (weighted + held[0] + held[1]).ravel()
        q = self.q
        if q.size > 100_000:  # Then it pays to leave out the cells that are wholly at a bound.
            cells = np.flatnonzero(free.any(axis=1))
            q = q.reshape(len(q), *free.shape).take(cells, axis=1).reshape(len(q), -1)
            free = free[cells]
        hessian, scale = (q * free.ravel()) @ q.T, self._magnitude @ size.ravel()
        return Point(mu, moments @ mu - cost, moments, hessian, scale, float(cost))

    def support(self, mu: Array) -> float:
        """The largest integral of v u over the box; infinite if v, beyond rounding, leaves room."""
        v = (mu @ self.q).reshape(self.cells, -1)
        unbounded = np.isinf(self.limits)
        if unbounded.any():
            noise = 1e-13 * (np.abs(mu) @ np.abs(self.q)).max() + 1e-300
            if self._outside(v, _SIDES * np.where(unbounded, noise, np.inf))[0].any():
                return np.inf
        return float(np.vdot(self._outside(v, np.zeros((2, 1, 1)))[0] * self._finite, [v, v]))

    def switch_times(self, mu: Array) -> Array:
        """When any input meets or leaves a bound."""
        v = (mu @ self.q).reshape(self.cells, -1)
        cell, x = self._outside(v, self.limits)[1]
        varies = self.limits[0, cell, 0] < self.limits[1, cell, 0]
        varies &= np.ptp(v[cell], axis=1) > 1e-10 * np.abs(v[cell, 0])  # or it runs along the bound
        t = np.sort(
            (self.edges[cell % (self.edges.size - 1)] + self._half[cell, 0] * (x + 1))[varies]
        )
        gaps = np.diff(np.r_[self.edges[0], t])
        slack = 4 * np.spacing(np.abs(self.edges).max())
        return t[(gaps > slack) & (t < self.edges[-1] - slack)]

    def descend(
        self, mu: Array, r: Array, across: Array | None = None
    ) -> Iterator[tuple[Point, Array, Array]]:
        """Damped Newton steps on f, for as long as they help: each point, its miss, the next step.

        With `across`, an orthogonal projector, mu moves only in its range.
        """
        point, damping, identity = self.at(mu), 0.1, np.eye(len(mu))
        while True:
            miss, H = point.moments - r, point.hessian
            if across is not None:
                miss, H = across @ miss, across @ H @ across + (identity - across) * H.trace()
            size = np.sqrt(miss @ miss)
            shift = damping * size / (max(np.sqrt(point.mu @ point.mu), size) + 1e-300)
            step = -np.linalg.solve(
                H + (shift + 1e-15 * point.hessian.trace() + 1e-100) * identity, miss
            )
            yield point, miss, step
            start, length = miss @ step, 1.0
            for _ in range(40):
                trial = self.at(point.mu + length * step)
                after = trial.moments - r if across is None else across @ (trial.moments - r)
                # Near the end rounding hides the fall of f, but not its slope along the step.
                slope, fall = after @ step, point.value - trial.value + length * (r @ step)
                clear = fall > 1e-13 * abs(point.value) or after @ after < size**2 / 4
                if slope <= 0 or (slope < -start / 2 and clear):
                    break
                length *= min(max(start / (start - slope), 0.1), 0.7) if start < slope else 0.5
            else:
                return
            point, damping = trial, damping / 4 if length == 1 else min(damping / length, 1e12)
