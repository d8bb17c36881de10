"""The pieces of a report, before they are set as text or as LaTeX."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import sympy as sp
from sympy.printing.precedence import PRECEDENCE


class Math(NamedTuple):
    """A fixed formula has one spelling for plain text and one for LaTeX."""

    text: str
    latex: str


class OrderedSum(sp.Expr):
    """A sum that is printed in the order of its terms."""

    is_commutative = True
    precedence = PRECEDENCE["Add"]

    def _sympystr(self, printer: Any) -> str:
        first, *others = map(printer._print, self.args)
        signed = (f"- {x[1:].lstrip()}" if x.startswith("-") else f"+ {x}" for x in others)
        return " ".join([first, *signed])

    _latex = _sympystr


class Text:
    """A paragraph. Its strings are prose and its other parts are mathematics."""

    def __init__(self, *parts: str | Math | sp.Basic) -> None:
        self.parts = parts


class Equation(NamedTuple):
    left: sp.Basic | Math
    right: sp.Basic | Math


class Array(NamedTuple):
    """A matrix. If it is too wide it is listed by entry, as stem11, stem12 and so on."""

    left: sp.Basic | Math
    stem: str
    entries: sp.ImmutableMatrix
    symmetric: bool = False
    # If other formulas refer to the entries by name, the entries are always listed.
    by_name: bool = False

    def name(self, i: int, j: int) -> sp.Symbol:
        indices = [i + 1] if self.entries.cols == 1 else [i + 1, j + 1]
        return sp.Symbol(
            self.stem + ("_" if max(self.entries.shape) > 9 else "").join(map(str, indices))
        )

    def listed(self) -> list[Equation | Text]:
        M = self.entries
        places = [(i, j) for i in range(M.rows) for j in range(i * self.symmetric, M.cols)]
        shown = [(i, j) for i, j in places if M[i, j] != 0 or len(places) <= 4]
        notes = [", which is symmetric,"] if self.symmetric else []
        rest = " (the others are 0)" if len(shown) < len(places) else ""
        head = Text(self.left, *notes, f" has the entries{rest}")
        return [head, *(Equation(self.name(i, j), M[i, j]) for i, j in shown)]


class Case(NamedTuple):
    condition: sp.Basic
    name: str
    equations: list[Equation]


class Cases(NamedTuple):
    cases: list[Case]


Block = Text | Equation | Array | Cases


class Section(NamedTuple):
    title: str
    blocks: list[Block]


def listing(items: Iterable[Any]) -> list[Any]:
    """Return the parts of a Text that lists these items with commas."""
    return [part for item in items for part in (", ", item)][1:]


def mapped(block: Block, change: Callable[[Any], Any]) -> Block:
    """Apply `change` to each of a block's words and formulas."""
    if isinstance(block, Text):
        return Text(*map(change, block.parts))
    if isinstance(block, Equation):
        return Equation(*map(change, block))
    if isinstance(block, Array):
        return block._replace(left=change(block.left), entries=change(block.entries))
    return Cases(
        [
            Case(change(condition), name, [Equation(*map(change, x)) for x in equations])
            for condition, name, equations in block.cases
        ]
    )
