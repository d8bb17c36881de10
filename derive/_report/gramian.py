"""The section on the Gramian, with its inverse where that is short."""

from __future__ import annotations

import sympy as sp

from .._exact.least_energy import MAX_ADJUGATE_ROWS, inverted, is_rational
from .._notation.blocks import Array, Block, Math
from .._notation.sums import length
from .context import MAX_MATRIX_LENGTH, Context
from .residue_form import ResidueForm

# The inverse of a block with this many rows and at most two symbols is still readable.
MAX_INVERSE_ROWS = 8
W = Math("W", "W")


def is_easily_inverted(M: sp.ImmutableMatrix) -> bool:
    """Tell whether M is rational in few enough symbols for its inverse to be quick and readable."""
    if not is_rational(M) or length(sp.Tuple(*M)) > MAX_MATRIX_LENGTH:
        return False
    for rows in M.connected_components():
        symbols = M.extract(rows, rows).free_symbols
        if len(rows) > (MAX_INVERSE_ROWS if len(symbols) <= 2 else MAX_ADJUGATE_ROWS):
            return False
        if len(symbols) > max(2, MAX_INVERSE_ROWS - len(rows)):
            return False
    return True


class GramianSection:
    """`blocks` print W. Later sections write it as `entries`, and may use its `inverse`."""

    def __init__(
        self, context: Context, residue_form: ResidueForm, M: sp.ImmutableMatrix | None
    ) -> None:
        """M is W, if it is to be written entry by entry."""
        self.context = context
        n = context.model.n
        self.array = Array(
            W, context.stem("w", "W"), sp.ImmutableMatrix.zeros(n, n), symmetric=True
        )
        self.entries = sp.ImmutableMatrix(n, n, lambda i, j: self.array.name(min(i, j), max(i, j)))
        self.inverse: sp.ImmutableMatrix | None = None
        self.is_explicit = False  # This is set if `entries` are formulas rather than names.
        self.is_listed = M is not None
        if M is None:
            self.blocks = [residue_form.gramian(W), *context.in_decimals(self.array, "gramian")]
        else:
            self.blocks = self._written_out(M)

    def _written_out(self, M: sp.ImmutableMatrix) -> list[Block]:
        if not is_easily_inverted(M):
            self.entries = sp.ImmutableMatrix(*M.shape, lambda i, j: M[i, j] and self.entries[i, j])
            array = self.array._replace(entries=M, by_name=True)
            is_long = not is_rational(M) and length(sp.Tuple(*M)) > MAX_MATRIX_LENGTH
            return [array, *(self.context.in_decimals(array, "gramian") if is_long else [])]
        self.entries = M
        self.is_explicit = True
        blocks: list[Block] = [self.array._replace(entries=M)]
        if self.context.d.rank == M.rows and "response" in self.context.explicit:
            inverse = inverted(M)
            if self.context.full or length(sp.Tuple(*inverse)) <= MAX_MATRIX_LENGTH:
                self.inverse = inverse
                name = Math("W^-1", "W^{-1}")
                blocks.append(Array(name, self.context.stem("v", "nu"), inverse, symmetric=True))
        return blocks
