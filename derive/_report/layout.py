"""What all reports have in common, and the choice among ways to write one that fits a page."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator

import sympy as sp

from .._exact.conditions import Conditions
from .._notation import latex, text
from .._notation.blocks import Array, Block, Math, Section, Text, listing
from .._notation.sums import length
from .._plant.model import T
from . import decimals
from .conditions import Requirement, Requirements
from .context import MAX_MATRIX_LENGTH, Context, omission_note
from .poles import RoundedModalForm
from .residue_form import ResidueForm

LONG_INTEGER = re.compile(r"(?<![\d.])\d{6}")  # Nobody copies these into a paper.
ROOM_FOR_A_TERM = 700  # A drift and a noise each make a report's page this many characters longer.
# Each matrix that integrates the response to some columns maps to their name in the model.
SOURCES = {"input_matrix": "B", "offset": "drift", "gramian": "B", "covariance": "noise"}


class Layout(ABC):
    MATRICES: tuple[str, ...]  # To save space, these lose their entries from the last.
    MAX_LENGTH: int  # A report fits if it has at most this many characters, apart from white space.

    def __init__(self, context: Context, conditions: Conditions) -> None:
        self.context = context
        self.d = context.d
        self.model = context.model
        self.conditions = conditions
        self.residue_form = ResidueForm(context)
        self.is_explicit = False  # This is set once any matrix has been written in the modes.

    @abstractmethod
    def composed(self) -> list[Section]: ...

    def sections(self) -> list[Section]:
        """Return the most explicit report that fits, or else the shortest."""
        room = self.MAX_LENGTH + ROOM_FOR_A_TERM * (len(self.model.matrices) - len("AB"))
        for explicit, residue_form in self._layouts():
            self.context.explicit = explicit
            self.residue_form = residue_form
            self.is_explicit = False
            sections = [x for x in self.composed() if x.blocks]
            formulas = text.render([x for x in sections if x.title != "System"])
            size = len("".join(text.render(sections).split()))
            is_plain = self._is_integrator_chain or not LONG_INTEGER.search(formulas)
            if self.context.full or (is_plain and (size <= room or not self.context.explicit)):
                break
        return [
            Section(title, [*map(self.context.with_renamed_matrices, x)])
            for title, x in self.completed(sections)
        ]

    def completed(self, sections: list[Section]) -> list[Section]:
        """Add the sections that do not count towards MAX_LENGTH."""
        return sections

    @property
    def _is_integrator_chain(self) -> bool:
        """The long integers of a chain of integrators are factorials, as in any textbook."""
        return self.d.is_nilpotent and not decimals.has_decimals(
            self.model.A.row_join(self.model.B)
        )

    def _layouts(self) -> Iterator[tuple[tuple[str, ...], ResidueForm]]:
        context = self.context
        is_decimal = decimals.has_decimals(self.model.A) and not (
            self.d.is_nilpotent or context.full
        )
        if not is_decimal or context.modes is None:
            names = tuple(x for x in self.MATRICES if SOURCES.get(x, "A") in self.model.matrices)
            for count in reversed(range(len(names) + 1)):
                yield names[:count], ResidueForm(context)
        if context.modes is not None:
            yield (), RoundedModalForm(context, context.modes)

    def entries(self, name: str, t: sp.Expr) -> sp.ImmutableMatrix | None:
        M = self.context.entries(name, t)
        self.is_explicit |= M is not None
        return M

    def transition(self, left: Math, stem: str, t: sp.Expr = T) -> tuple[list[Block], Requirements]:
        if (M := self.entries("phi", t)) is None:
            return [self.residue_form.phi(left, t)], self.residue_form.requirements()
        return [Array(left, stem, M)], [Requirement(self.conditions.phi)]

    def integral(self, name: str, stem: str) -> tuple[list[Block], Requirements]:
        """Write one of SOURCES over the horizon, in decimals too unless it is made of fractions."""
        left = Math(stem, latex.name(stem))
        is_gramian = name in ("gramian", "covariance")
        form = self.residue_form
        if (M := self.entries(name, self.model.tf)) is None:
            exact = (form.gramian if is_gramian else form.input_matrix)(left, SOURCES[name])
            return self.with_decimals(left, exact, name), form.requirements()
        d = self.d.of_noise if name == "covariance" else self.d
        needs = self.context.for_expansion(d.F if is_gramian else getattr(d, name))
        return self.with_decimals(left, Array(left, stem, M, is_gramian), name), [
            Requirement(needs)
        ]

    def with_decimals(self, left: Math, exact: Block, name: str) -> list[Block]:
        if isinstance(exact, Array) and all(x.is_Rational for x in exact.entries):
            return [exact]
        blank = Array(left, left.text, sp.ImmutableMatrix())
        return [exact, *self.context.in_decimals(blank, name)]

    def definitions(self) -> list[Section]:
        """Return the sections that define all that the formulas have used."""
        notation = self.context.notation.used_definitions(
            self.is_explicit, self.residue_form.is_symbolic
        )
        return [Section("Notation", notation), Section("Poles", self.residue_form.blocks())]

    def names(self) -> list[Block]:
        """List the names as they were read, so that a slip of the pen shows."""
        return [Text(f"{title}: ", *listing(x)) for title, x in self.model.names.items()]

    def system(self) -> list[Block]:
        model = self.model
        matrices = {"A": model.A}
        terms = [Math("x' = A x", r"\dot x = Ax")]
        count = f"{model.n} state{'s' * (model.n > 1)} and no input"
        if model.has_input:
            matrices["B"] = model.B
            terms.append(Math("B u", "Bu"))
            count = count.replace("no input", f"{model.m} input{'s' * (model.m > 1)}")
        if model.drift is not None:
            matrices["drift"] = model.drift
            terms.append(Math("drift", latex.name("drift")))
        if model.noise is not None:
            N = self.context.noise_name
            matrices[N] = model.noise
            terms.append(Math(f"{N} w", f"{latex.name(N)} w"))
        equation = Math(*(" + ".join(parts) for parts in zip(*terms, strict=True)))
        has_horizon = len(terms) > 1 and not model.is_stationary
        horizon = [" for t from 0 to ", model.tf] * has_horizon
        noise = " Here w is white noise of unit density." * (model.noise is not None)
        blocks = [Text(equation, *horizon, f", with {count}.{noise}"), *self.names()]
        for name, M in matrices.items():
            left = Math(name, latex.name(name))
            fits = self.context.full or length(sp.Tuple(*M)) < MAX_MATRIX_LENGTH
            typed = decimals.with_decimals(M) if decimals.has_decimals(model.entries) else M
            blocks.append(Array(left, name, typed) if fits else omission_note(left))
        if model.fixed:
            given = (sp.Eq(sp.Symbol(k), x, evaluate=False) for k, x in model.fixed.items())
            blocks.append(Text("Given: ", *listing(given)))
        if model.assumptions:
            blocks.append(Text("Assumed: ", *listing(model.assumptions)))
        return blocks
