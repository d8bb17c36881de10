"""Systems as differential equations, without an input, and with signs."""

import json
import pickle
import shlex
from pathlib import Path

import control
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from sympy.physics.mechanics import dynamicsymbols
from systems import evaluated

from derive import DeriveError, System

SPRING = "[0 1; -k/m -c/m]", "[0; 1/m]"
PENDULUM = "m*l^2*theta'' + m*g*l*sin(theta) = u"


def assert_same(system, A, B):
    expected = System(A, B)._model
    assert sp.simplify(system._model.A - expected.A).is_zero_matrix
    assert sp.simplify(system._model.B - expected.B).is_zero_matrix


@pytest.mark.parametrize(
    "equation",
    [
        "m*x'' + c*x' + k*x = u",
        r"m\ddot{x} + c\dot x + kx = u",
        "m*ẍ + c*ẋ + k*x = u",
        "m*x''(t) == u(t) - k*x(t) - c*x'(t)",
        "x' = v; m*v' = u - k*x - c*v",
    ],
)
def test_spellings(equation):
    assert_same(System.from_equations(equation), *SPRING)


def test_sympy_keeps_its_symbols():
    m, c, k = sp.symbols("m c k", positive=True)
    x, f = dynamicsymbols("x f")
    system = System.from_equations(sp.Eq(m * x.diff().diff() + c * x.diff(), f - k * x), [f])
    assert_same(system, *SPRING)
    assert {m, c, k} <= system.phi.free_symbols


def test_the_order_of_states_and_inputs():
    system = System.from_equations(["y' + x'' = u10", "x'' + y = u2 - x"])
    assert "States: y, x, x'\n  Inputs: u2, u10" in str(pickle.loads(pickle.dumps(system)))
    assert_same(system, "[1 1 0; 0 0 1; -1 -1 0]", "[-1 1; 0 0; 1 0]")


def test_u_may_be_a_state():
    assert_same(System.from_equations("u' = -a*u + d", "d"), "-a", "1")


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.lists(st.integers(-3, 3), min_size=6, max_size=6))
def test_coupled_accelerations_against_an_integrator(numbers):
    a, b, c, d, e, f = numbers
    equations = [
        f"5*x'' + ({a})*y'' + ({b})*x' = ({c})*y + u",
        f"({d})*x'' + 4*y'' = ({e})*x + ({f})*y'",
    ]

    def slope(_, z):
        x2, y2 = np.linalg.solve([[5, a], [d, 4]], [c * z[2] - b * z[1], e * z[0] + f * z[3]])
        return [z[1], x2, z[3], y2]

    end = solve_ivp(slope, (0, 1), [1, 2, 3, 4], rtol=1e-11, atol=1e-12).y[:, -1]
    phi = evaluated(System.from_equations(equations).phi, t=1)
    assert phi @ [1, 2, 3, 4] == pytest.approx(end, abs=1e-8)


@pytest.mark.parametrize(
    ("equation", "options", "A", "B"),
    [
        (PENDULUM, {"at": "theta=pi"}, "[0 1; g/l 0]", "[0; 1/(m*l^2)]"),
        (PENDULUM, {"at": {"theta": "pi/2", "u": "m*g*l"}}, "[0 1; 0 0]", "[0; 1/(m*l^2)]"),
        ("h' = u - a*sqrt(h)", {"at": "h=4, u=1", "values": {"a": 0.5}}, "-1/8", "1"),
        ("v' = u - c*v*abs(v)", {"at": "v=0"}, "0", "1"),
        ("v' = u - c*v*abs(v)", {"at": "v=-2, u=-4*c"}, "-4*c", "1"),
        ("x'' = u - g", {"at": "u=g", "assume": "g > 0"}, "[0 1; 0 0]", "[0; 1]"),
    ],
)
def test_linearization(equation, options, A, B):
    assert_same(System.from_equations(equation, **options), A, B)


