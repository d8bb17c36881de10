"""Weak duality in continuous time: a lower bound on the cost, or a proof of infeasibility.

Put weights on the states, at some times and as a density. For any curve y, let the costate obey

    p' = -A^T p - Q (y - reference) - density,

and fall by the weights at their times. Integration by parts then turns the cost into an expression
whose least value over the bounds is known at each t. Nothing here trusts the method that found p:
what p leaves unmet of its equation is measured, and counts against the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.projections import Box
from .._linear.panels import AT_NODES, DERIVATIVE, GAUSS_POINTS, GAUSS_WEIGHTS
from .._posing.candidate import SWITCHING_TOL, TERM_ROUNDING
from .._posing.given_states import BOUND_TOLERANCE
from .._standalone.checks import Array
from .._standalone.pieces import Pieces
from .._stored import storable
from .data import ProblemData, Trajectory, crossing_times
from .growth import running_sizes, unconfined_growth_rate

# The effect of the costate's defect is bounded as if each state could be this many times its size,
# times the growth of any mode that nothing confines.
SIZE_SAFETY = 2
# A costate proves nothing if its defect is above this fraction of the bound's terms.
LARGEST_DEFECT = 1e-7
HUGE_INPUT = 1e6  # The certificate must then still hold for inputs of this many times their size.


@storable
class Certificate(NamedTuple):
    """Farkas's proof that no control meets the bounds; docs/states.md shows how to check it."""

    times: Array  # (K,)
    weights: Array  # (K, n)
    density: Pieces  # Its values have the shape (..., n).
    costate: Pieces


class Multipliers(NamedTuple):
    """The costate, the curve y, and the nonnegative multipliers of the state bounds.

    The multipliers are impulses at `times`, plus densities. Those of the lower and of the upper
    bounds lie side by side.
    """

    costate: Pieces
    y: Pieces
    times: Array
    impulses: Array  # (times, 2, n)
    densities: Pieces  # Their values have the shape (..., 2, n).

    @classmethod
    def of_inactive_bounds(cls, costate: Pieces, y: Pieces) -> Multipliers:
        n = y.series.shape[2]
        ends = y.edges[[0, -1]]
        return cls(costate, y, ends, np.zeros((2, 2, n)), Pieces(ends, np.zeros((1, 2, 2, n))))


def upper_minus_lower(multipliers: Array) -> Array:
    return np.asarray(multipliers[..., 1, :] - multipliers[..., 0, :])


class Quadrature(NamedTuple):
    """Gauss's rule, which is exact for the product of two polynomials on each panel."""

    t: Array
    weights: Array

    @classmethod
    def on(cls, *marks: Array) -> Quadrature:
        edges = np.unique(np.concatenate(marks))
        halves = np.diff(edges)[:, None] / 2
        t = edges[:-1, None] + halves * (GAUSS_POINTS + 1)
        return cls(t.ravel(), (halves * GAUSS_WEIGHTS).ravel())


