"""The limits of a stable system as the horizon grows, and the conditions for it to be stable."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import sympy as sp

from .._base.errors import DeriveError
from .._plant.region import Region
from . import algebra as al
from .conditions import relation
from .derivation import Derivation, require
from .expansion import Expansion, Mode
from .field import Field, Number

LYAPUNOV = "A W + W A^T + B B^T = 0"
_NEEDS_STABILITY = "--tf inf needs every pole to have a negative real part"


def stability(d: Derivation) -> tuple[sp.Rel, ...]:
    """Return what must hold, beyond the assumptions, for all poles to be left of the axis."""
    found: list[sp.Rel] = []
    for f in d.factors:
        for x in _must_be_positive(f):
            region = Region([*d.model.assumptions, *found])
            rest = _without_known_signs(in_lowest_terms(d, x), region)
            if rest == 0 or rest == -1:
                raise DeriveError(f"the system cannot be stable, and {_NEEDS_STABILITY}")
            if rest != 1:
                found.append(relation(rest, ">"))
    region = Region([*d.model.assumptions, *found])
    if region.is_empty or next(region.points(d.model.symbols), None) is None:
        needs = ", ".join(map(str, found))
        raise DeriveError(f"found no stable system with {needs}, and {_NEEDS_STABILITY}")
    return tuple(found)


def assumed_stable(d: Derivation) -> Derivation:
    assumptions = (*d.model.assumptions, *stability(d))
    return replace(d, model=replace(d.model, assumptions=assumptions))


def _must_be_positive(f: al.Poly) -> Iterator[Number]:
    """Liénard and Chipart's criterion: the coefficients, and every other Hurwitz determinant."""
    yield from f[:-1]
    degree = len(f) - 1
    upper = list(f[::-1][::2])
    lower = list(f[::-1][1::2])
    determinant = al.ONE
    for k in range(1, degree):  # The k-th determinant is the product of k pivots of Routh's table.
        determinant *= lower[0]
        if not determinant or (degree - k) % 2:
            yield determinant
        pairs = zip_longest(upper[1:], lower[1:], fillvalue=al.ZERO)
        following = [a - b * upper[0] / lower[0] for a, b in pairs]
        upper = lower
        lower = following


def _without_known_signs(x: sp.Expr, region: Region) -> sp.Expr:
    """Return a shorter expression with the sign of x. It is 1 or -1 if that sign is known."""
    if sign := region.sign(x):
        return sp.Integer(sign)
    rest = sp.S.One
    for factor in sp.Mul.make_args(x):
        base, power = factor.as_base_exp()
        if sign := region.sign(factor):
            rest *= sign
        elif power.is_Integer and (power % 2 or region.sign(base, interior=True) == 1):
            rest *= base
        else:
            rest *= factor
    return rest


def in_lowest_terms(d: Derivation, x: Number) -> sp.Expr:
    field = Field()
    return field.expression(field(d.in_parameters(x)))


def limits(d: Derivation) -> dict[str, sp.ImmutableMatrix]:
    """Return those of the mean, the Gramian and the covariance that the system has."""
    model = d.model
    found = {} if model.drift is None else {"mean": mean(d)}
    found |= {"gramian": gramian(d)} if model.has_input else {}
    found |= {} if model.noise is None else {"covariance": gramian(d.of_noise)}
    if not found:
        raise DeriveError("--tf inf needs an input, a noise or a drift; give B, or name a noise")
    return found


def gramian(d: Derivation) -> sp.ImmutableMatrix:
    """Return the limit of W = F Phi^T - F(0), in which Phi has decayed."""
    W = -_constant_term(d.F.at_zero())
    AW = al.matmul(d.A, W)
    require({LYAPUNOV: not any((AW + AW.T + al.matmul(d.B, d.B.T)).flat)})
    return _in_sympy(d, W)


def mean(d: Derivation) -> sp.ImmutableMatrix:
    """Return the limit of the offset, at which the drift is balanced."""
    x = _constant_term(d.offset)
    require({"A x + drift = 0": not any((al.matmul(d.A, x) + d.drift).flat)})
    return _in_sympy(d, x)


def _constant_term(expansion: Expansion) -> al.Matrix:
    return expansion.terms.get(Mode(0, 0, ()), al.zeros(expansion.shape))


def _in_sympy(d: Derivation, M: al.Matrix) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(*M.shape, [in_lowest_terms(d, x) for x in M.flat])
