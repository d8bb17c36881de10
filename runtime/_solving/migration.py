"""Conversion of the state of a Result that format version 1, 2 or 3 pickled."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.output import ExitFlag, Settings, SolverOutput
from .._posing.candidate import Candidate
from .._posing.dual_source import DualSource
from .._posing.plain import PlainConditions
from .._posing.problem import Problem
from .._posing.source import Contact, ResultSource
from .._standalone.checks import Array


class StoredSolution(NamedTuple):
    """A SolverOutput as versions 2 and 3 stored it, with its last two fields kept apart."""

    outcome: SolverOutput
    histories: list[tuple[Array, Array]]
    inputs: Array | None = None

    def converted(self) -> SolverOutput:
        return SolverOutput(*self.outcome)._replace(histories=self.histories, inputs=self.inputs)


class StoredFinding(NamedTuple):
    """A Candidate in continuous time, as versions 2 and 3 stored it."""

    path: Any
    residual: float
    cause: str = ""
    is_infeasible: bool = False
    contacts: tuple[Contact, ...] = ()
    is_exact: bool = True
    lower_bound: float = -np.inf
    certificate: Any = None
    cost: float = np.nan

    def to_source(self, problem: Problem, settings: Settings, data: Any) -> ResultSource:
        from .._states.data import Trajectory
        from .._states.source import TrajectorySource

        exit_flag = ExitFlag.STALLED if self.cause else ExitFlag.SOLVED
        candidate = Candidate(
            ExitFlag.INFEASIBLE if self.is_infeasible else exit_flag,
            Trajectory(self.path.x, self.path.v, self.contacts, self.is_exact),
            self.cost,
            self.lower_bound,
            self.cause,
            self.certificate,
            self.residual,
        )
        return TrajectorySource(problem, settings, data, candidate, [])


def migrated(old: dict[str, Any]) -> dict[str, Any]:
    """Keep the public attributes as they were stored, and build a source for the others."""
    stored = {name: x for name, x in old.items() if not name.startswith("_")}
    if "_method" in old:
        return stored | {"_source": _of_version_3(old["_method"])}
    source = _of_version_2(old) if "_problem" in old else _of_version_1(old)
    shape = source.problem.shape
    lacking = {
        "tf": source.problem.projector.tf,
        "contacts": (),
        "lower_bound": np.full(shape, -np.inf) if shape else -np.inf,
    }
    return lacking | stored | {"_source": source}


def _of_version_3(source: ResultSource) -> ResultSource:
    """Convert a source that was restored with its old attributes."""
    old = vars(source)
    if "solution" not in old:  # Another Result in the same pickle shares it, and converted it.
        return source
    output = old.pop("solution").converted()
    if "finding" in old:
        data = old.pop("regulator")
        old.update(vars(old.pop("finding").to_source(source.problem, source.settings, data)))
    source.output = output
    return source


def _of_version_2(old: dict[str, Any]) -> ResultSource:
    problem = old["_problem"]
    settings = old["_settings"]
    if "_regulator" in old:
        return old["_answer"].to_source(problem, settings, old["_regulator"])
    return DualSource(problem, settings, old["_solution"].converted(), old["_conditions"])


def _of_version_1(old: dict[str, Any]) -> ResultSource:
    x0, xf = old["_ends"]
    problem = Problem(old["_projector"], (), x0[None], xf[None], old["_box"])
    output = SolverOutput.blank(1, old["multiplier"].size)
    output.exit_flag[0] = next(x for x in ExitFlag if x.status == old["status"])
    output.mu[0] = old["multiplier"]
    inputs = None if old["_inputs"] is None else old["_inputs"][None]
    settings = Settings(polish=inputs is None, points=old["_points"])
    return DualSource(problem, settings, output._replace(inputs=inputs), PlainConditions(problem))