class DualFunction:
    """The terms of the dual function. Without `has_cost` they are those of Farkas's lemma."""

    def __init__(
        self, data: ProblemData, multipliers: Multipliers, size: Array, has_cost: bool = True
    ) -> None:
        data = data if has_cost else data.without_state_cost()
        self.data = data
        self.multipliers = multipliers
        self.size = size
        self.has_cost = has_cost
        p = multipliers.costate
        self.v = p._replace(series=p.series @ data.gain.T)
        box = data.input_bounds if has_cost else Box(*np.zeros_like(data.input_bounds))
        self.marks = np.concatenate([p.edges, crossing_times(self.v, box)])
        self.rule = Quadrature.on(self.marks)
        self.p = p(self.rule.t)
        self.offset = multipliers.y(self.rule.t) - data.reference
        self.densities = multipliers.densities(self.rule.t)
        self.end_error = multipliers.y.series[-1].sum(axis=0) - data.xf
        # A side that is open has no multiplier.
        self.limits = np.nan_to_num(np.array(data.state_bounds)[..., 0], posinf=0, neginf=0)
        self.jumps = self._jumps()

    def _jumps(self) -> Array:
        """Return by how much the costate falls at each of its edges, beyond the gradient of Qf."""
        series = self.multipliers.costate.series
        starts = (-1.0) ** np.arange(series.shape[1]) @ series
        after = np.vstack([starts, self.data.Qf @ self.end_error])
        after[1:] -= series.sum(axis=1)
        return np.asarray(-after)

    def _state_terms(self) -> tuple[Array, float]:
        """Return the terms of the given states, bounds and drift, and the `_defect_bound`."""
        data = self.data
        p, _, times, impulses, _ = self.multipliers
        jump_defects = self.jumps.copy()
        jump_defects[p.edges.searchsorted(times)] -= upper_minus_lower(impulses)
        terms = [
            self.rule.weights @ self.p * data.drift,
            -upper_minus_lower(self.limits * impulses.sum(axis=0)),
            -upper_minus_lower(self.limits * np.tensordot(self.rule.weights, self.densities, 1)),
        ]
        for time, state in ((data.t0, data.x0), *data.waypoints):
            weights = jump_defects[p.edges.searchsorted(time)]
            terms.append(-weights * np.nan_to_num(state))
            weights[~np.isnan(state)] = 0
        slope = Pieces(p.edges, DERIVATIVE @ p.series * (2 / np.diff(p.edges))[:, None, None])
        defect = (
            slope(self.rule.t)
            + self.p @ data.A
            + self.offset @ data.Q
            + upper_minus_lower(self.densities)
        )
        defect_weights = np.vstack([-defect * self.rule.weights[:, None], jump_defects])
        return np.concatenate(terms), self._defect_bound(
            np.append(self.rule.t, p.edges), defect_weights
        )

    def _defect_bound(self, t: Array, weights: Array) -> float:
        """Bound the effect of these weights on the states, which no multiplier accounts for."""
        data = self.data
        growth = np.exp(unconfined_growth_rate(data, self.size) * (t - data.t0))
        limits = np.abs(np.where(weights > 0, data.state_bounds.upper.T, data.state_bounds.lower.T))
        size = self.size
        if self.has_cost:
            y = self.multipliers.y
            by_panel = running_sizes(data, y.edges, AT_NODES @ y.series, size)
            size = by_panel[y.edges[1:-1].searchsorted(t)]
        state_size = np.minimum(SIZE_SAFETY * size * growth[:, None], limits + SIZE_SAFETY * size)
        return float(np.abs(weights * state_size).sum(where=weights != 0))

    def _sum(self, *others: Array | float) -> float:
        """Sum all terms less their error bounds, or return -inf if the costate is inaccurate."""
        terms, defect_bound = self._state_terms()
        terms = np.append(terms, np.array(others))
        size = np.abs(terms).sum()
        if not defect_bound <= LARGEST_DEFECT * size < np.inf:
            return -np.inf
        return float(terms.sum() - defect_bound - TERM_ROUNDING * size)

    def _hamiltonian(self, u: Array, p: Array) -> Array:
        data = self.data
        return np.asarray(np.vecdot(u @ data.R / 2 + p @ data.B, u))

    def _minimized_hamiltonian(self, p: Array) -> Array:
        data = self.data
        return self._hamiltonian(data.input_bounds.project(data.gain @ p.T).T, p)

    def lower_bound(self) -> float:
        data = self.data
        running = np.vecdot(self.offset @ data.Q, self.offset / 2 + data.reference)
        final = self.end_error @ data.Qf @ (self.end_error / 2 + data.xf)
        weights = self.rule.weights
        return self._sum(weights @ self._minimized_hamiltonian(self.p), -weights @ running, -final)

    def gaps(self, trajectory: Trajectory, edges: Array) -> Array:
        """Return each panel's part of the duality gap. A violated bound adds to it as well."""
        data = self.data
        costate, y, times, impulses, densities = self.multipliers
        t, weights = Quadrature.on(self.marks, trajectory.x.edges)
        p = costate(t)
        x = trajectory.x(t)
        deviation = x - y(t)
        rates = self._hamiltonian(trajectory.v(t), p) - self._minimized_hamiltonian(p)
        rates += np.vecdot(deviation @ data.Q, deviation) / 2
        rates += (densities(t) * np.abs(x[:, None] - self.limits)).sum(axis=(1, 2))
        gaps = np.bincount(edges[1:-1].searchsorted(t), weights * np.abs(rates), edges.size - 1)
        at_edges = (impulses * np.abs(trajectory.x(times)[:, None] - self.limits)).sum(axis=(1, 2))
        return np.asarray(gaps + (at_edges[:-1] + at_edges[1:]) / 2)

    def saving(self, trajectory: Trajectory, bounds: Box) -> float:
        """Estimate the cost that a trajectory avoids by missing these bounds and given states."""
        data = self.data
        p, _, times, impulses, _ = self.multipliers
        t = np.append(self.rule.t, times)
        weights = np.concatenate([self.densities * self.rule.weights[:, None, None], impulses])
        x = trajectory.x(t)
        excess = np.stack([bounds.lower.T - x, x - bounds.upper.T], axis=1).clip(0)
        misses = np.nan_to_num(trajectory.x(data.times) - data.given)
        at_given = self.jumps[p.edges.searchsorted(data.times)]
        return float((weights * excess).sum() + abs((at_given * misses).sum()))

    def sensitivity(self) -> float:
        """Return how fast the cost falls as each bound widens by a fraction of its size."""
        v = self.v(self.rule.t)
        u = self.data.input_bounds.project(v.T).T
        of_inputs = self.rule.weights @ np.abs((v - u) @ self.data.R * u).sum(axis=1)
        return float(self.multiplier_totals().sum() + of_inputs)

    def multiplier_totals(self) -> Array:
        """Return each state bound's total multiplier times its size, with the shape (2, n)."""
        total = self.multipliers.impulses.sum(axis=0)
        total += np.tensordot(self.rule.weights, self.densities, 1)
        return np.asarray(total * self.data.bound_sizes(self.size))

    def certificate(self, input_unit: Array) -> Certificate | None:
        """Return a certificate if it holds with the state bounds widened by BOUND_TOLERANCE."""
        data = self.data
        switching = self.p @ data.B
        best = np.where(switching > 0, data.input_bounds.lower.T, data.input_bounds.upper.T)
        is_open = np.isinf(best)
        costate_size = np.abs(self.p * self.size).max() / self.size
        if (np.abs(switching) * is_open > SWITCHING_TOL * (costate_size @ np.abs(data.B))).any():
            return None
        best = np.where(is_open, np.sign(best) * HUGE_INPUT * input_unit, best)
        margin = self._sum(self.rule.weights @ np.vecdot(switching, best))
        if not margin > BOUND_TOLERANCE * self.multiplier_totals().sum():
            return None
        p, _, times, _, densities = self.multipliers
        weights = self.jumps[p.edges.searchsorted(times)]
        return Certificate(
            times, weights, densities._replace(series=upper_minus_lower(densities.series)), p
        )
