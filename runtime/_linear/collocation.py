"""z' = A z + f(t) to rounding error, by Gauss collocation on steps that follow each mode of A.

A fast mode needs short steps only until it has died out, so the work grows with the logarithm of
the stiffness.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import schur

from .._standalone.checks import Array, ProjectorError
from .._standalone.pieces import DEGREE, Pieces

# A polynomial follows a mode to rounding error over a step whose length times the rate is this.
STEP_REACH = 2.5
# The error of a step grows as its length to about this power, so a mode that has decayed by
# exp(-d) allows a step that is exp(d / ORDER) times as long.
ORDER = 20
# A mode that grows for more time constants than this in the horizon is integrated backward.
MILD_GROWTH = 4
MAX_COLLOCATION_STEPS = 200_000
# This limits the transition matrices at all nodes, which take about 1 GB while they are made.
MAX_TRANSITION_ENTRIES = 30_000_000

_POINTS = legendre.leggauss(DEGREE)[0]
STEP_NODES = (_POINTS + 1) / 2
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(_POINTS, DEGREE - 1))
_INTEGRALS = chebyshev.chebvander(_POINTS, DEGREE) @ chebyshev.chebint(_FROM_NODES, lbnd=-1) / 2
_TRIANGLE, _UNITARY = schur(_INTEGRALS, "complex")
# This takes the changes since the start of a step, at its nodes, to their series.
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(np.append(-1, _POINTS), DEGREE))[:, 1:]


class Steps(NamedTuple):
    """The series of z on each step, as a map of z at its start and of the weight of each f."""

    maps: Array  # (steps, terms, n, n + forcings)

    @classmethod
    def of(cls, A: Array, widths: Array, f: Array) -> Steps:
        """A is one matrix or one for each step, and f has the shape (steps, nodes, n, forcings).

        In the Schur basis of the rule, the equations of the nodes are solved one by one.
        """
        count, _, n, forcings = f.shape
        if count * DEGREE * n * (n + forcings) > MAX_TRANSITION_ENTRIES:
            raise ProjectorError(_too_many(count))
        hA = widths[:, None, None] * A
        slopes = np.empty((DEGREE, count, n, n + forcings))
        slopes[..., :n] = hA
        slopes[..., n:] = f.swapaxes(0, 1) * widths[:, None, None]
        changes = np.tensordot(_UNITARY.conj().T @ _INTEGRALS, slopes, 1)
        flat = changes.reshape(DEGREE, -1)
        inverses = np.linalg.inv(np.eye(n) - np.multiply.outer(_TRIANGLE.diagonal(), hA))
        for j in reversed(range(DEGREE)):
            later = (_TRIANGLE[j, j + 1 :] @ flat[j + 1 :]).reshape(count, n, -1)
            changes[j] = inverses[j] @ (changes[j] + hA @ later)
        maps = np.tensordot(_TO_SERIES @ _UNITARY, changes, 1).real.swapaxes(0, 1).copy()
        maps[:, 0] += np.eye(n, n + forcings)
        return cls(maps)

    @property
    def across(self) -> tuple[Array, Array]:
        """Return the transition matrix of each step, and what a single f adds."""
        both = self.maps.sum(axis=1)
        return both[..., :-1], both[..., -1]

    def series(self, starts: Array) -> Array:
        return np.asarray(
            np.vecdot(self.maps[..., :-1], starts[:, None, None]) + self.maps[..., -1]
        )


def _too_many(steps: float) -> str:
    return (
        f"with Q or state bounds this horizon takes over {steps:.0e} steps, which is past the "
        "limit for so many states; the system, or its regulator, oscillates too fast"
    )


def graded(edges: Array, poles: Array, horizon: float) -> Array:
    """Add edges between the given ones, to resolve modes that are excited at every given edge."""
    widths = np.diff(edges)[:, None]
    grows = poles.real * horizon > MILD_GROWTH
    after = _offsets(poles[~grows], widths.max())
    before = _offsets(-poles[grows], widths.max())
    if after.size + before.size == 0:
        return edges
    count = after.searchsorted(widths).sum() + before.searchsorted(widths).sum()
    if count > MAX_COLLOCATION_STEPS:
        raise ProjectorError(_too_many(count))
    marks = [edges]
    for offsets, origins, sign in ((after, edges[:-1], 1), (before, edges[1:], -1)):
        counts = offsets.searchsorted(widths[:, 0])
        places = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        marks.append(origins.repeat(counts) + sign * offsets[places])
    return np.unique(np.concatenate(marks))


def _offsets(poles: Array, longest: float) -> Array:
    """Return the ends of the steps that follow an edge, short of `longest`."""
    poles = poles[np.abs(poles) * longest > STEP_REACH]
    firsts = STEP_REACH / np.abs(poles)
    decays = np.maximum(-poles.real, 0) / ORDER
    offsets = [0.0]
    while poles.size and offsets[-1] < longest:
        if len(offsets) > MAX_COLLOCATION_STEPS:
            raise ProjectorError(_too_many(MAX_COLLOCATION_STEPS))
        offsets.append(offsets[-1] + (firsts * np.exp(decays * offsets[-1])).min())
    return np.array(offsets[1:-1])


def nodes_of(edges: Array) -> Array:
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * STEP_NODES)


def resampled(signal: Pieces, edges: Array) -> Pieces:
    """Return the same polynomials, of a degree below the usual one, on finer panels."""
    if edges.size == signal.edges.size:
        return signal
    series = _FROM_NODES @ signal(nodes_of(edges))
    return Pieces(edges, np.pad(series, ((0, 0), (0, 1), (0, 0))))


def flow(
    A: Array,
    f: Callable[[Array], Array],
    edges: Array,
    jumps: Array,
    last: Array,
    unit: Array,
) -> Pieces:
    """Return z, which starts at zero and gains `jumps` at the start of each panel.

    f must be smooth on each panel. Float64 cannot follow a mode that grows much, so such modes run
    backward from the value `last`, and z then starts a little off its first jump. `unit` has the
    size of each entry of z.
    """
    A = A * unit / unit[:, None]
    horizon = edges[-1] - edges[0]
    poles = np.linalg.eigvals(A)
    fine = graded(edges, poles, horizon)
    steps = Steps.of(A, np.diff(fine), (f(nodes_of(fine)) / unit)[..., None])
    transitions, forced = steps.across
    gains = np.zeros_like(forced)
    gains[fine.searchsorted(edges[:-1])] = jumps / unit
    gains[1:] += forced[:-1]
    basis = np.eye(len(A))
    mild = len(A)
    if poles.real.max() * horizon > MILD_GROWTH:
        _, basis, mild = schur(A, sort=lambda real, _: real * horizon <= MILD_GROWTH)
    end = (last / unit - forced[-1]) @ basis
    starts = _dichotomy(basis.T @ transitions @ basis, gains @ basis, end, mild)
    return Pieces(fine, steps.series(starts @ basis.T) * unit)


def _dichotomy(transitions: Array, gains: Array, end: Array, mild: int) -> Array:
    """Solve z[k + 1] = transitions[k] z[k] + gains[k + 1].

    The first `mild` entries run forward, and the others backward from `end`.
    """
    starts = gains.copy()
    if mild < end.size:
        backward = np.linalg.inv(transitions[:, mild:, mild:])
        z = end[mild:]
        for k in reversed(range(len(starts))):
            starts[k, mild:] = backward[k] @ z
            z = starts[k, mild:] - gains[k, mild:]
    for k, transition in enumerate(transitions[:-1, :mild]):
        starts[k + 1, :mild] += transition @ starts[k]
    return starts
