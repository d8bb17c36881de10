"""A formula and its bound as the body of a function in Python."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from . import code
from .bounded_form import BoundedFormula, BoundedRootSums, BoundedStep, BoundedWaves
from .code import FloatPrinter, Nested, Printer
from .form import Formula, Let, Step, Waves

LONGEST_TARGETS = 70  # characters left of an equals sign


class Body:
    """It yields the matrix and then the bound, which so costs nothing unless it is used."""

    def __init__(self, formula: Formula, bounded: BoundedFormula | None, printer: Printer) -> None:
        self.formula = formula
        self.bounded = bounded
        self.names = formula.names
        self.printer = printer
        self.floats = FloatPrinter(printer.names)  # A bound is never computed on fractions.
        self.polynomials: dict[sp.Symbol, str] = {}  # by the first of their root sums
        self.constants = self.names.fresh("constants")

    def lines(self, stem: str) -> list[str]:
        return self.values(stem) + self.bound()

    def values(self, stem: str) -> list[str]:
        lines = [line for step in self.formula.steps for line in self._step(step)]
        rows = code.rows(self.formula.matrix, self.printer)
        if not self.formula.constants:
            return lines + code.entry_lines(rows, stem, self.names, "yield ")
        constants: Nested = [
            [[*map(code.number, row)] for row in M.tolist()] for M in self.formula.constants
        ]
        lines += code.layout(constants, 4, f"{self.constants} = ")
        return lines + code.layout(([[*rows[0]]], self.constants), 4, "yield combine")

    def bound(self) -> list[str]:
        assert self.bounded
        entries = {i: entry for (_, i), entry in self.bounded.entries.items()}
        if not entries:
            return ["    yield Bound(0)"]
        *steps, error = self.bounded.steps
        assert isinstance(error, Let)
        lines = [line for step in steps for line in self._bound_step(step)]
        name = self.names.fresh("error")
        lines += code.layout(self.floats(error.value), 4, f"{name} = ")
        arguments: list[Nested] = [name]
        is_sum = bool(self.formula.constants)
        sizes = sp.zeros(*self.formula.matrix.shape)
        for i, entry in entries.items():
            sizes[i] = entry.size if entry.may_cancel or is_sum else 0
        if any(x != 0 for x in sizes):
            name = self.names.fresh("sizes")
            lines += code.entry_lines(
                code.rows(sizes, self.floats), "size", self.names, f"{name} = "
            )
            arguments.append(f"combine({name}, np.abs({self.constants}))" if is_sum else name)
        if self.bounded.inputs:
            inputs = ", ".join(map(self.floats, self.bounded.inputs))
            arguments += [f"inputs=[{inputs}]", f"limit=1e{self.bounded.decades}"]
        return ["", *lines, *code.layout(tuple(arguments), 4, "yield Bound")]

    def _step(self, step: Step) -> list[str]:
        if isinstance(step, Let):
            return code.layout(self.printer(step.value), 4, f"{step.name} = ")
        time = self.printer(step.time)
        if isinstance(step, Waves):
            return [
                f"    # cos(beta t) and sin(beta t) / beta, with beta**2 = {step.delta}",
                f"    {step.cosine}, {step.sine} = waves({step.delta}, {time})",
            ]
        f = self.polynomials[step.names[0]] = self.names.fresh("f")
        lines = code.layout(([*map(self.printer, step.coefficients)],), 4, f"{f} = polynomial")
        return lines + _assignment(map(str, step.names), "root_sums", (f, time))

    def _bound_step(self, step: BoundedStep) -> list[str]:
        """The names of sizes and of counts of roundings are dummies. The others are values."""
        defined = [step.name] if isinstance(step, Let) else step.names
        own = {x: self.names.fresh(x.name) for x in defined if x.is_Dummy}
        self.floats.names |= own
        if isinstance(step, BoundedWaves):
            arguments = tuple(map(self.floats, (step.names[0], *step[1:])))
            return _assignment(own.values(), "wave_sizes", arguments)
        if isinstance(step, BoundedRootSums):
            f = self.polynomials[step.names[0]]
            errors: Nested = [*map(self.floats, step.errors)]
            return _assignment(own.values(), "root_sum_sizes", (f, errors, self.floats(step.time)))
        return code.layout(self.floats(step.value), 4, f"{own[step.name]} = ") if own else []


def value_lines(formula: Formula) -> list[str]:
    """Of a formula that needs no bound, since its error was measured."""
    return Body(formula, None, FloatPrinter({})).values("q")


def _assignment(names: Iterable[str], function: str, arguments: Nested) -> list[str]:
    targets = ", ".join(names)
    if len(targets) > LONGEST_TARGETS:
        return ["    (", *code.words(targets, 8), *code.layout(arguments, 4, f") = {function}")]
    return code.layout(arguments, 4, f"{targets} = {function}")
