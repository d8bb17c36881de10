"""The solver and the projector of a header, against `solve`, NumPy's projector and closed forms."""

import ctypes
import os
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from reference import Reference, distance

from derive import System
from runtime import NumericProjector, critical_bound, solve

OK, INFEASIBLE, NOT_CONVERGED, INACCURATE, BAD_INPUT = range(5)
STRICT = ["gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
WRAPPERS = """
#include "plant.h"
int solve(const plant_parameters *p, const double *x0, const double *xf, const double *lower,
          const double *upper, int times, const double *t, double *cost, double *u, double *x) {
    plant_solution s;
    const plant_status status = plant_solve(p, x0, xf, lower, upper, &s);
    *cost = s.cost;
    for (int i = 0; i < times; i++) {
        plant_control(&s, t[i], u + i * PLANT_INPUTS);
        plant_state(&s, t[i], x + i * PLANT_STATES);
    }
    return status;
}
int project(const plant_parameters *p, const double *x0, const double *xf, int points, double *u) {
    return plant_project(p, x0, xf, (size_t)points, u);
}
"""
pytestmark = pytest.mark.skipif(
    not (shutil.which("gcc") or os.environ.get("DERIVE_REQUIRE_PROGRAMS")), reason="there is no gcc"
)


class Plant:
    """Parameters are given by position, in the order of the header's struct."""

    def __init__(self, folder, A, B):
        with warnings.catch_warnings(action="ignore"):
            system = System(A, B)
            system.emit(folder / "plant.h")
        self.n, self.m = system.input_matrix.shape
        (folder / "wrappers.c").write_text(WRAPPERS)
        flags = ["-O1", "-shared", "-fPIC", "-fstack-usage", "wrappers.c", "-o", "plant.so", "-lm"]
        subprocess.run([*STRICT, *flags], cwd=folder, check=True)
        self.library = ctypes.CDLL(str(folder / "plant.so"))
        self.folder = folder

    def solve(self, parameters, x0, xf, lower=None, upper=None, t=(0,)):
        sides = [None if x is None else np.full(self.m, x, float).ctypes for x in (lower, upper)]
        *given, t = (np.array(x, float) for x in (parameters, x0, xf, t))
        found = np.empty(1), np.empty((t.size, self.m)), np.empty((t.size, self.n))
        pointers = [x.ctypes for x in (t, *found)]
        status = self.library.solve(*(x.ctypes for x in given), *sides, t.size, *pointers)
        return status, found[0].item(), found[1].T, found[2].T

    def project(self, parameters, x0, xf, u):
        given = [np.array(x, float).ctypes for x in (parameters, x0, xf)]
        return self.library.project(*given, u.shape[-1], u.ctypes)


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    """Its parameters are c, k and tf."""
    return Plant(tmp_path_factory.mktemp("spring"), "[0 1; -k -c]", "[0; 1]")


def assert_as_solve(plant, parameters, p, rng):
    """One random problem. Whether the header gave a verdict."""
    x0, xf = rng.normal(size=(2, plant.n))
    bound = critical_bound(p, x0, xf) * rng.choice([0.6, 0.999, 1.001, 1.05, 1.3, 3])
    box = [(-bound, bound), (-0.7 * bound, 1.9 * bound), (-0.3 * bound, np.inf)][rng.integers(3)]
    with warnings.catch_warnings(action="ignore"):
        wanted = solve(p, x0, xf, lower=box[0], upper=box[1])
    t = np.linspace(0, p.tf, 23)
    status, cost, u, x = plant.solve(parameters, x0, xf, *box, t)
    if status == OK:
        assert cost == pytest.approx(wanted.cost, rel=1e-9)
        assert np.abs(u - wanted.control(t)).max() < 1e-9 * np.abs(wanted.inputs).max()
        assert distance(x, wanted.state(t)) < 1e-9
    else:
        assert status != BAD_INPUT
        assert status != INFEASIBLE or wanted.status == "infeasible"
        assert np.isnan([cost, *u.flat, *x.flat]).all()
    return status in (OK, INFEASIBLE)


def test_a_spring_at_any_parameters(spring):
    rng = np.random.default_rng(0)
    verdicts = []
    for k, zeta in np.ndindex(6, 6):
        k = [0, 1e-9, 1, 4, 30, -1][k]
        c = 2 * abs(k) ** 0.5 * [0, 1e-10, 0.3, 1, 1 + 1e-12, 4][zeta]
        tf = rng.uniform(0.5, 4)
        p = NumericProjector([[0, 1], [-k, -c]], [0, 1], tf)
        verdicts += [assert_as_solve(spring, [c, k, tf], p, rng) for _ in range(3)]
    assert np.mean(verdicts) > 0.97


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 2), (5, 2)])
def test_random_systems(n, m, tmp_path):
    rng = np.random.default_rng(n)
    A = (rng.normal(size=(n, n)) - 0.5 * np.eye(n)).round(1)
    B = rng.normal(size=(n, m)).round(1)
    plant = Plant(tmp_path, A, B)
    horizons = rng.uniform(1, 3, 20)
    verdicts = [assert_as_solve(plant, [tf], NumericProjector(A, B, tf), rng) for tf in horizons]
    assert np.mean(verdicts) > 0.9
    x0, xf = rng.normal(size=(2, n))
    cost = plant.solve([2], x0, xf)[1]
    assert cost == pytest.approx(Reference(A, B, 2).energy(x0, xf), rel=1e-9)
    u = rng.normal(size=(m, 401))
    wanted = NumericProjector(A, B, 2).project(u, x0, xf)
    assert plant.project([2], x0, xf, u) == OK
    assert distance(u, wanted) < 1e-9
    frames = re.findall(r"plant\.h:.*\t(\d+)\t", next(tmp_path.glob("*.su")).read_text())
    stated = re.search(r"most\W+(\d+) bytes of stack\. ", (tmp_path / "plant.h").read_text())
    assert 0 < max(map(int, frames)) < int(stated[1])


