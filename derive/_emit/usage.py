"""What a piece of code uses. It is judged by names alone, so it errs toward too much."""

from __future__ import annotations

import ast
import symtable
from functools import lru_cache
from typing import NamedTuple

KEPT_PIECES = 1024  # more than the support code has


class Usage(NamedTuple):
    names: frozenset[str]  # the global ones, in annotations too
    attributes: frozenset[str]


@lru_cache(maxsize=KEPT_PIECES)
def usage(source: str) -> Usage:
    attributes = (x.attr for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Attribute))
    return Usage(_free_names(source), frozenset(attributes))


def _free_names(source: str) -> frozenset[str]:
    names = set()
    tables = [
        symtable.symtable(source.replace("from __future__ import annotations", ""), "", "exec")
    ]
    while tables:
        table = tables.pop()
        names |= {x.get_name() for x in table.get_symbols() if x.is_global() and x.is_referenced()}
        tables += table.get_children()
    return frozenset(names)
