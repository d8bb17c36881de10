"""The input matrix of a system that varies in time, from Gamma' = A Gamma + B."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._linear.flow import MIN_ENTRY_SIZE, SAMPLES, Flow, at, exponential
from .._standalone.checks import Array

# Gamma starts at zero, so a run is accurate relative to Gamma only after this fraction of its
# length.
MIN_FRACTION = 1 / 16


def varying_input_matrix(A: Any, B: Any, t0: float, tf: float, t: Array) -> Array:
    """Return Gamma at the times `t` of the horizon, by one run for each scale of t - t0."""
    rtol = Flow(A, t0, tf).rtol
    durations = t.ravel() - t0
    gamma = np.zeros((t.size, *B.shape))
    pending = durations > 0
    while pending.any():
        end = float(t.ravel()[pending].max())
        fractions = durations / (end - t0)
        served = pending & (fractions >= MIN_FRACTION)
        gamma[served] = _run(A, B, t0, end, fractions[served], rtol)
        pending &= ~served
    return gamma.reshape(t.shape + B.shape)


def _run(A: Any, B: Any, t0: float, end: float, fractions: Array, rtol: float) -> Array:
    """Return Gamma at fractions of [t0, end]. That interval is the unit of time, however short."""
    length = end - t0

    def value(M: Any, fraction: float) -> Array:
        return at(M, min(t0 + length * fraction, end))

    def column(j: int, fraction: float) -> Array:
        return value(B, fraction)[:, j]

    flow = Flow(lambda fraction: length * value(A, fraction), 0, 1)
    flow.rtol = rtol
    rate = max(1, np.abs(np.linalg.eigvals(flow.magnitude)).max())
    inputs = np.abs([value(B, fraction) for fraction in np.linspace(0, 1, SAMPLES)]).max(axis=0)
    sizes = exponential(flow.magnitude / rate) @ inputs / rate + MIN_ENTRY_SIZE
    runs = (
        flow.run(0, 1, np.zeros_like(size), size, partial(column, j))
        for j, size in enumerate(sizes.T)
    )
    return length * np.array([run.sol(fractions) for run in runs]).T
