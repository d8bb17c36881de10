"""The groups in which a model's parameters occur, such as k/m or lf*cf/Iz.

Formulas in a few groups are far shorter than in the parameters, and far quicker to derive. Several
groupings are tried, and the one with the shortest resolvent is kept.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from .._base.limits import MAX_PARAMETERS
from .._plant.model import Model
from . import algebra as al
from .algebra import Matrix
from .field import Field, Number, Quotient, parts
from .residues import factor_characteristic

MAX_GROUPED_STATES = 12  # With more, trying the ways takes longer than it can save.
MAX_ENTRY_OPERATIONS = 60  # An entry with more operations might take long to multiply out.
MAX_SMALL_INTEGER = 100  # A coefficient with a larger numerator or denominator goes into its group.
# A symbol in a group's definition costs this much, and one in a formula costs 1.
DEFINITION_COST = 0.5
MAX_COST_RATIO = 0.9  # Groups must shorten the formulas to this share.

Monomial = frozenset[tuple[sp.Expr, int]]  # A monomial is a set of factors, each with its power.
Term = tuple[sp.Rational, Monomial]


class Grouping(NamedTuple):
    """A model's matrices in symbols for the groups, and what each of those stands for."""

    matrices: dict[str, sp.ImmutableMatrix]
    groups: dict[sp.Symbol, sp.Expr]

    def in_field(self, field: Field) -> dict[str, Matrix]:
        return {name: al.in_field(field, M) for name, M in self.matrices.items()}


def ungrouped(model: Model) -> Grouping:
    return Grouping(model.matrices, {})


def grouped(model: Model) -> Grouping:
    """Return the shortest grouping under which det(zI - A) factors as it does in the parameters."""
    plain = ungrouped(model)
    entries = list(dict.fromkeys(model.entries))
    is_long = max(map(sp.count_ops, entries)) > MAX_ENTRY_OPERATIONS
    if not model.A.free_symbols or model.n > MAX_GROUPED_STATES or is_long:
        return plain
    groupings = {
        tuple(grouping.groups.values()): grouping for grouping in _groupings(model, entries)
    }
    fitting = [
        grouping for grouping in groupings.values() if 0 < len(grouping.groups) <= MAX_PARAMETERS
    ]
    if not fitting:
        return plain
    structure = _factor_structure(plain)
    ranked = sorted(
        [plain, *fitting],
        key=lambda grouping: _cost(grouping) * (1 if grouping.groups else MAX_COST_RATIO),
    )
    return next(
        grouping
        for grouping in ranked
        if grouping is plain or _factor_structure(grouping) == structure
    )


def _groupings(model: Model, entries: list[sp.Expr]) -> Iterator[Grouping]:
    field = Field()
    splits: list[Callable[[sp.Expr], list[sp.Expr]]] = [
        lambda x: [x],
        _summands,
        _expanded_summands,
    ]
    for split, kind in product(splits, (_Sums, _Products, _Multiples)):
        terms = {x: [_term(field.expression(field(y))) for y in split(x)] for x in entries}
        namer = kind()
        for M in model.matrices.values():
            monomials = dict.fromkeys(monomial for x in M for _, monomial in terms[x])
            for monomial in sorted(monomials, key=len):
                namer.add(monomial)
        rewritten = {x: sp.Add(*(c * namer.rewritten[m] for c, m in terms[x])) for x in entries}
        matrices = {name: M.applyfunc(rewritten.__getitem__) for name, M in model.matrices.items()}
        order = dict.fromkeys(s for x in entries for s in namer.groups if rewritten[x].has(s))
        yield Grouping(matrices, {symbol: namer.groups[symbol] for symbol in order})


def _summands(entry: sp.Expr) -> list[sp.Expr]:
    return list(sp.Add.make_args(entry))


def _expanded_summands(entry: sp.Expr) -> list[sp.Expr]:
    fractions = map(sp.fraction, _summands(entry))
    return [x / den for num, den in fractions for x in _summands(sp.expand_mul(num))]


