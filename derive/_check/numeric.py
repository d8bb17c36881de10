"""Both sides of a comparison at sample points, as balls. A difference that they show is certain."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import acb, arb, ctx

from .._balls import Evaluator, Point, value
from .._model import TF, T
from .._region import Region
from .comparison import Comparison


class Sample(NamedTuple):
    point: Point
    bits: int
    given: list[acb]
    truth: list[acb]

    def gaps(self) -> list[acb]:
        return [a - b for a, b in zip(self.given, self.truth, strict=True)]

    def wrong(self) -> list[int]:
        return [i for i, gap in enumerate(self.gaps()) if gap.is_finite() and 0 not in gap]

    def digits(self) -> int:
        """To how many digits the two sides are known to agree; 0 if either is undefined."""
        size = max(x.abs_lower() for x in self.truth)
        bound = max(
            (gap.abs_upper() if gap.is_finite() else arb("inf") for gap in self.gaps()), key=float
        )
        share = bound / size if size > 0 else bound
        if not share < 1:
            return 0
        most = self.bits * 3 // 10
        return most if share == 0 else min(most, int(float(-share.log().mid()) / math.log(10)))


class Sampler:
    def __init__(self, comparison: Comparison) -> None:
        self.comparison, self.model = comparison, comparison.model
        self.region = Region(self.model.assumptions)
        everything = sp.Tuple(*comparison.given, *comparison.truth, *self.model.assumptions)
        self.symbols = everything.free_symbols | set(self.model.parameters)
        if not comparison.instants and not sp.Tuple(*comparison.given, *comparison.truth).has(TF):
            self.symbols -= {TF} - sp.Tuple(*self.model.assumptions).free_symbols

    def points(self, decades: float, count: int) -> Iterator[Point]:
        """Points at which the system is real. Times in the horizon are fractions of it."""
        for point in islice(self.region.points(self.symbols, decades), count):
            if all(value(x, point).imag == 0 for x in (*self.model.A, *self.model.B)):
                yield point | {
                    s: self.model.tf.xreplace(point) * sp.Rational(point[s].p * 37 % 89 + 5, 100)
                    for s in self.comparison.instants
                    if s in point
                }

    def at(self, point: Point, bits: int = 256) -> Sample:
        """The values, with more bits if cancellation leaves few."""
        for _ in range(3):
            with ctx.workprec(bits):
                evaluate = Evaluator(point)
                sides = self.comparison.given, self.comparison.truth
                sample = Sample(point, bits, *([evaluate(x) for x in side] for side in sides))
            sharp = (
                x.rel_accuracy_bits() > 100 or x.abs_upper() < 1e-60
                for x in sample.given + sample.truth
            )
            if all(sharp) or bits > 4000:
                break
            bits *= 4
        return sample

    def spread(self, point: Point) -> list[Point]:
        """The point at several times within the horizon, or within the system's own time scale."""
        A = np.array([float(value(x, point).real) for x in self.model.A]).reshape(
            self.model.A.shape
        )
        rates = np.linalg.eigvals(np.nan_to_num(A))
        slow = min((abs(z) for z in rates if abs(z) > 1e-6 * np.abs(rates).max()), default=3)
        scale = sp.Rational(f"{3 / max(slow, np.abs(rates.imag).max() / 2, rates.real.max()):.0e}")
        points = []
        for k, share in enumerate((100, 83, 71, 59, 47, 37, 23, 13, 5, 1, sp.Rational(1, 10))):
            new = dict(point)
            if TF in point and self.region.allows(new | {TF: scale * (1 - sp.Rational(k, 16))}):
                new[TF] = scale * (1 - sp.Rational(k, 16))
            horizon = (
                self.model.tf.xreplace(new)
                if self.comparison.instants or self.model.tf != TF
                else scale
            )
            times = {T: horizon * share / 100} | dict.fromkeys(
                self.comparison.instants[1:], horizon * (3 * k % 11) / 10
            )
            points.append(new | {s: x for s, x in times.items() if s in point})
        return points

    def relative_errors(self) -> Iterator[tuple[float, int, Sample]]:
        """For each entry at a few parameter values: its largest error over its largest size."""
        for point in self.points(0, 6):
            samples = [
                x for x in map(self.at, self.spread(point)) if all(map(acb.is_finite, x.gaps()))
            ]
            sizes = [
                max(x.abs_lower() for x in column)
                for column in zip(*(s.truth for s in samples), strict=True)
            ]
            for i, size in enumerate(sizes):
                worst = max(samples, key=lambda s: s.gaps()[i].abs_lower())  # noqa: B023
                gap = worst.gaps()[i].abs_lower()
                yield float(gap / (size if size > 0 else max(sizes) + 1e-300)), i, worst
