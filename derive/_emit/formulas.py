"""The functions at the top of a module: the system, and Phi, G, W, J and Gamma as formulas."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp
from flint import ctx
from sympy.core.function import AppliedUndef

from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._exact.symbolic import Formulas
from .._model import TF, Names, T
from .._report.blocks import Equation
from .._report.notation import Notation, is_short
from .._report.text import plain
from .._runtime import Array
from . import code
from .code import GLOBALS, FloatPrinter, Nested, Printer
from .facts import is_polynomial
from .modal import Modal
from .reference import Reference
from .rounded import rounded_body

ROOM = 1500  # characters of exact constants in a matrix; longer ones are rounded
PRODUCT_ROOM = 4000  # characters of W or J; a longer one is left as a product of two matrices
LONGEST_LABEL = 70  # characters of an assumption, or of the names left of an equals sign
_WAVES = {sp.cos: "c", sp.cosh: "c", sp.sin: "s", sp.sinh: "s"}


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
        self.polynomial = is_polynomial(d)
        self.local = code.keywords(d.model.parameters, GLOBALS)
        self.parameters = [name for symbol, name in self.local.items() if symbol != TF]
        self.notation = Notation(d)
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

    def _has_plain_modes(self) -> bool:
        """Whether exact modes evaluate well. Numbers allow better: roots that are split apart."""
        if self.model.A.free_symbols:
            return True
        waves = {wave.f for mode in self.d.phi.terms for wave in mode.waves}
        return all(len(f) == 3 and self.notation.quadratic(f).gate == 1 for f in waves)

    def _modal(self, signature: Signature, expansion: Expansion, modal: Modal) -> str:
        """A matrix that is a sum of single modes."""
        symbolic = self.model.A.free_symbols or (
            expansion is not self.d.phi and self.model.B.free_symbols
        )
        if self.polynomial or symbolic or (self._has_plain_modes() and is_short(expansion, ROOM)):
            return self._exact(signature, expansion)
        with ctx.workprec(self.reference.bits):
            body = rounded_body(modal, str(signature.time), signature.stem, self.names())
        return self._define(signature, body)

    def _gramian(self, signature: Signature) -> str:
        product = self._call("_F", "tf"), "@", self._call("_Phi", "tf") + ".mT", "-"
        formula = " ".join([*product, self._call("_F", "0 * tf")])
        return self._integral(signature, lambda: self.d.gramian, formula, self.reference.gramian)

    def _jacobian(self, signature: Signature) -> str:
        product = self._call("_F", "0 * tf"), "@", self._call("_Phi", "-tf") + ".mT", "-"
        formula = " ".join([*product, self._call("_F", "tf")])

        def expansion() -> Expansion | None:
            return self.d.jacobian if self.polynomial or is_short(self.d.F, PRODUCT_ROOM) else None

        return self._integral(signature, expansion, formula, self.reference.jacobian)

    def _call(self, name: str, time: str) -> str:
        return f"matrix({name}({', '.join([time, *self.parameters])}))"

    def _integral(
        self,
        signature: Signature,
        expansion: Callable[[], Expansion | None],
        formula: str,
        known: Array,
    ) -> str:
        """W or J: multiplied out if that is short, its value if that is known, or a product."""
        explicit = expansion() if self._has_plain_modes() else None
        if explicit is not None and (self.polynomial or is_short(explicit, PRODUCT_ROOM)):
            return self._exact(signature, explicit)
        if not self.local:
            rows = [[code.number(x) for x in row] for row in known.tolist()]
            rounded = signature._replace(summary=f"{signature.summary} Its value is rounded once.")
            return self._define(rounded, code.matrix_lines(rows, 4, "return "))
        return self._define(signature, code.layout(formula, 4, "return "))

    def _exact(self, signature: Signature, expansion: Expansion) -> str:
        M = self.notation.matrix(expansion, signature.time)
        waves = (function for group in self.notation.functions.values() for function in group)
        names = self.names(*M.free_symbols, *(name for name, _ in self._abbreviations()), *waves)
        modes = _Modes(self.notation, names, self.printer, signature.time)
        M = M.xreplace(modes.name_all(M))
        lines = [*self._definitions(M.free_symbols | modes.symbols), *modes.lines]
        rows = _rows(M, self.printer)
        return self._define(signature, lines + code.entry_lines(rows, signature.stem, names))

    def _abbreviations(self) -> list[Equation]:
        rates = [x for x in self.notation.definitions if isinstance(x, Equation)]
        return rates + [Equation(name, x) for x, name in self.notation.factors.items()]

    def _definitions(self, used: set[sp.Symbol]) -> list[str]:
        """The lines of those abbreviations that a formula uses."""
        return [
            line
            for name, x in self._abbreviations()
            if name in used
            for line in code.layout(self.printer(x), 4, f"{name} = ")
        ]


class _Modes:
    """The lines that compute each function of time in a formula once."""

    def __init__(self, notation: Notation, names: Names, printer: Printer, time: sp.Symbol) -> None:
        self.notation = notation
        self.names = names
        self.printer = printer
        self.time = time
        self.lines: list[str] = []
        self.symbols: set[sp.Symbol] = set()  # that the lines use

    def name_all(self, M: sp.Matrix) -> dict[sp.Expr, sp.Symbol]:
        named = {}
        by_stem: dict[str, list[sp.Expr]] = {}
        for call in sorted(M.atoms(sp.exp, *_WAVES), key=sp.default_sort_key):
            if call.has(self.time):
                falls = call.args[0].could_extract_minus_sign()
                stem = _WAVES.get(call.func, "decay" if falls else "growth")
                by_stem.setdefault(stem, []).append(call)
        for stem, calls in by_stem.items():
            for i, call in enumerate(calls):
                named[call] = sp.Symbol(self.names.fresh(stem + str(i + 1) * (len(calls) > 1)))
                self.lines += code.layout(self.printer(call), 4, f"{named[call]} = ")
                self.symbols |= call.free_symbols
        waves = M.atoms(AppliedUndef)
        for f, functions in self.notation.functions.items():
            for time in (self.time, -self.time):
                if any(function(time) in waves for function in functions):
                    named |= self._name_waves(f, functions, time)
        return named

    def _name_waves(
        self, f: tuple[object, ...], functions: list[sp.Function], time: sp.Expr
    ) -> dict[sp.Expr, sp.Symbol]:
        coefficients = [self.printer(Formulas.number(self.notation, x)) for x in reversed(f)]
        labels = [str(function) for function in functions]
        if time != self.time:
            labels = [self.names.fresh(f"{label}_back") for label in labels]
        if len(f) == 3:
            delta = self.names.fresh("delta" + labels[0][1:])
            self.lines += code.layout(coefficients[-1], 4, f"{delta} = ")
            call = f"waves({delta}, {self.printer(time)})"
            self.lines.append(f"    # cos(beta t) and sin(beta t) / beta, with beta**2 = {delta}")
            self.lines.append(f"    {labels[1]}, {labels[0]} = {call}")
        else:
            arguments: Nested = (list(coefficients), self.printer(time))
            targets = ", ".join(labels)
            if len(targets) > LONGEST_LABEL:
                self.lines += ["    (", *code.words(targets, 8)]
                targets = ")"
            self.lines += code.layout(arguments, 4, f"{targets} = root_sums")
        pairs = zip(functions, labels, strict=True)
        return {function(time): sp.Symbol(label) for function, label in pairs}


def _rows(M: sp.Matrix, printer: Printer) -> list[list[str]]:
    return [[printer(x) for x in row] for row in M.tolist()]
