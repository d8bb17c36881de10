import math
import pickle
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
import sympy as sp
from reference import HARD, Reference, dense, distance, errors
from scipy.integrate import solve_ivp
from scipy.signal import StateSpace
from sympy.physics import control as symbolic

from derive._paper.problems import PROBLEMS
from generated import manipulator
from runtime import AccuracyWarning, NumericProjector, SolveWarning, solve


@pytest.mark.parametrize("as_function", [False, True])
def test_it_agrees_with_the_generated_manipulator(as_function):
    made, (x0, xf) = manipulator.Projector(tf=0.0522), PROBLEMS[4].ends
    p = NumericProjector((lambda t: made.A) if as_function else made.A, made.B, tf=made.tf)
    assert distance(p.project(np.ones(1000), x0, xf), made.project(np.ones(1000), x0, xf)) < 1e-9
    assert distance(solve(p, x0, xf, 2000).inputs, solve(made, x0, xf, 2000).inputs) < 1e-9


@pytest.mark.parametrize("as_function", [False, True])
def test_against_mpmath(as_function):
    A, B = [[0, 1, 0], [-2, -0.5, 1], [0, 0, -1]], [[0, 1], [0, 0], [1, 0]]
    p = NumericProjector(A, (lambda t: B) if as_function else B, tf=3)
    assert max(errors(p, Reference(A, B, 3)).values()) < 1e-11


def mathieu(t):
    return [[0, 1], [-1 - 0.5 * np.cos(2 * t), 0]]


@pytest.mark.parametrize(
    "B", [lambda t: [0, 1 + t / 10], lambda t: [0, 0.8 + 0.4 * (t > 2.2)]], ids=["smooth", "step"]
)
def test_a_time_varying_system_from_any_start(B):
    p = NumericProjector(mathieu, B, tf=5, t0=-1)
    result = pickle.loads(pickle.dumps(solve(p, [1, 0], [0, 0], 0.4)))

    def slope(t, x):
        return mathieu(t) @ x + np.array(B(t)) * result.control(t)

    options = {"method": "DOP853", "t_eval": result.time, "rtol": 1e-12, "atol": 1e-13}
    replay = solve_ivp(slope, (-1, 5), [1, 0], **options).y
    assert result.switch_times.size
    assert np.abs(replay[:, -1]).max() < 1e-8
    assert distance(result.states, replay) < 1e-8
    free = solve_ivp(lambda t, x: mathieu(t) @ x, (-1, 5), [1, 0], **options).y
    assert distance(p.phi(result.time)[:, :, 0].T, free) < 1e-9
    assert distance(p.jacobian() @ p.phi(5).T, -p.gramian()) < 1e-10


def test_a_network():
    rng, n = np.random.default_rng(0), 100
    links = np.triu(rng.random((n, n)) < 0.05, 1) * 1.0
    A = (links + links.T) / (1 + np.linalg.norm(links + links.T, 2)) - np.eye(n)
    x0, xf = rng.normal(size=(2, n))
    result = solve(NumericProjector(A, np.eye(n), tf=1), x0, xf, 4)
    replay = solve_ivp(lambda t, x: A @ x + result.control(t), (0, 1), x0, rtol=1e-11, atol=1e-13)
    assert result.switch_times.size
    assert distance(replay.y[:, -1], xf) < 1e-6


@pytest.mark.parametrize("name", HARD)
def test_hard_systems_are_accurate(name):
    A, B, tf, digits = HARD[name]
    assert max(errors(NumericProjector(A, B, tf), Reference(A, B, tf, digits)).values()) < 1e-9


def rod(n):
    return (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)).tolist(), np.eye(n, 1).tolist()


@pytest.mark.filterwarnings("ignore::runtime.AccuracyWarning")
@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(
    ("A", "B", "tf"), [(np.eye(8, k=1).tolist(), np.eye(8, 1, -7).tolist(), 0.01), (*rod(7), 0.05)]
)
def test_states_of_very_different_sizes(A, B, tf, as_function):
    p = NumericProjector((lambda t: A) if as_function else A, B, tf)
    x0, xf = np.cos(np.arange(2 * len(A))).reshape(2, -1)
    wanted = Reference(A, B, tf, 120).control(8, x0, xf)
    assert distance(p.control(np.linspace(0, tf, 9), x0, xf), wanted) < 1e-8


def test_poor_conditioning_is_not_mistaken_for_a_loss_of_control():
    A, B = rod(16)
    p = pickle.loads(pickle.dumps(NumericProjector(A, B, tf=5)))
    assert p.basis(0).shape == (16, 1)
    assert max(errors(p, Reference(A, B, 5)).values()) < 1e-9
    with pytest.warns(AccuracyWarning, match="correct digits.*as arrays"):
        NumericProjector(lambda t: A, B, tf=5)


