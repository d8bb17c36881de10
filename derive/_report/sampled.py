"""The report on one step of a sampled system: Phi, Gamma and W as Ad, Bd and Qd."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import Derivation
from .._exact.expansion import Expansion
from .._notation import latex
from .._notation.blocks import Array, Block, Math, Section, Text, listing
from .._plant.model import TF, Names
from .conditions import Requirement, condition_blocks
from .context import Context
from .layout import Layout


def over_a_step(d: Derivation) -> Derivation:
    """Make the step the horizon. It is a given tf, or else dt, unless a parameter has that name."""
    model = d.model
    if model.tf != TF:
        return d
    step = sp.Symbol(Names([*model.symbols, *model.fixed]).fresh("dt", "Ts", "h"))
    assumptions = tuple(x.xreplace({TF: step}) for x in model.assumptions)
    return replace(d, model=replace(model, tf=step, assumptions=assumptions))


class SampledDocument(Layout):
    MATRICES = "phi", "input_matrix", "gramian"
    MAX_LENGTH = 2400

    def __init__(self, derivation: Derivation, conditions: Conditions, full: bool = False) -> None:
        super().__init__(Context(over_a_step(derivation), (), full), conditions)
        stems = [self.context.stem(candidate) for candidate in ("Ad", "Bd", "Qd")]
        self.Ad, self.Bd, self.Qd = (Math(stem, latex.name(stem)) for stem in stems)

    def composed(self) -> list[Section]:
        model = self.model
        step = model.tf
        Ad, for_Ad = self.transition(self.Ad, self.Ad.text, step)
        requirements = {self.Ad: for_Ad}
        about = Text("For a step of length ", step, ":")
        formulas = [
            Section(
                "Transition matrix", [about, *self._with_decimal_value(self.Ad, Ad, self.d.phi)]
            )
        ]
        if model.has_input:
            if (M := self.entries("input_matrix", step)) is None:
                Bd = self.residue_form.input_matrix(self.Bd)
                requirements[self.Bd] = self.residue_form.requirements()
            else:
                Bd = Array(self.Bd, self.Bd.text, M)
                requirements[self.Bd] = [Requirement(self.context.for_input_matrix)]
            if (M := self.entries("gramian", step)) is None:
                Qd = self.residue_form.gramian(self.Qd)
                requirements[self.Qd] = self.residue_form.requirements()
            else:
                Qd = Array(self.Qd, self.Qd.text, M, symmetric=True)
                requirements[self.Qd] = [Requirement(self.conditions.gramian)]
            gamma = self.d.input_matrix if self.context.is_numeric else None
            formulas += [
                Section(
                    "Input matrix of a zero-order hold",
                    self._with_decimal_value(self.Bd, [Bd], gamma),
                ),
                Section(
                    "Covariance from white noise of unit density in u",
                    self._with_decimal_value(self.Qd, [Qd]),
                ),
            ]
        assumed = [Text("Assumed: ", *listing(model.assumptions))] * bool(model.assumptions)
        system = self.system() if model.states else self.names()
        conditions = Section(
            "Conditions",
            [*assumed * (not model.states), *condition_blocks(requirements, self.context.full)],
        )
        return [Section("System", system), *self.definitions(), *formulas, conditions]

    def _with_decimal_value(
        self, name: Math, exact: list[Block], expansion: Expansion | None = None
    ) -> list[Block]:
        """Add a matrix's value in decimals, unless it has symbols or is made of fractions."""
        first = exact[0]
        if isinstance(first, Array) and all(x.is_Rational for x in first.entries):
            return exact
        blank = Array(name, name.text, sp.ImmutableMatrix())
        return [*exact, *self.context.in_decimals(blank, expansion)]
