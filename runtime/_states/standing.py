"""The verdict so far: the best control that meets the conditions, and the best lower bound."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.newton.gap import GAP
from .._core.outcome import Log
from .._core.projections import Box
from .._posing.given_states import TOLERANCE
from .._standalone.checks import Array
from .growth import sizes_so_far
from .regulator import Finding, Path, Regulator, crossing_times

AT_STOPS = 5e-9  # of a state's size, by which it may miss a value that is given
NEGLIGIBLE = 1e-13  # of each state's size; what it costs to move so little is rounding


def is_feasible(regulator: Regulator, path: Path) -> bool:
    """Whether a path meets the given states and keeps the state bounds, within the tolerances."""
    r = regulator
    x, u = path.samples(r)
    edges = path.x.edges
    size = sizes_so_far(r, edges, x, r.state_sizes(x, u))
    given = np.array([r.x0, *(stop.state for stop in r.stops)])
    at_stops = size[edges[1:-1].searchsorted(r.times)]
    missed = np.nanmax(np.abs(path.x(r.times) - given) / at_stops) / AT_STOPS
    passed = np.abs(r.states.project(x.mT).mT - x).max(axis=1) / size / TOLERANCE
    if not np.max(passed, initial=missed) <= 1:
        return False
    for side, sign in zip(r.states, (-1, 1), strict=True):  # A peak may lie between the samples.
        series = sign * path.x.series / size[:, None]
        series[:, 0] -= np.nan_to_num(sign * side.T / size, posinf=0)
        allowed = Box(np.full_like(side, -np.inf), np.where(np.isinf(side), np.inf, TOLERANCE))
        if crossing_times(path.x._replace(series=series), allowed).size:
            return False
    return True


class Standing:
    """Methods hand it what they find. It alone says whether that is a solution."""

    def __init__(self, regulator: Regulator, fallback: Path) -> None:
        self.regulator = regulator
        self.lower_bound = 0.0
        self.cost = np.inf
        self.best = Finding(fallback, np.inf, is_exact=False)
        self.certificate: Any = None
        self.cause = ""  # of infeasibility, or why the last method gave up

    def raise_bound(self, lower_bound: float) -> None:
        self.lower_bound = float(np.fmax(self.lower_bound, lower_bound))

    def refute(self, cause: str, certificate: Any) -> None:
        self.cause = cause
        self.certificate = certificate

    def offer(self, finding: Finding) -> bool:
        """Whether its control meets the conditions. An exact one is kept if it closes the gap."""
        if not is_feasible(self.regulator, finding.path):
            return False
        cost = self._cost_of(finding.path)
        if cost < self.cost or (finding.is_exact and self._gap(cost) <= GAP):
            self.cost = cost
            self.best = finding
        return True

    def _cost_of(self, path: Path) -> float:
        r = self.regulator
        x, u = path.samples(r)
        noise: Array = NEGLIGIBLE * sizes_so_far(r, path.x.edges, x, r.state_sizes(x, u))[0]
        floor = (
            r.cost_of_moving(noise) + noise @ (np.abs(r.Q) * (r.tf - r.t0) + np.abs(r.Qf)) @ noise
        )
        cost = path.cost(r)
        return 0.0 if cost <= floor and self.lower_bound <= 0 else cost

    def _gap(self, cost: float) -> float:
        return 1 - self.lower_bound / cost if cost else 0.0

    @property
    def gap(self) -> float:
        """Relative to the cost; infinite while no control is known."""
        return max(self._gap(self.cost), 0.0) if self.cost < np.inf else np.inf

    @property
    def is_decided(self) -> bool:
        return self.certificate is not None or self.gap <= GAP

    def finding(self, log: Log) -> Finding:
        if self.certificate is not None:
            found = Finding(self.best.path, np.nan, self.cause, True, is_exact=False)
            return found._replace(lower_bound=np.inf, certificate=self.certificate)
        found = self.best._replace(lower_bound=min(self.lower_bound, self.cost), cost=self.cost)
        if not found.is_exact or not self.is_decided:
            found = found._replace(residual=self.gap)
        if self.is_decided:
            return found
        advice = f"raise max_iter from {log.settings.max_iter}" if log.is_full else self.cause
        return found._replace(cause=advice)
