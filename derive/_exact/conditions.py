"""Where the formulas hold.

They are identities between rational functions of the parameters, so they hold wherever their
denominators are not zero and their waves are defined.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import sympy as sp

from .._balls import value
from .._region import Region
from . import algebra as al
from .derivation import Derivation
from .expansion import Expansion
from .field import Field, Quotient, hidden_relation, parts
from .residues import cleared
from .symbolic import Quadratic

ZERO_POINTS = 6  # A factor counts as zero if its ball holds zero at so many points,
ZERO_BITS = (256, 16384)  # in each of these precisions. The first settles most factors cheaply.
MOST_MOVED_TERMS = 6  # A longer sum stays whole on the left of a relation.


class Conditions(NamedTuple):
    """What each formula needs beyond the assumptions and the conditions of those before it."""

    phi: tuple[sp.Basic, ...]
    gramian: tuple[sp.Basic, ...]  # and the Jacobian
    rank: tuple[sp.Basic, ...]  # for the rank to be as stated, and so for the projector


def conditions(d: Derivation) -> Conditions:
    field = d.field
    region = Region(d.model.assumptions)
    points = list(islice(region.points(d.model.parameters), ZERO_POINTS))
    seen: set[sp.Expr] = set()

    def vanishes(x: sp.Expr) -> bool:
        return not any(abs(value(x, point, bits)) > 0 for bits in ZERO_BITS for point in points)

    def open_factors(factors: Iterable[sp.Expr]) -> list[sp.Expr]:
        factors = list(dict.fromkeys(factors))
        if any(map(vanishes, factors)):  # It is zero, although the field does not know it.
            raise hidden_relation()
        return [x for x in factors if x.free_symbols and not region.nonzero(x)]

    def unequal(factors: Iterable[sp.Expr]) -> tuple[sp.Basic, ...]:
        new = open_factors(x for x in factors if x not in seen)
        seen.update(new)
        return tuple(relation(x, "!=") for x in sorted(new, key=sp.default_sort_key))

    entries = [field(x) for x in (*d.model.A, *d.model.B)]
    phi = unequal([*_denominators(field, entries), *_singular(field, region, d.phi)])
    gramian = unequal(_singular(field, region, d.F))
    options = [
        set(open_factors(f for f, _ in field.factors(parts(minor)[0])[1]))
        for minor in d.minors
        if not vanishes(field.expression(minor))
    ]
    if not options:
        raise hidden_relation()
    common = set.intersection(*options)
    seen.clear()
    spanning = d.reachable.flat if d.rank < d.model.n else ()
    rank = unequal([*common, *_denominators(field, spanning)])
    least = [x - common for x in options if not any(y < x for y in options)]
    if all(least):
        rank += (sp.Or(*(relation(sp.Mul(*x), "!=") for x in least)),)
    return Conditions(phi, gramian, rank)


def of_input_matrix(d: Derivation) -> tuple[sp.Basic, ...]:
    """What Gamma needs beyond the assumptions. It may divide by what neither Phi nor W does."""
    region = Region(d.model.assumptions)
    factors = sorted(set(_singular(d.field, region, d.input_matrix)), key=sp.default_sort_key)
    return tuple(relation(x, "!=") for x in factors if x.free_symbols and not region.nonzero(x))


def relation(x: sp.Expr, op: str) -> sp.Basic:
    """x op 0, with the negative terms on the right, as in zeta < 1."""
    terms = sp.Add.make_args(sp.expand_mul(x, deep=False) if x.as_coeff_Mul()[1].is_Add else x)
    right = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    left = sp.Add(*terms) + right
    if len(terms) > MOST_MOVED_TERMS:
        left = x
        right = sp.S.Zero
    found = sp.Rel(left, right, op, evaluate=False)
    flip = left.is_number or (op == "!=" and not right.is_number and str(right) < str(left))
    return found.reversed if flip else found


def _denominators(field: Field, numbers: Iterable[object]) -> Iterator[sp.Expr]:
    for bottom in {str(x.bottom): x.bottom for x in numbers if isinstance(x, Quotient)}.values():
        yield from (f for f, _ in field.factors(bottom)[1])


def _singular(field: Field, region: Region, expansion: Expansion) -> Iterator[sp.Expr]:
    """The factors at whose zeros the expansion is undefined."""
    yield from _denominators(field, (x for M in expansion.terms.values() for x in M.flat))
    polynomials: dict[al.Poly, None] = {w.f: None for mode in expansion.terms for w in mode.waves}
    for f in polynomials:
        if len(f) == 3:
            yield from Quadratic.of(field.expression(f[0]), region).idle
        elif any(isinstance(c, Quotient) for c in f):
            discriminant = parts(field.quotient(cleared(f).discriminant(0)))[0]
            yield from (factor for factor, _ in field.factors(discriminant)[1])
