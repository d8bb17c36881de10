"""The search for a Farkas certificate that the state bounds cannot be kept."""

from __future__ import annotations

import numpy as np

from ..._posing.given_states import BOUND_TOLERANCE
from ..._quadratic.program import Solver
from ..._standalone.checks import Array
from ..data import ProblemData
from ..duality import DualFunction, Multipliers
from ..growth import shorter_horizons
from ..incumbent import Incumbent
from .bernstein import RELAXED
from .edges import cut, first_mesh
from .program import Transcription, Units
from .signals import multipliers_of
from .unbounded_inputs import farkas_multipliers

# The message names each bound whose multiplier is above this fraction of the largest.
BLAMED_FRACTION = 1e-3


class CertificateSearch:
    """The search keeps the first units, since without a solution later ones may diverge."""

    def __init__(self, incumbent: Incumbent, units: Units) -> None:
        self.incumbent = incumbent
        self.data = incumbent.data.without_state_cost()
        self.units = units
        self.shorter_horizons = shorter_horizons(self.data)
        self.edges = first_mesh(self.data)

    def try_phase_one(self, edges: Array, solver: Solver, data: ProblemData | None = None) -> bool:
        """Test the multipliers of phase I, and return whether it had to relax the bounds."""
        data = data or self.data
        phase_one = Transcription(data, edges, self.units, RELAXED).phase_one(solver)
        least = BOUND_TOLERANCE * (data.bound_sizes(self.units.x) / self.units.x).min()
        if phase_one.violation > least:
            self._test_certificate(data, multipliers_of(data, phase_one, self.units))
        return phase_one.violation > least

    def try_fallbacks(self, solver: Solver) -> None:
        """Try shorter horizons once, and a finer mesh each time if an input is unbounded."""
        while self.shorter_horizons and not self.incumbent.is_decided:
            data = self.shorter_horizons.pop(0)
            self.try_phase_one(first_mesh(data), solver, data)
        data = self.data
        may_help = data.input_bounds.is_open and not self.incumbent.is_decided
        if may_help and (multipliers := farkas_multipliers(data, self.edges, self.units)):
            self.edges = cut(self.edges, np.full(self.edges.size - 1, 2))
            self._test_certificate(data, multipliers)

    def _test_certificate(self, data: ProblemData, multipliers: Multipliers) -> None:
        dual = DualFunction(data, multipliers, self.units.x, has_cost=False)
        totals = dual.multiplier_totals()
        if totals.any() and (certificate := dual.certificate(self.units.u)):
            names = " and ".join(
                f"the {('lower', 'upper')[side]} bound of x{i + 1}"
                for side, i in np.argwhere(totals > BLAMED_FRACTION * totals.max())
            )
            cause = f"there is no solution: no control within its bounds keeps {names}"
            self.incumbent.set_infeasible(cause, certificate)
