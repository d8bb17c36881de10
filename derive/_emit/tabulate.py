"""The constants of a module whose numbers are all known, and the choice of its forms."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb, ctx

from runtime._standalone import closed_form, modes
from runtime._standalone.checks import Array, ProjectorError
from runtime._standalone.closed_form import MAX_PANELS, TOLERANCE, error_of, radians
from runtime._standalone.pieces import fit

from .._errors import LimitError
from .._exact.symbolic import Formulas
from .code import FloatPrinter, number, words
from .functions import Body, rounded_terms
from .reference import Reference


def probes(A: Array, tf: float) -> Array:
    """Times at every scale of the system, from both ends of the horizon."""
    octaves = max(0, math.ceil(math.log2(np.abs(A).sum() * tf + 1))) + 8
    x = 2.0 ** -np.linspace(0, octaves, min(200, 3 * octaves))
    return tf * np.r_[0, x, 1 - x, np.arange(1, 24) * 0.6180339887 % 1]


def _function(head: str, body: str) -> Callable[..., Array]:
    """The function that the module would hold."""
    namespace: dict[str, Any] = {"np": np, "combine": closed_form.combine, **vars(modes)}
    exec(f"def function({head}):\n{body}", namespace)
    return namespace["function"]


def tabulate(forms: Formulas, exact: Reference, A: Array, phi: str) -> dict[str, Any]:
    """The template's values. A closed form is kept if it meets the tolerance as written."""
    tf = float(exact.tf)
    t, allowed = probes(A, tf), TOLERANCE + 4e-16 * radians(A, tf)
    with ctx.workprec(exact.bits):
        terms = rounded_terms(exact.basis, exact.tf)
        ends = " ".join(_decimal(x, exact.digits) for x in exact.ends.entries())
    basis = Body(forms, FloatPrinter({}), backward=True)(terms, exact.basis.size)
    q = _function("t, tf", basis)
    tables = {"_gramian": exact.gramian, "_jacobian": exact.jacobian}
    if exact.gap.size:
        tables["_gap"] = exact.gap
    if error_of(lambda t: q(t, tf), t, exact.sample_basis(t), tf**-0.5) > allowed:
        try:
            pieces = fit(exact.sample_basis, np.array([0, tf]), tf**-0.5, MAX_PANELS)
        except ProjectorError as error:
            raise LimitError(f"{error}, which is the limit; shorten the horizon") from None
        basis = ""
        tables |= {"_edges": pieces.edges, "_series": _trimmed(pieces.series, tf**-0.5)}
    return {
        "basis": basis,
        "phi_is_closed": error_of(_function("t", phi), t, exact.sample_phi(t), None) <= allowed,
        "ends": "\n".join(words(ends, 8)),
        "tables": [(name, x.shape, _spelt(x)) for name, x in tables.items()],
    }


def _decimal(x: arb, digits: int) -> str:
    if 0 in x or abs(x) < arb(10) ** -5000:
        return "0"
    mantissa, _, exponent = x.mid().str(digits, radius=False).partition("e")
    mantissa = mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa
    return f"{mantissa}e{exponent}" if exponent else mantissa


def _trimmed(series: Array, floor: float) -> Array:
    """Each coefficient without the digits that are below the rounding error of its series."""
    size = np.maximum(np.abs(series).max(axis=1, keepdims=True), floor)
    places = np.broadcast_to(15 - np.floor(np.log10(size)).astype(int), series.shape)
    rounded = map(round, series.ravel().tolist(), places.ravel().tolist())
    return np.array(list(rounded)).reshape(series.shape) + 0.0


def _spelt(x: Array) -> str:
    return "\n".join(words(" ".join(map(number, x.ravel().tolist())).replace("np.", ""), 8))
