"""Formulas and reports as plain text, in the syntax that derive reads."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from .blocks import Array, Block, Cases, Equation, Math, Section, Text

WIDTH = 100
CACHE_SIZE = 512  # A report is printed several times, until it fits.
# A formula in a sentence is kept on one line if it has at most this many characters.
MAX_UNBROKEN = 70
# A line break costs this many levels of brackets. One at a sign or after a comma costs nothing.
FRACTION_BREAK_COST = 0.5
OTHER_BREAK_COST = 1.5
# These follow the other symbols of a product, in this order.
TIMES = ("z", "T", "tau", "dt", "tf", "t")


class PositiveFirst:
    """This mixin makes a printer write tf - t, and not -t + tf."""

    def _as_ordered_terms(self, x: sp.Add, order: str | None = None) -> list[sp.Expr]:
        terms = x.as_ordered_terms()
        first = next((i for i, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
        return [terms.pop(first), *terms]


class _Time(sp.Symbol):
    def sort_key(self, order: str | None = None) -> tuple[Any, ...]:
        return sp.Symbol(f"{chr(sys.maxunicode)}{TIMES.index(self.name)}").sort_key(order)


class TimeLast:
    """This mixin makes a printer write w*t, and not t*w."""

    def _print_Mul(self, x: sp.Mul) -> str:
        def marked(factor: sp.Expr) -> sp.Expr:
            base, power = factor.as_base_exp()
            is_time = type(base) is sp.Symbol and base.name in TIMES
            return _Time(base.name) ** power if is_time else factor

        factors = sp.Mul.make_args(x)  # SymPy's LaTeX printer sends 1/m here too.
        return super()._print_Mul(sp.Mul._from_args([*map(marked, factors)]))  # type: ignore[misc]


class Printer(TimeLast, PositiveFirst, StrPrinter):
    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"  # E may be a parameter.

    def _print_ImaginaryUnit(self, _: Any) -> str:
        return "sqrt(-1)"

    def _print_Pow(self, x: sp.Pow, rational: bool = False) -> str:
        if x.exp.is_Integer and x.exp < -1:
            return "1/" + super()._print_Pow(sp.Pow(x.base, -x.exp, evaluate=False), rational)
        return super()._print_Pow(x, rational)

    def _print_Dummy(self, x: sp.Dummy) -> str:
        return x.name

    def _print_Relational(self, x: sp.Rel) -> str:
        return f"{self._print(x.lhs)} {x.rel_op.replace('==', '=')} {self._print(x.rhs)}"

    def _print_Or(self, x: sp.Or) -> str:
        return "(" + " or ".join(map(self._print, x.args)) + ")"

    def _print_Integral(self, x: sp.Integral) -> str:
        return "i" + super()._print_Integral(x)[1:]

    def _print_MatrixBase(self, M: sp.Matrix) -> str:
        return "[" + "; ".join(", ".join(map(self._print, row)) for row in M.tolist()) + "]"


def plain(x: str | Math | sp.Basic) -> str:
    if isinstance(x, str | Math):
        return x if isinstance(x, str) else x.text
    return _printed(x) if isinstance(x, sp.Basic) else _printed.__wrapped__(x)


@lru_cache(maxsize=CACHE_SIZE, typed=True)
def _printed(x: sp.Basic) -> str:
    return Printer({"full_prec": False}).doprint(x).replace("**", "^")


def wrap(text: str, indent: int = 2, hang: int = 4, split_words: bool = True) -> list[str]:
    """Break a text into lines. A formula breaks before a sign, as far out of brackets as it can."""
    lines = []
    line = " " * indent + text
    while len(line) > WIDTH:
        depth = 0
        breaks = []
        for i, character in enumerate(line[: WIDTH + 1]):
            depth += (character in "([") - (character in ")]")
            if i > max(WIDTH // 3, indent + hang) and character in (" */" if split_words else " "):
                sign = character == " " and (
                    line[i + 1 : i + 3] in ("+ ", "- ") or line[i - 1] in ",;"
                )
                is_fraction_bar = line[i : i + 2] == "/("
                cost = FRACTION_BREAK_COST if is_fraction_bar else OTHER_BREAK_COST
                breaks.append((-depth - (0 if sign else cost), i))
        if not breaks and split_words and line[WIDTH - 2 : WIDTH].isdigit():
            lines.append(line[: WIDTH - 1] + "\\")  # The number goes on in the next line.
            line = " " * (indent + hang) + line[WIDTH - 1 :]
            continue
        cut = max(breaks)[1] if breaks else WIDTH if split_words else line.find(" ", WIDTH)
        if cut < 0:
            break
        lines.append(line[:cut])
        line = " " * (indent + hang) + line[cut:].lstrip()
    return [*lines, line]


def paragraph(text: str, indent: int = 0) -> list[str]:
    pad = " " * indent
    return textwrap.wrap(
        text, WIDTH, initial_indent=pad, subsequent_indent=pad, break_on_hyphens=False
    )


def grid(block: Array) -> list[str] | None:
    """Print a matrix in rows and columns, if it fits and nothing names its entries."""
    if block.by_name:
        return None
    cells = [[plain(x) for x in row] for row in block.entries.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    head = f"  {plain(block.left)} = "
    rows = ["[ " + "   ".join(map(str.ljust, row, widths)) + " ]" for row in cells]
    if len(head) + len(rows[0]) > WIDTH:
        return None
    return [(" " * len(head) if i else head) + row for i, row in enumerate(rows)]


def lines(block: Block) -> Iterator[str]:
    if isinstance(block, Text):
        parts = [(plain(x), isinstance(x, str)) for x in block.parts]
        glued = (
            x if prose or len(x) > MAX_UNBROKEN else x.replace(" ", "\xa0") for x, prose in parts
        )
        yield from (line.replace("\xa0", " ") for line in paragraph("".join(glued), 2))
    elif isinstance(block, Equation):
        yield from wrap(f"{plain(block.left)} = {plain(block.right)}")
    elif isinstance(block, Cases):
        for condition, name, equations in block.cases:
            yield from wrap(f"if {plain(condition)} ({name}):")
            yield from wrap(",  ".join(f"{plain(a)} = {plain(b)}" for a, b in equations), 6)
    else:
        yield from grid(block) or (line for part in block.listed() for line in lines(part))


def render(sections: list[Section]) -> str:
    return "\n\n".join(
        "\n".join([title, *(line for block in blocks for line in lines(block))])
        for title, blocks in sections
    )
