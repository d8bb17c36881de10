"""What all reports have in common, and the choice among ways to write one that fits a page."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator

import sympy as sp

from .._exact.conditions import Conditions
from .._notation import text
from .._notation.blocks import Array, Block, Math, Section, Text, listing
from .._notation.sums import length
from .._plant.model import T
from . import decimals
from .conditions import Need, Needs
from .page import ROOM, Page, left_out
from .poles import RoundedStructure
from .structure import Structure

LONG_INTEGER = re.compile(r"(?<![\d.])\d{6}")  # Nobody copies these into a paper.


class Layout(ABC):
    MATRICES: tuple[str, ...]  # The last is the first to lose its entries.
    ROOM: int  # characters that are not white space

    def __init__(self, page: Page, conditions: Conditions) -> None:
        self.page = page
        self.d = page.d
        self.model = page.model
        self.conditions = conditions
        self.structure = Structure(page)
        self.is_explicit = False  # whether any matrix has been written in the modes

    @abstractmethod
    def composed(self) -> list[Section]: ...

    def sections(self) -> list[Section]:
        """The most explicit report that fits, or else the shortest."""
        for explicit, structure in self._ways():
            self.page.explicit = explicit
            self.structure = structure
            self.is_explicit = False
            sections = [x for x in self.composed() if x.blocks]
            formulas = text.render([x for x in sections if x.title != "System"])
            size = len("".join(text.render(sections).split()))
            is_plain = self._is_a_chain or not LONG_INTEGER.search(formulas)
            if self.page.full or (is_plain and (size <= self.ROOM or not self.page.explicit)):
                break
        return [Section(title, [*map(self.page.spelt, x)]) for title, x in self.completed(sections)]

    def completed(self, sections: list[Section]) -> list[Section]:
        """With what does not count against the room."""
        return sections

    @property
    def _is_a_chain(self) -> bool:
        """The long integers of a chain of integrators are factorials, as in any textbook."""
        return self.d.is_nilpotent and not decimals.is_typed_so(self.model.A.row_join(self.model.B))

    def _ways(self) -> Iterator[tuple[tuple[str, ...], Structure]]:
        page = self.page
        is_decimal = decimals.is_typed_so(self.model.A) and not (self.d.is_nilpotent or page.full)
        if not is_decimal or page.modes is None:
            for count in reversed(range(len(self.MATRICES) + 1)):
                yield self.MATRICES[:count], Structure(page)
        if page.modes is not None:
            yield (), RoundedStructure(page, page.modes)

    def entries(self, name: str, t: sp.Expr) -> sp.ImmutableMatrix | None:
        M = self.page.entries(name, t)
        self.is_explicit |= M is not None
        return M

    def transition(self, left: Math, stem: str, t: sp.Expr = T) -> tuple[list[Block], Needs]:
        if (M := self.entries("phi", t)) is None:
            return [self.structure.phi(left, t)], self.structure.needs()
        return [Array(left, stem, M)], [Need(self.conditions.phi)]

    def definitions(self) -> list[Section]:
        """Of all that the formulas have used."""
        notation = self.page.notation.explained(self.is_explicit, self.structure.is_symbolic)
        return [Section("Notation", notation), Section("Poles", self.structure.blocks())]

    def system(self) -> list[Block]:
        model = self.model
        count = f"{model.n} state{'s' * (model.n > 1)}"
        matrices = {"A": model.A}
        if model.has_input:
            count += f" and {model.m} input{'s' * (model.m > 1)}"
            equation = Math("x' = A x + B u", r"\dot x = Ax + Bu")
            blocks: list[Block] = [
                Text(equation, " for t from 0 to ", model.tf, f", with {count}.")
            ]
            matrices["B"] = model.B
        else:
            blocks = [Text(Math("x' = A x", r"\dot x = Ax"), f", with {count} and no input.")]
        for title, names in (("States", model.states), ("Inputs", model.inputs)):
            blocks += [Text(f"{title}: ", *listing(names))] * bool(names)
        for name, M in matrices.items():
            left = Math(name, name)
            fits = self.page.full or length(sp.Tuple(*M)) < ROOM
            typed = decimals.as_typed(M) if decimals.is_typed_so(model.A.row_join(model.B)) else M
            blocks.append(Array(left, name, typed) if fits else left_out(left))
        if model.fixed:
            given = (sp.Eq(sp.Symbol(k), x, evaluate=False) for k, x in model.fixed.items())
            blocks.append(Text("Given: ", *listing(given)))
        if model.assumptions:
            blocks.append(Text("Assumed: ", *listing(model.assumptions)))
        return blocks