def test_a_slow_mode_beside_a_fast_one_keeps_its_decimal_value():
    A, B = [[-500000000.3, 500000000.1], [500000000.1, -500000000.3]], [[1, 0], [0, 1]]
    assert max(errors(NumericProjector(A, B, 2), Reference(A, B, 2)).values()) < 1e-9


@pytest.mark.parametrize("n", [2, 12], ids=["float64", "extended"])
def test_a_target_whose_terms_cancel(n):
    A, B = rod(n)
    exact, x0 = Reference(A, B, 1), np.cos(np.arange(n))
    p = NumericProjector(A, B, 1)
    for start, xf in [(x0, exact.phi(1) @ x0), (0 * x0, exact.gramian()[0])]:
        for copy in (p, pickle.loads(pickle.dumps(p))):
            got = copy.control(np.linspace(0, 1, 9), [start, start], xf)[1]
            assert distance(got, exact.control(8, start, xf)) < 1e-9


def test_the_free_motion_needs_no_control():
    p = NumericProjector([[0, 1], [0, 0]], [0, 1], tf=0.1)
    assert not p.target([0.2, 1], [0.3, 1]).any()


def test_both_precisions_give_one_basis(monkeypatch):
    A, B = dense(4, 2, 0)
    t = np.linspace(0, 2, 9)
    quick = NumericProjector(A, B, 2).basis(t)
    monkeypatch.setattr("runtime._numerical.precision.TRUSTED_ERROR", 0)
    assert distance(NumericProjector(A, B, 2).basis(t), quick) < 1e-11


