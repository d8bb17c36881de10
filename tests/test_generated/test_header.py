"""A header's matrices against mpmath, its names, and how it is written."""

import ctypes
import os
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from reference import Reference, dense, floats, matrix
from systems import OSCILLATOR, TWO_MASSES, UNCONTROLLABLE, oscillator

from derive import DeriveError, System
from runtime import AccuracyWarning

OK, INFEASIBLE, NOT_CONVERGED, INACCURATE, BAD_INPUT = range(5)
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
MATRICES = ("phi", "input_matrix", "gramian", "jacobian")
WRAPPERS = """
#include "plant.h"
typedef const plant_parameters *P;
int phi(P p, double t, double *M) { return plant_phi(p, t, M); }
int input_matrix(P p, double t, double *M) { return plant_input_matrix(p, t, M); }
int gramian(P p, double t, double *M) { (void)t; return plant_gramian(p, M); }
int jacobian(P p, double t, double *M) { (void)t; return plant_jacobian(p, M); }
"""
COMMITTED = Path(__file__).parents[2] / "generated" / "oscillator.h"


def compile_c(folder, source, *flags, compiler="gcc"):
    if not shutil.which(compiler):
        refuse = pytest.fail if os.environ.get("DERIVE_REQUIRE_PROGRAMS") else pytest.skip
        refuse(f"there is no {compiler}")
    (folder / "main.c").write_text(source)
    language = ["-x", "c++", "-std=c++11"] if compiler == "g++" else ["-std=c99"]
    command = [compiler, *language, *STRICT, "main.c", *flags]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def emit(system, path):
    """The warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        system.emit(path)
    return " ".join(str(w.message) for w in caught)


class Plant:
    """Parameters are given in the order of the header's struct."""

    def __init__(self, system, folder):
        self.model = system._model
        self.warnings = emit(system, folder / "plant.h")
        compile_c(folder, WRAPPERS, "-fsyntax-only", compiler="g++")
        compile_c(folder, WRAPPERS, "-O1", "-shared", "-fPIC", "-o", "plant.so", "-lm")
        self.library = ctypes.CDLL(str(folder / "plant.so"))

    def call(self, name, values, t=1.0):
        M = np.full((self.model.n, self.model.m if name == "input_matrix" else self.model.n), 7.0)
        p = np.array(values, float).ctypes if len(values) else None
        status = getattr(self.library, name)(p, ctypes.c_double(t), M.ctypes)
        assert status == OK or (M == 7).all()
        return status, M

    def refusals(self, values, sign=1):
        """How many matrices are refused. The others must be right."""
        at = dict(zip(self.model.parameters, (sp.Rational(float(x)) for x in values), strict=True))
        A, B = (M.xreplace(at).evalf(60) for M in (self.model.A, self.model.B))
        tf = sp.N(self.model.tf.xreplace(at), 60)
        exact = Reference(A.tolist(), B.tolist(), tf, digits=400)
        n = self.model.n
        t = sign * float(tf)
        with mp.workdps(120):
            block = matrix(A.row_join(B).col_join(sp.zeros(B.cols, n + B.cols)).tolist())
            flow = floats(mp.expm(block * mp.mpf(t)))
        wanted = flow[:n, :n], flow[:n, n:], exact.gramian(), exact.jacobian()
        count = 0
        for name, M in zip(MATRICES, wanted, strict=True):
            status, got = self.call(name, values, t)
            assert status in (OK, INACCURATE), (name, values)
            count += status == INACCURATE
            if status == OK:
                root = np.sqrt(np.abs(M.diagonal()))
                scale = np.outer(root, root) if name == "gramian" else np.abs(M).max()
                assert (np.abs(got - M) <= 1e-9 * scale + 1e-300).all(), (name, values)
        return count


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    return Plant(oscillator(), tmp_path_factory.mktemp("spring"))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_oscillator_is_served_at_its_special_values(spring, sign):
    assert not spring.warnings
    for omega0 in (0, 1e-9, 2):
        for zeta in (0, 1e-10, 0.5, 1 - 1e-12, 1, 1 + 1e-12, 20):
            for tf in (1e-40, 1e-6, 2):
                assert spring.refusals([omega0, zeta, tf], sign) == 0, (omega0, zeta, tf)
    assert spring.refusals([100, 0, 6.3], sign) == 0
    assert spring.call("input_matrix", [1, 1, 1], 0)[1].tolist() == [[0], [0]]


