"""Held inputs and discrete time, against SciPy's simulation and a condensed QP."""

import pickle

import clarabel
import control
import matplotlib.pyplot as plt
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import dense, distance
from scipy import signal, sparse
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from systems import compiled

from generated import double_integrator, oscillator
from runtime import (
    DiscreteProjector,
    NumericProjector,
    ProjectorError,
    SolveWarning,
    critical_bound,
    minimum_time,
    solve,
)

MASS = double_integrator.Projector(tf=1)
DELAY = np.array([[0.8, 1, 0], [0, 0, 1], [0, 0, 0]]), np.array([[0], [0], [1.0]])
quiet = pytest.mark.filterwarnings("ignore::runtime.SolveWarning")


def held(A, B, h, drift):
    """Ad, and Bd with the drift as one more input."""
    n, m = B.shape
    model = A, np.column_stack([B, drift]), np.eye(n), np.zeros((n, m + 1))
    return signal.cont2discrete(model, h)[:2]


def simulated(Ad, Bd, x0, moves):
    u = np.pad(np.vstack([moves, np.ones(moves.shape[1])]), ((0, 0), (0, 1))).T
    return signal.dlsim((Ad, Bd, np.eye(len(Ad)), 0 * Bd, 1), u, x0=x0)[2].T


def least_moves(Ad, Bd, steps, h, x0, xf, options):
    """By Clarabel, with the states as affine maps of the moves; None if there is no solution."""
    n, m = len(Ad), Bd.shape[1] - 1
    size = steps * m
    maps = [np.column_stack([np.zeros((n, size)), x0])]
    for k in range(steps):
        maps.append(Ad @ maps[-1])
        maps[-1][:, [*range(k * m, k * m + m), -1]] += Bd
    one = np.eye(1, size + 1, size)
    moves = np.eye(size, size + 1)
    terms = [moves * np.sqrt(h * np.resize(options.get("R", 1), size))[:, None]]
    terms += [np.sqrt(options.get("Q", 0)) * x for x in maps[:-1]]
    equal = [np.zeros((0, size + 1))]
    for k, state in [
        *((round(t / h), x) for t, x in options.get("waypoints", {}).items()),
        (-1, xf),
    ]:
        rows = np.vstack([maps[k][i] - x * one for i, x in enumerate(state) if x is not None])
        is_soft = k == -1 and "Qf" in options
        (terms if is_soft else equal).append(rows * np.sqrt(options["Qf"] if is_soft else 1))
    signs = [(s * moves - options["bound"] * one) for s in (1, -1) if "bound" in options]
    if "state_bounds" in options:
        limit = options["state_bounds"][1][:, None] * one
        signs += [s * x - limit for x in maps[1:] for s in (1, -1)]
    blocks = [np.vstack(equal), np.vstack([equal[0], *signs])]
    cones = [clarabel.ZeroConeT(len(blocks[0])), clarabel.NonnegativeConeT(len(blocks[1]))]
    if "radius" in options:
        blocks += [np.vstack([-options["radius"] * one, u]) for u in np.split(moves, steps)]
        cones += [clarabel.SecondOrderConeT(m + 1)] * steps
    rows = np.vstack(blocks)
    H = np.vstack(terms).T @ np.vstack(terms)
    limits = clarabel.DefaultSettings()
    limits.verbose = False
    limits.tol_gap_abs = limits.tol_gap_rel = limits.tol_feas = 1e-11
    data = sparse.csc_matrix(np.triu(H[:-1, :-1])), H[-1, :-1], sparse.csc_matrix(rows[:, :-1])
    found = clarabel.DefaultSolver(*data, -rows[:, -1], cones, limits).solve()
    if "Infeasible" in str(found.status):
        return None
    return np.reshape(found.x, (steps, m)).T, found.obj_val + H[-1, -1] / 2


