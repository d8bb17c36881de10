"""Scaling and squaring in float64, for the points of a stack at which a formula fails."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._runtime import EPSILON, Array, Doubling, taylor_terms
from .bounded import SMALL_PRODUCT, UNDERFLOW, ZERO_SIZE, Bounded, bounded, matrix, product
from .system import ClosedForm, Method, Points, System, largest_entry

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
        yield index[group], BoundedDoubling(A_part, B_part, t_part, identity, int(count), terms)


class BoundedDoubling(Doubling):
    """For speed, the series run on bare arrays: once on the entries and once on their magnitudes.

    A term of order k has k times the relative error of an entry, and the orders that matter are
    those below n in Phi and Gamma, and below 2 n in W.
    """

    def short_phi(self, h: Bounded) -> Bounded:
        value, magnitude = self._both(Doubling.short_phi, h)
        identity = self.identity.value
        return Bounded(
            value, identity + (magnitude - identity) * self._weight(h, self.A) + UNDERFLOW
        )

    def short_input_matrix(self, h: Bounded) -> Bounded:
        value, magnitude = self._both(Doubling.short_input_matrix, h)
        return Bounded(value, magnitude * self._weight(h, self.A, self.B) + UNDERFLOW)

    def short_gramian(self, h: Bounded) -> Bounded:
        value, magnitude = self._both(Doubling.short_gramian, h)
        return Bounded(value, magnitude * 2 * self._weight(h, self.A, self.B) + UNDERFLOW)

    def _weight(self, h: Bounded, *matrices: Bounded) -> Any:
        def relative(M: Bounded) -> Any:
            error = largest_entry(M.size / (np.abs(M.value) + ZERO_SIZE))
            return np.where(error * EPSILON < 1, error, np.inf)  # An entry may cancel to zero.

        return self.A.value.shape[-1] * (
            relative(h) + np.maximum.reduce([*map(relative, matrices)])
        )

    def _both(self, series: Callable[[Doubling, Any], Any], h: Bounded) -> Array:
        def paired(M: Bounded) -> Array:
            x = M.value.reshape(-1, *M.value.shape[-2:])
            pair = np.asfortranarray(np.concatenate([x, np.abs(x)]))
            return pair if pair.size < SMALL_PRODUCT else pair.view(Stack)

        plain = Doubling(paired(self.A), paired(self.B), None, paired(self.identity), 0, self.terms)
        both = np.asarray(series(plain, paired(h)))
        return both.reshape(2, *self.A.value.shape[:-1], -1)


class Stack(np.ndarray[Any, Any]):
    """A long stack of small matrices, which multiplies by the quicker `product`."""

    def __matmul__(self, other: Any) -> Any:
        return product(np.asarray(self), np.asarray(other)).view(Stack)


def members(M: Bounded, group: Array) -> Bounded:
    """The matrices of a group of points, which lie side by side in memory for speed."""
    if group.size == 1:
        return Bounded(M.value.reshape(M.value.shape[-2:]), M.size.reshape(M.size.shape[-2:]))

    def stack(x: Array) -> Array:
        return np.asarray(np.broadcast_to(x, (group.size, *x.shape[-2:])).T.compress(group, 2).T)

    return Bounded(stack(M.value), stack(M.size))
