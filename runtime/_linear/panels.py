"""Polynomials on [-1, 1], given by their values at fixed nodes; their roots; and their panels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._standalone.checks import Array
from .._standalone.pieces import DEGREE, Pieces, chebyshev_values

# There are enough nodes for the product of two polynomials of q's degree.
NODES = chebyshev.chebpts2(2 * DEGREE + 1)
GAPS = np.diff(NODES)
_TO_FULL_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, NODES.size - 1))
AT_NODES = chebyshev.chebvander(NODES, DEGREE)
DERIVATIVE = np.vstack([chebyshev.chebder(np.eye(DEGREE + 1)), np.zeros(DEGREE + 1)])
_TO_LOW_SERIES = _TO_FULL_SERIES[: DEGREE + 1]
TO_SLOPES = (AT_NODES @ DERIVATIVE @ _TO_LOW_SERIES).T
_TO_BOTH_SERIES = np.vstack([_TO_LOW_SERIES, DERIVATIVE @ _TO_LOW_SERIES]).T
_TO_END = -chebyshev.chebint(_TO_FULL_SERIES, lbnd=1)
_ORDERS = np.arange(NODES.size + 1.0)
WEIGHTS = (-1) ** _ORDERS @ _TO_END  # These are the quadrature weights of the nodes on [-1, 1].
# Gauss's rule is exact for the product of two polynomials of q's degree, with half as many points.
GAUSS_POINTS, GAUSS_WEIGHTS = legendre.leggauss(DEGREE + 1)
AT_GAUSS_POINTS = chebyshev.chebvander(GAUSS_POINTS, DEGREE)

ROOT_STEP = 1e-7  # After so short a Newton step, the error of a root is about its square.
MAX_ROOT_STEPS = 60  # Bisection alone reaches the last digit in fewer.

# A Function returns the values and slopes of many functions, each at its own x.
Function = Callable[[Array], tuple[Array, Array]]


def weights_to_end(x: Array) -> Array:
    """Return, for each x, the nodes' weights in the integral over [x, 1]."""
    return np.asarray(chebyshev_values(x, _ORDERS.size) @ _TO_END)


def interpolation(x: Array) -> Array:
    """Return, for each x, the nodes' weights in the value at x."""
    return np.asarray(chebyshev_values(x, NODES.size) @ _TO_FULL_SERIES)


def polynomials(values: Array) -> Function:
    """Return polynomials of q's degree, one for each row of values at the nodes."""
    series = (values @ _TO_BOTH_SERIES).reshape(len(values), 2, DEGREE + 1)

    def at(x: Array) -> tuple[Array, Array]:
        both = np.vecdot(series, chebyshev_values(x, DEGREE + 1)[:, None])
        return both[:, 0], both[:, 1]

    return at


def roots(
    f: Function,
    left: Array,
    right: Array,
    before: Array,
    after: Array,
    last_step: float = ROOT_STEP,
) -> Array:
    """Find each function's root between `left` and `right`, given its values at those.

    This is Newton's method, with a bisection wherever it would leave the bracket.
    """
    x = left + (right - left) * (before / (before - after))
    for _ in range(MAX_ROOT_STEPS):
        value, slope = f(x)
        new = x - value / slope
        inside = (left <= new) & (new <= right)
        if inside.all():
            if not np.abs(new - x).max() > last_step:
                return np.asarray(new)
        else:
            past = (value > 0) == (after > before)
            left = np.where(past, left, x)
            right = np.where(past, x, right)
            inside = (left <= new) & (new <= right)
            new = np.where(inside, new, (left + right) / 2)
            if not np.where(inside, np.abs(new - x), (right - left) / ROOT_STEP).max() > ROOT_STEP:
                return new
        x = new
    return x


def in_parts(edges: Array, counts: Array) -> Array:
    """Return the edges, with each panel cut into its number of equal parts."""
    if counts.max() <= 1:
        return edges
    marks = np.concatenate([[0], counts.cumsum()])
    return np.asarray(np.interp(np.arange(marks[-1] + 1), marks, edges))


def subdivided(edges: Array, longest: float) -> Array:
    return in_parts(edges, np.ceil((edges[1:] - edges[:-1]) / longest))


def reversed_in_time(signal: Pieces) -> Pieces:
    """Return the function at -t."""
    signs = (-1.0) ** np.arange(signal.series.shape[1])
    return Pieces(
        -signal.edges[::-1], (signal.series[::-1].swapaxes(1, -1) * signs).swapaxes(1, -1)
    )
