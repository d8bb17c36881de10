"""The values, for one system, of the names in derive/_carried/facts.py."""

from __future__ import annotations

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import Derivation
from .._plant.model import TF, Model
from .folding import Facts


def is_polynomial(d: Derivation) -> bool:
    """Whether fractions can evaluate the formulas: A is nilpotent and every entry rational."""
    return d.is_nilpotent and all(map(_is_rational, _given(d.model)))


def facts(d: Derivation, conditions: Conditions, formulas: list[str], is_stored: bool) -> Facts:
    """`formulas` are the functions at the top of the module."""
    model = d.model
    polynomial = is_polynomial(d)
    rational = all(map(_is_rational, _given(model)))
    divides = any(power.exp.is_negative for x in _given(model) for power in x.atoms(sp.Pow))
    variable = bool(model.entries.free_symbols)
    uncontrollable = d.rank < model.n
    # The conditions rest on the assumptions, so the module must test all of those, and exactly.
    tested = rational and all(r.free_symbols <= {*model.parameters} for r in model.assumptions)
    return {
        "POLYNOMIAL": polynomial,
        "IRRATIONAL": not rational,
        "MAY_BE_UNDEFINED": not rational or divides,
        "HAS_ASSUMPTIONS": bool(model.assumptions),
        "VARIABLE_MATRICES": variable,
        "HAS_DRIFT": model.drift is not None,
        "UNCONTROLLABLE": uncontrollable,
        "self._gap.size": uncontrollable,  # the same, in the code that the runtime shares
        "RANK_MAY_FALL": variable and (bool(conditions.rank) or not tested),
        "STEERS_IN_FLOAT64": not (uncontrollable or is_stored),
        "HORIZON_IS_GIVEN": model.tf != TF,
        "HAS_ROOT_SUMS": any("root_sums(" in formula for formula in formulas),
    }


def _given(model: Model) -> list[sp.Expr]:
    return [*model.entries, model.tf, *(r.lhs - r.rhs for r in model.assumptions)]


def _is_rational(x: sp.Expr) -> bool:
    if x.is_Pow:
        return x.exp.is_Integer and _is_rational(x.base)
    return x.is_Rational or x.is_Symbol or (x.is_Add or x.is_Mul) and all(map(_is_rational, x.args))
