"""Functions that are run within the ranges of a car's suspension, in SI units."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from derive import System

RANGES = ["200 < m < 2000", "500 < c < 8000", "1e4 < k < 1e5"]
SUSPENSION = System("[0 1; -k/m -c/m]", "[0; 1/m]", assume=RANGES)


def phi(m, c, k, dt):
    return expm(np.array([[0, 1], [-k / m, -c / m]]) * dt)


def gramian(m, c, k, dt):
    P = solve_continuous_lyapunov([[0, 1], [-k / m, -c / m]], -np.diag([0, m**-2]))
    F = phi(m, c, k, dt)
    return P - F @ P @ F.T


@pytest.mark.parametrize(
    "is_in_corner",
    [
        lambda m, c, k: m < 250 and c > 7000 and k < 1.2e4,
        lambda m, c, k: m > 1800 and c > 7000 and k < 1.2e4,
    ],
)
def test_a_slip_in_one_corner_is_wrong(is_in_corner):
    def slipped(m, c, k, dt):
        return phi(m, c, k, dt) * (2 if is_in_corner(m, c, k) else 1)

    assert SUSPENSION.check(phi=slipped).status == "wrong"


@pytest.mark.parametrize(("jitter", "agrees"), [(1e-15, True), (4e-11, False)])
def test_a_jitter_is_measured_against_the_middle_of_the_ranges(jitter, agrees):
    """The stationary variance of the position, 1 / (2 c k), is about 1e-8 there."""
    verdict = SUSPENSION.check(gramian=lambda m, c, k, t: gramian(m, c, k, t) + jitter * np.eye(2))
    assert bool(verdict) == agrees


def test_a_value_within_its_range_is_not_called_far_out():
    system = System("[0 1; 0 -1]", "[0; s]", assume="1e-7 < s < 1e-1")

    def cancelling(s, dt):
        a = 1 - np.exp(-dt)
        b = 1 - np.exp(-2 * dt)
        return s**2 * np.array([[dt - 2 * a + b / 2, a**2 / 2], [a**2 / 2, b / 2]])

    (weak_point,) = system.check(gramian=cancelling).weak_points
    assert weak_point.startswith("Over a short time")
