"""phi, gramian, jacobian and energy over arrays."""

from fractions import Fraction
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Reference, distance

from derive import System
from generated import double_integrator, oscillator


@cache
def module_of(A, B, *assume):
    build = System(A, B, assume=assume).compile()
    return SimpleNamespace(**build.__init__.__globals__)


def assert_accurate(module, matrices, **values):
    """Each point of one call against mpmath. `matrices` gives A and B from exact values."""
    tf = np.array(values["tf"])
    parameters = {name: x for name, x in values.items() if name != "tf"}
    phi = module.phi(tf, **parameters)
    W = module.gramian(**values)
    J = module.jacobian(**values)
    x0, xf = np.cos(np.arange(2 * W.shape[-1])).round(2).reshape(2, -1)
    energy = module.energy(x0, xf, **values)
    for i, horizon in enumerate(tf):
        exact = Reference(*matrices(*(Fraction(str(x[i])) for x in parameters.values())), horizon)
        root = np.sqrt(exact.gramian().diagonal())
        assert distance(phi[i], exact.phi(horizon)) < 1e-9
        assert np.abs((W[i] - exact.gramian()) / np.outer(root, root)).max() < 1e-9
        assert distance(J[i], exact.jacobian()) < 1e-9
        assert distance(energy[i], exact.energy(x0, xf)) < 1e-9


def near(*centers):
    offset = st.builds(lambda k, sign: sign * 10.0**-k, st.integers(0, 14), st.integers(-1, 1))
    return st.builds(lambda center, x: abs(center + x), st.sampled_from(centers), offset)


HORIZONS = st.sampled_from([1e-5, 0.02, 1.0, 4.5])


@settings(max_examples=8)
@given(st.lists(st.tuples(near(0, 2.5), near(0, 1, 12), HORIZONS), min_size=6, max_size=6))
def test_one_array_mixes_ordinary_and_degenerate_oscillators(points):
    omega0, zeta, tf = zip(*points, strict=True)

    def matrices(w, z):
        return [[0, 1], [-w * w, -2 * z * w]], [0, 1]

    assert_accurate(oscillator, matrices, omega0=omega0, zeta=zeta, tf=tf)


@settings(max_examples=5)
@given(st.lists(st.tuples(near(0, 1), near(0, 3), HORIZONS), min_size=5, max_size=5))
def test_a_cubic_whose_roots_may_meet(points):
    a, b, tf = zip(*points, strict=True)

    def matrices(a, b):
        return [[0, 1, 0], [0, 0, 1], [-a, -b, -b]], [0, 0, 1]

    module = module_of("[0 1 0; 0 0 1; -a -b -b]", "[0 0 1]")
    assert_accurate(module, matrices, a=a, b=b, tf=tf)


def test_a_long_chain_is_exact_where_float64_is_not():
    A = np.eye(8, k=1, dtype=int).tolist()
    module = module_of(str(A), "[0 0 0 0 0 0 0 1/m]")
    assert_accurate(module, lambda m: (A, [0] * 7 + [1 / m]), m=[1, 0.3], tf=[1e-3, 700])


def test_entries_that_cancel_in_float64():
    """0.1 + 0.2 - 0.3 is zero, and 3 times 0.3333333333333333 is not 1."""
    module = module_of("-1", "a + b - 3*c")
    W = module.gramian(a=[0.1, 1], b=[0.2, 0], c=[0.1, 1 / 3], tf=50)
    assert W.ravel() == pytest.approx([0, 0.5e-32], rel=1e-9, abs=0)


def test_arguments_broadcast():
    omega0 = np.array([1.0, 2, 3])
    tf = np.array([[1.0], [2]])
    x0 = np.arange(8.0).reshape(4, 1, 1, 2)
    energy = oscillator.energy(x0, [1, 0], omega0=omega0, zeta=0, tf=tf)
    exact = Reference([[0, 1], [-9, 0]], [0, 1], 2)
    assert energy.shape == (4, 2, 3)
    assert energy[2, 1, 2] == pytest.approx(exact.energy([4, 5], [1, 0]), rel=1e-12)
    assert distance(oscillator.gramian(omega0=omega0, zeta=0, tf=tf)[1, 2], exact.gramian()) < 1e-12
    assert oscillator.phi(np.ones((0, 4, 1)), omega0=omega0, zeta=1).shape == (0, 4, 3, 2, 2)
    assert double_integrator.energy(np.ones((0, 2)), [0, 0], tf=1).shape == (0,)
    assert double_integrator.energy([0, 0], [1, 0], tf=1) == pytest.approx(6)


def test_the_energy_of_a_move_close_to_the_free_motion():
    ends = [1, 1], [1.000001, 1.000000000001]
    wanted = Reference([[0, 1], [0, 0]], [0, 1], 1e-6).energy(*ends)
    assert double_integrator.energy(*ends, tf=[1, 1e-6])[1] == pytest.approx(wanted, rel=1e-9)
    assert double_integrator.energy([1, 2], [1.2, 2], tf=0.1) == 0


