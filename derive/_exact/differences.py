"""Phi, Gamma and W in divided differences of the exponential, which have no special cases.

Let e[z0, ..., zk] be the divided difference of exp(z t) in z. Its Laplace transform is
1 / ((s - z0) ... (s - zk)), so it is smooth where nodes meet. Each entry of (sI - A)^-1 is written
in Newton's form over its own poles, in which no coefficient divides by a pole or by a gap between
two. An integral from 0 adds a pole at 0. The product of e[y...] and e[z...] is the sum of e[...]
over the monotone paths through the table of y_i + z_j.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from . import algebra as al
from .algebra import Poly
from .derivation import require
from .field import Field, Number
from .residues import factor_characteristic

Nodes = tuple[sp.Expr, ...]  # These are sorted, and are sums of the symbols of poles.
Entry = dict[Nodes, Number]  # An entry is the sum of these differences, times their coefficients.
Entries = list[list[Entry]]
ZERO = sp.S.Zero


class Pole(NamedTuple):
    """A root of a linear factor, or the roots of a quadratic one with the larger first."""

    factor: Poly
    nodes: tuple[sp.Expr, ...]


def sorted_nodes(nodes: Iterable[sp.Expr]) -> Nodes:
    return tuple(sorted(nodes, key=sp.default_sort_key))


@cache
def integral_of_product(y: Nodes, z: Nodes) -> Counter[Nodes]:
    """Return the differences whose sum is the integral of e[y] e[z], each with its count."""
    return Counter({sorted_nodes((ZERO, *path)): count for path, count in _paths(y, z).items()})


@cache
def _paths(y: Nodes, z: Nodes) -> Counter[Nodes]:
    if len(y) == 1 or len(z) == 1:
        return Counter([sorted_nodes(a + b for a in y for b in z)])
    found: Counter[Nodes] = Counter()
    for rest in (_paths(y[1:], z), _paths(y, z[1:])):
        for path, count in rest.items():
            found[sorted_nodes((y[0] + z[0], *path))] += count
    return found


def gramian(response: Entries) -> Entries:
    """Return the integral of G G^T, for an impulse response G with any kind of coefficients."""

    def entry(row: list[Entry], other: list[Entry]) -> Entry:
        terms: Entry = defaultdict(int)
        for a, b in zip(row, other, strict=True):
            for (y, c), (z, d) in product(a.items(), b.items()):
                for nodes, count in integral_of_product(y, z).items():
                    terms[nodes] += count * c * d
        return {nodes: c for nodes, c in terms.items() if c}

    return [[entry(row, other) for other in response] for row in response]


class Differences:
    """This finds the closed forms of one A, whose factors must be linear or quadratic."""

    def __init__(self, A: sp.ImmutableMatrix) -> None:
        self.field = Field()
        self.A = al.in_field(self.field, A)
        self.factors = factor_characteristic(self.field, self.A)
        # A pole at 0 is the slowest of all, and that of a linear factor has no known place.
        ordered = sorted(self.factors, key=lambda f: (not f[0], len(f)))
        self.poles = [
            Pole(f, tuple(sp.Dummy() for _ in f[1:]) if f[0] else (ZERO,)) for f in ordered
        ]

    def response(self, B: sp.ImmutableMatrix, is_integrated: bool) -> Entries:
        """Return Phi B or its integral. Coefficients are polynomials in the quadratics' roots."""
        columns = al.in_field(self.field, B)
        numerators = np.array([al.matmul(N, columns) for N in al.resolvent(self.A)[1]])
        rows = numerators.transpose(1, 2, 0)
        return [[self._newton(al.trimmed(p), is_integrated) for p in row] for row in rows]

    def _newton(self, numerator: Poly, is_integrated: bool) -> Entry:
        """Expand at the slowest pole first, so that a fast mode cannot cancel a slow one."""
        nodes: list[tuple[sp.Expr, Number]] = []
        for f, symbols in self.poles if numerator else ():
            for _ in range(self.factors[f]):
                quotient, rest = al.divide(numerator, f)
                if rest:
                    nodes += [(x, -f[0] if len(f) == 2 else self.field(x)) for x in symbols]
                else:
                    numerator = quotient
        if is_integrated and numerator and numerator[0]:
            nodes.append((ZERO, al.ZERO))
        elif is_integrated:
            numerator = numerator[1:]
        terms = {}
        while numerator:
            numerator, rest = al.divide(numerator, (-nodes[-1][1], al.ONE))
            if rest:
                terms[sorted_nodes(symbol for symbol, _ in nodes)] = rest[0]
            nodes.pop()
        return terms

    def verify(self, B: sp.ImmutableMatrix, response: Entries, kind: str) -> None:
        """Prove that a "response", its "integral" or its "gramian" solves its equation.

        The transform X of the matrix must satisfy s X - A X = B, or = B / s, or
        s X - A X - X A^T = B B^T / s. All sides are multiplied by one common denominator.
        """
        columns = al.in_field(self.field, B)
        exact = [[{z: self._true(c) for z, c in x.items()} for x in row] for row in response]
        M = gramian(exact) if kind == "gramian" else exact
        start = al.matmul(columns, columns.T) if kind == "gramian" else columns
        start_nodes = () if kind == "response" else (ZERO,)
        for i, j in np.ndindex(start.shape):
            parts = [(-a, M[k][j]) for k, a in enumerate(self.A[i])]
            parts += [(-a, M[i][k]) for k, a in enumerate(self.A[j])] if kind == "gramian" else []
            terms: list[tuple[Nodes, Poly]] = [(start_nodes, (-start[i, j],))]
            terms += [(z, (al.ZERO, c)) for z, c in M[i][j].items()]
            terms += [(z, (a * c,)) for a, entry in parts if a for z, c in entry.items()]
            require({f"the equation of the {kind}": self._sums_to_zero(terms)})

    @cached_property
    def _roots(self) -> dict[sp.Expr, Number]:
        """Map the symbol of each pole to its value, with a radical for each quadratic."""
        roots = {}
        for f, nodes in self.poles:
            if len(f) == 2:
                roots[nodes[0]] = -f[0]
            else:
                gap = self.field.generator(sp.Dummy(), 2, f[1] * f[1] / 4 - f[0])
                roots |= {nodes[0]: -f[1] / 2 + gap, nodes[1]: -f[1] / 2 - gap}
        return roots

    def in_roots(self, x: Number) -> list[tuple[sp.Expr, Number]]:
        """Split a coefficient into products of the symbols of poles, each with its factor."""
        symbols = [node for _, nodes in self.poles if nodes[1:] for node in nodes]
        terms = sp.Poly(self.field.expression(x), *symbols, sp.Dummy()).terms()
        return [
            (sp.Mul(*map(sp.Pow, symbols, powers)), self.field(sp.sympify(c)))
            for powers, c in terms
        ]

    def _true(self, x: Number) -> Number:
        total = al.ZERO
        for monomial, c in self.in_roots(x):
            powers = monomial.as_powers_dict().items() if monomial != 1 else ()
            total += c * math.prod(self._roots[root] ** int(k) for root, k in powers)
        return total

    def _node(self, node: sp.Expr) -> Number:
        terms = node.as_coefficients_dict().items() if node else ()
        return sum((self._roots[root] * int(k) for root, k in terms), al.ZERO)

    def _sums_to_zero(self, terms: list[tuple[Nodes, Poly]]) -> bool:
        """Tell whether the sum of each polynomial over the product of s - node is zero."""
        numerators: dict[Nodes, Poly] = defaultdict(tuple)
        common: Counter[sp.Expr] = Counter()
        for nodes, p in terms:
            numerators[nodes] = al.add(numerators[nodes], p)
            common |= Counter(nodes)
        total: Poly = ()
        for nodes, p in numerators.items():
            others = (common - Counter(nodes)).elements()
            total = al.add(total, al.multiply(p, *((-self._node(z), al.ONE) for z in others)))
        return not total
