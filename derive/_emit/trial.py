"""Running a module against values from ball arithmetic, before anyone else does.

The comparisons use none of the module's own code for measuring errors.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import arb_mat, ctx

from runtime._standalone.checks import Array
from runtime._standalone.pieces import radians

from .._base.errors import DeriveError
from .load import run_module
from .reference import Reference, floats

MODULE_ACCURACY = {True: 1e-9, False: 1e-10}  # with and without free parameters
PHASE_ALLOWANCE = 1e-15  # for each radian that a mode turns through
TERM_ALLOWANCE = 1e-14  # of the size of a formula's terms: some tens of roundings
REFERENCE_ERROR = 1e-25  # of the largest entry of a reference value
LARGEST_COMPARED = 1e290  # Near overflow a module raises an error, and there is nothing to compare.
GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples fall in step with no oscillation.
TRIAL_OCTAVES = 8  # of probes, below the time scale of the fastest mode
PROBES_PER_OCTAVE = 3
MOST_END_PROBES = 200  # from each end, however many octaves a stiff system spans
INNER_PROBES = 23  # spread over the horizon, at multiples of GOLDEN
SMALL_ENDS = 1e-20  # End states of this size do not hide the offset of a weak drift.


class Trial(NamedTuple):
    """The largest relative error in the control and in the matrices, and where it was taken.

    It is NaN for a header that has no formulas to try.
    """

    error: float
    arguments: dict[str, float]
    warnings: list[str]

    def __str__(self) -> str:
        if math.isnan(self.error):
            return "each call checks its own error bound"
        where = ", ".join(f"{name} = {x:g}" for name, x in self.arguments.items())
        return (
            f"its error against high-precision values is {self.error:.1e}"
            + f" at {where}" * bool(where)
        )


def probes(A: Array, tf: float) -> Array:
    """Times at every scale of the system, from both ends of the horizon."""
    octaves = max(0, math.ceil(math.log2(np.abs(A).sum() * tf + 1))) + TRIAL_OCTAVES
    x = 2.0 ** -np.linspace(0, octaves, min(MOST_END_PROBES, PROBES_PER_OCTAVE * octaves))
    return tf * np.r_[0, x, 1 - x, np.arange(1, INNER_PROBES + 1) * GOLDEN % 1]


def trial(source: str, arguments: dict[str, float], reference: Reference) -> Trial:
    """Measure the module, and refuse it if it is less accurate than it claims to be."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            module = run_module(source)
            p = module["Projector"](**arguments)
            without_tf = {name: x for name, x in arguments.items() if name != "tf"}
            _check_formulas(p, reference)
            error = max(_errors(p, partial(module["input_matrix"], **without_tf), reference))
        except DeriveError:
            raise
        except ValueError as cause:
            raise DeriveError(f"the module cannot be used: {cause}") from None
    promised = MODULE_ACCURACY[bool(arguments)]
    if not error <= promised + PHASE_ALLOWANCE * radians(p.A, p.tf):
        raise DeriveError(
            f"the module's error is {error:.1e}, above {promised:.0e}, so it was not written; "
            "rescale the system or shorten the horizon"
        )
    return Trial(error, arguments, list(dict.fromkeys(str(w.message) for w in caught)))


def is_within(got: Array, wanted: Array, allowed: Array) -> bool:
    """Tell whether each entry keeps its bound. NaN keeps none, but an overflowed bound is void."""
    return bool(((np.abs(got - wanted) <= allowed) | ~np.isfinite(allowed)).all())


def _check_formulas(p: Any, reference: Reference) -> None:
    """Each formula must be within its own error bound, even where a fallback would hide it."""
    t = probes(p.A, p.tf)
    at_tf = p._at.form
    at_t = type(at_tf)(at_tf.system, p._at.point._replace(t=t))
    pairs = {
        "Phi": (at_t.phi, reference.sample(reference.phi, t)),
        "G": (at_t.response(t), reference.sample(reference.response, t)),
        "Gamma": (at_t.input_matrix, reference.sample_input_matrix(t)),
        "W": (at_tf.gramian, reference.gramian),
        "J": (at_tf.jacobian, reference.jacobian),
    }
    if reference.drift:
        offset = at_tf.run(at_tf.system.offset(at_tf.t, *at_tf.parameters))
        pairs["the offset"] = offset, reference.drift.offset_at_tf
    for name, (got, wanted) in pairs.items():
        allowed = (
            TERM_ALLOWANCE * got.size + REFERENCE_ERROR * _largest(wanted) + 1 / LARGEST_COMPARED
        )
        if not is_within(got.value, wanted, allowed):
            raise DeriveError(
                f"the module's formula for {name} is wrong, so it was not written; "
                "this is a fault in derive"
            )


def _errors(p: Any, input_matrix: Callable[..., Array], reference: Reference) -> Iterator[float]:
    t = probes(p.A, p.tf)
    n = len(p.A)
    ends = np.sin(np.arange(1.0, 2 * n + 1))
    moves = [ends]
    if reference.drift:
        moves = [np.r_[1, ends], np.r_[1, SMALL_ENDS * ends]]
        yield _distance(p._drift[None], reference.drift.vector[None])
        if reference.gap.size:
            yield _distance(p._gap, reference.gap)
    for move in moves:
        with ctx.workprec(reference.bits):
            r = floats(reference.ends * arb_mat(move.size, 1, move.tolist()))[:, 0]
        if r.size and np.abs(r).max() < LARGEST_COMPARED:
            yield _distance(p._target(move) @ p.basis(t), r @ reference.sample_basis(t))
    phi = reference.sample(reference.phi, t)
    for function, wanted in ((p.phi, phi), (input_matrix, reference.sample_input_matrix(t))):
        fits = _largest(wanted).ravel() < LARGEST_COMPARED
        yield _distance(function(t[fits]), wanted[fits])
    if np.abs(reference.gramian).max() < LARGEST_COMPARED:
        root = np.sqrt(reference.gramian.diagonal())
        yield _distance(p.gramian(), reference.gramian, np.outer(root, root))
    if np.abs(reference.jacobian).max() < LARGEST_COMPARED:
        yield _distance(p.jacobian(), reference.jacobian)


def _largest(M: Array) -> Any:
    return np.abs(M).max(axis=(-2, -1), keepdims=True)


def _distance(got: Array, wanted: Array, scale: Array | None = None) -> float:
    size = _largest(wanted) if scale is None else scale
    error = np.abs(got - wanted) / (size + 1 / LARGEST_COMPARED)
    return float(np.nan_to_num(error, nan=np.inf).max())
