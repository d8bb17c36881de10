"""Text to tokens. Plain and LaTeX spellings of one thing give the same token."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from enum import Enum, auto
from typing import NamedTuple

from ..._base.errors import DeriveError, LimitError, error_at
from ..._base.letters import ACCENTS, GREEK
from ..._base.limits import SIZES
from .arithmetic import FUNCTIONS
from .declarations import MATRIX_TYPE, eigen_shape
from .language import Language, Syntax, is_latex
from .names import GREEK_LETTER, LETTER, LOWERED, WORD, match, subscript, transliterated, two_forms

_OPERATORS = {"cdot": "*", "times": "*", "ast": "*", "div": "/", "{": "(", "}": ")", "\\": "\\\\"}
_OPERATORS |= {"lvert": "|", "rvert": "|", "vert": "|", "le": "<=", "leq": "<=", "ge": ">="}
_OPERATORS |= {"geq": ">=", "ne": "!=", "neq": "!=", "dfrac": "frac", "tfrac": "frac"}
_OPERATORS |= {"frac": "frac", "cfrac": "frac", "int": "int", "over": "over"}
_SPELLINGS = {"**": "**", "≤": "<=", "≥": ">=", "≠": "!=", ":=": "=", ".'": "'", ".T": "'"}
_LOOKALIKES = str.maketrans("−–‐‑×·⋅∗÷’′µϕϑϵ∆\u2126\r", "----****/''μφθεΔΩ ")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")

_BLANK = re.compile(
    r"[^\S\n]+|[\u200b\ufeff]|\.\.\.[^\S\n]*(?:%.*)?\n|(?:(?<=[\s;\]])|^)[%#][^\n]*"
)
_LATEX_BLANK = re.compile(
    r"[~$]|\\[,;:! \n\[\]()]|\\(?:left|right)\s*\.|\\(?:hspace\*?|[vh]?phantom)\{[^{}]*\}|"
    r"\\(?:left|right|[bB]igg?[lr]?|q?quad|(?:display|text)style|ds|nonumber|notag|limits|hline)"
    r"(?![A-Za-z])|\\(?:mathbf|boldsymbol|bm)\b(?!\s*\{\s*[A-Za-z])|\\hdashline(?:\[[^\]]*\])?"
)
_NUMBER = re.compile(
    r"(?:[0-9]+(?:\.(?![/^]|\*[^^*]))?[0-9]*|\.[0-9]+)(?:(?:[eE]|\*\^|[dD](?=[-+][0-9]{2}))[-+]?[0-9]+)?"
)
_WORD = re.compile(rf"(?:(?:np|numpy|sp|sympy|math)\.)?({WORD})")
# A formula's unknown word is split where the alphabet changes.
_OF_ONE_ALPHABET = re.compile(rf"{GREEK_LETTER}[0-9]*|[A-Za-z][A-Za-z0-9_]*")
_CODE_NUMBER = re.compile(
    r"((?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)(?:[fFL]\b)?|([0-9]+)"
)
# A name keeps the object that it is a field of. Only after some objects is .T a field.
OBJECTS = ("self", "obj", "model", "params", "param")
_OWNER = rf"(?:{'|'.join(OBJECTS)})\.|[A-Za-z]\w*(?:->|\.(?!T\b|\w+\s*\())"
NAME = rf"(?:{_OWNER})?_*[A-Za-z][A-Za-z0-9_]*"
_LIBRARY = "np|numpy|jnp|jax|torch|tf|cp|scipy|sp|sympy|math|Math|linalg|la|LA|special"
LIBRARIES = set(_LIBRARY.split("|"))
_CODE_WORD = re.compile(
    rf"(?P<library>(?:(?:{_LIBRARY})\.(?!T\b)|(?:std|Eigen)::)*)(?P<name>{NAME})(?![₀-₉])\b"
)
# One of these follows a library's name, unless it is a constant.
_APPLIED = re.compile(r"\s*[(\[.]")
_EIGEN_CONSTANT = re.compile(r"((?:\w+::)?\w+(?:<[^<>]*>)?)::(Identity|Zero|Ones)\b")
_CAST = re.compile(r"\((?:double|float)\)|static_cast<\w*(?:double|float)>")
# A time step may be written with two letters, as in \Delta t.
_STEP = re.compile(r"(\\Delta|\\delta|Δ|δ|∆)(?:\s|\\[,!])*(?:\{\s*([tT])\s*\}|([tT])(?![a-z]{2}))")
# A block may carry its size, as in I_{3 \times 3} or 0_2.
_SIZED = re.compile(
    r"(?:\\(?:mathbf|boldsymbol|bm)\s*\{)?([I0])(?:(?<=\{.)\}|(?<!\{.))_"
    r"(?:([1-9])|\{([1-9][0-9]?)(?:\s*\\times\s*([1-9][0-9]?))?\})"
)
_DT = re.compile(r"(?:d|\\(?:mathrm|text)\{d\})([tT])")
_OTHER_DIFFERENTIAL = re.compile(r"d\}?\s*(?:\\(?:tau|sigma|xi|lambda|eta)|s\b)")
_SYMBOL = re.compile(r"\*\*|[<>!:]=|\.'|\.T\b|[-+*/^()\[\]{},;&|'=<>_\n≤≥≠]")
_COMMAND = re.compile(r"\\([A-Za-z]+|.)", re.DOTALL)
_UPRIGHT = re.compile(
    r"\\(?:mathrm|text|operatorname|mathit|mathsf|mathbf|boldsymbol|bm)\s*\{\s*([A-Za-z][A-Za-z0-9]*)\s*\}"
    r"|\{\\rm\s+([A-Za-z]+)\}"
)
_ENVIRONMENT = re.compile(
    r"\\(begin|end)\s*\{(?:[bpB]?matrix|smallmatrix)\}|\\(end)\s*\{array\}"
    r"|\\(begin)\s*\{array\}\s*\{(?:[^{}]|\{[^{}]*\})*\}"
)
ROW_GAP = re.compile(r"(?<=\\\\)\s*\[\s*-?[0-9.]+\s*(?:pt|mm|cm|em|ex|in)\s*\]")
_LATEX_SUBSCRIPT = re.compile(
    r"\s*_\s*(\{(?:[^{}]|\{[^{}]*\})*\}|\\[A-Za-z]+(?:\{\w+\})?|[A-Za-z0-9])"
)


class Token(NamedTuple):
    kind: str  # This is "number", "name", "function", "end of text", or the operator itself.
    text: str
    position: int
    spaced: bool  # This is set if white space comes before the token.
    spelling: str = ""  # This is the token as it stands in the text.


class Runs(Enum):
    """What letters side by side are, in LaTeX. Elsewhere they are one name."""

    WHOLE = auto()  # They are one name.
    PRODUCTS = auto()
    DOUBTFUL = auto()  # They are split as products are, and then refused.
    KNOWN = auto()  # A formula has only known names, so they are a product unless they are one.


class Lexer:
    """This splits one text."""

    def __init__(
        self,
        label: str,
        text: str,
        known: Collection[str],
        language: Language | None = None,
        runs: Runs = Runs.WHOLE,
    ) -> None:
        limit = SIZES.get().text
        if len(text) > limit:
            raise LimitError(f"{label}: the text is longer than the limit of {limit} characters")
        self.label = label
        self.source = text
        self.known = known
        self.runs = runs
        self.text = text.translate(_LOOKALIKES)
        self.syntax = language.syntax if language else None  # This is None outside formulas.
        self.latex = is_latex(text) and self.syntax is not Syntax.MATLAB
        self.code = self.syntax is Syntax.CPP
        self.at = len(text) - len(text.lstrip()) if language else 0
        differential = "\\int" in text and not _OTHER_DIFFERENTIAL.search(text)
        self.dt_is_a_name = not differential and ("d" not in known or "dt" in known)
        if forms := two_forms(text):
            message = "{} and {} would be one name; rename one of them".format(*forms)
            raise self.error(text.index(forms[0]), message)

    def error(self, position: int, message: str) -> DeriveError:
        return error_at(self.label, self.source, position, message)

    def _take(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        if found := re.compile(pattern).match(self.text, self.at):
            self.at = found.end()
        return found

    def tokens(self) -> Iterator[Token]:
        spaced = False
        while self.at < len(self.text):
            start = self.at
            if self.code and self.text.startswith(("%", "//"), start):
                raise self.error(start, "remainders and floor division are not read")
            if self._take(_BLANK) or (self.latex and self._take(_LATEX_BLANK)):
                spaced = True
            elif raised := self._take("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+"):
                digits = raised[0].translate(_SUPERSCRIPTS)
                if not re.fullmatch("-?[0-9]+", digits):
                    raise self.error(start, "cannot read this exponent")
                yield Token("^", "^", start, False)
                yield Token("number", digits, start, False)
            else:
                kind, text = self._token()
                yield Token(kind, text, start, spaced, self.text[start : self.at])
                spaced = kind == "\n"
        yield Token("end of text", "", len(self.text.rstrip()), True)

    def _token(self) -> tuple[str, str]:
        start = self.at
        if self.syntax and (token := self._formula_token()):
            return token
        if found := self._take(_NUMBER):
            return "number", re.sub(r"[dD]|\*\^", "e", found[0])
        if found := self._take(_ENVIRONMENT):
            edge = found[1] or found[2] or found[3]  # This is "begin" or "end".
            return edge, edge
        if (name := self._stem()) is not None:
            if name in FUNCTIONS:
                return "function", name
            is_operator = self.text.startswith("\\operatorname", start) and name != "diag"
            if is_operator and self.runs is not Runs.KNOWN:
                raise self.error(start, f"{name} is not a known function")
            return "name", name + self._subscript()
        if found := self._take(r"\.([*/^])"):
            return found[1], found[0]
        if found := self._take(_SYMBOL):
            return _SPELLINGS.get(found[0], found[0]), found[0]
        if found := self._take(_COMMAND):
            if found[1] not in _OPERATORS:
                shown = re.match(r"\\begin\{\w*\}", self.text[start:]) or found
                raise self.error(start, f"unknown LaTeX command {shown[0].strip()}")
            if found[1] == "\\":
                self._take(ROW_GAP)
            return _OPERATORS[found[1]], found[0]
        if self._take("√"):
            return "function", "sqrt"
        if self.text.startswith(("...", "…"), start):
            raise self.error(start, "entries are left out here; print the matrix in full")
        if self.text[start].isalpha():
            raise self.error(start, "a name may have only unaccented Latin and Greek letters")
        raise self.error(start, f"unexpected character {self.text[start]!r}")

    def _formula_token(self) -> tuple[str, str] | None:
        """Read a token that only formulas have: a name for a time step, or one of source code."""
        if self.syntax is Syntax.MATLAB and self._take(r"\\"):
            return "/", "\\"
        if step := _STEP.match(self.text, self.at):
            stem = "delta" if step[1] in ("\\delta", "δ") else "Delta"
            name = f"{stem}_{step[2] or step[3]}"
            if stem not in self.known or name in self.known:
                self.at = step.end()
                return "name", name + self._subscript()
        found = _SIZED.match(self.text, self.at) if self.latex else None
        if found and not any(re.fullmatch(rf"{found[1]}_?[0-9]+", name) for name in self.known):
            self.at = found.end()
            rows = found[2] or found[3]
            kind = "Identity" if found[1] == "I" else "Zero"
            return "name", f"{kind}:{rows}:{found[4] or rows}"
        if self.latex:
            found = self._take(_DT) if self.dt_is_a_name else None
            return ("name", f"d{found[1]}{self._subscript()}") if found else None
        if self.code and (found := self._take(_CODE_NUMBER)):
            if re.match("0[0-9]", found[2] or ""):
                raise self.error(found.start(), "a leading 0 makes a number octal; leave it out")
            return "number", found[1] or found[2]
        if self.syntax is Syntax.CPP and (found := self._take(_CAST)):
            return "+", found[0]
        if self.syntax is Syntax.CPP and (found := self._take(_EIGEN_CONSTANT)):
            if not re.fullmatch(MATRIX_TYPE, found[1]):
                raise self.error(found.start(), f"the type {found[1]} is not read")
            shape = eigen_shape(found[1]) or ()
            return "name", ":".join([found[2], *map(str, shape)])
        if found := self._take(_CODE_WORD):
            owner, dot, _ = found["name"].partition(".")
            if dot and owner in self.known:  # This is a matrix and its attribute, and not a field.
                self.at = found.start("name") + len(owner)
                return "name", owner
            is_constant = "." in found["library"] and not _APPLIED.match(self.text, self.at)
            if is_constant and found["name"] not in ("pi", "e", "E", "I"):
                raise self.error(found.start(), f"{found[0]} is not read; write its value")
            return self._code_word(found["name"], bool(found["library"]))
        if found := self._take(r"\.(?!T\b)[A-Za-z_]\w*"):
            return "method", found[0]
        if found := self._take(r"@|:(?!=)"):
            return "*" if found[0] == "@" else ":", found[0]
        return None

    def _code_word(self, name: str, from_library: bool) -> tuple[str, str]:
        if self.syntax is Syntax.CPP and name.endswith("f") and name[:-1] in FUNCTIONS:
            return "function", name[:-1]
        if name in FUNCTIONS and (from_library or name not in self.known):
            return "function", name
        if name == "M_PI" or (from_library and name == "pi"):
            return "name", "\\pi"  # No variable can hide this spelling.
        return "name", "\\e" if from_library and name in ("e", "E") else name

    def _stem(self, accent: bool = True) -> str | None:
        """Read a name without its subscript."""
        start = self.at
        if start == len(self.text):
            return None
        if found := self._take(_UPRIGHT):
            word = found[1] or found[2]
            return "\\e" if word == "e" else word
        if found := self._take(r"\\(?:var)?([A-Za-z]+)"):
            if found[1] in ("top", "intercal"):
                return "T"
            if found[1] in GREEK or found[1] in FUNCTIONS or found[1] == "ell":
                return found[1]
            if found[1] in ACCENTS and accent:
                braced = self._take(r"\s*\{\s*") or not self._take(r"\s*")
                stem = self._stem(accent=False)
                inner = self._subscript() if braced else ""
                if stem is None or (braced and not self._take(r"\s*\}")):
                    raise self.error(start, "an accent takes one name, such as x or \\mathrm{SOC}")
                return f"{stem}{inner or self._subscript()}_{ACCENTS[found[1]]}"
            self.at = start
        elif found := _WORD.match(self.text, start):
            word = self._latex_word(found) if self.latex else self._plain_word(found[1])
            self.at = found.start(1) + len(word)
            return transliterated(word)
        return None

    def _plain_word(self, word: str) -> str:
        """Return a whole word, or in a formula the part of it that is a name, as ζ is in ζωt."""
        if self.runs is not Runs.KNOWN or match(transliterated(word), self.known):
            return word
        found = _OF_ONE_ALPHABET.match(word)
        return found[0] if found else word

    def _latex_word(self, found: re.Match[str]) -> str:
        """Return as much of a word as is one name, perhaps without its subscript."""
        word = found[1]
        start = found.start(1)
        run = re.split(f"_|{LOWERED}", word)[0]
        letters = run.rstrip("0123456789")
        if self.runs is Runs.WHOLE:
            return run
        for candidate in (word, run, letters):
            if transliterated(candidate) in self.known and len(candidate) > 1:
                if all(letter in self.known for letter in candidate):
                    raise self.error(start, f"{candidate} may be one name or a product; use \\cdot")
                return candidate
            if candidate in FUNCTIONS or candidate in ("pi", "integral"):
                return candidate
        if letters in GREEK:
            raise self.error(start, f"write \\{letters} with its backslash")
        has_index = self.runs is not Runs.KNOWN or not word[0].isascii()
        first = re.match(LETTER + "[0-9]*" * has_index, word)
        return first[0] if first else word

    def _subscript(self) -> str:
        start = self.at
        if found := self._take(LOWERED):
            return subscript(found[0])
        found = self._take(r"_(\w+)") if self.runs is Runs.WHOLE or not self.latex else None
        if not (found := found or (self._take(_LATEX_SUBSCRIPT) if self.latex else None)):
            return ""
        text = re.sub(r"\\(?:mathrm|text|mathit|rm)(?![a-z])|[\\{}\s]", "", found[1])
        # Without their comma, a_{1,11} and a_{11,1} would be one name.
        text = text.replace(",", "_" if re.search("[0-9]{2}", text) else "")
        if not re.fullmatch(rf"(?:{LETTER}|[0-9_])+", text):
            raise self.error(start, "a subscript may hold only letters and digits")
        return subscript(text)
