"""The report on one step of a sampled system: Phi, Gamma and W as Ad, Bd and Qd."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import sympy as sp
from flint import acb_mat

from .._exact.conditions import Conditions, of_input_matrix
from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._model import TF, Names
from . import decimals, latex
from .blocks import Array, Block, Equation, Math, Section, Text, listing
from .conditions import stated
from .gramian import GramianSection
from .page import Page, left_out


def over_a_step(d: Derivation) -> Derivation:
    """With the step as its horizon: a given tf, or else dt, unless a parameter has that name."""
    model = d.model
    if model.tf != TF:
        return d
    step = sp.Symbol(Names([*model.symbols, *model.fixed]).fresh("dt", "Ts", "h"))
    assumptions = tuple(x.xreplace({TF: step}) for x in model.assumptions)
    return replace(d, model=replace(model, tf=step, assumptions=assumptions))


def _name(page: Page, wish: str) -> Math:
    name = page.stem(wish)
    return Math(name, f"{name[0]}_d" if name == wish else latex.name(name))


class _Noise(GramianSection):
    """W as Qd: with no inverse, and in terms of Ad where it is too long to multiply out."""

    def __init__(self, page: Page, name: Math, transition: Math) -> None:
        self.name = name
        self.transition = transition
        super().__init__(page, name, name.text)

    def _multiplied_out(self) -> list[Block]:
        if (expansion := self._expansion()) is None:
            return []
        return [self.array._replace(entries=self.notation.matrix(expansion, self.d.model.tf))]

    def _as_product(self) -> list[Block]:
        if not self.page.fits(self.d.F):
            return [left_out(self.name)]
        arrays = []
        for wish, expansion in (("F", self.d.F), ("E", self.d.F.at_zero())):
            stem = self.page.stem(wish)
            entries = self.notation.matrix(expansion, self.d.model.tf)
            arrays.append(Array(Math(stem, latex.name(stem)), stem, entries))
        F, E = (array.stem for array in arrays)
        formula = Math(
            f"{F} {self.transition.text}^T - {E}",
            rf"{latex.name(F)}\,{{{self.transition.latex}}}^T - {latex.name(E)}",
        )
        return [Equation(self.name, formula), *arrays]


class SampledDocument:
    """Composes the sections. Names are chosen as it goes, so each is asked for once."""

    def __init__(self, derivation: Derivation, conditions: Conditions, full: bool = False) -> None:
        self.d = over_a_step(derivation)
        self.step = self.d.model.tf
        self.conditions = conditions
        self.page = Page(self.d, (), full)
        self.Ad = _name(self.page, "Ad")
        self.Bd = _name(self.page, "Bd")
        self.Qd = _name(self.page, "Qd")

    def sections(self) -> list[Section]:
        about = Text("For a step of length ", self.step, ":")
        formulas = [
            Section("Transition matrix", [about, *self._matrix(self.Ad, self.d.phi)]),
            Section(
                "Input matrix of a zero-order hold", self._matrix(self.Bd, self.d.input_matrix)
            ),
            Section("Covariance from white noise of unit density in u", self._noise()),
        ]
        notation = Section("Notation", self.page.notation.explained())
        return [x for x in (notation, *formulas, self._conditions()) if x.blocks]

    def _matrix(self, name: Math, expansion: Expansion) -> list[Block]:
        exact: Block = left_out(name)
        if self.page.fits(expansion):
            exact = Array(name, name.text, self.page.notation.matrix(expansion, self.step))
        return self._with_decimals(name, [exact], partial(decimals.at_horizon, self.d, expansion))

    def _noise(self) -> list[Block]:
        exact = _Noise(self.page, self.Qd, self.Ad).blocks
        return self._with_decimals(self.Qd, exact, partial(decimals.gramian, self.d))

    def _with_decimals(
        self, name: Math, exact: list[Block], compute: Callable[[], acb_mat]
    ) -> list[Block]:
        first = exact[0]
        is_plain = isinstance(first, Array) and all(x.is_Rational for x in first.entries)
        if is_plain or not self.page.is_numeric or (M := decimals.rounded(compute)) is None:
            return exact
        return [*exact, Text(f"To {decimals.DIGITS} digits:"), Array(name, name.text, M)]

    def _conditions(self) -> Section:
        assumed = self.d.model.assumptions
        blocks: list[Block] = [Text("Assumed: ", *listing(assumed))] if assumed else []
        needs = {
            self.Ad.text: self.conditions.phi,
            self.Bd.text: of_input_matrix(self.d),
            self.Qd.text: self.conditions.gramian,
        }
        if any(needs.values()):
            blocks += stated(needs, self.page.full)
        return Section("Conditions", blocks)
