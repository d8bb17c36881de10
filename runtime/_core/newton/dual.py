"""The dual function of the continuous problem, for a batch of multipliers.

The optimum is u = P_B(v) with v = q^T mu, where mu minimizes the convex function

    f(mu) = integral of (u v - |u|^2 / 2) - r . mu.

Its gradient is the residual, integral of q u - r. Its Hessian is the integral of q P_B'(v) q^T.
Soft conditions add mu^T D mu / 2 to f.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._linear.panels import AT_NODES, NODES, WEIGHTS
from ..._standalone.checks import Array
from ..._standalone.grid import Grid
from ..._standalone.pieces import DEGREE, Pieces
from ..projections import Bounds

# Members times nodes in a block stay below this, so that its signals fit in the cache.
BLOCK_NODES = 2**16
# That product times the rank stays below this, so that the Hessians take little memory.
BLOCK_PRODUCTS = 2**22
# A v that stays within this fraction of its bound runs along it, and does not switch.
FLAT = 1e-10
SAME_TIME = 1e-9  # Switches within this fraction of the horizon are one jump from bound to bound.
LEAST_SIZE = 1e-300  # This is added to a size that may be zero before dividing by it.


class DualPoint(NamedTuple):
    """The dual function's terms at one multiplier for each member.

    `moments` is the integral of q u, and `scale` is the integral of |q u|.
    """

    mu: Array
    moments: Array
    hessian: Array
    scale: Array
    cost: Array

    @property
    def value(self) -> Array:
        """Return the dual function f without its term in r."""
        return np.asarray(np.vecdot(self.moments, self.mu) - self.cost)


class Dual(ABC):
    """The dual function, with q sampled on its panels. Each subclass handles one kind of set B."""

    is_bounded: bool  # This says whether the set B is bounded.
    softness: Array | None = None  # This is the matrix D of the soft conditions.

    def __init__(self, q: Pieces, bounds: Bounds) -> None:
        self.pieces = q
        self.bounds = bounds
        self.edges = q.edges
        self.panels, _, self.rank, self.inputs = q.series.shape
        self.hard_rows = self.rank
        self.half_widths = (self.edges[1:] - self.edges[:-1])[:, None] / 2
        self.grid = self._sampled(q)
        self.q = self.grid.q
        self.magnitude = np.abs(self.grid.weighted).T

    def _sampled(self, q: Pieces) -> Grid:
        t = self.edges[:-1, None] + self.half_widths * (NODES + 1)
        values = AT_NODES @ q.series.reshape(self.panels, DEGREE + 1, self.rank * self.inputs)
        values = values.reshape(t.size, self.rank, self.inputs)
        return Grid(t.ravel(), (self.half_widths * WEIGHTS).ravel(), values)

    @property
    def block(self) -> int:
        """Return how many members to process at once."""
        return max(1, min(BLOCK_NODES // self.q.shape[1], BLOCK_PRODUCTS // (self.q.size + 1)))

    def blank(self, members: int) -> DualPoint:
        """Return a point of NaNs, to be filled in."""
        shapes = (self.rank,), (self.rank,), (self.rank, self.rank), (self.rank,), ()
        return DualPoint(*(np.full((members, *shape), np.nan) for shape in shapes))

    def signal(self, mu: Array) -> Array:
        """Return v = q^T mu at the nodes, with the shape (members, m, nodes)."""
        return np.asarray(mu @ self.q).reshape(len(mu), self.inputs, self.grid.t.size)

    @abstractmethod
    def integrals(self, mu: Array) -> DualPoint: ...

    def at(self, mu: Array) -> DualPoint:
        point = self.integrals(mu)
        if self.softness is None:
            return point
        slack = mu @ self.softness
        return DualPoint(
            mu,
            point.moments + slack,
            point.hessian + self.softness,
            point.scale + np.abs(slack),
            point.cost + np.vecdot(mu, slack) / 2,
        )

    def softened(self, softness: float) -> Dual:
        """Return the same dual with every condition soft."""
        dual = copy.copy(self)
        dual.softness = softness * np.eye(self.rank)
        return dual

    @abstractmethod
    def support(self, mu: Array) -> Array:
        """Return the support function, which is the largest integral of v u over B.

        It is infinite if v points out of an open side by more than rounding error.
        """

    @abstractmethod
    def approximate_support(self, mu: Array) -> Array:
        """Estimate the support function from the nodes alone, ignoring any open side."""

    @abstractmethod
    def crossing_times(self, mu: Array) -> Array:
        """Return the unsorted times at which one multiplier's control meets or leaves a bound."""

    @abstractmethod
    def switch_times(self, mu: Array) -> Array:
        """Return the sorted crossing times, with switches between panels, as at a waypoint."""

    def kinks(self, mu: Array) -> Array:
        """Return times that cut the panels so that the control is one polynomial on each part."""
        return self.crossing_times(mu)

    @property
    def time_tolerance(self) -> float:
        start, end = self.edges[[0, -1]]
        return float(max(SAME_TIME * (end - start), 4 * np.spacing(max(-start, end))))

    def distinct(self, t: Array) -> Array:
        """Sort the times, and drop those within `time_tolerance` of the one before or of an end."""
        t = np.sort(t)
        gaps = t - np.concatenate([self.edges[:1], t[:-1]])[: t.size]
        return t[(gaps > self.time_tolerance) & (t < self.edges[-1] - self.time_tolerance)]
