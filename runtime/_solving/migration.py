"""The state of a Result that format version 1 or 2 pickled, in the form of today's."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.outcome import Ending, Outcome, Settings
from .._core.solver import Solution
from .._posing.answer import Answer
from .._posing.dual_answer import DualAnswer
from .._posing.plain import PlainConditions
from .._posing.problem import Problem


def migrated(old: dict[str, Any]) -> dict[str, Any]:
    """Public attributes stay as they were stored. The rest is what the signals need."""
    answer: Answer
    if "_regulator" in old:
        from .._states.answer import PathAnswer

        answer = PathAnswer(
            old["_problem"], old["_settings"], old["_regulator"], old["_answer"], []
        )
    elif "_problem" in old:
        answer = DualAnswer(
            *(old[x] for x in ("_problem", "_settings", "_solution", "_conditions"))
        )
    else:
        answer = _of_version_1(old)
    shape = answer.problem.shape
    lacking = {
        "tf": answer.problem.projector.tf,
        "contacts": (),
        "lower_bound": np.full(shape, -np.inf) if shape else -np.inf,
    }
    stored = {name: x for name, x in old.items() if not name.startswith("_")}
    return lacking | stored | {"_method": answer}


def _of_version_1(old: dict[str, Any]) -> DualAnswer:
    x0, xf = old["_ends"]
    problem = Problem(old["_projector"], (), x0[None], xf[None], old["_box"])
    outcome = Outcome.blank(1, old["multiplier"].size)
    outcome.ending[0] = next(x for x in Ending if x.status == old["status"])
    outcome.mu[0] = old["multiplier"]
    inputs = None if old["_inputs"] is None else old["_inputs"][None]
    settings = Settings(polish=inputs is None, points=old["_points"])
    return DualAnswer(problem, settings, Solution(outcome, [], inputs), PlainConditions(problem))
