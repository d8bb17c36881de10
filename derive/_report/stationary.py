"""The report for an infinite horizon: the stationary limits, and where the system is stable."""

from __future__ import annotations

import sympy as sp
from flint import acb_mat, ctx

from .._exact import stationary
from .._exact.conditions import Conditions
from .._exact.derivation import Derivation
from .._notation import latex
from .._notation.blocks import Array, Block, Equation, Math, Section, Text, listing
from .._notation.sums import length
from .._plant.balls import value
from . import decimals
from .context import MAX_EXPANDED_LENGTH, Context, omission_note
from .layout import LONG_INTEGER, Layout


class StationaryDocument(Layout):
    def __init__(self, derivation: Derivation, conditions: Conditions, full: bool = False) -> None:
        super().__init__(Context(derivation, (), full), conditions)

    def sections(self) -> list[Section]:
        """These formulas have only one form."""
        return self.composed()

    def composed(self) -> list[Section]:
        context = self.context
        needs = [*stationary.stability(self.d), *context.for_matrices]
        limits = stationary.limits(self.d)
        sections = [Section("System", self.system())]
        if "mean" in limits:
            mean = context.stem("mean")
            balance = Equation(
                Math(f"A {mean} + drift", rf"A\,{latex.name(mean)} + \mathit{{drift}}"), sp.S.Zero
            )
            sections.append(
                Section("Stationary mean", [balance, *self._matrix(mean, limits["mean"])])
            )
        for key, title, stem, B in (
            ("gramian", "Stationary Gramian", context.stem("W", "Gram"), "B"),
            ("covariance", "Stationary covariance", context.stem("P", "Cov"), context.noise_name),
        ):
            if key in limits:
                lyapunov = f"A {stem} + {stem} A^T + {B} {B}^T"
                tex = " ".join(latex.name(x) if x in (stem, B) else x for x in lyapunov.split())
                blocks = [
                    Equation(Math(lyapunov, tex), sp.S.Zero),
                    *self._matrix(stem, limits[key]),
                ]
                sections.append(Section(title, blocks))
        where = ["where ", *listing(needs)] if needs else ["wherever it is defined as assumed"]
        return [
            *sections,
            Section("Conditions", [Text("The system is stable ", *where, ".")]),
            Section("Verified exactly", [Text("Each limit solves the equation above it.")]),
        ]

    def _matrix(self, stem: str, M: sp.ImmutableMatrix) -> list[Block]:
        name = Math(stem, latex.name(stem))
        array = Array(name, stem, M, symmetric=M.rows == M.cols > 1)
        fits = self.context.full or length(sp.Tuple(*M)) < MAX_EXPANDED_LENGTH
        blocks: list[Block] = [array if fits else omission_note(name)]
        if M.free_symbols or not LONG_INTEGER.search(str(M)):
            return blocks
        rounded = decimals.rounded(lambda: acb_mat(*M.shape, [value(x, bits=ctx.prec) for x in M]))
        return [*blocks, *self.context.decimal_blocks(array, rounded)]
