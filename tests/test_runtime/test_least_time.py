import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import dense
from transcription import Transcription

from generated import double_integrator, oscillator
from runtime import NumericProjector, ProjectorError, SolveWarning, minimum_time


def mass(tf):
    return double_integrator.Projector(tf=tf)


def spring(tf):
    return oscillator.Projector(omega0=1, zeta=0, tf=tf)


def system(A, B):
    return lambda tf: NumericProjector(A, B, tf)


@pytest.mark.parametrize(
    ("build", "x0", "xf", "options", "time"),
    [
        (mass, [0, 0], [1, 0], {"bound": 1}, 2),
        (mass, [0, 0], [1e-8, 0], {"bound": 1}, 2e-4),
        (mass, [0, 0], [1e10, 0], {"bound": 1}, 2e5),
        (mass, [0, 0], [1, None], {"bound": 2}, 1),
        (mass, [0, 0], [1, 0], {"lower": -1, "upper": 3}, np.sqrt(8 / 3)),
        (mass, [0, 0], [1, 0], {"lower": 0, "upper": 4, "drift": [0, -1]}, np.sqrt(8 / 3)),
        (mass, [0, 1], [0.1, 1], {"bound": 1}, 2 * (np.sqrt(1.1) - 1)),
        (mass, [0, 1], [1e-4, 1], {"bound": 1}, 2 * (np.sqrt(1.0001) - 1)),
        (mass, [0, 1], [-0.1, 1], {"bound": 1}, 2 * (1 + np.sqrt(1.1))),
        (spring, [4, 0], [0, 0], {"bound": 1}, 2 * np.pi),
        (system(-1, 1), [-1], [0], {"bound": 1}, np.log(2)),
        (system(1, 1), [0.99], [0], {"bound": 1}, np.log(100)),
        (system(0, 1), [0], [3], {"upper": 2}, 1.5),
        (system(np.eye(3, k=1), [0, 0, 1]), [0, 0, 0], [1, 0, 0], {"bound": 1}, 32 ** (1 / 3)),
        (system(np.eye(4, k=2), np.eye(4, 2, -2)), [0] * 4, [3, 4, 0, 0], {"radius": 5}, 2),
        (system(np.eye(4, k=2), np.eye(4, 2, -2)), [0] * 4, [1, 4, 0, 0], {"bound": 1}, 4),
        (system([[0, 0], [0, -1]], [1, 0]), [0, 1], [1, 0.1], {"bound": 1}, np.log(10)),
        (system(0, lambda t: 2 * t + 1), [0], [6], {"bound": 1}, 2),
    ],
)
def test_known_least_times(build, x0, xf, options, time):
    result = minimum_time(build, x0, xf, **options)
    assert result.tf == pytest.approx(time, rel=1e-7)
    given = [x is not None for x in xf]
    miss = result.states[given, -1] - np.array(xf)[given]
    assert np.abs(miss).max() < 1e-7 * np.abs(result.states).max()


def test_a_switch_on_the_edge_of_a_panel_is_listed():
    """The crane's move is symmetric, so that one switch falls on the middle of the horizon."""
    A = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, -9.81 / 2.5, 0]]
    result = minimum_time(system(A, [0, 1, 0, -0.4]), [0] * 4, [3, 0, 0, 0], 0.5)
    first, middle, last = result.switch_times / result.tf
    assert (middle, first + last) == pytest.approx((0.5, 1))


def test_the_control_is_bang_bang():
    result = minimum_time(mass, [0, 0], [1, 0], 1)
    assert result.switch_times == pytest.approx([1], abs=1e-7)
    assert set(result.control(np.linspace(0, result.tf, 100))[0]) == {-1, 1}


@pytest.mark.filterwarnings("ignore::runtime.SolveWarning")
@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(2, 3), st.integers(1, 2))
def test_random_systems_against_a_transcription(seed, n, m):
    A, B = dense(n, m, seed)
    x0, xf = np.random.default_rng(seed).normal(size=(2, n)) / 3
    result = minimum_time(system(A, B), x0, xf, 1, max_time=6)

    def is_enough(tf):
        return Transcription(A, B, tf, x0, xf, 200, bound=1).cost() is not None

    end = result.tf if result.success else 6
    assert not any(is_enough(end * share) for share in (0.2, 0.4, 0.6, 0.8, 0.99))
    assert is_enough(end * 1.003) if result.success else result.status == "infeasible"


@pytest.mark.parametrize(
    ("build", "x0", "xf", "options"),
    [
        (system(1, 1), [2], [0], {"bound": 1}),
        (system(-1, 1), [0], [2], {"bound": 1}),
        (system(-1, 1), [0], [1 + 1e-9], {"bound": 1}),
        (mass, [0, 0], [1, 0], {"bound": 1, "drift": [0, -2]}),
        (mass, [0, 0], [100, 0], {"bound": 1, "max_time": 7}),
        (lambda tf: oscillator.Projector(omega0=1, zeta=0.2, tf=tf), [0, 0], [9, 0], {"bound": 1}),
    ],
)
def test_no_horizon_is_enough(build, x0, xf, options):
    with pytest.warns(SolveWarning, match="infeasible: no horizon up to"):
        result = minimum_time(build, x0, xf, **options)
    assert not result.success
    assert np.isnan(result.tf)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs bounds"),
        ({"bound": 1, "waypoints": {}}, "does not support waypoints"),
        ({"bound": 1, "xf": [[1, 0], [2, 0]]}, "batch"),
        ({"bound": 1, "xf": [0, None]}, "zero"),
    ],
)
def test_what_is_refused_is_named(options, cause):
    with pytest.raises(ProjectorError, match=cause):
        minimum_time(mass, [0, 0], **{"xf": [1, 0]} | options)


@pytest.mark.parametrize(("rate", "x0", "xf"), [(-1, 0, 1), (1, 1, 0)])
def test_a_target_that_is_only_approached_has_no_least_time(rate, x0, xf):
    with pytest.warns(SolveWarning, match="no horizon up to"):
        assert not minimum_time(system(rate, 1), [x0], [xf], 1).success


def test_a_projector_for_another_horizon_is_refused():
    with pytest.raises(ProjectorError, match="tf = 3"):
        minimum_time(lambda tf: mass(3), [0, 0], [1, 0], 1)


def test_the_command_line(cli):
    words = "solve double-integrator --min-time --x0 0,0 --xf 4,0 --bound 1"
    assert "least time: 4\n" in cli(*words.split()).out


def test_a_short_move_far_from_the_origin():
    def mass(tf):
        return NumericProjector([[0, 1], [0, 0]], [0, 1], tf)

    assert minimum_time(mass, [6.4e6, 0], [6.4e6 + 1, 0], 1).tf == pytest.approx(2, rel=1e-7)
