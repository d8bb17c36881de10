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
