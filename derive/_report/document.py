"""What the report on a derivation says."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import IDENTITIES, Derivation
from .._exact.expansion import Expansion
from .._exact.symbolic import inverse, product
from .._notation import latex
from .._notation.blocks import Array, Block, Equation, Math, OrderedSum, Section, Text
from .._notation.notation import is_short
from .._notation.sums import factor_out, length
from .._plant.model import EndStates, T
from .conditions import Requirement, condition_blocks, text_parts
from .context import MAX_MATRIX_LENGTH, Context, reserved_symbols
from .control import ControlSection
from .gramian import GramianSection
from .layout import SOURCES, Layout

PHI = Math("Phi(t)", r"\Phi(t)")
VERIFIED = Math(IDENTITIES, r"\Phi' = A\Phi,\ \Phi(0) = I,\ W' = \Phi B B^T \Phi^T,\ W(0) = 0")
PHI_VERIFIED = Math("Phi' = A Phi, Phi(0) = I", r"\Phi' = A\Phi,\ \Phi(0) = I")
KRYLOV = Math("[B, A B, A^2 B, ...]", r"[B, AB, A^2 B, \dots]")
MAX_BASIS_LENGTH = 300  # V is printed if it has at most this many characters.


class Term(NamedTuple):
    """The words for what the drift or the noise adds to the state."""

    stem: str
    title: str
    meaning: str
    identity: str


TERMS = {
    "offset": Term(
        "offset",
        "Offset from the drift",
        " is the final state from x0 = 0, with no input and no noise.",
        " starts at 0, and its derivative is Phi times the drift.",
    ),
    "covariance": Term(
        "Q",
        "Covariance from the noise",
        " is the covariance of the final state, if x0 is known.",
        " starts at 0, and its derivative is Phi N N^T Phi^T, for the noise's matrix N.",
    ),
}


class Document(Layout):
    MATRICES = "phi", "offset", "covariance", "gramian", "jacobian", "response"
    MAX_LENGTH = 3400

    def __init__(
        self,
        derivation: Derivation,
        conditions: Conditions,
        ends: EndStates | None = None,
        full: bool = False,
    ) -> None:
        super().__init__(Context(derivation, reserved_symbols(ends), full), conditions)
        self.ends = ends
        self.notation = self.context.notation
        self.rank = Requirement(conditions.rank, Text(KRYLOV, " keeps that rank"))

    def composed(self) -> list[Section]:
        context = self.context
        system = self.system()
        phi, for_phi = self.transition(PHI, context.phi_stem)
        formulas = [Section("Transition matrix", phi)]
        requirements = {Math("Phi", r"\Phi"): for_phi}
        verified: list[Block] = [Text(VERIFIED if self.model.has_input else PHI_VERIFIED)]
        for name, term in TERMS.items():
            if SOURCES[name] in self.model.matrices:
                stem = context.stem(term.stem)
                left = Math(stem, latex.name(stem))
                blocks, requirements[left] = self.integral(name, stem)
                formulas.append(Section(term.title, [Text(left, term.meaning), *blocks]))
                verified.append(Text(left, term.identity))
        if self.model.has_input:
            system.append(self._controllability())
            W = self.entries("gramian", self.model.tf)
            J = self.entries("jacobian", self.model.tf)
            self.gramian = GramianSection(context, self.residue_form, W)
            formulas += [
                Section("Gramian", self.gramian.blocks),
                Section("Shooting Jacobian", self._jacobian(J)),
                Section("Projector", self._projector(self.gramian)),
            ]
            for_W = self.residue_form.requirements() if W is None else []
            for_W += [] if W is None and J is None else [Requirement(self.conditions.gramian)]
            requirements[Math("W and J", r"W \text{ and } J")] = for_W
            projector = Math("The projector", r"\text{The projector}")
            requirements[projector] = [self.rank._replace(words=Text("the rank is as stated"))]
        return [
            Section("System", system),
            *self.definitions(),
            *formulas,
            Section("Conditions", condition_blocks(requirements, context.full)),
            Section("Verified exactly", verified),
        ]

    def completed(self, sections: list[Section]) -> list[Section]:
        if not self.ends:
            return sections
        control = ControlSection(self.context, self.gramian, self.ends).blocks()
        *formulas, conditions, verified = sections
        later = [x for x in formulas if x.title not in ("System", "Notation")]
        notation = [x for x in self.definitions()[:1] if x.blocks]  # The control may add to it.
        control_section = Section("Least-energy control", control)
        return [formulas[0], *notation, *later, control_section, conditions, verified]

    def _controllability(self) -> Block:
        n = self.model.n
        rank = self.d.rank
        verdict = "Controllable" if rank == n else "Not controllable"
        where = [" where ", *text_parts(self.rank.items(self.context.full))] * bool(
            self.rank.relations
        )
        return Text(f"{verdict}: the rank is {rank} of {n}", *where, ".")

    def _jacobian(self, M: sp.ImmutableMatrix | None) -> list[Block]:
        J = Math("J", "J")
        blocks: list[Block] = [Equation(J, Math("-W Phi(-tf)^T", r"-W\,\Phi(-t_f)^T"))]
        stem = self.context.stem(self.context.renamed.get("J", "J"), exact=True)
        array = Array(J, stem, sp.ImmutableMatrix() if M is None else M)
        blocks += self.residue_form.jacobian(J) if M is None else [array]
        if self.context.is_numeric and (M is None or length(sp.Tuple(*M)) > MAX_MATRIX_LENGTH):
            blocks += self.context.in_decimals(array, "jacobian")
        return blocks

    def _projector(self, gramian: GramianSection) -> list[Block]:
        d = self.d
        n = self.model.n
        context = self.context
        P = Math("P(u)(t)", "P(u)(t)")
        entries = self.entries("response", self.model.tf - T)
        is_small = gramian.inverse is not None or (gramian.is_listed and n <= 2)
        if (
            is_small
            and entries is not None
            and self.model.m == 1
            and d.rank == n
            and context.has_free_response
        ):
            return self._explicit_projector(P, gramian)
        terminal_error = Math(
            context.target_gap.text + " - integral(G(tau) u(tau), (tau, 0, tf))",
            context.target_gap.latex + r" - \int_0^{t_f} G(\tau)\,u(\tau)\,d\tau",
        )
        G = Math("G(t)", "G(t)")
        blocks: list[Block] = [] if entries is None else [Array(G, context.stem("G"), entries)]
        inverted = Math("W^-1", "W^{-1}")
        if d.rank < n:
            inverted = Math("V^T (V W V^T)^-1 V", "V^T (VWV^T)^{-1} V")
            if not d.rank:
                return [Text("The input has no effect, so ", P, " is u(t) if xf can be reached.")]
            blocks.append(Text("The rows of V span the reachable subspace, in which e must lie."))
            if context.full or is_short(Expansion.constant(d.reachable), MAX_BASIS_LENGTH):
                V = sp.ImmutableMatrix(
                    *d.reachable.shape, [*map(d.in_parameters, d.reachable.flat)]
                )
                blocks.append(Array(Math("V", "V"), context.stem("V"), V))
        update = Math(f"u(t) + G(t)^T {inverted.text} e", rf"u(t) + G(t)^T {inverted.latex} e")
        response = Equation(G, Math("Phi(tf - t) B", r"\Phi(t_f - t)\,B"))
        return [Equation(P, update), Equation(Math("e", "e"), terminal_error), response, *blocks]

    def _explicit_projector(self, P: Math, gramian: GramianSection) -> list[Block]:
        """Write the projector as u(t) plus coefficients times basis functions."""
        notation = self.notation
        context = self.context
        _, _, (u,), tau = notation.signals
        k = context.vector("k", "kappa")
        g = [sp.Function(x.name) for x in context.vector("g", "gamma")]
        terminal_error = context.vector("d", "delta")
        if gramian.inverse is None:
            weights = product(inverse(gramian.entries), sp.Matrix(terminal_error)).applyfunc(
                sp.together
            )
        else:
            weights = product(gramian.inverse, sp.Matrix(terminal_error)).applyfunc(factor_out)
        errors = notation.terminal_error(sp.Matrix([f(tau) for f in g]))
        terms = [u(T), *(sp.Mul(a, f(T), evaluate=False) for a, f in zip(k, g, strict=True))]
        blocks: list[Block] = [Equation(P, OrderedSum(*terms))]
        blocks += map(Equation, [f(T) for f in g], notation.response(T))
        blocks += map(Equation, k, weights)
        return [*blocks, *map(Equation, terminal_error, errors)]
