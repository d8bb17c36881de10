"""Where the formulas hold.

They are identities between rational functions of the parameters, so they hold wherever their
denominators are not zero and their basis functions are defined.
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
from .expansion import BasisFunction, Expansion
from .field import Field, Quotient, hidden_relation, parts
from .residues import centered, cleared, residues
from .symbolic import Quadratic

ZERO_POINTS = 6  # An expression counts as zero if its ball holds zero at this many points.
# The test for zero runs in each of these precisions. The first settles most factors cheaply.
ZERO_TEST_PRECISIONS = (256, 16384)
MAX_FACTORED_TERMS = 12  # A longer sum of groups is not multiplied out in the parameters.
MAX_MOVED_TERMS = 6  # A longer sum stays whole on the left of a relation.


class Conditions(NamedTuple):
    """Each formula needs its conditions, those of the ones before it, and the assumptions."""

    phi: tuple[sp.Basic, ...]
    gramian: tuple[sp.Basic, ...]  # The Jacobian needs these too.
    rank: tuple[sp.Basic, ...]  # Under these the rank is as stated, which the projector needs.


class _ConditionFinder:
    """This turns the factors that must not be zero into conditions on the parameters."""

    def __init__(self, d: Derivation) -> None:
        self.d = d
        self.region = Region(d.model.assumptions, d.groups)
        points = islice(self.region.points(d.model.parameters), ZERO_POINTS)
        self.points = [point | dict(d.groups) for point in points]
        self.parameter_field = Field()  # Its generators are the parameters, and not their groups.
        self.seen: set[sp.Expr] = set()
        self.never_zero = set(
            _denominators(
                d.field, (1 / x for x, is_distinct in d.real_pairs.items() if is_distinct)
            )
        )

    def vanishes(self, x: sp.Expr) -> bool:
        return not any(
            abs(value(x, point, bits)) > 0 for bits in ZERO_TEST_PRECISIONS for point in self.points
        )

    def possibly_zero(self, factors: Iterable[sp.Expr]) -> list[sp.Expr]:
        """Return the factors in the parameters that the assumptions allow to be zero."""
        factors = [x for x in dict.fromkeys(factors) if x not in self.never_zero]
        if any(map(self.vanishes, factors)):  # It is zero, although the field does not know it.
            raise hidden_relation()
        in_parameters = dict.fromkeys(y for x in factors for y in self._in_parameters(x))
        return [x for x in in_parameters if x.free_symbols and not self.region.nonzero(x)]

    def _in_parameters(self, x: sp.Expr) -> list[sp.Expr]:
        written = x.xreplace(self.d.groups)
        if written == x or len(sp.Add.make_args(x)) > MAX_FACTORED_TERMS:
            return [written]
        return [
            factor
            for factor, _ in self.parameter_field.factors(parts(self.parameter_field(written))[0])[
                1
            ]
        ]

    def new_conditions(self, factors: Iterable[sp.Expr]) -> tuple[sp.Basic, ...]:
        """Return the conditions that have not been stated yet."""
        new = [x for x in self.possibly_zero(factors) if x not in self.seen]
        self.seen.update(new)
        return tuple(relation(x, "!=") for x in sorted(new, key=sp.default_sort_key))

    def of_matrices(self) -> Iterator[sp.Expr]:
        return _denominators(self.parameter_field, map(self.parameter_field, self.d.model.entries))


def conditions(d: Derivation) -> Conditions:
    field = d.field
    finder = _ConditionFinder(d)
    phi = finder.new_conditions([*finder.of_matrices(), *_singular(d, finder.region, d.phi)])
    gramian = finder.new_conditions(_singular(d, finder.region, d.F))
    options = [
        set(finder.possibly_zero(f for f, _ in field.factors(parts(minor)[0])[1]))
        for minor in d.minors
        if not finder.vanishes(field.expression(minor))
    ]
    if not options:
        raise hidden_relation()
    common = set.intersection(*options)
    finder.seen.clear()
    spanning = d.reachable.flat if d.rank < d.model.n else ()
    rank = finder.new_conditions([*common, *_denominators(field, spanning)])
    least = [x - common for x in options if not any(y < x for y in options)]
    if all(least):
        rank += (sp.Or(*(relation(sp.Mul(*x), "!=") for x in least)),)
    return Conditions(phi, gramian, rank)


def of_matrices(d: Derivation) -> tuple[sp.Basic, ...]:
    """Return the conditions, beyond the assumptions, under which A and B are defined."""
    finder = _ConditionFinder(d)
    return finder.new_conditions(finder.of_matrices())


def of_simple_roots(d: Derivation, factors: Iterable[al.Poly]) -> tuple[sp.Basic, ...]:
    """Return the conditions for these factors to have simple roots and to share none."""
    finder = _ConditionFinder(d)
    finder.new_conditions(finder.of_matrices())
    distinct = Counter(list(factors))
    fractions = residues([np.array([al.ONE], object)], distinct, list(distinct))
    discriminants = _denominators(d.field, (1 / centered(f)[1][0] for f in distinct if len(f) == 3))
    return finder.new_conditions([*discriminants, *_singular(d, finder.region, fractions)])


def of_expansion(d: Derivation, expansion: Expansion) -> tuple[sp.Basic, ...]:
    """Return the conditions for Gamma or its like, which may divide by what Phi and W do not."""
    finder = _ConditionFinder(d)
    return finder.new_conditions(_singular(d, finder.region, expansion))


def of_drift_and_noise(d: Derivation) -> dict[str, tuple[sp.Basic, ...]]:
    """Return the conditions for the offset and the covariance, if the model has such terms."""
    found = {}
    if d.model.drift is not None:
        found["offset"] = of_expansion(d, d.offset)
    if d.model.noise is not None:
        found["covariance"] = of_expansion(d, d.of_noise.F)
    return found


def relation(x: sp.Expr, op: str) -> sp.Basic:
    """Build the relation x op 0, with the negative terms on the right, as in zeta < 1."""
    terms = sp.Add.make_args(sp.expand_mul(x, deep=False) if x.as_coeff_Mul()[1].is_Add else x)
    right = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    left = sp.Add(*terms) + right
    if len(terms) > MAX_MOVED_TERMS:
        left = x
        right = sp.S.Zero
    found = sp.Rel(left, right, op, evaluate=False)
    flip = left.is_number or (op == "!=" and not right.is_number and str(right) < str(left))
    return found.reversed if flip else found


def _denominators(field: Field, numbers: Iterable[object]) -> Iterator[sp.Expr]:
    for den in {str(x.den): x.den for x in numbers if isinstance(x, Quotient)}.values():
        yield from (f for f, _ in field.factors(den)[1])


def _singular(d: Derivation, region: Region, expansion: Expansion) -> Iterator[sp.Expr]:
    """Return the factors at whose zeros the expansion is undefined."""
    field = d.field
    yield from _denominators(field, (x for M in expansion.terms.values() for x in M.flat))
    polynomials: dict[al.Poly, None] = {w.f: None for mode in expansion.terms for w in mode.basis}
    for f in polynomials:
        if len(f) == 3:
            if not d.real_pairs.get(f[0]):
                q = Quadratic.of(field.expression(f[0]), region)
                yield from _of_frequency(field, q, expansion, f)
        elif any(isinstance(c, Quotient) for c in f):
            discriminant = parts(field.quotient(cleared(f).discriminant(0)))[0]
            yield from (factor for factor, _ in field.factors(discriminant)[1])


def _of_frequency(
    field: Field, q: Quadratic, expansion: Expansion, f: al.Poly
) -> Iterable[sp.Expr]:
    """Return the factors of beta that no coefficient of sin(beta t) / beta cancels."""
    if not (q.definite and q.is_a_square):
        return q.definite
    sines = [M for mode, M in expansion.terms.items() if BasisFunction(f, 0) in mode.basis]
    quotients = {field.expression(x) / q.coefficient for M in sines for x in M.flat if x}
    return [base for base in q.definite if any(sp.denom(x).has(base) for x in quotients)]
