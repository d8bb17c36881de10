"""Expressions as lines of Python."""

from __future__ import annotations

import keyword
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.printing.precedence import precedence
from sympy.printing.str import StrPrinter

from .._model import Names
from .._report.text import WIDTH, PositiveFirst, wrap

# What the bodies of generated functions refer to. A parameter must not hide one of them.
GLOBALS = {"np", "t", "sum", "abs", "Decimal", "require", "sincos", "arctan2"}
GLOBALS |= {"combine", "damped_pair", "root_sums"}


def keywords(parameters: Sequence[sp.Symbol], taken: Iterable[str] = ()) -> dict[sp.Symbol, str]:
    """A Python name for each parameter: its own if that is free, else with underscores added."""
    blocked = {*keyword.kwlist, *taken}
    names = Names([*blocked, *parameters])
    return {p: names.fresh(p.name) if p.name in blocked else p.name for p in parameters}


def number(x: float) -> str:
    return repr(x).removesuffix(".0") if math.isfinite(x) else "-" * (x < 0) + "np.inf"


class FloatPrinter(PositiveFirst, StrPrinter):
    """NumPy code."""

    def __init__(self, names: dict[sp.Symbol, str]) -> None:
        super().__init__()
        self.names = names

    def __call__(self, x: sp.Expr) -> str:
        text = self.doprint(x).replace("**", "^")
        return text.replace("*", " * ").replace("/", " / ").replace("^", "**")

    def _print_Symbol(self, x: sp.Symbol) -> str:
        return self.names.get(x, x.name)

    def _print_Integer(self, x: sp.Integer) -> str:
        return str(x.p) if abs(x.p) < 2**53 else number(float(x))

    def _print_Rational(self, x: sp.Rational) -> str:
        return f"{x.p}/{x.q}" if max(abs(x.p), x.q) < 2**53 else number(float(x))

    def _print_Float(self, x: sp.Float) -> str:
        return number(float(x))

    def _print_Pi(self, _: Any) -> str:
        return "np.pi"

    def _print_Exp1(self, _: Any) -> str:
        return "np.e"

    def _print_Mul(self, x: sp.Mul) -> str:
        c, rest = x.as_coeff_Mul()
        if c.is_Rational and max(abs(c.p), c.q) >= 2**53:
            x = sp.Mul(sp.Float(c, 17), *sp.Mul.make_args(rest), evaluate=False)
        return super()._print_Mul(x)

    def _print_Add(self, x: sp.Add, order: str | None = None) -> str:
        if len(x.args) > 100:  # Python's compiler recurses once for each plus sign.
            return f"sum([{', '.join(map(self._print, x.args))}])"
        return super()._print_Add(x, order)

    def _print_Pow(self, x: sp.Pow, rational: bool = False) -> str:
        if x.exp == sp.S.Half:
            return f"np.sqrt({self._print(x.base)})"
        if x.exp in (-1, -sp.S.Half):
            return "1/" + self.parenthesize(sp.Pow(x.base, -x.exp), precedence(x) - 1, strict=False)
        return super()._print_Pow(x, rational=True)

    def _print_Function(self, x: sp.Function) -> str:
        name, arguments = type(x).__name__, self.stringify(x.args, ", ")
        if name in _RECIPROCALS:
            return f"(1/np.{_RECIPROCALS[name]}({arguments}))"
        return f"np.{'arc' + name[1:] if name[0] == 'a' else name.lower()}({arguments})"


_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh"}
_DECIMAL_FUNCTIONS = {
    "exp": "{x}.exp()",
    "log": "{x}.ln()",
    "Abs": "abs({x})",
    "sin": "sincos({x})[0]",
    "cos": "sincos({x})[1]",
    "atan": "arctan2({x}, 1)",
    "asin": "arctan2({x}, (1 - {x}**2).sqrt())",
    "acos": "arctan2((1 - {x}**2).sqrt(), {x})",
}


class DecimalPrinter(FloatPrinter):
    """Code that is right to the decimal module's precision, if the parameters are decimals."""

    def _decimal(self, x: sp.Expr) -> str:
        """An atom of Python whose type is Decimal."""
        if x.is_Integer:
            return f"Decimal({self._print(x)})"
        return self._print(x) if x.is_Symbol else f"({self._print(x)})"

    def _print_Integer(self, x: sp.Integer) -> str:
        return str(x.p)

    def _print_Rational(self, x: sp.Rational) -> str:
        return f"Decimal({x.p})/{x.q}"

    def _print_Pi(self, _: Any) -> str:
        return "arctan2(0, -1)"

    def _print_Exp1(self, _: Any) -> str:
        return "Decimal(1).exp()"

    def _print_Mul(self, x: sp.Mul) -> str:
        return StrPrinter._print_Mul(self, x)

    def _print_Pow(self, x: sp.Pow, rational: bool = False) -> str:
        if x.exp == sp.S.Half:
            return f"{self._decimal(x.base)}.sqrt()"
        exponent = self._print(x.exp) if x.exp.is_Integer else f"({self._print(x.exp)})"
        return (
            f"1/{self._decimal(x.base)}" if x.exp == -1 else f"{self._decimal(x.base)}**{exponent}"
        )

    def _print_Function(self, x: sp.Function) -> str:
        name, y = type(x).__name__, x.args[0]
        if name == "atan2":
            return f"arctan2({self.stringify(x.args, ', ')})"
        if name in _DECIMAL_FUNCTIONS:
            return _DECIMAL_FUNCTIONS[name].format(x=self._decimal(y))
        z = sp.Symbol(self._decimal(y))
        if name in ("tan", "cot", "sec", "csc"):
            top = {"tan": sp.sin(z), "cot": sp.cos(z)}.get(name, 1)
            return self._decimal(top / (sp.cos(z) if name in ("tan", "sec") else sp.sin(z)))
        return self._decimal(x.func(z).rewrite(sp.log if name[0] == "a" else sp.exp))


Nested = str | list["Nested"] | tuple["Nested", ...]


def _flat(x: Nested) -> str:
    if isinstance(x, str):
        return x
    inner = ", ".join(map(_flat, x))
    return f"[{inner}]" if isinstance(x, list) else f"({inner})"


def layout(x: Nested, indent: int, head: str = "", tail: str = "") -> list[str]:
    """Lists and tuples of code on one line where they fit, and otherwise one item to a line."""
    pad, flat = " " * indent, _flat(x)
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


def nested(M: sp.Matrix, printer: FloatPrinter) -> Nested:
    return [[printer(x) for x in row] for row in M.tolist()]
