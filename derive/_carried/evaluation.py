"""Phi, Gamma, W, J and the energy at many points: by the formulas, or else by a fallback."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import (
    EPSILON,
    Array,
    ProjectorError,
    at_index,
    common_shape,
    end_states,
    in_range,
    real,
    require_reachable,
)
from .bounded import Bounded, bounded, matrix
from .facts import (
    HAS_ASSUMPTIONS,
    PHI_MAY_FAIL,
    POLYNOMIAL,
    STEERS_IN_FLOAT64,
    UNCONTROLLABLE,
    VARIABLE_MATRICES,
)
from .stacks import float_doubling
from .steering import cancels, steer
from .system import (
    GRAMIAN,
    INPUT_MATRIX,
    JACOBIAN,
    NEGLIGIBLE,
    PHI,
    ClosedForm,
    Method,
    Points,
    Quantity,
    System,
)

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


def plainly_valid(form: ClosedForm) -> Any:
    """Where float64 shows that the assumptions hold and that A, B and tf are defined."""
    valid: Any = True
    if HAS_ASSUMPTIONS:
        for holds in form.system.assumptions(*form.values).values():
            valid = valid & holds
    if form.tf is not None:
        tf = bounded(form.tf)
        valid = valid & (tf.value > EPSILON * tf.size)
    if VARIABLE_MATRICES:
        for row in (*form.A, *form.B):
            for x in row:
                if type(x) is Bounded:
                    valid = valid & (x.size < math.inf)
    return valid


def float_methods(system: System, points: Points, pending: Array) -> Iterator[tuple[Any, Method]]:
    """Blocks of points with the formulas; then, with the fallback, those still `pending`."""
    block = max(LEAST_BLOCK, BLOCK_ENTRIES // system.shape[0] ** 2)
    for start in range(0, points.size, block):
        index = slice(start, start + block)
        form = ClosedForm(system, points.take(index), bounded, matrix)
        for i in (start + np.flatnonzero(np.logical_not(plainly_valid(form)))).tolist():
            with blamed_on(i, points.shape):
                system.precise(system, points.take(i))
        yield index, form
    if not POLYNOMIAL:
        failed = np.flatnonzero(pending)
        block *= DOUBLING_BLOCKS
        for start in range(0, failed.size, block):
            yield from float_doubling(system, points, failed[start : start + block])


@np.errstate(all="ignore")
def evaluate(system: System, quantity: Quantity, points: Points) -> Array:
    """The quantity at each point, by the first method whose error bound meets the tolerance."""
    n, _, m = system.shape
    shape = n, m if quantity is INPUT_MATRIX else n
    result = np.empty((points.size, *shape))
    pending = np.ones(points.size, bool)
    for index, method in float_methods(system, points, pending):
        M = quantity.of(method)
        accurate = EPSILON * M.size < points.tolerance * quantity.scale(M.value) + NEGLIGIBLE
        result[index] = M.value
        pending[index] = ~accurate.all(axis=(-2, -1))
    if not pending.any():
        return result.reshape(*points.shape, *shape)

    if PHI_MAY_FAIL and quantity is PHI and not any(np.ndim(x) for x in points.values.values()):
        form = ClosedForm(system, points, bounded, matrix)
        times = np.atleast_1d(points.t)[pending]
        precise = system.precise(system, points.take(0))
        result[pending] = precise.transitions(
            times, lambda t: matrix(system.phi(bounded(t), *form.parameters)).value
        )
    else:
        for i in map(int, np.flatnonzero(pending)):
            with blamed_on(i, points.shape):
                precise = system.precise(system, points.take(i))
                result[i] = in_range(quantity.name, precise.value(quantity))
    return in_range(quantity.name, result.reshape(*points.shape, *shape), points.shape)


def _phi_at(system: System, t: ArrayLike, values: dict[str, ArrayLike]) -> Array:
    return evaluate(system, PHI, Points.of(values, real("t", t)))


def _input_matrix_at(system: System, t: ArrayLike, values: dict[str, ArrayLike]) -> Array:
    return evaluate(system, INPUT_MATRIX, Points.of(values, real("t", t)))


def _gramian_at(system: System, values: dict[str, ArrayLike]) -> Array:
    return evaluate(system, GRAMIAN, Points.of(values))


def _jacobian_at(system: System, values: dict[str, ArrayLike]) -> Array:
    return evaluate(system, JACOBIAN, Points.of(values))


@np.errstate(all="ignore")
def _energy_at(system: System, x0: ArrayLike, xf: ArrayLike, values: dict[str, ArrayLike]) -> Array:
    """|r|^2 / 2 for each move. W is factored once for all the moves that share a point."""
    n, rank, _ = system.shape
    points = Points.of(values)
    ends = end_states(x0, xf, n)
    shape = common_shape({"the end states": ends.shape[:-1], "the parameters": points.shape})
    ends = np.broadcast_to(ends, (*shape, 2 * n)).reshape(-1, 2 * n)
    points = points._replace(shape=(1,) * (len(shape) - len(points.shape)) + points.shape)
    point_of = np.broadcast_to(np.arange(points.size).reshape(points.shape), shape).ravel()

    maps = np.zeros((points.size, rank, 2 * n))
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
            with blamed_on(moves[0], shape):
                precise = system.precise(system, points.take(point_of[moves[0]]))
                steering = precise.steering()
            if UNCONTROLLABLE:
                require_reachable(ends[moves], precise.gap(), rank, moves, shape)
            r[moves] = ends[moves] @ steering.ends.T
            lost = moves[cancels(r[moves], np.abs(ends[moves]) @ steering.sizes.T)]
            r[lost] = precise.target(ends[lost])
    return in_range("the energy", np.vecdot(r, r / 2).reshape(shape), shape)[()]