def test_extreme_values_are_right_or_refused(spring):
    rng = np.random.default_rng(0)
    for _ in range(60):
        omega0 = 10 ** rng.uniform(-120, 120)
        zeta = 10 ** rng.uniform(-40, 3)
        spring.refusals([omega0, zeta, 10 ** rng.uniform(-30, 2) / omega0 / max(zeta, 1)])
    assert spring.call("phi", [1, 0, 1], 1e12)[0] == INACCURATE
    assert spring.call("jacobian", [1, 1, 1000])[0] == INACCURATE  # It overflows.


@pytest.mark.parametrize(
    ("A", "B", "tf"),
    [
        ("[-1/a 0; 1/b -1/b]", "[1/a; 0]", None),
        ("[0 1 0; 0 0 1; -a -b -1]", "[0; 0; 1]", None),
        ("[0 1; -a/b -1/3]", "[0 1 a; 1/b 0 2]", "2*pi/sqrt(a)"),
        ("[0 sqrt(a); -exp(-b) -sin(a*b)]", "[cos(b); tan(a/9)]", None),
        ("[-a a-b; 0 -b]", "[0; atan(a*b)]", "3/7"),
        ("[0 1 0; 0 0 1; -1 -2 -3]", "[0; a; b]", None),
        ("[0 a 0; 0 0 b; 0 0 0]", "[0; 0; 1]", None),
        ("[0 1 0 0; -a -1 0 0; 0 0 0 1; 1 0 -b 0]", "[0; 1; 0; 0]", None),
    ],
)
def test_seeded_parameters(A, B, tf, tmp_path):
    plant = Plant(System(A, B, tf, assume=["a > 0", "b > 0"]), tmp_path)
    rng = np.random.default_rng(1)
    refused = 0
    for gap in (0, 1e-12, 1e-6, 1e-3, 0.5, 2):
        a = rng.uniform(0.3, 2)
        horizon = [10 ** rng.uniform(-3, 0.7)] * (tf is None)
        refused += plant.refusals([a, a * (1 + gap), *horizon], rng.choice([-1, 1]))
    assert refused == 0


@pytest.mark.parametrize("seed", range(4))
def test_seeded_systems(seed, tmp_path):
    plant = Plant(System(*dense(2 + seed, 1 + seed % 2, seed)), tmp_path)
    assert sum(plant.refusals([tf]) for tf in (1e-7, 0.02, 1.5)) == 0


@pytest.mark.parametrize("system", [TWO_MASSES, ("[-2]", "[3]"), ("[0]", "[1]"), ("[1]", "[0]")])
def test_a_system_without_parameters_takes_null(system, tmp_path):
    assert Plant(System(*system, "pi"), tmp_path).refusals([]) == 0


def test_bad_input(spring, tmp_path):
    for name in MATRICES:
        for values in ([], [np.nan, 1, 1], [1, np.inf, 1], [-1, 1, 1], [1, -1e-300, 1]):
            assert spring.call(name, values)[0] == BAD_INPUT
        assert getattr(spring.library, name)(np.ones(3).ctypes, ctypes.c_double(1), None) == 4
    for x in (0, -1, np.nan, np.inf):
        statuses = [spring.call(name, [1, 1, x])[0] for name in MATRICES]
        assert statuses == [OK, OK, OK if x == 0 else BAD_INPUT, BAD_INPUT]
    for t in (np.nan, -np.inf):
        assert spring.call("phi", [1, 1, 1], t)[0] == BAD_INPUT
    assert Plant(System("[-1/a]", "[1]"), tmp_path).call("phi", [0, 1])[0] == BAD_INPUT


