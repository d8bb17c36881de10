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
    DiscreteProjector,
    NumericProjector,
    ProjectorError,
    Result,
    SolveWarning,
    critical_bound,
    minimum_time,
    solve,
)
from runtime._linear.exact_system import Entry, ExactSystem
from runtime._linear.state_space import matrices
from runtime._precise.balls import precision
from runtime._solving.options import bounds as input_bounds
from runtime._solving.plot import pyplot
from runtime._standalone import checks, doubling, grid, interface, pieces
from runtime._standalone.checks import (
    EPSILON,
    Array,
    RangeError,
    UnreachableError,
    at_index,
    common_shape,
    in_range,
    real,
    warn_of_digits,
)
from runtime._standalone.doubling import Doubling, taylor_terms
from runtime._standalone.doubling import precision as decimal_precision
from runtime._standalone.interface import end_states, require_reachable
from runtime._standalone.pieces import fit, radians, walk

__all__ = [
    "EPSILON",
    "AccuracyWarning",
    "Array",
    "DiscreteProjector",
    "Doubling",
    "Entry",
    "ExactSystem",
    "NumericProjector",
    "ProjectorError",
    "RangeError",
    "Result",
    "SolveWarning",
    "UnreachableError",
    "at_index",
    "checks",
    "common_shape",
    "critical_bound",
    "decimal_precision",
    "doubling",
    "end_states",
    "fit",
    "grid",
    "in_range",
    "input_bounds",
    "interface",
    "matrices",
    "minimum_time",
    "pieces",
    "precision",
    "pyplot",
    "radians",
    "real",
    "require_reachable",
    "solve",
    "taylor_terms",
    "walk",
    "warn_of_digits",
]
