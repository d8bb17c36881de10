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
from .._posing.given_states import TOLERANCE
from .._standalone.checks import Array
from .._standalone.pieces import Pieces
from .._stored import storable
from .growth import escape_rate, sizes_so_far
from .regulator import Path, Regulator, crossing_times

ROUNDING = 1e-14  # of the terms of a bound, which is taken off it
# The costate's defect is charged as if each state could be this many times its size, and
# that times the growth of any mode that nothing confines.
STRAY = 2
LARGEST_DEFECT = 1e-7  # of the terms of a bound; a costate with a larger one proves nothing
# Where an input has no bound, B^T p must vanish. It counts as zero below this share of its terms,
VANISHES = 1e-12
HUGE_INPUT = 1e6  # provided that inputs of this many times their size leave the proof intact.


@storable
class Certificate(NamedTuple):
    """Farkas's proof that no control meets the bounds; docs/states.md shows how to check it."""

    times: Array  # (K,)
    weights: Array  # (K, n)
    density: Pieces  # from times to (..., n)
    costate: Pieces


class Multipliers(NamedTuple):
    """Those of the lower and of the upper state bounds lie side by side, and are not negative."""

    costate: Pieces
    y: Pieces
    times: Array
    masses: Array  # (times, 2, n)
    densities: Pieces  # to (..., 2, n)

    @classmethod
    def of_inactive_bounds(cls, costate: Pieces, y: Pieces) -> Multipliers:
        n = y.series.shape[2]
        ends = y.edges[[0, -1]]
        return cls(costate, y, ends, np.zeros((2, 2, n)), Pieces(ends, np.zeros((1, 2, 2, n))))


def net(sides: Array) -> Array:
    return np.asarray(sides[..., 1, :] - sides[..., 0, :])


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


