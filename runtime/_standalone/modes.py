"""Modes that have no single formula in float64. A module carries only those that it uses."""

import numpy as np

from .checks import Array


def damped_pair(alpha: float, delta: float, t: Array) -> tuple[Array, Array]:
    """exp(-alpha t) times cos(beta t) and sin(beta t)/beta, where beta**2 = delta has any sign."""
    beta = np.sqrt(abs(delta))
    if delta >= 0:
        decay = np.exp(-alpha * t)
        return decay * np.cos(beta * t), decay * (np.sin(beta * t) / beta if beta else t)
    # cosh and sinh with their growth taken out, so that nothing overflows before the result.
    leading, rest = np.exp(beta * abs(t) - alpha * t), np.expm1(-2 * beta * abs(t)) / 2
    return leading * (1 + rest), -leading * rest * np.sign(t) / beta


def root_sums(f: list[float], t: Array) -> Array:
    """Row j is the sum of z**j exp(z t) / f'(z) over the roots z of the polynomial f."""
    z = np.roots(f)
    weights = np.vander(z, increasing=True).T / np.polyval(np.polyder(f), z)
    return np.tensordot(weights, np.exp(np.multiply.outer(z, t)), 1).real
