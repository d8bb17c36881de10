"""What a header offers on a small device, and what Python can call of it."""

import os
import re
import shutil
import subprocess
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from models import MODELS
from reference import Reference, distance

from derive import DeriveError, System
from derive._emit.c import library
from runtime import NumericProjector, ProjectorError, SolveWarning, solve

pytestmark = pytest.mark.skipif(
    not (shutil.which("gcc") or os.environ.get("DERIVE_REQUIRE_PROGRAMS")), reason="no gcc"
)
CART_POLE = "[0 1 0 0; 0 0 -3.924 0; 0 0 0 1; 0 0 45.78 0]", "[0; 2; 0; -20/3]"
STRICT = "-std=c99 -Wall -Wextra -Wconversion -Werror -pedantic"


def built(statements, flags=""):
    head = '#include <stdio.h>\n#include "plant.h"\n'
    Path("main.c").write_text(f"{head}int main(void) {{ {statements} return 0; }}\n")
    command = f"gcc {STRICT} {flags} main.c -o main -lm".split()
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def printed(statements, flags=""):
    done = built(statements, flags)
    assert done.returncode == 0, done.stderr
    return [float(x) for x in subprocess.check_output("./main", text=True).split()]


def problem_file(options):
    Path("p.toml").write_text(f'A = "[0 1; 0 0]"\nB = "[0; 1]"\n[problem]\n{options}')


@pytest.mark.parametrize(
    "option",
    [
        *(f"{name} = 2" for name in ("R", "Q", "Qf", "radius", "state_lower", "state_upper")),
        "drift = [0, -9.81]",
        "min_time = true",
        'waypoints = { "0.5" = [1, 0] }',
    ],
)
def test_what_the_solver_would_ignore_is_refused(option, cli, monkeypatch):
    name = option.split()[0]
    problem_file(option)
    with pytest.raises(DeriveError, match=rf"solver in C .*\b{name}\b"):
        System("p.toml").compile(target="c")
    monkeypatch.delattr("derive._api.pipeline.derive")  # The refusal needs no derivation.
    assert name in cli("system", "p.toml", "-o", "plant.h").err
    assert not Path("plant.h").exists()


def test_arguments_of_the_solver_may_be_in_the_file(cli):
    problem_file("x0 = [0, 0]\nxf = [1, 0]\nbound = 5")
    assert "warning" not in cli("system", "p.toml", "-o", "plant.h").err
    assert Path("plant.h").exists()


def test_single_precision_says_that_it_has_no_offset(cli):
    parts = []
    for options in ("", 'drift = [0, "-g"]\nR = 2'):
        problem_file(options)
        System("p.toml").emit("plant.h", precision="single")
        comment, _, code = Path("plant.h").read_text().partition("#ifndef")
        assert ("offset" in comment) == bool(options)
        parts.append(code)
    assert parts[0] == parts[1]


def test_a_step_of_zero_and_rounded_constants(cli):
    cli("system", "--A", "-1/a", "--B", "1", "--assume", "a>0", "-o", "plant.h")
    statements = """
        const plant_parameters good = {1, 0}, bad = {-1, 0};
        double W = 7;
        printf("%d ", plant_gramian(&bad, &W) == PLANT_BAD_INPUT);
        printf("%d ", plant_gramian(&good, &W) == PLANT_OK);
        printf("%g", W);"""
    assert printed(statements) == [1, 1, 0]
    assert "constants_in_double" in built(statements, "-fsingle-precision-constant").stderr


def test_the_tolerance_and_the_sweeps_are_the_users(cli):
    cli("system", "--A", CART_POLE[0], "--B", CART_POLE[1], "-o", "plant.h")
    statements = """
        const plant_parameters p = {1.5};
        const double x0[] = {0.3, 0, 0.05, 0}, xf[4] = {0};
        plant_solution s;
        const int status = plant_solve(&p, x0, xf, NULL, NULL, &s);
        printf("%d %.17g", status, s.cost);"""
    model = System(*CART_POLE)._model
    energy = Reference(model.A.tolist(), model.B.tolist(), 1.5).energy([0.3, 0, 0.05, 0], [0] * 4)
    assert printed(statements)[0] == 3
    assert printed(statements, "-DPLANT_TOLERANCE=1e-4") == pytest.approx([0, energy], rel=1e-4)
    assert printed(statements, "-DPLANT_TOLERANCE=1e-4 -DPLANT_SOLVE_SWEEPS=0")[0] == 2


