"""Conditions on the states, made into orthonormal conditions on the control in one forward sweep.

At each time the state is X d + F c. The data d are x0, the values that are asked for and a last
entry of 1, and c are the coordinates of the control. A condition takes its row out of F, as a
measurement does in a square-root Kalman filter. That stays well conditioned over many waypoints.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._standalone.checks import Array
from .._stored import storable
from .stages import Stage

DEPENDENT = 100  # A row within this many times its noise follows from those before it.


@storable
class Condition(NamedTuple):
    """selector @ x must equal the next value in the data, once `stages` of them have passed."""

    stages: int
    selector: Array
    is_soft: bool = False  # It then has a slack, whose square is part of the cost.


@storable
class Swept(NamedTuple):
    rows: Array  # orthonormal; the coordinates of each stage, and then the slacks
    targets: Array  # takes the data to r
    gaps: Array  # takes the data to what must be zero for dependent conditions to agree
    kept: list[int]  # the conditions that have rows
    error: float  # estimated, of the rows
    has_doubt: bool  # whether a condition was called dependent though its row was not exactly zero


def sweep(
    stages: list[Stage], conditions: list[Condition], number: Callable[[Array], Array]
) -> Swept:
    """`number` converts an array of floats to the arithmetic of the stages."""
    n = len(stages[0].phi)
    starts = np.cumsum([0, *(stage.L.shape[1] for stage in stages)])
    width = starts[-1] + sum(condition.is_soft for condition in conditions)
    F = number(np.zeros((n, width)))
    unit = number(np.eye(n + len(conditions) + 1))
    X = unit[:n].copy()
    zero = unit[0, 1]  # A sum of no terms must be of the same arithmetic.
    noise = number(np.zeros(n))
    passed = 0
    slack = starts[-1]
    rows = []
    targets = []
    gaps = []
    kept = []
    error = 0.0
    has_doubt = False
    for k, condition in enumerate(conditions):
        while passed < condition.stages:
            stage = stages[passed]
            F = stage.phi @ F
            F[:, starts[passed] : starts[passed + 1]] = stage.L
            X = stage.phi @ X
            X[:, -1] += stage.forced
            noise = stage.noise * np.sqrt((F * F).sum(axis=1) + zero)
            passed += 1
        selector = number(condition.selector)
        row = selector @ F
        if condition.is_soft:
            row[slack] = unit[0, 0]
            slack += 1
        target = unit[n + k] - selector @ X
        length = np.sqrt(row @ row + zero)
        row_noise = np.abs(selector) @ noise
        if not length > DEPENDENT * row_noise:
            target[np.abs(target) < DEPENDENT * stages[0].noise * np.abs(target).max()] *= 0
            gaps.append(target)
            has_doubt = has_doubt or length != 0
            continue
        row = row / length
        target = target / length
        share = F @ row
        F -= np.outer(share, row)
        X += np.outer(share, target)
        noise += np.abs(share) * (row_noise / length)
        error = max(error, float(row_noise / length))
        if not condition.is_soft:  # The entry is now known exactly.
            entry = int(condition.selector.argmax())
            F[entry] *= 0
            X[entry] = unit[n + k]
            noise[entry] *= 0
        rows.append(row)
        targets.append(target)
        kept.append(k)
    found = _floats(rows, width), _floats(targets, len(unit)), _floats(gaps, len(unit))
    is_finite = all(np.isfinite(M).all() for M in found)
    return Swept(*found, kept, error if is_finite else np.inf, has_doubt)


def _floats(rows: list[Array], width: int) -> Array:
    return np.array(rows, float).reshape(len(rows), width)
