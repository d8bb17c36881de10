"""The basis q = M G as piecewise polynomials in the fraction x of the horizon T that is left.

In the coordinates M x the system is (M A L, M B), and q(x) is its impulse response at the time x T.
It is reached by one step exp(M A L T / 2**k) for each binary digit k of x. Long steps can magnify
errors enormously, and are taken in extended precision. Short ones cannot, and are taken in float64.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from .._linear.flow import exponential
from .._standalone.checks import Array, ProjectorError
from .._standalone.doubling import Doubling
from .._standalone.pieces import Pieces, fit
from .balls import Balls

# A step may be taken in float64 if neither it nor a shorter one has a larger norm than this.
MAX_STEP_NORM = 8.0
# The rounding errors of those steps may stop a fit short of 13 digits, but not short of this.
STEPPING_NOISE = 1e-10
# This limits the scalar multiplications in long steps, to a few minutes of them at most.
MAX_PRODUCTS = 500_000_000


class ImpulseResponse:
    """The function q(x) in float64, for x in [0, 1]. Use it in the precision of `squares`."""

    def __init__(self, squares: Doubling, L: Balls, M: Balls) -> None:
        generator = (M @ squares.A @ L * squares.t).floats()
        # Below this level a step is near the identity, and float64 can sum its series.
        self.finest = max(0, math.frexp(np.abs(generator).sum(axis=0).max())[1])
        self.steps = {self.finest: (M @ squares.step(self.finest) @ L).midpoints()}
        for k in range(self.finest, 0, -1):
            self.steps[k - 1] = (self.steps[k] @ self.steps[k]).midpoints()
        self.short_step = cache(
            lambda k: self.steps[k].floats() if k <= self.finest else exponential(generator / 2**k)
        )
        self.first_short = self.finest + 1
        while self.first_short and _is_mild(self.short_step(self.first_short - 1)):
            self.first_short -= 1
        self.known = {0.0: (M @ squares.B).midpoints()}

    def __call__(self, fractions: Array) -> Array:
        @cache
        def rounded(x: float) -> Array:
            k = _last_digit(x)
            # A stiff response falls so steeply from 0 that the first step there must be precise.
            is_first = x == 2.0**-k and k <= self.finest
            if x == 0 or is_first or k < self.first_short:
                return self._precise(x).floats()
            return self.short_step(k) @ rounded(x - 2.0**-k)

        values = np.array([rounded(x) for x in fractions.tolist()])
        rounded.cache_clear()
        return values

    def _precise(self, x: float) -> Balls:
        if x not in self.known:
            rank, inputs = self.known[0.0].shape
            if len(self.known) * rank**2 * inputs > MAX_PRODUCTS:
                raise ProjectorError(
                    f"following the system in extended precision passed the limit of "
                    f"{MAX_PRODUCTS:.0e} products; use fewer states or a shorter horizon"
                )
            k = _last_digit(x)
            self.known[x] = (self.steps[k] @ self._precise(x - 2.0**-k)).midpoints()
        return self.known[x]


def _last_digit(x: float) -> int:
    """Return the k for which x is an odd multiple of 2**-k."""
    return x.as_integer_ratio()[1].bit_length() - 1


def _is_mild(step: Array) -> bool:
    return bool(np.isfinite(step).all() and np.linalg.norm(step, 2) <= MAX_STEP_NORM)


def fitted_basis(squares: Doubling, L: Balls, M: Balls, max_panels: int) -> Pieces:
    root_mean_square = float(squares.t) ** -0.5
    response = ImpulseResponse(squares, L, M)
    return fit(response, np.array([0.0, 1.0]), root_mean_square, max_panels, STEPPING_NOISE)
