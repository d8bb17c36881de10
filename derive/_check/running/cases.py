"""Where a function is tried: at ordinary values, at and near the special ones, and far out."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice, product, zip_longest
from typing import NamedTuple

import sympy as sp

from ..._exact.conditions import conditions, relation
from ..._exact.derivation import Derivation
from ..._exact.field import Quotient, parts
from ..._notation.text import plain
from ..._plant.balls import value
from ..._plant.exponential import Rates, Values, rates, rational, size_of_A
from ..._plant.model import Model
from ..._plant.region import Region

SPREADS = ((0, 6), (1, 4), (2, 4))  # decades either side of 1, and the points drawn from them
SPARE = 4  # times as many are drawn, since round numbers may hit a special value
CORNER = 0.005  # the share of a range by which a corner lies within it, and up to twice that
BASES = 2  # ordinary points from which each special value is approached
OFFSETS = (0.4, 1e-2, 1e-4, 1e-6, 1e-9, 1e-12, 1e-15)  # from a special value, relative to it
MAX_SPECIAL = 16  # relations; the simplest are taken
NUDGE = 0.005  # A nudge of this share moves rounding errors, but hardly a smooth error.
# Multiples of the time scale, from the usual to the extreme. None is a round number.
MIDDLE = (0.83, 2.3, 0.31)
SHORT = (0.11, 0.037, 0.013, 0.0073, 0.0023, 7e-4, *(0.9 * 10.0**-k for k in range(4, 11)))
LONG = (7.1, 19.0, 61.0, 230.0)
MAX_GROWTH = 70.0  # rate times time; beyond it float32 overflows
FAR_DECADES = (3, 7, 2, 4, 10, 13)  # by which a parameter is moved away from an ordinary value
FAR_TIMES = (0.83, 0.013, 7.1)  # multiples of the time scale there
LONGEST_STEP = 30.0  # Nobody takes a longer one where a parameter is far from its usual size.
MODERATE = 30  # A value is far from its usual size if it differs by more than this factor.
# People take these steps, whatever the system's time scale.
REAL_STEPS = (0.011, 1.3, 23.0, 2.3e-5, 2.3e-7)
MAX_RADIANS = 1e5  # rate times time far out; a function that integrates in steps takes that many


class Case(NamedTuple):
    """One set of parameter values, and the times at which it is tried."""

    values: Values
    rates: Rates
    times: tuple[float, ...]
    label: str = ""  # such as "Near a = b"; an ordinary case has none
    limit: Values | None = None  # the values that it is near to, which may be infinite
    nudge: float = NUDGE  # the share by which parameters can move and leave the case what it is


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
    return sorted(unique, key=lambda x: (sp.count_ops(x), str(x)))[:MAX_SPECIAL]


def _roots(x: sp.Expr, values: Values) -> Iterator[tuple[sp.Symbol, float, bool]]:
    """Values of one symbol that make x zero, and whether the float is exactly that value."""
    for s in sorted(x.free_symbols, key=str):
        others = {k: y for k, y in rational(values).items() if k != s}
        p = x.xreplace(others).as_poly(s)
        for root in sp.roots(p) if p is not None and 0 < p.degree() <= 2 else ():
            if root.is_real:
                yield s, float(root), sp.Rational(float(root)) == root


class Cases:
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
        self._parameters = d.model.symbols - ({tf} if self.is_free else set())
        ordered = sorted(self._parameters, key=str)
        self._ranges = {s: ends for s in ordered if (ends := self.region.ends(s))}
        self.special = _special(d, quantity)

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

    @cached_property
    def ordinary(self) -> list[Case]:
        return self._inner + self._corners

    @cached_property
    def usual(self) -> Values:
        """The size of each parameter: near 1, well within the assumptions, or its range's least."""
        sizes = {
            s: statistics.median(abs(case.values[s]) for case in self._central) or 1.0
            for s in sorted(self._parameters, key=str)
            if self._central
        }
        return sizes | {s: abs(ends[0]) for s, ends in self._ranges.items()}

    def extremes(self, values: Values) -> dict[sp.Symbol, int]:
        """The parameters that are far above their usual sizes, with 1, or far below, with -1.

        Where the assumptions bound a size from both sides, all that they allow is usual.
        """
        unbounded = (s for s in self.usual if values[s] and s not in self._ranges)
        ratios = {s: abs(values[s]) / self.usual[s] for s in unbounded}
        return {s: 1 if x > 1 else -1 for s, x in ratios.items() if not 1 / MODERATE < x < MODERATE}

    @cached_property
    def slowing(self) -> dict[sp.Symbol, int]:
        """For each parameter of A, 1 if the system is slower where it is larger, and else -1."""
        base = self._inner[0].values

        def sign(s: sp.Symbol) -> int:
            return min((-1, 1), key=lambda k: size_of_A(self.model, base | {s: base[s] * 10.0**k}))

        return {s: sign(s) for s in sorted(self.model.A.free_symbols, key=str)}

    @cached_property
    def time_scale(self) -> float:
        """That of the fastest mode at usual values, unless the horizon is shorter."""
        return statistics.median(
            min(1 / (case.rates.fast or 1), max(case.times, default=math.inf))
            for case in self._central
        )

    @property
    def shortest_time_scale(self) -> float:
        return min([self.time_scale, *(1 / x.rates.fast for x in self._corners if x.rates.fast)])

    @property
    def longest_step(self) -> float:
        return LONGEST_STEP * max(1, self.time_scale)

    def in_order(self) -> Iterator[tuple[Case, float]]:
        """Each kind of case and of time comes early, for a function too slow to be tried at all."""
        special: list[Case] = []
        for x in self.special:
            name = plain(relation(x, "!=")).replace("!=", "=")
            tried = (self._around(x, name, base) for base in self.ordinary)
            special += chain(*islice(filter(None, tried), BASES))
        yield from ((case, t) for case in self.ordinary for t in case.times[:1])
        kinds = (
            _by_rank(self.ordinary, start=1),
            _by_rank(special),
            _by_rank(list(self._far())),
        )
        yield from filter(None, chain(*zip_longest(*kinds)))

    def _far(self) -> Iterator[Case]:
        """Each parameter very small and very large, and all at once so as to slow the system.

        One that has a range is never far out, and the corners have its ends.
        """
        if not self.ordinary:
            return
        base = self.ordinary[0].values
        symbols = self.model.A.free_symbols | self.model.B.free_symbols
        ways = [{s: sign} for s in sorted(symbols, key=str) for sign in (-1, 1)]
        ways += [self.slowing] * (len(self.slowing) > 1)
        ways = [way for way in ways if way.keys() - self._ranges.keys()]
        for decades, way in product(FAR_DECADES, ways):
            moved = {s: float(f"{base[s] * 10.0 ** (k * decades):.3g}") for s, k in way.items()}
            values = base | moved
            if self.allows(values) and (r := rates(self.model, values)):
                wishes = [MIDDLE[0] * self.time_scale, *REAL_STEPS]
                wishes += [k / x for k in FAR_TIMES for x in {r.slow, r.fast} if x]
                longest = min(self.longest_step, MAX_RADIANS / r.fast if r.fast else math.inf)
                times = self._times(values, r, [t for t in wishes if t <= longest])
                times = tuple(t for t in dict.fromkeys(times) if r.fast * t <= 2 * MAX_RADIANS)
                limit = {
                    s: math.copysign(math.inf, base[s]) if k > 0 else 0 for s, k in way.items()
                }
                yield Case(values, r, times, _far_label(way), limit)

    def _drawn(self) -> Iterator[Values]:
        for decades, count in SPREADS if self._parameters else ((0, 1),):
            drawn = islice(self.region.points(self.model.symbols, decades), SPARE * count)
            points = ({s: float(x) for s, x in point.items()} for point in drawn)
            yield from islice(filter(self._is_general, points), count)

    def _is_general(self, values: Values) -> bool:
        point = rational(values)
        return not any(0 in value(x, point) for x in self.special)

    @cached_property
    def _central(self) -> list[Case]:
        return self._inner[: SPREADS[0][1]]

    @cached_property
    def _inner(self) -> list[Case]:
        return list(filter(None, map(self._ordinary, self._drawn())))

    @cached_property
    def _corners(self) -> list[Case]:
        """Next to the ends of the assumed ranges, and then next to the opposite ends.

        The parameters are all small, or make the system slowest, or one is large and the rest
        small. For three parameters that is every corner.
        """
        if not (self._ranges and self._inner):
            return []
        base = self._inner[0].values
        found = []
        lone = ({s: -1} for s in self.slowing if s in self._ranges)
        for signs, flip in product(({}, self.slowing, *lone), (1, -1)):
            moved = {
                s: _inside(ends[:: -flip * signs.get(s, 1)], CORNER * (1 + i / len(self._ranges)))
                for i, (s, ends) in enumerate(self._ranges.items())
            }
            found += [base | moved] * (base | moved not in found)
        general = (x for x in found if self.allows(x) and self._is_general(x))
        return list(filter(None, map(self._ordinary, general)))

    def _ordinary(self, values: Values) -> Case | None:
        if (r := rates(self.model, values)) is None:
            return None
        unit = 1 / (r.fast or 1)
        times = [x * unit for x in MIDDLE + SHORT + LONG]
        if r.slow and r.slow * unit < 1 / LONG[0]:
            times += [x / r.slow for x in MIDDLE]
        beyond = (t for t in REAL_STEPS if not min(times) <= t <= max(times))
        times += [t for t in beyond if t <= MAX_RADIANS * unit]
        times += [0.0] * (not self.is_horizon)
        return Case(values, r, self._times(values, r, times))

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
        return tuple(t for t in times if r.growth * t < MAX_GROWTH or len(times) == 1)

    def _around(self, x: sp.Expr, name: str, base: Case) -> list[Case]:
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
                moved = values | {s: _beside(root, sign * offset, values[s])}
                if self.allows(moved) and (r := rates(self.model, moved)):
                    unit = 1 / (max(centre.fast, r.fast, 0 if root else base.rates.fast) or 1)
                    times = self._times(moved, r, [k * unit for k in MIDDLE])
                    case = Case(moved, r, times, nudge=NUDGE * offset)
                    if offset < OFFSETS[0]:
                        label = f"{'Near' if offset else 'At'} {name}"
                        case = case._replace(label=label, limit={s: root})
                    found.append(case)
            if len(found) > len(OFFSETS) // 2 or any(not case.nudge for case in found):
                return found
        return []


def _by_rank(cases: list[Case], start: int = 0) -> list[tuple[Case, float]]:
    """The first time of each case, then the second of each, and so on."""
    rows = ([(case, t) for t in case.times[start:]] for case in cases)
    return list(filter(None, chain(*zip_longest(*rows))))


def _far_label(way: dict[sp.Symbol, int]) -> str:
    if len(way) > 1:
        return "Where all rates are very small"
    ((symbol, sign),) = way.items()
    return f"For a very large {symbol}" if sign > 0 else f"Near {symbol} = 0"


def _inside(ends: tuple[float, ...], share: float) -> float:
    end, other = ends
    return float(f"{end * (other / end) ** share:.6g}")


def _beside(root: float, offset: float, usual: float) -> float:
    """The step has few digits, so that the value is short to print."""
    if not root:
        return float(f"{offset * abs(usual):.3g}")
    return root + offset * abs(root)


def _power_of_two(x: float) -> float:
    return math.copysign(2.0 ** round(math.log2(abs(x))), x) if x else x
