"""What a module stores when all numbers are known and float64 cannot whiten its formulas."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb, ctx

from runtime import ProjectorError
from runtime._standalone.checks import Array
from runtime._standalone.pieces import fit, radians

from .._base.errors import LimitError
from .._carried import bounded, elementary
from .._carried.extended import MEASURED_TOLERANCE, PHASE_ERROR
from .._plant.model import Names
from . import code
from .printing import value_lines
from .reference import Reference
from .rounded import rounded_formula
from .trial import probes

MAX_STORED_PIECES = 4096  # of a table, which then takes about a megabyte for each state
LEAST_EXPONENT = -5000  # of ten; a smaller constant cannot matter to any float64 end states
KEPT_PLACES = 15  # after the first digit of the largest coefficient: about what float64 holds


class Stored(NamedTuple):
    basis: str  # the function `_q`, or nothing if the basis is a table
    subclass: str


def stored(reference: Reference, A: Array) -> Stored:
    """The basis is a formula if that meets the tolerance as written, and otherwise a table."""
    with ctx.workprec(reference.bits):
        formula = rounded_formula(
            reference.basis, sp.Symbol("left"), Names(code.GLOBALS), reference.tf
        )
        target = " ".join(_decimal(x, reference.digits) for x in reference.ends.entries())
    summary = "q(t) = L^-1 G(t) in the time left, with constants that are rounded once."
    basis = code.function("_q", ["left: Number"], "Formula", summary, value_lines(formula))
    lines = [
        "class _Stored(Stored):",
        *_text("target_text = ", target),
        *_text("gap_text = ", _spelt(reference.gap)),
    ]
    if not len(reference.ends.tolist()):
        basis = ""
        curve = "None"
    elif _is_accurate(basis, reference, A):
        curve = "lambda left: next(_q(left))"
    else:
        basis = ""
        curve = "lambda left: Pieces(self.edges, self.coefficients)(self.t - left)"
        lines += _table(reference)
    lines += ["", "    def basis(self, formula: Curve) -> Curve | None:", f"        return {curve}"]
    return Stored(basis, "\n".join(lines))


def _is_accurate(source: str, reference: Reference, A: Array) -> bool:
    namespace: dict[str, Any] = {**vars(bounded), **vars(elementary)}
    exec(source, namespace)
    tf = float(reference.tf)
    t = probes(A, tf)
    wanted = reference.sample_basis(t)
    with np.errstate(all="ignore"):
        error = np.abs(next(namespace["_q"](tf - t)) - wanted)
    allowed = MEASURED_TOLERANCE + PHASE_ERROR * radians(A, tf)
    return bool((error <= allowed * (np.abs(wanted) + tf**-0.5)).all())


def _table(reference: Reference) -> list[str]:
    tf = float(reference.tf)
    try:
        pieces = fit(reference.sample_basis, np.array([0, tf]), tf**-0.5, MAX_STORED_PIECES)
    except ProjectorError as error:
        raise LimitError(f"{error}, which is the limit; shorten the horizon") from None
    tables = {"edges": pieces.edges, "coefficients": _trimmed(pieces.series, tf**-0.5)}
    return [
        line
        for name, x in tables.items()
        for line in _text(f"{name} = numbers({x.shape}, ", _spelt(x), ")")
    ]


def _text(head: str, words: str, tail: str = "") -> list[str]:
    if not words:
        return [f'    {head}""{tail}']
    return [f'    {head}"""', *code.words(words, 8), f'    """{tail}']


def _decimal(x: arb, digits: int) -> str:
    if 0 in x or abs(x) < arb(10) ** LEAST_EXPONENT:
        return "0"
    mantissa, _, exponent = x.mid().str(digits, radius=False).partition("e")
    mantissa = mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa
    return f"{mantissa}e{exponent}" if exponent else mantissa


def _trimmed(series: Array, floor: float) -> Array:
    """Each coefficient without the digits that are below the rounding error of its series."""
    size = np.maximum(np.abs(series).max(axis=1, keepdims=True), floor)
    places = np.broadcast_to(KEPT_PLACES - np.floor(np.log10(size)).astype(int), series.shape)
    rounded = map(round, series.ravel().tolist(), places.ravel().tolist())
    return np.array(list(rounded)).reshape(series.shape) + 0.0


def _spelt(x: Array) -> str:
    return " ".join(map(code.number, x.ravel().tolist())).replace("np.", "")
