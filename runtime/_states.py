"""The states under a control.

Simulating an unstable plant forward multiplies every rounding error by its growth. So the horizon
is cut into stretches of little growth, and the states at the cuts are fitted to both end states.
"""

from __future__ import annotations

import bisect
import math
from itertools import pairwise
from typing import Any

import numpy as np

from ._flow import Flow, at, exponential
from ._problem import Box, Projector
from ._standalone.checks import Array, ProjectorError
from ._standalone.pieces import DEGREE, Pieces

MAX_STRETCHES = 10_000


class Trajectory:
    """x(t) under u = clip(v). Without xf, which a failed solve does not reach, it runs forward."""

    def __init__(
        self, p: Projector, v: Pieces, box: Box, switches: Array, x0: Array, xf: Array | None
    ) -> None:
        self.B, self.v, self.flow, self.n = p.B, v, Flow(p.A, p.t0, p.tf), x0.size
        self.edges, self.limits = v.edges.tolist(), [side[:, 0] for side in box]
        # The integrator restarts at each kink, and wherever q needed a much finer panel.
        widths = np.diff(v.edges)
        self.stops = np.r_[switches, v.edges[1:-1][np.abs(np.diff(np.log2(widths))) > 0.5]]
        count = 1 if xf is None else max(math.ceil(self.flow.growth / 3), 8 if callable(p.A) else 1)
        if count > MAX_STRETCHES:
            raise ProjectorError(
                f"the states need more than the limit of {MAX_STRETCHES} stretches"
            )
        cuts = np.linspace(p.t0, p.tf, count + 1)
        self.scale = self._scale(
            p, np.abs(x0) + (0 if xf is None else np.abs(xf)), cuts[1] - cuts[0]
        )
        starts = [x0] if xf is None or count == 1 else [x0, *self._inner_states(cuts, x0, xf)]
        self.parts = [
            part
            for x, ends in zip(starts, pairwise(cuts), strict=True)
            for part in self._run(x, *ends)
        ]

    def _force(self, t: float) -> Array:
        i = bisect.bisect(self.edges, t, 1, len(self.edges) - 1)
        x = 2 * (t - self.edges[i - 1]) / (self.edges[i] - self.edges[i - 1]) - 1
        v = np.cos(math.acos(min(max(x, -1), 1)) * np.arange(DEGREE + 1)) @ self.v.series[i - 1]
        return at(self.B, t) @ np.minimum(np.maximum(v, self.limits[0]), self.limits[1])

    def _scale(self, p: Projector, ends: Array, stretch: float) -> Array:
        """A guess at the size of each state, from step responses of several lengths."""
        force = np.abs([self._force(t) for t in self.edges]).max(axis=0)
        n, A = self.n, at(p.A, (p.t0 + p.tf) / 2)
        block = np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]])
        stretch = min(stretch, 3 * (p.tf - p.t0) / max(self.flow.growth, 1))
        sizes = [
            np.abs(exponential(block * stretch / 8**k)[:n]) @ np.r_[ends, force]
            for k in range(1, 4)
        ]
        scale = np.max(sizes, axis=0)
        return scale + 1e-9 * scale.max() + 1e-280

    def _run(self, x: Array, start: float, end: float) -> list[Any]:
        slack = 64 * np.spacing(max(abs(start), abs(end)))
        stops = np.unique(
            np.r_[start, self.stops[(self.stops > start) & (self.stops < end - slack)], end]
        )
        parts = []
        for left, right in pairwise(stops[np.r_[True, np.diff(stops) > slack]]):
            parts.append(self.flow.run(left, right, x, self.scale / 10, self._force))
            x = parts[-1].y[:, -1]
        return parts

    def _inner_states(self, cuts: Array, x0: Array, xf: Array) -> Array:
        """Least squares on x[k + 1] = Phi[k] x[k] + forced[k], with the first and last x given."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        n, scale, spans = self.n, self.scale, list(pairwise(cuts))
        steps = [self.flow.transition(a, b)(b) * scale / scale[:, None] for a, b in spans]
        forced = np.array([self._run(np.zeros(n), a, b)[-1].y[:, -1] / scale for a, b in spans])
        forced[0] += steps[0] @ (x0 / scale)
        forced[-1] -= xf / scale
        size = forced.size
        M = sparse.eye(size, size - n) - sparse.block_diag(steps, "csc")[:, n:]
        system = sparse.bmat([[1e-3 * sparse.eye(size), M], [M.T, None]], "csc")
        return (
            spsolve(system, np.r_[forced.ravel(), np.zeros(size - n)])[size:].reshape(-1, n) * scale
        )

    def __call__(self, t: Array) -> Array:
        order = np.argsort(t, axis=None, kind="stable")
        times, x = t.ravel()[order], np.empty((self.n, t.size))
        bounds = [*times.searchsorted([part.t[0] for part in self.parts]), t.size]
        for part, (first, last) in zip(self.parts, pairwise(bounds), strict=True):
            for i in range(first, last, 100_000):
                block = slice(i, min(i + 100_000, last))
                x[:, order[block]] = part.sol(times[block])
        return x.reshape(self.n, *t.shape)
