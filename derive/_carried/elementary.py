"""Elementary functions: of floats, with or without a bound, and of fractions, to many digits."""

import math
from collections.abc import Callable
from decimal import Decimal, Inexact, getcontext
from fractions import Fraction
from functools import lru_cache

import numpy as np

from .._base.runtime import EPSILON, Array
from .._base.runtime import decimal_precision as precision
from .bounded import UNDERFLOW, Bounded, Number, bounded, rounded
from .digits import FIRST_DIGITS, decimal_doubling, decimals
from .facts import IRRATIONAL, VARIABLE_ROOTS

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
    if IRRATIONAL and type(x) is Fraction:
        return extended(Decimal.exp, x)
    if type(x) is not Bounded:
        return np.exp(x)
    value = np.exp(x.value)
    return Bounded(value, abs(value) * (1 + x.size) + UNDERFLOW)


def log(x: Number) -> Number:
    if IRRATIONAL and type(x) is Fraction:
        return extended(Decimal.ln, x)
    if type(x) is not Bounded:
        return np.log(x)
    value = np.log(x.value)
    return Bounded(value, abs(value) + np.divide(x.size, abs(x.value)))


def sqrt(x: Number) -> Number:
    if IRRATIONAL and type(x) is Fraction:
        return extended(Decimal.sqrt, x)
    if VARIABLE_ROOTS and type(x) is Bounded:
        value = np.sqrt(x.value)
        return Bounded(value, value + x.size / (value + np.sqrt(EPSILON * x.size) + UNDERFLOW))
    return np.sqrt(x)


def power(x: Number, y: Number) -> Number:
    if IRRATIONAL and type(x) is type(y) is Fraction:
        return extended(Decimal.__pow__, x, y)
    if Bounded in (type(x), type(y)):
        return exp(log(bounded(x)) * y)
    return np.power(rounded(x), rounded(y))


def cos(x: Number) -> Number:
    if IRRATIONAL and type(x) is Fraction:
        return extended(decimal_cos, x)
    if type(x) is not Bounded:
        return np.cos(x)
    return Bounded(np.cos(x.value), 1 + x.size)


def sin(x: Number) -> Number:
    if IRRATIONAL and type(x) is Fraction:
        return extended(decimal_sin, x)
    if type(x) is not Bounded:
        return np.sin(x)
    return Bounded(np.sin(x.value), 2 * x.size)


def cosh(x: Number) -> Number:
    return (exp(x) + exp(-x)) / 2


def sinh(x: Number) -> Number:
    if IRRATIONAL and type(x) is Fraction:
        return (exp(x) - exp(-x)) / 2
    if type(x) is not Bounded:
        return np.sinh(x)
    return Bounded(np.sinh(x.value), 2 * np.cosh(x.value) * x.size)


def arctan2(y: Number, x: Number) -> Number:
    """The angle of the point (x, y)."""
    if IRRATIONAL and type(x) is type(y) is Fraction:
        return extended(decimal_arctan2, y, x)
    y = bounded(y)
    x = bounded(x)
    value = np.arctan2(y.value, x.value)
    turn = abs(x.value) * y.size + abs(y.value) * x.size
    return Bounded(value, abs(value) + turn / np.hypot(x.value, y.value) ** 2)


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
