"""Formulas as people write them: in code, with left sides, and with their own name for time."""

import contextlib
import io
import tokenize
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from derive import DeriveError, System
from derive._check.formula import read_formula, system_scope
from derive._read.build import build

k, t, tf, T = sp.symbols("k t tf T")
MASS = build("[0 1; 0 0]", "[0; 1]")
DRAG = build("[0 1; 0 -k]", "[0; 1]")
PHI = sp.Matrix([[1, t], [0, 1]])
W = sp.Matrix([[tf**3 / 3, tf**2 / 2], [tf**2 / 2, tf]])
DECAY = sp.Matrix([[1, (1 - sp.exp(-k * t)) / k], [0, sp.exp(-k * t)]])
TEX = r"\begin{bmatrix} 1 & t \\ 0 & 1 \end{bmatrix}"
ARRAY = "np.array([[1, t], [0, 1]])"
SQUARED = PHI.applyfunc(lambda x: x**2)


def read(text, quantity="phi", model=MASS, let=(), time=None):
    return read_formula(model, quantity, text, let, time, system_scope(model))


def same(F, wanted):
    return sp.simplify(F - sp.Matrix(wanted)).is_zero_matrix


@pytest.mark.parametrize(
    ("text", "let", "wanted"),
    [
        ("F*F", f"F={ARRAY}", SQUARED),
        ("F**2", f"F={ARRAY}", SQUARED),
        ("F @ F.T", f"F={ARRAY}", PHI * PHI.T),
        ("F.T.dot(F)", f"F={ARRAY}", PHI.T * PHI),
        ("F + 1", f"F={ARRAY}", PHI + sp.ones(2)),
        ("np.exp(A*t)", (), [[1, sp.exp(t)], [1, 1]]),
        ("scipy.linalg.expm(A*t)", (), PHI),
        ("expm([0 2; 0 0]*t)", (), PHI * PHI),
        (r"e^{A^T \tau}", (), PHI.T),
        ("F*F'", "F=[1 t; 0 1]", PHI * PHI.T),
        ("F.*F", "F=[1 t; 0 1]", SQUARED),
        ("F*F", "F=np.matrix([[1, t], [0, 1]])", PHI * PHI),
        ("F*F.T", "F=sp.Matrix([[1, t], [0, 1]])", PHI * PHI.T),
        ("v.T @ v", "v=np.array([1, t])", [[1 + t**2]]),
        ("(-v).T @ (2*v)", "v=w = np.array([1, t]); w", [[-2 - 2 * t**2]]),
        ("np.ones(2) * t", (), [[t, t]]),
        ("np.linalg.inv(F)", f"F={ARRAY}", PHI.inv()),
        ("1/2 * std::pow(t, 2) + t", (), [[t]]),
        ("std::pow(t, 2) * 1/2 + 1./2 + (double)1/2 + 1.0f/2", (), [[(t**2 + 3) / 2]]),
        ("double x = 1/2*dt;", (), [[0]]),
        (
            r"\[ F = \begin{bmatrix} \mathbf{I}_1 & h I_1 \\ 0_{1\times1} & I_1 \end{bmatrix} \]",
            (),
            PHI,
        ),
        (r"\begin{bmatrix} t I_2 & 0 \end{bmatrix}", (), [[t, 0, 0, 0], [0, t, 0, 0]]),
        ("int n = 3; double x = n/2*t;", (), [[t]]),
        ("t**3/math.factorial(3) + math.expm1(t)", (), [[t**3 / 6 + sp.exp(t) - 1]]),
        (r"$${t + 1 \over 2t}$$", (), [[(t + 1) / (2 * t)]]),
    ],
)
def test_each_language_has_its_own_rules(text, let, wanted):
    assert same(read(text, let=let).formula, wanted)


