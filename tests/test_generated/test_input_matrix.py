"""Gamma(t), against mpmath's exponential of [A, B; 0, 0]."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from reference import HARD

from derive import System
from derive._emit.load import run_module
from generated import oscillator
from runtime import NumericProjector

TIMES = [0, 1e-200, 1e-9, -1e-4, 0.3, -2, 2 * np.pi, 11]


def exact(A, B, t, t0=0, digits=120):
    n, m = np.shape(B)
    with mp.workdps(digits):
        M = mp.zeros(n + m)
        for i in range(n):
            for j, x in enumerate([*A[i], *B[i]]):
                M[i, j] = mp.mpf(sp.Rational(str(x)).p) / sp.Rational(str(x)).q
        E = mp.expm(M * (mp.mpf(str(t)) - mp.mpf(str(t0))))
        return np.array(E[:n, n:].tolist(), float)


def assert_close(got, wanted, tolerance=1e-10):
    wanted = np.array(wanted)
    assert got.shape == wanted.shape
    assert (np.abs(got - wanted) <= tolerance * np.abs(wanted).max((-2, -1), keepdims=True)).all()


@pytest.mark.parametrize("zeta", [0, 0.5, 1, 1.00000001, 30])
def test_the_oscillator_at_special_values(zeta):
    rates = [1, 1e-7, 2]
    got = oscillator.input_matrix(np.c_[TIMES], omega0=rates, zeta=zeta)
    plants = [[[0, 1], [-w * w, -2 * zeta * w]] for w in rates]
    assert_close(got, [[exact(A, [[0], [1]], t) for A in plants] for t in TIMES], 1e-9)


def test_values_that_the_formula_excludes():
    projector = System("[0 1 0; 0 -a 1; 0 0 -b]", "[0 1; 0 0; 1 2]").compile()
    for a, b in [(0, 0), (1, 1), (0, 2), (1e-9, -1e-9), (3, -3)]:
        A = [[0, 1, 0], [0, -a, 1], [0, 0, -b]]
        wanted = [exact(A, [[0, 1], [0, 0], [1, 2]], t) for t in TIMES]
        assert_close(projector(a=a, b=b, tf=1).input_matrix(TIMES), wanted, 1e-9)


@pytest.mark.parametrize("name", HARD)
def test_hard_systems(name):
    A, B, tf, digits = HARD[name]
    B = np.array(B, object).reshape(len(A), -1).tolist()
    times = [0, 1e-9 * tf, -1e-6 * tf, tf / 2]
    wanted = [exact(A, B, t, digits=digits) for t in times]
    assert_close(System(A, B, tf).compile()().input_matrix(times), wanted)
    numeric = NumericProjector(np.array(A, float), np.array(B, float), tf)
    assert_close(numeric.input_matrix(times), wanted, 1e-9)


def test_where_gamma_is_zero():
    p = System("[0, 2*pi; -2*pi, 0]", "[0; 1]", 1).compile()()
    assert np.abs(p.input_matrix(1)).max() < 1e-300
    assert System("[0 1; -1 0]", "[0; 1]", "2*pi").compile()().input_matrix([]).shape == (0, 2, 1)


def test_the_formula():
    t, a = sp.symbols("t a")
    assert System("-a", "1").input_matrix[0].equals((1 - sp.exp(-a * t)) / a)


def test_a_parameter_named_input_matrix_keeps_its_attribute():
    module = run_module(System("0", "input_matrix")._module.source)
    assert module["Projector"](input_matrix=3, tf=1).input_matrix == 3
    assert module["input_matrix"](2, input_matrix=3) == 6


@pytest.mark.parametrize("t0", [0, 0.1])
def test_a_numeric_projector(t0):
    A = [[0, 1], [-1, 0]]
    B = [[0], [1e9]]
    times = [t0 + t for t in TIMES]
    got = NumericProjector(A, B, 3, t0).input_matrix(times)
    assert_close(got, [exact(A, B, t, t0) for t in times], 1e-9)


def test_a_system_that_varies():
    p = NumericProjector(lambda t: [[-t]], lambda t: [[t, t**3]], 3)
    times = [0, 1e-30, 1e-6, 0.01, 0.2, 3]
    with mp.workdps(200):
        halves = [mp.mpf(t) ** 2 / 2 for t in times]
        wanted = np.array([[[-mp.expm1(-s), 2 * (s + mp.expm1(-s))]] for s in halves], float)
    assert_close(p.input_matrix(times), wanted)


@pytest.mark.parametrize("rate", [1, 1e4])
def test_an_input_that_is_switched_on(rate):
    p = NumericProjector([[-rate]], lambda t: [[float(t > 1.7)]], 2, t0=1)
    assert_close(p.input_matrix([1.5, 2]), [[[0]], [[-np.expm1(-0.3 * rate) / rate]]], 1e-9)


def test_a_plant_that_no_input_moves():
    assert not System("[-1 0; 0 -2]", "[0; 0]", 1).compile()().input_matrix(1).any()
