"""State cost and state bounds."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import dense, distance
from scipy.linalg import expm, solve_continuous_are
from systems import UNCONTROLLABLE, compiled
from transcription import Transcription, replay

from generated import double_integrator
from runtime import NumericProjector, ProjectorError, SolveWarning, critical_bound, solve

MASS = double_integrator.Projector(tf=1)
BOUNCE = [0, 1], [0, -1]


def wall(height):
    return {"state_bounds": (None, [height, None])}


@pytest.mark.parametrize(
    ("height", "cost", "contact"),
    [
        (1 / 9, 4, (1 / 3, 2 / 3)),
        (0.01, 400 / 9, (0.03, 0.97)),
        (1e-4, 4e4 / 9, (3e-4, 1 - 3e-4)),
        (0.2, 2.24, (0.5, 0.5)),
    ],
)
def test_the_problem_of_bryson_and_denham(height, cost, contact):
    result = solve(MASS, *BOUNCE, **wall(height))
    assert result.cost == pytest.approx(cost, rel=1e-6)
    assert result.state(np.linspace(0, 1, 100_001))[0].max() <= height * (1 + 1e-7)
    assert {found[:2] for found in result.contacts} == {(0, "upper")}
    span = result.contacts[0].start, result.contacts[-1].end
    assert span == pytest.approx(contact, abs=0.02 * contact[0])


@pytest.mark.parametrize("speed", [1.2, 1.01, 1.0001])
def test_a_speed_limit_close_to_the_mean_speed(speed):
    """At each end the control is a ramp that lasts 3 (speed - 1) / (2 speed)."""
    result = solve(MASS, [0, 0], [1, 0], state_bounds=(None, [None, speed]))
    assert result.cost == pytest.approx(8 * speed**3 / (9 * (speed - 1)), rel=1e-6)


@pytest.mark.parametrize("tf", [25, 30, 40])
def test_a_landing_that_waits_on_the_ground(tf):
    """Braking is half of Bryson and Denham's problem, and gravity adds a constant to the thrust."""
    options = {"drift": [0, -10], "lower": 0, "upper": 20, "state_bounds": ([0, None], None)}
    result = solve(double_integrator.Projector(tf=tf), [100, -30], [0, 0], **options)
    assert result.cost == pytest.approx(2 * 30**3 / (9 * 100) + 10 * 30 + 50 * tf, rel=1e-6)


def test_a_hover_on_the_bound():
    result = solve(MASS, [0, 0], [0, 0], drift=[0, -1], state_bounds=([0, None], None))
    assert result.cost == pytest.approx(0.5)


@pytest.mark.parametrize("far", [1e9, 1e20])
def test_a_huge_bound_is_no_bound(far):
    result = solve(MASS, *BOUNCE, far, state_bounds=(-far, [0.1, far]))
    assert result.cost == pytest.approx(40 / 9, rel=1e-6)


@pytest.mark.parametrize("offset", [1e3, 6.4e6])
def test_the_origin_does_not_matter(offset):
    result = solve(MASS, [offset, 1], [offset, -1], **wall(offset + 0.125))
    assert result.cost == pytest.approx(32 / 9, rel=1e-6)
    assert result.states[0].max() - offset == pytest.approx(0.125, rel=1e-7)


def test_a_waypoint_on_a_bound():
    """It stops there in time 0.5, and goes back in time 1.5 with a free speed at the end."""
    p = double_integrator.Projector(tf=2)
    result = solve(p, [0, 0], [0, None], waypoints={0.5: [1, None]}, **wall(1))
    assert result.cost == pytest.approx(6 / 0.5**3 + 1.5 / 1.5**3, rel=1e-6)


def test_a_start_that_rounding_has_put_beyond_a_bound():
    result = solve(MASS, [1e-16, 0], [-1, 0], **wall(0))
    assert result.cost == pytest.approx(6, rel=1e-6)


@pytest.mark.parametrize("bound", [None, 10, 50, 100, 1e6])
def test_a_state_that_would_stay_wholly_beyond_its_bound(bound):
    p = NumericProjector([[0, 1, -2], [0, 1, 1], [-2, 1, 0]], [0, 0, 1], 1)
    ends = [0, 0, 0], [1, None, -1]
    options = {"state_bounds": ([-np.inf, 0, -np.inf], [np.inf] * 3)}
    cost = Transcription(p.A, p.B, 1, *ends, **options, bound=10 if bound == 10 else 30).cost()
    assert solve(p, *ends, bound, **options).cost == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("xf", [[None, None], [None, 1]])
