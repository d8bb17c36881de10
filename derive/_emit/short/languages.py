"""A form's statements as lines of Python, C and MATLAB."""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE, precedence
from sympy.printing.str import StrPrinter

from ..._base.errors import DeriveError
from ..._notation.text import WIDTH, PositiveFirst, wrap
from ..._plant.balls import FUNCTIONS
from ..bounded_form import RECIPROCALS
from ..c.names import is_reserved
from ..code import number
from .form import Array, Chain, Form, Roots, Series, Statement, Value, decimals

INDENT = 4
# A decimal has this many until it is printed, so that it is rounded only once.
UNROUNDED_DIGITS = 40
_CALLED = {*FUNCTIONS, "sqrt", "expm1", "atan2", "abs"}


class Language(PositiveFirst, StrPrinter):
    """This is what the three have in common. A subclass writes each kind of statement."""

    title: str
    template: str
    comment: str  # This is a whole line of comment.
    power = "**"
    library = ""  # The elementary functions have this prefix.
    renamed = {"Abs": "abs"}
    continuation = ""
    functions = ""  # A parameter may have one of these names, but the function may not.

    def __init__(self, form: Form, name: str) -> None:
        super().__init__()
        self.form = form
        self.name = name
        self.used: set[sp.Symbol] = set()
        names = form.signature.names()
        self.names = {
            x: names.fresh(x.name) for x in form.signature.parameters if self.is_taken(x.name)
        }

    def is_taken(self, name: str) -> bool:
        raise NotImplementedError

    def statement(self, x: Statement) -> list[str]:
        raise NotImplementedError

    def body(self) -> str:
        paragraphs = ([y for x in part for y in self.statement(x)] for part in self.form.paragraphs)
        return "\n\n".join(map("\n".join, paragraphs))

    def __call__(self, x: sp.Expr) -> str:
        """Print an expression, with spaces around its operators."""
        self.used |= x.free_symbols
        text = self.doprint(x.xreplace({y: sp.Float(y, UNROUNDED_DIGITS) for y in decimals(x)}))
        return re.sub(r"(?<!\*)([*/])(?!\*)", r" \1 ", text)

    def listed(self, items: Iterable[sp.Expr]) -> str:
        return ", ".join(map(self, items))

    def lines(self, text: str, indent: int = INDENT) -> list[str]:
        *first, last = wrap(text, indent + len(self.continuation), INDENT, split_words=False)
        lines = [*(line + self.continuation for line in first), last]
        return [line[len(self.continuation) :] for line in lines]

    def rows(self, head: str, rows: list[str], separator: str, tail: str, end: str) -> list[str]:
        """Write a matrix on one line if it is a row or a column that fits, and else row by row."""
        line = " " * INDENT + head + separator.join(rows) + tail
        if len(line) <= WIDTH and (len(rows) == 1 or "," not in "".join(rows)):
            return [line]
        inner = [line for row in rows for line in self.lines(row + end, 2 * INDENT)]
        return [" " * INDENT + head, *inner, " " * INDENT + tail]

    def call(self, name: str, *arguments: sp.Expr) -> str:
        return f"{self.library}{name}({self.stringify(arguments, ', ')})"

    def _print_Symbol(self, x: sp.Symbol) -> str:
        return self.names.get(sp.Symbol(x.name), x.name)

    def _print_Float(self, x: sp.Float) -> str:
        return number(float(x))

    def _print_Pi(self, _: Any) -> str:
        return f"{self.library}pi"

    def _print_Exp1(self, _: Any) -> str:
        return self.call("exp", sp.S.One)

    def _print_Function(self, x: sp.Function) -> str:
        name = type(x).__name__
        if name in RECIPROCALS:
            return f"(1/{self.call(RECIPROCALS[name], *x.args)})"
        return self.call(self.renamed.get(name, name), *x.args)

    def _print_Pow(self, x: sp.Pow, rational: bool = False) -> str:
        if x.exp.is_Rational and x.exp < 0:
            divisor = self.parenthesize(sp.Pow(x.base, -x.exp), PRECEDENCE["Mul"])
            return f"{self._print(sp.S.One)}/{divisor}"
        return self.call("sqrt", x.base) if x.exp == sp.S.Half else self.raised(x)

    def raised(self, x: sp.Pow) -> str:
        return self.power.join(self.parenthesize(y, precedence(x)) for y in x.args)


