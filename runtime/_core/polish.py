"""When the polish stops, and why."""

from __future__ import annotations

import numpy as np

from .._linear.batches import take
from .._standalone.checks import Array
from .edge.bang_bang import JUMP, best_bounded, sharpen, steepness
from .edge.certificate import first_proof, search
from .newton.descent import State, descend
from .newton.dual import TINY, Dual, Point
from .newton.gap import bound_of_solution, closes, lower_bounds
from .outcome import Ending, Log, Outcome

OPTIMAL = 1e-10  # the largest residual of a solution
SETTLED = 1e-6  # the most by which the next step may change its control
ACCURATE = 1e-9  # A control that changes by less has the accuracy that is promised.
CONVERGED = 1e-11  # From this distance the next step ends at rounding error, so it is not checked.
CHANGE_WEIGHT = 0.1  # of the control's change beside the residual, in the distance to a solution
PATIENCE_IF_ACCURATE = 1  # steps without progress that are allowed at a solution
PATIENCE = 20  # the same, while its control still changes
SMALLEST_AXIS = 1e-12  # A part of the target that is smaller than the rest by this is rounding.
DIVERGED = 1e100  # the size of a multiplier whose square is close to overflow
USUAL_STEPS = 4  # Most problems are solved by then, so proofs and stalls are looked for only later.
SEARCH_STEP = 20  # when a linear program looks for a proof, which only open sides need
# The steepness is |v| / |u|. It grows as 1 / sqrt(room), for bounds with that relative room.
NEAR_EDGE = 1e5  # From here on the bang-bang control is tried,
NEAR_EDGE_IF_STALLED = 1e3  # or from here if nothing else was found.
AT_EDGE = 3e6  # Here Newton's steps are mostly rounding.
EDGE_RESIDUAL = 1e-12  # A bang-bang control this close is preferred to a solution with ramps.
EDGE_COST = 1e-3  # Sharpening changes a cost by less, unless the control tends to an impulse.
EDGE_ROOM = 100  # That shows only if the steepness grows at least by this factor.


def residual_of(point: Point, r: Array) -> Array:
    """The miss, entry by entry, so that an axis with small numbers is not lost by a large one."""
    scale = point.scale + np.abs(r)
    scale += SMALLEST_AXIS * scale.max(axis=1, keepdims=True, initial=0) + TINY
    return np.asarray((np.abs(point.moments - r) / scale).max(axis=1, initial=0))


def polish(dual: Dual, mu: Array, r: Array, log: Log) -> Outcome:
    """Newton's method from mu, for each member until `Polish.stops` says so."""
    rule = Polish(dual, r, log)
    descend(dual, mu, r, rule.stops)
    rule.try_bang_bang()
    return rule.outcome._replace(iterations=log.iterations, lower_bound=rule.close_gaps())


