import pickle

import clarabel
import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from duality import Dual
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import HARD, dense, distance
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import linprog
from systems import UNCONTROLLABLE, compiled
from transcription import replay

from derive import System
from derive._paper.problems import PROBLEMS, PUBLISHED
from generated import double_integrator, oscillator
from runtime import SolveWarning, critical_bound, solve

MASS = double_integrator.Projector(tf=1)
SPRING = oscillator.Projector(omega0=1, zeta=0, tf=2 * np.pi)
STOP = [0, 1], [0, 0]


def constraints(p, x0, xf, points=2000):
    """The end state under a control that is constant on each of the steps, with whitened rows."""
    h, (n, m) = p.tf / points, p.B.shape
    step = expm(np.block([[p.A, p.B], [np.zeros((m, n + m))]]) * h)[:n]
    columns = [step[:, n:]]
    for _ in range(points - 1):
        columns.append(step[:, :n] @ columns[-1])
    Q, R = np.linalg.qr(np.hstack(columns[::-1]).T)
    return Q.T, np.linalg.solve(R.T, xf - expm(p.A * p.tf) @ x0), h


def quadratic_program(p, x0, xf, lower, upper):
    E, b, h = constraints(p, x0, xf)
    size, options = E.shape[1], clarabel.DefaultSettings()
    options.verbose, eye = False, sparse.identity(size, format="csc")
    cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(2 * size)]
    rows, sides = (
        sparse.vstack([E, eye, -eye], "csc"),
        np.r_[b, np.resize(upper, size), -np.resize(lower, size)],
    )
    found = clarabel.DefaultSolver(eye, np.zeros(size), rows, sides, cones, options).solve()
    return found.obj_val * h if str(found.status) == "Solved" else None


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_the_papers_problems(problem):
    p = problem.projector
    x0, xf = problem.ends
    dual = Dual(p.A, p.B, p.tf, x0, xf)
    result = solve(p, x0, xf, problem.bound)
    assert result.cost == pytest.approx(dual.cost(problem.bound), rel=1e-11, abs=0)
    assert critical_bound(p, x0, xf) == pytest.approx(dual.critical_bound(), rel=1e-9, abs=0)
    stops, states = replay(p, result.control, result.switch_times, x0)
    size = np.abs(result.states).max(axis=1)
    assert np.abs((states[:, -1] - xf) / size).max() < 1e-9
    assert np.abs((states - result.state(stops)).T / size).max() < 1e-9
    plain = solve(p, x0, xf, **problem.settings, points=1000)
    assert plain.success
    assert np.abs(plain.inputs).max() <= problem.bound
    assert (
        np.abs(plain.inputs - result.control(plain.time)).max()
        < PUBLISHED[1000][PROBLEMS.index(problem)][0] / 100
    )


def test_the_double_integrator_has_its_known_solution():
    """u is a ramp from -2.5 to 2.5. The final speed fixes its middle, the position its width."""
    result = solve(MASS, *STOP, 2.5)
    half = np.sqrt(0.03)
    assert result.switch_times == pytest.approx([0.7 - half, 0.7 + half], abs=1e-12)
    assert distance(result.inputs[0], 2.5 * np.clip((result.time - 0.7) / half, -1, 1)) < 1e-11
    assert critical_bound(MASS, *STOP) == pytest.approx(1 + np.sqrt(2), rel=1e-12)


def test_algorithm_1_is_the_papers_iteration():
    u, lam = np.zeros(1000), 0.75
    for count in range(1, 1000):  # noqa: B007
        boxed = np.clip(lam * u, -0.259, 0.259)
        u = u + (step := SPRING.project(2 * boxed - u, *STOP) - boxed)
        if np.abs(step).max() <= 1e-6:
            break
    result = solve(SPRING, *STOP, 0.259, polish=False, points=1000, lam=lam, tol=1e-6)
    assert result.nit == count
    assert distance(result.inputs[0], boxed) < 1e-12


@pytest.mark.filterwarnings("ignore::runtime.SolveWarning")
@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(2, 4), st.integers(1, 2))
def test_random_boxes_against_a_qp_solver(seed, n, m):
    p, rng = System(*dense(n, m, seed), 2).compile()(), np.random.default_rng(seed)
    x0, xf = rng.normal(size=(2, n))
    lower, upper = critical_bound(p, x0, xf) * rng.choice([0.5, 1.2, 1.2, 2], (2, m)) * [[-1], [1]]
    result, cost = (
        solve(p, x0, xf, lower=lower, upper=upper),
        quadratic_program(p, x0, xf, lower, upper),
    )
    assert result.status == ("infeasible" if cost is None else "optimal")
    if result.success:
        assert result.cost == pytest.approx(cost, rel=1e-4)
        assert ((lower <= result.inputs.T) & (upper >= result.inputs.T)).all()
        assert distance(replay(p, result.control, result.switch_times, x0)[1][:, -1], xf) < 1e-7


