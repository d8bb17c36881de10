"""When each state bound is active."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._posing.source import Contact
from ..._standalone.checks import Array
from ..data import ProblemData
from .bernstein import STATES
from .program import MeshSolution

NEAR = 1e-4  # of a state's size: a curve this close to a bound may be on it
ACTIVE_FRACTION = (
    1e-4  # of the largest multiplier in a stretch near a bound; a smaller one is noise
)
SIGNIFICANT = 1e-7  # the least change in the cost, relative, for a bound moved by the state's size
TOUCH = 3e-3  # share of the horizon; a shorter stay near a bound is a touch


def contacts(data: ProblemData, solution: MeshSolution, cost: float) -> tuple[Contact, ...]:
    """A curve leaves a bound too flatly to show when, so the multipliers mark the ends."""
    edges = solution.edges
    t = (edges[:-1, None] + np.diff(edges)[:, None] * STATES.fractions).ravel()
    curve = STATES.values @ solution.x
    size = data.state_sizes(curve, solution.u)
    least = SIGNIFICANT * cost
    found = []
    bound_multipliers = np.pad(solution.bound_multipliers, ((0, 0), (1, 0), (0, 0), (0, 0)))
    by_side = ("lower", "upper"), data.state_bounds, np.moveaxis(bound_multipliers, 2, 0)
    for side, limits, multipliers in zip(*by_side, strict=True):
        for i in np.flatnonzero(np.isfinite(limits)).tolist():
            distance = np.abs(curve[..., i].ravel() - limits[i]) / size[i]
            weights = multipliers[..., i].ravel() * size[i]
            for run in _runs(distance < NEAR):
                if weights[run].sum() > least:
                    start, end = _span(t[run], weights[run], TOUCH * (edges[-1] - edges[0]))
                    found.append(Contact(i, side, start, end))
    return tuple(sorted(found, key=lambda contact: contact.start))


def _runs(is_in: Array) -> Iterator[slice]:
    changes = np.flatnonzero(np.diff(is_in, prepend=False, append=False))
    return map(slice, changes[::2], changes[1::2])


def _span(t: Array, weights: Array, shortest: float) -> tuple[float, float]:
    active = t[weights > ACTIVE_FRACTION * weights.max()]
    if active[-1] - active[0] < shortest:
        middle = float(np.average(t, weights=weights))
        return middle, middle
    return float(active[0]), float(active[-1])
