"""Minimum-energy control with bounded inputs, on generated or numerical projectors."""

from typing import TYPE_CHECKING, Any

from . import _stored
from ._solving.controller import Controller
from ._solving.critical_bound import critical_bound
from ._solving.entry import SolveWarning, solve
from ._solving.least_time import minimum_time
from ._solving.result import Result
from ._standalone.checks import AccuracyWarning, ProjectorError

if TYPE_CHECKING:
    from ._numerical.projector import NumericProjector
    from ._sampled.discrete import DiscreteProjector

__all__ = [
    "AccuracyWarning",
    "Controller",
    "DiscreteProjector",
    "NumericProjector",
    "ProjectorError",
    "Result",
    "SolveWarning",
    "critical_bound",
    "minimum_time",
    "solve",
]
_stored.answer_for_old_names()


def __getattr__(name: str) -> Any:
    """Import NumericProjector or DiscreteProjector when it is first used."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _stored.located(name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
