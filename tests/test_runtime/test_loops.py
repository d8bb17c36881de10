"""Sampled control with Q or state bounds, in closed loops and through `Controller`."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import control
import loops
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import SUM_AND_DIFFERENCE, Plant
from scipy import signal, sparse

from generated import double_integrator
from runtime import (
    Controller,
    DiscreteProjector,
    NumericProjector,
    ProjectorError,
    SolveWarning,
    solve,
)

MASS = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]])
SPEED_LIMIT = {"Q": 1, "state_bounds": ([None, -1], None)}


def growing(rate, steps):
    return DiscreteProjector(rate * np.eye(2), SUM_AND_DIFFERENCE, steps)


@pytest.mark.parametrize("seed", range(2 * len(loops.FAMILIES)))
def test_every_step_of_a_loop_gets_a_true_verdict(seed):
    assert set(loops.audit(seed)) <= {"optimal", "infeasible"}


def test_a_craft_that_has_come_to_rest_on_its_bound_stays_feasible():
    plant = loops.docking(np.random.default_rng(49))
    controller = plant.controller()
    x = plant.x0
    for _ in range(30):
        x = plant.A @ x + plant.B @ controller.solve(x).moves[:, 0]
    assert np.abs(x).max() < 1e-9


def test_an_early_conflict_is_found_on_a_long_horizon_of_an_unstable_plant():
    A = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]]
    model = loops.held(A, [[0], [1.82], [0], [4.55]], 0.05)
    high = np.array([0.5, 0.6, 0.1, np.inf])
    x0 = [-0.1855, -0.6597, -0.0723, 0.203]
    plant = Plant(steps=300, x0=x0, Q=1, least=-10, most=10, low=-high, high=high, **model)
    with pytest.warns(SolveWarning, match="infeasible"):
        assert loops.refutes(plant, plant.x0, plant.controller().solve(x0).certificate)


def test_an_optimum_does_not_count_as_right_if_the_reference_fails(monkeypatch):
    monkeypatch.setattr(Plant, "optimum", lambda *_: ("InsufficientProgress", np.nan, np.nan))
    assert loops.audit(0, passes=1) == {"unchecked": 1}


def test_the_audit_notices_false_claims():
    plant = loops.gantry(np.random.default_rng(0))
    true = plant.controller().solve(plant.x0)
    claims = {name: getattr(true, name) for name in ("status", "success", "cost", "moves")}
    claims |= {"lower_bound": true.lower_bound, "certificate": None}
    for fault, change in {
        "the cost": {"cost": 1.001 * true.cost},
        "the lower bound": {"lower_bound": 1.001 * true.cost},
        "the move": {"moves": true.moves + 0.01},
        "infeasible": {"status": "infeasible"},
    }.items():
        result = SimpleNamespace(**claims | change)
        assert loops.outcome(plant, plant.x0, plant, (1, 1), result) == f"wrong: {fault}"


@pytest.mark.parametrize(
    ("rate", "steps", "x0", "options", "cost"),
    [
        (2, 10, [0.3, 1e-18], {"state_bounds": (-1, 1)}, 0.1208763),
        (1.3, 20, [0.1, 1e-16], {"R": 0.1, "bound": 0.2, "state_bounds": (-1, 1)}, 0.0054038),
        (2, 10, [0.9, 1e-18], {}, 1.087887),
    ],
)
def test_a_state_at_rounding_level(rate, steps, x0, options, cost):
    result = solve(growing(rate, steps), x0, None, Q=1, **options)
    assert result.success
    assert (result.cost, result.lower_bound) == pytest.approx((cost, cost), rel=2e-5)


@pytest.mark.parametrize("steps", [12, 200])
@pytest.mark.parametrize("distance", [1e4, 1e7])
def test_an_axis_with_little_of_the_cost_is_as_right_as_if_it_were_alone(steps, distance):
    alone = Plant(*MASS, steps, [1.3, 0.2], 1, least=-1, most=1, low=[-np.inf, -0.4])
    both = DiscreteProjector(*(np.kron(np.eye(2), M) for M in MASS), steps)
    low = [None, None, None, -0.4]
    x0 = [distance, 0, *alone.x0]
    result = solve(both, x0, [0] * 4, 1, Q=1, Qf=1, state_bounds=(low, None))
    assert result.success
    assert result.moves[1, 0] == pytest.approx(alone.optimum(alone.x0)[2][0], abs=1e-6)


@pytest.mark.parametrize("steps", [30, 200, 600])
@pytest.mark.parametrize("low", [None, -1])
def test_growth_that_the_cost_does_not_see(steps, low):
    """Only the bound holds x1 back, and the cheapest way is to let it rise to the bound."""
    plant = Plant(np.diag([1.5, 0.5]), np.eye(2), steps, [0.5, 1], [0, 1], low=-1, high=1)
    p = DiscreteProjector(plant.A, plant.B, steps)
    result = solve(p, plant.x0, [0, 0], Q=plant.Q, Qf=plant.Q, state_bounds=(low, 1))
    assert result.success
    assert result.cost == pytest.approx(plant.optimum(plant.x0)[1], rel=1e-6)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(-100, 100), st.sampled_from([10, 300]))
def test_the_moves_scale_with_the_problem(power, steps):
    plant = Plant(*MASS, steps, [3, 0], 1, least=-1, most=1, low=[-np.inf, -0.7])
    size = 10.0**power
    small = replace(plant, x0=plant.x0 * size, least=-size, most=size, low=plant.low * size)
    result = small.controller().solve(small.x0)
    assert result.success
    assert result.cost / size**2 == pytest.approx(plant.optimum(plant.x0)[1], rel=1e-6)


@pytest.mark.parametrize(("rate", "size"), [(1, 1e200), (50, 1), (1e200, 1)])
def test_an_overflow_is_never_optimal(rate, size):
    with pytest.warns(SolveWarning):
        result = solve(growing(rate, 300), [size, 0], None, 1e-3, Q=1)
    assert result.status == "max_iterations"
    assert "must not be applied" in result.message


@pytest.mark.parametrize(
    "options",
    [SPEED_LIMIT, {"R": 2}, {"Q": 1, "waypoints": {3: [2, None]}}, SPEED_LIMIT | {"Qf": 3}],
)
def test_a_controller_gives_what_solve_gives(options):
    p = DiscreteProjector(*MASS, 12)
    controller = pickle.loads(pickle.dumps(Controller(p, [0, None], 1, **options)))
    first = controller.solve([3, 0])
    kept = first.moves.copy()
    for x0, xf in ([2.5, 0.1], None), ([1, 0], [0.5, None]), ([3, 0], None):
        result = pickle.loads(pickle.dumps(controller.solve(x0, xf)))
        expected = solve(p, x0, xf or [0, None], 1, **options)
        assert (result.cost, result.message) == (expected.cost, expected.message)
        assert np.array_equal(result.states, expected.states)
    assert np.array_equal(first.moves, kept)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.dia_matrix, sparse.coo_array])
@pytest.mark.parametrize("Q", [[[2, 1], [1, 3]], [[0, 0], [0, 0]]])
def test_weights_may_be_sparse(kind, Q):
    p = DiscreteProjector(*MASS, 12)
    weights = {"Q": Q, "Qf": [[4, 0], [0, 1]], "R": [[2]]}
    cost = solve(p, [3, 0], [0, 0], **weights).cost
    weights = {name: kind(np.array(M)) for name, M in weights.items()}
    assert solve(p, [3, 0], [0, 0], **weights).cost == cost
    assert Controller(p, [0, 0], **weights).solve([3, 0]).cost == cost


@pytest.mark.parametrize("steps", [12, 300])
def test_a_certificate_for_an_input_without_bounds(steps):
    model = loops.held([[0, 1], [-0.3, -0.1]], [[0], [0.7]], 0.3)
    plant = Plant(steps=steps, x0=[0.1, -2], Q=1, low=[0, -np.inf], high=[np.inf, 1], **model)
    with pytest.warns(SolveWarning, match="infeasible"):
        assert loops.refutes(plant, plant.x0, plant.controller().solve(plant.x0).certificate)


def test_a_result_does_not_follow_the_callers_arrays():
    x = np.array([3.0, 0.0])
    result = Controller(DiscreteProjector(*MASS, 12), None, 1, **SPEED_LIMIT).solve(x)
    x[:] = 0
    assert result.states[:, 0] == pytest.approx([3, 0])


def test_a_controller_without_steps_takes_a_batch():
    result = Controller(double_integrator.Projector(tf=1), [0, 0]).solve([[1, 0], [2, 0]])
    assert result.cost == pytest.approx([6, 24])


def test_a_controller_refuses_what_it_was_not_set_up_for():
    controller = Controller(DiscreteProjector(*MASS, 12), [0, None], state_bounds=(-5, 5))
    for words, arguments in {
        "same entries free": ([1, 0], [0, 0]),
        "without Q": ([1, 0], None, [1, 0]),
        "a batch": ([[1, 0]] * 2,),
        "x0": (np.array([np.nan, 0]),),
    }.items():
        with pytest.raises(ProjectorError, match=words):
            controller.solve(*arguments)


def test_the_warning_points_at_the_callers_line():
    controller = Controller(DiscreteProjector(*MASS, 12), None, 1, **SPEED_LIMIT)
    with pytest.warns(SolveWarning, match="infeasible") as caught:
        controller.solve([0, -3])
    assert caught[0].filename == __file__


def test_a_moving_reference_against_least_squares():
    A, B = MASS
    steps = 9
    path = np.column_stack([np.sin(np.arange(steps)), np.zeros(steps)])
    powers = [np.linalg.matrix_power(A, k) for k in range(steps)]
    rows = [[powers[k - j - 1] @ B * (j < k) for j in range(steps)] for k in range(steps)]
    misses = np.r_[(path - np.array(powers) @ [1, 0]).ravel(), np.zeros(steps)]
    moves, squares, *_ = np.linalg.lstsq(np.vstack([np.block(rows), np.eye(steps)]), misses)
    controller = Controller(DiscreteProjector(A, B, steps), None, Q=1)
    result = controller.solve([1, 0], reference=path)
    assert result.moves[0] == pytest.approx(moves, abs=1e-12)
    assert result.cost == pytest.approx(squares[0] / 2)
    with pytest.raises(ProjectorError, match="each of the 9 steps"):
        controller.solve([1, 0], reference=path[1:])


def test_a_moving_reference_is_held_like_the_input():
    path = np.array([[0.0, 0], [1, 0], [3, 1]])
    result = solve(
        double_integrator.Projector(tf=3), [1, 0], None, 0.5, Q=1, reference=path, steps=3
    )
    nodes, weights = np.polynomial.legendre.leggauss(4)
    misses = [result.state(k + (1 + nodes) / 2).T - row for k, row in enumerate(path)]
    integral = np.sum(weights @ np.square(misses)) / 2 + np.sum(result.moves**2)
    assert result.cost == pytest.approx(integral / 2, rel=1e-12)


def test_too_many_steps_are_refused():
    with pytest.raises(ProjectorError, match="limit of 1000000"):
        solve(double_integrator.Projector(tf=1), [1, 0], None, Q=1, steps=5_000_000)


def test_the_period_of_a_model():
    outputs = np.eye(2), np.zeros((2, 1))
    unspecified = control.ss(*MASS, *outputs, None)
    assert DiscreteProjector(unspecified, steps=4, dt=0.5).tf == 2
    with pytest.raises(ProjectorError, match="give dt"):
        DiscreteProjector(unspecified, steps=4)
    with pytest.raises(ProjectorError, match="continuous"):
        DiscreteProjector(signal.lti(*MASS, *outputs), steps=4, dt=0.5)
    model = control.ss(*MASS, *outputs, 0.3)
    assert DiscreteProjector(model, steps=4, dt=0.1 + 0.2).tf == 1.2
    with pytest.raises(ProjectorError, match="own is 0.3"):
        DiscreteProjector(model, steps=4, dt=0.301)


@pytest.mark.parametrize("family", [loops.gantry, loops.balancing])
def test_the_same_plants_in_continuous_time(family):
    assert loops.continuous_outcome(family(np.random.default_rng(0))) in ("optimal", "infeasible")


@pytest.mark.parametrize("far", [1e3, 1e9, 1e13])
@pytest.mark.filterwarnings("ignore::runtime.SolveWarning")
def test_a_far_aim_does_not_excuse_a_broken_bound(far):
    """One step takes 0.5 off the speed, so only the first of these starts can keep the limit."""
    p = DiscreteProjector([[1, 0.5], [0, 1]], [0.125, 0.5], 12)
    controller = Controller(p, None, bound=1, Q=1, state_bounds=([None, -1], None))
    result = controller.solve([far, -1.5])
    assert result.success
    assert -1.5 + 0.5 * result.moves.cumsum().min() >= -1 - 1e-9
    assert not controller.solve([far, -1.50001]).success


@pytest.mark.parametrize(("start", "wall"), [(0, 0.48), (-0.48, 0)])
def test_a_long_trip_does_not_excuse_a_broken_bound(start, wall):
    """Braking takes 0.5."""
    p = DiscreteProjector([[1, 1], [0, 1]], [0.5, 1], 2604)
    with pytest.warns(SolveWarning, match="infeasible"):
        solve(p, [start, 1], [-1e6, 0], bound=1, state_bounds=(None, [wall, None]))


def test_a_wall_on_many_steps():
    """Bryson and Ho's problem costs 4 / (9 wall). Thousands of its bounds are weakly active."""
    p = NumericProjector([[0, 1], [0, 0]], [0, 1], 1)
    result = solve(p, [0, 1], [0, -1], state_bounds=(None, [0.1, None]), steps=4000)
    assert result.success
    assert result.cost == pytest.approx(4 / 0.9, rel=1e-6)