class Python(Language):
    title = "Python"
    template = "short.py.j2"
    comment = "# {}"
    library = "math."
    renamed = {"Abs": "fabs"}

    def is_taken(self, name: str) -> bool:
        return keyword.iskeyword(name) or name in ("np", "numpy", "math", "cmath", "float")

    def statement(self, x: Statement) -> list[str]:
        step = self(self.form.signature.step)
        match x:
            case Value(name, value):
                return self._assignment(self(name), self(value))
            case Roots(fast, slow, b, c):
                helper = "_roots" if fast in self.form.complex else "_real_roots"
                return self._call(self.listed([fast, slow]), helper, self.listed([b, c]))
            case Chain(name, nodes):
                return self._call(self(name), "_differences", f"{step}, {self.listed(nodes)}")
            case Series(A, columns):
                arguments = self.listed([A] if columns is None else [A, columns])
                return self.lines(f"return _series({step}, {arguments})")
        is_flat = x.output == "cd"
        rows = [
            self.listed(row) if is_flat else f"[{self.listed(row)}]" for row in x.entries.tolist()
        ]
        tail = "]).real" if self.form.is_complex(x.entries) else "], float)"
        return self.rows(f"{self(x.name)} = np.array([", rows, ", ", tail, ",")

    def _assignment(self, left: str, right: str) -> list[str]:
        if len(lines := self.lines(f"{left} = {right}")) == 1:
            return lines
        pad = " " * INDENT
        return [f"{pad}{left} = (", *wrap(right, 2 * INDENT, 0, split_words=False), f"{pad})"]

    def _call(self, left: str, function: str, arguments: str) -> list[str]:
        return self.rows(f"{left} = {function}(", [arguments], "", ")", "")


class Matlab(Language):
    title = "MATLAB"
    template = "short.m.j2"
    comment = "% {}"
    power = "^"
    continuation = " ..."
    functions = "diag eye factorial filter hilb kron log2 max numel ones size sum zeros"
    _TAKEN = (
        "break case catch classdef continue do else elseif end for function global if otherwise "
        "parfor persistent return spmd switch try until while pi real differences series two_roots"
    )

    def is_taken(self, name: str) -> bool:
        return name in _CALLED or name in self._TAKEN.split()

    def _print_Symbol(self, x: sp.Symbol) -> str:
        return re.sub(r"\[(\d+)\]", lambda k: f"({int(k[1]) + 1})", super()._print_Symbol(x))

    def statement(self, x: Statement) -> list[str]:
        signature = self.form.signature
        step = self(signature.step)
        match x:
            case Value(name, value):
                return self.lines(f"{self(name)} = {self(value)};")
            case Roots(fast, slow, b, c):
                return self.lines(
                    f"[{self.listed([fast, slow])}] = two_roots({self.listed([b, c])});"
                )
            case Chain(name, nodes):
                return self.lines(f"{self(name)} = differences({step}, [{self.listed(nodes)}]);")
            case Series(A, columns):
                arguments = self.listed([A] if columns is None else [A, columns])
                results = self.listed(signature.results.values())
                return self.lines(f"[{results}] = series({step}, {arguments});")
        rows = [self.listed(row) for row in x.entries.tolist()]
        head, tail = ("real([", "]);") if self.form.is_complex(x.entries) else ("[", "];")
        if len(x.entries) == 1 and head == "[":
            return self.statement(Value(x.name, x.entries[0]))
        return self.rows(f"{self(x.name)} = {head}", rows, "; ", tail, "")


