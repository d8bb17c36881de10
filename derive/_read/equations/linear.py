"""The slopes of the equations at a point, solved for the highest derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..._base.errors import DeriveError
from ..._exact.field import Field
from ..._notation.text import plain
from ..._plant.model import T
from ..grammar import values as read
from ..grammar.arithmetic import substitute
from .roles import known_name, listed, name_in, unsigned


def require_linear(residuals: list[sp.Expr], variables: list[sp.Symbol]) -> None:
    for x in residuals:
        for term in sp.Add.make_args(sp.expand_mul(x)):
            if term.as_independent(*variables, as_Add=False)[1] not in (1, 0, *variables):
                name = min(str(y).rstrip("'") for y in variables if term.has(y))
                raise DeriveError(
                    f"the term {unsigned(term)} is not linear. "
                    "Linearize about an equilibrium with --at, as "
                    f"in --at {name}=0"
                )


def equilibrium(given: Any, variables: list[str], names: set[str]) -> dict[Any, Any]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [str(item).partition("=")[::2] for item in listed(given)]
    point: dict[sp.Symbol, sp.Expr] = {}
    for key, x in pairs:
        if isinstance(x, str) and not x.strip():
            raise DeriveError(f"--at takes NAME=X, not {key!r}")
        if isinstance(key, sp.Derivative) or str(key).strip().endswith("'"):
            if read.scalar("--at", x) != 0:
                raise DeriveError(f"--at: {key} is 0 at an equilibrium; make it a state of its own")
            continue
        symbol = sp.Symbol(known_name("--at", name_in("--at", key), variables))
        if symbol in point:
            raise DeriveError(f"--at gives {symbol} two values")
        known = sp.Tuple(*map(sp.Symbol, names), *point.values()).free_symbols
        point[symbol] = read.respelt(read.scalar(f"--at {symbol}", x), known)
        if point[symbol].has(T, *map(sp.Symbol, variables)):
            raise DeriveError(f"--at: the value of {symbol} may hold only numbers and parameters")
    return point


def at_point(x: sp.Expr, point: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    try:
        return substitute(x, point)
    except DeriveError:
        raise DeriveError(
            f"{plain(x)}, in an equation or its slope, has no value at the point of --at"
        ) from None


def partial_derivative(
    x: sp.Expr, variable: sp.Symbol, point: Mapping[sp.Symbol, sp.Expr]
) -> sp.Expr:
    """Return the derivative at the point.

    At a corner, such as that of abs(v), both sides must agree.
    """
    terms = sp.Add(*(term for term in sp.Add.make_args(x) if term.has(variable)))
    real = {symbol: sp.Dummy(symbol.name, real=True) for symbol in terms.free_symbols}
    if not real:
        return sp.S.Zero
    partial = terms.xreplace(real).diff(real[variable]).xreplace({y: x for x, y in real.items()})
    corners = {
        sign: sp.Dummy() for sign in partial.atoms(sp.sign) if at_point(sign.args[0], point) == 0
    }
    partial = at_point(partial.xreplace(corners).replace(sp.sign, lambda y: y / abs(y)), point)
    if partial.has(*corners.values()):
        raise DeriveError(f"{plain(terms)} has a corner at the point of --at, and so no slope")
    return partial


def solved(jacobian: list[list[sp.Expr]], highest: list[sp.Symbol]) -> list[list[sp.Expr]]:
    """Solve for the highest derivatives by elimination, and return the coefficients of each."""
    field = Field()
    M = np.array([[field(x) for x in row] for row in jacobian], object)
    for j, unknown in enumerate(highest):
        pivot = next((i for i in range(j, len(M)) if M[i, j]), None)
        if pivot is None:
            raise DeriveError(
                f"the equations do not determine {unknown}, since the matrix of the highest "
                "derivatives is singular. Eliminate a variable that a constraint ties to others"
            )
        M[[j, pivot]] = M[[pivot, j]]
        M[j] = M[j] * (1 / M[j, j])
        for i in range(len(M)):
            if i != j and M[i, j]:
                M[i] = M[i] - M[j] * M[i, j]
    return [[field.expression(-x) for x in row[len(highest) :]] for row in M]
