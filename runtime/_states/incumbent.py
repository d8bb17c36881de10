"""The incumbent: the best feasible control so far, and the best lower bound on the cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.newton.gap import GAP
from .._core.output import ExitFlag, IterationLog
from .._core.projections import Box
from .._posing.candidate import Candidate
from .._posing.given_states import TOLERANCE
from .._standalone.checks import Array
from .data import ProblemData, Trajectory, crossing_times
from .growth import running_sizes

WAYPOINT_TOL = 5e-9  # A state may miss a given value by this fraction of its size.
NEGLIGIBLE = 1e-13  # The cost of moving each state by this fraction of its size is rounding error.


def is_feasible(data: ProblemData, trajectory: Trajectory) -> bool:
    """Return whether a trajectory meets the given states and the state bounds, to tolerance."""
    x, u = trajectory.samples(data)
    edges = trajectory.x.edges
    size = running_sizes(data, edges, x, data.state_sizes(x, u))
    given = np.array([data.x0, *(waypoint.state for waypoint in data.waypoints)])
    at_waypoints = size[edges[1:-1].searchsorted(data.times)]
    errors = np.abs(trajectory.x(data.times) - given) / at_waypoints
    waypoint_error = np.nanmax(errors) / WAYPOINT_TOL
    violation = np.abs(data.state_bounds.project(x.mT).mT - x).max(axis=1) / size / TOLERANCE
    if not np.max(violation, initial=waypoint_error) <= 1:
        return False
    # A peak may lie between the samples, so the polynomials are searched for crossings too.
    for side, sign in zip(data.state_bounds, (-1, 1), strict=True):
        series = sign * trajectory.x.series / size[:, None]
        series[:, 0] -= np.nan_to_num(sign * side.T / size, posinf=0)
        allowed = Box(np.full_like(side, -np.inf), np.where(np.isinf(side), np.inf, TOLERANCE))
        if crossing_times(trajectory.x._replace(series=series), allowed).size:
            return False
    return True


class Incumbent:
    """The methods report what they find to this class, which alone decides what is proved."""

    def __init__(self, data: ProblemData, fallback: Trajectory) -> None:
        self.data = data
        self.lower_bound = 0.0
        self.cost = np.inf
        self.best = Candidate(ExitFlag.STALLED, fallback)
        self.certificate: Any = None
        self.cause = ""  # This says why the problem is infeasible, or why the last method gave up.

    def update_lower_bound(self, lower_bound: float) -> None:
        self.lower_bound = float(np.fmax(self.lower_bound, lower_bound))

    def set_infeasible(self, cause: str, certificate: Any) -> None:
        self.cause = cause
        self.certificate = certificate

    def offer(self, candidate: Candidate[Trajectory]) -> bool:
        """Return whether a candidate is feasible, and keep it if it is the cheapest so far.

        An exact candidate is also kept if it closes the duality gap.
        """
        trajectory = candidate.trajectory
        if not is_feasible(self.data, trajectory):
            return False
        cost = self._cost_of(trajectory)
        if cost < self.cost or (trajectory.is_exact and self._gap(cost) <= GAP):
            self.cost = cost
            self.best = candidate
        return True

    def _cost_of(self, trajectory: Trajectory) -> float:
        data = self.data
        x, u = trajectory.samples(data)
        size = running_sizes(data, trajectory.x.edges, x, data.state_sizes(x, u))[0]
        noise: Array = NEGLIGIBLE * size
        weight = np.abs(data.Q) * (data.tf - data.t0) + np.abs(data.Qf)
        floor = data.cost_of_moving(noise) + noise @ weight @ noise
        cost = trajectory.cost(data)
        return 0.0 if cost <= floor and self.lower_bound <= 0 else cost

    def _gap(self, cost: float) -> float:
        return 1 - self.lower_bound / cost if cost else 0.0

    @property
    def gap(self) -> float:
        """Return the relative duality gap, which is infinite while no control is known."""
        return max(self._gap(self.cost), 0.0) if self.cost < np.inf else np.inf

    @property
    def is_decided(self) -> bool:
        return self.certificate is not None or self.gap <= GAP

    def conclusion(self, log: IterationLog) -> Candidate[Trajectory]:
        """Return the best trajectory, with the exit flag that has been proved so far."""
        if self.certificate is not None:
            trajectory = Trajectory(self.best.trajectory.x, self.best.trajectory.v)
            return Candidate(
                ExitFlag.INFEASIBLE, trajectory, np.nan, np.inf, self.cause, self.certificate
            )
        best = self.best._replace(lower_bound=min(self.lower_bound, self.cost), cost=self.cost)
        if not best.trajectory.is_exact or not self.is_decided:
            best = best._replace(residual=self.gap)
        if self.is_decided:
            return best._replace(exit_flag=ExitFlag.SOLVED)
        advice = f"raise max_iter from {log.settings.max_iter}" if log.at_max_iter else self.cause
        return best._replace(detail=advice)
