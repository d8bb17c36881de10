"""What users stored with format version 1, which is commit 227d190, still opens whole.

Every file in stored/version1 was written with that commit and holds x'' + x' + 4 x = u, which is
steered from (1, 0) to rest in time 3 with |u| <= 0.45. Never regenerate them.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from reference import Reference, distance, errors

from runtime import NumericProjector, critical_bound, solve

FOLDER = Path(__file__).parent / "stored" / "version1"
A = [[0, 1], [-4, -1]]
EXACT = Reference(A, [0, 1], 3)
ENDS = [1, 0], [0, 0]


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FOLDER / "objects.pickle").read_bytes())


@pytest.fixture(scope="module")
def fresh():
    return solve(NumericProjector(A, [0, 1], 3), *ENDS, 0.45, points=201)


def test_a_pickled_system(stored):
    assert max(errors(stored["system"].compile()(k=4, tf=3), EXACT).values()) < 1e-12


def test_pickled_projectors(stored, fresh):
    for p in stored["projectors"].values():
        assert distance(p.gramian(), EXACT.gramian()) < 1e-9
        assert distance(p.phi(2), EXACT.phi(2)) < 1e-9
        assert distance(p.jacobian(), EXACT.jacobian()) < 1e-9
        assert distance(p.project(np.zeros(401), *ENDS)[::50], EXACT.control(8, *ENDS)[0]) < 1e-9
        assert solve(p, *ENDS, 0.45).cost == pytest.approx(fresh.cost, rel=1e-9)


def test_pickled_results(stored, fresh):
    for name, result in stored["results"].items():
        tolerance = 1e-9 if name.endswith("True") else 1e-2  # The others are on a coarse grid.
        assert (result.status, result.success) == ("optimal", True)
        assert "relative residual" in result.message
        assert result.lower_bound == -np.inf
        assert result.cost == pytest.approx(fresh.cost, rel=tolerance)
        assert distance(result.inputs, fresh.inputs) < tolerance
        assert distance(result.control(result.time), fresh.inputs) < tolerance
        assert distance(result.states, fresh.states) < tolerance
        assert distance(result.switch_times, fresh.switch_times) < tolerance
        assert solve(stored["projectors"]["numeric"], *ENDS, 0.45, warm_start=result).success


def test_a_generated_module(fresh):
    namespace = {"__name__": "stored"}
    exec((FOLDER / "module.py.txt").read_text(), namespace)
    p = namespace["Projector"](k=4, tf=3)
    assert distance(solve(p, *ENDS, 0.45, points=201).states, fresh.states) < 1e-9
    assert critical_bound(p, *ENDS) < 0.45


def test_a_system_file(cli, fresh):
    done = cli("solve", "system", str(FOLDER / "system.toml"), "--format", "json")
    assert json.loads(done.out)["cost"] == pytest.approx(fresh.cost, rel=1e-9)
