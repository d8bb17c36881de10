"""When each state bound is active."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._posing.answer import Contact
from ..._standalone.checks import Array
from ..regulator import Regulator
from .bernstein import STATES
from .program import Solved

NEAR = 1e-4  # of a state's size: a curve this close to a bound may be on it
PRESSES = 1e-4  # of the largest multiplier in a stretch near a bound; a smaller one is noise
SIGNIFICANT = 1e-7  # the least change in the cost, relative, for a bound moved by the state's size
TOUCH = 3e-3  # share of the horizon; a shorter stay near a bound is a touch


def contacts(regulator: Regulator, solved: Solved, cost: float) -> tuple[Contact, ...]:
    """A curve leaves a bound too flatly to show when, so the multipliers mark the ends."""
    edges = solved.edges
    t = (edges[:-1, None] + np.diff(edges)[:, None] * STATES.shares).ravel()
    curve = STATES.values @ solved.x
    size = regulator.state_sizes(curve, solved.u)
    least = SIGNIFICANT * cost
    found = []
    pressures = np.pad(solved.pressures, ((0, 0), (1, 0), (0, 0), (0, 0)))
    sides = ("lower", "upper"), regulator.states, np.moveaxis(pressures, 2, 0)
    for side, limits, multipliers in zip(*sides, strict=True):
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
    pressed = t[weights > PRESSES * weights.max()]
    if pressed[-1] - pressed[0] < shortest:
        middle = float(np.average(t, weights=weights))
        return middle, middle
    return float(pressed[0]), float(pressed[-1])
