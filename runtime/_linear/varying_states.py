"""The states of a time-varying system, by an ODE integrator."""

from __future__ import annotations

import bisect
import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._standalone.checks import Array
from .._standalone.pieces import DEGREE
from .anchoring import GROWTH_PER_SEGMENT, MIN_SCALE, SCALE_AT_REST, Anchor, cuts_for, fitted_states
from .batches import blocks
from .flow import Flow, at, exponential
from .propagator import INPUT_NODES, INPUT_TO_SERIES, Signal

# There are at least so many, since the eigenvalues of A(t) do not show all of its growth.
MIN_SEGMENTS = 8
TIMES_PER_PASS = 100_000
# The integrator does not restart at an edge within so many floats of another restart.
SLACK_SPACINGS = 64
_ORDERS = np.arange(DEGREE + 1)


class VaryingTrajectory:
    """The states x(t) from x0, for a control that is one polynomial between any two `edges`."""

    def __init__(
        self, A: Any, B: Any, u: Signal, edges: Array, x0: Array, anchors: list[Anchor]
    ) -> None:
        t0, tf = edges[[0, -1]]
        self.A = A
        self.B = B
        self.n = x0.size
        self.flow = Flow(A, t0, tf)
        self.edges = edges
        self._edge_list = edges.tolist()
        self._series = INPUT_TO_SERIES @ u(edges[:-1, None] + np.diff(edges)[:, None] * INPUT_NODES)
        cuts = cuts_for(t0, tf, self.flow.growth, anchors, MIN_SEGMENTS)
        known = sum((np.abs(x.values @ np.linalg.pinv(x.rows).T) for x in anchors), np.abs(x0))
        self._scale = self._sizes(known, np.diff(cuts).max())
        spans = list(pairwise(cuts))
        starts = x0[None]
        if len(spans) > 1:
            steps = np.array([self.flow.transition(a, b)(b) for a, b in spans])
            forced = np.array([self._run(np.zeros(self.n), *span)[-1].y[:, -1] for span in spans])
            starts = fitted_states(cuts, steps, forced, x0, anchors)
        runs = (self._run(x, *span) for x, span in zip(starts, spans, strict=False))
        self._parts = [part for run in runs for part in run]

    def _force(self, t: float) -> Array:
        edges = self._edge_list
        i = bisect.bisect(edges, t, 1, len(edges) - 1)
        x = 2 * (t - edges[i - 1]) / (edges[i] - edges[i - 1]) - 1
        u = np.cos(math.acos(min(max(x, -1), 1)) * _ORDERS) @ self._series[i - 1]
        return np.asarray(at(self.B, t) @ u)

    def _sizes(self, known: Array, segment: float) -> Array:
        """Estimate the size of each state from step responses of several lengths."""
        t0, tf = self.edges[[0, -1]]
        n = self.n
        force = np.abs([self._force(t) for t in self._edge_list]).max(axis=0)
        block = np.block([[at(self.A, (t0 + tf) / 2), np.eye(n)], [np.zeros((n, 2 * n))]])
        segment = min(segment, GROWTH_PER_SEGMENT * (tf - t0) / max(self.flow.growth, 1))
        responses = (np.abs(exponential(block * segment / 8**k)[:n]) for k in range(1, 4))
        scale = np.max([response @ np.r_[known, force] for response in responses], axis=0)
        return np.asarray(scale + MIN_SCALE * scale.max() + SCALE_AT_REST)

    def _run(self, x: Array, start: float, end: float) -> list[Any]:
        """Integrate, with a restart at each edge, where the control may have a kink."""
        slack = SLACK_SPACINGS * np.spacing(max(abs(start), abs(end)))
        stops = np.r_[start, self.edges[(self.edges > start) & (self.edges < end - slack)], end]
        stops = stops[np.r_[True, np.diff(stops)[:-1] > slack, True]]
        parts = []
        for left, right in pairwise(stops):
            parts.append(self.flow.run(left, right, x, self._scale / 10, self._force))
            x = parts[-1].y[:, -1]
        return parts

    def __call__(self, t: Array) -> Array:
        """Return the states, of shape ``t.shape + (n,)``."""
        order = np.argsort(t, axis=None, kind="stable")
        times = t.ravel()[order]
        x = np.empty((t.size, self.n))
        cuts = [*times.searchsorted([part.t[0] for part in self._parts]), t.size]
        for part, (first, last) in zip(self._parts, pairwise(cuts), strict=True):
            for block in blocks(last - first, TIMES_PER_PASS):
                x[order[first:last][block]] = part.sol(times[first:last][block]).T
        return x.reshape(*t.shape, self.n)
