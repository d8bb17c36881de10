"""Imports keep to the contracts in pyproject.toml."""

import subprocess
import sys
from pathlib import Path

# In a process of its own, since the linter changes sys.path and the settings of logging.
LINT = "from importlinter.cli import lint_imports_command; lint_imports_command()"


def test_the_import_contracts_hold():
    command = [sys.executable, "-c", LINT, "--no-cache"]
    root = Path(__file__).parent.parent
    done = subprocess.run(command, cwd=root, capture_output=True, encoding="utf-8", timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_plain_solve_imports_no_extension():
    code = """
import sys, runtime
from generated.oscillator import Projector
runtime.solve(Projector(omega0=1, zeta=0.5, tf=6), [0, 1], [0, 0], 0.06).states
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    extensions = {"runtime._states", "runtime._numerical", "runtime._precise", "runtime._quadratic"}
    assert not {*extensions, "runtime._sampled", "piqp", "flint", "sympy"} & set(loaded)
