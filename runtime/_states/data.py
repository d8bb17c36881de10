"""The data of a continuous problem with every default filled in, and its trajectories."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.newton.box import BoxDual
from .._core.projections import Box
from .._linear.panels import AT_NODES, WEIGHTS
from .._posing.given_states import bound_sizes
from .._posing.problem import Problem, Waypoint
from .._posing.source import Contact
from .._standalone.checks import Array
from .._standalone.pieces import DEGREE, Pieces
from .._stored import storable

ONE = np.ones(1)
# A state or an input that is zero gets this fraction of the largest size of its kind.
MIN_SIGNAL_SIZE = 1e-6
# A state below this fraction of the size of its terms is at rest, but for a QP solver's noise.
AT_REST = 1e-7


@storable
class ProblemData(NamedTuple):
    A: Array
    B: Array
    drift: Array
    Q: Array
    R: Array
    Qf: Array
    reference: Array
    xf: Array  # Qf weighs the distance from this state.
    t0: float
    tf: float
    x0: Array
    # They are independent and come after t0. The last is at tf, and all its entries may be free.
    waypoints: tuple[Waypoint, ...]
    input_bounds: Box
    state_bounds: Box
    origin: Array  # All the states above are measured from this one.

    @classmethod
    def of(cls, problem: Problem, waypoints: tuple[Waypoint, ...]) -> ProblemData:
        p = problem.projector
        n, m = p.B.shape
        is_given = ~problem.is_free
        assert isinstance(problem.bounds, Box)
        return cls(
            A=p.A,
            B=p.B,
            drift=problem.drift_or_zero,
            Q=np.zeros((n, n)) if problem.Q is None else problem.Q,
            R=np.eye(m) if problem.R is None else problem.R,
            Qf=np.outer(is_given, is_given) * (0.0 if problem.Qf is None else problem.Qf),
            reference=np.zeros(n) if problem.reference is None else problem.reference,
            xf=np.nan_to_num(problem.xf[0]),
            t0=p.t0,
            tf=p.tf,
            x0=problem.x0[0],
            waypoints=waypoints,
            input_bounds=problem.bounds,
            state_bounds=problem.state_bounds
            or Box(np.full((n, 1), -np.inf), np.full((n, 1), np.inf)),
            origin=np.zeros(n),
        )

    def measured_from(self, origin: Array) -> ProblemData:
        return self._replace(
            drift=self.drift + self.A @ origin,
            reference=self.reference - origin,
            xf=self.xf - origin,
            x0=self.x0 - origin,
            waypoints=tuple(Waypoint(time, state - origin) for time, state in self.waypoints),
            state_bounds=Box(*(side - origin[:, None] for side in self.state_bounds)),
            origin=self.origin + origin,
        )

    def without_state_cost(self) -> ProblemData:
        return self._replace(Q=np.zeros_like(self.Q), Qf=np.zeros_like(self.Qf))

    @property
    def gain(self) -> Array:
        """Return -R^-1 B^T, which takes the costate to the control before it is clipped."""
        return np.asarray(-np.linalg.solve(self.R, self.B.T))

    def state_sizes(self, x: Array, u: Array) -> Array:
        """Return each state's size from samples. A state at rest gets the size of its terms.

        Its samples would give only the size of their noise.
        """
        is_moved = (self.x0 != 0) | (self.drift != 0) | self.B.any(axis=1)
        while (is_new := self.A[:, is_moved].any(axis=1) & ~is_moved).any():
            is_moved |= is_new
        size = np.abs(x).max(axis=(0, 1)) * is_moved
        is_at_rest = np.zeros(size.size, bool)
        for _ in is_moved:  # Down a chain of integrators, each passes its size on to the next.
            term_size = self.term_sizes(size, np.abs(u).max(axis=(0, 1)))
            is_new = (size < AT_REST * term_size) & ~is_at_rest
            if not is_new.any():
                break
            size = np.where(is_new, term_size, size)
            is_at_rest |= is_new
        return np.where(size > 0, size, sizes(x))

    def bound_sizes(self, size: Array) -> Array:
        """Return the sizes of the lower and upper state bounds, for states of this size."""
        bounds = Box(*(side + self.origin[:, None] for side in self.state_bounds))
        return bound_sizes(bounds, self.given + self.origin, size)

    def term_sizes(self, x: Array, u: Array) -> Array:
        """Return how far each state would go if the terms of its equation did not cancel.

        x and u are the sizes of the states and of the inputs.
        """
        time_constant = 1 / (np.abs(self.A.diagonal()) + 1 / (self.tf - self.t0))
        return np.asarray(
            time_constant * (np.abs(self.A) @ x + np.abs(self.B) @ u + np.abs(self.drift))
        )

    def cost_of_moving(self, distances: Array) -> float:
        """Estimate the least cost of moving each state by its distance within the horizon."""
        n, m = self.B.shape
        undriven = self._replace(drift=np.zeros(n))
        # Each gain follows the shortest chain of states from an input to a state.
        gains = np.zeros((m, n))
        for gain, unit_input in zip(gains, np.eye(m) / np.sqrt(self.R.diagonal()), strict=True):
            while (
                is_new := (gain == 0) & ((term_size := undriven.term_sizes(gain, unit_input)) > 0)
            ).any():
                gain[is_new] = term_size[is_new]
        best = gains.max(axis=0)
        efforts = np.divide(distances, best, out=np.zeros(n), where=best > 0)
        return float((self.tf - self.t0) * efforts.max() ** 2 / 2)

    @property
    def given(self) -> Array:
        """Return the states at `times`, with NaN for a free entry."""
        return np.array([self.x0, *(waypoint.state for waypoint in self.waypoints)])

    @property
    def times(self) -> Array:
        return np.array([self.t0, *(waypoint.time for waypoint in self.waypoints)])


@storable
class Trajectory(NamedTuple):
    """The states x and the unclipped inputs v, as polynomials on the same panels.

    `is_exact` says that v crosses a bound at each switch, as it does after shooting. On a mesh it
    only comes close to the bound.
    """

    x: Pieces
    v: Pieces
    contacts: tuple[Contact, ...] = ()
    is_exact: bool = False

    @classmethod
    def of(cls, edges: Array, x: Array, v: Array) -> Trajectory:
        return cls(padded(edges, x), padded(edges, v))

    def samples(self, data: ProblemData) -> tuple[Array, Array]:
        """Return x and u at the nodes of each panel."""
        return AT_NODES @ self.x.series, data.input_bounds.project((AT_NODES @ self.v.series).mT).mT

    def cost(self, data: ProblemData) -> float:
        x, u = self.samples(data)
        end_error = x[-1, -1] - data.xf
        x = x - data.reference
        running = np.vecdot(x @ data.Q, x) + np.vecdot(u @ data.R, u)
        return (
            float(np.diff(self.x.edges) / 2 @ running @ WEIGHTS + end_error @ data.Qf @ end_error)
            / 2
        )


def padded(edges: Array, series: Array) -> Pieces:
    """Pad Chebyshev series of a lower degree with zeros, up to the solver's usual degree."""
    full = np.zeros((len(series), DEGREE + 1, series.shape[2]))
    full[:, : series.shape[1]] = series
    return Pieces(edges, full)


