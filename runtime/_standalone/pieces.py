"""Piecewise Chebyshev series, fitted to a function until their last terms are negligible."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from .checks import Array, ProjectorError

DEGREE = 16
MAX_PANELS = 50_000  # of a basis in the solver
FITTED = 1e-13  # the relative size of the last terms of a series that fits
UNMOVED = 1e-14  # of a panel's width, by which rounding may move a node unheeded
FEWEST_FLOATS = 1024  # A panel that holds fewer times is not halved,
NARROWEST = 1e-40  # nor one that is less than this share of the whole,
OVERFLOWING = 1e305  # nor one whose values are above this.
LIFETIME = 40  # time constants after which a mode has died out
FEW_POINTS = 64  # Up to here cosines are quicker than a recurrence.
# Chebyshev points of [0, 1], rounded so that a few squarings of exp(A h) reach each. One is moved
# off the lattice, where no fast oscillation can hide from it.
FIT_NODES = np.round(128 - 128 * np.cos(np.arange(DEGREE + 1) * np.pi / DEGREE)) / 256
FIT_NODES[DEGREE // 2] += 2.0**-24
TO_SERIES = np.linalg.inv(chebvander(2 * FIT_NODES - 1, DEGREE))


class Pieces(NamedTuple):
    """A function of time: `series[i]` holds its coefficients between `edges[i]` and the next."""

    edges: Array
    series: Array  # (panels, terms, ...)

    def __call__(self, t: Array | float) -> Array:
        times = np.ravel(t)
        order = None if (times[1:] >= times[:-1]).all() else times.argsort(kind="stable")
        times = times if order is None else times[order]
        panels, terms, *shape = self.series.shape
        series = self.series.reshape(panels, terms, math.prod(shape))
        cuts = np.concatenate([[0], times.searchsorted(self.edges[1:-1]), [times.size]])
        counts = cuts[1:] - cuts[:-1]
        half_widths = (self.edges[1:] - self.edges[:-1]) / 2
        x = (times - self.edges[:-1].repeat(counts)) / half_widths.repeat(counts) - 1
        T = chebyshev_values(x, terms)
        values = np.empty((times.size, series.shape[-1]))
        used = counts.nonzero()[0]
        for i, start, stop in zip(
            *(x.tolist() for x in (used, cuts[used], cuts[used + 1])), strict=True
        ):
            np.matmul(T[start:stop], series[i], out=values[start:stop])
        if order is not None:
            values[order] = values.copy()
        return values.reshape(np.shape(t) + tuple(shape))


def chebyshev_values(x: Array, count: int) -> Array:
    """The first `count` Chebyshev polynomials at the points x, of shape (points, count)."""
    if x.size <= FEW_POINTS:
        return np.asarray(
            np.cos(np.arccos(np.minimum(np.maximum(x, -1), 1))[:, None] * np.arange(count))
        )
    T = np.empty((count, x.size))
    T[0] = 1
    T[1] = x
    known = 2
    while known < count:  # T(j + k) = 2 T(j) T(k) - T(k - j) nearly doubles what is known.
        last = known - 1
        more = min(last, count - known)
        new = T[known : known + more]
        np.multiply(T[1 : more + 1], 2 * T[last], out=new)
        new -= T[last - 1 :: -1][:more]
        known += more
    return T.T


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
    left = edges[:-1]
    right = edges[1:]
    tail_before = np.array(np.inf)
    starts: list[Array] = []
    kept: list[Array] = []
    while True:
        if left.size + sum(x.size for x in starts) > most:
            raise ProjectorError(f"the system varies too fast to be followed on {most} panels")
        width = (right - left)[:, None]
        t = np.minimum(left[:, None] + width * FIT_NODES, right[:, None])
        values = sample(t.ravel())
        shape = values.shape[1:]
        values = values.reshape(*t.shape, -1)
        is_tiny = width[:, 0] < FEWEST_FLOATS * np.spacing(np.abs(right))
        with np.errstate(all="ignore"):
            series = interpolated((t - left[:, None]) / width, values, is_tiny)
            size = np.abs(values)
            if floor is None:
                size = size.max(axis=2).min(axis=1, keepdims=True) + 1 / OVERFLOWING
            else:
                size = np.maximum(size.max(axis=1), np.ravel(floor))
            tail = (np.abs(series[:, -2:]).max(axis=1) / size).max(axis=1, initial=0)
        done = tail < FITTED
        if not done.all():
            done |= ((tail < noise) & (tail > tail_before / 4)) | is_tiny
            done |= ~(size.min(axis=1) < OVERFLOWING)
            done |= width[:, 0] < NARROWEST * (edges[-1] - edges[0])
        starts.append(left[done])
        kept.append(series[done])
        if done.all():
            break
        middle = (left + right)[~done] / 2
        tail_before = np.tile(tail[~done], 2)
        left = np.concatenate([left[~done], middle])
        right = np.concatenate([middle, right[~done]])
    start = np.concatenate(starts)
    order = start.argsort()
    series = np.concatenate(kept)[order].reshape(start.size, DEGREE + 1, *shape)
    return Pieces(np.append(start[order], edges[-1]), series)


def interpolated(x: Array, values: Array, is_tiny: Array) -> Array:
    """The series through values at the shares x, which rounding moves on a narrow panel."""
    series: Array = TO_SERIES @ values
    moved = (np.abs(x - FIT_NODES).max(axis=1) > UNMOVED) & ~is_tiny
    if moved.any():
        series[moved] = np.linalg.solve(chebvander(2 * x[moved] - 1, DEGREE), values[moved])
    return series


def radians(A: Array, horizon: float) -> float:
    """The largest angle through which a mode turns before it dies out or the horizon ends."""
    rates = np.linalg.eigvals(A) * horizon
    return float((np.abs(rates.imag) / np.maximum(1, np.abs(rates.real) / LIFETIME)).max())


def walk(step: Callable[[int], Array], start: Array) -> Callable[[float], Array]:
    """The function x -> exp(A h x) start on [0, 1], given step(k) = exp(A h / 2**k)."""
    known = {0.0: start}

    def at(x: float) -> Array:
        if x not in known:
            k = x.as_integer_ratio()[1].bit_length() - 1
            known[x] = step(k) @ at(x - 2.0**-k)
        return known[x]

    return at
