"""The section on the Gramian: W in the most direct form that can be read."""

from __future__ import annotations

from itertools import combinations_with_replacement

import sympy as sp

from .._exact.expansion import Expansion
from .._exact.least_energy import LARGEST_ADJUGATE, inverted, is_rational
from .._model import T
from .blocks import Array, Block, Equation, Math, Text, listing
from .integrals import integral
from .notation import is_short
from .page import ROOM, Page, left_out
from .sums import factored_sum, length, times

GRAMIAN_ROOM = 4 * ROOM  # W is what most readers come for, and half of it is not printed
FULL_ROOM = 40 * ROOM  # even with --full, a longer W reads better as a product
MOST_MODES = 6  # of G, for W to be written in the integrals of their 21 products
MOST_MODES_IN_FULL = 9  # so that each index of an integral is one digit
LARGEST_INVERSE = 8  # rows of a block with at most two symbols whose inverse is still readable
W = Math("W", "W")


def is_easily_inverted(M: sp.ImmutableMatrix) -> bool:
    """Whether M is rational in few enough symbols for its inverse to be quick and readable."""
    if not is_rational(M) or length(sp.Tuple(*M)) > ROOM:
        return False
    for rows in M.connected_components():
        symbols = M.extract(rows, rows).free_symbols
        if len(rows) > (LARGEST_INVERSE if len(symbols) <= 2 else LARGEST_ADJUGATE):
            return False
        if len(symbols) > max(2, LARGEST_INVERSE - len(rows)):
            return False
    return True


class GramianSection:
    """`blocks` print W. Later sections write it as `entries`, and may use its `inverse`."""

    def __init__(self, page: Page, name: Math = W, stem: str = "") -> None:
        self.page = page
        self.d = page.d
        self.notation = page.notation
        n = page.model.n
        stem = stem or page.stem("w", "W")
        self.array = Array(name, stem, sp.ImmutableMatrix.zeros(n, n), symmetric=True)
        self.entries = sp.ImmutableMatrix(n, n, lambda i, j: self.array.name(min(i, j), max(i, j)))
        self.inverse: sp.ImmutableMatrix | None = None
        self.is_explicit = False  # whether `entries` are formulas rather than names
        self.is_printed = True
        self.blocks = self._by_integrals() or self._multiplied_out() or self._as_product()

    def _listed(self, M: sp.ImmutableMatrix) -> Array:
        self.entries = sp.ImmutableMatrix(*M.shape, lambda i, j: M[i, j] and self.entries[i, j])
        return self.array._replace(entries=M, by_name=True)

    def _by_integrals(self) -> list[Block]:
        """Where roots have names: the sum over pairs of modes of G, each pair integrated."""
        notation = self.notation
        if not notation.split_factors or not self.page.fits(self.d.response):
            return []
        G = notation.roots.split(self.d.response).terms
        most = MOST_MODES_IN_FULL if self.page.full else MOST_MODES
        if len(G) > most or any(len(wave.f) > 3 for mode in G for wave in mode.waves):
            return []
        stem = self.page.stem("I", "M")
        definitions: list[Block] = []
        weights = {}
        for (k, a), (j, b) in combinations_with_replacement(enumerate(G, 1), 2):
            name = sp.Symbol(f"{stem}{k}{j}")
            outer = G[a] @ G[b].T
            weights[name] = outer if a == b else outer + outer.T
            definitions.append(Equation(name, notation.matrix(integral(a, b), self.d.model.tf)[0]))

        def entry(i: int, j: int) -> sp.Expr:
            used = [(name, M[int(i), int(j)]) for name, M in weights.items()]
            return factored_sum([times(notation.number(x), name) for name, x in used if x])

        modes = [notation.shape(mode, T) * notation.growth(mode.rate, T) for mode in G]
        about = Text(
            *(sp.Symbol(f"{stem}_jk"), " is the integral from 0 to ", self.d.model.tf),
            *(" of mode j times mode k, where the modes are ", *listing(modes), "."),
        )
        return [self._listed(sp.ImmutableMatrix(*self.entries.shape, entry)), about, *definitions]

    def _expansion(self) -> Expansion | None:
        """W multiplied out, if that is short."""
        d = self.d
        if self.notation.split_factors:
            return None
        found = d.gramian
        if found is None and is_short(d.phi, ROOM) and is_short(d.F, 2 * ROOM):
            found = d.F @ d.phi.T + -d.F.at_zero()
        is_polynomial = all(f == (0, 1) for f in d.factors)
        if self.page.full and is_polynomial:
            return found
        return found if is_short(found, FULL_ROOM if self.page.full else GRAMIAN_ROOM) else None

    def _multiplied_out(self) -> list[Block]:
        expansion = self._expansion()
        if expansion is None:
            return []
        M = self.notation.matrix(expansion, self.d.model.tf)
        if not is_rational(M):
            array = self._listed(M)
            return [array, *self.page.in_decimals(array, expansion)]
        if not is_easily_inverted(M):
            return [self._listed(M)]
        self.entries = M
        self.is_explicit = True
        blocks: list[Block] = [self.array._replace(entries=M)]
        if self.d.rank == M.rows:
            inverse = inverted(M)
            if self.page.full or length(sp.Tuple(*inverse)) <= ROOM:
                self.inverse = inverse
                name = Math("W^-1", "W^{-1}")
                blocks.append(Array(name, self.page.stem("v", "nu"), inverse, symmetric=True))
        return blocks

    def _as_product(self) -> list[Block]:
        formula = Equation(W, Math("F(tf) Phi(tf)^T - F(0)", r"F(t_f)\,\Phi(t_f)^T - F(0)"))
        name = Math("F(t)", "F(t)")
        law = Math("F' + F A^T = Phi B B^T", r"F' + FA^T = \Phi BB^T")
        about = Text(name, " is the solution of ", law, " that is a sum of the modes of A.")
        blocks: list[Block] = [formula, about]
        self.is_printed = self.page.full
        if not self.page.fits(self.d.F):
            return [*blocks, left_out(W)]
        F = Array(name, self.page.stem("F"), self.notation.matrix(self.d.F, T), by_name=True)
        if not self.page.full:
            return [*blocks, F, left_out(W)]
        array = self._listed(self._product_entries(F))
        return [*blocks, F, array, *self.page.in_decimals(array)]

    def _product_entries(self, F: Array) -> sp.ImmutableMatrix:
        """F(tf) Phi(tf)^T - F(0), in the names of the entries of F and Phi."""
        phi = Array(W, self.page.phi_stem, self.notation.phi)

        def at(array: Array, t: sp.Expr) -> sp.ImmutableMatrix:
            def entry(i: int, j: int) -> sp.Expr:
                return array.entries[i, j] and sp.Function(array.name(i, j).name)(t)

            return sp.ImmutableMatrix(*array.entries.shape, entry)

        tf = self.d.model.tf
        return at(F, tf) * at(phi, tf).T - at(F, sp.S.Zero)
