"""Where no direct projection solves a sampled problem: estimates in turn, until one is proved."""

from __future__ import annotations

import numpy as np

from .._core.newton.gap import GAP
from .._core.outcome import Ending, Settings
from .._posing.given_states import TOLERANCE
from .._standalone.checks import Array
from . import proof
from .answer import NOT_TO_BE_APPLIED
from .banded import Banded
from .condensed import Condensed
from .proof import Refutation, Verdict
from .stages import Instance, Point

MAX_EXCHANGES = 12  # corrections of one estimate's active set; a good estimate needs none
MAX_WIDENINGS = 20  # Each overcomes one certificate, and one or two are usual.
AT_GIVEN = 1e-9  # of a state's range, by which it may miss a value that is given
# Earlier moves may have been as large as a bound. This share of the smallest bound covers the
# rounding errors that they left in x0, summed over a horizon.
INHERITED = 100 * proof.ROUNDING
NO_SOLUTION = "there is no solution: no moves within their bounds keep the state bounds"


def search(
    condensed: Condensed | None,
    banded: Banded,
    settings: Settings,
    instance: Instance,
    history: list[float],
) -> Verdict:
    """It adds the relative gap after each iteration to `history`.

    A start that an earlier solution led to may leave no room, or a little less than none. So the
    state bounds give way by what each certificate shows that they must, up to their leeway.
    """
    stages = banded.stages
    attempts = Attempts([*filter(None, [condensed]), banded], banded, settings, instance, history)
    within = attempts.free.clip(instance.lower, instance.upper)
    instance = stages.without_implied_bounds(instance, attempts.rounding(within))
    widening = np.zeros(instance.lower.shape)
    proved = None
    for _ in range(MAX_WIDENINGS):
        widened = instance._replace(
            lower=instance.lower - widening, upper=instance.upper + widening
        )
        found = attempts.run(widened)
        best = attempts.best
        if best.ending == Ending.SOLVED and not widening.any():
            return best
        if best.ending == Ending.SOLVED and (widening <= attempts.leeway(best.signals)).all():
            return best._replace(remark=f"; the states needed a leeway of {widening.max():.0e}")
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
        return Verdict(Ending.REFUTED, attempts.free, np.nan, np.inf, NO_SOLUTION, proved)
    reached = f"it stopped with a relative duality gap of {best.gap:.1e}"
    if best.gap <= GAP:
        reached = "the cost is least, but the moves are not proved to be accurate"
    if widening.any() or np.isnan(best.cost):
        best = best._replace(cost=np.nan)
        reached = "it is undecided whether there is a solution"
    cause = "no solver gave a proof in float64"
    if attempts.is_spent:
        cause = f"raise max_iter from {settings.max_iter}"
    return best._replace(ending=Ending.STALLED, remark=f"{reached}; {cause}. {NOT_TO_BE_APPLIED}")


class Attempts:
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
        self.free = self.riccati.free_optimum(instance)
        self.best = Verdict(Ending.STALLED, self.free, np.nan, 0.0)

    @property
    def is_spent(self) -> bool:
        return len(self.history) >= self.settings.max_iter

    def run(self, instance: Instance) -> Refutation | None:
        """It ends with a refutation, with an optimum in `best`, or with neither."""
        free = self.free
        costate = self.riccati.costate(instance, free)
        if ((instance.lower <= free) & (free <= instance.upper)).all():
            self._judge(instance, Point(free, np.zeros(free.shape), costate))
        estimates = (x for method in self.methods for x in method.estimates(instance, free))
        while self.best.ending != Ending.SOLVED and not self.is_spent:
            estimate = next(estimates, None)
            if estimate is None:
                break
            if isinstance(estimate, Point):
                self._polish(instance, estimate)
            elif found := proof.refutation(self.riccati, instance, estimate):
                return found
        return None

    def _polish(self, instance: Instance, point: Point) -> None:
        """Solve on an estimate's active set. Release bounds that pull, and hold those passed."""
        held = self.banded.active_set(instance, point)
        for _ in range(MAX_EXCHANGES):
            point = self.banded.on_active_set(instance, point, held)
            is_free = np.where(point.multipliers > 0, instance.upper, instance.lower) != held
            point.multipliers[is_free] = 0
            is_passed = self._judge(instance, point)
            nearest = point.signals.clip(instance.lower, instance.upper)
            corrected = np.where(is_free, np.where(is_passed, nearest, np.nan), held)
            is_stuck = np.array_equal(corrected, held, equal_nan=True)
            if is_stuck or self.is_spent or self.best.ending == Ending.SOLVED:
                return
            held = corrected

    def _judge(self, instance: Instance, point: Point) -> Array:
        """Keep what the point proves, and return where it passes a bound."""
        found, is_passed = proof.judge(self.riccati, instance, point, self.free)
        lower_bound = max(self.best.lower_bound, found.lower_bound)
        if found.ending == Ending.SOLVED or found.cost < np.fmin(self.best.cost, np.inf):
            self.best = found
        self.best = self.best._replace(lower_bound=min(lower_bound, self.best.cost))
        self.history.append(self.best.gap)
        if self.settings.callback:
            self.settings.callback(len(self.history), self.best.gap)
        return is_passed

    def leeway(self, signals: Array) -> Array:
        """How far the states may pass their bounds, if no moves can keep them exactly."""
        stages = self.riccati.stages
        ranges = proof.peaks(self.riccati, signals - signals[0])
        leeway = np.where(stages.is_given, AT_GIVEN, TOLERANCE) * ranges + self.rounding(signals)
        leeway[:, stages.n :] = 0
        return np.asarray(leeway)

    def rounding(self, signals: Array) -> Array:
        """The errors of this solve, and those that earlier ones can have left in x0."""
        riccati = self.riccati
        own = proof.rounding_errors(riccati, np.abs(signals) + np.abs(self.origin), self.free)
        inherited = INHERITED * riccati.least_bound * riccati.units @ riccati.term_sizes
        return np.asarray(own + inherited)
