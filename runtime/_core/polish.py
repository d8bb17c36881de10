"""The polish: Newton's method on the dual, with its stopping rule and its exit flags."""

from __future__ import annotations

import numpy as np

from .._linear.batches import take
from .._standalone.checks import Array
from .boundary.bang_bang import JUMP_STEEPNESS, best_lower_bound_point, sharpen, steepness
from .boundary.certificate import certificate_by_lp, first_certificate
from .newton.descent import NewtonIterate, descend
from .newton.dual import LEAST_SIZE, Dual, DualPoint
from .newton.gap import closes_gap, lower_bounds, reported_lower_bound
from .output import ExitFlag, IterationLog, SolverOutput

RESIDUAL_TOL = 1e-10  # A solution has at most this relative residual.
STEP_TOL = 1e-6  # At a solution, the next step changes the control by at most this fraction.
ACCURATE = 1e-9  # A control that changes by less has the accuracy that is promised.
# From this distance the next step ends at rounding error, so it is not checked.
LAST_STEP_DISTANCE = 1e-11
# The distance to a solution is the larger of the residual and this times the control's relative
# change.
CHANGE_WEIGHT = 0.1
PATIENCE_IF_ACCURATE = 1  # At an accurate solution, so many steps without progress are allowed.
PATIENCE_IF_CHANGING = 20  # So many are allowed at a solution whose control still changes.
# An entry of the target below this fraction of the largest is rounding error.
SMALLEST_AXIS = 1e-12
DIVERGED = 1e100  # The square of a larger multiplier is close to overflow.
# Most problems are solved within so many steps, so certificates and stalls are looked for only
# later.
USUAL_STEPS = 4
LP_STEP = 20  # At this step a linear program looks for a certificate, if the box has an open side.
# The steepness |v| / |u| grows as 1 / sqrt(e), for bounds that exceed the critical ones by the
# fraction e. From this steepness on, the bang-bang control is tried.
NEAR_BOUNDARY = 1e5
NEAR_BOUNDARY_IF_STALLED = 1e3  # It is tried from this steepness on if no solution was found.
AT_BOUNDARY = 3e6  # At this steepness Newton's steps are mostly rounding error.
# A bang-bang control with so small a residual is preferred to a solution with ramps.
BANG_BANG_RESIDUAL = 1e-12
# Sharpening changes the cost by less than this fraction, unless the control tends to an impulse.
BANG_BANG_COST_CHANGE = 0.001
# An impulse shows in the cost only if the steepness grows at least by this factor.
MIN_SHARPENING = 100


def relative_residual(point: DualPoint, r: Array) -> Array:
    """Scale the residual entry by entry, so that a large axis does not hide a small one."""
    scale = point.scale + np.abs(r)
    scale += SMALLEST_AXIS * scale.max(axis=1, keepdims=True, initial=0) + LEAST_SIZE
    return np.asarray((np.abs(point.moments - r) / scale).max(axis=1, initial=0))


def polish(dual: Dual, mu: Array, r: Array, log: IterationLog) -> SolverOutput:
    """Run Newton's method from mu, for each member until `Polish.stops` ends it."""
    rule = Polish(dual, r, log)
    descend(dual, mu, r, rule.stops)
    rule.try_bang_bang()
    return rule.output._replace(iterations=log.iterations, lower_bound=rule.close_gaps())


