"""What it means for a formula to be each quantity, and what else it might be by mistake."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp

from .._base.errors import DeriveError
from .._exact import stationary
from .._exact.derivation import Derivation
from .._exact.least_energy import LeastEnergy, inverted
from .._exact.symbolic import Formulas, product
from .._notation.text import plain
from .._plant.model import TF, Model, T
from .._read.grammar.arithmetic import substitute
from .comparison import (
    GRAMIANS,
    MATRICES_IN_T,
    QUANTITIES,
    Alternative,
    Comparison,
    Proof,
    entrywise,
)
from .exponentials import integrated

_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh)
_INVERSES = {"inverse_gramian": "gramian", "inverse_jacobian": "jacobian"}


def matrix_comparison(quantity: str, forms: Formulas, F: sp.ImmutableMatrix) -> Comparison:
    n = forms.model.n
    shape = forms.model.B.shape if quantity == "input_matrix" else (n, n)
    F = F.T if 1 in shape and F.T.shape == shape else F  # A vector may lie either way, as B may.
    _require_shape(quantity, F, shape)
    if quantity in MATRICES_IN_T:
        return _in_time(quantity, forms, F)
    _require_no_time(quantity, F)
    if quantity in _INVERSES and forms.derivation.rank < n:
        name = QUANTITIES[_INVERSES[quantity]]
        raise DeriveError(f"the system is not controllable, so its {name} has no inverse")
    if quantity in GRAMIANS:
        return _gramian_comparison(quantity, forms, F)
    return _with_alternatives(quantity, forms, F)


def _gramian_comparison(quantity: str, forms: Formulas, F: sp.ImmutableMatrix) -> Comparison:
    """Compare with the Gramian of B or of the noise. By mistake it may be the other, or a limit."""
    d = forms.derivation
    own, other = (d, d.of_noise) if quantity == "gramian" else (d.of_noise, d)
    alternatives = []
    if other is not own and other.model.has_input:
        name = "covariance" if quantity == "gramian" else "gramian"
        sentence = f"It is the {QUANTITIES[name]}: check it with --{name}."
        alternatives.append(Alternative(sentence, lambda: _as_gramian(type(forms)(other), F)))
    if d.model.is_stationary:
        return replace(_stationary(own, F), alternatives=tuple(alternatives))
    if not F.has(*d.model.tf.free_symbols):
        with suppress(DeriveError):  # A system that cannot be stable has no limit.
            limit = partial(_stationary, stationary.assumed_stable(own), F)
            sentence = "It is right only in the limit of a long horizon: check it with --tf inf."
            alternatives.append(Alternative(sentence, limit))
    comparison = _with_alternatives("gramian", forms if own is d else type(forms)(own), F, own is d)
    return replace(comparison, alternatives=(*alternatives, *comparison.alternatives))


def _stationary(d: Derivation, F: sp.ImmutableMatrix) -> Comparison:
    return entrywise(d.model, F, stationary.gramian(d))


def _as_gramian(forms: Formulas, F: sp.ImmutableMatrix) -> Comparison:
    if forms.model.is_stationary:
        return _stationary(forms.derivation, F)
    return _integral(forms, "gramian", F)


def _with_alternatives(
    quantity: str, forms: Formulas, F: sp.ImmutableMatrix, is_of_B: bool = True
) -> Comparison:
    """Compare with W, J or an inverse. Only those of B have flags to which a hint can point."""
    alternatives = []
    plain_quantity = _INVERSES.get(quantity, quantity)
    if forms.derivation.rank == forms.model.n and is_of_B:
        other = plain_quantity if quantity in _INVERSES else f"inverse_{quantity}"
        sentence = f"It is the {QUANTITIES[other]}: check it with --{other.replace('_', '-')}."
        alternatives.append(Alternative(sentence, partial(_integral, forms, other, F)))
    if plain_quantity == "gramian":
        sentence = (
            f"It is the {QUANTITIES[quantity]} in the other convention, which integrates "
            "Phi(-t) B B^T Phi(-t)^T. Here W integrates Phi(t) B B^T Phi(t)^T."
        )
        alternatives.append(Alternative(sentence, partial(_other_convention, forms, quantity, F)))
    held = partial(_held_noise, forms, F) if quantity == "gramian" else None
    return replace(_integral(forms, quantity, F), alternatives=tuple(alternatives), held=held)


def _require_shape(quantity: str, F: sp.Matrix, shape: tuple[int, int]) -> None:
    if F.shape != shape:
        raise DeriveError(
            f"the {QUANTITIES[quantity]} is {shape[0]}x{shape[1]}, but the formula is "
            f"{F.rows}x{F.cols}"
        )


def _require_no_time(quantity: str, F: sp.Matrix) -> None:
    if T in F.free_symbols:
        raise DeriveError(
            f"the {QUANTITIES[quantity]} does not depend on t; write tf for the horizon"
        )


def _in_time(quantity: str, forms: Formulas, F: sp.ImmutableMatrix) -> Comparison:
    """Compare with Phi or Gamma at t, or at tf if the formula has no t and may mean that."""
    model = forms.model
    at_horizon = T not in F.free_symbols and (model.tf != TF or TF in F.free_symbols)
    t = model.tf if at_horizon else T

    def at(time: sp.Expr, given: sp.Matrix = F) -> Comparison:
        return entrywise(model, given, forms.matrix(getattr(forms.derivation, quantity), time))

    if quantity == "phi":
        inverse = Alternative("It is Phi(-t), the inverse of Phi(t).", partial(at, -t))
        why_negative_times = "The Jacobian needs Phi(-tf), so Phi must hold for all t."
        comparison = replace(at(t), alternatives=(inverse,), why_negative_times=why_negative_times)
    else:  # Its columns are inputs, even if there are as many as states.
        comparison = replace(at(t), square=False)
    if at_horizon:
        return replace(comparison, qualifier=f" at t = {plain(t)}")
    proofs = [*comparison.proofs, lambda: _initial_value_problem(model, quantity, F)]
    # Times are sampled and proved for t > 0, which settles every t unless the formula can branch.
    negative_times = partial(at, -T, substitute(F, {T: -T})) if _may_branch(F, T) else None
    return replace(comparison, proofs=proofs, negative_times=negative_times)


def _may_branch(F: sp.Matrix, t: sp.Symbol) -> bool:
    """Tell whether F may be other than an entire function of t."""

    def is_entire(node: sp.Expr) -> bool:
        if node.is_Pow:
            return isinstance(node.base, sp.exp) or (node.exp.is_Integer and node.exp > 0)
        return node.func in _ENTIRE

    nodes = F.atoms(sp.Function, sp.Pow, sp.Integral)
    return not all(is_entire(node) for node in nodes if t in node.free_symbols)


def _integral(forms: Formulas, quantity: str, F: sp.ImmutableMatrix) -> Comparison:
    """Compare with W, J or the inverse of either."""
    model = forms.model
    truth = getattr(forms, _INVERSES.get(quantity, quantity))
    if quantity in _INVERSES:
        return entrywise(model, F, inverted(truth), lambda: product(F, truth) - sp.eye(model.n))
    proofs: list[Proof] = [lambda: F - truth]
    if model.tf == TF:
        proofs.append(lambda: _initial_value_problem(model, quantity, F))
    return entrywise(model, F, truth, *proofs)


def _other_convention(forms: Formulas, quantity: str, F: sp.ImmutableMatrix) -> Comparison:
    back = forms.matrix(forms.derivation.phi, -forms.model.tf)
    W = -product(back, forms.jacobian)
    return entrywise(forms.model, F, inverted(W) if quantity in _INVERSES else W)


def _held_noise(forms: Formulas, F: sp.ImmutableMatrix) -> Comparison:
    gamma = forms.matrix(forms.derivation.input_matrix, forms.model.tf)
    return entrywise(forms.model, F, product(gamma, gamma.T))


def _initial_value_problem(model: Model, quantity: str, F: sp.Matrix) -> list[sp.Expr]:
    """Return the residuals of the equations that define the quantity.

    They need no eigenvalues, so the formula may write its radicals in any way.
    """
    t = T if quantity in MATRICES_IN_T else TF
    if _may_branch(F, t):  # Uniqueness needs a smooth function.
        return [sp.S.One]
    A = model.A
    BB = product(model.B, model.B.T)
    start = substitute(F, {t: sp.S.Zero})
    rest = product(A, F) - F.diff(t)
    if quantity == "phi":
        return [*(start - sp.eye(model.n)), *rest]
    if quantity == "input_matrix":
        return [*start, *(rest + model.B)]
    if quantity == "gramian":
        return [*start, *(rest + product(F, A.T) + BB)]
    return [*start, *(substitute(rest, {t: sp.S.Zero}) - BB), *(rest.diff(t) + product(rest, A.T))]


def energy_comparison(solution: LeastEnergy, F: sp.ImmutableMatrix) -> Comparison:
    _require_shape("energy", F, (1, 1))
    _require_no_time("energy", F)
    comparison = entrywise(solution.forms.model, F, sp.ImmutableMatrix([solution.energy]))
    return replace(comparison, labels=["the energy"], square=False)


def control_comparison(solution: LeastEnergy, F: sp.ImmutableMatrix) -> Comparison:
    model = solution.forms.model
    u = F.T if F.rows == 1 else F
    _require_shape("control", u, (model.m, 1))
    labels = [f"input {i + 1}" for i in range(model.m)] if model.m > 1 else ["the control"]
    sentence = "It does steer x0 to xf, but with more than the least energy."
    return replace(
        entrywise(model, u, solution.control),
        labels=labels,
        square=False,
        instants=(T,),
        alternatives=(Alternative(sentence, partial(_reaches_target, solution, u)),),
    )


def _reaches_target(solution: LeastEnergy, u: sp.ImmutableMatrix) -> Comparison:
    """Compare the change of state that u causes with the one that is needed."""
    model = solution.forms.model
    if not solution.rows:
        return entrywise(model, sp.eye(1), sp.eye(1))
    s = sp.Dummy()
    integrands = product(solution.G, u).xreplace({T: s})
    reached = integrands.applyfunc(lambda x: integrated(sp.Integral(x, (s, 0, model.tf))))
    return entrywise(model, reached, solution.terminal_error)
