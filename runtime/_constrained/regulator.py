"""A problem with every term filled in, and a trajectory that may solve it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._newton.panels import AT_NODES, WEIGHTS
from .._options import Waypoint
from .._problem import Problem
from .._projections import Box
from .._standalone.checks import Array
from .._standalone.pieces import DEGREE, Pieces

LEAST_SIZE = 1e-6  # of a state or an input, relative to the largest of its kind
AT_REST = 1e-4  # A state whose terms cancel gets this share of the size that they would give it.


class Regulator(NamedTuple):
    A: Array
    B: Array
    drift: Array
    Q: Array
    R: Array
    Qf: Array
    reference: Array
    aim: Array  # of Qf
    t0: float
    tf: float
    x0: Array
    stops: tuple[Waypoint, ...]  # independent, after t0; the last is at tf, and may be all free
    inputs: Box
    states: Box
    origin: Array  # from which all of these states are measured

    @classmethod
    def of(cls, problem: Problem, stops: tuple[Waypoint, ...]) -> Regulator:
        p = problem.projector
        n, m = p.B.shape
        is_given = ~problem.is_free
        assert isinstance(problem.bounds, Box)
        return cls(
            A=p.A,
            B=p.B,
            drift=np.zeros(n) if problem.drift is None else problem.drift,
            Q=np.zeros((n, n)) if problem.Q is None else problem.Q,
            R=np.eye(m) if problem.R is None else problem.R,
            Qf=np.outer(is_given, is_given) * (0.0 if problem.Qf is None else problem.Qf),
            reference=np.zeros(n) if problem.reference is None else problem.reference,
            aim=np.nan_to_num(problem.xf[0]),
            t0=p.t0,
            tf=p.tf,
            x0=problem.x0[0],
            stops=stops,
            inputs=problem.bounds,
            states=problem.state_bounds or Box(np.full((n, 1), -np.inf), np.full((n, 1), np.inf)),
            origin=np.zeros(n),
        )

    def measured_from(self, origin: Array) -> Regulator:
        return self._replace(
            drift=self.drift + self.A @ origin,
            reference=self.reference - origin,
            aim=self.aim - origin,
            x0=self.x0 - origin,
            stops=tuple(Waypoint(time, state - origin) for time, state in self.stops),
            states=Box(*(side - origin[:, None] for side in self.states)),
            origin=self.origin + origin,
        )

    def sizes(self, x: Array, u: Array) -> tuple[Array, Array]:
        """Of each state and each input, from samples. Rounding noise does not count as a size."""
        states = sizes(x)
        inputs = sizes(u)
        moment = 1 / (np.abs(self.A.diagonal()) + 1 / (self.tf - self.t0))
        pushes = np.abs(self.B) @ np.abs(u).max(axis=(0, 1)) + np.abs(self.drift)
        floor = AT_REST * moment * pushes
        for _ in states:  # Down a chain of integrators, each passes its floor on to the next.
            passed = moment * (np.abs(self.A) @ floor)
            floor = np.where(floor > 0, floor, passed)
        is_noise = states < AT_REST * floor
        return np.where(is_noise, floor, states), inputs

    @property
    def times(self) -> Array:
        return np.array([self.t0, *(stop.time for stop in self.stops)])


class Path(NamedTuple):
    """The states, and the inputs before they are clipped, as polynomials on the same panels."""

    x: Pieces
    v: Pieces

    @classmethod
    def of(cls, edges: Array, x: Array, v: Array) -> Path:
        """From Chebyshev series of any length, which are brought to the solver's usual one."""

        def usual(series: Array) -> Pieces:
            full = np.zeros((len(series), DEGREE + 1, series.shape[2]))
            full[:, : series.shape[1]] = series[:, : DEGREE + 1]
            return Pieces(edges, full)

        return cls(usual(x), usual(v))

    def samples(self, regulator: Regulator) -> tuple[Array, Array]:
        """x and u at the nodes of each panel."""
        return AT_NODES @ self.x.series, regulator.inputs.project((AT_NODES @ self.v.series).mT).mT

    def cost(self, regulator: Regulator) -> float:
        x, u = self.samples(regulator)
        miss = x[-1, -1] - regulator.aim
        x = x - regulator.reference
        running = np.vecdot(x @ regulator.Q, x) + np.vecdot(u @ regulator.R, u)
        return float(np.diff(self.x.edges) / 2 @ running @ WEIGHTS + miss @ regulator.Qf @ miss) / 2


def sizes(samples: Array) -> Array:
    """The largest size of each component, and never zero."""
    size = np.abs(samples).max(axis=(0, 1))
    return np.where(size > LEAST_SIZE**2 * size.max(), size, LEAST_SIZE * size.max() or 1.0)


class Contact(NamedTuple):
    """A state is on its "lower" or "upper" bound. For a touch, `start` and `end` are equal."""

    state: int
    side: str
    start: float
    end: float


class Answer(NamedTuple):
    path: Path
    residual: float
    cause: str = ""  # why it is no solution
    is_infeasible: bool = False
    contacts: tuple[Contact, ...] = ()
    is_exact: bool = True  # whether v crosses a bound at each switch, and does not just reach it
