"""The parameter values that the assumptions allow: signs that hold there, and points inside."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Iterator, Mapping

import sympy as sp

from .balls import Point, value
from .model import TF, T

# Multiplying out an expression with more operations may take too long.
MAX_EXPANDED_OPERATIONS = 200
MAX_EXPANDED_TERMS = 5000  # and so may a product of more terms
WIDE_RATIO = 10  # An interval whose ends differ by more is drawn from evenly in the logarithm.
END_MARGIN = 0.01  # Its draws keep this share away from the ends, so that three digits stay inside.
SIGN_PROBES = 12
PROBED_DECADES = 1.5  # The probes of a sign are spread over this many decades on each side of 1.
# The search for points ends after this many draws in a row outside the region.
MAX_REJECTIONS = 3000
REJECTIONS_PER_DECADE = 300  # So many misses widen the range of the draws by a decade at each end.
# This many of the first points give positive values to the symbols that have no interval.
POSITIVE_POINTS = 2
# After this many draws in a row outside the region, negative values are drawn too.
POSITIVE_REJECTIONS = 100
# SymPy and MATLAB's syms have these words for the relation of a symbol to 0.
SIGN_RELATIONS = {
    "positive": ">",
    "negative": "<",
    "nonnegative": ">=",
    "nonpositive": "<=",
    "nonzero": "!=",
}


def _definite_sign(x: sp.Expr) -> int | None:
    """Return the sign of a polynomial, from its coefficients or by completing a square.

    a y**2 + b y + c = ((2 a y + b)**2 + 4 a c - b**2) / (4 a) has the sign of a if 4 a c > b**2.
    Here y is any power of one symbol.
    """
    if x.is_positive or x.is_negative:
        return 1 if x.is_positive else -1
    symbols = sorted(x.free_symbols, key=sp.default_sort_key)
    if not x.is_Add or not x.is_polynomial(*symbols) or sp.count_ops(x) >= MAX_EXPANDED_OPERATIONS:
        return None
    for symbol in symbols:
        _, p = sp.Poly(x, symbol).deflate()
        if p.degree() == 2:
            a, b, c = p.all_coeffs()
            if (a.is_positive or a.is_negative) and (4 * a * c - b**2).expand().is_positive:
                return 1 if a.is_positive else -1
    return None


def _mapped_sign(x: sp.Expr, mapped: dict[sp.Symbol, sp.Expr]) -> int | None:
    y = x.xreplace(mapped)
    if not (y.is_positive or y.is_negative) and sp.count_ops(x) < MAX_EXPANDED_OPERATIONS:
        num, den = (_expanded(part, mapped) for part in x.as_numer_denom())
        y = (_definite_sign(num) or num) / den
    return 1 if y.is_positive else -1 if y.is_negative else None


def _expanded(x: sp.Expr, mapped: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitute fractions with positive denominators, and multiply by those to clear them."""
    symbols = [s for s in mapped if x.has(s)]
    if not symbols or not x.is_polynomial(*symbols):
        has_fractions = any(sp.denom(mapped[s]).is_Add for s in symbols)
        return x.xreplace(mapped) if has_fractions else x.xreplace(mapped).expand()
    poly = sp.Poly(x, *symbols)
    degrees = poly.degree_list()
    if math.prod(d + 1 for d in degrees) > MAX_EXPANDED_TERMS:
        return x.xreplace(mapped)
    fractions = [part for s in symbols for part in sp.fraction(mapped[s])]
    ring, parts = sp.sring([*fractions, *poly.coeffs()])
    total = ring.zero
    for powers, term in zip(poly.monoms(), parts[len(fractions) :], strict=True):
        for top, bottom, k, degree in zip(parts[::2], parts[1::2], powers, degrees, strict=False):
            term *= top**k * bottom ** (degree - k)
        total += term
    return total.as_expr()


