"""Formulas and reports as LaTeX."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from .._base.letters import ACCENTS, GREEK
from .._base.templates import fill
from .blocks import Block, Cases, Equation, Math, OrderedSum, Section, Text, mapped
from .sums import fraction, length
from .text import PositiveFirst, TimeLast, grid

# A formula with this many characters as plain text is sure to fit a typeset line.
MAX_TYPESET_LINE = 60
MAX_BRACKET_LENGTH = 120  # This many characters of LaTeX take about half a line.
DIGIT_GROUP = 10  # A long number may break after this many digits.
# LaTeX has no commands for these letters.
_LATIN_CAPITALS = "Alpha Beta Epsilon Zeta Eta Iota Kappa Mu Nu Rho Tau Chi"
_LETTERS = GREEK - set(_LATIN_CAPITALS.split())
# These are names of ours, whose later letters are not a subscript.
_WORDS = {"Jac", "Gram", "Adj", "Res", "Ex", "dt"}
_GREEK_WITH_SUBSCRIPT = re.compile(f"({'|'.join(sorted(_LETTERS))})[a-z]")
_LATIN_WITH_SUBSCRIPT = re.compile("([A-Z](?=[a-z]{1,3}$)|[a-ce-z](?=[a-z]$))[a-z]+")
_ESCAPES = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "-": "-{}"}


def escape(text: str) -> str:
    return re.sub(r"[\\^~&%$#_{}]|-(?=-)", lambda c: _ESCAPES.get(c[0], "\\" + c[0]), text)


def _word(text: str) -> str:
    if text in _LETTERS:
        return "\\" + text
    return text if len(text) == 1 or text.isdigit() else rf"\mathit{{{escape(text)}}}"


def name(text: str) -> str:
    """Typeset a name.

    Unlike SymPy's printer, this finds no markup in names such as xnorm or a__b.
    """
    if text.endswith("'"):
        return name(text[:-1]) + "'"
    stem, _, accent = text.rpartition("_")
    if stem and accent in ACCENTS:
        return rf"\{ACCENTS[accent]}{{{name(stem)}}}"
    text = re.sub(r"^([tx])f(?=_\d+$|$)", r"\1_f", text)
    found = re.fullmatch(r"([A-Za-z]+)(\d*)((?:_[A-Za-z0-9]+)*)", text)
    if not found:
        return _word(text)
    stem, letters = _with_subscript(found[1])
    parts = [letters, found[2], *found[3].split("_")]
    subscript = ",".join(_word(part) for part in parts if part)
    return _word(stem) + (f"_{{{subscript}}}" if subscript else "")


def _with_subscript(word: str) -> tuple[str, str]:
    """Ld, Vin, cf and omegan are a letter and its subscript. A word such as mass is not."""
    if word in GREEK or word in _WORDS:
        return word, ""
    found = _GREEK_WITH_SUBSCRIPT.fullmatch(word) or _LATIN_WITH_SUBSCRIPT.fullmatch(word)
    return (found[1], word[len(found[1]) :]) if found else (word, "")


class _Verbatim(sp.Symbol):
    """A symbol whose usual spelling another one has too, as Ld and L_d do."""


def _disambiguated(sections: list[Section]) -> list[Section]:
    symbols: set[sp.Symbol] = set()

    def collected(x: Any) -> Any:
        symbols.update(x.atoms(sp.Symbol) if isinstance(x, sp.Basic) else ())
        return x

    for block in (block for _, blocks in sections for block in blocks):
        mapped(block, collected)
    counts = Counter(map(name, {x.name for x in symbols}))
    verbatim = {x: _Verbatim(x.name) for x in symbols if counts[name(x.name)] > 1}
    if not verbatim:
        return sections

    def changed(x: Any) -> Any:
        return x.xreplace(verbatim) if isinstance(x, sp.Basic) else x

    return [Section(title, [mapped(x, changed) for x in blocks]) for title, blocks in sections]


class Printer(TimeLast, PositiveFirst, LatexPrinter):
    def _print_Symbol(self, x: sp.Symbol, style: str = "plain") -> str:
        return _word(x.name) if isinstance(x, _Verbatim) else name(x.name)

    def _print_Mul(self, x: sp.Expr) -> str:
        if isinstance(-x, OrderedSum):  # SymPy would not know that it needs brackets.
            return rf"- \left({self._print(-x)}\right)"
        return super()._print_Mul(x)

    def _print_Function(self, x: sp.Function, exp: str | None = None) -> str:
        if not isinstance(x, AppliedUndef):
            return super()._print_Function(x, exp)
        call = rf"{name(x.name)}\left({self._print(x.args[0])}\right)"
        return call if exp is None else f"{call}^{{{exp}}}"

    def _print_ExpBase(self, x: sp.exp, exp: str | None = None) -> str:
        return self._do_exponent(rf"\mathrm{{e}}^{{{self._print(x.args[0])}}}", exp)

    def _print_Exp1(self, _: Any) -> str:
        return r"\mathrm{e}"


def math(x: Math | sp.Basic) -> str:
    return x.latex if isinstance(x, Math) else Printer({"mat_str": "array"}).doprint(x)


def factor(x: sp.Expr) -> str:
    """Typeset a factor, in brackets unless it is a name."""
    return f" {math(x)}" if x.is_Symbol else rf"\left({math(x)}\right)"


class BreakablePrinter(Printer):
    """TeX breaks a formula at its signs, but not inside a fraction, a root or a number."""

    def _print_Mul(self, x: sp.Expr) -> str:
        num, den = fraction(x)
        if den == 1 or max(length(num), length(den)) <= MAX_TYPESET_LINE:
            return super()._print_Mul(x)
        sign = ""
        if num.as_coeff_Mul()[0].is_negative:
            sign = "- "
            num = -num
        is_sum = isinstance(num, sp.Add | OrderedSum)
        above = rf"\left({self._print(num)}\right)" if is_sum else self._print(num)
        if length(den) > MAX_TYPESET_LINE:
            return rf"{sign}{above} \big/ \allowbreak \left({self._print(den)}\right)"
        return rf"{sign}\frac{{1}}{{{self._print(den)}}} \cdot {above}"

    def _print_Pow(self, x: sp.Pow) -> str:
        if x.base.is_Add and x.exp.is_Rational and length(x.base) > MAX_TYPESET_LINE:
            return rf"\left({self._print(x.base)}\right)^{{{x.exp}}}"
        return super()._print_Pow(x)

    def _print_Rational(self, x: sp.Rational) -> str:
        is_long = max(map(length, fraction(x))) > MAX_TYPESET_LINE
        return self._print_Mul(x) if is_long else super()._print_Rational(x)

    def _print_Integer(self, x: sp.Integer) -> str:
        digits = str(x)
        if len(digits) <= MAX_TYPESET_LINE:
            return digits
        return r"\allowbreak ".join(textwrap.wrap(digits, DIGIT_GROUP))


def _bracketed(inside: str) -> str:
    """Add brackets as tall as what they hold. TeX cannot break between \\left and \\right."""
    if len(inside) <= MAX_BRACKET_LENGTH:
        return rf"\left({inside}\right)"
    size = "big"
    if r"\frac" in inside or r"\int" in inside:
        size = "Bigg" if re.search(r"\\[bB]iggl", inside) else "bigg"
    elif re.search(r"\\[bB]igl|\\sqrt", inside):
        size = "Big"
    return rf"\{size}l({inside}\{size}r)"


def _breakable(x: Math | sp.Basic) -> str:
    if isinstance(x, Math):
        return x.latex
    source = BreakablePrinter({"mat_str": "array"}).doprint(x)
    levels = [""]  # Each open bracket has an entry, which holds its text so far.
    for piece in re.split(r"(\\left\(|\\right\))", source):
        if piece == r"\left(":
            levels.append("")
        elif piece == r"\right)":
            inside = levels.pop()
            levels[-1] += _bracketed(inside)
        else:
            levels[-1] += piece
    return levels[0]


def prose(text: str) -> str:
    """Typeset words inside mathematics.

    MathJax reads no escapes in \\text, so special characters stand outside it.
    """
    marks = {"^": r"\wedge ", "\\": r"\backslash ", "~": r"\sim "}
    parts = re.split(r"([\\^~&%$#_{}])", text)
    return "".join(
        marks.get(x, "\\" + x) if i % 2 else rf"\text{{{x}}}" for i, x in enumerate(parts)
    )


Line = list[str | Math]  # A line is a list of prose and of mathematics that is already typeset.


def _typeset(x: Math | sp.Basic) -> Math:
    return Math("", _breakable(x))


def _equation(left: Math | sp.Basic, right: Math | sp.Basic) -> Math:
    return Math("", rf"\displaystyle {math(left)} = {_breakable(right)}")


def _lines(block: Block) -> Iterator[Line]:
    if isinstance(block, Text):
        yield [x if isinstance(x, str) else _typeset(x) for x in block.parts]
    elif isinstance(block, Equation):
        yield [_equation(*block)]
    elif isinstance(block, Cases):
        for condition, regime, equations in block.cases:
            listed: Line = [x for equation in equations for x in (", ", _equation(*equation))]
            yield ["If ", _typeset(condition), f" ({regime}): ", *listed[1:]]
    elif grid(block):
        yield [Math("", f"{math(block.left)} = {math(block.entries)}")]
    else:
        yield from (line for part in block.listed() for line in _lines(part))


def render(title: str, sections: list[Section]) -> str:
    """Return a whole document."""

    def paragraph(line: Line) -> str:
        return "".join(escape(x) if isinstance(x, str) else f"${x.latex}$" for x in line)

    body = [
        (head, [paragraph(x) for b in blocks for x in _lines(b)])
        for head, blocks in _disambiguated(sections)
    ]
    return fill("report.tex.j2", title=escape(title), sections=body).rstrip()


def display(rows: list[str]) -> str:
    return "$$\\begin{aligned}\n& " + " \\\\\n& ".join(rows) + "\n\\end{aligned}$$"


def notebook(sections: list[Section]) -> str:
    """Return the report as one formula, for Jupyter."""
    rows = []
    for title, blocks in _disambiguated(sections):
        rows.append(rf"\textbf{{{title}}}")
        for line in (line for block in blocks for line in _lines(block)):
            rows.append(
                r"\quad " + " ".join(prose(x) if isinstance(x, str) else x.latex for x in line)
            )
    return display(rows)
