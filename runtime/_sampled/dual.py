"""The dual for a q that is constant on each step, so that every integral is a sum."""

from __future__ import annotations

import numpy as np

from .._core.conditions import Conditions
from .._core.newton.box import BASIS_ROUNDING
from .._core.newton.dual import FLAT, LEAST_SIZE, Dual, DualPoint
from .._core.projections import Ball, Bounds
from .._standalone.checks import Array
from .._standalone.grid import Grid
from .._standalone.pieces import Pieces


class StepDual(Dual):
    def __init__(self, q: Pieces, bounds: Bounds) -> None:
        super().__init__(q, bounds)
        self.is_bounded = isinstance(bounds, Ball) or not bounds.is_open

    def _sampled(self, q: Pieces) -> Grid:
        return Grid(q.edges[:-1], np.diff(q.edges), q.series[:, 0])

    def integrals(self, mu: Array) -> DualPoint:
        v = self.signal(mu)
        weights = self.grid.weights
        if isinstance(self.bounds, Ball):
            u, root, normal = self.bounds.linearized(v)
            along = self.q.reshape(self.rank, self.inputs, -1) * (root * np.sqrt(weights))[:, None]
            along -= (along * normal[:, None]).sum(axis=2, keepdims=True) * normal[:, None]
            along = along.reshape(len(mu), *self.q.shape)
            hessian = along @ along.mT
        else:
            u = self.bounds.project(v)
            hessian = ((u == v).reshape(len(mu), 1, -1) * self.grid.weighted) @ self.q.T
        scale = np.abs(u).reshape(len(mu), -1) @ self.magnitude
        return DualPoint(
            mu, self.grid.integrate(u), hessian, scale, (u * u @ weights).sum(axis=1) / 2
        )

    def approximate_support(self, mu: Array) -> Array:
        v = self.signal(mu)
        if isinstance(self.bounds, Ball):
            return np.asarray(np.linalg.norm(v * self.bounds.axes, axis=1) @ self.grid.weights)
        lower, upper = np.nan_to_num(self.bounds, posinf=0, neginf=0)
        return np.asarray((v * np.where(v > 0, upper, lower)).sum(axis=1) @ self.grid.weights)

    def support(self, mu: Array) -> Array:
        support = self.approximate_support(mu)
        if not self.is_bounded:
            v = self.signal(mu)
            noise = BASIS_ROUNDING * (np.abs(mu) @ np.abs(self.q)).max(axis=1) + LEAST_SIZE
            is_open = np.isinf(np.where(v > 0, self.bounds[-1], self.bounds[0]))
            support[(np.abs(v) * is_open).max(axis=(1, 2)) > noise] = np.inf
        return support

    def switch_times(self, mu: Array) -> Array:
        return switches(self.edges, self.bounds, self.bounds.project(self.signal(mu[None])[0]))

    crossing_times = switch_times


def switches(times: Array, bounds: Bounds, moves: Array) -> Array:
    """Return the samples at which any input meets or leaves a bound."""
    if isinstance(bounds, Ball):
        saturation = np.linalg.norm(moves / bounds.axes, axis=0, keepdims=True) > 1 - FLAT
    else:
        margin = FLAT * np.abs(moves)
        saturation = (moves + margin >= bounds.upper) * 1 - (moves - margin <= bounds.lower)
    return np.asarray(times[1:-1][np.diff(saturation).any(axis=0)])


class OnSteps(Conditions):
    """A base class for conditions whose q is constant on each panel."""

    is_held = True

    def dual_for(self, q: Pieces, bounds: Bounds) -> Dual:
        return StepDual(q, bounds)

    def grid(self, points: int) -> Grid:
        return self.dual().grid
