"""The whole derivation as JSON data, however large it is."""

from __future__ import annotations

from typing import Any

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import IDENTITIES, Derivation, polynomial
from .._exact.expansion import Wave
from .._exact.symbolic import Formulas
from .._model import T


class Shared(Formulas):
    """The formulas, with each root sum and each factor of a matrix product written once."""

    def __init__(self, derivation: Derivation) -> None:
        super().__init__(derivation)
        self.definitions: dict[sp.Expr, sp.Symbol] = {}

    def define(self, stem: str, x: sp.Expr) -> sp.Expr:
        if x not in self.definitions and not x.is_Atom:
            self.definitions[x] = sp.Symbol(self.names.fresh(f"{stem}{len(self.definitions) + 1}"))
        return self.definitions.get(x, x)

    def wave(self, wave: Wave, t: sp.Expr) -> sp.Expr:
        x = super().wave(wave, t)
        return self.define("h", x) if len(wave.f) > 3 else x

    def factor(self, M: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
        return M.applyfunc(lambda x: self.define("y", x))


def _text(x: sp.Basic) -> str:
    """SymPy's syntax. Sorting the terms of a long sum would take longer than deriving it."""
    return sp.sstr(
        x.xreplace({sp.E: sp.exp(1, evaluate=False)}) if x.has(sp.E) else x, order="none"
    )


def _rows(M: sp.Matrix) -> list[list[str]]:
    return [[_text(x) for x in row] for row in M.tolist()]


def data(d: Derivation, conditions: Conditions) -> dict[str, Any]:
    model, forms = d.model, Shared(d)
    x0, xf, u, tau = forms.signals
    projector = {
        "formula": "P(u)(t) = u(t) + G^T V^T (V W V^T)^-1 V miss",
        "G": _rows(forms.response(T)),
        "V": _rows(forms.constant(d.reachable) if d.rank < model.n else sp.eye(model.n)),
        "miss": list(map(_text, forms.miss(forms.matrix(d.phi, model.tf), forms.response(tau)))),
        "x0": list(map(str, x0)),
        "xf": list(map(str, xf)),
        "u": list(map(str, u)),
    }
    matrices = {name: _rows(getattr(forms, name)) for name in ("phi", "gramian", "jacobian")}
    phi, gramian, rank = conditions
    needs = {"phi": phi, "gramian": phi + gramian, "jacobian": phi + gramian}
    needs["projector"] = phi + gramian + rank
    return {
        "name": model.name,
        "A": _rows(model.A),
        "B": _rows(model.B),
        "tf": _text(model.tf),
        "parameters": list(map(str, model.parameters)),
        "given": {name: _text(x) for name, x in model.fixed.items()},
        "assumptions": list(map(_text, model.assumptions)),
        "controllable": d.rank == model.n,
        "rank": d.rank,
        "characteristic_factors": [
            {"polynomial": _text(polynomial(d.field, f, forms.z)), "multiplicity": count}
            for f, count in d.factors.items()
        ],
        "definitions": {str(name): _text(x) for x, name in forms.definitions.items()},
        **matrices,
        "projector": projector,
        "conditions": {name: list(map(_text, dict.fromkeys(x))) for name, x in needs.items()},
        "verified": IDENTITIES.split(", "),
    }
