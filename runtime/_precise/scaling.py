"""Scaling and squaring on balls, and how the precision rises until a result is good enough."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._linear.exact_system import ExactSystem
from .._linear.flow import balanced_norm
from .._standalone.checks import Array, ProjectorError
from .._standalone.doubling import Doubling, taylor_terms
from .balls import Balls, ball, log2, precision

FIRST_BITS = 128  # Fewer bits would be no quicker.
# These limits on the precision are set so that the last attempt takes a minute or two.
MAX_BITS = 20_000
MAX_BITS_TIMES_STATES = 200_000
# A result is accepted with a relative error of 2**-44, or 6e-14, which leaves room for sums.
GOOD_BITS = 44
# These are added to an estimate of the bits that are needed, so that one more attempt is enough.
# The Taylor series have as many to spare, which keeps their truncation far below the radii.
SPARE_BITS = 32
# Estimates from an attempt that failed are rough, so the next has at most this many times the bits.
MAX_RISE = 4
# An attempt past this fraction of the limit costs too much to risk repeating, so it takes the whole
# limit.
NEAR_LIMIT = 0.75


def doubling(system: ExactSystem, bits: int) -> Doubling:
    """Return Phi, Gamma, W and J over the horizon. Call and use it within ``precision(bits)``."""
    A = Balls.of(system.A)
    horizon = ball(system.tf) - ball(system.t0)
    log_norm = math.log2(balanced_norm(A.floats()) or 1) + log2(horizon)
    # A halving costs three products and a Taylor term two; this margin about minimizes the sum.
    margin = math.ceil(math.sqrt(bits / 2))
    halvings = margin + math.ceil(max(0, log_norm))
    terms = taylor_terms((bits + SPARE_BITS) * math.log10(2), 2.0 ** (1 - margin))
    return Doubling(A, Balls.of(system.B), horizon, Balls.identity(len(system.A)), halvings, terms)


def max_bits(states: int) -> int:
    return min(MAX_BITS, MAX_BITS_TIMES_STATES // states)


def too_many_bits(states: int, verb: str = "needs") -> ProjectorError:
    return ProjectorError(
        f"the system {verb} more than the limit of {max_bits(states)} bits of precision for "
        f"{states} states; use fewer states, more inputs or, if it is unstable, a shorter horizon"
    )


def more_bits(bits: int, missing: float, states: int) -> int:
    """Return the precision of the next attempt, after one that was about `missing` bits short."""
    limit = max_bits(states)
    if bits >= limit:
        raise too_many_bits(states)
    wanted = min(bits + missing + SPARE_BITS, MAX_RISE * bits)
    return limit if wanted > NEAR_LIMIT * limit else math.ceil(wanted)


def _rounded(system: ExactSystem, quantity: Callable[[Doubling], Balls]) -> Array:
    """Return a matrix in float64, accurate relative to its largest entry."""
    bits = FIRST_BITS
    while True:
        with precision(bits):
            M = quantity(doubling(system, bits))
            size = max(M.chopped().log_size(), np.finfo(float).minexp)
            missing = M.log_radius() - size + GOOD_BITS
            if missing <= 0:
                return M.chopped().floats()
        bits = more_bits(bits, missing, len(system.A))


def transition(system: ExactSystem, t: float) -> Array:
    """Return Phi(t, t0)."""
    return _rounded(system._replace(tf=t), lambda squares: squares.phi)


def input_matrix(system: ExactSystem, t: float) -> Array:
    """Return the integral of Phi(t, s) B from t0 to t."""
    return _rounded(system._replace(tf=t), lambda squares: squares.input_matrix)


def jacobian(system: ExactSystem) -> Array:
    return _rounded(system, lambda squares: squares.jacobian)
