"""The rounding error of an expression, as an expression of the intermediate form.

The error is at most `roundings * size` times the unit roundoff, to first order. The size is the
expression without its signs, so it shows any cancellation. The parameters are exact.
"""

from __future__ import annotations

import math
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp

from .code import nearest_float

LIBM_ROUNDINGS = 4  # roundings of a function in libm, which is taken to be right to two last places
_ROUNDED_ONCE = (sp.S.Half, 1, 2)  # exponents

# What a back end provides. SymPy's own Abs and Min would rewrite their arguments.
fabs = sp.Function("fabs")
fmin = sp.Function("fmin")
exp_roundings = sp.Function("exp_roundings")  # what an error of x adds to that of exp(x)
ROUNDOFF = sp.Dummy("ROUNDOFF")
LEAST_MODE = sp.Dummy("LEAST_MODE")  # the least size of an exponential, which covers underflow
TINY = sp.Dummy("TINY")  # the least normal number

Roundings = Counter[sp.Expr]  # a sum of expressions, each so many times


class Bound(NamedTuple):
    size: sp.Expr | None  # None if nothing cancels, so that the size is the absolute value
    roundings: Roundings
    # No part is further from 1 than `decades`, plus `degree` times the decades of a parameter.
    degree: float = 0
    decades: float = 0
    sign: int = 0  # 1 or -1 if it is known never to be the other


def count(number: int) -> Roundings:
    return Counter({sp.S.One: number})


def total(roundings: Roundings) -> sp.Expr:
    return sp.Add(*(k * x for x, k in roundings.items()))


def _scaled(roundings: Roundings, factor: int) -> Roundings:
    return Counter({x: k * factor for x, k in roundings.items()})


class Bounds:
    def __init__(self, number: type = np.float64) -> None:
        self.number = number
        self.known: dict[sp.Expr, Bound] = {}  # Each symbol must be entered before it is used.

    def of(self, x: sp.Expr) -> Bound:
        if not x.is_Symbol and x not in self.known:
            rules = {sp.Add: self._sum, sp.Mul: self._product, sp.Pow: self._power}
            rule = self._constant if x.is_number else rules.get(x.func, self._function)
            self.known[x] = rule(x)
        return self.known[x]

    def size(self, x: sp.Expr) -> sp.Expr:
        if (size := self.of(x).size) is not None:
            return size
        if sign := self.of(x).sign:
            return x if sign > 0 else -x
        return abs(x) if x.is_number else fabs(-x if x.could_extract_minus_sign() else x)

    def error(self, x: sp.Expr) -> sp.Expr:
        """In units of roundoff."""
        return total(self.of(x).roundings) * self.size(x)

    def _constant(self, x: sp.Expr) -> Bound:
        with np.errstate(all="ignore"):
            nearest = float(self.number(float(x) if x.is_Float else nearest_float(x)))
        if not 0 < abs(nearest) < math.inf:
            return Bound(None, count(0), decades=0 if x == 0 else math.inf)
        is_exact = x.is_Rational and Fraction(nearest) == Fraction(x.p, x.q)
        decades = abs(math.log10(abs(nearest)))
        return Bound(None, count(int(not is_exact)), 0, decades, int(np.sign(nearest)))

    def _sum(self, x: sp.Add) -> Bound:
        terms = [self.of(term) for term in x.args]
        worst = count(0)
        for term in terms:
            worst |= term.roundings
        sign = terms[0].sign * all(term.sign == terms[0].sign for term in terms)
        is_one_rounding = len(terms) == 2 and not +worst
        may_cancel = not (sign or is_one_rounding) or any(term.size for term in terms)
        return Bound(
            sp.Add(*map(self.size, x.args)) if may_cancel else None,
            worst + count(len(terms) - 1),
            max(term.degree for term in terms),
            max(term.decades for term in terms),
            sign,
        )

    def _product(self, x: sp.Mul) -> Bound:
        factors = [self.of(factor) for factor in x.args]
        inexact = [factor for factor in x.args if not _is_power_of_two(factor)]
        has_fraction = any(factor.is_Rational and factor.q > 1 for factor in inexact)
        own = count(max(0, len(inexact) - 1) + has_fraction)
        sizes = [factor.size for factor in factors if factor.size]
        rest = sp.Mul(*(factor for factor in x.args if not self.of(factor).size))
        return Bound(
            sp.Mul(self.size(rest), *sizes) if sizes else None,
            sum((factor.roundings for factor in factors), own),
            sum(factor.degree for factor in factors),
            sum(factor.decades for factor in factors),
            math.prod(factor.sign for factor in factors),
        )

    def _power(self, x: sp.Pow) -> Bound:
        if not x.exp.is_Rational:
            return self.of(sp.exp(x.exp * sp.log(x.base), evaluate=False))
        base = self.of(x.base)
        k = math.ceil(Fraction(abs(x.exp.p), x.exp.q))
        sign = 1 if x.exp.q > 1 or x.exp.is_even else base.sign
        span = k * base.degree, k * base.decades, sign
        own = count((1 if abs(x.exp) in _ROUNDED_ONCE else LIBM_ROUNDINGS) + (x.exp.p < 0))
        if x.exp.is_Integer and x.exp > 0:
            return Bound(base.size and base.size**k, _scaled(base.roundings, k) + own, *span)
        if +self.of(x.exp).roundings:
            own[fabs(sp.log(x.base + TINY))] = k
        relative = Counter({self.error(x.base) / fabs(x.base): 1})
        return Bound(None, _scaled(relative if base.size else base.roundings, k) + own, *span)

    def _function(self, x: sp.Function) -> Bound:
        y = x.args[0]
        inner = self.of(y)
        own = count(LIBM_ROUNDINGS + 1)
        if x.func is sp.exp:
            own[exp_roundings(y, self.error(y))] = 1
            return Bound(x + LEAST_MODE, own, sign=1)
        if x.func is sp.Abs:
            return inner._replace(sign=1)
        span = inner.degree, inner.decades
        if not any(+self.of(argument).roundings for argument in x.args):
            return Bound(None, own, *span)
        if x.func in (sp.cos, sp.sin, sp.cosh, sp.sinh):
            height = sp.S.One if x.func in (sp.cos, sp.sin) else sp.cosh(y)
            own[self.error(y)] += 1
            if x.func in (sp.cos, sp.cosh):
                return Bound(height, own)
            return Bound(height * fmin(1, self.size(y)), own + inner.roundings, *span)
        size = fabs(x)
        for i, argument in enumerate(x.args):
            size += fabs(x.fdiff(i + 1)) * self.size(argument)
            own += self.of(argument).roundings
        return Bound(size, own, *span)


def _is_power_of_two(x: sp.Expr) -> bool:
    return bool(x.is_Rational and (abs(x.p) * x.q).bit_count() == 1)
