"""Polynomials and matrices over the field.

A polynomial is a tuple of coefficients, constant term first, with no trailing zero. A matrix is a
NumPy array of objects.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat
from numpy.typing import NDArray

from .field import Field, Number, Quotient, parts

Poly = tuple[Number, ...]
Matrix = NDArray[Any]
ZERO = fmpq(0)
ONE = fmpq(1)
POLY_ONE: Poly = (fmpq(1),)


def trimmed(coefficients: Iterable[Number]) -> Poly:
    p = list(coefficients)
    while p and not p[-1]:
        p.pop()
    return tuple(p)


def add(a: Poly, b: Poly) -> Poly:
    return trimmed(x + y for x, y in zip_longest(a, b, fillvalue=0))


def scale(a: Poly, c: Number) -> Poly:
    return trimmed(x * c for x in a)


def multiply(*polynomials: Poly) -> Poly:
    a = POLY_ONE
    for b in polynomials:
        product = [fmpq(0)] * (len(a) + len(b))
        for i, x in enumerate(a):
            for j, y in enumerate(b):
                product[i + j] += x * y
        a = trimmed(product)
    return a


def divide(a: Poly, b: Poly) -> tuple[Poly, Poly]:
    """Return the quotient and the remainder."""
    rest = list(a)
    quotient = []
    inverse = 1 / b[-1]
    while len(rest) >= len(b):
        c = rest.pop() * inverse
        quotient.append(c)
        for j in range(1, len(b)):
            rest[-j] -= c * b[-j - 1]
    return tuple(reversed(quotient)), trimmed(rest)


def monic(a: Poly) -> Poly:
    return scale(a, 1 / a[-1])


def gcd(a: Poly, b: Poly) -> Poly:
    while b:
        remainder = divide(a, b)[1]
        a = b
        b = remainder
    return monic(a)


def derivative(a: Poly) -> Poly:
    return tuple(k * x for k, x in enumerate(a))[1:]


def reflected(a: Poly) -> Poly:
    """Return the monic polynomial whose roots are minus those of the monic polynomial a."""
    return tuple(x if (len(a) - k) % 2 else -x for k, x in enumerate(a))


def shifted(a: Poly, c: Number) -> Poly:
    """Return a(s + c)."""
    result: Poly = ()
    for x in reversed(a):
        result = add(multiply(result, (c, fmpq(1))), (x,))
    return result


def inverse_modulo(a: Poly, f: Poly) -> Poly:
    """Return the b with a b = 1 modulo f, by Euclid's algorithm."""
    x: Poly = ()
    y = POLY_ONE
    a = divide(a, f)[1]
    while True:
        y = scale(y, 1 / a[-1])
        a = monic(a)
        if len(a) == 1:
            return y
        quotient, rest = divide(f, a)
        f = a
        a = rest
        next_y = add(x, scale(multiply(quotient, y), -1))
        x = y
        y = next_y


def in_field(field: Field, M: sp.Matrix) -> Matrix:
    return np.array([field(x) for x in M], object).reshape(M.shape)


def zeros(shape: tuple[int, ...]) -> Matrix:
    return np.full(shape, ZERO, object)


def identity(n: int) -> Matrix:
    return np.eye(n, dtype=int).astype(object) * fmpq(1)


def matmul(a: Matrix, b: Matrix) -> Matrix:
    if any(isinstance(x, Quotient) for M in (a, b) for x in M.flat):
        return a @ b
    product = fmpq_mat(*a.shape, list(a.flat)) * fmpq_mat(*b.shape, list(b.flat))
    return np.array(product.entries(), object).reshape(len(a), b.shape[1])


def resolvent(A: Matrix) -> tuple[Poly, list[Matrix]]:
    """Return det(sI - A) and the coefficients of adj(sI - A), by Faddeev and LeVerrier."""
    one = identity(len(A))
    chi = [fmpq(1)]
    adjugate = [one]
    for k in range(1, len(A) + 1):
        product = matmul(A, adjugate[-1])
        chi.append(-product.trace() / k)
        adjugate.append(product + one * chi[-1])
    return tuple(reversed(chi)), adjugate[-2::-1]


class EchelonBasis:
    """This keeps independent vectors in echelon form, with a maximal `minor` up to its sign."""

    def __init__(self) -> None:
        # Each row is stored under its pivot's index, and its pivot is 1.
        self.rows: dict[int, Matrix] = {}
        self.minor: Number = fmpq(1)

    def add(self, v: Matrix) -> bool:
        """Add v, and tell whether it was independent of the others."""
        for pivot, row in self.rows.items():
            if v[pivot]:
                v = v - row * v[pivot]
        nonzero: Sequence[int] = [i for i, x in enumerate(v) if x]
        if nonzero:
            pivot = min(nonzero, key=lambda i: len(parts(v[i])[0]) * isinstance(v[i], Quotient))
            self.rows[pivot] = v * (1 / v[pivot])
            self.minor *= v[pivot]
        return bool(nonzero)
