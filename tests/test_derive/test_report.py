import json
import re
import shutil
import subprocess

import pytest
import sympy as sp
from reference import Reference, distance
from systems import OSCILLATOR, TWO_MASSES, UNCONTROLLABLE, evaluated, oscillator

from derive import System

CUBIC = "[0 1 0; 0 0 1; -1 -2 -1]", "[0 0 1]"
SYSTEMS = [
    OSCILLATOR,
    TWO_MASSES,
    UNCONTROLLABLE,
    CUBIC,
    ("[-ka 0 0; ka -ke-k12 k21; 0 k12 -k21]", "[1 0 0]"),
    ("[-a__b x_y_z; Alpha -xnorm]", "[c_ 0; s k1]"),
    ("[0 1; -alpha -beta*w11]", "[u; tau]"),
    ("0", "0"),
]


@pytest.mark.parametrize("system", SYSTEMS)
def test_text_fits_the_page(system):
    report = str(System(*system))
    assert max(map(len, report.splitlines())) <= 100
    assert "Verified exactly" in report


def test_a_free_zeta_shows_three_cases():
    assert re.findall(r"if (.*):", str(oscillator())) == [
        *("zeta < 1 (under-damped)", "zeta = 1 (critically damped)", "zeta > 1 (over-damped)")
    ]


def equations(report):
    joined = re.sub(r"\n {6}", " ", report)
    return dict(re.findall(r"^  ([\w()]+) = ([^\[\n]*)$", joined, re.MULTILINE))


@pytest.mark.parametrize(
    "system", [oscillator(zeta=0.5), oscillator("zeta > 1"), System("[-a 1; 0 -alpha]", "[k1 1]")]
)
def test_the_printed_projector_is_proved_when_pasted_back(system):
    printed = equations(str(system))
    formula = printed.pop("P(u)(t)")
    del printed["J"]
    assert system.check(projector=formula, let=printed).status == "proved"


def test_a_large_system_shows_its_structure(cli):
    assert "--full" in cli("manipulator").out


@pytest.mark.parametrize("system", [CUBIC, TWO_MASSES, ("[0 1; -2 -1]", "[0 1]")])
def test_json_is_complete(cli, system):
    data = json.loads(cli("system", "--A", system[0], "--B", system[1], "--format", "json").out)
    names = {}
    for name, text in data["definitions"].items():
        text = text.replace("RootSum", "Sum_")
        roots = {"Sum_": lambda f, term: sp.Add(*map(term, sp.Poly(f).nroots(30)))}
        names[name] = sp.sympify(text, names | roots)
    exact = Reference(data["A"], data["B"], 1.5)
    wanted = {"phi": exact.phi(0.7), "gramian": exact.gramian(), "jacobian": exact.jacobian()}
    for name, matrix in wanted.items():
        formula = sp.Matrix([[sp.sympify(x, names) for x in row] for row in data[name]])
        assert distance(evaluated(formula, t=0.7, tf=1.5), matrix) < 1e-13


@pytest.mark.parametrize("system", SYSTEMS)
def test_latex_compiles(cli, system, tmp_path):
    source = cli("system", "--A", system[0], "--B", system[1], "--format", "latex").out
    assert source.count("{") == source.count("}")
    assert source.rstrip().endswith(r"\end{document}")
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (tmp_path / "report.tex").write_text(source)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "report.tex"], capture_output=True, text=True, input=""
    )
    assert done.returncode == 0, done.stdout[-500:]
    assert "Overfull" not in done.stdout


def test_notebooks_get_mathematics():
    system = oscillator(zeta=0)
    assert r"\omega_{0}" in system._repr_latex_()
    wrong = system.check(phi="[1 t; 0 1]")._repr_latex_()
    assert wrong.startswith("$$")
    assert r"\cos" in wrong
