"""A constant system with its entries as they were meant, before any rounding to float64."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from .._standalone.checks import Array
from .._stored import storable

# A float means its shortest decimal. An irrational number is a function that returns it as a FLINT
# ball, at FLINT's current precision.
Entry = float | Fraction | Callable[[], Any]

# Work in extended precision grows with the cube of the states; past this it takes many minutes.
MAX_PRECISE_STATES = 200


@storable
class ExactSystem(NamedTuple):
    """The system x' = A x + B u on [t0, tf]. The arrays hold an `Entry` in each place."""

    A: Array
    B: Array
    t0: Entry
    tf: Entry
    # This joins the exact x0 and xf, if the caller has a pair that float64 rounds.
    ends: Array | None = None


def rational(x: float | Fraction) -> Fraction:
    return x if isinstance(x, Fraction) else Fraction(repr(float(x)))
