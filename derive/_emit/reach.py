"""The definitions, and the methods of each, that a module's own code can come to run."""

from __future__ import annotations

import ast
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from .folding import first_line, without
from .usage import usage


class Definition(NamedTuple):
    file: str
    name: str
    source: str  # with the comments above it


def reached(library: list[Definition], source: str) -> list[Definition]:
    """What `source` needs of the library, in its order."""
    methods = {d.name: _methods(d.source) for d in library}
    waiting = dict(piece for d in library for piece in _pieces(d, methods[d.name]))
    names: set[str] = set()
    attributes = {""}
    new = [Definition("", "", source)]
    while new:
        for piece in new:
            names |= usage(piece.source).names
            attributes |= usage(piece.source).attributes
        keys = [
            (name, method) for name, method in waiting if name in names and method in attributes
        ]
        new = [waiting.pop(key) for key in keys]

    def pruned(d: Definition) -> Definition:
        unused = [methods[name][method] for name, method in waiting if name == d.name]
        return d._replace(source=without(d.source, unused))

    return [pruned(d) for d in library if d.name in names]


def _methods(source: str) -> dict[str, ast.stmt]:
    """The methods of a class that run only if some code names them."""
    node = ast.parse(source).body[0]
    body = node.body if isinstance(node, ast.ClassDef) else []
    return {x.name: x for x in body if isinstance(x, ast.FunctionDef) and x.name[:2] != "__"}


def _pieces(
    d: Definition, methods: dict[str, ast.stmt]
) -> Iterator[tuple[tuple[str, str], Definition]]:
    """Each method of a definition, and under the empty name the rest of it."""
    lines = d.source.split("\n")
    for name, x in methods.items():
        text = textwrap.dedent("\n".join(lines[first_line(x) - 1 : x.end_lineno]))
        yield (d.name, name), d._replace(source=text)
    rest = without(d.source, list(methods.values())) + "\n    pass" * bool(methods)
    yield (d.name, ""), d._replace(source=rest)
