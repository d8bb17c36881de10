"""The MATLAB script of docs/paper.md and the divided differences of docs/mathematics.md.

Both are taken from the pages as they are written.
"""

import functools
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import mpmath as mp
import numpy as np
import piqp
import pytest
from scipy import sparse
from scipy.linalg import expm

DOCS = Path(__file__).parents[2] / "docs"
STEPS = 1000
# Each row has the values of the script's first line, and the cost of the continuous problem.
NAMES = "omega0", "zeta", "a", "lambda", "epsilon"
TABLE_1 = [
    ((1, 0.5, 4.96e-2, 0.65, 1e-7), 3.98390198139e-3),
    ((1, 0, 0.259, 0.75, 1e-6), 0.169683640927),
    ((5, 0, 0.259, 0.75, 1e-6), 0.169683640927),
    ((5, 0.5, 9.34e-7, 0.6, 1e-12), 2.32952893071e-13),
]


def section(page, heading):
    return (DOCS / page).read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]


def by_qp_solver(omega0, zeta, bound):
    """The held control of least energy that takes the oscillator from (0, 1) to rest."""
    M = np.array([[0, 1, 0], [-(omega0**2), -2 * zeta * omega0, 1], [0, 0, 0]])
    flows = expm(M * np.linspace(2 * np.pi, 0, STEPS + 1)[:, None, None])[:, :2]
    responses = -np.diff(flows[:, :, 2], axis=0).T
    ones = np.ones(STEPS)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = 1e-11
    solver.settings.eps_rel = 0
    solver.setup(
        sparse.eye(STEPS, format="csc"),
        0 * ones,
        sparse.csc_matrix(responses),
        -flows[0, :, 1] / bound,
        x_l=-ones,
        x_u=ones,
    )
    assert solver.solve() == piqp.PIQP_SOLVED
    return bound * solver.result.x


def test_the_matlab_script_solves_the_oscillators_of_table_1(cli):
    if not (shutil.which("octave") or os.environ.get("DERIVE_REQUIRE_PROGRAMS")):
        pytest.skip("Octave is not installed")
    text = section("paper.md", "In MATLAB")
    (command,) = re.findall(r"^\$ python -m derive (.*)", text, re.MULTILINE)
    (script,) = re.findall(r"```matlab.*?\n(.*?)```", text, re.DOTALL)
    assert cli(*shlex.split(command)).status == 0
    own_line, rest = script.split("\n", 1)
    other_lines = ["".join(map("{} = {};".format, NAMES, values)) for values, _ in TABLE_1[1:]]
    save = "dlmwrite('found.csv', [cost, control'], '-append');"
    runs = (f"{line}\n{rest}{save}\nclear\n" for line in (own_line, *other_lines))
    Path("driver.m").write_text("".join(runs))
    words = ["octave", "--no-gui", "--no-window-system", "--norc", "--quiet", "driver.m"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    found = np.loadtxt("found.csv", delimiter=",")
    assert float(re.search(r"The cost is (\S+),", text)[1]) == float(f"{found[0, 0]:.3e}")
    for (cost, *control), ((omega0, zeta, bound, *_), least) in zip(found, TABLE_1, strict=True):
        # The grid's error is of second order in the radians of a step.
        grid_error = 2 * (omega0 * 2 * np.pi / STEPS) ** 2
        assert cost == pytest.approx(least, rel=grid_error, abs=0)
        assert control == pytest.approx(by_qp_solver(omega0, zeta, bound), abs=grid_error * bound)


def divided_difference(t, *nodes):
    """By Opitz's formula, it is a corner of the exponential of a bidiagonal matrix."""
    Z = mp.diag(nodes)
    for i in range(len(nodes) - 1):
        Z[i, i + 1] = 1
    return mp.expm(Z * t)[0, len(nodes) - 1]


def as_python(formula):
    formula = formula.translate(str.maketrans({"[": "(", "]": ")", "−": "-", "²": "**2"}))
    return re.sub(r"(?<=[\w)]) (?=[\w(])|(?<=\d)(?=[pq])", "*", formula)


@pytest.mark.parametrize(("omega0", "zeta"), [(0, 0), (1.25, 0), (1.25, 0.5), (1.25, 1), (1.25, 2)])
@mp.workdps(20)
def test_one_formula_covers_the_five_cases(omega0, zeta):
    t = mp.mpf(1.5)
    A = mp.matrix([[0, 1], [-(omega0**2), -2 * zeta * omega0]])
    B = mp.matrix([0, 1])
    G = functools.cache(lambda s: mp.expm(A * s) * B)

    def integral(f):
        return mp.quad(lambda s: f(G(s)), [0, t], method="gauss-legendre")

    wanted = {
        "Φ": mp.expm(A * t),
        "Γ": mp.matrix([integral(lambda g: g[0]), integral(lambda g: g[1])]),
        "W₁₁": integral(lambda g: g[0] ** 2),
        "W₁₂": integral(lambda g: g[0] * g[1]),
        "W₂₂": integral(lambda g: g[1] ** 2),
    }
    text = section("mathematics.md", "Divided differences")
    formulas = dict(re.findall(r"^    (\S+) = (.*)", text, re.MULTILINE))
    assert formulas.keys() == wanted.keys()
    p, q = (omega0 * (-zeta + sign * mp.sqrt(zeta**2 - 1)) for sign in (-1, 1))
    e = functools.partial(divided_difference, t)
    names = {"A": A, "B": B, "I": mp.eye(2), "p": p, "q": q, "e": e}
    for name, formula in formulas.items():
        assert mp.norm(eval(as_python(formula), names) - wanted[name]) < 1e-17, name
