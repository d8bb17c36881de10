"""Both sides of a comparison at sample points, as balls. A difference that they show is certain."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import sympy as sp
from flint import acb, acb_mat, arb, ctx

from .._balls import Evaluator, Point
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

    def defined(self) -> bool:
        return all(map(acb.is_finite, self.gaps()))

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
            if self.model.is_real_at(point):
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

    def _windows(self, point: Point) -> list[sp.Expr]:
        """Lengths of time that show every decay and a few turns of every oscillation."""
        with ctx.workprec(2000):
            evaluate = Evaluator(point)
            A = acb_mat([[evaluate(x) for x in row] for row in self.model.A.tolist()])
            rates = [complex(z) for z in A.eig(algorithm="approx")]
        noise = 1e-15 * float(max(abs(x) for x in A.entries()).mid())
        sizes = [abs(z) for z in rates if abs(z) > noise] or [3]
        if TF in point:  # Over a shorter horizon the terms of W and J cancel, and rounding tells.
            sizes = [min(sizes)]
        sizes += [abs(z.real) for z in rates if noise < abs(z.real) < min(sizes)]
        windows = {sp.Rational(f"{3 / size:.0e}") for size in sizes}
        if self.model.tf != TF:
            tf = self.model.tf.xreplace(point)
            windows = {tf, *(x for x in windows if x < tf and not self.comparison.instants)}
        return sorted(windows)

    def _spread(self, point: Point, window: sp.Expr) -> Iterator[Point]:
        for k, share in enumerate((100, 83, 71, 59, 47, 37, 23, 13, 5, 1, 0)):
            new = dict(point)
            if TF in point and self.region.allows(new | {TF: window * (16 - k) / 16}):
                new[TF] = window * (16 - k) / 16
            horizon = self.model.tf.xreplace(new) if self.comparison.instants else window
            times = dict.fromkeys(self.comparison.instants, horizon * (3 * k % 11) / 10)
            yield new | {
                s: x for s, x in (times | {T: horizon * share / 100}).items() if s in point
            }

    def relative_errors(self) -> Iterator[tuple[float, int, Sample]]:
        """For each entry, in each window of time: its largest error over its largest size."""
        for point in self.points(0, 6 if self.symbols - {T, TF} else 1):
            for window in self._windows(point):
                spread = map(self.at, self._spread(point, window))
                samples = [x for x in spread if x.defined()]
                rows = [sample.gaps() for sample in samples]
                columns = zip(*(sample.truth for sample in samples), strict=True)
                sizes = [max(x.abs_lower() for x in column) for column in columns]
                for i, size in enumerate(sizes):
                    gaps = [row[i].abs_lower() for row in rows]
                    share = max(gaps) / (size if size > 0 else max(sizes) + 1e-300)
                    yield float(share), i, samples[gaps.index(max(gaps))]
