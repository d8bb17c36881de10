"""The real modes of a factor of the characteristic polynomial, with their error bounds."""

from typing import Any

import numpy as np

from .._base.runtime import EPSILON
from .bounded import UNDERFLOW, Bounded, Number, bounded, matrix
from .elementary import exp

LEAST_BETA = 1e-150  # stands for zero, where sin(beta t) / beta is t


def waves(delta: Number, t: Number) -> tuple[Bounded, Bounded]:
    """c(t) = cos(beta t) and s(t) = sin(beta t) / beta, where beta**2 = delta has any sign."""
    delta = bounded(delta)
    t = bounded(t)
    beta = abs(delta.value) ** 0.5 + LEAST_BETA
    angle = beta * t.value
    c = either(delta.value > 0, np.cos, np.cosh, angle)
    s = either(delta.value > 0, np.sin, np.sinh, angle) / beta

    # |c| <= height and |s| <= height * span; the derivatives in t and delta follow from those.
    duration = abs(t.value)
    height = 1 + abs(c)
    span = 2 * duration / (1 + beta * duration)
    shift = delta.size * duration / 2 * span
    c_size = height * (1 + shift + abs(delta.value) * span * t.size)
    s_size = height * (t.size + shift * span) + UNDERFLOW / beta
    return Bounded(c, c_size), Bounded(s, s_size)


def either(condition: Any, if_true: np.ufunc, if_false: np.ufunc, x: Any) -> Any:
    if type(condition) is np.ndarray:
        return np.where(condition, if_true(x), if_false(x))
    return if_true(x) if condition else if_false(x)


def root_sums(f: list[Number], t: Number) -> list[Bounded]:
    """h_j(t), the sum of z**j exp(z t) / f'(z) over the roots z of the monic polynomial f.

    The coefficients of f start with that of the highest power.
    """
    roots = polynomial_roots(f)
    sums = [bounded(0)] * len(roots)
    for z in roots:
        term = exp(z * t)
        for other in roots:
            term = term if other is z else term / (z - other)
        for j in range(len(roots)):
            sums[j] = sums[j] + term
            term = term * z
    return [Bounded(h.value.real, h.size) for h in sums]


def polynomial_roots(f: list[Number]) -> list[Bounded]:
    """The eigenvalues of the companion matrix, each bounded by the size of a Newton step."""
    degree = len(f) - 1
    top = -matrix([f[1:]]).value
    companion = np.zeros((*top.shape[:-2], degree, degree)) + np.eye(degree, k=-1)
    companion[..., :1, :] = np.where(np.isfinite(top), top, 0)
    roots = []
    for z in np.moveaxis(np.linalg.eigvals(companion), -1, 0):
        value = slope = bounded(0)
        for coefficient in f:
            slope = slope * Bounded(z, 0) + value
            value = value * Bounded(z, 0) + coefficient
        roots.append(Bounded(z, (value.size + abs(value.value) / EPSILON) / abs(slope.value)))
    return roots
