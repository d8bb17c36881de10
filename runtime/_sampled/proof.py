"""What weak duality proves about a sampled problem. Nothing here trusts a solver.

For any multipliers, no feasible moves cost less than the least value of the Lagrangian. In Riccati
coordinates that is its value at any point, less half its squared gradient there. Rounding errors
are bounded by the terms of the point itself, and never by a guess of another point's size.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._core.newton.gap import GAP
from .._core.output import ExitFlag
from .._posing.candidate import SWITCHING_TOL, TERM_ROUNDING, Candidate
from .._posing.given_states import BOUND_TOLERANCE
from .._standalone.checks import Array
from .._stored import storable
from .riccati import Feedback, Riccati
from .stages import Instance, PrimalDual, Stages

ABSOLUTE_ROUNDING = 1e-300  # Below this, float64 has an absolute error and not a relative one.
# A signal may violate a bound, or miss an active one, by this fraction of its range, if that is
# also within BOUND_TOLERANCE of the bound's size.
RANGE_TOL = 1e-10
# A solver leaves noise on bounds that play no part in a certificate. So the weights below each of
# these fractions of the largest are dropped in turn.
DROPPED_FRACTIONS = (1e-9, 1e-13, 0)


@storable
class SampledCertificate(NamedTuple):
    """Farkas's proof that no moves meet the bounds; docs/sampled.md says how to check it."""

    weights: Array  # (steps + 1, n)
    costate: Array  # (steps, n)


class DualRay(NamedTuple):
    """Multipliers along which a solver believes that the lower bound grows without end."""

    multipliers: Array
    costate: Array  # Only its first n columns are the costate.


class FarkasTest(NamedTuple):
    """A certificate, which proves infeasibility if its margin is above its rounding error."""

    certificate: SampledCertificate
    margin: float  # The certificate's inequality fails by this much, as computed.
    rounding: float  # Rounding adds at most this to the margin.


def peaks(riccati: Riccati, signals: Array) -> Array:
    """Return each signal's largest size. For an unstable plant, look only up to each sample."""
    sizes = np.maximum.accumulate(np.abs(signals))
    sizes[: riccati.mild_steps] = sizes[riccati.mild_steps]
    return np.asarray(sizes)


def rounding_errors(riccati: Riccati, signals: Array, unconstrained: Array) -> Array:
    """Bound the error of each signal, which was computed as a change of the unconstrained one."""
    n = riccati.stages.n
    sizes = np.abs(signals)
    sizes[:, n:] += np.abs(unconstrained[:, n:])
    return np.asarray(
        TERM_ROUNDING * peaks(riccati, sizes) @ riccati.term_sizes + ABSOLUTE_ROUNDING
    )


def bound_errors(riccati: Riccati, signals: Array, errors: Array) -> Array:
    """Return the part of `errors` by which a signal may miss its bounds or the dynamics.

    A feedback can carry the rounding of a huge state into every signal. But the moves themselves
    are exact numbers, and the states that follow from them have only the rounding of their terms.
    """
    if not riccati.smallest_bound:
        return errors
    own = TERM_ROUNDING * peaks(riccati, _terms(riccati.stages, signals))
    return np.minimum(errors, own + RANGE_TOL * riccati.smallest_bound * riccati.units)


def bound_sizes(riccati: Riccati, instance: Instance, signals: Array) -> Array:
    """Return the size of each signal's nearer bound, plus that of the signal's terms there.

    A distance that is covered at another time is no part of it, and neither is an offset.
    """
    bounds = np.array([instance.lower, instance.upper])
    is_lower = signals - instance.lower < instance.upper - signals
    sizes = np.minimum(np.abs(bounds), np.abs(bounds + instance.origin))
    unshifted = np.minimum(np.abs(signals), np.abs(signals + instance.origin))
    return np.asarray(np.where(is_lower, *sizes) + _terms(riccati.stages, unshifted))


def _terms(stages: Stages, signals: Array) -> Array:
    """Return the size of each signal, plus those of the terms that the step before adds up."""
    sizes = np.abs(signals)
    sizes[1:, : stages.n] += sizes[:-1] @ np.abs(stages.dynamics.T) + np.abs(stages.step.drift)
    return np.asarray(sizes)


