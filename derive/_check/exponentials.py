"""Exponentials as monomials in independent generators.

The exponents span a vector space over the rationals. With a basis in which each has whole
coordinates, every identity among exponentials, sines and cosines becomes one among polynomials.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import sympy as sp
from flint import fmpq, fmpq_mpoly

from .._exact.field import Field, Number, common_denominator, parts


def coordinates(
    field: Field, exponents: list[Number], first: list[Number]
) -> Iterator[tuple[Number, list[fmpq]]]:
    """Yield a basis that starts with `first`, each vector with its coordinate in every exponent."""
    common = common_denominator((*exponents, *first))

    def vector(z: Number) -> fmpq_mpoly:
        return parts(field.quotient(parts(z)[0] * (common / parts(z)[1])))[0]

    rests = [vector(z) for z in exponents]
    queue = [vector(z) for z in first]
    while queue or any(rests):
        pivot = queue.pop(0) if queue else min(filter(None, rests), key=len)
        lead = pivot.monomial(0)
        weights = [rest[lead] / pivot[lead] for rest in rests]
        rests = [rest - pivot * weight for rest, weight in zip(rests, weights, strict=True)]
        yield field.quotient(pivot, common), weights


def rational_gcd(weights: list[fmpq]) -> fmpq:
    """Return the largest rational of which each weight is a whole multiple."""
    numerators, denominators = (
        [int(x) for x in side] for side in zip(*((w.p, w.q) for w in weights), strict=True)
    )
    return fmpq(math.gcd(*numerators), math.lcm(*denominators))


def integrated(x: sp.Expr) -> sp.Expr:
    """Carry out each integral in x of polynomials times exponentials, sines and cosines."""
    return x.xreplace({node: _integrate(node) for node in x.atoms(sp.Integral)})


def _integrate(integral: sp.Integral) -> sp.Expr:
    s, *ends = integral.limits[0]
    if len(integral.limits) > 1 or len(ends) != 2:
        return integral
    trigonometric = [
        y for y in integral.function.atoms(sp.sin, sp.cos, sp.sinh, sp.cosh) if y.has(s)
    ]
    body = integral.function.xreplace({y: y.rewrite(sp.exp, deep=False) for y in trigonometric})
    placeholders = {y: sp.Dummy() for y in body.atoms(sp.exp) if y.has(s)}
    rates = [y.args[0].diff(s) for y in placeholders]
    polynomial = body.xreplace(placeholders).as_poly(s, *placeholders.values(), domain=sp.EXRAW)
    if polynomial is None or any(rate.has(s) for rate in rates):
        return integral
    total = sp.S.Zero
    for (k, *powers), c in polynomial.terms():
        a = sp.expand(sum(p * rate for p, rate in zip(powers, rates, strict=True)))
        term = c * sp.Mul(*(y**p for y, p in zip(placeholders, powers, strict=True)))
        if a == 0:
            total += term * s ** (k + 1) / (k + 1)
        else:
            total += term * sum(sp.ff(k, j) * s ** (k - j) / (-a) ** j for j in range(k + 1)) / a
    return total.xreplace({s: ends[1]}) - total.xreplace({s: ends[0]})
