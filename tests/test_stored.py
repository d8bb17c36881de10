"""What users stored still opens whole.

Format version 1 is commit 227d190, version 2 is dafddea, and version 3 is 79e8a8b.
Each folder in stored/ was written with its commit and holds x'' + x' + 4 x = u, which is steered
from (1, 0) to rest in time 3, mostly with |u| <= 0.45. Never regenerate them. In version2,
derive.pickle is from a8e7157, which had every name of derive that a released pickle may hold.
"""

import io
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from reference import Reference, distance, errors

import runtime
from generated import double_integrator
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


@pytest.fixture(scope="module")
def version2():
    return pickle.loads((FOLDER.with_name("version2") / "objects.pickle").read_bytes())


def test_results_of_version_2(version2):
    for name, options in version2["options"].items():
        with warnings.catch_warnings(action="ignore"):
            now = solve(NumericProjector(A, [0, 1], 3), *ENDS, points=31, **options)
        old = version2["results"][name]
        for result in (old, pickle.loads(pickle.dumps(old))):
            assert (result.status, result.lower_bound) == (now.status, -np.inf)
            assert (result.certificate is None) == now.success
            assert result.history.size == result.nit
            assert len(result.contacts) == len(now.contacts)
            if now.success:
                assert result.cost == pytest.approx(now.cost, rel=1e-6)
                assert distance(result.states, now.states) < 1e-3
                assert result.switch_times == pytest.approx(now.switch_times)


def test_other_objects_of_version_2(version2):
    move = np.zeros(9), np.eye(9)[0]
    exact = Reference(np.eye(9, k=1), np.eye(9)[-1], 3)
    assert solve(version2["chain"], *move).cost == pytest.approx(exact.energy(*move), rel=1e-9)
    assert isinstance(version2["error"], runtime.ProjectorError)
    assert isinstance(version2["error"], double_integrator.ProjectorError)
    assert all(x is getattr(runtime, x.__name__) for x in version2["functions"])


def test_objects_of_version_3(fresh):
    stored = pickle.loads((FOLDER.with_name("version3") / "objects.pickle").read_bytes())
    for name, options in stored["options"].items():
        with warnings.catch_warnings(action="ignore"):
            now = solve(NumericProjector(A, [0, 1], 3), *ENDS, **options)
        old = stored["results"][name]
        for result in (old, pickle.loads(pickle.dumps(old))):
            assert (result.status, result.contacts) == (now.status, now.contacts)
            assert result.message[:12] == now.message[:12]
            assert type(result.certificate) is type(now.certificate)
            if now.success:
                assert result.cost == pytest.approx(now.cost, rel=1e-6)
                assert distance(result.states, now.states) < 1e-6
    assert solve(stored["discrete"], *ENDS, Q=1).tf == 6
    for p in stored["projector"], stored["system"].compile()(k=4, tf=3):
        assert solve(p, *ENDS, 0.45).cost == pytest.approx(fresh.cost, rel=1e-9)


def test_a_pickle_names_no_internals(version2):
    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("runtime."):
                assert (module, name) == ("runtime._stored", "restore")
            return super().find_class(module, name)

    mass = double_integrator.Projector(tf=1)
    with warnings.catch_warnings(action="ignore"):
        refuted = [
            solve(mass, [0, 0], [1, 0], state_bounds=(None, [None, 0.9])),
            solve(mass, [0, 0], [1, 0], state_bounds=(None, 0.5)),
            solve(NumericProjector(np.eye(2), [1, 0], 1), [0, 0], [1, 1]),
            solve(NumericProjector(lambda t: np.eye(2), np.eye(2), 1), [0, 0], [9, 9], radius=1),
        ]
    *_, again = Watching(io.BytesIO(pickle.dumps((version2, refuted)))).load()
    assert [x.message for x in again] == [x.message for x in refuted]
    assert all(x.certificate is not None for x in again)
