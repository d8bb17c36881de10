"""The paper's printed formulas, put through the checker."""

from __future__ import annotations

import dataclasses
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import sympy as sp

from .._check import formula as reading
from .._check.affine import Affine, affine
from .._check.check import Request, comparison_for
from .._check.comparison import Comparison, Truth, operator_comparison
from .._check.judge import judge
from .._check.verdict import PROVED, Verdict
from .._exact.derivation import Derivation, derive
from .._read.build import build
from .._read.presets import PRESETS

STATEMENT_SECONDS = 30.0
ENDS = "s_0 v_0", "s_f v_f"


class StatementResult(NamedTuple):
    statement: str
    printed: str  # This is the status of the verdict on the statement as printed.
    counterexample: str = ""
    correction: str = ""
    corrected: str = ""  # This is the status after the correction, if the statement needed one.
    note: str = ""  # This says what exactly was shown, if the name of the statement does not.

    @property
    def settled(self) -> bool:
        return PROVED in (self.printed, self.corrected)


@cache
def paper() -> dict[str, Any]:
    return tomllib.loads(files("derive._paper").joinpath("formulas.toml").read_text("utf-8"))


@cache
def derivation(
    system: str, integers: tuple[str, ...] = (), any_horizon: bool = False
) -> Derivation:
    entry = paper()["systems"][system]
    preset = PRESETS["oscillator"]
    values = {name: x for name, x in entry["values"].items() if name != "tf" or not any_horizon}
    model = build(preset.A, preset.B, None, values, entry.get("assume", ()))
    whole = {sp.Symbol(name): sp.Symbol(name, integer=True) for name in integers}
    assumptions = tuple(relation.xreplace(whole) for relation in model.assumptions)
    return derive(dataclasses.replace(model, A=model.A.xreplace(whole), assumptions=assumptions))


def comparison(statement: dict[str, Any], corrected: bool) -> tuple[Comparison, sp.Matrix]:
    change = statement.get("correction", {}) if corrected else {}
    shared = paper()["shared"]
    d = derivation(statement["system"], tuple(change.get("integers", ())))
    let = paper()["systems"][statement["system"]].get("let", {}) | statement.get("let", {})
    let = {name: shared.get(x, x) for name, x in (let | change.get("let", {})).items()}
    text = change.get("formula", statement["formula"])
    quantity = statement["quantity"]
    if quantity == "state":
        return _state(d, text, let)
    ends = ENDS if quantity == "projector" else ()
    return comparison_for(d, Request(quantity, shared.get(text, text), let, *ends))


def _state(d: Derivation, text: str, let: dict[str, str]) -> tuple[Comparison, sp.Matrix]:
    """Compare a formula for x(tf) with Phi(tf) x0 + integral of G u."""
    forms = Truth(d)
    model = d.model
    scope = reading.system_scope(d.model)
    signals = reading.add_signals(scope, forms.signals, *ENDS)
    scope.values["tau"] = signals.tau  # One display has it outside of its integral.
    reading.define(scope, let)
    F = reading.formula("x", text, scope)
    column = sp.zeros(model.n, 1)
    phi = forms.matrix(d.phi, model.tf)
    G = forms.response(signals.tau)
    truth = Affine(column, phi, 0 * phi, G, column)
    return operator_comparison(model, signals, affine(list(F), signals, model.tf), truth), F


def verdict(statement: dict[str, Any], corrected: bool) -> Verdict:
    sides, F = comparison(statement, corrected)
    return judge(sides, statement["name"], F, proof_seconds=STATEMENT_SECONDS, explain=False)


def finding(statement: dict[str, Any]) -> StatementResult:
    printed = verdict(statement, corrected=False)
    example = ""
    if printed.mismatches:
        first = printed.mismatches[0]
        example = f"{first.entry} at {first.where} is {first.given}, not {first.correct}"
    found = StatementResult(statement["name"], printed.status, example)
    if printed.status == PROVED or "correction" not in statement:
        return found
    status = verdict(statement, corrected=True).status
    return found._replace(correction=statement["correction"]["note"], corrected=status)