class Polish:
    """Keeps each member's best iterate in `outcome`, and decides when it is finished.

    A member stops when it has converged, when no step along Newton's direction helps, at max_iter,
    when it has stalled at a solution, or when it diverges. Its best iterate is then SOLVED or not.
    If it is not, a certificate may make it REFUTED, and `try_bang_bang` may make it BANG_BANG.
    A solution stands only if `close_gaps` finds that a lower bound meets its cost.
    """

    def __init__(self, dual: Dual, r: Array, log: Log) -> None:
        self.dual = dual
        self.r = r
        self.log = log
        self.outcome = Outcome.blank(*r.shape)
        self.distance = np.full(len(r), np.inf)  # of the best iterate from a solution
        self.idle_steps = np.zeros(len(r), int)  # since that distance last halved
        self.bounds = np.zeros((len(r), 2))  # the best `lower_bounds`; no cost is negative
        self.steps = 0

    def stops(self, members: Array, state: State) -> Array:
        residual = residual_of(state.point, state.r)
        distance = self._keep_best(members, state, residual)
        if not self.log.is_full:
            self.log.record(members, residual)
        self.steps += 1

        has_converged = distance < CONVERGED
        if has_converged.any():
            self._take_last_step(members, state, has_converged)
        finished = has_converged | state.is_stuck | self.log.is_full
        if self.steps > USUAL_STEPS and not finished.all():
            finished |= self._has_stalled_at_a_solution(members, state.point)
            finished |= ~(np.abs(state.point.mu).max(axis=1, initial=0) < DIVERGED)
        is_ending = finished.any()
        if is_ending or self.steps > USUAL_STEPS:  # Each step raises the bound, until mu is steep.
            self._raise_bounds(members, state.point, state.r)
        if is_ending:
            self._name_ending(members[finished])
        if self.steps > USUAL_STEPS or not self.outcome.is_solved[members[finished]].all():
            finished |= self._is_refuted(members, state, finished, residual)
        return np.asarray(finished)

    def _keep_best(self, members: Array, state: State, residual: Array) -> Array:
        """Near an impulse a tiny residual hides a large error, which the next step shows."""
        point = state.point
        moved = np.vecdot(state.step, (point.hessian @ state.step[..., None])[..., 0])
        change = np.sqrt(np.abs(moved) / (2 * point.cost + TINY))
        distance: Array = np.maximum(residual, CHANGE_WEIGHT * change)
        least = self.distance[members]
        self.idle_steps[members] = (self.idle_steps[members] + 1) * (distance > least / 2)
        better = distance < least if self.steps else slice(None)
        improved = members[better]
        self.distance[improved] = distance[better]
        self.outcome.mu[improved] = point.mu[better]
        self.outcome.cost[improved] = point.cost[better]
        self.outcome.residual[improved] = residual[better]
        self.outcome.error[improved] = change[better]
        return distance

    def _raise_bounds(self, members: Array, point: Point, r: Array) -> None:
        self.bounds[members] = np.fmax(self.bounds[members], lower_bounds(self.dual, point, r))

    def _take_last_step(self, members: Array, state: State, converged: Array) -> None:
        """A singular Hessian may give a long step that changes nothing, which is left out."""
        mu = state.point.mu
        is_short = converged & (np.vecdot(state.step, state.step) < SETTLED**2 * np.vecdot(mu, mu))
        step = state.step * is_short[:, None]
        self.outcome.mu[members] += step
        self.outcome.cost[members] += np.einsum("ki,kij,kj->k", mu, state.point.hessian, step)

    def _has_stalled_at_a_solution(self, members: Array, point: Point) -> Array:
        meets_target: Array = self.outcome.residual[members] <= OPTIMAL
        if not meets_target.any():
            return meets_target
        patience = np.where(self.outcome.error[members] < ACCURATE, PATIENCE_IF_ACCURATE, PATIENCE)
        at_edge = (steepness(point.mu, point.cost) > AT_EDGE) & self.dual.is_bounded
        return np.asarray(meets_target & ((self.idle_steps[members] > patience) | at_edge))

    def _name_ending(self, members: Array) -> None:
        outcome = self.outcome
        solved = (outcome.residual[members] <= OPTIMAL) & (outcome.error[members] <= SETTLED)
        failure = Ending.OUT_OF_ITERATIONS if self.log.is_full else Ending.STALLED
        outcome.ending[members] = np.where(solved, Ending.SOLVED.value, failure.value)

    def _is_refuted(self, members: Array, state: State, finished: Array, residual: Array) -> Array:
        """Look for a certificate among the directions in which Newton's method is heading."""
        failed = finished & ~self.outcome.is_solved[members]
        is_due = (residual > OPTIMAL) & (self.steps > USUAL_STEPS)
        doubted = np.flatnonzero(np.where(finished, failed, is_due))
        refuted = np.zeros(len(members), bool)
        if not doubted.size:
            return refuted
        part = state if doubted.size == members.size else take(state, doubted)
        directions = np.array([part.point.mu, part.step, -part.miss])
        proofs = first_proof(self.dual, part.r, directions, part.miss)
        if not self.dual.is_bounded:
            is_time = (self.steps == SEARCH_STEP) | (failed[doubted] & (self.steps < SEARCH_STEP))
            for i in np.flatnonzero(is_time & ~proofs.any(axis=1)):
                proofs[i] = search(self.dual, part.r[i])
        refuted[doubted] = proofs.any(axis=1)
        self.outcome.ending[members[refuted]] = Ending.REFUTED.value
        self.outcome.certificate[members[refuted]] = proofs[refuted[doubted]]
        self.outcome.cost[members[refuted]] = np.nan
        return refuted

    def try_bang_bang(self) -> None:
        """At the edge of feasibility no finite multiplier is optimal, and the ramps are jumps."""
        outcome = self.outcome
        least = np.where(outcome.is_solved, NEAR_EDGE, NEAR_EDGE_IF_STALLED)
        members = np.flatnonzero(steepness(outcome.mu, outcome.cost) > least)
        if not members.size:
            return
        r = self.r[members]
        for point in sharpen(self.dual, outcome.mu[members], r):
            self._raise_bounds(members, point, r)
        residual = residual_of(point, r)
        allowed = np.where(outcome.is_solved[members], EDGE_RESIDUAL, OPTIMAL)
        keeps_cost = np.abs(point.cost - outcome.cost[members]) <= EDGE_COST * point.cost
        has_moved = steepness(outcome.mu[members], outcome.cost[members]) < JUMP / EDGE_ROOM
        accepted = (residual <= allowed) & (self.dual.is_bounded | (keeps_cost & has_moved))
        is_proved = outcome.is_solved[members] & closes(self.bounds[members], outcome.cost[members])
        is_open = accepted & ~closes(self.bounds[members], point.cost)
        is_open |= ~accepted & outcome.is_solved[members] & ~is_proved
        if is_open.any():
            self._try_ramps(
                members[is_open], take(point, is_open), (accepted & ~is_proved)[is_open]
            )
        accepted &= closes(self.bounds[members], point.cost)
        self._adopt(members, point, accepted, Ending.BANG_BANG)

    def _try_ramps(self, members: Array, steep: Point, needs_solution: Array) -> None:
        """Find the best lower bound. Its own control may stand in for an unproved bang-bang one."""
        r = self.r[members]
        point = best_bounded(self.dual, self.outcome.mu[members], steep, r)
        self._raise_bounds(members, point, r)
        is_solution = (residual_of(point, r) <= OPTIMAL) & closes(self.bounds[members], point.cost)
        self._adopt(members, point, is_solution & needs_solution, Ending.SOLVED)

    def _adopt(self, members: Array, point: Point, accepted: Array, ending: Ending) -> None:
        outcome = self.outcome
        members = members[accepted]
        point = take(point, accepted)
        outcome.ending[members] = ending.value
        outcome.mu[members] = point.mu
        outcome.cost[members] = point.cost
        outcome.residual[members] = residual_of(point, self.r[members])
        outcome.error[members] = 0

    def close_gaps(self) -> Array:
        """Withdraw each solution that no bound proves, and return every member's lower bound."""
        outcome = self.outcome
        is_proved = outcome.is_solved & closes(self.bounds, outcome.cost)
        proved = bound_of_solution(self.bounds, outcome.cost)
        if is_proved.all():
            return proved
        outcome.ending[outcome.is_solved & ~is_proved] = Ending.OPEN_GAP.value
        others = np.where(outcome.ending == Ending.REFUTED.value, np.inf, self.bounds[:, 0])
        return np.where(is_proved, proved, others)
