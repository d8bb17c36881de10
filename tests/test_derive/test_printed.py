"""What the report prints is read back, evaluated, and compared with mpmath."""

import itertools
import json
import re

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from models import MODELS
from printed import Printed
from reference import Reference, dense, distance
from sympy.core.function import AppliedUndef

from derive import System
from derive._notation import latex, text
from derive._notation.blocks import Array, OrderedSum, Section, Text
from derive._plant.region import Region
from derive._read.ends import end_states
from derive._read.grammar import values as read
from derive._read.grammar.scope import Scope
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
    "four complex roots": (quartic(1, 2), "exp(sigma1*t)", "Phi(t) = sum"),
    "frequencies of unknown kind": (quartic("a", "b"), "complex", "Phi(t) = sum"),
    "compartments": (COMPARTMENTS, "exp(-lambda2*t)", "cos"),
    "absorption": (("[-n 0 0; n -a-b c; 0 b -c]", "[1; 0; 0]"), "exp(-lambda2*t)", "cos"),
    "growth": (("[3 1; 1 2]", "[1 0; 1 1]"), "exp(lambda2*t)", "cos"),
    "inverted pendulum": (("[0 1; a/b 0]", "[0; 1]"), "cosh(", "damped"),
    "rendezvous": (RENDEZVOUS, "w66 = ", "F(tf)"),
    "lag": (("[0 1 0; 0 0 1; 0 0 -a]", "[0; 0; 1]"), "(1 - exp(-a*t))/a", "^(-"),
    "two axes": (("[0 1 0; 0 0 0; 0 0 0]", "[0 0; a 0; 0 b]"), "W^-1 = ", "mu1"),
    "cubic": (("[0 1 0; 0 0 1; -1 -2 -1]", "[0; 0; 1]"), "chi'(z)", "too long"),
}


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


def matrices_of(system):
    model = system._model
    at = {x: sp.Rational(str(VALUES[x.name])) for x in model.parameters if x.name in VALUES}
    return model.A.subs(at).tolist(), model.B.subs(at).tolist()


def reference(system, tf=TF):
    return Reference(*matrices_of(system), tf, 50)


def assert_matrices(printed, exact, n, t=0.7, tolerance=1e-13):
    phi = printed.matrix("Phi(t)", "Phi", n, t=mp.mpf(str(t)))
    assert distance(phi, exact.phi(t)) < tolerance
    assert (
        distance(printed.matrix("W", "W" if "w" in printed.values else "w", n), exact.gramian())
        < tolerance
    )
    name = "Jac" if "Jac = " in printed.report else "J"
    assert f"{name} = -W Phi(-tf)^T" in printed.report
    if (jacobian := printed.matrix(name, name, n)) is not None:
        assert distance(jacobian, exact.jacobian()) < tolerance


def assert_both_reports(system, matrices, values, tf, tolerance=1e-13):
    n, m = np.shape(matrices[1])
    exact = Reference(*matrices, tf, 50)
    reports = str(system), system._pipeline.sampled_report("text")
    for report, room in zip(reports, (3500, 2500), strict=True):
        assert len("".join(report.split())) <= room
        assert not re.search(r"too long|(?<![\d.])\d{8}", report)
    assert_matrices(Printed(reports[0], matrices, tf=tf, **values), exact, n, tf / 2, tolerance)
    sampled = Printed(reports[1], matrices, dt=tf, **values)
    joined = np.block([list(map(np.array, matrices)), [np.zeros((m, n + m), int)]])
    held = Reference(joined.tolist(), [1] * (n + m), tf, 50).phi(tf)
    assert distance(sampled.matrix("Ad", "Ad", n), held[:n, :n]) < tolerance
    assert distance(sampled.matrix("Bd", "Bd", n, m), held[:n, n:]) < tolerance
    assert distance(sampled.matrix("Qd", "Qd", n), exact.gramian()) < tolerance