@pytest.mark.parametrize("tolerance", ["1e-5", "1e-3", "1e-1"])
def test_with_a_loose_tolerance_an_unstable_plant_still_arrives(tolerance, cli):
    System("1/350", "[1/4200, -1/1680]").emit("plant.h")
    statements = """
        const double x0 = -126.745, xf = 27.126;
        double miss = 0, x;
        int solved = 0;
        plant_solution s;
        for (plant_parameters p = {5000}; p.tf < 8500; p.tf += 50)
            for (double bound = 435; bound < 1100; bound += 1.5) {
                const double lower[] = {-bound, -bound}, upper[] = {bound, bound};
                if (plant_solve(&p, &x0, &xf, lower, upper, &s) != PLANT_OK) continue;
                plant_state(&s, p.tf, &x);
                miss = fmax(miss, isnan(x) ? HUGE_VAL : fabs((x - xf) / x0));
                solved++;
            }
        printf("%d %g", solved, miss);"""
    solved, miss = printed(statements, f"-O3 -DPLANT_TOLERANCE={tolerance}")
    assert solved > 5000
    assert miss < min(float(tolerance), 1e-3)


@pytest.mark.parametrize("level", ["-Os", "-O2"])
def test_twelve_states_with_a_workspace_need_under_4_kb_of_stack(level, cli):
    System(np.kron(np.eye(4), np.eye(3, k=1)), np.kron(np.eye(4), [[0], [0], [1]]), 1).emit(
        "plant.h"
    )
    statements = """
        static plant_workspace work;
        static plant_solution s;
        static const double x0[12] = {0}, xf[12] = {1};
        const int status = plant_solve_in(&work, NULL, x0, xf, NULL, NULL, &s);
        printf("%d %.17g", status, s.cost);"""
    assert printed(statements, f"{level} -fcallgraph-info=su") == pytest.approx([0, 360])
    graph = next(Path().glob("*.ci")).read_text()
    frames = dict(re.findall(r'node: \{ title: "([^"]+)" label: "[^"]*?(\d+) bytes', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    def depth(name):
        return int(frames.get(name, 0)) + max((depth(b) for a, b in calls if a == name), default=0)

    assert 1000 < depth("main") < 4096


@pytest.mark.parametrize("name", ["stiff servo", "filter", "synapse", "short period", "turn"])
def test_single_precision_is_right_or_refused(name, cli):
    model = MODELS[name]
    model.system().emit("plant.h", precision="single")
    values = {key: np.float32(x) for key, x in model.values.items()}
    A, B = model.matrices(values)
    n, m = np.shape(B)
    times = np.float32(model.step * np.array([1, 1e-3, 5, 40, 3000])).tolist()
    fields = " ".join(f"p.{key} = {float(x)!r}f;" for key, x in values.items())
    statements = f"""
        const float times[] = {{{", ".join(f"{t!r}f" for t in times)}}};
        plant_parameters p; {fields}
        for (int k = 0; k < {3 * len(times)}; k++) {{
            float M[{n * n}] = {{0}};
            p.tf = times[k / 3];
            printf("%d ", k % 3 == 2 ? plant_gramian(&p, M)
                : (k % 3 ? plant_input_matrix : plant_phi)(&p, p.tf, M));
            for (int i = 0; i < {n * n}; i++) printf("%.9g ", (double)M[i]);
        }}"""
    rows = np.reshape(printed(statements, "-Wdouble-promotion"), (len(times), 3, -1))
    assert not rows[:2, :, 0].any()
    joined = np.block([[np.array(A), np.array(B)], [np.zeros((m, n + m), int)]]).tolist()
    for t, (phi, gamma, W) in zip(times, rows, strict=True):
        held = Reference(joined, [1] * (n + m), t).phi(t)
        assert phi[0] or distance(phi[1:].reshape(n, n), held[:n, :n]) < 1e-4
        assert gamma[0] or distance(gamma[1 : 1 + n * m].reshape(n, m), held[:n, n:]) < 1e-4
        if not W[0]:
            exact = Reference(A, B, t).gramian()
            scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
            assert (np.abs(W[1:].reshape(n, n) - exact) <= 1e-4 * scale).all()


def test_single_precision_caps_its_tolerance(cli):
    """The rounding of the phase grows with the time, so a looser tolerance admits longer ones."""
    System("[0 1; -1 0]", "[0; 1]", 1).emit("plant.h", precision="single")
    statements = """
        float M[4];
        int served = 0;
        for (float t = 1; t < 1e7f; t *= 1.5f) served += plant_phi(NULL, t, M) == PLANT_OK;
        printf("%d", served);"""
    usual, most, above = (printed(statements, f"-DPLANT_TOLERANCE={x}") for x in (1e-4, 1e-3, 0.5))
    assert usual < most == above


def test_the_solver_from_python_falls_back_where_c_refuses():
    plant = System("[0 1; k 0]", "[0; 1]").compile(target="c")
    k = np.array([[-1], [25]])
    with pytest.warns(SolveWarning, match="2 of 4"):
        found = plant.solve([[0.01, 0], [9, 0]], [0, 0], 1, parameters={"k": k, "tf": 3})
    assert found.status.tolist() == [["optimal", "infeasible"]] * 2
    assert found.fallbacks in (1, 2)
    for i in range(2):
        expected = solve(NumericProjector([[0, 1], [k[i, 0], 0]], [0, 1], 3), [0.01, 0], [0, 0], 1)
        assert found.cost[i, 0] == pytest.approx(expected.cost, rel=1e-8)
        assert distance(found.control([0, 1])[i, 0], expected.control([0, 1])) < 1e-8
        assert distance(found.state(0.5)[i, 0], expected.state(0.5)) < 1e-8
    assert np.isnan(found.control(0)[:, 1]).all()
    with pytest.raises(ProjectorError, match="index 1: tf must be positive"):
        plant.solve([0, 0], [0, 0], parameters={"k": 1, "tf": [1, -1]})
    with pytest.raises(ProjectorError, match="takes k, tf"):
        plant.solve([0, 0], [0, 0], parameters={"k": 1})


def test_with_no_compiler_solve_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(DeriveError, match="no C compiler.*CC=no-such-compiler.*solve"):
        System("0", "1").compile(target="c")


def answer():
    """Build a small library as a solver is built, and call it."""
    return library._load(library.compiler(), "int answer(void) { return 42; }").answer()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_build_is_kept_and_a_damaged_one_is_replaced_before_it_is_loaded(cache, monkeypatch):
    sizes = []
    monkeypatch.setattr("ctypes.CDLL", lambda path: sizes.append(os.path.getsize(path)) or Mock())
    answer()
    (path,) = cache.rglob("*.so")
    first = path.stat()
    answer()
    assert path.stat().st_ino == first.st_ino
    os.truncate(path, first.st_size // 2)
    answer()
    assert sizes == [first.st_size] * 3


def test_a_cpp_compiler_builds_a_solver(cache, monkeypatch):
    monkeypatch.setenv("CC", "g++ -O0")
    assert System("0", "1", tf=1).compile(target="c").solve([0], [2]).cost == pytest.approx(2)


@pytest.mark.parametrize("given", ["my tools/cc", "'./my tools/cc' -w"])
def test_a_compiler_at_a_relative_path(given, cache, monkeypatch):
    Path("my tools").mkdir()
    Path("my tools/cc").write_text('#!/bin/sh\nexec gcc "$@"\n')
    Path("my tools/cc").chmod(0o700)
    monkeypatch.setenv("CC", given)
    assert answer() == 42


def test_a_windows_path_keeps_its_separators(monkeypatch):
    asked = []
    monkeypatch.setenv("CC", r"C:\mingw\bin\gcc.exe -m64")
    monkeypatch.setattr(library, "os", SimpleNamespace(**vars(os) | {"sep": "\\"}))
    monkeypatch.setattr(shutil, "which", asked.append)
    with pytest.raises(DeriveError, match="no C compiler"):
        library.compiler()
    assert PureWindowsPath(asked[-1]) == PureWindowsPath(r"C:\mingw\bin\gcc.exe")


def test_a_relative_cache_is_ignored(cache, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", "cache")
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    assert answer() == 42
    assert list(Path("home/.cache/derive-projectors").glob("*.so"))
    assert not cache.exists()


def test_an_unusable_cache_is_done_without(cache):
    cache.touch()
    assert answer() == 42