class C(Language):
    title = "C"
    template = "short.h.j2"
    comment = "/* {} */"
    functions = " ".join([*dir(math), "main index time signal y0 y1 yn j0 j1 jn round rint"])
    renamed = {"Abs": "fabs"}

    def is_taken(self, name: str) -> bool:
        is_ours = name.startswith((f"{self.name}_", f"{self.name.upper()}_"))
        return is_ours or is_reserved(name) or name in (*_CALLED, "pow", "fabs", "memcpy", "std")

    def _print_Integer(self, x: sp.Integer) -> str:
        """C++ cannot multiply an int by a complex number."""
        return f"{x}.0" if self.form.complex else str(x)

    def _print_Rational(self, x: sp.Rational) -> str:
        return f"{x.p}.0/{x.q}"

    def _print_Float(self, x: sp.Float) -> str:
        return repr(float(x))

    def _print_Pi(self, x: Any) -> str:
        return repr(float(x))

    def raised(self, x: sp.Pow) -> str:
        if self.form.is_complex(x):  # C's pow takes no complex numbers.
            return f"({'*'.join([self.parenthesize(x.base, PRECEDENCE['Mul'])] * int(x.exp))})"
        return f"pow({self._print(x.base)}, {x.exp if x.exp.is_Integer else self._print(x.exp)})"

    def statement(self, x: Statement) -> list[str]:
        signature = self.form.signature
        step = self(signature.step)
        types = {False: "double", True: f"{self.name}_complex"}
        match x:
            case Value(name, value):
                kind = types[name in self.form.complex]
                return self.lines(f"const {kind} {self(name)} = {self(value)};")
            case Roots(fast, slow, b, c):
                is_complex = fast in self.form.complex
                helper = f"{self.name}_{'' if is_complex else 'real_'}roots"
                return [
                    *self.lines(f"{types[is_complex]} {self.listed([fast, slow])};"),
                    *self.lines(f"{helper}({self.listed([b, c])}, &{self(fast)}, &{self(slow)});"),
                ]
            case Chain(name, nodes):
                kind = types[bool(self.form.complex)]
                return [
                    *self.lines(f"{kind} {self(name)}[] = {{{self.listed(nodes)}}};"),
                    *self.lines(f"{self.name}_differences({step}, {len(nodes)}, {self(name)});"),
                ]
            case Series(A, columns):
                matrices = [A] if columns is None else [A, columns]
                arguments = self.listed([*matrices, *signature.results.values()])
                return self.lines(f"{self.name}_series({step}, {arguments});")
        return self._array(x)

    def _array(self, x: Array) -> list[str]:
        name = self(x.name)
        M = x.entries
        if not x.output:
            rows = [f"{{{self.listed(row)}}}" for row in M.tolist()]
            return self.rows(f"const double {name}[{M.rows}][{M.cols}] = {{", rows, ", ", "};", ",")
        texts = [f"{self.name}_real({self(y)})" if self.form.is_complex(y) else self(y) for y in M]
        stores = [f"{name}[{i}] = {text};" for i, text in enumerate(texts)]
        rows = [" ".join(stores[i : i + M.cols]) for i in range(0, len(M), M.cols)]
        fits = all(INDENT + len(row) <= WIDTH for row in rows)
        return [line for text in (rows if fits else stores) for line in self.lines(text)]


LANGUAGES: dict[str, type[Language]] = {"python": Python, "c": C, "matlab": Matlab}


def require_function_name(language: Language) -> None:
    name = language.name
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
        cause = "use a letter and then letters, digits and underscores, as in plant"
    elif language.is_taken(name) or name in language.functions.split():
        cause = f"{language.title} has that name already; use another, such as {name}_step"
    else:
        return
    raise DeriveError(f"the function is named after its file, and cannot be {name!r}: {cause}")
