# Made by derive-projectors; checksum of what follows: 61b0a53c93994c09
"""The projector onto the controls that steer x0 to xf under x' = A x + B u, for t from 0 to tf.

    A = [0, 0, 0, 1, 0, 0, 0; 0, 0, 0, 0, 1, 0, 0; 0, 0, 0, 0, 0, 1, 0; -888200/9, 0, 0, -170/9, 0,
        0, -1/450; 0, 0, 0, 0, 0, 0, 1/750; 0, 0, -205000, 0, 0, -45, 1/160; 0, 0, 0, 0, 0, 0, -400]
    B = [0; 0; 0; 0; 0; 0; 400]

With Phi(t) = exp(A t), G(t) = Phi(tf - t) B and the Gramian W, the integral of G G^T, it is

    P(u)(t) = u(t) + G(t)^T W^-1 (xf - Phi(tf) x0 - integral of G u).

That is Theorem 1 of Burachik, Caldwell and Kaya, "Douglas-Rachford algorithm for
control-constrained minimum-energy control problems", with W in place of their shooting Jacobian
J = -W Phi(-tf)^T. The formulas come first, then `Projector`, then functions over arrays.
Gamma(t), the integral of Phi B from 0 to t, is the input matrix of a zero-order hold.

    p = Projector(tf=...)
    p.project(u, x0, xf)    # the nearest control to the samples u that steers x0 to xf
    p.control(t, x0, xf)    # the control of least energy

Wherever they would lose too many digits, a fallback takes their place.

Made by:
    python -m derive manipulator
"""

from __future__ import annotations

import decimal
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike, NDArray

if int(np.__version__.split(".")[0]) < 2:
    raise ImportError(f"this module needs NumPy 2 or later, but this is NumPy {np.__version__}")

__all__ = [
    "AccuracyWarning",
    "Projector",
    "ProjectorError",
    "energy",
    "gramian",
    "input_matrix",
    "jacobian",
    "phi",
]


def _system() -> Formula:
    """A and B, side by side."""
    A: Matrix = [
        [0, 0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0, 1, 0, 0],
        [0, 0, 0, 0, 0, 1, 0],
        [Fraction(-888200, 9), 0, 0, Fraction(-170, 9), 0, 0, Fraction(-1, 450)],
        [0, 0, 0, 0, 0, 0, Fraction(1, 750)],
        [0, 0, -205000, 0, 0, -45, Fraction(1, 160)],
        [0, 0, 0, 0, 0, 0, -400],
    ]
    B: Matrix = [[0], [0], [0], [0], [0], [0], [400]]
    yield [left + right for left, right in zip(A, B, strict=True)]

    error = ROUNDOFF
    yield Bound(error)


def _Phi(t: Number) -> Formula:
    """Phi(t) = exp(A t), the transition matrix."""
    beta1 = 5 * sqrt(319463) / 9
    beta2 = 5 * sqrt(32719) / 2
    decay1 = exp(-400 * t)
    decay2 = exp(-45 * t / 2)
    decay3 = exp(-85 * t / 9)
    s1 = sin(beta1 * t)
    s2 = sin(beta2 * t)
    c1 = cos(beta1 * t)
    c2 = cos(beta2 * t)
    Phi11 = decay3 * (c1 + 85 * s1 / (9 * beta1))
    Phi14 = decay3 * s1 / beta1
    Phi17 = decay3 * (9 * c1 - 3515 * s1 / beta1) / 1017090000 - decay1 / 113010000
    Phi27 = decay1 / 120000000 + t / 300000 - 1 / 120000000
    Phi33 = decay2 * (c2 + 45 * s2 / (2 * beta2))
    Phi36 = decay2 * s2 / beta2
    Phi37 = decay1 / 55520000 + decay2 * (151 * s2 / (22208000 * beta2) - c2 / 55520000)
    Phi41 = -888200 * decay3 * s1 / (9 * beta1)
    Phi44 = decay3 * (c1 - 85 * s1 / (9 * beta1))
    Phi47 = decay1 / 282525 + decay3 * (-c1 / 282525 - 4271 * s1 / (5085450 * beta1))
    Phi57 = 1 / 300000 - decay1 / 300000
    Phi63 = -205000 * decay2 * s2 / beta2
    Phi66 = decay2 * (c2 - 45 * s2 / (2 * beta2))
    Phi67 = decay2 * (c2 / 138800 + 49 * s2 / (13880 * beta2)) - decay1 / 138800
    yield [
        [Phi11, 0, 0, Phi14, 0, 0, Phi17],
        [0, 1, 0, 0, t, 0, Phi27],
        [0, 0, Phi33, 0, 0, Phi36, Phi37],
        [Phi41, 0, 0, Phi44, 0, 0, Phi47],
        [0, 0, 0, 0, 1, 0, Phi57],
        [0, 0, Phi63, 0, 0, Phi66, Phi67],
        [0, 0, 0, 0, 0, 0, decay1],
    ]

    decay1_size = LEAST_MODE + decay1
    decay2_size = LEAST_MODE + decay2
    decay3_size = LEAST_MODE + decay3
    s1_size = np.minimum(1, abs(beta1 * t))
    s2_size = np.minimum(1, abs(beta2 * t))
    c1_size = 1
    c2_size = 1
    error = (
        ROUNDOFF * (exp_roundings(-400 * t, 2 * abs(400 * t))
        + exp_roundings(-45 * t / 2, 3 * abs(45 * t / 2))
        + exp_roundings(-85 * t / 9, 4 * abs(85 * t / 9)) + 3 * abs(beta1 * t) + 3 * abs(beta2 * t)
        + 24)
    )
    size11 = decay3_size * (c1_size + 85 * s1_size / (9 * beta1))
    size14 = decay3_size * s1_size / beta1
    size17 = (
        decay1_size / 113010000 + decay3_size * (9 * c1_size + 3515 * s1_size / beta1) / 1017090000
    )
    size27 = decay1_size / 120000000 + abs(t / 300000) + 1 / 120000000
    size33 = decay2_size * (c2_size + 45 * s2_size / (2 * beta2))
    size36 = decay2_size * s2_size / beta2
    size37 = (
        decay1_size / 55520000 + decay2_size * (c2_size / 55520000
        + 151 * s2_size / (22208000 * beta2))
    )
    size41 = 888200 * decay3_size * s1_size / (9 * beta1)
    size47 = (
        decay1_size / 282525 + decay3_size * (c1_size / 282525 + 4271 * s1_size / (5085450 * beta1))
    )
    size57 = decay1_size / 300000 + 1 / 300000
    size63 = 205000 * decay2_size * s2_size / beta2
    size67 = (
        decay1_size / 138800 + decay2_size * (c2_size / 138800 + 49 * s2_size / (13880 * beta2))
    )
    sizes = [
        [size11, 0, 0, size14, 0, 0, size17],
        [0, 0, 0, 0, 0, 0, size27],
        [0, 0, size33, 0, 0, size36, size37],
        [size41, 0, 0, size11, 0, 0, size47],
        [0, 0, 0, 0, 0, 0, size57],
        [0, 0, size63, 0, 0, size33, size67],
        [0, 0, 0, 0, 0, 0, decay1_size],
    ]
    yield Bound(error, sizes, inputs=[t], limit=1e122)


def _G(left: Number) -> Formula:
    """G(t) = Phi(tf - t) B, in the time left = tf - t."""
    beta1 = 5 * sqrt(319463) / 9
    beta2 = 5 * sqrt(32719) / 2
    decay1 = exp(-400 * left)
    decay2 = exp(-45 * left / 2)
    decay3 = exp(-85 * left / 9)
    s1 = sin(beta1 * left)
    s2 = sin(beta2 * left)
    c1 = cos(beta1 * left)
    c2 = cos(beta2 * left)
    yield [
        [decay3 * (c1 / 282525 - 703 * s1 / (508545 * beta1)) - decay1 / 282525],
        [decay1 / 300000 + left / 750 - 1 / 300000],
        [decay1 / 138800 + decay2 * (151 * s2 / (55520 * beta2) - c2 / 138800)],
        [16 * decay1 / 11301 + decay3 * (-16 * c1 / 11301 - 34168 * s1 / (101709 * beta1))],
        [1 / 750 - decay1 / 750],
        [decay2 * (c2 / 347 + 490 * s2 / (347 * beta2)) - decay1 / 347],
        [400 * decay1],
    ]

    decay1_size = LEAST_MODE + decay1
    decay2_size = LEAST_MODE + decay2
    decay3_size = LEAST_MODE + decay3
    s1_size = np.minimum(1, abs(beta1 * left))
    s2_size = np.minimum(1, abs(beta2 * left))
    c1_size = 1
    c2_size = 1
    error = (
        ROUNDOFF * (exp_roundings(-400 * left, 2 * abs(400 * left))
        + exp_roundings(-45 * left / 2, 3 * abs(45 * left / 2))
        + exp_roundings(-85 * left / 9, 4 * abs(85 * left / 9)) + 3 * abs(beta1 * left)
        + 3 * abs(beta2 * left) + 23)
    )
    size1 = (
        decay1_size / 282525 + decay3_size * (c1_size / 282525 + 703 * s1_size / (508545 * beta1))
    )
    size2 = decay1_size / 300000 + abs(left / 750) + 1 / 300000
    size3 = (
        decay1_size / 138800 + decay2_size * (c2_size / 138800 + 151 * s2_size / (55520 * beta2))
    )
    size4 = (
        16 * decay1_size / 11301 + decay3_size * (16 * c1_size / 11301
        + 34168 * s1_size / (101709 * beta1))
    )
    size5 = decay1_size / 750 + 1 / 750
    size6 = decay1_size / 347 + decay2_size * (c2_size / 347 + 490 * s2_size / (347 * beta2))
    size7 = 400 * decay1_size
    sizes = [[size1], [size2], [size3], [size4], [size5], [size6], [size7]]
    yield Bound(error, sizes, inputs=[left], limit=1e132)


def _W(tf: Number) -> Formula:
    """W, the integral of G G^T over the horizon: the Gramian."""
    W = bounded(_F(tf)) @ bounded(_Phi(tf)).mT + -bounded(_F(0 * tf))
    yield W.value
    yield Bound(EPSILON, W.size)


def _J(tf: Number) -> Formula:
    """J = -W Phi(-tf)^T, the shooting Jacobian."""
    J = bounded(_F(0 * tf)) @ bounded(_Phi(-tf)).mT + -bounded(_F(tf))
    yield J.value
    yield Bound(EPSILON, J.size)


