"""The field that the entries of a system generate, on FLINT's polynomials.

A number is a quotient of polynomials in generators: symbols, pi, values of functions, and radicals.
A radical g comes with its relation g**d = p, and so does a cosine, as cos**2 = 1 - sin**2. SymPy's
own fraction fields know no such relations among symbols, and their gcd is far slower.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly

from .._base.errors import DeriveError, LimitError
from . import polynomials
from .operations import RING, SLOTS
from .polynomials import cofactors, product

ONE = RING.constant(1)
# The search for prime factors stops here, since it could otherwise take very long.
FACTOR_LIMIT = 10_000
MAX_ROOT_DEGREE = 12  # A higher root is a generator that has no relation to its base.

Number = Any  # A number is an int or an fmpq, or a Quotient if it involves a generator.


class Quotient:
    """This is num / den, reduced by the field's relations. It is never a rational number."""

    def __init__(self, field: Field, num: fmpq_mpoly, den: fmpq_mpoly) -> None:
        self.field = field
        self.num = num
        self.den = den

    @cached_property
    def _key(self) -> str:
        return f"{self.num}/{self.den}"

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return self._key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quotient) and (self.num, self.den) == (other.num, other.den)

    def __neg__(self) -> Quotient:
        return Quotient(self.field, -self.num, self.den)

    def __add__(self, other: Number) -> Number:
        if not isinstance(other, Quotient):
            if not isinstance(other, int | fmpq):
                return NotImplemented
            return Quotient(self.field, self.num + self.den * other, self.den)
        if self.den == other.den:
            return self.field.quotient(self.num + other.num, self.den)
        own_cofactor, other_cofactor = cofactors(self.den, other.den)
        num = product(self.num, other_cofactor) + product(other.num, own_cofactor)
        return self.field.quotient(num, product(self.den, other_cofactor))

    def __mul__(self, other: Number) -> Number:
        if not isinstance(other, Quotient):
            if not isinstance(other, int | fmpq):
                return NotImplemented
            return Quotient(self.field, self.num * other, self.den) if other else fmpq(0)
        return self.field.quotient(product(self.num, other.num), product(self.den, other.den))

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Number) -> Number:
        return self + -other

    def __rsub__(self, other: Number) -> Number:
        return -self + other

    def __truediv__(self, other: Number) -> Number:
        return self * (fmpq(1) / other)

    def __rtruediv__(self, other: Number) -> Number:
        return self.field.invert(self) * other

    def __pow__(self, k: int) -> Number:
        if k < 2:
            return fmpq(1) if k == 0 else self if k == 1 else (1 / self) ** -k
        half = self ** (k // 2)
        return half * half * self if k % 2 else half * half


def parts(x: Number) -> tuple[fmpq_mpoly, fmpq_mpoly]:
    """Return the numerator and denominator of a number, as polynomials."""
    return (x.num, x.den) if isinstance(x, Quotient) else (RING.constant(x), ONE)


def common_denominator(numbers: Iterable[Number]) -> fmpq_mpoly:
    common = ONE
    for _, den in map(parts, numbers):
        common = product(common, cofactors(den, common)[0])
    return common


def rational(x: fmpq | int) -> sp.Rational:
    return sp.Rational.from_coprime_ints(int(x.numerator), int(x.denominator))


class Field:
    """This converts between SymPy and exact numbers, and gains generators as it meets them."""

    def __init__(self) -> None:
        # A slot is the index of the variable of RING that stands for a generator.
        self.generators: dict[int, sp.Expr] = {}
        # The slot of a radical g maps to its degree d and to the polynomial g**d - p.
        self.relations: dict[int, tuple[int, fmpq_mpoly]] = {}
        self._known: dict[Any, Number] = {}
        # Each base maps to the highest root that has been taken of it, with its degree.
        self._roots: dict[Number, tuple[int, Number]] = {}
        self._factors: dict[str, sp.Expr] = {}
        self._factorizations: dict[str, tuple[sp.Rational, list[tuple[sp.Expr, int]]]] = {}
        self._expressions: dict[Quotient, sp.Expr] = {}

    def quotient(self, num: fmpq_mpoly, den: fmpq_mpoly = ONE) -> Number:
        for _, relation in reversed(self.relations.values()):
            num = num % relation
            den = den % relation
        if den.is_zero():
            raise ZeroDivisionError
        if not den.is_constant():
            num, den = cofactors(num, den) if num else (num, ONE)
        if (lead := den.leading_coefficient()) != 1:
            num = num / lead
            den = den / lead
        if num.is_constant() and den.is_one():
            return num.leading_coefficient() if num else fmpq(0)
        return Quotient(self, num, den)

    def invert(self, x: Quotient) -> Number:
        """Return 1/x with no radical in the denominator, so that equal numbers look the same."""
        cofactor, norm = self.rationalize(x.num)
        return self.quotient(product(x.den, cofactor), norm)

    def rationalize(self, p: fmpq_mpoly) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """Return a cofactor whose product with p has no radicals, and that product (Faddeev)."""
        cofactor = ONE
        for slot, (degree, _) in reversed(self.relations.items()):
            if p.degrees()[slot] > 0:
                adjugate = ONE
                multiple = p
                for k in range(1, degree):
                    adjugate = multiple - multiple.subs({slot: 0}) * fmpq(degree, k)
                    multiple = parts(self.quotient(product(p, adjugate)))[0]
                cofactor = product(cofactor, adjugate)
                p = multiple
        return cofactor, p

    def generator(self, meaning: sp.Expr, degree: int = 0, power: Number = 0) -> Number:
        """Adjoin a generator that stands for `meaning`. With a degree, meaning**degree = power."""
        slot = SLOTS - 1 - len(self.generators)
        if slot == 0:
            raise LimitError(f"more than {SLOTS - 1} different symbols, roots and functions")
        num, den = parts(power)
        self.generators[slot] = meaning * self._polynomial(den)
        if degree:
            self.relations[slot] = degree, RING.gen(slot) ** degree - num * den ** (degree - 1)
        return self.quotient(RING.gen(slot), den)

    def root(self, base: Number, degree: int) -> Number:
        """Return the principal root of `base`, as a power of the highest one taken so far."""
        known_degree, root = self._roots.get(base, (1, base))
        if known_degree % degree:
            needed_degree = math.lcm(known_degree, degree)
            meaning = sp.Pow(self.expression(base), sp.Rational(1, needed_degree))
            root = self.generator(meaning, needed_degree // known_degree, root)
            known_degree = needed_degree
            self._roots[base] = known_degree, root
        return root ** (known_degree // degree)

    def __call__(self, x: sp.Expr) -> Number:
        if x not in self._known:
            self._known[x] = self._convert(x)
        return self._known[x]

    def _convert(self, x: sp.Expr) -> Number:
        if x.is_Rational:
            return fmpq(x.p, x.q)
        if x.is_Add:
            return sum(map(self, x.args))
        if x.is_Mul:
            return math.prod(map(self, x.args))
        if x.is_Pow and x.exp.is_Integer:
            return self(x.base) ** int(x.exp)
        return self._irrational(x)

    def _irrational(self, x: sp.Expr) -> Number:
        if x.is_Pow and x.exp.is_Rational:
            if x.exp.q > MAX_ROOT_DEGREE:
                return self.generator(x)
            if x.base.is_Integer and x.base > 0:
                primes = sp.factorint(x.base, limit=FACTOR_LIMIT).items()
                root = math.prod(self.root(fmpq(int(p)), x.exp.q) ** int(k) for p, k in primes)
                return root**x.exp.p
            return self.root(self(x.base), x.exp.q) ** x.exp.p
        if isinstance(x, sp.cos) and isinstance(sine := sp.sin(x.args[0]), sp.sin):
            return self.generator(x, 2, 1 - self(sine) ** 2)
        if isinstance(x, sp.Abs):
            return self.generator(x, 2, self(x.args[0]) ** 2)
        return self.generator(x)

    def _polynomial(self, p: fmpq_mpoly) -> sp.Expr:
        degrees = p.degrees()
        used = [(slot, g) for slot, g in self.generators.items() if degrees[slot] > 0]
        return sp.Add(
            *(sp.Mul(rational(c), *(g ** int(k[slot]) for slot, g in used)) for k, c in p.terms())
        )

    def factors(self, p: fmpq_mpoly) -> tuple[sp.Rational, list[tuple[sp.Expr, int]]]:
        """Return the content and the irreducible factors of a polynomial."""
        if (key := str(p)) not in self._factorizations:
            content, found = polynomials.factors(p)
            for f, _ in found:
                if str(f) not in self._factors:
                    self._factors[str(f)] = self._polynomial(f)
            powers = [(self._factors[str(f)], int(k)) for f, k in found]
            self._factorizations[key] = rational(content), powers
        return self._factorizations[key]

    def expression(self, x: Number) -> sp.Expr:
        """Convert a number to SymPy, in factored form."""
        if not isinstance(x, Quotient):
            return rational(x)
        if x not in self._expressions:
            a, num = self.factors(x.num)
            b, den = self.factors(x.den)
            powers = [*(f**k for f, k in num), *(f**-k for f, k in den)]
            self._expressions[x] = sp.Mul(a / b, *powers)
        return self._expressions[x]


def hidden_relation() -> DeriveError:
    return DeriveError(
        "the entries satisfy a relation that derive cannot see, such as log(4) = 2*log(2) or "
        "sqrt(a*b) = sqrt(a)*sqrt(b); write them in a simpler form, or as decimals"
    )
