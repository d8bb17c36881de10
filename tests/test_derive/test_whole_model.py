"""Derivatives, definitions, the drift and the noise, against SciPy's integrators and solvers."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec, solve_ivp
from scipy.io import savemat
from scipy.linalg import expm, solve_continuous_lyapunov
from systems import evaluated

from derive import DeriveError, System
from derive._read.sources import Sources, load

LIFT = "A = [[0, 1], [0, 0]]\nB = [0, 1]\ntf = 1\n"
SPRING = "m*x'' + c*x' + k*x = u - m*g + s*w"
VALUES = {"m": 2, "c": 0.7, "k": 30, "g": 9.81, "s": 0.2}
OU = "dx = a*(m - x)*dt + s*dW"


def last_rows(equations, **options):
    model = load(Sources(equations=equations, needs_B=False, **options)).model
    return {name: list(M[-1, :].expand()) for name, M in model.matrices.items() if any(M)}


@pytest.mark.parametrize(
    "equation",
    [
        "d^2x/dt^2 + c*dx/dt = u",
        "d²x/dt² + c*d(x)/d(t) = u",
        "d2x/dt2 + c*dxdt = u",
        "diff(x, t, 2) + c*diff(x(t), t) = u(t)",
        "d/dt(x') + c*der(x) = u",
        r"\frac{\mathrm{d}^2 x}{\mathrm{d}t^2} + c\,\frac{d}{dt}x = u",
        r"\frac{d^{2}}{dt^{2}}\left(x\right) + c\dfrac{\partial x}{\partial t} = u",
        ["F = u - c*v", "v = x'", "x'' = F"],
        ["u = a + c*x'", "a = x''"],
        ["y = 2*x/V", "x'' = u - c*x'"],
    ],
)
def test_one_model_in_each_notation(equation):
    assert last_rows(equation) == {"A": [0, -sp.Symbol("c")], "B": [1]}


@pytest.mark.parametrize(
    ("equation", "options"),
    [
        (OU, {}),
        (r"dX_t = a(m - X_t)\,dt + s\,dW_t", {}),
        (r"\mathrm{d}r(t) = a\left(m - r(t)\right)\mathrm{d}t + s\,\mathrm{d}W(t)", {}),
        ("dx = a*m*dt - a*x*dt + s*dB", {"noise": "B"}),
        ("dx/dt = a*(m - x) + s*xi : volt (unless refractory)\nm : volt", {"noise": "xi"}),
        ("dx/dt = a*(m - x) + s*dW/dt", {}),
        ("dxdt_CENT = r + s*dW; r <- a*(m - CENT)", {}),
    ],
)
def test_stochastic_equations(equation, options):
    a, m, s = sp.symbols("a m s")
    assert last_rows(equation, **options) == {"A": [-a], "drift": [a * m], "noise": [s]}


def test_dt_beside_a_derivative_is_a_parameter():
    assert last_rows("depot' = -depot*dt") == {"A": [-sp.Symbol("dt")]}


@pytest.mark.parametrize("name", ["Vmax", "mu", "g_x", "Iex", "x0", "xd"])
def test_a_constant_need_not_be_a_slip(name):
    assert last_rows(f"x' = u + {name}")["drift"] == [sp.Symbol(name)]


@pytest.mark.parametrize(
    ("equations", "options", "words"),
    [
        ("m*x'' + kx = u", {}, r"k\*x"),
        ("x' = -λx + u", {}, r"λ\*x"),
        ("A' = -kaA + u", {}, r"ka\*A"),
        ("x' = -x + bu", {}, r"b\*u"),
        ("mx'' + kx = u", {}, "mx a state"),
        ("τv' = -v + u", {}, "a state"),
        ("d^2x/dt = u", {}, "orders"),
        ("d/dt(C*v) = u", {}, "one name"),
        (r"\frac{d}{dt} C v = u", {}, "one name"),
        (["x' = a", "a = b + x", "b = 2*a"], {}, "circle"),
        (["x' = a", "a = x", "a = 2*x"], {}, "defines no new name"),
        (["x' = -CL*x", "Cl = 5"], {}, "no equation uses Cl"),
        (["x' = y", "dy = -y"], {}, "dy/dt"),
        (["x' = v", "v_prime = -x"], {}, "dv/dt"),
        (["x' = -ke*x", "Ke = CL/V"], {}, "no equation uses Ke"),
        ("x' = -x + s*xi", {}, "--noise"),
        (["W' = -W", "x' = dW/dt"], {}, "W is a state"),
        (["x' = -r*x + c", "c = x/V"], {"values": {"r": "c"}}, "varies"),
        ("dS = mu*S*dt + sigma*S*dW", {}, "multiplies a state"),
        ("dS = -S*dt + sqrt(S)*dW", {"at": "S=0"}, "multiplies a state"),
        ("dx = -a*x + s*dW", {}, "one differential"),
        ("dx = -a*x*dt + s*dB", {}, "--noise"),
        ("dX_t = -a*X*dt + dW", {}, "X_t"),
        ("x' = u - g", {"drift": "1"}, "no other drift"),
        ("x' = u + w", {"noise": "u", "inputs": "u"}, "twice"),
    ],
)
def test_refusals(equations, options, words):
    with pytest.raises(DeriveError, match=words):
        last_rows(equations, **options)


@pytest.fixture(scope="module")
def spring():
    return System.from_equations(SPRING, noise="w", assume="m,c,k>0")


def spring_matrices():
    m, c, k, g, s = VALUES.values()
    return np.array([[0, 1], [-k / m, -c / m]]), [0, 1 / m], [0, -g], np.array([[0], [s / m]])


def test_offset_and_covariance_against_quadrature(spring):
    A, _, drift, N = spring_matrices()
    system = pickle.loads(pickle.dumps(spring))
    offset = quad_vec(lambda t: expm(A * t) @ drift, 0, 0.8)[0]
    covariance = quad_vec(lambda t: expm(A * t) @ N @ N.T @ expm(A.T * t), 0, 0.8)[0]
    assert evaluated(system.offset, t=0.8, **VALUES).ravel() == pytest.approx(offset)
    assert evaluated(system.covariance, tf=0.8, **VALUES) == pytest.approx(covariance)
    assert not system.gramian.has(sp.Symbol("s"))


def test_the_checker_wants_the_drift_in_a_projector_and_an_energy():
    falling = System.from_equations("x' = u - g")
    projector = "u(t) + (xf - x0 {} - integral(u(tau), (tau, 0, tf)))/tf"
    assert falling.check(projector=projector.format("+ g*tf")).status == "proved"
    assert not falling.check(projector=projector.format(""))
    assert falling.check(energy="(d + g*tf)^2/(2*tf)", x0="0", xf="d").status == "proved"


def test_the_control_reaches_its_target_against_the_drift(spring):
    A, B, drift, _ = spring_matrices()
    values = {sp.Symbol(name): x for name, x in (VALUES | {"tf": 0.8}).items()}
    u = sp.lambdify(sp.Symbol("t"), spring.control([0.1, 0], [0.3, 0])[0].subs(values))

    def slope(t, x):
        return [*(A @ x[:2] + np.multiply(B, u(t)) + drift), u(t) ** 2 / 2]

    end = solve_ivp(slope, (0, 0.8), [0.1, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    energy = float(spring.energy([0.1, 0], [0.3, 0]).subs(values))
    assert end == pytest.approx([0.3, 0, energy], abs=1e-7, rel=1e-7)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(-1, 9), min_size=1, max_size=5))
def test_stability_and_the_stationary_gramian_against_scipy(coefficients):
    n = len(coefficients)
    A = np.vstack([np.eye(n, k=1, dtype=int)[:-1], np.negative(coefficients)])
    B = np.eye(n, dtype=int)[:, -1:]
    if np.linalg.eigvals(A).real.max() > -1e-6:
        with pytest.raises(DeriveError, match="cannot be stable"):
            System(A, B, np.inf)
    else:
        wanted = solve_continuous_lyapunov(A, -B @ B.T)
        assert evaluated(System(A, B, "inf").gramian) == pytest.approx(wanted, abs=1e-9)


def test_the_conditions_for_stability_are_hurwitzs():
    system = System("[0 1 0; 0 0 1; -c -b -a]", "[0; 0; 1]", sp.oo, assume="a,b>0")
    assert set(map(str, system.conditions)) == {"a > 0", "b > 0", "c > 0", "a*b > c"}
    with pytest.raises(DeriveError, match="stable"):
        System("[a 0; 0 -a]", "[1; 1]", "inf")
    for output in (lambda: system.jacobian, system.compile, lambda: system.energy(None, None)):
        with pytest.raises(DeriveError, match="finite horizon"):
            output()


def test_verdicts_on_a_covariance():
    system = System.from_equations(OU)
    assert system.check(covariance="s^2*(1 - exp(-2*a*dt))/(2*a)").status == "proved"
    assert system.check(covariance=lambda dt, a, s: s * s * -np.expm1(-2 * a * dt) / (2 * a))
    assert not system.check(covariance="(s^2 + a^2)*(1 - exp(-2*a*dt))/(2*a)")
    assert "--tf inf" in system.check(covariance="s^2/(2*a)").hints[0]
    limit = System.from_equations(OU, tf="inf")
    assert "given a > 0" in limit.check(covariance=r"P_\infty = \frac{s^2}{2a}").summary
    both = System.from_equations("x' = u + s*w", noise="w")
    assert "--covariance" in both.check(gramian="s^2*tf").hints[0]
    assert "--gramian" in both.check(covariance="tf").hints[0]


def test_a_sampled_report_in_json(cli):
    words = ["--equation", SPRING, "--noise", "w", "--sampled", "--format", "json", "--tf", "0.5"]
    words += [x for name, value in VALUES.items() for x in ("--set", f"{name}={value}")]
    found = json.loads(cli("system", *words).out)
    A, _, drift, N = spring_matrices()
    cd = np.linalg.solve(A, (expm(A / 2) - np.eye(2)) @ drift)
    P = solve_continuous_lyapunov(A, -N @ N.T)
    assert evaluated(sp.Matrix(found["cd"])).ravel() == pytest.approx(cd)
    assert evaluated(sp.Matrix(found["Qd"])) == pytest.approx(P - expm(A / 2) @ P @ expm(A.T / 2))
    assert (found["drift"], found["noise"]) == (["0", "-981/100"], [["0"], ["1/10"]])


def test_each_place_for_a_drift_gives_the_same_energy(cli):
    Path("top.toml").write_text(LIFT + 'drift = [0, "-g"]\ng = 9.81')
    Path("table.toml").write_text(LIFT + "[problem]\ndrift = [0, -9.81]")
    Path("plain.toml").write_text(LIFT)
    savemat("space.mat", {"A": [[0, 1], [0, 0]], "B": [0, 1], "tf": 1, "drift": [0, -9.81]})
    ends = "--x0", "0,0", "--xf", "1,0"
    for words in (
        ["top.toml"],
        ["table.toml"],
        ["space.mat"],
        ["plain.toml", "--drift", "0,-9.81"],
    ):
        assert "cost: 54.11805" in cli("solve", "system", *words, *ends).out
    assert "energy = 54.11805" in cli("system", "top.toml", *ends).out


def test_other_things_may_be_called_drift_and_noise(cli):
    Path("p.toml").write_text('A = "-drift*k"\nB = 1\nk = "2*noise"\ndrift = 3\nnoise = 5')
    assert list(System("p.toml")._model.entries) == [-30, 1]
    savemat("p.mat", {"A": -1, "B": 1, "noise": np.ones(100)})
    with pytest.warns(UserWarning, match="also holds noise"):
        assert System("p.mat")._model.noise is None


def test_a_weight_in_the_file_is_not_ignored(cli):
    Path("p.toml").write_text(LIFT + "[problem]\nR = 2")
    with pytest.raises(DeriveError, match="would ignore R"):
        System("p.toml").energy([0, 0], [1, 0])
