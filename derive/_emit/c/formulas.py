"""A bounded formula as the body of a function in C."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from ..._notation.text import wrap
from ..._plant.model import Names, T
from ..bounded_form import BoundedFormula, BoundedWaves
from ..bounds import LEAST_MODE, ROUNDOFF, TINY
from ..form import Let
from .printer import FUNCTIONS, Printer

# What the bodies of functions refer to.
GLOBALS = {"p", "t", "M", "A", "B", "error", "sqrt", "pow", "memset", "isfinite"}
GLOBALS |= set(FUNCTIONS.values())
GLOBALS |= {f"{name}f" for name in (*FUNCTIONS.values(), "sqrt", "pow")}
WAVE_FIELDS = ("c", "s", "c_size", "s_size", "roundings")


class Body(NamedTuple):
    lines: str
    arguments: set[str]  # those that it uses
    in_range: str  # the condition under which its bounds hold


def body(formula: BoundedFormula, fields: dict[sp.Symbol, str], prefix: str) -> Body:
    """The matrix "tf" stands for the arguments *t and *error."""
    names = Names([*GLOBALS, *fields.values()])
    constants = {x: f"{prefix.upper()}_{x.name}" for x in (ROUNDOFF, LEAST_MODE)}
    printer = Printer(constants | {TINY: "DBL_MIN", T: "t"}, prefix)
    statements = []
    for symbol in (x for x in formula.inputs if x != T):
        field = fields[symbol]
        printer.names[symbol] = names.fresh(field) if field in GLOBALS else field
        statements.append(f"const double {printer(symbol)} = p->{field};")
    for step in formula.steps:
        if isinstance(step, BoundedWaves):
            waves = names.fresh("waves" + step.delta.name.removeprefix("delta"))
            call = f"{prefix}_waves_at({', '.join(map(printer, step[1:]))})"
            statements.append(f"const {prefix}_waves {waves} = {call};")
            members = zip(step.names, WAVE_FIELDS, strict=True)
            printer.names |= {symbol: f"{waves}.{member}" for symbol, member in members}
        else:
            assert isinstance(step, Let)
            statements.append(_definition(step, printer, names))
    first: dict[sp.Expr, str] = {}  # where each value and each error was first set
    for part in ("value", "error"):
        for (matrix, i), entry in formula.entries.items():
            target = f"{matrix}->{part}[{i}]"
            target = {"value": "*t", "error": "*error"}[part] if matrix == "tf" else target
            if (x := getattr(entry, part)) != 0:
                statements.append(f"{target} = {first.get(x) or printer(x)};")
                first.setdefault(x, target)
    tests = (f"{prefix}_fits({printer(x)}, 1e{formula.decades})" for x in formula.inputs)
    arguments = {matrix for matrix, _ in formula.entries}
    arguments |= {"t" if x == T else "p" for x in formula.inputs}
    arguments |= {"error" for entry in formula.entries.values() if entry.error != 0}
    lines = "\n".join(line for x in statements for line in wrap(x, 4, 4, split_words=False))
    return Body(lines, arguments, " && ".join(tests) or str(int(formula.decades > 0)))


def _definition(step: Let, printer: Printer, names: Names) -> str:
    is_the_error = step.name.is_Dummy and step.name.name == "error"
    printer.names[step.name] = "error" if is_the_error else names.fresh(step.name.name)
    return f"const double {printer(step.name)} = {printer(step.value)};"