@pytest.mark.parametrize("name", MODELS)
def test_a_physical_model_fits_a_page_and_reads_back(name):
    model = MODELS[name]
    tf = 1e-5 if name == "stiff servo" else 50 * model.step
    tolerance = 1e-13 if model.values else 1e-4  # Poles are rounded to 6 digits.
    assert_both_reports(model.system(), list(model.matrices()), model.values, tf, tolerance)


@pytest.mark.parametrize(
    ("A", "B", "says", "tolerance"),
    [
        ("[0 1 0 0; -a -b 1 0; 0 0 0 1; 0 0 -a -b]", "[0; 0; 0; 1]", "At a root of", 1e-13),
        ("[-a 1 0 0; 0 -a 1 0; 0 0 -a c; 0 0 0 -b]", "[1; 0; 1; n]", "triple root", 1e-13),
        ("[0 1 0; 0 -0.35 1.7; 0 0 0]", "[0; 0.2*a; 1.1*b]", "v_1(0)", 1e-4),
        ("[-1 0.0001; 0.0002 -1]", "[1; 0]", "cosh(", 1e-4),
        ("[-9.81/a 0.313*b; 1.7 -5.67]", "[0.232; 0]", "q1 = 9.81/a", 1e-13),
    ],
)
def test_repeated_roots_and_decimals(A, B, says, tolerance):
    system = positive(A, B)
    assert says in str(system)
    values = {x: VALUES[x] for x in "abcn"}
    assert_both_reports(system, matrices_of(system), values, TF, tolerance)


def test_minimum_snap_keeps_its_exact_inverse():
    assert "100800/tf^7" in str(System(np.eye(4, k=1), [0, 0, 0, 1]))


def test_a_discriminant_is_stated_once():
    report = str(MODELS["yaw"].system())
    assert re.findall(r"if (.*) \(", report) == ["Delta < 0", "Delta = 0", "Delta > 0"]


def test_conditions_are_needed():
    assert "Phi: always" in str(System("[0 w; -w 0]", "[0; 1]"))
    assert "Phi: w != 0" in str(System("[0 1; -w^2 0]", "[0; 1]"))
    rotation = str(System("[0 c -b; -c 0 a; b -a 0]"))
    assert "cosh" not in rotation
    assert "Phi: a^2 + b^2 + c^2 != 0" in rotation


def test_groups_that_depend_on_each_other_keep_the_rank():
    system = positive("[-a*b/c 0; 0 -a*b/c-n/m1]", "[0; 0]")
    assert system.rank == 0
    system = positive("[-a/m1, a/m2; b/m1, -b/m2]", "[a/c; -b/c]")
    assert system.rank == 1
    assert_both_reports(system, matrices_of(system), VALUES, TF)


@pytest.mark.parametrize("modules", [None, "mpmath"])
def test_members_are_in_the_parameters_and_can_be_lambdified(modules):
    model = MODELS["filter"]
    system = model.system()
    assert system.phi.has(sp.RootSum)
    phi = sp.lambdify(sp.symbols(["t", *model.values]), system.phi, modules)
    found = np.array(phi(1e-3, *model.values.values()).tolist(), float)
    assert distance(found, Reference(*model.matrices(), 1).phi(1e-3)) < 1e-10


def test_names_get_subscripts_in_latex():
    spelt = map(latex.name, ["Ld", "tau_m", "Vin", "cf", "mass", "Ad12", "eta"])
    assert " ".join(spelt) == r"L_{d} \tau_{m} V_{\mathit{in}} c_{f} \mathit{mass} A_{d,12} \eta"
    assert r"\mathit{L\_d}" in latex.notebook([Section("Names", [Text(*sp.symbols("Ld L_d"))])])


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

    printed = Printed(report, matrices_of(system), tf=TF, **VALUES)
    exact = reference(system)
    assert_matrices(printed, exact, n)
    if kind == "cubic":
        return  # Its control is stated in matrices.
    assert distance(printed.control(m, STEPS), exact.control(STEPS, x0, xf)) < 1e-12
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
    assert printed.control(1, STEPS)[0] == pytest.approx(control, abs=1e-9)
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
    matrices = [sp.Matrix(model[name]).tolist() for name in "AB"]
    assert_matrices(Printed(report, matrices, tf=0.05), Reference(*matrices, 0.05), 7, 0.02)


