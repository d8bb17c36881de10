"""Phi, Gamma, W, J and the energy at many points: by the series, the formulas or a fallback."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from runtime import ProjectorError
from runtime._standalone.checks import Array, at_index, common_shape, in_range, real
from runtime._standalone.interface import end_states, require_reachable

from .bounded import matrix
from .facts import HAS_DRIFT, HAS_ROOT_SUMS, POLYNOMIAL, STEERS_IN_FLOAT64, UNCONTROLLABLE
from .precise import floats
from .series import float_doubling, short_series
from .steering import cancels, steer, with_one
from .system import (
    _GRAMIAN,
    _INPUT_MATRIX,
    _PHI,
    ClosedForm,
    Method,
    Points,
    Quantity,
    System,
    plainly_valid,
)
from .table import from_table

BLOCK_ENTRIES = 2**15  # of the matrices of a block of points, so that it stays in the cache
LEAST_BLOCK = 512  # points, so that NumPy does most of the work on large matrices too
DOUBLING_BLOCKS = 4  # A block of scaling and squaring falls into groups, so it starts larger.


@contextmanager
def blamed_on(i: int, shape: tuple[int, ...]) -> Iterator[None]:
    """Name point i in any error."""
    try:
        yield
    except ProjectorError as error:
        if shape:
            error.args = (f"{at_index(i, shape).strip()}: {error}",)
        raise


def float_methods(
    system: System, points: Points, pending: Array, may_cancel: bool = True
) -> Iterator[tuple[Any, Method]]:
    """Blocks of points by the series or the formulas; then, by doubling, those still `pending`."""
    block = max(LEAST_BLOCK, BLOCK_ENTRIES // system.shape[0] ** 2)
    for start in range(0, points.size, block):
        index = slice(start, start + block)
        form = ClosedForm(system, points.take(index))
        valid = plainly_valid(form)
        for i in (start + np.logical_not(valid).ravel().nonzero()[0]).tolist():
            with blamed_on(i, points.shape):
                system.precise(system, points.take(i))
        yield index, form if POLYNOMIAL else (may_cancel and short_series(form)) or form
    if not POLYNOMIAL:
        failed = pending.nonzero()[0]
        block *= DOUBLING_BLOCKS
        for start in range(0, failed.size, block):
            some = failed[start : start + block]
            yield from float_doubling(ClosedForm(system, points.take(some)), some)


@np.errstate(all="ignore")
def evaluate(system: System, quantity: Quantity, points: Points) -> Array:
    """The quantity at each point, by the first method whose error bound meets the tolerance."""
    n, _, m = system.shape
    shape = n, m if quantity is _INPUT_MATRIX else n
    result = np.empty((points.size, *shape))
    pending = np.ones(points.size, bool)
    may_cancel = True if HAS_ROOT_SUMS else quantity is not _PHI
    for index, method in float_methods(system, points, pending, may_cancel):
        M = quantity.of(method)
        result[index] = M.value
        pending[index] = ~quantity.is_accurate(M, points.tolerance)
    if not pending.any():
        return result.reshape(*points.shape, *shape)

    if not POLYNOMIAL and quantity is _PHI and not any(map(np.ndim, points.values.values())):
        form = ClosedForm(system, points)
        times = np.atleast_1d(points.t)[pending]
        precise = system.precise(system, points.take(0))
        result[pending] = precise.transitions(
            times, lambda t: matrix(next(system.phi(t, *form.parameters)))
        )
    else:
        for i in map(int, np.flatnonzero(pending)):
            with blamed_on(i, points.shape):
                precise = system.precise(system, points.take(i))
                result[i] = in_range(quantity.name, floats(precise.settled(quantity)))
    return in_range(quantity.name, result.reshape(*points.shape, *shape), points.shape)


def _matrix_at(system: System, quantity: Quantity, t: Any, values: dict[str, Any]) -> Array:
    """For W and J, t is None and the horizon is among the values."""
    M: Array | None = None
    if quantity is _GRAMIAN and system.horizon:
        tf = values[system.horizon]
        M = from_table(system, quantity, tf, values | {system.horizon: 1.0})
        if M is None:  # A step of 0 is a valid time, though not a valid horizon.
            t = tf if type(tf) is float else real(system.horizon, tf)
            values = values | {system.horizon: t + (t == 0)}
    elif quantity is _PHI or quantity is _INPUT_MATRIX:
        M = from_table(system, quantity, t, values)
        t = np.nan if t is None else t  # None would pass as the horizon.
    return evaluate(system, quantity, Points.of(values, t)) if M is None else M


@np.errstate(all="ignore")
def _energy_at(system: System, x0: ArrayLike, xf: ArrayLike, values: dict[str, ArrayLike]) -> Array:
    """|r|^2 / 2 for each move. W is factored once for all the moves that share a point."""
    n, rank, _ = system.shape
    points = Points.of(values)
    ends = end_states(x0, xf, n)
    shape = common_shape({"the end states": ends.shape[:-1], "the parameters": points.shape})
    ends = np.broadcast_to(ends, (*shape, 2 * n)).reshape(-1, 2 * n)
    if HAS_DRIFT:
        ends = with_one(ends)
    points = points._replace(shape=(1,) * (len(shape) - len(points.shape)) + points.shape)
    point_of = np.broadcast_to(np.arange(points.size).reshape(points.shape), shape).ravel()

    maps = np.zeros((points.size, rank, ends.shape[1]))
    sizes = np.full_like(maps, np.nan)  # Where it stays NaN, every target counts as cancelled.
    pending = np.ones(points.size, bool)
    if STEERS_IN_FLOAT64:
        for index, method in float_methods(system, points, pending):
            steering, accurate = steer(method, points.tolerance)
            maps[index] = steering.ends
            sizes[index] = steering.sizes
            pending[index] = ~accurate
    own = point_of if points.size > 1 else slice(None)
    r = np.einsum("...ij,...j->...i", maps[own], ends)
    failed = pending[point_of] | cancels(r, np.einsum("...ij,...j->...i", sizes[own], np.abs(ends)))

    failed = np.flatnonzero(failed)
    failed = failed[point_of[failed].argsort(kind="stable")]
    for moves in np.split(failed, 1 + np.flatnonzero(np.diff(point_of[failed]))):
        if moves.size:
            with blamed_on(int(moves[0]), shape):
                precise = system.precise(system, points.take(point_of[moves[0]]))
                steering = precise.steering()
            if UNCONTROLLABLE:
                require_reachable(ends[moves], precise.gap(), rank, moves, shape)
            r[moves] = ends[moves] @ steering.ends.T
            lost = moves[cancels(r[moves], np.abs(ends[moves]) @ steering.sizes.T)]
            r[lost] = precise.target(ends[lost])
    return in_range("the energy", np.vecdot(r, r / 2).reshape(shape), shape)[()]
