"""Factors of the characteristic polynomial that read better when their roots have names.

A quadratic with two real roots gives two exponentials, and a quadratic in s**2 two frequencies.
Each name is a new generator of the field. The field does not know how the names are related, so it
may miss a cancellation, but every identity that it finds holds for the true roots.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
import sympy as sp

from .._exact import algebra as al
from .._exact.algebra import ONE, ZERO
from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._exact.field import Field, Number
from .._exact.operations import SLOTS
from .._exact.residues import centered, residues
from .._exact.resolvent import Polynomials
from .._exact.symbolic import Quadratic
from .._notation.blocks import Block, Equation, Text
from .._notation.notation import Notation, is_second_order, size
from .._notation.sums import length, times
from .._plant.region import Region

# The roots of a polynomial with more characters are no easier to read than it is.
MAX_SOLVED_LENGTH = 400


class Frequency(NamedTuple):
    """The polynomial s**2 + sign * name**2."""

    sign: int
    name: sp.Symbol


def splittable(d: Derivation) -> list[al.Poly]:
    """Return the factors whose roots get names, as far as the field has room for two names each."""

    def has_two_rates(f: al.Poly) -> bool:
        if al.reflected(f) in d.factors or is_second_order(d, f):  # These read best as cosh, sinh.
            return False
        delta = centered(f)[1][0]
        region = Region(d.model.assumptions)
        return (
            d.real_pairs.get(delta)
            or Quadratic.of(d.in_parameters(delta), region).sign_factor == -1
        )

    found = [
        f
        for f in d.factors
        if sum(map(size, f)) < MAX_SOLVED_LENGTH
        and (has_two_rates(f) if len(f) == 3 else len(f) == 5 and al.reflected(f) == f)
    ]
    return found[: (SLOTS - 1 - len(d.field.generators)) // 2]


class NamedRoots:
    """This names the roots of some factors, and finds inverse Laplace transforms in them."""

    def __init__(self, notation: Notation) -> None:
        field = notation.derivation.field
        self.field = Field()  # A copy, since the derivation's own must not gain the names.
        self.field.generators = dict(field.generators)
        self.field.relations = dict(field.relations)
        self.notation = notation
        self.region = notation.region
        self.definitions: list[Block] = []
        self.frequencies: dict[al.Poly, Frequency] = {}
        # Each polynomial maps to the factors into which it splits.
        self.factors: dict[al.Poly, list[al.Poly]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, f: al.Poly) -> None:
        self.factors[f] = self._two_rates(f) if len(f) == 3 else self._two_frequencies(f)

    def transform(self, numerators: Polynomials, denominator: Counter[al.Poly]) -> Expansion:
        """Each entry is reduced first, as the field cannot see a factor vanish at its root."""
        shape = len(numerators), len(numerators[0])
        total = Expansion(shape, [])
        for i, j in np.ndindex(shape):
            if p := numerators[i][j]:
                poles: Counter[al.Poly] = Counter()
                for f in denominator.elements():
                    quotient, rest = al.divide(p, f)
                    p = p if rest else quotient
                    poles.update(self.factors.get(f, [f]) if rest else ())
                place = np.zeros(shape, object)
                place[i, j] = 1
                total += residues([place * c for c in p], poles, list(poles))
        return total

    def _define(self, stem: str, x: sp.Expr) -> sp.Symbol:
        self._counts[stem] += 1
        name = sp.Symbol(self.notation.names.fresh(f"{stem}{self._counts[stem]}"))
        self.definitions.append(Equation(name, x))
        return name

    def _sign(self, x: Number) -> int | None:
        factors = [f.as_base_exp() for f in sp.Mul.make_args(self.notation.to_sympy(x))]
        sign = 1
        for base, k in factors:
            found = 1 if k.is_even else self.region.sign(base**k, interior=True)
            if found is None:
                return None
            sign *= found
        return sign

    def _root(self, p: Number, q: Number, side: int) -> sp.Expr:
        """Return the smaller (side -1) or larger (1) of the numbers with sum p and product q."""
        expression = self.notation.to_sympy
        num, den = sp.fraction(expression(p))
        if self.region.sign(den, interior=True) != 1:
            num = expression(p)
            den = sp.S.One
        expanded = num**2 - 4 * expression(q) * den**2
        factored = expression(p * p - 4 * q) * den**2
        radical = sp.sqrt(min(factored, expanded, key=length))
        return times(1 / (2 * den), num + side * radical)

    def _two_rates(self, f: al.Poly) -> list[al.Poly]:
        """Split f as (s + lambda1) (s + lambda2), with minus signs if the modes surely grow."""
        q, p, _ = f
        sign = -1 if self._sign(p) == -1 else 1
        names = [self._define("lambda", self._root(sign * p, q, side)) for side in (-1, 1)]
        return [(sign * self.field.generator(name), ONE) for name in names]

    def _two_frequencies(self, f: al.Poly) -> list[al.Poly]:
        """Split f as (s**2 + delta1) (s**2 + delta2). The deltas have sum p and product q."""
        q, _, p, _, _ = f
        discriminant = self._sign(p * p - 4 * q)
        if discriminant == -1:
            return self._growing_and_decaying(p, q)
        product = self._sign(q)
        total = self._sign(p) if p else None
        known = product == -1 or (discriminant == 1 and product == 1 and total is not None)
        signs = (-1, 1) if product == -1 else (-1, -1) if known and total == -1 else (1, 1)
        factors = []
        for sign, side in zip(signs, (-1, 1), strict=True):
            square = self._root(sign * p, q, sign * side)
            name = self._define("omega" if sign > 0 else "lambda", sp.sqrt(square, evaluate=False))
            factors.append(self._frequency(sign, name))
        if not known:
            self.definitions.append(
                Text(
                    "The assumptions do not show that these two frequencies are real. The formulas "
                    "hold for complex ones too, and their values stay real."
                )
            )
        return factors

    def _growing_and_decaying(self, p: Number, q: Number) -> list[al.Poly]:
        """The four roots are +-sigma +- i omega."""
        modulus = sp.sqrt(self.notation.to_sympy(q))
        middle = self.notation.to_sympy(p)
        rate = self.field.generator(self._define("sigma", sp.sqrt(2 * modulus - middle) / 2))
        pair = self._frequency(1, self._define("omega", sp.sqrt(2 * modulus + middle) / 2))
        return [al.shifted(pair, rate), al.shifted(pair, -rate)]

    def _frequency(self, sign: int, name: sp.Symbol) -> al.Poly:
        f = (sign * self.field.generator(name**2), ZERO, ONE)
        self.frequencies[f] = Frequency(sign, name)
        return f
