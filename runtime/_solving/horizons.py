"""For how much longer a certificate of infeasibility stays valid, as the horizon grows.

A costate p, with p' = -A^T p, proves that xf is out of reach at the time T if the margin

    p(T) . xf - p(t0) . x0 - integral of (p . drift + the largest p . B u over the bounds)

is positive. With p(t0) held fixed, or with p(T) if A and B are constant, its derivative in T is
-p . (A x + drift) - the largest p . B u, where x is xf in the first case and x0 in the second.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._linear.flow import at
from .._posing.problem import Problem
from .._standalone.checks import Array

# A certificate expires when this fraction of its margin is left. The integrator's error is far
# smaller.
MIN_MARGIN = 0.001
# Once the costate has grown by this factor, its rounding errors reach the margin.
LARGEST_COSTATE = 1e8
# So many take some seconds. The next certificate goes on from there.
MAX_MARGIN_EVALUATIONS = 300_000
# This limits the step in the logarithm of time, so that no dip of the margin is missed.
LONGEST_LOG_STEP = 0.1
RTOL = 1e-11
COSTATE_ATOL = 1e-15
MARGIN_ATOL = 1e-7
# The margin is sampled so often within a step in which it turns from falling to rising.
DIP_SAMPLES = 65


class HorizonCertificate(NamedTuple):
    horizon: float
    margin: float
    first: Array  # p(t0)
    last: Array  # p(horizon)
    noise: float = 0.0  # This is the rounding error of the margin.


def holds_until(problem: Problem, certificate: HorizonCertificate, limit: float) -> float:
    """Return the horizon, at most `limit`, up to which this certificate rules out all horizons."""
    variants = []
    if not problem.is_free.any():
        variants.append((certificate.last, problem.xf[0], -1))
    if not problem.is_time_varying:
        variants.append((certificate.first, problem.x0[0], 1))
    return max(_propagate(problem, certificate, limit, *variant) for variant in variants)


def _propagate(
    problem: Problem,
    certificate: HorizonCertificate,
    limit: float,
    costate: Array,
    x: Array,
    sign: int,
) -> float:
    from scipy.integrate import solve_ivp
    from scipy.optimize import brentq

    size = np.abs(costate).max()
    if not 0 < size < math.inf:
        return certificate.horizon
    min_margin = max(MIN_MARGIN, certificate.noise / certificate.margin)
    if min_margin >= 1:
        return certificate.horizon
    drift = problem.drift_or_zero

    def decay_rate(t: float, p: Array) -> float:
        """Return how fast the margin falls, as a fraction of its first value."""
        A = at(problem.projector.A, t)
        B = at(problem.projector.B, t)
        return (
            float(p @ (A @ x + drift) + problem.bounds.support(p @ B)) * size / certificate.margin
        )

    # The integrator's time is logarithmic. Its unit follows from the margin's first rate of decay,
    # or from the horizon if that is shorter.
    span = certificate.horizon - problem.projector.t0 or 1.0
    unit = 1 / max(abs(decay_rate(certificate.horizon, costate / size)), 1 / span) * MIN_MARGIN

    evaluations = 0
    last_clock = math.inf

    def time(clock: float) -> float:
        return certificate.horizon + unit * math.expm1(clock)

    def slope(clock: float, y: Array) -> Array:
        nonlocal evaluations, last_clock
        evaluations += 1
        if evaluations == MAX_MARGIN_EVALUATIONS:
            last_clock = clock
        t = time(clock)
        change = np.append(sign * y[:-1] @ at(problem.projector.A, t), -decay_rate(t, y[:-1]))
        return change * unit * math.exp(clock)

    def has_expired(clock: float, y: Array) -> float:
        room = LARGEST_COSTATE - np.abs(y[:-1]).max()
        return float(min(y[-1] - min_margin, room, last_clock - clock))

    def decay_rate_at(clock: float, y: Array) -> float:
        return decay_rate(time(clock), y[:-1])

    has_expired.terminal = True  # type: ignore[attr-defined]
    end = math.log1p((limit - certificate.horizon) / unit)
    run = solve_ivp(
        slope,
        (0, end),
        np.append(costate / size, 1),
        "LSODA",
        dense_output=True,
        events=has_expired,
        max_step=LONGEST_LOG_STEP,
        rtol=RTOL,
        atol=np.append(np.full(costate.size, COSTATE_ATOL), MARGIN_ATOL),
    )
    decay_rates = np.array(
        [decay_rate_at(clock, y) for clock, y in zip(run.t, run.y.T, strict=True)]
    )
    # A dip of the margin may lie within one step.
    for i in np.flatnonzero((decay_rates[:-1] > 0) & (decay_rates[1:] < 0)):
        clocks = np.linspace(run.t[i], run.t[i + 1], DIP_SAMPLES)
        margins = run.sol(clocks)[-1]
        if margins.min() < min_margin < margins[0]:
            ends = clocks[0], clocks[margins.argmin()]
            return time(brentq(lambda clock: run.sol(clock)[-1] - min_margin, *ends))
    return limit if run.status == 0 else time(run.t[-1])
