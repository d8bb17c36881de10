"""Exact proofs that expressions are zero.

An expression is rewritten as a quotient of polynomials in generators, using only relations that are
true. If the numerator reduces to zero, that is a proof; if not, nothing follows. Where a root or an
absolute value depends on a sign that the assumptions leave open, both signs are proved in turn.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly
from sympy import I

from .._base.errors import LimitError
from .._exact import polynomials
from .._exact.field import FACTOR_LIMIT, Field, Number, Quotient, parts, rational
from .._exact.operations import RING
from .._plant.region import Region
from .exponentials import coordinates, rational_gcd

MAX_CASES = 128


# Each function of x maps to a unit, and to itself as a rational function of e = exp(unit x).
_AS_EXPONENTIALS: dict[Any, tuple[sp.Expr, Callable[[Number, Number], Number]]] = {
    sp.exp: (sp.S.One, lambda e, i: e),
    sp.cosh: (sp.S.One, lambda e, i: (e + 1 / e) / 2),
    sp.sinh: (sp.S.One, lambda e, i: (e - 1 / e) / 2),
    sp.tanh: (sp.S.One, lambda e, i: (e - 1 / e) / (e + 1 / e)),
    sp.coth: (sp.S.One, lambda e, i: (e + 1 / e) / (e - 1 / e)),
    sp.cos: (I, lambda e, i: (e + 1 / e) / 2),
    sp.sin: (I, lambda e, i: (1 / e - e) * i / 2),
    sp.tan: (I, lambda e, i: (1 / e - e) * i / (e + 1 / e)),
    sp.cot: (I, lambda e, i: (e + 1 / e) * i / (e - 1 / e)),
    sp.sec: (I, lambda e, i: 2 / (e + 1 / e)),
    sp.csc: (I, lambda e, i: 2 * i / (e - 1 / e)),
}
# Each inverse function f maps to a unit and to exp(unit f(x)), up to sign if x is complex.
_INVERSE_FUNCTIONS: dict[Any, tuple[sp.Expr, Callable[..., sp.Expr]]] = {
    sp.log: (sp.S.One, lambda x: x),
    sp.asinh: (sp.S.One, lambda x: x + sp.sqrt(x**2 + 1)),
    sp.acosh: (sp.S.One, lambda x: x + sp.sqrt(x + 1) * sp.sqrt(x - 1)),
    sp.atanh: (sp.S.One, lambda x: sp.sqrt(1 + x) / sp.sqrt(1 - x)),
    sp.asin: (I, lambda x: sp.sqrt(1 - x**2) + I * x),
    sp.acos: (I, lambda x: x + I * sp.sqrt(1 - x**2)),
    sp.atan: (I, lambda x: (1 + I * x) / sp.sqrt(1 + x**2)),
    sp.atan2: (I, lambda y, x: (x + I * y) / sp.sqrt(x**2 + y**2)),
}


def proves(zeros: Iterable[sp.Expr], region: Region) -> bool:
    """Tell whether every expression is shown to vanish, wherever it is defined in the region."""
    zeros = [x for x in zeros if x != 0]
    pending: list[list[int]] = [[]]
    for _ in range(MAX_CASES):
        given = pending.pop()
        case = SignCase(region, given)
        try:
            case.prepare(zeros)
            if any(case(x) for x in zeros):
                return False
        except (ZeroDivisionError, LimitError):
            return False
        pending += [[*given, *[1] * k, -1] for k in range(len(case.signs) - len(given))]
        if not pending:
            return True
    return False


def _exponent(x: sp.Expr) -> sp.Expr | None:
    if x.func in _AS_EXPONENTIALS:
        return _AS_EXPONENTIALS[x.func][0] * x.args[0]
    if x.is_Pow and not x.exp.is_Rational:
        real = x.base.func == sp.exp and not x.base.exp.has(I, sp.Function, sp.Pow)
        return x.exp * (x.base.exp if real else sp.log(x.base))
    return sp.S.One if x == sp.E else None


class SignCase(Field):
    """In this field the unknown signs are those `given`, in the order met, and after that 1."""

    def __init__(self, region: Region, given: list[int]) -> None:
        super().__init__()
        self.region = region
        self.given = given
        self.signs: dict[Any, int] = {}
        self.i = self.generator(I, 2, fmpq(-1))
        self._known[I] = self.i
        self._complex = set(self.generators)  # The generators in these slots may not be real.
        self._exponentials: dict[sp.Expr, Number] = {}
        # Each pair is a sum that holds radicals, and its square root.
        self._nested: list[tuple[Number, Number]] = []
        self._known_signs: dict[str, int | None] = {}

    def invert(self, x: Quotient) -> Number:
        """Only numerators are tested, so a denominator may keep its radicals."""
        return self.quotient(x.den, x.num)

    def _is_real(self, x: Number) -> bool:
        return not any(p.degrees()[slot] > 0 for p in parts(x) for slot in self._complex)

    def _new_generator(
        self, meaning: sp.Expr, real: bool, degree: int = 0, power: Number = 0
    ) -> Number:
        x = self.generator(meaning, degree, power)
        if not real:
            self._complex.add(min(self.generators))
        return x

    def _assume_sign(self, key: Any) -> int:
        k = len(self.signs)
        return self.signs.setdefault(key, self.given[k] if k < len(self.given) else 1)

    def _sign(self, f: fmpq_mpoly) -> int:
        if (key := str(f)) not in self._known_signs:
            self._known_signs[key] = self.region.sign(self._polynomial(f), interior=True)
        if known := self._known_signs[key]:
            return known
        if (slot := self._last_square_root(f)) is not None:  # In a + b, the larger one decides.
            a = self.quotient(f.subs({slot: 0}))
            b = self.quotient(f) - a
            if a and (norm := a * a - b * b):
                return self._split(a if self._split(norm)[0] > 0 else b)[0]
        return self._assume_sign(key)

    def _last_square_root(self, f: fmpq_mpoly) -> int | None:
        """Return the slot of the newest radical in f, if that is a square root."""
        slots = [slot for slot in self.relations if f.degrees()[slot] > 0]
        return slots[-1] if slots and self.relations[slots[-1]][0] == 2 else None

    def _split(self, x: Number) -> tuple[int, fmpq, list[tuple[Number, int]]]:
        """Split a real number into a sign, a positive rational and powers of positive factors."""
        (a, num), (b, den) = map(polynomials.factors, parts(x))
        sign = 1 if a / b > 0 else -1
        factors = []
        for f, k in (*num, *((f, -k) for f, k in den)):
            s = self._sign(f)
            sign *= s if k % 2 else 1
            factors.append((self.quotient(f * s), int(k)))
        return sign, abs(a / b), factors

    def prepare(self, expressions: list[sp.Expr]) -> None:
        """Give every exponential its value. Those inside exponents stay unrelated to the rest."""
        nodes = set().union(*(x.atoms(sp.Function, sp.Pow, type(sp.E)) for x in expressions))
        found = sorted(
            {z for x in nodes if (z := _exponent(x)) is not None}, key=sp.default_sort_key
        )
        inverses = sorted(
            {x for z in found for x in z.atoms(*_INVERSE_FUNCTIONS)}, key=sp.default_sort_key
        )
        exponents = [self(z) for z in found]
        values = [fmpq(1)] * len(found)
        integers = sorted({s for z in found for s in z.free_symbols if s.is_integer}, key=str)
        first = [self(I * sp.pi), *(self(_INVERSE_FUNCTIONS[x.func][0] * x) for x in inverses)]
        first += [self(2 * I * sp.pi * s) for s in integers]
        for k, (z, weights) in enumerate(coordinates(self, exponents, first)):
            if not any(weights):
                continue
            step = rational_gcd(weights)
            if k == 0:
                step = fmpq(1, step.q)
                e = self._root_of_unity(int(step.q))
            elif k <= len(inverses) and step.q <= 12:
                step = fmpq(1, step.q)
                e = self._exponential_of_inverse(inverses[k - 1])
                e = self._radical(e, int(step.q)) if step != 1 else e
            elif len(inverses) < k < len(first) and step.q == 1:
                e = fmpq(1)
            else:
                e = self._new_generator(
                    sp.exp(self.expression(z * step), evaluate=False), self._is_real(z)
                )
            values = [x * e ** int((w / step).p) for x, w in zip(values, weights, strict=True)]
        self._exponentials = dict(zip(found, values, strict=True))

    def _root_of_unity(self, q: int) -> Number:
        """Return exp(i pi / q)."""
        if q in (1, 2, 3, 4, 5, 6, 8, 10, 12):
            return self(sp.cos(sp.pi / q)) + self.i * self(sp.sin(sp.pi / q))
        relation = (q, fmpq(-1)) if q % 2 else (q // 2, self.i)
        return self._new_generator(sp.exp(I * sp.pi / q), False, *relation)

    def _exponential_of_inverse(self, x: sp.Expr) -> Number:
        value = self(_INVERSE_FUNCTIONS[x.func][1](*x.args))
        # Outside its real domain a function may be on its branch cut, with either sign.
        usual = (
            self._is_real(value)
            if x.func == sp.atanh
            else all(self._is_real(self(y)) for y in x.args)
        )
        return (
            value
            if usual or x.func not in (sp.atan, sp.atanh, sp.atan2)
            else value * self._assume_sign(x)
        )

    def _irrational(self, x: sp.Expr) -> Number:
        if (z := _exponent(x)) in self._exponentials:
            e = self._exponentials[z]
            return _AS_EXPONENTIALS[x.func][1](e, self.i) if x.func in _AS_EXPONENTIALS else e
        if x.is_Pow and x.exp.is_Rational:
            return self._radical(self(x.base), x.exp.q) ** x.exp.p
        if isinstance(x, sp.Abs) and self._is_real(y := self(x.args[0])):
            return y * self._split(y)[0] if y else y
        return self._new_generator(
            x, x.is_Symbol or x == sp.pi or isinstance(x, sp.Abs) or bool(x.is_real)
        )

    def _radical(self, base: Number, q: int) -> Number:
        """Return the principal root, as a product of roots of primes and irreducible factors."""
        if not base:
            return base
        if not self._is_real(base):
            if (base, q) not in self._known:
                meaning = self.expression(base) ** sp.Rational(1, q)
                self._known[base, q] = self._new_generator(meaning, False, q, base)
            return self._known[base, q]
        sign, content, factors = self._split(base)
        primes = sp.factorrat(rational(content), FACTOR_LIMIT)
        factors += [(fmpq(int(p)), int(k)) for p, k in primes.items()]
        result = fmpq(1) if sign > 0 else self._root_of_unity(q)
        for f, k in factors:
            g = math.gcd(k, q)
            result *= (self._square_root(f) if q == 2 * g else self.root(f, q // g)) ** (k // g)
        return result

    def _square_root(self, x: Number) -> Number:
        """Return the root of a positive factor.

        If it holds roots itself, it may be among those known.
        """
        p = parts(x)[0]
        if x in self._roots or (slot := self._last_square_root(p)) is None or len(p) == 1:
            return self.root(x, 2)
        a = self.quotient(p.subs({slot: 0}))
        norm = a * a - (x - a) * (x - a)
        # The root can be denested, as sqrt(a + b) = sqrt(u) +- sqrt(v).
        if (d := self._exact_square_root(norm)) is not None:
            u = self._radical((a + d) / 2, 2)
            root = u + (x - a) / (2 * u)
            if self._is_real(root):
                return root * self._split(root)[0]
        for y, root in self._nested:
            if parts(x * y)[0].degrees()[slot] <= 0:
                return self._radical(x * y, 2) / root
        self._nested.append((x, self.root(x, 2)))
        return self._nested[-1][1]

    def _exact_square_root(self, x: Number) -> Number | None:
        """Return a square root of a polynomial that is a square."""
        content, factors = polynomials.factors(parts(x)[0])
        if not (content > 0 and content.p.is_square() and content.q.is_square()):
            return None
        if any(k % 2 for _, k in factors):
            return None
        lead = RING.constant(fmpq(content.p.isqrt(), content.q.isqrt()))
        return self.quotient(math.prod((f ** (k // 2) for f, k in factors), start=lead))
