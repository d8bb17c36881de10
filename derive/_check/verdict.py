"""The result of a check, and its wording."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from .._exact.clock import exclusive
from .._notation import latex, text
from .._notation.blocks import Array, Math
from .._stored import stored

PROVED = "proved"
WRONG = "wrong"
AGREES = "agrees numerically"


class Mismatch(NamedTuple):
    entry: str
    point: dict[str, sp.Expr]
    given: str  # the formula's value, to enough digits to show the difference
    correct: str
    difference: str
    expression: sp.Expr | None  # the right one, unless it is too long to print

    @property
    def where(self) -> str:
        return ", ".join(f"{name} = {decimal(x)}" for name, x in self.point.items())

    def __reduce__(self) -> tuple[Any, ...]:
        return stored(type(self), **self._asdict())


def decimal(x: sp.Expr) -> str:
    """A number exactly, as a decimal if a float prints as one."""
    short = repr(float(x)).removesuffix(".0") if x.is_Rational else ""
    return short if short and short[-1].isdigit() and sp.Rational(short) == x else text.plain(x)


@dataclass(frozen=True, repr=False)
class Verdict:
    """What a check found. It is true unless the formula is wrong.

    Attributes
    ----------
    status
        "proved", "wrong" or "agrees numerically".
    formula
        The formula as it was read. It is empty for a function that was run.
    mismatches
        For a wrong formula: each wrong `entry`, a `point`, the `given` and the `correct` value
        there, their `difference`, and the right `expression`.
    hints
        What may have slipped.
    points, digits
        For numerical agreement: at how many points, and to how many digits at least.
    notes
        Each choice that was made in reading the formula, such as which name is the time.
    weak_points
        For a function that agrees: where it fails or loses half its digits, as sentences.
    """

    status: str
    summary: str
    formula: sp.ImmutableMatrix
    mismatches: tuple[Mismatch, ...] = ()
    hints: tuple[str, ...] = ()
    points: int = 0
    digits: int = 0
    notes: tuple[str, ...] = ()
    weak_points: tuple[str, ...] = ()  # An older pickle lacks it, and finds this default.

    def __bool__(self) -> bool:
        return self.status != WRONG

    def __reduce__(self) -> tuple[Any, ...]:
        return stored(type(self), **vars(self))

    @exclusive()
    def __repr__(self) -> str:
        lines = [*text.paragraph(f"{self.status}: {self.summary}")]
        source = "formula" if self.formula.rows else "function"
        for x in self.mismatches[:6]:
            lines += [
                "",
                *text.paragraph(f"In {x.entry}" + f", at {x.where}" * bool(x.point) + ":"),
            ]
            rows = {f"the {source} gives": x.given, "the true value is": x.correct}
            rows["the difference is"] = x.difference
            if x.expression is not None:
                rows["the right expression is"] = text.plain(x.expression)
            lines += [line for head, row in rows.items() for line in text.wrap(f"{head} {row}")]
        if rest := [x.entry for x in self.mismatches[6:]]:
            lines += ["", *text.paragraph(f"Also wrong: {', '.join(rest)}.")]
        lines += [""] * bool(self.weak_points)
        lines += [line for x in self.weak_points for line in text.paragraph(f"Weak point: {x}")]
        lines += [""] * bool(self.hints)
        lines += [line for hint in self.hints for line in text.paragraph(f"Hint: {hint}")]
        lines += [""] * bool(self.notes)
        lines += [line for note in self.notes for line in text.paragraph(f"Note: {note}")]
        if not self.formula.rows:
            return "\n".join(lines)
        read = text.lines(Array(Math("F", "F"), "F", self.formula))
        return "\n".join([*lines, "", "The formula was read as", *read])

    @exclusive()
    def _repr_latex_(self) -> str:
        rows = [latex.prose(f"{self.status}: {self.summary}")]
        rows += [latex.math(self.formula)] if self.formula.rows else []
        for x in self.mismatches[:6]:
            values = f"In {x.entry}{f', at {x.where}' * bool(x.point)}: {x.given}, not {x.correct}."
            rows.append(latex.prose(values))
            if x.expression is not None:
                rows.append(latex.prose("The right expression is ") + latex.math(x.expression))
        remarks = (*self.weak_points, *self.hints, *self.notes)
        return latex.display(rows + [latex.prose(x) for x in remarks])

    def _data(self) -> dict[str, Any]:
        mismatches = [
            x._asdict()
            | {"point": {name: decimal(y) for name, y in x.point.items()}}
            | {"expression": None if x.expression is None else text.plain(x.expression)}
            for x in self.mismatches
        ]
        formula = [[text.plain(x) for x in row] for row in self.formula.tolist()]
        changed = {"formula": formula, "mismatches": mismatches, "weak_points": self.weak_points}
        return vars(self) | changed
