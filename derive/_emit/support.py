"""The part of runtime._standalone that a generated module uses, as source text."""

from __future__ import annotations

import ast
import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple

# Each file comes after those that it imports.
FILES = "checks modes grid interface pieces series elementary closed_form tabulated parametric"


class Definition(NamedTuple):
    name: str
    source: str
    uses: set[str]


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


@cache
def _library() -> tuple[dict[str, str], list[Definition]]:
    """The import that provides each name, and the definitions with the comments above them."""
    imports, definitions = {}, []
    for file in FILES.split():
        text = files("runtime._standalone").joinpath(f"{file}.py").read_text("utf-8")
        lines, start = text.splitlines(), 0
        for node in ast.parse(text).body:
            source, start = "\n".join(lines[start : node.end_lineno]).strip(), node.end_lineno or 0
            if isinstance(node, ast.Import):
                imports[node.names[0].asname or node.names[0].name] = source
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imports |= {alias.name: f"from {node.module} import " for alias in node.names}
            elif not isinstance(node, ast.ImportFrom | ast.Expr):
                name = re.findall(r"^(?:def |class )?(\w+)", source, re.MULTILINE)[0]
                definitions.append(Definition(name, source, _names(node)))
    return imports, definitions


def support(wanted: set[str]) -> tuple[str, str]:
    """The imports and the definitions that code which uses the names `wanted` needs."""
    imports, definitions = _library()
    needed, count = set(wanted), 0
    while count < (count := len(needed)):
        needed = needed.union(*(d.uses for d in definitions if d.name in needed))
    constants: list[Definition] = []
    blocks: list[Definition] = []
    for d in definitions:
        if d.name in needed:
            (blocks if re.search("^(def|class) ", d.source, re.MULTILINE) else constants).append(d)
    parts = ["\n".join(d.source for d in constants), *(d.source for d in blocks)]
    return _imports({name: imports[name] for name in needed & imports.keys()}), "\n\n\n".join(parts)


def _imports(wanted: dict[str, str]) -> str:
    """In the order of isort."""
    lines: dict[str, list[str]] = {}
    for name in sorted(wanted, key=lambda x: (not x.isupper(), x[0].islower(), x.lower())):
        lines.setdefault(wanted[name], []).append(name)
    groups: tuple[list[str], list[str]] = [], []
    for head in sorted(lines, key=lambda x: (x.startswith("from"), x)):
        groups["numpy" in head].append(head + ", ".join(lines[head]) * head.startswith("from"))
    return "\n\n".join("\n".join(group) for group in groups)


def used_in(source: str) -> set[str]:
    """The names that a piece of code refers to."""
    return _names(ast.parse(source))
