"""The report on one step of a sampled system: Phi, Gamma and W as Ad, Bd and Qd."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import Derivation
from .._notation import latex
from .._notation.blocks import Math, Section, Text, listing
from .._plant.model import TF, Names, step_matrices
from .conditions import condition_blocks
from .context import Context
from .layout import Layout

TITLES = {
    "input_matrix": "Input matrix of a zero-order hold",
    "offset": "Offset from the drift, in x+ = Ad x + Bd u + cd",
    "gramian": "Covariance from white noise of unit density in u",
    "covariance": "Covariance from the noise",
}


def over_a_step(d: Derivation) -> Derivation:
    """Make the step the horizon. It is a given tf, or else dt, unless a parameter has that name."""
    model = d.model
    if model.tf != TF:
        return d
    step = sp.Symbol(Names([*model.symbols, *model.fixed]).fresh("dt", "Ts", "h"))
    assumptions = tuple(x.xreplace({TF: step}) for x in model.assumptions)
    return replace(d, model=replace(model, tf=step, assumptions=assumptions))


class SampledDocument(Layout):
    MATRICES = "phi", "input_matrix", "offset", "covariance", "gramian"
    MAX_LENGTH = 2400

    def __init__(self, derivation: Derivation, conditions: Conditions, full: bool = False) -> None:
        super().__init__(Context(over_a_step(derivation), (), full), conditions)

    def composed(self) -> list[Section]:
        model = self.model
        step = model.tf
        stem = self.context.stem("Ad")
        Ad = Math(stem, latex.name(stem))
        (exact,), for_Ad = self.transition(Ad, stem, step)
        requirements = {Ad: for_Ad}
        about = Text("For a step of length ", step, ":")
        formulas = [Section("Transition matrix", [about, *self.with_decimals(Ad, exact, "phi")])]
        for key, name in step_matrices(model).items():
            stem = self.context.stem(key)
            blocks, requirements[Math(stem, latex.name(stem))] = self.integral(name, stem)
            formulas.append(Section(TITLES[name], blocks))
        is_as_typed = not model.states and len(model.matrices) == len("AB")
        system = self.names() if is_as_typed else self.system()
        assumed = [Text("Assumed: ", *listing(model.assumptions))] * bool(model.assumptions)
        needs = condition_blocks(requirements, self.context.full)
        conditions = Section("Conditions", [*assumed * is_as_typed, *needs])
        return [Section("System", system), *self.definitions(), *formulas, conditions]
