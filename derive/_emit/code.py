"""Expressions as lines of Python."""

from __future__ import annotations

import keyword
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.printing.precedence import precedence
from sympy.printing.str import StrPrinter

from .._carried.instance import EXACT_INTEGERS
from .._notation.text import WIDTH, PositiveFirst, wrap
from .._plant.balls import value
from .._plant.model import Names

# What the bodies of generated functions refer to. A parameter must not hide one of them.
GLOBALS = {"np", "t", "sum", "abs", "zip", "Fraction", "combine", "matrix", "sparse", "like"}
GLOBALS |= {"arctan2", "cos", "cosh", "exp", "log", "pi", "power", "sin", "sinh", "sqrt"}
GLOBALS |= {"waves", "polynomial", "root_sums", "wave_sizes", "root_sum_sizes", "exp_roundings"}
GLOBALS |= {"Bound", "bounded", "EPSILON", "ROUNDOFF", "LEAST_MODE", "TINY"}
LARGEST_INTEGER = 10**300  # that Python can still turn into a float, with room to spare
LONGEST_SUM = 100  # Python's compiler recurses once for each plus sign.
MOST_ZEROS = 64  # A matrix with more is written by its other entries, if those are few.
ROUND_TRIP_DIGITS = 17  # tell any two float64 apart
CONSTANT_PRECISIONS = (256, 4096, 65536)  # in bits, tried in turn for a constant whose terms cancel
CONSTANT_BITS = 64  # of a constant that is rounded to the 53 of float64
# A module has only these functions on fractions. Each of the others is written in terms of them.
_REWRITTEN: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.tan: lambda y: sp.sin(y) / sp.cos(y),
    sp.cot: lambda y: sp.cos(y) / sp.sin(y),
    sp.sec: lambda y: 1 / sp.cos(y),
    sp.csc: lambda y: 1 / sp.sin(y),
    sp.tanh: lambda y: sp.sinh(y) / sp.cosh(y),
    sp.coth: lambda y: sp.cosh(y) / sp.sinh(y),
    sp.asin: lambda y: sp.atan2(y, sp.sqrt(1 - y**2), evaluate=False),
    sp.acos: lambda y: sp.atan2(sp.sqrt(1 - y**2), y, evaluate=False),
    sp.asinh: lambda y: sp.asinh(y).rewrite(sp.log),
    sp.acosh: lambda y: sp.acosh(y).rewrite(sp.log),
    sp.atanh: lambda y: sp.atanh(y).rewrite(sp.log),
}


def elementary(x: Any) -> Any:
    """An expression or a matrix as it is printed, and so as its error must be bounded."""
    if not x.has(*_REWRITTEN):
        return x
    return x.replace(lambda y: y.func in _REWRITTEN, lambda y: _REWRITTEN[y.func](*y.args))


def keywords(parameters: Sequence[sp.Symbol], taken: Iterable[str] = ()) -> dict[sp.Symbol, str]:
    """A Python name for each parameter: its own if that is free, else with underscores added."""
    blocked = {*keyword.kwlist, *taken}
    names = Names([*blocked, *parameters])
    return {p: names.fresh(p.name) if p.name in blocked else p.name for p in parameters}


def number(x: float) -> str:
    return repr(x).removesuffix(".0") if math.isfinite(x) else "-" * (x < 0) + "np.inf"


def nearest_float(x: sp.Expr) -> float:
    for bits in CONSTANT_PRECISIONS:
        ball = value(x, bits=bits).real
        if ball.rel_accuracy_bits() > CONSTANT_BITS:
            break
    return 0.0 if 0 in ball else float(ball)


