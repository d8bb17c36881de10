"""Coordinates in which a sampled problem is a projection.

The square-root Riccati recursion gives matrices with w[k] = V[k] x[k] + U[k] u[k]. In w the cost is
its least value without bounds plus half the squared distance from the w that has that value. The
feedback in these coordinates takes the growth out of every mode that the cost sees.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._linear.collocation import MILD_GROWTH
from .._standalone.checks import Array
from .stages import Instance, Stages

INFINITE_BOUND = 1e8  # People write a bound of this size or more where they mean none.


class Feedback:
    """The equations x[k + 1] - A x[k] - B u[k] = f[k + 1] and V[k] x[k] + U[k] u[k] = w[k].

    Each U[k] is lower triangular, so they are one triangular system with a narrow band.
    """

    def __init__(self, stages: Stages, gains: Array) -> None:
        """`gains` holds [V U], for all steps or for each."""
        n = stages.n
        width = n + stages.m
        band = np.zeros((stages.steps + 1, width, width + n))
        band[:, :, 0] = 1
        for j in range(width):
            first = max(j, n)
            band[:-1, j, first - j : width - j] = gains[..., first - n :, j]
            band[:-1, j, width - j : width - j + n] = -stages.dynamics[:, j]
        self._band = band.reshape(-1, width + n).T

    def forward(self, inputs: Array) -> Array:
        """Return the signals for rows of (f, w), where f[0] is x0. The rows may be stacked."""
        return self._solved(inputs, "N")

    def backward(self, weights: Array) -> Array:
        """Return the gradient of sum(weights * signals) in (f, w). Its part in f is a costate."""
        return self._solved(weights, "T")

    def _solved(self, rows: Array, transposed: str) -> Array:
        columns = rows.reshape(-1, self._band.shape[1]).T
        solution: Array = lapack.dtbtrs(self._band, columns, "L", transposed)[0]
        return solution.T.reshape(rows.shape)


class Riccati(Feedback):
    """The optimal feedback, and the units that it gives the signals. Neither depends on x0."""

    def __init__(self, stages: Stages) -> None:
        gains = _gains(stages)
        super().__init__(stages, gains)
        self.stages = stages
        self._first_gains = gains[0]
        self._forcing = np.zeros((stages.steps + 1, stages.n + stages.m))
        self._forcing[1:, : stages.n] = stages.step.drift

    def unconstrained_optimum(self, instance: Instance) -> Array:
        """Return the signals that are optimal without bounds and given states."""
        stages = self.stages
        inputs = self._forcing.copy()
        inputs[0, : stages.n] = instance.x0
        gradient = stages.gradient(*stages.cost_residuals(instance, self.forward(inputs)))
        inputs[:-1, stages.n :] -= self.backward(gradient)[:-1, stages.n :]
        return self.forward(inputs)

    def costate(self, instance: Instance, unconstrained: Array) -> Array:
        """Return the costate of the unconstrained optimum."""
        stages = self.stages
        gradient = stages.gradient(*stages.cost_residuals(instance, unconstrained))
        return self.backward(gradient)[:, : stages.n]

    @cached_property
    def mild_steps(self) -> int:
        """Count steps in which the inputs reach every state they can, and no mode grows much."""
        stages = self.stages
        growth = stages.step.growth
        if growth * stages.steps <= MILD_GROWTH:
            return stages.steps
        return min(stages.steps, int(MILD_GROWTH / growth) + stages.n)

    @cached_property
    def step_response(self) -> Array:
        """Return the (m, n + m) sizes of the signals' terms while one entry of w is held at 1."""
        n = self.stages.n
        peaks = []
        for unit in np.eye(self.stages.m):
            inputs = np.zeros_like(self._forcing)
            inputs[:-1, n:] = unit
            peaks.append(np.abs(self.forward(inputs)[: self.mild_steps + 1]).max(axis=0))
        response = np.array(peaks)
        response[:, :n] = response @ np.abs(self.stages.dynamics.T)
        return response

    @cached_property
    def units(self) -> Array:
        """Return the unit of each signal, which is 0 for a state that no input reaches."""
        return np.asarray(self.step_response.sum(axis=0))

    @cached_property
    def smallest_bound(self) -> float:
        """Return the smallest nonzero bound in the units of its signal, or 0 if there is none."""
        sizes = np.abs(self.stages.bounds)
        fractions = (sizes / self.units)[(sizes > 0) & (sizes < INFINITE_BOUND) & (self.units > 0)]
        return float(fractions.min()) if fractions.size else 0.0

    @cached_property
    def term_sizes(self) -> Array:
        """Return the matrix from the signals' sizes to those of the terms that each is a sum of."""
        sizes = np.abs(self._first_gains.T) @ self.step_response
        sizes[:, : self.stages.n] += np.abs(self.stages.dynamics.T)
        return np.asarray(sizes + np.eye(len(sizes)))


def _gains(stages: Stages) -> Array:
    """Return [V U] for each step, from the QR factors of the square root of the cost to go.

    The variables are taken in reverse order, so that u is eliminated first and U is lower
    triangular. The row on which each column pivots belongs to that column's axis.
    """
    n = stages.n
    m = stages.m
    root = stages.root[:, ::-1]
    stacked = np.asfortranarray(np.vstack([root[m - 1 :: -1], np.zeros((n, n + m)), root[m:]]))
    dynamics = stages.dynamics[::-1, ::-1].copy()
    is_upper = np.triu(np.ones((n, n)))
    to_go = stages.final_root[::-1, ::-1]
    gains = np.empty((stages.steps, m, n + m))
    for k in reversed(range(stages.steps)):
        stacked[m : m + n] = to_go.dot(dynamics)
        factor = lapack.dgeqrf(stacked)[0]
        gains[k] = factor[:m]
        to_go = factor[m : m + n, m:] * is_upper
    return np.triu(gains)[:, ::-1, ::-1]
