"""SymPy expressions as balls: a midpoint and a radius that is certain to contain the value."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import sympy as sp
from flint import acb, acb_mat, acb_poly, ctx, fmpq
from sympy.matrices.expressions.matexpr import MatrixElement

from .._base.errors import DeriveError

Point = dict[sp.Symbol, sp.Expr]
FUNCTIONS = {
    *("exp", "log", "sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh", "coth"),
    *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
}
# The roots are asked for these fractions of the working bits in turn, until one is met.
ROOT_ACCURACIES = (0.8, 0.5, 0.2)
MAX_INTEGRAND_VALUES = 3000  # An integral that needs more values of its integrand gets a wide ball.


def roots(coefficients: list[acb]) -> list[acb]:
    """Return the simple roots of a polynomial (constant term first), or NaN if they overlap."""
    polynomial = acb_poly(coefficients)
    for fraction in ROOT_ACCURACIES:
        try:
            return polynomial.roots(acb(2).real ** -int(ctx.prec * fraction), 4 * ctx.prec)
        except ValueError:
            continue
    return [acb("nan", "nan")] * polynomial.degree()


class Evaluator:
    """This evaluates expressions at a point in FLINT's precision, each shared part once."""

    def __init__(self, point: Point | None = None) -> None:
        self.point = point or {}
        self.known: dict[sp.Basic, acb] = {}

    def __call__(self, x: sp.Expr) -> acb:
        if x not in self.known:
            self.known[x] = self._evaluate(x)
        return self.known[x]

    def _evaluate(self, x: Any) -> acb:
        if x.is_Rational:
            return acb(fmpq(x.p, x.q))
        if x.is_Symbol:
            return self(self.point[x])
        if x.is_Add or x.is_Mul:
            return reduce(operator.add if x.is_Add else operator.mul, map(self, x.args))
        if x.is_Pow:
            return self(x.base) ** (int(x.exp) if x.exp.is_Integer else self(x.exp))
        if type(x).__name__ in FUNCTIONS:
            return getattr(self(x.args[0]), type(x).__name__)()
        if x in (sp.pi, sp.E, sp.I):
            return acb.pi() if x == sp.pi else acb(1).exp() if x == sp.E else acb(0, 1)
        if x in (sp.nan, sp.zoo, sp.oo, -sp.oo):
            return acb("nan")
        if isinstance(x, sp.Abs):
            return acb(abs(self(x.args[0])))
        if isinstance(x, sp.atan2):
            return acb((self(x.args[1]) + acb(0, 1) * self(x.args[0])).arg())
        if isinstance(x, sp.Piecewise):
            holds = (
                value for value, when in x.args if sp.sympify(when.xreplace(self.point)) == sp.true
            )
            return self(next(holds, sp.nan))
        if isinstance(x, sp.RootSum):
            total = acb(0)
            for root in roots([self(c) for c in reversed(x.poly.all_coeffs())]):
                inner = Evaluator(self.point)
                inner.known[x.fun.variables[0]] = root
                total += inner(x.fun.expr)
            return total
        if isinstance(x, sp.Inverse):
            M = acb_mat([[self(y) for y in row] for row in x.arg.tolist()])
            return M.solve(M**0, nonstop=True)
        if isinstance(x, MatrixElement):
            return self(x.parent)[int(x.i), int(x.j)]
        if isinstance(x, sp.Integral):
            return self._integral(x)
        raise DeriveError(f"{type(x).__name__} is not a function that derive knows")

    def _integral(self, x: sp.Integral) -> acb:
        variable, *ends = x.limits[-1]
        for node in x.function.atoms(sp.Function, sp.Pow):
            branches = node.is_Pow and not node.exp.is_Integer and node.base.has(variable)
            if branches or (node.has(variable) and node.is_Function and str(node.func)[0] in "aAl"):
                raise DeriveError(f"cannot integrate {node}, which is not analytic everywhere")
        if len(x.limits) > 1 or len(ends) != 2:
            raise DeriveError("an integral must be a single one, with both limits")

        def integrand(z: acb, _: bool) -> acb:
            inner = Evaluator(self.point)
            inner.known[variable] = z
            return inner(x.function)

        return acb.integral(integrand, *map(self, ends), eval_limit=MAX_INTEGRAND_VALUES)


def value(x: sp.Expr, point: Point | None = None, bits: int = 256) -> acb:
    """Evaluate one expression as a ball."""
    with ctx.workprec(bits):
        return Evaluator(point)(x)
