"""The part of the support code that a generated module uses, as source text."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from inspect import getsource
from itertools import groupby

from runtime._standalone import checks, doubling, grid, interface, pieces

from .. import _carried
from .folding import Facts, folded
from .reach import Definition, reached
from .usage import usage

# Each file comes after those whose definitions it needs when it is imported.
FILES = """
    checks bounded elementary modes system steering instance evaluation table ladder interface grid
    doubling series precise rational digits extended stored pieces
"""
SHARED = {
    "checks": checks,
    "doubling": doubling,
    "grid": grid,
    "interface": interface,
    "pieces": pieces,
}


@cache
def _text(file: str) -> str:
    return getsource(SHARED.get(file) or import_module(f"{_carried.__name__}.{file}"))


@cache
def _library() -> tuple[dict[str, str], list[Definition]]:
    """The import that provides each name, and the definitions."""
    imports = {"MappingProxyType": "from types import "}  # Only the template uses it.
    definitions = []
    for file in FILES.split():
        lines = _text(file).splitlines()
        start = 0
        for node in ast.parse(_text(file)).body:
            source = "\n".join(lines[start : node.end_lineno]).strip()
            start = node.end_lineno or 0
            if isinstance(node, ast.Import):
                imports[node.names[0].asname or node.names[0].name] = source
            elif isinstance(node, ast.ImportFrom):
                package = (node.module or "").partition(".")[0]
                if not node.level and package not in ("__future__", "runtime"):
                    imports |= {alias.name: f"from {node.module} import " for alias in node.names}
            elif not isinstance(node, ast.Expr):
                name = re.findall(r"^(?:def |class )?(\w+)", source, re.MULTILINE)[0]
                definitions.append(Definition(file, name, source))
    return imports, definitions


def methods(file: str, class_name: str, wanted: Iterable[str], facts: Facts) -> str:
    """The source of some methods of a class."""
    text = folded(_text(file), facts)
    lines = text.splitlines()
    classes = (x for x in ast.parse(text).body if isinstance(x, ast.ClassDef))
    body = next(x for x in classes if x.name == class_name).body
    found = {x.name: x for x in body if isinstance(x, ast.FunctionDef)}
    sources = ("\n".join(lines[found[x].lineno - 1 : found[x].end_lineno]) for x in wanted)
    return "\n\n".join(sources)


def needed_by(source: str, facts: Facts) -> tuple[str, str]:
    """The imports and the definitions that a module needs."""
    imports, library = _library()
    library = [d._replace(source=folded(d.source, facts)) for d in library]
    definitions = reached(library, source)
    needed = usage(source).names.union(*(usage(d.source).names for d in definitions))
    sections = groupby(definitions, lambda d: d.file)
    carried = "\n\n\n".join(_section(file, list(members)) for file, members in sections)
    return _imports({name: imports[name] for name in needed & imports.keys()}), carried


def _section(file: str, definitions: list[Definition]) -> str:
    """Definitions under the first line of their file's docstring."""
    title = (ast.get_docstring(ast.parse(_text(file))) or "").splitlines()[0]
    text = f"# {title}"
    after_block = False
    for i, definition in enumerate(definitions):
        is_block = bool(re.search("^(def|class) ", definition.source, re.MULTILINE))
        text += "\n\n\n" if is_block or after_block else "\n" if i else "\n\n"
        text += definition.source
        after_block = is_block
    return text


def _imports(wanted: dict[str, str]) -> str:
    """In the order of isort."""
    lines: dict[str, list[str]] = {}
    for name in sorted(wanted, key=lambda x: (not x.isupper(), x[0].islower(), x.lower())):
        lines.setdefault(wanted[name], []).append(name)
    groups: tuple[list[str], list[str]] = [], []
    for head in sorted(lines, key=lambda x: (x.startswith("from"), x)):
        groups["numpy" in head].append(head + ", ".join(lines[head]) * head.startswith("from"))
    return "\n\n".join("\n".join(group) for group in groups)
