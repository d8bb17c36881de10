"""The rank of [B, AB, A^2 B, ...], decided without a tolerance on its conditioning."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import fmpz_mod_ctx

from .._linear.exact_system import ExactSystem, rational
from .._standalone.checks import Array, ProjectorError
from .balls import Balls, log2, precision

# What is independent modulo a prime is independent. The converse fails only if the prime divides
# every largest minor, and the chance of that is about 1e-77.
PRIME = 2**255 - 19
# Irrational entries are balls, in which independence is proved but dependence is not. So a rank
# below n is believed only at the last precision, which exceeds the 4000 digits of any input.
BALL_BITS = (512, 4096, 16384)
# There a ball counts as zero if it is this many bits smaller than the terms that cancelled.
CANCELLED_BITS = 1024


def independent_states(system: ExactSystem) -> list[int]:
    """Return, in rising order, a largest set of states that the inputs can set independently."""
    if any(map(callable, [*system.A.flat, *system.B.flat])):
        return _in_balls(system)
    field = fmpz_mod_ctx(PRIME)

    def residue(x: Any) -> Any:
        exact = rational(x)
        return field(exact.numerator) / field(exact.denominator)

    def first_nonzero(v: Array, _: Array) -> int | None:
        return next((i for i, x in enumerate(v) if not x.is_zero()), None)

    residues = np.frompyfunc(residue, 1, 1)
    return _krylov_pivots(residues(system.A), residues(system.B), first_nonzero)


def _in_balls(system: ExactSystem) -> list[int]:
    doubts: list[bool] = []

    def largest_nonzero(v: Array, unreduced: Array) -> int | None:
        certain = [i for i, x in enumerate(v) if not x.contains(0)]
        if not certain:
            size = max(map(log2, unreduced))
            doubts.append(max(map(log2, v)) > max(size, 0) - CANCELLED_BITS)
        return max(certain, key=lambda i: log2(v[i]), default=None)

    for bits in BALL_BITS:
        doubts.clear()
        with precision(bits):
            A = Balls.of(system.A).array()
            B = Balls.of(system.B).array()
            pivots = _krylov_pivots(A, B, largest_nonzero)
        if len(pivots) == len(A):
            return pivots
    if any(doubts):
        raise ProjectorError(
            f"the rank of the system is not settled within the limit of {BALL_BITS[-1]} bits; "
            "write its irrational entries as decimals"
        )
    return pivots


def _krylov_pivots(A: Array, B: Array, choose: Callable[[Array, Array], int | None]) -> list[int]:
    """Run Gaussian elimination on B, AB, ...; `choose` gives a vector's pivot, or None for 0."""
    rows: dict[int, Array] = {}
    queue = deque(B.T)
    while queue and len(rows) < len(A):
        unreduced = queue.popleft()
        v = unreduced
        for place, row in rows.items():
            v = v - row * v[place]
            v[place] *= 0  # A ball would keep its radius.
        pivot = choose(v, unreduced)
        if pivot is not None:
            rows[pivot] = v * (1 / v[pivot])
            queue.append(A @ rows[pivot])
    return sorted(rows)
