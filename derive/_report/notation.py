"""Names for the parts that recur in the formulas."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import Any

import sympy as sp

from .._exact import algebra as al
from .._exact.conditions import relation
from .._exact.derivation import Derivation, polynomial
from .._exact.expansion import Expansion, Wave
from .._exact.field import Number, Quotient
from .._exact.residues import centered
from .._exact.symbolic import Formulas, oscillation
from .._model import T
from .blocks import Block, Case, Cases, Equation, Text

SHORT = 7  # characters of a rate or frequency that need no name
LONG = 36  # characters of a factor that gets a name
LONGEST_POLYNOMIAL = 500  # characters, or five lines
RELATIONS = {1: ">", 0: "==", -1: "<"}
DAMPING = {1: "under-damped", 0: "critically damped", -1: "over-damped"}
EIGENVALUES = {1: "complex eigenvalues", 0: "a repeated eigenvalue", -1: "real eigenvalues"}


def size(x: Number) -> int:
    """About how many characters a number takes, without writing it out."""
    if isinstance(x, Quotient):
        return sum(4 + size(c) for p in (x.top, x.bottom) for c in p.coeffs())
    return (x.numerator.bit_length() + x.denominator.bit_length()) // 3 + 2 if x else 0


def is_short(expansion: Expansion | None, characters: int) -> bool:
    if expansion is None:
        return False
    for mode, M in expansion.terms.items():
        characters -= sum(size(x) + 5 * len(mode.waves) for x in M.flat if x)
        if characters < 0:
            return False
    return True


def is_second_order(d: Derivation, f: al.Poly) -> bool:
    """Whether the quadratic f belongs to two states that are a position and its velocity."""
    A = d.model.A
    return any(
        -d.field(A[j, j]) == f[1] and -d.field(A[i, j]) * d.field(A[j, i]) == f[0]
        for i, j in product(range(A.rows), repeat=2)
        if A[i, i] == 0 and A[i, j] != 0 and A[j, i] != 0
    )


class Notation(Formulas):
    """The formulas in abbreviations, which `definitions` explain."""

    def __init__(self, derivation: Derivation, reserved: Iterable[sp.Symbol] = ()) -> None:
        super().__init__(derivation, reserved)
        self.definitions: list[Block] = []
        self.factors: dict[sp.Expr, sp.Symbol] = {}
        self._betas: dict[al.Poly, sp.Expr] = {}
        self.functions: dict[al.Poly, list[Any]] = {}
        families = [centered(f) for f in derivation.factors]
        rates = list(dict.fromkeys(rate for rate, _ in families if rate))
        rates = [rate for rate in rates if len(str(Formulas.rate(self, -rate))) > SHORT]
        named = {rate: Formulas.rate(self, rate) for rate, _ in families}
        for rate, name in zip(rates, self._numbered(len(rates), "alpha", "sigma"), strict=True):
            named[rate] = -self._define(name, -named[rate])
        self._rates = {a + b: x + y for (a, x), (b, y) in product(named.items(), repeat=2)}
        self._rates |= {-a: -x for a, x in named.items()} | named
        pairs = list(dict.fromkeys(f for _, f in families if len(f) == 3))
        stems: tuple[tuple[str, str], ...] = (("beta", "nu"), ("c", "C"), ("s", "S"))
        for f, *names in zip(pairs, *(self._numbered(len(pairs), *s) for s in stems), strict=True):
            self._name_pair(f, *names)
        higher = [f for _, f in families if len(f) > 3]
        stems = (("f", "chi"), ("h", "eta"))
        for f, *names in zip(
            higher, *(self._numbered(len(higher), *s) for s in stems), strict=True
        ):
            self._name_roots(f, *names)

    def _numbered(self, count: int, *stems: str) -> list[str]:
        suffixes = [""] if count == 1 else [str(i + 1) for i in range(count)]
        free = (s for s in stems if not any(s + k in self.names.taken for k in ["", *suffixes]))
        stem = next(free, stems[0])
        return [self.names.fresh(stem + suffix) for suffix in suffixes]

    def _define(self, name: str, x: sp.Expr) -> sp.Symbol:
        self.definitions.append(Equation(sp.Symbol(name), x))
        return sp.Symbol(name)

    def _name_pair(self, f: al.Poly, beta: str, c: str, s: str) -> None:
        q = self.quadratic(f)
        if q.gate.is_number:
            root = q.beta(q.gate)
            self._betas[f] = root if len(str(root)) <= SHORT else self._define(beta, root)
            return
        functions = self.functions[f] = [sp.Function(s), sp.Function(c)]
        symbol = sp.Symbol(beta)
        cases = []
        regimes = DAMPING if self._is_damped_spring(f) else EIGENVALUES
        for sign, op in RELATIONS.items():
            equations = [Equation(functions[j](T), oscillation(j, sign, symbol, T)) for j in (1, 0)]
            equations += [Equation(symbol, q.beta(sign))] if sign else []
            cases.append(Case(relation(q.gate, op), regimes[sign], equations))
        self.definitions.append(Cases(cases))

    def _is_damped_spring(self, f: al.Poly) -> bool:
        """Whether the waves of f come only from masses with positive stiffness and damping."""
        d = self.derivation
        return all(
            is_second_order(d, factor)
            and all(self.region.sign(d.field.expression(c), inside=True) == 1 for c in factor[:2])
            for factor in d.factors
            if centered(factor)[1] == f
        )

    def _name_roots(self, f: al.Poly, name: str, h: str) -> None:
        degree = len(f) - 1
        z = self.z
        functions = [sp.Function(self.names.fresh(f"{h}_{j}")) for j in range(degree)]
        self.functions[f] = functions
        p = sp.Function(name)(z)
        j = sp.Symbol("j")
        if self.shows_polynomial(f):
            self.definitions.append(Equation(p, polynomial(self.derivation.field, f, z)))
        else:
            words = f" is a factor of degree {degree} of the characteristic polynomial"
            self.definitions.append(Text(p, words, ", which --full prints."))
        term = z**j * sp.exp(z * T) / sp.Function(name + "'")(z)
        self.definitions.append(
            Text(
                *(sp.Function(f"{h}_j")(T), " is the sum of ", term, " over the roots of ", p),
                f", for j = 0 to {degree - 1}. It is real.",
            )
        )

    def shows_polynomial(self, f: al.Poly) -> bool:
        return sum(map(size, f)) < LONGEST_POLYNOMIAL

    def number(self, x: Number) -> sp.Expr:
        factors = []
        for base, k in (f.as_base_exp() for f in sp.Mul.make_args(super().number(x))):
            if base.is_Add and len(str(base)) > LONG and base not in self.factors:
                self.factors[base] = sp.Symbol(self.names.fresh(f"p{len(self.factors) + 1}"))
            factors.append(self.factors.get(base, base) ** k)
        return sp.Mul(*factors)

    def rate(self, x: Number) -> sp.Expr:
        return self._rates[x] if x else sp.S.Zero

    def wave(self, wave: Wave, t: sp.Expr) -> sp.Expr:
        f, j = wave
        if f in self._betas:
            return oscillation(j, self.quadratic(f).gate, self._betas[f], t)
        if f in self.functions:
            return self.functions[f][j](t)
        return (-1) ** (len(f) + j) * self.functions[al.reflected(f)][j](-t)

    def group(self, terms: list[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
        """The sum, with the common factor of its coefficients in front if that is shorter."""
        total = super().group(terms)
        if len(terms) < 2:
            return total
        marks = {sp.Dummy(): x for _, x in terms}
        marked = sp.Add(*(c * mark for (c, _), mark in zip(terms, marks, strict=True)))
        common, rest = sp.gcd_terms(marked).as_independent(*marks, as_Add=False)
        rest = rest.xreplace(marks)
        if all(x.could_extract_minus_sign() for x in sp.Add.make_args(rest)):
            common = -common
            rest = -rest
        factored = sp.Mul(common, rest, evaluate=not common.is_Number or common == 1)
        return factored if len(str(factored)) + 4 < len(str(total)) else total
