"""A sum of modes whose constants are all known, with each of them rounded once."""

from __future__ import annotations

import numpy as np
import sympy as sp
from flint import arb

from .._base.runtime import Array
from .._notation.modal import Modal, Shape
from .._plant.model import Names
from . import code
from .code import LONGEST_SUM, Nested, number
from .form import Formula, Let, Step
from .reference import floats

MOST_TERMS = 600  # A matrix with more is written as a sum of constant matrices, which is quicker.
LEAST = 1e-300  # A smaller constant is close to losing digits in float64.


def rounded_body(
    modal: Modal, t: str, stem: str, names: Names, end: arb | None = None
) -> list[str]:
    """The lines of a function of `t`. With `end`, growing modes are scaled to be 1 at that time."""
    modes = _Modes(t, names, end)
    terms: list[tuple[str, Array]] = []
    for shape, M in zip(modal.shapes, modal.matrices(), strict=True):
        if shape.delta is not None and not shape.j:
            M /= abs(shape.delta).sqrt()
        if end is not None and shape.rate > 0:
            M *= (shape.rate * end).exp()
        if floats(M).any():
            terms.append((modes.name(shape), floats(M)))
    if len(terms) > LONGEST_SUM or sum(np.count_nonzero(M) for _, M in terms) > MOST_TERMS:
        pairs: list[Nested] = [(mode, [[*map(number, x)] for x in M.tolist()]) for mode, M in terms]
        return modes.lines + code.layout(tuple(pairs), 4, "return combine")
    rows, columns = modal.size
    entries = [[_entry(terms, i, j) for j in range(columns)] for i in range(rows)]
    return modes.lines + code.entry_lines(entries, stem, names)


def rounded_formula(modal: Modal, t: sp.Symbol, names: Names) -> Formula | None:
    """The same sum in the intermediate form, unless it has too many terms."""
    named: dict[str, dict[sp.Expr, sp.Symbol]] = {}

    def let(stem: str, x: sp.Expr) -> sp.Symbol:
        group = named.setdefault(stem, {})
        if x not in group:
            group[x] = sp.Symbol(names.fresh(f"{stem}{len(group) + 1}"))
        return group[x]

    total = sp.zeros(*modal.size)
    count = 0
    for shape, M in zip(modal.shapes, modal.matrices(), strict=True):
        mode = t**shape.power
        if 0 not in shape.rate:
            mode *= let("growth" if shape.rate > 0 else "decay", sp.exp(float(shape.rate) * t))
        if shape.delta is not None:
            beta = abs(shape.delta).sqrt()
            wave = ((sp.sin, sp.cos) if shape.delta > 0 else (sp.sinh, sp.cosh))[shape.j]
            mode *= let("sc"[shape.j], wave(float(beta) * t))
            M = M if shape.j else M / beta
        constants = floats(M)
        count += int(np.count_nonzero(constants))
        is_lost = any(0 not in x and not LEAST < abs(float(x)) < 1 / LEAST for x in M.entries())
        if count > MOST_TERMS or is_lost:
            return None
        total += sp.Matrix(*modal.size, [x * mode if x else 0 for x in constants.ravel().tolist()])
    steps: list[Step] = [Let(name, x) for group in named.values() for x, name in group.items()]
    return Formula(steps, total, names)


def _entry(terms: list[tuple[str, Array]], i: int, j: int) -> str:
    text = ""
    for mode, M in terms:
        if coefficient := float(M[i, j]):
            factors = [x for x in (number(abs(coefficient)), mode) if x != "1"]
            text += f" {'-' if coefficient < 0 else '+'} {' * '.join(factors) or 1}"
    return "-" * text.startswith(" -") + (text[3:] or "0")


class _Modes:
    """The lines that compute each factor of the modes once."""

    def __init__(self, t: str, names: Names, end: arb | None) -> None:
        self.t = t
        self.names = names
        self.end = end
        self.lines: list[str] = []
        self._named: dict[str, dict[str, str]] = {}

    def _let(self, stem: str, formula: str) -> str:
        named = self._named.setdefault(stem, {})
        if formula not in named:
            named[formula] = self.names.fresh(f"{stem}{len(named) + 1}")
            self.lines += code.layout(formula, 4, f"{named[formula]} = ")
        return named[formula]

    def name(self, shape: Shape) -> str:
        t = self.t
        factors = [t if shape.power == 1 else f"{t}**{shape.power}"] if shape.power else []
        if 0 not in shape.rate:
            scaled = self.end is not None and shape.rate > 0
            time = f"({t} - {number(float(self.end or 0))})" if scaled else t
            stem = "growth" if shape.rate > 0 else "decay"
            factors.append(self._let(stem, f"exp({number(float(shape.rate))} * {time})"))
        if shape.delta is not None:
            beta = self._let("beta", number(float(abs(shape.delta).sqrt())))
            wave = ("cos" if shape.j else "sin") + "h" * (not shape.delta > 0)
            factors.append(self._let(wave[0], f"{wave}({beta} * {t})"))
        return self._let("mode", " * ".join(factors)) if factors[1:] else "".join(factors) or "1"
