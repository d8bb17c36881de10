"""Many problems in one call, the edge of feasibility, and how a solve ends."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import dense, distance
from scipy.linalg import expm
from systems import UNCONTROLLABLE, compiled
from transcription import replay

import runtime
from derive import System
from generated import double_integrator, oscillator
from runtime import NumericProjector, SolveWarning, critical_bound, solve

MASS = double_integrator.Projector(tf=1)
SPEEDS = np.array([[1, 0.2, 0], [1.2, 1e-120, 1e3]])
STARTS = np.stack([0 * SPEEDS, SPEEDS], axis=-1)
PLANE = "[0 1 0 0; 0 0 0 0; 0 0 0 1; 0 0 0 0]", "[0 0; 1 0; 0 0; 0 1]"


@pytest.fixture(scope="module")
def batch():
    with pytest.warns(SolveWarning) as caught:
        result = solve(MASS, STARTS, [0, 0], 2.5, points=11)
    assert [str(x.message)[:76] for x in caught] == [
        "2 of 6 problems were not solved (2 infeasible), the first at index (1, 0); s"
    ]
    return result


def test_each_member_has_its_own_ending(batch):
    """Without active bounds the cost is 2 v^2, and the critical bound is (1 + sqrt 2) v."""
    assert batch.success.tolist() == [[True, True, True], [False, True, False]]
    assert batch.status[1].tolist() == ["infeasible", "optimal", "infeasible"]
    assert batch.cost[0] == pytest.approx([2.403312163513, 0.08, 0])
    assert batch.cost[1, 1] == pytest.approx(2e-240, rel=1e-12, abs=0)
    assert "smallest bound that does is 2.897057" in batch.message[1, 0]
    assert batch.certificate[0, 0] is None
    assert batch.certificate[1, 0].shape == (2,)
    assert batch.switch_times[0, 0] == pytest.approx(0.7 + np.sqrt(0.03) * np.array([-1, 1]))


def test_signals_gain_the_leading_axes(batch):
    assert batch.inputs.shape == (2, 3, 1, 11)
    assert batch.states.shape == (2, 3, 2, 11)
    assert batch.control(0.5).shape == (2, 3, 1)
    assert batch.history.shape == (2, 3, batch.nit.max())
    assert distance(batch.inputs[0, 1, 0], 0.2 * (6 * batch.time - 4)) < 1e-12
    assert distance(batch.states[0, 1, 0], 0.2 * batch.time * (1 - batch.time) ** 2) < 1e-12
    assert (pickle.loads(pickle.dumps(batch)).states == batch.states).all()


@pytest.mark.filterwarnings("ignore::runtime.SolveWarning")
@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(2, 4), st.integers(1, 2))
def test_random_batches_reach_their_targets(seed, n, m):
    p = NumericProjector(*dense(n, m, seed), 2)
    x0, xf = np.random.default_rng(seed).normal(size=(2, 12, n))
    critical = critical_bound(p, x0, xf)
    bound = np.median(critical)
    result = solve(p, x0, xf, bound)
    assert (result.success == (critical < bound)).all()
    i = np.flatnonzero(result.success)[0]
    end = replay(p, lambda t: result.control(t)[i], result.switch_times[i], x0[i])[1][:, -1]
    assert distance(end, xf[i]) < 1e-7


def test_the_plain_algorithm_and_warm_starts_take_batches():
    cold = solve(MASS, STARTS[0], [0, 0], 2.5)
    assert solve(MASS, STARTS[0], [0, 0], 2.5, warm_start=cold).nit.max() <= 2
    assert solve(MASS, STARTS[0], [0, 0], 2.5, polish=False).cost == pytest.approx(cold.cost, 1e-5)


def test_a_column_is_one_vector_and_a_batch_may_be_empty():
    assert solve(MASS, [[0], [1]], [[0], [0]]).cost == pytest.approx(2)
    assert critical_bound(MASS, [[0], [1]], [0, 0]) == pytest.approx(1 + np.sqrt(2))
    assert solve(MASS, np.zeros((0, 2)), [0, 0], 1).states.shape == (0, 2, 1001)
    with pytest.raises(runtime.ProjectorError, match="do not broadcast"):
        solve(MASS, np.zeros((3, 2)), np.zeros((4, 2)))


def test_a_member_out_of_reach_spoils_no_other():
    p = compiled(*UNCONTROLLABLE, 1)()
    targets = [[0, 1, 1], [0, 1, 0], [1, 2, 2]]
    with pytest.warns(SolveWarning, match="1 of 3"):
        result = solve(p, [0, 0, 0], targets)
    assert "not controllable" in result.message[1]
    assert distance(result.states[[0, 2], :, -1], np.array(targets)[[0, 2]]) < 1e-10
    with pytest.raises(runtime.ProjectorError, match="at index 1"):
        critical_bound(p, [0, 0, 0], targets)


def test_memory_grows_only_by_what_a_member_keeps():
    def peak(members):
        tracemalloc.start()
        solve(MASS, np.outer(np.linspace(0, 1, members), [0, 1]), [0, 0], 2.5)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(24_000) - peak(4000) < 20_000 * 400


def test_exactly_at_the_critical_bound():
    result = solve(double_integrator.Projector(tf=2), [0, 0], [1, 0], 1)
    assert "bang-bang" in result.message
    assert result.cost == pytest.approx(1, rel=1e-10)
    assert result.switch_times == pytest.approx([1], abs=1e-9)
    assert result.control([0, 0.999999, 1.000001, 2]).tolist() == [[1, 1, -1, -1]]
    assert distance(result.state([1, 2]), [[0.5, 1], [1, 0]]) < 1e-10


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 2))
def test_the_critical_bound_itself_has_a_solution(seed, n, m):
    p = NumericProjector(*dense(n, m, seed), 2)
    x0, xf = np.random.default_rng(seed).normal(size=(2, n))
    bound = critical_bound(p, x0, xf)
    result = solve(p, x0, xf, bound)
    assert result.cost == pytest.approx(m * bound**2, rel=1e-8)
    assert distance(replay(p, result.control, result.switch_times, x0)[1][:, -1], xf) < 1e-6


def test_an_axis_with_room_stays_smooth_beside_one_at_its_bound():
    result = solve(compiled(*PLANE, 2)(), [0, 0, 0, 0], [1, 0, 0.1, 0], 1)
    assert result.cost == pytest.approx(1 + 6 * 0.1**2 / 8, rel=1e-9)
    assert distance(result.inputs[1], 0.15 * (1 - result.time)) < 1e-8


def test_max_iter_is_suggested_only_when_it_was_reached():
    with pytest.warns(SolveWarning, match="raise max_iter from 2"):
        solve(MASS, [0, 1], [0, 0], 2.5, max_iter=2)
    with pytest.warns(SolveWarning):
        assert "max_iter " not in solve(MASS, [0, 1], [0, 0], upper=0, max_iter=9000).message


def test_the_runtime_catches_a_modules_errors_and_the_module_still_does():
    build = System("[0 1; 0 0]", "[0 7]").compile()
    theirs = build.__init__.__globals__["ProjectorError"]
    for caught in (runtime.ProjectorError, theirs, OverflowError):
        with pytest.raises(caught, match="overflows"):
            solve(build(tf=1e-9), [0, 0], [1e300, 0])


def test_the_runtime_filters_a_modules_warnings():
    with warnings.catch_warnings(action="ignore"):
        p = oscillator.Projector(omega0=1e6, zeta=0, tf=100)
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", runtime.AccuracyWarning)
        with pytest.raises(oscillator.AccuracyWarning, match="radians"):
            solve(p, [0, 1], [0, 0], 1)


@pytest.mark.parametrize("rate", [1e2, 1e5, 1e8])
def test_the_states_of_a_stiff_plant(rate):
    """At u = 1 throughout, the states are the step response."""
    A = np.array([[-0.5, 1], [0, -rate]])
    p = System(A, [0, rate], 3).compile()()
    t = np.geomspace(0.1 / rate, 3, 40)
    fast = 1 - np.exp(-rate * t)
    slow = 2 * (1 - np.exp(-t / 2)) - (np.exp(-t / 2) - np.exp(-rate * t)) / (rate - 0.5)
    result = solve(p, [0, 0], [slow[-1], fast[-1]], lower=1, upper=1)
    assert distance(result.state(t), np.array([slow, fast])) < 1e-12


def test_the_states_of_a_fast_mode_that_no_input_reaches():
    A = np.array([[0, 0, 0], [0, 0, 900], [0, -900, 0]])
    free = expm(np.multiply.outer([0.3, 1], A)) @ [0, 1, 0]
    result = solve(NumericProjector(A, [1, 0, 0], 1), [0, 1, 0], free[1] + [1, 0, 0])
    assert distance(result.state(0.3), free[0] + [0.3, 0, 0]) < 1e-11
