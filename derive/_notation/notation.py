"""Names for the parts that recur in the formulas."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations, product
from typing import Any

import sympy as sp

from .._exact import algebra as al
from .._exact.conditions import relation
from .._exact.derivation import Derivation
from .._exact.expansion import BasisFunction, Expansion
from .._exact.field import Number, Quotient
from .._exact.residues import centered
from .._exact.symbolic import Formulas, oscillation
from .._plant.model import T
from .._plant.region import Region
from .blocks import Block, Case, Cases, Equation
from .sums import FACTORING_SLACK, factor_out, length, times

MAX_UNNAMED_RATE = 7  # A rate or a frequency with more characters gets a name.
MAX_UNNAMED_FACTOR = 36  # A factor with more characters gets a name.
# The expression whose sign tells the cases apart gets a name if it has more characters.
MAX_UNNAMED_DISCRIMINANT = 16
RELATIONS = {1: ">", 0: "==", -1: "<"}
DAMPING = {1: "under-damped", 0: "critically damped", -1: "over-damped"}
EIGENVALUES = {1: "complex eigenvalues", 0: "a repeated eigenvalue", -1: "real eigenvalues"}


def size(x: Number) -> int:
    """Estimate how many characters a number takes, without writing it out."""
    if isinstance(x, Quotient):
        return sum(4 + size(c) for p in (x.num, x.den) for c in p.coeffs())
    return (x.numerator.bit_length() + x.denominator.bit_length()) // 3 + 2 if x else 0


def is_short(expansion: Expansion | None, characters: int) -> bool:
    if expansion is None:
        return False
    for mode, M in expansion.terms.items():
        characters -= sum(size(x) + 5 * len(mode.basis) for x in M.flat if x)
        if characters < 0:
            return False
    return True


def is_second_order(d: Derivation, f: al.Poly) -> bool:
    """Tell whether the quadratic f belongs to two states that are a position and its velocity."""
    A = d.A
    return any(
        -A[j, j] == f[1] and -A[i, j] * A[j, i] == f[0]
        for i, j in product(range(len(A)), repeat=2)
        if not A[i, i] and A[i, j] and A[j, i]
    )


class Notation(Formulas):
    """The formulas in abbreviations: those of `named_groups`, `definitions` and `factors`."""

    def __init__(self, derivation: Derivation, reserved: Iterable[sp.Symbol] = ()) -> None:
        super().__init__(derivation, reserved)
        self.named_groups = self._name_groups()
        self.region = Region(self.model.assumptions, self.named_groups)
        self.definitions: list[Block] = []
        self.factors: dict[sp.Expr, sp.Symbol] = {}
        # These sums are multiples of something that has a name.
        self._aliases: dict[sp.Expr, sp.Expr] = {}
        self._betas: dict[al.Poly, sp.Expr] = {}
        self.functions: dict[al.Poly, list[Any]] = {}
        families = [centered(f) for f in derivation.factors]
        named = {rate: self.to_sympy(rate) for rate, _ in families}
        rates = [rate for rate, x in named.items() if len(str(-x)) > MAX_UNNAMED_RATE]
        for rate, name in zip(rates, self._numbered(len(rates), "alpha", "sigma"), strict=True):
            self._alias(-named[rate], sp.Symbol(name))
            named[rate] = -self._define(name, -named[rate])
        self._rates = {a + b: x + y for (a, x), (b, y) in product(named.items(), repeat=2)}
        self._rates |= {-a: -x for a, x in named.items()} | named
        pairs = list(dict.fromkeys(f for _, f in families if len(f) == 3))
        stems = ("beta", "nu"), ("c", "C"), ("s", "S"), ("Delta", "D")
        for f, *names in zip(pairs, *(self._numbered(len(pairs), *s) for s in stems), strict=True):
            self._name_pair(f, *names)
        higher = [f for _, f in families if len(f) > 3]
        for f, h in zip(higher, self._numbered(len(higher), "h", "eta"), strict=True):
            self.functions[f] = [
                sp.Function(self.names.fresh(f"{h}_{j}")) for j in range(len(f) - 1)
            ]

    def is_inlined(self, group: sp.Symbol) -> bool:
        """Tell whether a group of parameters is written out, and gets no name."""
        return False

    def _name_groups(self) -> dict[sp.Symbol, sp.Expr]:
        long = [symbol for symbol in self.groups if not self.is_inlined(symbol)]
        names = map(sp.Symbol, self._numbered(len(long), "a", "q", "r"))
        self.groups |= dict(zip(long, names, strict=True))
        return {self.groups[symbol]: self.derivation.groups[symbol] for symbol in long}

    def _alias(self, x: sp.Expr, named: sp.Expr) -> None:
        coefficient, rest = x.as_content_primitive()
        for sign in (1, -1) if rest.is_Add or rest in self.named_groups else ():
            self._aliases[sign * rest] = sign * named / coefficient

    def _numbered(self, count: int, *stems: str) -> list[str]:
        suffixes = [""] if count == 1 else [str(i + 1) for i in range(count)]
        free = (s for s in stems if not any(s + k in self.names.taken for k in ["", *suffixes]))
        stem = next(free, stems[0])
        return [self.names.fresh(stem + suffix) for suffix in suffixes]

    def _define(self, name: str, x: sp.Expr) -> sp.Symbol:
        self.definitions.append(Equation(sp.Symbol(name), x))
        return sp.Symbol(name)

    def _name_pair(self, f: al.Poly, beta: str, c: str, s: str, delta: str) -> None:
        q = self.quadratic(f)
        symbol = sp.Symbol(beta)
        if q.sign_factor.is_number:
            root = q.beta(q.sign_factor)
            self._betas[f] = root
            if len(str(root)) > MAX_UNNAMED_RATE and not (q.definite and q.is_a_square):
                root = min(root, sp.sqrt(self._discriminant(f, -int(q.sign_factor))), key=length)
                self._betas[f] = self._define(beta, root)
                self._alias(q.delta, q.sign_factor * symbol**2)
            return
        sign_factor = q.sign_factor
        roots = {sign: q.beta(sign) for sign in (1, -1)}
        if length(sign_factor) > MAX_UNNAMED_DISCRIMINANT:
            sign_factor = -self._define(delta, self._discriminant(f, 1))
            roots = {sign: sp.sqrt(sign * sign_factor) for sign in roots}
            self._alias(q.delta, sign_factor)
        functions = [sp.Function(s), sp.Function(c)]
        self.functions[f] = functions
        cases = []
        regimes = DAMPING if self._is_damped_spring(f) else EIGENVALUES
        for sign in self.signs(f):
            equations = [Equation(functions[j](T), oscillation(j, sign, symbol, T)) for j in (1, 0)]
            equations += [Equation(symbol, roots[sign])] if sign else []
            cases.append(Case(relation(sign_factor, RELATIONS[sign]), regimes[sign], equations))
        self.definitions.append(Cases(cases))

    def _discriminant(self, f: al.Poly, sign: int) -> sp.Expr:
        """Return the shortest form of sign * ((z1 - z2)/2)**2, for the roots z1 and z2 of f."""
        d = self.derivation
        forms = [factor_out(self.to_sympy(-sign * f[0]))]
        for rate, factor in ((centered(g)[0], g) for g in d.factors if centered(g)[1] == f):
            forms.append(sign * (self._rates[rate] ** 2 - self.to_sympy(factor[0])))
        for i, j in combinations(range(len(d.A)), 2):
            spread = d.A[i, i] - d.A[j, j]
            coupling = d.A[i, j] * d.A[j, i]
            if spread * spread / 4 + coupling == -f[0]:
                square = self.to_sympy(spread * spread / 4)
                forms.append(times(sign, square) + times(sign, self.to_sympy(coupling)))
        return min(forms, key=length)

    def _is_damped_spring(self, f: al.Poly) -> bool:
        """Tell whether the modes of f come only from masses with positive stiffness and damping."""
        d = self.derivation
        return all(
            is_second_order(d, factor)
            and all(self.region.sign(self.to_sympy(c), interior=True) == 1 for c in factor[:2])
            for factor in d.factors
            if centered(factor)[1] == f
        )

    def number(self, x: Number) -> sp.Expr:
        powers = (factor.as_base_exp() for factor in sp.Mul.make_args(self.to_sympy(x)))
        return sp.Mul(
            *(
                self._aliases[base] ** k if base in self._aliases else self.factor_of(base, k)
                for base, k in powers
            )
        )

    def factor_of(self, base: sp.Expr, power: sp.Expr) -> sp.Expr:
        """Write one factor of a number. A long sum gets a name."""
        if base.is_Add and length(base) > MAX_UNNAMED_FACTOR and base not in self.factors:
            self.factors[base] = sp.Symbol(self.names.fresh(f"p{len(self.factors) + 1}"))
        return self.factors.get(base, base) ** power

    def rate(self, x: Number) -> sp.Expr:
        return self._rates[x] if x else sp.S.Zero

    def basis_function(self, h: BasisFunction, t: sp.Expr) -> sp.Expr:
        f, j = h
        if f in self._betas:
            return oscillation(j, self.quadratic(f).sign_factor, self._betas[f], t)
        if f in self.functions:
            return self.functions[f][j](t)
        return (-1) ** (len(f) + j) * self.functions[al.reflected(f)][j](-t)

    def group(self, terms: list[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
        """Return the sum, with its coefficients' common factor in front if that is shorter."""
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
        return factored if length(factored) + FACTORING_SLACK < length(total) else total
