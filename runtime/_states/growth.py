"""Unstable modes, which can make an early error that is tiny beside a late state spoil a proof."""

from __future__ import annotations

import numpy as np

from .._linear.collocation import MILD_GROWTH
from .._linear.modes import has_unconfined_mode
from .._posing.problem import Waypoint
from .._standalone.checks import Array
from .data import ProblemData

# In search of a certificate, the horizon is cut after so many time constants of the fastest
# unstable mode.
EARLY_ENDS = (2, 6, 14)


def growth_rate(data: ProblemData) -> float:
    """Return the rate of the fastest unstable mode, or zero if it grows little in the horizon."""
    rate = float(np.linalg.eigvals(data.A).real.max())
    return rate if rate * (data.tf - data.t0) > MILD_GROWTH else 0.0


def unconfined_growth_rate(data: ProblemData, size: Array) -> float:
    """Return `growth_rate`, or zero if a cost, two-sided bounds or xf confine each such mode."""
    if not growth_rate(data):
        return 0.0
    A = data.A * size / size[:, None]
    running = np.vstack([data.Q * size, np.diag(np.isfinite(data.state_bounds).all(axis=(0, 2)))])
    final = np.vstack([data.Qf * size, np.diag(~np.isnan(data.waypoints[-1].state))])
    is_free = has_unconfined_mode(
        A, lambda real, _: real * (data.tf - data.t0) > MILD_GROWTH, running, final
    )
    return growth_rate(data) if is_free else 0.0


def running_sizes(data: ProblemData, edges: Array, x: Array, size: Array) -> Array:
    """Return the states' sizes on each panel, leaving out growth that is still far ahead.

    For a stable plant this is just `size`. Otherwise it is the peak of the samples x up to a few
    time constants after the panel.
    """
    if not (rate := growth_rate(data)):
        return np.tile(size, (len(x), 1))
    peaks = np.maximum.accumulate(np.abs(x).max(axis=1))
    ahead = edges[1:-1].searchsorted(edges[:-1] + MILD_GROWTH / rate)
    # A state that rests at first has the size that would grow to its last one.
    return np.maximum(peaks[ahead], np.outer(np.exp(rate * (edges[1:] - edges[-1])), size))


def shorter_horizons(data: ProblemData) -> list[ProblemData]:
    """Return the problem on shorter horizons.

    A plant that runs away may be infeasible early on, while over the whole horizon its costate
    grows too much to prove that.
    """
    rate = growth_rate(data)
    ends = [data.t0 + count / rate for count in EARLY_ENDS if count < rate * (data.tf - data.t0)]
    free = np.full(data.x0.size, np.nan)
    return [
        data._replace(
            tf=end, waypoints=(*(x for x in data.waypoints if x.time < end), Waypoint(end, free))
        )
        for end in ends
    ]
