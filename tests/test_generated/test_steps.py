"""Modules at a sampling step, and across the borders between their methods."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import MODELS
from reference import Reference, distance

from derive import System
from derive._emit.load import run_module
from derive._emit.trial import is_within
from generated import double_integrator, oscillator

PROMISE = 1e-9
SPRING = {"omega0": 3.0, "zeta": 0.2}


@cache
def module_of(name):
    return run_module(MODELS[name].system()._module.source)


def exact(A, B, t):
    """Phi, Gamma and W."""
    n, m = np.shape(B)
    joined = np.block([[np.array(A), np.array(B)], [np.zeros((m, n + m), int)]])
    held = Reference(joined.tolist(), [1] * (n + m), t).phi(t)
    return held[:n, :n], held[:n, n:], Reference(A, B, t).gramian()


def assert_right(module, A, B, t, values):
    """A first call, a repeated one, an array of times, and an array of parameters."""
    many = {name: np.full(3, float(x)) for name, x in values.items()}
    times = t * np.array([1, 0.6, 0.8])
    phi, gamma, W = exact(A, B, t)
    scale = np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    for time, point in (t, values), (t, values), (times, values), (times, many):
        first = ... if time is t else 0
        assert distance(module["phi"](time, **point)[first], phi) < PROMISE
        assert distance(module["input_matrix"](time, **point)[first], gamma) < PROMISE
        assert (np.abs(module["gramian"](tf=time, **point)[first] - W) <= PROMISE * scale).all()


@pytest.mark.parametrize("name", ["stiff servo", "filter", "synapse", "attitude", "short period"])
def test_from_far_below_a_step_to_far_above(name):
    model = MODELS[name]
    for factor in 1e-4, 1, 7, 60:
        assert_right(module_of(name), *model.matrices(), factor * model.step, model.values)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.floats(-1, 2), st.floats(0, 3), st.floats(0.05, 8))
def test_about_the_reach_of_the_series(decades, zeta, radians):
    omega0 = round(10**decades, 3)
    zeta = round(zeta, 2)
    A = [[0, 1], [-(omega0**2), -2 * zeta * omega0]]
    values = {"omega0": omega0, "zeta": zeta}
    assert_right(vars(oscillator), A, [[0], [1]], radians / omega0, values)


@pytest.mark.parametrize("rate", [0, 2])
def test_a_long_chain_whose_entries_start_at_high_powers(rate):
    A = (np.eye(8, k=1, dtype=int) - rate * np.diag([0] * 7 + [1])).tolist()
    B = [[0]] * 7 + [[1]]
    module = run_module(System(A, B)._module.source)
    for t in 1e-5, 0.01, 0.9, 3:
        assert_right(module, A, B, t, {})


def test_the_gramian_of_no_time_is_zero():
    assert not oscillator.gramian(tf=0, **SPRING).any()
    W = double_integrator.gramian(tf=[0, 1])
    assert W.tolist() == [[[0, 0], [0, 0]], [[1 / 3, 1 / 2], [1 / 2, 1]]]
    named = run_module(System("-a", "1", "dt")._module.source)
    assert named["gramian"](a=1, dt=0) == 0
    with pytest.raises(ValueError, match="positive"):
        double_integrator.gramian(tf=-1e-3)


def test_a_kept_table_still_refuses_what_is_invalid():
    for _ in range(3):
        with pytest.raises(ValueError, match="assumes zeta >= 0"):
            oscillator.phi(0.1, omega0=1.0, zeta=-1.0)
        with pytest.raises(ValueError, match="finite"):
            oscillator.phi(np.nan, **SPRING)
    limited = run_module(System("-1", "1", assume="tf < 1")._module.source)
    for _ in range(3):
        limited["gramian"](tf=0.5)
    with pytest.raises(ValueError, match="assumes tf < 1"):
        limited["gramian"](tf=1.5)


@pytest.mark.parametrize("t", [1e-200, 1e-9, 0.1, 9.0])
def test_a_result_belongs_to_the_caller_whatever_numpy_is_to_raise(t):
    expected = exact([[0, 1], [-9, -1.2]], [[0], [1]], t)[0]
    with np.errstate(all="raise"):
        results = [oscillator.phi(t, **SPRING) for _ in range(3)]
        for M in results[:2]:
            M[...] = 0
        results.append(oscillator.phi(t, **SPRING))
    assert all(distance(M, expected) < PROMISE for M in results[2:])


def test_threads_share_a_bounded_number_of_tables():
    def first_entry(k):
        return oscillator.phi(0.1 + k % 7, omega0=1.0 + k // 8 % 50, zeta=0.0)[0, 0]

    k = np.arange(800)
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(first_entry, k.tolist()))
    assert found == pytest.approx(np.cos((0.1 + k % 7) * (1 + k // 8 % 50)), abs=PROMISE)
    assert oscillator.kept_table.cache_info().currsize <= oscillator.KEPT_TABLES


@pytest.mark.parametrize("name", ["stiff servo", "filter", "synapse", "attitude", "short period"])
def test_each_formula_is_within_its_bound(name):
    """The reference has a noise of its own, in entries that are zero.

    The step of a stiff plant is shortened, since its formulas overflow and then claim no bound.
    """
    module = module_of(name)
    model = MODELS[name]
    rng = np.random.default_rng(1)
    for factor in 0.1, 3, 30:
        values = {x: model.values[x] * 10 ** rng.uniform(-1, 1) for x in sorted(model.values)}
        A, B = model.matrices(values)
        t = factor * min(model.step, 10 / np.abs(np.linalg.eigvals(np.array(A, float))).max())
        with np.errstate(all="ignore"):
            form = module["ClosedForm"](module["_SYSTEM"], module["Points"](values | {"tf": t}))
            found = form.phi, form.input_matrix, form.gramian
        for got, wanted in zip(found, exact(A, B, t), strict=True):
            allowed = module["EPSILON"] * got.size + 1e-60 * np.abs(wanted).max()
            assert np.isfinite(allowed).all()
            assert (np.abs(got.value - wanted) <= allowed).all()


def test_an_error_at_a_step_of_zero_names_only_the_parameters():
    gramian = run_module(System("[0 1; 0 0]", "[0; 1/m]")._module.source)["gramian"]
    with pytest.raises(ValueError, match=r"at m=0\.0$"):
        gramian(tf=0, m=0)


def test_a_product_that_underflows_is_not_trusted():
    """a b is 0 in float64, although the entry a b t^2 / 2 is the largest of Phi."""
    phi = run_module(System("[0 a 0; 0 0 b; 0 0 0]", "[0; 0; 1]")._module.source)["phi"]
    assert phi(1e200, a=1e-170, b=1e-170)[0, 2] == pytest.approx(5e59)
    assert phi(1e153, a=[1e-170, 1e-140], b=1e-153)[:, 0, 2] == pytest.approx(
        [5e-18, 5e12], 1e-9, 0
    )


def test_in_a_trial_nan_keeps_no_bound_but_a_void_one():
    found = [is_within(np.array([1, np.nan]), np.ones(2), np.array([0, x])) for x in (1, np.inf)]
    assert found == [False, True]
