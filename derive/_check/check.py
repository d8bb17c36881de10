"""A request to check a formula: read it, compare it with the true one, and judge it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import sympy as sp

from .._base.errors import DeriveError
from .._base.limits import TIMEOUT
from .._exact.derivation import Derivation
from .._exact.least_energy import LeastEnergy
from .._exact.stationary import assumed_stable
from .._exact.symbolic import Formulas
from .._plant.model import TF, EndStates
from .._read.ends import end_states
from .._read.grammar.arithmetic import unboxed
from .._read.grammar.names import match
from .._read.grammar.scope import Scope
from .claims import control_comparison, energy_comparison, matrix_comparison
from .comparison import GRAMIANS, MATRICES_IN_T, QUANTITIES, Comparison, Truth, projector_comparison
from .formula import ParsedFormula, add_signals, read_formula, system_scope
from .judge import PROOF_SECONDS, judge
from .running.judge import judge_function
from .verdict import PROVED, Verdict

Compare = Callable[[Formulas, sp.ImmutableMatrix], Comparison]


class Request(NamedTuple):
    quantity: str
    formula: Any
    let: Any = ()
    x0: Any = None
    xf: Any = None
    time: str | None = None


def check(
    d: Derivation, request: Request, rtol: float | None = None, timeout: float = TIMEOUT
) -> Verdict:
    """Return the verdict on a function or a formula. A chain a = b = c gets its worst side's."""
    if rtol is not None and not 0 < rtol < 1:
        raise DeriveError(f"rtol must lie between 0 and 1, not {rtol}")
    d = _at_the_horizon(d, request)
    if is_function(request.formula):
        if request.let or request.x0 is not None or request.xf is not None:
            raise DeriveError("--let, --x0 and --xf do not go with a function that is run")
        driven = d.of_noise if request.quantity == "covariance" else d
        return judge_function(
            driven, request.quantity, request.formula, request.time, rtol, timeout
        )
    reading, compare = _read(d, request)
    subject = f"the {'stationary ' * d.model.is_stationary}{QUANTITIES[request.quantity]}"
    proof_seconds = min(PROOF_SECONDS, timeout / 3)

    def verdict_on(F: sp.ImmutableMatrix) -> Verdict:
        verdict = judge(compare(_truth(d, F), F), subject, F, rtol, proof_seconds)
        return replace(verdict, notes=reading.notes)

    verdict = verdict_on(reading.formula)
    for earlier_side in reading.earlier_sides if verdict else ():
        other = verdict_on(earlier_side)
        if not other:
            note = "The last side of the chain of equations is right, but this earlier one is not."
            return replace(other, notes=(*other.notes, note))
        verdict = verdict if other.status == PROVED else other
    return verdict


def _at_the_horizon(d: Derivation, request: Request) -> Derivation:
    """An infinite horizon assumes a stable system, and means nothing to a function of t."""
    if not d.model.is_stationary:
        return d
    if request.quantity in MATRICES_IN_T:
        return replace(d, model=replace(d.model, tf=TF))
    if request.quantity not in GRAMIANS or is_function(request.formula) or request.time:
        raise DeriveError("--tf inf goes with a formula for --gramian or --covariance, in no time")
    return assumed_stable(d)


def is_function(given: Any) -> bool:
    """Some of SymPy's objects can be called, but they are formulas."""
    return callable(given) and not isinstance(given, sp.Basic | sp.MatrixBase)


def comparison_for(d: Derivation, request: Request) -> tuple[Comparison, sp.ImmutableMatrix]:
    reading, compare = _read(d, request)
    return compare(_truth(d, reading.formula), reading.formula), reading.formula


def _truth(d: Derivation, F: sp.Matrix) -> Formulas:
    """Choose the reference formulas.

    One with cases or sums over roots is built from ours, so it is compared with those.
    """
    return Formulas(d) if F.has(sp.Piecewise, sp.RootSum) else Truth(d)


def _read(d: Derivation, request: Request) -> tuple[ParsedFormula, Compare]:
    quantity = request.quantity
    scope = system_scope(d.model)
    compare: Compare
    if quantity == "projector":
        signals = add_signals(scope, Truth(d).signals, request.x0, request.xf)
        compare = partial(projector_comparison, signals)
    elif quantity in ("control", "energy"):
        ends = end_states(d.model, request.x0, request.xf)
        _add_end_states(scope, ends)
        compare = partial(_steering_comparison, quantity, ends)
    elif request.x0 is None and request.xf is None:
        compare = partial(matrix_comparison, quantity)
    else:
        raise DeriveError("--x0 and --xf go with --projector, --control and --energy only")
    model = d.of_noise.model if quantity == "covariance" else d.model
    reading = read_formula(model, quantity, request.formula, request.let, request.time, scope)
    return reading, compare


def _add_end_states(scope: Scope, ends: EndStates) -> None:
    scope.values |= {symbol.name: symbol for symbol in sorted(ends.symbols, key=str)}
    for name, entries in (("x0", ends.x0), ("xf", ends.xf)):
        if None not in entries and not match(name, scope.names):
            scope.defaults[name] = unboxed(sp.ImmutableMatrix(entries))


def _steering_comparison(
    quantity: str, ends: EndStates, forms: Formulas, F: sp.ImmutableMatrix
) -> Comparison:
    compare = control_comparison if quantity == "control" else energy_comparison
    return compare(LeastEnergy(forms, ends), F)
