"""The smallest symmetric bound under which the target can be reached."""

from __future__ import annotations

from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ._dual import Dual
from ._problem import Box, Projector, inputs_of, pieces_of, target_of
from ._standalone.checks import Array, warn_of_digits


def critical_bound(projector: Projector, x0: ArrayLike, xf: ArrayLike) -> float:
    """The smallest b for which a control with every |u_i(t)| <= b steers x0 to xf.

    It raises ValueError if no control at all does.
    """
    ones = np.ones((inputs_of(projector), 1))
    r = target_of(projector, x0, xf)
    if not r.any():
        return 0.0
    low, high = bracket(Dual(pieces_of(projector), Box(-ones, ones)), r)
    if high - low > 1e-7 * high:
        warn_of_digits("the critical bound", 1 - low / high, f"it is from {low:.9g} to {high:.9g}")
    return low  # It converges much faster than the other end.


def bracket(dual: Dual, r: Array) -> tuple[float, float]:
    """Factors by which a symmetric box can be scaled to be too small, and to be large enough.

    The largest ratio of r . mu to the support of the box has kinks, so this minimizes the smooth
    dual on planes r . mu = s, for rising s. There clip(v) reaches a multiple of r, which gives the
    upper end. Any mu gives a lower end; the difference of the last two gives a far better one.
    """
    unit = np.abs(r).max()
    r = r / unit
    across = np.eye(len(r)) - np.outer(r, r) / (r @ r)
    peaks = np.abs(dual.q).reshape(len(r), len(dual.box.upper), -1).max(axis=2)
    weights = (peaks / np.where(dual.box.upper > 0, dual.box.upper, np.inf).T).max(axis=1)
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
