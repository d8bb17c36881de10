"""Modules of systems with a drift, against mpmath, and the runtime's use of that drift."""

import pickle
from functools import cache
from typing import NamedTuple

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Reference, distance, floats, matrix

from derive import DeriveError, System
from derive._emit import module
from derive._emit.load import run_module
from runtime import Controller, NumericProjector, critical_bound, minimum_time, solve


class Plant(NamedTuple):
    A: list
    B: list
    drift: list
    values: dict
    x0: list
    xf: list


PLANTS = {
    "lift": Plant(
        [[0, 1], [0, 0]], [0, "1/m"], [0, "-g"], {"m": 850, "g": 9.81, "tf": 6},
        [1 / 3, 1 / 7], [12, 0],
    ),
    "hanging mass": Plant(
        [[0, 1], ["-k/m", "-c/m"]],
        [0, "1/m"],
        [0, "-g"],
        {"m": 2, "k": 800, "c": 3, "g": 9.81, "tf": 0.7},
        [0, 0.1],
        [-0.02, 0],
    ),
    "cart on a slope": Plant(
        [[0, 1], [0, "-1/40"]], [0, "1/1200"], [0, "-981*sin(a)/100"], {"a": 0.05, "tf": 20},
        [0, 0], [100, 0],
    ),
    "neuron": Plant(
        [["-1/tau"]], ["1/C"], ["El/tau"], {"tau": 0.02, "C": 2e-10, "El": -0.07, "tf": 0.05},
        [-0.065], [-0.05],
    ),
    "loaded servo": Plant(
        [[0, 1, 0], [0, "-3/4", 7500], [0, -7500, -1250000]], [0, 0, 250000], [0, "-T/J", 0],
        {"T": 0.002, "J": 4e-6, "tf": 0.1}, [0, 0, 0], [1, 0, 0.07],
    ),
    "twin rooms": Plant(
        [["-1/3600", 0], [0, "-1/a"]], ["1/2000000", "1/3000000"], ["To/3600", "To/a"],
        {"a": 3600.01, "To": 278.15, "tf": 7200}, [288, 289], [293, 294],
    ),
}  # fmt: skip


@cache
def names_of(name, is_fixed=False):
    plant = PLANTS[name]
    values = dict(plant.values) if is_fixed else {}
    tf = values.pop("tf", None)
    system = System(plant.A, plant.B, tf, values=values, drift=plant.drift)
    return run_module(system._module.source)


class Exact(Reference):
    """The offset is a column of the exponential of [A, drift; 0, 0]."""

    def __init__(self, plant, values):
        known = {name: sp.Rational(str(x)) for name, x in values.items()}

        def numbers(rows):
            M = sp.Matrix([[sp.sympify(x, known) for x in np.array(r, object).flat] for r in rows])
            return M.applyfunc(lambda x: x if x.is_Rational else x.evalf(120)).tolist()

        super().__init__(numbers(plant.A), numbers(plant.B), values["tf"])
        with mp.workdps(self.digits):
            n = self.A.rows
            block = mp.zeros(n + 1)
            block[:n, :n], block[:n, n] = self.A, matrix(numbers(plant.drift))
            self.drift = floats(block[:n, n])[:, 0]
            self.offset = mp.expm(block * self.tf)[:n, n]

    def coasting(self, x0):
        with mp.workdps(self.digits):
            return floats(self.end * matrix(x0) + self.offset)[:, 0]

    def less_offset(self, xf):
        with mp.workdps(self.digits):
            return [str(x) for x in matrix(xf) - self.offset]


def check(names, arguments, exact, x0, xf, tolerance):
    p = names["Projector"](**arguments)
    wanted = exact.control(8, x0, exact.less_offset(xf))
    energy = exact.energy(x0, exact.less_offset(xf))
    # The samples may miss the control's peak, which is never below its root mean square.
    peak = max(np.abs(wanted).max(), (2 * energy / p.tf) ** 0.5)
    assert np.abs(p.control(np.linspace(0, p.tf, 9), x0, xf) - wanted).max() < tolerance * peak
    assert distance(names["energy"](x0, xf, **arguments), energy) < tolerance
    assert distance(p.drift, exact.drift) < 1e-15


@pytest.mark.parametrize("is_fixed", [False, True])
@pytest.mark.parametrize("name", PLANTS)
def test_physical_models_also_where_the_drift_makes_the_move(name, is_fixed):
    plant = PLANTS[name]
    exact = Exact(plant, plant.values)
    arguments, tolerance = ({}, 1e-10) if is_fixed else (plant.values, 1e-9)
    coasting = exact.coasting(plant.x0)
    for share in (1, 1e-3, 1e-6, 1e-11, 0):
        xf = coasting + share * (plant.xf - coasting)
        check(names_of(name, is_fixed), arguments, exact, plant.x0, xf, tolerance)


@settings(max_examples=15)
@given(st.sampled_from([0, 1e-9, 80, 80.00001, 1e5]), st.sampled_from([0, 800]), st.integers(-5, 1))
def test_where_the_formulas_fail(c, k, decade):
    plant = PLANTS["hanging mass"]
    values = plant.values | {"c": c, "k": k, "tf": 10.0**decade}
    check(names_of("hanging mass"), values, Exact(plant, values), plant.x0, plant.xf, 1e-9)


def test_a_state_that_settles_by_itself():
    """After 85 time constants the control is 1e-38 of that which holds the drift."""
    plant = PLANTS["neuron"]
    values = plant.values | {"tf": 1.7}
    check(names_of("neuron"), values, Exact(plant, values), plant.x0, [-0.07], 1e-9)
    plant = Plant(
        [[-1, 0], [0, "-100001/100000"]], [1, 1], [3, "100001/100000"], {}, [2, 2], [3, 1]
    )
    names = run_module(System(*plant[:2], 85, drift=plant.drift)._module.source)
    assert "_Stored" in names
    check(names, {}, Exact(plant, {"tf": 85}), plant.x0, plant.xf, 1e-10)