def test_flint_is_imported_on_demand_and_left_as_it_was():
    script = """
import sys
from runtime import NumericProjector
NumericProjector([[0, 1], [-1, 0]], [0, 1], 3).target([1, 0], [0, 0])
assert "flint" not in sys.modules
import flint
flint.ctx.prec = 77
NumericProjector([[0, 1], [1, 0]], [0, 1], 60).jacobian()
assert flint.ctx.prec == 77 and not {"sympy", "derive"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


def test_a_long_rod_is_solved_if_little_of_its_end_is_given():
    n = 200
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    rates, modes = np.linalg.eigh(A)
    free = modes[0] * np.exp(rates) @ modes.sum(axis=0)
    sums = np.add.outer(rates, rates)
    gramian = modes[0] ** 2 @ (np.expm1(sums) / sums) @ modes[0] ** 2
    result = solve(NumericProjector(A, np.eye(n, 1), tf=1), np.ones(n), [0] + [None] * (n - 1))
    assert result.cost == pytest.approx(free**2 / gramian / 2, rel=1e-9)


def test_a_deferred_projector_is_the_same_as_an_eager_one(monkeypatch):
    A, B = rod(16)
    eager = NumericProjector(A, B, tf=1)
    monkeypatch.setattr("runtime._numerical.projector.MAX_EAGER_STATES", 0)
    stored = pickle.dumps(NumericProjector(A, B, tf=1))
    for read in (
        lambda p: p.target(np.ones(16), np.zeros(16)),
        lambda p: p.basis(0.3),
        lambda p: p.gramian(),
        lambda p: solve(p, np.ones(16), [0] * 12 + [None] * 4).cost,
    ):
        assert read(pickle.loads(stored)) == pytest.approx(read(eager), rel=1e-12, abs=0)


def test_the_far_end_of_a_long_chain_can_be_reached(monkeypatch):
    """Its Gramian is 1 / (k!^2 (2k + 1)) for k links and tf = 1, which scales with tf^(2k + 1)."""
    monkeypatch.setattr("runtime._numerical.projector.MAX_EAGER_STATES", 0)
    monkeypatch.setattr("runtime._linear.propagator.MAX_CHAIN_LENGTH", 2)
    monkeypatch.setattr("runtime._posing.general.MAX_CHAIN_LENGTH", 2)
    links = 35
    tf = 2
    p = NumericProjector(np.eye(links + 1, k=-1), np.eye(links + 1, 1), tf)
    cost = math.factorial(links) ** 2 * (2 * links + 1) / tf ** (2 * links + 1) / 2
    assert solve(p, np.zeros(links + 1), [None] * links + [1]).cost == pytest.approx(cost, rel=1e-9)


def test_a_large_system_is_refused_by_the_estimate_of_its_bits(monkeypatch):
    monkeypatch.setattr("runtime._precise.factor.MAX_PATIENT_STATES", 30)
    monkeypatch.setattr("runtime._precise.scaling.MAX_BITS", 150)
    with pytest.raises(ValueError, match="estimated to need more than the limit of 150 bits"):
        NumericProjector(*rod(40), tf=0.01)


def test_the_limits_of_extended_precision_are_named():
    with pytest.raises(ValueError, match="limit of 200 states"):
        NumericProjector(*rod(201), tf=50)
    with pytest.raises(ValueError, match="limit of 20000 bits"):
        NumericProjector([[0, 1], [1, 0]], [0, 1], tf=1e5)


def test_states_that_miss_the_target_say_so():
    result = solve(NumericProjector(*rod(20), tf=5), np.zeros(20), np.ones(20))
    with pytest.warns(AccuracyWarning, match="miss xf by") as caught:
        miss = np.abs(result.states[:, -1] - 1).max()
    assert f"{miss:.1e}" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::runtime.AccuracyWarning")
@pytest.mark.parametrize("t0", [1e7, 1.7e9])
def test_a_start_far_from_zero(t0):
    early, late = (
        solve(NumericProjector([[0, 1], [-1, 0]], [0, 1], start + 6, start), [0, 1], [0, 0], 0.3)
        for start in (0, t0)
    )
    assert distance(late.states, early.states) < 1e-14 * t0


def test_a_one_sided_box_with_several_inputs_that_is_infeasible():
    A = [[-3.5, 0, 1.2, 0.2], [0, 0, -0.6, 0], [1.4, -0.5, 0, -0.9], [-0.8, -1.6, -0.7, 0]]
    p = NumericProjector(A, [[-1, -0.6], [2.3, 0.3], [1.8, 0.9], [1.1, 0]], 6)
    ends = [0, 0.8, 2.4, 0.5], [0, -1.2, -0.8, -0.1]
    with pytest.warns(SolveWarning, match="infeasible"):
        mu = solve(p, *ends, lower=0).certificate
    assert (mu @ p.basis(np.linspace(0, 6, 10_001))).max() <= 1e-13 < p.target(*ends) @ mu


def test_growth_is_not_mistaken_for_a_loss_of_control():
    A, B = [[0, 1], [1, 0]], [0, 1]
    assert max(errors(NumericProjector(A, B, 60), Reference(A, B, 60)).values()) < 1e-9


def test_two_rods_with_one_input_move_as_one():
    A, B = rod(10)
    p = NumericProjector(np.kron(np.eye(2), A), np.kron([[1], [0.3]], B), tf=2)
    x0, xf = np.arange(10.0), np.ones(10)
    got = p.control(np.linspace(0, 2, 9), np.r_[x0, 3 * x0 / 10], np.r_[xf, 3 * xf / 10])
    assert distance(got, Reference(A, B, 2).control(8, x0, xf)) < 1e-9
    with pytest.raises(ValueError, match="rank 10 of 20"):
        p.target(np.zeros(20), np.ones(20))


def test_a_system_without_inputs_can_only_drift():
    p = NumericProjector([[0, 1], [0, 0]], [0, 0], tf=1)
    assert solve(p, [0, 1], [1, 1]).cost == 0
    with pytest.raises(ValueError, match="rank 0 of 2"):
        p.target([0, 1], [0, 0])


def test_an_uncontrollable_system():
    p = NumericProjector([[0, 0, 1], [1, 0, 1], [1, 1, 0]], [1, 0, 0], tf=1)
    assert solve(p, [0, 0, 0], [0, 1, 1]).states[:, -1] == pytest.approx([0, 1, 1], abs=1e-9)
    with pytest.warns(SolveWarning, match="infeasible"):
        solve(p, [0, 0, 0], [0, 1, 0])


def test_state_space_objects():
    matrices = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [[0]]
    for model in (
        control.ss(*matrices),
        StateSpace(*matrices),
        symbolic.StateSpace(*map(sp.Matrix, matrices)),
    ):
        assert NumericProjector(model, tf=1).control(0, [0, 1], [0, 0]) == pytest.approx([-4])
    with pytest.raises(ValueError, match="discrete"):
        NumericProjector(control.ss(*matrices, 0.1), tf=1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[0, 1]], [1], 1), "square"),
        ((np.eye(2), [1, 2, 3], 1), "2 rows"),
        ((1, 1), "tf"),
        ((1, 1, 1, 2), "above t0"),
        ((lambda t: np.nan if t > 0.5 else 1, 1, 1), "finite"),
        ((1, lambda t: [[1] * (1 + int(t > 0.5))], 1), "changes its shape"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        NumericProjector(*arguments)
