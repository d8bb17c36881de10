"""What the sections of one report share: the notation, the names in use, and the room."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import sympy as sp

from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._read.ends import EndStates
from . import decimals
from .blocks import Array, Block, Equation, Math, Text
from .latex import escape
from .notation import is_short
from .textbook import Textbook

ROOM = 1500  # characters for one matrix; a longer one is left to --full
MOST_UNDERSCORES = 98  # that are added to a stem, one at a time, until it is free
OTHER_NAMES = {"W": "Gram", "J": "Jac"}  # of the matrices whose letter a parameter has taken


def reserved_symbols(ends: EndStates | None) -> set[sp.Symbol]:
    """The symbols of the end states, but for those such as x0_1 that mean what they always do."""
    if ends is None:
        return set()
    usual = {
        x
        for stem, entries in ends._asdict().items()
        for i, x in enumerate(entries, 1)
        if str(x) == f"{stem}_{i}"
    }
    return ends.symbols - usual


def left_out(name: Math) -> Text:
    return Text("The entries of ", name, " are too long for this page; --full prints them.")


class Page:
    def __init__(self, derivation: Derivation, reserved: Iterable[sp.Symbol], full: bool) -> None:
        self.d = derivation
        self.model = model = derivation.model
        self.full = full
        self.notation = Textbook(derivation, reserved, full)
        names = self.notation.names
        self.renamed = {x: names.fresh(y) for x, y in OTHER_NAMES.items() if x in names.taken}
        self.phi_stem = self.stem("Phi", "phi")
        self.is_numeric = not sp.Tuple(model.A, model.B, model.tf).free_symbols

    def spelt(self, block: Block) -> Block:
        """With the other names of matrices in our fixed formulas."""

        def part(x: Any) -> Any:
            for letter, name in self.renamed.items() if isinstance(x, Math) else ():
                in_latex = rf"\mathrm{{{escape(name)}}}"
                x = Math(re.sub(rf"\b{letter}\b", name, x.text), x.latex.replace(letter, in_latex))
            return x

        if isinstance(block, Text):
            return Text(*map(part, block.parts))
        if isinstance(block, Equation):
            return Equation(*map(part, block))
        return block._replace(left=part(block.left)) if isinstance(block, Array) else block

    def fits(self, expansion: Expansion, room: int = ROOM) -> bool:
        return self.full or is_short(expansion, room)

    def stem(self, *wishes: str) -> str:
        """A stem that gives no name in use when an index is added."""
        taken = self.notation.names.taken
        stems = (wish + "_" * k for k in range(MOST_UNDERSCORES + 1) for wish in wishes)
        stem = next(s for s in stems if not any(re.fullmatch(s + r"[\d_]*", x) for x in taken))
        taken.add(stem)
        return stem

    def vector(self, *wishes: str) -> list[sp.Symbol]:
        """A new name for each state."""
        stem = self.stem(*wishes)
        return [sp.Symbol(f"{stem}{i + 1}") for i in range(self.model.n)]

    def in_decimals(self, array: Array, expansion: Expansion | None = None) -> list[Block]:
        """The value of a long matrix of numbers: of `expansion` at tf, or else of the Gramian."""
        if not self.is_numeric or is_short(expansion, ROOM):
            return []
        if expansion is None:
            M = decimals.rounded(lambda: decimals.gramian(self.d))
        else:
            M = decimals.rounded(lambda: decimals.at_horizon(self.d, expansion))
        if M is None:
            return []
        return [Text(f"To {decimals.DIGITS} digits:"), array._replace(entries=M)]
