"""Free ends, drift, weights, waypoints and a radius."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import HARD, Reference, dense, distance, floats, matrix
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from systems import UNCONTROLLABLE, compiled
from transcription import Transcription, replay

from generated import double_integrator
from runtime import NumericProjector, ProjectorError, SolveWarning, critical_bound, solve

MASS = double_integrator.Projector(tf=1)
PLANE = NumericProjector(np.eye(4, k=2), np.eye(4, 2, -2), 3)


def random_problem(seed):
    """A system, its end states, and a random choice of the options."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))
    m = int(rng.integers(1, 4))
    p = NumericProjector(*dense(n, m, seed), 2)

    def state():
        return [None if rng.random() < 0.35 else round(rng.normal(), 2) for _ in range(n)]

    def weight(size):
        M = rng.normal(size=(size, size))
        return M @ M.T + np.eye(size) / 2

    x0 = rng.normal(size=n).round(2)
    xf = [1.0, *state()[1:]]
    choices = {"drift": rng.normal(size=n), "waypoints": {0.7: state(), 1.4: state()}}
    options = {name: x for name, x in choices.items() if rng.random() < 0.5}
    kind = rng.choice(["free", "box", "radius"])
    if kind != "free":
        size = critical_bound(p, x0, xf, radius=bool(kind == "radius"), **options)
        size *= rng.choice([0.8, 1.1, 1.3])
        options |= {"radius": size} if kind == "radius" else {"lower": -size, "upper": 1.05 * size}
    if rng.random() < 0.5:
        options["R"] = rng.uniform(0.2, 5, m) if kind == "box" else weight(m)
    if rng.random() < 0.3:
        options["Qf"] = 10 * weight(n)
    return p, x0, xf, options


@pytest.mark.filterwarnings("ignore::runtime.SolveWarning")
@settings(max_examples=40)
@given(st.integers(0, 9999))
def test_random_combinations_against_a_cone_solver(seed):
    p, x0, xf, options = random_problem(seed)
    result = solve(p, x0, xf, **options)
    cost = Transcription(p.A, p.B, 2, x0, xf, **options).cost()
    assert result.status == ("infeasible" if cost is None else "optimal")
    if result.success:
        assert result.cost == pytest.approx(cost, rel=2e-3)
        assert result.cost < cost * (1 + 1e-6)
        breaks = np.union1d(result.switch_times, [0.7, 1.4])
        stops, states = replay(p, result.control, breaks, x0, options.get("drift", 0))
        assert distance(result.state(stops), states) < 1e-7


@pytest.mark.filterwarnings("ignore::runtime.SolveWarning", "ignore::runtime.AccuracyWarning")
@pytest.mark.parametrize("seed", [1, 3, 4, 8, 11, 12])
def test_the_plain_algorithm_solves_them_too(seed):
    p, x0, xf, options = random_problem(seed)
    exact = solve(p, x0, xf, **options)
    plain = solve(p, x0, xf, **options, polish=False, points=2001, tol=1e-6)
    assert plain.status == exact.status
    assert plain.cost == pytest.approx(exact.cost, rel=2e-2, nan_ok=True)


@pytest.mark.parametrize("name", HARD)
def test_a_free_entry_of_a_hard_system(name):
    """The costate is W^-1 e on the rows that are given, and zero on the free one."""
    A, B, tf, digits = HARD[name]
    exact = Reference(A, B, tf, digits)
    x0, xf = np.cos(np.arange(2 * len(A))).round(2).reshape(2, -1)
    with mp.workdps(digits):
        move = matrix(xf) - exact.end * matrix(x0)
        costate = mp.matrix([*mp.lu_solve(exact.W[:-1, :-1], move[:-1, 0]), 0])
        times = [exact.tf * share for share in (0, 0.5, 1)]
        wanted = [floats(exact.B.T * mp.expm(exact.A.T * (exact.tf - t)) * costate) for t in times]
    result = solve(NumericProjector(A, B, tf), x0, [*xf[:-1], None])
    error = np.abs(result.control([0, tf / 2, tf]) - np.hstack(wanted)).max()
    assert error < 1e-9 * np.abs(result.inputs).max()


