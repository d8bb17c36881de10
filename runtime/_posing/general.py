"""The conditions of a problem with free entries, waypoints, a soft end, a drift or a weight."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal
from functools import cache

import numpy as np

from .._linear.anchoring import Anchor
from .._linear.exact_system import MAX_PRECISE_STATES, ExactSystem
from .._linear.flow import balanced_norm
from .._linear.propagator import MAX_CHAIN_LENGTH
from .._standalone.checks import Array, ProjectorError, UnreachableError, in_range, warn_of_digits
from .._standalone.doubling import precision
from .._standalone.interface import REACH_TOLERANCE
from .._standalone.pieces import Pieces
from .._stored import storable
from .plain import PlainConditions, basis_pieces
from .problem import Problem, Projector, square_root
from .stages import Stage, float_stages
from .sweep import Condition, SweptConditions, sweep

# If its estimated error is larger, the sweep of a constant system is repeated in more digits.
TRUSTED_SWEEP_ERROR = 1e-10


def conditions_of(problem: Problem) -> PlainConditions:
    return PlainConditions(problem) if problem.is_plain else GeneralConditions(problem)


@storable
class GeneralConditions(PlainConditions):
    """Conditions on the waypoints' entries in the order of time, and then on those of xf."""

    def _pose(self, problem: Problem) -> None:
        p = problem.projector
        self.times = sorted({p.t0, p.tf, *(waypoint.time for waypoint in problem.waypoints)})
        self.listed, self.values = _listed(problem, self.times)
        with np.errstate(all="ignore"):
            stages, self.swept = self._sweep(problem)
            data = np.column_stack([problem.x0, self.values, np.ones(problem.size)])
            self.r = in_range("the target", data @ self.swept.targets.T)
        widths = [stage.L.shape[1] for stage in stages]
        *parts, self.slacks = np.hsplit(self.swept.rows, np.cumsum(widths))
        series = [stage.series(part) for stage, part in zip(stages, parts, strict=True)]
        edges = np.concatenate([[p.t0], *(stage.edges[1:] for stage in stages)])
        self._q = Pieces(edges, np.concatenate(series))
        self.is_smooth = len(stages) == 1
        if self.slacks.size:
            self.softness = self.slacks @ self.slacks.T
        self._find_contradictions(data, problem.x0.shape[1])

    def _sweep(self, problem: Problem) -> tuple[list[Stage], SweptConditions]:
        return _accurate_sweep(problem, self.times, self.listed)

    def _find_contradictions(self, data: Array, n: int) -> None:
        dependencies = self.swept.dependencies
        dependent = sorted(set(range(len(self.listed))) - set(self.swept.independent))
        residuals = data @ dependencies.T
        contradicts = np.abs(residuals) > REACH_TOLERANCE * (np.abs(data) @ np.abs(dependencies).T)
        for member in np.flatnonzero(contradicts.any(axis=1)).tolist():
            k = contradicts[member].argmax()
            self.unreachable[member] = UnreachableError(self._contradiction_message(dependent[k]))
            self.unreachable[member].direction = (
                np.sign(residuals[member, k]) * dependencies[k, n:-1]
            )
            self.r[member] = 0

    def _contradiction_message(self, k: int) -> str:
        stages, selector, _ = self.listed[k]
        return (
            f"entry {selector.argmax() + 1} of the state at t = {self.times[stages]:g} contradicts "
            "x0 and the conditions before it, which leave no control any effect on it"
        )

    @property
    def q(self) -> Pieces:
        return self._q

    @property
    def hard_rows(self) -> int:
        return len(self.slacks) - self.slacks.shape[1]

    def basis(self, t: Array) -> Array:
        return self._q(t)

    def certificate(self, mu: Array) -> Array:
        """Return the certificate as one weight for each prescribed entry of a state."""
        return np.asarray(mu @ self.swept.targets)[-len(self.listed) - 1 : -1]

    def anchors(self, problem: Problem, member: int, mu: Array) -> list[Anchor]:
        values = self.values[member].copy()
        values[values.size - self.slacks.shape[1] :] -= mu @ self.slacks
        anchors = []
        for stages, time in enumerate(self.times):
            here = [k for k in self.swept.independent if self.listed[k].stages == stages]
            if here:
                anchors.append(
                    Anchor(time, np.array([self.listed[k].selector for k in here]), values[here])
                )
        return anchors


