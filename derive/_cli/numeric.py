"""A model without parameters as a projector. A NumericProjector knows its exact entries."""

from __future__ import annotations

from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from flint import ctx

from runtime import DiscreteProjector, NumericProjector
from runtime._linear.exact_system import Entry, ExactSystem
from runtime._standalone.checks import Array

from .._base.errors import DeriveError
from .._plant.balls import value
from .._plant.model import Model

# A formula may cancel, so it is evaluated with more bits until float64 has all of its own. What is
# still uncertain with the most bits is within 1e-4900 of zero.
ROUNDING_BITS = (256, 2048, 16384)
EVALUATED_BITS = 60


def projector(model: Model, ends: list[sp.Expr] | None) -> NumericProjector:
    """Build the projector. `ends` joins x0 and xf, whose rounding errors it may be asked for."""
    A = np.array(model.A.tolist(), object)
    B = np.array(model.B.tolist(), object)
    floats = _floats(model)
    entries = np.frompyfunc(_entry, 1, 1)
    exact_ends = None if ends is None else entries(np.array(ends, object))
    exact = ExactSystem(entries(A), entries(B), 0.0, _entry(model.tf), exact_ends)
    return NumericProjector._of_exact(exact, *floats)


def discrete_projector(model: Model, steps: int) -> DiscreteProjector:
    A, B, _ = _floats(model)
    return DiscreteProjector(A, B, steps, dt=_float(model.tf / steps))


def _floats(model: Model) -> tuple[Array, Array, float]:
    A, B = (rounded(np.array(M.tolist(), object)) for M in (model.A, model.B))
    floats = A, B, _float(model.tf)
    if not all(np.isfinite(x).all() for x in floats):
        raise DeriveError("A, B and tf must hold numbers within float64; rescale the system")
    return floats


def rounded(numbers: Array) -> Array:
    return np.vectorize(_float, otypes=[float])(numbers)


def _float(x: sp.Expr) -> float:
    if x.is_infinite:
        return float(x)
    balls = (value(x, bits=bits).real for bits in ROUNDING_BITS)
    return next((float(z) for z in balls if z.rel_accuracy_bits() >= EVALUATED_BITS), 0.0)


def _entry(x: sp.Expr) -> Entry:
    return Fraction(x.p, x.q) if x.is_Rational else partial(_ball, x)


def _ball(x: sp.Expr) -> Any:
    return value(x, bits=ctx.prec).real
