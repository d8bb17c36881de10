"""The formulas as a textbook shows them. Generated code keeps to the plainer `Notation`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy as sp

from .._exact import algebra as al
from .._exact.derivation import Derivation
from .._exact.expansion import Expansion, Mode, Wave
from .._exact.field import Number
from .._exact.symbolic import Formulas, oscillation
from .._model import T
from .._region import Region
from .blocks import Block, Equation
from .notation import Notation
from .roots import NamedRoots, splittable
from .sums import factored_sum, pulled, times


class Textbook(Notation):
    """Names the roots where that helps, and pulls the common factors out of each entry."""

    def __init__(self, derivation: Derivation, reserved: Iterable[sp.Symbol], full: bool) -> None:
        self.full = full
        self.split_factors = splittable(derivation, Region(derivation.model.assumptions))
        others = {f: k for f, k in derivation.factors.items() if f not in self.split_factors}
        super().__init__(replace(derivation, factors=Counter(others)), reserved)
        self.roots = NamedRoots(derivation.field, self.region, self.names.fresh)
        for f in self.split_factors:
            self.roots.add(f)
        self.derivation = replace(derivation, field=self.roots.field)
        # One of each pair of opposite real roots, and its double, which W has: cosh and sinh.
        rates = [-f[0] for f in others if len(f) == 2 and f[0] and al.reflected(f) in others]
        rising = [x for x in rates if not Formulas.rate(self, x).could_extract_minus_sign()]
        self._opposite = {k * x for x in rising for k in (1, 2)}

    def explained(self) -> list[Block]:
        """The definitions of all the names that have been used so far."""
        definitions = [
            Equation(x.left, x.right.replace(lambda y: y.is_Add, pulled))
            if isinstance(x, Equation) and isinstance(x.right, sp.Expr)
            else x
            for x in self.definitions
        ]
        factors = [Equation(name, x) for x, name in self.factors.items()]
        return [*definitions, *self.roots.definitions, *factors]

    def shows_polynomial(self, f: al.Poly) -> bool:
        return self.full or super().shows_polynomial(f)

    def rate(self, x: Number) -> sp.Expr:
        return super().rate(x) if not x or x in self._rates else self.derivation.field.expression(x)

    def wave(self, wave: Wave, t: sp.Expr) -> sp.Expr:
        if frequency := self.roots.frequencies.get(wave.f):
            return oscillation(wave.j, frequency.sign, frequency.name, t)
        return super().wave(wave, t)

    def growth(self, x: Number, t: sp.Expr) -> sp.Expr:
        rate = self.rate(x)
        if rate.is_Add and all(term.could_extract_minus_sign() for term in rate.args):
            return sp.exp(sp.Mul(-1, -rate, t))
        return sp.exp(times(rate, t))

    def shape(self, mode: Mode, t: sp.Expr) -> sp.Expr:
        """A mode without its exponential."""
        return sp.Mul(t**mode.power, *(self.wave(wave, t) for wave in mode.waves))

    def modes(self, expansion: Expansion) -> list[sp.Expr]:
        return [
            self.shape(x, T) * self.growth(x.rate, T) for x in self.roots.split(expansion).terms
        ]

    def matrix(self, expansion: Expansion, t: sp.Expr) -> sp.ImmutableMatrix:
        terms = self.roots.split(expansion).terms
        shapes = {mode: self.shape(mode, t) for mode in terms}
        growths = {mode: self.growth(mode.rate, t) for mode in terms}

        def entry(i: int, j: int) -> sp.Expr:
            weights = {mode: M[i, j] for mode, M in terms.items() if M[i, j] and shapes[mode] != 0}
            paired = [x for x in weights if x.rate in self._opposite and mirror(x) in weights]
            single = [x for x in weights if x not in paired and mirror(x) not in paired]
            parts = [times(self.number(weights[x]), shapes[x]) for x in single]
            for x in paired:
                for sign, function in ((1, sp.cosh), (-1, sp.sinh)):
                    if weight := weights[x] + sign * weights[mirror(x)]:
                        wave = function(times(self.rate(x.rate), t))
                        parts.append(times(self.number(weight), shapes[x], wave))
            steady = [sp.S.One] * (len(parts) - len(single))
            return _by_exponential(parts, [growths[x] for x in single] + steady)

        return sp.ImmutableMatrix(*expansion.shape, lambda i, j: entry(int(i), int(j)))


def mirror(mode: Mode) -> Mode:
    return mode._replace(rate=-mode.rate)


def _with_growth(growth: sp.Expr, parts: list[sp.Expr]) -> sp.Expr:
    if all(part.could_extract_minus_sign() for part in parts):
        return times(-growth, factored_sum([-part for part in parts]))
    return times(growth, factored_sum(parts))


def _by_exponential(parts: list[sp.Expr], growths: list[sp.Expr]) -> sp.Expr:
    """The sum of each part times its growth, in which each growth is written once."""

    def add(scaled_parts: Sequence[sp.Expr]) -> sp.Expr:
        groups: dict[sp.Expr, list[sp.Expr]] = {}
        for part, growth in zip(scaled_parts, growths, strict=True):
            groups.setdefault(growth, []).append(part)
        steady = groups.pop(sp.S.One, [])
        return sp.Add(*steady, *map(_with_growth, groups, groups.values()))

    return factored_sum(parts, add)