def _listed(problem: Problem, times: list[float]) -> tuple[list[Condition], Array]:
    """Return the conditions, and each member's value for each."""
    identity = np.eye(problem.x0.shape[1])
    listed = []
    values = []
    for time, state in problem.waypoints:
        for i in np.flatnonzero(~np.isnan(state)):
            listed.append(Condition(times.index(time), identity[i]))
            values.append(np.full(problem.size, state[i]))
    is_given = ~problem.is_free
    selectors = identity[is_given]
    if problem.Qf is not None:
        selectors = square_root(problem.Qf * np.outer(is_given, is_given))
    listed += [Condition(len(times) - 1, row, problem.Qf is not None) for row in selectors]
    values += list(selectors @ np.nan_to_num(problem.xf).T)
    return listed, np.array(values).reshape(len(listed), problem.size).T


def _accurate_sweep(
    problem: Problem, times: list[float], listed: list[Condition]
) -> tuple[list[Stage], SweptConditions]:
    """Sweep in float64 if that is accurate and the rank is certain, and otherwise in decimals."""
    p = problem.projector
    is_deferred = getattr(p, "_is_deferred", False)
    basis = cache(lambda: basis_pieces(p))
    can_be_precise = not problem.is_time_varying and len(p.A) <= MAX_PRECISE_STATES
    swept = None
    edges = _octaves(p) if is_deferred else basis().edges
    if not (is_deferred and _is_far_from_inputs(p, listed)):
        with suppress(*[ProjectorError] * can_be_precise):
            stages = float_stages(problem, times, edges)
            swept = sweep(stages, listed, np.array)
    if can_be_precise and (
        swept is None or swept.rank_is_uncertain or swept.error > TRUSTED_SWEEP_ERROR
    ):
        from .._precise.rank import independent_states
        from .precise_stages import precise_stages

        system = getattr(p, "_exact_system", lambda: None)()
        system = system or ExactSystem(p.A, p.B, p.t0, p.tf)
        # Rounding A may make a system controllable that its projector knows not to be.
        if swept is None or len(independent_states(system)) == basis().series.shape[2]:
            drift = problem.drift_or_zero
            stages, count = precise_stages(system, times, drift, problem.input_scale)
            with precision(count):
                swept = sweep(stages, listed, np.frompyfunc(Decimal, 1, 1))
    assert swept is not None
    advice = "the conditions are close to depending on each other"
    has_lost_rank = swept.rank_is_uncertain and basis().series.shape[2] == problem.x0.shape[1]
    warn_of_digits("the control", 1 if has_lost_rank else swept.error, advice)
    return stages, swept


def _octaves(p: Projector) -> Array:
    """Return the edges of panels that halve toward tf, until they resolve the fastest mode."""
    horizon = p.tf - p.t0
    count = int(np.log2(1 + balanced_norm(p.A) * horizon))
    return np.r_[p.t0, p.tf - horizon / 2.0 ** np.arange(1, count + 1), p.tf]


def _is_far_from_inputs(p: Projector, listed: list[Condition]) -> bool:
    """Return whether a given state lies further down a chain than float stages follow."""
    links = (p.A != 0) | np.eye(len(p.A), dtype=bool)
    is_near = np.linalg.matrix_power(links, MAX_CHAIN_LENGTH - 1) @ p.B.any(axis=1)
    return any(x.selector[~is_near].any() for x in listed if not x.is_soft)