@pytest.mark.parametrize(
    "text",
    [
        'def f(self, h: float) -> Array:\n    """If \\Phi."""\n    F = np.eye(2)  # start\n'
        "    F[0, 1] = h\n    return F",
        "F = np.zeros((2, 2), dtype=float)\nF[0][0] = F[1, 1] = 1\nF[0, 1] += self.dt",
        "a, b = 1, dt\nF = jnp.array([[a,\n b], [0, \\\n a]])\nQ = noise(dt)",
        "import numpy as np\ndt = 0.1\nF = np.array([[1, dt], [0, 1]])\nprint(F)",
        "I = np.eye(1)\nF = np.block([[I, dt*I], [0*I, I]])",
        "def f(dt): return np.array(((1, dt), (0, 1)))",
        "function [F, Q] = f(T)\n% for \\Phi\nF = eye(2);\nF(1,2) = ... step\n T;\nQ = 0;\nend",
        "F = eye(2); F(1, :) = [1 Ts];",
        "Eigen::Matrix2d F; // state\nF << 1, dt,\n 0, 1;",
        "MatrixXd f(const double dt) const {\n MatrixXd F = MatrixXd::Identity(2, 2);\n"
        " F(0, 1) = dt; /* step */\n return F;\n}",
        "Eigen::Matrix<double, 2, 2> F; F.setIdentity(); F(0, 1) = dt_;",
        "const double F[2][2] = {{1.0f, dt}, {0., 1.}};",
        "F =\n\n[1, t]\n[0, 1]",
        "[1 t; 0 0]\n + [0 0; 0 1]",
    ],
)
def test_snippets(text):
    assert same(read(text).formula, PHI)


@pytest.mark.parametrize(
    "text",
    [
        "F = np.array(\n    [[1, dt], [0, 1.0]],\n    dtype=float,\n)",
        "F: NDArray[np.float64] = np.array([[1_000 / 1e3, dt], [0x0, 0b1]], dtype='f8')",
        "(a, b), [c, d] = (1, dt), [0, 1]\nF = np.array([[a, b], [c, d]])",
        "a, b = np.array([1, dt])\nF = np.eye(2)\nF[0, 0], F[0, 1] = a, b",
        "F = np.eye(2); F[0, 1] += dt; F **= 1; F *= 2; F /= 2; F @= np.eye(2)",
        "Δt = 0.1\nτ = Δt\nΦ = np.array([[1, τ], [0, 1]])",
        "def f(\n    self,\n    /,\n    dt: float = g(1, (2, 3)),\n    *,\n    n=None,\n)"
        " -> tuple[Array, ...]:\n    return np.array([[1, dt], [0, 1]])",
        "from numpy import (\n    array,\n    eye,\n)\nF = eye(2) + array([[0, dt], [0, 0]])",
        f"    F = {ARRAY}\r\n    G = 1 * \\\r\n  F\r\n    return G",
        f"names = {{'if': 1, 'for': [x for x in 'ab']}}\nF = {ARRAY}\nprint(f'{{F!r:>9}} %')",
        f"class Filter(Base):\n    t = 5\n    def phi(self, t):\n        return {ARRAY}",
        f"def f(t):\n    F = {ARRAY}\n    return (F, 2 * F)\nprint(f(1))\nplt.show()",
        "(np.eye(2) + np.eye(2, k=1) * (-1j * 1j) * t)[:, :]",
        "sp.eye(2) + sp.integrate(sp.Matrix([[0, 1], [0, 0]]), (s, 0, t)).copy()",
        f"Phi(t) = np.eye(2,) + A*t = {ARRAY}",
        "F = array([[1., 0], [0, 1]])\nF[0][1] = t",
    ],
)
def test_valid_python(text):
    assert same(read(text).formula.doit(), PHI)


PROGRAM = """x, d = k*dt, np.exp(-k*dt)
F = np.zeros((2, 2), dtype=float)
F[0, :] = np.array([1, (1 - d)/k])
F[1, 1] += math.pow(math.e, -x)
"""


@settings(max_examples=40)
@given(st.data())
def test_the_layout_of_python_means_nothing(data):
    text = ""
    depth = 0
    for token in tokenize.generate_tokens(io.StringIO(PROGRAM).readline):
        if token.string == "]" and not text.rstrip().endswith(":"):
            text += data.draw(st.sampled_from(["", ","]))
        if depth:
            text += data.draw(st.sampled_from(["", " ", "\n", "  # if ) ' %\n\t", " \\\n"]))
        brackets = data.draw(st.integers(0, 2)) if token.type == tokenize.NUMBER else 0
        text += "(" * brackets + token.string + ")" * brackets
        depth += (token.string in ("(", "[")) - (token.string in (")", "]"))
    assert same(read(text, model=DRAG).formula, DECAY)


