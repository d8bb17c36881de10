"""The dual for a bound on the norm of u.

Where u is at its bound it is no polynomial. So the panels are cut into arcs at the switches, and
each arc is cut further until Gauss's rule integrates u to rounding error.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._linear.batches import take
from ..._linear.panels import (
    AT_NODES,
    DERIVATIVE,
    GAPS,
    GAUSS_POINTS,
    GAUSS_WEIGHTS,
    NODES,
    Function,
    roots,
)
from ..._standalone.checks import Array
from ..._standalone.pieces import DEGREE, Pieces, chebyshev_values
from ..projections import Ball
from .dual import FLAT, Dual, DualPoint

# An arc is resolved when the last Legendre terms of u / radius, times the arc's fraction of the
# horizon, are below this.
RESOLVED = 1e-12
PARTS = 4  # An arc that is not resolved is cut into so many parts.
MAX_CUTS = 24  # After so many cuts an arc is as narrow as rounding allows.
_TO_TAIL = np.linalg.inv(legendre.legvander(GAUSS_POINTS, DEGREE))[-2:]
_DERIVATIVES = np.array([np.eye(DEGREE + 1), DERIVATIVE, DERIVATIVE @ DERIVATIVE])


class Arcs(NamedTuple):
    """Subintervals of [-1, 1]. Each `row` stands for one panel of one member."""

    row: Array
    left: Array
    right: Array


class Breakpoints(NamedTuple):
    row: Array
    x: Array

    def joined(self, other: Breakpoints) -> Breakpoints:
        return Breakpoints(np.concatenate([self.row, other.row]), np.concatenate([self.x, other.x]))

    def arcs(self) -> Arcs:
        row, x = take(self, np.lexsort((self.x, self.row)))
        return take(Arcs(row[1:], x[:-1], x[1:]), (row[1:] == row[:-1]) & (x[1:] > x[:-1]))


def _derivatives(series: Array) -> Callable[[Array], Array]:
    """Return a function that evaluates each vector polynomial and two derivatives at its own x.

    The values have the shape (3, points, m).
    """
    stacked = _DERIVATIVES[:, None] @ series
    return lambda x: (chebyshev_values(x, DEGREE + 1)[:, None] @ stacked)[:, :, 0]


def _turning_points(z: Array) -> Breakpoints:
    """Return the ends of each row and the extrema of |z|, between which |z| is monotone."""
    slope = np.vecdot(AT_NODES @ z, AT_NODES @ DERIVATIVE @ z)
    row, j = np.divmod(np.flatnonzero((slope[:, 1:] > 0) != (slope[:, :-1] > 0)), GAPS.size)
    ends = Breakpoints(np.arange(len(z)).repeat(2), np.tile([-1.0, 1.0], len(z)))
    if not row.size:
        return ends
    derivatives = _derivatives(z[row])

    def half_slope_of_square(x: Array) -> tuple[Array, Array]:
        value, first, second = derivatives(x)
        return np.vecdot(value, first), np.vecdot(first, first) + np.vecdot(value, second)

    x = roots(half_slope_of_square, NODES[j], NODES[j + 1], slope[row, j], slope[row, j + 1])
    return ends.joined(Breakpoints(row, x))


def _excess(z: Array) -> Function:
    """Return the function |z| - 1. With |z|^2 - 1, rounding would lose the roots of a steep z."""
    derivatives = _derivatives(z)

    def at(x: Array) -> tuple[Array, Array]:
        value, first, _ = derivatives(x)
        norm = np.sqrt(np.vecdot(value, value))
        return norm - 1, np.vecdot(value, first) / norm

    return at


def _crossings(z: Array, arcs: Arcs) -> Breakpoints:
    """Find where |z| = 1, given arcs on which |z| is monotone."""
    excess = _excess(z[arcs.row])
    before = excess(arcs.left)[0]
    after = excess(arcs.right)[0]
    crosses = ((before > 0) != (after > 0)) & (np.abs(after - before) > FLAT)
    row, left, right = take(arcs, crosses)
    if not row.size:
        return Breakpoints(row, left)
    steepest = 1 + np.abs(after - before).max()
    last_step = FLAT**0.5 / steepest**0.5
    return Breakpoints(
        row, roots(_excess(z[row]), left, right, before[crosses], after[crosses], last_step)
    )


class BallDual(Dual):
    is_bounded = True

    def __init__(self, q: Pieces, ball: Ball) -> None:
        super().__init__(q, ball)
        self.ball = ball
        self.axes = ball.axes[:, 0]
        self._fractions = self.half_widths[:, 0] / (self.edges[-1] - self.edges[0])

    def _series(self, mu: Array) -> Array:
        """Return the Chebyshev series of v, with the shape (rows, terms, m)."""
        return np.tensordot(mu, self.pieces.series, (1, 2)).reshape(-1, DEGREE + 1, self.inputs)

    def _smooth_arcs(self, v: Array) -> Arcs:
        """Return the arcs on which u is a polynomial to rounding error."""
        z = v / self.axes
        breakpoints = _turning_points(z)
        arcs = breakpoints.joined(_crossings(z, breakpoints.arcs())).arcs()
        return self._refined(arcs, v, lambda values: self.ball.project(values.mT).mT / self.axes)

    def _refined(self, arcs: Arcs, v: Array, unit_signal: Callable[[Array], Array]) -> Arcs:
        finished = []
        for _ in range(MAX_CUTS):
            tail = np.abs(_TO_TAIL @ unit_signal(_polynomials(arcs) @ v[arcs.row])).max(axis=(1, 2))
            fraction = (arcs.right - arcs.left) * self._fractions[arcs.row % self.panels]
            is_rough = tail * fraction > RESOLVED
            finished.append(take(arcs, ~is_rough))
            row, left, right = take(arcs, is_rough)
            x = left[:, None] + (right - left)[:, None] * np.arange(PARTS + 1) / PARTS
            arcs = Arcs(row.repeat(PARTS), x[:, :-1].ravel(), x[:, 1:].ravel().clip(-1, 1))
            if not row.size:
                break
        return Arcs(*map(np.concatenate, zip(*finished, arcs, strict=True)))

    def _weights(self, arcs: Arcs) -> Array:
        half = (arcs.right - arcs.left) / 2 * self.half_widths[arcs.row % self.panels, 0]
        return np.asarray(half[:, None] * GAUSS_WEIGHTS)

    def _totals(self, arcs: Arcs, members: int, parts: Array) -> Array:
        """Return the sum over each member's arcs."""
        order = arcs.row.argsort(kind="stable")
        firsts = arcs.row[order].searchsorted(np.arange(members) * self.panels)
        return np.add.reduceat(parts[order], firsts)

    def integrals(self, mu: Array) -> DualPoint:
        v = self._series(mu)
        arcs = self._smooth_arcs(v)
        polynomials = _polynomials(arcs)
        weights = self._weights(arcs)[:, None]
        series = self.pieces.series[arcs.row % self.panels]
        q = (polynomials @ series.reshape(*series.shape[:2], -1)).reshape(series.shape)
        q = q.transpose(0, 2, 3, 1)  # (arcs, rank, m, points)
        u, root, normal = self.ball.linearized((polynomials @ v[arcs.row]).mT)
        along = q * (root * np.sqrt(weights))[:, None]
        along -= (along * normal[:, None]).sum(axis=2, keepdims=True) * normal[:, None]
        along = along.reshape(len(q), self.rank, u[0].size)
        terms = q * (u * weights)[:, None]
        parts = (
            terms.sum(axis=(2, 3)),
            along @ along.mT,
            np.abs(terms).sum(axis=(2, 3)),
            (u * u * weights).sum(axis=(1, 2)) / 2,
        )
        return DualPoint(mu, *(self._totals(arcs, len(mu), part) for part in parts))

    def support(self, mu: Array) -> Array:
        w = self._series(mu) * self.axes

        def direction(values: Array) -> Array:
            return np.nan_to_num(values / np.linalg.norm(values, axis=2, keepdims=True))

        arcs = self._refined(_turning_points(w).arcs(), w, direction)
        norms = np.linalg.norm(_polynomials(arcs) @ w[arcs.row], axis=2)
        return self._totals(arcs, len(mu), np.vecdot(norms, self._weights(arcs)))

    def approximate_support(self, mu: Array) -> Array:
        return np.asarray(
            np.linalg.norm(self.signal(mu) * self.ball.axes, axis=1) @ self.grid.weights
        )

    def _times(self, row: Array, x: Array) -> Array:
        return np.asarray(self.edges[row] + self.half_widths[row, 0] * (x + 1))

    def switch_times(self, mu: Array) -> Array:
        z = self.signal(mu[None]).reshape(self.inputs, self.panels, -1) / self.ball.axes[..., None]
        sides = np.array([z[:, :-1, -1], z[:, 1:, 0]])
        before, after = np.linalg.norm(sides, axis=1) > 1 + FLAT
        reverses = (sides[0] * sides[1] * self.ball.axes**2).sum(axis=0) < 0
        at_edges = self.edges[1:-1][(before != after) | (before & after & reverses)]
        return self.distinct(np.concatenate([self.crossing_times(mu), at_edges]))

    def crossing_times(self, mu: Array) -> Array:
        z = self._series(mu[None]) / self.axes
        return self._times(*_crossings(z, _turning_points(z).arcs()))

    def kinks(self, mu: Array) -> Array:
        arcs = self._smooth_arcs(self._series(mu[None]))
        return self._times(arcs.row, arcs.left)


def _polynomials(arcs: Arcs) -> Array:
    """Return the Chebyshev polynomials at each arc's Gauss points: (arcs, points, terms)."""
    x = arcs.left[:, None] + (arcs.right - arcs.left)[:, None] * (GAUSS_POINTS + 1) / 2
    return chebyshev_values(x.ravel(), DEGREE + 1).reshape(*x.shape, DEGREE + 1)
