"""The formulas in a module are what computes its answers."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import Reference, errors

from derive import DeriveError, System
from derive._emit import formulas, module
from derive._emit.load import load
from derive._emit.stored import stored

GENERATED = Path(__file__).parents[2] / "generated"
POINTS = {
    "double_integrator": {"tf": 2},
    "oscillator": {"omega0": 2, "zeta": 0.3, "tf": 3},
    "oscillator_zeta_0p5": {"omega0": 2, "tf": 3},
    "manipulator": {"tf": 0.0522},
}
AFFECTS = {"_Phi": "phi", "_G": "control", "_W": "gramian", "_J": "jacobian"}


def source_of(name):
    return (GENERATED / f"{name}.py").read_text()


def corrupted(source, function):
    """The source with a function's time argument off by a thousandth."""
    head = re.search(rf'def {function}\((\w+):.*?""".*?"""\n', source, re.DOTALL)
    return source.replace(head[0], f"{head[0]}    {head[1]} = {head[1]} * 1001 / 1000\n")


@pytest.mark.parametrize("name", POINTS)
def test_a_corrupted_formula_changes_the_answer(name):
    p = load(source_of(name))(**POINTS[name])
    exact = Reference(p.A.tolist(), p.B.tolist(), p.tf, 50)
    assert max(errors(p, exact).values()) < 1e-11
    for function, result in AFFECTS.items():
        source = corrupted(source_of(name), function)
        broken = load(source.replace("KEPT_TABLES = 32", "KEPT_TABLES = 0"))(**POINTS[name])
        assert errors(broken, exact)[result] > 1e-5


@pytest.mark.parametrize("function", [*AFFECTS, "_Gamma"])
@pytest.mark.parametrize("A", ["[0 1; -k -1]", "[-1 1; 0 -1.001]"])
def test_a_module_with_a_corrupted_formula_is_not_written(A, function, monkeypatch, tmp_path):
    """In the second system the formulas cancel, so that the fallback would hide the fault."""
    original = formulas.FormulaWriter.functions

    def functions(writer):
        texts = original(writer)
        return [corrupted(x, function) if x.startswith(f"def {function}(") else x for x in texts]

    monkeypatch.setattr(formulas.FormulaWriter, "functions", functions)
    with pytest.raises(DeriveError, match="not written"):
        System(A, "[0 1]").emit(tmp_path / "m.py")
    assert not list(tmp_path.iterdir())


def test_a_module_with_corrupted_constants_is_not_written(monkeypatch, tmp_path):
    def wrong(*arguments):
        right = stored(*arguments)
        return right._replace(subclass=right.subclass.replace("        -", "        -1", 1))

    monkeypatch.setattr(module, "stored", wrong)
    with pytest.raises(DeriveError, match="not written"):
        System("[-1 0; 0 -1.0000001]", "[-1 1]", 1).emit(tmp_path / "m.py")


def test_a_chain_of_integrators_carries_no_doubling():
    assert not re.search("(?i)decimal|class (Doubling|Ladder)", source_of("double_integrator"))


def test_the_projector_comes_before_the_support_code():
    source = source_of("oscillator")
    marks = ["def _Phi(", "def _G(", "def _W(", "def _J(", "Theorem 1: P(u)", "# Support code"]
    places = [source.index(mark) for mark in marks]
    assert places == sorted(places)


def test_a_sparse_system_is_written_without_its_zeros():
    A = np.kron(np.eye(8, dtype=int), [[0, 1], [0, 0]])
    B = np.kron(np.eye(8, dtype=int), [[0], [1]])
    system = System(A, B)
    assert "0, 0, 0" not in system._module.source.partition("def _system")[2]
    wanted = np.kron(np.eye(8), [[9, 4.5], [4.5, 3]])
    assert system.compile()(tf=3).gramian() == pytest.approx(wanted)


def test_an_old_numpy_is_named(monkeypatch):
    monkeypatch.setattr(np, "__version__", "1.26.4")
    with pytest.raises(ImportError, match="needs NumPy 2 or later, but this is NumPy 1.26.4"):
        exec(source_of("oscillator"), {})


def test_modules_pass_mypy_in_a_users_project(tmp_path):
    pytest.importorskip("mypy")
    System("[-1 0; 0 -1.0000001]", "[1 1]", "pi").emit(tmp_path / "known.py")
    System("[0 1 0; 0 0 1; -a -sqrt(b) -sin(c)]", "[0 0 1]").emit(tmp_path / "cubic.py")
    (tmp_path / "chain.py").write_text(source_of("double_integrator"))
    command = [sys.executable, "-m", "mypy", "--strict", "."]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout
