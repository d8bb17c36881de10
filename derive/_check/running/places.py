"""Where a function is tried: at ordinary values, and at and near the special ones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import sympy as sp

from ..._exact.conditions import conditions, relation
from ..._exact.derivation import Derivation
from ..._exact.field import Quotient, parts
from ..._notation.text import plain
from ..._plant.balls import value
from ..._plant.model import Model
from ..._plant.region import Region
from .exact import Rates, Values, rates, rational

SPREADS = ((0, 6), (1, 4), (2, 4))  # decades either side of 1, and the points drawn from them
BASES = 2  # ordinary points from which each special value is approached
OFFSETS = (0.4, 1e-2, 1e-4, 1e-6, 1e-9, 1e-12, 1e-15)  # from a special value, relative to it
MOST_SPECIAL = 16  # relations; the simplest are taken
PLAY = 0.005  # A nudge of this share moves rounding errors, but hardly a smooth error.
# Multiples of the time scale, from the usual to the extreme. None is a round number.
MIDDLE = (0.83, 2.3, 0.31)
SHORT = (0.11, 0.037, 0.013, 0.0073, 0.0023, 7e-4, *(0.9 * 10.0**-k for k in range(4, 11)))
LONG = (7.1, 19.0, 61.0, 230.0)
MOST_GROWTH = 70.0  # rate times time; beyond it float32 overflows


class Place(NamedTuple):
    values: Values
    rates: Rates
    times: tuple[float, ...]
    special: str = ""  # the relation, such as a = b, that holds here or nearly
    play: float = PLAY  # the share by which parameters can move and leave the place what it is

    @property
    def label(self) -> str:
        return f"{'Near' if self.play else 'At'} {self.special}" if self.special else ""


def _special(d: Derivation, quantity: str) -> list[sp.Expr]:
    """Expressions at whose zeros the closed forms divide by zero or change their case."""
    needs = conditions(d)
    found = [x.lhs - x.rhs for x in needs.phi + (needs.gramian if quantity != "phi" else ())]
    numbers = [c for f in d.factors for c in f]
    numbers += [f[1] * f[1] - 4 * f[0] for f in d.factors if len(f) == 3]
    for x in numbers:
        if isinstance(x, Quotient):
            found += [factor for factor, _ in d.field.factors(parts(x)[0])[1]]
    found += d.model.A.free_symbols
    unique = {-x if x.could_extract_minus_sign() else x for x in found if x.free_symbols}
    return sorted(unique, key=lambda x: (sp.count_ops(x), str(x)))[:MOST_SPECIAL]


def _roots(x: sp.Expr, values: Values) -> Iterator[tuple[sp.Symbol, float, bool]]:
    """Values of one symbol that make x zero, and whether the float is exactly that value."""
    for s in sorted(x.free_symbols, key=str):
        others = {k: y for k, y in rational(values).items() if k != s}
        p = x.xreplace(others).as_poly(s)
        for root in sp.roots(p) if p is not None and 0 < p.degree() <= 2 else ():
            if root.is_real:
                yield s, float(root), sp.Rational(float(root)) == root


class Places:
    def __init__(self, d: Derivation, quantity: str, has_time: bool, is_horizon: bool) -> None:
        """`is_horizon` says that the time is the horizon, and not any time within it."""
        self.d = d
        self.model: Model = d.model
        self.quantity = quantity
        self.region = Region(d.model.assumptions)
        self.has_time = has_time
        self.is_horizon = is_horizon or not has_time
        tf = d.model.tf
        self.is_free = tf.is_Symbol and not d.model.A.has(tf) and not d.model.B.has(tf)

    def allows(self, values: Values) -> bool:
        """Whether the assumptions hold. `with_time` has put a free horizon among the values."""
        return not self.region.relations or self.region.allows(rational(values))

    def with_time(self, values: Values, time: float) -> Values:
        return values | {self.model.tf: time} if self.is_free and self.is_horizon else values

    def nudged(self, values: Values, time: float) -> float:
        """A function that takes no time is always at the horizon."""
        return time if self.has_time else self._horizon(values)

    def _horizon(self, values: Values) -> float:
        return float(value(self.model.tf, rational(values)).real)

    def __iter__(self) -> Iterator[Place]:
        ordinary = list(self._ordinary())
        yield from ordinary
        for x in _special(self.d, self.quantity):
            name = plain(relation(x, "!=")).replace("!=", "=")
            tried = (self._around(x, name, base) for base in ordinary)
            for group in islice(filter(None, tried), BASES):
                yield from group

    def _ordinary(self) -> Iterator[Place]:
        varies = self.model.symbols - ({self.model.tf} if self.is_free else set())
        for decades, count in SPREADS if varies else ((0, 1),):
            for point in islice(self.region.points(self.model.symbols, decades), count):
                values = {s: float(x) for s, x in point.items()}
                if r := rates(self.model, values):
                    unit = 1 / (r.fast or 1)
                    times = [x * unit for x in MIDDLE + SHORT + LONG]
                    if r.slow and r.slow * unit < 1 / LONG[0]:
                        times += [x / r.slow for x in MIDDLE]
                    times += [0.0] * (not self.is_horizon)
                    yield Place(values, r, self._times(values, r, times))

    def _times(self, values: Values, r: Rates, wishes: list[float]) -> tuple[float, ...]:
        times = [float(f"{t:.2g}") for t in wishes]
        if not self.is_free:
            tf = self._horizon(values)
            times = [tf] if self.is_horizon else [tf, *(t for t in times if t < tf)]
            times = times if tf > 0 else []
        elif self.is_horizon:
            allowed = [t for t in times if self.allows(self.with_time(values, t))]
            times = allowed if len(allowed) == len(times) else [values[self.model.tf], *allowed]
            times = [t for t in times if self.allows(self.with_time(values, t))]
        return tuple(t for t in times if r.growth * t < MOST_GROWTH or len(times) == 1)

    def _around(self, x: sp.Expr, name: str, base: Place) -> list[Place]:
        """A point where x is zero, and points on both sides of it."""
        # Among powers of two, a relation such as c^2 = 4 k m can hold exactly in floats.
        round_values = base.values | {s: _power_of_two(base.values[s]) for s in x.free_symbols}
        options = [
            (not is_exact, values, s, root)
            for values in (base.values, round_values)
            for s, root, is_exact in _roots(x, values)
        ]
        for _, values, s, root in sorted(options, key=lambda option: option[0]):
            if (centre := rates(self.model, values | {s: root})) is None:
                continue
            found = []
            for offset, sign in [(0.0, 0), *product(OFFSETS, (1, -1))]:
                moved = values | {s: root + sign * offset * (abs(root) or abs(values[s]))}
                if self.allows(moved) and (r := rates(self.model, moved)):
                    unit = 1 / (max(centre.fast, r.fast, 0 if root else base.rates.fast) or 1)
                    times = self._times(moved, r, [k * unit for k in MIDDLE])
                    label = "" if offset == OFFSETS[0] else name
                    found.append(Place(moved, r, times, label, PLAY * offset))
            if len(found) > len(OFFSETS) // 2 or any(not place.play for place in found):
                return found
        return []


def _power_of_two(x: float) -> float:
    return math.copysign(2.0 ** round(math.log2(abs(x))), x) if x else x
