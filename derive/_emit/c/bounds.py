"""The C code that bounds an expression's rounding error where it is evaluated.

The error is at most `roundings * size` times the unit roundoff, to first order. The size is the
expression without its signs, so it shows any cancellation. The parameters are exact.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from ..code import nearest_float
from .printer import Printer

LIBRARY = 4  # roundings of a function in libm, which is taken to be right to two last places
_ROUNDED_ONCE = (sp.S.Half, 1, 2)  # exponents
_ONE = "1.0"

Roundings = Counter[str]  # a sum of C expressions, each so many times; "" stands for the number 1


class Bound(NamedTuple):
    size: str | None  # None if nothing cancels, so that the size is the absolute value
    roundings: Roundings
    # No part is further from 1 than `decades`, plus `degree` times the decades of a parameter.
    degree: float = 0
    decades: float = 0


def count(number: int) -> Roundings:
    return Counter({"": number})


def spelt(roundings: Roundings) -> str:
    terms = [f"{k} * " * (k > 1) + x if x else f"{k}" for x, k in sorted((+roundings).items())]
    return " + ".join(terms) or "0"


def _scaled(roundings: Roundings, factor: int) -> Roundings:
    return Counter({x: k * factor for x, k in roundings.items()})


def grouped(text: str) -> str:
    """In parentheses if it is a sum."""
    outermost = text
    while (shorter := re.sub(r"\([^()]*\)", "", outermost)) != outermost:
        outermost = shorter
    return f"({text})" if " + " in outermost else text


class Bounds:
    """`known` has the bound of each symbol. `name` is the prefix of the header's own names."""

    def __init__(self, printer: Printer, known: dict[sp.Symbol, Bound], name: str) -> None:
        self.printer = printer
        self.known = known
        self.name = name
        self._found: dict[sp.Expr, Bound] = {}

    def of(self, x: sp.Expr) -> Bound:
        if x.is_Symbol:
            return self.known[x]
        if x not in self._found:
            rules = {sp.Add: self._sum, sp.Mul: self._product, sp.Pow: self._power}
            rule = self._constant if x.is_number else rules.get(x.func, self._function)
            self._found[x] = rule(x)
        return self._found[x]

    def size(self, x: sp.Expr) -> str:
        if size := self.of(x).size:
            return size
        if x.is_number:
            return self.printer(x).removeprefix("-")
        return f"fabs({self.printer(-x if x.could_extract_minus_sign() else x)})"

    def error(self, x: sp.Expr) -> str:
        """In units of roundoff."""
        roundings = spelt(self.of(x).roundings)
        return "0" if roundings == "0" else f"{grouped(roundings)} * {grouped(self.size(x))}"

    def _constant(self, x: sp.Expr) -> Bound:
        nearest = float(x) if x.is_Float else nearest_float(x)
        if not 0 < abs(nearest) < math.inf:
            return Bound(None, count(0), decades=0 if x == 0 else math.inf)
        is_exact = x.is_Rational and Fraction(nearest) == Fraction(x.p, x.q)
        return Bound(None, count(int(not is_exact)), decades=abs(math.log10(abs(nearest))))

    def _sum(self, x: sp.Add) -> Bound:
        terms = [self.of(term) for term in x.args]
        worst = count(0)
        for term in terms:
            worst |= term.roundings
        is_one_rounding = len(terms) == 2 and not +worst and not any(term.size for term in terms)
        return Bound(
            None if is_one_rounding else " + ".join(map(self.size, x.as_ordered_terms())),
            worst + count(len(terms) - 1),
            max(term.degree for term in terms),
            max(term.decades for term in terms),
        )

    def _product(self, x: sp.Mul) -> Bound:
        factors = [self.of(factor) for factor in x.args]
        inexact = [factor for factor in x.args if not _is_power_of_two(factor)]
        has_fraction = any(factor.is_Rational and factor.q > 1 for factor in inexact)
        own = count(max(0, len(inexact) - 1) + has_fraction)
        sizes = [grouped(factor.size) for factor in factors if factor.size]
        if sizes:
            rest = sp.Mul(*(factor for factor in x.args if not self.of(factor).size))
            sizes = [self.size(rest)] * (abs(rest) != 1) + sizes
        return Bound(
            " * ".join(sizes) or None,
            sum((factor.roundings for factor in factors), own),
            sum(factor.degree for factor in factors),
            sum(factor.decades for factor in factors),
        )

    def _power(self, x: sp.Pow) -> Bound:
        if not x.exp.is_Rational:
            return self.of(sp.exp(x.exp * sp.log(x.base), evaluate=False))
        base = self.of(x.base)
        k = math.ceil(Fraction(abs(x.exp.p), x.exp.q))
        span = k * base.degree, k * base.decades
        own = count((1 if abs(x.exp) in _ROUNDED_ONCE else LIBRARY) + (x.exp.p < 0))
        if x.exp.is_Integer and x.exp > 0:
            size = base.size and f"pow({base.size}, {k})"
            return Bound(size, _scaled(base.roundings, k) + own, *span)
        value = self.printer(x.base)
        if +self.of(x.exp).roundings:
            own[f"fabs(log({value} + DBL_MIN))"] = k
        relative = Counter({f"{self.error(x.base)} / fabs({value})": 1})
        return Bound(None, _scaled(relative if base.size else base.roundings, k) + own, *span)

    def _function(self, x: sp.Function) -> Bound:
        inner = self.of(x.args[0])
        value = self.printer(x)
        y = x.args[0]
        own = count(LIBRARY + 1)
        if x.func is sp.exp:
            own[f"{self.name}_exp_roundings({self.printer(y)}, {self.error(y)})"] = 1
            return Bound(f"{value} + {self.name.upper()}_LEAST_MODE", own)
        if x.func is sp.Abs:
            return inner
        span = inner.degree, inner.decades
        if not any(+self.of(argument).roundings for argument in x.args):
            return Bound(None, own, *span)
        if x.func in (sp.cos, sp.sin, sp.cosh, sp.sinh):
            height = _ONE if x.func in (sp.cos, sp.sin) else f"cosh({self.printer(y)})"
            own[self.error(y)] = 1
            if x.func in (sp.cos, sp.cosh):
                return Bound(height, own)
            size = f"{height} * fmin(1.0, {self.size(y)})".removeprefix(f"{_ONE} * ")
            return Bound(size, own + inner.roundings, *span)
        sizes = [f"fabs({value})"]
        for i, argument in enumerate(x.args):
            sizes.append(f"fabs({self.printer(x.fdiff(i + 1))}) * {grouped(self.size(argument))}")
            own += self.of(argument).roundings
        return Bound(" + ".join(sizes), own, *span)


def _is_power_of_two(x: sp.Expr) -> bool:
    return bool(x.is_Rational and (abs(x.p) * x.q).bit_count() == 1)
