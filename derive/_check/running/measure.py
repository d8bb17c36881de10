"""One call of the function beside the truth, and the error of each entry."""

from __future__ import annotations

import random
from collections.abc import Iterator
from itertools import starmap
from typing import NamedTuple

import numpy as np

from runtime._standalone.checks import Array

from ..._plant.exponential import Values, exact
from .cases import NUDGE, Case, Cases
from .function import Function, OutOfTime, Output

LARGEST = 1e250  # Near overflow there is nothing to compare.
SMALLEST = 1e-250  # and likewise near underflow
PLAINLY_RIGHT = 1e-11  # An error below this share of the entry needs no fairer measure.
STEP = 2.0**-30  # relative change of an argument, for the entry's sensitivity to it
EARLIER = (0.6, 0.25, 0.06, 0.015, 0.003, 0.0)  # shares of the time, for an entry's largest size
VANISHING = 1e-5  # least size near a special value, as a share of the largest entry
NUDGES = 12  # Rounding errors do not keep their sign and size so many times in a row.
FEWEST_NUDGES = 4  # if the function is too slow for more
STEADY = 0.3  # A steady error changes by less than this share of itself.
SAME = 0.02  # the share by which two errors may differ and still be the same
SLIGHT = 1e-5  # A relative nudge of this size spans about a hundred values of float32.


class Run(NamedTuple):
    case: Case
    time: float
    output: Output
    truth: Array
    size: Array  # of each entry, against which its error is measured

    @property
    def gap(self) -> Array:
        return self.output.matrix - self.truth

    @property
    def error(self) -> Array:
        """Relative, and NaN where the function gives no number."""
        return np.where(np.isfinite(self.gap), abs(self.gap) / self.size, np.nan)


class Tester:
    def __init__(self, function: Function, cases: Cases) -> None:
        self.function = function
        self.cases = cases
        self.quantity = cases.quantity

    def truth(self, values: Values, time: float, in_A: Values | None = None) -> Array | None:
        truth = exact(self.cases.model, self.quantity, values, time, in_A)
        return truth if truth is not None and abs(truth).max() < LARGEST else None

    def call(self, values: Values, time: float) -> Output:
        time = self.cases.nudged(values, time)
        return self.function(self.cases.with_time(values, time), time)

    def both(self, values: Values, time: float, anywhere: bool = False) -> tuple[Array, Array]:
        """The function's result and the truth. They are NaN where the assumptions fail."""
        time = self.cases.nudged(values, time)
        is_allowed = anywhere or self.cases.allows(self.cases.with_time(values, time))
        truth = self.truth(values, time) if is_allowed else None
        if truth is None:
            return np.full(self.function.shape, np.nan), np.full(self.function.shape, np.nan)
        return self.call(values, time).matrix, truth

    def run(self, case: Case, time: float) -> Run | None:
        """None where there is no true value."""
        time = self.cases.nudged(case.values, time)
        if (truth := self.truth(case.values, time)) is None:
            return None
        output = self.call(case.values, time)
        size = abs(truth)
        if (abs(output.matrix - truth) > PLAINLY_RIGHT * size).any():
            size = self._size(case.values, time, truth)
        if case.label:  # An entry that vanishes there keeps the others' rounding.
            size = np.maximum(size, VANISHING * abs(truth).max())
        size = np.maximum(np.where(size > 0, size, size.max() or 1), SMALLEST)
        return Run(case, time, output, truth, size)

    def runs(self) -> Iterator[Run]:
        return filter(None, starmap(self.run, self.cases.in_order()))

    def _size(self, values: Values, time: float, truth: Array) -> Array:
        """No function can be accurate relative to an entry that is passing through zero.

        So the size is the largest that the entry has been, or its sensitivity to an argument.
        """
        sizes = [abs(truth)]
        moved = [(values | {s: x * (1 + STEP)}, time) for s, x in values.items()]
        for point in (*moved, (values, time * (1 + STEP))):
            if (other := self.truth(*point)) is not None:
                sizes.append(abs(other - truth) / STEP)
        for share in () if self.quantity.startswith("inverse") else EARLIER:
            if (other := self.truth(values, share * time)) is not None:
                sizes.append(abs(other))
        size = np.max(sizes, axis=0)
        return np.where(truth == 0, size.max(), size)

    def _nudged_gap(self, run: Run, rng: random.Random, share: float = 1.0) -> Array | None:
        """After a nudge of this share of the usual size. None where there is no true value."""
        case = run.case
        reach = share / max(1, max(case.rates.frequency, case.rates.growth) * run.time)
        values = {
            s: x * (1 + rng.uniform(-1, 1) * case.nudge * reach) for s, x in case.values.items()
        }
        values = values if self.cases.allows(values) else case.values
        if share < 1 and case.nudge and self.cases.usual:  # A clock's ticks would jump too.
            reach = 0
        time = self.cases.nudged(values, run.time * (1 - rng.random() * 2 * NUDGE * reach))
        truth = self.truth(values, time)
        return None if truth is None else self.call(values, time).matrix - truth

    def steady(self, run: Run, entries: Array) -> Array:
        """Those of the entries whose error stays the same, or no number, under nudges."""
        rng = random.Random(0)
        for count in range(NUDGES):
            if not entries.any():
                break
            try:
                gap = self._nudged_gap(run, rng)
            except OutOfTime:
                if count < FEWEST_NUDGES:
                    raise
                break
            if gap is None:
                return np.zeros_like(entries)
            is_same = abs(gap - run.gap) < STEADY * abs(run.gap)
            entries = entries & np.where(np.isfinite(run.gap), is_same, ~np.isfinite(gap))
        return entries

    def jumps(self, runs: list[Run]) -> Array:
        """How far each relative error moves under a nudge that is too slight to change a slip."""
        rng = random.Random(0)
        gaps = [self._nudged_gap(run, rng, SLIGHT / NUDGE) for run in runs]
        return np.array(
            [
                abs((np.nan if gap is None else gap) - run.gap) / run.size
                for gap, run in zip(gaps, runs, strict=True)
            ]
        )
