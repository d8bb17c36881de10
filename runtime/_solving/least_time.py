"""The least horizon in which the target can be reached.

Starting from zero, each horizon that is too short yields a certificate of infeasibility, which also
rules out the horizons for some way ahead. So no window of feasible horizons is stepped over,
however narrow it is.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.boundary.planes import minimum_on_plane
from .._core.output import Settings
from .._linear.flow import at
from .._posing.general import GeneralConditions
from .._posing.problem import Problem, Projector
from .._standalone.checks import ProjectorError, real
from .._standalone.pieces import radians
from .._stored import public
from .arguments import pose, settings_for
from .entry import SolveWarning
from .horizons import HorizonCertificate, holds_until
from .methods import run_method
from .result import Result

FIRST_HORIZON = 1.0  # A projector is built for this horizon just to learn A and B.
# By default the search ends at this many times the problem's slowest time scale.
HORIZON_LIMIT = 1e6
MAX_SEARCH_RADIANS = 2000  # It ends sooner if an oscillation has turned through so many radians.
MAX_SEARCH_GROWTH = 300  # It also ends after so many time constants of an unstable mode.
NEGLIGIBLE_RATE = 1e-7  # A rate below this fraction of the fastest counts as zero.
MAX_HORIZONS = 300
# These penalties on the end state are tried in turn to find the nearest reachable point.
END_SOFTNESSES = [10.0**-k for k in range(1, 22, 2)]
GOOD_MARGIN = 0.9  # A certificate's margin must reach this fraction of the distance to that point.
REACHED_DISTANCE = 1e-13  # A relative distance below this is rounding error.
MARGIN_ERROR = 1e-14  # The rounding error of a certificate's margin is this fraction of its terms.
TIME_ACCURACY = 1e-7  # The least time has at most this relative error.
# Rounding may leave the horizon too short, so it is lengthened by these fractions in turn.
HORIZON_INCREASES = (0, 1e-11, 1e-10, 1e-9, 1e-8, 3e-8, TIME_ACCURACY)
# The target must be out of reach at a horizon that is this fraction shorter.
SHORTER_HORIZON = 0.01
CLEAR = 100  # The margin at that shorter horizon must be this many times its rounding error.
# Ratios of steps that differ by less than this fraction show linear convergence.
STEADY_RATIO = 0.2


@public
def minimum_time(
    projector_for: Callable[[float], Projector],
    x0: ArrayLike,
    xf: Any,
    bound: ArrayLike | None = None,
    *,
    lower: Any = None,
    upper: Any = None,
    radius: float | None = None,
    drift: ArrayLike | None = None,
    points: int = 1001,
    max_time: float | None = None,
    **unsupported: Any,
) -> Result:
    """Find the least horizon in which a bounded control steers x0 to xf, and that control.

    Parameters
    ----------
    projector_for
        Returns the projector for a horizon, as ``lambda tf: Projector(tf=tf)`` does.
    x0, xf, bound, lower, upper, radius, drift, points
        As for `solve`.
    max_time
        Where to stop looking. The default is far beyond the system's own time scales.

    The result's `tf` is the least horizon. If none is found it is NaN, and the message says how
    far the search went.
    """
    if unsupported:
        raise ProjectorError(f"minimum_time does not support {', '.join(unsupported)}")
    if not callable(projector_for) or isinstance(projector_for, type):
        raise ProjectorError(
            "the first argument must be a function such as lambda tf: Projector(tf=tf)"
        )
    if max_time is not None and (real("max_time", max_time).ndim or max_time <= 0):
        raise ProjectorError(f"max_time must be a positive number, not {max_time}")

    def problem_for(tf: float) -> Problem:
        problem = pose(projector_for(tf), x0, xf, bound, lower, upper, radius=radius, drift=drift)
        if problem.is_discrete:
            raise ProjectorError("minimum_time does not support a DiscreteProjector")
        if not math.isclose(problem.projector.tf, tf, rel_tol=REACHED_DISTANCE):
            raise ProjectorError(
                f"asked for the horizon {tf:g}, the function gave a projector with "
                f"tf = {problem.projector.tf:g}"
            )
        return problem

    problem = problem_for(FIRST_HORIZON)
    settings = settings_for(problem, True, points, Settings().lam, None, None, None)
    _check_problem(problem)
    with np.errstate(all="ignore"):
        search = HorizonSearch(problem_for, problem, max_time)
        is_found = search.run()
    if is_found:
        for increase in HORIZON_INCREASES:
            result = Result(run_method(problem_for(search.estimate() * (1 + increase)), settings))
            if result.success:
                return result
    else:
        result = Result(run_method(search.problem, settings))
    result._mark_no_horizon(search.horizons[-1], search.is_at_limit)
    warnings.warn(f"{result.status}: {result.message}", SolveWarning, stacklevel=2)
    return result


def _check_problem(problem: Problem) -> None:
    if problem.shape:
        raise ProjectorError(
            "minimum_time does not support a batch: each member has its own horizon"
        )
    if problem.is_free.any() and problem.is_time_varying:
        raise ProjectorError("minimum_time does not support free entries of a time-varying system")
    if problem.bounds.is_whole_space:
        raise ProjectorError("minimum_time needs bounds: without them any horizon is enough")
    if not np.nan_to_num(problem.xf - problem.x0).any():
        raise ProjectorError("x0 already meets xf, so the least time is zero")


class HorizonSearch:
    """The search for the least time. Every horizon below the last of `horizons` is ruled out."""

    def __init__(
        self, problem_for: Callable[[float], Problem], problem: Problem, max_time: float | None
    ) -> None:
        self.problem_for = problem_for
        self.problem = problem
        t0 = problem.projector.t0
        move = np.nan_to_num(problem.xf[0] - problem.x0[0])
        self.limit = max_time or self._default_limit(move)
        self.horizons = [
            t0,
            holds_until(problem, HorizonCertificate(t0, move @ move, move, move), self.limit),
        ]

    def _default_limit(self, move: Any) -> float:
        p = self.problem.projector
        A = at(p.A, p.t0)
        rates = np.abs(np.linalg.eigvals(A))
        scales = [1 / rate for rate in rates if rate > NEGLIGIBLE_RATE * rates.max()]
        # A chain of integrators has no time scale of its own, but the move and the bounds give one.
        response = at(p.B, p.t0) * self.problem.bounds.extent
        size = np.abs(move).max() + np.abs(self.problem.x0).max()
        for order in range(1, len(A) + 1):
            scales += [(size / np.abs(response).max()) ** (1 / order)] if response.any() else []
            response = A @ response
        span = HORIZON_LIMIT * max(scales, default=1)
        if callable(p.A) or radians(A, span) > MAX_SEARCH_RADIANS:
            turning = np.abs(np.linalg.eigvals(A).imag).max()
            span = min(span, MAX_SEARCH_RADIANS / (turning or HORIZON_LIMIT / span))
        growth = np.linalg.eigvals(A).real.max()
        if growth > NEGLIGIBLE_RATE**0.5 * rates.max():
            span = min(span, MAX_SEARCH_GROWTH / growth)
        return float(p.t0 + span)

    @property
    def is_at_limit(self) -> bool:
        return self.horizons[-1] >= self.limit

    def run(self) -> bool:
        """Search, and return whether the last horizon is enough, to rounding error."""
        for _ in range(MAX_HORIZONS):
            horizon = self.horizons[-1]
            if self.is_at_limit:
                return False
            if horizon <= self.horizons[-2] * (1 + REACHED_DISTANCE):
                return len(self.horizons) > 2 and not self._is_asymptotic()
            self.problem = self.problem_for(horizon)
            certificate = _best_certificate(self.problem)
            if certificate is None:
                return not self._is_asymptotic()
            self.horizons.append(holds_until(self.problem, certificate, self.limit))
        return False

    def _is_asymptotic(self) -> bool:
        """Return whether the target is only approached, so that no finite horizon reaches it.

        The distance then vanishes although the horizons do not converge.
        """
        steps = np.diff(self.horizons[-5:])
        steps = steps[steps > 0][-3:]
        is_long = steps.size == 3 and steps[-1] > TIME_ACCURACY * self.horizons[-1]
        if is_long and steps[1] > (1 - STEADY_RATIO) * steps[0]:
            return True
        earlier = self.horizons[-1] - SHORTER_HORIZON * (self.horizons[-1] - self.horizons[0])
        certificate = _best_certificate(self.problem_for(earlier))
        return certificate is None or certificate.margin < CLEAR * certificate.noise

    def estimate(self) -> float:
        """Return the least time, extrapolated if the horizons converge only linearly.

        They do so where the target grazes the reachable set.
        """
        steps = np.diff(self.horizons[-5:-1])
        if steps.size == 3 and steps.all():
            before, ratio = steps[1:] / steps[:-1]
            if 0 < ratio < 1 - STEADY_RATIO and abs(ratio - before) < STEADY_RATIO * ratio:
                return float(
                    max(self.horizons[-1], self.horizons[-2] + steps[-1] * ratio / (1 - ratio))
                )
        return self.horizons[-1]


def _best_certificate(problem: Problem) -> HorizonCertificate | None:
    """Return the direction from the nearest reachable point to the target, or None if it is 0.

    With soft conditions the residual is the softness times mu. As the softness falls, that tends to
    the residual of the nearest point.
    """
    conditions = GeneralConditions(problem)
    data = np.concatenate([problem.x0[0], conditions.values[0], [1]])
    n = problem.x0.shape[1]

    def certificate(weights: Any, support: float) -> HorizonCertificate:
        last = np.zeros(n)
        last[~problem.is_free] = weights[n:-1]
        noise = MARGIN_ERROR * (np.abs(weights) @ np.abs(data) + abs(support))
        return HorizonCertificate(
            problem.projector.tf, weights @ data - support, -weights[:n], last, noise
        )

    if conditions.unreachable:
        residuals = conditions.swept.dependencies @ data
        return certificate(residuals @ conditions.swept.dependencies, 0)
    dual = conditions.dual()
    r = conditions.r
    mu = r
    for softness in END_SOFTNESSES:
        point = minimum_on_plane(dual.softened(softness), mu, r, None)
        mu = point.mu
        length = np.linalg.norm(mu)
        if softness * length <= REACHED_DISTANCE * np.linalg.norm(point.scale + np.abs(r)):
            return None
        support = dual.support(mu)[0]
        if (r @ mu.T).item() - support >= GOOD_MARGIN * softness * length**2:
            return certificate(mu[0] @ conditions.swept.targets, support)
    margin = (r @ mu.T).item() - support
    return certificate(mu[0] @ conditions.swept.targets, support) if 0 < margin < math.inf else None
