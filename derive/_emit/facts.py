"""The values, for one system, of the names in derive/_carried/facts.py."""

from __future__ import annotations

import ast

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import Derivation
from .._plant.model import Model
from .folding import Facts
from .usage import operators


def is_polynomial(d: Derivation) -> bool:
    """Whether fractions can evaluate the formulas: A is nilpotent and every entry rational."""
    return all(f == (0, 1) for f in d.factors) and all(map(_is_rational, _given(d.model)))


def facts(d: Derivation, conditions: Conditions, formulas: list[str], is_stored: bool) -> Facts:
    """`formulas` are the functions at the top of the module."""
    model = d.model
    tree = ast.parse("\n".join(formulas))
    phi = next(x for x in tree.body if isinstance(x, ast.FunctionDef) and x.name == "_Phi")
    roots = (x for x in ast.walk(tree) if isinstance(x, ast.Call) and ast.unparse(x.func) == "sqrt")
    polynomial = is_polynomial(d)
    rational = all(map(_is_rational, _given(model)))
    divides = any(power.exp.is_negative for x in _given(model) for power in x.atoms(sp.Pow))
    variable = bool(model.A.free_symbols or model.B.free_symbols)
    uncontrollable = d.rank < model.n
    # The conditions rest on the assumptions, so the module must test all of those, and exactly.
    tested = rational and all(r.free_symbols <= {*model.parameters} for r in model.assumptions)
    return {
        "POLYNOMIAL": polynomial,
        "IRRATIONAL": not rational,
        "MAY_BE_UNDEFINED": not rational or divides,
        "HAS_ASSUMPTIONS": bool(model.assumptions),
        "VARIABLE_MATRICES": variable,
        "UNCONTROLLABLE": uncontrollable,
        "self._gap.size": uncontrollable,  # the same, in the code that the runtime shares
        "RANK_MAY_FALL": variable and (bool(conditions.rank) or not tested),
        "STEERS_IN_FLOAT64": not (uncontrollable or is_stored),
        "PHI_MAY_FAIL": not polynomial or bool(operators(phi)),
        "HAS_ROOT_SUMS": "root_sums" in ast.unparse(phi),
        "VARIABLE_DIVISORS": not polynomial or "__rtruediv__" in operators(tree),
        "VARIABLE_ROOTS": any(not isinstance(x.args[0], ast.Constant) for x in roots),
    }


def _given(model: Model) -> list[sp.Expr]:
    return [*model.A, *model.B, model.tf, *(r.lhs - r.rhs for r in model.assumptions)]


def _is_rational(x: sp.Expr) -> bool:
    if x.is_Pow:
        return x.exp.is_Integer and _is_rational(x.base)
    return x.is_Rational or x.is_Symbol or (x.is_Add or x.is_Mul) and all(map(_is_rational, x.args))
