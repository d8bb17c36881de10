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
    if words[0] == "cc" and not (shutil.which("cc") or os.environ.get("DERIVE_REQUIRE_PROGRAMS")):
        pytest.skip("there is no C compiler")
    words = [sys.executable if word == "python" else word for word in words]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    return SimpleNamespace(status=done.returncode, out=done.stdout, err=done.stderr)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    """The names that GitHub gives to the headings of a page."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def own_modules(tmp_path, monkeypatch):
    """A page may import the modules that it writes, and no later test sees them."""
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    yield
    for file in tmp_path.glob("*.py"):
        if getattr(sys.modules.get(file.stem), "__file__", None) == str(file):
            del sys.modules[file.stem]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, cli, own_modules):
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