def test_coasting_into_a_wall(scale, xf):
    """With no bound the control is zero. A free end gives half of Bryson and Denham's cost."""
    ends = [0, scale], [x and x * scale for x in xf]
    result = solve(MASS, *ends, **wall(0.2 * scale))
    cost = Transcription(MASS.A, MASS.B, 1, [0, 1], xf, state_bounds=(-9, [0.2, 9])).cost()
    assert result.cost / scale**2 == pytest.approx(2 / (9 * 0.2) if xf[1] is None else cost, 1e-4)


@pytest.mark.parametrize("unit", [1e-15, 1e-12, 1e15])
def test_the_unit_of_a_state_does_not_matter(unit):
    A = np.diag([-1.0, -2])
    ends = [1, 0], [None, None]
    cost = Transcription(A, [[1], [1]], 2, *ends, state_bounds=([0.5, -9], [9, 0.2])).cost()
    bounds = [0.5, None], [None, 0.2 * unit]
    result = solve(NumericProjector(A, [1, unit], 2), *ends, state_bounds=bounds)
    assert result.cost == pytest.approx(cost, rel=1e-4)


def test_a_stiff_motor():
    """With no lag it would wait, and then run at the limit for a time of 10/3."""
    p = NumericProjector([[0, 1], [0, -1000]], [0, 1000], 5)
    result = solve(p, [0, 0], [1, 0], Q=[10, 0], state_bounds=(None, [None, 0.3]))
    assert result.cost == pytest.approx(50 / 9 + 0.15, rel=2e-3)
    assert result.success


def test_a_bound_that_is_never_met_leaves_the_exact_solution():
    result = solve(MASS, [0, 1], [0, 0], 2.5, **wall(0.5))
    assert result.switch_times == pytest.approx(0.7 + np.sqrt(0.03) * np.array([-1, 1]), abs=1e-10)
    assert result.contacts == ()


def random_problem(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))
    m = int(rng.integers(1, 3))
    p = NumericProjector(*dense(n, m, seed), 2)
    x0 = rng.normal(size=n).round(2)
    xf = [0.0, *(None if rng.random() < 0.4 else 0.0 for _ in range(n - 1))]
    choices = {"drift": rng.normal(size=n), "waypoints": {1: [None, 0.2, *[None] * (n - 2)]}}
    options = {name: x for name, x in choices.items() if rng.random() < 0.4}
    if rng.random() < 0.6:
        options["bound"] = critical_bound(p, x0, xf, **options) * rng.choice([0.9, 1.1, 1.5, 2])
    C = rng.normal(size=(n - 1, n))
    choices = {"R": rng.uniform(0.2, 3, m), "Qf": 20, "reference": rng.normal(size=n)}
    options |= {name: x for name, x in choices.items() if rng.random() < 0.3}
    return p, x0, xf, options | {"Q": C.T @ C * rng.choice([0.3, 3, 30])}, rng


def assert_optimal_as_transcribed(p, x0, xf, options):
    result = solve(p, x0, xf, **options)
    cost = Transcription(p.A, p.B, 2, x0, xf, **options).cost()
    assert result.status == ("infeasible" if cost is None else "optimal")
    if result.success:
        assert result.cost == pytest.approx(cost, rel=2e-3)
    return result


@pytest.mark.filterwarnings("ignore::runtime.SolveWarning")
@settings(max_examples=25)
@given(st.integers(0, 9999))
def test_random_state_costs_against_a_transcription(seed):
    p, x0, xf, options, _ = random_problem(seed)
    result = assert_optimal_as_transcribed(p, x0, xf, options)
    if result.success:
        breaks = np.union1d(result.switch_times, [1])
        stops, states = replay(p, result.control, breaks, x0, options.get("drift", 0), 1e-14)
        assert distance(result.state(stops), states) < 1e-8


@pytest.mark.filterwarnings("ignore::runtime.SolveWarning")
@settings(max_examples=15)
@given(st.integers(0, 9999))
def test_random_state_bounds_against_a_transcription(seed):
    p, x0, xf, options, rng = random_problem(seed)
    free = solve(p, x0, xf, **options).states
    given_states = np.abs(x0) + 0.21
    limit = np.maximum(np.abs(free).max(axis=1) * rng.choice([0.85, 2], len(x0)), given_states)
    result = assert_optimal_as_transcribed(p, x0, xf, options | {"state_bounds": (-limit, limit)})
    if result.success:
        assert (limit * (1 + 1e-7) >= np.abs(result.state(np.linspace(0, 2, 20_001))).T).all()


def test_an_unstable_plant_on_a_horizon_that_overflows_shooting():
    """With the stabilizing P as the final weight, the optimum is the feedback of the regulator."""
    A = np.array([[0, 1], [400, 0]])
    B = np.array([[0], [1]])
    P = solve_continuous_are(A, B, np.eye(2), 1)
    result = solve(NumericProjector(A, B, 60), [1, 0], [0, 0], Q=1, Qf=P)
    t = np.linspace(0, 1, 50)
    wanted = -B.T @ P @ (expm(np.multiply.outer(t, A - B @ B.T @ P)) @ [1, 0]).T
    assert result.cost == pytest.approx(P[0, 0] / 2, rel=1e-10)
    assert distance(result.control(t), wanted) < 1e-9


