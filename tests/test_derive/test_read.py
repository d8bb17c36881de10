import contextlib

import control
import numpy as np
import pytest
import scipy.signal
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.physics.control import StateSpace

from derive import DeriveError, System
from derive._read.grammar.scope import Scope
from derive._read.grammar.values import matrix

WANTED = sp.Matrix([[0, 1], [sp.Rational(-5, 2), sp.Rational(-1, 2)]])
ARRAY = np.array(WANTED, float)
a, b, t, omega0 = sp.symbols("a b t omega0")


def formula(text):
    return matrix("F", text, Scope(True, {x.name: x for x in (a, b, t, omega0)}))


@pytest.mark.parametrize(
    "given",
    [
        "[0 1; -2.5 -0.5]",
        "A = [0, 1\n -2.5, -.5];",
        "[0 1 % first\n -2.5 ...\n -0.5]",
        "[0 -2.5; 1 -0.5]'",
        "0 1; -5/2 -1/2",
        "A =\n\n         0    1.0000\n   -2.5000   -0.5000\n",
        "A =\n\n   1.0e+03 *\n\n    0    0.0010\n   -0.0025   -0.0005\n",
        "A = 2×2\n         0    1.0000\n   -2.5000   -0.5000\n",
        "[   0,    1]\n[-5/2, -1/2]",
        "-0.5*[0 -2; 5 1]",
        "[0 2; -5 -1]./2",
        "[zeros(1) eye(1); -2.5 0] - diag([0 0.5])",
        "[[0, 1], [-2.5, -5e-1]]",
        "[\n  [0, 1],\n  [-2.5, -0.5],\n]",
        str(ARRAY),
        repr(ARRAY),
        repr(ARRAY.astype("float32")),
        str(WANTED),
        repr(WANTED),
        sp.pretty(WANTED, use_unicode=True),
        sp.latex(WANTED),
        "{{0, 1}, {-5/2, -1/2}}",
        r"$\begin{pmatrix} 0 & 1 \\ -\dfrac52 & -0.5 \\ \end{pmatrix}$",
        r"\left[\begin{array}{cc} 0 & 1 \\[2mm] -2.5 & -5\times10^{-1} \end{array}\right]",
        "[0\u00a01; \u22122.5\u00a0\u22120.5]",
        ARRAY,
        ARRAY.astype("float32"),
        ARRAY.tolist(),
        WANTED,
        WANTED.n(),
        scipy.sparse.csr_matrix(ARRAY),
    ],
)
def test_each_way_to_write_one_matrix(given):
    assert matrix("A", given) == WANTED


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("[1 -2]", [1, -2]),
        ("[1 - 2]", [-1]),
        ("[1 -2, 3]", [-1, 3]),
        ("[zeros(1, 2) ones(1, 2) 3]", [0, 0, 1, 1, 3]),
        ("[a (b)]", [a, b]),
        ("[-a^2, 2**-1, a/b*2, 0.1]", [-(a**2), sp.S.Half, 2 * a / b, sp.Rational(1, 10)]),
        ("[-ω₀², 2πa]".replace("πa", "π"), [-(omega0**2), 2 * sp.pi]),
        ("[E I lambda S]", sp.symbols("E I lambda S")),
        ("{{Sqrt[a], 2 b, Pi, 1*^-1}}", [sp.sqrt(a), 2 * b, sp.pi, sp.Rational(1, 10)]),
    ],
)
def test_entries(text, wanted):
    assert list(matrix("A", text)) == list(wanted)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (r"a(b-t)\cdot 2", 2 * a * (b - t)),
        (r"e^{-\omega_0t}\sin^2\omega_0 t", sp.exp(-omega0 * t) * sp.sin(omega0 * t) ** 2),
        (r"\frac12ab^2t", a * b**2 * t / 2),
        (r"\sqrt[3]{a}\,\tan^{-1}(b)", sp.cbrt(a) * sp.atan(b)),
        (r"\left|a\right| - \cos bt \sin at.", sp.Abs(a) - sp.cos(b * t) * sp.sin(a * t)),
        (r"\begin{align} & \sin a\,t \tag{3} \end{align}", sp.sin(a * t)),
        (r"\sin a(t - 1)", sp.sin(a * (t - 1))),
        ("2 a t + e^(a*t)", 2 * a * t + sp.exp(a * t)),
    ],
)
def test_formulas(text, wanted):
    assert formula(text)[0] == wanted


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("exp(-a*t) (5-15", "not closed"),
        ("1/2 a", "ambiguous"),
        ("a^b^t", "ambiguous"),
        (r"\omega_0^10", "ambiguous"),
        (r"2\frac{1}{2}", "ambiguous"),
        (r"\sin a/2", "ambiguous"),
        (r"\cos(a + b)t", "ambiguous"),
        (r"\sin|a|t", "ambiguous"),
        ("array([[a, b], [0, a]])**2", "entry by entry"),
        ("{{a, b}, {0, a}}*{{a, b}, {0, a}}", "entry by entry"),
        ("[a b; 0 a].^2", "entry by entry"),
        (r"\phi + \varphi", "one name"),
        ("exp(at)", r"write a\*t"),
        ("a(b)", "not a known function"),
        ("w0*t", "nearest is omega0"),
        (r"\foo{a}", "unknown LaTeX"),
        ("a +", "text ends"),
        ("[a b; t]", "row 2 has 1 entry"),
        ("1/(a - a)", "divides by zero"),
    ],
)
def test_refusals_point_at_their_cause(text, cause):
    with pytest.raises(DeriveError, match=cause) as caught:
        formula(text)
    assert "^ column" in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9**9",
        "1e999999",
        "a^100000",
        "((2^1000)^1000)^1000",
        "(" * 500 + "1" + ")" * 500,
        "-" * 5000 + "1",
        "1+" * 150_000 + "1",
        "exp(exp(exp(9)))",
        str(np.eye(51).tolist()),
    ],
    ids=lambda text: text[:20],
)
def test_limits_are_named(text):
    with pytest.raises(DeriveError, match="limit"):
        matrix("A", text)


