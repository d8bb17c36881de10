"""The dual function for a box, with exact switch times.

A cell is one input on one panel of q. Between switches every integrand is a polynomial there, so an
integral is a weighted sum over the cell's fixed nodes.
"""

from __future__ import annotations

import numpy as np

from ..._linear.crossings import OUTWARD, Crossings, crossings
from ..._linear.panels import GAUSS_POINTS, GAUSS_WEIGHTS, NODES, ROOT_STEP, WEIGHTS, interpolation
from ..._standalone.checks import Array
from ..._standalone.pieces import Pieces
from ..projections import Box
from .dual import FLAT, LEAST_SIZE, Dual, DualPoint

STEEP = 300  # Where v is this many times u, quadrature on the fixed nodes cancels too many digits.
# The search for a switch time ends with a step this short, unless v is steep. Since u is continuous
# at a switch, the error of an integral is about the fourth power of this.
GENTLE_ROOT_STEP = 1e-4
# By this fraction of its size, rounding may make v point out of an open side.
BASIS_ROUNDING = 1e-13
LARGE_BASIS = 100_000  # With more entries in q, it pays to leave saturated cells out of a Hessian.


class BoxDual(Dual):
    def __init__(self, q: Pieces, box: Box) -> None:
        super().__init__(q, box)
        self.box = box
        self.is_bounded = not box.is_open
        self.cells = self.inputs * self.panels
        self.limits = np.array(box)[..., 0].repeat(self.panels, axis=1)  # (2, cells)
        self._half = np.concatenate([self.half_widths] * self.inputs)
        self._whole = self._half * WEIGHTS
        self._finite = np.where(np.isfinite(self.limits), self.limits, 0)[:, None, :, None]

    def _by_cell(self, v: Array) -> Array:
        return v.reshape(len(v), self.cells, NODES.size)

    def _outside(self, found: Crossings) -> Array:
        """Return the quadrature weights of the times below and above the bounds.

        The shape is (2, members, cells, nodes).
        """
        return np.asarray(
            found.outside_weights().reshape(2, -1, self.cells, NODES.size) * self._half
        )

    def integrals(self, mu: Array) -> DualPoint:
        members = len(mu)
        signal = self.signal(mu)
        size = np.abs(self.box.project(signal))
        v = self._by_cell(signal)
        is_steep = np.abs(signal).max(axis=2) > STEEP * size.max(axis=2)
        has_steep = is_steep.any()
        found = crossings(v, self.limits, ROOT_STEP if has_steep else GENTLE_ROOT_STEP)
        outside = self._outside(found)
        free = self._whole - outside[0] - outside[1]
        weighted = free * v
        squares = np.vecdot(weighted, v)
        if has_steep:
            steep = is_steep.ravel()[found.row // self.panels]
            self._integrate_steep_cells(
                v, found.row[steep], found.x[steep], free, weighted, squares
            )
        saturated = outside * self._finite
        cost = (
            squares.sum(axis=1) + np.einsum("skcj,sc->k", saturated, self._finite[:, 0, :, 0])
        ) / 2
        moments = (weighted + saturated[0] + saturated[1]).reshape(members, -1) @ self.q.T
        scale = size.reshape(members, -1) @ self.magnitude
        return DualPoint(mu, moments, self._hessian(free), scale, cost)

    def _hessian(self, free: Array) -> Array:
        q = self.q
        if q.size > LARGE_BASIS:
            cells = np.flatnonzero(free.any(axis=(0, 2)))
            q = q.reshape(self.rank, self.cells, -1).take(cells, axis=1).reshape(self.rank, -1)
            free = free[:, cells]
        weighted = (free.reshape(len(free), 1, -1) * q).reshape(len(free) * self.rank, q.shape[1])
        return np.asarray(weighted @ q.T).reshape(len(free), self.rank, self.rank)

    def _integrate_steep_cells(
        self, v: Array, row: Array, x: Array, free: Array, weighted: Array, squares: Array
    ) -> None:
        """Integrate again, by Gauss rules between the crossings x, the cells that have them."""
        v = v.reshape(-1, NODES.size)
        free = free.reshape(-1, NODES.size)
        weighted = weighted.reshape(-1, NODES.size)
        squares = squares.reshape(-1)
        cut = np.unique(row)
        row = np.concatenate([row, cut, cut])
        x = np.concatenate([x, -np.ones(cut.size), np.ones(cut.size)])
        order = np.lexsort((x, row))
        row = row[order]
        x = x[order]
        middle = np.vecdot(interpolation((x[:-1] + x[1:]) / 2), v[row[1:]])
        lower, upper = self.limits[:, row[1:] % self.cells]
        arc = np.flatnonzero((row[:-1] == row[1:]) & (lower < middle) & (middle < upper))
        row = row[arc]
        radius = (x[arc + 1] - x[arc])[:, None] / 2
        points = (x[arc, None] + radius * (GAUSS_POINTS + 1)).ravel()
        read = interpolation(points).reshape(arc.size, GAUSS_POINTS.size, NODES.size)
        weights = radius * GAUSS_WEIGHTS * self._half[row % self.cells]
        u = np.vecdot(read, v[row, None])
        free[cut] = 0
        weighted[cut] = 0
        squares[cut] = 0
        np.add.at(squares, row, np.vecdot(weights, u * u))
        np.add.at(free, row, np.vecdot(read.mT, weights[:, None]))
        np.add.at(weighted, row, np.vecdot(read.mT, (weights * u)[:, None]))

    def support(self, mu: Array) -> Array:
        v = self._by_cell(self.signal(mu))
        by_sign = self._outside(crossings(v, np.zeros_like(self.limits)))
        support: Array = (by_sign * self._finite * v).sum(axis=(0, 2, 3))
        if not self.is_bounded:
            noise = BASIS_ROUNDING * (np.abs(mu) @ np.abs(self.q)).max(axis=1) + LEAST_SIZE
            limits = OUTWARD[:, None] * np.where(np.isinf(self.limits), 1, np.inf)
            escapes = self._outside(crossings(v / noise[:, None, None], limits))
            support[escapes.any(axis=(0, 2, 3))] = np.inf
        return support

    def approximate_support(self, mu: Array) -> Array:
        v = self._by_cell(self.signal(mu))
        best = v * np.where(v > 0, self._finite[1], self._finite[0])
        return np.asarray(best.reshape(len(mu), -1) @ self._whole.ravel())

    def switch_times(self, mu: Array) -> Array:
        """Test each time by the arcs on its two sides, as a switch may lie on a panel's edge."""
        found = self.distinct(self.crossing_times(mu))
        edges = self.edges[1:-1]
        tolerance = self.time_tolerance
        is_apart = found.searchsorted(edges - tolerance) == found.searchsorted(edges + tolerance)
        t = self.distinct(np.concatenate([found, edges[is_apart]]))
        marks = np.concatenate([self.edges[:1], t, self.edges[-1:]])
        v = (mu @ self.pieces((marks[:-1] + marks[1:]) / 2)).T
        lower, upper = self.box
        margin = FLAT * np.abs(v)
        saturation = (np.sign(v - upper - margin) + np.sign(v - lower + margin)) * (lower < upper)
        return t[np.diff(saturation).any(axis=0)]

    def crossing_times(self, mu: Array) -> Array:
        v = self._by_cell(self.signal(mu[None]))
        found = crossings(v, self.limits)
        values = v[0, found.row]
        varies = self.limits[0, found.row] < self.limits[1, found.row]
        varies &= np.abs(values - values[:, :1]).max(axis=1) > FLAT * np.abs(values[:, 0])
        times = self.edges[found.row % self.panels] + self._half[found.row, 0] * (found.x + 1)
        return np.asarray(times[varies])
