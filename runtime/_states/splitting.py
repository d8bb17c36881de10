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
from .._core.output import ExitFlag, IterationLog, Settings
from .._core.solver import MAX_RESIDUAL
from .._posing.candidate import Candidate
from .._posing.problem import is_diagonal
from .._standalone.checks import Array
from .data import ProblemData, Trajectory
from .mesh.program import Units

DEFAULT_SIGNAL_TOL = 1e-6  # The default tolerance is this fraction of each signal's size.
# Distances in a state count this much beside those in an input, each relative to its size. The
# multiplier of a state bound sits on a few samples, and builds up faster with a high weight.
BOUNDED_WEIGHT = 25
FREE_WEIGHT = 0.3
KKT_RIDGE = 1e-14  # This keeps the KKT matrix regular if some conditions depend on each other.
# The trapezoidal rule follows a mode only if its rate times the step is below this.
MAX_RATE_TIMES_STEP = 1.0


class Splitting:
    """Signals have the shape (N, n + m), in units that make distances Euclidean."""

    def __init__(self, data: ProblemData, units: Units, settings: Settings) -> None:
        self.data = data
        self.lam = settings.lam
        self.t = np.linspace(data.t0, data.tf, settings.points)
        is_bounded = np.isfinite(data.state_bounds).any(axis=(0, 2))
        self.unit = np.concatenate(
            [units.x / np.where(is_bounded, BOUNDED_WEIGHT, FREE_WEIGHT), units.u]
        )
        self.size = np.concatenate([units.x, units.u]) / self.unit
        self.lower, self.upper = (
            np.concatenate([data.state_bounds, data.input_bounds], axis=1)[..., 0] / self.unit
        )
        # The cost is scaled so that the most expensive input has the weight 1, as in the paper.
        step = (1 / self.lam - 1) / (data.R.diagonal() * units.u**2).max()
        weight = step * block_diag(data.Q, data.R) * np.outer(self.unit, self.unit)
        linear = weight @ (np.concatenate([data.reference, 0 * units.u]) / self.unit)
        # A cost that couples the box's axes has no closed form there, and joins the dynamics.
        in_box = is_diagonal(weight)
        self.shrink = 1 / (1 + weight.diagonal() * in_box)
        self.linear = linear * in_box
        self._factor(weight * (not in_box), linear * (not in_box), step)

    def _factor(self, weight: Array, linear: Array, step: float) -> None:
        data = self.data
        n = len(data.A)
        h = self.t[1] - self.t[0]
        trapezoid_weights = np.ones(self.t.size)
        trapezoid_weights[[0, -1]] = 0.5
        states = np.eye(n, self.unit.size) * self.unit
        last = sparse.eye(1, self.t.size, self.t.size - 1)
        hessian = sparse.kron(sparse.diags(trapezoid_weights), np.eye(self.unit.size) + weight)
        hessian += sparse.kron(last.T @ last, states.T @ data.Qf @ states * (step / h))
        self.trapezoid_weights = trapezoid_weights[:, None]
        self.linear_terms = self.trapezoid_weights * linear
        self.linear_terms[-1] += states.T @ data.Qf @ data.xf * (step / h)
        rows, self.rhs = self._conditions(states, h)
        ridge = -KKT_RIDGE * sparse.eye(rows.shape[0])
        self.factors = splu(sparse.bmat([[hessian, rows.T], [rows, ridge]], "csc"))

    def _conditions(self, states: Array, h: float) -> tuple[Any, Array]:
        data = self.data
        count = self.t.size
        size = self.unit[: len(data.A)]
        slope = np.hstack([data.A, data.B]) * self.unit / size[:, None] / 2
        picks = states / size[:, None]
        rows = [
            sparse.kron(sparse.eye(count - 1, count, 1), picks / h - slope)
            - sparse.kron(sparse.eye(count - 1, count), picks / h + slope)
        ]
        rhs = [np.tile(data.drift / size, count - 1)]
        for time, state in ((data.t0, data.x0), *data.waypoints):
            given = ~np.isnan(state)
            between = np.maximum(0, 1 - np.abs(self.t - time) / h)
            rows.append(sparse.kron(sparse.csr_matrix(between), picks[given]))
            rhs.append((state / size)[given])
        return sparse.vstack(rows), np.concatenate(rhs)

    def project_onto_dynamics(self, z: Array) -> Array:
        rhs = np.concatenate([(self.trapezoid_weights * z + self.linear_terms).ravel(), self.rhs])
        return np.asarray(self.factors.solve(rhs)[: z.size].reshape(z.shape))

    def project_onto_box(self, shrunk: Array) -> Array:
        """Undo Step 2's factor lam, which suits a weight of 1, and apply each signal's weight."""
        return np.asarray(
            np.clip((shrunk / self.lam + self.linear) * self.shrink, self.lower, self.upper)
        )

    def trajectory(self, z: Array) -> Trajectory:
        """Join the samples with straight lines."""
        series = np.stack([z[1:] + z[:-1], z[1:] - z[:-1]], axis=1) / 2 * self.unit
        return Trajectory.of(self.t, *np.split(series, [len(self.data.A)], axis=2))


def solve_by_splitting(
    data: ProblemData, units: Units, settings: Settings, log: IterationLog
) -> Candidate[Trajectory]:
    splitting = Splitting(data, units, settings)
    tol = DEFAULT_SIGNAL_TOL if settings.tol is None else settings.tol / units.u.max()
    start = np.zeros((settings.points, splitting.unit.size))
    epsilon = min(tol, MAX_RESIDUAL) * splitting.size

    def stops(iterate: Iterate) -> bool:
        log.record(slice(None), np.abs(iterate.change / splitting.size).max(keepdims=True)[0])
        return has_converged(iterate, epsilon) or log.at_max_iter

    projectors = splitting.project_onto_dynamics, splitting.project_onto_box
    iterate = douglas_rachford(*projectors, settings.lam, start, stops)
    residual = log.rows[-1].item()
    is_solved = has_converged(iterate, epsilon)
    cause = "" if is_solved else f"raise max_iter from {settings.max_iter}, or use polish=True"
    rate = np.abs(np.linalg.eigvals(data.A)).max()
    if rate * (splitting.t[1] - splitting.t[0]) > MAX_RATE_TIMES_STEP:
        cause = "the grid needs more points"
    trajectory = splitting.trajectory(iterate.u_tilde)
    exit_flag = ExitFlag.STALLED if cause else ExitFlag.SOLVED
    return Candidate(exit_flag, trajectory, trajectory.cost(data), detail=cause, residual=residual)
