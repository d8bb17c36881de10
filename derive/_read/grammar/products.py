"""Products without a sign, in a system. There any name is allowed, so a misreading has no error
of its own to give it away: `mass` would be four parameters, and `f(x)` a product.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from ..._base.errors import error_at
from ..._base.letters import GREEK
from .cursor import Cursor
from .names import GREEK_LETTER, LETTER
from .tokens import Runs, Token

_ENDS = {"name", "number", ")", "]", "}", "'"}
_STARTS = {"name", "number", "function", "(", "[", "{", "frac"}
# What follows one of these is a remark, a unit or the equation's number.
_GAP = re.compile(r"\\q?quad|\\hspace|\\\\|(?:(?:\\[,;: ]|~)\s*){2}")
_USUAL_FUNCTIONS = {"sgn", "sign", "sat", "max", "min", "relu", "erf", "sinc", "floor", "ceil"}
_UPRIGHT_WORD = re.compile(r"\\(?:text|mathrm)\s*\{\s*[A-Za-z]{3}")
# A superscript such as (1), 0, EI or an upright word is seldom a power.
_LABEL = re.compile(
    r"\^\s*(?:\{\s*(?:\(\w+\)|[A-Za-z]{2,}|[*+0-])\s*\}|[*+0]|\{?\s*\\(?:mathrm|text|rm)\b(?!\{?\s*T\}))"
)
_BARE = re.compile(rf"{LETTER}[0-9]*(?P<subscript>_.*)?")
# No product of letters has a late vowel, three capitals or four letters before its variable.
_WORDLIKE = re.compile(r".[aeiou].|..[aeiou]|[A-Z]{3}|....")
_SIDE_BY_SIDE = re.compile(rf"{GREEK_LETTER}{LETTER}|{LETTER}{GREEK_LETTER}")
_TWO_GREEK = re.compile(rf"(?![Δδ]){GREEK_LETTER}{{2}}|π{LETTER}|{LETTER}π")
_FACTORS = re.compile(rf"{LETTER}(?:[^\W\daeiou_]{{0,2}}|_?\d+|_\w)")
_PREFIXES = ("Δ", "δ")


def juxtapositions(tokens: Sequence[Token], latex: bool) -> Iterator[tuple[Token, Token]]:
    """Yield the neighbours that have no sign between them. In LaTeX, a space is no separator."""
    for left, right in pairwise(tokens):
        are_arguments = left.kind in ("}", "]") and right.kind == "{"
        is_call = right.kind == "(" and left.kind in ("name", "'")
        is_near = latex or not right.spaced
        is_product = left.kind in _ENDS and right.kind in _STARTS and is_near
        if is_product and not (are_arguments or is_call):
            yield left, right


def style(cursors: Sequence[Cursor]) -> Runs:
    """Say how to split the texts of one system, which the cursors hold with whole names.

    LaTeX prints a run of letters as a product. But whoever writes * means whole names.
    """
    has_stars = any(x.kind == "*" == x.text for cursor in cursors for x in cursor.tokens)
    if not any(x.latex and any(juxtapositions(x.tokens, True)) for x in cursors):
        return Runs.WHOLE if has_stars else Runs.PRODUCTS
    has_stars = any(x.kind == "*" == x.text for c in cursors if c.latex for x in c.tokens)
    return Runs.DOUBTFUL if has_stars else Runs.PRODUCTS


def require_clear_runs(cursor: Cursor, variables: Collection[str], names: Collection[str]) -> None:
    """Refuse letters side by side that may be one name as well as a product.

    The `variables` are the states and the inputs, and the `names` all that the system has.
    """
    if not cursor.latex:
        omits_signs = any(juxtapositions(cursor.tokens, False))
        for token in cursor.tokens:
            word = token.spelling if token.kind == "name" and "\\" not in token.spelling else ""
            is_mixed = _SIDE_BY_SIDE.search(word) and not word.startswith(_PREFIXES)
            if _TWO_GREEK.search(word) or (is_mixed and omits_signs):
                remedy = "write * in each product, and _ within a name"
                raise cursor.fail(token, f"{word} may be one name or a product; {remedy}")
        return
    if label := _LABEL.search(cursor.source):
        message = "this may be a power, a label or a derivative; write x^2, x_2 or x''"
        raise error_at(cursor.label, cursor.source, label.start(), message)
    for first, last in _runs(cursor.tokens):
        run = cursor.tokens[first : last + 1]
        word = "".join(x.spelling for x in run)
        beside = {x.kind for x in (*cursor.tokens[first - 1 : first], cursor.tokens[last + 1])}
        is_name = word in names or "*" in beside or cursor.runs is Runs.DOUBTFUL
        if is_name or not _is_product(run, variables):
            stem, _, index = word.partition("_")
            name = f"{stem}_{{{index}}}" if "_" in run[0].spelling else rf"\mathrm{{{word}}}"
            raise cursor.fail(
                run[0],
                f"{word} may be one name or a product. Write {name} for the name, or put spaces "
                "between the factors",
            )


def _runs(tokens: Sequence[Token]) -> Iterator[tuple[int, int]]:
    """Yield the first and the last index of each run of letters that the lexer has split."""
    first = 0
    for i, (left, right) in enumerate(pairwise(tokens)):
        is_open = left.kind == "name" and re.fullmatch(rf"{LETTER}|.*_[A-Za-z]", left.spelling)
        if not (is_open and not right.spaced and _BARE.fullmatch(right.spelling)):
            if first < i:
                yield first, i
            first = i + 1


def _is_product(run: Sequence[Token], variables: Collection[str]) -> bool:
    """Nobody writes a letter twice, as in mass, or a state before its coefficient, as in Ta."""
    factors = [x.text for x in run]
    for left, right in pairwise(run):
        if right.text not in variables:
            is_long_subscript = "_" in left.spelling and "_" not in right.spelling
            if left.text in variables or is_long_subscript:
                return False
    coefficient = "".join(x if len(x) == 1 else "?" for x in factors if x not in variables)
    return len(set(factors)) == len(factors) and not _WORDLIKE.match(coefficient)


def as_product(word: str, variables: Collection[str]) -> tuple[str, str] | None:
    """Split a word such as kx, mgtheta or kaA before its variable. Vmax and mu are no products."""
    for variable in sorted(variables, key=len, reverse=True):
        factor = word.removesuffix(variable)
        if factor in ("", word) or factor.endswith("_") or word.lstrip("\\") in GREEK:
            continue
        is_set_off = len(variable) > 2 or (factor[-1].islower() and variable[0].isupper())
        if is_set_off or factor in GREEK or _FACTORS.fullmatch(factor):
            return factor, variable
    return None


def require_factor(cursor: Cursor) -> None:
    """Refuse what comes next, with no sign before it, if it may be something else than a factor."""
    last = cursor.last
    token = cursor.peek()
    remark = "if it is a remark, a unit or the equation's number, leave it out"
    if _GAP.search(cursor.source, last.position + len(last.spelling), token.position):
        raise cursor.fail(token, f"this is set apart from the formula; {remark}")
    is_name = last.kind == "name" and last.text != "pi"
    is_function = is_name and last.text.lower() in _USUAL_FUNCTIONS
    if token.kind in ("(", "["):
        inside, after = cursor.bracketed()
        is_one_term = not any(x.kind in ("+", "-", "frac") for x in inside[1:] or inside)
        is_one_term &= inside[0].kind != "frac" and (after.kind != "^" or len(inside) == 1)
        is_function |= is_name and bool(_UPRIGHT_WORD.match(last.spelling))
        is_numeral = not any(x.kind in ("name", "function", "frac", "(") for x in inside)
        if is_numeral or (is_one_term and last.kind != "number" and not is_function):
            kind = f"{last.text} is no known function, and " * is_name
            message = f"{kind}this may be no factor. For a product, write \\cdot or *; {remark}"
            raise cursor.fail(token, message)
    if is_function:
        raise cursor.fail(last, f"{last.text} is not a known function; for a product, write *")
