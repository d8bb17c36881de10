"""When each state bound is active."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._posing.source import Contact
from ..._standalone.checks import Array
from ..data import ProblemData
from .bernstein import STATES
from .program import MeshSolution

CONTACT_DISTANCE = 1e-4  # A state within this fraction of its size from a bound may be on it.
# Within one stay near a bound, a multiplier below this fraction of the largest is noise.
CONTACT_FRACTION = 0.0001
# A contact counts if moving its bound by the state's size would change the cost by this fraction.
SIGNIFICANT = 1e-7
TOUCH = 3e-3  # A stay that is shorter than this fraction of the horizon is a touch point.


def contacts(data: ProblemData, solution: MeshSolution, cost: float) -> tuple[Contact, ...]:
    """Find the contacts from the multipliers, since a state leaves its bound too flatly to tell."""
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
            for run in _runs(distance < CONTACT_DISTANCE):
                if weights[run].sum() > least:
                    start, end = _span(t[run], weights[run], TOUCH * (edges[-1] - edges[0]))
                    found.append(Contact(i, side, start, end))
    return tuple(sorted(found, key=lambda contact: contact.start))


def _runs(is_in: Array) -> Iterator[slice]:
    changes = np.flatnonzero(np.diff(is_in, prepend=False, append=False))
    return map(slice, changes[::2], changes[1::2])


def _span(t: Array, weights: Array, shortest: float) -> tuple[float, float]:
    active = t[weights > CONTACT_FRACTION * weights.max()]
    if active[-1] - active[0] < shortest:
        middle = float(np.average(t, weights=weights))
        return middle, middle
    return float(active[0]), float(active[-1])
