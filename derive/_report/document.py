"""What the report on a derivation says."""

from __future__ import annotations

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import IDENTITIES, Derivation
from .._exact.expansion import Expansion
from .._exact.symbolic import inverse, product
from .._model import T
from .._read.ends import EndStates
from .blocks import Array, Block, Equation, Math, Ordered, Section, Text, listing
from .conditions import stated
from .control import ControlSection
from .gramian import GramianSection
from .page import ROOM, Page, left_out, reserved_symbols
from .sums import length, pulled

PHI = Math("Phi(t)", r"\Phi(t)")
VERIFIED = Math(IDENTITIES, r"\Phi' = A\Phi,\ \Phi(0) = I,\ W' = \Phi B B^T \Phi^T,\ W(0) = 0")


class Document:
    """Composes the sections. Names are chosen as it goes, so each is asked for once."""

    def __init__(
        self,
        derivation: Derivation,
        conditions: Conditions,
        ends: EndStates | None = None,
        full: bool = False,
    ) -> None:
        self.d = derivation
        self.model = derivation.model
        self.conditions = conditions
        self.ends = ends
        self.page = Page(derivation, reserved_symbols(ends), full)
        self.notation = self.page.notation

    def sections(self) -> list[Section]:
        phi = Section("Transition matrix", self._phi())
        gramian = GramianSection(self.page)
        formulas = [
            phi,
            Section("Gramian", gramian.blocks),
            Section("Shooting Jacobian", self._jacobian()),
            Section("Projector", self._projector(gramian)),
        ]
        if self.ends:
            control = ControlSection(self.page, gramian, self.ends)
            formulas.append(Section("Least-energy control", control.blocks()))
        sections = [
            Section("System", self._system()),
            Section("Notation", self.notation.explained()),
            *formulas,
            Section("Conditions", self._conditions()),
            Section("Verified exactly", [Text(VERIFIED)]),
        ]
        return [Section(title, [*map(self.page.spelt, x)]) for title, x in sections if x]

    def _system(self) -> list[Block]:
        model = self.model
        rank = self.d.rank
        count = f"{model.n} state{'s' * (model.n > 1)} and {model.m} input{'s' * (model.m > 1)}"
        equation = Math("x' = A x + B u", r"\dot x = Ax + Bu")
        blocks: list[Block] = [Text(equation, " for t from 0 to ", model.tf, f", with {count}.")]
        for name, M in (("A", model.A), ("B", model.B)):
            left = Math(name, name)
            fits = self.page.full or length(sp.Tuple(*M)) < ROOM
            blocks.append(Array(left, name, M) if fits else left_out(left))
        if model.fixed:
            given = (sp.Eq(sp.Symbol(k), x, evaluate=False) for k, x in model.fixed.items())
            blocks.append(Text("Given: ", *listing(given)))
        if model.assumptions:
            blocks.append(Text("Assumed: ", *listing(model.assumptions)))
        verdict = "Controllable" if rank == model.n else "Not controllable"
        where = (" where ", *listing(self.conditions.rank)) if self.conditions.rank else ()
        return [*blocks, Text(f"{verdict}: the rank is {rank} of {model.n}", *where, ".")]

    def _phi(self) -> list[Block]:
        if self.page.fits(self.d.phi):
            return [Array(PHI, self.page.phi_stem, self.notation.phi)]
        words = " is a sum of constant matrices times the modes "
        modes = listing(self.notation.modes(self.d.phi))
        return [Text(PHI, words, *modes, "."), left_out(PHI)]

    def _jacobian(self) -> list[Block]:
        J = Math("J", r"J_\varphi")
        formula = Equation(J, Math("-W Phi(-tf)^T", r"-W\,\Phi(-t_f)^T"))
        if not (self.page.fits(self.d.F) and self.page.fits(self.d.jacobian)):
            return [formula, left_out(J)]
        array = Array(
            J, self.page.stem("Jac" if "J" in self.page.renamed else "J"), self.notation.jacobian
        )
        return [formula, array, *self.page.in_decimals(array, self.d.jacobian)]

    def _projector(self, gramian: GramianSection) -> list[Block]:
        d = self.d
        n = self.model.n
        page = self.page
        P = Math("P(u)(t)", "P(u)(t)")
        explicit = gramian.inverse is not None or (gramian.is_printed and n <= 2)
        if explicit and self.model.m == 1 and d.rank == n:
            return self._corollary(P, gramian)
        miss = Math(
            "xf - Phi(tf) x0 - integral(G(tau) u(tau), (tau, 0, tf))",
            r"x_f - \Phi(t_f)\,x_0 - \int_0^{t_f} G(\tau)\,u(\tau)\,d\tau",
        )
        inverted = Math("W^-1", "W^{-1}")
        blocks: list[Block] = []
        if d.rank < n:
            inverted = Math("V^T (V W V^T)^-1 V", "V^T (VWV^T)^{-1} V")
            if not d.rank:
                return [Text("The input has no effect, so ", P, " is u(t) if xf can be reached.")]
            blocks = [Text("The rows of V span the reachable subspace, in which e must lie.")]
            V = Math("V", "V")
            if page.fits(Expansion.constant(d.reachable)):
                blocks.append(Array(V, page.stem("V"), self.notation.constant(d.reachable)))
            else:
                blocks.append(left_out(V))
        G = Math("G(t)", "G(t)")
        if page.fits(d.response):
            blocks.insert(0, Array(G, page.stem("G"), self.notation.response(T)))
        else:
            blocks.insert(0, left_out(G))
        update = Math(f"u(t) + G(t)^T {inverted.text} e", rf"u(t) + G(t)^T {inverted.latex} e")
        response = Equation(G, Math("Phi(tf - t) B", r"\Phi(t_f - t)\,B"))
        return [Equation(P, update), Equation(Math("e", "e"), miss), response, *blocks]

    def _corollary(self, P: Math, gramian: GramianSection) -> list[Block]:
        """u(t) plus coefficients times basis functions."""
        notation = self.notation
        page = self.page
        _, _, (u,), tau = notation.signals
        k = page.vector("k", "kappa")
        g = [sp.Function(x.name) for x in page.vector("g", "gamma")]
        miss = page.vector("d", "delta")
        if gramian.inverse is None:
            weights = product(inverse(gramian.entries), sp.Matrix(miss)).applyfunc(sp.together)
        else:
            weights = product(gramian.inverse, sp.Matrix(miss)).applyfunc(pulled)
        phi = notation.matrix(self.d.phi, self.model.tf)
        misses = notation.miss(phi, sp.Matrix([f(tau) for f in g]))
        terms = [u(T), *(sp.Mul(a, f(T), evaluate=False) for a, f in zip(k, g, strict=True))]
        blocks: list[Block] = [Equation(P, Ordered(*terms))]
        blocks += map(Equation, [f(T) for f in g], notation.response(T))
        blocks += map(Equation, k, weights)
        return [*blocks, *map(Equation, miss, misses)]

    def _conditions(self) -> list[Block]:
        integrals = " and ".join(self.page.renamed.get(x, x) for x in "WJ")
        needs = self.conditions
        named = {"Phi": needs.phi, integrals: needs.gramian, "The projector": needs.rank}
        return stated(named, self.page.full)
