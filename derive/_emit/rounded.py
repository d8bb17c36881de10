"""A sum of modes whose constants are all known, with each of them rounded once."""

from __future__ import annotations

import numpy as np
import sympy as sp
from flint import arb

from .._notation.modal import ModalForm
from .._plant.model import Names
from .form import Formula, Let, Step
from .reference import floats

MOST_TERMS = 600  # of a formula that is multiplied out
LEAST = 1e-300  # A smaller constant is close to losing digits in float64.


def rounded_formula(
    modal: ModalForm, t: sp.Symbol, names: Names, end: arb | None = None
) -> Formula:
    """Modes and their constant matrices. With `end`, growing modes are scaled to be 1 then."""
    named: dict[str, dict[sp.Expr, sp.Symbol]] = {}

    def let(stem: str, x: sp.Expr) -> sp.Symbol:
        group = named.setdefault(stem, {})
        if x not in group:
            group[x] = sp.Symbol(names.fresh(f"{stem}{len(group) + 1}"))
        return group[x]

    modes = []
    constants = []
    for shape, M in zip(modal.modes, modal.matrices(), strict=True):
        mode = t**shape.power
        if 0 not in shape.rate:
            exponent = float(shape.rate) * t
            if end is not None and shape.rate > 0:
                exponent = sp.Mul(float(shape.rate), t - float(end), evaluate=False)
                M *= (shape.rate * end).exp()
            mode *= let("growth" if shape.rate > 0 else "decay", sp.exp(exponent, evaluate=False))
        if shape.delta is not None:
            beta = abs(shape.delta).sqrt()
            wave = ((sp.sin, sp.cos) if shape.delta > 0 else (sp.sinh, sp.cosh))[shape.j]
            mode *= let("sc"[shape.j], wave(float(beta) * t))
            M = M if shape.j else M / beta
        if floats(M).any():
            modes.append(mode)
            constants.append(floats(M))
    if not modes:
        return Formula([], sp.zeros(*modal.size), names)
    row = sp.Matrix([modes])
    steps: list[Step] = [
        Let(name, x) for group in named.values() for x, name in group.items() if row.has(name)
    ]
    return Formula(steps, row, names, tuple(constants))


def multiplied_out(formula: Formula, modal: ModalForm) -> Formula | None:
    """The sum entry by entry, unless it has too many terms, or `modal` a constant out of range."""
    is_lost = any(
        0 not in x and not LEAST < abs(float(x)) < 1 / LEAST for x in modal.table.entries()
    )
    if is_lost or np.count_nonzero(formula.constants) > MOST_TERMS:
        return None
    total = sp.zeros(*modal.size)
    for mode, M in zip(formula.matrix, formula.constants, strict=False):
        total += sp.Matrix(*M.shape, [x * mode if x else 0 for x in M.ravel().tolist()])
    return Formula(formula.steps, total, formula.names)
