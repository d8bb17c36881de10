"""Inverse Laplace transforms by partial fractions, without leaving the field."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
from flint import fmpq, fmpq_mpoly
from sympy.utilities.iterables import strongly_connected_components

from . import algebra as al
from . import polynomials
from .algebra import Matrix, Poly
from .expansion import BasisFunction, Expansion, Mode
from .field import Field, Number, common_denominator, parts
from .operations import RING


def factor_characteristic(field: Field, A: Matrix) -> Counter[Poly]:
    """Return the factors of det(sI - A), with their multiplicities.

    Each has simple roots; any two are coprime, and so are one and the reflection of another,
    unless they are equal.
    """
    edges = [tuple(edge) for edge in np.argwhere(A.astype(bool)).tolist()]
    factors: Counter[Poly] = Counter()
    for block in strongly_connected_components((range(len(A)), edges)):
        factors.update(irreducible(field, al.resolvent(A[np.ix_(block, block)])[0]))
    # FLINT does not know the relations among radicals, so its factors may still share roots.
    while field.relations and (split := _shared_root(factors)):
        f, g = split
        count = factors.pop(f)
        factors[g] += count
        factors[al.divide(f, g)[0]] += count
    return Counter(dict(sorted(factors.items(), key=lambda item: len(item[0]))))


def cleared(p: Poly) -> fmpq_mpoly:
    """Return a multiple of p that has no denominators, with its variable in slot 0."""
    common = common_denominator(p)
    return sum(
        polynomials.product(parts(c)[0], common / parts(c)[1]) * RING.gen(0) ** k
        for k, c in enumerate(p)
    )


def irreducible(field: Field, p: Poly) -> Counter[Poly]:
    """Return the monic factors of a polynomial, with their multiplicities."""
    found: Counter[Poly] = Counter()
    for f, count in polynomials.factors(cleared(p))[1]:
        coefficients = []
        while f:
            f, c = divmod(f, RING.gen(0))
            coefficients.append(field.quotient(c))
        if len(coefficients) > 1:
            found[al.monic(tuple(coefficients))] += int(count)
    return found


def _shared_root(factors: Counter[Poly]) -> tuple[Poly, Poly] | None:
    for f in factors:
        for other in (al.derivative(f), *factors, *map(al.reflected, factors)):
            if 1 < len(g := al.gcd(f, other)) < len(f):
                return f, g
    return None


def residues(numerator: list[Matrix], denominator: Counter[Poly], at: list[Poly]) -> Expansion:
    """Sum the residues of exp(s t) numerator(s) / denominator(s) over the roots of `at`."""
    shape = numerator[0].shape
    stacked = np.array(numerator).reshape(len(numerator), -1)
    terms = []
    for f in at:
        rest = al.multiply(*(g for g in denominator.elements() if g != f))
        derivatives = [_scalar_residue(f, denominator[f], rest)]
        for _ in numerator[1:]:
            derivatives.append(derivatives[-1].derivative())
        modes = sorted({m for y in derivatives for m in y.terms}, key=_order)
        table = [[y.terms[m][0] if m in y.terms else 0 for y in derivatives] for m in modes]
        matrices = al.matmul(np.array(table, object), stacked)
        terms += [(mode, M.reshape(shape)) for mode, M in zip(modes, matrices, strict=True)]
    return Expansion(shape, terms)


def _order(mode: Mode) -> tuple[int, list[int]]:
    return mode.power, [-j if len(f) == 3 else j for f, j in mode.basis]


def centered(f: Poly) -> tuple[Number, Poly]:
    """Return a rate, and the polynomial whose roots are those of f less that rate."""
    rate = -f[-2] / (len(f) - 1) if len(f) <= 3 else 0
    return rate, al.shifted(f, rate)


def _scalar_residue(f: Poly, order: int, rest: Poly) -> Expansion:
    """Sum the residues of exp(s t) / (f**order rest) at the roots z of f, modulo f(z) = 0."""
    rate, f = centered(f)
    rest = al.shifted(rest, rate) if rate else rest

    def times(*factors: Poly) -> Poly:
        return al.divide(al.multiply(*factors), f)[1]

    if order == 1:
        weights = [al.inverse_modulo(rest, f)]
    else:  # Invert the Taylor series of the denominator at z, which starts with e**order.
        p = al.multiply(*[f] * order, rest)
        taylor = []
        for k in range(1, 2 * order):
            p = al.scale(al.derivative(p), fmpq(1, k))
            taylor.append(times(p))
        first, *higher = taylor[order - 1 :]
        inverse = al.inverse_modulo(first, f)
        weights = [times(inverse, al.derivative(f))]
        while len(weights) < order:
            total: Poly = ()
            for a, b in zip(higher, reversed(weights), strict=False):
                total = al.add(total, times(a, b))
            weights.append(al.scale(times(total, inverse), -1))
    terms = (
        (
            Mode(k, rate, (BasisFunction(f, j),) if len(f) > 2 else ()),
            np.array([c / math.factorial(k)]),
        )
        for k, weight in enumerate(reversed(weights))
        for j, c in enumerate(weight)
    )
    return Expansion((1,), terms)
