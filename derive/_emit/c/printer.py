"""Expressions as C."""

from __future__ import annotations

import math
import re
from typing import Any

import sympy as sp
from sympy.printing.c import known_functions_C99
from sympy.printing.precedence import precedence

from ..._base.errors import DeriveError, LimitError
from ..._carried.instance import EXACT_INTEGERS
from ..bounded_form import RECIPROCALS
from ..bounds import exp_roundings
from ..code import FloatPrinter, nearest_float

FUNCTIONS = {name: x for name, x in known_functions_C99.items() if isinstance(x, str)}
FUNCTIONS |= {"Abs": "fabs", "fabs": "fabs", "fmin": "fmin"}


def literal(x: sp.Expr) -> str:
    """The nearest double. It is never an int, which C would divide without the remainder."""
    nearest = float(x) if x.is_Float else nearest_float(x)
    if not math.isfinite(nearest):
        raise LimitError("a constant is past the limit of double, about 1e308; rescale the system")
    return repr(nearest)


class Printer(FloatPrinter):
    def __init__(self, names: dict[sp.Symbol, str], prefix: str = "") -> None:
        """The header's own functions begin with `prefix`."""
        super().__init__(names)
        self.prefix = prefix

    def _print(self, x: Any, **options: Any) -> str:
        if isinstance(x, sp.Expr) and x.is_number:
            is_short = x.is_Rational and x.q > 1 and max(abs(x.p), x.q) < EXACT_INTEGERS
            return f"{x.p}.0/{x.q}.0" if is_short else literal(x)
        return super()._print(x, **options)

    def _print_Add(self, x: sp.Add, order: str | None = None) -> str:
        terms = [self._print(term) for term in self._as_ordered_terms(x)]
        return " + ".join(terms).replace(" + -", " - ")

    def _print_Pow(self, x: sp.Pow, rational: bool = False) -> str:
        if x.exp.is_Rational and x.exp < 0:
            return "1.0/" + self.parenthesize(sp.Pow(x.base, -x.exp), precedence(x) - 1)
        if x.exp == sp.S.Half:
            return self.call("sqrt", x.base)
        if x.exp.is_Integer and x.exp < EXACT_INTEGERS:
            return f"pow({self._print(x.base)}, {x.exp})"
        return self.call("pow", x.base, x.exp)

    def _print_Function(self, x: sp.Function) -> str:
        name = type(x).__name__
        if x.func is exp_roundings:
            return self.call(f"{self.prefix}_{name}", *x.args)
        if name in RECIPROCALS:
            return f"(1.0/{self.call(RECIPROCALS[name], *x.args)})"
        if name not in FUNCTIONS:
            raise DeriveError(f"C has no function {name}")
        return self.call(FUNCTIONS[name], *x.args)


def in_float(code: str) -> str:
    """Our own code in double, with float's constants and functions. It holds no strings."""
    functions = "|".join({*FUNCTIONS.values(), "sqrt", "pow"})
    code = re.sub(rf"(?<![\w>])({functions})\(", r"\1f(", code)
    code = re.sub(r"(?<![\w.])(\d+\.\d*(e[-+]?\d+)?|\d+e[-+]?\d+)", r"\1f", code)
    return code.replace("DBL_MIN", "FLT_MIN")
