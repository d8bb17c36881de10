"""The definitions, and the methods of each, that a module's own code can come to run."""

from __future__ import annotations

import ast
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from .folding import first_line, without
from .usage import OPERATORS, operators, usage

# Besides the formulas, only these files apply operators to numbers with a bound, and never `abs`.
ARITHMETIC = ("elementary", "modes", "doubling", "stacks")
_OPERATOR_METHODS = {name for names in OPERATORS.values() for name in names}


class Definition(NamedTuple):
    file: str
    name: str
    source: str  # with the comments above it


class _Class(NamedTuple):
    base: str
    methods: dict[str, ast.stmt]  # those that run only if some code names them or their operator


def reached(library: list[Definition], source: str, formulas: list[str]) -> list[Definition]:
    """What `source` needs of the library, in its order. `formulas` are the functions in it."""
    trees = (
        ast.parse(text) for text in (source, *(d.source for d in library if "class " in d.source))
    )
    classes = {
        x.name: _class(x) for tree in trees for x in tree.body if isinstance(x, ast.ClassDef)
    }
    waiting = dict(piece for d in library for piece in _pieces(d, classes))
    names: set[str] = set()
    values: set[str] = set()
    attributes = operators(ast.parse("\n".join(formulas)))
    inherited: set[str] = set()

    def is_reached(name: str, method: str) -> bool:
        if name not in names or not method:
            return name in names
        is_base = any(x.base == name for x in classes.values())
        owners = (_owner(x, method, classes) for x in values & classes.keys())
        return method in attributes and (not is_base or method in inherited or name in owners)

    new = [Definition("", "", source)]
    while new:
        for piece in new:
            used = usage(piece.source)
            names |= used.names
            values |= used.values
            attributes |= used.attributes
            inherited |= used.inherited
            if piece.file in ARITHMETIC:
                attributes |= operators(ast.parse(piece.source)) - {"__abs__"}
        new = [waiting.pop(key) for key in list(waiting) if is_reached(*key)]

    def pruned(d: Definition) -> Definition:
        unused = [classes[name].methods[method] for name, method in waiting if name == d.name]
        return d._replace(source=without(d.source, unused))

    return [pruned(d) for d in library if d.name in names]


def _class(node: ast.ClassDef) -> _Class:
    methods = {}
    for x in node.body:
        is_method = isinstance(x, ast.FunctionDef)
        name = ast.unparse(x.targets[0]) if isinstance(x, ast.Assign) else getattr(x, "name", "")
        if name in _OPERATOR_METHODS or (is_method and not name.startswith("__")):
            methods[name] = x
    return _Class(ast.unparse(node.bases[0]) if node.bases else "", methods)


def _pieces(
    d: Definition, classes: dict[str, _Class]
) -> Iterator[tuple[tuple[str, str], Definition]]:
    """Each method of a definition, and the rest of it, under the two names."""
    methods = classes[d.name].methods if d.name in classes else {}
    lines = d.source.split("\n")
    for name, x in methods.items():
        text = textwrap.dedent("\n".join(lines[first_line(x) - 1 : x.end_lineno]))
        yield (d.name, name), d._replace(source=text)
    rest = without(d.source, list(methods.values())) + "\n    pass" * bool(methods)
    yield (d.name, ""), d._replace(source=rest)


def _owner(name: str, method: str, classes: dict[str, _Class]) -> str:
    """The class from which an instance of the class `name` takes a method."""
    while name in classes and method not in classes[name].methods:
        name = classes[name].base
    return name
