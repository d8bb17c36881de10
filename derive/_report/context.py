"""What the sections of one report share: the notation, the names in use, and limits on length."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import sympy as sp

from .._exact.conditions import of_expansion, of_matrices, of_simple_roots
from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._notation import latex
from .._notation.blocks import Array, Block, Math, OrderedSum, Text, listing, mapped
from .._notation.modal import ModalForm
from .._notation.notation import is_short
from .._notation.sums import length, times
from .._plant.model import EndStates
from . import decimals
from .textbook import TextbookNotation

MAX_MATRIX_LENGTH = 1500  # A matrix with more characters counts as long.
# A matrix with more characters before it is factored is not written out.
MAX_EXPANDED_LENGTH = 4 * MAX_MATRIX_LENGTH
MAX_ENTRY_LENGTH = 260  # This many characters take three lines.
# Underscores are added to a stem one at a time until it is free, up to this many.
MAX_UNDERSCORES = 98
# A matrix gets this name if a parameter has taken its letter.
OTHER_NAMES = {"W": "Gram", "J": "Jac"}


def reserved_symbols(ends: EndStates | None) -> set[sp.Symbol]:
    """Return the symbols of the end states, but for those such as x0_1 in their usual place."""
    if ends is None:
        return set()
    usual = {
        x
        for stem, entries in ends._asdict().items()
        for i, x in enumerate(entries, 1)
        if str(x) == f"{stem}_{i}"
    }
    return ends.symbols - usual


def omission_note(name: Math) -> Text:
    return Text("The entries of ", name, " are too long for this page; --full prints them.")


class Context:
    """A report is composed several times, with ever fewer matrices written entry by entry."""

    def __init__(self, derivation: Derivation, reserved: Iterable[sp.Symbol], full: bool) -> None:
        self.d = derivation
        model = derivation.model
        self.model = model
        self.full = full
        self.notation = TextbookNotation(derivation, reserved, full)
        self.explicit: Collection[str] = ()  # The entries of these matrices may be written out.
        self._chosen: dict[tuple[str, ...], str] = {}
        self._conditions: dict[Expansion, tuple[sp.Basic, ...]] = {}
        names = self.notation.names
        self.renamed = {x: names.fresh(y) for x, y in OTHER_NAMES.items() if x in names.taken}
        self.phi_stem = self.stem("Phi", "phi")
        self.noise_name = "N" if model.noise is None else names.fresh("N", "Noise")
        self.is_numeric = not model.parameters

    def with_renamed_matrices(self, block: Block) -> Block:
        """Put the other names of W and J, if they have any, into the fixed formulas of a block."""

        def part(x: Any) -> Any:
            for letter, name in self.renamed.items() if isinstance(x, Math) else ():
                pattern = rf"(?<![\w{{]){letter}\b"
                text = re.sub(pattern, name, x.text)
                x = Math(text, re.sub(pattern, latex.name(name).replace("\\", r"\\"), x.latex))
            return x

        return mapped(block, part)

    def entries(self, name: str, t: sp.Expr) -> sp.ImmutableMatrix | None:
        """Return a matrix of the derivation at time t, if it is to be written out and is short."""
        expansion = self.notation.expansion(name) if name in self.explicit else None
        if expansion is None:
            return None
        if self.full:
            return self.notation.matrix(expansion, t)
        if not is_short(expansion, MAX_EXPANDED_LENGTH):
            return None
        M = self.notation.matrix(expansion, t)
        return M if max(map(length, M)) <= MAX_ENTRY_LENGTH else None

    @property
    def has_free_response(self) -> bool:
        """This tells whether Phi and any offset are written out, so that others can use them."""
        names = ["phi", *["offset"] * (self.model.drift is not None)]
        return all(self.entries(name, self.model.tf) is not None for name in names)

    @property
    def target_gap(self) -> Math:
        """This is what the input has to add to the free response."""
        gap = Math("xf - Phi(tf) x0", r"x_f - \Phi(t_f)\,x_0")
        if self.model.drift is None:
            return gap
        offset = self.stem("offset")
        return Math(f"{gap.text} - {offset}", f"{gap.latex} - {latex.name(offset)}")

    def name(self, *candidates: str) -> str:
        """Return a free name. The same candidates always get the same one."""
        if ("name", *candidates) not in self._chosen:
            self._chosen["name", *candidates] = self.notation.names.fresh(*candidates)
        return self._chosen["name", *candidates]

    def stem(self, *candidates: str, exact: bool = False) -> str:
        """Return a stem that gives no name in use when an index is added.

        An `exact` candidate is itself in use, as the name of the matrix.
        """
        if candidates not in self._chosen:
            taken = self.notation.names.taken
            index = r"[\d_]+" if exact else r"[\d_]*"
            stems = (
                candidate + "_" * k for k in range(MAX_UNDERSCORES + 1) for candidate in candidates
            )
            free = (s for s in stems if not any(re.fullmatch(s + index, x) for x in taken))
            self._chosen[candidates] = next(free)
            taken.add(self._chosen[candidates])
        return self._chosen[candidates]

    def vector(self, *candidates: str) -> list[sp.Symbol]:
        """Return a name for each state."""
        stem = self.stem(*candidates)
        return [sp.Symbol(f"{stem}{i + 1}") for i in range(self.model.n)]

    @cached_property
    def for_matrices(self) -> tuple[sp.Basic, ...]:
        return of_matrices(self.d)

    def for_expansion(self, expansion: Expansion) -> tuple[sp.Basic, ...]:
        if expansion not in self._conditions:
            self._conditions[expansion] = of_expansion(self.d, expansion)
        return self._conditions[expansion]

    @cached_property
    def for_simple_roots(self) -> tuple[sp.Basic, ...]:
        return of_simple_roots(self.d, self.d.factors)

    @cached_property
    def modes(self) -> ModalForm | None:
        """This is Phi in real modes, if A has no parameters."""
        return None if self.model.A.free_symbols else decimals.modes(self.d)

    def complex(self, real: sp.Expr, imaginary: sp.Expr) -> sp.Expr:
        part = times(imaginary, sp.Symbol(self.name("i", "j")))
        return OrderedSum(real, part) if real and imaginary else real + part

    def rounded_poles(self, lead: str = "Rounded, they are ") -> list[Block]:
        if self.modes is None:
            return []
        poles = [self.complex(*pole) for pole in decimals.poles(self.modes)]
        return [Text(lead, *listing(poles), ".")]

    def in_decimals(self, array: Array, name: str) -> list[Block]:
        """Give a matrix of the derivation at tf in decimals, if the system has no symbols."""
        if not self.is_numeric:
            return []
        return self.decimal_blocks(array, decimals.rounded(lambda: decimals.matrix(self.d, name)))

    def decimal_blocks(self, array: Array, M: sp.ImmutableMatrix | None) -> list[Block]:
        if M is None or not (self.full or len(M) <= decimals.MAX_PRINTED_ENTRIES):
            return []
        return [Text(f"To {decimals.PRINTED_DIGITS} digits:"), array._replace(entries=M)]
