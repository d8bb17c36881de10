"""A Result that format version 1 pickled, in the form of today's."""

from __future__ import annotations

from typing import Any

from ._conditions import Conditions
from ._outcome import Ending, Outcome
from ._problem import Problem, Settings
from ._run import Solution

_ENDINGS = {
    "optimal": Ending.SOLVED,
    "infeasible": Ending.REFUTED,
    "max_iterations": Ending.OUT_OF_ITERATIONS,
}


def migrated(old: dict[str, Any]) -> dict[str, Any]:
    """Public attributes stay as they were stored. The rest is what the signals need."""
    x0, xf = old["_ends"]
    problem = Problem(old["_projector"], (), x0[None], xf[None], old["_box"])
    outcome = Outcome.blank(1, old["multiplier"].size)._replace(lower_bound=None)
    outcome.ending[0] = _ENDINGS[old["status"]]
    outcome.mu[0] = old["multiplier"]
    inputs = None if old["_inputs"] is None else old["_inputs"][None]
    return {name: x for name, x in old.items() if not name.startswith("_")} | {
        "tf": problem.projector.tf,
        "_problem": problem,
        "_conditions": Conditions(problem),
        "_settings": Settings(polish=inputs is None, points=old["_points"]),
        "_solution": Solution(outcome, [], inputs),
    }