def test_minimum_snap_through_fifty_waypoints_is_the_spline_of_degree_7():
    rng = np.random.default_rng(0)
    times = np.r_[0, np.cumsum(rng.uniform(0.5, 1.5, 51))]
    path = np.cumsum(rng.normal(size=(52, 3)), axis=0)
    p = NumericProjector(np.eye(12, k=3), np.eye(12, 3, -9), times[-1])
    waypoints = {t: [*x, *[None] * 9] for t, x in zip(times[1:-1], path[1:-1], strict=True)}
    result = solve(p, np.pad(path[0], (0, 9)), np.pad(path[-1], (0, 9)), waypoints=waypoints)
    at_rest = [(order, np.zeros(3)) for order in (1, 2, 3)]
    spline = make_interp_spline(times, path, 7, bc_type=(at_rest, at_rest))
    assert distance(result.inputs.T, spline(result.time, 4)) < 1e-9
    assert distance(result.states[:3].T, spline(result.time)) < 1e-10


def test_a_batch_shares_the_options():
    """With a free speed and gravity g, the cost of a rise d is 3 (d + g / 2)^2 / 2."""
    result = solve(MASS, [0, 0], [[1, None], [3, None]], drift=[0, -2])
    assert result.cost == pytest.approx([6, 24])
    assert pickle.loads(pickle.dumps(result)).state(1)[:, 0] == pytest.approx([1, 3])


def test_nothing_asked_means_no_control():
    result = solve(MASS, [0, 1], [None, None], 1)
    assert (result.cost, result.state(1).tolist()) == (0, pytest.approx([1, 1]))


def test_conditions_that_depend_on_each_other():
    assert solve(MASS, [0, 0], [1, 0], waypoints={0: [0, None], 1: [1, 0]}).cost == pytest.approx(6)
    with pytest.warns(SolveWarning, match="contradict"):
        assert solve(MASS, [0, 0], [1, 0], waypoints={1: [2, None]}).status == "infeasible"
    p = compiled(*UNCONTROLLABLE, 1)()  # Its second and third states move alike.
    both = solve(p, [0, 0, 0], [0, 1, 1], waypoints={0.5: [None, 0.2, 0.2]})
    one = solve(p, [0, 0, 0], [0, 1, None], waypoints={0.5: [None, None, 0.2]})
    assert both.cost == pytest.approx(one.cost, rel=1e-10)
    with pytest.warns(SolveWarning, match="infeasible"):
        solve(p, [0, 0, 0], [0, 1, 1], waypoints={0.5: [None, 0.2, 0.3]})


def test_a_certificate_weighs_the_entries_that_are_asked_for():
    with pytest.warns(SolveWarning, match="smallest bound that does is"):
        y = solve(MASS, [0, 0], [0, None], 5, waypoints={0.5: [1, None]}).certificate
    t = np.linspace(0, 1, 10_001)
    v = y[0] * np.maximum(0.5 - t, 0) + y[1] * (1 - t)
    assert y @ [1, 0] > 5 * np.trapezoid(np.abs(v), t)


def test_a_straight_move_at_the_smallest_radius_is_bang_bang():
    ends = [0, 0, 0, 0], [3, 4, 0, 0]
    radius = critical_bound(PLANE, *ends, radius=True)
    assert radius == pytest.approx(20 / 9, rel=1e-9)
    result = solve(PLANE, *ends, radius=radius)
    assert result.cost == pytest.approx(1.5 * radius**2, rel=1e-8)
    assert result.switch_times == pytest.approx([1.5], abs=1e-7)
    with pytest.warns(SolveWarning, match="smallest radius that does is 2.222223"):
        solve(PLANE, *ends, radius=2)


def test_a_radius_gives_the_switches_of_the_same_move_along_one_axis():
    result = solve(PLANE, [0, 0, 0.6, 0.8], [0, 0, 0, 0], radius=2.5 / 3)
    assert result.switch_times / 3 == pytest.approx(0.7 + np.sqrt(0.03) * np.array([-1, 1]), 1e-10)
    assert np.linalg.norm(result.inputs, axis=0).max() <= 2.5 / 3 * (1 + 1e-15)


