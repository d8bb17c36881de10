"""The stages between waypoints in decimals, for conditions that float64 cannot tell apart."""

from __future__ import annotations

import math
from decimal import Decimal
from itertools import pairwise

import numpy as np

from .._linear.exact_system import ExactSystem
from .._precise.balls import Balls, precision
from .._precise.factor import factor
from .._precise.scaling import FIRST_BITS, doubling
from .._standalone.checks import Array
from .._standalone.pieces import MAX_PANELS, Pieces
from .stages import Stage, coordinates


def precise_stages(
    system: ExactSystem, times: list[float], drift: Array, input_scale: Array
) -> tuple[list[Stage], int]:
    """Return the stages, and the digits with which to work on them."""
    n = len(system.A)
    spans = [system._replace(t0=start, tf=end) for start, end in pairwise(times)]
    factored = [factor(span, MAX_PANELS) for span in spans]
    # At worst the sweep squares each stage's condition number, and an unstable mode grows over all
    # the stages.
    growth = sum(max(0, targets.transitions[targets.bits].log_size()) for _, targets in factored)
    bits = FIRST_BITS + 2 * math.ceil(growth + max(targets.bits for _, targets in factored))
    digits = math.ceil(bits * math.log10(2))

    def decimals(M: Balls) -> Array:
        texts = [x.mid().str(digits, radius=False) for x in M.chopped().matrix.entries()]
        return np.array([Decimal(text) for text in texts], object).reshape(M.shape)

    with_drift = np.zeros((n + 1, n + 1), object)
    with_drift[:n] = np.column_stack([system.A, drift])
    stages = []
    with precision(bits):
        for span, (factors, targets) in zip(spans, factored, strict=True):
            step = doubling(span._replace(A=with_drift, B=np.zeros((n + 1, 1))), bits).phi
            q, triangle = _weighted(factors.q, input_scale)
            L = doubling(span, bits).gramian @ targets.M.mT @ Balls.from_array(triangle.T)
            transition = decimals(step)[:n]

            def series(rows: Array, q: Pieces = q) -> Array:
                return np.asarray(rows @ q.series)

            noise = Decimal(10) ** (-digits * 3 // 4)
            stages.append(
                Stage(transition[:, :n], transition[:, n], decimals(L), q.edges, series, noise)
            )
    return stages, digits


def _weighted(q: Pieces, input_scale: Array) -> tuple[Pieces, Array]:
    """Return an orthonormal basis q' for the weighted inputs, and the R with q S = R^T q'."""
    q = q._replace(series=q.series @ input_scale)
    triangle = np.linalg.qr(coordinates(q)[0].T)[1]
    return q._replace(series=np.linalg.inv(triangle).T @ q.series), triangle
