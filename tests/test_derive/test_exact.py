import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from reference import Reference, distance
from scipy.integrate import quad
from systems import OSCILLATOR, TWO_MASSES, UNCONTROLLABLE, evaluated, oscillator, structured

from derive import DeriveError, System
from derive._exact import derivation
from derive._exact.expansion import Expansion


def assert_matches(system, A, B, **values):
    exact = Reference(A, B, 1.5)
    wanted = {"phi": exact.phi(0.7), "gramian": exact.gramian(), "jacobian": exact.jacobian()}
    for name, matrix in wanted.items():
        formula = getattr(system, name)
        assert not formula.has(sp.I, sp.Float, sp.Integral)
        assert distance(evaluated(formula, t=0.7, tf=1.5, **values), matrix) < 1e-14


@settings(max_examples=15)
@given(structured())
def test_random_systems_match_mpmath(system):
    assert_matches(System(*system), *system)


@pytest.mark.parametrize(
    ("A", "B", "values"),
    [
        *((*OSCILLATOR, {"omega0": w, "zeta": z}) for w in (1.3, -2) for z in (0.3, 1, 1.75, -0.5)),
        (*TWO_MASSES, {}),
        ("[0 1; 4 0]", "[0 1]", {}),
        ("[0 1 0 0; -4 0 1 0; 0 0 0 1; 0 0 -4 0]", "[0 0 0 1]", {}),
        ("[0 1 0 0 0; 0 0 1 0 0; 0 0 0 1 0; 0 0 0 0 1; 1 1 0 0 0]", "[0 0 0 0 1]", {}),
        ("[0, sqrt(2); -sqrt(3), -pi]", "[0 1]", {}),
        ("[sqrt(2) 1; 0 2/sqrt(2)]", "[0 1]", {}),
        ("[0 1; -k/m -c/m]", "[0 1/m]", {"k": 3, "m": 2, "c": 0.5}),
        ("[-lambda beta; 0 -E]", "[I; N]", {"lambda": 2, "beta": 3, "E": 0.5, "I": 1, "N": 2}),
        ("[-p -q 0; 1 0 -k; 0 1 0]", "[1 0 0]", {"p": 1, "q": 2, "k": 5}),
        ("[cos(q) -sin(q); sin(q) cos(q)]", "[1 0]", {"q": 0.4}),
    ],
)
def test_each_kind_of_entry_and_eigenvalue(A, B, values):
    system = System(A, B)
    numbers = [
        M.subs({s: sp.Rational(str(values[s.name])) for s in M.free_symbols}).n(40).tolist()
        for M in (system._model.A, system._model.B)
    ]
    assert_matches(system, *numbers, **values)


@pytest.mark.parametrize("part", ["phi", "F"])
def test_a_faulty_derivation_does_not_pass_its_verification(part, monkeypatch):
    residues, calls = derivation.residues, []

    def faulty(*arguments):
        calls.append(found := residues(*arguments))
        if len(calls) != 1 + (part == "F"):
            return found
        return found + Expansion(found.shape, list(found.terms.items())[:1])

    monkeypatch.setattr(derivation, "residues", faulty)
    with pytest.raises(DeriveError, match="formulas fail"):
        System(*OSCILLATOR)


def test_conditions_name_the_singular_values():
    assert set(map(str, oscillator().conditions)) == {
        *("tf > 0", "omega0 >= 0", "zeta >= 0", "Ne(omega0, 0)", "Ne(zeta, 0)")
    }
    assert "Ne(a, b)" in map(str, System("[-a 0; 0 -b]", "[1 1]").conditions)
    assert set(map(str, System("-a", "1", 1, assume="a > 0").conditions)) == {"a > 0"}


def test_rank_is_decided_exactly():
    assert System(*UNCONTROLLABLE).rank == 2
    assert System("[1 0; 0 1 + 1e-300]", "[1 1]").rank == 2
    assert System("[1 0; 0 sin(q)^2 + cos(q)^2]", "[1 1]").rank == 1
    assert System("1", "0").rank == 0


def test_a_relation_that_the_field_misses_is_refused():
    with pytest.raises(DeriveError, match="relation"):
        System("[log(6) 0; 0 log(2) + log(3)]", "[1 1]")


@pytest.mark.parametrize(
    ("A", "B", "xf"), [("[0 1; -2 -1]", "[0 1]", [1, 2]), (*UNCONTROLLABLE, [0, 1, 1])]
)
def test_the_symbolic_projector_steers_to_the_target(A, B, xf):
    system, (t, tau) = System(A, B, 1), sp.symbols("t tau")
    ends = {sp.Symbol(f"x{e}_{i + 1}"): x * (e == "f") for e in "0f" for i, x in enumerate(xf)}
    formula = system.projector[0].subs(ends).replace(sp.Function("u"), sp.cos)
    integrals = {x: quad(sp.lambdify(tau, x.function), 0, 1)[0] for x in formula.atoms(sp.Integral)}
    u = sp.lambdify(t, formula.xreplace(integrals))
    exact = Reference(system._model.A.tolist(), system._model.B.tolist(), 1, 20)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    B = np.array(system._model.B, float)[:, 0]
    reached = sum(
        w * exact.phi(1 - s) @ B * u(s) for s, w in zip((nodes + 1) / 2, weights / 2, strict=True)
    )
    assert distance(reached, xf) < 1e-10


def test_formulas_hold_the_callers_symbols():
    k = sp.Symbol("k", positive=True)
    system = System(sp.Matrix([[0, 1], [-k, 0]]), [0, 1])
    assert system.phi[0, 0] == sp.cos(sp.sqrt(k) * sp.Symbol("t"))
    assert pickle.loads(pickle.dumps(system)).phi == system.phi


def test_a_root_sum_has_the_right_derivative_in_a_parameter():
    entry = System("[0 1 0; 0 0 1; -a -2 -1]", "[0 0 1]").phi[:1, 2:]
    low, high = (
        Reference([[0, 1, 0], [0, 0, 1], [-a, -2, -1]], [0, 0, 1], 1).phi(1)[0, 2]
        for a in (0.9999, 1.0001)
    )
    assert evaluated(entry.diff(sp.Symbol("a")), a=1, t=1)[0, 0] == pytest.approx(
        (high - low) / 2e-4, rel=1e-6
    )


def test_the_timeout_names_itself():
    A = [[f"a{(i * j + i) % 20}" for j in range(8)] for i in range(8)]
    with pytest.raises(DeriveError, match="limit.*NumericProjector"):
        System(A, [1] * 8, timeout=0.3)
