"""The reader gives the user's model or refuses, and never gives another."""

import re
from collections import Counter

import pytest
import sympy as sp
import typed_models

from derive import DeriveError, System
from derive._read.sources import Sources, load

SEEDS = 400
MOST_REFUSED = 0.1  # This share of undamaged texts may be refused as ambiguous.
t, k = sp.symbols("t k")
x, u = sp.Function("x")(t), sp.Function("u")(t)


def read(equations, **options):
    model = load(Sources(equations=equations, needs_B=False, **options)).model
    return model.A.row_join(model.B)


def outcome(texts, expected):
    noise = "xi" if re.search("xi|ξ", str(texts)) else None
    try:
        model = load(Sources(equations=texts, noise=noise, needs_B=False)).model
    except DeriveError:
        return "refused"
    zeros = sp.zeros(model.n, 1)
    M = sp.Matrix.hstack(model.A, model.B, model.drift or zeros, model.noise or zeros)
    M = M.xreplace({symbol: typed_models.symbol(symbol) for symbol in M.free_symbols})
    return "right" if expected is not None and M.expand() == expected.expand() else "other"


def outcomes(seeds):
    counts = Counter()
    for seed in seeds:
        style, model, texts, (slips, is_same) = typed_models.case(seed)
        expected = typed_models.matrix(model)
        counts[style, outcome(texts, expected)] += 1
        counts["damaged", outcome(slips, expected if is_same else None)] += 1
        assert not any(kind == "other" for _, kind in counts), (seed, texts, slips)
    return counts


def test_typed_models_are_read_as_meant_or_refused():
    counts = outcomes(range(SEEDS))
    assert counts["plain", "refused"] == counts["unicode", "refused"] == 0
    assert counts["latex", "refused"] + counts["mixture", "refused"] < MOST_REFUSED * SEEDS


@pytest.mark.parametrize(
    ("equations", "last_row"),
    [
        (r"mass*\ddot{x} + kp*x = u", "-kp/mass, 0, 1/mass"),
        (r"ml^2\ddot\theta + mgl\theta = u", "-g/l, 0, 1/(m*l**2)"),
        (r"\dot{x} = -k_el*x + u", "-k_el, 1"),
        (r"\dot{v} = -\frac{1}{R_1C_1} \cdot v + k(u - v)", "-(C1*R1*k + 1)/(C1*R1), k"),
        (r"\dot{x} = -a_{1,11}x + a_{11,1}u", "-a1_11, a11_1"),
        ("x'' + 2*ζ*ωn*x' + ωₙ²*x = u", "-omega_n**2, -2*zeta*omega_n, 1"),
        ("ΔT' = -ΔT/tau + u", "-1/tau, 1"),
        (r"M\Delta\dot\omega = -D\Delta\omega + \Delta u", "-D/M, 1/M"),
        ([r"\dot{p} = \Delta q", r"\dot{q} = -\Delta p + u"], "-Delta, 0, 1"),
        ("omega_0^2*x + x'' + omega0*x' = u", "-omega_0**2, -omega_0, 1"),
        ([r"\dot{x}_1 = x_2", "x_2' = -x_1 + u"], "-1, 0, 1"),
        ("ẋ₁ = x₂; ẋ₂ = u − e²*x₁", "-e**2, 0, 1"),
        (r"\begin{align} \dot x &= v \\ \dot v &= u - x. \tag{1} \end{align}", "-1, 0, 1"),
        (r"\dot x &= y \\ \dot y &= -kx \\ &\quad - cy + u", "-k, -c, 1"),
        (r"\begin{cases} x^\prime = v \\[1em] \dot v = u - av \end{cases}", "0, -a, 1"),
        ([r"\dot{A} = -ka*A + u", r"\dot{C} = \frac{A - C}{Vd}"], "1/Vd, -1/Vd, 0"),
    ],
)
def test_what_has_one_reading_is_read(equations, last_row):
    expected = sp.Matrix([sp.sympify(last_row, {"zeta": sp.Symbol("zeta")})])
    assert read(equations)[-1, :].expand() == expected.expand()


