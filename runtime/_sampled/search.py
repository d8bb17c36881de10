"""Where no direct projection solves a sampled problem: estimates in turn, until one is proved."""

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

MAX_EXCHANGES = 12  # corrections of one estimate's active set; a good estimate needs none
MAX_WIDENINGS = 20  # Each overcomes one certificate, and one or two are usual.
GIVEN_STATE_TOL = 1e-9  # of a state's range, by which it may miss a value that is given
# Earlier moves may have been as large as a bound. This share of the smallest bound covers the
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
    """It adds the relative gap after each iteration to `history`.

    A start that an earlier solution led to may leave no room, or a little less than none. So the
    state bounds give way by what each certificate shows that they must, up to their leeway.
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
    """The best that is proved so far, for one x0."""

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
        """It ends with a refutation, with an optimum in `best`, or with neither."""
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
        """Solve on an estimate's active set. Release bounds that pull, and hold those passed."""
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
        """Keep what the point proves, and return where it passes a bound."""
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
        """How far the states may pass their bounds, if no moves can keep them exactly."""
        stages = self.riccati.stages
        ranges = proof.peaks(self.riccati, signals - signals[0])
        leeway = np.where(stages.is_given, GIVEN_STATE_TOL, TOLERANCE) * ranges + self.rounding(
            signals
        )
        leeway[:, stages.n :] = 0
        return np.asarray(leeway)

    def rounding(self, signals: Array) -> Array:
        """The errors of this solve, and those that earlier ones can have left in x0."""
        riccati = self.riccati
        own = proof.rounding_errors(
            riccati, np.abs(signals) + np.abs(self.origin), self.unconstrained
        )
        inherited = INHERITED_ROUNDING * riccati.smallest_bound * riccati.units @ riccati.term_sizes
        return np.asarray(own + inherited)
