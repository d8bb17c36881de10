"""Whether a function that is not the Gramian computes the noise of a held input."""

from __future__ import annotations

import numpy as np

from ..._base.runtime import Array
from ..._plant.model import Model
from ..hints import STEP_POWERS
from .exact import exact
from .measure import Run
from .standard import is_ordinary

CLOSE = 1e-5  # relative to the largest entry; it allows for float32


def is_held_noise(model: Model, runs: list[Run]) -> bool:
    """Whether the results are Gamma Gamma^T times a constant and a power of the step."""
    runs = [run for run in runs if is_ordinary(run)] or runs
    gammas = [exact(model, "input_matrix", run.place.values, run.time) for run in runs]
    held = np.array([gamma @ gamma.T for gamma in gammas if gamma is not None])
    results = np.array([run.outcome.matrix for run in runs])
    if len(held) < len(runs) or _is_multiple(results, np.array([run.truth for run in runs])):
        return False
    steps = np.array([run.time for run in runs])[:, None, None]
    return any(_is_multiple(results, held * steps**power) for power in STEP_POWERS)


def _is_multiple(results: Array, matrices: Array) -> bool:
    """Whether one factor, which is not zero, turns each matrix into its result."""
    with np.errstate(all="ignore"):
        scaled = matrices * (np.trace(results[0]) / np.trace(matrices[0]))
        sizes = abs(scaled).max(axis=(1, 2), keepdims=True)
        return bool((abs(results - scaled) < CLOSE * sizes).all())
