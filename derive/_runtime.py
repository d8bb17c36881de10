"""All that derive takes from the package `runtime`. No other file of derive imports from it."""

# ruff: noqa: E402

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

_found = find_spec("runtime")
_place = _found and (_found.origin or next(iter(_found.submodule_search_locations or ()), None))
if _place and not Path(_place).with_name("_standalone").is_dir():
    raise ImportError(
        f"{_place} hides the package 'runtime' that comes with derive; give it another name"
    )

from runtime import (
    AccuracyWarning,
    NumericProjector,
    ProjectorError,
    Result,
    SolveWarning,
    critical_bound,
    minimum_time,
    solve,
)
from runtime import _standalone as standalone
from runtime._exact_system import Entry, ExactSystem
from runtime._plot import pyplot
from runtime._precise.balls import precision
from runtime._standalone import bounded, elementary
from runtime._standalone.checks import Array, RangeError, UnreachableError
from runtime._standalone.extended import MEASURED_TOLERANCE, PHASE_ERROR, radians
from runtime._standalone.pieces import fit
from runtime._statespace import matrices

__all__ = [
    "MEASURED_TOLERANCE",
    "PHASE_ERROR",
    "AccuracyWarning",
    "Array",
    "Entry",
    "ExactSystem",
    "NumericProjector",
    "ProjectorError",
    "RangeError",
    "Result",
    "SolveWarning",
    "UnreachableError",
    "bounded",
    "critical_bound",
    "elementary",
    "fit",
    "matrices",
    "minimum_time",
    "precision",
    "pyplot",
    "radians",
    "solve",
    "standalone",
]
