"""How far a formula with rounded decimals is from the truth, and over which times."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp
from flint import acb_mat, arb, ctx

from .._plant.balls import Evaluator, Point
from .._plant.model import TF, T
from .numeric import Sample, Sampler
from .verdict import decimal

PARAMETER_POINTS = 6
# A window is this many time constants long, which shows a decay or about half a period.
TIME_CONSTANTS = 3
# A window is sampled at these percentages of its length.
PERCENTAGES = (100, 83, 71, 59, 47, 37, 23, 13, 5, 1, 0)
ZERO_RATE = 1e-15  # An eigenvalue below this fraction of the largest entry of A counts as zero.
# Growth of the error is looked for at these multiples of the longest window.
LATE_MULTIPLES = (4, 30, 1000, 10**6)
PHASE_MARGIN = 4  # A phase that has drifted makes a sampled size look up to this much larger.
EIGENVALUE_PRECISION = 2000  # A multiple eigenvalue gets only a fraction of the working precision.
HORIZON_STEPS = 16  # A free horizon is shorter by one such part of the window at each sample.


class EntryError(NamedTuple):
    # This is the largest error in a window, divided by the entry's largest size there.
    error: float
    entry: int
    sample: Sample  # The error is largest at this sample.


class Rounding:
    """The errors of each entry, in windows of time at several parameter values."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self.model = sampler.model
        self.instants = sampler.comparison.instants
        count = PARAMETER_POINTS if sampler.symbols - {T, TF} else 1
        self.windows = [(point, self._windows(point)) for point in sampler.points(0, count)]
        self.samples = [
            [self._sampled(point, window) for window in windows] for point, windows in self.windows
        ]
        self.errors = [x for groups in self.samples for group in groups for x in _errors(group)]

    @property
    def error(self) -> float:
        return max((x.error for x in self.errors), default=math.inf)

    @property
    def points(self) -> int:
        groups = (group for groups in self.samples for group in groups)
        return len({tuple(x.point.items()) for group in groups for x in group})

    @property
    def is_open_ended(self) -> bool:
        return self.model.tf == TF and bool(self.sampler.symbols & {T, TF})

    def coverage(self) -> str:
        """Return a sentence on the times that were compared."""
        if not self.is_open_ended:
            varies = T in self.sampler.symbols
            return "That covers t from 0 to the given horizon only." if varies else ""
        time = "tf" if TF in self.sampler.symbols else "t"
        ends = sorted(windows[-1] for _, windows in self.windows)
        end = decimal(ends[0])
        if ends[0] != ends[-1]:
            end = f"between {end} and {decimal(ends[-1])}, by the parameters"
        return (
            f"That covers {time} up to {end}. Later on it grows no faster than the true value, "
            "but a rounded rate or frequency drifts further."
        )

    def beyond(self, rtol: float) -> dict[int, Sample]:
        """Return the entries that `rtol` does not accept, each with a sample that shows it."""
        found = {
            x.entry: x.sample for x in sorted(self.errors, key=lambda x: x.error) if x.error > rtol
        }
        return found or dict(self._outgrowing(rtol))

    def _outgrowing(self, rtol: float) -> Iterator[tuple[int, Sample]]:
        """Yield the entries that outgrow the truth by more than a rate off by rtol explains."""
        if not self.is_open_ended:
            return
        for (point, windows), groups in zip(self.windows, self.samples, strict=True):
            seen = [sample for group in groups for sample in group]
            early = _sizes(seen)
            for multiple in LATE_MULTIPLES if seen else ():
                late = self._sampled(point, windows[-1] * multiple)
                seen += late
                for i, size in enumerate(_sizes(seen)):
                    allowed = PHASE_MARGIN * size * (size / early[i]) ** (2 * rtol)
                    outliers = (x for x in late if x.given[i].abs_lower() > allowed)
                    if outlier := next(outliers, None):
                        yield i, outlier
                        return

    def _windows(self, point: Point) -> list[sp.Expr]:
        """Return lengths of time that show every decay and a part of every oscillation."""
        with ctx.workprec(EIGENVALUE_PRECISION):
            evaluate = Evaluator(point)
            A = acb_mat([[evaluate(x) for x in row] for row in self.model.A.tolist()])
            rates = [complex(z) for z in A.eig(algorithm="approx")]
        noise = ZERO_RATE * float(max(abs(x) for x in A.entries()).mid())
        sizes = [abs(z) for z in rates if abs(z) > noise] or [TIME_CONSTANTS]
        if TF in point:  # Over a shorter horizon the terms of W and J cancel, and rounding tells.
            sizes = [min(sizes)]
        sizes += [abs(z.real) for z in rates if noise < abs(z.real) < min(sizes)]
        windows = {sp.Rational(f"{TIME_CONSTANTS / size:.0e}") for size in sizes}
        if self.model.tf != TF:
            tf = self.model.tf.xreplace(point)
            windows = {tf, *(x for x in windows if x < tf and not self.instants)}
        return sorted(windows)

    def _sampled(self, point: Point, window: sp.Expr) -> list[Sample]:
        found = []
        for k, percentage in enumerate(PERCENTAGES):
            new = dict(point)
            shortened = window * (HORIZON_STEPS - k) / HORIZON_STEPS
            if TF in point and self.sampler.region.allows(new | {TF: shortened}):
                new[TF] = shortened
            horizon = self.model.tf.xreplace(new) if self.instants else window
            times = dict.fromkeys(self.instants, horizon * (3 * k % 11) / 10)
            times[T] = horizon * percentage / 100
            found.append(self.sampler.at(new | {s: x for s, x in times.items() if s in point}))
        return [sample for sample in found if sample.defined()]


def _sizes(group: list[Sample]) -> list[arb]:
    """Return the largest true size of each entry.

    One that is zero throughout takes that of the others.
    """
    columns = zip(*(sample.truth for sample in group), strict=True)
    sizes = [max(x.abs_lower() for x in column) for column in columns]
    largest = max(sizes, default=arb(0))
    return [size if size > 0 else largest if largest > 0 else arb(1) for size in sizes]


def _errors(group: list[Sample]) -> Iterator[EntryError]:
    rows = [sample.gaps() for sample in group]
    for i, size in enumerate(_sizes(group)):
        gaps = [row[i].abs_lower() for row in rows]
        yield EntryError(float(max(gaps) / size), i, group[gaps.index(max(gaps))])