PIECES = r"""a b t e pi 0 1 2.5 1e9 + - * / ^ ** ( ) [ ] { } , ; ' | _ & = . \\ \frac \sqrt
\left \right \begin{bmatrix} \end{bmatrix} \int_0^1 d\tau \tilde \, \omega_0 eye diag .* &=
exp sin sqrt log atan2 integral ω ² √"""


@settings(max_examples=1500)
@given(
    st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]), max_size=12).map("".join)
    | st.text(max_size=20)
)
def test_any_text_gives_a_matrix_or_our_own_error(text):
    for read in (formula, lambda text: matrix("A", text)):
        with contextlib.suppress(DeriveError):
            assert isinstance(read(text), sp.ImmutableMatrix)


LEAVES = st.sampled_from([a, b, t, omega0, sp.pi, sp.S(2), sp.Rational(-3, 7)])
TREES = st.recursive(
    LEAVES,
    lambda x: (
        st.builds(sp.Add, x, x)
        | st.builds(sp.Mul, x, x)
        | st.builds(lambda p, q: p / (q**2 + 1), x, x)
        | st.builds(lambda f, p: f(p), st.sampled_from([sp.sin, sp.exp, sp.cosh, sp.sqrt]), x)
    ),
    max_leaves=6,
)


@settings(max_examples=200)
@given(TREES.filter(lambda x: not x.has(sp.I)))
def test_what_sympy_prints_is_read_back(x):
    point = {a: 0.3, b: 0.7, t: 0.2, omega0: 0.9}
    for text in (str(x), sp.latex(x)):
        assert complex(formula(text)[0].subs(point)) == pytest.approx(complex(x.subs(point)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("[1 2 3; 4 5 6]", "[1; 2]"), "square"),
        (("[1 2; 4 5]", "[1; 2; 3]"), "2 rows"),
        (("t", "1"), "NumericProjector"),
        (("1", "1", 0), "positive"),
        (("sqrt(-1)", "1"), "real"),
        (([[float("nan")]], 1), "finite"),
        (([[1j]], 1), "real"),
        ((object(),), "B is missing"),
    ],
)
def test_bad_systems(arguments, cause):
    with pytest.raises(DeriveError, match=cause):
        System(*arguments)


def test_state_space_objects():
    B, C, D = [[0], [1]], [[1, 0]], [[0]]
    wanted = System(WANTED, B).gramian
    symbolic = StateSpace(WANTED, *map(sp.Matrix, (B, C, D)))
    for model in (control.ss(ARRAY, B, C, D), scipy.signal.StateSpace(ARRAY, B, C, D), symbolic):
        assert System(model).gramian == wanted
    for model in (
        control.ss(ARRAY, B, C, D, True),
        scipy.signal.StateSpace(ARRAY, B, C, D, dt=0.1),
    ):
        with pytest.raises(DeriveError, match="discrete"):
            System(model)
