"""A system of decimals: its poles, and its modes with rounded coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import sympy as sp
from flint import arb_mat, ctx

from .._notation.blocks import Array, Block, Equation, Math, Ordered, Text
from .._notation.modal import Modal, Shape
from .._plant.balls import value
from .._plant.model import T
from . import decimals
from .page import Page, left_out
from .structure import Structure

MOST_COEFFICIENTS = 400  # of Phi; more would fill pages


class RoundedStructure(Structure):
    """Phi in real modes. In the sums, each v is given by its value."""

    def __init__(self, page: Page, modal: Modal) -> None:
        super().__init__(page)
        self.modal = modal
        self._time: sp.Expr = T
        coefficients = sum(0 not in x for x in modal.table.entries())
        self.fits = coefficients <= MOST_COEFFICIENTS

    @property
    def is_symbolic(self) -> bool:
        return False

    @property
    def is_simple(self) -> bool:
        return not any(shape.power for shape in self.modal.shapes)

    def phi(self, left: Math, t: sp.Expr = T) -> Block:
        self.uses_N = True
        self._time = t
        if not self.fits:
            return left_out(left)
        matrices = self.modal.matrices()

        def entry(i: int, j: int) -> sp.Expr:
            weights = (decimals.short(M[int(i), int(j)]) for M in matrices)
            terms = [x * mode for x, mode in zip(weights, self._modes, strict=True) if x]
            return Ordered(*terms) if terms[1:] else sp.Add(*terms)

        stem = self.page.phi_stem if t == T else left.text
        return Array(left, stem, sp.ImmutableMatrix(*self.modal.size, entry))

    @cached_property
    def _modes(self) -> list[sp.Expr]:
        """A name for each mode that is more than a power of the time."""
        stem = self.page.stem("m", "e")
        named = [shape for shape in self.modal.shapes if not _mode(shape, T).is_polynomial(T)]
        names = {id(shape): sp.Symbol(f"{stem}{i}") for i, shape in enumerate(named, 1)}
        return [names.get(id(shape), _mode(shape, self._time)) for shape in self.modal.shapes]

    def _terms(self) -> list[Block]:
        words = f"Decimals are rounded to {decimals.FEW_DIGITS} digits. --full prints exact forms."
        blocks: list[Block] = [Text(words), *self.page.rounded_poles("The poles are ")]
        if not self.fits:
            return blocks + [left_out(self._math("<v>", "<v>"))] * self.uses_v
        for name, shape in zip(self._modes, self.modal.shapes, strict=True):
            if name != (mode := _mode(shape, self._time)):
                blocks.append(Equation(name, mode))
        if self.uses_v:
            has_pairs = any(
                shape.delta is not None and shape.delta > 0 for shape in self.modal.shapes
            )
            rest = ". Conjugate poles have conjugate vectors." if has_pairs else "."
            with ctx.workprec(decimals.PRECISIONS[-1]):
                blocks += [Text(*self._ranges(), rest), *self._vectors()]
        return blocks

    def _vectors(self) -> Iterator[Block]:
        """The coefficient of t^k exp(z t) in Phi(t) B, for each pole z."""
        matrices = self.modal.matrices()
        for i, (shape, M) in enumerate(zip(self.modal.shapes, matrices, strict=True)):
            if shape.delta is None:
                residues = [(M, 0 * M)]
            elif not shape.j:
                continue  # A sine goes with the cosine before it.
            elif shape.delta > 0:
                residues = [(M / 2, -matrices[i + 1] / 2)]
            else:
                residues = [((M + sign * matrices[i + 1]) / 2, 0 * M) for sign in (1, -1)]
            for pole, parts in zip(shape.poles(), residues, strict=False):
                at = self.page.complex(*map(decimals.short, pole))
                entries = list(map(self.page.complex, *map(self._times_B, parts)))
                left = self._call("v", at, None if self.is_simple else shape.power)
                yield Equation(left, sp.ImmutableMatrix(*self.page.model.B.shape, entries))

    def _times_B(self, M: arb_mat) -> sp.Matrix:
        B = self.page.model.B
        terms = [
            [
                x.as_independent(*B.free_symbols, as_Add=False)
                for x in sp.Add.make_args(sp.expand(y))
            ]
            for y in B
        ]
        total = sp.zeros(*B.shape)
        for symbols in dict.fromkeys(x for entry in terms for _, x in entry):
            numbers = [
                value(sp.Add(*(c for c, x in entry if x == symbols)), bits=ctx.prec).real
                for entry in terms
            ]
            product = M * arb_mat(*B.shape, numbers)
            total += sp.Matrix(*B.shape, list(map(decimals.short, product.entries()))) * symbols
        return total


def _mode(shape: Shape, t: sp.Expr) -> sp.Expr:
    growth = t**shape.power * sp.exp(decimals.short(shape.rate) * t)
    if shape.delta is None:
        return growth
    sine, cosine = (sp.sin, sp.cos) if shape.delta > 0 else (sp.sinh, sp.cosh)
    return growth * (cosine if shape.j else sine)(decimals.short(abs(shape.delta).sqrt()) * t)
