"""Life inside other people's programs: processes, threads, and NumPy's error settings."""

import multiprocessing
import pickle
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import cloudpickle
import flint
import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import Reference
from systems import UNCONTROLLABLE, compiled

from derive import DeriveError, System
from generated import double_integrator, oscillator
from runtime import (
    AccuracyWarning,
    NumericProjector,
    ProjectorError,
    critical_bound,
    minimum_time,
    solve,
)

SPRING = "[0 1; -k 0]", "[0; 1]"
LARGE = "[0 1 0 0 0; a b c d e; 0 0 0 1 0; f g h i j; k l m n o]", "[0; 1; 0; 1; 1]"
ENDS = [1, 0], [0, 0]


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def energy(k):
    return Reference([[0, 1], [-k, 0]], [0, 1], 2).energy(*ENDS)


@pytest.mark.parametrize("pickler", [pickle, cloudpickle])
def test_a_compiled_class_pickles(pickler):
    Projector = compiled(*SPRING)
    assert pickle.loads(pickler.dumps(Projector)) is Projector


def test_a_compiled_class_and_its_errors_cross_processes(pool):
    Projector = compiled(*SPRING)
    p = pool.submit(Projector, k=3, tf=2).result()
    assert isinstance(p, Projector)
    assert pool.submit(solve, p, *ENDS).result().cost == pytest.approx(energy(3))
    with pytest.raises(ProjectorError, match="tf must be positive"):
        pool.submit(Projector, k=3, tf=-2).result()
    with pytest.raises(ProjectorError, match="not controllable") as caught:
        pool.submit(compiled(*UNCONTROLLABLE, 1)().target, [0, 0, 0], [0, 1, 0]).result()
    assert caught.value.direction @ [0, 1, 0] > 0
    with pytest.raises(DeriveError, match="square"):
        pool.submit(System, "[1 2]", "1").result()


def test_a_modules_error_stays_the_runtimes_in_another_process(pool):
    with pytest.raises(ProjectorError, match="overflows") as caught:
        pool.submit(solve, double_integrator.Projector(tf=1e-9), [0, 0], [1e300, 0]).result()
    assert isinstance(caught.value, double_integrator.ProjectorError)


def test_a_sweep_on_joblib():
    Projector = compiled(*SPRING)
    cost = joblib.delayed(lambda k: solve(Projector(k=k, tf=2), *ENDS).cost)
    costs = joblib.Parallel(2)(map(cost, (1, 2)))
    joblib.externals.loky.get_reusable_executor().shutdown()
    assert costs == pytest.approx([energy(1), energy(2)])


def test_a_timeout_pickles_with_its_context():
    """Dask makes errors take their context along."""
    with pytest.raises(DeriveError, match="timeout") as caught:
        System(*LARGE, timeout=0.2)
    assert pickle.loads(pickle.dumps(caught.value.__context__)) is not None


def rank_of_a_lag():
    return System(-1, 1).rank


@pytest.mark.skipif(sys.platform != "linux", reason="fork")
@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
def test_a_pool_that_is_forked_while_a_thread_derives():
    with ThreadPoolExecutor(1) as threads:
        threads.submit(System, *LARGE, timeout=1)
        time.sleep(0.3)
        child = multiprocessing.get_context("fork").Process(target=rank_of_a_lag)
        child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0


def test_threads_leave_the_process_as_it_was():
    def settings():
        return flint.ctx.prec, sys.get_int_max_str_digits(), sys.unraisablehook, [*warnings.filters]

    def work(k):
        system = System([[0, 1], [-k, 0]], [0, 1], 2)
        assert "wrong" in str(system.check(phi="[1 t; 0 1]"))
        NumericProjector(np.eye(12, k=1), np.eye(12)[-1], k)
        return solve(system.compile()(), *ENDS).cost

    work(1)  # Importing a library may add a filter.
    before = settings()
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, range(1, 9))) == pytest.approx([*map(energy, range(1, 9))])
    assert settings() == before


@pytest.mark.parametrize(
    "build",
    [
        partial(NumericProjector, [[-900, 1], [0, -1]], [0, 1], 5),
        partial(NumericProjector, [[0, 1], [400, 0]], [0, 1], 40),
        lambda: System([[0, 1], [400, 0]], [0, 1], 40).compile()(),
        partial(oscillator.Projector, omega0=30, zeta=1, tf=30),
    ],
)
def test_underflow_is_harmless_even_if_numpy_is_told_to_raise(build):
    with np.errstate(all="raise"):
        p = build()
        ends = [1, 0], [1e-3, 0]
        assert np.isfinite(p.project(np.zeros(100_001), *ends)).all()
        bound = 2 * critical_bound(p, *ends)
        for options in ({}, {"Q": 1}, {"drift": [0, 1e-9], "waypoints": {2: [0, None]}}):
            result = solve(p, *ends, None if options else bound, **options)
            assert result.states[:, -1] == pytest.approx(ends[1], abs=1e-7)
            assert result.switch_times.ndim == 1
            result.plot()
        assert minimum_time(lambda tf: oscillator.Projector(omega0=1, zeta=9, tf=tf), *ENDS, 1).tf
    plt.close("all")


class Shifted(double_integrator.Projector):
    def target(self, x0, xf):
        return super().target(x0, np.add(xf, [1, 0]))


class Wrapper:
    def __init__(self, p):
        vars(self).update(A=p.A, B=p.B, t0=p.t0, tf=p.tf, basis=p.basis, target=p.target)


@pytest.mark.parametrize("build", [Shifted, lambda tf: Wrapper(Shifted(tf=tf))])
def test_a_projector_of_ones_own_keeps_its_errors(build):
    classes = ProjectorError, double_integrator.ProjectorError
    assert solve(build(tf=1), [0, 0], [0, 0]).cost == pytest.approx(6)
    for cls in classes:
        with pytest.raises(cls, match="overflows"):
            solve(build(tf=1e-9), [0, 0], [1e300, 0])
    assert classes == (ProjectorError, double_integrator.ProjectorError)


def test_one_filter_serves_for_the_warnings_of_every_module():
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        oscillator.Projector(omega0=50, zeta=0, tf=9).project(np.zeros(20), *ENDS)
        with pytest.raises(UserWarning):
            warnings.warn("another", stacklevel=1)
