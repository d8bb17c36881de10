"""Algorithm 1 in the pair (x, u), on a grid.

One set holds the dynamics, by the trapezoidal rule, and the given states. The other is the box of
all bounds, which takes the cost with it. Burachik, Caldwell and Kaya split it so in
"Douglas-Rachford algorithm for control- and state-constrained optimal control problems".
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu

from .._core.douglas_rachford import Iterate, douglas_rachford, has_converged
from .._core.outcome import Log, Settings
from .._posing.problem import is_diagonal
from .._standalone.checks import Array
from .mesh.program import Units
from .regulator import Finding, Path, Regulator

DEFAULT_TOL = 1e-6  # of each signal's size
ROUGH = 1e-4  # the largest residual of a solution, whatever its tol
# Distances in a state count this much beside those in an input, each relative to its size. The
# multiplier of a state bound sits on a few samples, and builds up faster with a high weight.
BOUNDED_WEIGHT = 25
FREE_WEIGHT = 0.3
RIDGE = 1e-14  # lets the factorization through if some conditions depend on each other
COARSE = 1.0  # The step times the fastest rate must be below this, for the rule to follow it.


class Splitting:
    """Signals have the shape (N, n + m), in units that make distances Euclidean."""

    def __init__(self, regulator: Regulator, units: Units, settings: Settings) -> None:
        r = self.regulator = regulator
        self.lam = settings.lam
        self.t = np.linspace(r.t0, r.tf, settings.points)
        is_bounded = np.isfinite(r.states).any(axis=(0, 2))
        self.unit = np.concatenate(
            [units.x / np.where(is_bounded, BOUNDED_WEIGHT, FREE_WEIGHT), units.u]
        )
        self.size = np.concatenate([units.x, units.u]) / self.unit
        self.lower, self.upper = np.concatenate([r.states, r.inputs], axis=1)[..., 0] / self.unit
        # The cost is scaled so that the dearest input has the weight 1 that it has in the paper.
        step = (1 / self.lam - 1) / (r.R.diagonal() * units.u**2).max()
        weight = step * block_diag(r.Q, r.R) * np.outer(self.unit, self.unit)
        pull = weight @ (np.concatenate([r.reference, 0 * units.u]) / self.unit)
        # A cost that couples the box's axes has no closed form there, and joins the dynamics.
        in_box = is_diagonal(weight)
        self.shrink = 1 / (1 + weight.diagonal() * in_box)
        self.pull = pull * in_box
        self._factor(weight * (not in_box), pull * (not in_box), step)

    def _factor(self, weight: Array, pull: Array, step: float) -> None:
        r = self.regulator
        n = len(r.A)
        h = self.t[1] - self.t[0]
        shares = np.ones(self.t.size)
        shares[[0, -1]] = 0.5
        states = np.eye(n, self.unit.size) * self.unit
        last = sparse.eye(1, self.t.size, self.t.size - 1)
        hessian = sparse.kron(sparse.diags(shares), np.eye(self.unit.size) + weight)
        hessian += sparse.kron(last.T @ last, states.T @ r.Qf @ states * (step / h))
        self.shares = shares[:, None]
        self.pulls = self.shares * pull
        self.pulls[-1] += states.T @ r.Qf @ r.aim * (step / h)
        rows, self.sides = self._conditions(states, h)
        ridge = -RIDGE * sparse.eye(rows.shape[0])
        self.factors = splu(sparse.bmat([[hessian, rows.T], [rows, ridge]], "csc"))

    def _conditions(self, states: Array, h: float) -> tuple[Any, Array]:
        r = self.regulator
        count = self.t.size
        size = self.unit[: len(r.A)]
        slope = np.hstack([r.A, r.B]) * self.unit / size[:, None] / 2
        picks = states / size[:, None]
        rows = [
            sparse.kron(sparse.eye(count - 1, count, 1), picks / h - slope)
            - sparse.kron(sparse.eye(count - 1, count), picks / h + slope)
        ]
        sides = [np.tile(r.drift / size, count - 1)]
        for time, state in ((r.t0, r.x0), *r.stops):
            given = ~np.isnan(state)
            between = np.maximum(0, 1 - np.abs(self.t - time) / h)
            rows.append(sparse.kron(sparse.csr_matrix(between), picks[given]))
            sides.append((state / size)[given])
        return sparse.vstack(rows), np.concatenate(sides)

    def project_onto_dynamics(self, z: Array) -> Array:
        sides = np.concatenate([(self.shares * z + self.pulls).ravel(), self.sides])
        return np.asarray(self.factors.solve(sides)[: z.size].reshape(z.shape))

    def project_onto_box(self, shrunk: Array) -> Array:
        """Step 2 hands over lam z, which suits a weight of 1. Here each signal has its own."""
        return np.asarray(
            np.clip((shrunk / self.lam + self.pull) * self.shrink, self.lower, self.upper)
        )

    def path(self, z: Array) -> Path:
        """Straight lines between the samples."""
        series = np.stack([z[1:] + z[:-1], z[1:] - z[:-1]], axis=1) / 2 * self.unit
        return Path.of(self.t, *np.split(series, [len(self.regulator.A)], axis=2))


def split(regulator: Regulator, units: Units, settings: Settings, log: Log) -> Finding:
    splitting = Splitting(regulator, units, settings)
    tol = DEFAULT_TOL if settings.tol is None else settings.tol / units.u.max()
    start = np.zeros((settings.points, splitting.unit.size))
    epsilon = min(tol, ROUGH) * splitting.size

    def stops(iterate: Iterate) -> bool:
        log.record(slice(None), np.abs(iterate.change / splitting.size).max(keepdims=True)[0])
        return has_converged(iterate, epsilon) or log.is_full

    projectors = splitting.project_onto_dynamics, splitting.project_onto_box
    iterate = douglas_rachford(*projectors, settings.lam, start, stops)
    residual = log.rows[-1].item()
    is_solved = has_converged(iterate, epsilon)
    cause = "" if is_solved else f"raise max_iter from {settings.max_iter}, or use polish=True"
    rate = np.abs(np.linalg.eigvals(regulator.A)).max()
    if rate * (splitting.t[1] - splitting.t[0]) > COARSE:
        cause = "the grid needs more points"
    path = splitting.path(iterate.u_tilde)
    return Finding(path, residual, cause, is_exact=False, cost=path.cost(regulator))
