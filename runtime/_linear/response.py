"""The response G(t) = Phi(tf, t) B(t) in float64, and its orthonormal basis by QR."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._standalone.checks import EPSILON, Array, RangeError
from .._standalone.pieces import DEGREE, FIT_NODES, TO_SERIES, Pieces, fit, radians, walk
from .flow import Flow, at, balanced_norm, exponential
from .panels import AT_GAUSS_POINTS, GAUSS_WEIGHTS, reversed_in_time

LARGEST_SQUARABLE = 1e150  # The square of a larger entry may overflow.
SMALLEST_FITTED = 1e-280  # The terms of a smaller entry may underflow, and then no fit of it ends.
RESPONSE_NOISE = 1e-9  # Rounding errors may stop a fit short of 13 digits, but not short of this.
MIN_NOISE = 2e-15  # This is the relative error of G when nothing magnifies rounding errors.
NOISE_PER_RADIAN = 4e-16  # An oscillation adds this to the relative error for each radian.
# These are multiples of the noise. A singular value below the first counts as zero. That rank is
# trusted if the others are above the second. An entry of a projection below the third is zero.
RANK_NOISES = 30
CLEAR_RANK_NOISES = 1e6
ZERO_NOISES = 1e3
# If A or B depends on time, the size of each row of G is measured at so many times.
SIZE_SAMPLES = 257
FIRST_FIT_PANELS = 16  # The fit of such a G starts from so many panels.
FIT_TOLERANCES = 100  # The integrator's errors may stop that fit at this multiple of its tolerance.


class Response(NamedTuple):
    """The response G, with phi = Phi(tf, t0).

    `phi_size` and `size` are the sizes of the terms that make each entry of phi and each row of G.
    `noise` is the error of those terms, relative to their size.
    """

    G: Pieces
    phi: Array
    phi_size: Array
    size: Array
    noise: float


class Factors(NamedTuple):
    """The constants of a projector."""

    q: Pieces
    ends: Array  # This matrix takes (x0, xf) to r.
    ends_error: Array  # This bounds the error of each entry of `ends`.
    gap: Array  # This matrix takes (x0, xf) to the part of the transfer that no control can make.
    gramian: Array
    error: float = 0.0  # This estimates the relative error of a control, if float64 limits it.
    rank_is_clear: bool = True

    @property
    def rank(self) -> int:
        return len(self.ends)


class ConstantResponse:
    """The response for constant A and B. Its `noise` is known before the costly fit is made."""

    def __init__(self, A: Array, B: Array, t0: float, tf: float) -> None:
        from scipy.linalg import matrix_balance

        self.B = B
        self.span = t0, tf
        horizon = tf - t0
        balanced, (units, _) = matrix_balance(finite(A * horizon), permute=False, separate=True)
        balanced_step = cache(lambda k: finite(exponential(balanced / 2.0**k)))
        self.step = cache(lambda k: finite(balanced_step(k) * units[:, None] / units))
        self.octaves = int(np.log2(1 + np.abs(balanced).sum(axis=0).max())) + 2
        # Rounding A perturbs a slow mode by as much as a fast one, and a transient hump of exp(A t)
        # magnifies that.
        norms = np.array([np.linalg.norm(balanced_step(k), 2) for k in range(self.octaves)])
        hump = (norms[1:] ** 2 / np.maximum(norms[:-1], 1)).max(initial=1)
        self.noise = float(
            MIN_NOISE
            + NOISE_PER_RADIAN * radians(A, horizon)
            + EPSILON * balanced_norm(A) * horizon * hump
            + Flow(A, t0, tf).time_resolution
        )

    def fitted(self, max_panels: int) -> Response:
        G = walk(self.step, self.B)
        terms = [
            np.abs(self.step(k)) @ np.abs(G(2.0**-k)) * 2 ** (-k / 2)
            for k in range(1, self.octaves)
        ]
        size = nonzero(np.max([np.abs(G(1.0)) / 2**self.octaves, *terms], axis=(0, 2)))
        if size.min() < SMALLEST_FITTED:
            raise RangeError(
                "the effect of the inputs on a state is below the limit of float64; use fewer "
                "states, more inputs or a longer horizon"
            )

        def sample(fractions: Array) -> Array:
            return np.array([G(x) for x in fractions.tolist()])

        floor = size.repeat(self.B.shape[1])
        backward = fit(sample, np.array([0.0, 1.0]), floor, max_panels, RESPONSE_NOISE)
        phi_size = np.abs(self.step(1)) @ np.abs(self.step(1))
        return Response(mirrored(backward, *self.span), self.step(0), phi_size, size, self.noise)


def varying_response(A: Any, B: Any, t0: float, tf: float, max_panels: int) -> Response:
    flow = Flow(A, t0, tf).adjoint(t0, tf)
    transposed = flow.transition(-tf, -t0)

    def factors(t: Array) -> tuple[Array, Array]:
        return finite(transposed(-t).mT), np.array([at(B, x) for x in t])

    phi, inputs = factors(np.linspace(t0, tf, SIZE_SAMPLES))
    size = nonzero((np.abs(phi) @ np.abs(inputs)).max(axis=(0, 2)))
    edges = np.linspace(t0, tf, FIRST_FIT_PANELS + 1)
    floor = size.repeat(inputs.shape[2])
    fit_noise = max(RESPONSE_NOISE, FIT_TOLERANCES * flow.rtol)
    G = fit(lambda t: np.matmul(*factors(t)), edges, floor, max_panels, fit_noise)
    return Response(G, phi[0], np.abs(phi[0]), size, flow.rtol * (10 if flow.stiff else 1))


def mirrored(backward: Pieces, t0: float, tf: float) -> Pieces:
    """Convert a function of the remaining fraction of the horizon to a function of time."""
    edges = np.r_[t0, tf - (tf - t0) * backward.edges[-2::-1]]
    return Pieces(edges, reversed_in_time(backward).series)


def onto_horizon(backward: Pieces, t0: float, tf: float) -> Pieces:
    """Convert as `mirrored` does, but interpolate again, as rounding moves narrow panels' edges."""
    edges = np.r_[t0, tf - (tf - t0) * backward.edges[-2::-1]]
    if not (np.diff(edges) > 0).all():
        raise RangeError(
            "the system is too fast for float64 to tell its times apart; use a shorter horizon"
        )
    if not backward.series.size:
        return mirrored(backward, t0, tf)
    fractions = (tf - edges) / (tf - t0)
    values = backward(fractions[:-1, None] + np.diff(fractions)[:, None] * FIT_NODES)
    series = TO_SERIES @ values.reshape(len(values), DEGREE + 1, -1)
    return Pieces(edges, series.reshape(values.shape))


