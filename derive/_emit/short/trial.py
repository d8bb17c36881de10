"""The comparison of a short function with ball arithmetic, before it is written."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from runtime._standalone.checks import Array

from ..._plant.exponential import Values, exact, rates, rational
from ..._plant.model import Model
from ..._plant.region import Region
from .form import Signature

TRIAL_TOLERANCE = 1e-9
TRIAL_POINTS = 160
# A larger system gets fewer points, so that A has this many entries in all.
MAX_TRIAL_ENTRIES = 6000
FEWEST_POINTS = 12
LEAST_RADIANS = 1e-6  # This is the shortest step, times the fastest rate.
MOST_GROWTH = 30.0  # No mode grows by more than the exponential of this over a step.
MOST_TURNS = 1e4  # The rounding of a frequency is multiplied by the radians through which it turns.
IGNORED_ERROR = 1e-280  # An error below this passes, since float64 has few digits there.
MEETING_SHARES = (0, 1e-9, 1e-5)  # Two parameters that meet differ by one of these shares.
_QUANTITIES = {"Ad": "phi", "Bd": "input_matrix", "cd": "input_matrix", "Qd": "gramian"}


class Ranges(NamedTuple):
    decades: int  # Each parameter's size is within this many decades of 1.
    radians: float  # The longest step is this, over the fastest rate.


# The widest cover SI units and stiff systems. Where both methods fail, the next ones are tried.
RANGES = (Ranges(6, 1e5), Ranges(6, 300), Ranges(2, 300))


class Case(NamedTuple):
    arguments: list[float]  # These are the step and the parameters.
    wanted: list[Array]


def _points(model: Model, ranges: Ranges, rng: random.Random) -> Iterator[Values]:
    """Yield values within the assumptions. In every other point, parameters meet or vanish."""
    region = Region(model.assumptions)
    parameters = sorted(model.entries.free_symbols, key=str)
    for i, point in enumerate(region.points(model.symbols, ranges.decades - 0.5)):
        values = {symbol: float(x) for symbol, x in point.items()}
        special = dict(values)
        if i % 2 and parameters:
            first, second = rng.choices(parameters, k=2)
            met = values[second] * (1 + rng.choice(MEETING_SHARES))
            special[first] = rng.choice([0.0, 1.0]) if first == second or i % 8 == 1 else met
        yield special if region.allows(rational(special)) else values


def cases(model: Model, given: Signature, ranges: Ranges) -> list[Case]:
    rng = random.Random(0)
    count = max(FEWEST_POINTS, min(TRIAL_POINTS, MAX_TRIAL_ENTRIES // model.n**2))
    found = []
    for i, values in enumerate(islice(_points(model, ranges, rng), count)):
        if (speeds := rates(model, values)) is None:
            continue
        radians = LEAST_RADIANS * (ranges.radians / LEAST_RADIANS) ** rng.random()
        step = radians / (speeds.fast or 1) if i else 0.0
        step /= max(1, step * speeds.growth / MOST_GROWTH, step * speeds.frequency / MOST_TURNS)
        wanted = [
            exact(replace(model, B=B), _QUANTITIES[key], values, step)
            for key, B in given.columns.items()
        ]
        if all(M is not None and np.isfinite(M).all() for M in wanted):
            arguments = [step, *(values[x] for x in given.parameters)]
            found.append(Case(arguments, [M for M in wanted if M is not None]))
    return found


@np.errstate(all="ignore")
def worst_error(function: Callable[..., Any], given: Signature, tried: list[Case]) -> float:
    """Errors are shares of a matrix's largest entry, and in Qd of the root of Q_ii Q_jj."""
    errors = []
    for arguments, wanted in tried:
        try:
            results = function(*arguments)
        except (ArithmeticError, ValueError):
            return np.inf
        results = results if wanted[1:] else [results]
        for key, M, truth in zip(given.columns, results, wanted, strict=True):
            root = np.sqrt(truth.diagonal())
            scale = np.outer(root, root) if key == "Qd" else np.abs(truth).max()
            errors.append((np.abs(M.reshape(truth.shape) - truth) / (scale + IGNORED_ERROR)).max())
    return float(np.nan_to_num(np.max(errors), nan=np.inf)) if errors else np.inf
