"""W = L L^T in a precision that rises until the rows of q = L^-1 G are orthonormal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._linear.exact_system import ExactSystem
from .._linear.response import Factors, mirrored, onto_horizon, triangular_factor
from .._standalone.checks import Array
from .._standalone.doubling import Doubling
from .._standalone.pieces import DEGREE, Pieces
from .balls import Balls, ball, precision
from .basis import fitted_basis
from .cholesky import LostPivot, cholesky
from .rank import independent_states
from .scaling import FIRST_BITS, GOOD_BITS, doubling, max_bits, more_bits, too_many_bits
from .targets import Targets

# The integral of q q^T, taken afresh in float64, may differ from the identity by this.
ORTHONORMAL = 1e-10
# The reachable subspace is found to this many bits, since smaller components are dropped.
SUBSPACE_BITS = 100
# The bits that a pivot loses grow about as this power of its index, in rods and dense systems.
PIVOT_EXPONENT = 1.4
# With more states, an attempt at the limit of bits takes over a minute, so that estimate decides.
MAX_PATIENT_STATES = 130
# It must rest on this many pivots, since one mode that grows can use up the bits of the first few.
MIN_PIVOTS = 16


class TooFewBits(Exception):
    """An attempt failed, and lacked about `missing` bits."""

    def __init__(self, missing: float) -> None:
        self.missing = missing


class Whitening(NamedTuple):
    """W = L L^T, and M L = I. If the rank is below n, M is the pseudo-inverse of L."""

    L: Balls  # (n, rank)
    M: Balls  # (rank, n)
    gap: Array  # This is the same matrix as `Factors.gap`.


def factor(system: ExactSystem, max_panels: int) -> tuple[Factors, Targets]:
    """Return the projector's constants in float64, and the means to compute exact targets."""
    states = independent_states(system)
    bits = FIRST_BITS
    while True:
        try:
            with precision(bits):
                return _attempt(system, states, bits, max_panels)
        except TooFewBits as shortfall:
            bits = more_bits(bits, shortfall.missing, len(system.A))


def _attempt(
    system: ExactSystem, states: list[int], bits: int, max_panels: int
) -> tuple[Factors, Targets]:
    squares = doubling(system, bits)
    L, M, gap = _whiten(squares, states, bits)
    if states:
        q = fitted_basis(squares, L, M, max_panels)
        R = triangular_factor(mirrored(q, -float(squares.t), 0.0))
        if not np.abs(R.T @ R - np.eye(len(states))).max() < ORTHONORMAL:
            raise TooFewBits(bits / 2)
        # The float64 basis takes its signs from a Householder factorization; so does this one.
        signs = np.sign(R.diagonal())
        q = q._replace(series=q.series * signs[:, None])
        M = (Balls.from_array(np.diag(signs)) @ M).midpoints()
    else:
        q = Pieces(np.array([0.0, 1.0]), np.zeros((1, DEGREE + 1, 0, system.B.shape[1])))
    free = M @ squares.phi
    ends = np.hstack([-free.floats(), M.floats()])
    radii = np.array([float(x.rad()) for x in free.array().flat]).reshape(free.shape)
    error = np.finfo(float).eps * np.abs(ends) + np.finfo(float).smallest_subnormal
    error[:, : len(system.A)] += radii
    q = onto_horizon(q, float(ball(system.t0)), float(ball(system.tf)))
    factors = Factors(q, ends, error, gap, squares.gramian.chopped().floats())
    return factors, Targets(system, M, squares.phi, bits)


def _whiten(squares: Doubling, states: list[int], bits: int) -> Whitening:
    W = squares.gramian
    n = W.shape[0]
    lower, inverse = _in_midpoints(W.array()[np.ix_(states, states)], bits)
    selection = Balls.from_array(np.eye(n)[states])
    M = inverse @ selection
    _require_white(M, W)
    if len(states) == n:
        return Whitening(lower, M, np.empty((0, 2 * n)))
    # The columns of `span` span the reachable subspace, and its rows at `states` are the identity.
    L = W @ M.mT
    span = L @ (M @ L).solve(inverse)
    coordinates = (span.mT @ span).solve(span.mT)
    outside = squares.identity - span @ coordinates
    drift = outside @ squares.phi
    _require(outside.log_radius() + SUBSPACE_BITS)
    _require(drift.log_radius() - max(0, drift.chopped().log_size()) + SUBSPACE_BITS)
    M = (inverse @ coordinates).midpoints()
    _require_white(M, W)
    gap = np.hstack([-drift.chopped().floats(), outside.chopped().floats()])
    L = span @ lower
    return Whitening(L.midpoints(), M, gap.clip(-np.finfo(float).max, np.finfo(float).max))


def _require(missing: float) -> None:
    if not missing <= 0:
        raise TooFewBits(math.inf if math.isnan(missing) else missing)


def _require_white(M: Balls, W: Balls) -> None:
    """Require M W M^T = I for every W within the radii."""
    _require((M @ W @ M.mT - Balls.identity(M.shape[0])).log_size() + GOOD_BITS)


def _in_midpoints(W: Array, bits: int) -> tuple[Balls, Balls]:
    """Return L and its inverse without radii, which would far outgrow the errors."""
    try:
        L, inverse = cholesky(W, lambda x: x.mid())
    except LostPivot as pivot:
        n = len(W)
        needed = bits * (n / max(pivot.index, 1)) ** PIVOT_EXPONENT
        if n > MAX_PATIENT_STATES and pivot.index >= MIN_PIVOTS and needed > max_bits(n):
            raise too_many_bits(n, "is estimated to need") from None
        raise TooFewBits(needed - bits) from None
    return Balls.from_array(L), Balls.from_array(inverse)