@pytest.mark.parametrize("bound", [0.259, 1 / np.pi * (1 - 1e-6)])
def test_no_switch_is_missed_over_a_hundred_oscillations(spring, bound):
    """Each period is the same. With the second bound the arcs at a bound are very short."""
    one, hundred = (
        spring.solve([0, k, 2 * np.pi], [0, 1], [0, 0], -bound, bound) for k in (1, 1e4)
    )
    wanted = solve(NumericProjector([[0, 1], [-1, 0]], [0, 1], 2 * np.pi), [0, 1], [0, 0], bound)
    assert (one[0], hundred[0]) == (OK, OK)
    assert [one[1], hundred[1]] == pytest.approx([wanted.cost] * 2, rel=1e-11)


@pytest.mark.parametrize("move", [0, 2**-40, 2**-20])
def test_a_small_move_far_from_the_origin(spring, move):
    status, cost, *_ = spring.solve([0, 0, 1], [1, 0], [1 + move, 0], -1, 1)
    assert (status, cost) == (OK, pytest.approx(6 * move**2, rel=1e-12, abs=0))


def test_the_states_arrive_with_inputs_of_unlike_sizes(tmp_path):
    plant = Plant(tmp_path, "[0 1 0; 0 0 1; 0 0 1]", "[0 0; 1 0; 0 b]")
    x0, xf = [-1.56, -0.3, -0.18], [-1.24, 0.68, -1.18]
    t = np.linspace(0, 2 * np.pi, 50)
    found = [plant.solve([10.0**-k, t[-1]], x0, xf, [0.2, -10], None, t) for k in range(10)]
    solved = [x for status, _, _, x in found if status == OK]
    assert solved
    assert all(np.abs(x[:, -1] - xf).max() < 1e-9 * np.abs(x).max() for x in solved)


def test_a_coarse_grid_is_projected_as_in_numpy(spring):
    u = np.zeros(29)
    wanted = NumericProjector([[0, 1], [-25, 0]], [0, 1], 1).project(u, [1, 0], [0, 0])
    assert spring.project([0, 25, 1], [1, 0], [0, 0], u) == OK
    assert distance(u, wanted) < 1e-9


def test_the_critical_bound_divides_the_verdicts(spring):
    for share, status in ((1 - 1e-6, INFEASIBLE), (1 + 1e-4, OK)):
        bound = (1 + np.sqrt(2)) * share
        assert spring.solve([0, 0, 1], [0, 1], [0, 0], -bound, bound)[0] == status
    assert spring.solve([0, 0, 1], [0, 0], [1, 0], 0, None)[0] == INFEASIBLE
    assert spring.solve([0, 0, 1], [0, 0], [0, 0], 0, 0)[:2] == (OK, 0)


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (([0, np.nan, 1], [0, 1], [0, 0]), BAD_INPUT),
        (([0, 1, 0], [0, 1], [0, 0]), BAD_INPUT),
        (([0, 1, 1], [np.inf, 1], [0, 0]), BAD_INPUT),
        (([0, 1, 1], [0, 1], [0, 0], 2, 1), BAD_INPUT),
        (([0, 1, 1], [0, 1], [0, 0], np.nan), BAD_INPUT),
        (([0, 1, 1], [0, 1], [0, 0], np.inf), BAD_INPUT),
        (([0, -1, 40], [0, 1], [0, 0]), INACCURATE),
        (([0, 1e30, 1], [0, 1], [0, 0]), INACCURATE),
    ],
)
def test_what_it_cannot_solve(spring, arguments, status):
    assert spring.solve(*arguments)[0] == status


def test_a_projection_that_fails_leaves_u_alone(spring):
    u = np.ones(20)
    assert spring.project([0, 900, 6], [0, 1], [0, 0], u) == INACCURATE
    u[0] = np.nan
    assert spring.project([0, 1, 1], [0, 1], [0, 0], u) == BAD_INPUT
    assert (u[1:] == 1).all()


def test_an_uncontrollable_system_is_refused(tmp_path):
    plant = Plant(tmp_path, "[-1 0; 0 -2]", "[1; 0]")
    assert plant.solve([1], [0, 0], [1, 0])[0] == BAD_INPUT


def test_under_the_sanitizers(spring):
    main = """
#include <stdlib.h>
int main(void) {
    const double v[] = {0, 1, -1, 0.3, 25, 1e-300, 1e300, HUGE_VAL, (double)NAN};
    int solved = 0;
    for (int trial = 0; trial < 3000; trial++) {
        double x[9], cost, u[40] = {0}, states[2], W[4];
        for (int i = 0; i < 9; i++) x[i] = v[rand() % (trial % 2 ? 5 : 9)];
        const plant_parameters p = {x[0], x[1], x[2]};
        const double *lower = trial % 3 ? x + 6 : NULL;
        solved += !solve(&p, x + 3, x + 4, lower, x + 7, 1, x + 8, &cost, u, states);
        project(&p, x + 3, x + 4, trial % 41, u);
        plant_phi(&p, x[8], W), plant_input_matrix(&p, x[8], W);
        plant_gramian(&p, W), plant_jacobian(&p, W);
    }
    return solved < 100;
}
"""
    (spring.folder / "main.c").write_text(WRAPPERS + main)
    flags = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    subprocess.run([*STRICT, *flags, "main.c", "-o", "main", "-lm"], cwd=spring.folder, check=True)
    subprocess.run([spring.folder / "main"], check=True, timeout=100)
