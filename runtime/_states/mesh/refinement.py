"""Rounds on finer and finer meshes. Each bounds the least cost from both sides, or refutes it.

The relaxed program gives the lower bound and the strict one a control. The mesh is then cut where
the gap between the two lies.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.newton.gap import GAP
from ..._linear.panels import AT_NODES
from ..._posing.given_states import TOLERANCE
from ..._quadratic.interior_point import by_pivoting
from ..._quadratic.program import Optimum, QuadraticProgram, by_clarabel, by_piqp
from ..._standalone.checks import Array
from ..duality import Duality
from ..regulator import Finding, Path, Regulator, enclosing
from ..standing import Standing
from .bernstein import RELAXED, STATES, STRICT, Scheme
from .contacts import contacts
from .edges import POLLUTION, cut, parts_for, variable_count
from .program import Program, Solved, Units
from .refutation import Refutation
from .signals import control_on_mesh, multipliers_of, path_of, states_on_mesh

MAX_VARIABLES = 60_000  # A round then takes some ten seconds.
PATIENCE = 3  # rounds in a row that may fail to halve what is left, before the method changes,
IDLE_GROWTH = 8  # or the factor by which the mesh may grow in those rounds
GAIN_WITHOUT_CONTROL = 100  # the factor by which a cut is to lower the excess over the bounds
LEAST_UNIT = 1e-5  # A short spike of the control moves a state by little of what it could.
ROUNDED_STRAY = 5e-10  # of a state's size; a smaller error on a panel is the QP solver's
LEEWAY = TOLERANCE / 2  # of a state's size, by which bounds are widened if they leave no room


class Progress(NamedTuple):
    """What a round has found."""

    obstacle: str  # to a verdict
    left: float  # its size
    parts: Array  # into how many to cut each panel


class Refinement:
    def __init__(self, regulator: Regulator, standing: Standing, edges: Array, units: Units):
        self.posed = regulator
        self.regulator = enclosing(regulator)
        self.standing = standing
        self.edges = self.last_useful_edges = edges
        self.units = units
        self.refutation = Refutation(standing, units)
        self.size = units.x  # of each state
        self.latest: Finding | None = None  # the last control, whether or not it is feasible
        self.solvers = [by_piqp, by_clarabel, by_pivoting]
        self.changes = [self._only_pivot, self._widen]
        self.least: dict[str, float] = {}
        self.idle_rounds = 0

    def step(self) -> bool:
        """One round. Whether another may help; if not, the standing has the cause."""
        obstacle, left, parts = self._round()
        least = self.least.get(obstacle, np.inf)
        self.least[obstacle] = min(least, left)
        self.idle_rounds = 0 if left < least / 2 else self.idle_rounds + 1
        is_in_doubt = self.standing.cost == np.inf and not self.standing.is_decided
        if is_in_doubt and self.idle_rounds:
            self.refutation.by_other_means(self._first_solution)
        if self.standing.is_decided:
            return False
        finer = cut(self.edges, parts)
        if not self.idle_rounds:
            self.last_useful_edges = finer
        is_too_large = variable_count(self.regulator, finer) > MAX_VARIABLES
        is_idle = (
            self.idle_rounds >= PATIENCE or finer.size > IDLE_GROWTH * self.last_useful_edges.size
        )
        if not (is_idle or is_too_large):
            self.edges = finer
            return True
        if self.changes:
            self.changes.pop(0)()
            self.edges = self.edges if is_too_large else self.last_useful_edges
            self.least.clear()
            self.idle_rounds = 0
            return True
        why = f"pass the limit of {MAX_VARIABLES} variables" if is_too_large else "did not help"
        self.standing.cause = f"on {parts.size} panels {obstacle}, and finer meshes {why}"
        return False

    def _only_pivot(self) -> None:
        """The errors of the quicker solvers may be what keeps the gap open."""
        self.solvers = [by_pivoting]

    def _widen(self) -> None:
        """A start on a bound may leave no room, or by rounding a little less than none."""
        self.regulator = enclosing(self.posed, LEEWAY * self.size)

    def _first_solution(self, program: QuadraticProgram) -> Optimum:
        for solver in self.solvers:
            found = solver(program)
            if found.is_usable or found.seems_infeasible:
                break
        return found

    def _program(self, scheme: Scheme) -> Program:
        return Program(self.regulator, self.edges, self.units, scheme)

    def _round(self) -> Progress:
        r = self.regulator
        relaxed = self._program(RELAXED).solve(self._first_solution)
        if not relaxed.is_usable:
            return self._refute()
        self._resize(relaxed)
        duality = Duality(r, multipliers_of(r, relaxed, self.units), self.units.x)
        self.standing.raise_bound(duality.lower_bound())
        strict = self._program(STRICT).solve(self._first_solution)
        if not strict.is_usable:
            return self._without_control()
        path = path_of(r, strict, self.units)
        cost = path.cost(r)
        gaps = duality.gaps(path, self.edges) / (cost or self.units.cost)
        self.latest = Finding(path, gaps.sum(), contacts=contacts(r, relaxed, cost), is_exact=False)
        # A bound that is held too soon, or passed between nodes, spreads its harm over the horizon.
        parts = parts_for(np.max([gaps, strict.slackness, self._overshoot(relaxed)], 0), GAP / 2)
        if self.standing.offer(self.latest):
            return Progress("the duality gap stays open", gaps.sum(), parts)
        strays = self._strays(strict, path)
        if strays.max() > ROUNDED_STRAY:
            parts = np.maximum(parts, 1 + (strays > POLLUTION * strays.max()))
        else:
            self._only_pivot()
        return Progress("the control's true states miss a condition", strays.max(), parts)

    def _resize(self, relaxed: Solved) -> None:
        r = self.regulator
        x = STATES.values @ relaxed.x
        cost = Path(states_on_mesh(relaxed), control_on_mesh(relaxed)).cost(r)
        self.size = r.state_sizes(x, relaxed.u)
        self.units = Units.of(r, x, relaxed.u, cost or self.units.cost, LEAST_UNIT)

    def _overshoot(self, relaxed: Solved) -> Array:
        """What the relaxed solution gains by passing the state bounds, as a share of the cost."""
        x = AT_NODES @ states_on_mesh(relaxed).series
        beyond = np.abs(self.regulator.states.project(x.mT).mT - x).max(axis=1)
        pressures = relaxed.pressures.sum(axis=(1, 2))
        pressures[1:] += relaxed.pressures[:-1, -1].sum(axis=1)
        return np.asarray(np.vecdot(beyond, pressures) / self.units.cost)

    def _strays(self, strict: Solved, path: Path) -> Array:
        """How far the true states move away from those of the mesh, within each panel."""
        fine = path.x.edges
        t = fine[:-1, None] + np.diff(fine)[:, None] * STATES.shares
        errors = (path.x(t) - states_on_mesh(strict)(t)) / self.size
        moves = np.ptp(errors, axis=1).max(axis=1)
        return np.add.reduceat(moves, fine.searchsorted(self.edges[:-1]))

    def _without_control(self) -> Progress:
        """Cut where the bounds hold a coefficient, although the curve is not on them."""
        widened = self._program(STRICT).least_excess(self._first_solution)
        parts = parts_for(widened.slackness, widened.slackness.sum() / GAIN_WITHOUT_CONTROL)
        obstacle = "the QP solvers find no control within the bounds"
        return Progress(obstacle, widened.excess if widened.excess > LEEWAY / 2 else np.inf, parts)

    def _refute(self) -> Progress:
        if not self.refutation.by_widening(self.edges, self._first_solution):
            return self._without_control()
        obstacle = "the QP solvers find the bounds too tight, but give no certificate"
        return Progress(obstacle, np.inf, np.full(self.edges.size - 1, 2))
