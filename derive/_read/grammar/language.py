"""Which language a formula is in, and so what its signs mean."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from enum import Enum, auto
from typing import NamedTuple


class Syntax(Enum):
    """How one text is spelt."""

    PLAIN = auto()  # This includes LaTeX, which the lexer tells apart.
    PYTHON = auto()
    MATLAB = auto()
    CPP = auto()
    PYTHON_OR_CPP = auto()  # The two read a text such as 1/3*pow(t, 3) differently.


class Algebra(Enum):
    """What arithmetic on matrices means. It is shared by a formula and its abbreviations."""

    MATRICES = auto()  # This is the algebra of print, SymPy and Eigen.
    # Here * is the matrix product, but sums broadcast and functions act on entries.
    MATLAB = auto()
    ARRAYS = auto()  # In NumPy and its like, everything but @ acts on entries.
    UNCLEAR = auto()  # Whatever the others would read differently is refused.


class Language(NamedTuple):
    syntax: Syntax = Syntax.PLAIN
    algebra: Algebra = Algebra.MATRICES
    foreign: str = ""  # This names the language, if its rules are not modelled.
    is_snippet: bool = False  # This is set for a run of statements.


SUFFIXES = {".py": Syntax.PYTHON, ".m": Syntax.MATLAB}
SUFFIXES |= dict.fromkeys((".c", ".cc", ".cpp", ".cxx", ".h", ".hpp"), Syntax.CPP)
_TEXT_SUFFIXES = {"", ".txt", ".text", ".tex", ".latex", ".md", ".rst", ".dat", ".out", ".csv"}
_TEXT_SUFFIXES |= {".wl", ".nb"}  # Mathematica's lists are part of the plain grammar.
_FOREIGN = {".js": "JavaScript", ".ts": "TypeScript", ".jl": "Julia", ".r": "R", ".rs": "Rust"}
_FOREIGN |= {".go": "Go", ".java": "Java", ".cs": "C#", ".f90": "Fortran", ".lua": "Lua"}
# In these foreign languages, ^, 1/2 and a multiple of a matrix mean what they do in print.
MATHEMATICAL = {"Julia", "R"}

DOCSTRING = r'''[rR]?""".*?(?:"""|\Z)|[rR]?\'\'\'.*?(?:\'\'\'|\Z)'''
C_BLOCK_COMMENT = r"/\*.*?(?:\*/|\Z)"
_C_LINE_COMMENT = r"(?:^|(?<=[;{,]))[ \t]{0,99}//"
_ANY_COMMENT = re.compile(
    rf"{DOCSTRING}|{C_BLOCK_COMMENT}|(?:[#%]|{_C_LINE_COMMENT})[^\n]*", re.DOTALL | re.MULTILINE
)
_ARRAY_LIBRARY = r"\b(?:np|numpy|jnp|jax|torch|scipy|tf|cp)\.[A-Za-z]"
_PYTHON = re.compile(
    rf"{_ARRAY_LIBRARY}|\b(?:sp|sympy|math|self)\.[A-Za-z_]|\b(?:def|import) +[\w(*]"
    r"|^[ \t]*\w+(?:\[[^\[\]\n]*,[^\[\]\n]*\]| *: *\w+) *=|, *(?:dtype|device) *="
    r"|, *k *= *-?\d+ *\)|\b(?:block|bmat)\(\[|= *(?:symbols|Symbol)\(",
    re.MULTILINE,
)
_CPP = re.compile(
    r"\w::\w|\bthis->|<<|\bM_PI\b|\b(?:double|float|auto|const|int|void)[ &]+[A-Za-z_]"
    r"|\((?:double|float)\)|\bstatic_cast\b|\b(?:Matrix|Vector)[2-4X][df]\b"
    r"|\breturn\b[^;\n]{0,999};|\b(?:exp|sin|cos|sqrt|pow)f\("
)
_FLOAT_SUFFIX = re.compile(r"\d\.\d*f\b|\.\d+f\b")
_MATLAB = re.compile(r"^[ \t]*(?:function|syms)\b|(?<![\d.])\.[*/^']|\.\^|\.\.\.", re.MULTILINE)
_MATLAB_STATEMENT = re.compile(r"=[^=]*[\])]; *(?:\n|[A-Za-z]\w*(?:\([^()]*\))? *=)")
_NOT_PYTHON = re.compile(r"[\^']|\[[^\[\]]*;")
_MATRIX_CLASS = re.compile(r"\b(?:\w*Matrix|matrix|asmatrix|mat)\(|\b(?:sp|sympy)\.(?:eye|zeros)")
_ARRAY_MAKER = re.compile(
    rf"\b(?:as)?array\(|(?={_ARRAY_LIBRARY})\w+\.(?:eye|identity|zeros|ones|diag|tensor|block)"
)
_PYTHON_MATRICES = re.compile(r"@|\.T\b|\.dot\(")
CODE_SIGNS = re.compile(r"[*';]|\b(?:eye|zeros|ones)\(")
_LEFT_DIVISION = re.compile(
    r"(?<=[\w)\]'])(?P<before> {0,9})\\(?P<after> *)"
    r"(?=[\w(]|\[(?![A-Z][A-Za-z]+\]))(?=(?P<word>\w*))"
)
_NO_COMMAND = re.compile(r"[A-Za-z]?\d*|x_?[0f]|eye|zeros|ones|expm|inv|diag")
_MATLAB_DIAG = re.compile(r"=[^=]*\bdiag\([^=]*;\s*$")
_LATEX = re.compile(r"\\(?!\[[A-Z][A-Za-z]+\])|[\^_]\{|^\s*\$")


def _divides_from_the_left(text: str) -> bool:
    """Tell whether each backslash is MATLAB's, as in W \\ r, and none can be a command of LaTeX."""
    found = list(_LEFT_DIVISION.finditer(text))
    if not found or len(found) != text.count("\\") or re.search(r"[{}$]", text):
        return False
    coded = bool(CODE_SIGNS.search(text))
    assigned = re.findall(r"(?:^|;)[ \t]*(\w+) *=", text, re.MULTILINE) if ";" in text else []
    return all(
        bool(x["before"]) or coded
        if x["after"]
        else bool(_NO_COMMAND.fullmatch(x["word"])) or x["word"] in assigned
        for x in found
    )


def is_latex(text: str) -> bool:
    return bool(_LATEX.search(text)) and not _divides_from_the_left(text)


def _uncommented(text: str) -> str:
    return re.sub(r"(?<!\\)\\\n", " ", _ANY_COMMENT.sub("", text))


def syntax_of(text: str, suffix: str = "", known: Collection[str] = ()) -> Syntax:
    """Return the syntax of a text, from its file's suffix or from what only one language has."""
    if suffix.lower() in SUFFIXES:
        return SUFFIXES[suffix.lower()]
    code = _uncommented(text)
    if is_latex(code):
        return Syntax.PLAIN
    if _PYTHON.search(code):
        return Syntax.PYTHON
    if _CPP.search(code) or (_FLOAT_SUFFIX.search(code) and "f" not in known):
        return Syntax.CPP
    if _MATLAB.search(code) or _divides_from_the_left(code) or _MATLAB_DIAG.search(code):
        return Syntax.MATLAB
    if re.search(rf"{_C_LINE_COMMENT}|/\*", re.sub("[#%].*", "", text), re.MULTILINE):
        return Syntax.CPP
    if re.search(r"\bpow\(", code) and not re.search(r"\*\*|[\^\[]", code):
        return Syntax.CPP if ";" in code else Syntax.PYTHON_OR_CPP
    if re.search(r"\breturn\b", code):
        return Syntax.PYTHON
    if "**" not in code and "[[" not in code and _MATLAB_STATEMENT.search(code):
        return Syntax.MATLAB if re.search(r"[\^\[]|\b(?:eye|zeros)\(", code) else Syntax.PLAIN
    return Syntax.PLAIN


def foreign_language(text: str, suffix: str = "") -> str:
    """Return the name of the text's language, if that is not one whose rules are modelled."""
    suffix = suffix.lower()
    if suffix in SUFFIXES:
        return ""
    if suffix not in _TEXT_SUFFIXES:
        return _FOREIGN.get(suffix, f"the language of a {suffix} file")
    code = _uncommented(text)
    if is_latex(code):
        return ""
    if re.search(r"\b(?:let|var|val|const) +(?:mut +)?\w+ *=|\bMath\.\w", code):
        return "JavaScript or its like"
    return "Julia" if re.search(r"\[[^\[\]]*;", code) and re.search(r"\w\[\d+ *,", code) else ""


def not_modelled(what: str, language: str) -> str:
    return f"{what} is not read in {language}, whose rules are not modelled"


def algebra_of(texts: Iterable[tuple[str, Syntax]]) -> Algebra:
    """Return the one algebra that fits all these texts. LaTeX has its own, and is left out."""
    stripped = [(_uncommented(text), syntax) for text, syntax in texts]
    codes = [(code, syntax) for code, syntax in stripped if not is_latex(code)]
    syntaxes = {syntax for _, syntax in codes}
    everything = "\n".join(code for code, _ in codes)
    foreign = bool(syntaxes & {Syntax.MATLAB, Syntax.CPP}) or any(
        _NOT_PYTHON.search(code) for code, syntax in codes if syntax is Syntax.PLAIN
    )
    arrays = bool(_ARRAY_MAKER.search(everything))
    if _MATRIX_CLASS.search(everything):
        return Algebra.UNCLEAR if arrays else Algebra.MATRICES
    if arrays or re.search(_ARRAY_LIBRARY, everything):
        return Algebra.UNCLEAR if foreign else Algebra.ARRAYS
    if Syntax.CPP in syntaxes:
        return Algebra.MATRICES
    if "{" in everything:  # Braces are Mathematica's lists.
        return Algebra.UNCLEAR
    if Syntax.MATLAB in syntaxes:
        return Algebra.MATLAB
    python = Syntax.PYTHON in syntaxes or _PYTHON_MATRICES.search(everything)
    return Algebra.UNCLEAR if python and not foreign else Algebra.MATRICES
