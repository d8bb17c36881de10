"""The functions at the top of a module: the system, and Phi, G, W, J and Gamma as formulas."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from flint import ctx

from runtime._standalone.checks import Array

from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._notation.modal import ModalForm
from .._notation.notation import is_short
from .._notation.text import plain
from .._plant.model import TF, Model, Names, T
from . import code
from .bounded_form import Bounder, horizon_roundings
from .code import GLOBALS, FloatPrinter, Printer, elementary
from .form import Forms, Formula, Let, RootSums, Step
from .printing import Body
from .reference import Reference
from .rounded import rounded_formula

LONGEST_LABEL = 70  # characters of an assumption
USEFUL_LENGTH = 6000  # characters of a formula in the parameters, beyond which doubling is quicker
FLOAT_ROUNDINGS = 1  # of an argument, since a float stands for its shortest decimal


def time_roundings(model: Model) -> int:
    return max(FLOAT_ROUNDINGS, horizon_roundings(model))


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
        gramian = self.forms.explicit_gramian()
        jacobian = None if gramian is None else self.forms.explicit_jacobian()
        integrals = [
            self._integral(W, gramian, ("tf", "tf", "0 * tf"), self.reference.gramian),
            self._integral(J, jacobian, ("0 * tf", "-tf", "tf"), self.reference.jacobian),
        ]
        if any("_F(" in text for text in integrals):
            integrals.append(self._modal(F, self.d.F, self.reference.F))
        integrals.append(self._modal(Gamma, self.d.input_matrix, self.reference.input_matrix))
        if drift := self.reference.drift:
            offset = Signature("_offset", T, "offset", "The integral of Phi drift from 0 to t.")
            integrals.append(self._modal(offset, self.d.offset, drift.offset))
        return [
            self._system(),
            *([self._horizon()] if self.model.tf != TF else []),
            *([self._assumptions()] if self.model.assumptions else []),
            self._modal(phi, self.d.phi, self.reference.phi),
            self._modal(G, self.d.response, self.reference.response),
            *integrals,
        ]

    def _system(self) -> str:
        printer = Printer(self.local)
        names = self.names()
        A, B, left, right = map(names.fresh, ("A", "B", "left", "right"))
        AB = elementary(sp.Matrix.hstack(*self.model.matrices.values()))
        body = [
            *code.matrix_lines(code.rows(AB[:, : self.model.n], printer), 4, f"{A}: Matrix = "),
            *code.matrix_lines(code.rows(AB[:, self.model.n :], printer), 4, f"{B}: Matrix = "),
            f"    yield [{left} + {right} for {left}, {right} in zip({A}, {B}, strict=True)]",
            *self._body(Formula([], AB, names), T, Printer).bound(),
        ]
        summary = "A and B, side by side."
        if self.model.drift is not None:
            summary += " The drift stands here as one more column of B."
        return self._function("_system", summary, body)

    def _horizon(self) -> str:
        formula = Formula([], sp.Matrix([self.model.tf]), self.names())
        return self._function("_tf", "The horizon.", self._body(formula, T, Printer).lines("tf"))

    def _assumptions(self) -> str:
        printer = Printer(self.local)
        entries = []
        for relation in self.model.assumptions:
            if relation.free_symbols <= self.local.keys():
                test = f"{printer(elementary(relation.lhs - relation.rhs))} {relation.rel_op} 0"
                label = plain(relation)
                label = label if len(label) < LONGEST_LABEL else label[:LONGEST_LABEL] + "..."
                test = "tf is None or " * relation.has(TF) + test
                entries += code.layout(test, 8, f'"{label}": ', ",")
        body = ["    return {", *entries, "    }"] if entries else ["    return {}"]
        summary = "What the derivation took for granted, and whether it holds."
        # Phi needs no horizon, so tf may be left out.
        arguments = [f"{x}: Number{' = None' * (x == 'tf')}" for x in self.local.values()]
        return code.function("_assumptions", arguments, "dict[str, Any]", summary, body)

    def _function(self, name: str, summary: str, body: list[str], *times: sp.Symbol) -> str:
        arguments = [f"{x}: Number" for x in (*times, *self.parameters)]
        return code.function(name, arguments, "Formula", summary, body)

    def _body(self, formula: Formula, time: sp.Symbol, printer: type[Printer]) -> Body:
        steps = [_elementary(step) for step in formula.steps]
        formula = formula._replace(steps=steps, matrix=elementary(formula.matrix))
        parameters = [x for x in self.local if x != TF]
        bounder = Bounder(parameters, self.model.assumptions, roundings=FLOAT_ROUNDINGS)
        bounded = bounder.formula(formula, time_roundings(self.model), time)
        return Body(formula, bounded, printer(dict(self.local)))

    def _define(self, signature: Signature, formula: Formula) -> str:
        body = self._body(formula, signature.time, Printer if self.polynomial else FloatPrinter)
        lines = body.lines(signature.stem)
        return self._function(signature.name, signature.summary, lines, signature.time)

    def _modal(self, signature: Signature, expansion: Expansion, modal: ModalForm) -> str:
        """A matrix that is a sum of single modes."""
        if self.forms.stays_exact(expansion):
            return self._define(signature, self.forms.exact(expansion, signature.time))
        with ctx.workprec(self.reference.bits):
            formula = rounded_formula(modal, signature.time, self.names())
        return self._define(signature, formula)

    def _integral(
        self,
        signature: Signature,
        explicit: Expansion | None,
        times: tuple[str, str, str],
        known: Array,
    ) -> str:
        """W or J: multiplied out if that is short, its value if that is known, or else
        F(a) Phi(b)^T - F(c) at the three `times`."""
        if explicit is not None:
            return self._define(signature, self.forms.exact(explicit, TF))
        if not self.local:
            rows = [[code.number(x) for x in row] for row in known.tolist()]
            body = [*code.matrix_lines(rows, 4, "yield "), "    yield Bound(EPSILON)"]
            summary = f"{signature.summary} Its value is rounded once."
            return self._function(signature.name, summary, body, TF)
        if self.model.A.free_symbols and not is_short(self.d.F, USEFUL_LENGTH):
            n = self.model.n
            body = [f"    yield np.full(({n}, {n}), np.nan)", "    yield Bound(np.inf)"]
            summary = f"{signature.summary} Its formula is so long that doubling is quicker."
            return self._function(signature.name, summary, body, TF)
        first, phi, last = (
            f"bounded({name}({', '.join([time, *self.parameters])}))"
            for name, time in zip(("_F", "_Phi", "_F"), times, strict=True)
        )
        M = self.names().fresh(signature.name[1:])
        body = code.layout(f"{first} @ {phi}.mT + -{last}", 4, f"{M} = ")
        body += [f"    yield {M}.value", f"    yield Bound(EPSILON, {M}.size)"]
        return self._function(signature.name, signature.summary, body, TF)


def _elementary(step: Step) -> Step:
    if isinstance(step, Let):
        return step._replace(value=elementary(step.value))
    if isinstance(step, RootSums):
        return step._replace(coefficients=[elementary(x) for x in step.coefficients])
    return step
