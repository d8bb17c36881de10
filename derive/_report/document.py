"""What the report on a derivation says."""

from __future__ import annotations

import re
from collections.abc import Iterable

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import IDENTITIES, Derivation
from .._exact.expansion import Expansion
from .._exact.symbolic import inverse, product
from .._model import T
from .blocks import Array, Block, Equation, Math, Ordered, Section, Text
from .notation import Notation, is_short

ROOM = 1500  # characters for one matrix; a longer one is left to --format json
PHI = Math("Phi(t)", r"\Phi(t)")
VERIFIED = Math(IDENTITIES, r"\Phi' = A\Phi,\ \Phi(0) = I,\ W' = \Phi B B^T \Phi^T,\ W(0) = 0")
LEFT_OUT = "Its entries are too long for this page: get them with --format json, or as System.{}."


def listing(items: Iterable[sp.Basic]) -> list[str | sp.Basic]:
    return [part for item in items for part in (", ", item)][1:]


class Document:
    """Composes the sections. Names are chosen as it goes, so each is asked for once."""

    def __init__(self, derivation: Derivation, conditions: Conditions) -> None:
        self.d, self.model, self.conditions = derivation, derivation.model, conditions
        self.notation = Notation(derivation)
        self.w = self._stem("w", "W")
        self.W: sp.ImmutableMatrix | None = None

    def sections(self) -> list[Section]:
        formulas = [
            Section("Transition matrix", self._phi()),
            Section("Gramian", self._gramian()),
            Section("Shooting Jacobian", self._jacobian()),
            Section("Projector", self._projector()),
        ]
        names = self.notation.definitions + [
            Equation(p, x) for x, p in self.notation.factors.items()
        ]
        sections = [
            Section("System", self._system()),
            Section("Notation", names),
            *formulas,
            Section("Conditions", self._conditions()),
            Section("Verified exactly", [Text(VERIFIED)]),
        ]
        return [section for section in sections if section.blocks]

    def _stem(self, *wishes: str) -> str:
        """A stem that gives no name in use when an index is added."""
        taken, stems = self.notation.names.taken, (w + "_" * k for k in range(99) for w in wishes)
        stem = next(s for s in stems if not any(re.fullmatch(s + r"[\d_]*", x) for x in taken))
        taken.add(stem)
        return stem

    def _system(self) -> list[Block]:
        model, rank = self.model, self.d.rank
        count = f"{model.n} state{'s' * (model.n > 1)} and {model.m} input{'s' * (model.m > 1)}"
        equation = Math("x' = A x + B u", r"\dot x = Ax + Bu")
        blocks: list[Block] = [Text(equation, " for t from 0 to ", model.tf, f", with {count}.")]
        for name, M in (("A", model.A), ("B", model.B)):
            if len(str(M)) < ROOM:
                blocks.append(Array(Math(name, name), name, M))
        if model.fixed:
            given = (sp.Eq(sp.Symbol(k), x, evaluate=False) for k, x in model.fixed.items())
            blocks.append(Text("Given: ", *listing(given)))
        if model.assumptions:
            blocks.append(Text("Assumed: ", *listing(model.assumptions)))
        verdict = "Controllable" if rank == model.n else "Not controllable"
        where = (" where ", *listing(self.conditions.rank)) if self.conditions.rank else ()
        return [*blocks, Text(f"{verdict}: the rank is {rank} of {model.n}", *where, ".")]

    def _modes(self, expansion: Expansion) -> list[str | sp.Basic]:
        notation = self.notation
        return listing(
            T**k * sp.exp(notation.rate(rate) * T) * sp.Mul(*(notation.wave(w, T) for w in waves))
            for k, rate, waves in expansion.terms
        )

    def _phi(self) -> list[Block]:
        if is_short(self.d.phi, ROOM):
            return [Array(PHI, self._stem("Phi", "phi"), self.notation.phi)]
        words = " is a sum of constant matrices times the modes "
        return [Text(PHI, words, *self._modes(self.d.phi), "."), Text(LEFT_OUT.format("phi"))]

    def _gramian(self) -> list[Block]:
        name = Math("W", "W")
        if is_short(self.d.gramian, ROOM * 3 // 2):
            self.W = self.notation.gramian
            return [Array(name, self.w, self.W, symmetric=True)]
        formula = Equation(name, Math("F(tf) Phi(tf)^T - F(0)", r"F(t_f)\,\Phi(t_f)^T - F(0)"))
        F = Math("F(t)", "F(t)")
        if is_short(self.d.F, ROOM):
            return [formula, Array(F, self._stem("F"), self.notation.matrix(self.d.F, T))]
        law = Math("F' + F A^T = Phi B B^T", r"F' + FA^T = \Phi BB^T")
        about = Text(F, " is the solution of ", law, " that is a sum of such modes.")
        return [formula, about, Text(LEFT_OUT.format("gramian"))]

    def _jacobian(self) -> list[Block]:
        J = Math("J", r"J_\varphi")
        formula = Equation(J, Math("-W Phi(-tf)^T", r"-W\,\Phi(-t_f)^T"))
        if is_short(self.d.F, ROOM) and is_short(self.d.jacobian, ROOM):
            return [formula, Array(J, self._stem("J"), self.notation.jacobian)]
        return [formula, Text(LEFT_OUT.format("jacobian"))]

    def _projector(self) -> list[Block]:
        d, n, notation = self.d, self.model.n, self.notation
        P = Math("P(u)(t)", "P(u)(t)")
        if self.W is not None and self.model.m == 1 and d.rank == n <= 2:
            return self._corollary(P, self.W)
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
            if is_short(Expansion.constant(d.reachable), ROOM):
                blocks.append(
                    Array(Math("V", "V"), self._stem("V"), notation.constant(d.reachable))
                )
        G = Math("G(t)", "G(t)")
        if is_short(d.response, ROOM):
            blocks.insert(0, Array(G, self._stem("G"), notation.response(T)))
        update = Math(f"u(t) + G(t)^T {inverted.text} e", rf"u(t) + G(t)^T {inverted.latex} e")
        response = Equation(G, Math("Phi(tf - t) B", r"\Phi(t_f - t)\,B"))
        return [Equation(P, update), Equation(Math("e", "e"), miss), response, *blocks]

    def _corollary(self, P: Math, W: sp.ImmutableMatrix) -> list[Block]:
        """u(t) plus coefficients times basis functions."""
        notation, n = self.notation, self.model.n
        _, _, (u,), tau = notation.signals
        stems = self._stem("k", "kappa"), self._stem("g", "gamma"), self._stem("d", "delta")
        k, g, miss = ([f"{stem}{i + 1}" for i in range(n)] for stem in stems)
        k, g, miss = sp.symbols(k), sp.symbols(g, cls=sp.Function), sp.symbols(miss)
        if W.has(sp.Function):
            entry = Array(P, self.w, W).name
            named = sp.Matrix(n, n, lambda i, j: entry(min(i, j), max(i, j))) if n > 1 else W
            weights = product(inverse(named), sp.Matrix(miss)).applyfunc(sp.together)
        else:
            weights = product(inverse(W).applyfunc(sp.factor), sp.Matrix(miss))
        phi = notation.matrix(self.d.phi, self.model.tf)
        misses = notation.miss(phi, sp.Matrix([f(tau) for f in g]))
        terms = [u(T), *(sp.Mul(a, f(T), evaluate=False) for a, f in zip(k, g, strict=True))]
        blocks: list[Block] = [Equation(P, Ordered(*terms))]
        blocks += map(Equation, [f(T) for f in g], notation.response(T))
        blocks += map(Equation, k, weights)
        return [*blocks, *map(Equation, miss, misses)]

    def _conditions(self) -> list[Block]:
        phi, gramian, rank = self.conditions
        if not (phi or gramian or rank):
            return [Text("The formulas hold wherever the system is defined as assumed.")]
        blocks: list[Block] = []
        seen: tuple[sp.Basic, ...] = ()
        for name, needs in (("Phi", phi), ("W and J", gramian), ("The projector", rank)):
            new = [x for x in needs if x not in seen]
            short = [x for x in new if len(str(x)) < 400]
            rest = [" and longer conditions, which --format json lists"] * (len(short) < len(new))
            lead = ("also " if seen else "") if new else "the same" if seen else "always"
            blocks.append(Text(f"{name}: {lead}", *listing(short), *rest))
            seen += needs
        advice = (
            "For the formulas at an excluded value, give it with --set. The generated module "
            "covers such values too, if A and B are defined there and keep their rank."
        )
        return [*blocks, Text(advice)]
