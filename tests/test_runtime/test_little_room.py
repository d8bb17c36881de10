"""State bounds in continuous time that leave little room, or are small beside their state."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from runtime import NumericProjector, SolveWarning, solve

MASS = [[0, 1], [0, 0]], [0, 1]


def replayed(result, p, x0, times):
    """Return the states that SciPy finds for the result's control, with a row for each state."""

    def slope(t, x):
        return p.A @ x + p.B @ result.control(t)

    return solve_ivp(slope, (0, times[-1]), x0, "DOP853", times, rtol=1e-13, atol=1e-18).y


def before_a_long_trip(start, wall):
    """The mass moves at 1 m/s, so it needs 0.5 m to brake. Then it goes 1000 km the other way."""
    p = NumericProjector(*MASS, 2604)
    return p, solve(p, [start, 1], [-1e6, 0], 1, state_bounds=(None, [wall, None]))


@pytest.mark.parametrize(("start", "wall"), [(0, 0.48), (-0.48, 0), (0.5, 0.48), (0.05, 0)])
def test_a_long_trip_does_not_hide_a_wall(start, wall):
    with pytest.warns(SolveWarning, match="infeasible"):
        before_a_long_trip(start, wall)


@pytest.mark.parametrize(("start", "wall"), [(0, 0.52), (-0.52, 0)])
def test_a_wall_is_kept_before_a_long_trip(start, wall):
    p, result = before_a_long_trip(start, wall)
    assert result.success
    assert replayed(result, p, [start, 1], np.linspace(0, 3, 3001))[0].max() <= wall + 5.2e-8


def test_a_miss_of_xf_does_not_make_room_after_a_long_trip():
    """To pass 0 at 1 m/s on its way back, the mass must turn at 0.5 or beyond."""
    p = NumericProjector(*MASS, 26_040)
    with pytest.warns(SolveWarning):
        result = solve(p, [-1e8, 0], [0, -1], 1, state_bounds=(None, [0.48, None]))
    assert not result.success


@pytest.mark.parametrize(("tf", "metre"), [(1000, 1), (2000, 1e-3)])
def test_a_rendezvous_from_a_bound_to_a_bound(tf, metre):
    """A chaser of 500 kg closes in along the target's orbit, and must not sink below it."""
    n = 0.00113
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [3 * n * n, 0, 0, 2 * n], [0, 0, -2 * n, 0]]
    p = NumericProjector(A, np.eye(4, 2, -2) * metre / 500, tf)
    x0, xf = np.outer([-1000, -50], [0, metre, 0, 0])
    result = solve(p, x0, xf, state_bounds=([0, None, None, None], None))
    assert result.success
    x = replayed(result, p, x0, np.linspace(0, tf, 1001)) / metre
    assert x[0].min() > -1e-6
    assert x[:, -1] == pytest.approx([0, -50, 0, 0], abs=1e-5)


def test_a_move_at_its_least_time_is_not_made_cheaper_by_the_tolerance():
    """Only the S-curve is feasible. It has the full jerk for 2 s in all, and so costs 4."""
    p = NumericProjector(np.eye(3, k=1), [0, 0, 1], 6.5)
    with pytest.warns(SolveWarning, match="almost no room"):
        result = solve(p, [0, 0, 0], [5, 0, 0], 2, state_bounds=([None, -1, -1], [None, 1, 1]))
    assert 3.99 < result.lower_bound <= 4
    assert not result.success
    assert np.isnan(result.cost)


def test_a_move_just_above_its_least_time_is_solved():
    """Each ramp eases off linearly for a time T next to the cruise, which loses T^2/24 metres."""
    spare = 1e-4
    p = NumericProjector(*MASS, 7 + spare)
    result = solve(p, [0, 0], [10, 0], 1, state_bounds=(None, [None, 2]))
    assert result.success
    easing = np.sqrt(24 * spare)
    assert result.cost == pytest.approx(2 - easing / 6, rel=1e-6)
    x = replayed(result, p, [0, 0], np.linspace(0, p.tf, 1001))
    assert x[1].max() <= 2 + 2e-7
    assert x[:, -1] == pytest.approx([10, 0], abs=1e-7)


def test_needless_bounds_at_both_ends_change_nothing():
    p = NumericProjector(np.eye(3, k=1), [0, 0, 1], 0.75 * 1.1)
    needed = [None, None, -5], [None, 0.5, 5]
    needless = [0, 0, -5], [0.3, 0.5, 5]
    results = [solve(p, [0, 0, 0], [0.3, 0, 0], 100, state_bounds=x) for x in (needed, needless)]
    assert all(result.success for result in results)
    assert results[1].cost == pytest.approx(results[0].cost, rel=1e-6)


@pytest.mark.parametrize("most_cooling", [0, 3000])
def test_a_cooler_that_is_never_used(most_cooling):
    """The heater alone gives the least norm of the moves that reach xf."""
    steps = 200
    room = NumericProjector([[-1e-4]], [[5e-6, -5e-6]], 36000)
    limits = {"lower": 0, "upper": [3000, most_cooling], "state_bounds": (None, [5])}
    result = solve(room, [0], [4], steps=steps, **limits)
    step = room.tf / steps
    gains = -0.05 * np.expm1(-1e-4 * step) * np.exp(-1e-4 * step * np.arange(steps))
    assert result.success
    assert result.cost == pytest.approx(step * 4**2 / (2 * gains @ gains), rel=1e-9)
