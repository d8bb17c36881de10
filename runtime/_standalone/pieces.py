"""Piecewise Chebyshev series, fitted to a function until their last terms are negligible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from .checks import Array, ProjectorError

DEGREE = 16
# Chebyshev points of [0, 1], rounded so that a few squarings of exp(A h) reach each. One is moved
# off the lattice, where no fast oscillation can hide from it.
NODES = np.round(128 - 128 * np.cos(np.arange(DEGREE + 1) * np.pi / DEGREE)) / 256
NODES[DEGREE // 2] += 2.0**-24
TO_SERIES = np.linalg.inv(chebvander(2 * NODES - 1, DEGREE))


class Pieces(NamedTuple):
    """A function of time: `series[i]` holds its coefficients between `edges[i]` and the next."""

    edges: Array
    series: Array  # (panels, DEGREE + 1, ...)

    def __call__(self, t: Array | float) -> Array:
        order = np.argsort(t, axis=None, kind="stable")
        times, series = np.ravel(t)[order], self.series.reshape(*self.series.shape[:2], -1)
        cuts = np.r_[0, times.searchsorted(self.edges[1:-1]), times.size]
        counts, values = np.diff(cuts), np.empty((times.size, series.shape[-1]))
        x = (times - self.edges[:-1].repeat(counts)) / np.diff(self.edges).repeat(counts)
        T = chebvander(2 * x - 1, DEGREE)
        for i in np.flatnonzero(counts):
            np.matmul(T[cuts[i] : cuts[i + 1]], series[i], out=values[cuts[i] : cuts[i + 1]])
        if (np.diff(order) < 0).any():
            values[order] = values.copy()
        return values.reshape(np.shape(t) + self.series.shape[2:])


def fit(
    sample: Callable[[Array], Array],
    edges: Array,
    floor: float | Array | None,
    most: int,
    noise: float = 0.0,
) -> Pieces:
    """Halve the panels between `edges`, to at most `most`, until 13 digits of `sample` fit.

    Each entry counts against its size on the panel or `floor`, whichever is larger; with no
    floor, against the norm of the whole value. An error below `noise` passes once it stops falling.
    """
    left, right, before = edges[:-1], edges[1:], np.array(np.inf)
    starts: list[Array] = []
    kept: list[Array] = []
    while left.size:
        if left.size + sum(x.size for x in starts) > most:
            raise ProjectorError(f"the system varies too fast to be followed on {most} panels")
        width = (right - left)[:, None]
        t = np.minimum(left[:, None] + width * NODES, right[:, None])
        values = sample(t.ravel())
        shape, values = values.shape[1:], values.reshape(*t.shape, -1)
        x = (t - left[:, None]) / width  # Rounding moves the nodes of a narrow panel.
        tiny = width[:, 0] < 1024 * np.spacing(np.abs(right))
        moved = (np.abs(x - NODES).max(axis=1) > 1e-14) & ~tiny
        with np.errstate(all="ignore"):
            series, size = TO_SERIES @ values, np.abs(values)
            if moved.any():
                series[moved] = np.linalg.solve(chebvander(2 * x[moved] - 1, DEGREE), values[moved])
            if floor is None:
                size = size.max(axis=2).min(axis=1, keepdims=True) + 1e-300
            else:
                size = np.maximum(size.max(axis=1), np.ravel(floor))
            tail = (np.abs(series[:, -2:]).max(axis=1) / size).max(axis=1, initial=0)
        done = (tail < 1e-13) | ((tail < noise) & (tail > before / 4)) | tiny
        done |= ~(size.min(axis=1, initial=0.0 if size.size == 0 else np.inf) < 1e305)  # overflow
        done |= width[:, 0] < 1e-40 * (edges[-1] - edges[0])
        starts.append(left[done])
        kept.append(series[done])
        middle, before = (left + right)[~done] / 2, np.tile(tail[~done], 2)
        left, right = np.concatenate([left[~done], middle]), np.concatenate([middle, right[~done]])
    start = np.concatenate(starts)
    order = start.argsort()
    series = np.concatenate(kept)[order].reshape(start.size, DEGREE + 1, *shape)
    return Pieces(np.append(start[order], edges[-1]), series)


def walk(step: Callable[[int], Array], start: Array) -> Callable[[float], Array]:
    """The function x -> exp(A h x) start on [0, 1], given step(k) = exp(A h / 2**k)."""
    known = {0.0: start}

    def at(x: float) -> Array:
        if x not in known:
            k = x.as_integer_ratio()[1].bit_length() - 1
            known[x] = step(k) @ at(x - 2.0**-k)
        return known[x]

    return at
