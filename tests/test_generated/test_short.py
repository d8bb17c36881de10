"""Short functions, run in their own languages, against mpmath's matrix exponential."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from derive import DeriveError, System
from tests.models import MODELS, Model
from tests.reference import Reference

STRICT = ["-O2", "-Wall", "-Wextra", "-Wshadow", "-Werror", "-pedantic"]
OSCILLATOR = Model("[0 1; -omega^2 -2*zeta*omega]", "[0; 1]", {"omega": 3, "zeta": 1}, 0.1)
# Their names are words of Python, C and MATLAB, and those of our own variables.
CLASHING = Model(
    "[-end 0; real -double]",
    "[dt*fast; e1]",
    {"end": 2, "real": 3, "double": 4, "dt": 5, "fast": 6, "e1": 7},
    1,
)


def run(*words):
    if not (shutil.which(words[0]) or os.environ.get("DERIVE_REQUIRE_PROGRAMS")):
        pytest.skip(f"{words[0]} is not installed")
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def in_python(system, points, sizes, only=None):
    system.emit("plant.py", short=True, only=only)
    run(sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "plant.py")
    plant = runpy.run_path("plant.py")["plant"]
    results = [plant(*point) for point in points]
    return [np.concatenate(x if sizes[1:] else [x], axis=None) for x in results]


def in_c(system, points, sizes, only=None):
    system.emit("plant.h", short=True, only=only)
    places = ", ".join(f"y + {start}" for start in np.cumsum([0, *sizes[:-1]]))
    calls = [f"plant({', '.join(map(repr, point))}, {places}); show();" for point in points]
    Path("main.c").write_text(
        f'#include "plant.h"\n#include <stdio.h>\nstatic double y[{sum(sizes)}];\n'
        f'static void show(void) {{ for (int i = 0; i < {sum(sizes)}; i++) printf("%.17g ", y[i]); '
        f"}}\nint main(void) {{ {' '.join(calls)} return 0; }}\n"
    )
    run("g++", "-x", "c++", *STRICT, "-fsyntax-only", "main.c")
    run("gcc", "-std=c99", *STRICT, "main.c", "-o", "main", "-lm")
    return np.array(run("./main").split(), float).reshape(len(points), -1)


def in_octave(system, points, sizes, only=None):
    system.emit("plant.m", only=only)
    results = ", ".join(f"y{i}" for i in range(len(sizes)))
    shown = results.replace(",", "',") + "'"
    calls = [f"[{results}] = plant{tuple(x)}; printf('%.17g ', {shown});" for x in points]
    printed = run("octave-cli", "--norc", "--eval", " ".join(calls).replace(",)", ")"))
    return np.array(printed.split(), float).reshape(len(points), -1)


LANGUAGES = [in_python, in_c, in_octave]
pytestmark = pytest.mark.usefixtures("cli")  # Each test works in an empty folder.


def require_right(model, point, found):
    step, *values = point
    A, B = model.matrices(dict(zip(sorted(model.values), values, strict=True)))
    n, m = np.shape(B)
    held = [[*a, *b] for a, b in zip(A, B, strict=True)] + [[0] * (n + m)] * m
    Ad, Bd = np.hsplit(Reference(held, [0] * (n + m), step, 60).phi(step)[:n], [n])
    Qd = Reference(A, B, step, 60).gramian()
    root = np.sqrt(Qd.diagonal())
    scales = np.abs(Ad).max(), np.abs(Bd).max(), np.outer(root, root)
    results = np.split(found, [n * n, n * (n + m)])
    for got, wanted, scale in zip(results, (Ad, Bd, Qd), scales, strict=True):
        assert (np.abs(got.reshape(n, -1) - wanted) <= 1e-9 * scale + 1e-300).all(), point


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("name", ["stiff servo", "manoeuvre", "suspension", "clashing"])
@pytest.mark.filterwarnings("ignore:the parameter .* is .*_ in")
def test_physical_models(name, language):
    """They have complex poles, real ones and the series. In the last point all parameters meet."""
    model = MODELS.get(name, CLASHING)
    usual = [float(model.values[x]) for x in sorted(model.values)]
    points = [[model.step * factor, *usual] for factor in (0.0, 1e-5, 1.0, 30.0)]
    points.append([0.7, *[2.0] * len(usual)])
    n, m = np.shape(list(model.matrices())[1])
    results = language(model.system(), points, [n * n, n * m, n * n])
    for point, found in zip(points, results, strict=True):
        require_right(model, point, found)
    (lines,) = (file.read_text().splitlines() for file in Path().glob("plant.*"))
    assert len(lines) <= 130
    assert max(map(len, lines)) <= 100


def test_the_oscillator_has_no_special_cases():
    system = System(OSCILLATOR.A, OSCILLATOR.B, assume="omega, zeta >= 0")
    plant = runpy.run_path(system.emit("plant.py", short=True))["plant"]
    sizes = st.floats(-4, 2).map(lambda x: 10**x)
    near_critical = st.floats(-16, -2).flatmap(lambda x: st.sampled_from([1 - 10**x, 1 + 10**x]))

    @settings(max_examples=40, derandomize=True, deadline=None)
    @given(sizes, sizes | st.just(0.0), sizes | near_critical | st.sampled_from([0.0, 1.0]))
    def check(step, omega, zeta):
        found = np.concatenate(plant(step, omega, zeta), axis=None)
        require_right(OSCILLATOR, [step, omega, zeta], found)

    plant(np.float32(0.5), 1.0, 2.0)  # This must not leave its rounding in the helper's cache.
    require_right(OSCILLATOR, [0.5, 1, 2], np.concatenate(plant(0.5, 1.0, 2.0), axis=None))
    check()


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("A", ["[0 1 0; 0 0 1; 0 0 -a]", "[0 1 0; 0 0 1; -1 -3 -a]"])
@pytest.mark.parametrize("only", [None, ["cd"], ["Qd", "Ad"]])
def test_drift_and_noise(A, only, language):
    system = System(A, "[0; 0; 1]", drift="[0; -g; 0]", noise="[s 0; 0 0; 0 2]")
    numbers = [row.split() for row in A.strip("[]").replace("a", "2").split(";")]
    noisy = Reference(numbers, [[0.5, 0], [0, 0], [0, 2]], 0.3)
    integral = np.zeros((3, 3))
    for t, weight in zip(*np.polynomial.legendre.leggauss(8), strict=True):
        integral += 0.15 * weight * noisy.phi(0.15 * (t + 1))
    true = {
        "Ad": noisy.phi(0.3),
        "Bd": integral[:, 2],
        "cd": -9.81 * integral[:, 1],
        "Qd": noisy.gramian(),
    }
    wanted = [M for key, M in true.items() if key in (only or true)]
    (found,) = language(system, [[0.3, 2.0, 9.81, 0.5]], [M.size for M in wanted], only)
    np.testing.assert_allclose(found, np.concatenate(wanted, axis=None), rtol=1e-11, atol=1e-16)


def test_plain_forms_need_no_helper():
    lag = Path(System("-1/tau", "1", assume="tau > 0").emit("lag.m")).read_text()
    mass = Path(System("[0 1; 0 0]", "[0; 1]").emit("mass.m")).read_text()
    assert "exp(-dt / tau)" in lag
    assert "dt^3 / 3" in mass
    assert "differences" not in lag + mass


def test_real_poles_need_no_complex_arithmetic():
    assert "complex" not in Path(MODELS["walls"].system().emit("walls.h", short=True)).read_text()


def test_a_form_that_fails_its_trial_is_not_written(monkeypatch):
    monkeypatch.setattr("derive._emit.short.function.TRIAL_TOLERANCE", 1e-20)
    with pytest.raises(DeriveError, match="no short function is right"):
        OSCILLATOR.system().emit("plant.m")
    assert not Path("plant.m").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--short --only cd", "Ad, Bd, Qd"),
        ("--short -o for.py", "named after its file"),
        ("-o my-plant.m", "named after its file"),
        ("-o filter.m", "MATLAB has that name"),
        ("--short -o gamma.h", "C has that name"),
        ("--only Ad", "--short"),
        ("--short --x0 0,1 --xf 0,0", "--x0"),
    ],
)
def test_refusals(cli, words, cause):
    done = cli("oscillator", *words.split())
    assert done.status == 2
    assert cause in done.err
    assert not list(Path().rglob("*.*"))
