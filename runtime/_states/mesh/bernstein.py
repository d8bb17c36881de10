"""Polynomials on [0, 1] in Bernstein's basis, and the two ways to impose bounds on them.

A polynomial lies between its coefficients. So bounds on those are stricter than the true ones,
and give a control. Bounds on weighted means are looser, and give multipliers that are a measure.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._standalone.checks import Array

STATE_DEGREE = 7
# It is two below the states' degree, so that two integrations of an input are exact.
INPUT_DEGREE = 5
# A density of this degree and an impulse at the panel's end make as many multipliers as a state has
# unknowns on the panel.
DENSITY_DEGREE = STATE_DEGREE - 2
_X, _WEIGHTS = legendre.leggauss(STATE_DEGREE + 1)
_GAUSS = (_X + 1) / 2
# Radau's points end at 1, which damps a mode that is too fast for a panel.
_RADAU = (legendre.legroots([0] * (STATE_DEGREE - 1) + [1, -1]).real + 1) / 2
_ENTRY_ROUNDING = 1e-13  # A smaller entry of one of these small matrices is only rounding error.


def values_at(degree: int, s: Array) -> Array:
    k = np.arange(degree + 1)
    binomials = np.array([math.comb(degree, j) for j in k])
    return np.asarray(binomials * s[:, None] ** k * (1 - s[:, None]) ** (degree - k))


def _products(first: int, second: int) -> Array:
    """Return the integrals of the products of the basis functions of two degrees."""
    return np.asarray(values_at(first, _GAUSS).T * _WEIGHTS / 2 @ values_at(second, _GAUSS))


_FROM_RADAU = np.linalg.inv(values_at(STATE_DEGREE - 1, _RADAU))


class Basis(NamedTuple):
    """Matrices that act on the unknowns of a polynomial."""

    fractions: Array  # The unknowns belong to these places in [0, 1].
    values: Array  # This gives the polynomial's values at those places.
    chebyshev: Array
    mass: Array  # This is the quadratic form of the integral of the polynomial's square.
    # This gives the polynomial's term in the dynamics. Those equate Bernstein coefficients of x',
    # which keeps them well scaled.
    term: Array

    @classmethod
    def of(cls, degree: int) -> Basis:
        fractions = np.arange(degree + 1) / degree
        values = values_at(degree, fractions)
        series = np.linalg.solve(chebyshev.chebvander(2 * fractions - 1, degree), values)
        term = _FROM_RADAU @ values_at(degree, _RADAU)
        term[np.abs(term) < _ENTRY_ROUNDING] = 0
        return cls(fractions, values, series, _products(degree, degree), term)

    @classmethod
    def of_samples(cls) -> Basis:
        series = np.linalg.inv(chebyshev.chebvander(2 * _RADAU - 1, STATE_DEGREE - 1))
        weights = _FROM_RADAU.mean(axis=0)
        return cls(_RADAU, np.eye(STATE_DEGREE), series, np.diag(weights), _FROM_RADAU)


STATES = Basis.of(STATE_DEGREE)
SLOPE = STATE_DEGREE * np.diff(np.eye(STATE_DEGREE + 1), axis=0)


class Scheme(NamedTuple):
    inputs: Basis  # The input bounds hold for each unknown of this basis.
    # This takes a state's coefficients to the values that its bounds hold for. The last of those is
    # the state at the panel's end.
    constrained: Array


_IDENTITY = np.eye(STATE_DEGREE + 1)
_MEANS = _products(DENSITY_DEGREE, STATE_DEGREE) * (DENSITY_DEGREE + 1)
# This takes the multipliers of the weighted means to the series of their density, on a panel of
# width 1.
TO_DENSITY = Basis.of(DENSITY_DEGREE).chebyshev * (DENSITY_DEGREE + 1)
STRICT = Scheme(Basis.of(INPUT_DEGREE), _IDENTITY[1:])
RELAXED = Scheme(Basis.of_samples(), np.vstack([_MEANS, _IDENTITY[-1]]))
