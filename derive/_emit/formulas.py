"""The functions at the top of a module: the system, and Phi, G, W, J and Gamma as formulas."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from flint import ctx

from .._base.runtime import Array
from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._notation.modal import Modal
from .._notation.text import plain
from .._plant.model import TF, Names, T
from . import code
from .code import GLOBALS, FloatPrinter, Nested, Printer
from .form import Forms, Let, Step, Waves
from .reference import Reference
from .rounded import rounded_body

LONGEST_LABEL = 70  # characters of an assumption, or of the names left of an equals sign


class Signature(NamedTuple):
    """What sets the function of one matrix apart."""

    name: str
    time: sp.Symbol
    stem: str  # of the names of its entries
    summary: str


class FormulaWriter:
    """Writes each formula in the report's notation, or with rounded constants if those are long."""

    def __init__(self, d: Derivation, reference: Reference) -> None:
        self.d = d
        self.model = d.model
        self.reference = reference
        self.local = code.keywords(d.model.parameters, GLOBALS)
        self.parameters = [name for symbol, name in self.local.items() if symbol != TF]
        self.forms = Forms(d, [*GLOBALS, *self.local.values()])
        self.polynomial = self.forms.polynomial
        self.printer = Printer(self.local) if self.polynomial else FloatPrinter(self.local)

    def names(self, *taken: object) -> Names:
        """A source of local names for one function."""
        return Names([*GLOBALS, *self.local.values(), *taken])

    def functions(self) -> list[str]:
        left = sp.Symbol(self.names(*self.model.parameters).fresh("left"))
        phi = Signature("_Phi", T, "Phi", "Phi(t) = exp(A t), the transition matrix.")
        G = Signature("_G", left, "g", f"G(t) = Phi(tf - t) B, in the time {left} = tf - t.")
        W = Signature("_W", TF, "w", "W, the integral of G G^T over the horizon: the Gramian.")
        J = Signature("_J", TF, "J", "J = -W Phi(-tf)^T, the shooting Jacobian.")
        F = Signature("_F", T, "F", "The sum of modes of A for which F' + F A^T = Phi B B^T.")
        Gamma = Signature("_Gamma", T, "Gamma", "Gamma(t), the integral of Phi B from 0 to t.")
        integrals = [self._gramian(W), self._jacobian(J)]
        if any("_F(" in text for text in integrals):
            integrals.append(self._modal(F, self.d.F, self.reference.F))
        return [
            self._system(),
            *([self._assumptions()] if self.model.assumptions else []),
            self._modal(phi, self.d.phi, self.reference.phi),
            self._modal(G, self.d.response, self.reference.response),
            *integrals,
            self._modal(Gamma, self.d.input_matrix, self.reference.input_matrix),
        ]

    def _all_arguments(self) -> list[str]:
        """Phi needs no horizon, so tf may be left out."""
        return [f"{x}: Number{' = None' * (x == 'tf')}" for x in self.local.values()]

    def _system(self) -> str:
        printer = Printer(self.local)
        names = self.names()
        A = names.fresh("A")
        B = names.fresh("B")
        body = [
            *code.matrix_lines(_rows(self.model.A, printer), 4, f"{A} = "),
            *code.matrix_lines(_rows(self.model.B, printer), 4, f"{B} = "),
            *code.layout(f"{A}, {B}, {printer(self.model.tf)}", 4, "return "),
        ]
        returns = "tuple[Matrix, Matrix, Number]"
        return code.function(
            "_system", self._all_arguments(), returns, "A, B and tf, which Phi does not need.", body
        )

    def _assumptions(self) -> str:
        printer = Printer(self.local)
        entries = []
        for relation in self.model.assumptions:
            if relation.free_symbols <= self.local.keys():
                test = f"value_of({printer(relation.lhs - relation.rhs)}) {relation.rel_op} 0"
                label = plain(relation)
                label = label if len(label) < LONGEST_LABEL else label[:LONGEST_LABEL] + "..."
                test = "tf is None or " * relation.has(TF) + test
                entries += code.layout(test, 8, f'"{label}": ', ",")
        body = ["    return {", *entries, "    }"] if entries else ["    return {}"]
        summary = "What the derivation took for granted, and whether it holds."
        return code.function("_assumptions", self._all_arguments(), "dict[str, Any]", summary, body)

    def _define(self, signature: Signature, body: list[str]) -> str:
        arguments = [f"{name}: Number" for name in (signature.time, *self.parameters)]
        return code.function(signature.name, arguments, "Matrix", signature.summary, body)

    def _modal(self, signature: Signature, expansion: Expansion, modal: Modal) -> str:
        """A matrix that is a sum of single modes."""
        if self.forms.stays_exact(expansion):
            return self._exact(signature, expansion)
        with ctx.workprec(self.reference.bits):
            body = rounded_body(modal, str(signature.time), signature.stem, self.names())
        return self._define(signature, body)

    def _gramian(self, signature: Signature) -> str:
        product = self._call("_F", "tf"), "@", self._call("_Phi", "tf") + ".mT", "-"
        formula = " ".join([*product, self._call("_F", "0 * tf")])
        return self._integral(
            signature, self.forms.explicit_gramian(), formula, self.reference.gramian
        )

    def _jacobian(self, signature: Signature) -> str:
        product = self._call("_F", "0 * tf"), "@", self._call("_Phi", "-tf") + ".mT", "-"
        formula = " ".join([*product, self._call("_F", "tf")])
        return self._integral(
            signature, self.forms.explicit_jacobian(), formula, self.reference.jacobian
        )

    def _call(self, name: str, time: str) -> str:
        return f"matrix({name}({', '.join([time, *self.parameters])}))"

    def _integral(
        self,
        signature: Signature,
        explicit: Expansion | None,
        formula: str,
        known: Array,
    ) -> str:
        """W or J: multiplied out if that is short, its value if that is known, or a product."""
        if explicit is not None:
            return self._exact(signature, explicit)
        if not self.local:
            rows = [[code.number(x) for x in row] for row in known.tolist()]
            rounded = signature._replace(summary=f"{signature.summary} Its value is rounded once.")
            return self._define(rounded, code.matrix_lines(rows, 4, "return "))
        return self._define(signature, code.layout(formula, 4, "return "))

    def _exact(self, signature: Signature, expansion: Expansion) -> str:
        steps, M, names = self.forms.exact(expansion, signature.time)
        lines = [line for step in steps for line in self._lines(step)]
        rows = _rows(M, self.printer)
        return self._define(signature, lines + code.entry_lines(rows, signature.stem, names))

    def _lines(self, step: Step) -> list[str]:
        if isinstance(step, Let):
            return code.layout(self.printer(step.value), 4, f"{step.name} = ")
        time = self.printer(step.time)
        if isinstance(step, Waves):
            return [
                f"    # cos(beta t) and sin(beta t) / beta, with beta**2 = {step.delta}",
                f"    {step.cosine}, {step.sine} = waves({step.delta}, {time})",
            ]
        arguments: Nested = ([*map(self.printer, step.coefficients)], time)
        targets = ", ".join(map(str, step.names))
        if len(targets) > LONGEST_LABEL:
            return ["    (", *code.words(targets, 8), *code.layout(arguments, 4, ") = root_sums")]
        return code.layout(arguments, 4, f"{targets} = root_sums")


def _rows(M: sp.Matrix, printer: Printer) -> list[list[str]]:
    return [[printer(x) for x in row] for row in M.tolist()]
