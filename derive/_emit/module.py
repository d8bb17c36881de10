"""A derivation to the source of its module, which is tried before it is handed out."""

from __future__ import annotations

import re
import shlex
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import ctx

from .._balls import Point, value
from .._errors import DeriveError, LimitError
from .._exact.conditions import Conditions
from .._exact.derivation import Derivation
from .._exact.symbolic import Formulas
from .._files import stamped
from .._model import TF, Model, Names
from .._region import Region
from .._report.text import paragraph, plain, wrap
from .._templates import fill
from . import code
from .functions import Body, exact_terms, rounded_terms
from .reference import reference
from .support import support, used_in
from .tabulate import tabulate
from .trial import Trial, trial

_STORED = {
    False: "the closed form",
    True: "a piecewise Chebyshev series, as the closed form cancels",
}


class Module(NamedTuple):
    source: str
    trial: Trial


def generate(d: Derivation, conditions: Conditions, command: list[str] | None = None) -> Module:
    model, forms = d.model, Formulas(d)
    local = code.keywords(model.parameters, code.GLOBALS)
    point = _typical_point(model, conditions)
    A, exact = _floats(model.A, point), reference(d, point)
    _floats(model.B, point), _floats(sp.Matrix([model.tf, 1 / model.tf]), point)
    bodies = {}
    for name, expansion in {"phi": d.phi, "F": d.F}.items():
        printer = code.FloatPrinter(local)
        if name == "F" and not local:
            continue
        if model.A.free_symbols or (name == "F" and model.B.free_symbols):
            terms = exact_terms(forms, expansion, printer)
        else:
            with ctx.workprec(exact.bits):
                terms = rounded_terms(getattr(exact, name))
        bodies[name] = Body(forms, printer)(terms, expansion.shape)
    values = (
        {"constructor": _constructor(model)} if local else tabulate(forms, exact, A, bodies["phi"])
    )

    def head(name: str, *first: str) -> str:
        arguments = (*first, *local.values())
        return "\n".join(code.layout(arguments, 0, f"def {name}", ":"))

    values |= bodies | {
        "about": _about(d, conditions, command, values),
        "example": "\n".join(
            code.words(", ".join(f"{k}=..." for k in code.keywords(model.parameters).values()), 18)
        ).strip(),
        "ambiguous": bool({"l", "I", "O"} & set(local.values())),
        "head": head,
        "parametric": bool(local),
        "shape": (model.n, d.rank, model.m),
        "system": _system(model, local),
    }
    imports, carried = support(used_in(fill("projector.py.j2", imports="", support="", **values)))
    source = fill("projector.py.j2", imports=imports, support=carried, **values)
    source = stamped(source)
    arguments = {name: float(point[p]) for p, name in code.keywords(model.parameters).items()}
    return Module(source, trial(source, arguments, exact))


def _floats(M: sp.Matrix, point: Point) -> Any:
    result = np.array([float(value(x, point).real) for x in M]).reshape(M.shape)
    if not np.isfinite(result).all():
        raise LimitError("A, B or tf is past the limit of float64, about 1e308; rescale the system")
    return result


def _typical_point(model: Model, conditions: Conditions) -> Point:
    """Values at which to try the module: all conditions hold, and tf suits the system's speed."""
    region = Region(model.assumptions)
    needs = [sp.Or.make_args(x) for group in conditions for x in group]
    for drawn in islice(region.points(model.symbols), 50):
        point = {symbol: sp.Rational(repr(float(x))) for symbol, x in drawn.items()}
        real = model.is_real_at(point)
        if real and all(any(region.satisfies(r, point) for r in options) for options in needs):
            if TF in point:
                rate = np.abs(np.linalg.eigvals(_floats(model.A, point))).max()
                shorter = point | {TF: sp.Rational(f"{10 / max(rate, 10):.0e}")}
                point = shorter if region.allows(shorter) else point
            return point
    raise DeriveError("found no parameter values at which the formulas hold")


def _system(model: Model, local: dict[sp.Symbol, str]) -> str:
    printer, names = code.DecimalPrinter(local), Names([*code.GLOBALS, *local.values()])
    lines = []
    for relation in model.assumptions:
        if relation.free_symbols <= local.keys():
            test = f"{printer(relation.lhs)} {relation.rel_op} {printer(relation.rhs)}"
            text = plain(relation)
            lines += code.layout(
                (f'"{text if len(text) < 85 else text[:80] + "..."}"', test), 4, "require"
            )
    A, B = names.fresh("A"), names.fresh("B")
    lines += code.layout(code.nested(model.A, printer), 4, f"{A} = ")
    lines += code.layout(code.nested(model.B, printer), 4, f"{B} = ")
    return "\n".join(lines + code.layout(f"{A}, {B}, {printer(model.tf)}", 4, "return "))


def _constructor(model: Model) -> str:
    names = list(code.keywords(model.parameters).values())
    self = Names(names).fresh("self")
    head = code.layout(
        (self, "*", *(f"{name}: float" for name in names)), 4, "def __init__", " -> None:"
    )
    pairs = ", ".join(f'"{name}": {name}' for name in names)
    return "\n".join(head + code.layout(("{" + pairs + "}",), 8, f"{self}._setup"))


def _about(d: Derivation, conditions: Conditions, command: list[str] | None, values: Any) -> str:
    """The docstring's account of the system, its origin, and the forms that the module uses."""
    model, lines = d.model, []
    for name, x in (("A", model.A), ("B", model.B), ("tf", model.tf)):
        if x != TF:
            text = plain(x)
            lines += wrap(f"{name} = {text if len(text) < 600 else '(see _system)'}", 4)
    made = shlex.join(["python", "-m", "derive", *command]) if command else "derive.System.emit"
    made = re.sub(r"\s+", " ", made if len(made) < 600 else made[:200] + " ...")
    made = made.encode("unicode_escape").decode().replace('"', r"\x22")
    lines += ["", "Made by:", *code.words(made, 4), ""]
    notes = []
    if model.assumptions:
        notes.append(f"It assumes {', '.join(map(plain, model.assumptions))}.")
    if d.rank < model.n:
        notes.append(f"The system is not controllable (rank {d.rank} of {model.n}).")
    if conditions.rank:
        notes.append(f"It needs {_brief(conditions.rank)} to keep its rank.")
    if not model.parameters:
        notes.append(f"Its basis is {_STORED[not values['basis']]}.")
        notes.append(f"Its phi is {_STORED[not values['phi_is_closed']]}.")
    else:
        where = conditions.phi + conditions.gramian
        notes.append(f"The closed forms hold where {_brief(where)}." if where else "")
        notes.append(
            "For each set of parameter values they are compared with a power series in extended "
            "precision, which takes their place if they are undefined or inaccurate there."
        )
    return "\n".join(lines + paragraph(" ".join(filter(None, notes))))


def _brief(conditions: tuple[sp.Basic, ...]) -> str:
    text = ", ".join(map(plain, conditions))
    return text if len(text) < 600 else "the conditions that --format json lists"
