"""What the report prints is read back, evaluated, and compared with mpmath."""

import itertools
import json
import re
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from reference import Reference, dense, distance
from sympy.core.function import AppliedUndef

from derive import System
from derive._read.ends import end_states
from derive._read.grammar import values as read
from derive._read.grammar.scope import Scope
from derive._region import Region
from derive._notation import latex, text
from derive._notation.blocks import Array
from derive._report.data import data
from derive._report.document import Document

TF = 1.5
STEPS = 3
VALUES = {"a": 0.7, "b": 1.3, "c": 0.4, "n": 1.1, "k1": 2, "k2": 3, "m1": 0.5, "m2": 1.25}
MASSES = "[0 1 0 0; -(k1+k2)/m1 0 k2/m1 0; 0 0 0 1; k2/m2 0 -k2/m2 0]", "[0; 0; 0; 1/m2]"
COMPARTMENTS = "[-a-b, c; b, -c]", "[1; 0]"
TRIPLE = "[0 1 0; 0 0 1; 0 0 0]", "[0; 0; 1]"
RENDEZVOUS = (
    "[0 0 0 1 0 0; 0 0 0 0 1 0; 0 0 0 0 0 1; 3*n^2 0 0 0 2*n 0; 0 0 0 -2*n 0 0; 0 0 -n^2 0 0 0]",
    "[0 0 0; 0 0 0; 0 0 0; 1 0 0; 0 1 0; 0 0 1]",
)


def quartic(p, q):
    return f"[0 1 0 0; 0 0 1 0; 0 0 0 1; -({q}), 0, -({p}), 0]", "[0; 0; 0; 1]"


# name: the system, what its report says, and what it does not
KINDS = {
    "two masses": (MASSES, "cos(omega2*t)", "complex"),
    "two frequencies": (quartic(3, 1), "cos(omega2*t)", "complex"),
    "a frequency and a rate": (quartic("a", "-b"), "cosh(lambda1*t)", "complex"),
    "two rates": (quartic(-4, 1), "cosh(lambda2*t)", "cos("),
    "four complex roots": (quartic(1, 2), "exp(sigma1*t)", "over the roots"),
    "frequencies of unknown kind": (quartic("a", "b"), "complex", "over the roots"),
    "compartments": (COMPARTMENTS, "exp(-lambda2*t)", "cos"),
    "absorption": (("[-n 0 0; n -a-b c; 0 b -c]", "[1; 0; 0]"), "exp(-lambda2*t)", "cos"),
    "growth": (("[3 1; 1 2]", "[1 0; 1 1]"), "exp(lambda2*t)", "cos"),
    "inverted pendulum": (("[0 1; a/b 0]", "[0; 1]"), "cosh(", "damped"),
    "rendezvous": (RENDEZVOUS, "w66 = ", "F(tf)"),
    "lag": (("[0 1 0; 0 0 1; 0 0 -a]", "[0; 0; 1]"), "(1 - exp(-a*t))/a", "^(-"),
    "two axes": (("[0 1 0; 0 0 0; 0 0 0]", "[0 0; a 0; 0 b]"), "W^-1 = ", "mu1"),
    "cubic": (("[0 1 0; 0 0 1; -1 -2 -1]", "[0; 0; 1]"), "over the roots", "too long"),
}


@cache
def roots(polynomial):
    """Each root, with the slope there."""
    f = [mp.mpf(c.p) / c.q for c in sp.Poly(sp.sympify(polynomial)).all_coeffs()]
    return [(z, mp.polyval(f, z, derivative=True)[1]) for z in mp.polyroots(f)]


