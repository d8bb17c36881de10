"""The incumbent: the best feasible control so far, and the best lower bound on the cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.newton.gap import GAP
from .._core.output import ExitFlag, IterationLog
from .._core.projections import Box
from .._posing.candidate import Candidate
from .._posing.given_states import BOUND_TOLERANCE
from .._standalone.checks import Array
from .data import ProblemData, Trajectory, crossing_times
from .growth import running_sizes

WAYPOINT_TOL = 5e-9  # A state may miss a given value by this fraction of its size.
# Nor may it miss by more than this fraction of the value's distance from a bound, or of the bound's
# size. After a long trip, a larger miss could make room that is not there.
ROOM_TOL = 1e-5
# The cost of moving each state by this fraction of its size is rounding error.
NEGLIGIBLE_MOVE = 1e-13
# A lower bound may be above a cost by this fraction, through rounding in the states. More than that
# shows that the control is cheap only because it misses a condition.
COST_ROUNDING = 1e-9
# A control may save this fraction of its cost by using the tolerances. With no room, the cost goes
# with the square root of a violation, and so the true saving is twice the multipliers' estimate.
MAX_SAVING = GAP / 2


def is_feasible(data: ProblemData, trajectory: Trajectory) -> bool:
    """Return whether a trajectory meets the given states and the state bounds, to tolerance."""
    x, u = trajectory.samples(data)
    edges = trajectory.x.edges
    overall = data.state_sizes(x, u)
    size = running_sizes(data, edges, x, overall)
    at_waypoints = size[edges[1:-1].searchsorted(data.times)]
    of_bounds = data.bound_sizes(overall)
    distances = np.abs(data.given[:, None] - np.array(data.state_bounds)[..., 0])
    room = np.maximum(distances, of_bounds).min(axis=1)
    tolerances = np.minimum(WAYPOINT_TOL * at_waypoints, ROOM_TOL * room)
    if not np.nanmax(np.abs(trajectory.x(data.times) - data.given) / tolerances) <= 1:
        return False
    units = np.minimum(of_bounds[:, None], size)
    for side, sign, unit in zip(data.state_bounds, (-1, 1), units, strict=True):
        if not (sign * (x - side.T) <= BOUND_TOLERANCE * unit[:, None]).all():
            return False
        # A peak may lie between the samples, so the polynomials are searched for crossings too.
        series = sign * trajectory.x.series / unit[:, None]
        series[:, 0] -= np.nan_to_num(sign * side.T / unit, posinf=0)
        allowed = Box(
            np.full_like(side, -np.inf), np.where(np.isinf(side), np.inf, BOUND_TOLERANCE)
        )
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
        """Raise the lower bound, and give up a control that it shows not to be feasible."""
        self.lower_bound = float(np.fmax(self.lower_bound, lower_bound))
        if self._is_too_cheap(self.cost):
            self.cost = np.inf

    def _is_too_cheap(self, cost: float) -> bool:
        return self.lower_bound > cost * (1 + COST_ROUNDING)

    def set_infeasible(self, cause: str, certificate: Any) -> None:
        self.cause = cause
        self.certificate = certificate

    def offer(self, candidate: Candidate[Trajectory], saving: float = 0.0) -> bool:
        """Return whether a candidate is feasible, and keep it if it is the cheapest so far.

        `saving` is the cost that it avoids by using the tolerances of the bounds and given states.
        An exact candidate is also kept if it closes the duality gap.
        """
        trajectory = candidate.trajectory
        if not is_feasible(self.data, trajectory):
            return False
        cost = self._cost_of(trajectory)
        if self._is_too_cheap(cost) or (cost and saving > MAX_SAVING * cost):
            return False
        if cost < self.cost or (trajectory.is_exact and self._gap(cost) <= GAP):
            self.cost = cost
            self.best = candidate
        return True

    def _cost_of(self, trajectory: Trajectory) -> float:
        data = self.data
        x, u = trajectory.samples(data)
        size = running_sizes(data, trajectory.x.edges, x, data.state_sizes(x, u))[0]
        noise: Array = NEGLIGIBLE_MOVE * size
        weight = np.abs(data.Q) * (data.tf - data.t0) + np.abs(data.Qf)
        floor = data.cost_of_moving(noise) + noise @ weight @ noise
        cost = trajectory.cost(data)
        return 0.0 if cost <= floor and self.lower_bound <= 0 else cost

    def _gap(self, cost: float) -> float:
        return 1 - self.lower_bound / cost if cost else 0.0

    @property
    def gap(self) -> float:
        """Return the relative duality gap, which is infinite while no control is known."""
        return abs(self._gap(self.cost)) if self.cost < np.inf else np.inf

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
