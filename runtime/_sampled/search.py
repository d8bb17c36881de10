"""The search when DAQP's projection is not accepted: try estimates until one is proved."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._core.newton.gap import GAP
from .._core.output import ExitFlag, Settings
from .._posing.candidate import TERM_ROUNDING, Candidate
from .._posing.given_states import BOUND_TOLERANCE
from .._quadratic.interior_point import solve_interior_point
from .._quadratic.program import Solver, solve_clarabel, solve_piqp
from .._standalone.checks import Array
from . import proof
from .augmented import corrections
from .banded import Banded
from .dual_source import NOT_TO_BE_APPLIED
from .proof import FarkasTest
from .stages import Instance, PrimalDual

# The quickest is first, and the last is the only one that pivots.
SOLVERS: tuple[Solver, ...] = (
    partial(solve_piqp, is_scaled=True),
    solve_clarabel,
    solve_interior_point,
)
PHASE_ONE_SOLVERS = SOLVERS[1:]  # PIQP gives no certificates.
# Each widening of the bounds overcomes one certificate, and one or two are usual.
MAX_WIDENINGS = 20
GIVEN_STATE_TOL = 1e-9  # A state may miss a given value by this fraction of its range.
# Earlier moves may have been as large as a bound. This fraction of the smallest bound covers the
# rounding errors that they left in x0, summed over a horizon.
INHERITED_ROUNDING = 100 * TERM_ROUNDING
NO_SOLUTION = "there is no solution: no moves within their bounds keep the state bounds"


def search(
    banded: Banded, settings: Settings, instance: Instance, history: list[float]
) -> Candidate[Array]:
    """Return the best candidate, and append the relative gap of each iteration to `history`.

    In a closed loop, the x0 that an earlier solution led to may be only just feasible, or
    infeasible by a rounding error. So the state bounds are widened by as much as each certificate
    shows to be necessary, up to their `leeway`.
    """
    stages = banded.stages
    attempts = Search(banded, settings, instance, history)
    within = attempts.unconstrained.clip(instance.lower, instance.upper)
    instance = stages.without_implied_bounds(instance, attempts.rounding(instance, within))
    leeway = attempts.leeway(instance, within)
    widening = np.zeros(instance.lower.shape)
    certificate = None
    for _ in range(MAX_WIDENINGS):
        lower = instance.lower - widening
        upper = instance.upper + widening
        obstacle = attempts.run(instance._replace(lower=lower, upper=upper))
        if obstacle is None:
            break
        weights = np.abs(obstacle.certificate.weights[1:])
        # With given states alone, the core decides. It raises its precision where it must.
        if obstacle.margin > obstacle.rounding and weights[~stages.is_given[1:, : stages.n]].any():
            certificate = obstacle.certificate
        needed = obstacle.margin + 2 * obstacle.rounding
        widening += needed / np.vdot(weights, leeway[1:, : stages.n]) * leeway
        if not (widening <= leeway).all():
            break

    best = attempts.best
    if best.exit_flag == ExitFlag.SOLVED and not widening.any():
        return best
    if (
        best.exit_flag == ExitFlag.SOLVED
        and (widening <= attempts.leeway(instance, best.trajectory)).all()
    ):
        return best._replace(detail=f"; the states needed a leeway of {widening.max():.0e}")
    if certificate is not None:
        return Candidate(
            ExitFlag.INFEASIBLE, attempts.unconstrained, np.nan, np.inf, NO_SOLUTION, certificate
        )
    cause = "no solver gave a proof in float64"
    if len(history) >= settings.max_iter:
        cause = f"raise max_iter from {settings.max_iter}"
    return _undecided(best._replace(cost=np.nan) if widening.any() else best, cause)


def _undecided(best: Candidate[Array], cause: str) -> Candidate[Array]:
    if np.isnan(best.cost):
        reached = "it is undecided whether there is a solution"
    elif best.gap <= GAP:
        reached = "the cost is least, but the moves are not proved to be accurate"
    else:
        reached = f"it stopped with a relative duality gap of {best.gap:.1e}"
    detail = f"{reached}; {cause}. {NOT_TO_BE_APPLIED}"
    return best._replace(exit_flag=ExitFlag.STALLED, detail=detail)


class Search:
    """The state of the search for one x0. `best` holds the most that is proved so far."""

    def __init__(
        self, banded: Banded, settings: Settings, instance: Instance, history: list[float]
    ) -> None:
        self.banded = banded
        self.riccati = banded.riccati
        self.settings = settings
        self.history = history
        self.unconstrained = self.riccati.unconstrained_optimum(instance)
        self.best = Candidate(ExitFlag.STALLED, self.unconstrained, np.nan, 0.0)

    def run(self, instance: Instance) -> FarkasTest | None:
        """Try each solver, until there is a certificate to return or an optimum in `best`."""
        banded = self.banded
        unconstrained = self.unconstrained
        # What was proved within narrower bounds does not hold within these.
        self.best = Candidate(ExitFlag.STALLED, unconstrained, np.nan, 0.0)
        start = banded.start(instance, unconstrained)
        if ((instance.lower <= unconstrained) & (unconstrained <= instance.upper)).all():
            costate = self.riccati.costate(instance, unconstrained)
            if self._ends_at(instance, PrimalDual(unconstrained, start.multipliers, costate)):
                return None
        scale = banded.violation(instance, start)
        if not 0 < scale < np.inf or len(self.history) >= self.settings.max_iter:
            return None
        phase_one_solvers = iter(PHASE_ONE_SOLVERS)
        for solver in SOLVERS:
            point, is_usable = banded.estimate(instance, start, scale, solver)
            active_values = banded.active_set(instance, point)
            exact = banded.on_active_set(instance, banded.without_noise(point), active_values)
            if self._ends_at(instance, exact):
                return None
            if not is_usable and (phase_one_solver := next(phase_one_solvers, None)):
                for ray in banded.rays(instance, start, scale, phase_one_solver):
                    if obstacle := proof.farkas_test(self.riccati, instance, ray):
                        return obstacle
            if any(self._ends_at(instance, x) for x in corrections(banded, instance, point)):
                return None
        return None

    def _ends_at(self, instance: Instance, point: PrimalDual) -> bool:
        """Keep what the point proves, and return whether the search is over."""
        found = proof.check_optimality(self.riccati, instance, point, self.unconstrained)
        if found.exit_flag != ExitFlag.SOLVED:
            # An input that rests on a bound of 0 has no size that would excuse its noise.
            clean = self.banded.without_noise(point)
            if not np.array_equal(clean.signals, point.signals):
                other = proof.check_optimality(self.riccati, instance, clean, self.unconstrained)
                found = other if other.exit_flag == ExitFlag.SOLVED else found
        lower_bound = max(self.best.lower_bound, found.lower_bound)
        if found.exit_flag == ExitFlag.SOLVED or found.cost < np.fmin(self.best.cost, np.inf):
            self.best = found
        if lower_bound > self.best.cost * (1 + GAP):  # Only infeasible moves can cost so little.
            self.best = self.best._replace(exit_flag=ExitFlag.STALLED, cost=np.nan)
        self.best = self.best._replace(lower_bound=lower_bound)
        self.history.append(self.best.gap)
        if self.settings.callback:
            self.settings.callback(len(self.history), self.best.gap)
        return self.best.exit_flag == ExitFlag.SOLVED or len(self.history) >= self.settings.max_iter

    def leeway(self, instance: Instance, signals: Array) -> Array:
        """Return how far the states may pass their bounds, if no moves can keep them exactly."""
        stages = self.riccati.stages
        ranges = proof.peaks(self.riccati, signals - signals[0])
        tolerance = np.where(stages.is_given, GIVEN_STATE_TOL, BOUND_TOLERANCE)
        sizes = proof.bound_sizes(self.riccati, instance, signals)
        leeway = np.minimum(tolerance * ranges, BOUND_TOLERANCE * sizes) + self.rounding(
            instance, signals
        )
        leeway[:, stages.n :] = 0
        return np.asarray(leeway)

    def rounding(self, instance: Instance, signals: Array) -> Array:
        """Bound the rounding errors of this solve, and those that earlier solves left in x0."""
        riccati = self.riccati
        sizes = np.abs(signals) + np.abs(instance.origin)
        own = proof.rounding_errors(riccati, sizes, self.unconstrained)
        inherited = INHERITED_ROUNDING * riccati.smallest_bound * riccati.units @ riccati.term_sizes
        # It is there for bounds of 0, and must not swallow any other.
        bounds = np.abs(riccati.stages.bounds).min(axis=0)
        inherited = np.minimum(inherited, np.where(bounds > 0, BOUND_TOLERANCE * bounds, np.inf))
        return np.asarray(proof.bound_errors(riccati, sizes, own) + inherited)
