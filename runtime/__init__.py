"""Minimum-energy control with bounded inputs, on generated or numerical projectors."""

from ._feasibility.critical import critical_bound
from ._feasibility.least_time import minimum_time
from ._numeric import NumericProjector
from ._result import Result
from ._solve import SolveWarning, solve
from ._standalone.checks import AccuracyWarning, ProjectorError

__all__ = [
    "AccuracyWarning",
    "NumericProjector",
    "ProjectorError",
    "Result",
    "SolveWarning",
    "critical_bound",
    "minimum_time",
    "solve",
]