def test_a_system_of_numbers_gets_decimals():
    A, B = dense(5, 1, 1)
    x0 = [1, 0, 0, 0, 2]
    xf = [0] * 5
    system = System(A, B, TF)
    exact = Reference(A, B, TF)
    report = text.render(sections(system, x0, xf, full=True))
    formulas, gramian, jacobian, control = report.split("To 12 digits:")
    printed = Printed(formulas, (A, B), tf=TF)
    assert distance(printed.matrix("W", "w", 5), exact.gramian()) < 1e-13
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
    narrow = Region([a > 3, a < 4, b >= 1, b < 2, c > 0, c < 1])
    assert (narrow.sign(b), narrow.sign(a**2 - 4 * b * c), narrow.sign(a - 2 * b)) == (1, 1, None)
    assert Region([a > 0, c > 0]).sign(sp.expand((a + b + c) ** 2 - 4 * a * c)) is None


def test_negative_powers_and_tall_brackets():
    a, b = sp.symbols("a b")
    assert text.plain(b + a**-4) == "b + 1/a^4"
    assert r"\left(" in latex._breakable(b * (1 + a / b))
    assert r"\biggl(" in latex._breakable(b * sum(a**k / (b + k) for k in range(9)))


@pytest.mark.parametrize(
    "matrices",
    [
        COMPARTMENTS,
        KINDS["absorption"][0],
        ("[-a 1 0; -b -c n; 1 -1 -1]", "[-1; 1/m1; 1/(a + b)^2]"),
    ],
)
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
        summed = x.replace(OrderedSum, sp.Add).xreplace(at)
        assert float(back.xreplace(at)) == pytest.approx(float(summed)), source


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
    assert r"-\mathit{Gram}\,\Phi" in system._repr_latex_()


@pytest.mark.parametrize(
    ("A", "tolerance"),
    [
        (COMPARTMENTS[0], 1e-13),
        ("[0 1 0; 0 0 1; -a -b -c]", 1e-13),
        ("[0 1 0 0; 0 0 1 0; 0 0 0 1; 0 0 -a -b]", 1e-13),
        ("[0 1 0; 0 0 1; -1.3 -2.1 -1.7]", 1e-4),  # Its modes are rounded to six digits.
    ],
)
def test_the_offset_and_the_covariance_are_read_back(A, tolerance):
    n = A.count(";") + 1
    drift = list(range(n))
    N = [2 - i for i in range(n)]
    assume = [f"{x} > 0" for x in "abc" if x in A]
    system = System(A, [1] * n, drift=drift, noise=N, assume=assume)
    matrices = matrices_of(system)
    columns = np.array([drift]).T
    joined = np.block([[np.array(matrices[0]), columns], [np.zeros((1, n + 1), int)]])
    offset = Reference(joined.tolist(), [1] * (n + 1), TF, 50).phi(TF)[:n, n:]
    covariance = Reference(matrices[0], N, TF, 50).gramian()
    reports = {("offset", "Q"): str(system), ("cd", "Qd"): system._pipeline.sampled_report("text")}
    for (cd, Qd), report in reports.items():
        printed = Printed(report, matrices, tf=TF, dt=TF, **{x: VALUES[x] for x in "abc"})
        printed.values |= {"drift": mp.matrix(drift), "N": mp.matrix(N)}
        assert distance(printed.matrix(cd, cd, n, 1), offset) < tolerance
        assert distance(printed.matrix(Qd, Qd, n), covariance) < tolerance
