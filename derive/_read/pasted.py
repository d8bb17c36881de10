"""The trimmings that come along when a matrix or an equation is copied.

They are overwritten with spaces, so that the positions in messages stay right.
"""

from __future__ import annotations

import re

from .._errors import DeriveError, error_at

_EQUATION = r"\{(?:equation|align|aligned|eqnarray|multline|split|displaymath)\*?\}"
_WRAPPING = re.compile(
    rf"\\(?:begin|end){_EQUATION}|\\(?:label|tag)\{{[^{{}}]*\}}|,\s*dtype=[\w.]+(?=\s*\))"
    r"|//\s*MatrixForm|(?<=\D)[.,](?=(?:[\s$]|\\[\])])*$)"  # and the mark that ends a sentence
)
_ASSIGNMENT = re.compile(r"\s*\$?\s*[A-Za-z]\w*\s*:?=(?!=)(?:\s*\d+[×x]\d+ *\n)?")
_LEFT_SIDE = re.compile(r"\s*\$?\s*[\\A-Za-zΦ\[](?:\^\{-1?\}|\^-1?|[^-+*/=<>;&])*&?\s*=\s*&?")
_MATLAB_FACTOR = re.compile(r"\s*(1\.0e[-+]\d+\s*\*)\s*\n(.*)", re.DOTALL)


def _blank(found: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " ", found[0])


def _unwrapped(text: str) -> str:
    for _ in range(2):  # The last mark is last only once the wrapping has gone.
        text = _WRAPPING.sub(_blank, text)
    return text


def bare_formula(label: str, text: str, inverse: bool) -> str:
    """A formula without its left side, unless that says it is something else than is checked."""
    text = _unwrapped(text)
    while left := _LEFT_SIDE.match(text):
        inverted = bool(re.search(r"\^\{?-1", left[0]))
        plain_jacobian = not inverted and re.search(r"(?<![A-Za-z])J(?![A-Za-z]|_?inv)", left[0])
        if (plain_jacobian if inverse else inverted) or re.search(r"\^\{?(T|\\top)\b", left[0]):
            message = "this left side is not the quantity that is being checked"
            raise error_at(label, text, len(text) - len(text.lstrip()), message)
        text = _blank(left) + text[left.end() :]
    return _from_drawing(label, text)


def bare_matrix(label: str, text: str) -> str:
    text = _unwrapped(text)
    if left := _ASSIGNMENT.match(text):
        text = _blank(left) + text[left.end() :]
    if scaled := _MATLAB_FACTOR.fullmatch(text):
        text = f"{scaled[1]} [{scaled[2]}]"
    return _from_drawing(label, text)


def _from_drawing(label: str, text: str) -> str:
    """Rows that each have brackets of their own, as sympy.pprint and MATLAB's symbols do."""
    lines = [line.strip() for line in text.strip().splitlines()]
    if len(lines) < 2 or not all(re.fullmatch(r"[⎡⎢⎣].*[⎤⎥⎦]|\[[^\[\]]*\]", x) for x in lines):
        return text
    rows = [line[1:-1].strip() for line in lines]
    if not all("," in row for row in rows):
        rows, gaps = rows[::2], rows[1::2]
        if len(rows) == len(gaps) or any(gaps) or not all(rows):
            raise DeriveError(f"{label}: cannot read a drawing with raised parts; paste print(M)")
    return "[" + "\n".join(rows) + "]"
