"""The input matrix in `check`, the report of --sampled, and solve with --steps."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm

from derive import DeriveError, System

CART = ("[0 1; 0 0]", "[0; 1]")
MOVE = ("--x0", "0,0", "--xf", "1,0")
DISCRETE = '"A": [[1, 1], [0, 1]], "B": [0, 1]'


@pytest.mark.parametrize(
    "formula",
    [
        "[t^2/2; t]",
        "[tf^2/2; tf]",
        "Bd = [dt^2/2; dt]",
        r"\Gamma(T) = \begin{bmatrix} T^2/2 \\ T \end{bmatrix}",
        "Gamma = [h^2/2; h]",
        "Γ = [h^2/2; h]",
        "G = np.array([dt**2/2, dt])",
        "Ad = [1 dt; 0 1];\nBd = [dt^2/2; dt];\nQd = [dt^3/3 dt^2/2; dt^2/2 dt];",
        "integral(expm(A*s)*B, (s, 0, dt))",
    ],
)
def test_an_input_matrix_is_proved(formula):
    assert System(*CART).check(input_matrix=formula).status == "proved"


def test_a_wrong_input_matrix():
    cart = System(*CART)
    assert "order 1" in cart.check(input_matrix="[0; dt]").hints[0]
    assert "order 2" in System("-a", "1").check(input_matrix="dt - a*dt^2/2").hints[0]
    assert cart.check(input_matrix="[dt^2; dt]").mismatches[0].entry == "entry (1, 1)"
    assert not System("-a", "b").check(input_matrix="(1 - exp(-a*t))/a")
    assert System(*CART, tf=2).check(input_matrix="[2; 2]")
    with pytest.raises(DeriveError, match="is 2x1"):
        cart.check(input_matrix="[1 t; 0 1]")
    with pytest.raises(DeriveError, match="left side"):
        cart.check(input_matrix="Gamma(2*t) = [t^2/2; t]")


def test_an_input_matrix_is_run():
    lag = System("-a", "[b, 1]")
    verdict = lag.check(input_matrix=lambda a, b, dt: np.array([b, 1]) * -np.expm1(-a * dt) / a)
    assert verdict.status == "agrees numerically"
    assert "a = 0" in verdict.weak_points[0]
    assert not lag.check(input_matrix=lambda a, b, dt: [b * dt, dt])


@pytest.mark.parametrize("factor", ["1", "3", "1/dt", "dt/2"])
def test_the_noise_of_a_held_input(factor):
    cart = System(*CART)
    formula = f"({factor})*[dt^4/4, dt^3/2; dt^3/2, dt^2]"
    assert "held" in cart.check(gramian=formula).hints[0]
    scale = sp.lambdify("dt", factor)
    verdict = cart.check(gramian=lambda dt: scale(dt) * dt**2 * np.outer([dt / 2, 1], [dt / 2, 1]))
    assert "held" in verdict.hints[0]


def test_other_slips_are_not_called_held():
    cart = System(*CART)
    assert "held" not in str(cart.check(gramian="[dt^4/4, dt^3/2; dt^3/2, dt]"))
    assert not cart.check(gramian=lambda dt: [[dt**4 / 4, dt**3 / 2], [dt**3 / 2, dt]]).hints
    assert not System("0", "1").check(gramian=lambda dt: 2 * dt).hints


@pytest.mark.parametrize(("name", "step"), [("k", "dt"), ("dt", "Ts")])
def test_the_sampled_matrices(cli, name, step):
    system = ("system", "--A", f"[0 1; 0 -{name}]", "--B", "[0; 1]", "--sampled")
    assert f"a step of length {step}:" in cli(*system).out
    found = json.loads(cli(*system, "--format", "json").out)
    Ad, Bd, Qd = (
        np.array(sp.Matrix(found[x]).subs({name: 3, step: 0.25}), float) for x in ("Ad", "Bd", "Qd")
    )
    A = np.array([[0, 1], [0, -3]])
    B = np.array([[0], [1]])
    assert np.allclose(np.hstack([Ad, Bd]), expm(np.block([[A, B], [np.zeros((1, 3))]]) / 4)[:2])
    assert np.allclose(Qd, expm(np.block([[A, B @ B.T], [0 * A, -A.T]]) / 4)[:2, 2:] @ Ad.T)


def test_the_sampled_report(cli):
    out = cli("double-integrator", "--sampled", "--tf", "0.1").out
    assert "1/200" in out
    assert not any(word in out for word in ("dt", "Projector", "Jacobian", "^-1"))
    assert "B_{d} = " in cli("double-integrator", "--sampled", "--format", "latex").out
    assert "Bd: a != 0" in cli("system", "--A", "-a^2", "--B", "a", "--sampled").out
    assert "--x0" in cli("double-integrator", "--sampled", *MOVE).err


def test_held_inputs(cli):
    words = ("solve", "double-integrator", "--tf", "1", *MOVE, "--format", "json")
    found = json.loads(cli(*words, "--steps", "2", "--csv", "u.csv").out)
    assert np.allclose(found["moves"], [[4, -4]])
    rows = np.loadtxt("u.csv", delimiter=",", skiprows=1)
    assert np.allclose(rows, [[0, 4, 0, 0], [0.5, -4, 0.5, 2], [1, -4, 1, 0]])
    assert json.loads(cli(*words).out)["moves"] is None
    assert cli(*words, "--steps", "1").status == 1


@pytest.mark.parametrize(
    ("name", "content", "words", "period"),
    [
        ("p.json", f"{{{DISCRETE}}}", [], 1),
        ("p.json", f'{{{DISCRETE}, "dt": 0.1, "tf": 0.2}}', [], 0.1),
        ("p.json", f'{{{DISCRETE}, "dt": true}}', [], 1),
        ("p.m", "A = [1 1; 0 1]; B = [0; 1]; sys = ss(A, B, [1 0], 0, -1);", [], 1),
        ("p.m", "Ts = 0.5; A = [1 2*Ts; 0 1]; B = [0; 1];", [], 0.5),
        ("p.m", "Ts = 2; A = [1 2*Ts; 0 1]; B = [0; 1];", ["--set", "Ts=0.5"], 0.5),
        ("p.toml", 'A = "[1 2*dt; 0 1]"\nB = "[0; 1]"\ndt = 0.5', [], 0.5),
        ("p.toml", 'A = "[1 2*dt; 0 1]"\nB = "[0; 1]"\ndt = 2', ["--set", "dt=0.5"], 0.5),
    ],
)
def test_discrete_time(cli, name, content, words, period):
    Path(name).write_text(content)
    done = cli("solve", "system", name, *MOVE, "--steps=2", "--discrete", "--format=json", *words)
    assert done.status == 0, done.err
    found = json.loads(done.out)
    assert np.allclose(found["moves"], [[1, -1]])
    assert np.allclose(found["time"], period * np.arange(3))


@pytest.mark.parametrize(
    ("keys", "words", "cause"),
    [
        ('"dt": 0.1', "--steps 2 --tf 1", "--discrete"),
        ('"dt": 0.1', "--discrete", "needs --steps"),
        ('"dt": 0.1', "--discrete --steps 2 --tf 1", "no --tf"),
        ('"dt": 0.1', "--discrete --steps 2 --min-time", "--min-time"),
        ('"dt": 0', "--steps 2 --min-time", "--min-time"),
        ('"dt": 0', "--steps 2 --tf 1 --points 5", "--points"),
        ('"dt": 0', "--steps 0 --tf 1", "positive whole number"),
        ('"dt": 0', "--discrete --steps 2", "continuous"),
        ('"dt": -2', "--discrete --steps 2", "positive"),
        ('"dt": 1, "Ts": 2', "--discrete --steps 2", "twice"),
        ('"dt": 0.1, "tf": 1', "--discrete --steps 2", "end at 1/5"),
    ],
)
def test_what_does_not_combine(cli, keys, words, cause):
    Path("p.json").write_text(f"{{{DISCRETE}, {keys}}}")
    done = cli("solve", "system", "p.json", *MOVE, *words.split())
    assert done.status == 2
    assert cause in done.err
