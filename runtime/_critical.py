"""The smallest symmetric bound under which the target can be reached."""

from __future__ import annotations

from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ._dual import Dual
from ._problem import Box, Projector, inputs_of, pieces_of, target_of
from ._standalone.checks import Array, warn_of_digits
from ._standalone.pieces import Pieces


def critical_bound(projector: Projector, x0: ArrayLike, xf: ArrayLike) -> float:
    """The smallest b for which a control with every |u_i(t)| <= b steers x0 to xf.

    It raises ValueError if no control at all does.
    """
    ones = np.ones(inputs_of(projector))
    r = target_of(projector, x0, xf)
    if not r.any():
        return 0.0
    low, high = bracket(*evened(pieces_of(projector), r, ones))
    if high - low > 1e-7 * high:
        warn_of_digits("the critical bound", 1 - low / high, f"it is from {low:.9g} to {high:.9g}")
    return low  # It converges much faster than the other end.


def evened(q: Pieces, r: Array, bounds: Array) -> tuple[Dual, Array]:
    """The problem with each input in units of its bound, and an orthonormal basis again."""
    ones = np.ones((bounds.size, 1))
    dual = Dual(q._replace(series=q.series * bounds), Box(-ones, ones))
    if (bounds == 1).all():
        return dual, r
    R = np.linalg.qr((dual.q * np.tile(np.sqrt(dual.grid.weights), bounds.size)).T)[1]
    M = np.linalg.inv(R).T
    return Dual(q._replace(series=M @ q.series * bounds), dual.box), M @ r


def bracket(dual: Dual, r: Array) -> tuple[float, float]:
    """Factors by which the unit box can be scaled to be too small, and to be large enough.

    The largest ratio of r . mu to the support of the box has kinks, so this minimizes the smooth
    dual on planes r . mu = s, for rising s. There clip(v) reaches a multiple of r, which gives the
    upper end. Any mu gives a lower end; the difference of the last two gives a far better one.
    """
    unit = np.abs(r).max()
    r = r / unit
    across = np.eye(len(r)) - np.outer(r, r) / (r @ r)
    weights = np.abs(dual.q).max(axis=1)
    mu, last = 2 * r / (weights @ np.abs(r)), 0 * r
    low, high = 0.0, np.inf
    with np.errstate(all="ignore"):
        for _ in range(40):
            best, stalled = np.inf, 0
            for point, miss, _ in islice(dual.descend(mu, r, across), 100):
                excess = weights @ np.abs(miss)  # of the control that mends the miss, over the box
                if (reach := point.moments @ r / (r @ r)) > 0:
                    high = min(high, (1 + excess) / reach)
                stalled = stalled + 1 if best / 2 < excess < 1e-8 else 0
                if (best := min(best, excess)) < 1e-11 or stalled > 2:
                    break
            for direction in (point.mu, point.mu - last):
                low = max(low, r @ direction / dual.support(direction))
            if high - low < 1e-8 * low:
                break
            mu, last = point.mu + 4 * (point.mu - last), point.mu
    return float(low * unit), float(high * unit)