def test_many_times_beyond_float64():
    t = np.linspace(-1e-4, 30, 400)
    phi = oscillator.phi(t, omega0=100, zeta=1e4)
    exact = Reference([[0, 1], [-10_000, -2_000_000]], [0, 1], 1)
    for i in (0, 1, 57, 399):
        assert distance(phi[i], exact.phi(t[i])) < 1e-9


@pytest.mark.parametrize("zeta", [0, 1e-9, 1, 40])
def test_degenerate_points_stay_in_float64(zeta, monkeypatch):
    monkeypatch.setattr(oscillator, "_SYSTEM", oscillator._SYSTEM._replace(precise=None))
    tf = np.geomspace(1e-6, 20, 20_000)
    W = oscillator.gramian(omega0=np.arange(20_000) % 5, zeta=zeta, tf=tf)
    exact = Reference([[0, 1], [-16, -8 * Fraction(str(zeta))]], [0, 1], 20)
    assert distance(W[-1], exact.gramian()) < 1e-9


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"zeta": [0, 1, -1]}, "index 2: this projector assumes zeta >= 0"),
        ({"tf": [[1], [-1]], "zeta": [1, 2]}, r"index \(1, 0\): tf must be positive"),
        ({"tf": np.r_[np.ones(50_000), -1]}, "index 50000: tf must be positive"),
        ({"omega0": [1, np.nan]}, "omega0 must be finite.* index 1"),
        ({"omega0": [1, 2], "tf": [1, 2, 3]}, r"omega0 \(2,\), tf \(3,\)"),
        ({"omega0": 1j}, "real numbers"),
    ],
)
def test_an_invalid_point_is_named(values, cause):
    values = {"omega0": 1, "zeta": 0.5, "tf": 1} | values
    with pytest.raises(oscillator.ProjectorError, match=cause):
        oscillator.gramian(**values)
    with pytest.raises(oscillator.ProjectorError, match=cause):
        oscillator.energy([0, 1], [0, 0], **values)


def test_what_is_wrong_at_one_point_only():
    module = module_of("[-1/a 0; 0 -b]", "[1 1]")
    with pytest.raises(ValueError, match="index 1: the system is undefined"):
        module.phi(1, a=[1, 0], b=2)
    with pytest.raises(ValueError, match="index 2: the system loses controllability"):
        module.energy([0, 0], [1, 0], a=[1, 2, 0.5], b=2, tf=1)
    with pytest.raises(ValueError, match="index 1: the Gramian overflows"):
        module.gramian(a=1, b=[2, -500], tf=1)
    with pytest.raises(ValueError, match=r"phi\(t\) overflows float64 at index 1"):
        module.phi([1, -500], a=1, b=2)


def test_an_assumption_on_the_horizon_does_not_concern_phi():
    module = module_of("-a", "1", "a*tf <= 0.3")
    assert module.phi(9, a=0.1) == pytest.approx(np.exp(-0.9))
    assert module.gramian(a=0.1, tf=3) == pytest.approx(5 * (1 - np.exp(-0.6)))
    with pytest.raises(ValueError, match="index 1: this projector assumes"):
        module.gramian(a=0.1, tf=[3, 3.1])


def test_the_energy_of_an_uncontrollable_system():
    module = module_of("[0 0; 0 -a]", "[1 0]")
    assert module.energy([0, 0], [[2, 0], [4, 0]], a=1, tf=2) == pytest.approx([1, 4])
    with pytest.raises(ValueError, match="cannot be reached from x0 at index 1"):
        module.energy([0, 0], [[2, 0], [4, 1]], a=1, tf=2)


@pytest.mark.parametrize("p", [1e-12, 1e-80, 1e-300])
def test_functions_in_an_entry_that_cancel_to_many_digits(p):
    module = module_of("(exp(p) - 1)/p + (1 - cos(p))/p^2 + (sinh(p) - p)/p^3", "1")
    assert module.phi(1, p=p) == pytest.approx(np.exp(1 + 1 / 2 + 1 / 6), rel=1e-10)


def test_an_entry_that_is_zero_by_a_property_of_a_function():
    module = module_of("0", "sin(pi*p)")
    assert module.gramian(p=1, tf=1) == 0
    with pytest.raises(ValueError, match="loses controllability"):
        module.energy([0], [1], p=1, tf=1)


@pytest.mark.parametrize("c", [1e-20, 1e-45, 1e45])
def test_a_reachable_target_with_entries_of_very_different_sizes(c):
    module = module_of("[-1 0; 0 -1]", "[1; c]")
    assert module.energy([0, 0], [1, c], c=c, tf=1) == pytest.approx(1 / (1 - np.exp(-2)))