class Printed:
    """The equations of a report, as numbers."""

    def __init__(self, report, **values):
        self.values = {name: mp.mpf(str(x)) for name, x in values.items()}
        report = re.sub(r"\n {6}(?![ \[])", " ", re.sub(r"\\\n +", "", report))
        self.report = report
        self.equations = {}
        for left, right in re.findall(r"^  ([\w()*]+) = ([^\[\n]*)$", report, re.MULTILINE):
            self.equations.setdefault(left, right)

    def __call__(self, formula, **local):
        def lookup(name):
            if name in local or name in self.values:
                return (self.values | local)[name]
            if name.startswith("h_"):
                return lambda t: self.root_sum(int(name[2:]), t)
            if f"{name}(t)" in self.equations:
                return lambda t: self(self.equations[f"{name}(t)"], t=t)
            if name not in self.equations:
                return getattr(mp, name)
            if re.search(rf"\b{name}\(", formula):
                return lambda t: self(self.equations[name], t=t)
            return self(self.equations[name], **local)

        names = {name: lookup(name) for name in set(re.findall(r"\b[A-Za-z]\w*", formula))}
        source = re.sub(r"\b\d[\d.]*(e[-+]?\d+)?", r"mpf('\g<0>')", formula).replace("^", "**")
        return eval(source, {"mpf": mp.mpf, **names})

    def root_sum(self, j, t):
        return sum(z**j * mp.exp(z * t) / slope for z, slope in roots(self.equations["f(z)"]))

    def matrix(self, left, stem, n, **local):
        if grid := re.search(rf"^  {re.escape(left)} = ((?: *\[.*\]\n)+)", self.report, re.M):
            rows = [re.split(r" {3,}", x.strip(" []")) for x in grid[1].splitlines()]
        else:
            order = sorted if stem == "w" else list
            names = [
                ["{}{}{}".format(stem, *order((i + 1, j + 1))) for j in range(n)] for i in range(n)
            ]
            rows = [[self.equations.get(name, "0") for name in row] for row in names]
        return np.array([[complex(self(x, **local)) for x in row] for row in rows])

    def solve_for_multipliers(self):
        rows = re.findall(r"^  (mu\d\*w.*) = (.*)$", self.report, re.MULTILINE)
        names = sorted({name for left, _ in rows for name in re.findall(r"mu\d", left)})
        if rows:
            units = [{x: int(x == name) for x in names} for name in names]
            W = mp.matrix([[self(left, **unit) for unit in units] for left, _ in rows])
            solution = mp.lu_solve(W, mp.matrix([self(right) for _, right in rows]))
            self.values |= dict(zip(names, solution, strict=True))

    def control(self, m):
        self.solve_for_multipliers()
        names = ["u*(t)"] if m == 1 else [f"u{j + 1}*(t)" for j in range(m)]
        times = [mp.mpf(TF) * k / STEPS for k in range(STEPS + 1)]
        return np.array([[complex(self(self.equations[u], t=t)) for t in times] for u in names])


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(50):
        yield


def positive(A, B, tf=None):
    return System(A, B, tf, assume=[f"{x} > 0" for x in VALUES if re.search(rf"\b{x}\b", A + B)])


def sections(system, x0=None, xf=None, full=False):
    d = system._pipeline.formulas.derivation
    ends = x0 and end_states(d.model, x0, xf)
    return Document(d, system._conditions, ends, full).sections()


def reference(system, tf=TF):
    model = system._model
    at = {x: sp.Rational(str(VALUES[x.name])) for x in model.parameters if x.name in VALUES}
    return Reference(model.A.subs(at).tolist(), model.B.subs(at).tolist(), tf, 50)


def assert_matrices(printed, exact, n, t=0.7):
    assert distance(printed.matrix("Phi(t)", "Phi", n, t=mp.mpf(str(t))), exact.phi(t)) < 1e-13
    assert distance(printed.matrix("W", "w", n), exact.gramian()) < 1e-13
    assert distance(printed.matrix("J", "J", n), exact.jacobian()) < 1e-13


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_its_form_and_the_right_values(kind):
    matrices, says, never = KINDS[kind]
    system = positive(*matrices)
    n, m = system._model.B.shape
    x0 = list(range(1, n + 1))
    xf = [(-1) ** i for i in range(n)]
    found = sections(system, x0, xf, full=True)
    report = text.render(found)
    assert says in report
    assert never not in report
    assert max(map(len, report.splitlines())) <= 100
    source = latex.render(kind, found)
    assert source.count("{") == source.count("}")
    assert len(re.findall(r"\\left\b", source)) == len(re.findall(r"\\right\b", source))

    printed = Printed(report, tf=TF, **VALUES)
    exact = reference(system)
    assert_matrices(printed, exact, n)
    assert distance(printed.control(m), exact.control(STEPS, x0, xf)) < 1e-12
    assert complex(printed("energy")) == pytest.approx(exact.energy(x0, xf), rel=1e-12)


