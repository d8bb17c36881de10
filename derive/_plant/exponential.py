"""The true matrices at given numbers, in ball arithmetic.

They come from the exponential of a matrix of balls, which is what the closed forms are proved to
equal. Unlike those it has no excluded values, and that is where functions break.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import acb_mat, arb, arb_mat, ctx

from runtime._standalone.checks import Array

from .balls import Evaluator, Point
from .model import Model

Values = dict[sp.Symbol, float]

EXPONENTIAL_PRECISIONS = (192, 768, 3072)  # tried in turn, until the balls are narrow
ENTRY_BITS = 70  # of each entry, which is then exact as a float64
NEGLIGIBLE_BITS = 150  # A ball around zero that is so far below the largest entry counts as zero.
BITS_PER_STATE = 100  # for each state, since an eigenvalue of multiplicity n gets 1/n of them
SWEEPS_PER_BIT = 10  # The QR iteration nears a multiple eigenvalue only linearly.
SAME_RATE = 1e-24  # Rates that differ by this share of A's largest entry are equal.
KEPT_MATRICES = 512  # The same parameter values come back at many times.
SHORT_STEP = 1.0  # norm of A times the step over which an integral is taken before it is doubled


def _blocks(rows: list[list[arb_mat]]) -> arb_mat:
    return arb_mat(np.block([[np.array(M.tolist(), object) for M in row] for row in rows]).tolist())


def _corner(A: arb_mat, C: arb_mat, D: arb_mat, t: arb) -> arb_mat:
    """The integral of exp(A (t - s)) C exp(D s) over [0, t], by Van Loan's block matrix."""
    n = A.nrows()
    whole = (_blocks([[A, C], [arb_mat(D.nrows(), n), D]]) * t).exp()
    return arb_mat([row[n:] for row in whole.tolist()[:n]])


def _gramian(A: arb_mat, B: arb_mat, t: arb) -> arb_mat:
    """By doubling a short step, since exp(-A t) would cancel over a long one."""
    reach = float(sum(abs(x) for x in A.entries()) * t)
    doublings = math.ceil(math.log2(max(reach / SHORT_STEP, 1)))
    step = t / 2**doublings
    phi = (A * step).exp()
    W = _corner(A, B * B.transpose(), -A.transpose(), step) * phi.transpose()
    for _ in range(doublings):
        W += phi * W * phi.transpose()
        phi *= phi
    return W


def _input_matrix(A: arb_mat, B: arb_mat, t: arb) -> arb_mat:
    return _corner(A, B, arb_mat(B.ncols(), B.ncols()), t)


def _jacobian(A: arb_mat, B: arb_mat, t: arb) -> arb_mat:
    return -_corner(A, B * B.transpose(), -A.transpose(), t)


def _inverse(M: arb_mat) -> arb_mat:
    return M.solve(M**0, nonstop=True)


class Matrix(NamedTuple):
    value: Callable[[arb_mat, arb_mat, arb], arb_mat]  # of A, B and the time
    shape: Callable[[Model], tuple[int, int]] = lambda model: model.A.shape
    is_forward: bool = True  # It needs neither an inverse nor Phi at negative times.


MATRICES = {
    "phi": Matrix(lambda A, B, t: (A * t).exp()),
    "input_matrix": Matrix(_input_matrix, lambda model: model.B.shape),
    "gramian": Matrix(_gramian),
    "covariance": Matrix(_gramian),
    "jacobian": Matrix(_jacobian, is_forward=False),
    "inverse_gramian": Matrix(lambda *x: _inverse(_gramian(*x)), is_forward=False),
    "inverse_jacobian": Matrix(lambda *x: _inverse(_jacobian(*x)), is_forward=False),
}


class Rates(NamedTuple):
    """Taken over the eigenvalues of A and their sums and differences. All are 0 if those are."""

    slow: float  # the least size that is not zero
    fast: float  # the largest size of an eigenvalue
    growth: float  # the largest real part of one, or 0
    frequency: float  # the largest imaginary part


def rational(values: Values) -> Point:
    return {s: sp.Rational(x) for s, x in values.items()}


def _balls(M: sp.ImmutableMatrix, values: Values) -> arb_mat | None:
    """None where an entry is undefined or not real."""
    return _kept_balls(M, ctx.prec, *values.items())


@lru_cache(KEPT_MATRICES)
def _kept_balls(M: sp.ImmutableMatrix, bits: int, *values: tuple[Any, float]) -> arb_mat | None:
    entries = list(map(Evaluator(rational(dict(values))), M.flat()))
    if not all(x.is_finite() and x.imag == 0 for x in entries):
        return None
    return arb_mat(*M.shape, [x.real for x in entries])


def size_of_A(model: Model, values: Values) -> float:
    A = _balls(model.A, values)
    return math.inf if A is None else float(sum(abs(x) for x in A.entries()))


def exact(
    model: Model, quantity: str, values: Values, time: float, in_A: Values | None = None
) -> Array | None:
    """The matrix, rounded to float64. None where it is undefined or out of reach.

    The values `in_A` replace the others in A, though not in B.
    """
    for bits in EXPONENTIAL_PRECISIONS:
        with ctx.workprec(bits):
            A = _balls(model.A, values | (in_A or {}))
            B = _balls(model.B, values)
            if A is None or B is None:
                return None
            M = MATRICES[quantity].value(A, B, arb(time))
            entries = M.entries()
            if not all(x.is_finite() for x in entries):
                continue
            floor = max(x.abs_lower() for x in entries) * arb(2) ** -NEGLIGIBLE_BITS
            vague = (x for x in entries if x.rel_accuracy_bits() <= ENTRY_BITS)
            if all(0 in x and x.abs_upper() <= floor for x in vague):
                numbers = [0.0 if 0 in x else float(x) for x in entries]
                return np.reshape(numbers, (M.nrows(), M.ncols()))
    return None


def rates(model: Model, values: Values) -> Rates | None:
    """None where the system is undefined or not real."""
    with ctx.workprec(BITS_PER_STATE * (model.n + 1)):
        A = _balls(model.A, values)
        if A is None or _balls(model.B, values) is None:
            return None
        roots = acb_mat(A).eig(algorithm="approx", maxiter=ctx.prec * SWEEPS_PER_BIT)
        noise = SAME_RATE * max(float(abs(x)) for x in A.entries())
        gaps = [float(abs(x + sign * y)) for x in roots for y in (0, *roots) for sign in (1, -1)]
    z = np.array([complex(x) for x in roots])
    slow = min((x for x in gaps if x > noise), default=0.0)
    sizes = abs(z).max(), z.real.max(), z.imag.max()
    return Rates(slow, *(float(x) if x > noise else 0.0 for x in sizes))
