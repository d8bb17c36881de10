"""Both sides of a comparison at sample points, as balls. A difference that they show is certain."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import sympy as sp
from flint import acb, arb, ctx

from .._plant.balls import Evaluator, Point
from .._plant.model import TF
from .._plant.region import Region
from .comparison import Comparison

COMPARED_BITS = 100  # A value with fewer correct bits is computed again at a higher precision.
NEGLIGIBLE_VALUE = 1e-60  # A value that is known to be below this is not computed again.
MAX_COMPARISON_BITS = 4000  # A precision above this is not raised further.


class Sample(NamedTuple):
    point: Point
    bits: int
    given: list[acb]
    truth: list[acb]

    def gaps(self) -> list[acb]:
        return [a - b for a, b in zip(self.given, self.truth, strict=True)]

    def defined(self) -> bool:
        return all(map(acb.is_finite, self.gaps()))

    def wrong(self) -> list[int]:
        return [i for i, gap in enumerate(self.gaps()) if gap.is_finite() and 0 not in gap]

    def digits(self) -> int:
        """Return the digits to which the two sides surely agree, or 0 if either is undefined."""
        size = max(x.abs_lower() for x in self.truth)
        bound = max(
            (gap.abs_upper() if gap.is_finite() else arb("inf") for gap in self.gaps()), key=float
        )
        relative_error = bound / size if size > 0 else bound
        if not relative_error < 1:
            return 0
        most = self.bits * 3 // 10
        return (
            most
            if relative_error == 0
            else min(most, int(float(-relative_error.log().mid()) / math.log(10)))
        )


def _fraction_of_horizon(drawn: sp.Rational) -> sp.Rational:
    """Return a fraction from 5% to 93%, scrambled from the numerator of a drawn value."""
    return sp.Rational(drawn.p * 37 % 89 + 5, 100)


class Sampler:
    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.model = comparison.model
        self.region = Region(self.model.assumptions)
        everything = sp.Tuple(*comparison.given, *comparison.truth, *self.model.assumptions)
        self.symbols = everything.free_symbols | set(self.model.parameters)
        if not comparison.instants and not sp.Tuple(*comparison.given, *comparison.truth).has(TF):
            self.symbols -= {TF} - sp.Tuple(*self.model.assumptions).free_symbols

    def points(self, decades: float, count: int) -> Iterator[Point]:
        """Yield points at which the system is real. Times in the horizon are fractions of it."""
        for point in islice(self.region.points(self.symbols, decades), count):
            if self.model.is_real_at(point):
                yield point | {
                    s: self.model.tf.xreplace(point) * _fraction_of_horizon(point[s])
                    for s in self.comparison.instants
                    if s in point
                }

    def at(self, point: Point, bits: int = 256) -> Sample:
        """Evaluate both sides, with more bits if cancellation leaves few."""
        for _ in range(3):
            with ctx.workprec(bits):
                evaluate = Evaluator(point)
                sides = self.comparison.given, self.comparison.truth
                sample = Sample(point, bits, *([evaluate(x) for x in side] for side in sides))
            accurate = (
                x.rel_accuracy_bits() > COMPARED_BITS or x.abs_upper() < NEGLIGIBLE_VALUE
                for x in sample.given + sample.truth
            )
            if all(accurate) or bits > MAX_COMPARISON_BITS:
                break
            bits *= 4
        return sample
