import json
import re
from pathlib import Path

import pytest
import sympy as sp
from systems import TWO_MASSES, UNCONTROLLABLE, oscillator

from derive import DeriveError, System
from derive._check.proof import proves
from derive._plant.region import Region

SCALAR, MASS = System("-a", "1"), System("[0 1; 0 0]", "[0 1]", 1)
LET = ["a = zeta*omega0", "b = omega0*r", "r = sqrt(1 - zeta^2)"]
PHASED = "exp(-a*t)/r*[cos(b*t - p), sin(b*t)/omega0; -omega0*sin(b*t), cos(b*t + p)]"
MODAL = """[m*exp(l*t) - l*exp(m*t), exp(m*t) - exp(l*t);
    l*m*(exp(l*t) - exp(m*t)), m*exp(m*t) - l*exp(l*t)]"""
ROUNDED = """exp(-t/2)*[cos(.866*t) + .5774*sin(.866*t), 1.1547*sin(.866*t);
    -1.1547*sin(.866*t), cos(.866*t) - .5774*sin(.866*t)]"""
COMPLEX = str((sp.Matrix([[0, 1], [-2, -2]]) * sp.Symbol("t")).exp())
MISSES = {
    "p": "x0_1 + x0_2 - xf_1 + integral((1 - tau)*u(tau), (tau, 0, 1))",
    "q": r"x_{0,2} - x_{f,2} + \int_0^1 u(s)\,ds",
}


@pytest.mark.parametrize(
    ("system", "formula"),
    [
        (SCALAR, {"gramian": r"\frac{1}{2a}(1-e^{-2a t_f})"}),
        (SCALAR, {"gramian": "exp(-a*tf)*sinh(a*tf)/a"}),
        (SCALAR, {"gramian": "tanh(a*tf)/(1 + tanh(a*tf))/a"}),
        (SCALAR, {"gramian": r"\int_0^{t_f} e^{-2a(t_f - \tau)}\,d\tau"}),
        (SCALAR, {"jacobian": -sp.sinh(sp.Symbol("a") * sp.Symbol("tf")) / sp.Symbol("a")}),
        (SCALAR, {"phi": "exp(-a)^t"}),
        (System("log(2)", "1"), {"phi": "2^t"}),
        (MASS, {"phi": "I + A*t"}),
        (System("[0 1; -2 -2]", "[0 1]"), {"phi": COMPLEX}),
        (MASS, {"inverse_jacobian": "J^{-1} = [-12 6; -6 2]"}),
        (oscillator("zeta < 1"), {"phi": PHASED, "let": [*LET, "p = atan(zeta/r)"]}),
        (oscillator("zeta < 1"), {"phi": PHASED, "let": [*LET, "p = pi/2 - atan2(b, a)"]}),
        (oscillator(), {"phi": PHASED, "let": [*LET, "p = asin(zeta)"]}),
        (oscillator(zeta=0.5, omega0=1), {"phi": PHASED, "let": [*LET, "p = pi/6"]}),
        (
            oscillator(),
            {
                "phi": MODAL + "/(m - l)",
                "let": ["l = omega0*(sqrt(zeta^2 - 1) - zeta)", "m = omega0^2/l"],
            },
        ),
        (
            oscillator(zeta=0),
            {
                "phi": "[c, s(t)/omega0; -omega0*s(t), c]",
                "let": ["c = 1 - 2*s(t/2)^2", "s(x) = sin(omega0*x)"],
            },
        ),
        (MASS, {"inverse_jacobian": [[-12, 6], [-6, 2]]}),
        (MASS, {"projector": "u(t) + (12*p - 6*q)*t - 6*p + 2*q", "let": MISSES}),
        (
            System("0", "[1 1]", 1),
            {"projector": "u(t) + [1; 1]*(xf - x0 - integral(u1(s) + u2(s), (s, 0, 1)))/2"},
        ),
        (
            System("[0 0; 0 0]", "[1 1]", 1),
            {"projector": "u(t) + xf_2 - x0_2 - integral(u(s), (s, 0, 1))"},
        ),
    ],
)
def test_right_formulas_are_proved(system, formula):
    assert system.check(**formula).status == "proved"