@pytest.mark.parametrize(
    ("name", "swept"), [("lift", "g"), ("lift", "m"), ("hanging mass", "g"), ("neuron", "C")]
)
@pytest.mark.parametrize("count", [3, 300])
def test_energy_over_arrays(name, swept, count):
    plant = PLANTS[name]
    sweep = plant.values[swept] * np.linspace(0.5, 2, count)
    got = names_of(name)["energy"](plant.x0, [[plant.xf]] * 2, **plant.values | {swept: sweep})
    assert got.shape == (2, count)
    for i in (0, -1):
        exact = Exact(plant, plant.values | {swept: sweep[i]})
        assert got[1, i] == pytest.approx(exact.energy(plant.x0, exact.less_offset(plant.xf)), 1e-9)


@pytest.mark.parametrize("tf", [2, None])
@pytest.mark.parametrize("rate", [0, 1])
def test_a_drift_that_moves_an_unreachable_state(rate, tf):
    names = run_module(System([[0, 0], [0, -rate]], [1, 0], tf, drift=[1, 3])._module.source)
    arguments = {} if tf else {"tf": 2}
    p = names["Projector"](**arguments)
    xf = [5, -3 * np.expm1(-2) if rate else 6]
    assert p.control(1, [0, 0], xf) == pytest.approx([1.5], 1e-10)
    assert names["energy"]([0, 0], xf, **arguments) == pytest.approx(2.25, 1e-10)
    assert solve(p, [0, 0], xf).cost == pytest.approx(2.25, 1e-9)
    with pytest.raises(ValueError, match="cannot be reached"):
        p.target([0, 0], [5, 0])
    with pytest.raises(ValueError, match="cannot be reached"):
        names["energy"]([0, 0], [5, 0], **arguments)


def test_a_drift_that_an_input_cancels_reaches_nothing_more():
    A = "[-1/7 0 0; 0 -1/7 0; 3 -1 0]"
    p = System(A, "[1; 3; 0]", drift="[1/11; 3/11; 0]").compile()(tf=3)
    assert p.control([0, 2], [0, 0, 0], [0, 0, 0])[0] == pytest.approx(
        -np.exp(np.array([-3, -1]) / 7) * 2 / 11 / (1 + np.exp(-3 / 7)), 1e-10
    )


def test_a_drift_that_is_undefined():
    with pytest.raises(ValueError, match="undefined"):
        names_of("loaded servo")["Projector"](T=1, J=0, tf=1)
    with pytest.raises(ValueError, match="drift overflows"):
        names_of("loaded servo")["Projector"](T=1e300, J=1e-300, tf=1)


@pytest.mark.parametrize(
    "slip", [("offset=_offset", "offset=_Gamma"), ("[0, 0], [1, -g]", "[0, 0], [1, g]")]
)
def test_the_trial_covers_the_drift(slip, monkeypatch):
    source = module._source
    monkeypatch.setattr(module, "_source", lambda *x: source(*x).replace(*slip))
    with pytest.raises(DeriveError, match="not written"):
        System("[0 1; 0 0]", "[0; 1]", drift="[0; -g]").compile()


@cache
def lift():
    return System("[0 1; 0 0]", "[0; 1]", drift="[0; -drift]").compile()


ENDS = [0, 0], [1, 0]


def test_a_parameter_named_drift_keeps_its_attribute():
    p = lift()(drift=2, tf=1)
    assert p.drift == 2
    assert p.project(np.zeros(101), *ENDS)[[0, -1]] == pytest.approx([8, -4])
    without = System("[0 1; 0 0]", "[0; drift]").compile()(drift=2, tf=1)
    assert solve(without, *ENDS).cost == pytest.approx(1.5)
    with pytest.raises(ValueError, match="has a drift"):
        NumericProjector(p, tf=1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bound": 7},
        {"bound": 7, "polish": False},
        {"steps": 4},
        {"steps": 4, "Q": 1},
        {"Q": 1},
        {"state_bounds": (None, [None, 1.4])},
        {"waypoints": {0.5: [0.3, None]}},
    ],
    ids=" ".join,
)
def test_the_runtime_uses_the_drift_once(options):
    p = lift()(drift=2, tf=1)
    plain = NumericProjector(p.A, p.B, tf=1)
    for drift, meant in ((None, [0, -2]), ([0, -1], [0, -1]), ([0, 0], None)):
        wanted = solve(plain, *ENDS, drift=meant, **options).cost
        controller = pickle.loads(pickle.dumps(Controller(p, ENDS[1], drift=drift, **options)))
        for result in solve(p, *ENDS, drift=drift, **options), controller.solve(ENDS[0]):
            result = pickle.loads(pickle.dumps(result))
            assert result.cost == pytest.approx(wanted, 1e-6)
            assert result.states[:, -1] == pytest.approx(ENDS[1], abs=1e-4)


def test_batches_critical_bounds_and_least_times():
    p = lift()(drift=2, tf=1)
    assert solve(p, [0, 0], [[1, 0], [0, 0]]).cost == pytest.approx([8, 2])
    assert critical_bound(p, [0, 0], [1, None]) == pytest.approx(4)
    assert critical_bound(p, [0, 0], [1, None], drift=[0, 0]) == pytest.approx(2)
    for drift, least in ((None, 1), ([0, 0], 0.5**0.5)):
        result = minimum_time(lambda tf: lift()(drift=2, tf=tf), [0, 0], [1, None], 4, drift=drift)
        assert result.tf == pytest.approx(least)
