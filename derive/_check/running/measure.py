"""One call of the function beside the truth, and the error of each entry."""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base.runtime import Array
from .exact import Values, exact
from .function import Function, Outcome
from .places import PLAY, Place, Places

LARGEST = 1e250  # Near overflow there is nothing to compare.
SMALLEST = 1e-250  # and likewise near underflow
PLAINLY_RIGHT = 1e-13  # An error below this share of the entry needs no fairer measure.
STEP = 2.0**-30  # relative change of an argument, for the entry's sensitivity to it
EARLIER = (0.6, 0.25, 0.06, 0.015, 0.003, 0.0)  # shares of the time, for an entry's largest size
VANISHING = 1e-5  # least size near a special value, as a share of the largest entry
NUDGES = 12  # Rounding errors do not keep their sign and size so many times in a row.
STEADY = 0.3  # A steady error changes by less than this share of itself.
SLIGHT = 1e-5  # A relative nudge of this size spans about a hundred values of float32.


class Run(NamedTuple):
    place: Place
    time: float
    outcome: Outcome
    truth: Array
    size: Array  # of each entry, against which its error is measured

    @property
    def gap(self) -> Array:
        return self.outcome.matrix - self.truth

    @property
    def error(self) -> Array:
        """Relative, and NaN where the function gives no number."""
        return np.where(np.isfinite(self.gap), abs(self.gap) / self.size, np.nan)


class Bench:
    def __init__(self, function: Function, places: Places) -> None:
        self.function = function
        self.places = places
        self.quantity = places.quantity

    def _truth(self, values: Values, time: float) -> Array | None:
        truth = exact(self.places.model, self.quantity, values, time)
        return truth if truth is not None and abs(truth).max() < LARGEST else None

    def runs(self) -> Iterator[Run]:
        for place in self.places:
            for time in place.times:
                if (truth := self._truth(place.values, time)) is not None:
                    outcome = self.function(self.places.with_time(place.values, time), time)
                    size = abs(truth)
                    if (abs(outcome.matrix - truth) > PLAINLY_RIGHT * size).any():
                        size = self._size(place.values, time, truth)
                    if place.special:  # An entry that vanishes there keeps the others' rounding.
                        size = np.maximum(size, VANISHING * abs(truth).max())
                    size = np.maximum(np.where(size > 0, size, size.max() or 1), SMALLEST)
                    yield Run(place, time, outcome, truth, size)

    def _size(self, values: Values, time: float, truth: Array) -> Array:
        """No function can be accurate relative to an entry that is passing through zero.

        So the size is the largest that the entry has been, or its sensitivity to an argument.
        """
        sizes = [abs(truth)]
        moved = [(values | {s: x * (1 + STEP)}, time) for s, x in values.items()]
        for point in (*moved, (values, time * (1 + STEP))):
            if (other := self._truth(*point)) is not None:
                sizes.append(abs(other - truth) / STEP)
        for share in () if self.quantity.startswith("inverse") else EARLIER:
            if (other := self._truth(values, share * time)) is not None:
                sizes.append(abs(other))
        size = np.max(sizes, axis=0)
        return np.where(truth == 0, size.max(), size)

    def _change(self, run: Run, rng: random.Random, share: float = 1.0) -> Array:
        """Of the gap, by a nudge of this share of the usual size. NaN where it has no value."""
        place = run.place
        reach = share / max(1, max(place.rates.frequency, place.rates.growth) * run.time)
        values = {
            s: x * (1 + rng.uniform(-1, 1) * place.play * reach) for s, x in place.values.items()
        }
        values = values if self.places.allows(values) else place.values
        time = self.places.nudged(values, run.time * (1 - rng.random() * 2 * PLAY * reach))
        truth = self._truth(values, time)
        if truth is None:
            return np.full(run.truth.shape, np.nan)
        gap = self.function(self.places.with_time(values, time), time).matrix - truth
        return abs(gap - run.gap)

    def steady(self, run: Run, entries: Array) -> Array:
        """Those of the entries whose error stays the same when the arguments are nudged."""
        rng = random.Random(0)
        for _ in range(NUDGES):
            entries = entries & (self._change(run, rng) < STEADY * abs(run.gap))
            if not entries.any():
                break
        return entries

    def jumps(self, runs: list[Run]) -> Array:
        """How far each relative error moves under a nudge that is too slight to change a slip."""
        rng = random.Random(0)
        return np.array([self._change(run, rng, SLIGHT / PLAY) / run.size for run in runs])