def _F(t: Number) -> Formula:
    """The sum of modes of A for which F' + F A^T = Phi B B^T."""
    decay1 = exp(-400 * t)
    decay2 = exp(-9.444444444444445 * t)
    decay3 = exp(-22.5 * t)
    c1 = cos(314.0058779036225 * t)
    c2 = cos(452.20985172815506 * t)
    s1 = sin(314.0058779036225 * t)
    s2 = sin(452.20985172815506 * t)
    constants = [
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
        [
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 8.888888888888889e-07, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, -8.888888888888889e-07, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
        ],
        [
            [0, 0, 0, 0, 0, 0, 0],
            [0, -2.962962962962963e-07, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
        ],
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
        [
            [
                -4.344426480602707e-14, -5.895861952840002e-14, 2.482813107716309e-13,
                -2.5752181911198097e-10, 9.847366689366136e-13, 1.512988066006153e-11,
                4.377870924903677e-06,
            ],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [
                2.5752181911198097e-10, -9.847366689366136e-13, -1.512988066006153e-11,
                5.768348053692806e-10, -5.837161233204902e-09, 2.421682005723912e-08,
                -9.806191691277769e-06,
            ],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
        ],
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
        [
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [
                -1.1744371018320117e-13, 3.8978385890456404e-14, -9.803098008411638e-14,
                1.523282819435949e-11, -1.8821948176150345e-12, -4.205868684550125e-10,
                -6.05645090575218e-06,
            ],
            [0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0, 0],
            [
                -1.523282819435949e-11, 1.8821948176150345e-12, 4.205868684550125e-10,
                -2.476143785630242e-08, 8.075267874336239e-09, -1.169941836768296e-09,
                -1.684716244946346e-05,
            ],
            [0, 0, 0, 0, 0, 0, 0],
        ],
    ]
    yield combine(
        [[decay1, 1, t, t**2, t**3, c1 * decay2, decay2 * s1, c2 * decay3, decay3 * s2]],
        constants,
    )

    decay1_size = LEAST_MODE + decay1
    decay2_size = LEAST_MODE + decay2
    decay3_size = LEAST_MODE + decay3
    c1_size = 1
    c2_size = 1
    s1_size = np.minimum(1, abs(314.0058779036225 * t))
    s2_size = np.minimum(1, abs(452.20985172815506 * t))
    error = (
        ROUNDOFF * (exp_roundings(-400 * t, 3 * abs(400 * t))
        + exp_roundings(-22.5 * t, 3 * abs(22.5 * t))
        + exp_roundings(-9.444444444444445 * t, 3 * abs(9.444444444444445 * t))
        + 3 * abs(314.0058779036225 * t) + 3 * abs(452.20985172815506 * t) + 16)
    )
    size16 = c1_size * decay2_size
    size17 = decay2_size * s1_size
    size18 = c2_size * decay3_size
    size19 = decay3_size * s2_size
    sizes = [[decay1_size, 1, abs(t), t**2, abs(t**3), size16, size17, size18, size19]]
    yield Bound(error, combine(sizes, np.abs(constants)), inputs=[t], limit=1e45)


def _Gamma(t: Number) -> Formula:
    """Gamma(t), the integral of Phi B from 0 to t."""
    beta1 = 5 * sqrt(319463) / 9
    beta2 = 5 * sqrt(32719) / 2
    decay1 = exp(-400 * t)
    decay2 = exp(-45 * t / 2)
    decay3 = exp(-85 * t / 9)
    s1 = sin(beta1 * t)
    s2 = sin(beta2 * t)
    c1 = cos(beta1 * t)
    c2 = cos(beta2 * t)
    Gamma1 = (
        decay1 / 113010000 + decay3 * (3087 * c1 + 828535 * s1 / beta1) / 225844834500
        - 1 / 44410000
    )
    Gamma2 = t**2 / 1500 - decay1 / 120000000 - t / 300000 + 1 / 120000000
    Gamma3 = (
        1 / 32800000 - decay1 / 55520000 - decay2 * (142 * c2 + 85195 * s2 / beta2) / 11381600000
    )
    Gamma4 = decay3 * (c1 / 282525 - 703 * s1 / (508545 * beta1)) - decay1 / 282525
    Gamma5 = decay1 / 300000 + t / 750 - 1 / 300000
    Gamma6 = decay1 / 138800 + decay2 * (151 * s2 / (55520 * beta2) - c2 / 138800)
    Gamma7 = 1 - decay1
    yield [[Gamma1], [Gamma2], [Gamma3], [Gamma4], [Gamma5], [Gamma6], [Gamma7]]

    decay1_size = LEAST_MODE + decay1
    decay2_size = LEAST_MODE + decay2
    decay3_size = LEAST_MODE + decay3
    s1_size = np.minimum(1, abs(beta1 * t))
    s2_size = np.minimum(1, abs(beta2 * t))
    c1_size = 1
    c2_size = 1
    error = (
        ROUNDOFF * (exp_roundings(-400 * t, 2 * abs(400 * t))
        + exp_roundings(-45 * t / 2, 3 * abs(45 * t / 2))
        + exp_roundings(-85 * t / 9, 4 * abs(85 * t / 9)) + 3 * abs(beta1 * t) + 3 * abs(beta2 * t)
        + 25)
    )
    size1 = (
        decay1_size / 113010000 + decay3_size * (3087 * c1_size
        + 828535 * s1_size / beta1) / 225844834500 + 1 / 44410000
    )
    size2 = decay1_size / 120000000 + t**2 / 1500 + abs(t / 300000) + 1 / 120000000
    size3 = (
        decay1_size / 55520000 + decay2_size * (142 * c2_size
        + 85195 * s2_size / beta2) / 11381600000 + 1 / 32800000
    )
    size4 = (
        decay1_size / 282525 + decay3_size * (c1_size / 282525 + 703 * s1_size / (508545 * beta1))
    )
    size5 = decay1_size / 300000 + abs(t / 750) + 1 / 300000
    size6 = (
        decay1_size / 138800 + decay2_size * (c2_size / 138800 + 151 * s2_size / (55520 * beta2))
    )
    size7 = decay1_size + 1
    sizes = [[size1], [size2], [size3], [size4], [size5], [size6], [size7]]
    yield Bound(error, sizes, inputs=[t], limit=1e58)


class Projector:
    """The projector at one value of each parameter. It cannot be changed, and it pickles.

    With W = L L^T, the basis q = L^-1 G and the target r = L^-1 (xf - Phi(tf) x0) turn the formula
    for P into P(u) = u + q^T (r - integral of q u), which never inverts W.
    """

    t0: float = 0.0
    tf: float
    _shape = (7, 7, 1)  # states, rank, inputs

    def __init__(self, *, tf: float) -> None:
        self._setup({"tf": tf})

    def project(
        self, u: ArrayLike, x0: ArrayLike, xf: ArrayLike, t: ArrayLike | None = None
    ) -> Array:
        """Theorem 1: P(u) = u + q^T (r - integral of q u), the nearest control from x0 to xf.

        `u` has shape ``(..., m, N)``, or ``(N,)`` when m = 1; its leading axes broadcast with
        those of x0 and xf. The N times `t` rise from the start to tf, evenly by default.
        """
        r = remembered_target(self, x0, xf)
        samples = control_samples(u, self._shape[2], r)
        with np.errstate(all="ignore"):
            q = sampled_basis(self, t, samples.shape[-1])
            miss = r - q.integrate(samples)
            return checked_projection(samples + q.combine(miss), u, miss)

    def control(self, t: ArrayLike, x0: ArrayLike, xf: ArrayLike) -> Array:
        """P(0) = q^T r, the control of least energy, of shape ``(..., m) + t.shape``."""
        q = np.moveaxis(self.basis(t), (-2, -1), (0, 1))
        r = self.target(x0, xf)
        with np.errstate(all="ignore"):
            return in_range("the control", np.tensordot(r, q, 1))

    def basis(self, t: ArrayLike) -> Array:
        """q(t) = L^-1 G(t), whose rows are orthonormal; shape ``t.shape + (rank, m)``."""
        return in_blocks(self._basis, within(t, self.t0, self.tf), self._shape[1:])

    def target(self, x0: ArrayLike, xf: ArrayLike) -> Array:
        """r = L^-1 (xf - Phi(tf) x0), of shape ``(..., rank)``.

        A control steers x0 to xf just if the integral of q u is r.
        """
        ends = end_states(x0, xf, self._shape[0])
        with np.errstate(all="ignore"):
            return in_range("the target", self._target(ends), ends.shape[:-1])

    def _basis(self, t: Array) -> Any:
        left = self.tf - t
        if self._at.fallback_basis is not None:
            return self._at.fallback_basis(left)
        return np.einsum("ij,...jk->...ik", self._at.steering.inverse_L, self._at.G(left))

    def _target(self, ends: Array) -> Array:
        return self._at.target(ends)

    def phi(self, t: ArrayLike) -> Array:
        """Phi(t) for any real t, of shape ``t.shape + (n, n)``."""
        return _matrix_at(_SYSTEM, _PHI, t, self._at.without_tf)

    def input_matrix(self, t: ArrayLike) -> Array:
        """Gamma(t) for any real t, of shape ``t.shape + (n, m)``."""
        return _matrix_at(_SYSTEM, _INPUT_MATRIX, t, self._at.without_tf)

    def gramian(self) -> Array:
        """W, of shape ``(n, n)``."""
        return _matrix_at(_SYSTEM, _GRAMIAN, None, self._at.point.values)

    def jacobian(self) -> Array:
        """J, of shape ``(n, n)``."""
        return _matrix_at(_SYSTEM, _JACOBIAN, None, self._at.point.values)

    @property
    def A(self) -> Array:
        return self._at.matrices[0]

    @property
    def B(self) -> Array:
        return self._at.matrices[1]

    @property
    def parameters(self) -> MappingProxyType[str, float]:
        return MappingProxyType(self._at.point.values)

    @property
    def _rate(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.A)).max())

    def _setup(self, given: dict[str, ArrayLike]) -> None:
        self._at = Instance(_SYSTEM, given)
        vars(self)["tf"] = self._at.tf

    def __getattr__(self, name: str) -> float:
        if name.startswith("_") or name not in self.parameters:
            raise AttributeError(f"the projector has no attribute {name!r}")
        return self.parameters[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"cannot set {name}: make a new projector instead")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Projector({', '.join(f'{k}={v!r}' for k, v in self.parameters.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._restore, (dict(self.parameters),)

    @classmethod
    def _restore(cls, parameters: dict[str, float]) -> Projector:
        return cls(**parameters)


def phi(t: ArrayLike) -> Array:
    """Phi(t), of shape ``(..., n, n)``."""
    return _matrix_at(_SYSTEM, _PHI, t, {})


def input_matrix(t: ArrayLike) -> Array:
    """Gamma(t), of shape ``(..., n, m)``."""
    return _matrix_at(_SYSTEM, _INPUT_MATRIX, t, {})


def gramian(*, tf: ArrayLike) -> Array:
    """W, of shape ``(..., n, n)``."""
    return _matrix_at(_SYSTEM, _GRAMIAN, None, {"tf": tf})


def jacobian(*, tf: ArrayLike) -> Array:
    """J, of shape ``(..., n, n)``."""
    return _matrix_at(_SYSTEM, _JACOBIAN, None, {"tf": tf})


def energy(x0: ArrayLike, xf: ArrayLike, *, tf: ArrayLike) -> Array:
    """The least integral of |u|^2 / 2 from x0 to xf, both ``(..., n)``. All arguments broadcast."""
    return _energy_at(_SYSTEM, x0, xf, {"tf": tf})


# ==================================================================================================
# Support code. It evaluates the formulas above with a bound on the error, and falls back on more
# digits where that bound fails. It holds only the parts that this system can come to use.
# ==================================================================================================

# Errors, warnings and checks of arguments.

Array = NDArray[Any]
EPSILON = 2.0**-52  # twice the largest relative error of one rounding
PROMISED = 1e-9  # a larger relative error comes with a warning
SLACK = 1e-9  # the share of the horizon by which rounding may carry a time past its ends
NO_DIGIT = 0.1  # a relative error that leaves no correct digit


class ProjectorError(ValueError):
    """An argument that the projector cannot work with."""


class RangeError(ProjectorError, OverflowError):
    """A result that float64 cannot hold."""


class SameInEveryModule(type):
    """Each generated module has its own copy of a warning. A filter for one serves for all."""

    def __subclasscheck__(cls, other: type) -> bool:
        return (cls.__name__, cls.__doc__) in [(x.__name__, x.__doc__) for x in other.__mro__]


class AccuracyWarning(UserWarning, metaclass=SameInEveryModule):
    """A result has fewer correct digits than usual."""


def at_index(flat: int, shape: tuple[int, ...]) -> str:
    """The words that place an element in an array; none for a single number."""
    index = tuple(map(int, np.unravel_index(flat, shape)))
    return f" at index {index[0] if len(index) == 1 else index}" if index else ""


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
        place = at_index(int(np.isfinite(array).argmin()), array.shape)
        raise ProjectorError(f"{name} must be finite, but it holds NaN or infinity{place}")
    return array


def in_range(name: str, value: Array, points: tuple[int, ...] = ()) -> Array:
    """Return `value` unless it overflowed. Its leading axes have the shape `points`."""
    if not np.isfinite(value).all():
        first = int(np.isfinite(value).argmin()) // math.prod(value.shape[len(points) :])
        raise RangeError(
            f"{name} overflows float64{at_index(first, points)}; "
            "use a shorter time or rescale the system"
        )
    return value


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The shape to which arguments broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ProjectorError(f"these batch shapes differ and do not broadcast: {listed}") from None


def within(t: ArrayLike, t0: float, tf: float) -> Array:
    """Return the times `t`, which must lie in the horizon up to rounding."""
    t = real("t", t)
    slack = SLACK * (tf - t0)
    if t.size and not t0 <= t.min() <= t.max() <= tf:
        if t.min() < t0 - slack or t.max() > tf + slack:
            raise ProjectorError(f"t must lie in the horizon [{t0:.12g}, {tf:.12g}]")
        return np.asarray(t.clip(t0, tf))
    return t


def warn_of_digits(name: str, error: float, advice: str) -> None:
    """Warn if a relative error is above the promise; refuse to go on if it leaves no digit."""
    if not error < NO_DIGIT:
        raise ProjectorError(f"{name} would have no correct digit in float64: {advice}")
    if error > PROMISED:
        digits = int(-np.log10(error))
        message = f"{name} has only about {digits} correct digit{'s' * (digits > 1)}: {advice}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)


# Matrices in float64, each with a bound on its rounding errors.

Number = Any  # a float or an array of them, or an exact fraction
Matrix = Any  # rows of numbers, or an array of matrices
Formula = Iterator[Any]  # It yields a matrix, and then, if it is asked to, the matrix's Bound.
ROUNDOFF = EPSILON / 2
UNDERFLOW = 1e-290  # the least size of a product, which covers what it may lose to underflow
SMALL_PRODUCT = 256  # entries of a stack below which matmul is quicker than einsum


class Bound(NamedTuple):
    """An entry is off by at most `error` times its size, to first order."""

    error: Number
    sizes: Matrix = None  # the entries with all their terms positive; 0 for one that cannot cancel
    inputs: Sequence[Number] = ()
    limit: float = np.inf  # While no input is further from 1 than this, no underflow matters.


class Bounded:
    """Matrices whose errors are, to first order, at most about EPSILON * size."""

    def __init__(self, value: Any, size: Any) -> None:
        self.value = value
        self.size = size

    def __add__(self, other: Bounded) -> Bounded:
        return Bounded(self.value + other.value, self.size + other.size)

    def __neg__(self) -> Bounded:
        return Bounded(-self.value, self.size)

    def __matmul__(self, other: Bounded) -> Bounded:
        largest = abs(self.value) + EPSILON * self.size  # even if the value cancelled to zero
        size = product(largest, other.size) + product(self.size, abs(other.value))
        return Bounded(product(self.value, other.value), size + UNDERFLOW)

    @property
    def mT(self) -> Bounded:
        return Bounded(self.value.mT, self.size.mT)


def bounded(formula: Formula) -> Bounded:
    """Run a formula. If anything underflows or overflows, its bound holds only within its limit."""
    events = []
    with np.errstate(all="ignore", under="call", over="call", call=lambda *x: events.append(x)):
        rows, bound = formula
    roundings = bound.error / EPSILON
    for x in map(abs, bound.inputs if events else ()):
        fits = (x < bound.limit) & ((x == 0) | (x > 1 / bound.limit))
        roundings = np.where(fits, roundings, np.inf)
    value = matrix(rows)
    size = np.abs(value) if bound.sizes is None else np.maximum(np.abs(value), matrix(bound.sizes))
    return Bounded(value, size * np.asarray(roundings)[..., None, None])


def product(left: Any, right: Any) -> Any:
    """left @ right, quick also for a long stack of small matrices as `matrix` lays it out."""
    if left.size < SMALL_PRODUCT or left.ndim == right.ndim == 2:
        return left @ right
    return np.einsum("...ij,...jk->...ik", left, right)


def rounded(x: Number) -> Any:
    """A number as float64; infinite if it is too large."""
    try:
        return float(x)
    except OverflowError:
        return np.inf if x > 0 else -np.inf


def matrix(rows: Matrix) -> Array:
    """Rows of numbers as one matrix, or as a stack if some are arrays over points."""
    if type(rows) is np.ndarray:
        return rows
    entries = [x for row in rows for x in row]
    arrays = [x for x in entries if type(x) is np.ndarray]
    if not arrays:
        return np.array(rows, float)
    M = np.zeros((len(entries), arrays[0].size))  # The points lie side by side in memory.
    for i, x in enumerate(entries):
        if type(x) is np.ndarray or x:
            M[i] = x
    return M.reshape(len(rows), len(rows[0]), -1).transpose(2, 0, 1)


def combine(modes: Matrix, constants: Matrix) -> Array:
    """The sum of a row of functions of time, each times its constant matrix."""
    return np.tensordot(matrix(modes)[..., 0, :], np.array(constants, float), 1)


def split(AB: Array) -> tuple[Array, Array]:
    """A and B, from the two side by side."""
    return AB[..., : AB.shape[-2]], AB[..., AB.shape[-2] :]


# Elementary functions: of floats, and of fractions to many digits.


def exp(x: Number) -> Number:
    return np.exp(x)


def sqrt(x: Number) -> Number:
    return np.sqrt(x)


def cos(x: Number) -> Number:
    return np.cos(x)


def sin(x: Number) -> Number:
    return np.sin(x)


# The real modes of a factor of the characteristic polynomial, and what their bounds need.

LEAST_MODE = 1e-150  # the least size of an exponential, which covers its underflow
TINY = 2.0**-1022  # the least normal number
VANISHED = -750  # The exponential of less is 0 in float64.


def exp_roundings(x: Number, error: Number) -> Number:
    """What an error of x, counted in roundings, adds to the relative error of exp(x)."""
    return error * (x + ROUNDOFF * error > VANISHED)


# A system's formulas as one record, and the points at which they are evaluated.

TOLERANCE = 1e-10  # for the error bounds of a projector, whose errors add up in its control
SWEEP_TOLERANCE = 5e-10  # for a function of parameters: half of what is promised
NEGLIGIBLE = 1e-300  # an absolute error that passes, as float64 holds little below it
Method = Any  # It has phi, input_matrix, gramian and jacobian for one time, in some arithmetic.


class Points(NamedTuple):
    """Values of the parameters, by name. Each is one float for all points, or a flat array."""

    values: dict[str, Any]
    shape: tuple[int, ...] = ()
    t: Any = None  # the time of Phi or Gamma, if it is not the horizon

    @classmethod
    def of(cls, given: dict[str, Any], t: ArrayLike | None = None) -> Points:
        given = given if t is None else given | {"t": t}
        if all(isinstance(x, float) and math.isfinite(x) for x in given.values()):
            return cls(
                {name: float(x) for name, x in given.items() if name != "t"},
                (),
                t and float(given["t"]),
            )
        arrays = {name: real(name, x) for name, x in given.items()}
        shape = common_shape({name: x.shape for name, x in arrays.items()})
        values = {
            name: x.item() if x.size == 1 else np.broadcast_to(x, shape).ravel()
            for name, x in arrays.items()
        }
        return cls(values, shape, values.pop("t", None))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def tolerance(self) -> float:
        return SWEEP_TOLERANCE if self.values else TOLERANCE

    def take(self, index: Any) -> Points:
        """Some of the points, or one. Their shape is dropped."""

        def part(x: Any) -> Any:
            return x[index] if type(x) is np.ndarray else x

        return Points({name: part(x) for name, x in self.values.items()}, (), part(self.t))


class System(NamedTuple):
    """What the support code knows of the formulas at the top of a module."""

    shape: tuple[int, int, int]  # states, rank, inputs
    matrices: Callable[..., Formula]
    phi: Callable[..., Formula]
    response: Callable[..., Formula]
    input_matrix: Callable[..., Formula]
    gramian: Callable[..., Formula]
    jacobian: Callable[..., Formula]
    precise: Callable[[System, Points], Any]  # serves one point where float64 cannot
    horizon: str = ""  # the parameter that is tf, if all that is assumed of it is its sign
    assumptions: Callable[..., dict[str, Any]] = lambda *_: {}
    tf: Any = None  # the formula for a horizon that was given
    offset: Any = None  # the formula for the Gamma of a drift
    time_roundings: int = 1  # that the bounds allow for in a time


class ClosedForm:
    """The formulas in float64, as a `Method`."""

    number: Any = np.float64
    run: Any = staticmethod(bounded)

    def __init__(self, system: System, points: Points) -> None:
        self.system = system
        self.tolerance = points.tolerance
        self.values = list(map(self.number, points.values.values()))
        self.parameters = self.values[:-1] if "tf" in points.values else self.values
        self.AB = self.run(system.matrices(*self.parameters))
        self.tf = self.values[-1] if "tf" in points.values else None
        self.t: Any = self.tf if points.t is None else self.number(points.t)

    @property
    def phi(self) -> Any:
        return self.run(self.system.phi(self.t, *self.parameters))

    @property
    def input_matrix(self) -> Any:
        return self.run(self.system.input_matrix(self.t, *self.parameters))

    @cached_property
    def gramian(self) -> Any:
        return self.run(self.system.gramian(self.t, *self.parameters))

    @property
    def jacobian(self) -> Any:
        return self.run(self.system.jacobian(self.t, *self.parameters))

    def response(self, left: Any) -> Any:
        """G, when the time `left` remains."""
        return self.run(self.system.response(left, *self.parameters))


def plainly_valid(form: ClosedForm) -> Any:
    """Where float64 shows that the assumptions hold and that A, B and tf are defined."""
    valid: Any = form.tf is None or form.tf > 0
    return valid


def largest_entry(M: Array) -> Any:
    return np.abs(M).max(axis=(-2, -1), keepdims=True, initial=0)


def diagonal_scale(W: Array) -> Any:
    """sqrt(W_ii W_jj) for each entry."""
    root = np.sqrt(np.abs(W.diagonal(0, -2, -1)))
    return root[..., :, None] * root[..., None, :]


class Quantity(NamedTuple):
    name: str
    of: Callable[[Method], Any]
    scale: Callable[[Array], Any]  # what its errors are relative to

    def is_accurate(self, M: Bounded, tolerance: float) -> Any:
        return (EPSILON * M.size < tolerance * self.scale(M.value) + NEGLIGIBLE).all(axis=(-2, -1))


_PHI = Quantity("phi(t)", lambda method: method.phi, largest_entry)
_INPUT_MATRIX = Quantity("input_matrix(t)", lambda method: method.input_matrix, largest_entry)
_GRAMIAN = Quantity("the Gramian", lambda method: method.gramian, diagonal_scale)
_JACOBIAN = Quantity("the Jacobian", lambda method: method.jacobian, largest_entry)


# From W and Phi(tf) to L^-1 and the target r, where W = L L^T.

ROOM_TO_CANCEL = 30  # how much Phi(tf) x0 may cancel in a target before Phi's error matters


class Steering(NamedTuple):
    inverse_L: Array
    ends: Array  # takes (x0, xf) to r
    sizes: Array  # of the entries of `ends`, as in Bounded


def whiten(W: Array, V: Array, root: Callable[[Array], Array] = np.sqrt) -> Array:
    """L^-1 V by Gaussian elimination, for a stack of any kind of number."""
    n = W.shape[-1]
    rows = np.empty((*W.shape[:-2], n, n + V.shape[-1]), W.dtype, order="F")
    rows[..., :n] = W
    rows[..., n:] = V
    for i in range(n - 1):
        pivot_row = rows[..., i, None, :]
        rows[..., i + 1 :, :] -= rows[..., i + 1 :, i, None] / pivot_row[..., i, None] * pivot_row
    return np.asarray(rows[..., n:] / root(rows.diagonal(0, -2, -1))[..., None])


def steer(method: Method, tolerance: float = TOLERANCE) -> tuple[Steering, Any]:
    """The steering in float64, and at which points its error bound meets the tolerance."""
    W = method.gramian
    phi = method.phi
    inverse_L = whiten(W.value, np.eye(W.value.shape[-1]))
    magnitude = np.abs(inverse_L)
    free = -product(inverse_L, phi.value)
    free_size = product(magnitude, phi.size)

    # An error E in W moves L^-1 W L^-T away from I by at most c^T |E| c, with c^2 = diag(W^-1).
    # The elimination adds an error of the size of sqrt(W_ii W_jj).
    c = np.sqrt((inverse_L * inverse_L).sum(axis=-2, keepdims=True))
    spread = product(c, np.sqrt(W.value.diagonal(0, -2, -1))[..., None])
    error = EPSILON * (product(product(c, W.size), c.mT) + spread * spread)
    free_error = ROOM_TO_CANCEL * EPSILON * largest_entry(free_size)
    accurate = (error < tolerance) & (free_error < tolerance * largest_entry(free) + NEGLIGIBLE)
    ends = np.concatenate([free, inverse_L], axis=-1)
    sizes = np.concatenate([free_size, magnitude], axis=-1)
    return Steering(inverse_L, ends, sizes), accurate[..., 0, 0]


def cancels(r: Array, size: Array) -> Any:
    """Which targets have lost too many digits, as they do when xf is near the free motion."""
    error = EPSILON * size.max(axis=-1, initial=0)
    return ~(error < TOLERANCE * np.abs(r).max(axis=-1, initial=0) + NEGLIGIBLE)


# A system at one point: the constants of its projector.

EXTRA_OCTAVES = 8  # of probes, below the time scale of the fastest mode
INNER_SHARES = (49 / 128, 85 / 128)  # of the horizon: probes that are far from both of its ends
EXACT_INTEGERS = 2**53  # float64 holds every integer below this


def probes(A: Array, horizon: float) -> Array:
    """Shares of the horizon at every time scale, from both ends. All are short binary fractions."""
    count = max(0, math.frexp(np.abs(A).sum(axis=1).max() * horizon)[1]) + EXTRA_OCTAVES
    shares = 2.0 ** -np.arange(count)
    between_octaves = 0.75 * shares[:10]
    from_other_end = 1 - shares[3:12]
    return np.concatenate([shares, between_octaves, from_other_end, [0, *INNER_SHARES]])


def one_number(name: str, value: ArrayLike) -> float:
    if isinstance(value, float | int) and abs(value) < EXACT_INTEGERS:
        return float(value)
    if real(name, value).ndim:
        raise ProjectorError(
            f"{name} must be one number; "
            "phi, input_matrix, gramian, jacobian and energy take arrays"
        )
    return float(real(name, value))


class Instance:
    """L^-1 and the map from (x0, xf) to r, by the first method that is accurate enough."""

    @np.errstate(all="ignore")
    def __init__(self, system: System, given: dict[str, ArrayLike]) -> None:
        self.system = system
        self.point = Points({name: one_number(name, x) for name, x in given.items()})
        self.without_tf = {name: x for name, x in self.point.values.items() if name != "tf"}
        self.form = ClosedForm(system, self.point)
        self.tf: float = float(self.form.t)
        steering = self.float_steering() if plainly_valid(self.form) else None
        if steering is None:
            self.tf = self.precise.t
            in_range("A or B", np.hstack([self.precise.A, self.precise.B]))
            self.precise.check_phase()
            steering = self.precise.steering()
        self.steering = steering

    def float_steering(self) -> Steering | None:
        series = short_series(self.form)
        # A formula that divides by zero needs no closer look.
        is_defined = series or np.isfinite(self.form.gramian.size).all()
        steering, accurate = steer(series or self.form) if is_defined else (None, False)
        if (not (accurate or series)):
            for _, method in float_doubling(self.form, np.zeros(1, int)):
                steering, accurate = steer(method)
        return steering if accurate else None

    @cached_property
    def precise(self) -> Any:
        return self.system.precise(self.system, self.point)

    @cached_property
    def matrices(self) -> list[Array]:
        """A and B, which cannot be written to. Entries that cancel are rounded from exact ones."""
        AB = self.form.AB.value
        pair = [M.copy() for M in split(AB)]
        for M in pair:
            M.flags.writeable = False
        return pair

    def G(self, left: Array) -> Any:
        """G by its formula alone, when the time `left` remains."""
        return matrix(next(self.system.response(left, *self.form.parameters)))

    def formula_basis_is_bounded(self) -> bool:
        """Whether the error bound of L^-1 G meets the tolerance at every time scale."""
        inverse_L = self.steering.inverse_L
        G = self.form.response(self.tf * probes(self.matrices[0], self.tf))
        error = EPSILON * product(np.abs(inverse_L), G.size)
        typical = np.abs(product(inverse_L, G.value)) + self.tf**-0.5
        return bool((error < TOLERANCE * typical).all())

    @cached_property
    def fallback_basis(self) -> Any:
        """q as a function of the time left, if the formula is not accurate enough."""
        if self.formula_basis_is_bounded():
            return None
        return self.precise.basis(lambda left: self.steering.inverse_L @ self.G(left))

    def target(self, ends: Array) -> Array:
        """r for a stack of (x0, xf)."""
        r = ends @ self.steering.ends.T
        lost = cancels(r, np.abs(ends) @ self.steering.sizes.T)
        if lost.any():
            r[lost] = self.precise.target(ends[lost])
        return np.asarray(r)


# Phi, Gamma, W, J and the energy at many points: by the series, the formulas or a fallback.

BLOCK_ENTRIES = 2**15  # of the matrices of a block of points, so that it stays in the cache
LEAST_BLOCK = 512  # points, so that NumPy does most of the work on large matrices too
DOUBLING_BLOCKS = 4  # A block of scaling and squaring falls into groups, so it starts larger.


@contextmanager
def blamed_on(i: int, shape: tuple[int, ...]) -> Iterator[None]:
    """Name point i in any error."""
    try:
        yield
    except ProjectorError as error:
        if shape:
            error.args = (f"{at_index(i, shape).strip()}: {error}",)
        raise


def float_methods(
    system: System, points: Points, pending: Array, may_cancel: bool = True
) -> Iterator[tuple[Any, Method]]:
    """Blocks of points by the series or the formulas; then, by doubling, those still `pending`."""
    block = max(LEAST_BLOCK, BLOCK_ENTRIES // system.shape[0] ** 2)
    for start in range(0, points.size, block):
        index = slice(start, start + block)
        form = ClosedForm(system, points.take(index))
        valid = plainly_valid(form)
        for i in (start + np.logical_not(valid).ravel().nonzero()[0]).tolist():
            with blamed_on(i, points.shape):
                system.precise(system, points.take(i))
        yield index, (may_cancel and short_series(form)) or form
    failed = pending.nonzero()[0]
    block *= DOUBLING_BLOCKS
    for start in range(0, failed.size, block):
        some = failed[start : start + block]
        yield from float_doubling(ClosedForm(system, points.take(some)), some)


@np.errstate(all="ignore")
def evaluate(system: System, quantity: Quantity, points: Points) -> Array:
    """The quantity at each point, by the first method whose error bound meets the tolerance."""
    n, _, m = system.shape
    shape = n, m if quantity is _INPUT_MATRIX else n
    result = np.empty((points.size, *shape))
    pending = np.ones(points.size, bool)
    may_cancel = quantity is not _PHI
    for index, method in float_methods(system, points, pending, may_cancel):
        M = quantity.of(method)
        result[index] = M.value
        pending[index] = ~quantity.is_accurate(M, points.tolerance)
    if not pending.any():
        return result.reshape(*points.shape, *shape)

    if quantity is _PHI and not any(map(np.ndim, points.values.values())):
        form = ClosedForm(system, points)
        times = np.atleast_1d(points.t)[pending]
        precise = system.precise(system, points.take(0))
        result[pending] = precise.transitions(
            times, lambda t: matrix(next(system.phi(t, *form.parameters)))
        )
    else:
        for i in map(int, np.flatnonzero(pending)):
            with blamed_on(i, points.shape):
                precise = system.precise(system, points.take(i))
                result[i] = in_range(quantity.name, floats(precise.settled(quantity)))
    return in_range(quantity.name, result.reshape(*points.shape, *shape), points.shape)


def _matrix_at(system: System, quantity: Quantity, t: Any, values: dict[str, Any]) -> Array:
    """For W and J, t is None and the horizon is among the values."""
    M: Array | None = None
    if quantity is _GRAMIAN and system.horizon:
        tf = values[system.horizon]
        M = from_table(system, quantity, tf, values | {system.horizon: 1.0})
        if M is None:  # A step of 0 is a valid time, though not a valid horizon.
            t = tf if type(tf) is float else real(system.horizon, tf)
            values = values | {system.horizon: t + (t == 0)}
    elif quantity is _PHI or quantity is _INPUT_MATRIX:
        M = from_table(system, quantity, t, values)
        t = np.nan if t is None else t  # None would pass as the horizon.
    return evaluate(system, quantity, Points.of(values, t)) if M is None else M


@np.errstate(all="ignore")
def _energy_at(system: System, x0: ArrayLike, xf: ArrayLike, values: dict[str, ArrayLike]) -> Array:
    """|r|^2 / 2 for each move. W is factored once for all the moves that share a point."""
    n, rank, _ = system.shape
    points = Points.of(values)
    ends = end_states(x0, xf, n)
    shape = common_shape({"the end states": ends.shape[:-1], "the parameters": points.shape})
    ends = np.broadcast_to(ends, (*shape, 2 * n)).reshape(-1, 2 * n)
    points = points._replace(shape=(1,) * (len(shape) - len(points.shape)) + points.shape)
    point_of = np.broadcast_to(np.arange(points.size).reshape(points.shape), shape).ravel()

    maps = np.zeros((points.size, rank, ends.shape[1]))
    sizes = np.full_like(maps, np.nan)  # Where it stays NaN, every target counts as cancelled.
    pending = np.ones(points.size, bool)
    for index, method in float_methods(system, points, pending):
        steering, accurate = steer(method, points.tolerance)
        maps[index] = steering.ends
        sizes[index] = steering.sizes
        pending[index] = ~accurate
    own = point_of if points.size > 1 else slice(None)
    r = np.einsum("...ij,...j->...i", maps[own], ends)
    failed = pending[point_of] | cancels(r, np.einsum("...ij,...j->...i", sizes[own], np.abs(ends)))

    failed = np.flatnonzero(failed)
    failed = failed[point_of[failed].argsort(kind="stable")]
    for moves in np.split(failed, 1 + np.flatnonzero(np.diff(point_of[failed]))):
        if moves.size:
            with blamed_on(int(moves[0]), shape):
                precise = system.precise(system, points.take(point_of[moves[0]]))
                steering = precise.steering()
            r[moves] = ends[moves] @ steering.ends.T
            lost = moves[cancels(r[moves], np.abs(ends[moves]) @ steering.sizes.T)]
            r[lost] = precise.target(ends[lost])
    return in_range("the energy", np.vecdot(r, r / 2).reshape(shape), shape)[()]


# Taylor coefficients that are kept for the parameter values of the last calls.

KEPT_TABLES = 32
LEAST_RATE = 2.0**-20  # stands for a smaller one, so that the powers of the step stay in range
TIMES_AT_ONCE = 2048  # whose powers fit in the cache


class Table:
    """A quantity as a polynomial in t / step. A method gives None where its error bound fails."""

    def __init__(self, system: System, quantity: Quantity, *values: tuple[str, Any]) -> None:
        self.given = system, quantity, dict(values)
        self.calls = 0
        self.least = math.inf  # The times above it are served, and nothing underflows in them.

    @np.errstate(all="ignore")
    def build(self) -> None:
        """Another thread may read the table meanwhile, so `least` is set last."""
        system, quantity, values = self.given
        point = Points.of(values, 1.0)
        form = ClosedForm(system, point)
        if point.shape or not plainly_valid(form):
            return
        rate = max(LEAST_RATE, fastest_rate(split(form.AB.value)[0]))
        self.step = REACH / float(rate)
        terms = coefficients(form, quantity, self.step)
        self.shape = terms.shape[2:]
        self.size = math.prod(self.shape)
        self.orders = np.arange(len(terms), dtype=float)
        self.columns = np.hstack([terms[:, 0].reshape(len(terms), -1), margins(quantity, terms)])
        self.ladder = Ladder(form, quantity, self.step, terms)
        if self.step and np.abs(terms).sum() < 1 / UNDERFLOW:
            smallest = np.abs(self.columns).min(initial=1, where=self.columns != 0)
            self.least = self.step * float(UNDERFLOW / smallest) ** (1 / len(terms))

    def at(self, t: float) -> Any:
        if self.least < t <= self.step:
            row = ((t / self.step) ** self.orders).dot(self.columns)
            if min(row[self.size :].tolist()) > 0:
                return row[: self.size].reshape(self.shape)
        if self.least < t and self.step < t < self.step * 2**MAX_HALVINGS:
            steps, rest = divmod(t / self.step, 1)
            with np.errstate(under="ignore"):
                return self.ladder.at(int(steps), rest**self.orders)
        return None

    @np.errstate(all="ignore")
    def at_each(self, t: Array) -> Array | None:
        """For a few times, so that their powers take little memory."""
        if not t.min() > self.least:
            return None
        x = t / self.step
        if x.max() <= 1:
            powers = self.powers(x)
            is_accurate = (self.columns.T[self.size :] @ powers).min() > 0
            return powers.T @ self.columns[:, : self.size] if is_accurate else None
        if x.max() < 2**MAX_HALVINGS and self.ladder.outdoes_formula(t.item(0)):
            return self.ladder.at(x.astype(int), self.powers(x % 1).T)
        return None

    def powers(self, x: Array) -> Array:
        powers = np.ones((len(self.orders), x.size))
        for k in range(1, len(powers)):
            np.multiply(powers[k - 1], x, powers[k])
        return powers


def margins(quantity: Quantity, terms: Array) -> Any:
    """Polynomials that are all positive only where the error bound meets the tolerance."""
    values, sizes = terms.swapaxes(0, 1).reshape(2, len(terms), -1)
    if quantity is _GRAMIAN:
        is_reached = sizes.any(axis=0) | ~sizes.any()
        diagonal = (np.eye(terms.shape[2]).ravel() * is_reached).nonzero()[0]
        return TOLERANCE * values[:, diagonal] - EPSILON * sizes[:, diagonal]
    signs = np.sign(values[(values != 0).argmax(axis=0), np.arange(values.shape[1])])
    below_largest = values @ signs / signs.size
    return (TOLERANCE * below_largest - EPSILON * sizes.max(axis=1))[:, None]


kept_table = lru_cache(KEPT_TABLES)(Table)


def from_table(system: System, quantity: Quantity, t: Any, values: dict[str, Any]) -> Any:
    """A table pays from the second time on. It is None if none serves, as for many parameters."""
    try:
        table = kept_table(system, quantity, *values.items())
    except TypeError:
        return None
    is_one = isinstance(t, (float, int))
    if table.calls < 2:
        table.calls += 1 if is_one else 2
        if table.calls < 2:
            return None
        table.build()
    if is_one:
        return table.at(t)
    if not (type(t) is np.ndarray and t.dtype == float and t.size):
        return None
    blocks = []
    for start in range(0, t.size, TIMES_AT_ONCE):
        if (M := table.at_each(t.flat[start : start + TIMES_AT_ONCE])) is None:
            return None
        blocks.append(M.ravel())
    return np.concatenate(blocks).reshape(t.shape + table.shape)


# Times beyond the reach of the series, from kept values at 1, 2, 4, ... steps.


class Ladder:
    """A state holds each column's values, their magnitudes and their sizes, side by side."""

    def __init__(self, form: ClosedForm, quantity: Quantity, step: float, terms: Array) -> None:
        self.form = form
        self.quantity = quantity
        self.step = step
        self.terms = terms
        self.states = terms[:, [0, 1, 1]].transpose(0, 3, 1, 2).reshape(len(terms), -1)
        self.rungs: list[tuple[Array, Array]] = []

    def outdoes_formula(self, t: float) -> bool:
        """Whether the formula fails at this time, as it does in a stiff system."""
        form = copy(self.form)
        form.t = np.float64(t)
        return not self.quantity.is_accurate(self.quantity.of(form), form.tolerance)

    @np.errstate(all="ignore")
    def at(self, steps: Any, powers: Array) -> Array | None:
        """From the powers of what is left after whole steps, up one rung for each binary digit."""
        count = int(np.max(steps) if powers.ndim > 1 else steps).bit_length()
        if len(rungs := self.rungs) < count:
            rungs = self.rungs = self.built(count)
        n, columns = self.terms.shape[2:]
        state = powers.dot(self.states).reshape(-1, columns, 3 * n)
        state[..., n : 2 * n] = np.abs(state[..., :n])
        for digit in range(count):
            if powers.ndim > 1:
                some = (steps >> digit & 1).nonzero()[0]
                state[some] = self.climbed(state[some], *rungs[digit])
            elif steps >> digit & 1:
                state = self.climbed(state, *rungs[digit])
        state = (state if powers.ndim > 1 else state[0]).mT
        M = Bounded(state[..., :n, :].copy(), state[..., 2 * n :, :])
        return M.value if self.quantity.is_accurate(M, self.form.tolerance).all() else None

    def climbed(self, state: Array, phi: Array, offset: Array) -> Any:
        state = state.reshape(-1, len(phi)).dot(phi)
        if self.quantity is _GRAMIAN:
            n = len(offset)
            state = state.reshape(-1, n, 3, n).swapaxes(1, 3).reshape(-1, len(phi)).dot(phi)
        state = state.reshape(-1, *offset.shape)
        return state if self.quantity is _PHI else state + offset

    def built(self, count: int) -> list[tuple[Array, Array]]:
        value, size = coefficients(self.form, _PHI, self.step).sum(axis=0)
        phi = Bounded(value, size + UNDERFLOW)
        M = Bounded(*self.terms.sum(axis=0))
        zero = 0 * size
        rungs = []
        for _ in range(count):
            magnitude = np.abs(phi.value) + EPSILON * phi.size
            rows = [[phi.value, zero, zero], [zero, magnitude, zero], [zero, phi.size, magnitude]]
            rungs.append((np.block(rows).T, np.vstack([M.value, np.abs(M.value), M.size]).T))
            M = M + (phi @ M @ phi.mT if self.quantity is _GRAMIAN else phi @ M)
            phi = phi @ phi
        return rungs


# What every projector does with its orthonormal basis q and its target r.

TIMES_PER_BLOCK = 16384  # so that the temporaries stay small
SAFE_SQUARE = 1e300  # With a smaller squared miss, u is finite and its projection too.


def in_blocks(basis: Callable[[Array], Array], t: Array, shape: tuple[int, ...]) -> Array:
    """The basis at the times t, with time last in memory."""
    q = np.empty((*shape, t.size)).transpose(2, 0, 1)
    with np.errstate(all="ignore"):
        for start in range(0, t.size, TIMES_PER_BLOCK):
            block = slice(start, start + TIMES_PER_BLOCK)
            q[block] = basis(t.ravel()[block])
    return q.reshape(t.shape + shape)


def end_states(x0: ArrayLike, xf: ArrayLike, n: int) -> Array:
    """x0 and xf side by side, of shape ``(..., 2 n)``."""
    x0 = np.atleast_1d(real("x0", x0))
    xf = np.atleast_1d(real("xf", xf))
    if x0.shape[-1] != n or xf.shape[-1] != n:
        raise ProjectorError(f"x0 and xf need {n} entries each, not {x0.shape} and {xf.shape}")
    if x0.shape != xf.shape:
        common_shape({"x0": x0.shape[:-1], "xf": xf.shape[:-1]})
        x0, xf = np.broadcast_arrays(x0, xf)
    return np.concatenate([x0, xf], axis=-1)


def control_samples(u: ArrayLike, m: int, r: Array) -> Array:
    """u with the shape ``(..., m, N)``, whose leading axes go with those of r."""
    given = real("u", u, finite=False)
    samples = np.atleast_2d(given)
    if samples.shape[-2] != m or samples.shape[-1] < 2:
        raise ProjectorError(f"u must have shape (..., {m}, N) with N >= 2, not {given.shape}")
    if r.ndim > 1:
        common_shape({"u": samples.shape[:-2], "the end states": r.shape[:-1]})
    return samples


def checked_projection(projection: Array, u: ArrayLike, miss: Array) -> Array:
    """The projection in the shape of u. The miss shows cheaply that all of it is finite."""
    if not (miss.size and np.vdot(miss, miss) < SAFE_SQUARE):
        real("u", u)
        in_range("the projection", projection)
    return projection[..., 0, :] if np.ndim(u) == 1 else projection


def remembered_target(p: Any, x0: ArrayLike, xf: ArrayLike) -> Array:
    """The target of the projector p. An iteration asks for the same one each time."""
    key = [(x.shape, x.tobytes()) for x in (real("x0", x0, False), real("xf", xf, False))]
    last = vars(p).get("_aim")
    if not last or last[0] != key:
        last = p._aim = key, p.target(x0, xf)
    return np.asarray(last[1])


def sampled_basis(p: Any, t: ArrayLike | None, points: int) -> Grid:
    """The basis of the projector p on a grid. The last grid is kept for the next call."""
    last: tuple[Grid, bool] | None = vars(p).get("_grid")
    if last:
        grid, is_default = last
        if grid.t.size == points and (is_default if t is None else np.array_equal(t, grid.t)):
            return grid
    times = np.linspace(p.t0, p.tf, points) if t is None else real("t", t).copy()
    if times.shape != (points,) or not (np.diff(times) > 0).all():
        raise ProjectorError(f"t must hold {points} increasing times, one for each sample of u")
    if np.abs(times[[0, -1]] - [p.t0, p.tf]).max() > SLACK * (p.tf - p.t0):
        raise ProjectorError(f"t must run from {p.t0:.12g} to tf = {p.tf:.12g}")
    grid = Grid.sample(p.basis, times)
    grid.warn_if_coarse(p.basis, p._rate)
    p._grid = grid, t is None
    return grid


# The projector on a grid of samples.

GRID_TOLERANCE = 1e-6  # a larger error in the integrals of q q^T comes with a warning
MAX_TRIED_SAMPLES = 2_000_000  # past this, the size of a grid that is fine enough is estimated
RIDGE = 1e-15  # keeps the equations of a block with very few points solvable
# The first weights of Gregory's rule of order 8, times 10!.
GREGORY = np.array([1070017, 5537111, 932517, 6527875, 1494755, 4641093, 3349879, 3662753])
GREGORY_DENOMINATOR = 3628800  # 10!
EVEN_SPACINGS = 8  # Gaps that differ by no more floats than this are equal but for rounding.
BLOCK_GAPS = 32  # of an uneven grid, whose weights are fitted together
LEAST_TILT = 0.01  # A block that needs a smaller factor on a weight keeps the trapezoid rule.
FIRST_TRIED_GAPS = 16  # doubled until a grid is fine enough
GAPS_PER_TIME_CONSTANT = 16  # of the fastest mode, in a grid that is too large to try


def quadrature(t: Array) -> Array:
    """Positive weights of order 8 for the increasing times `t`; lower where t is too ragged."""
    gaps = np.diff(t)
    step = (t[-1] - t[0]) / (t.size - 1)
    if t.size >= 2 * GREGORY.size and np.ptp(gaps) <= EVEN_SPACINGS * np.spacing(max(-t[0], t[-1])):
        weights = np.full(t.size, step)
        weights[:8] = weights[:-9:-1] = step * GREGORY / GREGORY_DENOMINATOR
        return weights
    # In each block, tilt the trapezoid rule until it is exact for polynomials.
    ends = np.linspace(0, gaps.size, -(-gaps.size // BLOCK_GAPS) + 1).astype(int)
    index = np.minimum(ends[:-1, None] + np.arange(np.diff(ends).max() + 1), ends[1:, None])
    span = np.diff(t[ends])[:, None]
    x = (t[index] - t[index[:, :1]]) / span
    plain = np.gradient(np.pad(x, ((0, 0), (1, 1)), "edge"), axis=1)[:, 1:-1]
    V = np.polynomial.legendre.legvander(2 * x - 1, min(7, index.shape[1] // 2))
    gram = (V.mT * plain[:, None]) @ V
    eye = np.eye(V.shape[-1])
    tilt = (V @ np.linalg.solve(gram + RIDGE * eye, eye[:, :1]))[..., 0]
    tilt[tilt.min(axis=1) < LEAST_TILT] = 1
    return np.bincount(index.ravel(), (plain * tilt * span).ravel())


class Grid:
    """The basis q sampled with weights. Signals on it are flat: input by input, time last.

    It uses the Gramian of its own weights, so it projects orthogonally however coarse it is.
    """

    def __init__(self, t: Array, weights: Array, q: Array) -> None:
        points, rank, inputs = q.shape
        self.t = t
        self.weights = weights
        self.inputs = inputs
        self.q = np.ascontiguousarray(q.transpose(1, 2, 0)).reshape(rank, inputs * points)
        self.weighted = (self.q.reshape(rank, inputs, points) * weights).reshape(self.q.shape)
        gram = self.gram = self.weighted @ self.q.T
        self.error = float(np.abs(gram - np.eye(rank)).max(initial=0))
        self.inverse = np.linalg.inv(gram) if self.error * rank < 0.5 else np.linalg.pinv(gram)

    @classmethod
    def sample(cls, basis: Callable[[Array], Array], t: Array) -> Grid:
        """Sample `basis` at the times `t`."""
        return cls(t, quadrature(t), basis(t))

    def integrate(self, u: Array) -> Array:
        """The integral of q u, for samples of shape ``(..., m, N)``."""
        return np.asarray(u.reshape(*u.shape[:-2], self.q.shape[1]) @ self.weighted.T)

    def combine(self, c: Array) -> Array:
        """q^T c, of shape ``(..., m, N)``, adjusted so that `integrate` gives exactly c."""
        samples: Array = c @ self.inverse @ self.q
        return samples.reshape(*c.shape[:-1], self.inputs, self.t.size)

    def warn_if_coarse(self, basis: Callable[[Array], Array], rate: float) -> None:
        """Say how many points are needed, if there are too few. `rate` is the fastest mode's."""
        if self.error <= GRID_TOLERANCE:
            return
        points = FIRST_TRIED_GAPS
        start, end = self.t[[0, -1]]
        width = self.q.size // self.t.size
        while Grid.sample(basis, np.linspace(start, end, points + 1)).error > GRID_TOLERANCE:
            points *= 2
            if points * width > MAX_TRIED_SAMPLES:
                peak = np.square(basis(self.t[[0, -1]])).sum(axis=(1, 2)).max()
                points = max(points, int(GAPS_PER_TIME_CONSTANT * max(rate, peak) * (end - start)))
                break
        message = (
            f"a grid of {self.t.size} points is too coarse for this system (its integrals are off "
            f"by {self.error:.0e}); use {points + 1} evenly spaced points, or a grid that is "
            "finer where the system is fast"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)


# The one fallback: Phi, Gamma and W by a Taylor series and doubling, in any arithmetic.


def precision(digits: int, exponent: int = decimal.MAX_EMAX) -> AbstractContextManager[Any]:
    """Work in `digits` digits, whatever the caller's decimal settings are."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    context = decimal.Context(digits, decimal.ROUND_HALF_EVEN, -exponent, exponent, traps=traps)
    return decimal.localcontext(context)


def taylor_terms(digits: float, radians: float) -> int:
    """After how many terms the series of exp(radians) has `digits` digits."""
    terms = 1
    while radians and math.lgamma(terms + 1) - terms * math.log(radians) < digits * math.log(10):
        terms += 1
    return terms


class Doubling:
    """Phi(t), Gamma(t), W(t) and J(t) by scaling and squaring.

    Taylor series give Phi, Gamma and W for the short step h = t / 2**halvings. Each doubling of the
    step is then Gamma <- Gamma + Phi Gamma, W <- W + Phi W Phi^T and Phi <- Phi^2. The matrices
    need only @, +, -, .mT, and * and / by a number, so they may hold float64 stacks with error
    bounds, or numbers of any precision.
    """

    def __init__(self, A: Any, B: Any, t: Any, identity: Any, halvings: int, terms: int) -> None:
        self.A = A
        self.B = B
        self.t = t
        self.identity = identity
        self.halvings = halvings
        self.terms = terms
        self._steps: dict[int, Any] = {}

    def step(self, k: int) -> Any:
        """Phi(t / 2**k)."""
        if k not in self._steps:
            for level in range(max(k, self.halvings), k - 1, -1):
                if level in self._steps:
                    continue
                if level >= self.halvings:
                    self._steps[level] = self.short_phi(self.t / 2**level)
                else:
                    self._steps[level] = self._steps[level + 1] @ self._steps[level + 1]
        return self._steps[k]

    def short_phi(self, h: Any) -> Any:
        X = self.A * h
        total = self.identity
        for k in range(self.terms, 0, -1):
            total = self.identity + X @ total / k
        return total

    def short_input_matrix(self, h: Any) -> Any:
        X = self.A * h
        total = self.B
        for k in range(self.terms + 1, 1, -1):
            total = self.B + X @ total / k
        return total * h

    def short_gramian(self, h: Any) -> Any:
        X = self.A * h
        W = term = self.B @ self.B.mT * h
        for k in range(2, self.terms + 2):
            half = X @ term
            term = (half + half.mT) / k
            W = W + term
        return W

    @cached_property
    def phi(self) -> Any:
        return self.step(0)

    @cached_property
    def input_matrix(self) -> Any:
        Gamma = self.short_input_matrix(self.t / 2**self.halvings)
        for k in range(self.halvings, 0, -1):
            Gamma = Gamma + self.step(k) @ Gamma
        return Gamma

    @cached_property
    def gramian(self) -> Any:
        W = self.short_gramian(self.t / 2**self.halvings)
        for k in range(self.halvings, 0, -1):
            W = W + self.step(k) @ W @ self.step(k).mT
        return W

    @cached_property
    def jacobian(self) -> Any:
        backward = self.short_phi(-self.t / 2**self.halvings)
        for _ in range(self.halvings):
            backward = backward @ backward
        return -(self.gramian @ backward.mT)


# Taylor series and doubling in float64, for one point or a stack of them.

SQUARINGS = 3  # The 8th root of the norm of |A|^8 is near the fastest rate, in any units.
MAX_HALVINGS = 20  # Each doubles the error bound, so that more cannot meet the tolerance.
FLOAT64_DIGITS = 15.65  # EPSILON is ten to minus this power.
REACH = 2  # time constants, up to which the series serves; W may then cancel by exp(4 REACH)


def fastest_rate(A: Array) -> Any:
    """It is never below the spectral radius of |A|."""
    power = np.abs(A)
    for _ in range(SQUARINGS):
        power = product(power, power)
    return power.sum(axis=-1).max(axis=-1) ** 0.5**SQUARINGS


def taylor(X: Array, first: Array, count: int) -> Array:
    """X^k first / k!, with the axes k, column, row and, for a stack, point."""
    terms = np.empty((count, *first.T.shape[:2], *X.shape[:-2]))
    terms[0].T[...] = first
    if X.ndim == 2:
        for k, factor in enumerate(X.T / np.arange(1, count)[:, None, None]):
            terms[k].dot(factor, terms[k + 1])
        return terms
    for k in range(1, count):
        np.einsum("jip,cjp->cip", X.T, terms[k - 1], out=terms[k])
        terms[k] *= 1 / k
    return terms


def roundings(form: ClosedForm) -> Any:
    """That a factor A t or B t adds to a term of a series, where the orders up to n matter."""
    error = (form.AB.size / (np.abs(form.AB.value) + TINY)).max(axis=(-2, -1), keepdims=True)
    error += (form.system.time_roundings + 1) / 2
    return form.system.shape[0] * np.where(error * EPSILON < 1, error, np.inf)


def coefficients(form: ClosedForm, quantity: Quantity, step: float) -> Array:
    """Of one point, for each power of t / step: the matrix, and the sizes of its entries."""
    A, B = split(form.AB.value)
    n = len(A)
    count = n - 1 + taylor_terms(FLOAT64_DIGITS, REACH)
    first = np.eye(n) if quantity is _PHI else B
    pairs = (A * step, first), (np.abs(A) * step, np.abs(first))
    terms = np.stack([taylor(X, M, count).mT for X, M in pairs], axis=1)
    if quantity is _GRAMIAN:
        products = np.zeros((2 * count - 1, 2, n, n))
        for j, term in enumerate(terms):
            products[j : j + count] += term @ terms.mT
        terms = (products + products.mT) / 2
        terms = terms[: 2 * n - 2 + taylor_terms(FLOAT64_DIGITS, 2 * REACH)]
    if quantity is not _PHI:
        integrated = step * terms.T / np.arange(1, len(terms) + 1)
        terms = np.concatenate([0 * terms[:1], integrated.T])
    terms[:, 1] *= 4 * roundings(form)
    return terms


def short_series(form: ClosedForm) -> Method | None:
    """The series, if every time is within a few time constants. The formulas cancel there."""
    largest = np.abs(split(form.AB.value)[0])
    largest = largest.max(axis=0) if largest.ndim > 2 else largest
    radians = float(fastest_rate(largest) * np.abs(form.t).max())
    return BoundedDoubling(form, 0, radians) if radians <= REACH else None


def float_doubling(form: ClosedForm, index: Array) -> Iterator[tuple[Array, Method]]:
    """The points of `form`, which are those of `index`, in groups with equally many halvings."""
    radians = fastest_rate(split(form.AB.value)[0]) * np.abs(form.t) + np.zeros(index.size)
    halvings = np.maximum(0, np.ceil(np.log2(radians)))
    for count in set(halvings[halvings <= MAX_HALVINGS].tolist()):
        group = halvings == count
        step = float(radians[group].max()) / 2**count
        yield index[group], BoundedDoubling(form, int(count), step, None if group.all() else group)


def moved_states(X: Array, B: Array) -> list[Any]:
    """For each input, the states that it can move. That saves much work on a sparse stack."""
    if X.ndim == 2:
        return [...] * B.shape[-1]
    paths = np.linalg.matrix_power(X.any(axis=0) | np.eye(X.shape[-1], dtype=bool), X.shape[-1])
    return [x.nonzero()[0] for x in (paths @ B.reshape(-1, *B.shape[-2:]).any(axis=0)).T]


class BoundedDoubling(Doubling):
    """The series of the magnitudes bounds the error of each series."""

    def __init__(self, form: ClosedForm, halvings: int, radians: float, group: Any = None) -> None:
        """The short step spans `radians`. The points of the `group` stay side by side in memory."""
        t = (form.t + np.zeros(form.AB.value.shape[:-2]))[..., None, None]
        AB, t, self.roundings = (
            M if group is None or M.ndim == 2 else M.T.compress(group, 2).T
            for M in (form.AB.value, t, roundings(form))
        )
        A, B = split(AB)
        n = form.system.shape[0]
        # No entry starts at a higher power of t than this, since each power takes a row of A.
        order = min(n - 1, int(A.any(axis=-1).reshape(-1, n).any(axis=0).sum()))
        terms = order + taylor_terms(FLOAT64_DIGITS, radians)
        super().__init__(A, B, t, np.eye(n), halvings, terms)

    def short_phi(self, h: Array) -> Bounded:
        X = np.multiply(self.A, h, order="F")
        size = taylor(np.abs(X), self.identity, self.terms)[1:].sum(axis=0).T * self.roundings
        value = taylor(X, self.identity, self.terms).sum(axis=0).T
        return Bounded(value, self.identity + size + UNDERFLOW)

    def short_input_matrix(self, h: Array) -> Bounded:
        X = np.multiply(self.A, h, order="F")
        weights = 1 / np.arange(1, self.terms + 1)
        size = taylor(np.abs(X), np.abs(self.B * h), self.terms).T @ weights * 2 * self.roundings
        return Bounded(taylor(X, self.B * h, self.terms).T @ weights, size + UNDERFLOW)

    def short_gramian(self, h: Array) -> Bounded:
        """With the terms g of Phi(h) B, W is h times the sum of g[j] g[k]^T / (j + k + 1)."""
        X = np.multiply(self.A, h, order="F")
        orders = np.arange(self.terms)
        hilbert = 1 / (1 + orders + orders[:, None])
        W = np.zeros_like(X)
        for column, states in zip(self.B.T, moved_states(X, self.B), strict=True):
            block = np.ix_(states, states) if X.ndim > 2 else ...
            g = taylor(X.T[block].T, column[states].T[..., None], self.terms)[:, 0]
            weighted = (hilbert @ g.reshape(self.terms, g[0].size)).reshape(g.shape)
            W.T[block] += np.einsum("ki...,kj...->ji...", g, weighted)
        reach = taylor(np.abs(X), np.abs(self.B).sum(axis=-1, keepdims=True), self.terms)
        root = (reach.T * hilbert.diagonal() ** 0.5).sum(axis=-1)
        size = root * (root.mT * (4 * np.abs(h) * self.roundings))
        return Bounded((W + W.mT) * (h / 2), size + UNDERFLOW)


# One point at which float64 cannot serve: what is the same in every more precise arithmetic.

Curve = Callable[[Array], Array]  # a matrix function of time


def exact(x: Number) -> Fraction:
    """A number as a fraction. A float means the digits that it prints with."""
    return Fraction(str(x)) if isinstance(x, float) else Fraction(x)


def exact_matrix(rows: Any) -> Array:
    return np.asarray(np.frompyfunc(exact, 1, 1)(np.array(rows, object)))


class ExactForm(ClosedForm):
    """The formulas on fractions."""

    number = staticmethod(exact)

    def run(self, formula: Formula) -> Array:
        return exact_matrix(next(formula))


def floats(M: Array) -> Array:
    return np.array([rounded(x) for x in M.flat], float).reshape(M.shape)


def row_scale(M: Array) -> Any:
    return np.abs(M).max(axis=-1, keepdims=True, initial=0)


class Maps(NamedTuple):
    """Matrices that act on (x0, xf), in the precise arithmetic."""

    target: Array  # gives r
    gap: Array  # gives the part of the move that no control can make; no rows at full rank


class Precise:
    """A system at one point, which must be valid. A subclass provides these methods."""

    arithmetic: Callable[..., AbstractContextManager[Any]]  # in the digits given, or in enough
    numbers: Callable[..., Array]  # from fractions
    root: Callable[..., Array]
    noise: Callable[..., Any]  # the relative size below which a result counts as zero
    settled: Callable[..., Any]  # a quantity, with more correct digits than float64 holds
    basis: Callable[..., Curve | None]  # q in the time left; None if the formula is accurate

    def __init__(self, system: System, point: Points) -> None:
        self.system = system
        self.point = point
        with self.arithmetic():
            form = self.closed_form()
        if form.tf is not None and form.tf <= 0:
            raise ProjectorError(f"tf must be positive, not {rounded(form.tf):g}")
        self.A, self.B = split(floats(form.AB))
        self.t = rounded(form.t)

    def closed_form(self, t: float | None = None) -> ClosedForm:
        point = self.point if t is None else self.point._replace(t=t)
        return ExactForm(self.system, point)

    @cached_property
    def maps(self) -> Maps:
        both = np.hstack(self.settled(Quantity("the target", self._maps, row_scale)))
        return Maps(*np.split(both, [self.system.shape[1]]))

    def _maps(self, method: Any) -> Array | None:
        """The maps of x0 and of xf; None if the working precision cannot tell L from singular."""
        n = self.system.shape[0]
        identity = self.numbers(np.eye(n, dtype=object) * Fraction(1))
        V = identity
        W = method.gramian
        try:
            inverse_L = whiten(W, V, self.root)
        except ArithmeticError:
            return None
        maps = np.array([-inverse_L @ method.phi, inverse_L])
        return maps

    def steering(self) -> Steering:
        ends = floats(self.maps.target)
        return Steering(ends[:, -self.system.shape[0] :], ends, np.abs(ends))

    def target(self, ends: Array) -> Array:
        """r for a stack of (x0, xf)."""
        to_target = self.maps.target
        with self.arithmetic():
            return floats(self.numbers(exact_matrix(ends)) @ to_target.T)


# Scaling and squaring on matrices of decimals, in as many digits as are asked for.

FIRST_DIGITS = 38  # two machine words of the decimal module


def decimals(fractions: Any) -> Any:
    """A fraction, or an array of them, in the working precision."""
    return np.frompyfunc(lambda x: Decimal(x.numerator) / x.denominator, 1, 1)(fractions)


def octaves(A: Array, t: Decimal) -> int:
    """How often t must be halved for the norm of A t to be below 1."""
    norm = max(np.abs(A).sum(axis=0).max(), np.abs(A).sum(axis=1).max()) * abs(t)
    return max(0, math.ceil((norm.adjusted() + 1) * math.log2(10))) if norm else 0


def decimal_doubling(A: Array, B: Array, t: Decimal) -> Doubling:
    digits = decimal.getcontext().prec
    margin = math.isqrt(2 * digits)  # This balances the work of the terms and of the doublings.
    identity = decimals(np.eye(len(A), dtype=object))
    terms = taylor_terms(digits, 2.0 ** (1 - margin))
    return Doubling(A, B, t, identity, octaves(A, t) + margin, terms)


# Where float64 cannot serve, scaling and squaring runs on decimals until two runs agree.

MAX_PRECISION = 10_000  # more would take minutes
AGREEMENT = Decimal("1e-17")  # If a run has all of float64's digits, the next has many more.
BELOW_FLOAT64 = Decimal("1e-330")  # a difference that rounds to zero
MEASURED_TOLERANCE = 1e-11  # what a formula must meet at the probes, to be trusted between them
PHASE_ERROR = 4e-16  # for each radian: no method can undo the rounding of t
MAX_PIECES = 8192  # of a table; each follows about a radian
FEW_TIMES = 16  # Up to here, a run for each time is quicker than a table.


def error_of(formula: Curve, t: Array, wanted: Array, floor: float | None) -> float:
    """The largest relative error of `formula` at the times `t`, measured as in `fit`."""
    size = np.abs(wanted)
    norm = size.max(axis=(1, 2), keepdims=True, initial=0)
    with np.errstate(all="ignore"):
        error = np.abs(formula(t) - wanted) / (norm + NEGLIGIBLE if floor is None else size + floor)
    representable = norm[:, 0, 0] < 1 / NEGLIGIBLE
    return float(np.nan_to_num(error[representable], nan=np.inf).max(initial=0))


class Extended(Precise):
    digits = 2 * FIRST_DIGITS  # the most that any result has needed so far

    def arithmetic(self, digits: int | None = None) -> AbstractContextManager[Any]:
        return precision(digits or self.digits)

    def numbers(self, fractions: Array) -> Array:
        return np.asarray(decimals(fractions))

    def root(self, x: Array) -> Array:
        return np.sqrt(x)

    def doubling(self, t: float | None = None) -> Doubling:
        form = self.closed_form(t)
        return decimal_doubling(*split(decimals(form.AB)), decimals(form.t))

    def settled(self, quantity: Quantity, t: float | None = None) -> Any:
        with precision(FIRST_DIGITS):
            method = self.doubling(t)
            # With fewer digits a slow mode could vanish from the short step, in both runs alike.
            digits = FIRST_DIGITS + math.ceil(octaves(method.A, method.t) * math.log10(2))
        before = None
        while digits <= MAX_PRECISION:
            with precision(digits):
                try:
                    now = quantity.of(self.doubling(t))
                except decimal.Overflow:
                    break
                if now is not None and before is not None:
                    allowed = AGREEMENT * quantity.scale(now) + BELOW_FLOAT64
                    if (np.abs(now - before) <= allowed).all():
                        self.digits = max(self.digits, digits)
                        return now
            before = now
            digits = 2 * digits if digits == MAX_PRECISION else min(2 * digits, MAX_PRECISION)
        raise ProjectorError(
            f"{quantity.name} needs more than {MAX_PRECISION} digits; shorten the horizon"
        )

    def check_phase(self) -> None:
        angle = radians(self.A, self.t)
        advice = f"it turns through {angle:.0e} radians; shorten the horizon"
        warn_of_digits("the projector", PHASE_ERROR * angle, advice)

    def basis(self, formula: Curve) -> Curve | None:
        inverse_L = self.maps.target[:, -len(self.A) :]
        with self.arithmetic():
            method = self.doubling()
            G = walk(method.step, method.B)
            return self.table("basis", formula, lambda x: inverse_L @ G(x), self.t, self.t**-0.5)

    def transitions(self, times: Array, formula: Curve) -> Array:
        if times.size <= FEW_TIMES:
            return np.array([floats(self.settled(_PHI, t)) for t in times.tolist()])
        result = np.empty((times.size, *self.A.shape))
        for side in (times < 0, times >= 0):
            if side.any():
                farthest = float(times[side][np.abs(times[side]).argmax()])
                self.settled(_PHI._replace(scale=row_scale), farthest)
                with self.arithmetic():
                    method = self.doubling(farthest)
                    phi = walk(method.step, method.identity)
                    table = self.table("phi", formula, phi, farthest, None)
                result[side] = (table or formula)(times[side])
        return result

    def table(
        self, name: str, formula: Curve, precise: Any, end: float, floor: float | None
    ) -> Curve | None:
        """Chebyshev pieces from 0 to `end`, unless `formula` matches `precise(t / end)` there."""

        def sample(shares: Array) -> Array:
            return floats(np.array([precise(share) for share in shares.tolist()]))

        shares = probes(self.A, end)
        angle = radians(self.A, end)
        error = error_of(formula, shares * end, sample(shares), floor)
        failed = error > MEASURED_TOLERANCE + PHASE_ERROR * angle
        if failed and angle < MAX_PIECES:
            pieces = fit(sample, np.linspace(0, 1, 3), floor, MAX_PIECES)
            return lambda t: pieces(t / end)
        advice = f"it turns through {angle:.0e} radians; shorten the horizon"
        if failed:
            advice += ", or fix the parameters and regenerate the module"
        warn_of_digits(name, max(error, PHASE_ERROR * angle), advice)
        return None


# Piecewise Chebyshev series, fitted to a function until their last terms are negligible.

DEGREE = 16
FITTED = 1e-13  # the relative size of the last terms of a series that fits
UNMOVED = 1e-14  # of a panel's width, by which rounding may move a node unheeded
FEWEST_FLOATS = 1024  # A panel that holds fewer times is not halved,
NARROWEST = 1e-40  # nor one that is less than this share of the whole,
OVERFLOWING = 1e305  # nor one whose values are above this.
LIFETIME = 40  # time constants after which a mode has died out
FEW_POINTS = 64  # Up to here cosines are quicker than a recurrence.
# Chebyshev points of [0, 1], rounded so that a few squarings of exp(A h) reach each. One is moved
# off the lattice, where no fast oscillation can hide from it.
FIT_NODES = np.round(128 - 128 * np.cos(np.arange(DEGREE + 1) * np.pi / DEGREE)) / 256
FIT_NODES[DEGREE // 2] += 2.0**-24
TO_SERIES = np.linalg.inv(chebvander(2 * FIT_NODES - 1, DEGREE))


class Pieces(NamedTuple):
    """A function of time: `series[i]` holds its coefficients between `edges[i]` and the next."""

    edges: Array
    series: Array  # (panels, terms, ...)

    def __call__(self, t: Array | float) -> Array:
        times = np.ravel(t)
        order = None if (times[1:] >= times[:-1]).all() else times.argsort(kind="stable")
        times = times if order is None else times[order]
        panels, terms, *shape = self.series.shape
        series = self.series.reshape(panels, terms, math.prod(shape))
        cuts = np.concatenate([[0], times.searchsorted(self.edges[1:-1]), [times.size]])
        counts = cuts[1:] - cuts[:-1]
        half_widths = (self.edges[1:] - self.edges[:-1]) / 2
        x = (times - self.edges[:-1].repeat(counts)) / half_widths.repeat(counts) - 1
        T = chebyshev_values(x, terms)
        values = np.empty((times.size, series.shape[-1]))
        used = counts.nonzero()[0]
        for i, start, stop in zip(
            *(x.tolist() for x in (used, cuts[used], cuts[used + 1])), strict=True
        ):
            np.matmul(T[start:stop], series[i], out=values[start:stop])
        if order is not None:
            values[order] = values.copy()
        return values.reshape(np.shape(t) + tuple(shape))


def chebyshev_values(x: Array, count: int) -> Array:
    """The first `count` Chebyshev polynomials at the points x, of shape (points, count)."""
    if x.size <= FEW_POINTS:
        return np.asarray(
            np.cos(np.arccos(np.minimum(np.maximum(x, -1), 1))[:, None] * np.arange(count))
        )
    T = np.empty((count, x.size))
    T[0] = 1
    T[1] = x
    known = 2
    while known < count:  # T(j + k) = 2 T(j) T(k) - T(k - j) nearly doubles what is known.
        last = known - 1
        more = min(last, count - known)
        new = T[known : known + more]
        np.multiply(T[1 : more + 1], 2 * T[last], out=new)
        new -= T[last - 1 :: -1][:more]
        known += more
    return T.T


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
    left = edges[:-1]
    right = edges[1:]
    tail_before = np.array(np.inf)
    starts: list[Array] = []
    kept: list[Array] = []
    while True:
        if left.size + sum(x.size for x in starts) > most:
            raise ProjectorError(f"the system varies too fast to be followed on {most} panels")
        width = (right - left)[:, None]
        t = np.minimum(left[:, None] + width * FIT_NODES, right[:, None])
        values = sample(t.ravel())
        shape = values.shape[1:]
        values = values.reshape(*t.shape, -1)
        is_tiny = width[:, 0] < FEWEST_FLOATS * np.spacing(np.abs(right))
        with np.errstate(all="ignore"):
            series = interpolated((t - left[:, None]) / width, values, is_tiny)
            size = np.abs(values)
            if floor is None:
                size = size.max(axis=2).min(axis=1, keepdims=True) + 1 / OVERFLOWING
            else:
                size = np.maximum(size.max(axis=1), np.ravel(floor))
            tail = (np.abs(series[:, -2:]).max(axis=1) / size).max(axis=1, initial=0)
        done = tail < FITTED
        if not done.all():
            done |= ((tail < noise) & (tail > tail_before / 4)) | is_tiny
            done |= ~(size.min(axis=1) < OVERFLOWING)
            done |= width[:, 0] < NARROWEST * (edges[-1] - edges[0])
        starts.append(left[done])
        kept.append(series[done])
        if done.all():
            break
        middle = (left + right)[~done] / 2
        tail_before = np.tile(tail[~done], 2)
        left = np.concatenate([left[~done], middle])
        right = np.concatenate([middle, right[~done]])
    start = np.concatenate(starts)
    order = start.argsort()
    series = np.concatenate(kept)[order].reshape(start.size, DEGREE + 1, *shape)
    return Pieces(np.append(start[order], edges[-1]), series)


def interpolated(x: Array, values: Array, is_tiny: Array) -> Array:
    """The series through values at the shares x, which rounding moves on a narrow panel."""
    series: Array = TO_SERIES @ values
    moved = (np.abs(x - FIT_NODES).max(axis=1) > UNMOVED) & ~is_tiny
    if moved.any():
        series[moved] = np.linalg.solve(chebvander(2 * x[moved] - 1, DEGREE), values[moved])
    return series


def radians(A: Array, horizon: float) -> float:
    """The largest angle through which a mode turns before it dies out or the horizon ends."""
    rates = np.linalg.eigvals(A) * horizon
    return float((np.abs(rates.imag) / np.maximum(1, np.abs(rates.real) / LIFETIME)).max())


def walk(step: Callable[[int], Array], start: Array) -> Callable[[float], Array]:
    """The function x -> exp(A h x) start on [0, 1], given step(k) = exp(A h / 2**k)."""
    known = {0.0: start}

    def at(x: float) -> Array:
        if x not in known:
            k = x.as_integer_ratio()[1].bit_length() - 1
            known[x] = step(k) @ at(x - 2.0**-k)
        return known[x]

    return at


_SYSTEM = System(
    shape=Projector._shape,
    matrices=_system,
    phi=_Phi,
    response=_G,
    input_matrix=_Gamma,
    gramian=_W,
    jacobian=_J,
    precise=Extended,
    horizon="tf",
)