def check_optimality(
    riccati: Riccati, instance: Instance, point: PrimalDual, unconstrained: Array
) -> Candidate[Array]:
    """Test the KKT conditions at a point; return what it proves."""
    stages = riccati.stages
    n = stages.n
    signals, multipliers, costate = point
    errors = rounding_errors(riccati, signals, unconstrained)
    ranges = peaks(riccati, signals - signals[0] * (np.arange(signals.shape[1]) < n))
    # An input that rests on a bound of zero has the size that it would take without that bound.
    unbounded = np.minimum(peaks(riccati, unconstrained), riccati.smallest_bound * riccati.units)
    ranges[:, n:] = np.maximum(ranges, unbounded)[:, n:]
    excused = bound_errors(riccati, signals, errors)
    sizes = bound_sizes(riccati, instance, signals)
    allowed = np.minimum(RANGE_TOL * ranges, BOUND_TOLERANCE * sizes) + excused
    is_violated = ~(np.maximum(instance.lower - signals, signals - instance.upper) <= allowed)
    slacks = np.abs(np.where(multipliers > 0, instance.upper, instance.lower) - signals)
    multipliers = np.where(slacks <= allowed, multipliers, 0)
    is_active = multipliers != 0
    slacks = slacks[is_active]
    cost_residuals = stages.cost_residuals(instance, signals)
    cost = stages.cost(*cost_residuals)
    gradient = stages.gradient(*cost_residuals) + multipliers
    bound_terms = np.abs(multipliers)
    gap = TERM_ROUNDING * cost + bound_terms[is_active] @ (slacks + errors[is_active])
    defects = np.abs(stages.defects(instance, signals))
    is_feasible = not is_violated.any() and (defects <= excused[:, :n]).all()
    gap += np.vdot(np.abs(costate), defects)
    gradient = _stationarity_residual(stages, gradient, np.abs(gradient) + bound_terms, costate)
    descent = riccati.backward(gradient)[:-1, n:]
    gap += np.vdot(descent, descent) / 2

    # The duality gap says little about an axis with a small part of the cost, so the stationarity
    # of each move is tested too.
    response = riccati.step_response
    residual = np.abs(descent).max(axis=0) - TERM_ROUNDING * response @ bound_terms.max(axis=0)
    is_stationary = residual @ response[:, n:] <= BOUND_TOLERANCE * ranges[-1, n:] + errors[-1, n:]
    is_optimal = is_feasible and is_stationary.all()
    if is_optimal and not gap <= GAP * cost < np.inf:
        is_optimal = gap <= _rounding_of_cost(riccati, cost, errors, is_active) < np.inf
    exit_flag = ExitFlag.SOLVED if is_optimal else ExitFlag.STALLED
    feasible_cost = cost if is_feasible else math.nan
    return Candidate(exit_flag, signals, feasible_cost, float(cost - gap))


def _rounding_of_cost(riccati: Riccati, cost: float, errors: Array, is_active: Array) -> float:
    """Bound what the signals' errors add to the cost, which is half a squared distance."""
    stages = riccati.stages
    in_units = np.divide(errors, riccati.units, np.zeros(errors.shape), where=riccati.units > 0)
    running = errors[:-1] @ np.abs(stages.root.T)
    final = np.abs(stages.final_root) @ errors[-1, : stages.n]
    distance = np.sqrt(2 * stages.cost(running, final)) + in_units[is_active].sum()
    return float(distance * (2 * np.sqrt(2 * cost) + distance))


def _stationarity_residual(stages: Stages, weights: Array, terms: Array, costate: Array) -> Array:
    """Return the Lagrangian's gradient in the signals, with entries at rounding level set to 0.

    An unstable plant would magnify those entries, although they amount to no change in any entry of
    A or B.
    """
    residual = weights + stages.adjoint(costate)
    terms = terms.copy()
    terms[:-1] += np.abs(costate[1:]) @ np.abs(stages.dynamics)
    terms[:, : stages.n] += np.abs(costate)
    return np.where(np.abs(residual) <= TERM_ROUNDING * terms, 0, residual)


def farkas_test(riccati: Riccati, instance: Instance, ray: DualRay) -> FarkasTest | None:
    """Build a certificate from a ray, or return None if its margin is clearly negative."""
    stages = riccati.stages
    n = stages.n
    open_loop = Feedback(stages, np.eye(stages.m, n + stages.m, n))
    active_bounds = np.where(ray.multipliers > 0, instance.upper, instance.lower)
    usable = np.where(np.isfinite(active_bounds), ray.multipliers, 0)
    usable[:, n:] = 0
    strengths = np.abs(usable) * np.where(riccati.units > 0, riccati.units, 1)
    for level in DROPPED_FRACTIONS:
        weights = np.where(strengths > level * strengths.max(), usable, 0)
        for guess in np.zeros((len(weights), n)), ray.costate[:, :n]:
            residual = _stationarity_residual(stages, weights, np.abs(weights), guess)
            residual[:, n:] = 0
            costate = (guess + open_loop.backward(residual)[:, :n])[1:]
            found = _farkas_margin(riccati, instance, weights[:, :n].copy(), costate)
            if found and found.margin > -found.rounding:
                return found
    return None


def _farkas_margin(
    riccati: Riccati, instance: Instance, weights: Array, costate: Array
) -> FarkasTest | None:
    """Compare the ranges of the two sides of an identity that holds for any moves.

    The identity is sum(weights x) = sum(costate (B u + drift)).
    """
    A, B, drift = riccati.stages.step
    n = len(A)
    weights[0] = -costate[0] @ A
    states = np.where(weights > 0, instance.upper[:, :n], instance.lower[:, :n])
    states[0] = instance.x0
    states[weights == 0] = 0
    switching = costate @ B
    moves = np.where(switching > 0, instance.lower[:-1, n:], instance.upper[:-1, n:])
    is_open = np.isinf(moves)
    moves[is_open] = 0
    units = riccati.units[:n]
    later = np.maximum.accumulate(((np.abs(costate) + np.abs(weights[1:])) @ units)[::-1])[::-1]
    terms = np.outer(later, np.divide(1, units, np.zeros(n), where=units > 0) @ np.abs(B))
    if (np.abs(switching) > SWITCHING_TOL * terms)[is_open].any():
        return None
    margin = np.vdot(switching, moves) + (costate @ drift).sum() - np.vdot(weights, states)
    forcing = np.abs(moves) @ np.abs(B.T) + np.abs(drift)
    forcing[0] += np.abs(A) @ np.abs(instance.x0)
    rounding = TERM_ROUNDING * (np.vdot(np.abs(costate), forcing) + np.abs(weights * states).sum())
    return FarkasTest(SampledCertificate(weights, costate), float(margin), float(rounding))