@pytest.mark.parametrize(
    ("equations", "options", "words"),
    [
        (r"mass \ddot{x} = u", {}, r"mass may be one name.*\\mathrm\{mass\}"),
        (r"\dot{T} = \frac{Ta - T}{\tau} + u", {}, "Ta may be one name"),
        (r"m\ddot{x} + kp*x = u", {}, "kp may be one name"),
        (r"\dot{x} = -kp \cdot x + u", {}, "kp may be one name"),
        (r"\dot{x} = -k_el x + u", {}, r"k_\{el\}"),
        (["y' = -kp*y + x", r"\dot{x} = -kp x + u"], {}, "kp may be one name"),
        ("x'' + 2ζω*x' = u", {}, "ζω may be one name"),
        ("mẍ + x = u", {}, r"m\*ẍ"),
        ("x' = -масса*x + u", {}, "Latin and Greek"),
        (r"\Delta T' = -\Delta T + u", {}, "part of the name T"),
        ("x' = -u0*x + u", {"at": "x=0"}, "u0 may be an input"),
        ("x' = -u1*x + u", {"at": "x=0"}, "u1 may be an input"),
        (r"\dot{x} = -\operatorname{sgn}(x) + u", {}, "sgn is not a known function"),
        (r"\dot{x} = \mathrm{sat}(u - x)", {}, "sat is not a known function"),
        (r"\dot{x} = f(x) + u", {}, "f is no known function"),
        (r"\dot x = -x + u \qquad (2.1)", {}, "equation's number"),
        (r"\dot x = -x + u (2-1)", {}, "equation's number"),
        (r"\dot{e} = -2e+3u", {}, r"2e\+3 may be"),
        ("v' = u - (e^(v/Vt) - 1)", {"at": "v=0"}, r"exp\("),
        ("y'' + y^(4) = u", {"at": "y=0"}, "write a derivative as"),
        (r"\dot x = -k^{(1)} x + k^{(2)} u", {}, "a label"),
        (r"\dot r = -k^\mathrm{eff} r + u", {}, "a label"),
        (r"\dot r = -w^{EI} r + u", {}, "a label"),
        (r"\dot x = -k_{1,2} x + k_{12} u", {}, "one name"),
        (r"\dot{\mathbf{x}} = \mathbf{A}\mathbf{x}", {}, "bold"),
        ("x' = -Ld*x + L_d*u", {}, "two spellings"),
        ([r"\dot x = \phi y", r"\dot y = \varphi u"], {}, "one name"),
        ("x' = -r*x + u", {"values": {"r": "k*x"}}, "holds x, which varies"),
        ("x' = -r*x + u", {"values": {"r": "s", "s": "u"}}, "holds u, which varies"),
        (sp.Eq(x.diff(t), u - sp.Max(x, 0)), {"at": "x=0"}, "corner"),
        (sp.Eq(x.diff(t), u - sp.floor(x)), {"at": "x=0"}, "floor is not"),
        (sp.Eq(sp.Derivative(x, (t, k)), u), {}, "whole order"),
        (sp.Eq(sp.Derivative(k, t), u), {}, "Function of t"),
        (sp.Eq(x.diff(t), k * x + sp.Symbol("k", positive=True) * u), {}, "differ in SymPy"),
        (sp.Eq(x.diff(t), sp.Symbol("x") * u), {"at": "x=0"}, "differ in SymPy"),
        ([f"x{i}' = x{i + 1}" for i in range(2000)], {}, "limit of 50"),
        ("x" + "'" * 51 + " = u", {}, "limit of 50"),
    ],
)
def test_what_has_two_is_refused(equations, options, words):
    with pytest.raises(DeriveError, match=words):
        read(equations, **options)


def test_max_has_a_slope_beside_its_corner():
    assert list(read(sp.Eq(x.diff(t), u - sp.Max(2 * x, x, 0)), at="x=1, u=2")) == [-2, 1]


def test_matrices_and_flags_follow_the_same_rule():
    system = System("[0 1; -omega_0^2 -τm]", r"[0; \omega_0 \cdot g]", values={"g": "2*ω₀"})
    assert "Parameters: omega_0, tau_m\n" in str(system)
    for A, B in [("[-Ld]", "[L_d]"), ("{{Sign[a]}}", "1"), ("-ζω", "1"), (k, sp.Dummy("k"))]:
        with pytest.raises(DeriveError):
            System(A, B)


def test_a_formula_may_put_known_greek_names_side_by_side():
    assert System("-ζ*ωn").check(phi="e^(-ζωn*t)").status == "proved"