@pytest.mark.parametrize(
    ("line", "cause", "column"),
    [
        ("ω = 2 * (t > 1)", "t > 1 is not read", 10),
        ("ω = np.exp(t, where=1)", "where= is not read", 15),
        ("ω = np.array([t], float)", "array is not read with these arguments", 5),
        ("ω = F[::2]", "step is not read", 7),
        ("ω = t if t else 1", "'if' is control flow", 5),
        ("ω = scipy.constants.e", "scipy.constants is not read", 5),
        ("ω = 1; del F", "'del' is not read", 8),
        ("ω = omega", "would be read as one", 5),
        ("ω = (1 +", "not valid Python", 5),
    ],
)
def test_python_that_is_not_read_is_pointed_at(line, cause, column):
    with pytest.raises(DeriveError, match=rf"(?s){cause}.*line 2, column {column + 2}$"):
        read(f"  F = np.eye(2)\n  {line}\n  return ω")


def test_a_field_is_not_the_variable_of_its_name():
    text = "k = 2*self.k\nd = np.exp(-k*dt/2)\nF = np.array([[1, (1 - d)/self.k], [0, d]])"
    assert same(read(text, model=DRAG).formula, DECAY)


def test_a_suffix_names_the_language(tmp_path):
    for name, wanted in (("f.cpp", 0), ("f.py", t / 2), ("f.m", t / 2)):
        (path := Path(tmp_path, name)).write_text("x = 1/2*t;")
        assert read(path).formula[0] == wanted


@pytest.mark.parametrize(
    "left",
    [
        r"\Phi(t, 0)",
        r"\mathbf{F}_k",
        r"\boldsymbol{\Phi}\left(t\right) &",
        "e^{At}",
        r"\Phi(t) = e^{\mathbf{A} t}",
        r"\Phi(k+1, k)",
        r"\Phi(t_{k+1}, t_k)",
    ],
)
def test_harmless_left_sides(left):
    assert read(f"{left}= {TEX}") == (PHI, (), ())


@pytest.mark.parametrize(
    ("quantity", "left"),
    [
        ("phi", r"\Phi(0, t)"),
        ("phi", r"\Phi(-t)"),
        ("phi", r"\Phi(t_k, t_{k+1})"),
        ("phi", r"\dot\Phi(t)"),
        ("phi", r"\dot{\Phi}(t)"),
        ("phi", r"\Phi'(t)"),
        ("phi", r"\Phi^T"),
        ("phi", r"\Phi(t)^2"),
        ("phi", r"\frac{d\Phi}{dt}"),
        ("gramian", "2W"),
        ("gramian", "W(2t)"),
        ("gramian", r"W(\infty)"),
        ("gramian", "W^{-1}"),
        ("inverse_gramian", "W"),
    ],
)
def test_left_sides_that_change_the_meaning(quantity, left):
    with pytest.raises(DeriveError, match="left side"):
        read(f"{left} = {TEX}", quantity)


def test_every_formula_in_a_chain_is_kept():
    assert read(rf"\Phi = I - At \\ &= {TEX}").earlier_sides == (PHI.inv(),)
    text = r"Q_d = \int_0^T e^{A\tau} B B^T e^{A^T\tau} d\tau = [T^3/3, T^2/2; T^2/2, T]"
    (link,) = read(text, "gramian").earlier_sides
    assert same(link.doit(), W)


@pytest.mark.parametrize("name", ["dt", r"\Delta t", "Δt", "T", "T_s", "h", r"\tau", "t", "x"])
def test_names_for_the_horizon(name):
    text = r"Q(#) = \begin{pmatrix} #^3/3 & #^2/2 \\ #^2/2 & # \end{pmatrix}".replace("#", name)
    reading = read(text, "gramian")
    assert reading.formula == W
    assert "the horizon" in reading.notes[0]


