"""The search for a certificate that the state bounds cannot be kept."""

from __future__ import annotations

import numpy as np

from ..._posing.given_states import TOLERANCE
from ..._quadratic.program import Solver
from ..._standalone.checks import Array
from ..duality import Duality, Multipliers
from ..growth import beginnings
from ..regulator import Regulator
from ..standing import Standing
from .bernstein import RELAXED
from .edges import cut, first_mesh
from .open_inputs import farkas_multipliers
from .program import Program, Units
from .signals import multipliers_of

ACTIVE_SHARE = 1e-3  # of the largest pressure on a bound, from which another one is named too


class Refutation:
    """It keeps the first units, since without a solution later ones may grow without bound."""

    def __init__(self, standing: Standing, units: Units) -> None:
        self.standing = standing
        self.regulator = standing.regulator.without_state_cost()
        self.units = units
        self.beginnings = beginnings(self.regulator)
        self.edges = first_mesh(self.regulator)

    def by_widening(self, edges: Array, solver: Solver, regulator: Regulator | None = None) -> bool:
        """Try the multipliers of the least widening of the bounds. Whether any was needed."""
        r = regulator or self.regulator
        widened = Program(r, edges, self.units, RELAXED).least_excess(solver)
        if widened.excess > TOLERANCE:
            self._judge(r, multipliers_of(r, widened, self.units))
        return widened.excess > TOLERANCE

    def by_other_means(self, solver: Solver) -> None:
        """Shorter horizons are tried once. Inputs without a bound get a finer mesh each time."""
        while self.beginnings and not self.standing.is_decided:
            r = self.beginnings.pop(0)
            self.by_widening(first_mesh(r), solver, r)
        r = self.regulator
        is_due = r.inputs.is_open and not self.standing.is_decided
        if is_due and (multipliers := farkas_multipliers(r, self.edges, self.units)):
            self.edges = cut(self.edges, np.full(self.edges.size - 1, 2))
            self._judge(r, multipliers)

    def _judge(self, regulator: Regulator, multipliers: Multipliers) -> None:
        duality = Duality(regulator, multipliers, self.units.x, has_cost=False)
        pressures = duality.pressures()
        if pressures.any() and (certificate := duality.certificate(self.units.u)):
            names = " and ".join(
                f"the {('lower', 'upper')[side]} bound of x{i + 1}"
                for side, i in np.argwhere(pressures > ACTIVE_SHARE * pressures.max())
            )
            cause = f"there is no solution: no control within its bounds keeps {names}"
            self.standing.refute(cause, certificate)