@pytest.mark.parametrize(
    ("equations", "options", "words"),
    [
        (PENDULUM, {}, r"g\*l\*m\*sin\(theta\) is not linear.*--at"),
        ("x' = x*u", {}, r"u\*x is not linear"),
        (PENDULUM, {"at": "theta=1"}, "no equilibrium"),
        (PENDULUM, {"at": "theta=3.14159"}, "no equilibrium"),
        (PENDULUM, {"at": "phi=0"}, "phi is not among"),
        (PENDULUM, {"at": "theta'=1"}, "is 0 at an equilibrium"),
        ("x' = u - abs(x)", {"at": "x=0"}, "corner"),
        ("x' = u - sqrt(x)", {"at": "x=0"}, "no value"),
        ("x' = u' - x", {}, "u' is a derivative of the input"),
        ("x' = t*x + u", {}, "depends on t"),
        ("x' = k(t)*x + u", {}, "depends on t"),
        (["x' + y' = u", "2*x' + 2*y' = x"], {}, "do not determine y'"),
        (["x' = y + u", "y^2 = 2*x"], {}, "none of the highest"),
        (r"\ddot{y} + y^{(3)} = u", {"at": "y=0"}, "or a derivative"),
        ("x'' + c*xdot = u", {}, "write a derivative as"),
        (r"\dot{x} = -x(0) + u", {}, "other times"),
        (r"\dot{x} = -x(t - 1) + u", {}, "delays"),
        ("G = 1/(s + 1)", {}, "transfer function.*tf2ss"),
        ("x' = u", {"inputs": "w"}, "w is not among"),
        ("x' + u", {}, "expected '='"),
        ("x' = __import__('os')", {}, "equations"),
    ],
)
def test_errors_name_the_term_and_the_remedy(equations, options, words):
    with pytest.raises(DeriveError, match=words):
        System.from_equations(equations, **options)


def test_a_transfer_function_is_refused(cli):
    with pytest.raises(DeriveError, match="no states of its own"):
        System(control.tf([1], [1, 1]))
    Path("g.m").write_text("G = tf(1, [1 1]);")
    for words in (["g.m"], ["--A", "1/(s^2 + 1)"]):
        assert "no states of its own" in cli("system", *words).err


def test_every_command_takes_equations(cli):
    Path("p.toml").write_text(
        'equations = ["x\'\' = F - g"]\ninputs = ["F"]\nat = {F = "g"}\ng = 9'
    )
    ends = "--tf", "1", "--x0", "0,0", "--xf", "1,0", "--format", "json"
    assert json.loads(cli("solve", "system", "p.toml", *ends).out)["cost"] == pytest.approx(6)
    assert cli("check", "system", "--equation", "x'' = 0", "--phi", "[1 t; 0 1]").status == 0
    assert "Inputs: F - 9" in cli("system", "p.toml", "--sampled", "-o", "m.py").out


def test_a_parameter_may_still_be_called_at(cli):
    Path("p.toml").write_text('A = "-at"\nB = "inputs"\nat = 2\ninputs = 3')
    assert_same(System("p.toml"), "-2", "3")


def test_without_B_there_is_only_phi(cli):
    done = cli("system", "--A", "[0 1; -k/m 0]", "--assume", "k,m>0")
    assert "cos(" in done.out
    assert not any(word in done.out for word in ("Gramian", "cosh"))
    assert not Path("generated").exists()
    with pytest.raises(DeriveError, match="no input"):
        _ = System("[0 1; 0 0]").gramian


def test_syms_gives_signs(cli):
    Path("s.m").write_text("syms k m q positive\nA = [0 1; -k/m 0];\nB = [0; 1];")
    assert set(map(str, System("s.m").conditions)) == {"tf > 0", "k > 0", "m > 0"}


@pytest.mark.parametrize("call", ["dss(A, B, [1 0], 0, E)", "ss(A, B, [1 0], 0, 'E', E)"])
def test_a_descriptor_model_is_refused(cli, call):
    Path("d.m").write_text(f"A = [0 2; 0 0]; B = [0; 1]; E = [2 0; 0 3];\nsys = {call};")
    with pytest.raises(DeriveError, match="descriptor"):
        System("d.m")


@pytest.mark.parametrize(
    "script",
    [
        "p.k = 2; p.name = 7; A = [0 1; -p.k 0];",
        "p = struct('k', 2); A = [0 1; -p.k 0];",
        "k = 2; A = zeros(2); A(2, 1) = -k;",
        "k = 2; k = k + 1; w = k; A = [0 1; -w 0];",
        "M = [2 0; 0 1]; K = eye(2); A = -M\\K;",
        "n = 2; A = eye(n);",
        "G = [0 1; 0 0]; A = G;",
        "k = 2; A = [0 1; -k 0]; k = 3;",
    ],
)
def test_only_variables_that_feed_nothing_get_a_warning(cli, script):
    Path("s.m").write_text(f"{script}\nB = [0; 1]; spare = 1;")
    with pytest.warns(UserWarning, match="also holds spare, which"):
        System("s.m")


def test_a_module_quotes_its_command_as_a_shell_reads_it(cli):
    words = ["system", "--equation", "m*x'' + c*x' = u", "-o", "cart.py"]
    assert cli(*words).status == 0
    made = Path("cart.py").read_text().partition("Made by:")[2].partition('"""')[0]
    assert shlex.split(made)[3:6] == words[:3]