def _as_dual(signal: Pieces, box: Box) -> BoxDual:
    """Wrap a signal as a basis of one row, in order to reuse the dual's search for crossings."""
    return BoxDual(signal._replace(series=signal.series[:, :, None]), box)


def crossing_times(signal: Pieces, box: Box) -> Array:
    """Return where the signal crosses a side of the box within a panel."""
    return np.empty(0) if box.is_whole_space else _as_dual(signal, box).crossing_times(ONE)


def switch_times(signal: Pieces, box: Box) -> Array:
    return _as_dual(signal, box).switch_times(ONE)


def sizes(samples: Array) -> Array:
    """Return the largest magnitude of each component, with a positive value in place of zero."""
    size = np.abs(samples).max(axis=(0, 1))
    return np.where(
        size > MIN_SIGNAL_SIZE**2 * size.max(), size, MIN_SIGNAL_SIZE * size.max() or 1.0
    )


def with_widened_bounds(data: ProblemData, margin: Array | float = 0.0) -> ProblemData:
    """Move each state bound out by a margin, or to a given state that is further out."""
    below, above = np.broadcast_to(margin, (2, data.x0.size))
    lower = np.fmin(data.state_bounds.lower[:, 0] - below, np.nanmin(data.given, axis=0))
    upper = np.fmax(data.state_bounds.upper[:, 0] + above, np.nanmax(data.given, axis=0))
    return data._replace(state_bounds=Box(lower[:, None], upper[:, None]))