def test_names_for_t():
    text = r"\begin{bmatrix} 1 & \frac{1 - e^{-k dt}}{k} \\ 0 & e^{-kdt} \end{bmatrix}"
    assert same(read(text, model=DRAG).formula, DECAY)
    assert read(r"\Phi(t + \Delta t, t) = [1, \Delta t; 0, 1]").formula == PHI
    assert read("[1 s; 0 1]", let="s = 2*h/2").formula == PHI
    assert read("[1 w; 0 1]", model=DRAG, time="w").formula == PHI
    assert read("[1 T; 0 1]", model=build("[0 1; 0 0]", "[0; 1]", "T")).formula == PHI.subs(t, T)
    assert read("u^*(t) = (T - 2t)/T^3", "control").formula[0] == (tf - 2 * t) / tf**3


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("[1 h; 0 dt]", {}, "--time"),
        ("[1 h; 0 t]", {}, "unknown name h"),
        ("[1 0; 0 exp(-K)]", {"model": DRAG}, "unknown name K"),
        ("exp(-tau)", {"model": build("-1/tau1", "1")}, "unknown name tau"),
        ("[1 k; 0 1]", {"model": DRAG, "time": "k"}, "another meaning"),
        (
            "s^2*[h^3/3 h^2/2; h^2/2 h]",
            {"quantity": "gramian"},
            r"--noise with the factor sqrt\(s\^2\)",
        ),
        ("p", {"let": ["p = q + t", "q = 1/(2"]}, "--let q: this bracket"),
        ("p", {"let": ["p = q + t", "q = zz"]}, "--let q: unknown name zz"),
        ("F*F.T", {"let": "F=[[1, t], [0, 1]]"}, "ambiguous"),
        ("F*F'", {"let": f"F={ARRAY}"}, "ambiguous"),
        ("def f(t): return t, 1", {}, "several results"),
        ("[1 dt; 0]", {}, "row 2 has 1 entry"),
        (r"\cos(2 + 1)\Delta t", {}, "ambiguous"),
        ("exp(A*t)", {}, "expm"),
        ("1/3*pow(t, 3)", {}, "ambiguous"),
        ("np.exp(t)^2", {}, "not a power"),
        ("double x = t^2;", {}, "not a power"),
        ("np.exp(t) % 2", {}, "remainders"),
        ("F = np.eye(2)\nif t:\n    F[0, 1] = t", {}, "'if' is control flow"),
        ("F = np.eye(2)\nG = F\nG[0, 1] = t\nF", {}, "shares"),
        ("F = np.array([[1, 0], [0, 1]])\nF[0, 1] = t", {}, "integers"),
        ("F = np.eye(2)\nnp.fill_diagonal(F, t)\nF", {}, "neither"),
        ("x = np.exp(t)\n+ 1", {}, "neither"),
        ("Matrix2d F; F(0, 0) = t;", {}, "never given"),
        ("Matrix2d F; F << 1, t, 0;", {}, "do not fill"),
        ("x = t\n" + "x = np.sin(x) + np.cos(x)\n" * 40, {}, "limit"),
    ],
)
def test_refusals(text, options, cause):
    with pytest.raises(DeriveError, match=cause):
        read(text, **options)


PIECES = r"""F x t dt k A 0 1 2. 1.0f = += << , ; : ( ) [ ] { } + - * / ** ^ @ .T .* .dot( ' # % //
np. std:: self. np.array( np.eye(2) np.zeros(2) eye(2) pow( expm( inv( factorial( kron( np.block(
F[0,1] F(1,2) F[:,0] Matrix2d Matrix2d::Zero() .setZero() (double) ... \ \over \Delta \Phi e^ $$
I_2 0_{2} \[ \] & \int_0^T d\tau"""
WORDS = ["def f(dt):", "function F = f(T)\n", "return ", "double ", "int ", "F = ", " ", "\n"]
OPENINGS = ["", "F = np.eye(2)\n", "Matrix2d F; ", "F = eye(2);\n", "\\Phi("]


@settings(max_examples=1500)
@given(st.sampled_from(OPENINGS), st.lists(st.sampled_from([*PIECES.split(), *WORDS]), max_size=9))
def test_any_code_gives_a_matrix_or_our_own_error(opening, pieces):
    with contextlib.suppress(DeriveError):
        reading = read(opening + "".join(pieces), model=DRAG)
        assert type(reading.formula) is sp.ImmutableMatrix
        assert reading.formula.free_symbols <= {k, t, tf}


