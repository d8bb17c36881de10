"""Matrix functions of time, as sums of constant matrices times modes.

A mode is t**k exp(rate t) times basis functions. The basis functions of a monic polynomial f with
simple roots z are the impulse responses of s**j / f(s), which are

    h_j(t) = sum of z**j exp(z t) / f'(z),    j = 0 .. deg f - 1.

Each is the derivative of the one before, so calculus needs no roots. For f = s**2 + delta they are
sin(beta t)/beta and cos(beta t) with beta**2 = delta, whatever its sign.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .algebra import Matrix, Poly, matmul, reflected
from .field import Number


class BasisFunction(NamedTuple):
    f: Poly
    j: int


class Mode(NamedTuple):
    power: int
    rate: Number
    basis: tuple[BasisFunction, ...]


Term = tuple[Mode, Matrix]


def _canonical_terms(
    power: int, rate: Number, basis: tuple[BasisFunction, ...], M: Matrix
) -> Iterator[Term]:
    """Order the basis functions, and remove a squared cosine by cos**2 = 1 - sin**2."""
    if len(basis) == 2 and basis[0] == basis[1] and len(f := basis[0].f) == 3 and basis[0].j:
        yield Mode(power, rate, ()), M
        yield Mode(power, rate, (BasisFunction(f, 0),) * 2), M * -f[0]
    else:
        yield Mode(power, rate, tuple(sorted(basis, key=str)) if basis[1:] else basis), M


def derivative_terms(mode: Mode) -> Iterator[tuple[int, tuple[BasisFunction, ...], Number]]:
    """Yield the terms of a mode's derivative, each as (power, basis functions, factor)."""
    power, rate, basis = mode
    if power:
        yield power - 1, basis, power
    if rate:
        yield power, basis, rate
    for i, (f, j) in enumerate(basis):
        last = j == len(f) - 2
        for k, factor in [(k, -c) for k, c in enumerate(f[:-1]) if c] if last else [(j + 1, 1)]:
            yield power, (*basis[:i], BasisFunction(f, k), *basis[i + 1 :]), factor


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
            for term in _canonical_terms(
                a.power + b.power, a.rate + b.rate, a.basis + b.basis, matmul(M, N)
            )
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
            for power, basis, factor in derivative_terms(mode)
            for term in _canonical_terms(power, mode.rate, basis, M if factor == 1 else M * factor)
        )
        return Expansion(self.shape, terms)

    def at_zero(self) -> Expansion:
        """Evaluate at t = 0, where a polynomial's last basis function is 1 and its others 0."""
        terms = (
            (Mode(0, 0, ()), M)
            for mode, M in self.terms.items()
            if not mode.power and all(j == len(f) - 2 for f, j in mode.basis)
        )
        return Expansion(self.shape, terms)

    def reversed(self) -> Expansion:
        """Return the function at -t."""
        terms = (
            (
                Mode(power, -rate, tuple(BasisFunction(reflected(f), j) for f, j in basis)),
                -M if (power + sum(len(f) + j for f, j in basis)) % 2 else M,
            )
            for (power, rate, basis), M in self.terms.items()
        )
        return Expansion(self.shape, terms)
