"""The manual's examples: `pycon` blocks are doctests, and `console` blocks run, with their output.

A block with a file name after its language is written to that file first.
"""

import doctest
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli):
    text, session = page.read_text("utf-8"), ""
    for language, name, body in BLOCK.findall(text):
        if name:
            Path(name).write_text(body)
        elif language == "pycon":
            session += body + "\n"
        elif language == "console":
            for command, shown in re.findall(r"\$ python -m derive (.*)\n((?:(?!\$ ).*\n)*)", body):
                done = cli(*shlex.split(command))
                printed = done.out + done.err
                assert doctest.OutputChecker().check_output(shown, printed, FLAGS), printed
    examples = doctest.DocTestParser().get_doctest(session, {}, page.name, None, 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(examples).failed
    plt.close("all")
    for link in re.findall(r"\]\(([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / link).exists()
