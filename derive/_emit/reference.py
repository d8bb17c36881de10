"""Everything that a projector needs, at one parameter point, to a certain accuracy.

All arithmetic is on balls. The precision rises until their radii show that enough digits are right.
Modules are checked against these values, so no code that a module carries may compute them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from runtime._precise.balls import Balls
from runtime._precise.cholesky import LostPivot, cholesky
from runtime._standalone.checks import Array

from .._base.errors import LimitError
from .._exact.derivation import Derivation
from .._notation.modal import BallConverter, ModalForm, PrecisionTooLow
from .._plant.balls import Point

MAX_REFERENCE_BITS = 2**18
HUGE = 1e308  # stands for what float64 cannot hold, as in a module
FIRST_REFERENCE_BITS = 320  # The precision doubles from here until the balls are narrow enough.
REFERENCE_BITS = 100  # of a reference value, which is then far more accurate than float64
NEGLIGIBLE_EXPONENT = -1100  # of two; the least float64 is 2**-1074
BASE_DIGITS = 30  # of `ends` when nothing cancels
MOST_CANCELLED_DIGITS = 650  # a little more than the decades that float64 spans
# Near an equilibrium the offset cancels xf by more than a float's digits, so `ends` has these too.
DRIFT_DIGITS = 30


def floats(M: arb_mat) -> Array:
    """Midpoints as float64; a ball that holds zero is zero."""
    entries = [0.0 if 0 in x else float(x) for x in M.entries()]
    return np.array(entries).reshape(M.nrows(), M.ncols())


def _side_by_side(blocks: list[arb_mat]) -> arb_mat:
    return Balls.from_array(np.hstack([Balls(block).array() for block in blocks])).matrix


def largest(entries: list[arb]) -> arb:
    return max((x.abs_lower() for x in entries), default=arb(0))


def _require(M: arb_mat, bits: int, by_row: bool = False) -> None:
    """Each radius must be `bits` below the largest entry, or below anything that float64 holds."""
    for part in M.tolist() if by_row else [M.entries()]:
        allowed = max(largest(part), arb(2) ** NEGLIGIBLE_EXPONENT) * arb(2) ** -bits
        if not all(x.rad() <= allowed for x in part):
            raise PrecisionTooLow


class Drift(NamedTuple):
    vector: Array
    offset: ModalForm
    offset_at_tf: Array


@dataclass(frozen=True)
class Reference:
    bits: int
    digits: int  # that `ends` needs, so that no end states can cancel them all
    tf: arb
    phi: ModalForm
    response: ModalForm  # Phi B
    input_matrix: ModalForm
    F: ModalForm
    basis: ModalForm  # q at tf - t
    ends: arb_mat  # takes (x0, xf) to r
    gap: Array  # takes (x0, xf) to what no control can change
    gramian: Array
    jacobian: Array
    drift: Drift | None  # With one, `ends` and `gap` act on (1, x0, xf).

    def sample_basis(self, t: Array) -> Array:
        """q at the times t. The float nearest to tf stands for tf."""
        with ctx.workprec(self.bits):
            values = self.basis.at([self.tf * (1 - arb(x) / float(self.tf)) for x in t.tolist()])
            return floats(values).reshape(t.size, *self.basis.size)

    def sample(self, modal: ModalForm, t: Array) -> Array:
        with ctx.workprec(self.bits):
            return floats(modal.at([arb(x) for x in t.tolist()])).reshape(t.size, *modal.size)

    def sample_input_matrix(self, t: Array) -> Array:
        """Near a zero of Gamma it matters that, in a module, a float means its shortest decimal."""
        with ctx.workprec(self.bits):
            values = self.input_matrix.at([arb(repr(x)) for x in t.tolist()])
            return floats(values).reshape(t.size, *self.input_matrix.size)


def reference(d: Derivation, point: Point) -> Reference:
    bits = FIRST_REFERENCE_BITS
    while bits <= MAX_REFERENCE_BITS:
        try:
            with ctx.workprec(bits):
                return _attempt(d, BallConverter(d.field, {**point, **d.groups}))
        except (PrecisionTooLow, LostPivot):
            bits *= 2
    raise LimitError(
        "the constants of the projector need more than the limit of "
        f"{MAX_REFERENCE_BITS * 3 // 10} digits; shorten the horizon"
    )


def _attempt(d: Derivation, balls: BallConverter) -> Reference:
    n = d.model.n
    rank = d.rank
    tf = balls.evaluate(d.model.tf).real
    phi = balls.modal(d.phi)
    F = balls.modal(d.F)
    at_end = phi(tf)
    first = F(arb(0))
    last = F(tf)
    W = last * at_end.transpose() - first
    # Modes that no input reaches cancel in J, and may be too large to cancel in balls.
    J = first * phi(-tf).transpose() - last if rank == n else balls.modal(d.jacobian)(tf)
    identity = arb_mat(np.eye(n, dtype=int).tolist())
    V = identity if rank == n else balls.matrix(d.reachable)
    _, inverse_L = cholesky(Balls(V * W * V.transpose()).array())
    M = Balls.from_array(inverse_L).matrix * V
    spread = max(largest(M.entries()) * largest(W.entries()).sqrt(), arb(1))
    digits = BASE_DIGITS + min(MOST_CANCELLED_DIGITS, math.ceil(float(spread.log()) / math.log(10)))
    free = at_end
    drift = None
    if d.model.drift is not None:
        offset = balls.modal(d.offset)
        vector = balls.matrix(d.drift)
        for column in (vector, offset(tf)):
            _require(column, REFERENCE_BITS)
        drift = Drift(floats(vector)[:, 0], offset, floats(offset(tf)))
        free = _side_by_side([offset(tf), at_end])
        digits += DRIFT_DIGITS
    blocks = [-M * free, M]
    gaps = []
    if rank < n:
        outside = identity
        if rank:
            outside -= V.transpose() * (V * V.transpose()).solve(V, nonstop=True)
        gaps = [-outside * free, outside]
    response = balls.modal(d.response)
    basis = response.times(M)
    for block in blocks:
        _require(block, digits * 10 // 3 + 10, by_row=True)
    for block in (J, *gaps, *(basis.at([t]) for t in (arb(0), tf / 3, tf))):
        _require(block, REFERENCE_BITS)
    for block in (*(arb_mat([[W[i, i]]]) for i in range(n)), phi(arb(0))):
        _require(block, REFERENCE_BITS)
    # The terms of Gamma cancel most at times that are short against every mode.
    gamma = balls.modal(d.input_matrix)
    speed = sum((abs(balls.evaluate(x).real) for x in d.model.A), 1 / tf)
    _require(gamma(1 / speed), REFERENCE_BITS)
    ends = _side_by_side(blocks)
    gap = np.hstack([floats(x) for x in gaps]).clip(-HUGE, HUGE) if gaps else np.empty((0, 2 * n))
    modal = phi, response, gamma, F, basis
    return Reference(ctx.prec, digits, tf, *modal, ends, gap, floats(W), floats(J), drift)
