"""The system from one waypoint to the next: x+ = Phi x + forced + L c.

The numbers c are the control's coordinates in an orthonormal basis on that interval.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._linear.flow import Flow
from .._linear.panels import AT_GAUSS_POINTS
from .._linear.propagator import Propagator
from .._linear.response import (
    SMALLEST_FITTED,
    gauss_roots,
    gauss_samples,
    nonzero,
    varying_response,
)
from .._standalone.checks import Array
from .._standalone.pieces import FIT_NODES, MAX_PANELS, Pieces, fit
from .problem import Problem

CONSTANT_NOISE = 1e-14  # This is the relative error of the response G of a constant system.
# Rounding errors may stop the fit of G short of 13 digits, but not short of this.
STAGE_NOISE = 1e-11
SLIVER = 0.01  # A panel edge within this fraction of a stage from its start is left out.
# The integrator's errors are relative to the state, or to what the drift adds in one of so many
# parts of a stage.
DRIFT_PARTS = 100
_FROM_POINTS = np.linalg.inv(AT_GAUSS_POINTS)


class Stage(NamedTuple):
    phi: Array
    forced: Array  # This is what the drift adds to the state.
    L: Array
    edges: Array
    # It takes rows of coordinates to series of shape (panels, terms, rows, m).
    series: Callable[[Array], Array]
    noise: Any  # This is the relative error of the other fields.


def coordinates(G: Pieces) -> tuple[Array, Callable[[Array], Array]]:
    """Return the rows of G as weighted Gauss samples, and the map from such rows to series."""
    panels, terms, n, m = G.series.shape
    roots = gauss_roots(G)

    def series(rows: Array) -> Array:
        values = rows.reshape(len(rows), panels, terms, m).transpose(1, 2, 0, 3)
        flat = _FROM_POINTS @ (values / roots).reshape(panels, terms, -1)
        return np.asarray(flat.reshape(values.shape))

    by_row = (gauss_samples(G) * roots).transpose(3, 0, 1, 2)
    return by_row.reshape(n, panels * terms * m), series


def float_stages(problem: Problem, times: list[float], edges: Array) -> list[Stage]:
    """Return the stages in float64. The `edges` of the projector's basis guide the panels."""
    p = problem.projector
    if problem.is_time_varying:
        return [_varying(problem, *span) for span in pairwise(times)]
    n = len(p.A)
    drift = problem.drift_or_zero
    propagator = Propagator(p.A, drift[:, None], p.tf - p.t0)
    widths = np.diff(times)
    forced = np.zeros((widths.size, n))
    if drift.any():
        forced = propagator.advance(forced, widths, widths, lambda t: np.ones((*t.shape, 1)))
    columns = (p.B @ problem.input_scale).T
    stages = []
    for (start, end), phi, forced_state in zip(
        pairwise(times), propagator.transitions(widths), forced, strict=True
    ):
        G = _response(propagator, columns, start, end, edges[1:-1] - (p.tf - end))
        L, series = coordinates(G)
        stages.append(Stage(phi, forced_state, L, G.edges, series, CONSTANT_NOISE))
    return stages


def _response(
    propagator: Propagator, columns: Array, start: float, end: float, inner: Array
) -> Pieces:
    """Fit G(t) = Phi(end - t) B on one stage."""
    m, n = columns.shape

    def sample(t: Array) -> Array:
        left = (end - t).repeat(m)
        states = propagator.advance(np.tile(columns, (t.size, 1)), left, left, None)
        return states.reshape(t.size, m, n).mT

    edges = np.concatenate([[start], inner[inner > start + SLIVER * (end - start)], [end]])
    probes = edges[:-1, None] + np.diff(edges)[:, None] * FIT_NODES[::3]
    size = nonzero(np.abs(sample(probes.ravel())).max(axis=(0, 2)))
    return fit(sample, edges, np.maximum(size, SMALLEST_FITTED).repeat(m), MAX_PANELS, STAGE_NOISE)


def _varying(problem: Problem, start: float, end: float) -> Stage:
    p = problem.projector
    response = varying_response(p.A, p.B, start, end, MAX_PANELS)
    forced = np.zeros(len(response.phi))
    if (drift := problem.drift) is not None and drift.any():
        size = np.full(drift.size, np.abs(drift).max() * (end - start) / DRIFT_PARTS)
        forced = Flow(p.A, start, end).run(start, end, forced, size, lambda _: drift).y[:, -1]
    L, series = coordinates(response.G._replace(series=response.G.series @ problem.input_scale))
    return Stage(response.phi, forced, L, response.G.edges, series, response.noise)
