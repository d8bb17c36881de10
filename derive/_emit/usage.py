"""What a piece of code uses. It is judged by names alone, so it errs toward too much."""

from __future__ import annotations

import ast
import symtable
from functools import lru_cache
from typing import NamedTuple

# The methods of a number that only an operator calls. Every module multiplies.
OPERATORS = {
    ast.Add: ("__add__", "__radd__"),
    ast.Sub: ("__sub__", "__rsub__"),
    ast.Div: ("__truediv__", "__rtruediv__"),
    ast.Pow: ("__pow__",),
    ast.MatMult: ("__matmul__",),
    ast.USub: ("__neg__",),
    "abs": ("__abs__",),
    "sum": ("__add__", "__radd__"),
}
KEPT_PIECES = 1024  # more than the support code has


class Usage(NamedTuple):
    names: frozenset[str]  # the global ones, in annotations too
    attributes: frozenset[str]


@lru_cache(maxsize=KEPT_PIECES)
def usage(source: str) -> Usage:
    attributes = (x.attr for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Attribute))
    return Usage(_free_names(source), frozenset(attributes))


def operators(tree: ast.AST) -> set[str]:
    """The methods that the operators in some code may call."""
    found: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp):
            is_literal = isinstance(node.right, ast.Constant)  # Then nothing is reflected.
            found.update(OPERATORS.get(type(node.op), ("__mul__",))[: 1 if is_literal else 2])
        elif isinstance(node, ast.UnaryOp | ast.AugAssign):
            found.update(OPERATORS.get(type(node.op), ()))
        elif isinstance(node, ast.Name):
            found.update(OPERATORS.get(node.id, ()))
    return found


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