@quiet
@settings(max_examples=80)
@given(st.integers(0, 99_999))
def test_random_problems_against_a_qp_and_a_simulation(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))
    m = int(rng.integers(1, 3))
    steps = 2 * int(rng.integers(4, 12))
    A, B = (np.array(M, float) for M in dense(n, m, seed))
    drift = rng.normal(size=n) * (rng.random() < 0.4)
    is_discrete = rng.random() < 0.5
    if is_discrete:
        A *= rng.uniform(0.6, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    p = DiscreteProjector(A, B, steps) if is_discrete else NumericProjector(A, B, 2)
    h = p.tf / steps
    Ad, Bd = (A, np.column_stack([B, drift])) if is_discrete else held(A, B, h, drift)
    x0 = rng.normal(size=n)
    xf = [0.0, *(None if rng.random() < 0.3 else 0.0 for _ in range(n - 1))]
    options = {"drift": drift, "steps": steps}
    if rng.random() < 0.3:
        options["waypoints"] = {p.tf / 2: [None, 0.2, *[None] * (n - 2)]}
    is_round = m > 1 and rng.random() < 0.3
    least = critical_bound(p, x0, xf, radius=is_round, **options)
    if is_round or rng.random() < 0.8:
        options["radius" if is_round else "bound"] = least * rng.choice([0.98, 1.02, 1.3, 2])
    choices = {"R": rng.uniform(0.2, 3, m), "Qf": 20}
    options |= {name: x for name, x in choices.items() if rng.random() < 0.3}
    if not is_round and rng.random() < 0.5:
        free = np.abs(solve(p, x0, xf, **options).states[:, 1:]).max(axis=1)
        limit = np.maximum(free * rng.choice([0.7, 0.9, 2], n), 0.21)
        options |= {"state_bounds": (-limit, limit), "Q": 3 * is_discrete}
    result = solve(p, x0, xf, **options)
    wanted = least_moves(Ad, Bd, steps, h, x0, xf, options)
    assert result.status == ("optimal" if wanted else "infeasible")
    assert (result.certificate is None) == result.success
    if wanted:
        assert result.cost == pytest.approx(wanted[1], rel=1e-7, abs=1e-10)  # Clarabel's own gap
        assert result.cost * (1 - 1e-6) <= result.lower_bound <= wanted[1] * (1 + 1e-8) + 1e-10
        assert np.abs(result.moves - wanted[0]).max() < 1e-4 * max(1, np.abs(wanted[0]).max())
        assert distance(result.states, simulated(Ad, Bd, x0, result.moves)) < 1e-9


@pytest.mark.parametrize("steps", [2, 7, 100_000])
def test_the_moves_of_a_mass_are_exact(steps):
    """They lie on a line, which is steeper than that of the continuous optimum."""
    middles = (np.arange(steps) + 0.5) / steps
    result = solve(MASS, [0, 0], [1, 0], steps=steps)
    assert distance(result.moves[0], 6 * (1 - 2 * middles) / (1 - steps**-2)) < 1e-9
    assert result.states[:, -1] == pytest.approx([1, 0], abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"polish": False}])
def test_a_batch_reaches_its_targets_in_scipys_simulation(options):
    p = oscillator.Projector(omega0=2, zeta=0.1, tf=3)
    starts = np.array([[0, 1], [0.2, 0.5], [-0.3, 0]])
    result = solve(p, starts, [0, 0], 0.45, steps=30, **options)
    assert result.moves.shape == (3, 1, 30)
    assert np.abs(result.moves).max() == 0.45
    for x0, moves in zip(starts, result.moves, strict=True):
        assert np.abs(simulated(*held(p.A, p.B, 0.1, [0, 0]), x0, moves)[:, -1]).max() < 1e-7


@pytest.mark.parametrize("options", [{}, {"Q": [[2, 1], [1, 1]], "reference": [0.3, 0]}])
def test_states_and_the_cost_are_exact_between_the_samples(options):
    A = np.array([[0, 1], [-3, -80]])
    result = solve(NumericProjector(A, [0, 80], 2), [1, 0], [0, None], steps=4, **options)
    flow = np.array([[0, 1, 0], [-3, -80, 80], [0, 0, 0]])

    def state(t):
        k = int(t // 0.5)
        return (expm(flow * (t - k / 2)) @ [*result.states[:, k], result.moves[0, k]])[:2]

    def rate(t):
        x = state(t) - options.get("reference", 0)
        return x @ np.array(options.get("Q", 0 * A)) @ x + result.control(t)[0] ** 2

    t = np.array([0.003, 0.49, 0.7, 1.999])
    assert distance(result.state(t), np.transpose([state(x) for x in t])) < 1e-11
    cost = sum(quad(rate, k / 2, k / 2 + 0.5, epsabs=1e-13, epsrel=1e-13)[0] for k in range(4)) / 2
    assert result.cost == pytest.approx(cost, rel=1e-10)


def test_a_time_varying_system():
    p = NumericProjector(lambda t: [[0, 1], [-1 - np.sin(t), 0]], [0, 1], 2)
    result = solve(p, [1, 0], [0, 0], steps=4)
    x = [1, 0]
    for k, u in enumerate(result.moves[0]):
        span = k / 2, k / 2 + 0.5
        x = solve_ivp(lambda t, x, u=u: p.A(t) @ x + [0, u], span, x, rtol=1e-12, atol=1e-13).y[
            :, -1
        ]
        assert result.state(span[1]) == pytest.approx(x, abs=1e-8)
    assert x == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"Q": 1}, {"state_bounds": (-1.5, 1.5)}])
