"""The ways to write a derivative or a differential, each of which the lexer makes one token."""

from __future__ import annotations

import re
import unicodedata

from ..._base.errors import error_at
from .names import LETTER, LOWERED
from .tokens import Lexer
from .values import name_of

# The token of a differential is its name after this mark. That of a derivative ends in primes.
DIFFERENTIAL = "d "

_SPACE = r"(?:\s|\\[,;! ])*"
_D = r"(?:[d∂]|\\partial|\\(?:mathrm|text|operatorname)\s*\{d\}|\{\\rm\s+d\})"
_ORDER = r"(?:\^\d|\^\{\d\}|\*\*\d|[²³⁴]|\d)?"
BRACED = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_NAME = (
    rf"(?P<name>(?:\\[A-Za-z]+(?:{BRACED})?|{LETTER}(?:{LETTER}|\d)*)"
    rf"(?:_(?:{BRACED}|\\[A-Za-z]+(?:{BRACED})?|\w+)|{LOWERED})?)(?P<primes>'*)(?:\(t\))?"
)
_BRACKETED = rf"(?:\\left)?[(\[{{]\s*{_NAME}\s*(?:\\right)?[)\]}}]"
_TOP = rf"{_D}(?P<top>{_ORDER}){_SPACE}"
_BOTTOM = rf"{_D}{_SPACE}(?:t|\(t\)|\{{t\}})(?P<bottom>{_ORDER})(?!\w)"
_FRACTION = r"\\[dt]?frac\s*\{{\s*{}\s*\}}\s*\{{\s*{}\s*\}}"
_OPERATORS = (rf"{_TOP}/\s*{_BOTTOM}", rf"\({_TOP}/\s*{_BOTTOM}\)", _FRACTION.format(_TOP, _BOTTOM))
# Without brackets, an operator's name must end its term, or the operator might take more.
_OPERANDS = (_BRACKETED, rf"{_NAME}(?=\s*(?:[-+=)&;,]|$))")
_DERIVATIVES = [
    re.compile(pattern)
    for pattern in (
        *(rf"{_TOP}{name}\s*/\s*{_BOTTOM}" for name in (_NAME, _BRACKETED)),
        *(_FRACTION.format(_TOP + name, _BOTTOM) for name in (_NAME, _BRACKETED)),
        *(f"{operator}{_SPACE}{name}" for operator in _OPERATORS for name in _OPERANDS),
        rf"diff\(\s*{_NAME}\s*,\s*t\s*(?:,\s*(?P<top>\d)\s*)?\)",
        rf"der\(\s*{_NAME}\s*\)",
        r"dxdt_(?P<name>[^\W\d]\w*)",
        r"d(?P<name>[^\W\d]\w*?)_?dt\b",
    )
]
_OPERATOR = [re.compile(pattern) for pattern in _OPERATORS]
_DT = re.compile(rf"{_D}{_SPACE}t(?![A-Za-z0-9_])")
_OF_A_STATE = re.compile(rf"{_D}{_SPACE}{_NAME}")
_OF_A_NOISE = re.compile(
    rf"{_D}{_SPACE}(?P<letter>[WBZwz])(?P<scripts>\d*(?:[_^](?:{BRACED}|[A-Za-z0-9]+))*)(?![A-Za-z])"
)
# An equation in differentials has dx and no derivative on its left, and dt or dW on its right.
_HAS_DERIVATIVE = re.compile(r"'|dot(?![A-Za-z])(?<!cdot)|d\W*t\b|\b(?:diff|der)\(|dxdt")
_HAS_INCREMENT = re.compile(rf"(?<![\w/{{]){_D}{_SPACE}(?:t\b|W(?![A-Za-z]))")

# The dots of ẋ₁ become primes after its index. Those within a word, as in mẍ, are left and refused.
_MARKED = re.compile(
    rf"(?<![^\W\dΔδ])({LETTER})([\u0307\u0308])([0-9]+|{LOWERED}|_[A-Za-z0-9]+|)(?!{LETTER})"
)
_RAISED_PRIMES = re.compile(r"\^\\prime|\^\{(?:\\prime\s*)+\}")
_PRIMES = {"\u0307": "'", "\u0308": "''", "″": "''", "‴": "'''"}
_SPELT_DOT = re.compile(r"(?<![\\_])\b(?!d?dot)[A-Za-z0-9]+dot\b")  # mdot may be a flow of mass.


def with_primes(label: str, text: str) -> str:
    """Write Unicode's dots, and the other kinds of primes, as plain primes."""
    text = unicodedata.normalize("NFD", text)
    text = _MARKED.sub(lambda found: found[1] + found[3] + _PRIMES[found[2]], text)
    text = _RAISED_PRIMES.sub(lambda found: "'" * found[0].count("prime"), text)
    text = re.sub("[″‴]", lambda found: _PRIMES[found[0]], text)
    if found := re.search("[\u0307\u0308]", text):
        message = "a dot must stand on a name of its own; write * in a product, as in m*ẍ"
        raise error_at(label, text, found.start() - 1, message)
    if found := _SPELT_DOT.search(text):
        message = "write a derivative as x' or dx/dt, or rename this if it is a parameter"
        raise error_at(label, text, found.start(), message)
    return unicodedata.normalize("NFC", text)


def _order(script: str | None) -> int:
    return int(re.sub(r"\D", "", unicodedata.normalize("NFKC", script or "")) or 1)


class EquationLexer(Lexer):
    def _token(self) -> tuple[str, str]:
        name = self._derivative() or self._differential()
        return ("name", name) if name else super()._token()

    def _before(self, position: int) -> str:
        """Return the part of the present equation that stands before a position."""
        return re.split(r"(?<!\\)[;,]", self.text[:position])[-1]

    def _derivative(self) -> str | None:
        start = self.at
        for pattern in _DERIVATIVES:
            if found := self._take(pattern):
                parts = found.groupdict()
                order = _order(parts.get("top"))
                if not order or order != _order(parts.get("bottom", parts.get("top"))):
                    raise self.error(start, "the orders above and below differ; write d^2x/dt^2")
                if (
                    order == 1
                    and re.fullmatch(r"W_?\d*", found["name"])
                    and "=" in self._before(start)
                ):
                    return f"d{found['name']}"  # On the right, dW/dt is white noise.
                return name_of(self.label, found["name"]) + parts.get("primes", "") + "'" * order
        if any(pattern.match(self.text, start) for pattern in _OPERATOR):
            raise self.error(start, "d/dt takes one name, as in d/dt(x); take any factor out of it")
        return None

    def _differential(self) -> str | None:
        if not re.compile(_D).match(self.text, self.at):
            return None
        before = self._before(self.at)
        after = re.split(r"(?<!\\)[;,](?![^{]*})", self.text[self.at :])[0]
        left, _, right = (before + after).partition("=")
        is_left = _OF_A_STATE.search(left) and not _HAS_DERIVATIVE.search(left)
        if not (is_left and _HAS_INCREMENT.search(right)):
            return None
        if self._take(_DT):
            return DIFFERENTIAL + "t"
        if "=" not in before:
            found = self._take(_OF_A_STATE)
            return found and DIFFERENTIAL + name_of(self.label, found["name"])
        if found := self._take(_OF_A_NOISE):
            indices = [x for x in re.findall("[A-Za-z0-9]+", found["scripts"]) if x != "t"]
            return f"d{found['letter']}{''.join(indices)}"
        return None
