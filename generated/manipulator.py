# Made by derive-projectors; checksum of what follows: d010d9ae071f1d7f
"""Projector onto the controls that steer x0 to xf under x' = A x + B u, for t from 0 to tf.

    A = [0, 0, 0, 1, 0, 0, 0; 0, 0, 0, 0, 1, 0, 0; 0, 0, 0, 0, 0, 1, 0; -888200/9, 0, 0, -170/9, 0,
        0, -1/450; 0, 0, 0, 0, 0, 0, 1/750; 0, 0, -205000, 0, 0, -45, 1/160; 0, 0, 0, 0, 0, 0, -400]
    B = [0; 0; 0; 0; 0; 0; 400]

Made by:
    python -m derive manipulator

For each set of parameter values they are compared with a power series in extended precision, which
takes their place if they are undefined or inaccurate there.

Use:
    p = Projector(tf=...)
    p.project(u, x0, xf)    # the nearest control to the samples u that steers x0 to xf
    p.control(t, x0, xf)    # the minimum-energy control
    p.phi(t), p.gramian(), p.jacobian(), p.basis(t), p.target(x0, xf)

The formulas come first. The code that evaluates them is the same in every module of this kind.
"""

import decimal
import math
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from decimal import Decimal
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike, NDArray

__all__ = ["AccuracyWarning", "Projector", "ProjectorError"]


def _system(tf):
    """A, B and tf. The parameters are decimals, so that no entry is rounded to float64."""
    A = [
        [0, 0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0, 1, 0, 0],
        [0, 0, 0, 0, 0, 1, 0],
        [Decimal(-888200) / 9, 0, 0, Decimal(-170) / 9, 0, 0, Decimal(-1) / 450],
        [0, 0, 0, 0, 0, 0, Decimal(1) / 750],
        [0, 0, -205000, 0, 0, -45, Decimal(1) / 160],
        [0, 0, 0, 0, 0, 0, -400],
    ]
    B = [[0], [0], [0], [0], [0], [0], [400]]
    return A, B, tf


def _phi(t, tf):
    """The transition matrix exp(A t), as functions of t times constant matrices."""
    mode1 = np.exp(-400 * t)
    decay2 = np.exp(-9.444444444444445 * t)
    beta2 = 314.0058779036225
    decay3 = np.exp(-22.5 * t)
    beta3 = 452.20985172815506
    return combine(
        (
            mode1,
            [
                [0, 0, 0, 0, 0, 0, -8.848774444739403e-09],
                [0, 0, 0, 0, 0, 0, 8.333333333333334e-09],
                [0, 0, 0, 0, 0, 0, 1.8011527377521613e-08],
                [0, 0, 0, 0, 0, 0, 3.5395097778957614e-06],
                [0, 0, 0, 0, 0, 0, -3.3333333333333333e-06],
                [0, 0, 0, 0, 0, 0, -7.204610951008646e-06],
                [0, 0, 0, 0, 0, 0, 1],
            ],
        ),
        (
            np.ones_like(t),
            [
                [0, 0, 0, 0, 0, 0, 0],
                [0, 1, 0, 0, 0, 0, -8.333333333333334e-09],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 1, 0, 3.3333333333333333e-06],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            t,
            [
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 1, 0, 3.3333333333333333e-06],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            decay2 * np.cos(beta2 * t),
            [
                [1, 0, 0, 0, 0, 0, 8.848774444739403e-09],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 1, 0, 0, -3.5395097778957614e-06],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            decay2 * np.sin(beta2 * t) / beta2,
            [
                [9.444444444444445, 0, 0, 1, 0, 0, -3.4559380192510006e-06],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [-98688.88888888889, 0, 0, -9.444444444444445, 0, 0, -0.000839847014521822],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            decay3 * np.cos(beta3 * t),
            [
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 1, 0, 0, 0, -1.8011527377521613e-08],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 1, 7.204610951008646e-06],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            decay3 * np.sin(beta3 * t) / beta3,
            [
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 22.5, 0, 0, 1, 6.799351585014409e-06],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, -205000, 0, 0, -22.5, 0.0035302593659942362],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
    )


