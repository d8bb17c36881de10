"""Minimum-energy control with bounded inputs, on generated or numerical projectors."""

from ._core.edge.critical import critical_bound
from ._solving.least_time import minimum_time
from ._numerical.projector import NumericProjector
from ._solving.result import Result
from ._solving.entry import SolveWarning, solve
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
