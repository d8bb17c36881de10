"""The integral of a product of two modes whose waves are sines and cosines."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

from .._errors import DeriveError
from .._exact.expansion import Expansion, Mode, Wave
from .roots import ONE, scalar, scaled


class Primitive(NamedTuple):
    """A function and its derivative."""

    value: Expansion
    slope: Expansion

    def reduced(self, pivots: dict[Mode, Primitive]) -> Primitive:
        """One row of Gaussian elimination: the slope loses the modes of the pivots."""
        value, slope = self
        for mode, pivot in pivots.items():
            if mode in slope.terms:
                c = -(ONE * slope.terms[mode][0, 0]) / pivot.slope.terms[mode][0, 0]
                value += scaled(pivot.value, c)
                slope += scaled(pivot.slope, c)
        return Primitive(value, slope)


def _relatives(mode: Mode) -> list[Mode]:
    """The modes with the same rate and frequency, and no power of t."""
    choices = ([Wave(wave.f, j) for j in (0, 1)] for wave in mode.waves)
    return [Mode(0, mode.rate, waves) for waves in product(*choices)]


def integral(a: Mode, b: Mode) -> Expansion:
    """The integral of a b from 0 to t, by undetermined coefficients."""
    pivots: dict[Mode, Primitive] = {}
    for power, x, y in product(range(a.power + b.power + 2), _relatives(a), _relatives(b)):
        candidate = scalar(x._replace(power=power)) @ scalar(y)
        row = Primitive(candidate, candidate.derivative()).reduced(pivots)
        if row.slope.terms:
            pivots[next(iter(row.slope.terms))] = row
    integrand = scalar(a) @ scalar(b)
    found = Primitive(Expansion((1, 1), []), -integrand).reduced(pivots).value
    if not found.derivative().equals(integrand):
        raise DeriveError("an integral in the report fails its check; this is a fault in derive")
    return found + -found.at_zero()
