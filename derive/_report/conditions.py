"""The section on where the formulas hold."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from .blocks import Block, Text, listing

LONGEST_CONDITION = 400  # characters; a longer one says nothing to a reader


def stated(conditions: Mapping[str, tuple[sp.Basic, ...]], full: bool) -> list[Block]:
    """Each formula, by its name, needs its own conditions and those of the formulas before it."""
    if not any(conditions.values()):
        return [Text("The formulas hold wherever the system is defined as assumed.")]
    blocks: list[Block] = []
    seen: tuple[sp.Basic, ...] = ()
    for name, needs in conditions.items():
        new = [x for x in needs if x not in seen]
        short = [x for x in new if full or len(str(x)) < LONGEST_CONDITION]
        rest = [" and longer conditions, which --full prints"] * (len(short) < len(new))
        lead = ("also " if seen else "") if new else "the same" if seen else "always"
        blocks.append(Text(f"{name}: {lead}", *listing(short), *rest))
        seen += needs
    advice = (
        "For the formulas at an excluded value, give it with --set. The generated module "
        "covers such values too, if A and B are defined there and keep their rank."
    )
    return [*blocks, Text(advice)]
