"""Assumptions and parameter values under which a wrong formula is right."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations

import sympy as sp

from .._notation.text import plain
from .._plant.balls import Point
from .._plant.model import TF, T
from .numeric import Sample, Sampler
from .search import FULL_SEARCH, QUICK_SEARCH, survives

MAX_SYMBOLS = 8  # At most this many symbols are tried at special values.
# A sample lies this far from a special value, at which either side may be 0/0.
PERTURBATION = sp.Rational(1, 10**60)
PERTURBED_BITS = 1024
PERTURBED_RTOL = 1e-25  # The perturbation may change an entry by this fraction of its size.
PERTURBED_FLOOR = 1e-15  # An entry's size counts as at least this fraction of the largest.
POSITIVE_INTEGERS = (1, 2, 3, 4, 5, 7, 60, 101)
NEGATIVE_INTEGERS = (-1, -2, -3)


def _symbols(sampler: Sampler) -> list[sp.Symbol]:
    return sorted(sampler.symbols - {T, *sampler.comparison.instants}, key=str)


def helpful_assumption(sampler: Sampler) -> str | None:
    """Suggest the fewest assumptions, such as k > 0 or zeta < 1, that make the formula right."""
    comparison = sampler.comparison
    model = sampler.model

    def makes_it_right(extra: list[sp.Rel]) -> bool:
        narrowed = replace(model, assumptions=(*model.assumptions, *extra))
        return bool(extra) and survives(replace(comparison, model=narrowed))

    def has_unknown_sign(x: sp.Expr) -> bool:
        return sampler.region.sign(x, interior=True) is None

    symbols = _symbols(sampler)
    positive = [s > 0 for s in symbols if has_unknown_sign(s)]
    sides = (
        (s, edge) for s in symbols[:MAX_SYMBOLS] for edge in (0, 1) if has_unknown_sign(s - edge)
    )
    singles = ([relation] for s, edge in sides for relation in (s < edge, s > edge))
    needed = next(filter(makes_it_right, chain([positive], singles)), None)
    if needed is None:
        return None
    for relation in reversed(needed):
        fewer = [other for other in needed if other != relation]
        needed = fewer if makes_it_right(fewer) else needed
    texts = [plain(relation) for relation in needed]
    flags = " ".join(f'--assume "{text}"' for text in texts)
    return f"It is right if {' and '.join(texts)}: add {flags}."


def _agrees(sample: Sample) -> bool:
    floor = PERTURBED_FLOOR * max(x.abs_lower() for x in sample.truth)
    pairs = zip(sample.gaps(), sample.truth, strict=True)
    return not any(abs(gap) > (abs(x) + floor) * PERTURBED_RTOL for gap, x in pairs)


class _Points:
    """The points of a verdict's search, with one parameter moved to a special value."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        stages = (stage for stage in QUICK_SEARCH + FULL_SEARCH if stage.bits < PERTURBED_BITS)
        self.points = [x for stage in stages for x in sampler.points(stage.decades, stage.points)]

    def _moved(self, point: Point, symbol: sp.Symbol, special: sp.Expr) -> Point | None:
        """Move a point, or return None if that is not allowed. Times keep their fraction of tf."""
        model = self.sampler.model
        moved = point | {symbol: special.xreplace(point)}
        if not self.sampler.region.allows(moved):
            return None
        stretch = model.tf.xreplace(moved) / model.tf.xreplace(point)
        moved |= {s: point[s] * stretch for s in self.sampler.comparison.instants if s in point}
        return moved | {symbol: moved[symbol] + PERTURBATION}

    def verdict(self, symbol: sp.Symbol, special: sp.Expr) -> bool | None:
        """Tell whether the formula holds at that value. None means not allowed, or undefined."""
        found = None
        for point in self.points:
            if (moved := self._moved(point, symbol, special)) is not None:
                sample = self.sampler.at(moved, PERTURBED_BITS)
                if not _agrees(sample):
                    return False
                found = True if sample.digits() > 0 else found
        return found


def special_values(sampler: Sampler, with_zero: bool) -> Iterator[str]:
    points = _Points(sampler)
    symbols = _symbols(sampler)[:MAX_SYMBOLS]
    for s in symbols:
        if all(points.verdict(s, sp.Integer(k)) for k in POSITIVE_INTEGERS):
            others = (points.verdict(s, sp.Integer(k)) for k in (0, *NEGATIVE_INTEGERS))
            kind = "a positive integer" if False in others else "an integer"
            tried = f"tried up to {POSITIVE_INTEGERS[-1]}"
            yield f"It holds when {s} is {kind} ({tried}), but not in general."
            continue
        usual = (1, 2, sp.pi, 2 * sp.pi) if s == TF else (0, 1, 2, -1, sp.S.Half)
        found = [x for x in map(sp.S, usual) if points.verdict(s, x)]
        if found and (with_zero or found != [0]):
            yield f"It holds at {s} = {' and '.join(map(plain, found))}, but not in general."
    for a, b in combinations([s for s in symbols if s != TF], 2):
        if points.verdict(a, b):
            yield f"It holds when {a} = {b}, but not in general."
