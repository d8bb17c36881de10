"""The states of a constant system under a piecewise polynomial control."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._standalone.checks import Array, in_range
from .._standalone.pieces import Pieces
from .anchoring import Anchor, cuts_for, fitted_states
from .batches import blocks
from .panels import subdivided
from .propagator import INPUT_NODES, Propagator, Signal

# A stiff system with more short steps times states than this is not tabulated.
MAX_SERIES_ENTRIES = 20_000
STATES_PER_BLOCK = 4096


class ConstantTrajectory:
    """The states x(t) from x0, for a control that is one polynomial between any two `edges`."""

    def __init__(
        self, propagator: Propagator, u: Signal, edges: Array, x0: Array, anchors: list[Anchor]
    ) -> None:
        self.propagator = propagator
        self.u = u
        horizon = edges[-1] - edges[0]
        growth = propagator.growth_rate * horizon
        cuts = cuts_for(edges[0], edges[-1], growth, anchors)
        if cuts.size > 2:
            edges = np.union1d(edges, cuts)
        is_tabulated = (edges.size + horizon / propagator.short) * x0.size <= MAX_SERIES_ENTRIES
        self.edges = subdivided(edges, propagator.short) if is_tabulated else edges
        widths = self.edges[1:] - self.edges[:-1]
        self.table: Pieces | None = None
        if is_tabulated:
            samples = u(self.edges[:-1, None] + widths[:, None] * INPUT_NODES)
            forced = propagator.forced(widths, samples)
            self.starts = self._starts(cuts, widths, forced[:, -1], x0, anchors)
            values = forced + propagator.free(widths, self.starts)
            self.table = Pieces(self.edges, propagator.to_series @ values)
        else:
            forced = self._advanced(np.zeros((widths.size, x0.size)), self.edges[:-1], widths)
            self.starts = self._starts(cuts, widths, forced, x0, anchors)

    def _advanced(self, x: Array, start: Array, widths: Array) -> Array:
        parts = blocks(len(x), STATES_PER_BLOCK)
        states = [self.propagator.advance(x[k], start[k], widths[k], self.u) for k in parts]
        return np.concatenate([x[:0], *states])

    def _starts(
        self, cuts: Array, widths: Array, forced: Array, x0: Array, anchors: list[Anchor]
    ) -> Array:
        """Return the state at the start of each step, given each step's forced response."""
        kinds: dict[float, int] = {}
        kind = [kinds.setdefault(width, len(kinds)) for width in widths.tolist()]
        transitions = list(self.propagator.transitions(np.array(list(kinds))))
        segments = [range(a, b) for a, b in pairwise(self.edges.searchsorted(cuts))]
        firsts = x0[None]
        if len(segments) > 1:
            maps = np.tile(np.eye(x0.size, x0.size + 1), (len(segments), 1, 1))
            for both, segment in zip(maps, segments, strict=True):
                for j in segment:
                    both[:] = transitions[kind[j]] @ both
                    both[:, -1] += forced[j]
            firsts = fitted_states(cuts, maps[..., :-1], maps[..., -1], x0, anchors)
        starts = np.empty_like(forced)
        for x, segment in zip(firsts, segments, strict=False):
            for j in segment:
                starts[j] = x
                x = transitions[kind[j]].dot(x) + forced[j]
        return in_range("a state", starts)

    def __call__(self, t: Array) -> Array:
        """Return the states, of shape ``t.shape + (n,)``."""
        if self.table is not None:
            return self.table(t)
        step = self.edges[1:-1].searchsorted(t.ravel(), "right")
        x = self._advanced(self.starts[step], self.edges[step], t.ravel() - self.edges[step])
        return x.reshape(*t.shape, self.propagator.n)
