"""Verdicts and hints that are easy to get wrong, and the controls and energies."""

import numpy as np
import pytest
import sympy as sp
from reference import Reference, distance
from systems import evaluated

from derive import DeriveError, System

SCALAR = System("-a", "1")
MASS = System("[0 1; 0 0]", "[0 1]", "T")
JERK = System("[0 1 0; 0 0 1; 0 0 0]", "[0 0 1]", "T")
SPRING = "[cos(w*t), sqrt(m/k)*sin(w*t); -w*sin(w*t), cos(w*t)]"
MOVE = {"x0": "0,0", "xf": "d,0"}


@pytest.mark.parametrize(
    ("system", "formula"),
    [
        (MASS, {"phi": "[1 T; 0 1]"}),
        (SCALAR, {"phi": "exp(-a*tf)"}),
        (SCALAR, {"phi": "exp(-a*t)*(1 + abs(t)^2 - t^2)"}),
        (MASS, {"inverse_gramian": "[12/T^3, -6/T^2; -6/T^2, 4/T]"}),
        (MASS, {"control": "6*d*(T - 2*t)/T^3", **MOVE}),
        (MASS, {"energy": "6*d^2/T^3", **MOVE}),
        (MASS, {"control": "(xf_2 - x0_2)/T", "xf": "free,xf_2"}),
        (JERK, {"energy": "10*d^2/T^5", "x0": [0, 0, 0], "xf": ["d", None, None]}),
        (SCALAR, {"control": "2*a*exp(a*(t - tf))/(1 - exp(-2*a*tf))", "x0": 0, "xf": 1}),
        (System("[0 0; 0 -1]", "[1 0]"), {"control": "1/tf", "x0": "0,1", "xf": "1,exp(-tf)"}),
    ],
)
def test_right_formulas_are_proved(system, formula):
    assert system.check(**formula).status == "proved"


@pytest.mark.parametrize(
    ("system", "formula", "hint"),
    [
        (SCALAR, {"phi": "exp(-a*abs(t))"}, "t >= 0 only"),
        (SCALAR, {"phi": "exp(-a*sqrt(t^2))"}, "t >= 0 only"),
        (SCALAR, {"gramian": "(exp(2*a*tf) - 1)/(2*a)"}, "Phi(-t)"),
        (SCALAR, {"inverse_gramian": "2*a/(exp(2*a*tf) - 1)"}, "Phi(-t)"),
        (MASS, {"gramian": "[12/T^3, -6/T^2; -6/T^2, 4/T]"}, "--inverse-gramian"),
        (MASS, {"inverse_gramian": "[T^3/3 T^2/2; T^2/2 T]"}, "check it with --gramian"),
        (MASS, {"gramian": "[T T^2/2; T^2/2 T^3/3]"}, "another order: x2, x1"),
        (JERK, {"phi": "[1 t 0; 0 1 0; t t^2/2 1]"}, "another order: x2, x3, x1"),
        (MASS, {"energy": "12*d^2/T^3", **MOVE}, "multiplied by 1/2"),
        (MASS, {"control": "2*pi*d*sin(2*pi*t/T)/T^2", **MOVE}, "does steer x0 to xf"),
        (System("0", "1"), {"projector": "(xf - x0)/tf"}, "P(0)"),
    ],
)
def test_wrong_formulas_and_their_hints(system, formula, hint):
    verdict = system.check(**formula)
    assert verdict.status == "wrong"
    assert hint in " ".join(verdict.hints)


def test_a_counterexample_in_the_past_is_what_it_says():
    (found,) = SCALAR.check(phi="exp(-a*abs(t))").mismatches
    assert found.point["t"] < 0
    assert float(found.correct) == pytest.approx(
        np.exp(float(-found.point["a"] * found.point["t"]))
    )
    assert str(found.expression) == "exp(-a*t)"


def test_a_suggested_assumption_makes_the_formula_right():
    def verdict(*assume):
        system = System("[0 1; -k/m 0]", "[0 1]", assume=assume)
        return system.check(phi=SPRING, let="w = sqrt(k/m)")

    assert verdict().hints == (
        'It is right if k > 0 and m > 0: add --assume "k > 0" --assume "m > 0".',
    )
    assert verdict("k > 0", "m > 0").status == "proved"


