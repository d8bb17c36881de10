"""The formulas as a textbook shows them. Generated code keeps to the plainer `Notation`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from .._exact import algebra as al
from .._exact.derivation import Derivation
from .._exact.expansion import BasisFunction, Expansion, Mode
from .._exact.field import Field, Number
from .._exact.resolvent import Resolvent, resolvent
from .._exact.symbolic import oscillation
from .._notation.blocks import Block, Equation
from .._notation.notation import MAX_UNNAMED_FACTOR, Notation, is_short
from .._notation.sums import factor_out, factored_sum, length, times
from .decimals import with_decimals
from .roots import NamedRoots, splittable

# W and J are not multiplied out if F or Phi has more characters than this.
MAX_MULTIPLIED = 3000
# Even with --full, a longer W or J reads better as a sum over the poles.
MAX_MULTIPLIED_IN_FULL = 60_000
MAX_INLINED_LENGTH = 5  # A group with at most this many characters, such as k1/m1, gets no name.
# A group that only B has, such as 1/(M*l), gets no name up to this many characters.
MAX_INLINED_GAIN_LENGTH = 8
# More unnamed groups in A, apart from reciprocals, would fill the formulas with fractions.
MAX_INLINED_GROUPS = 2


class TextbookNotation(Notation):
    """This names the roots where that helps, and pulls the common factors out of each entry."""

    def __init__(self, derivation: Derivation, reserved: Iterable[sp.Symbol], full: bool) -> None:
        self.full = full
        self.original = derivation
        split = splittable(derivation)
        others = {f: k for f, k in derivation.factors.items() if f not in split}
        super().__init__(replace(derivation, factors=Counter(others)), reserved)
        self.roots = NamedRoots(self)
        for f in split:
            self.roots.add(f)
        self.derivation = replace(derivation, field=self.roots.field)
        self._has_root_sums = any(len(f) > 3 for f in others)
        # One of each pair of opposite real roots, and its double, which W has: cosh and sinh.
        rates = [-f[0] for f in others if len(f) == 2 and f[0] and al.reflected(f) in others]
        rising = [x for x in rates if not self.to_sympy(x).could_extract_minus_sign()]
        self._opposite = {k * x for x in rising for k in (1, 2)}
        self._parameters = Field()
        self._sums: dict[sp.Expr, sp.Expr] = {}
        self._expansions: dict[str, Expansion | None] = {}
        self._matrices: dict[tuple[Expansion, sp.Expr], sp.ImmutableMatrix] = {}

    def is_inlined(self, group: sp.Symbol) -> bool:
        d = self.original
        in_A = sp.Tuple(*map(d.field.expression, d.A.flat)).free_symbols
        products = [symbol for symbol, x in d.groups.items() if symbol in in_A and not x.is_Pow]
        is_one_of_many = group in products and len(products) > MAX_INLINED_GROUPS
        x = d.groups[group]
        is_reciprocal = x.is_Pow and x.base.is_Symbol
        longest = MAX_INLINED_LENGTH if group in in_A else MAX_INLINED_GAIN_LENGTH
        return is_reciprocal or (len(str(x)) <= longest and not is_one_of_many)

    @cached_property
    def resolvent(self) -> Resolvent:
        return resolvent(self.original)

    def expansion(self, name: str) -> Expansion | None:
        """Return the matrix of the derivation that has this name, if its modes are elementary."""
        if name not in self._expansions and not self._has_root_sums:
            self._expansions[name] = (
                self._in_named_roots(name) if self.roots.factors else self._in_parameters(name)
            )
        return self._expansions.get(name)

    def _in_parameters(self, name: str) -> Expansion | None:
        d = self.original
        if name == "covariance":
            d = d.of_noise
            name = "gramian"
        if name in ("gramian", "jacobian") and not is_short(
            d.F, MAX_MULTIPLIED_IN_FULL if self.full else MAX_MULTIPLIED
        ):
            return None
        if name == "gramian" and d.gramian is None:
            return d.F @ d.phi.T + -d.F.at_zero() if is_short(d.phi, MAX_MULTIPLIED) else None
        return getattr(d, name)

    def _in_named_roots(self, name: str) -> Expansion | None:
        factors, N, g = self.resolvent
        with_zero = factors + Counter([(al.ZERO, al.ONE)])
        transforms = {
            "phi": (N, factors),
            "response": (g["B"], factors),
            "input_matrix": (g["B"], with_zero),
            "offset": (g["drift"], with_zero),
        }
        return self.roots.transform(*transforms[name]) if name in transforms else None

    def used_definitions(self, uses_modes: bool, uses_roots: bool) -> list[Block]:
        """Return the definitions of the names that have been used."""
        groups: list[Block] = [
            Equation(name, with_decimals(x)) for name, x in self.named_groups.items()
        ]
        definitions = [
            Equation(x.left, x.right.replace(lambda y: y.is_Add, _factored_if_shorter))
            if isinstance(x, Equation) and isinstance(x.right, sp.Expr)
            else x
            for x in self.definitions
        ]
        factors = [Equation(name, x) for x, name in self.factors.items()]
        if not (uses_modes or uses_roots):
            return []
        return [*groups, *definitions * uses_modes, *self.roots.definitions, *factors]

    def factor_of(self, base: sp.Expr, power: sp.Expr) -> sp.Expr:
        """Write a sum without fractions, and in the parameters if that is shorter.

        Only --full has sums that need a name of their own.
        """
        if self.full or not base.is_Add:
            return super().factor_of(base, power)
        if base not in self._sums:
            forms = (
                [base]
                if length(base) > MAX_UNNAMED_FACTOR
                else [base, base.xreplace(self.named_groups)]
            )
            factored = (self._parameters.expression(self._parameters(x)) for x in forms)
            self._sums[base] = min(factored, key=length)
        return self._sums[base] ** power

    def in_lowest_terms(self, x: Number) -> sp.Expr:
        """Write a number with no names but those of the groups."""
        return sp.together(self.to_sympy(x))

    def rate(self, x: Number) -> sp.Expr:
        return super().rate(x) if not x or x in self._rates else self.to_sympy(x)

    def basis_function(self, h: BasisFunction, t: sp.Expr) -> sp.Expr:
        if frequency := self.roots.frequencies.get(h.f):
            return oscillation(h.j, frequency.sign, frequency.name, t)
        return super().basis_function(h, t)

    def exponential(self, x: Number, t: sp.Expr) -> sp.Expr:
        rate = self.rate(x)
        if rate.is_Add and all(term.could_extract_minus_sign() for term in rate.args):
            return sp.exp(sp.Mul(-1, -rate, t))
        return sp.exp(times(rate, t))

    def amplitude(self, mode: Mode, t: sp.Expr) -> sp.Expr:
        """Return a mode without its exponential."""
        return sp.Mul(t**mode.power, *(self.basis_function(h, t) for h in mode.basis))

    def at_horizon(self, name: str) -> sp.ImmutableMatrix:
        if name == "offset" and self.model.drift is None:
            return sp.ImmutableMatrix.zeros(self.model.n, 1)
        expansion = self.expansion(name)
        assert expansion is not None
        return self.matrix(expansion, self.model.tf)

    def response(self, t: sp.Expr) -> sp.ImmutableMatrix:
        expansion = self.expansion("response")
        assert expansion is not None
        return self.matrix(expansion, self.model.tf - t)

    def matrix(self, expansion: Expansion, t: sp.Expr) -> sp.ImmutableMatrix:
        if (expansion, t) not in self._matrices:
            self._matrices[expansion, t] = self._matrix(expansion.terms, expansion.shape, t)
        return self._matrices[expansion, t]

    def _matrix(
        self, terms: dict[Mode, al.Matrix], shape: tuple[int, ...], t: sp.Expr
    ) -> sp.ImmutableMatrix:
        amplitudes = {mode: self.amplitude(mode, t) for mode in terms}
        exponentials = {mode: self.exponential(mode.rate, t) for mode in terms}

        def entry(i: int, j: int) -> sp.Expr:
            weights = {
                mode: M[i, j] for mode, M in terms.items() if M[i, j] and amplitudes[mode] != 0
            }
            paired = [x for x in weights if x.rate in self._opposite and mirror(x) in weights]
            single = [x for x in weights if x not in paired and mirror(x) not in paired]
            parts = [times(self.number(weights[x]), amplitudes[x]) for x in single]
            for x in paired:
                for sign, function in ((1, sp.cosh), (-1, sp.sinh)):
                    if weight := weights[x] + sign * weights[mirror(x)]:
                        hyperbolic = function(times(self.rate(x.rate), t))
                        parts.append(times(self.number(weight), amplitudes[x], hyperbolic))
            without_exponential = [sp.S.One] * (len(parts) - len(single))
            return _by_exponential(parts, [exponentials[x] for x in single] + without_exponential)

        return sp.ImmutableMatrix(*shape, lambda i, j: entry(int(i), int(j)))


def _factored_if_shorter(x: sp.Expr) -> sp.Expr:
    return min(factor_out(x), x, key=length)


def mirror(mode: Mode) -> Mode:
    return mode._replace(rate=-mode.rate)


def _times_exponential(exponential: sp.Expr, parts: list[sp.Expr]) -> sp.Expr:
    if all(part.could_extract_minus_sign() for part in parts):
        return times(-exponential, factored_sum([-part for part in parts]))
    return times(exponential, factored_sum(parts))


def _by_exponential(parts: list[sp.Expr], exponentials: list[sp.Expr]) -> sp.Expr:
    """Sum each part times its exponential, writing each exponential once."""

    def add(scaled_parts: Sequence[sp.Expr]) -> sp.Expr:
        groups: dict[sp.Expr, list[sp.Expr]] = {}
        for part, exponential in zip(scaled_parts, exponentials, strict=True):
            groups.setdefault(exponential, []).append(part)
        without_exponential = groups.pop(sp.S.One, [])
        return sp.Add(*without_exponential, *map(_times_exponential, groups, groups.values()))

    return factored_sum(parts, add)