class Printer(PositiveFirst, StrPrinter):
    """Code that rounds nothing, so that it is exact when the parameters are fractions."""

    def __init__(self, names: dict[sp.Symbol, str]) -> None:
        super().__init__()
        self.names = names
        self.companion = ""  # a variable of the expression at hand, if it has one

    def __call__(self, x: sp.Expr) -> str:
        self.companion = min(map(self._print_Symbol, x.free_symbols), default="")
        text = self.doprint(x).replace("**", "^")
        return text.replace("*", " * ").replace("/", " / ").replace("^", "**")

    def call(self, function: str, *arguments: sp.Expr) -> str:
        texts = (self.constant(x) if x.is_number else self._print(x) for x in arguments)
        return f"{function}({', '.join(texts)})"

    def constant(self, x: sp.Expr) -> str:
        """A fraction must not meet an array of floats, so beside a variable it takes its kind."""
        text = f"Fraction({x})" if x.is_Integer else Printer(self.names).doprint(x)
        return f"like({self.companion}, {text})" if self.companion else text

    def _print(self, x: Any, **options: Any) -> str:
        is_plain = not isinstance(x, sp.Expr) or (x.is_Integer and abs(x) < LARGEST_INTEGER)
        if self.companion and not is_plain and x.is_number:
            return self.constant(x)
        return str(super()._print(x, **options))

    def _print_Symbol(self, x: sp.Symbol) -> str:
        return self.names.get(x, x.name)

    def _print_Dummy(self, x: sp.Dummy) -> str:
        return self._print_Symbol(x)

    def _print_Integer(self, x: sp.Integer) -> str:
        return str(x.p)

    def _print_Rational(self, x: sp.Rational) -> str:
        return f"Fraction({x.p}, {x.q})"

    def _print_Pi(self, _: Any) -> str:
        return "pi()"

    def _print_Exp1(self, _: Any) -> str:
        return self.call("exp", sp.S.One)

    def _print_Add(self, x: sp.Add, order: str | None = None) -> str:
        if len(x.args) > LONGEST_SUM:
            return f"sum([{', '.join(map(self._print, x.args))}])"
        return super()._print_Add(x, order)

    def _print_Pow(self, x: sp.Pow, rational: bool = False) -> str:
        if x.exp.is_Rational and x.exp < 0:
            inverse = sp.Pow(x.base, -x.exp)
            return "1/" + self.parenthesize(inverse, precedence(x) - 1, strict=False)
        if x.exp.is_Integer:
            return f"{self.parenthesize(x.base, precedence(x), strict=False)}**{x.exp}"
        if x.exp.is_Rational and x.exp.q == 2:
            return self.call("sqrt", x.base) + f"**{x.exp.p}" * (x.exp.p > 1)
        return self.call("power", x.base, x.exp)

    def _print_Function(self, x: sp.Function) -> str:
        name = type(x).__name__
        if name in ("atan", "atan2"):
            return self.call("arctan2", *(*x.args, sp.S.One)[:2])
        return self.call({"fabs": "abs", "fmin": "np.minimum"}.get(name, name.lower()), *x.args)


class FloatPrinter(Printer):
    """Code for float64. A constant that could cancel, unseen by the bound, is rounded once."""

    def call(self, function: str, *arguments: sp.Expr) -> str:
        return f"{function}({self.stringify(arguments, ', ')})"

    def _print(self, x: Any, **options: Any) -> str:
        if isinstance(x, sp.Expr) and x.is_number and x.has(sp.Add, sp.Function):
            return number(nearest_float(x))
        return str(StrPrinter._print(self, x, **options))

    def _print_Integer(self, x: sp.Integer) -> str:
        return str(x.p) if abs(x.p) < EXACT_INTEGERS else number(float(x))

    def _print_Rational(self, x: sp.Rational) -> str:
        return f"{x.p}/{x.q}" if max(abs(x.p), x.q) < EXACT_INTEGERS else number(float(x))

    def _print_Float(self, x: sp.Float) -> str:
        return number(float(x))

    def _print_Pi(self, _: Any) -> str:
        return "np.pi"

    def _print_Add(self, x: sp.Add, order: str | None = None) -> str:
        constants = [term for term in x.args if term.is_number]
        if len(constants) > 1:
            rest = [term for term in x.args if not term.is_number]
            x = sp.Add(sp.Float(nearest_float(sp.Add(*constants))), *rest, evaluate=False)
        return super()._print_Add(x, order)

    def _print_Mul(self, x: sp.Mul) -> str:
        c, rest = x.as_coeff_Mul()
        if c.is_Rational and max(abs(c.p), c.q) >= EXACT_INTEGERS:
            x = sp.Mul(sp.Float(c, ROUND_TRIP_DIGITS), *sp.Mul.make_args(rest), evaluate=False)
        return super()._print_Mul(x)