def gauss_samples(G: Pieces) -> Array:
    """Return G^T at each panel's Gauss points, with the shape (panels, points, m, n)."""
    flat = G.series.reshape(len(G.series), DEGREE + 1, -1)
    return (AT_GAUSS_POINTS @ flat).reshape(G.series.shape).mT


def gauss_roots(G: Pieces) -> Array:
    """Return the square roots of the Gauss weights, with the shape (panels, points, 1, 1)."""
    return np.sqrt(np.diff(G.edges)[:, None] * GAUSS_WEIGHTS / 2)[..., None, None]


def triangular_factor(G: Pieces, size: Array | float = 1.0) -> Array:
    """Return R with R^T R = integral of G G^T, once the rows of G are divided by `size`."""
    samples = finite(gauss_samples(G) * gauss_roots(G) / size)
    return np.asarray(np.linalg.qr(samples.reshape(-1, samples.shape[-1]), "r"))


def orthonormalize(response: Response) -> Factors:
    G, phi, phi_size, size, noise = response
    n = len(phi)
    R = triangular_factor(G, size)
    _, sigma, V = np.linalg.svd(R)
    rank = int((sigma > RANK_NOISES * noise * sigma[0]).sum())
    error = noise * sigma[0] / sigma[rank - 1] if rank else 0.0
    # The triangular factor keeps axes that are decoupled apart; the SVD would mix them.
    M = (np.linalg.inv(R).T if rank == n else V[:rank] / sigma[:rank, None]) / size
    move = np.hstack([-phi, np.eye(n)])
    outside = V[rank:].T @ V[rank:]
    outside[np.abs(outside) < ZERO_NOISES * noise] = 0
    gap = (outside / size / size[:, None] * size.min() ** 2)[: n * (rank < n)] @ move
    return Factors(
        q=Pieces(G.edges, M @ G.series),
        ends=M @ move,
        ends_error=np.abs(M) @ np.hstack([noise * phi_size, EPSILON * np.eye(n)]),
        gap=gap,
        gramian=(R * size).T @ (R * size),
        error=error,
        rank_is_clear=rank == n
        or (error < 1 / CLEAR_RANK_NOISES and not _hides_modes(response, rank)),
    )


def _hides_modes(response: Response, rank: int) -> bool:
    """Return whether a mode that grows hides others, which show once it is scaled down."""
    samples = gauss_samples(response.G)
    start = np.abs(response.G(response.G.edges[-1])).max() + np.finfo(float).tiny
    level = samples / np.maximum(np.abs(samples).max(axis=3, keepdims=True), start)
    rows = level.reshape(-1, level.shape[-1])
    return bool(np.linalg.matrix_rank(rows, rtol=ZERO_NOISES * response.noise) > rank)


def finite(M: Array) -> Array:
    if not np.abs(M).max() < LARGEST_SQUARABLE:
        raise RangeError("the transition matrix is too large for float64; use a shorter horizon")
    return M


def nonzero(size: Array) -> Array:
    """Replace each size of zero by the largest size, or by 1 if all are zero."""
    return np.where(size > 0, size, size.max() or 1)
