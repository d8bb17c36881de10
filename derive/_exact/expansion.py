"""Matrix functions of time, as sums of constant matrices times modes.

A mode is t**k exp(rate t) times waves. The waves of a monic polynomial f with simple roots z are

    h_j(t) = sum of z**j exp(z t) / f'(z),    j = 0 .. deg f - 1.

Each is the derivative of the one before, so calculus needs no roots. For f = s**2 + delta they are
sin(beta t)/beta and cos(beta t) with beta**2 = delta, whatever its sign.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .algebra import Matrix, Poly, matmul, reflected
from .field import Number


class Wave(NamedTuple):
    f: Poly
    j: int


class Mode(NamedTuple):
    power: int
    rate: Number
    waves: tuple[Wave, ...]


Term = tuple[Mode, Matrix]


def _normal(power: int, rate: Number, waves: tuple[Wave, ...], M: Matrix) -> Iterator[Term]:
    """Order the waves, and remove a squared cosine by cos**2 = 1 - sin**2."""
    if len(waves) == 2 and waves[0] == waves[1] and len(f := waves[0].f) == 3 and waves[0].j:
        yield Mode(power, rate, ()), M
        yield Mode(power, rate, (Wave(f, 0),) * 2), M * -f[0]
    else:
        yield Mode(power, rate, tuple(sorted(waves, key=str)) if waves[1:] else waves), M


def slopes(mode: Mode) -> Iterator[tuple[int, tuple[Wave, ...], Number]]:
    """The derivative of a mode, as (power, waves, factor)."""
    power, rate, waves = mode
    if power:
        yield power - 1, waves, power
    if rate:
        yield power, waves, rate
    for i, (f, j) in enumerate(waves):
        last = j == len(f) - 2
        for k, factor in [(k, -c) for k, c in enumerate(f[:-1]) if c] if last else [(j + 1, 1)]:
            yield power, (*waves[:i], Wave(f, k), *waves[i + 1 :]), factor


class Expansion:
    """The sum of `terms`. Two expansions with equal terms are equal functions."""

    def __init__(self, shape: tuple[int, ...], terms: Iterable[Term]) -> None:
        total: dict[Mode, Matrix] = {}
        for mode, M in terms:
            total[mode] = total[mode] + M if mode in total else M
        self.shape = shape
        self.terms = {mode: M for mode, M in total.items() if any(M.flat)}

    @classmethod
    def constant(cls, M: Matrix) -> Expansion:
        return cls(M.shape, [(Mode(0, 0, ()), M)])

    def __add__(self, other: Expansion) -> Expansion:
        return Expansion(self.shape, [*self.terms.items(), *other.terms.items()])

    def __neg__(self) -> Expansion:
        return Expansion(self.shape, ((mode, -M) for mode, M in self.terms.items()))

    def __matmul__(self, other: Expansion) -> Expansion:
        terms = (
            term
            for a, M in self.terms.items()
            for b, N in other.terms.items()
            for term in _normal(a.power + b.power, a.rate + b.rate, a.waves + b.waves, matmul(M, N))
        )
        return Expansion((self.shape[0], other.shape[1]), terms)

    def equals(self, other: Expansion) -> bool:
        same_modes = self.terms.keys() == other.terms.keys()
        return same_modes and all((other.terms[mode] == M).all() for mode, M in self.terms.items())

    @property
    def T(self) -> Expansion:
        return Expansion(self.shape[::-1], ((mode, M.T) for mode, M in self.terms.items()))

    def derivative(self) -> Expansion:
        terms = (
            term
            for mode, M in self.terms.items()
            for power, waves, factor in slopes(mode)
            for term in _normal(power, mode.rate, waves, M if factor == 1 else M * factor)
        )
        return Expansion(self.shape, terms)

    def at_zero(self) -> Expansion:
        """The value at t = 0, where the last wave of each polynomial is 1 and the others are 0."""
        terms = (
            (Mode(0, 0, ()), M)
            for mode, M in self.terms.items()
            if not mode.power and all(j == len(f) - 2 for f, j in mode.waves)
        )
        return Expansion(self.shape, terms)

    def reversed(self) -> Expansion:
        """The function at -t."""
        terms = (
            (
                Mode(power, -rate, tuple(Wave(reflected(f), j) for f, j in waves)),
                -M if (power + sum(len(f) + j for f, j in waves)) % 2 else M,
            )
            for (power, rate, waves), M in self.terms.items()
        )
        return Expansion(self.shape, terms)
