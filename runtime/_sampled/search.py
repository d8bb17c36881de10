"""The fallback when DAQP's projection is not accepted: try estimates until one is proved."""

from __future__ import annotations

import numpy as np

from .._core.newton.gap import GAP
from .._core.output import ExitFlag, Settings
from .._posing.candidate import Candidate
from .._posing.given_states import TOLERANCE
from .._standalone.checks import Array
from . import proof
from .banded import Banded
from .condensed import Condensed
from .dual_source import NOT_TO_BE_APPLIED
from .proof import FarkasTest
from .stages import Instance, PrimalDual

# An estimate's active set is corrected at most so often. A good one needs no correction.
MAX_EXCHANGES = 12
# Each widening of the bounds overcomes one certificate, and one or two are usual.
MAX_WIDENINGS = 20
GIVEN_STATE_TOL = 1e-9  # A state may miss a given value by this fraction of its range.
# Earlier moves may have been as large as a bound. This fraction of the smallest bound covers the
# rounding errors that they left in x0, summed over a horizon.
INHERITED_ROUNDING = 100 * proof.ROUNDING
NO_SOLUTION = "there is no solution: no moves within their bounds keep the state bounds"


def search(
    condensed: Condensed | None,
    banded: Banded,
    settings: Settings,
    instance: Instance,
    history: list[float],
) -> Candidate[Array]:
    """Return the best candidate, and append the relative gap of each iteration to `history`.

    In a closed loop, the x0 that an earlier solution led to may be only just feasible, or
    infeasible by a rounding error. So the state bounds are widened by as much as each certificate
    shows to be necessary, up to their `leeway`.
    """
    stages = banded.stages
    attempts = Search([*filter(None, [condensed]), banded], banded, settings, instance, history)
    within = attempts.unconstrained.clip(instance.lower, instance.upper)
    instance = stages.without_implied_bounds(instance, attempts.rounding(within))
    widening = np.zeros(instance.lower.shape)
    proved = None
    for _ in range(MAX_WIDENINGS):
        widened = instance._replace(
            lower=instance.lower - widening, upper=instance.upper + widening
        )
        found = attempts.run(widened)
        best = attempts.best
        if best.exit_flag == ExitFlag.SOLVED and not widening.any():
            return best
        if (
            best.exit_flag == ExitFlag.SOLVED
            and (widening <= attempts.leeway(best.trajectory)).all()
        ):
            return best._replace(detail=f"; the states needed a leeway of {widening.max():.0e}")
        if found is None:
            break
        weights = np.abs(found.certificate.weights[1:])
        # With given states alone, the core decides. It raises its precision where it must.
        if found.margin > found.rounding and weights[~stages.is_given[1:, : stages.n]].any():
            proved = found.certificate
        leeway = attempts.leeway(within)
        needed = (found.margin + 2 * found.rounding) / np.vdot(weights, leeway[1:, : stages.n])
        widening += needed * leeway
        if not (widening <= leeway).all():
            break
    if proved is not None:
        return Candidate(
            ExitFlag.INFEASIBLE, attempts.unconstrained, np.nan, np.inf, NO_SOLUTION, proved
        )
    reached = f"it stopped with a relative duality gap of {best.gap:.1e}"
    if best.gap <= GAP:
        reached = "the cost is least, but the moves are not proved to be accurate"
    if widening.any() or np.isnan(best.cost):
        best = best._replace(cost=np.nan)
        reached = "it is undecided whether there is a solution"
    cause = "no solver gave a proof in float64"
    if attempts.at_max_iter:
        cause = f"raise max_iter from {settings.max_iter}"
    return best._replace(
        exit_flag=ExitFlag.STALLED, detail=f"{reached}; {cause}. {NOT_TO_BE_APPLIED}"
    )