def test_an_unstable_plant_over_many_steps(options):
    """x+ = 2 x + u: far from the end, the optimum is the feedback of the Riccati equation."""
    result = solve(DiscreteProjector(2, 1, 200), [1], [0], **options)
    riccati = 2 + np.sqrt(5) if "Q" in options else 3
    assert result.cost == pytest.approx(riccati / 2, rel=1e-9)
    assert np.abs(result.states[0, 60:]).max() < 1e-9


def test_an_ill_conditioned_discrete_system_gets_more_digits():
    n, steps = 12, 14
    A = np.diag(np.arange(n) / 100 + 0.5).round(2)
    with mp.workdps(80):
        G = mp.matrix(
            [[mp.mpf(str(a)) ** k for k in range(steps - 1, -1, -1)] for a in A.diagonal()]
        )
        wanted = np.array((G.T * mp.lu_solve(G * G.T, mp.eye(n)[:, 0])).tolist(), float)
    result = solve(DiscreteProjector(A, np.ones(n), steps), np.zeros(n), np.eye(n)[0])
    assert distance(result.moves, wanted.T) < 1e-9


@pytest.mark.parametrize(
    ("p", "steps", "xf"),
    [
        (compiled("[0 1 0; 0 0 1; 0 0 0]", "[0 0 1]", 1)(), 2, [1, 0, 0]),
        (oscillator.Projector(omega0=1, zeta=0, tf=6 * np.pi), 6, [0, 1]),
    ],
)
def test_too_few_steps_or_a_hidden_mode_has_a_certificate(p, steps, xf):
    with pytest.warns(SolveWarning, match="infeasible: no control that is held"):
        result = solve(p, np.zeros(len(xf)), xf, steps=steps)
    mu = result.certificate
    for start in np.arange(steps) * p.tf / steps:
        effect = quad(lambda t: mu @ p.basis(t)[:, 0], start, start + p.tf / steps, epsabs=1e-11)[0]
        assert abs(effect) < 1e-11 * np.abs(mu).max()
    assert mu @ p.target(np.zeros(len(xf)), xf) > 0


@pytest.mark.parametrize("bound", [None, 50])
def test_a_certificate_for_state_bounds(bound):
    with pytest.warns(SolveWarning, match="infeasible"):
        result = solve(MASS, [0, 0], [1, 0], bound, steps=10, state_bounds=(None, [None, 1.1]))
    weights = result.certificate.weights
    Ad, Bd = held(MASS.A, MASS.B, 0.1, [0, 0])
    pulls = [
        sum(weights[k] @ np.linalg.matrix_power(Ad, k - 1 - j) @ Bd[:, 0] for k in range(j + 1, 11))
        for j in range(10)
    ]
    assert not weights[1:-1, 0].any()
    assert weights[1:-1].min() >= 0
    assert weights[-1, 0] + 1.1 * weights[1:-1, 1].sum() < -(bound or 1e6) * np.abs(pulls).sum()


def test_the_message_says_how_far_a_state_passes_its_bound_between_samples():
    """The mass is at the wall at both inner samples, and turns between them."""
    result = solve(MASS, [0, 1], [0, -1], steps=3, state_bounds=(None, [0.2, None]))
    excess = result.state(np.linspace(0, 1, 3001))[0].max() - 0.2
    assert f"Between the samples, x1 passes its upper bound by {excess:.2g}." in result.message
    assert result.contacts == ((0, "upper", pytest.approx(1 / 3), pytest.approx(2 / 3)),)


