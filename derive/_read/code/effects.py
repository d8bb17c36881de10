"""The side effects of statements that are not read. Only the functions listed here have none."""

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
_HARMLESS_KEYWORD = re.compile(r"(?:axis|k|sep|end|flush|[ar]tol)\s*=")
_CALL = re.compile(r"(?P<path>[\w.:>-]*?)(?P<name>\w*)(?<=[\w)\]>])\s*\(")
_ASSIGNS = re.compile(r"(?<![<>=!~])=(?!=)|(?:<<|>>)=")
_CPP_CHANGES = re.compile(r"\+\+|--|[(,]\s*&|>>|(?<![<>=!])=(?!=)")
_IMPORT = re.compile(r"(?:from\s+(?P<module>[\w.]+)\s+)?import\b(?P<items>.*)", re.DOTALL)
_USUAL_ALIASES = {"np": "numpy", "jnp": "numpy", "sp": "sympy|scipy", "tf": "tensorflow"}
_USUAL_ALIASES |= {"cp": "cupy", "la": "linalg", "LA": "linalg"}


def possibly_mutated(text: str, is_cpp: bool) -> set[str]:
    """Return the names that this expression hands to something which may change them."""
    if ":=" in text or (is_cpp and _CPP_CHANGES.search(text)):
        return _names(text)
    names: set[str] = set()
    for call in _CALL.finditer(text):
        arguments = _arguments(text[call.end() :])
        path = call["path"]
        is_method = "." in path and not re.match(rf"-?(?:{LIBRARIES})\.", path)
        limit = len(arguments) + 1 if _READS_ONLY.fullmatch(call["name"]) else 0
        fits = len(arguments) + is_method <= _PURE.get(call["name"], limit)
        keywords = [x for x in arguments if _ASSIGNS.search(x) and not _HARMLESS_KEYWORD.match(x)]
        if keywords or not fits or not (limit or call["name"] in _PURE):
            receiver = text[: call.start()] if path[:1] == "." or not call["name"] else path
            names |= _names(" ".join([receiver, *arguments]))
    return names


def _names(text: str) -> set[str]:
    """Return each name in the text, and for a field its object too."""
    names = set(re.findall(NAME, text))
    return names | {re.split(r"\.|->", name)[0] for name in names}


def _arguments(rest: str) -> list[str]:
    """Return the arguments of a call, from the text after its opening bracket."""
    depth = 0
    for i, character in enumerate(rest):
        depth += (character in "([{") - (character in ")]}")
        if depth < 0:
            rest = rest[:i]
            break
    return [x.text for x in Span(rest, 0).split(",") if x.text]


def imported(text: str) -> dict[str, bool]:
    """Map each name that an import binds to whether it keeps the meaning that we know."""
    found = _IMPORT.fullmatch(text)
    bound = {}
    for origin, alias in re.findall(r"([\w.]+)(?:\s+as\s+(\w+))?", found["items"] if found else ""):
        assert found is not None
        path = f"{found['module']}.{origin}" if found["module"] else origin
        last = origin.rpartition(".")[2]
        known = re.match(rf"(?:{LIBRARIES}|tensorflow|cupy|autograd|mpmath|cmath|pylab)\b", path)
        usual = not alias or re.fullmatch(_USUAL_ALIASES.get(alias, alias), last)
        bound[alias or origin.partition(".")[0]] = bool(known and usual)
    return bound