EIGEN = "Eigen::Matrix2d F;\nF << 1, dt, 0, 1;\n"
NUMPY = f"F = {ARRAY}\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (EIGEN + "auto& G = F;\nG(0,1) = 0;\nreturn F;", "reference"),
        (EIGEN + "const Eigen::Matrix2d& G = F;\nF.setZero();\nreturn G;", "reference"),
        (EIGEN + "double &x = F(0,1);\nx = 0;\nreturn F;", "reference"),
        (EIGEN + "auto G = F.transpose();\nG(1,0) = 0;\nreturn F;", "auto"),
        (EIGEN + "Eigen::Map<Matrix2d> G(F.data());\nG(0,1) = 0;\nreturn F;", "Map"),
        (EIGEN + "double* p = F.data();\np[2] = 0;\nreturn F;", "pointers"),
        (NUMPY + "G = np.transpose(F)\nG[1,0] = 0\nreturn F", "shares"),
        (NUMPY + "G, x = F.T, 1\nG[1,0] = 0\nreturn F", "shares"),
        (NUMPY + "G = F[:1, 1:]\nG *= 0\nreturn F", "shares"),
        (NUMPY + "G = F.ravel()\nG[1] = 0\nreturn F", "view"),
        ("F = np.diag([1,1])\nF[0,1]=dt", "integers"),
        ("G = np.diag([1,1])\nF = (G @ G).copy()\nF[0,1]=dt", "integers"),
        ("G = np.diag([1,1])\nF = np.eye(2, dtype=G.dtype)\nF[0,1]=dt", "integers"),
        ("F = np.eye(2, dtype=int)\nF[0,1]=dt", "dtype"),
        ("np.array([[1, dt], [0, 1]], dtype=int)", "integers"),
        ("torch.tensor([[1, dt], [0, 1]], dtype=torch.long)", "integers"),
        ("Eigen::Matrix2i F; F << 1, dt, 0, 1;", "integers"),
        ("Matrix2d f(int dt) { Matrix2d F; F << 1, 2*dt/2, 0, 1; return F; }", "integers"),
        (EIGEN + "F = F.transpose();\nreturn F;", "eval"),
        ("F = np.zeros_like(A)\nF[0,1]=dt", "zeros_like"),
        ("F = np.empty((2, 2))\nF[0,1]=dt", "never given"),
        ("eye(2) + diag(dt, 1)", "ambiguous"),
    ],
)
def test_what_would_be_misread_is_refused(text, cause):
    with pytest.raises(DeriveError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        EIGEN + "auto G = F;\nG(0,1) = 0;\nreturn F;",
        "F = np.diag([1.0, 1])\nF[0,1] = dt",
        "F = np.array([[1, 0], [0, 1]], dtype=float)\nF[0,1] = dt",
        "F = eye(2) + diag(dt,1);",
        "np.eye(2) + np.diag([dt], k=-1).T",
        "np.eye(2) + dt*np.eye(2, k=1)",
        r"[1 -t; 0 1] \ eye(2)",
        r"M = [2 -2*t; 0 2]; rhs = eye(2); F = 2*(M\rhs);",
        r"[1 -t; 0 1]\[1 0; 0 1]",
        "np.linalg.solve(np.array([[1, -t], [0, 1]]), np.eye(2))",
        "F = np.empty((2, 2))\nF[:, :] = np.eye(2)\nF[0, 1] = dt",
        "F = eye(2); F(end-1, end) = dt;",
    ],
)
def test_copies_diagonals_and_solutions(text):
    assert same(read(text).formula, PHI)


