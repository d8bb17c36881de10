import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from derive._api.shipped import MODULES

ROOT = Path(__file__).parents[2]
COMMANDS = re.findall(r"-m derive (.*) --force", (ROOT / "Makefile").read_text())


@pytest.mark.parametrize("words", COMMANDS)
def test_committed_modules_are_not_stale(words, tmp_path):
    """The committed files were written under a random hash seed, so no order depends on that."""
    command = [sys.executable, "-m", "derive", *words.split()]
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
    (fresh,) = tmp_path.glob("generated/*")
    assert fresh.read_text() == (ROOT / "generated" / fresh.name).read_text(), "run make generated"


def test_modules_need_only_numpy():
    paths = list(ROOT.glob("generated/*.py"))
    assert len(paths) == sum("--target c" not in words for words in COMMANDS)
    assert {path.stem for path in paths} == set(MODULES)
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            name = node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
            assert name.split(".")[0] in {"numpy", *sys.stdlib_module_names}