def test_the_critical_bound_of_decoupled_axes_against_a_linear_program():
    p = compiled("[0 1 0 0; 0 0 0 0; 0 0 0 1; 0 0 -1 0]", "[0 0; 1 0; 0 0; 0 1]", 5)()
    ends = [1, 0, 0.3, 0.1], np.zeros(4)
    E, b, _ = constraints(p, *ends)
    bounds = [(-1, 1)] * E.shape[1] + [(0, None)]
    reach = linprog(
        -np.eye(1, len(bounds), len(bounds) - 1)[0], A_eq=np.c_[E, -b], b_eq=0 * b, bounds=bounds
    )
    assert critical_bound(p, *ends) == pytest.approx(1 / reach.x[-1], rel=1e-6)


@pytest.mark.parametrize("name", HARD)
def test_either_side_of_the_critical_bound(name):
    p = System(*HARD[name][:3]).compile()()
    x0, xf = np.cos(np.arange(2 * len(p.A))).reshape(2, -1)
    critical = critical_bound(p, x0, xf)
    assert solve(p, x0, xf, 1.0001 * critical).residual < 1e-11
    with pytest.warns(SolveWarning, match="infeasible"):
        solve(p, x0, xf, 0.9999 * critical)


@pytest.mark.parametrize("scale", [1e-150, 1e-7, 2000, 1e150])
def test_scale_does_not_matter(scale):
    result = solve(MASS, [0, scale], [0, 0], 2.5 * scale)
    assert distance(result.inputs / scale, solve(MASS, *STOP, 2.5).inputs) < 1e-11


def test_a_small_axis_is_not_lost_beside_a_large_one():
    p = compiled("[0 1 0 0; 0 0 0 0; 0 0 0 1; 0 0 0 0]", "[0 0; 1 0; 0 0; 0 1]", 1)()
    ends = [0, 1e-7, 0, 1000], np.zeros(4)
    assert (
        distance(solve(p, *ends, [2.5e-7, 2500]).inputs[:1] * 1e7, solve(MASS, *STOP, 2.5).inputs)
        < 1e-9
    )
    multiple = (1 + np.sqrt(2)) / 2  # the critical bound of STOP, over the bound given
    with pytest.warns(SolveWarning, match=f"infeasible.*multiple of .* is {multiple:.6f}"):
        solve(p, *ends, [2e-7, 2500])


def test_hundreds_of_switches():
    """With a whole number of periods, each is a copy of the one period of SPRING."""
    result = solve(oscillator.Projector(omega0=100, zeta=0, tf=2 * np.pi), *STOP, 0.259)
    assert len(result.switch_times) == 400
    assert result.cost == pytest.approx(
        Dual(SPRING.A, SPRING.B, SPRING.tf, *STOP).cost(0.259), rel=1e-11
    )


def test_a_bound_that_is_touched_between_nodes():
    p = oscillator.Projector(omega0=1, zeta=0, tf=2 * np.pi)
    result = solve(p, [np.sin(0.2), np.cos(0.2)], [0, 0], (1 - 1e-7) / np.pi)
    assert len(result.switch_times) == 4


def test_open_and_closed_sides():
    """The controls are -cos(t)/pi, twice its positive part, and the constants 2, 1 and 0."""
    assert solve(SPRING, *STOP).cost == pytest.approx(1 / (2 * np.pi))
    assert solve(SPRING, *STOP, lower=0).cost == pytest.approx(1 / np.pi)
    assert solve(MASS, [0, 0], [1, 2], lower=2, upper=2).cost == pytest.approx(2)
    assert solve(SPRING, [0, 0], [0, 0], lower=1, upper=2).cost == pytest.approx(np.pi)
    assert solve(MASS, [0, 0], [0, 0], bound=0).cost == 0


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize(
    ("ends", "lower", "upper"),
    [
        (STOP, -2, 2),
        (STOP, -np.inf, 1e-300),
        (STOP, 0, np.inf),
        (STOP, -1, -1),
        (([0, 0], [2, 1]), 0, np.inf),
    ],
)
def test_a_certificate_can_be_checked(ends, lower, upper, polish):
    ends = ([0, 1], [-1, 0]) if lower == -np.inf else ends
    with pytest.warns(SolveWarning, match="infeasible"):
        result = solve(MASS, *ends, lower=lower, upper=upper, polish=polish)
    t = np.linspace(0, 1, 10_001)
    v = MASS.basis(t)[..., 0] @ result.certificate
    most = np.trapezoid(v * np.where(v > 0, min(upper, 1e9), max(lower, -1e9)), t)
    assert MASS.target(*ends) @ result.certificate > most
    assert np.isnan(result.cost)