class Duality:
    """The terms of the dual function. Without `has_cost` they are those of Farkas's lemma."""

    def __init__(
        self, regulator: Regulator, multipliers: Multipliers, size: Array, has_cost: bool = True
    ) -> None:
        r = self.regulator = regulator if has_cost else regulator.without_state_cost()
        self.multipliers = multipliers
        self.size = size
        self.has_cost = has_cost
        p = multipliers.costate
        self.v = p._replace(series=p.series @ r.gain.T)
        box = r.inputs if has_cost else Box(*np.zeros_like(r.inputs))
        self.marks = np.concatenate([p.edges, crossing_times(self.v, box)])
        self.rule = Quadrature.on(self.marks)
        self.p = p(self.rule.t)
        self.offset = multipliers.y(self.rule.t) - r.reference
        self.densities = multipliers.densities(self.rule.t)
        self.end_miss = multipliers.y.series[-1].sum(axis=0) - r.aim
        # A side that is open has no multiplier.
        self.limits = np.nan_to_num(np.array(r.states)[..., 0], posinf=0, neginf=0)
        self.jumps = self._jumps()

    def _jumps(self) -> Array:
        """By how much the costate falls at each of its edges, beyond the pull of Qf."""
        series = self.multipliers.costate.series
        starts = (-1.0) ** np.arange(series.shape[1]) @ series
        after = np.vstack([starts, self.regulator.Qf @ self.end_miss])
        after[1:] -= series.sum(axis=1)
        return np.asarray(-after)

    def _state_terms(self) -> tuple[Array, float]:
        """The terms of the given states, their bounds and the drift; and the charge for defects."""
        r = self.regulator
        p, _, times, masses, _ = self.multipliers
        unmet = self.jumps.copy()
        unmet[p.edges.searchsorted(times)] -= net(masses)
        terms = [
            self.rule.weights @ self.p * r.drift,
            -net(self.limits * masses.sum(axis=0)),
            -net(self.limits * np.tensordot(self.rule.weights, self.densities, 1)),
        ]
        for time, state in ((r.t0, r.x0), *r.stops):
            weights = unmet[p.edges.searchsorted(time)]
            terms.append(-weights * np.nan_to_num(state))
            weights[~np.isnan(state)] = 0
        slope = Pieces(p.edges, DERIVATIVE @ p.series * (2 / np.diff(p.edges))[:, None, None])
        defect = slope(self.rule.t) + self.p @ r.A + self.offset @ r.Q + net(self.densities)
        stray_weights = np.vstack([-defect * self.rule.weights[:, None], unmet])
        return np.concatenate(terms), self._charge(np.append(self.rule.t, p.edges), stray_weights)

    def _charge(self, t: Array, weights: Array) -> float:
        """The most that these weights on the states, which no multiplier accounts for, can take."""
        r = self.regulator
        growth = np.exp(escape_rate(r, self.size) * (t - r.t0))
        limits = np.abs(np.where(weights > 0, r.states.upper.T, r.states.lower.T))
        size = self.size
        if self.has_cost:
            y = self.multipliers.y
            size = sizes_so_far(r, y.edges, AT_NODES @ y.series, size)[
                y.edges[1:-1].searchsorted(t)
            ]
        reach = np.minimum(STRAY * size * growth[:, None], limits + STRAY * size)
        return float(np.abs(weights * reach).sum(where=weights != 0))

    def _sum(self, *others: Array | float) -> float:
        """Of all terms, less the charges; -inf if the costate is too far off to prove anything."""
        terms, charge = self._state_terms()
        terms = np.append(terms, np.array(others))
        size = np.abs(terms).sum()
        if not charge <= LARGEST_DEFECT * size < np.inf:
            return -np.inf
        return float(terms.sum() - charge - ROUNDING * size)

    def _hamiltonian(self, u: Array, p: Array) -> Array:
        r = self.regulator
        return np.asarray(np.vecdot(u @ r.R / 2 + p @ r.B, u))

    def _least_hamiltonian(self, p: Array) -> Array:
        r = self.regulator
        return self._hamiltonian(r.inputs.project(r.gain @ p.T).T, p)

    def lower_bound(self) -> float:
        r = self.regulator
        running = np.vecdot(self.offset @ r.Q, self.offset / 2 + r.reference)
        final = self.end_miss @ r.Qf @ (self.end_miss / 2 + r.aim)
        weights = self.rule.weights
        return self._sum(weights @ self._least_hamiltonian(self.p), -weights @ running, -final)

    def gaps(self, path: Path, edges: Array) -> Array:
        """The share of each panel in cost - lower bound. A bound that is passed counts as well."""
        r = self.regulator
        costate, y, times, masses, densities = self.multipliers
        t, weights = Quadrature.on(self.marks, path.x.edges)
        p = costate(t)
        x = path.x(t)
        stray = x - y(t)
        rates = self._hamiltonian(path.v(t), p) - self._least_hamiltonian(p)
        rates += np.vecdot(stray @ r.Q, stray) / 2
        rates += (densities(t) * np.abs(x[:, None] - self.limits)).sum(axis=(1, 2))
        gaps = np.bincount(edges[1:-1].searchsorted(t), weights * np.abs(rates), edges.size - 1)
        at_edges = (masses * np.abs(path.x(times)[:, None] - self.limits)).sum(axis=(1, 2))
        return np.asarray(gaps + (at_edges[:-1] + at_edges[1:]) / 2)

    def pressures(self) -> Array:
        """The sum of the multipliers of each state bound times the state's size: (2, n)."""
        total = self.multipliers.masses.sum(axis=0)
        return np.asarray((total + np.tensordot(self.rule.weights, self.densities, 1)) * self.size)

    def certificate(self, input_unit: Array) -> Certificate | None:
        """A proof that holds even if the state bounds are widened by their tolerance."""
        r = self.regulator
        pull = self.p @ r.B
        best = np.where(pull > 0, r.inputs.lower.T, r.inputs.upper.T)
        is_open = np.isinf(best)
        costate_size = np.abs(self.p * self.size).max() / self.size
        if (np.abs(pull) * is_open > VANISHES * (costate_size @ np.abs(r.B))).any():
            return None
        best = np.where(is_open, np.sign(best) * HUGE_INPUT * input_unit, best)
        margin = self._sum(self.rule.weights @ np.vecdot(pull, best))
        if not margin > TOLERANCE * self.pressures().sum():
            return None
        p, _, times, _, densities = self.multipliers
        weights = self.jumps[p.edges.searchsorted(times)]
        return Certificate(times, weights, densities._replace(series=net(densities.series)), p)
