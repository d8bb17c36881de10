"""The manual's examples: `pycon` blocks are doctests, and `console` blocks run, with their output.

A block with a file name after its language is written to that file first.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
STATUSES = {"wrong": 1, "infeasible": 1, "error": 2}  # by the first word that the page shows
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def program(*words):
    if words[0] == "cc" and not (shutil.which("cc") or os.environ.get("DERIVE_REQUIRE_COMPILER")):
        pytest.skip("there is no C compiler")
    words = [sys.executable if word == "python" else word for word in words]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    return SimpleNamespace(status=done.returncode, out=done.stdout, err=done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli):
    text = page.read_text("utf-8")
    session = ""
    for language, name, body in BLOCK.findall(text):
        if name:
            Path(name).write_text(body)
        elif language == "pycon":
            session += body + "\n"
        elif language == "console":
            for command, shown in re.findall(r"\$ (.*)\n((?:(?!\$ ).*\n)*)", body):
                words = shlex.split(command)
                done = cli(*words[3:]) if words[1:3] == ["-m", "derive"] else program(*words)
                printed = done.out + done.err
                assert done.status == STATUSES.get(shown.partition(":")[0], 0), printed
                assert doctest.OutputChecker().check_output(shown, printed, FLAGS), printed
    examples = doctest.DocTestParser().get_doctest(session, {}, page.name, None, 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(examples).failed
    plt.close("all")
    for link in re.findall(r"\]\(([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / link).exists()
