"""Whether an unstable mode is unobservable from every condition on the states."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space, schur

from .._standalone.checks import Array

# A condition in which a mode has less than this weight does not confine that mode.
UNOBSERVABLE = 1e-8


def has_unconfined_mode(
    A: Array, grows: Callable[[float, float], bool], running: Array, final: Array
) -> bool:
    """Return whether a growing mode is unobservable from both `running` and `final`.

    The rows `running` observe the states all along, and the rows `final` only at the end. `grows`
    takes the real and the imaginary part of an eigenvalue.
    """
    _, basis, count = schur(A, sort=grows)
    modes = basis[:, :count]
    for _ in range(count):
        modes = _unobservable(modes, running)
        running = running @ A
    return bool(_unobservable(modes, final).size)


def _unobservable(modes: Array, rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    seen = rows[lengths > 0] / lengths[lengths > 0, None] @ modes
    return np.asarray(modes @ null_space(seen * (np.abs(seen) > UNOBSERVABLE), UNOBSERVABLE))
