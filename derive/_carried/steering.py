"""From W and Phi(tf) to L^-1 and the target r, where W = L L^T."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from runtime._standalone.checks import EPSILON, Array

from .bounded import Bounded, product, side_by_side
from .facts import HAS_DRIFT
from .system import NEGLIGIBLE, TOLERANCE, Method, largest_entry

ROOM_TO_CANCEL = 30  # how much Phi(tf) x0 may cancel in a target before Phi's error matters


class Steering(NamedTuple):
    inverse_L: Array
    ends: Array  # takes (x0, xf) to r
    sizes: Array  # of the entries of `ends`, as in Bounded


def whiten(W: Array, V: Array, root: Callable[[Array], Array] = np.sqrt) -> Array:
    """L^-1 V by Gaussian elimination, for a stack of any kind of number."""
    n = W.shape[-1]
    rows = np.empty((*W.shape[:-2], n, n + V.shape[-1]), W.dtype, order="F")
    rows[..., :n] = W
    rows[..., n:] = V
    for i in range(n - 1):
        pivot_row = rows[..., i, None, :]
        rows[..., i + 1 :, :] -= rows[..., i + 1 :, i, None] / pivot_row[..., i, None] * pivot_row
    return np.asarray(rows[..., n:] / root(rows.diagonal(0, -2, -1))[..., None])


def steer(method: Method, tolerance: float = TOLERANCE) -> tuple[Steering, Any]:
    """The steering in float64, and at which points its error bound meets the tolerance."""
    W = method.gramian
    phi = method.phi
    if HAS_DRIFT:
        offset = method.offset
        phi = Bounded(side_by_side(offset.value, phi.value), side_by_side(offset.size, phi.size))
    inverse_L = whiten(W.value, np.eye(W.value.shape[-1]))
    magnitude = np.abs(inverse_L)
    free = -product(inverse_L, phi.value)
    free_size = product(magnitude, phi.size)

    # An error E in W moves L^-1 W L^-T away from I by at most c^T |E| c, with c^2 = diag(W^-1).
    # The elimination adds an error of the size of sqrt(W_ii W_jj).
    c = np.sqrt((inverse_L * inverse_L).sum(axis=-2, keepdims=True))
    spread = product(c, np.sqrt(W.value.diagonal(0, -2, -1))[..., None])
    error = EPSILON * (product(product(c, W.size), c.mT) + spread * spread)
    free_error = ROOM_TO_CANCEL * EPSILON * largest_entry(free_size)
    accurate = (error < tolerance) & (free_error < tolerance * largest_entry(free) + NEGLIGIBLE)
    if HAS_DRIFT:
        ends = side_by_side(free, inverse_L)
        sizes = side_by_side(free_size, magnitude)
    else:
        ends = np.concatenate([free, inverse_L], axis=-1)
        sizes = np.concatenate([free_size, magnitude], axis=-1)
    return Steering(inverse_L, ends, sizes), accurate[..., 0, 0]


def with_one(ends: Array) -> Array:
    """Return (1, x0, xf), which takes the place of (x0, xf). The offset multiplies the 1."""
    return np.insert(ends, 0, 1, axis=-1)


def cancels(r: Array, size: Array) -> Any:
    """Which targets have lost too many digits, as they do when xf is near the free motion."""
    error = EPSILON * size.max(axis=-1, initial=0)
    return ~(error < TOLERANCE * np.abs(r).max(axis=-1, initial=0) + NEGLIGIBLE)