@pytest.mark.parametrize("free", list(itertools.product([False, True], repeat=3)))
def test_minimum_jerk_with_any_free_entries(free):
    ends = {"p0": 1, "v0": -2, "a0": 0.5, "pf": 3, "vf": 0.25, "af": -1}
    xf = [None if is_free else name for name, is_free in zip(("pf", "vf", "af"), free, strict=True)]
    report = text.render(sections(System(*TRIPLE), ["p0", "v0", "a0"], xf))
    printed = Printed(report, tf=TF, **ends)

    exact = reference(System(*TRIPLE))
    rows = [i for i in range(3) if not free[i]]
    miss = (np.array([3, 0.25, -1]) - exact.phi(TF) @ [1, -2, 0.5])[rows]
    mu = np.linalg.solve(exact.gramian()[np.ix_(rows, rows)], miss)
    control = [exact.phi(TF - t)[rows, 2] @ mu for t in np.linspace(0, TF, STEPS + 1)]
    assert printed.control(1)[0] == pytest.approx(control, abs=1e-9)
    assert float(printed("energy")) == pytest.approx(miss @ mu / 2)


def test_the_projector_of_a_chain_is_explicit_and_proved():
    system = System(*TRIPLE)
    printed = Printed(str(system)).equations
    formula = printed.pop("P(u)(t)")
    del printed["J"]
    assert "w11" not in str(printed)
    assert system.check(projector=formula, let=printed).status == "proved"


def test_the_manipulator_in_full(cli):
    model = json.loads(cli("manipulator", "--format", "json").out)
    report = cli("manipulator", "--full").out
    assert "too long" not in report
    assert max(map(len, report.splitlines())) <= 100
    assert_matrices(Printed(report, tf=0.05), Reference(model["A"], model["B"], 0.05), 7, 0.02)


def test_a_system_of_numbers_gets_decimals():
    A, B = dense(5, 1, 1)
    x0 = [1, 0, 0, 0, 2]
    xf = [0] * 5
    system = System(A, B, TF)
    exact = Reference(A, B, TF)
    report = text.render(sections(system, x0, xf, full=True))
    formulas, gramian, jacobian, control = report.split("To 12 digits:")
    assert distance(Printed(formulas).matrix("W", "w", 5), exact.gramian()) < 1e-13
    assert distance(Printed(gramian).matrix("W", "w", 5), exact.gramian()) < 1e-11
    assert distance(Printed(jacobian).matrix("J", "J", 5), exact.jacobian()) < 1e-11
    assert float(Printed(control)("energy")) == pytest.approx(exact.energy(x0, xf), rel=1e-11)


@pytest.mark.parametrize("matrices", [TRIPLE, COMPARTMENTS, RENDEZVOUS])
def test_json_has_the_control_and_its_energy(matrices):
    system = positive(*matrices)
    d = system._pipeline.formulas.derivation
    x0 = list(range(d.model.n))
    xf = [1] * d.model.n
    found = data(d, system._conditions, end_states(d.model, x0, xf))
    printed = Printed("", tf=TF, **VALUES)
    for name, formula in found["definitions"].items():
        printed.values[name] = printed(formula)
    exact = reference(system)
    start = np.array([float(printed(u, t=0)) for u in found["control"]])
    assert distance(start, exact.control(1, x0, xf)[:, 0]) < 1e-12
    assert float(printed(found["energy"])) == pytest.approx(exact.energy(x0, xf))


