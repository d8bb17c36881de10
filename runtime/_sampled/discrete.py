"""A system in discrete time, and its conditions."""

from __future__ import annotations

import math
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from .._linear.state_space import matrix, require_one_order, whole_number
from .._posing.general import TRUSTED_SWEEP_ERROR, GeneralConditions
from .._posing.problem import AT_A_SAMPLE, Problem
from .._posing.stages import Stage
from .._posing.sweep import SweptConditions, sweep
from .._standalone.checks import EPSILON, Array, ProjectorError, real, warn_of_digits
from .._standalone.doubling import precision
from .._stored import public, storable
from .dual import OnSteps

# A power of A is taken to have so many rounding errors, or one for each step if that is more.
MIN_ROUNDINGS = 50
# Where float64 fails, these digits are tried in turn, on top of those that growth takes.
FALLBACK_DIGITS = (60, 400)
# This limits steps times digits times the entries of A and B, to about a minute of work.
MAX_WORK = 2_000_000_000


@public
@storable
class DiscreteProjector:
    """x[k + 1] = A x[k] + B u[k] over some steps, for `solve` and `critical_bound`.

    A and B are arrays, or A is a discrete model of python-control or SciPy and B is left out. The
    times are the multiples of `dt`, which is the model's own or else 1. The cost is a sum, with no
    factor dt.
    """

    A: Array
    B: Array
    steps: int
    dt: float
    tf: float
    t0 = 0.0
    _is_discrete = True

    def __init__(self, A: Any, B: Any = None, steps: Any = None, dt: float | None = None) -> None:
        if hasattr(A, "dt"):
            if B is not None and steps is not None:
                raise ProjectorError("give a model, or A and B, but not both")
            steps = B if steps is None else steps
            A, B, dt = _of_model(A, dt)
        if B is None or steps is None:
            raise ProjectorError("give A, B and steps, or a discrete model and steps")
        if dt is not None and (real("dt", dt).ndim or dt <= 0):
            raise ProjectorError(f"dt must be a positive number, not {dt}")
        require_one_order(A, B)
        A = matrix("A", A, None).copy()
        B = matrix("B", B, len(A)).copy()
        A.flags.writeable = False
        B.flags.writeable = False
        steps = whole_number("steps", steps, 1)
        dt = float(dt or 1)
        vars(self).update(A=A, B=B, steps=steps, dt=dt, tf=steps * dt)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"cannot set {name}: make a new projector instead")

    def __repr__(self) -> str:
        n, m = self.B.shape
        return f"DiscreteProjector({n} states, {m} inputs, steps={self.steps}, dt={self.dt:g})"


def _of_model(model: Any, dt: float | None) -> tuple[Any, Any, float | None]:
    """Return a model's A, B and dt.

    A model whose dt is True has no stated period, and with None it may be discrete or continuous.
    """
    is_either = model.dt is None and hasattr(model, "isdtime")  # In SciPy, None is continuous.
    if is_either and dt is None:
        raise ProjectorError("the model's dt is None; give dt to say that it is discrete")
    if not (model.dt or is_either):
        raise ProjectorError("the model is in continuous time; use NumericProjector, and steps")
    if not (hasattr(model, "A") and hasattr(model, "B")):
        raise ProjectorError(f"a {type(model).__name__} is not in state space; convert it first")
    if is_either or model.dt is True:
        return model.A, model.B, dt
    if dt is not None and not np.allclose(real("dt", dt), model.dt, AT_A_SAMPLE, 0):
        raise ProjectorError(f"dt is {dt}, but the model's own is {model.dt}")
    return model.A, model.B, model.dt


@storable
class DiscreteConditions(OnSteps, GeneralConditions):
    """The conditions in discrete time, where each step has the length 1 whatever dt is."""

    @property
    def span(self) -> tuple[float, float]:
        return 0.0, float(self._q.edges[-1])

    def _sweep(self, problem: Problem) -> tuple[list[Stage], SweptConditions]:
        """Sweep in float64 if that is accurate and the rank is certain, or else in decimals."""
        p = problem.projector
        samples = problem.sample_times.searchsorted(self.times).tolist()
        data = p.A, p.B, problem.input_scale, problem.drift_or_zero
        stages = [_stage(*data, *span, None) for span in pairwise(samples)]
        swept = sweep(stages, self.listed, np.array)
        is_finite = all(np.isfinite(stage.L @ stage.L.T).all() for stage in stages)
        radius = np.abs(np.linalg.eigvals(p.A)).max()
        growth = math.ceil(samples[-1] * math.log10(max(radius, 1)))
        for digits in (spare + 2 * growth for spare in FALLBACK_DIGITS):
            if is_finite and not swept.rank_is_uncertain and swept.error <= TRUSTED_SWEEP_ERROR:
                break
            if samples[-1] * digits * (p.A.size + p.B.size) * math.sqrt(digits) > MAX_WORK:
                if not is_finite or swept.rank_is_uncertain:
                    raise ProjectorError(
                        f"the system needs {digits} digits over so many steps, which is past the "
                        "limit; use fewer steps"
                    )
                break
            with precision(digits), suppress(ArithmeticError):
                exact = [np.frompyfunc(lambda x: Decimal(repr(x)), 1, 1)(M) for M in data]
                noise = Decimal(10) ** (FALLBACK_DIGITS[0] // 4 - digits)
                stages = [_stage(*exact, *span, noise) for span in pairwise(samples)]  # type: ignore[call-arg]
                swept = sweep(stages, self.listed, np.frompyfunc(Decimal, 1, 1))
                is_finite = True
        warn_of_digits("the control", swept.error, "the conditions nearly depend on each other")
        return stages, swept


def _stage(
    A: Array, B: Array, scale: Array, drift: Array, start: int, end: int, noise: Any
) -> Stage:
    """Build a stage in the arithmetic of A. For float64, pass a noise of None to estimate it."""
    n, m = B.shape
    count = end - start
    columns = np.column_stack([B @ scale, drift])
    power = A
    while columns.shape[1] < count * (m + 1):
        columns = np.hstack([columns, power @ columns[:, : count * (m + 1) - columns.shape[1]]])
        power = power @ power
    by_step = columns.reshape(n, count, m + 1)[:, ::-1]
    L = by_step[..., :m].reshape(n, count * m)
    if noise is None:
        sizes = np.linalg.norm(L, axis=1)
        earlier = np.linalg.norm(L[:, m:], axis=1)
        cancellation = np.divide(np.abs(A) @ earlier, sizes, out=np.ones(n), where=sizes > 0)
        noise = EPSILON * max(MIN_ROUNDINGS, count) * cancellation.max(initial=1)

    def series(rows: Array) -> Array:
        return rows.reshape(len(rows), count, 1, m).transpose(1, 2, 0, 3)

    phi = np.linalg.matrix_power(A, count)
    return Stage(phi, by_step[..., m].sum(axis=1), L, np.arange(start, end + 1.0), series, noise)