def _term(x: sp.Expr) -> Term:
    coefficient, rest = x.as_coeff_Mul(rational=True)
    if rest.is_Add:
        content, rest = rest.primitive()
        coefficient *= content
    if rest.could_extract_minus_sign():
        coefficient *= -1
        rest *= -1
    powers: Counter[sp.Expr] = Counter()
    if max(abs(coefficient.p), coefficient.q) > MAX_SMALL_INTEGER:
        powers[abs(coefficient)] = 1
        coefficient = sp.sign(coefficient)
    for factor in sp.Mul.make_args(rest) if rest != 1 else ():
        base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        powers[base] += int(power)
    return coefficient, frozenset(powers.items())


def _product(monomial: Monomial) -> sp.Expr:
    return sp.Mul(*(base**power for base, power in monomial))


class _Products:
    """Each product of parameters is a group."""

    def __init__(self) -> None:
        self.groups: dict[sp.Symbol, sp.Expr] = {}
        self.rewritten: dict[Monomial, sp.Expr] = {frozenset(): sp.S.One}

    def add(self, monomial: Monomial) -> None:
        if monomial not in self.rewritten:
            self.rewritten[monomial] = self._rewrite(monomial)

    def _rewrite(self, monomial: Monomial) -> sp.Expr:
        (base, power), *others = monomial
        if base.is_Symbol and not others:
            return self._group(base ** sp.sign(power)) ** abs(power)
        return self._group(_product(monomial))

    def _group(self, x: sp.Expr) -> sp.Expr:
        if x.is_Symbol:
            return x
        symbol = next((s for s, y in self.groups.items() if y == x), None) or sp.Dummy()
        self.groups[symbol] = x
        return symbol


class _Sums(_Products):
    """Only the sums within a product are groups."""

    def _rewrite(self, monomial: Monomial) -> sp.Expr:
        ordered = sorted(monomial, key=sp.default_sort_key)
        return sp.Mul(
            *((self._group(x) if x.is_Add or x.is_Number else x) ** k for x, k in ordered)
        )


class _Multiples(_Products):
    """A product that is a group times or over one parameter is written so."""

    def _rewrite(self, monomial: Monomial) -> sp.Expr:
        for earlier, rewritten in self.rewritten.items():
            if earlier < monomial and len(extra := monomial - earlier) == 1 and len(earlier) > 1:
                return rewritten * super()._rewrite(extra)
        return super()._rewrite(monomial)


def _cost(grouping: Grouping) -> float:
    """Estimate how many symbols chi, adj(zI - A), adj(zI - A) B and the definitions take."""
    A, *others = grouping.in_field(Field()).values()
    B = np.hstack(others)
    chi, adjugate = al.resolvent(A)
    matrices = [*adjugate, *(al.matmul(N, B) for N in adjugate)]
    formulas = sum(map(_size, [*chi, *(x for M in matrices for x in M.flat)]))
    leaves = (node for x in grouping.groups.values() for node in sp.preorder_traversal(x))
    return formulas + DEFINITION_COST * (len(grouping.groups) + sum(x.is_Symbol for x in leaves))


def _size(x: Number) -> float:
    """Count the symbols in x. A number counts as one for each factor of MAX_SMALL_INTEGER in it."""
    polynomials = parts(x)
    digits = sum(
        c.height_bits() // MAX_SMALL_INTEGER.bit_length() for p in polynomials for c in p.coeffs()
    )
    if not isinstance(x, Quotient):
        return int(digits)
    return int(digits) + sum(len(k) - k.count(0) for p in polynomials for k in p.monoms())


def _factor_structure(grouping: Grouping) -> list[tuple[int, int, bool, bool]]:
    """Give each factor's degree and multiplicity, and whether f(-s) is f or another factor."""
    field = Field()
    factors = factor_characteristic(field, grouping.in_field(field)["A"])
    mirrors = {f: al.reflected(f) for f in factors}
    return sorted((len(f), factors[f], g == f, g in factors) for f, g in mirrors.items())