def test_warnings_name_what_will_be_refused(tmp_path):
    plant = Plant(System(*UNCONTROLLABLE), tmp_path)
    assert "uncontrollable" in plant.warnings and "plant_solve" in plant.warnings
    assert plant.refusals([1.5]) == 0
    with pytest.warns(AccuracyWarning, match="fast_phi.*fast_solve.*FAST_INACCURATE"):
        System("[0 1; -2 0]", "[0; 1]", "10^8").emit(tmp_path / "fast.h")


def test_names_stay_text(tmp_path):
    names = ["double", "y0", "I", "class", "p", "M", "error", "M_PI_4", "plant_waves", "PLANT_OK"]
    names += ["pow", "lambda", "double_", "decay_size", "waves", "new"]
    A = sp.Matrix([[0, 1], [-sp.Symbol("double"), -sp.Symbol("class")]])
    B = sp.Matrix([[sp.Add(*map(sp.Symbol, names[:8]))], [sp.Mul(*map(sp.Symbol, names[8:]))]])
    plant = Plant(System(A, B), tmp_path)
    assert "class is class_ in C" in plant.warnings
    assert plant.refusals(np.linspace(0.5, 1.5, len(names) + 1)) == 0
    compile_c(tmp_path, "#include <complex.h>\n" + WRAPPERS, "-fsyntax-only")


@pytest.mark.parametrize("stem", ["my-plant", "2nd", "a b", "é", "x*", "math"])
def test_a_stem_that_cannot_serve_is_refused(stem, tmp_path):
    with pytest.raises(DeriveError, match="identifier|C library"):
        oscillator().emit(tmp_path / f"{stem}.h")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("compiler", ["gcc", "g++"])
def test_two_headers_in_one_file(compiler, tmp_path):
    emit(System("[0 1; 0 0]", "[0; 1]"), tmp_path / "double.h")
    source = f'#include "{COMMITTED}"\n#include "double.h"\n#include "double.h"\n'
    compile_c(tmp_path, source, "-c", "-Wshadow", compiler=compiler)


def test_fast_math_is_refused(tmp_path):
    with pytest.raises(AssertionError, match="without -ffast-math"):
        compile_c(tmp_path, f'#include "{COMMITTED}"\n', "-c", "-ffast-math")


@pytest.mark.parametrize("level", ["-O0", "-O2"])
@pytest.mark.parametrize("system", [OSCILLATOR, dense(6, 2, 0)])
def test_the_stated_stack_suffices(system, level, tmp_path):
    """Without recursion, no chain of calls takes more than all the functions together."""
    emit(System(*system), tmp_path / "plant.h")
    stated = re.search(r"at most (\d+) bytes of stack", (tmp_path / "plant.h").read_text())
    compile_c(tmp_path, WRAPPERS, "-c", level, "-fstack-usage")
    rows = [line.split("\t") for line in (tmp_path / "main.su").read_text().splitlines()]
    assert all(kind != "dynamic" for _, _, kind in rows)
    own = sum(int(size) for place, size, _ in rows if place.startswith("plant.h"))
    callers = [int(size) for place, size, _ in rows if place.startswith("main.c")]
    assert own + max(callers) <= int(stated[1])


def test_the_command_line_writes_and_replaces_as_for_modules(cli):
    assert cli("oscillator", "--target", "c").status == 0
    path = Path("generated/oscillator.h")
    assert path.read_bytes() == COMMITTED.read_bytes()
    assert oscillator().emit("oscillator.h").read_bytes() == path.read_bytes()
    assert cli("oscillator", "-o", str(path)).status == 0
    path.write_text(path.read_text() + "/* mine */\n")
    assert cli("oscillator", "--target", "c").status == 2
    assert cli("oscillator", "--target", "c", "--force").status == 0
    assert cli("oscillator", "--target", "c", "-o", "plant.py").status == 2
    assert cli("oscillator", "--target", "python", "-o", "plant.h").status == 2
