"""The search for a difference, which a verdict and a hint must both survive."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from .comparison import Comparison
from .numeric import Sample, Sampler


class Stage(NamedTuple):
    decades: float  # Each parameter is spread over this many decades on either side of 1.
    points: int
    bits: int


SEARCH_SECONDS = 5.0
GOOD_DIGITS = 25  # A sample with fewer, after cancellation, does not count as agreement.
MAX_INTEGRAL_BITS = 1000  # Quadrature in more would take minutes.
QUICK_SEARCH = (Stage(0, 6, 256),)
# The stage with the most bits sees a term as small as any number that can be typed.
FULL_SEARCH = (
    Stage(0.5, 12, 256),
    Stage(0, 2, 20_000),
    Stage(2, 16, 256),
    Stage(4, 16, 256),
    Stage(8, 16, 256),
)


def samples(sampler: Sampler, plan: tuple[Stage, ...]) -> Iterator[Sample]:
    has_integrals = any(x.has(sp.Integral) for x in sampler.comparison.given)
    for decades, count, bits in plan:
        end = time.monotonic() + SEARCH_SECONDS / len(plan)
        if bits > MAX_INTEGRAL_BITS and has_integrals:
            continue
        for point in sampler.points(decades, count if sampler.symbols else 1):
            yield sampler.at(point, bits)
            if time.monotonic() > end:
                break


def survives(comparison: Comparison) -> bool:
    """Tell whether the two sides agree as well as a verdict of "agrees numerically" demands."""
    agreed = False
    for sample in samples(Sampler(comparison), QUICK_SEARCH + FULL_SEARCH):
        if sample.wrong():
            return False
        agreed = agreed or sample.digits() >= GOOD_DIGITS
    return agreed
