"""Elementary functions: of floats, and of fractions to many digits."""

import math
from collections.abc import Callable
from decimal import Decimal, Inexact, getcontext
from fractions import Fraction
from functools import lru_cache

import numpy as np

from runtime._standalone.checks import Array
from runtime._standalone.doubling import precision

from .bounded import Number
from .digits import FIRST_DIGITS, decimal_doubling, decimals
from .facts import IRRATIONAL

LARGEST_EXPONENT = 100_000  # of a power of ten that is still quick to turn into a fraction
FLOAT_DIGITS = 14  # that the math module is sure to get right
NOISE_LEVELS = 997  # a prime; the noise takes about the last three digits of a result


@lru_cache(maxsize=256)
def to_digits(function: Callable[..., Decimal], digits: int, *arguments: Number) -> Fraction:
    """A rounded result gets noise in its last digits, which differs from one call to another.

    Otherwise exp(x) - 1 would be 0 for a tiny x in two precisions alike, and pass as settled.
    """
    with precision(max(digits, FIRST_DIGITS), LARGEST_EXPONENT) as context:
        result = Fraction(function(*map(decimals, arguments)))
    seed = hash((int.from_bytes(function.__name__.encode()), arguments))
    noise = Fraction(1 + seed % NOISE_LEVELS, 10**context.prec)
    return result * (1 + noise) if context.flags[Inexact] else result


def extended(function: Callable[..., Decimal], *arguments: Number) -> Fraction:
    """A function of fractions, in the working precision."""
    return to_digits(function, getcontext().prec, *arguments)


def exp(x: Number) -> Number:
    return extended(Decimal.exp, x) if IRRATIONAL and type(x) is Fraction else np.exp(x)


def log(x: Number) -> Number:
    return extended(Decimal.ln, x) if IRRATIONAL and type(x) is Fraction else np.log(x)


def sqrt(x: Number) -> Number:
    return extended(Decimal.sqrt, x) if IRRATIONAL and type(x) is Fraction else np.sqrt(x)


def power(x: Number, y: Number) -> Number:
    if IRRATIONAL and type(x) is type(y) is Fraction:
        return extended(Decimal.__pow__, x, y)
    return np.power(x, y)


def cos(x: Number) -> Number:
    return extended(decimal_cos, x) if IRRATIONAL and type(x) is Fraction else np.cos(x)


def sin(x: Number) -> Number:
    return extended(decimal_sin, x) if IRRATIONAL and type(x) is Fraction else np.sin(x)


def cosh(x: Number) -> Number:
    return (exp(x) + exp(-x)) / 2 if IRRATIONAL and type(x) is Fraction else np.cosh(x)


def sinh(x: Number) -> Number:
    return (exp(x) - exp(-x)) / 2 if IRRATIONAL and type(x) is Fraction else np.sinh(x)


def arctan2(y: Number, x: Number) -> Number:
    """The angle of the point (x, y)."""
    if IRRATIONAL and type(x) is type(y) is Fraction:
        return extended(decimal_arctan2, y, x)
    return np.arctan2(y, x)


def pi() -> Number:
    return arctan2(Fraction(0), Fraction(-1))


def rotation(angle: Decimal) -> Array:
    """[cos, sin], the first row of the transition matrix of an undamped oscillator."""
    A = decimals(np.array([[0, 1], [-1, 0]], object))
    return np.asarray(decimal_doubling(A, A, angle).phi[0])


def decimal_cos(x: Decimal) -> Decimal:
    return Decimal(rotation(x)[0])


def decimal_sin(x: Decimal) -> Decimal:
    return Decimal(rotation(x)[1])


def decimal_arctan2(y: Decimal, x: Decimal) -> Decimal:
    """By Newton's method, each step of which triples the digits."""
    angle = Decimal(math.atan2(y, x))
    for _ in range(math.ceil(math.log(getcontext().prec / FLOAT_DIGITS, 3))):
        cosine, sine = rotation(angle)
        angle += (y * cosine - x * sine) / (x * cosine + y * sine)
    return angle
