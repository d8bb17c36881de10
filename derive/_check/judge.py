"""From a formula to a verdict: a few numbers, then a proof, then many numbers."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import sympy as sp
from flint import acb, ctx

from .._errors import DeriveError, LimitError
from .._exact.derivation import Derivation
from .._exact.field import Field
from .._exact.symbolic import Formulas
from .._limits import TIMEOUT, deadline
from .._model import T
from .._report.text import plain
from . import formula as reading
from .affine import Signals
from .comparison import QUANTITIES, Comparison, Truth, matrix_comparison, projector_comparison
from .exponentials import integrated
from .hints import hints
from .numeric import Sample, Sampler
from .proof import proves
from .verdict import AGREES, PROVED, WRONG, Mismatch, Verdict

PROOF_SECONDS = 10.0
SEARCH_SECONDS = 5.0
# (decades, points, bits). The last bits see a term as small as any number that can be typed.
SEARCH = ((0.5, 12, 256), (0, 2, 20_000), (2, 16, 256), (4, 16, 256), (8, 16, 256))


def check(
    d: Derivation,
    quantity: str,
    given: Any,
    let: Any = (),
    x0: Any = None,
    xf: Any = None,
    rtol: float | None = None,
    timeout: float = TIMEOUT,
    time: str | None = None,
) -> Verdict:
    if rtol is not None and not 0 < rtol < 1:
        raise DeriveError(f"rtol must lie between 0 and 1, not {rtol}")
    comparison, F = compare(d, quantity, given, let, x0, xf, time)
    return judge(
        comparison, f"the {QUANTITIES[quantity]}", F, rtol, min(PROOF_SECONDS, timeout / 3)
    )


def compare(
    d: Derivation,
    quantity: str,
    given: Any,
    let: Any = (),
    x0: Any = None,
    xf: Any = None,
    time: str | None = None,
) -> tuple[Comparison, sp.ImmutableMatrix]:
    """Read a formula, and set it beside the truth."""
    forms: Formulas = Truth(d)
    scope = reading.system_scope(d.model)
    if quantity == "projector":
        signals = reading.add_signals(scope, Signals(*forms.signals), x0, xf)
    elif x0 is not None or xf is not None:
        raise DeriveError("--x0 and --xf name the end states in a formula for the projector only")
    F = reading.read_formula(d.model, quantity, given, let, time, scope).formula
    if F.has(sp.Piecewise, sp.RootSum):  # It is built from our own formulas, so compare with those.
        forms = Formulas(d)
    if quantity == "projector":
        return projector_comparison(forms, signals, F), F
    return matrix_comparison(forms, quantity, F), F


def judge(
    comparison: Comparison,
    subject: str,
    F: sp.ImmutableMatrix,
    rtol: float | None = None,
    patience: float = PROOF_SECONDS,
    explain: bool = True,
) -> Verdict:
    sampler, seen = Sampler(comparison), []
    for sample in _samples(sampler, ((0, 6, 256),)):
        if sample.wrong():
            return _wrong(sampler, sample, subject, F, rtol, explain)
        seen.append(sample)
    if any(sample.digits() for sample in seen) and _proved(comparison, sampler, patience):
        return Verdict(PROVED, f"this is {subject}{_scope(sampler, F)}", F)
    for sample in _samples(sampler, SEARCH):
        if sample.wrong():
            return _wrong(sampler, sample, subject, F, rtol, explain)
        seen.append(sample)
    good = {tuple(s.point.items()): s.digits() for s in seen if s.digits() >= 25}
    if not good:
        raise DeriveError("the formula is undefined, or cannot be evaluated, at every point tried")
    digits = min(good.values())
    count = f"{len(good)} point{'s' * (len(good) > 1)}"
    summary = f"no proof was found, but it matches {subject} to {digits} digits at {count}."
    return Verdict(AGREES, summary, F, points=len(good), digits=digits)


def _samples(sampler: Sampler, plan: tuple[tuple[float, int, int], ...]) -> Iterator[Sample]:
    for decades, count, bits in plan:
        end = time.monotonic() + SEARCH_SECONDS / len(plan)
        if bits > 1000 and any(x.has(sp.Integral) for x in sampler.comparison.given):
            continue
        for point in sampler.points(decades, count if sampler.symbols else 1):
            yield sampler.at(point, bits)
            if time.monotonic() > end:
                break


def _proved(comparison: Comparison, sampler: Sampler, patience: float) -> bool:
    for proof in comparison.proofs:
        with suppress(DeriveError, RecursionError), deadline(patience / len(comparison.proofs)):
            if proves(map(integrated, proof()), sampler.region):
                return True
    return False


def _scope(sampler: Sampler, F: sp.Matrix) -> str:
    """For which values a proof holds."""
    assumed = ", ".join(map(plain, sampler.model.assumptions))
    bottoms = [x.base for x in F.atoms(sp.Pow) if x.exp.is_negative]
    caveat = any(
        x.free_symbols and not sampler.region.nonzero(x)
        for x in bottoms
        if not x.has(T) or x.is_Add
    )
    operator = " for every u, x0 and xf" if sampler.comparison.instants else ""
    where = f", given {assumed}" * bool(assumed) + ", wherever it does not divide by zero" * caveat
    return f"{operator}{where}. The difference reduces to zero exactly."


def _wrong(
    sampler: Sampler, sample: Sample, subject: str, F: sp.Matrix, rtol: float | None, explain: bool
) -> Verdict:
    found = dict.fromkeys(sample.wrong(), sample)
    if rtol is not None and (errors := list(sampler.relative_errors())):
        beyond = {
            i: worst for error, i, worst in sorted(errors, key=lambda x: x[0]) if error > rtol
        }
        if not beyond and (error := max(x[0] for x in errors)):
            summary = (
                f"it is not exact, but it matches {subject} to {error:.1e}, within rtol = {rtol:g}."
            )
            points = 11 * len(errors) // len(sample.given) if sampler.symbols else 1
            return Verdict(AGREES, summary, F, points=points, digits=int(-math.log10(error)))
        found = beyond or found
    if rtol is None:  # An entry may be wrong only at other points.
        for other in map(sampler.at, sampler.points(0, 6)):
            found = dict.fromkeys(other.wrong(), other) | found
    mismatches = tuple(_mismatch(sampler.comparison, i, found[i]) for i in sorted(found))
    rounded = any(x.q > 8 and 10**40 % x.q == 0 for x in F.atoms(sp.Rational))
    guesses: list[str] = []
    with suppress(LimitError), deadline(SEARCH_SECONDS):
        guesses.extend(islice(hints(sampler, found[min(found)], rounded), 12 * explain))
    return Verdict(WRONG, f"this is not {subject}.", F, mismatches, tuple(guesses))


def _mismatch(comparison: Comparison, i: int, sample: Sample) -> Mismatch:
    given, truth, gap = sample.given[i], sample.truth[i], sample.gaps()[i]
    with ctx.workprec(sample.bits):
        hidden = float((abs(truth) / abs(gap) + 1).abs_upper().log()) / math.log(10)
        digits = min(int(min(hidden, 1e6)) + 10, 6000)
        values = [_number(x, k) for x, k in ((given, digits), (truth, digits), (gap, 6))]
    right = comparison.truth[i]
    idle = [s for s in comparison.instants if not (right.has(s) or comparison.given[i].has(s))]
    point = {s.name: sample.point[s] for s in sorted(sample.point, key=str) if s not in idle}
    if sum(1 for _ in islice(sp.preorder_traversal(right), 3000)) == 3000:
        return Mismatch(comparison.labels[i], point, values[0], values[1], values[2], None)
    with suppress(DeriveError, ZeroDivisionError), deadline(0.2):
        field = Field()
        reduced = field.expression(field(right))
        right = reduced if len(str(reduced)) < 0.8 * len(str(right)) else right
    return Mismatch(comparison.labels[i], point, values[0], values[1], values[2], right)


def _number(x: acb, digits: int) -> str:
    """Only digits that are certain."""
    real, imaginary = ("0" if 0 in y else y.str(digits, radius=False) for y in (x.real, x.imag))
    return real if imaginary == "0" else f"{real} + {imaginary}*i".replace("+ -", "- ")