def test_one_end_state_gives_the_other_symbols(cli):
    out = cli("double-integrator", "--xf", "0,free").out
    assert "From (x0_1, x0_2) to (0, free)" in out
    assert "x0_1_" not in out


def test_new_names_avoid_those_of_the_end_states():
    report = text.render(sections(System(*TRIPLE), ["e1", "k1", 0], ["d1", 0, 0]))
    assert not {"e1", "k1", "d1"} & Printed(report).equations.keys()


def test_only_a_damped_spring_has_damping_words():
    assert "under-damped" in str(positive("[0 1; -a/b -c/b]", "[0; 1]"))
    assert "damped" not in str(System("[0 1; -a -c]", "[0; 1]"))
    assert "damped" not in str(positive("[-a, b; -c, -n]", "[0; 1]"))


def test_a_sign_is_found_by_completing_a_square():
    a, b, c = sp.symbols("a b c")
    region = Region([a > 0, b > 0, c > 0])
    assert region.sign(sp.expand((a + b + c) ** 2 - 4 * a * c)) == 1
    assert region.sign(sp.expand(4 * a * c - (a + b + c) ** 2)) == -1
    assert region.sign(sp.expand((a + b + c) ** 2 - 5 * a * c)) is None
    assert region.sign(sp.expand((a - c) ** 2)) is None
    assert Region([a > 0, c > 0]).sign(sp.expand((a + b + c) ** 2 - 4 * a * c)) is None


def test_negative_powers_and_tall_brackets():
    a, b = sp.symbols("a b")
    assert text.plain(b + a**-4) == "b + 1/a^4"
    assert r"\left(" in latex._breakable(b * (1 + a / b))
    assert r"\biggl(" in latex._breakable(b * sum(a**k / (b + k) for k in range(9)))


@pytest.mark.parametrize("matrices", [COMPARTMENTS, KINDS["absorption"][0], KINDS["cubic"][0]])
def test_latex_reads_back_as_the_same_formula(matrices):
    found = sections(positive(*matrices), full=True)
    arrays = [x for section in found for x in section.blocks if isinstance(x, Array)]
    for entry in {x for array in arrays for x in array.entries}:
        x = entry.xreplace({f: sp.Symbol("q") + k for k, f in enumerate(entry.atoms(AppliedUndef))})
        source = re.sub(r"\\[bB]igg?[lr]?|\\allowbreak ", "", latex._breakable(x))
        scope = Scope()
        scope.values |= {symbol.name: symbol for symbol in x.free_symbols}
        at = {s: sp.Rational(k + 3, 7) for k, s in enumerate(sorted(x.free_symbols, key=str))}
        back = read.matrix("entry", rf"\left({source}\right)", scope)[0]
        assert float(back.xreplace(at)) == pytest.approx(float(x.xreplace(at))), source


def test_opposite_real_roots_are_hyperbolic_functions():
    report = str(System("[0 1; g^2 0]", "[0 1]"))
    assert "sinh(g*t)/g" in report
    assert "w11 = (sinh(2*g*tf) - 2*g*tf)/(4*g^3)" in report
    assert "exp(" not in report
    assert "cosh" not in str(System("[g 0; 0 -g]", "[1 1]")).partition("Gramian")[0]


def test_the_time_comes_last_in_a_product():
    system = System("[0 1; -w^2 0]", "[0 1]")
    assert "sin(w*t)" in str(system)
    assert not re.search(r"tf?\*w", str(system))
    assert r"\left(w t \right)" in system._repr_latex_()


def test_a_parameter_does_not_share_its_letter_with_a_matrix():
    system = System("[0 1; -W 0]", "[0; 1/J]", assume="W > 0")
    assert "Jac = -Gram Phi(-tf)^T" in str(system)
    assert not re.search(r"^ *[JW][ ,_\d]", str(system).partition("Notation")[2], re.MULTILINE)
    assert r"-\mathrm{Gram}\,\Phi" in system._repr_latex_()