@pytest.mark.parametrize(
    ("formula", "false_hint"),
    [
        ({"phi": "2*exp(-a*t)*(1 + abs(a - 5000) + a - 5000)"}, "multiplied"),
        ({"phi": "exp(-a*t)*(1 + sin(pi*a)*t + abs(t - 300) + t - 300)"}, "integer"),
        ({"phi": "exp(-abs(a)*t) + abs(a - 900) + a - 900"}, '"a > 0"'),
        ({"control": "1", "x0": 0, "xf": 1}, "steer"),
    ],
)
def test_a_hint_that_holds_only_at_ordinary_values_is_not_given(formula, false_hint):
    verdict = SCALAR.check(**formula)
    assert verdict.status == "wrong"
    assert false_hint not in " ".join(verdict.hints)


@pytest.mark.parametrize("term", ["0.0001*exp(0.1*t)", "0.00001*t", "1e-30*exp(0.01*t)"])
def test_rtol_does_not_accept_a_term_that_is_small_only_early_on(term):
    verdict = System("-0.1", "1").check(phi=f"exp(-0.1*t) + {term}", rtol=1e-2)
    assert verdict.status == "wrong"
    assert "--rtol" not in " ".join(verdict.hints)


def test_rtol_says_which_times_it_covers():
    assert "t up to 2." in System("sqrt(2)", "1").check(phi="exp(1.4143*t)", rtol=1e-3).summary
    verdict = System("-0.1", "1", 5).check(phi="exp(-0.1*t) + 0.00001*t", rtol=1e-2)
    assert "from 0 to the given horizon" in verdict.summary


def test_the_control_and_its_energy_against_mpmath():
    A = [[0, 1], [-2, -1]]
    exact = Reference(A, [0, 1], 3)
    system = System(A, [0, 1], 3)
    u = system.control([1, 0], [0, 2])
    values = np.hstack([evaluated(u, t=t) for t in (0, 1, 2, 3)])
    assert distance(values, exact.control(3, [1, 0], [0, 2])) < 1e-14
    assert float(system.energy([1, 0], [0, 2])) == pytest.approx(exact.energy([1, 0], [0, 2]))


def test_end_states_keep_the_callers_symbols():
    d = sp.Symbol("d", positive=True)
    assert MASS.energy([0, 0], [d, None]) == 3 * d**2 / (2 * sp.Symbol("T") ** 3)


@pytest.mark.parametrize(
    ("ends", "cause"),
    [
        (("free,0", "1,0"), "only entries of xf"),
        (("0", "1,0"), "2 entries"),
        (("0,t", "1,0"), "real"),
    ],
)
def test_bad_end_states(ends, cause):
    with pytest.raises(DeriveError, match=cause):
        MASS.control(*ends)


def test_a_target_out_of_reach_has_no_control():
    with pytest.raises(DeriveError, match="not controllable"):
        System("[0 0; 0 -1]", "[1 0]").control("0,1", "1,0")


def test_phi_needs_no_input_matrix(cli):
    assert cli("check", "system", "--A", "[0 1; 0 0]", "--phi", "[1 t; 0 1]").status == 0
    assert "--B is missing" in cli("check", "system", "--A", "-1", "--gramian", "1").err


@pytest.mark.parametrize(
    ("system", "formula", "order"),
    [
        (SCALAR, {"phi": "1 - a*t"}, 1),
        (SCALAR, {"gramian": "h - a*h^2 + 2*a^2*h^3/3"}, 3),
        (System("[0 1; 0 -a]", "[0 1]"), {"phi": "[1, h - a*h^2/2; 0, 1 - a*h + a^2*h^2/2]"}, 2),
        (SCALAR, {"phi": "1 - a*t + a^2*t^2"}, None),  # Its last term is not the series'.
        (SCALAR, {"phi": "1/(1 + a*t)"}, None),
    ],
)
def test_a_truncated_series_is_right_to_its_order(system, formula, order):
    found = [hint for hint in system.check(**formula).hints if "series" in hint]
    assert found == [
        f"It is a truncated series, which is right to order {order} in the time."
    ] * bool(order)
