"""The solution of x' = A x + B u for constant A and B and a polynomial u, with no integrator.

On a short step it is the Taylor series of Phi, whose terms meet u in repeated integrals that are
known in advance. A long step of a stiff system is put together from steps that double in length.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._standalone.checks import Array
from .._standalone.pieces import DEGREE
from .batches import blocks
from .flow import exponential

Signal = Callable[[Array], Array]  # A Signal takes times to values, which have one more axis.

# A short step times the rate is at most this, so its series cancels less than two digits.
TAYLOR_REACH = 4.0
TAYLOR_TERMS = 32  # So many suffice, since TAYLOR_REACH**32 / 32! is below the rounding error.
MAX_CHAIN_LENGTH = 64  # The terms of a longer chain of states are negligible.
TEMPORARY_ENTRIES = 2**21  # A temporary array has at most so many entries.
# The inputs are sampled at these fractions of a step. They lie inside it, so that an input may jump
# at its ends.
INPUT_NODES = (chebyshev.chebpts1(DEGREE + 1) + 1) / 2
INPUT_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * INPUT_NODES - 1, DEGREE))
STEP_SLACK = 2**-20  # Rounding may carry a width past the short step by this fraction.


def _interpolation(fractions: Array) -> Array:
    """Return the matrix from values at the input nodes to those at other fractions of the step."""
    return np.asarray(chebyshev.chebvander(2 * fractions - 1, DEGREE) @ INPUT_TO_SERIES)


class Tables(NamedTuple):
    """Constants for the nodes s at which the states of a step are tabulated."""

    monomials: Array  # (nodes, terms): s^k / k!
    integrals: Array  # (nodes, terms, input nodes): weights of the integral of (s - t)^k / k! u(t)
    to_series: Array


@cache
def _tables(chain_length: int) -> Tables:
    """Each link in a chain of states delays the series by a term, and raises x's degree by one."""
    degree = DEGREE + min(chain_length + 2, DEGREE)
    s = (chebyshev.chebpts2(degree + 1) + 1) / 2
    k = np.arange(TAYLOR_TERMS + chain_length)
    factorials = np.array([float(math.factorial(j)) for j in k])
    x, weights = legendre.leggauss(k.size // 2 + DEGREE)
    t = s[:, None] * (x + 1) / 2
    kernels = (s[:, None] - t)[:, None] ** k[:, None] / factorials[:, None]
    integrals = (kernels * weights * s[:, None, None] / 2) @ _interpolation(t)
    to_series = np.linalg.inv(chebyshev.chebvander(2 * s - 1, degree))
    return Tables(s[:, None] ** k / factorials, integrals, to_series)


class Propagator:
    def __init__(self, A: Array, B: Array, horizon: float) -> None:
        self.A = A
        self.n, self.m = B.shape
        self.horizon = horizon
        eigenvalues, bounds = np.linalg.eigvals(np.array([A, np.abs(A)]))
        self.growth_rate = float(eigenvalues.real.max())
        rate = np.abs(bounds).max()  # It bounds the terms of the series, in any units.
        self.short = float(horizon / max(1, rate * horizon / TAYLOR_REACH))
        self._monomials, self._integrals, self.to_series = _tables(min(self.n, MAX_CHAIN_LENGTH))
        terms = self._monomials.shape[1]
        powers = np.empty((terms, self.n, self.n))
        powers[0] = np.eye(self.n)
        known = 1
        square = A * self.short
        while known < terms:
            powers[known : 2 * known] = powers[: min(known, terms - known)] @ square
            square = square @ square
            known *= 2
        self._powers = powers
        self._responses = (powers @ (B * self.short)).mT.reshape(terms * self.m, self.n)
        self._orders = np.arange(terms)

    def transitions(self, widths: Array) -> Array:
        """Return Phi for each of the widths."""
        if widths.max(initial=0) > self.short * (1 + STEP_SLACK):
            return np.array([exponential(self.A * width) for width in widths])
        factors = (widths / self.short)[:, None] ** self._orders * self._monomials[-1]
        return np.reshape(
            factors @ self._powers.reshape(self._orders.size, -1), (-1, self.n, self.n)
        )

    def forced(self, widths: Array, u: Array, nodes: slice = slice(None)) -> Array:
        """Return the states at the nodes of short steps from x = 0; u is (steps, nodes, m)."""
        integrals = self._integrals[nodes]
        count, terms, _ = integrals.shape
        states = np.empty((widths.size, count, self.n))
        for block in blocks(widths.size, TEMPORARY_ENTRIES // (count * terms * self.m)):
            samples = u[block].mT.reshape(-1, INPUT_NODES.size)
            moments = samples @ integrals.reshape(count * terms, -1).T
            moments = moments.reshape(-1, self.m, count, terms)
            moments *= ((widths[block] / self.short)[:, None] ** (self._orders + 1))[:, None, None]
            by_term = moments.transpose(0, 2, 3, 1).reshape(-1, terms * self.m)
            states[block] = (by_term @ self._responses).reshape(-1, count, self.n)
        return states

    def free(self, widths: Array, x: Array, nodes: slice = slice(None)) -> Array:
        """Return the states at the nodes of short steps with u = 0, from an x for each step."""
        monomials = self._monomials[nodes]
        terms = self._orders.size
        states = np.empty((widths.size, len(monomials), self.n))
        for block in blocks(widths.size, TEMPORARY_ENTRIES // (terms * self.n)):
            series = (x[block] @ self._powers.reshape(-1, self.n).T).reshape(-1, terms, self.n)
            series *= ((widths[block] / self.short)[:, None] ** self._orders)[..., None]
            states[block] = monomials @ series
        return states

    @cached_property
    def _doublings(self) -> list[tuple[Array, Array]]:
        """Return Phi^T and the map from u's samples to the state, for 1, 2, 4, ... short steps."""
        terms = self._orders.size
        responses = self._responses.reshape(terms, self.m, self.n)
        gain = np.tensordot(self._integrals[-1].T, responses, 1)
        first_half = _interpolation(INPUT_NODES / 2).T
        second_half = _interpolation((INPUT_NODES + 1) / 2).T
        steps = []
        for k in range(int(self.horizon / self.short).bit_length()):
            phi = exponential(self.A * (self.short * 2**k)).T
            steps.append((phi, gain.reshape(-1, self.n)))
            gain = np.tensordot(first_half, gain @ phi, 1) + np.tensordot(second_half, gain, 1)
        return steps

    def advance(self, x: Array, start: Array, widths: Array, u: Signal | None) -> Array:
        """Return the states after steps of any width. On each of them u must be one polynomial."""
        x = x.copy()
        done = np.zeros_like(widths)

        def samples(which: Array | slice, width: Array | float) -> Array:
            assert u is not None
            return u((start + done)[which, None] + np.multiply.outer(width, INPUT_NODES))

        for k in reversed(range(int(widths.max(initial=0) / self.short).bit_length())):
            phi, gain = self._doublings[k]
            width = self.short * 2**k
            which = np.flatnonzero(widths - done >= width)
            x[which] = x[which] @ phi
            if u is not None:
                x[which] += samples(which, width).reshape(which.size, len(gain)) @ gain
            done[which] += width
        rest = widths - done
        last = slice(-1, None)
        x = self.free(rest, x, last)[:, 0]
        return x if u is None else x + self.forced(rest, samples(slice(None), rest), last)[:, 0]
