"""Modes that grow, with which an error that is tiny beside a late state may decide a proof."""

from __future__ import annotations

import numpy as np

from .._linear.collocation import MILD_GROWTH
from .._linear.modes import escapes
from .._posing.problem import Waypoint
from .._standalone.checks import Array
from .regulator import Regulator

# Time constants of the fastest growth, after which a horizon is cut in search of a certificate.
EARLY_ENDS = (2, 6, 14)


def growth_rate(regulator: Regulator) -> float:
    """That of the fastest mode, or zero if it is mild."""
    rate = float(np.linalg.eigvals(regulator.A).real.max())
    return rate if rate * (regulator.tf - regulator.t0) > MILD_GROWTH else 0.0


def escape_rate(regulator: Regulator, size: Array) -> float:
    """The same for the modes that no cost, pair of bounds or end state keeps from growing."""
    r = regulator
    if not growth_rate(r):
        return 0.0
    A = r.A * size / size[:, None]
    running = np.vstack([r.Q * size, np.diag(np.isfinite(r.states).all(axis=(0, 2)))])
    final = np.vstack([r.Qf * size, np.diag(~np.isnan(r.stops[-1].state))])
    is_free = escapes(A, lambda real, _: real * (r.tf - r.t0) > MILD_GROWTH, running, final)
    return growth_rate(r) if is_free else 0.0


def sizes_so_far(regulator: Regulator, edges: Array, x: Array, size: Array) -> Array:
    """For each panel, `size` without what the samples x owe to growth that is still far ahead."""
    if not (rate := growth_rate(regulator)):
        return np.tile(size, (len(x), 1))
    peaks = np.maximum.accumulate(np.abs(x).max(axis=1))
    ahead = edges[1:-1].searchsorted(edges[:-1] + MILD_GROWTH / rate)
    # A state that rests at first has the size that would grow to its last one.
    return np.maximum(peaks[ahead], np.outer(np.exp(rate * (edges[1:] - edges[-1])), size))


def beginnings(regulator: Regulator) -> list[Regulator]:
    """The problem on shorter horizons, for a plant that runs away before its costate can say so."""
    r = regulator
    rate = growth_rate(r)
    ends = [r.t0 + count / rate for count in EARLY_ENDS if count < rate * (r.tf - r.t0)]
    free = np.full(r.x0.size, np.nan)
    return [
        r._replace(tf=end, stops=(*(x for x in r.stops if x.time < end), Waypoint(end, free)))
        for end in ends
    ]
