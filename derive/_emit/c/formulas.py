"""The intermediate form as assignments in C, each value with a bound on its error."""

from __future__ import annotations

import keyword
import math
import re
from collections import Counter
from typing import NamedTuple

import sympy as sp

from ..._model import Names
from ..._notation.text import wrap
from ..form import Formula, Let, Waves
from .bounds import Bound, Bounds, count, grouped, spelt
from .printer import FUNCTIONS, Printer

# What the bodies of functions refer to. Python's keywords are here because the trial runs them.
GLOBALS = {"p", "t", "M", "A", "B", "error", "sqrt", "pow", "fmin", "memset", "isfinite"}
GLOBALS |= {*FUNCTIONS.values(), *keyword.kwlist}
# How far from 1 the parts of an expression may be, in decades, so that no product underflows
# unseen. An exponential takes the other half of the range of double.
DECADES = 290
DECADES_BESIDE_MODES = 140


class Assignment(NamedTuple):
    kind: str  # the type of the local name that it defines; empty for an entry of a matrix
    target: str
    value: str


class Body(NamedTuple):
    """Assignments that hold while each of `inputs` is 0 or within `decades` of 1."""

    assignments: list[Assignment]
    inputs: list[str]
    decades: int

    def lines(self) -> str:
        lines = []
        for kind, target, value in self.assignments:
            statement = f"const {kind} " * bool(kind) + f"{target} = {value};"
            lines += wrap(statement, 4, 4, split_words=False)
        return "\n".join(lines)

    def uses(self, argument: str) -> bool:
        return any(argument in _identifiers(f"{x.target} {x.value}") for x in self.assignments)

    def in_range(self, name: str) -> str:
        """The condition on `inputs`, in C."""
        tests = (f"{name}_fits({x}, 1e{self.decades})" for x in self.inputs)
        return " && ".join(tests) or str(int(self.decades > 0))


def _identifiers(code: str) -> list[str]:
    """The names in some code, but for those of fields."""
    return re.findall(r"(?<![\w.>])[A-Za-z]\w*", code)


class Writer:
    """Writes the body of one function."""

    def __init__(self, fields: dict[sp.Symbol, str], name: str, taken: Names) -> None:
        self.name = name
        self.names = Names([*taken.taken, *GLOBALS, *fields.values()])
        self.printer = Printer({})
        self.bounds = Bounds(self.printer, {}, name)
        self.assignments: list[Assignment] = []
        self.inputs: list[str] = []
        self.results: list[Bound] = []
        for symbol, field in fields.items():
            local = self.names.fresh(field) if field in GLOBALS else field
            self.printer.names[symbol] = local
            self.bounds.known[symbol] = Bound(None, count(0), degree=1)
            self.inputs.append(local)
            self._define(local, f"p->{field}")

    def formula(self, formula: Formula, time: sp.Symbol, time_roundings: int) -> Body:
        """The entries of the matrix M, all with one count of roundings, which covers t's own."""
        self.printer.names[time] = "t"
        self.bounds.known[time] = Bound(None, count(time_roundings), degree=1)
        self.inputs.append("t")
        for step in formula.steps:
            if isinstance(step, Let):
                self._let(step)
            else:
                assert isinstance(step, Waves)
                self._waves(step, time_roundings)
        entries = {i: x for i, x in enumerate(formula.matrix) if x != 0}
        first = {x: i for i, x in reversed(entries.items())}
        worst = count(0)
        for i, x in entries.items():
            self._set(f"M->value[{i}]", f"M->value[{first[x]}]" if first[x] < i else self.value(x))
            worst |= self.bounds.of(x).roundings
        self._define("error", f"{self.name.upper()}_ROUNDOFF * {grouped(spelt(worst))}")
        for i, x in entries.items():
            error = f"error * {grouped(self.bounds.size(x))}"
            self._set(f"M->error[{i}]", f"M->error[{first[x]}]" if first[x] < i else error)
        return self.body()

    def entry(self, value: str, error: str, x: sp.Expr) -> None:
        """Set two targets, to x and to its own error."""
        self._set(value, self.value(x))
        if (bound := self.bounds.error(x)) != "0":
            self._set(error, f"{self.name.upper()}_ROUNDOFF * {bound}")

    def value(self, x: sp.Expr) -> str:
        self.results.append(self.bounds.of(x))
        return self.printer(x)

    def body(self) -> Body:
        """The assignments, but for the names that nothing uses."""
        used: set[str] = set()
        kept = []
        for x in reversed(self.assignments):
            if not x.kind or x.target in used:
                kept.append(x)
                used.update(_identifiers(x.value))
        degree = max((x.degree for x in self.results), default=0)
        room = DECADES_BESIDE_MODES if used & {"exp", f"{self.name}_waves_at"} else DECADES
        room_left = room - max((x.decades for x in self.results), default=0)
        decades = math.floor(max(0, room_left) / max(1, degree))
        return Body(kept[::-1], [x for x in self.inputs if x in used], decades)

    def _define(self, target: str, value: str) -> None:
        self.assignments.append(Assignment("double", target, value))

    def _set(self, target: str, value: str) -> None:
        self.assignments.append(Assignment("", target, value))

    def _local(self, symbol: sp.Symbol) -> str:
        is_taken = symbol.name in GLOBALS or symbol.name in self.inputs
        self.printer.names[symbol] = self.names.fresh(symbol.name) if is_taken else symbol.name
        return self.printer.names[symbol]

    def _let(self, step: Let) -> None:
        local = self._local(step.name)
        value = self.value(step.value)
        bound = self.bounds.of(step.value)
        self._define(local, value)
        if bound.size:
            size = self.names.fresh(f"{local}_size")
            is_mode = step.value.func is sp.exp
            self._define(size, bound.size.replace(value, local) if is_mode else bound.size)
            bound = bound._replace(size=size)
        self.bounds.known[step.name] = bound

    def _waves(self, step: Waves, time_roundings: int) -> None:
        waves = self.names.fresh("waves" + step.delta.name.removeprefix("delta"))
        delta = self.bounds.of(step.delta)
        arguments = self.printer(step.delta), self.bounds.error(step.delta), self.printer(step.time)
        call = f"{self.name}_waves_at({', '.join(arguments)})"
        self.assignments.append(Assignment(f"{self.name}_waves", waves, call))
        # An error in the time turns the phase as much as the same count of its own roundings.
        roundings = Counter({f"{waves}.roundings": 1 + math.ceil(time_roundings / 2)})
        for symbol, part in ((step.cosine, "c"), (step.sine, "s")):
            self._define(self._local(symbol), f"{waves}.{part}")
            span = (max(1, delta.degree / 2), delta.decades / 2) if part == "s" else (0, 0)
            self.bounds.known[symbol] = Bound(f"{waves}.{part}_size", roundings, *span)
