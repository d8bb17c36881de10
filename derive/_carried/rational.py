"""Where the formulas are polynomials, fractions evaluate them exactly."""

import math
from contextlib import AbstractContextManager, nullcontext
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from runtime._standalone.checks import Array

from .precise import Curve, Precise, exact, floats
from .system import Quantity

ROOT_BITS = 128  # A square root only scales a row, so its error is never magnified.


class Rational(Precise):
    def arithmetic(self, digits: int | None = None) -> AbstractContextManager[Any]:
        return nullcontext()

    def numbers(self, fractions: Array) -> Array:
        return fractions

    def noise(self) -> int:
        return 0

    def root(self, x: Array) -> Array:
        def one(y: Fraction) -> Fraction:
            top = math.isqrt(y.numerator * y.denominator << 2 * ROOT_BITS)
            return Fraction(top, y.denominator << ROOT_BITS)

        return np.array([one(y) for y in x], object)

    def settled(self, quantity: Quantity, t: float | None = None) -> Any:
        return quantity.of(self.closed_form(t))

    def basis(self, formula: Curve) -> Curve:
        """q is a polynomial of degree below n, which cancels least in Chebyshev's basis."""
        n, rank, m = self.system.shape
        form = self.closed_form()
        inverse_L = self.maps.target[:, -n:]
        nodes = chebyshev.chebpts1(n)
        samples = [inverse_L @ form.response(form.t * (exact(x) + 1) / 2) for x in nodes]
        values = floats(np.array(samples)).reshape(n, rank * m)
        coefficients = np.linalg.solve(chebyshev.chebvander(nodes, n - 1), values)

        def curve(left: Array) -> Array:
            polynomials = chebyshev.chebvander(2 * left / self.t - 1, n - 1)
            return np.reshape(polynomials @ coefficients, (left.size, rank, m))

        return curve
