"""Where the formulas hold.

They are identities between rational functions of the parameters, so they hold wherever their
denominators are not zero and their waves are defined.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy as sp

from .._plant.balls import value
from .._plant.region import Region
from . import algebra as al
from .derivation import Derivation
from .expansion import Expansion, Wave
from .field import Field, Quotient, hidden_relation, parts
from .residues import centered, cleared, residues
from .symbolic import Quadratic

ZERO_POINTS = 6  # A factor counts as zero if its ball holds zero at so many points,
ZERO_BITS = (256, 16384)  # in each of these precisions. The first settles most factors cheaply.
MOST_FACTORED_TERMS = 12  # A longer sum of groups is not multiplied out in the parameters.
MOST_MOVED_TERMS = 6  # A longer sum stays whole on the left of a relation.


class Conditions(NamedTuple):
    """What each formula needs beyond the assumptions and the conditions of those before it."""

    phi: tuple[sp.Basic, ...]
    gramian: tuple[sp.Basic, ...]  # and the Jacobian
    rank: tuple[sp.Basic, ...]  # for the rank to be as stated, and so for the projector


class _Needs:
    """Turns what must not be zero into conditions on the parameters."""

    def __init__(self, d: Derivation) -> None:
        self.d = d
        self.region = Region(d.model.assumptions, d.groups)
        self.points = list(islice(self.region.points(d.model.parameters), ZERO_POINTS))
        self.own = Field()  # of the parameters, and not of their groups
        self.seen: set[sp.Expr] = set()

    def vanishes(self, x: sp.Expr) -> bool:
        points = [point | dict(self.d.groups) for point in self.points]
        return not any(abs(value(x, point, bits)) > 0 for bits in ZERO_BITS for point in points)

    def open_factors(self, factors: Iterable[sp.Expr]) -> list[sp.Expr]:
        """The factors in the parameters that the assumptions allow to be zero."""
        factors = list(dict.fromkeys(factors))
        if any(map(self.vanishes, factors)):  # It is zero, although the field does not know it.
            raise hidden_relation()
        own = dict.fromkeys(y for x in factors for y in self._in_parameters(x))
        return [x for x in own if x.free_symbols and not self.region.nonzero(x)]

    def _in_parameters(self, x: sp.Expr) -> list[sp.Expr]:
        written = x.xreplace(self.d.groups)
        if written == x or len(sp.Add.make_args(x)) > MOST_FACTORED_TERMS:
            return [written]
        return [factor for factor, _ in self.own.factors(parts(self.own(written))[0])[1]]

    def unequal(self, factors: Iterable[sp.Expr]) -> tuple[sp.Basic, ...]:
        """The conditions that have not been stated yet."""
        new = [x for x in self.open_factors(factors) if x not in self.seen]
        self.seen.update(new)
        return tuple(relation(x, "!=") for x in sorted(new, key=sp.default_sort_key))

    def of_matrices(self) -> Iterator[sp.Expr]:
        return _denominators(self.own, map(self.own, (*self.d.model.A, *self.d.model.B)))


def conditions(d: Derivation) -> Conditions:
    field = d.field
    needs = _Needs(d)
    phi = needs.unequal([*needs.of_matrices(), *_singular(field, needs.region, d.phi)])
    gramian = needs.unequal(_singular(field, needs.region, d.F))
    options = [
        set(needs.open_factors(f for f, _ in field.factors(parts(minor)[0])[1]))
        for minor in d.minors
        if not needs.vanishes(field.expression(minor))
    ]
    if not options:
        raise hidden_relation()
    common = set.intersection(*options)
    needs.seen.clear()
    spanning = d.reachable.flat if d.rank < d.model.n else ()
    rank = needs.unequal([*common, *_denominators(field, spanning)])
    least = [x - common for x in options if not any(y < x for y in options)]
    if all(least):
        rank += (sp.Or(*(relation(sp.Mul(*x), "!=") for x in least)),)
    return Conditions(phi, gramian, rank)


def of_matrices(d: Derivation) -> tuple[sp.Basic, ...]:
    """What A and B themselves need beyond the assumptions."""
    needs = _Needs(d)
    return needs.unequal(needs.of_matrices())


def of_simple_roots(d: Derivation, factors: Iterable[al.Poly]) -> tuple[sp.Basic, ...]:
    """When these factors have simple roots and share none, and A and B are defined."""
    needs = _Needs(d)
    needs.unequal(needs.of_matrices())
    distinct = Counter(list(factors))
    fractions = residues([np.array([al.ONE], object)], distinct, list(distinct))
    discriminants = _denominators(d.field, (1 / centered(f)[1][0] for f in distinct if len(f) == 3))
    return needs.unequal([*discriminants, *_singular(d.field, needs.region, fractions)])


def of_input_matrix(d: Derivation) -> tuple[sp.Basic, ...]:
    """What Gamma needs beyond the assumptions. It may divide by what neither Phi nor W does."""
    needs = _Needs(d)
    return needs.unequal(_singular(d.field, needs.region, d.input_matrix))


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
            yield from _of_frequency(
                field, Quadratic.of(field.expression(f[0]), region), expansion, f
            )
        elif any(isinstance(c, Quotient) for c in f):
            discriminant = parts(field.quotient(cleared(f).discriminant(0)))[0]
            yield from (factor for factor, _ in field.factors(discriminant)[1])


def _of_frequency(
    field: Field, q: Quadratic, expansion: Expansion, f: al.Poly
) -> Iterable[sp.Expr]:
    """The factors of beta that no coefficient of sin(beta t) / beta cancels."""
    if not (q.idle and q.is_a_square):
        return q.idle
    sines = [M for mode, M in expansion.terms.items() if Wave(f, 0) in mode.waves]
    quotients = {field.expression(x) / q.outer for M in sines for x in M.flat if x}
    return [base for base in q.idle if any(sp.denom(x).has(base) for x in quotients)]
