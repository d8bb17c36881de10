"""The timeout, signals, and modules of the user's own that have our names."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import sympy as sp

from derive import DeriveError, System
from derive._exact import polynomials

# FLINT would take hours over one call that factors these denominators.
STUCK = "[0 1; 1/(a^840 - b^840) 1/(a^720 - c^720 + 1)]"
COMMAND = [sys.executable, "-m", "derive"]
posix = pytest.mark.skipif(os.name != "posix", reason="signals")


def run(*words):
    return subprocess.run(words, capture_output=True, text=True, timeout=60)


def as_from_a_terminal():
    """The tests themselves may run with these signals ignored."""
    os.setsid()
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


def stuck(*prefix, timeout="60"):
    """The command, once it is waiting for its helper process."""
    words = [*prefix, *COMMAND, "system", "--A", STUCK, "--B", "0,1", "--timeout", timeout]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    process = subprocess.Popen(words, **streams, text=True, preexec_fn=as_from_a_terminal)
    while not (helpers := psutil.Process(process.pid).children()) and process.poll() is None:
        time.sleep(0.05)
    return process, helpers[0]


def ends(process):
    with suppress(psutil.NoSuchProcess):
        for _ in range(200):
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            time.sleep(0.05)
        return False
    return True


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_timeout_stops_a_long_call_into_flint():
    done = run(*COMMAND, "system", "--A", STUCK, "--B", "0,1", "--timeout", "1")
    assert done.returncode == 2
    assert "--timeout" in done.stderr


def test_it_does_so_from_python_in_any_thread():
    before = psutil.Process().children()
    with ThreadPoolExecutor(1) as pool, pytest.raises(DeriveError, match="limit of 1 s"):
        pool.submit(System, STUCK, "0,1", timeout=1).result(timeout=60)
    assert psutil.Process().children() == before


def test_the_helper_process_gives_the_same_formulas(monkeypatch):
    for name in ("QUICK_PAIRS", "QUICK_FACTOR_TERMS"):
        monkeypatch.setattr(polynomials, name, 1)
    a, b, t = sp.symbols("a b t")
    phi = System("[-a/3 1; 0 -1/(a + b)]", "[0; 1]").phi
    point = {a: 2, b: 3, t: 1}
    wanted = sp.Matrix([[-a / 3, 1], [0, -1 / (a + b)]]).subs(point).exp()
    assert (phi.subs(point) - wanted).evalf().norm() < 1e-14


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_an_interruption_leaves_nothing(name):
    process, helper = stuck()
    os.kill(process.pid, getattr(signal, name))
    assert (process.communicate(timeout=30)[1], process.returncode) == ("interrupted\n", 130)
    assert ends(helper)
    assert not list(Path().iterdir())


@posix
def test_nohup_is_respected():
    process, _ = stuck("nohup", timeout="3")
    os.killpg(process.pid, signal.SIGHUP)
    assert "--timeout" in process.communicate(timeout=30)[1]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the helper ends with the timeout")
def test_nothing_outlives_a_kill():
    process, helper = stuck()
    time.sleep(1)
    process.kill()
    process.communicate()
    assert ends(helper)


@pytest.mark.parametrize("file", ["runtime.py", "runtime/__init__.py", "runtime/log.txt"])
def test_a_runtime_of_the_users_own(file):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text("seconds = 3\n")
    assert run(*COMMAND, "double-integrator").returncode == 0
    done = run(sys.executable, "-c", "from derive import System")
    assert ("hides the package 'runtime'" in done.stderr) == file.endswith(".py")


def test_a_name_that_is_shipped_gets_a_warning(cli):
    Path("double_integrator.toml").write_text("A = [[0, 1], [0, -1]]\nB = [0, 1]\n")
    assert "warning: generated.double_integrator" in cli("system", "double_integrator.toml").err
    assert "warning" not in cli("double-integrator").err
    assert "hides the package runtime" in cli("double-integrator", "-o", "runtime.py").err
    with pytest.warns(UserWarning, match="generated.oscillator is also"):
        System(-1, 1).emit("generated/oscillator.py")
