"""Polynomials on [0, 1] in Bernstein's basis. A polynomial lies between its coefficients."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._standalone.checks import Array

STATE_DEGREE = 7
INPUT_DEGREE = 5  # two lower, so that two integrations of it are exact
_X, _WEIGHTS = legendre.leggauss(STATE_DEGREE + 1)
_POINTS = (_X + 1) / 2
# Orthonormal Legendre polynomials, times the weights: from values to coefficients.
_TO_LEGENDRE = legendre.legvander(_X, STATE_DEGREE).T * _WEIGHTS / 2
_TO_LEGENDRE *= np.sqrt(2 * np.arange(STATE_DEGREE + 1) + 1)[:, None]


def _values(degree: int, s: Array) -> Array:
    k = np.arange(degree + 1)
    binomials = np.array([math.comb(degree, j) for j in k])
    return np.asarray(binomials * s[:, None] ** k * (1 - s[:, None]) ** (degree - k))


class Basis(NamedTuple):
    """Matrices that act on the coefficients."""

    legendre: Array  # to the orthonormal Legendre coefficients, up to STATE_DEGREE
    chebyshev: Array
    shares: Array  # the places in [0, 1] that the coefficients stand for
    values: Array  # at those places

    @classmethod
    def of(cls, degree: int) -> Basis:
        shares = np.arange(degree + 1) / degree
        values = _values(degree, shares)
        series = np.linalg.solve(chebyshev.chebvander(2 * shares - 1, degree), values)
        return cls(_TO_LEGENDRE @ _values(degree, _POINTS), series, shares, values)

    @property
    def mass(self) -> Array:
        """The integrals of the products of two basis functions."""
        return np.asarray(self.legendre.T @ self.legendre)


STATES = Basis.of(STATE_DEGREE)
INPUTS = Basis.of(INPUT_DEGREE)
# The dynamics hold against every polynomial of a degree below that of the states. They are written
# as equations between the Bernstein coefficients of x', which keeps them sparse and well scaled.
_LOWER = np.linalg.inv(Basis.of(STATE_DEGREE - 1).legendre[:-1])
SLOPE = STATE_DEGREE * np.diff(np.eye(STATE_DEGREE + 1), axis=0)
STATE_TERM = _LOWER @ STATES.legendre[:-1]
INPUT_TERM = np.round(_LOWER @ INPUTS.legendre[:-1], 14)
