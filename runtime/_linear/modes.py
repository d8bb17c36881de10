"""Whether a mode that grows can escape every condition on the states."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space, schur

from .._standalone.checks import Array

UNOBSERVABLE = 1e-8  # the share of a mode in a condition, below which that does not confine it


def has_unconfined_mode(
    A: Array, grows: Callable[[float, float], bool], running: Array, final: Array
) -> bool:
    """The rows `running` see the states all along, and the rows `final` only at the end.

    `grows` takes the real and the imaginary part of an eigenvalue.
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
