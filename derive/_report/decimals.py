"""Decimal values of closed forms that have no symbols left. Every digit is right."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sympy as sp
from flint import acb, acb_mat, arb, arb_mat, ctx

from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._exact.field import Number
from .._exact.symbolic import Formulas
from .._notation.modal import BallConverter, ModalForm, PrecisionTooLow
from .._plant.balls import value

PRINTED_DIGITS = 12
FEW_DIGITS = 6  # Poles and the coefficients of modes have this many digits.
MAX_PRINTED_ENTRIES = 100  # A matrix of decimals with more entries is printed only with --full.
PRINTED_BITS = 50  # These are a few more bits than PRINTED_DIGITS need.
# These numbers of bits are tried in turn. If the last is not enough, no decimals are printed.
DECIMAL_PRECISIONS = (512, 4096)


def at_horizon(d: Derivation, expansion: Expansion) -> acb_mat:
    """Return the value at tf, in the working precision."""
    forms = Formulas(d)
    tf = d.model.tf

    def ball(x: Number) -> acb:
        return value(forms.number(x), bits=ctx.prec) if x else acb(0)

    total = acb_mat(*expansion.shape)
    for mode, M in expansion.terms.items():
        basis = (forms.basis_function(h, tf) for h in mode.basis)
        factor = sp.Mul(tf**mode.power, sp.exp(forms.rate(mode.rate) * tf), *basis)
        total += acb_mat(*M.shape, list(map(ball, M.flat))) * value(factor, bits=ctx.prec)
    return total


def matrix(d: Derivation, name: str) -> acb_mat:
    """Return the covariance, or a matrix by its name in the derivation, at tf."""
    if name not in ("gramian", "covariance"):
        return at_horizon(d, getattr(d, name))
    d = d if name == "gramian" else d.of_noise
    return at_horizon(d, d.F) * at_horizon(d, d.phi).transpose() - at_horizon(d, d.F.at_zero())


def rounded(compute: Callable[[], acb_mat]) -> sp.ImmutableMatrix | None:
    """Return the result of `compute`, or None.

    An entry that no precision tells from 0 counts as 0.
    """
    for bits in DECIMAL_PRECISIONS:
        with ctx.workprec(bits):
            M = compute()
            balls = [x.real for x in M.entries()]
            unsure = [x for x in balls if x.rel_accuracy_bits() < PRINTED_BITS]
            if not unsure or (bits == DECIMAL_PRECISIONS[-1] and all(map(_is_negligible, unsure))):
                entries = [
                    0 if 0 in x else sp.Float(x.str(PRINTED_DIGITS, radius=False), PRINTED_DIGITS)
                    for x in balls
                ]
                return sp.ImmutableMatrix(M.nrows(), M.ncols(), entries)
    return None


def _is_negligible(x: arb) -> bool:
    return 0 in x and abs(x) * 2 ** (ctx.prec // 2) < 1


def modes(d: Derivation) -> ModalForm | None:
    """Return Phi in the modes exp, cos and sin, for a system whose A has no parameters."""
    for bits in DECIMAL_PRECISIONS:
        with ctx.workprec(bits), suppress(PrecisionTooLow):
            modal = BallConverter(d.field, {}).modal(d.phi)
            rows = []
            for mode, row in zip(modal.modes, modal.table.tolist(), strict=True):
                beta = 1 if mode.delta is None or mode.j else abs(mode.delta).sqrt()
                rows.append([x / beta for x in row])
            if all(
                x.rel_accuracy_bits() > PRINTED_BITS or _is_negligible(x)
                for row in rows
                for x in row
            ):
                return modal._replace(table=arb_mat(rows))
    return None


def poles(modal: ModalForm) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return the real and the imaginary part of each pole."""
    found = []
    for mode in modal.modes:
        if not (mode.power or mode.j):
            found += [(short(rate), short(frequency)) for rate, frequency in mode.poles()]
    return sorted(found, reverse=True)


def short(x: arb) -> sp.Expr:
    """Round to a few digits. A small whole number has no decimal point."""
    if 0 in x:
        return sp.S.Zero
    rounded = sp.Float(x.str(FEW_DIGITS, radius=False), FEW_DIGITS)
    is_whole = abs(rounded) < 10 ** (FEW_DIGITS - 1) and not rounded % 1
    return sp.Integer(rounded) if is_whole else rounded


def has_decimals(M: sp.Matrix) -> bool:
    """Tell whether a matrix seems to be made of decimals. Halves and quarters may be fractions."""
    return any(x.q % 5 == 0 for x in M.atoms(sp.Rational))


def with_decimals(x: Any) -> Any:
    """Write each fraction that is a short decimal as one, which rounds nothing."""
    if not has_decimals(x):
        return x
    exponents = {power.exp for power in x.atoms(sp.Pow)}
    fractions = {y for y in x.atoms(sp.Rational) - exponents if not y.is_Integer}
    return x.xreplace({y: sp.Float(y) for y in fractions if sp.Rational(f"{float(y):.12g}") == y})
