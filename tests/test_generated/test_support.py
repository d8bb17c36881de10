"""A module carries only the support code that it can run, and answers as if it carried all."""

import subprocess
import sys
import warnings

import numpy as np
import pytest

from derive import System
from derive._carried import facts as general
from derive._emit import module, reach
from derive._emit.load import run_module

# The arguments of System, and what its module must lack.
SYSTEMS = {
    "chain": ({"A": "0 1; 0 0", "B": "0; 1"}, ["Decimal", "reachable", "_assumptions"]),
    "longer chain": ({"A": "0 1 0; 0 0 1; 0 0 0", "B": "0; 0; 1"}, ["class Ladder"]),
    "mass": ({"A": "0 1; 0 0", "B": "0; 1/a", "assume": "a > 0"}, ["reachable", "Decimal"]),
    "falling rank": ({"A": "0, a - 1; 0, 0", "B": "0; 1"}, ["require_reachable", "defined_form"]),
    "lags": ({"A": "-a 0; 0 -1", "B": "1; 1"}, ["to_digits", "def cancellation"]),
    "root": ({"A": "0, 1; -sqrt(a), -abs(a)", "B": "0; 1"}, ["require_reachable"]),
    "cubic": ({"A": "0 1 0; 0 0 1; -a -2 -3", "B": "0; 0; 1"}, ["reachable", "to_digits"]),
    "uncontrollable": ({"A": "-a 0; 0 -1", "B": "1; 0"}, ["float_steering"]),
    "uncontrollable chain": ({"A": "0 1; 0 0", "B": "1; 0"}, ["float_steering", "Decimal"]),
    "drift": ({"A": "0 1; 0 -1", "B": "0; 1", "drift": "0; -1/a"}, ["require_reachable"]),
    "numbers": ({"A": "0 1; -2 -1", "B": "0; 1", "tf": 1}, ["reachable", "FEW_ROUNDINGS"]),
    "stored": ({"A": "-1 0; 0 -1.00001", "B": "1; 1", "tf": 1}, ["float_steering"]),
}
VALUES = {"a": [2, 1, 0, -1, [1, 3]], "tf": [1e-7, 30, 0, [1, 1e-5]]}


def source_of(arguments, path):
    System(**arguments).emit(path)
    return path.read_text()


def answers(source):
    names = run_module(source)
    n = names["Projector"]._shape[0]
    usual = {x: 1.5 for x in names["Projector"].__init__.__annotations__ if x != "return"}
    ends = np.arange(1.0, n + 1), np.zeros(n)

    def control(**point):
        p = names["Projector"](**point)
        return p.control([0, p.tf / 3], *ends)

    calls = [
        control,
        names["gramian"],
        names["jacobian"],
        lambda **point: names["energy"](*ends, **point),
        lambda **point: names["Projector"](**point).A,
        lambda **point: names["Projector"](**point).phi([1e-200, -3, 50]),
        lambda **point: names["Projector"](**point).input_matrix([1e-200, -3, 50]),
    ]
    for point in [usual, *(usual | {x: value} for x in usual for value in VALUES[x])]:
        for call in calls:
            with warnings.catch_warnings(action="ignore"):
                try:
                    yield call(**point).tobytes()
                except ValueError as error:
                    yield str(error)


@pytest.mark.parametrize("name", SYSTEMS)
def test_what_is_left_out_changes_no_answer(name, tmp_path, monkeypatch):
    arguments, absent = SYSTEMS[name]
    source = source_of(arguments, tmp_path / "lean.py")
    assert not [x for x in (*absent, *filter(str.isupper, vars(general))) if x in source]
    ruff = [sys.executable, "-m", "ruff", "check", "--select", "F", tmp_path / "lean.py"]
    if subprocess.run([*ruff[:3], "--version"], capture_output=True).returncode == 0:
        subprocess.run(ruff, check=True)

    known = module.facts
    unknown = {x: True for x, value in vars(general).items() if value is True}
    for choice_of_method in ("STEERS_IN_FLOAT64", "HAS_ROOT_SUMS", "HORIZON_IS_GIVEN"):
        del unknown[choice_of_method]
    monkeypatch.setattr(module, "facts", lambda *x, **y: known(*x, **y) | unknown)
    monkeypatch.setattr(reach, "_methods", lambda _: {})
    full = source_of(arguments, tmp_path / "full.py")
    assert len(full) > len(source)
    assert list(answers(source)) == list(answers(full))
