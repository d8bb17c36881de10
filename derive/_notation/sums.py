"""Sums with their common factors in front. Nothing here multiplies out or factors a polynomial."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice

import sympy as sp

# A sum may grow by this many characters for the sake of showing a common factor.
FACTORING_SLACK = 5
FRACTION_PENALTY = 4  # A term with a denominator counts as this many characters longer.
DIGITS_PER_BIT = math.log10(2)

Adder = Callable[[Sequence[sp.Expr]], sp.Expr]


def length(x: sp.Basic) -> int:
    """Estimate how many characters x takes. Printing it to find out would be slow."""
    if x.is_Rational:
        parts = [abs(x.p)] if x.is_Integer else [abs(x.p), x.q]
        return sum(1 + int(k.bit_length() * DIGITS_PER_BIT) for k in parts) + len(parts) - 1
    if x.is_Atom:
        return len(x.name) if x.is_Symbol else 2
    if x.is_Pow and x.exp == -1:
        return length(x.base)
    inner = sum(length(y) for y in x.args if y is not sp.S.NegativeOne)
    if x.is_Add:
        return inner + 3 * len(x.args) - 1
    return inner + (len(x.args) - 1 if x.is_Mul or x.is_Pow else 5)


def has_nodes(count: int, expressions: Iterable[sp.Basic]) -> bool:
    """Tell whether the trees have at least so many nodes, without walking through any more."""
    nodes = chain.from_iterable(map(sp.preorder_traversal, expressions))
    return next(islice(nodes, count - 1, None), None) is not None


def _powers(term: sp.Expr) -> Counter[sp.Expr]:
    powers: Counter[sp.Expr] = Counter()
    for factor in sp.Mul.make_args(term):
        if factor.is_Pow and factor.exp.is_Integer:
            powers[factor.base] += int(factor.exp)
        elif not factor.is_Rational:
            powers[factor] += 1
    return powers


def _common_factors(terms: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return three candidates: with every denominator, with the shared ones, and with no number."""
    numbers = [term.as_coeff_Mul(rational=True)[0] for term in terms]
    content = sp.Rational(math.gcd(*(x.p for x in numbers)), math.lcm(*(x.q for x in numbers)))
    powers = [_powers(term) for term in terms]
    lowest = {base: min(p[base] for p in powers) for some in powers for base in some}
    in_all = [base for base in lowest if all(p[base] for p in powers)]
    sines = [base for base in lowest if isinstance(base, sp.sin | sp.sinh)]
    # A reader takes sin(beta t) / beta as one function, so beta moves only if most terms have it.
    in_most = [base for base in lowest if 2 * sum(p[base] != 0 for p in powers) > len(terms)]
    movable = [base for base in lowest if base in in_most or not any(x.has(base) for x in sines)]
    divisors = [base for base in movable if base.is_Add and base not in in_all]
    if len(divisors) > 1:  # Partial fractions stay apart.
        movable = [base for base in movable if base not in divisors]
    every = sp.Mul(*(base ** lowest[base] for base in movable))
    shared = sp.Mul(*(base ** lowest[base] for base in in_all))
    sign = -1 if all(x < 0 for x in numbers) else 1
    candidates = [times(sign * content, every), times(sign * content, shared), times(sign, shared)]
    has_plain_term = any(abs(x) == 1 for x in numbers)  # A mere number would only clutter it.
    return [x for x in dict.fromkeys(candidates) if not (x.is_Rational and has_plain_term)]


def times(*factors: sp.Expr) -> sp.Expr:
    """Return the product. Unlike SymPy's, it does not multiply a number into a sum."""
    parts = [y for x in factors for y in sp.Mul.make_args(sp.sympify(x))]
    number = sp.Mul(*(x for x in parts if x.is_Rational))
    rest = sp.Mul(*(x for x in parts if not x.is_Rational))
    if rest.is_Add and number not in (0, 1, -1):
        return sp.Mul(number, rest, evaluate=False)
    return number * rest


def _divide(term: sp.Expr, common: sp.Expr) -> sp.Expr:
    return times(term, *(1 / factor for factor in sp.Mul.make_args(common)))


def fraction(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the numerator and denominator of a product. Exponentials stay in the numerator."""
    number, rest = term.as_coeff_Mul(rational=True)
    factors = sp.Mul.make_args(rest)
    below = [x for x in factors if x.is_Pow and x.exp.is_Rational and x.exp < 0]
    above = [x for x in factors if x not in below]
    return times(number.p, *above), times(number.q, *(1 / x for x in below))


def _fraction_penalty(terms: Sequence[sp.Expr]) -> int:
    return FRACTION_PENALTY * sum(fraction(term)[1] != 1 for term in terms)


def factored_sum(terms: Sequence[sp.Expr], add: Adder = lambda terms: sp.Add(*terms)) -> sp.Expr:
    """Return add(terms) for a linear `add`, with a common factor in front unless that is longer."""
    plain = add(terms)
    if len(terms) < 2 or not all(terms):
        return plain
    best = plain
    least = length(plain) + _fraction_penalty(terms) + FACTORING_SLACK
    for common in _common_factors(terms):
        rests = [_divide(term, common) for term in terms]
        option = times(common, add(rests))
        if (cost := length(option) + _fraction_penalty(rests)) < least:
            best = option
            least = cost
    return best


def factor_out(x: sp.Expr) -> sp.Expr:
    """Put the common factor of the terms of x in front."""
    return factored_sum(sp.Add.make_args(x))