class Polish:
    """The stopping rule of the polish, which keeps each member's best iterate in `output`.

    A member stops when it has converged, when the line search fails, at max_iter, when it has
    stalled at a solution, or when it diverges. Its best iterate is then SOLVED or not. If it is
    not, a certificate may make it INFEASIBLE, and `try_bang_bang` may make it BANG_BANG. A solution
    stands only if `close_gaps` finds that a lower bound meets its cost.
    """

    def __init__(self, dual: Dual, r: Array, log: IterationLog) -> None:
        self.dual = dual
        self.r = r
        self.log = log
        self.output = SolverOutput.blank(*r.shape)
        # This is the best iterate's distance from a solution.
        self.distance = np.full(len(r), np.inf)
        # These are the steps since that distance last halved.
        self.stalled_steps = np.zeros(len(r), int)
        # The best `lower_bounds` start at zero, since no cost is negative.
        self.best_bounds = np.zeros((len(r), 2))
        self.steps = 0

    def stops(self, members: Array, iterate: NewtonIterate) -> Array:
        residual = relative_residual(iterate.point, iterate.r)
        distance = self._keep_best(members, iterate, residual)
        if not self.log.at_max_iter:
            self.log.record(members, residual)
        self.steps += 1

        has_converged = distance < LAST_STEP_DISTANCE
        if has_converged.any():
            self._take_last_step(members, iterate, has_converged)
        finished = has_converged | iterate.line_search_failed | self.log.at_max_iter
        if self.steps > USUAL_STEPS and not finished.all():
            finished |= self._has_stalled_at_a_solution(members, iterate.point)
            finished |= ~(np.abs(iterate.point.mu).max(axis=1, initial=0) < DIVERGED)
        any_finished = finished.any()
        # Each step raises the lower bound, until mu is steep.
        if any_finished or self.steps > USUAL_STEPS:
            self._update_lower_bounds(members, iterate.point, iterate.r)
        if any_finished:
            self._set_exit_flags(members[finished])
        if self.steps > USUAL_STEPS or not self.output.is_solved[members[finished]].all():
            finished |= self._certify_infeasible(members, iterate, finished, residual)
        return np.asarray(finished)

    def _keep_best(self, members: Array, iterate: NewtonIterate, residual: Array) -> Array:
        """Save each iterate that is the best so far, and return its distance from a solution.

        Near an impulse a tiny residual hides a large error, so the size of the next step counts
        too.
        """
        point = iterate.point
        moved = np.vecdot(iterate.step, (point.hessian @ iterate.step[..., None])[..., 0])
        change = np.sqrt(np.abs(moved) / (2 * point.cost + LEAST_SIZE))
        distance: Array = np.maximum(residual, CHANGE_WEIGHT * change)
        least = self.distance[members]
        self.stalled_steps[members] = (self.stalled_steps[members] + 1) * (distance > least / 2)
        better = distance < least if self.steps else slice(None)
        improved = members[better]
        self.distance[improved] = distance[better]
        self.output.mu[improved] = point.mu[better]
        self.output.cost[improved] = point.cost[better]
        self.output.residual[improved] = residual[better]
        self.output.error[improved] = change[better]
        return distance

    def _update_lower_bounds(self, members: Array, point: DualPoint, r: Array) -> None:
        self.best_bounds[members] = np.fmax(
            self.best_bounds[members], lower_bounds(self.dual, point, r)
        )

    def _take_last_step(self, members: Array, iterate: NewtonIterate, converged: Array) -> None:
        """Apply the last step, unless a singular Hessian has made it long and without effect."""
        mu = iterate.point.mu
        is_short = converged & (
            np.vecdot(iterate.step, iterate.step) < STEP_TOL**2 * np.vecdot(mu, mu)
        )
        step = iterate.step * is_short[:, None]
        self.output.mu[members] += step
        self.output.cost[members] += np.einsum("ki,kij,kj->k", mu, iterate.point.hessian, step)

    def _has_stalled_at_a_solution(self, members: Array, point: DualPoint) -> Array:
        meets_target: Array = self.output.residual[members] <= RESIDUAL_TOL
        if not meets_target.any():
            return meets_target
        patience = np.where(
            self.output.error[members] < ACCURATE, PATIENCE_IF_ACCURATE, PATIENCE_IF_CHANGING
        )
        at_boundary = (steepness(point.mu, point.cost) > AT_BOUNDARY) & self.dual.is_bounded
        return np.asarray(meets_target & ((self.stalled_steps[members] > patience) | at_boundary))

    def _set_exit_flags(self, members: Array) -> None:
        output = self.output
        solved = (output.residual[members] <= RESIDUAL_TOL) & (output.error[members] <= STEP_TOL)
        failure = ExitFlag.MAX_ITER if self.log.at_max_iter else ExitFlag.STALLED
        output.exit_flag[members] = np.where(solved, ExitFlag.SOLVED.value, failure.value)

    def _certify_infeasible(
        self, members: Array, iterate: NewtonIterate, finished: Array, residual: Array
    ) -> Array:
        """Look for a certificate among the directions in which Newton's method is heading."""
        failed = finished & ~self.output.is_solved[members]
        is_unconverged = (residual > RESIDUAL_TOL) & (self.steps > USUAL_STEPS)
        suspects = np.flatnonzero(np.where(finished, failed, is_unconverged))
        infeasible = np.zeros(len(members), bool)
        if not suspects.size:
            return infeasible
        part = iterate if suspects.size == members.size else take(iterate, suspects)
        directions = np.array([part.point.mu, part.step, -part.gradient])
        certificates = first_certificate(self.dual, part.r, directions, part.gradient)
        if not self.dual.is_bounded:
            is_time = (self.steps == LP_STEP) | (failed[suspects] & (self.steps < LP_STEP))
            for i in np.flatnonzero(is_time & ~certificates.any(axis=1)):
                certificates[i] = certificate_by_lp(self.dual, part.r[i])
        infeasible[suspects] = certificates.any(axis=1)
        self.output.exit_flag[members[infeasible]] = ExitFlag.INFEASIBLE.value
        self.output.certificate[members[infeasible]] = certificates[infeasible[suspects]]
        self.output.cost[members[infeasible]] = np.nan
        return infeasible

    def try_bang_bang(self) -> None:
        """Try jumps for ramps, since at the boundary of feasibility no finite mu is optimal."""
        output = self.output
        least = np.where(output.is_solved, NEAR_BOUNDARY, NEAR_BOUNDARY_IF_STALLED)
        members = np.flatnonzero(steepness(output.mu, output.cost) > least)
        if not members.size:
            return
        r = self.r[members]
        for point in sharpen(self.dual, output.mu[members], r):
            self._update_lower_bounds(members, point, r)
        residual = relative_residual(point, r)
        allowed = np.where(output.is_solved[members], BANG_BANG_RESIDUAL, RESIDUAL_TOL)
        keeps_cost = np.abs(point.cost - output.cost[members]) <= BANG_BANG_COST_CHANGE * point.cost
        has_moved = (
            steepness(output.mu[members], output.cost[members]) < JUMP_STEEPNESS / MIN_SHARPENING
        )
        accepted = (residual <= allowed) & (self.dual.is_bounded | (keeps_cost & has_moved))
        is_proved = output.is_solved[members] & closes_gap(
            self.best_bounds[members], output.cost[members]
        )
        has_open_gap = accepted & ~closes_gap(self.best_bounds[members], point.cost)
        has_open_gap |= ~accepted & output.is_solved[members] & ~is_proved
        if has_open_gap.any():
            self._try_ramps(
                members[has_open_gap],
                take(point, has_open_gap),
                (accepted & ~is_proved)[has_open_gap],
            )
        accepted &= closes_gap(self.best_bounds[members], point.cost)
        self._adopt(members, point, accepted, ExitFlag.BANG_BANG)

    def _try_ramps(self, members: Array, steep: DualPoint, needs_solution: Array) -> None:
        """Find the best lower bound, whose own control may replace an unproved bang-bang one."""
        r = self.r[members]
        point = best_lower_bound_point(self.dual, self.output.mu[members], steep, r)
        self._update_lower_bounds(members, point, r)
        is_feasible = relative_residual(point, r) <= RESIDUAL_TOL
        is_solution = is_feasible & closes_gap(self.best_bounds[members], point.cost)
        self._adopt(members, point, is_solution & needs_solution, ExitFlag.SOLVED)

    def _adopt(
        self, members: Array, point: DualPoint, accepted: Array, exit_flag: ExitFlag
    ) -> None:
        output = self.output
        members = members[accepted]
        point = take(point, accepted)
        output.exit_flag[members] = exit_flag.value
        output.mu[members] = point.mu
        output.cost[members] = point.cost
        output.residual[members] = relative_residual(point, self.r[members])
        output.error[members] = 0

    def close_gaps(self) -> Array:
        """Withdraw each solution that no bound proves, and return every member's lower bound."""
        output = self.output
        is_proved = output.is_solved & closes_gap(self.best_bounds, output.cost)
        proved = reported_lower_bound(self.best_bounds, output.cost)
        if is_proved.all():
            return proved
        output.exit_flag[output.is_solved & ~is_proved] = ExitFlag.OPEN_GAP.value
        others = np.where(
            output.exit_flag == ExitFlag.INFEASIBLE.value, np.inf, self.best_bounds[:, 0]
        )
        return np.where(is_proved, proved, others)