def test_state_bounds_do_not_apply_to_x0():
    result = solve(DiscreteProjector(1, 1, 3), [5], None, state_bounds=(-1, 1))
    assert result.moves[0] == pytest.approx([-4, 0, 0], abs=1e-9)


@pytest.mark.parametrize(
    "library", [lambda *x: control.ss(*x, 0.5), lambda *x: signal.dlti(*x, dt=0.5)]
)
def test_a_model_brings_its_period_which_does_not_weigh_the_cost(library):
    options = {"bound": 0.9, "x0": [0, 0, 0], "xf": [3, None, None]}
    p = DiscreteProjector(library(*DELAY, np.eye(3), np.zeros((3, 1))), 8)
    result = solve(p, waypoints={2: [1, None, None]}, **options)
    plain = solve(DiscreteProjector(*DELAY, 8), waypoints={4: [1, None, None]}, **options)
    assert result.time.tolist() == [k / 2 for k in range(9)]
    assert result.cost == pytest.approx(plain.cost)
    assert result.cost == pytest.approx((result.moves**2).sum() / 2)
    assert result.switch_times == pytest.approx(plain.switch_times / 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: solve(MASS, [0, 0], [1, 0], steps=4, waypoints={0.3: [0, 0]}), "between two"),
        (lambda: solve(MASS, [0, 0], [1, 0], steps=2.5), "steps must be a whole"),
        (lambda: solve(MASS, [0, 0], [1, 0], steps=4, Q=1, polish=False), "polish=False"),
        (lambda: minimum_time(lambda tf: MASS, [0, 0], [1, 0], 1, steps=4), "support steps"),
        (lambda: minimum_time(lambda tf: DiscreteProjector(1, 1, 3), [0], [1], 1), "Discrete"),
        (lambda: solve(DiscreteProjector(1, 1, 3), [0], [1], steps=4), "has 3"),
        (lambda: solve(DiscreteProjector(1, 1, 3), [0], [1]).state(0.5), "no state at t = 0.5"),
        (lambda: DiscreteProjector(control.ss(1, 1, 1, 0), 3), "continuous time"),
        (lambda: DiscreteProjector([[1, 2]], 1, 3), "square"),
    ],
)
def test_what_does_not_combine_is_named(call, cause):
    with pytest.raises(ProjectorError, match=cause):
        call()


@pytest.mark.parametrize("options", [{}, {"Q": 1}])
@pytest.mark.parametrize("p", [MASS, DiscreteProjector([[1, 1], [0, 1]], [0, 1], 5)])
def test_a_result_plots_stairs_and_pickles(p, options):
    result = solve(p, [0, 0], [1, 0], steps=5, **options)
    assert result.plot()[0].lines[0].get_drawstyle() == "steps-post"
    plt.close("all")
    again = pickle.loads(pickle.dumps(solve(p, [0, 0], [1, 0], steps=5, **options)))
    assert (again.states == result.states).all()
    assert (again.inputs[:, :-1] == result.moves).all()


PLAN = DiscreteProjector([[1, 0.5], [0, 1]], [0.125, 0.5], 12)


@pytest.mark.parametrize(("offset", "scale"), [(1e7, 1), (0, 1e-150), (0, 1e-200), (0, 1e100)])
def test_neither_an_offset_nor_the_scale_matters(offset, scale):
    def braking(distance, offset, scale):
        x0 = [offset + distance * scale, -scale]
        options = {"reference": [offset, 0], "state_bounds": ([offset, -scale], None)}
        return solve(PLAN, x0, None, scale, Q=1, **options)

    result = braking(1.5, offset, scale)
    assert result.moves / scale == pytest.approx(braking(1.5, 0, 1).moves, abs=1e-8)
    terms = ((result.states.T[:-1] - [offset, 0]) ** 2).sum() + (result.moves**2).sum()
    assert result.cost == pytest.approx(terms / 2, rel=1e-8, abs=0)
    with pytest.warns(SolveWarning, match="infeasible"):
        braking(0.45, offset, scale)


def test_a_receding_horizon_comes_to_rest_on_a_bound():
    x = np.array([3.0, 0])
    for _ in range(60):
        x = solve(PLAN, x, None, 1, Q=1, state_bounds=([0, -1], None)).states[:, 1]
    assert np.abs(x).max() < 1e-9
    assert solve(PLAN, [1e-16, 0.1], None, 1, Q=1, state_bounds=([0, -1], None)).success