def test_a_time_varying_system_with_every_option():
    p = NumericProjector(lambda t: [[0, 1], [-1 - np.sin(t), 0]], lambda t: [0, 1 + t / 4], 3)
    result = solve(p, [1, 0], [0, None], 2, drift=[0, -1], R=2, waypoints={1: [0.5, None]})

    def slope(t, x):
        return p.A(t) @ x + p.B(t) @ result.control(t) + [0, -1]

    run = solve_ivp(slope, (0, 3), [1, 0], "DOP853", [1, 3], rtol=1e-11, atol=1e-12)
    assert run.y[0] == pytest.approx([0.5, 0], abs=1e-7)
    assert distance(result.state([1, 3]), run.y) < 1e-7
    assert abs(result.control(3)) < 1e-9  # The speed is free, so its costate ends at zero.


def test_a_module_of_the_first_release_takes_the_options():
    namespace = {"__name__": "stored"}
    exec((Path(__file__).parents[1] / "stored/version1/module.py.txt").read_text(), namespace)
    p = namespace["Projector"](k=4, tf=3)
    options = {"drift": [0, 1], "waypoints": {1: [0, None]}, "bound": 2}
    cost = Transcription(p.A, p.B, 3, [1, 0], [0, None], **options).cost()
    assert solve(p, [1, 0], [0, None], **options).cost == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"radius": 1, "bound": 1}, "radius together with bound"),
        ({"radius": -1}, "radius must"),
        ({"R": [[2, 1], [1, 2]], "bound": 1}, "R that is not diagonal"),
        ({"R": [[2, 1], [0, 2]]}, "R is not symmetric"),
        ({"R": [1, 0]}, "R is not positive definite"),
        ({"Qf": [1, 1, 1, -1]}, "Qf is not positive semidefinite"),
        ({"Qf": [1, 1]}, "diagonal of 4 entries"),
        ({"waypoints": {3.1: [0] * 4}}, "outside the horizon"),
        ({"waypoints": [1, 2]}, "must map times"),
        ({"drift": [0, 0, 0, None]}, "drift must"),
        ({"xf": [0, 0, 0, np.nan]}, "xf must be finite"),
        ({"xf": [[0, 0, 0, None], [0, 0, None, 0]]}, "same entries"),
    ],
)
def test_what_is_refused_is_named(options, cause):
    with pytest.raises(ProjectorError, match=cause):
        solve(PLANE, [0] * 4, **{"xf": [1] * 4} | options)


def test_the_plot_shows_waypoints_and_the_radius():
    result = solve(PLANE, [0] * 4, [1, 1, 0, 0], radius=3, waypoints={1: [1, None, None, None]})
    labels = [text.get_text() for axis in result.plot() for text in axis.get_legend().get_texts()]
    plt.close("all")
    assert {"radius", "waypoint"} <= set(labels)


def test_the_command_line_and_a_system_file(cli):
    cost = solve(
        PLANE,
        [0] * 4,
        [1, 1, None, 0],
        radius=9,
        R=[1, 2],
        drift=[0, 0, 0, -1],
        waypoints={1.5: [2, None, None, None]},
    ).cost
    system = "--A", str(PLANE.A.tolist()), "--B", str(PLANE.B.tolist()), "--tf", "3"
    flags = "--x0 0,0,0,0 --xf 1,1,free,0 --radius 9 --R 1,2 --drift 0,0,0,-1"
    done = cli("solve", "system", *system, *flags.split(), "--waypoint", "3/2=2,free,free,free")
    assert f"cost: {cost:.9g}"[:-1] in done.out
    Path("s.toml").write_text(
        f'A = {PLANE.A.tolist()}\nB = "[0 0; 0 0; R 0; 0 R]"\ntf = 3\nR = 1\n[problem]\n'
        'x0 = [0, 0, 0, 0]\nxf = [1, 1, "free", 0]\nradius = 9\nR = [[1, 0], [0, 2]]\n'
        'drift = "0, 0, 0, -R"\nwaypoints = {"1.5" = "2, free, free, free"}\n'
    )
    assert cli("solve", "system", "s.toml").out == done.out
    Path("s.toml").write_text(Path("s.toml").read_text().replace("radius", "radios"))
    assert "did you mean radius?" in cli("solve", "system", "s.toml").err
