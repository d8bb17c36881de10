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
    """After so many `stages`, selector @ x must equal the next value in the data."""

    stages: int
    selector: Array
    is_soft: bool = False  # A soft condition has a slack, whose square is part of the cost.


@storable
class SweptConditions(NamedTuple):
    rows: Array  # They are orthonormal, and hold each stage's coordinates and then the slacks.
    targets: Array  # This matrix takes the data to r.
    # The dependent conditions are consistent if this matrix takes the data to zero.
    dependencies: Array
    independent: list[int]  # These are the indices of the conditions that have rows.
    error: float  # This estimates the relative error of the rows.
    # A condition was called dependent although its row was not exactly zero.
    rank_is_uncertain: bool


def sweep(
    stages: list[Stage], conditions: list[Condition], convert: Callable[[Array], Array]
) -> SweptConditions:
    """Orthonormalize the conditions. `convert` takes floats to the arithmetic of the stages."""
    n = len(stages[0].phi)
    starts = np.cumsum([0, *(stage.L.shape[1] for stage in stages)])
    width = starts[-1] + sum(condition.is_soft for condition in conditions)
    F = convert(np.zeros((n, width)))
    unit = convert(np.eye(n + len(conditions) + 1))
    X = unit[:n].copy()
    zero = unit[0, 1]  # A sum of no terms must be of the same arithmetic.
    noise = convert(np.zeros(n))
    passed = 0
    slack = starts[-1]
    rows = []
    targets = []
    dependencies = []
    independent = []
    error = 0.0
    rank_is_uncertain = False
    for k, condition in enumerate(conditions):
        while passed < condition.stages:
            stage = stages[passed]
            F = stage.phi @ F
            F[:, starts[passed] : starts[passed + 1]] = stage.L
            X = stage.phi @ X
            X[:, -1] += stage.forced
            noise = stage.noise * np.sqrt((F * F).sum(axis=1) + zero)
            passed += 1
        selector = convert(condition.selector)
        row = selector @ F
        if condition.is_soft:
            row[slack] = unit[0, 0]
            slack += 1
        target = unit[n + k] - selector @ X
        length = np.sqrt(row @ row + zero)
        row_noise = np.abs(selector) @ noise
        if not length > DEPENDENT * row_noise:
            target[np.abs(target) < DEPENDENT * stages[0].noise * np.abs(target).max()] *= 0
            dependencies.append(target)
            rank_is_uncertain = rank_is_uncertain or length != 0
            continue
        row = row / length
        target = target / length
        gain = F @ row
        F -= np.outer(gain, row)
        X += np.outer(gain, target)
        noise += np.abs(gain) * (row_noise / length)
        error = max(error, float(row_noise / length))
        if not condition.is_soft:  # The entry is now known exactly.
            entry = int(condition.selector.argmax())
            F[entry] *= 0
            X[entry] = unit[n + k]
            noise[entry] *= 0
        rows.append(row)
        targets.append(target)
        independent.append(k)
    found = _floats(rows, width), _floats(targets, len(unit)), _floats(dependencies, len(unit))
    is_finite = all(np.isfinite(M).all() for M in found)
    return SweptConditions(*found, independent, error if is_finite else np.inf, rank_is_uncertain)


def _floats(rows: list[Array], width: int) -> Array:
    return np.array(rows, float).reshape(len(rows), width)
