"""A formula in u, x0 and xf, taken apart into the coefficients that define it as an operator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from .._base.errors import DeriveError
from .._exact.symbolic import Signals
from .._notation.text import plain
from .._plant.model import T


class Affine(NamedTuple):
    """This is direct u(t) + start x0 + end xf + integral of kernel(t, tau) u(tau) + constant."""

    direct: sp.Matrix
    start: sp.Matrix
    end: sp.Matrix
    kernel: sp.Matrix
    constant: sp.Matrix


def _linear(x: sp.Expr, unknowns: set[sp.Symbol]) -> dict[Any, sp.Expr]:
    """Return the coefficient of each unknown, and of 1. Nothing is multiplied out."""
    if x.free_symbols.isdisjoint(unknowns):
        return {1: x}
    if x.is_Symbol:
        return {x: sp.S.One}
    if x.is_Add:
        terms = [_linear(term, unknowns) for term in x.args]
        return {key: sp.Add(*(y.get(key, 0) for y in terms)) for part in terms for key in part}
    factor, rest = x.as_independent(*unknowns, as_Add=False)
    if x.is_Mul and not rest.is_Mul:
        return {key: factor * y for key, y in _linear(rest, unknowns).items()}
    if isinstance(x, sp.Integral) and not sp.Tuple(*x.limits).has(*unknowns):
        return {key: sp.Integral(y, *x.limits) for key, y in _linear(x.function, unknowns).items()}
    if isinstance(x, sp.Piecewise) and not any(when.has(*unknowns) for _, when in x.args):
        cases = [(_linear(y, unknowns), when) for y, when in x.args]
        keys = [key for part, _ in cases for key in part]
        return {key: sp.Piecewise(*((y.get(key, 0), when) for y, when in cases)) for key in keys}
    raise DeriveError("a projector is linear in u, x0 and xf together, and this formula is not")


def affine(formula: Sequence[sp.Expr], signals: Signals, tf: sp.Expr) -> Affine:
    x0, xf, u, tau = signals
    now, inside = ([sp.Dummy() for _ in u] for _ in range(2))

    def with_placeholders(x: sp.Expr) -> sp.Expr:
        """Put in symbols for u(t), and for "integrate the other factors against u(tau)"."""
        if not x.has(AppliedUndef):
            return x
        if isinstance(x, AppliedUndef):
            if x.func not in u or x.args != (T,):
                raise DeriveError(
                    f"{plain(x)} cannot be checked: use u(t), and u(tau) in an integral"
                )
            return now[u.index(x.func)]
        if not isinstance(x, sp.Integral):
            return x.func(*map(with_placeholders, x.args))
        variable, *ends = x.limits[-1]
        if len(x.limits) > 1 or ends not in ([0, tf], [tf, 0]):
            raise DeriveError(f"each integral of u must run once from 0 to {plain(tf)}")
        placeholders = {f(variable): sp.Dummy() for f in u}
        terms = _linear(
            with_placeholders(x.function.xreplace(placeholders)), set(placeholders.values())
        )
        rest = sp.Integral(terms[1], *x.limits) if terms.get(1, 0) != 0 else 0
        pairs = zip(placeholders.values(), inside, strict=True)
        kernel = sp.Add(*(terms[a].subs(variable, tau) * b for a, b in pairs if a in terms))
        return rest + (kernel if ends[0] == 0 else -kernel)

    rows = [_linear(with_placeholders(x), {*now, *inside, *x0, *xf}) for x in formula]
    groups = (now, x0, xf, inside, [1])
    return Affine(
        *(sp.Matrix([[row.get(key, 0) for key in keys] for row in rows]) for keys in groups)
    )
