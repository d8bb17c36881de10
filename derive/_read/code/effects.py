"""The side effects of calls that are not read. Only the functions listed here have none."""

from __future__ import annotations

import re

from ..grammar.arithmetic import FUNCTIONS
from ..grammar.tokens import LIBRARIES, NAME
from .statements import Span

# With up to this many arguments a function changes none of them. One more is NumPy's `out`.
_PURE = dict.fromkeys([*FUNCTIONS, "square", "expm1", "log1p", "fabs", "sum", "max", "min"], 1)
_PURE |= dict.fromkeys(["dot", "matmul", "mm", "multiply", "outer", "pow", "power", "solve"], 2)
_READS_ONLY = re.compile(
    r"p?print|f?printf|disp|display|assert|format|repr|str|len|float|double|round|range|isinstance"
    r"|(?:as)?array|tensor|[mM]atrix|eye|identity|diag|(?:zeros|ones|empty)(?:_like)?|block(?:_diag)?"
    r"|[hv]stack|kron|inv|inverse|pinv|expm|matrix_power|det|determinant|eig\w*|norm|cholesky|trace"
    r"|transpose|copy|clone|eval|ravel|flatten|reshape|tolist|allclose|size|rows|cols|simplify"
    r"|expand|latex|subs|Identity|Zero|Ones"
)
_CALL = re.compile(r"(?P<path>[\w.:>-]*?)(?P<name>\w*)(?<=[\w)\]>])\s*\(")
# An expression with one of these signs may change any variable that it names.
CHANGE = re.compile(r"\+\+|--|[(,]\s*&|>>|<<=|(?<![<>=!~])=(?!=)")


def is_pure(name: str, owner: str, count: int) -> bool:
    """Tell whether a function, or a method of `owner`, leaves its `count` arguments as they are."""
    is_method = bool(owner) and owner.partition(".")[0] not in LIBRARIES
    return count + is_method <= _PURE.get(name, -1) or bool(_READS_ONLY.fullmatch(name))


def handed_over(text: str) -> set[str]:
    """Return the names that this expression hands to something which may change them."""
    if CHANGE.search(text):
        return names_in(text)
    names: set[str] = set()
    for call in _CALL.finditer(text):
        arguments = _arguments(text[call.end() :])
        path = call["path"]
        if not is_pure(call["name"], path.lstrip("-") if "." in path else "", len(arguments)):
            receiver = text[: call.start()] if path[:1] == "." or not call["name"] else path
            names |= names_in(" ".join([receiver, *arguments]))
    return names


def names_in(text: str) -> set[str]:
    """Return each name in the text, and for a field its object too."""
    names = set(re.findall(NAME, text))
    return names | {name.replace("->", ".").partition(".")[0] for name in names}


def _arguments(rest: str) -> list[str]:
    """Return the arguments of a call, from the text after its opening bracket."""
    depth = 0
    for i, character in enumerate(rest):
        depth += (character in "([{") - (character in ")]}")
        if depth < 0:
            rest = rest[:i]
            break
    return [x.text for x in Span(rest, 0).split(",") if x.text]
