"""A derivation to the source of its header, which is tried before it is handed out."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import ctx

from ..._base.errors import DeriveError, LimitError
from ..._base.files import stamped
from ..._base.templates import fill
from ..._exact.conditions import Conditions
from ..._exact.derivation import Derivation
from ..._exact.expansion import Expansion
from ..._notation.modal import ModalForm
from ..._notation.notation import is_short
from ..._notation.text import plain, wrap
from ..._plant.model import TF, Model, Names, T
from ..bounded_form import BoundedFormula, Bounder, horizon_roundings
from ..form import Forms, RootSums
from ..gauss import gauss_rule
from ..module import trial_point
from ..public import LONGEST_QUOTE
from ..reference import Reference, reference
from ..rounded import multiplied_out, rounded_formula
from ..trial import Trial
from . import names
from .formulas import GLOBALS, Body, body
from .printer import Printer, in_float
from .trial import MAX_ROUNDINGS, trial

ROOM = 20_000  # characters of a formula; a longer one is left to the doubling
# Of stack: the matrices that the doubling holds at once, and the bytes for all else. Without
# optimization, each local name of a formula takes a place as well.
STACK_MATRICES = 9
STACK_BYTES = 1024
BYTES_PER_ASSIGNMENT = 48
# These options of a system's file would change what the solver returns. A drift is among them only
# in a pickle from before the model held it.
_CHANGE_THE_SOLUTION = ["drift", "R", "Q", "Qf", "waypoints", "radius", "min_time"]
_CHANGE_THE_SOLUTION += ["state_lower", "state_upper"]


class Header(NamedTuple):
    source: str
    trial: Trial


def require_plain(model: Model) -> None:
    """Refuse a system of which the solver in C would ignore a part."""
    if model.drift is not None:
        raise DeriveError(
            "the solver in C takes no drift, and this system has one. Use a Python module with "
            "solve, or take the drift out of the system. For Phi, Gamma and W alone, a header in "
            "single precision will do"
        )
    model.require_no_options(_CHANGE_THE_SOLUTION, "the solver in C")


def generate(d: Derivation, conditions: Conditions, stem: str) -> Header:
    model = d.model
    name = names.prefix(stem)
    fields = names.fields(model.parameters, name)
    point = trial_point(model, conditions)
    exact = reference(d, point)
    time_roundings = horizon_roundings(model)
    formulas = _formulas(d, exact, fields, time_roundings)
    matrices = Bounder(fields, model.assumptions).matrices({"A": model.A, "B": model.B})
    horizon = Bounder(fields, model.assumptions).matrices({"tf": [model.tf]})
    functions = {"AB": matrices, "tf": horizon, **formulas}
    bodies = {key: body(formula, fields, name) for key, formula in functions.items()}
    matrix_bytes = 16 * model.n * max(model.n, model.m) + 16
    stack = STACK_MATRICES * matrix_bytes + STACK_BYTES
    stack += BYTES_PER_ASSIGNMENT * sum(len(x.inputs) + len(x.steps) for x in functions.values())
    source = fill(
        "header.h.j2",
        **_shared(model, name, fields),
        rank=d.rank,
        is_controllable=d.rank == model.n,
        gauss_rule=gauss_rule,
        columns_of_A=[[k for k, x in enumerate(column) if x != 0] for column in model.A.T.tolist()],
        matrices=bodies["AB"],
        horizon=bodies["tf"],
        formulas={key: bodies[key] for key in formulas},
        calls=" ".join(x.lines for x in bodies.values()),
        time_roundings=time_roundings,
        few_roundings=MAX_ROUNDINGS,
        stack=stack,
    )
    values = {symbol: float(point[symbol]) for symbol in fields}
    tried = trial(name, matrices, formulas, time_roundings, values, exact)
    warnings = _warnings(fields) + tried.warnings
    return Header(stamped(source, "/* {} */"), tried._replace(warnings=warnings))


def in_single_precision(model: Model, stem: str) -> Header:
    """It has no formulas but those of A, B and tf. Its matrices come from series and doubling."""
    has_drift = model.drift is not None
    model = replace(model, drift=None)  # The header does not take the drift's parameters.
    name = names.prefix(stem)
    fields = names.fields(model.parameters, name)
    given = {"matrices": {"A": model.A, "B": model.B}, "horizon": {"tf": [model.tf]}}
    bodies = {}
    for key, entries in given.items():
        formula = Bounder(fields, model.assumptions, np.float32).matrices(entries)
        if not formula.decades:
            raise LimitError("A, B or tf is past the range of float; rescale the system")
        lines, arguments, in_range = body(formula, fields, name)
        lines = in_float(lines).replace("const double ", "const float ")
        bodies[key] = Body(lines, arguments, in_float(in_range))
    shared = _shared(model, name, fields)
    shared |= {key: in_float(shared[key]) for key in ("valid", "valid_horizon")}
    calls = " ".join(x.lines for x in bodies.values())
    source = fill("single.h.j2", **shared, **bodies, calls=calls, has_drift=has_drift)
    return Header(stamped(source, "/* {} */"), Trial(math.nan, {}, _warnings(fields)))


def _shared(model: Model, name: str, fields: dict[sp.Symbol, str]) -> dict[str, Any]:
    """What the templates of both precisions are given."""
    in_matrices = model.A.free_symbols | model.B.free_symbols
    return {
        "name": name,
        "NAME": name.upper(),
        "n": model.n,
        "m": model.m,
        "wrapped": lambda text, indent=4: "\n".join(wrap(text, indent, 4, split_words=False)),
        "description": _description(model, fields),
        "fields": list(fields.values()),
        "valid": _validity(model, fields, in_matrices, None),
        "valid_horizon": _validity(model, fields, {*fields}, in_matrices),
        "horizon_field": fields.get(model.tf),
    }


def _warnings(fields: dict[sp.Symbol, str]) -> list[str]:
    return [f"the parameter {x} is {own} in C" for x, own in fields.items() if x.name != own]


def _formulas(
    d: Derivation, exact: Reference, fields: dict[sp.Symbol, str], time_roundings: int
) -> dict[str, BoundedFormula]:
    """Those matrices that have a formula in C. F stands in for a long W or J."""
    forms = Forms(d, [*GLOBALS, *fields, *fields.values()])
    others = [symbol for symbol in fields if symbol != TF]

    def written(
        expansion: Expansion | None, modal: ModalForm | None = None
    ) -> BoundedFormula | None:
        if expansion is None:
            return None
        if modal and not forms.stays_exact(expansion):
            with ctx.workprec(exact.bits):
                formula = multiplied_out(rounded_formula(modal, T, Names(forms.taken)), modal)
        else:
            formula = forms.exact(expansion, T) if is_short(expansion, ROOM) else None
        if formula is None or any(isinstance(step, RootSums) for step in formula.steps):
            return None
        bounded = Bounder(others, d.model.assumptions).formula(formula, time_roundings)
        return bounded if bounded.decades and bounded.entries else None

    found = {"Phi": written(d.phi, exact.phi), "Gamma": written(d.input_matrix, exact.input_matrix)}
    if found["Phi"]:
        found["W"] = written(forms.explicit_gramian())
        found["J"] = written(forms.explicit_jacobian())
        if not (found["W"] and found["J"]):
            found["F"] = written(d.F, exact.F)
    return {key: formula for key, formula in found.items() if formula}


def _validity(
    model: Model, fields: dict[sp.Symbol, str], among: set[sp.Symbol], done: set[sp.Symbol] | None
) -> str:
    """The condition on the parameters `among`, less what concerns only those that are `done`."""
    printer = Printer({symbol: f"p->{field}" for symbol, field in fields.items()})
    tests = [f"isfinite(p->{field})" for x, field in fields.items() if x in among - (done or set())]
    for r in model.assumptions:
        if r.free_symbols <= among and not (done is not None and r.free_symbols <= done):
            tests.append(f"{printer(r.lhs)} {r.rel_op} {printer(r.rhs)}")
    return " && ".join(["p", *tests]) if tests else ""


def _description(model: Model, fields: dict[sp.Symbol, str]) -> str:
    """Lines of a comment. They hold only names and formulas, so nothing in them can end it."""
    texts = [f"{label} = {plain(x)}" for label, x in (("A", model.A), ("B", model.B))]
    texts += [f"tf = {plain(model.tf)}"] * (model.tf != TF)
    texts += [", ".join(map(plain, model.assumptions))] * bool(model.assumptions)
    texts += [f"{x} is the field {field}" for x, field in fields.items() if x.name != field]
    lines = (line for x in texts if len(x) < LONGEST_QUOTE for line in wrap(x, 7, 4, False))
    return "\n".join(" *" + line[2:] for line in lines) or " *     (See the code below.)"