def test_an_exact_switch_under_a_state_cost():
    """For x' = u the regulator is u = -x, so a bound of 1 holds until x has come down to 1."""
    result = solve(NumericProjector(0, 1, 500), [3], [None], 1, Q=1)
    assert result.switch_times == pytest.approx([2], abs=1e-10)
    assert result.cost == pytest.approx(26 / 6 + 1 + 1 / 2, rel=1e-11)


def test_a_network():
    rng = np.random.default_rng(0)
    links = np.triu(rng.random((40, 40)) < 0.1, 1) * 1.0
    A = (links + links.T) / (1 + np.linalg.norm(links + links.T, 2)) - np.eye(40)
    x0, xf = rng.normal(size=(2, 40))
    flow = expm(np.block([[A, -np.eye(40)], [-np.eye(40), -A.T]]))[:40]
    costate = np.linalg.solve(flow[:, 40:], xf - flow[:, :40] @ x0)
    result = solve(NumericProjector(A, np.eye(40), 1), x0, xf, Q=1)
    assert distance(result.control(0), -costate) < 1e-11


def test_an_uncontrollable_system():
    p = compiled(*UNCONTROLLABLE, 1)()
    cost = Transcription(p.A, p.B, 1, [0, 0, 0], [0, 1, None], Q=1).cost()
    assert solve(p, [0, 0, 0], [0, 1, 1], Q=1).cost == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cost"),
    [(wall(0.2), 2.24), ({"Q": [[2, 1], [1, 1]], "bound": 2.05}, None), ({"Q": 9, "Qf": 5}, None)],
)
def test_douglas_rachford_in_states_and_inputs(options, cost):
    cost = cost or Transcription(MASS.A, MASS.B, 1, *BOUNCE, **options).cost()
    result = solve(MASS, *BOUNCE, **options, polish=False, points=201)
    assert result.cost == pytest.approx(cost, rel=1e-3)
    assert result.states[0].max() <= options.get("state_bounds", (0, [9]))[1][0] * (1 + 1e-12)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bound": 4, **wall(0.1)}, "no solution.*the upper bound of x1"),
        (wall(0), "entry 1 of x0 is on its state bound and crosses it"),
        ({"bound": 1.9, "Q": 1}, "smallest bound that does is 2"),
        (
            {"state_bounds": ([None, -0.5], None)},
            "entry 2 of xf is -1, beyond its state bound -0.5",
        ),
        ({"waypoints": {0.5: [1, None]}, **wall(0.5)}, "entry 1 of the waypoint at t = 0.5"),
    ],
)
def test_an_infeasible_problem_says_so(options, cause, polish):
    with pytest.warns(SolveWarning, match=f"infeasible: .*{cause}"):
        result = solve(MASS, *BOUNCE, **options, polish=polish)
    assert np.isnan(result.cost)
    assert result.certificate is not None


def test_stopping_early_is_not_optimal():
    with pytest.warns(SolveWarning, match="gap of .*not the optimum; raise max_iter from 1"):
        result = solve(MASS, *BOUNCE, **wall(0.1), max_iter=1)
    assert 4 < result.lower_bound < 40 / 9 < result.cost


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x0": [[0, 1], [0, 2]]}, "a batch"),
        ({"projector": NumericProjector(np.eye(2), np.eye(2), 1), "radius": 1}, "a radius"),
        ({"projector": NumericProjector(lambda t: np.eye(2), np.eye(2), 1)}, "time-varying"),
        ({"Q": [1, -1]}, "Q is not positive semidefinite"),
        ({"Q": None, "reference": [0, 0]}, "without Q"),
        ({"state_bounds": [1, 2, 3]}, "pair"),
        ({"state_bounds": (1, 0)}, "above the upper"),
    ],
)
def test_what_is_refused_is_named(arguments, cause):
    with pytest.raises(ProjectorError, match=cause):
        solve(**{"projector": MASS, "x0": [0, 1], "xf": [0, 0], "Q": 1} | arguments)


def test_a_result_plots_its_bounds_and_pickles():
    result = solve(MASS, *BOUNCE, **wall(0.2))
    assert result.plot()[1].lines[1].get_ydata()[0] == 0.2
    plt.close("all")
    assert (pickle.loads(pickle.dumps(result)).states == result.states).all()


def test_the_command_line(cli):
    words = "solve double-integrator --tf 1 --x0 0,1 --xf 0,-1 --state-upper 0.2,free --Q 0"
    done = cli(*words.split())
    assert "cost: 2.24" in done.out
    assert "x1 is at its upper bound at t = 0.5" in done.out