def test_frequencies_in_nested_radicals():
    let = ["w = (sqrt(5) - 1)/2", "v = 1/w", "P = [w 1; 1 v]/sqrt(5)", "Q = [v -1; -1 w]/sqrt(5)"]
    let += ["C = P*cos(w*t) + Q*cos(v*t)", "S = P*sin(w*t)/w + Q*sin(v*t)/v", "K = [-2 1; 1 -1]"]
    assert System(*TWO_MASSES).check(phi="[C, S; K*S, C]", let=let).status == "proved"


@pytest.mark.parametrize("name", ["phi", "gramian", "jacobian"])
@pytest.mark.parametrize("system", [oscillator(), System(*UNCONTROLLABLE), System(*TWO_MASSES)])
def test_our_own_formulas_are_proved(system, name):
    assert system.check(**{name: getattr(system, name)}).status == "proved"


@pytest.mark.parametrize(
    ("system", "formula", "hint"),
    [
        (SCALAR, {"phi": "-exp(-a*t)"}, "opposite sign"),
        (SCALAR, {"phi": "exp(a*t)"}, "Phi(-t)"),
        (SCALAR, {"gramian": "(1 - exp(2*a*tf))/(2*a)"}, "argument of exp"),
        (SCALAR, {"gramian": "(1 - exp(-2*a*tf))/a"}, "multiplied by 1/2"),
        (SCALAR, {"gramian": "(1 + exp(-2*a*tf))/(2*a)"}, "sign on the term exp(-2*a*tf)"),
        (SCALAR, {"phi": "exp(-abs(a)*t)"}, '--assume "a > 0"'),
        (SCALAR, {"phi": "exp(-a^2*t)"}, "a = 0 and 1"),
        (SCALAR, {"phi": "exp(-a*t) + 1e-900*exp(-5*t)"}, "tiny"),
        (SCALAR, {"phi": "exp(-a*t)*(1 + abs(a - 5000) + a - 5000)"}, ""),
        (MASS, {"inverse_jacobian": "[-12 -6; 6 2]"}, "transposed"),
        (oscillator(zeta=0, tf="2*pi"), {"inverse_jacobian": "-[omega0^2 0; 0 1]/pi"}, "integer"),
        (oscillator(zeta=0.5, omega0=1), {"phi": ROUNDED}, "--rtol 0.0001"),
        (MASS, {"projector": "u(t) + (12*p - 6*q)*t - 6*p + 4*q", "let": MISSES}, ""),
        (SCALAR, {"projector": "u(t) + integral(u(t)*exp(s), (s, 0, tf))"}, ""),
    ],
)
def test_wrong_formulas_and_their_hints(system, formula, hint):
    verdict = system.check(**formula)
    assert (verdict.status, bool(verdict)) == ("wrong", False)
    assert hint in " ".join(verdict.hints)
    assert all(x.given != x.correct for x in verdict.mismatches)


def test_a_counterexample_is_what_it_says():
    system = System("-a", "1", assume="a > 40")
    (found,) = system.check(phi="exp(-a*t)*(1 + t)").mismatches
    a, t = found.point["a"], found.point["t"]
    assert a > 40
    assert sp.Float(found.correct) / sp.exp(-a * t).n() == pytest.approx(1, rel=1e-9)
    assert sp.Float(found.given) / sp.Float(found.correct) == pytest.approx(float(1 + t), rel=1e-8)
    assert str(found.expression) == "exp(-a*t)"


def test_a_projector_is_checked_for_every_control():
    """The added term vanishes for every polynomial u of degree 0 or 1."""
    blind = " + integral((6*s^2 - 6*s + 1)*u(s), (s, 0, 1))"
    verdict = MASS.check(projector="u(t) + (12*p - 6*q)*t - 6*p + 2*q" + blind, let=MISSES)
    assert [x.entry for x in verdict.mismatches] == ["the weight of u(tau) in the integrals"]


