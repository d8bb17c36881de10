import keyword
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference import HARD, Reference, distance, errors
from systems import compiled, is_controllable, structured

from derive import System
from generated.oscillator import AccuracyWarning, Projector


def worst(p, A, B, digits=120):
    return max(errors(p, Reference(A, B, p.tf, digits)).values())


@pytest.mark.parametrize("name", HARD)
def test_hard_systems_with_known_numbers(name):
    A, B, tf, digits = HARD[name]
    assert worst(System(A, B, tf).compile()(), A, B, digits) < 1e-10


@pytest.mark.parametrize("name", HARD)
def test_hard_systems_with_a_free_horizon(name):
    A, B, tf, digits = HARD[name]
    assert worst(System(A, B).compile()(tf=tf), A, B, digits) < 1e-9


@settings(max_examples=15)
@given(structured(), st.sampled_from([0.01, 1, 12]))
def test_random_systems(system, tf):
    assume(is_controllable(*system))
    assert worst(System(*system, tf).compile()(), *system) < 1e-10


OFFSETS = st.builds(
    lambda k, sign: sign * 10.0**-k, st.integers(0, 16), st.sampled_from([-1, 0, 1])
)
HORIZONS = st.sampled_from([0.001, 1, 6.25, 40])


def exactly(*values):
    return [Fraction(str(x)) for x in values]


@settings(max_examples=60)
@given(st.sampled_from([0, 1.3, 20]), st.sampled_from([0, 1, 50]), OFFSETS, OFFSETS, HORIZONS)
def test_the_oscillator_toward_its_special_values(omega0, zeta, first, second, tf):
    p = Projector(omega0=abs(omega0 + first), zeta=abs(zeta + second), tf=tf)
    w, z = exactly(p.omega0, p.zeta)
    assert worst(p, [[0, 1], [-w * w, -2 * z * w]], [0, 1]) < 1e-9


@settings(max_examples=40)
@given(
    st.sampled_from([(1, 3, 3), (0, 0, 0), (1, 1, 1), (2, 5, 4), (0, -1, 0)]),
    OFFSETS,
    OFFSETS,
    HORIZONS,
)
def test_a_cubic_toward_multiple_and_resonant_roots(special, first, second, tf):
    a, b, c = special[0] + first, special[1] + second, special[2]
    p = compiled("[0 1 0; 0 0 1; -a -b -c]", "[0 0 1]")(a=a, b=b, c=c, tf=tf)
    assert worst(p, [[0, 1, 0], [0, 0, 1], [-a, -b, -c]], [0, 0, 1], 200) < 1e-9


@settings(max_examples=30)
@given(st.sampled_from([2, -2]), OFFSETS, HORIZONS)
def test_toward_equal_and_opposite_time_constants(other, offset, tf):
    p = compiled("[-1/a 0; 1 -1/b]", "[1 0]")(a=2, b=other + offset, tf=tf)
    assert worst(p, [[-0.5, 0], [1, -1 / exactly(p.b)[0]]], [1, 0]) < 1e-9


def test_phi_outside_the_horizon():
    p = Projector(omega0=1, zeta=1, tf=1)
    exact = Reference([[0, 1], [-1, -2]], [0, 1], 1)
    for got, t in zip(p.phi([-30, 0.5, 300]), (-30, 0.5, 300), strict=True):
        assert distance(got, exact.phi(t)) < 1e-11
    with pytest.raises(ValueError, match="overflows"):
        p.phi(-1000)


def test_a_target_close_to_the_free_motion():
    p, exact = compiled("[0 1; 0 0]", "[0 1]", "1e-6")(), Reference([[0, 1], [0, 0]], [0, 1], 1e-6)
    ends = [1, 1], [1.000001, 1.000000000001]
    assert distance(p.control(np.linspace(0, p.tf, 5), *ends), exact.control(4, *ends)) < 1e-10


def test_what_cannot_be_delivered_is_said():
    with pytest.warns(AccuracyWarning, match="7 correct digits"):
        Projector(omega0=1e6, zeta=0, tf=100)
    for values, cause in [
        ((0, 1), "undefined"),
        ((1, 1), "loses controllability"),
        ((np.nan, 1), "finite"),
    ]:
        with pytest.raises(ValueError, match=cause):
            compiled("[-1/a 0; 0 -b]", "[1 1]")(a=values[0], b=values[1], tf=1)
    with pytest.raises(ValueError, match="assumes zeta >= 0"):
        Projector(omega0=1, zeta=-1, tf=1)
    with pytest.raises(ValueError, match="overflows"):
        compiled("20", "1", 40)().gramian()


@pytest.mark.parametrize(
    "names",
    [
        "lambda None self np",
        "A B phi t0",
        "Decimal combine sum float",
        "alpha c s delta",
        "l I O z",
        "x0 xf left waves",
        "Fraction matrix decay energy",
    ],
)
def test_any_parameter_name(names, tmp_path):
    names = names.split()
    system = System([names[:2], [f"{names[2]}/3", 0]], [0, names[3]])
    p = system.compile()(
        tf=1, **{x + "_" * keyword.iskeyword(x): 3 + k for k, x in enumerate(names)}
    )
    assert worst(p, [[3, 4], [Fraction(5, 3), 0]], [0, 6]) < 1e-9
    lint = [sys.executable, "-m", "ruff", "check", "--no-cache", system.emit(tmp_path / "m.py")]
    pytest.importorskip("ruff")
    assert subprocess.run(lint, capture_output=True, text=True).stdout == "All checks passed!\n"


def test_functions_in_the_entries():
    B = "[sin(q) cos(q) tan(q) sec(q) cot(q) atan(q) asin(q) acos(q) tanh(q) asinh(q)"
    B += " 2^q q^(1/3) pi]"
    p, q = compiled("-sqrt(q)*exp(q)", B)(q=0.3, tf=1), 0.3
    wanted = [np.sin(q), np.cos(q), np.tan(q), 1 / np.cos(q), 1 / np.tan(q), np.atan(q), np.asin(q)]
    wanted += [np.acos(q), np.tanh(q), np.asinh(q), 2**q, q ** (1 / 3), np.pi]
    assert worst(p, [[-np.sqrt(q) * np.exp(q)]], [wanted]) < 1e-13
