"""The section on where the formulas hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from .._notation.blocks import Block, Math, Text, listing
from .._notation.sums import length

# Relations with more characters say less to a reader than the same in words.
MAX_RELATIONS_LENGTH = 150
NO_ZERO_DIVISOR = Text("no denominator is zero")
ROUNDING = "In floating point these formulas can cancel. For code that does not, use --short."


class Requirement(NamedTuple):
    """A requirement is a set of relations, with words to print if those are too long."""

    relations: tuple[sp.Basic, ...]
    words: Text = NO_ZERO_DIVISOR

    def items(self, full: bool) -> list[sp.Basic | Text]:
        is_short = full or length(sp.Tuple(*self.relations)) <= MAX_RELATIONS_LENGTH
        return list(self.relations) if is_short else [self.words]


Requirements = list[Requirement]


def text_parts(items: list[sp.Basic | Text]) -> list[str | sp.Basic | Math]:
    parts = (x.parts if isinstance(x, Text) else [x] for x in listing(items))
    return [part for group in parts for part in group]


def condition_blocks(conditions: Mapping[Math, Requirements], full: bool) -> list[Block]:
    """Each formula, by its name, needs its own conditions and those of the formulas before it."""
    blocks: list[Block] = []
    seen: set[sp.Basic | tuple[object, ...]] = set()
    for name, requirements in conditions.items():
        items = {
            x.parts if isinstance(x, Text) else x: x
            for need in requirements
            for x in need.items(full)
        }
        new = [x for key, x in items.items() if key not in seen]
        lead = ("also " if seen else "") if new else "the same" if seen else "always"
        blocks.append(Text(name, f": {lead}", *text_parts(new)))
        seen.update(items)
    if not seen:
        return [
            Text("The formulas hold wherever the system is defined as assumed."),
            Text(ROUNDING),
        ]
    advice = (
        "For the formulas at an excluded value, give it with --set. The generated module "
        "covers such values too, if A and B are defined there and keep their rank."
    )
    return [*blocks, Text(advice), Text(ROUNDING)]