def test_an_unreachable_target_is_infeasible():
    p = compiled(*UNCONTROLLABLE, 1)()
    with pytest.warns(SolveWarning, match="not controllable"):
        y = solve(p, [0, 0, 0], [0, 1, 0]).certificate
    assert y @ [0, 1, 0] > 0
    assert y @ np.hstack([p.B, p.A @ p.B, p.A @ p.A @ p.B]) == pytest.approx(0)
    assert solve(p, [0, 0, 0], [0, 1, 1], 100).success


def test_states_of_an_unstable_plant():
    """For x' = 20 x + u the unbounded optimum is a decay from x0 and a growth to xf."""
    result = solve(compiled("20", "1", 40)(), [1], [2])
    assert (
        distance(result.states[0], np.exp(-20 * result.time) + 2 * np.exp(20 * (result.time - 40)))
        < 1e-10
    )


def test_states_that_underflow_in_the_middle():
    result = solve(compiled("[0 1; 10000 0]", "[0 1]", 10)(), [1, 0], [1, 0], 12000)
    assert distance(result.states[:, [0, 500, -1]], [[1, 0, 1], [0, 0, 0]]) < 1e-8


@pytest.mark.filterwarnings("ignore::runtime.SolveWarning")
@pytest.mark.parametrize(
    ("ends", "box"),
    [(STOP, {"upper": 0}), (STOP, {"upper": -1e-9}), (([0, 0], [1, 1]), {"lower": 0})],
)
def test_an_impulse_is_not_an_optimum(ends, box):
    assert not solve(MASS, *ends, **box).success


@pytest.mark.parametrize("room", [1e-2, 1e-4, 1e-6])
def test_close_to_an_impulse(room):
    """With u <= room the control is a ramp of area 1 + room, whose centre of mass is known."""
    width = 3 * room / (2 * (1 + room))
    cost = 2 * (1 + room) ** 2 / (3 * width) - room * (1 + room) + room**2 / 2
    assert solve(MASS, *STOP, upper=room).cost == pytest.approx(cost, rel=1e-8)


def test_a_control_along_its_bound_has_no_switches():
    result = solve(MASS, [0, 0], [0.5, 1], lower=1)
    assert (result.cost, result.switch_times.size) == (pytest.approx(0.5), 0)


def test_a_cost_beyond_float64_is_an_error():
    with pytest.raises(ValueError, match="cost"):
        solve(MASS, [0, 1e200], [0, 0])


@pytest.mark.parametrize("polish", [True, False])
def test_stopping_early_is_not_optimal(polish):
    seen = []
    with pytest.warns(SolveWarning, match="max_iterations"):
        result = solve(
            MASS, *STOP, 2.5, polish=polish, max_iter=3, callback=lambda *x: seen.append(x)
        )
    assert seen == list(enumerate(result.history, 1))
    assert (result.nit, result.success) == (3, False)


def test_a_loose_tol_or_a_coarse_grid_is_not_optimal():
    assert solve(MASS, *STOP, 2.5, polish=False, tol=100).residual <= 1e-4
    with pytest.warns(UserWarning, match="too coarse|more points"):
        assert not solve(SPRING, *STOP, polish=False, points=3).success


@pytest.mark.parametrize("polish", [True, False])
def test_a_warm_start_saves_iterations(polish):
    cold = solve(SPRING, *STOP, 0.259, polish=polish)
    warm = solve(SPRING, *STOP, 0.259, polish=polish, warm_start=cold)
    assert warm.nit < cold.nit / 2
    assert warm.cost == pytest.approx(cold.cost)


@pytest.mark.parametrize(
    "options",
    [
        {"bound": [1, 2]},
        {"bound": np.nan},
        {"lower": 1, "upper": 0},
        {"lam": 1},
        {"tol": 0},
        {"points": 1},
        {"max_iter": 0.5},
        {"warm_start": 1},
        {"bound": "much"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(MASS, *STOP, **options)


def test_a_replay_through_python_control():
    result = solve(SPRING, *STOP, 0.259, points=20_001)
    plant = control.ss(SPRING.A, SPRING.B, np.eye(2), 0)
    assert (
        distance(
            control.forced_response(plant, result.time, result.inputs, STOP[0]).states,
            result.states,
        )
        < 1e-7
    )


def test_a_result_prints_plots_and_pickles():
    result = solve(SPRING, *STOP, 0.259)
    assert len(repr(result)) < 80
    axes = result.plot()
    assert {line.get_ydata()[0] for line in axes[0].lines[1:]} == {-0.259, 0.259}
    assert len(axes[1].lines) == 2
    plt.close("all")
    assert (pickle.loads(pickle.dumps(result)).states == result.states).all()
