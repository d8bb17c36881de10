import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import distance
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from systems import UNCONTROLLABLE, compiled

from generated.oscillator import AccuracyWarning, Projector

P = Projector(omega0=2, zeta=0.3, tf=3)
ENDS = [0.5, -1], [1, 0.25]
GRIDS = {
    "uniform": np.linspace(0, 3, 801),
    "graded": 3 * np.linspace(0, 1, 801) ** 2,
    "jittered": np.r_[0, (np.arange(1, 800) + 0.4 * np.sin(np.arange(799) ** 2)) * 3 / 800, 3],
}


def end_state(p, t, u, x0):
    spline = make_interp_spline(t, np.atleast_2d(u).T, 5)
    run = solve_ivp(
        lambda s, x: p.A @ x + p.B @ spline(s), t[[0, -1]], x0, "DOP853", rtol=1e-12, atol=1e-13
    )
    return run.y[:, -1]


@pytest.mark.parametrize("t", GRIDS.values(), ids=GRIDS)
def test_the_projection_reaches_the_target_and_is_the_nearest(t):
    u = P.project(np.cos(t), *ENDS, t=t)
    assert distance(end_state(P, t, u, ENDS[0]), ENDS[1]) < 1e-9
    direction = P.project(t**2, *ENDS, t=t) - u
    assert abs(make_interp_spline(t, (np.cos(t) - u) * direction, 5).integrate(0, 3)) < 1e-9


@given(st.integers(0, 1000), st.integers(100, 400))
def test_it_is_idempotent(seed, points):
    once = P.project(np.random.default_rng(seed).normal(size=points), *ENDS)
    assert distance(P.project(once, *ENDS), once) < 1e-14


def test_shapes_and_batches():
    p, rng = compiled("[0 1; -1 0]", "[1 0 1; 0 1 1]", 2)(), np.random.default_rng(0)
    for shape in [(), (0,), (4,), (2, 5)]:
        t = np.ones(shape)
        assert p.phi(t).shape == (*shape, 2, 2)
        assert p.basis(t).shape == (*shape, 2, 3)
        assert p.control(t, *ENDS).shape == (3, *shape)
    u, x0, xf = rng.normal(size=(4, 1, 3, 200)), rng.normal(size=(5, 2)), rng.normal(size=2)
    assert distance(p.project(u, x0, xf)[3, 2], p.project(u[3, 0], x0[2], xf)) < 1e-14


def test_arguments_that_change_in_place_are_noticed():
    t, x0 = GRIDS["uniform"].copy(), np.zeros(2)
    P.project(0 * t, x0, ENDS[1], t)
    t[:], x0[:] = GRIDS["graded"], ENDS[0]
    assert distance(P.project(0 * t, x0, ENDS[1], t), P.control(t, *ENDS)[0]) < 1e-9


def test_a_coarse_grid_is_told_how_many_points_it_needs():
    p = Projector(omega0=40, zeta=0.5, tf=3)
    with pytest.warns(AccuracyWarning, match="too coarse") as caught:
        p.project(np.zeros(100), *ENDS)
    points = int(re.search(r"use (\d+)", str(caught[0].message))[1])
    wanted = p.control(np.linspace(0, 3, points), *ENDS)[0]
    assert distance(p.project(np.zeros(points), *ENDS), wanted) < 1e-5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.r_[np.zeros(200), np.nan], *ENDS), "finite"),
        ((np.r_[np.inf, np.zeros(200)], *ENDS), "finite"),
        ((np.zeros(200, complex), *ENDS), "real"),
        ((np.zeros((200, 1)), *ENDS), "shape"),
        ((np.zeros(200), [0], [0, 0]), "2 entries"),
        ((np.zeros(200), *ENDS, np.linspace(0, 2, 200)), "run from 0"),
        ((np.zeros(200), *ENDS, np.linspace(3, 0, 200)), "increasing"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        P.project(*arguments)


@pytest.mark.parametrize("tf", [None, 1])
def test_an_uncontrollable_system_projects_within_its_reach(tf):
    build, t = compiled(*UNCONTROLLABLE, tf), np.linspace(0, 1, 401)
    p = build() if tf else build(tf=1)
    xf = [2, 1 + np.exp(-1), 1]
    assert distance(end_state(p, t, p.project(t, [0, 1, 0], xf), [0, 1, 0]), xf) < 1e-9
    with pytest.raises(ValueError, match="cannot be reached"):
        p.project(t, [0, 1, 0], [2, 1, 1])


def test_projectors_pickle():
    for p in (P, compiled("-a", "1")(a=2, tf=1), compiled("-1", "1", 1)()):
        assert (pickle.loads(pickle.dumps(p)).basis(0.5) == p.basis(0.5)).all()
