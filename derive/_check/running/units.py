"""The same case in other units, where a slip has the same error and a guard has another."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from runtime._standalone.checks import Array

from ..._plant.balls import value
from ..._plant.exponential import Values, rational
from .cases import Cases

POINTS = 3  # The terms of a sum have other shares at each, so all must have the sum's dimension.
RANK_TOLERANCE = 1e-9  # The exponents are of order 1, and exact but for rounding.
PART_OF_THE_WAY = 0.1  # so that the function most likely takes the same branches


class Units:
    """The dimensions of the parameters follow from A and B, as in Buckingham's theorem."""

    def __init__(self, cases: Cases) -> None:
        self.symbols = list(cases.usual)
        system = cases.model.A.row_join(cases.model.B)
        states = np.eye(system.cols)
        rows = [np.zeros(len(self.symbols) + 1 + system.cols)]
        for case in cases.ordinary[:POINTS]:
            point = rational(case.values)
            for (i, j), x in system.todok().items():
                # An entry times the time is a ratio of two states, or of a state and an input.
                exponents = [float(value(s * x.diff(s) / x, point).real) for s in self.symbols]
                rows.append(np.array([*exponents, 1, *(states[j] - states[i])]))
        conditions = np.array([row for row in rows if np.isfinite(row).all()])
        # Each column is a change of units, in the logarithms of the parameters and of the time.
        self.changes: Array = null_space(conditions, RANK_TOLERANCE)[: len(self.symbols) + 1]

    def nearer_to_one(self, values: Values, time: float) -> tuple[Values, float]:
        """Move towards the units in which the arguments are nearest to 1."""
        arguments = np.array([*(values[s] for s in self.symbols), time])
        logarithms = np.log(np.where(arguments == 0, 1, abs(arguments)))
        amounts = np.linalg.lstsq(self.changes, logarithms, RANK_TOLERANCE)[0]
        *moved, time = (arguments * np.exp(-PART_OF_THE_WAY * self.changes @ amounts)).tolist()
        return values | dict(zip(self.symbols, moved, strict=True)), time
