"""A system of decimals: its poles, and its modes with rounded coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import sympy as sp
from flint import arb_mat, ctx

from .._notation.blocks import Array, Block, Equation, Math, OrderedSum, Text
from .._notation.modal import ModalForm, RealMode
from .._plant.balls import value
from .._plant.model import T
from . import decimals
from .context import Context, omission_note
from .residue_form import VECTORS, ResidueForm

MAX_PRINTED_COEFFICIENTS = 400  # More coefficients of Phi than this would fill pages.


class RoundedModalForm(ResidueForm):
    """This prints Phi in real modes. In the sums, each v is given by its value."""

    def __init__(self, context: Context, modal: ModalForm) -> None:
        super().__init__(context)
        self.modal = modal
        self._time: sp.Expr = T
        coefficients = sum(0 not in x for x in modal.table.entries())
        self.fits = coefficients <= MAX_PRINTED_COEFFICIENTS

    @property
    def is_symbolic(self) -> bool:
        return False

    @property
    def is_simple(self) -> bool:
        return not any(mode.power for mode in self.modal.modes)

    def phi(self, left: Math, t: sp.Expr = T) -> Block:
        self.uses_N = True
        self._time = t
        if not self.fits:
            return omission_note(left)
        matrices = self.modal.matrices()

        def entry(i: int, j: int) -> sp.Expr:
            weights = (decimals.short(M[int(i), int(j)]) for M in matrices)
            terms = [x * mode for x, mode in zip(weights, self._mode_names, strict=True) if x]
            return OrderedSum(*terms) if terms[1:] else sp.Add(*terms)

        stem = self.context.phi_stem if t == T else left.text
        return Array(left, stem, sp.ImmutableMatrix(*self.modal.size, entry))

    @cached_property
    def _mode_names(self) -> list[sp.Expr]:
        """This is a name for each mode that is more than a power of the time."""
        stem = self.context.stem("m", "e")
        named = [mode for mode in self.modal.modes if not _mode_formula(mode, T).is_polynomial(T)]
        names = {id(mode): sp.Symbol(f"{stem}{i}") for i, mode in enumerate(named, 1)}
        return [names.get(id(mode), _mode_formula(mode, self._time)) for mode in self.modal.modes]

    def _terms(self) -> list[Block]:
        words = f"Decimals are rounded to {decimals.FEW_DIGITS} digits. --full prints exact forms."
        blocks: list[Block] = [Text(words), *self.context.rounded_poles("The poles are ")]
        if not self.fits:
            return blocks + [omission_note(self._math("<v>", "<v>", x)) for x in self.sources]
        for name, mode in zip(self._mode_names, self.modal.modes, strict=True):
            if name != (formula := _mode_formula(mode, self._time)):
                blocks.append(Equation(name, formula))
        if self.uses_v:
            has_pairs = any(mode.delta is not None and mode.delta > 0 for mode in self.modal.modes)
            rest = ". Conjugate poles have conjugate vectors." if has_pairs else "."
            with ctx.workprec(decimals.DECIMAL_PRECISIONS[-1]):
                blocks.append(Text(*self._summation_range(), rest))
                blocks += [x for source in self.sources for x in self._residue_vectors(source)]
        return blocks

    def _residue_vectors(self, source: str) -> Iterator[Block]:
        """Return the coefficient of t^k exp(z t) in Phi(t) B, for each pole z."""
        matrices = self.modal.matrices()
        B = self.context.model.matrices[source]
        for i, (mode, M) in enumerate(zip(self.modal.modes, matrices, strict=True)):
            if mode.delta is None:
                residues = [(M, 0 * M)]
            elif not mode.j:
                continue  # A sine goes with the cosine before it.
            elif mode.delta > 0:
                residues = [(M / 2, -matrices[i + 1] / 2)]
            else:
                residues = [((M + sign * matrices[i + 1]) / 2, 0 * M) for sign in (1, -1)]
            for pole, parts in zip(mode.poles(), residues, strict=False):
                at = self.context.complex(*map(decimals.short, pole))
                entries = list(map(self.context.complex, *(self._times(M, B) for M in parts)))
                left = self._call(VECTORS[source][0], at, None if self.is_simple else mode.power)
                yield Equation(left, sp.ImmutableMatrix(*B.shape, entries))

    def _times(self, M: arb_mat, B: sp.Matrix) -> sp.Matrix:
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


def _mode_formula(mode: RealMode, t: sp.Expr) -> sp.Expr:
    exponential = t**mode.power * sp.exp(decimals.short(mode.rate) * t)
    if mode.delta is None:
        return exponential
    sine, cosine = (sp.sin, sp.cos) if mode.delta > 0 else (sp.sinh, sp.cosh)
    return exponential * (cosine if mode.j else sine)(decimals.short(abs(mode.delta).sqrt()) * t)
