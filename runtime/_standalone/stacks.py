"""Scaling and squaring in float64, for the points of a stack at which a formula fails."""

from collections.abc import Iterator

import numpy as np

from .bounded import Bounded, bounded, matrix, product
from .checks import Array
from .doubling import Doubling, taylor_terms
from .system import ClosedForm, Method, Points, System

FLOAT_MARGIN = 2  # halvings beyond a rate of 1: more would add rounding errors, fewer add terms
FLOAT_TERMS = taylor_terms(16, FLOAT_MARGIN)
MAX_HALVINGS = 22  # Each doubles the error bound, so that more cannot meet the tolerance.


def float_doubling(system: System, points: Points, index: Array) -> Iterator[tuple[Array, Method]]:
    """The points `index` in groups that need equally many halvings, each with its method."""
    form = ClosedForm(system, points.take(index), bounded, matrix)
    n = system.shape[0]
    A = matrix(form.A)
    B = matrix(form.B)
    t = matrix([[form.t]])
    # The fourth root of the norm of |A t|^4 is close to the fastest rate, in any units.
    magnitude = np.abs(A.value * t.value)
    square = product(magnitude, magnitude)
    rate = product(square, square).sum(axis=-1).max(axis=-1) ** 0.25
    halvings = np.maximum(0, np.ceil(np.log2(rate)) + FLOAT_MARGIN) + np.zeros(index.size)
    terms = FLOAT_TERMS + 2 * (n - 1)  # An entry of W may start at the power 2 n - 1 of t.
    for count in np.unique(halvings[halvings <= MAX_HALVINGS]):
        group = halvings == count
        parts = (members(M, group) for M in (A, B, t, bounded(np.eye(n))))
        A_part, B_part, t_part, identity = parts
        yield index[group], Doubling(A_part, B_part, t_part, identity, int(count), terms)


def members(M: Bounded, group: Array) -> Bounded:
    """The matrices of a group of points, which lie side by side in memory for speed."""
    if group.size == 1 and M.value.ndim == 2:
        return M

    def stack(x: Array) -> Array:
        return np.asarray(np.broadcast_to(x, (group.size, *x.shape[-2:])).T.compress(group, 2).T)

    return Bounded(stack(M.value), stack(M.size))