def test_end_states_and_transposes_beside_the_horizon():
    gramian = r"\begin{bmatrix}T^3/3&T^2/2\\T^2/2&T\end{bmatrix}"
    mass = System("[0 1;0 0]", "[0;1]")
    decay = System("-a", "1")
    verdicts = [
        mass.check(control=rf"B^T e^{{A^T(T-t)}} {gramian}^{{-1}}(xf - e^{{AT}}x_0)"),
        decay.check(control=r"\frac{a e^{at}}{\sinh(aT)}(x_f - e^{-aT}x_0)"),
        decay.check(control=r"B^T e^{A^T(T-t)} \frac{2a}{1 - e^{-2aT}}(x_f - e^{AT}x_0)"),
        mass.check(energy=r"r'*(W\r)/2", let=["W=[T^3/3 T^2/2; T^2/2 T]", "r=xf-[1 T; 0 1]*x0"]),
    ]
    assert [str(x).partition(":")[0] for x in verdicts] == ["proved"] * len(verdicts)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("[1 h; 0 t]", {"time": "h"}, "one name"),
        ("[h^3/3 h^2/2; h^2/2 tf]", {"time": "h", "quantity": "gramian"}, "one name"),
        ("np.array([[1, h], [0, self.h]])", {}, "read as one"),
        ("np.array([[k_, t], [0, k]])", {"model": DRAG}, "read as one"),
        ("dt = T/N; F = [1 dt; 0 1];", {}, "--time"),
        ("dt = 0.1; h = dt/2; F = [1 h; 0 1];", {}, "--time"),
        ("def f(h):\n    k = 2\n    return np.exp(-k*h)", {"model": DRAG}, "--set k=2"),
        (NUMPY + "G = np.multiply(F, 2, out=F)\nreturn F", {}, "may change F"),
        (NUMPY + "G = np.sin(F, F)\nreturn F", {}, "may change F"),
        (NUMPY + "print(F.fill(0))\nreturn F", {}, "may change F"),
        (NUMPY + "F.flat[1] = 0\nreturn F", {}, "a part of F"),
        (f"@doubled\ndef f(t):\n    return {ARRAY}", {}, "decorator doubled"),
        ("from math import cos as sin\nx = sin(t)", {}, "sin is not one"),
        ("np.array([[1, t], [0, 1]], dtype=kind)", {}, "dtype"),
        ("np.array([t] * 2)", {}, "repeats"),
        ("static double c = dt; double x = c;", {}, "static"),
        ("Eigen::Array22d F; F << 1, dt, 0, 1;", {}, "Array22d"),
        ("using real = int; const real x = dt;", {}, "integer"),
        (EIGEN + "F = 2 * F.transpose();", {}, "eval"),
        ("let Q = [[h^3/3, h^2/2], [h^2/2, h]];", {}, "JavaScript"),
        ("F = [1.0 0.0; 0.0 1.0]\nF[1,1] = h", {}, "Julia"),
        ("for i in range(2):\n    F = np.eye(2)", {}, "--run NAME"),
        ("np.array([[1, math.tau], [0, 1]])", {}, "math.tau is not read"),
        ("F = np.array([[1, np.euler_gamma], [0, 1]])", {}, "euler_gamma is not read"),
        ("from math import tau\nF = np.array([[1, tau], [0, 1]])", {}, "tau is not one"),
        (f"a = 1\ndef g():\n    a = 0\nF = a * {ARRAY}", {}, "returns nothing"),
        ("double a = 1, b = 1; a = std::exp(dt), b = 2; return a;", {}, "comma operator"),
        ("F = eye(2).*[t -...\n1];", {}, "new entry"),
        ("g(t)", {"let": "g(a,b)=a*b"}, "number of arguments"),
        ("[1 zzz; 0 t]", {}, "zzz; the known names"),
    ],
)
def test_only_what_has_a_rule_is_read(text, options, cause):
    with pytest.raises(DeriveError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "t = h/2; F = [1 2*t; 0 1]",
        "dt = t1 - t0; F = [1 dt; 0 1];",
        "fs = 100; dt = 1/fs; F = [1 dt; 0 1];",
        "dt = 1/fs\nF = np.array([[1, dt], [0, 1]])",
        "t = 0.5; F = [1 t; 0 1];",
        "def f(self):\n    dt = self.dt\n    return np.array([[1, dt], [0, 1]])",
        "def f(self, dt):\n    self.dt = dt\n    self.F = np.array([[1, self.dt], [0, 1]])",
        f"@partial(jax.jit, static_argnums=0)\ndef f(self, t):\n    return {ARRAY}",
        NUMPY + "x = np.dot(F, x) + np.random.randn(2)\nprint('if (#', F)\nreturn F",
        f"def f(t):\n    F = {ARRAY}\n    c = '''\n    F = 0\n    '''\n    return F / 2 + F / 2",
        "x = 2*t -...\nt; F = [1, (2*x -...\nx); 0, 2 - ...\n1];",
        "syms dt\nF = eye(2); disp(F), F(1,2) = dt;",
        "Eigen::Matrix<double,2,2> F = Eigen::Matrix<double,2,2>::Identity();\nF(0,1) = h;",
        "using M = Eigen::Matrix<double, 2, 2>;\nM F = M::Zero();\nF << 1, dt, 0, 1;",
        "static const double c = 2; Matrix2d F; F << 1, c*dt/2, 0, 1;",
        "const F = [[1, Math.pow(h, 2)/h], [0, 1]];",
    ],
)
def test_what_is_harmless_is_read(text):
    assert same(read(text).formula, PHI)


def test_only_the_first_value_of_an_input_is_set_aside():
    assert read("k = 1.3; k = 2; F = [1 k*t; 0 1]", model=DRAG).formula[0, 1] == 2 * t
    assert read("h = 0.7; h = 2; F = [1 h; 0 1]", time="h").formula[0, 1] == 2


def test_an_assignment_to_the_time_is_kept():
    assert read("t = k*h; F = [1 t; 0 1]", model=DRAG).formula[0, 1] == k * t
    assert read("def f(h):\n    h = 1.0\n    return np.exp(h)").formula[0] == sp.E
    assert read("[1 g(t, 1); 0 1]", let="g(a,b)=a*b").formula == PHI
