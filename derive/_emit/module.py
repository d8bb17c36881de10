"""A derivation to the source of its module, which is tried before it is handed out."""

from __future__ import annotations

from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .._base.errors import DeriveError, LimitError
from .._base.files import stamped
from .._base.templates import fill
from .._exact.conditions import Conditions
from .._exact.derivation import Derivation
from .._plant.balls import Point, value
from .._plant.model import TF, Model
from .._plant.region import Region
from . import code, public, support
from .facts import facts
from .folding import Facts
from .formulas import FormulaWriter, time_roundings
from .load import run_module
from .reference import reference
from .stored import stored
from .trial import Trial, trial

THEOREM = ("project", "control", "basis")  # the methods that every projector shares
MOST_DRAWS = 50  # of parameter values, in search of some at which the formulas hold


class Module(NamedTuple):
    source: str
    trial: Trial


class Parts(NamedTuple):
    """What the template is given, in the order of the module."""

    system_in_words: str
    example: str
    notes: str
    has_ambiguous_names: bool  # which a linter would flag
    has_drift: bool
    formulas: list[str]
    keywords: list[str]
    shape: tuple[int, int, int]
    constructor: str
    functions: list[str]
    binding: str


def generate(d: Derivation, conditions: Conditions, command: list[str] | None = None) -> Module:
    model = d.model
    point = trial_point(model, conditions)
    exact = reference(d, point)
    writer = FormulaWriter(d, exact)
    keywords = code.keywords(model.parameters)
    names = list(keywords.values())
    controllable = d.rank == model.n
    parts = Parts(
        system_in_words=public.system_in_words(model),
        example=public.example(names),
        notes=public.notes(d, conditions, command),
        has_ambiguous_names=bool({"l", "I", "O"} & set(names)),
        has_drift=model.drift is not None,
        formulas=writer.functions(),
        keywords=names,
        shape=(model.n, d.rank, model.m),
        constructor=public.constructor(names),
        functions=public.functions(names),
        binding=_binding("Rational" if writer.polynomial else "Extended", model),
    )
    source = _source(parts, facts(d, conditions, parts.formulas, is_stored=False))
    if not (names or writer.polynomial or (controllable and _float64_serves(source))):
        basis, subclass = stored(exact, _floats(model.A, point))
        parts = parts._replace(
            formulas=parts.formulas + [basis] * bool(basis),
            binding=f"{subclass}\n\n\n{_binding('_Stored', model)}",
        )
        source = _source(parts, facts(d, conditions, parts.formulas, is_stored=True))
    arguments = {name: float(point[symbol]) for symbol, name in keywords.items()}
    return Module(source, trial(source, arguments, exact))


def _source(parts: Parts, known: Facts) -> str:
    text = partial(
        fill,
        "projector.py.j2",
        m=parts,
        theorem=support.methods("interface", "Interface", THEOREM, known),
        target=support.methods("interface", "Interface", ["target"], known),
        immutability=support.methods("interface", "Interface", ["__setattr__"], known),
    )
    imports, carried = support.needed_by(text(imports="", support=""), known)
    return stamped(text(imports=imports, support=carried))


def _is_free(horizon: sp.Symbol, model: Model) -> bool:
    """Whether the horizon is only a time, of which nothing is assumed but its sign."""
    others = [x for x in model.assumptions if x != sp.Gt(horizon, 0)]
    return not sp.Tuple(model.entries, *others).has(horizon)


def _binding(precise: str, model: Model) -> str:
    """The record that ties the support code to this system."""
    fields = ["shape=Projector._shape", "matrices=_system"]
    fields += ["phi=_Phi", "response=_G", "input_matrix=_Gamma"]
    fields += ["gramian=_W", "jacobian=_J", f"precise={precise}"]
    fields += ["offset=_offset"] * (model.drift is not None)
    if model.tf.is_Symbol and _is_free(model.tf, model):
        fields.append(f'horizon="{code.keywords(model.parameters)[model.tf]}"')
    fields += ["assumptions=_assumptions"] * bool(model.assumptions)
    if model.tf != TF:
        fields += ["tf=_tf", f"time_roundings={time_roundings(model)}"]
    return "\n".join(["_SYSTEM = System(", *(f"    {field}," for field in fields), ")"])


@np.errstate(all="ignore")
def _float64_serves(source: str) -> bool:
    """Whether a module without parameters gets its target and its basis from float64 alone."""

    class NeedsMore(Exception):
        pass

    def refuse(*_: Any) -> None:
        raise NeedsMore

    namespace = run_module(source)
    try:
        instance = namespace["Instance"](namespace["_SYSTEM"]._replace(precise=refuse), {})
        return bool(instance.formula_basis_is_bounded())
    except NeedsMore:
        return False


def _floats(M: sp.Matrix, point: Point) -> Any:
    result = np.array([float(value(x, point).real) for x in M]).reshape(M.shape)
    if not np.isfinite(result).all():
        raise LimitError(
            "A, B, the drift or tf is past the limit of float64, about 1e308; rescale the system"
        )
    return result


def trial_point(model: Model, conditions: Conditions) -> Point:
    """A typical point, at which the matrices and tf must be within the range of float64."""
    point = _typical_point(model, conditions)
    for M in (*model.matrices.values(), sp.Matrix([model.tf, 1 / model.tf])):
        _floats(M, point)
    return point


def _typical_point(model: Model, conditions: Conditions) -> Point:
    """Values at which to try the module: all conditions hold, and tf suits the system's speed."""
    region = Region(model.assumptions)
    needs = [sp.Or.make_args(x) for group in conditions for x in group]
    for drawn in islice(region.points(model.symbols), MOST_DRAWS):
        point = {symbol: sp.Rational(repr(float(x))) for symbol, x in drawn.items()}
        real = model.is_real_at(point)
        if real and all(any(region.satisfies(r, point) for r in options) for options in needs):
            if TF in point:
                rate = np.abs(np.linalg.eigvals(_floats(model.A, point))).max()
                shorter = point | {TF: sp.Rational(f"{10 / max(rate, 10):.0e}")}
                point = shorter if region.allows(shorter) else point
            return point
    raise DeriveError("found no parameter values at which the formulas hold")
