"""The lower bound of the solver without state terms, against optima that are known otherwise."""

import math
import pickle

import numpy as np
import pytest
from duality import Dual

from generated import double_integrator, oscillator
from runtime import NumericProjector, SolveWarning, critical_bound, minimum_time, solve
from runtime._core.newton import gap

pytestmark = pytest.mark.filterwarnings("ignore::runtime.SolveWarning")

MASS = double_integrator.Projector(tf=1)
PLANE = NumericProjector(np.eye(4, k=2), np.eye(4, 2, -2), 1)
STOP = [0, 1], [0, 0]
MOVE = [0, 0], [1, 0]


def cost_of_move(bound):
    """Of MOVE in time 1, for bounds from 4 to 6; the ramp takes this share of the time."""
    ramp = math.sqrt(3 * (bound - 4) / bound)
    return bound**2 * (1 - 2 * ramp / 3) / 2


def assert_proved(result, optimum):
    assert np.all(result.success)
    assert np.all(result.lower_bound <= optimum)
    assert np.all(result.cost - result.lower_bound <= 1e-6 * result.cost)


KNOWN = {
    "unbounded": (MASS, MOVE, {}, 6),
    "box": (MASS, MOVE, {"bound": 4.5}, cost_of_move(4.5)),
    "weight": (MASS, MOVE, {"bound": 4.5, "R": 7}, 7 * cost_of_move(4.5)),
    "radius": (PLANE, ([0] * 4, [0.6, 0.8, 0, 0]), {"radius": 4.5}, cost_of_move(4.5)),
    "drift": (MASS, ([0, 0], [1, None]), {"drift": [0, -2]}, 6),
    "waypoint": (MASS, ([0, 0], None), {"waypoints": {0.5: [1, None]}}, 12),
    "soft": (MASS, ([0, 0], [None, 1]), {"Qf": 3, "bound": 0.5}, 0.5),
    "tiny": (MASS, ([0, 0], [2.0**-300, 0]), {"bound": 4.5 / 2**300}, cost_of_move(4.5) / 4**300),
    "huge": (MASS, ([0, 0], [2.0**300, 0]), {"bound": 4.5 * 2**300}, cost_of_move(4.5) * 4**300),
    "rest": (MASS, ([1, 0], [1, 0]), {"bound": 1}, 0),
    "free": (MASS, ([1, 1], None), {"lower": 2}, 2),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_bound_holds_however_the_solve_ends(name):
    p, ends, options, optimum = KNOWN[name]
    assert_proved(solve(p, *ends, **options), optimum)
    for max_iter in range(1, 7):
        for polish in True, False:
            early = solve(p, *ends, **options, max_iter=max_iter, polish=polish)
            assert 0 <= early.lower_bound <= optimum
            if polish and early.success:
                assert_proved(early, optimum)


@pytest.mark.filterwarnings("ignore::runtime.AccuracyWarning")
@pytest.mark.parametrize("room", [0, *10.0 ** np.arange(-15, -3)])
def test_at_and_near_the_critical_bound(room):
    bound = 4 * (1 + room)
    result = solve(MASS, *MOVE, bound)
    assert_proved(result, cost_of_move(bound))
    assert result.cost == pytest.approx(cost_of_move(bound), rel=1e-6)
    assert_proved(solve(MASS, *MOVE, bound, warm_start=result), cost_of_move(bound))
    for max_iter in 10, 20, 30:
        assert solve(MASS, *MOVE, bound, max_iter=max_iter).lower_bound <= cost_of_move(bound)


def test_many_switches():
    p = oscillator.Projector(omega0=5, zeta=0, tf=2 * np.pi)
    assert_proved(solve(p, *STOP, 0.259), Dual(p.A, p.B, p.tf, *STOP).cost(0.259))
    bound = critical_bound(p, *STOP)
    assert_proved(solve(p, *STOP, bound), bound**2 * np.pi)


def test_a_batch():
    result = solve(MASS, [0, 0], [[[0, 0], [1, 0]], [[1.125, 0], [2, 0]]], 4.5)
    optima = np.array([[0, cost_of_move(4.5)], [4.5**2 / 2, np.inf]])
    assert (result.lower_bound <= optima).all()
    assert result.lower_bound == pytest.approx(optima, rel=1.1e-6)


@pytest.mark.parametrize("polish", [True, False])
def test_no_control_at_all(polish):
    assert solve(MASS, *STOP, 2, polish=polish).lower_bound == np.inf
    stuck = NumericProjector(np.zeros((2, 2)), [1, 0], 1)
    assert solve(stuck, [0, 0], [0, 1], polish=polish).lower_bound == np.inf


@pytest.mark.filterwarnings("ignore:.*coarse")
@pytest.mark.parametrize("points", [7, 20, 101])
def test_a_grid_bounds_the_continuous_problem(points):
    result = solve(MASS, [0, 0], [[1, 0], [2, 0]], 4.5, polish=False, points=points)
    for bounds in pickle.loads(pickle.dumps(result)).lower_bound, result.lower_bound:
        assert 0.9 * cost_of_move(4.5) < bounds[0] <= cost_of_move(4.5)
        assert bounds[1] == np.inf


def test_the_least_time():
    def mass(tf):
        return double_integrator.Projector(tf=tf)

    result = minimum_time(mass, *MOVE, 1)
    assert_proved(result, result.tf / 2)
    assert minimum_time(mass, *MOVE, 1, max_time=1.5).lower_bound == np.inf


def test_an_open_gap_is_not_optimal(monkeypatch):
    monkeypatch.setattr(gap, "INTEGRAL_ROUNDING", 1e-3)
    result = solve(MASS, *MOVE, 4.5)
    assert result.status == "max_iterations"
    assert "no lower bound" in result.message


def test_giving_up_says_that_the_cost_is_not_the_optimum():
    with pytest.warns(SolveWarning, match="raise max_iter from 1.*is not the optimum"):
        solve(MASS, *MOVE, 4.5, max_iter=1)


def test_a_free_end():
    assert solve(MASS, [[0, 1], [0, 2]], None).state(1) == pytest.approx(np.array([[1, 1], [2, 2]]))
    assert critical_bound(MASS, [0, 1], None) == 0
    assert critical_bound(MASS, [0, 0], None, waypoints={0.5: [1, None]}) == pytest.approx(8)
    for xf in None, [None, None]:
        with pytest.warns(UserWarning, match="Qf has no effect"):
            assert solve(MASS, [0, 1], xf, Qf=1).cost == 0
