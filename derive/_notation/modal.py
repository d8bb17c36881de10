"""The closed forms at one parameter point, as balls, with the eigenvalues split apart."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from flint import acb, arb, arb_mat

from .._exact.algebra import Matrix, Poly
from .._exact.expansion import Expansion
from .._exact.field import Field, Number, Quotient
from .._plant.balls import Evaluator, Point, roots

CLOSE_ROOTS_RATIO = (
    30  # Real roots stay a pair if they are this many times as large as half their distance.
)


class PrecisionTooLow(Exception):
    """The working precision cannot decide something."""


class RealMode(NamedTuple):
    """This is t**power exp(rate t), alone or times basis function j of s**2 + delta."""

    power: int
    rate: arb
    delta: arb | None = None
    j: int = 0

    def poles(self) -> list[tuple[arb, arb]]:
        """Return the real and imaginary parts, with rate + beta or rate + i beta first."""
        if self.delta is None:
            return [(self.rate, arb(0))]
        beta = abs(self.delta).sqrt()
        if self.delta > 0:
            return [(self.rate, beta), (self.rate, -beta)]
        return [(self.rate + beta, arb(0)), (self.rate - beta, arb(0))]

    def __call__(self, t: arb) -> arb:
        x = (self.rate * t).exp()
        for _ in range(self.power):
            x *= t
        if self.delta is None:
            return x
        beta = abs(self.delta).sqrt()
        sin, cos = (beta * t).sin_cos() if self.delta > 0 else (beta * t).sinh_cosh()
        return x * cos if self.j else x * sin / beta


class ModalForm(NamedTuple):
    """This is a sum of real modes times matrices. Each row of `table` is a flattened matrix."""

    size: tuple[int, ...]
    modes: list[RealMode]
    table: arb_mat

    def at(self, times: list[arb]) -> arb_mat:
        """Return the values, flattened, one time to a row."""
        values = [mode(t) for t in times for mode in self.modes]
        return arb_mat(len(times), len(self.modes), values) * self.table

    def __call__(self, t: arb) -> arb_mat:
        return arb_mat(*self.size, self.at([t]).entries())

    def matrices(self) -> list[arb_mat]:
        return [arb_mat(*self.size, row) for row in self.table.tolist()]

    def times(self, left: arb_mat) -> ModalForm:
        """Multiply this function by a matrix from the left."""
        entries = [x for M in self.matrices() for x in (left * M).entries()]
        size = left.nrows(), self.size[1]
        return ModalForm(size, self.modes, arb_mat(len(self.modes), size[0] * size[1], entries))


class BallConverter:
    """This turns exact numbers and expansions into balls, in FLINT's current precision."""

    def __init__(self, field: Field, point: Point) -> None:
        self.field = field
        self.evaluate = Evaluator(point)
        self._roots: dict[Poly, list[acb]] = {}

    def number(self, x: Number) -> arb:
        return self.evaluate(self.field.expression(x)).real if isinstance(x, Quotient) else arb(x)

    def matrix(self, M: Matrix) -> arb_mat:
        return arb_mat(*M.shape, [self.number(x) for x in M.flat])

    def modal(self, expansion: Expansion) -> ModalForm:
        """Convert an expansion whose modes hold at most one basis function each."""
        exact_modes = list(expansion.terms)
        weights = []
        groups = dict.fromkeys((k, rate, basis and basis[0].f) for k, rate, basis in exact_modes)
        modes = []
        for group in groups:
            for mode, weight in self._split(*group):
                modes.append(mode)
                for k, rate, basis in exact_modes:
                    member = (k, rate, basis and basis[0].f) == group
                    weights.append(weight[basis[0].j if basis else 0] if member else 0)
        entries = [self.number(x) for M in expansion.terms.values() for x in M.flat]
        table = arb_mat(len(exact_modes), expansion.shape[0] * expansion.shape[1], entries)
        return ModalForm(
            expansion.shape, modes, arb_mat(len(modes), len(exact_modes), weights) * table
        )

    def _split(self, power: int, exact: Number, f: Poly) -> Iterator[tuple[RealMode, list[arb]]]:
        """Yield the real modes of f, each with its weight in every basis function of f."""
        rate = self.number(exact)
        if not f:
            yield RealMode(power, rate), [arb(1)]
            return
        coefficients = [self.number(c) for c in f]
        if len(f) == 3:
            if 0 in (delta := coefficients[0]):
                raise PrecisionTooLow
            if not delta * CLOSE_ROOTS_RATIO**2 + rate * rate < 0:
                for j in (1, 0):
                    yield RealMode(power, rate, delta, j), [arb(1 - j), arb(j)]
                return
        if f not in self._roots:
            found = roots([acb(c) for c in coefficients])
            self._roots[f] = sorted(found, key=lambda z: (-float(z.real), float(z.imag)))
        found = self._roots[f]
        for z in found:
            if not z.is_finite() or sum(z.conjugate().overlaps(y) for y in found) != 1:
                raise PrecisionTooLow
            slope = acb(0)
            for k in range(len(f) - 1, 0, -1):
                slope = slope * z + k * coefficients[k]
            residues = [z**j / slope for j in range(len(f) - 1)]
            if 0 in z.imag:
                yield RealMode(power, rate + z.real), [x.real for x in residues]
            elif z.imag > 0:
                pair = power, rate + z.real, z.imag * z.imag
                yield RealMode(*pair, 1), [2 * x.real for x in residues]
                yield RealMode(*pair, 0), [-2 * z.imag * x.imag for x in residues]
