"""The helper process for large polynomials, where it cannot start and where it fails."""

import os
import sys

import psutil
import pytest

from derive import DeriveError
from derive._exact import helper, polynomials
from derive._exact.operations import RING

pytestmark = pytest.mark.skipif(os.name != "posix", reason="shell scripts and signals")
X, Y = RING.gens()[:2]


@pytest.fixture(autouse=True)
def every_product_is_large(monkeypatch):
    monkeypatch.setattr(polynomials, "QUICK_PAIRS", 0)


@pytest.fixture
def executable(tmp_path, monkeypatch):
    def install(text):
        path = tmp_path / "program"
        path.write_text(text)
        path.chmod(0o755)
        monkeypatch.setattr(sys, "executable", str(path))

    return install


@pytest.fixture
def sitecustomize(tmp_path, executable):
    def install(source):
        (tmp_path / "sitecustomize.py").write_text(source)
        executable(f'#!/bin/sh\nPYTHONPATH="{tmp_path}:$PYTHONPATH" exec "{sys.executable}" "$@"\n')

    return install


def helpers_after_two_products():
    before = set(psutil.Process().children())
    with polynomials.helper_process(60):
        for _ in range(2):
            assert polynomials.product(X + Y, X - Y) == X**2 - Y**2
        helpers = set(psutil.Process().children()) - before
    assert set(psutil.Process().children()) <= before
    return len(helpers)


def test_a_sitecustomize_that_prints(sitecustomize):
    sitecustomize("import sys\nprint('hello' * 50_000, flush=True)\nprint(1, file=sys.stderr)")
    assert helpers_after_two_products() == 1


@pytest.mark.parametrize("body", ["echo usage", "exit 3", "exec sleep 60", "exec yes"])
def test_an_executable_that_is_not_python_is_tried_once(body, executable, tmp_path, monkeypatch):
    monkeypatch.setattr(helper, "HANDSHAKE_SECONDS", 1)
    executable(f'#!/bin/sh\necho started >> "{tmp_path}/log"\n{body}\n')
    assert helpers_after_two_products() == 0
    assert (tmp_path / "log").read_text() == "started\n"


@pytest.mark.parametrize("path", [None, "", "/no/such/python", __file__])
def test_an_executable_that_does_not_run(path, monkeypatch):
    monkeypatch.setattr(sys, "executable", path)
    assert helpers_after_two_products() == 0


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        ("raise MemoryError", "ran out of memory"),
        ("os.kill(os.getpid(), 9)", "ended by signal 9"),
        ("raise RuntimeError", "ended with status 1"),
    ],
)
def test_a_failure_is_called_what_it_is(failure, words, sitecustomize):
    sitecustomize(f"import flint, os\ndef fail(*_):\n    {failure}\nflint.fmpq_mpoly = fail")
    with pytest.raises(DeriveError, match=words) as caught:
        helpers_after_two_products()
    assert ("memory" in str(caught.value)) == ("Memory" in failure)
