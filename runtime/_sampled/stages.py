"""A sampled problem with a state cost or state bounds, step by step.

An array of signals has the shape (steps + 1, n + m). Row k holds x[k] and then u[k]; the last row
has no move, and holds zeros there. Multipliers have that shape too. A positive one belongs to an
upper bound, and a negative one to a lower bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._core.projections import Box
from .._linear.flow import balanced_norm
from .._posing.problem import Problem, is_diagonal
from .._standalone.checks import Array
from .._standalone.doubling import Doubling, taylor_terms
from .recursion import Recursion

# A step is halved until rate times length is below 1, and then so many more times, before the
# series of its cost is summed.
EXTRA_HALVINGS = 2
SERIES_DIGITS = 16


class Instance(NamedTuple):
    """The data that change with x0, xf and the reference. States are measured from `origin`."""

    origin: Array  # (n + m,)
    x0: Array
    target: Array  # A step costs |root z - target|^2 / 2. There is one row, or one for each step.
    xf: Array  # Qf weighs the distance from this state.
    lower: Array  # A given state has equal bounds.
    upper: Array


class PrimalDual(NamedTuple):
    """Signals that may be optimal, with the multipliers of their bounds."""

    signals: Array
    multipliers: Array
    costate: Array  # (steps + 1, n)


class Stages:
    """The data that do not depend on x0, the values of xf or the reference."""

    def __init__(self, problem: Problem) -> None:
        assert problem.steps is not None
        n, m = problem.projector.B.shape
        self.n = n
        self.m = m
        self.steps = problem.steps
        self.step = Recursion.of(problem)
        self.dynamics = np.hstack([self.step.A, self.step.B])
        rates = problem.projector.A - problem.is_discrete * np.eye(n)
        # Nothing depends on these states, so they can be measured from any origin.
        self._is_shift_invariant = ~rates.any(axis=0)
        self._set_cost(problem)
        self._set_bounds(problem)

    def _set_cost(self, problem: Problem) -> None:
        n = self.n
        m = self.m
        Q = np.zeros((n, n)) if problem.Q is None else problem.Q
        R = np.eye(m) if problem.R is None else problem.R
        self._is_weighted = Q.diagonal() > 0
        # This weighs x - reference, u, and the slope that x would have at the reference.
        weight = np.zeros((2 * n + m, 2 * n + m))
        weight[:n, :n] = Q
        if not problem.is_discrete:
            weight = _over_a_step(problem, weight)
            R = R * problem.step_length
        root = cholesky_root(weight)
        root = np.vstack([np.zeros((m, 2 * n + m)), root[root.any(axis=1)]])
        root[:m, n : n + m] = cholesky_root(R)
        self.root = root[:, : n + m].copy()  # Its first m rows are those of R.
        self._target_gain = (root[:, :n] - root[:, n + m :] @ problem.projector.A).T
        self._target_offset = -root[:, n + m :] @ problem.drift_or_zero
        has_target = ~problem.is_free
        Qf = np.outer(has_target, has_target) * (0.0 if problem.Qf is None else problem.Qf)
        self.final_root = cholesky_root(Qf)

    def _set_bounds(self, problem: Problem) -> None:
        assert isinstance(problem.bounds, Box)
        n = self.n
        bounds = np.empty((2, self.steps + 1, n + self.m))
        bounds[0] = -np.inf
        bounds[1] = np.inf
        bounds[:, :-1, n:] = np.array(problem.bounds).mT
        if problem.state_bounds is not None:
            bounds[:, 1:, :n] = np.array(problem.state_bounds).mT
        self.is_given = np.zeros(bounds.shape[1:], bool)
        for time, state in problem.waypoints:
            if k := int(problem.nearest_samples(np.array(time))[0]):
                entries = np.flatnonzero(~np.isnan(state))
                bounds[:, k, entries] = state[entries]
                self.is_given[k, entries] = True
        self._is_free = problem.is_free
        self._fixed_ends = np.flatnonzero(~self._is_free & (problem.Qf is None))
        self.is_given[-1, self._fixed_ends] = True
        self.is_constrained = np.isfinite(bounds).any(axis=0) | self.is_given
        self.bounds = bounds
        self._nearest_to_zero = np.zeros(n).clip(*bounds[:, 1, :n])

    def instance(self, problem: Problem) -> Instance:
        """Measure shift-invariant states from their targets, so that an offset costs no digits."""
        shift = np.where(self._is_free, self._nearest_to_zero, problem.xf[0])
        if problem.reference is not None:
            np.putmask(shift, self._is_weighted, problem.reference.flat[: self.n])
        shift *= self._is_shift_invariant
        origin = np.zeros(self.n + self.m)
        origin[: self.n] = shift
        reference = -shift if problem.reference is None else problem.reference - shift
        target = reference @ self._target_gain + self._target_offset
        xf = problem.xf[0] - shift
        xf[self._is_free] = 0
        bounds = self.bounds - origin
        if self._fixed_ends.size:
            bounds[:, -1, self._fixed_ends] = xf[self._fixed_ends]
        return Instance(origin, problem.x0[0] - shift, target, xf, bounds[0], bounds[1])

    def without_implied_bounds(self, instance: Instance, errors: Array) -> Instance:
        """Drop each state bound that no admissible moves can violate by more than `errors`.

        In a positive system, such as a tank with a pump, the level cannot fall below zero. That
        bound then holds along with the pump's, and the multipliers of the two are not unique.
        """
        n = self.n
        rising = np.maximum(self.dynamics, 0)
        falling = np.maximum(-self.dynamics, 0)
        dynamics = np.block([[rising, falling], [falling, rising]])
        drift = np.r_[self.step.drift, -self.step.drift]
        bounds = np.stack([instance.upper, -instance.lower], axis=1)
        is_implied = np.isfinite(bounds[1:, :, :n]).all(axis=0)
        upper_envelope = np.array([instance.x0, -instance.x0])  # This bounds x and -x from above.
        for k in range(self.steps):
            terms = dynamics * np.hstack([upper_envelope, bounds[k, :, n:]]).ravel()
            upper_envelope = (terms.sum(axis=1, where=dynamics != 0) + drift).reshape(2, n)
            is_implied &= upper_envelope <= bounds[k + 1, :, :n] + errors[k + 1, :n]
            if not is_implied.any():
                return instance
        bounds[:, :, :n][:, is_implied] = np.inf
        return instance._replace(lower=-bounds[:, 1], upper=bounds[:, 0])

    def cost_residuals(self, instance: Instance, signals: Array) -> tuple[Array, Array]:
        """Return the running and the final residuals. The cost is half the sum of their squares."""
        running = signals[:-1] @ self.root.T - instance.target
        return running, self.final_root @ (signals[-1, : self.n] - instance.xf)

    @staticmethod
    def cost(running: Array, final: Array) -> float:
        return float(np.vdot(running, running) + final @ final) / 2

    def gradient(self, running: Array, final: Array) -> Array:
        """Return the gradient of the cost with respect to the signals."""
        gradient = np.zeros((self.steps + 1, self.n + self.m))
        np.matmul(running, self.root, out=gradient[:-1])
        gradient[-1, : self.n] = final @ self.final_root
        return gradient

    def defects(self, instance: Instance, signals: Array) -> Array:
        """Return the residuals of the dynamics: what each step gives, less the state after it."""
        reached = np.vstack([instance.x0, signals[:-1] @ self.dynamics.T + self.step.drift])
        return np.asarray(reached - signals[:, : self.n])

    def adjoint(self, costate: Array) -> Array:
        """Return the gradient, in the signals, of the defects weighted by a costate."""
        gradient = np.zeros((self.steps + 1, self.n + self.m))
        gradient[:-1] = costate[1:] @ self.dynamics
        gradient[:, : self.n] -= costate
        return gradient


def cholesky_root(M: Array) -> Array:
    """Return a square C with C^T C = M, for a semidefinite M.

    Row i holds only variables that M links to variable i, so axes that are apart stay so exactly.
    """
    units = np.sqrt(M.diagonal())
    if is_diagonal(M):
        return np.diag(units)
    divisors = np.where(units > 0, units, 1)
    factor, pivots, rank, _ = lapack.dpstrf(M / np.outer(divisors, divisors))
    root = np.zeros_like(M)
    root[pivots[:rank, None] - 1, pivots - 1] = np.triu(factor[:rank])
    return np.asarray(root * units)


def _over_a_step(problem: Problem, weight: Array) -> Array:
    """Return the integral of a weight on (e, u, slope), where e' = A e + B u + slope."""
    p = problem.projector
    n, m = p.B.shape
    flow = np.zeros_like(weight)
    flow[:n] = np.hstack([p.A, p.B, np.eye(n)])
    h = problem.step_length
    halvings = EXTRA_HALVINGS + max(0, math.frexp(balanced_norm(p.A) * h)[1])
    terms = taylor_terms(SERIES_DIGITS, 2.0 ** (1 - EXTRA_HALVINGS)) + 2 * n
    root = cholesky_root(weight).T
    return np.asarray(Doubling(flow.T, root, h, np.eye(len(flow)), halvings, terms).gramian)
