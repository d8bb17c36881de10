"""What weak duality proves about a sampled problem. Nothing here trusts the QP solver.

With weights on the states, let the costate obey p[k] = A^T p[k + 1] + weights[k] + the slope of the
cost in x[k]. Then the cost of any control is at least a sum of terms, each of which holds one move.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linear.collocation import MILD_GROWTH
from .._linear.modes import escapes
from .._posing.given_states import TOLERANCE
from .._standalone.checks import Array
from .._stored import storable
from .program import Point, Stages
from .recursion import accumulated

ROUNDING = 1e-14  # of the terms of a bound, which is taken off it
STRAY = 2  # What p leaves unmet is charged as if each state could be this many times its size.
AT_GIVEN = 1e-9  # of a state's size, by which it may miss a value that is given
FOLLOWS = 1e-11  # and by which each step of an unstable plant may miss its recursion
NOISE = 1e-10  # of the largest multiplier of a state bound; growth would magnify a smaller one
VANISHES = 1e-12  # of its terms, below which B^T p counts as zero where an input has no bound


@storable
class SampledCertificate(NamedTuple):
    """Farkas's proof that no moves meet the bounds; docs/sampled.md says how to check it."""

    weights: Array  # (steps + 1, n)
    costate: Array  # (steps, n)


def is_unstable(stages: Stages) -> bool:
    return stages.step.growth * (len(stages.given) - 1) > MILD_GROWTH


def sizes_so_far(stages: Stages, x: Array, least: Array) -> Array:
    """At each sample, each state's size, less what it owes to growth that is still far ahead."""
    peaks = np.maximum(np.maximum.accumulate(np.abs(x)), least)
    ahead = int(MILD_GROWTH / stages.step.growth) + 1 if is_unstable(stages) else len(x)
    return np.asarray(peaks[np.minimum(np.arange(len(x)) + ahead, len(x) - 1)])


def replayed(stages: Stages, point: Point, least: Array) -> Point | None:
    """The point with the states that its moves give, if those meet the conditions.

    No float64 can follow an unstable plant from x0, so its states are checked step by step.
    """
    A, B, drift = stages.step
    u = stages.inputs.project(point.u.T).T
    pushes = np.vstack([stages.given[0], u @ B.T + drift])
    x = point.x if is_unstable(stages) else accumulated(A, pushes)
    size = sizes_so_far(stages, x, least)
    follows = np.abs(x[:-1] @ A.T + pushes[1:] - x[1:]) <= FOLLOWS * (
        size[1:] + size[:-1] @ np.abs(A.T)
    )
    misses = np.abs(x - stages.given) > AT_GIVEN * size
    keeps = np.abs(stages.states.project(x.T).T - x) <= TOLERANCE * size
    return (
        point._replace(x=x, u=u) if follows.all() and keeps[1:].all() and not misses.any() else None
    )


def _limits(stages: Stages, weights: Array) -> Array:
    """The value of each state at which its weight takes the most."""
    sides = np.where(weights > 0, stages.states.upper.T, stages.states.lower.T)
    return np.where(np.isnan(stages.given), sides, stages.given)


def _valid(stages: Stages, weights: Array, size: Array) -> Array:
    """The weights without any on an open side, and for an unstable plant without noise."""
    pressure = np.abs(weights * size) * np.isnan(stages.given)
    is_noise = (pressure < NOISE * pressure.max()) & np.isnan(stages.given) & is_unstable(stages)
    return np.where(is_noise | np.isinf(_limits(stages, weights)), 0, weights)


def _charge(stages: Stages, unmet: Array, size: Array) -> float:
    """The most that weights on the samples from 1 on can take, if no multiplier explains them."""
    n = len(stages.aim)
    reach = STRAY * size[1:]
    if is_unstable(stages):
        A = stages.step.A * size[0] / size[0, :, None]
        is_enclosed = np.isfinite(stages.states).all(axis=(0, 2))
        running = np.vstack([stages.weight[:n, :n] * size[0], np.diag(is_enclosed)])
        final = np.vstack([stages.Qf * size[0], np.diag(~np.isnan(stages.given[-1]))])
        radius = np.exp(MILD_GROWTH / len(unmet))
        if escapes(A, lambda real, imaginary: np.hypot(real, imaginary) > radius, running, final):
            grown = reach * np.exp(stages.step.growth * np.arange(1, len(size)))[:, None]
            sides = _limits(stages, np.pad(unmet, ((1, 0), (0, 0))))[1:]
            reach = np.minimum(grown, np.abs(sides) + reach)
    return float(np.abs(unmet * reach).sum(where=unmet != 0))


def lower_bound(stages: Stages, point: Point, least: Array) -> float:
    """The cost at the point, less the most that any other choice can gain on it."""
    s = stages
    A, B, drift = s.step
    x, u, p, _ = point
    size = sizes_so_far(s, x, least)
    weights = _valid(s, point.weights, size)
    slopes = np.column_stack([x[:-1], u, np.ones(len(u))]) @ s.weight
    pushes = weights[1:] + np.vstack([slopes[1:, : len(A)], s.Qf @ (x[-1] - s.aim)])
    if not is_unstable(s):
        p = accumulated(A.T, pushes[::-1])[::-1]
    unmet = p - pushes - np.pad(p[1:] @ A, ((0, 1), (0, 0)))
    pull = slopes[:, len(A) : -1] + p @ B
    change = s.inputs.project(u.T - np.linalg.solve(s.R, pull.T)).T - u
    first = p[0] @ A + slopes[0, : len(A)]
    terms = [
        s.cost(x, u),
        np.vecdot(pull + change @ s.R / 2, change).sum(),
        (weights * (x - np.nan_to_num(_limits(s, weights), posinf=0, neginf=0)))[1:].sum(),
        (p * (x[:-1] @ A.T + u @ B.T + drift - x[1:])).sum(),
        first @ (s.given[0] - x[0]),
    ]
    rounding = ROUNDING * (terms[0] + np.abs(weights * x).sum())
    return float(sum(terms) - rounding - _charge(s, unmet, size))


def certificate(stages: Stages, point: Point, unit: Array) -> SampledCertificate | None:
    """A proof that holds even if the state bounds are widened by their tolerance."""
    s = stages._replace(weight=0 * stages.weight, Qf=0 * stages.Qf)
    A, B, drift = s.step
    size = np.tile(unit, (len(s.given), 1))
    weights = _valid(s, point.weights, size)
    pressure = np.abs(weights * size)[np.isnan(s.given)].sum()
    has_grown = is_unstable(s) and not np.isnan(s.given[1:]).all()
    p = point.costate if has_grown else accumulated(A.T, weights[:0:-1])[::-1]
    unmet = p - weights[1:] - np.pad(p[1:] @ A, ((0, 1), (0, 0)))
    weights[0] = -p[0] @ A
    pull = p @ B
    best = np.where(pull > 0, s.inputs.lower.T, s.inputs.upper.T)
    if (np.abs(pull) * np.isinf(best) > VANISHES * np.abs(p * unit).max() / unit @ np.abs(B)).any():
        return None
    sides = np.nan_to_num([*(-weights * _limits(s, weights)).flat], posinf=0, neginf=0)
    terms = np.concatenate([sides, p @ drift, pull[np.isfinite(best)] * best[np.isfinite(best)]])
    margin = terms.sum() - ROUNDING * np.abs(terms).sum() - _charge(s, unmet, size)
    return SampledCertificate(weights, p) if margin > TOLERANCE * pressure > 0 else None
