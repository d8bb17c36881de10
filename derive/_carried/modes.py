"""The real modes of a factor of the characteristic polynomial, and what their bounds need."""

from typing import Any, NamedTuple

import numpy as np

from runtime._standalone.checks import Array

from .bounded import ROUNDOFF, Number, matrix

LEAST_MODE = 1e-150  # the least size of an exponential, which covers its underflow
TINY = 2.0**-1022  # the least normal number
LEAST_BETA = 1e-150  # stands for zero, where sin(beta t) / beta is t
VANISHED = -750  # The exponential of less is 0 in float64.
LIBRARY_ROUNDINGS = 8  # of an elementary function and the few operations around it


def exp_roundings(x: Number, error: Number) -> Number:
    """What an error of x, counted in roundings, adds to the relative error of exp(x)."""
    return error * (x + ROUNDOFF * error > VANISHED)


def waves(delta: Number, t: Number) -> tuple[Number, Number]:
    """cos(beta t) and sin(beta t) / beta, where beta**2 = delta has any sign."""
    beta = np.sqrt(abs(delta)) + LEAST_BETA
    angle = beta * t
    if type(delta) is np.ndarray:
        c = np.where(delta > 0, np.cos(angle), np.cosh(angle))
        return c, np.where(delta > 0, np.sin(angle), np.sinh(angle)) / beta
    cosine, sine = (np.cos, np.sin) if delta > 0 else (np.cosh, np.sinh)
    return cosine(angle), sine(angle) / beta


def wave_sizes(c: Number, delta: Number, delta_error: Number, t: Number) -> tuple[Number, ...]:
    """The sizes of c and s, and their roundings: those of the library, the angle and delta."""
    angle = np.sqrt(abs(delta)) * abs(t)
    span = abs(t) / np.maximum(1, angle)
    height = np.maximum(1, c)
    return height, height * span, LIBRARY_ROUNDINGS + 2 * angle + delta_error * abs(t) * span


class Polynomial(NamedTuple):
    """A monic polynomial f, or one for each point."""

    coefficients: Array  # from that of the highest power
    roots: Array
    weights: Array  # z**j / f'(z), with a row for each root z


def polynomial(f: list[Number]) -> Polynomial:
    coefficients = matrix([f])[..., 0, :]
    degree = len(f) - 1
    companion = np.zeros((*coefficients.shape[:-1], degree, degree)) + np.eye(degree, k=-1)
    companion[..., 0, :] = np.where(np.isfinite(coefficients), -coefficients, 0)[..., 1:]
    z = np.linalg.eigvals(companion)[..., None]
    slopes = (z - z.mT + np.eye(degree)).prod(axis=-1, keepdims=True)
    return Polynomial(coefficients, z[..., 0], z ** np.arange(degree) / slopes)


def root_sums(f: Polynomial, t: Number) -> Any:
    """For each j, the sum of z**j exp(z t) / f'(z) over the roots z of f."""
    modes = np.exp(f.roots * np.asarray(t)[..., None])
    return np.einsum("...z,...zj->j...", modes, f.weights).real


def root_sum_sizes(f: Polynomial, errors: list[Number], t: Number) -> tuple[Number, ...]:
    """The sizes of the sums, and their roundings. Those of the coefficients are `errors`."""
    degree = len(errors) - 1
    z = f.roots
    powers = z[..., None] ** np.arange(degree, -1, -1)
    noise = matrix([errors]) + degree * np.abs(f.coefficients[..., None, :])
    residual = np.abs(np.vecdot(f.coefficients[..., None, :], powers)) / ROUNDOFF
    # A step of Newton's method tells by how many roundings a root is off.
    shift = (residual + np.vecdot(noise, np.abs(powers))) * np.abs(f.weights[..., 0])
    gaps = np.abs(z[..., None] - z[..., None, :]) + np.diag([np.inf] * degree)
    of_slope = ((shift[..., None] + shift[..., None, :]) / gaps).sum(axis=-1)
    time = np.asarray(t)[..., None]
    roundings = LIBRARY_ROUNDINGS + of_slope + shift * (np.abs(time) + (degree - 1) / np.abs(z))
    terms = (np.exp(z.real * time) + LEAST_MODE)[..., None] * np.abs(f.weights)
    sizes = terms.sum(axis=-2) + LEAST_MODE
    return *sizes.T, ((terms * roundings[..., None]).sum(axis=-2) / sizes).max(axis=-1)
