"""The markup that comes along when a matrix or an equation is copied.

It is overwritten with spaces, so that the positions in messages stay right.
"""

from __future__ import annotations

import re

from ..._base.errors import DeriveError

_EQUATION = r"\{(?:equation|align|aligned|gather|eqnarray|multline|split|displaymath|cases)\*?\}"
# The last pattern is the mark that ends a sentence.
_WRAPPING = re.compile(
    rf"\\(?:begin|end){_EQUATION}|\\(?:label|tag)\{{[^{{}}]*\}}"
    r"|//\s*MatrixForm|(?<=\D)[.,](?=(?:[\s$]|\\[\])])*$)"
)
_DTYPE = re.compile(r",\s*dtype=[\w.]+(?=\s*\))")  # NumPy's repr prints this.
_ASSIGNMENT = re.compile(r"\s*\$?\s*[A-Za-z]\w*\s*:?=(?!=)(?:\s*\d+[×x]\d+ *\n)?")
_MATLAB_FACTOR = re.compile(r"\s*(1\.0e[-+]\d+\s*\*)\s*\n(.*)", re.DOTALL)


def blank(found: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " ", found[0])


def unwrapped(text: str) -> str:
    """Return the text without the environment, label and full stop of a printed equation."""
    for _ in range(2):  # The last mark is last only once the wrapping has gone.
        text = _WRAPPING.sub(blank, text)
    return text


def bare_formula(label: str, text: str) -> str:
    return _from_drawing(label, unwrapped(text))


def bare_matrix(label: str, text: str) -> str:
    text = unwrapped(_DTYPE.sub(blank, text))
    if left := _ASSIGNMENT.match(text):
        text = blank(left) + text[left.end() :]
    if scaled := _MATLAB_FACTOR.fullmatch(text):
        text = f"{scaled[1]} [{scaled[2]}]"
    return _from_drawing(label, text)


def _from_drawing(label: str, text: str) -> str:
    """Join rows that each have their own brackets, as sympy.pprint and MATLAB print them."""
    lines = [line.strip() for line in text.strip().splitlines()]
    if len(lines) < 2 or not all(re.fullmatch(r"[⎡⎢⎣].*[⎤⎥⎦]|\[[^\[\]]*\]", x) for x in lines):
        return text
    rows = [line[1:-1].strip() for line in lines]
    if not all("," in row for row in rows):
        gaps = rows[1::2]
        rows = rows[::2]
        if len(rows) == len(gaps) or any(gaps) or not all(rows):
            raise DeriveError(f"{label}: cannot read a drawing with raised parts; paste print(M)")
    return "[" + "\n".join(rows) + "]"