Nested = str | list["Nested"] | tuple["Nested", ...]


def _flat(x: Nested) -> str:
    if isinstance(x, str):
        return x
    inner = ", ".join(map(_flat, x))
    return f"[{inner}]" if isinstance(x, list) else f"({inner})"


def layout(x: Nested, indent: int, head: str = "", tail: str = "") -> list[str]:
    """Lists and tuples of code on one line where they fit, and otherwise one item to a line."""
    pad = " " * indent
    flat = _flat(x)
    if len(line := pad + head + flat + tail) <= WIDTH:
        return [line]
    opener, closer = "[]" if isinstance(x, list) else "()"
    if isinstance(x, str):
        if not head:
            return wrap(x + tail, indent, 0, split_words=False)
        body = wrap(x, indent + 4, 0, split_words=False)
    elif all(isinstance(item, str) and " " not in item for item in x):
        body = words(flat[1:-1] + ",", indent + 4)
    else:
        body = [line for item in x for line in layout(item, indent + 4, tail=",")]
    return [pad + head + opener, *body, pad + closer + tail]


def words(text: str, indent: int) -> list[str]:
    pad = " " * indent
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(text, WIDTH, initial_indent=pad, subsequent_indent=pad, **options)


def fits(rows: list[list[str]], indent: int) -> bool:
    """Whether each row of a matrix goes on one line."""
    return all(indent + len(", ".join(row)) + len("[],") <= WIDTH for row in rows)


def matrix_lines(rows: list[list[str]], indent: int, head: str) -> list[str]:
    """A matrix as a list of rows; one that is mostly zeros, by its other entries."""
    entries = {
        (i + 1, j + 1): x for i, row in enumerate(rows) for j, x in enumerate(row) if x != "0"
    }
    zeros = sum(map(len, rows)) - len(entries)
    if zeros <= max(MOST_ZEROS, 2 * len(entries)):
        nested: Nested = [list(row) for row in rows]
        return layout(nested, indent, head)
    pad = " " * indent
    body = [line for at, x in entries.items() for line in layout(x, indent + 4, f"{at}: ", ",")]
    return [f"{pad}{head}sparse({len(rows)}, {len(rows[0])}, {{", *body, pad + "})"]


def function(
    name: str,
    arguments: Sequence[str],
    returns: str,
    summary: str,
    body: list[str],
    indent: int = 0,
) -> str:
    """A definition with its docstring."""
    head = layout(tuple(arguments), indent, f"def {name}", f" -> {returns}:")
    docstring = words(f'"""{summary}"""', indent + 4) if summary else []
    return "\n".join([*head, *docstring, *body])


def entry_lines(rows: list[list[str]], stem: str, names: Names, head: str) -> list[str]:
    """A matrix after `head`. Unless its rows are short, each entry has a line and a name."""
    if fits(rows, 8):
        return matrix_lines(rows, 4, head)
    separator = "_" * (max(len(rows), len(rows[0])) > 9)
    named: dict[str, str] = {}
    lines = []
    for i, row in enumerate(rows):
        for j, x in enumerate(row):
            if " " in x and x not in named:
                index = separator.join([str(i + 1), str(j + 1)][: 1 + (len(row) > 1)])
                named[x] = names.fresh(stem + index)
                lines += layout(x, 4, f"{named[x]} = ")
    return lines + matrix_lines([[named.get(x, x) for x in row] for row in rows], 4, head)


def rows(M: sp.Matrix, printer: Printer) -> list[list[str]]:
    return [[printer(x) for x in row] for row in M.tolist()]
