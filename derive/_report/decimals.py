"""Decimal values of closed forms that have no symbols left. Every digit is right."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from flint import acb, acb_mat, arb, ctx

from .._balls import value
from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._exact.field import Number
from .._exact.symbolic import Formulas

DIGITS = 12
ACCURATE_BITS = 50  # a few more than DIGITS need
PRECISIONS = (512, 4096)  # bits to try; if the last is not enough, no decimals are printed


def at_horizon(d: Derivation, expansion: Expansion) -> acb_mat:
    """The value at tf, in the working precision."""
    forms = Formulas(d)
    tf = d.model.tf

    def ball(x: Number) -> acb:
        return value(forms.number(x), bits=ctx.prec) if x else acb(0)

    total = acb_mat(*expansion.shape)
    for mode, M in expansion.terms.items():
        waves = (forms.wave(wave, tf) for wave in mode.waves)
        factor = sp.Mul(tf**mode.power, sp.exp(forms.rate(mode.rate) * tf), *waves)
        total += acb_mat(*M.shape, list(map(ball, M.flat))) * value(factor, bits=ctx.prec)
    return total


def gramian(d: Derivation) -> acb_mat:
    return at_horizon(d, d.F) * at_horizon(d, d.phi).transpose() - at_horizon(d, d.F.at_zero())


def rounded(compute: Callable[[], acb_mat]) -> sp.ImmutableMatrix | None:
    """The result of `compute`, or None. An entry that no precision tells from 0 counts as 0."""
    for bits in PRECISIONS:
        with ctx.workprec(bits):
            M = compute()
            balls = [x.real for x in M.entries()]
            unsure = [x for x in balls if x.rel_accuracy_bits() < ACCURATE_BITS]
            if not unsure or (bits == PRECISIONS[-1] and all(map(_is_negligible, unsure))):
                entries = [
                    0 if 0 in x else sp.Float(x.str(DIGITS, radius=False), DIGITS) for x in balls
                ]
                return sp.ImmutableMatrix(M.nrows(), M.ncols(), entries)
    return None


def _is_negligible(x: arb) -> bool:
    return 0 in x and abs(x) * 2 ** (ctx.prec // 2) < 1