class Search:
    """The state of the search for one x0. `best` holds the most that is proved so far."""

    def __init__(
        self,
        methods: list[Condensed | Banded],
        banded: Banded,
        settings: Settings,
        instance: Instance,
        history: list[float],
    ) -> None:
        self.methods = methods
        self.banded = banded
        self.riccati = banded.riccati
        self.settings = settings
        self.origin = instance.origin
        self.history = history
        self.unconstrained = self.riccati.unconstrained_optimum(instance)
        self.best = Candidate(ExitFlag.STALLED, self.unconstrained, np.nan, 0.0)

    @property
    def at_max_iter(self) -> bool:
        return len(self.history) >= self.settings.max_iter

    def run(self, instance: Instance) -> FarkasTest | None:
        """Try estimates until one gives a certificate to return, or an optimum in `best`."""
        unconstrained = self.unconstrained
        costate = self.riccati.costate(instance, unconstrained)
        if ((instance.lower <= unconstrained) & (unconstrained <= instance.upper)).all():
            self._check(instance, PrimalDual(unconstrained, np.zeros(unconstrained.shape), costate))
        estimates = (
            x for method in self.methods for x in method.estimates(instance, unconstrained)
        )
        while self.best.exit_flag != ExitFlag.SOLVED and not self.at_max_iter:
            estimate = next(estimates, None)
            if estimate is None:
                break
            if isinstance(estimate, PrimalDual):
                self._polish(instance, estimate)
            elif found := proof.farkas_test(self.riccati, instance, estimate):
                return found
        return None

    def _polish(self, instance: Instance, point: PrimalDual) -> None:
        """Solve on an estimate's active set, and correct that set.

        A bound whose multiplier has the wrong sign is dropped, and a violated bound is added.
        """
        active_values = self.banded.active_set(instance, point)
        for _ in range(MAX_EXCHANGES):
            point = self.banded.on_active_set(instance, point, active_values)
            is_inactive = (
                np.where(point.multipliers > 0, instance.upper, instance.lower) != active_values
            )
            point.multipliers[is_inactive] = 0
            is_violated = self._check(instance, point)
            nearest = point.signals.clip(instance.lower, instance.upper)
            corrected = np.where(is_inactive, np.where(is_violated, nearest, np.nan), active_values)
            is_stuck = np.array_equal(corrected, active_values, equal_nan=True)
            if is_stuck or self.at_max_iter or self.best.exit_flag == ExitFlag.SOLVED:
                return
            active_values = corrected

    def _check(self, instance: Instance, point: PrimalDual) -> Array:
        """Keep what the point proves, and return which bounds it violates."""
        found, is_violated = proof.check_optimality(
            self.riccati, instance, point, self.unconstrained
        )
        lower_bound = max(self.best.lower_bound, found.lower_bound)
        if found.exit_flag == ExitFlag.SOLVED or found.cost < np.fmin(self.best.cost, np.inf):
            self.best = found
        self.best = self.best._replace(lower_bound=min(lower_bound, self.best.cost))
        self.history.append(self.best.gap)
        if self.settings.callback:
            self.settings.callback(len(self.history), self.best.gap)
        return is_violated

    def leeway(self, signals: Array) -> Array:
        """Return how far the states may pass their bounds, if no moves can keep them exactly."""
        stages = self.riccati.stages
        ranges = proof.peaks(self.riccati, signals - signals[0])
        tolerance = np.where(stages.is_given, GIVEN_STATE_TOL, TOLERANCE)
        leeway = tolerance * ranges + self.rounding(signals)
        leeway[:, stages.n :] = 0
        return np.asarray(leeway)

    def rounding(self, signals: Array) -> Array:
        """Bound the rounding errors of this solve, and those that earlier solves left in x0."""
        riccati = self.riccati
        own = proof.rounding_errors(
            riccati, np.abs(signals) + np.abs(self.origin), self.unconstrained
        )
        inherited = INHERITED_ROUNDING * riccati.smallest_bound * riccati.units @ riccati.term_sizes
        return np.asarray(own + inherited)
