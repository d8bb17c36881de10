"""The whole derivation as JSON data, however large it is."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import sympy as sp

from .._exact import stationary
from .._exact.conditions import Conditions, of_drift_and_noise, of_expansion, of_matrices
from .._exact.derivation import IDENTITIES, Derivation
from .._exact.expansion import BasisFunction
from .._exact.least_energy import LeastEnergy
from .._exact.symbolic import Formulas, product
from .._plant.model import EndStates, Model, T, step_matrices
from .._read.ends import FREE
from .context import reserved_symbols
from .gramian import is_easily_inverted
from .sampled import over_a_step


class NamedSubexpressions(Formulas):
    """The formulas, with each root sum and each factor of a matrix product written once."""

    def __init__(self, derivation: Derivation, reserved: Iterable[sp.Symbol] = ()) -> None:
        super().__init__(derivation, reserved)
        self.definitions: dict[sp.Expr, sp.Symbol] = {}

    def define(self, stem: str, x: sp.Expr) -> sp.Expr:
        if x not in self.definitions and not x.is_Atom:
            self.definitions[x] = sp.Symbol(self.names.fresh(f"{stem}{len(self.definitions) + 1}"))
        return self.definitions.get(x, x)

    def basis_function(self, h: BasisFunction, t: sp.Expr) -> sp.Expr:
        x = super().basis_function(h, t)
        return self.define("h", x) if len(h.f) > 3 else x

    def factor(self, M: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
        return M.applyfunc(lambda x: self.define("y", x))

    def solve(self, W: sp.Matrix, e: sp.Matrix) -> sp.ImmutableMatrix:
        """Compute W^-1 e by W = L D L^T, with a name for each step. W is positive definite."""
        n = W.rows
        U = sp.zeros(n, n + 1)  # U holds D L^T, and L^-1 e in its last column.
        for i in range(n):
            for j in range(i, n + 1):
                eliminated = sp.Add(*(U[k, i] * U[k, j] / U[k, k] for k in range(i)))
                entry = self.define("y", W[i, j] if j < n else e[i])
                U[i, j] = self.define("y", entry - eliminated)
        solution = sp.zeros(n, 1)
        for i in reversed(range(n)):
            known = sp.Add(*(U[i, j] * solution[j] for j in range(i + 1, n)))
            solution[i] = self.define("y", (U[i, n] - known) / U[i, i])
        return sp.ImmutableMatrix(solution)


def _text(x: sp.Basic) -> str:
    """Print in SymPy's syntax. Sorting a long sum's terms would take longer than deriving it."""
    return sp.sstr(
        x.xreplace({sp.E: sp.exp(1, evaluate=False)}) if x.has(sp.E) else x, order="none"
    )


def _rows(M: sp.Matrix) -> list[list[str]]:
    return [[_text(x) for x in row] for row in M.tolist()]


def _least_energy(forms: NamedSubexpressions, ends: EndStates) -> dict[str, Any]:
    solution = LeastEnergy(forms, ends)
    if not solution.rows or is_easily_inverted(solution.W):
        control = solution.control
        energy = solution.energy
    else:
        multiplier = forms.solve(solution.W, solution.terminal_error)
        control = product(solution.G.T, multiplier)
        energy = product(forms.factor(solution.terminal_error).T, multiplier)[0] / 2
    return {
        "x0": list(map(_text, ends.x0)),
        "xf": [FREE if x is None else _text(x) for x in ends.xf],
        "control": list(map(_text, control)),
        "energy": _text(energy),
    }


def _symbols(model: Model, forms: NamedSubexpressions) -> dict[str, Any]:
    """Define the symbols in the formulas that `forms` has given so far."""
    return {
        "parameters": list(map(str, model.parameters)),
        "assumptions": list(map(_text, model.assumptions)),
        "definitions": {str(name): _text(x) for x, name in forms.definitions.items()},
    }


def _system(model: Model) -> dict[str, Any]:
    """Describe the system. With no noise given, N is B."""
    found: dict[str, Any] = {"name": model.name}
    if model.states:
        found |= {
            "states": list(map(_text, model.states)),
            "inputs": list(map(_text, model.inputs)),
        }
    found |= {"noises": list(map(_text, model.noises))} if model.noises else {}
    found["A"] = _rows(model.A)
    found |= {"B": _rows(model.B)} if model.has_input else {}
    found["drift"] = ["0"] * model.n if model.drift is None else list(map(_text, model.drift))
    if model.has_input or model.noise is not None:
        found["noise"] = _rows(model.B if model.noise is None else model.noise)
    return found


def _texts(conditions: dict[str, tuple[sp.Basic, ...]]) -> dict[str, list[str]]:
    return {name: list(map(_text, dict.fromkeys(x))) for name, x in conditions.items()}


def stationary_limits(d: Derivation) -> dict[str, Any]:
    needs = (*stationary.stability(d), *of_matrices(d))
    limits = stationary.limits(d)
    return {
        **_system(d.model),
        "tf": _text(d.model.tf),
        **_symbols(d.model, NamedSubexpressions(d)),
        **{name: list(map(_text, M)) if name == "mean" else _rows(M) for name, M in limits.items()},
        "conditions": _texts(dict.fromkeys(limits, needs)),
    }


def data(d: Derivation, conditions: Conditions, ends: EndStates | None = None) -> dict[str, Any]:
    model = d.model
    forms = NamedSubexpressions(d, reserved_symbols(ends))
    phi, gramian, rank = conditions
    further = {name: phi + x for name, x in of_drift_and_noise(d).items()}
    terms: dict[str, Any] = (
        {"offset": list(map(_text, forms.offset))} if "offset" in further else {}
    )
    terms |= {"covariance": _rows(forms.covariance)} if "covariance" in further else {}
    if not model.has_input:
        terms["phi"] = _rows(forms.phi)
        needs = _texts({"phi": phi, **further})
        return {**_system(model), **_symbols(model, forms), **terms, "conditions": needs}
    least_energy = _least_energy(forms, ends) if ends else {}
    x0, xf, u, tau = forms.signals
    projector = {
        "formula": "P(u)(t) = u(t) + G^T V^T (V W V^T)^-1 V miss",
        "G": _rows(forms.response(T)),
        "V": _rows(forms.constant(d.reachable) if d.rank < model.n else sp.eye(model.n)),
        "miss": list(map(_text, forms.terminal_error(forms.response(tau)))),
        "x0": list(map(str, x0)),
        "xf": list(map(str, xf)),
        "u": list(map(str, u)),
    }
    matrices = {name: _rows(getattr(forms, name)) for name in ("phi", "gramian", "jacobian")}
    requirements = {"phi": phi, "gramian": phi + gramian, "jacobian": phi + gramian}
    requirements["projector"] = phi + gramian + rank + further.get("offset", ())
    return {
        **_system(model),
        "tf": _text(model.tf),
        "parameters": list(map(str, model.parameters)),
        "given": {name: _text(x) for name, x in model.fixed.items()},
        "assumptions": list(map(_text, model.assumptions)),
        "controllable": d.rank == model.n,
        "rank": d.rank,
        "characteristic_factors": [
            {"polynomial": _text(forms.polynomial(f)), "multiplicity": count}
            for f, count in d.factors.items()
        ],
        "definitions": {str(name): _text(x) for x, name in forms.definitions.items()},
        **matrices,
        **terms,
        "projector": projector,
        **least_energy,
        "conditions": _texts(requirements | further),
        "verified": IDENTITIES.split(", "),
    }


def sampled(derivation: Derivation, conditions: Conditions) -> dict[str, Any]:
    """Return those of Ad, Bd, cd and Qd that the system has."""
    d = over_a_step(derivation)
    model = d.model
    forms = NamedSubexpressions(d)
    matrices: dict[str, Any] = {"Ad": _rows(forms.at_horizon("phi"))}
    requirements = {"Ad": conditions.phi}
    for key, name in step_matrices(model).items():
        M = forms.covariance if key == "Qd" else forms.at_horizon(name)
        matrices[key] = list(map(_text, M)) if key == "cd" else _rows(M)
        expansion = d.of_noise.F if key == "Qd" else getattr(d, name)
        requirements[key] = conditions.phi + of_expansion(d, expansion)
    return {
        **_system(model),
        "step": _text(model.tf),
        **_symbols(model, forms),
        **matrices,
        "conditions": _texts(requirements),
    }