class Region:
    """An interval for each symbol, and the relations that are not of that shape."""

    def __init__(
        self, assumptions: Iterable[sp.Rel], names: Mapping[sp.Symbol, sp.Expr] | None = None
    ) -> None:
        """`names` are symbols that stand for expressions in the parameters."""
        self.names = names or {}
        self.relations = tuple(assumptions)
        self.intervals: dict[sp.Symbol, sp.Interval] = {}
        self.others: list[sp.Rel] = []
        for relation in (sp.Gt(TF, 0), sp.Gt(T, 0), *self.relations):
            symbol = relation.lhs
            end = relation.rhs
            if symbol.is_Symbol and end.is_number and relation.rel_op != "!=":
                strict = "=" not in relation.rel_op
                above = sp.Interval(end, sp.oo, strict)
                allowed = (
                    above if ">" in relation.rel_op else sp.Interval(-sp.oo, end, True, strict)
                )
                self.intervals[symbol] = self.intervals.get(symbol, allowed).intersect(allowed)
            else:
                self.others.append(relation)

    @property
    def is_empty(self) -> bool:
        """This tells whether the interval of some symbol is no more than a point."""
        return not all(isinstance(box, sp.Interval) for box in self.intervals.values())

    def ends(self, symbol: sp.Symbol) -> tuple[float, float] | None:
        """Return the ends of a symbol's interval, the smaller first, if they bound its size."""
        box = self.intervals.get(symbol)
        if box is None or not box.measure.is_finite or not box.start * box.end > 0:
            return None
        least, most = sorted((float(box.start), float(box.end)), key=abs)
        return least, most

    def sign(self, x: sp.Expr, interior: bool = False) -> int | None:
        """Return 1 or -1 if x has that sign all over the region, and otherwise None.

        `interior` leaves out the ends of intervals, and the value 0 of a symbol without one.
        """
        x = x.xreplace(self.names) if self.names else x
        if x.is_number:
            ball = value(x)
            return None if ball.imag != 0 else 1 if ball.real > 0 else -1 if ball.real < 0 else None
        for relation in self.others:
            if relation.rel_op != "!=" and (interior or "=" not in relation.rel_op):
                ratio = sp.cancel(x / (relation.gts - relation.lts))
                if not ratio.has(sp.Add) and (found := self._box_sign(ratio, interior)):
                    return found
        return self._box_sign(x, interior)

    def _box_sign(self, x: sp.Expr, interior: bool) -> int | None:
        """Map each interval to a half line, where SymPy reads signs from coefficients.

        An interval with two ends is first taken as the half line that holds it, which is quick.
        """
        if x.has(sp.Add) and self._changes_sign(x):
            return None
        wide = {}
        bounded = {}
        for symbol in sorted(x.free_symbols, key=str):
            box = self.intervals.get(symbol)
            if box is None:
                wide[symbol] = sp.Dummy(real=True, zero=False if interior else None)
                continue
            p, q = (
                sp.Dummy(positive=True) if interior or strict else sp.Dummy(nonnegative=True)
                for strict in (box.left_open, box.right_open)
            )
            is_below = box.start == -sp.oo or box.end <= 0
            wide[symbol] = box.end - q if is_below else box.start + p
            if box.measure.is_finite:
                bounded[symbol] = (box.start * q + box.end * p) / (p + q)
        found = _mapped_sign(x, wide)
        return found or (_mapped_sign(x, wide | bounded) if bounded else None)

    def _changes_sign(self, x: sp.Expr) -> bool:
        """Tell whether a few points within the intervals show both signs.

        That is quick to find out.
        """
        rng = random.Random(0)
        symbols = sorted(x.free_symbols, key=str)
        signs = set()
        for _ in range(SIGN_PROBES):
            ball = value(x, {s: self._draw(s, rng, PROBED_DECADES, False) for s in symbols})
            signs |= {1} if ball.real > 0 else {-1} if ball.real < 0 else set()
            if len(signs) > 1:
                return True
        return False

    def nonzero(self, x: sp.Expr) -> bool:
        """Tell whether the assumptions rule out x = 0."""
        unequal = (r.lhs - r.rhs for r in self.others if r.rel_op == "!=")
        return any(sp.cancel(x / other).is_number for other in unequal) or bool(self.sign(x))

    @staticmethod
    def satisfies(relation: sp.Rel, point: Point) -> bool:
        gap = value(relation.lhs - relation.rhs, point)
        side = ">" if gap.real > 0 else "<" if gap.real < 0 else "="
        return gap.is_finite() and gap.imag == 0 and side in relation.rel_op.replace("!=", "<>")

    def allows(self, point: Point) -> bool:
        """Tell whether the point satisfies every assumption about its symbols."""
        relations = (r for r in (sp.Gt(TF, 0), *self.relations) if r.free_symbols <= point.keys())
        return all(self.satisfies(relation, point) for relation in relations)

    def points(self, symbols: Iterable[sp.Symbol], decades: float = 0) -> Iterator[Point]:
        """Yield seeded points with short decimals, spread over `decades`.

        Positive ones come first.
        """
        rng = random.Random(decades)
        ordered = sorted(symbols, key=sp.default_sort_key)
        rejections = 0
        found = 0
        while rejections < MAX_REJECTIONS:
            spread = decades + 0.5 + rejections / REJECTIONS_PER_DECADE
            positive = found < POSITIVE_POINTS and rejections < POSITIVE_REJECTIONS
            point = {s: self._draw(s, rng, spread, positive) for s in ordered}
            if self.allows(point):
                rejections = 0
                found += 1
                yield point
            else:
                rejections += 1

    def _draw(
        self, symbol: sp.Symbol, rng: random.Random, spread: float, positive: bool
    ) -> sp.Expr:
        size = sp.Rational(f"{10 ** rng.uniform(-spread, spread):.2e}")
        size = sp.ceiling(3 * size) if symbol.is_integer else size
        box = self.intervals.get(symbol)
        if box is None:
            return size if positive or rng.random() < 0.5 else -size
        if box.start != -sp.oo and box.end != sp.oo:
            fraction = size / (1 + size)
            rounded = sp.Rational(round(fraction * 100), 100)
            if (ends := self.ends(symbol)) and ends[1] / ends[0] > WIDE_RATIO:
                share = float(min(max(rounded, END_MARGIN), 1 - END_MARGIN))
                return sp.Rational(f"{ends[0] * (ends[1] / ends[0]) ** share:.2e}")
            return box.start + (box.end - box.start) * (rounded if 0 < rounded < 1 else fraction)
        return box.start + size if box.end == sp.oo else box.end - size