def test_rtol_accepts_rounding_and_nothing_else():
    system = oscillator(zeta=0.5, omega0=1)
    assert system.check(phi=ROUNDED, rtol=1e-3).status == "agrees numerically"
    assert system.check(phi=ROUNDED, rtol=1e-6).status == "wrong"
    assert (
        System("[0 1e-9; 0 0]", "[0 1]").check(phi="[1 2e-9*t; 0 1]", rtol=1e-3).status == "wrong"
    )


@pytest.mark.parametrize(
    ("A", "phi"),
    [
        ("[-1 1000; -1000 -1]", "exp(t)*[cos(1000*t), sin(1000*t); -sin(1000*t), cos(1000*t)]"),
        ("[-1e6 0; 0 -1]", "[exp(-1e6*t) 0; 0 exp(t)]"),
        ("[-1e6 0; 0 -1]", "[exp(-2e6*t) 0; 0 exp(-t)]"),
        ("[0 1; -1 -0.002]", "[cos(t) sin(t); -sin(t) cos(t)]"),
    ],
)
def test_rtol_looks_at_every_time_scale(A, phi):
    assert System(A, "[1 1]").check(phi=phi, rtol=1e-2).status == "wrong"


def test_no_proof_is_not_a_proof():
    verdict = SCALAR.check(phi="exp(-a*t)*4*(atan(1/2) + atan(1/3))/pi")
    assert verdict.status == "agrees numerically"
    assert verdict.points > 20
    assert verdict.digits > 25


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(a**2) - a",
        "sqrt(a)*sqrt(b) - sqrt(a*b)",
        "sqrt(-a) - I*sqrt(a)",
        "sqrt(exp(2*I*a)) - exp(I*a)",
        "cos(pi*a)**2 - 1",
        "sqrt(3 - 2*sqrt(2)) - 1 + sqrt(2)",
        "exp(log(a**2)/2) - a",
        "cos(a + atan(1/b)) - sin(atan(b) - a)",
        "(a**3)**(1/3) - a",
    ],
)
def test_the_prover_does_not_prove_half_truths(text):
    assert not proves([sp.sympify(text)], Region([]))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ({}, "exactly one"),
        ({"phi": "1"}, "2x2"),
        ({"phi": r"\Phi^{-1}(t) = [1 t; 0 1]"}, "left side"),
        ({"inverse_jacobian": "J = [-12 6; -6 2]"}, "left side"),
        ({"gramian": "[t 0; 0 tf]"}, "write tf"),
        ({"projector": "u(t)^2"}, "linear"),
        ({"projector": "integral(u(s), (s, 0, t))"}, "from 0 to 1"),
        ({"projector": "u(t)", "x0": "p,p"}, "already"),
        ({"phi": "[p 0; 0 1]", "let": ["p = q", "q = p"]}, "unknown name"),
        ({"phi": "[1 t; 0 1]/(sin(t)^2 + cos(t)^2 - 1)"}, "undefined"),
    ],
)
def test_refusals(formula, cause):
    with pytest.raises(DeriveError, match=cause):
        MASS.check(**formula)


def test_the_command_line(cli):
    Path("phi.tex").write_text(
        "\\[ \\Phi(t) = \\begin{bmatrix} 1 & t \\\\ 0 & 1 \\end{bmatrix}. \\]\n", "utf-16"
    )
    done = cli("check", "double-integrator", "--phi", "phi.tex")
    assert done.status == 0
    assert re.match(r"proved.*read as\s+F = \[ 1 +t \]", done.out, re.DOTALL)
    done = cli("check", "double-integrator", "--phi", "[1 -t; 0 1]", "--format", "json")
    assert (done.status, json.loads(done.out)["mismatches"][0]["expression"]) == (1, "t")