def _F(t, tf):
    """The solution of F' + F A^T = Phi B B^T that is a sum of the modes of A."""
    mode1 = np.exp(-400 * t)
    decay2 = np.exp(-9.444444444444445 * t)
    beta2 = 314.0058779036225
    decay3 = np.exp(-22.5 * t)
    beta3 = 452.20985172815506
    return combine(
        (
            mode1,
            [
                [
                    -1.477134537140373e-14, 1.4747957407899005e-14, 2.8879812156460193e-14,
                    -5.908538148561492e-12, 5.899182963159602e-12, 1.1551924862584077e-11,
                    1.7697548889478807e-06,
                ],
                [
                    1.3910914503519462e-14, -1.3888888888888889e-14, -2.7197563098346387e-14,
                    5.564365801407784e-12, -5.5555555555555555e-12, -1.0879025239338555e-11,
                    -1.6666666666666667e-06,
                ],
                [
                    3.006681809118039e-14, -3.0019212295869355e-14, -5.878435828172851e-14,
                    1.2026727236472156e-11, -1.2007684918347742e-11, -2.35137433126914e-11,
                    -3.602305475504323e-06,
                ],
                [
                    5.908538148561492e-12, -5.899182963159602e-12, -1.1551924862584077e-11,
                    2.3634152594245967e-09, -2.359673185263841e-09, -4.6207699450336315e-09,
                    -0.0007079019555791523,
                ],
                [
                    -5.564365801407784e-12, 5.5555555555555555e-12, 1.0879025239338555e-11,
                    -2.2257463205631138e-09, 2.222222222222222e-09, 4.351610095735422e-09,
                    0.0006666666666666666,
                ],
                [
                    -1.2026727236472156e-11, 1.2007684918347742e-11, 2.35137433126914e-11,
                    -4.810690894588863e-09, 4.8030739673390974e-09, 9.405497325076561e-09,
                    0.001440922190201729,
                ],
                [
                    1.6693097404223353e-06, -1.6666666666666667e-06, -3.2637075718015666e-06,
                    0.0006677238961689341, -0.0006666666666666666, -0.0013054830287206266, -200,
                ],
            ],
        ),
        (
            np.ones_like(t),
            [
                [0, -5.746403473951037e-15, 0, 0, -3.002326803272536e-11, 0, 0],
                [
                    5.746403473951037e-15, 0, -8.92325996430696e-15, -3.002326803272536e-11,
                    1.1111111111111111e-11, 4.065040650406504e-11, 0,
                ],
                [0, 8.92325996430696e-15, 0, 0, 4.065040650406504e-11, 0, 0],
                [0, 3.002326803272536e-11, 0, 0, 0, 0, 0],
                [
                    3.002326803272536e-11, -1.1111111111111111e-11, -4.065040650406504e-11, 0, 0, 0,
                    -0.0013333333333333333,
                ],
                [0, -4.065040650406504e-11, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0.0013333333333333333, 0, 0],
            ],
        ),
        (
            t,
            [
                [0, 3.002326803272536e-11, 0, 0, 0, 0, 0],
                [
                    3.002326803272536e-11, -1.1111111111111111e-11, -4.065040650406504e-11, 0, 0, 0,
                    -0.0013333333333333333,
                ],
                [0, -4.065040650406504e-11, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 1.7777777777777777e-06, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, -0.0013333333333333333, 0, 0, 0, 0, 0],
            ],
        ),
        (
            t**2,
            [
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 8.888888888888889e-07, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, -8.888888888888889e-07, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            t**3,
            [
                [0, 0, 0, 0, 0, 0, 0],
                [0, -2.962962962962963e-07, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            decay2 * np.cos(beta2 * t),
            [
                [
                    -8.188111441834401e-13, 4.909360569571493e-15, 4.0715803472344875e-14,
                    5.908538148561492e-12, 1.8559719268157974e-11, -7.75772528120026e-11,
                    -1.0044514852554536e-07,
                ],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [
                    -5.908538148561492e-12, -1.8559719268157974e-11, 7.75772528120026e-11,
                    -8.091916774988744e-08, 1.3392686470072713e-10, 5.48354551357524e-09,
                    0.0013756258517480865,
                ],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            decay2 * np.sin(beta2 * t) / beta2,
            [
                [
                    -1.364175451029398e-11, -1.851335308500091e-11, 7.79617909559081e-11,
                    -8.086336488959546e-08, 3.0921310223333023e-10, 4.75087145923966e-09,
                    0.0013746772031231229,
                ],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [
                    8.086336488959546e-08, -3.0921310223333023e-10, -4.75087145923966e-09,
                    1.8112951946534617e-07, -1.8329029374974972e-06, 7.604223842107425e-06,
                    -0.003079201830910885,
                ],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            decay3 * np.cos(beta3 * t),
            [
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [
                    3.952879753762468e-14, -6.1016107667839916e-15, -9.251925180405596e-13,
                    5.3998600712946376e-11, -1.7763696346378744e-11, 2.35137433126914e-11,
                    3.385979037027562e-07,
                ],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [
                    -5.3998600712946376e-11, 1.7763696346378744e-11, -2.35137433126914e-11,
                    5.673466463130472e-09, -4.5146387160367494e-10, -1.907225846473858e-07,
                    -0.002746405218922356,
                ],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
        (
            decay3 * np.sin(beta3 * t) / beta3,
            [
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [
                    -5.3109202768349824e-11, 1.7626410104126103e-11, -4.433057496860399e-11,
                    6.888434979171765e-09, -8.511470393971966e-10, -1.9019352542285027e-07,
                    -0.0027387867660890438,
                ],
                [0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 0, 0, 0],
                [
                    -6.888434979171765e-09, 8.511470393971966e-10, 1.9019352542285027e-07,
                    -1.1197366141574443e-05, 3.651715688118725e-06, -5.290592245355565e-07,
                    -0.007618452833312014,
                ],
                [0, 0, 0, 0, 0, 0, 0],
            ],
        ),
    )


def _integrals(tf, *parameters):
    """The Gramian W and the shooting Jacobian J."""
    start, end = _F(0 * tf, *parameters), _F(tf, *parameters)
    return end @ _phi(tf, *parameters).T - start, start @ _phi(-tf, *parameters).T - end


Array = NDArray[Any]
GRID_TOLERANCE = 1e-6
GREGORY = np.array([1070017, 5537111, 932517, 6527875, 1494755, 4641093, 3349879, 3662753])
DEGREE = 16
# Chebyshev points of [0, 1], rounded so that a few squarings of exp(A h) reach each. One is moved
# off the lattice, where no fast oscillation can hide from it.
NODES = np.round(128 - 128 * np.cos(np.arange(DEGREE + 1) * np.pi / DEGREE)) / 256
NODES[DEGREE // 2] += 2.0**-24
TO_SERIES = np.linalg.inv(chebvander(2 * NODES - 1, DEGREE))
MAX_DIGITS = 10_000
Value = TypeVar("Value")
decimals = np.frompyfunc(lambda x: Decimal(str(x)), 1, 1)  # A float means its shortest decimal.
Curve = Callable[[Array], Array]
TOLERANCE = 1e-11  # what a closed form must meet, well inside the accuracy that is promised
MAX_PANELS = 4096


class ProjectorError(ValueError):
    """An argument that the projector cannot work with."""


class RangeError(ProjectorError, OverflowError):
    """A result that float64 cannot hold."""


class UnreachableError(ProjectorError):
    """No control moves the state along `direction`, and the target needs it moved."""

    direction: Array


class AccuracyWarning(UserWarning):
    """A result has fewer correct digits than usual."""


def real(name: str, value: ArrayLike, finite: bool = True) -> Array:
    """Return `value` as a float64 array, or say why it is none."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or (array is not value and np.ma.is_masked(value)):
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ProjectorError(f"{name} must hold real numbers only") from None
    if finite and not np.isfinite(array).all():
        raise ProjectorError(f"{name} must be finite, but it holds NaN or infinity")
    return array


def in_range(name: str, value: Array) -> Array:
    """Return `value` unless it overflowed."""
    if not np.isfinite(value).all():
        raise RangeError(f"{name} overflows float64; use a shorter time or rescale the system")
    return value


def within(t: ArrayLike, t0: float, tf: float) -> Array:
    """Return the times `t`, which must lie in the horizon up to rounding."""
    t, slack = real("t", t), 1e-9 * (tf - t0)
    if t.size and not t0 <= t.min() <= t.max() <= tf:
        if t.min() < t0 - slack or t.max() > tf + slack:
            raise ProjectorError(f"t must lie in the horizon [{t0:.12g}, {tf:.12g}]")
        return np.asarray(t.clip(t0, tf))
    return t


def warn_of_digits(name: str, error: float, advice: str) -> None:
    """Warn if a relative error is above 1e-9; refuse to go on if it leaves no digit."""
    if not error < 0.1:
        raise ProjectorError(f"{name} would have no correct digit in float64: {advice}")
    if error > 1e-9:
        digits = int(-np.log10(error))
        message = f"{name} has only about {digits} correct digit{'s' * (digits > 1)}: {advice}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)


def quadrature(t: Array) -> Array:
    """Positive weights of order 8 for the increasing times `t`; lower where t is too ragged."""
    gaps, step = np.diff(t), (t[-1] - t[0]) / (t.size - 1)
    if t.size >= 16 and np.ptp(gaps) <= 8 * np.spacing(max(-t[0], t[-1])):
        weights = np.full(t.size, step)
        weights[:8] = weights[:-9:-1] = step * GREGORY / 3628800
        return weights
    # In blocks of about 32 gaps, tilt the trapezoid rule until it is exact for polynomials.
    ends = np.linspace(0, gaps.size, -(-gaps.size // 32) + 1).astype(int)
    index = np.minimum(ends[:-1, None] + np.arange(np.diff(ends).max() + 1), ends[1:, None])
    span = np.diff(t[ends])[:, None]
    x = (t[index] - t[index[:, :1]]) / span
    plain = np.gradient(np.pad(x, ((0, 0), (1, 1)), "edge"), axis=1)[:, 1:-1]
    V = np.polynomial.legendre.legvander(2 * x - 1, min(7, index.shape[1] // 2))
    gram, eye = (V.mT * plain[:, None]) @ V, np.eye(V.shape[-1])
    tilt = (V @ np.linalg.solve(gram + 1e-15 * eye, eye[:, :1]))[..., 0]
    tilt[tilt.min(axis=1) < 0.01] = 1
    return np.bincount(index.ravel(), (plain * tilt * span).ravel())


class Grid:
    """The basis q sampled with weights. Signals on it are flat: input by input, time last.

    It uses the Gramian of its own weights, so it projects orthogonally however coarse it is.
    """

    def __init__(self, t: Array, weights: Array, q: Array) -> None:
        self.t, self.weights, (points, rank, inputs) = t, weights, q.shape
        self.q = np.ascontiguousarray(q.transpose(1, 2, 0)).reshape(rank, inputs * points)
        self.weighted = (self.q.reshape(rank, inputs, points) * weights).reshape(self.q.shape)
        gram = self.weighted @ self.q.T
        self.error = float(np.abs(gram - np.eye(rank)).max(initial=0))
        self.inverse = np.linalg.inv(gram) if self.error * rank < 0.5 else np.linalg.pinv(gram)

    @classmethod
    def sample(cls, basis: Callable[[Array], Array], t: Array) -> "Grid":
        """Sample `basis` at the times `t`."""
        return cls(t, quadrature(t), basis(t))

    def correction(self, u: Array, target: Array) -> Array:
        """The coefficients c for which u + c q is the projection of u."""
        return (target - u @ self.weighted.T) @ self.inverse

    def warn_if_coarse(self, basis: Callable[[Array], Array], rate: float) -> None:
        """Say how many points are needed, if there are too few. `rate` is the fastest mode's."""
        if self.error <= GRID_TOLERANCE:
            return
        points, (start, end), width = 16, self.t[[0, -1]], self.q.size // self.t.size
        while Grid.sample(basis, np.linspace(start, end, points + 1)).error > GRID_TOLERANCE:
            points *= 2
            if points * width > 2e6:  # Too many to try: take 16 to the fastest time constant.
                peak = np.square(basis(self.t[[0, -1]])).sum(axis=(1, 2)).max()
                points = max(points, int(16 * max(rate, peak) * (end - start)))
                break
        message = (
            f"a grid of {self.t.size} points is too coarse for this system (its integrals are off "
            f"by {self.error:.0e}); use {points + 1} evenly spaced points, or a grid that is "
            "finer where the system is fast"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)


class Interface:
    """P(u) = u + q^T (r - integral of q u), given q and r."""

    t0: float = 0.0
    tf: float
    _shape: tuple[int, int, int]  # states, rank, inputs
    _rate: float  # of the fastest mode
    _ends: Array  # takes (x0, xf) to r
    _gap: Array = np.empty(0)  # takes (x0, xf) to the part of the move that no control can make
    _grid: tuple[Grid, bool] | None = None  # the last one used, and whether it is the default
    _aim: tuple[object, Array] | None = None  # the last end states, and their target

    def _basis(self, t: Array) -> Array:
        raise NotImplementedError

    def _target(self, ends: Array) -> Array:
        return ends @ self._ends.T

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"cannot set {name}: make a new projector instead")
        super().__setattr__(name, value)

    def basis(self, t: ArrayLike) -> Array:
        """The orthonormal basis q(t), of shape ``t.shape + (rank, m)``."""
        t = within(t, self.t0, self.tf)
        q = np.empty((*self._shape[1:], t.size))
        for i in range(0, t.size, 16384):  # in blocks, to keep the temporaries small
            q[..., i : i + 16384] = self._basis(t.ravel()[i : i + 16384]).transpose(1, 2, 0)
        return q.transpose(2, 0, 1).reshape(t.shape + self._shape[1:])

    def target(self, x0: ArrayLike, xf: ArrayLike) -> Array:
        """The r for which u steers x0 to xf just if q u integrates to r; shape ``(..., rank)``."""
        x0, xf, n = np.atleast_1d(real("x0", x0)), np.atleast_1d(real("xf", xf)), self._shape[0]
        if x0.shape[-1] != n or xf.shape[-1] != n:
            raise ProjectorError(f"x0 and xf need {n} entries each, not {x0.shape} and {xf.shape}")
        if x0.shape != xf.shape:
            _match(x0, xf)
            x0, xf = np.broadcast_arrays(x0, xf)
        ends = np.concatenate([x0, xf], axis=-1)
        with np.errstate(all="ignore"):
            if self._gap.size:
                self._require_reachable(ends)
            return in_range("the target", self._target(ends))

    def _require_reachable(self, ends: Array) -> None:
        gap, size = ends @ self._gap.T, np.abs(ends) @ np.abs(self._gap.T)
        missed = ~(np.abs(gap) <= 1e-10 * size).all(axis=-1) | ~np.isfinite(size).all(axis=-1)
        if missed.any():
            error = UnreachableError(
                f"xf cannot be reached from x0: the system is not controllable (rank "
                f"{self._shape[1]} of {self._shape[0]}), and xf - Phi(tf) x0 lies outside the "
                "reachable subspace"
            )
            error.direction = gap[missed][0]
            raise error

    def control(self, t: ArrayLike, x0: ArrayLike, xf: ArrayLike) -> Array:
        """P(0), the unbounded minimum-energy control, of shape ``(..., m) + t.shape``."""
        q = np.moveaxis(self.basis(t), (-2, -1), (0, 1))
        with np.errstate(all="ignore"):
            return in_range("the control", np.tensordot(self.target(x0, xf), q, 1))

    def project(
        self, u: ArrayLike, x0: ArrayLike, xf: ArrayLike, t: ArrayLike | None = None
    ) -> Array:
        """The control nearest to `u` that steers x0 to xf.

        `u` has shape ``(..., m, N)``, or ``(N,)`` when m = 1; its leading axes broadcast with
        those of x0 and xf. The N times `t` rise from the start to tf, evenly by default.
        """
        u, m, target = real("u", u, finite=False), self._shape[2], self._remembered(x0, xf)
        if u.ndim == 0 or (u.shape[-2] if u.ndim > 1 else 1) != m or u.shape[-1] < 2:
            raise ProjectorError(f"u must have shape (..., {m}, N) with N >= 2, not {u.shape}")
        grid, flat = self._sampled(t, u.shape[-1]), u.reshape(*u.shape[:-2], m * u.shape[-1])
        if target.ndim > 1:
            _match(flat, target)
        with np.errstate(all="ignore"):
            correction = grid.correction(flat, target)
            result = correction @ grid.q
            result += flat
            if not (correction.size and np.vdot(correction, correction) < 1e300):
                real("u", u)
                in_range("the projection", result)
        return result.reshape(result.shape[:-1] + u.shape[-2:])

    def _remembered(self, x0: ArrayLike, xf: ArrayLike) -> Array:
        """The target. An iteration asks for the same one each time."""
        key = [(x.shape, x.tobytes()) for x in (real("x0", x0, False), real("xf", xf, False))]
        if not (last := self._aim) or last[0] != key:
            last = self._aim = key, self.target(x0, xf)
        return last[1]

    def _sampled(self, t: ArrayLike | None, points: int) -> Grid:
        if last := self._grid:
            grid, default = last
            if grid.t.size == points and (default if t is None else np.array_equal(t, grid.t)):
                return grid
        times = np.linspace(self.t0, self.tf, points) if t is None else real("t", t).copy()
        if times.shape != (points,) or not (np.diff(times) > 0).all():
            raise ProjectorError(f"t must hold {points} increasing times, one for each sample of u")
        if np.abs(times[[0, -1]] - [self.t0, self.tf]).max() > 1e-9 * (self.tf - self.t0):
            raise ProjectorError(f"t must run from {self.t0:.12g} to tf = {self.tf:.12g}")
        grid = Grid.sample(self.basis, times)
        grid.warn_if_coarse(self.basis, self._rate)
        self._grid = grid, t is None
        return grid


def _match(a: Array, b: Array) -> None:
    try:
        np.broadcast_shapes(a.shape[:-1], b.shape[:-1])
    except ValueError:
        raise ProjectorError(f"batch shapes {a.shape[:-1]} and {b.shape[:-1]} differ") from None


class Pieces(NamedTuple):
    """A function of time: `series[i]` holds its coefficients between `edges[i]` and the next."""

    edges: Array
    series: Array  # (panels, DEGREE + 1, ...)

    def __call__(self, t: Array | float) -> Array:
        order = np.argsort(t, axis=None, kind="stable")
        times, series = np.ravel(t)[order], self.series.reshape(*self.series.shape[:2], -1)
        cuts = np.r_[0, times.searchsorted(self.edges[1:-1]), times.size]
        counts, values = np.diff(cuts), np.empty((times.size, series.shape[-1]))
        x = (times - self.edges[:-1].repeat(counts)) / np.diff(self.edges).repeat(counts)
        T = chebvander(2 * x - 1, DEGREE)
        for i in np.flatnonzero(counts):
            np.matmul(T[cuts[i] : cuts[i + 1]], series[i], out=values[cuts[i] : cuts[i + 1]])
        if (np.diff(order) < 0).any():
            values[order] = values.copy()
        return values.reshape(np.shape(t) + self.series.shape[2:])


def fit(
    sample: Callable[[Array], Array],
    edges: Array,
    floor: float | Array | None,
    most: int,
    noise: float = 0.0,
) -> Pieces:
    """Halve the panels between `edges`, to at most `most`, until 13 digits of `sample` fit.

    Each entry counts against its size on the panel or `floor`, whichever is larger; with no
    floor, against the norm of the whole value. An error below `noise` passes once it stops falling.
    """
    left, right, before = edges[:-1], edges[1:], np.array(np.inf)
    starts: list[Array] = []
    kept: list[Array] = []
    while left.size:
        if left.size + sum(x.size for x in starts) > most:
            raise ProjectorError(f"the system varies too fast to be followed on {most} panels")
        width = (right - left)[:, None]
        t = np.minimum(left[:, None] + width * NODES, right[:, None])
        values = sample(t.ravel())
        shape, values = values.shape[1:], values.reshape(*t.shape, -1)
        x = (t - left[:, None]) / width  # Rounding moves the nodes of a narrow panel.
        tiny = width[:, 0] < 1024 * np.spacing(np.abs(right))
        moved = (np.abs(x - NODES).max(axis=1) > 1e-14) & ~tiny
        with np.errstate(all="ignore"):
            series, size = TO_SERIES @ values, np.abs(values)
            if moved.any():
                series[moved] = np.linalg.solve(chebvander(2 * x[moved] - 1, DEGREE), values[moved])
            if floor is None:
                size = size.max(axis=2).min(axis=1, keepdims=True) + 1e-300
            else:
                size = np.maximum(size.max(axis=1), np.ravel(floor))
            tail = (np.abs(series[:, -2:]).max(axis=1) / size).max(axis=1, initial=0)
        done = (tail < 1e-13) | ((tail < noise) & (tail > before / 4)) | tiny
        done |= ~(size.min(axis=1, initial=0.0 if size.size == 0 else np.inf) < 1e305)  # overflow
        done |= width[:, 0] < 1e-40 * (edges[-1] - edges[0])
        starts.append(left[done])
        kept.append(series[done])
        middle, before = (left + right)[~done] / 2, np.tile(tail[~done], 2)
        left, right = np.concatenate([left[~done], middle]), np.concatenate([middle, right[~done]])
    start = np.concatenate(starts)
    order = start.argsort()
    series = np.concatenate(kept)[order].reshape(start.size, DEGREE + 1, *shape)
    return Pieces(np.append(start[order], edges[-1]), series)


def walk(step: Callable[[int], Array], start: Array) -> Callable[[float], Array]:
    """The function x -> exp(A h x) start on [0, 1], given step(k) = exp(A h / 2**k)."""
    known = {0.0: start}

    def at(x: float) -> Array:
        if x not in known:
            k = x.as_integer_ratio()[1].bit_length() - 1
            known[x] = step(k) @ at(x - 2.0**-k)
        return known[x]

    return at


def precision(digits: int) -> AbstractContextManager[decimal.Context]:
    """Work in `digits` digits, whatever the caller's decimal settings are."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    rounding, low, high = decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX
    return decimal.localcontext(decimal.Context(digits, rounding, low, high, traps=traps))


def with_enough_digits(compute: Callable[[], tuple[Value, float]]) -> tuple[Value, int]:
    """Repeat `compute`, which bounds the digits that it loses, until 30 are left."""
    digits = 76
    while digits <= MAX_DIGITS:
        try:
            with precision(digits):
                value, lost = compute()
        except decimal.Overflow:
            break
        if lost + 30 <= digits:
            return value, digits
        digits = int(min(lost + 40, 3 * digits))
    raise ProjectorError(f"this horizon needs more than {MAX_DIGITS} digits; shorten it")


def log_norm(M: Array) -> float:
    """The logarithm to base 10 of a bound on the norm of a decimal matrix."""
    size = np.abs(M)
    norm = Decimal(max(size.sum(axis=0).max(initial=0), size.sum(axis=1).max(initial=0)))
    return norm.adjusted() + math.log10(norm.scaleb(-norm.adjusted())) if norm else -1e9


def power_series(term: Array, following: Callable[[Array, int], Array]) -> Array:
    """Sum a fast series, in which term k is following(term k - 1, k), to the working precision."""
    total, k, last = term, 1, log_norm(term) - decimal.getcontext().prec
    while term.any() and log_norm(term) > last:
        term = following(term, k)
        total, k = total + term, k + 1
    return total


class Ladder:
    """The matrices exp(A h / 2**k): a series for the shortest step, squarings for the rest."""

    def __init__(self, A: Array, h: Decimal) -> None:
        self.Ah, self.lost = A * h, 1.0
        self.scale = max(0, math.ceil(log_norm(self.Ah) / math.log10(2)))  # |A h| <= 2**scale
        self.depth = self.scale + max(28, 2 * math.isqrt(decimal.getcontext().prec))
        self.steps: dict[int, Array] = {}
        self.norms = {self.depth: 0.0}
        for k in range(self.depth, 0, -1):
            self.steps[k - 1] = self(k) @ self(k)
            self.norms[k - 1] = log_norm(self(k - 1))
            self.lost += math.log10(2) + 2 * self.norms[k] - self.norms[k - 1] * (self(k).any())

    def __call__(self, k: int) -> Array:
        if k not in self.steps:
            X, identity = self.Ah / 2**k, decimals(np.eye(len(self.Ah), dtype=int))
            self.steps[k] = power_series(identity, lambda term, j: X @ term / j)
        return self.steps[k]

    def probes(self) -> Array:
        """Fractions of the horizon at every time scale, from both of its ends."""
        x = 2.0 ** -np.arange(self.scale + 8)
        return np.r_[0, x, 0.75 * x[:10], 1 - x[3:12], 0.3828125, 0.6640625]


def combine(*terms: tuple[ArrayLike, ArrayLike]) -> Array:
    """Sum the terms (function of t, constant matrix) to shape ``t.shape + matrix.shape``."""
    modes, matrices = np.array([x for x, _ in terms]), np.array([M for _, M in terms], float)
    total = modes.reshape(len(terms), -1).T @ matrices.reshape(len(terms), -1)
    return total.reshape(modes.shape[1:] + matrices.shape[1:])


def radians(A: Array, horizon: float) -> float:
    """The largest angle through which a mode turns before it dies out or the horizon ends."""
    rates = np.linalg.eigvals(A) * horizon
    return float((np.abs(rates.imag) / np.maximum(1, np.abs(rates.real) / 40)).max())


def error_of(form: Curve, t: Array, exact: Array, floor: float | None) -> float:
    """The largest relative error of `form` at the times `t`, measured as in `fit`."""
    size = np.abs(exact)
    norm = size.max(axis=(1, 2), keepdims=True, initial=0)
    with np.errstate(all="ignore"):
        try:
            error = np.abs(form(t) - exact) / (norm + 1e-290 if floor is None else size + floor)
        except (ArithmeticError, np.linalg.LinAlgError):
            return math.inf
    return float(np.nan_to_num(error[norm[:, 0, 0] < 1e300], nan=np.inf).max(initial=0))


class ClosedForm(Interface):
    """A projector for constant A and B whose transition matrix is known as a formula."""

    A: Array
    B: Array
    parameters: MappingProxyType[str, float]
    _system: Callable[..., tuple[Any, Any, Any]]  # of the parameters: A, B and tf as decimals
    _phi: Callable[..., Array]  # of t and the parameters
    _exact_ends: Array  # `_ends` in decimals
    _gramian: Array
    _forms: dict[str, str]

    def _setup(self, given: dict[str, ArrayLike]) -> None:
        for name, value in given.items():
            if real(name, value).ndim:
                raise ProjectorError(f"{name} must be one number")
        values = {name: float(real(name, value)) for name, value in given.items()}
        vars(self)["parameters"] = MappingProxyType(values)
        with precision(76):
            A, B, tf = self._exact()
        A, B = in_range("A", A.astype(float)), in_range("B", B.astype(float))
        A.flags.writeable = B.flags.writeable = False
        vars(self).update(A=A, B=B, tf=float(tf))
        self._rate = float(np.abs(np.linalg.eigvals(A)).max())
        self._transitions: dict[float, Curve] = {}
        self._forms = {}

    def __getattr__(self, name: str) -> float:
        if name not in vars(self).get("parameters", ()):
            raise AttributeError(f"the projector has no attribute {name!r}")
        return self.parameters[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._restore, (dict(self.parameters),)

    @classmethod
    def _restore(cls, parameters: dict[str, float]) -> "ClosedForm":
        return cls(**parameters)

    def __repr__(self) -> str:
        return f"Projector({', '.join(f'{k}={v!r}' for k, v in self.parameters.items())})"

    def _exact(self) -> tuple[Array, Array, Decimal]:
        try:
            A, B, tf = self._system(*map(decimals, self.parameters.values()))
            A, B, tf = (decimals(np.array(x, object)) for x in (A, B, tf))
            if not all(x.is_finite() for x in [*A.flat, *B.flat, tf]):
                raise ArithmeticError
        except ArithmeticError:
            raise ProjectorError(f"A, B or tf is undefined for {self!r}") from None
        if tf <= 0:
            raise ProjectorError(f"tf must be positive, not {tf}")
        return A, B, tf

    def _closed_phi(self, t: Array) -> Array:
        return self._phi(t, *map(np.float64, self.parameters.values()))

    def phi(self, t: ArrayLike) -> Array:
        """The transition matrix exp(A t), of shape ``t.shape + (n, n)``, for any real t."""
        t = real("t", t)
        past = t < 0
        with np.errstate(all="ignore"):
            result = self._transition(t.max(initial=0))(np.maximum(t, 0))
            if past.any():
                result[past] = self._transition(t.min())(t[past])
            return result if np.isfinite(np.vdot(result, result)) else in_range("phi(t)", result)

    def _transition(self, reach: float) -> Curve:
        h = (
            self.tf
            if 0 <= reach <= self.tf
            else math.copysign(2 ** np.ceil(np.log2(abs(reach))), reach)
        )
        if h not in self._transitions:

            def climb() -> tuple[Ladder, float]:
                ladder = Ladder(self._exact()[0], decimals(h))
                return ladder, ladder.lost

            ladder, digits = with_enough_digits(climb)
            with precision(digits):
                exact = walk(ladder, decimals(np.eye(len(self.A))))
                self._transitions[h] = self._guard("phi", self._closed_phi, exact, ladder, h, None)
        return self._transitions[h]

    def _guard(
        self,
        name: str,
        form: Curve,
        exact: Callable[[float], Array],
        ladder: Ladder,
        h: float,
        floor: float | None,
    ) -> Curve:
        """Return `form` if it matches `exact` from 0 to h, and otherwise a series that does."""

        def sample(x: Array) -> Array:
            return np.array([exact(fraction) for fraction in x.tolist()], float)

        x, angle = ladder.probes(), radians(self.A, h)
        error = error_of(form, x * h, sample(x), floor)
        rounding = 4e-16 * angle  # No method can undo the rounding of t in a phase.
        if error > TOLERANCE + rounding and angle < 2 * MAX_PANELS:
            pieces = fit(sample, np.linspace(0, 1, 3), floor, 2 * MAX_PANELS)
            self._forms[name] = "series"
            return lambda t: pieces(t / h)
        advice = f"it turns through {angle:.0e} radians; shorten the horizon"
        if error > TOLERANCE + rounding:
            advice += ", or fix the parameters and regenerate the module"
        warn_of_digits(name, max(error, rounding), advice)
        self._forms[name] = "closed form"
        return form

    def _target(self, ends: Array) -> Array:
        r, size = ends @ self._ends.T, np.abs(ends) @ np.abs(self._ends.T)
        doubtful = ~(1e-4 * size.max(axis=-1, initial=0) <= np.abs(r).max(axis=-1, initial=0))
        if doubtful.any():  # xf is near the free response, and float64 cancels.
            with precision(1000):
                r[doubtful] = decimals(ends[doubtful]) @ self._exact_ends.T
        return r

    def gramian(self) -> Array:
        """The controllability Gramian W over [0, tf], of shape ``(n, n)``."""
        return in_range("the Gramian", self._gramian.copy())


def reachable(A: Array, B: Array) -> Array:
    """Orthonormal rows that span B, AB, ...; what cancels to half the digits counts as zero."""
    rows, queue = B.T[:0], [(b, b @ b) for b in B.T]
    while queue and len(rows) < len(A):
        v, size = queue.pop(0)
        v = v - rows @ v @ rows
        if v @ v > size.scaleb(-decimal.getcontext().prec):
            v = v / (v @ v).sqrt()
            rows = np.vstack([rows, v])
            queue.append((A @ v, (A * A).sum()))
    return rows


def whiten(W: Array, V: Array) -> Array | None:
    """L^-1 V, where L L^T = V W V^T; None if the working precision cannot tell L from singular."""
    rows = np.hstack([V @ W @ V.T, V])
    for i in range(len(V)):
        if not rows[i, i] > 0:
            return None
        rows[i + 1 :] -= np.outer(rows[i + 1 :, i] / rows[i, i], rows[i])
        rows[i] /= rows[i, i].sqrt()
    return rows[:, len(V) :]


def integrate(A: Array, B: Array, tf: Decimal) -> tuple[Ladder, Array, float]:
    """The Gramian by doubling, and the logarithm of its error in units of the last digit."""
    ladder = Ladder(A, tf)
    h = tf / 2**ladder.depth
    W = power_series(B @ B.T * h, lambda T, k: (A @ T + T @ A.T) * h / (k + 1))
    bound = log_norm(W) + ladder.lost
    for k in range(ladder.depth, 0, -1):
        W = W + ladder(k) @ W @ ladder(k).T
        bound += math.log10(2) + 2 * max(0, ladder.norms[k])
    return ladder, W, bound


class Parametric(ClosedForm):
    """The projector of a system with free parameters."""

    _integrals: Callable[..., tuple[Array, Array]]  # of tf and the parameters: W and J

    def _setup(self, given: dict[str, ArrayLike]) -> None:
        super()._setup(given)
        (ladder, B, V, W, M), digits = with_enough_digits(self._factor)
        with precision(digits):
            identity = decimals(np.eye(len(B)))
            move = np.hstack([-ladder(0), identity])
            self._exact_ends = M @ move
            self._ends = self._exact_ends.astype(float)
            if len(V) < len(B):
                N, noise = identity - V.T @ V, Decimal(10) ** (-digits // 2)
                N[np.abs(N) < noise] = 0
                gap = N @ move
                gap[np.abs(gap) < noise * np.abs(N) @ np.abs(move)] = 0
                self._gap = gap.astype(float).clip(-1e308, 1e308)
            G, left = walk(ladder, B), M.astype(float)

            def q(s: Array) -> Array:
                return np.tensordot(left, self._closed_phi(s) @ self.B, (1, 1)).swapaxes(0, 1)

            self._q = self._guard("basis", q, lambda x: M @ G(x), ladder, self.tf, self.tf**-0.5)
            scale = np.sqrt(np.abs(W.diagonal().astype(float)))
        self._gramian = self._confirm("gramian", W.astype(float), scale)

    def _factor(self) -> tuple[Any, float]:
        A, B, tf = self._exact()
        (n, rank, _), V = self._shape, reachable(A, B)
        if len(V) != rank:
            if decimal.getcontext().prec < 1500:
                return None, math.inf
            raise ProjectorError(
                f"the system loses controllability at {self!r}: its rank is {len(V)}, not {rank}. "
                "Fix these values and regenerate the module to work in the reachable subspace"
            )
        ladder, W, bound = integrate(A, B, tf)
        M = whiten(W, V if rank < n else decimals(np.eye(n)))
        if M is None:
            return None, math.inf
        return (ladder, B, V, W, M), max(ladder.lost, bound + 2 * log_norm(M))

    def _basis(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._q(self.tf - t)

    def _confirm(self, name: str, exact: Array, scale: Array) -> Array:
        """The closed form of W or J if it is within the tolerance of `exact`; else `exact`."""
        with np.errstate(all="ignore"):
            try:
                values = map(np.float64, [self.tf, *self.parameters.values()])
                form = self._integrals(*values)[name == "jacobian"]
                good = (np.abs(form - exact) < TOLERANCE / 100 * np.outer(scale, scale)).all()
            except (ArithmeticError, np.linalg.LinAlgError):
                good = False
        self._forms[name] = "closed form" if good else "series"
        return form if good else exact

    def jacobian(self) -> Array:
        """The shooting Jacobian J = -W Phi(-tf)^T, of shape ``(n, n)``."""

        def compute() -> tuple[Array, float]:
            A, B, tf = self._exact()
            (_, W, bound), back = integrate(A, B, tf), Ladder(A, -tf)
            J = -W @ back(0).T
            return J, bound + back.lost + back.norms[0] - log_norm(J) if B.any() else 0

        J = in_range("the Jacobian", with_enough_digits(compute)[0].astype(float))
        return self._confirm("jacobian", J, np.sqrt(np.abs(J).max()))


class Projector(Parametric):
    """The projector for the given parameter values."""

    _shape = (7, 7, 1)  # states, rank, inputs
    _system, _phi, _integrals = map(staticmethod, (_system, _phi, _integrals))

    def __init__(self, *, tf: float) -> None:
        self._setup({"tf": tf})
