"""Scaling and squaring on matrices of decimals, in as many digits as are asked for."""

import decimal
import math
from decimal import Decimal
from typing import Any

import numpy as np

from runtime._standalone.checks import Array
from runtime._standalone.doubling import Doubling, taylor_terms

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
