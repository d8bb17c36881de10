"""What a pickle holds, and how older ones are read.

Each object is stored as `restore(version, kind, fields)`, so a pickle names no other part of this
package. A class may move or be renamed, if its row in KINDS follows it. To change its fields, raise
VERSION, and add the old ones to RENAMED_FIELDS or convert them in `_solving/migration.py`.
"""

from __future__ import annotations

import copyreg
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

from ._standalone import checks
from ._standalone.pieces import Pieces

VERSION = 4
# The keys are the names under which classes are stored, and never change. Each value gives the
# module and the name that the class has now.
KINDS = {
    "Ball": "_core.projections:Ball",
    "Balls": "_precise.balls:Balls",
    "Box": "_core.projections:Box",
    "Certificate": "_states.duality:Certificate",
    "Checked": "_numerical.projector:Checked",
    "Condition": "_posing.sweep:Condition",
    "Conditions": "_posing.plain:PlainConditions",
    "Conflict": "_posing.given_states:Conflict",
    "ConstantSystem": "_numerical.precision:ConstantSystem",
    "Contact": "_posing.source:Contact",
    "Controller": "_solving.controller:Controller",
    "DiscreteConditions": "_sampled.discrete:DiscreteConditions",
    "DiscreteProjector": "_sampled.discrete:DiscreteProjector",
    "DualAnswer": "_posing.dual_source:DualSource",
    "ExactSystem": "_linear.exact_system:ExactSystem",
    "Finding": "_solving.migration:StoredFinding",
    "GeneralConditions": "_posing.general:GeneralConditions",
    "HeldConditions": "_sampled.held:HeldConditions",
    "MovesAnswer": "_sampled.moves_source:MovesSource",
    "NumericProjector": "_numerical.projector:NumericProjector",
    "Outcome": "_core.output:SolverOutput",
    "Path": "_states.data:Trajectory",
    "PathAnswer": "_states.source:TrajectorySource",
    "Pieces": "_standalone.pieces:Pieces",
    "Problem": "_posing.problem:Problem",
    "RangeError": "_standalone.checks:RangeError",
    "Regulator": "_states.data:ProblemData",
    "Result": "_solving.result:Result",
    "SampledAnswer": "_sampled.dual_source:SampledDualSource",
    "SampledCertificate": "_sampled.proof:SampledCertificate",
    "Settings": "_core.output:Settings",
    "Solution": "_solving.migration:StoredSolution",
    "SolveWarning": "_solving.entry:SolveWarning",
    "Swept": "_posing.sweep:SweptConditions",
    "Targets": "_precise.targets:Targets",
    "UnreachableError": "_standalone.checks:UnreachableError",
    "Waypoint": "_posing.problem:Waypoint",
    "adopted_error": "_posing.errors:adopted_error",
    "as_ours": "_posing.errors:as_ours",
    "critical_bound": "_solving.critical_bound:critical_bound",
    "minimum_time": "_solving.least_time:minimum_time",
    "solve": "_solving.entry:solve",
}
# Version 3 stored these fields under other names. Earlier versions stored them by position.
RENAMED_FIELDS = {
    "Outcome": {"ending": "exit_flag"},
    "Regulator": {
        "aim": "xf",
        "stops": "waypoints",
        "inputs": "input_bounds",
        "states": "state_bounds",
    },
    "Swept": {"gaps": "dependencies", "kept": "independent", "has_doubt": "rank_is_uncertain"},
}
# Versions 1 and 2 named modules that are gone. They called each class by its kind, except these.
OLD_NAMES = {"PathResult": "Result", "Answer": "Finding", "_restore": "adopted_error"}
OLD_MODULES = """
    _adoption _conditions _constant _constrained _constrained.regulator _constrained.result
    _exact_system _feasibility _feasibility.critical _feasibility.least_time _general
    _general.conditions _general.sweep _numeric _options _outcome _problem _projections _result _run
    _solve
"""

Named = TypeVar("Named", bound=Callable[..., Any])


def located(kind: str) -> Any:
    module, name = KINDS[kind].split(":")
    return getattr(import_module(f".{module}", __package__), name)


def restore(version: int, kind: str, fields: dict[str, Any]) -> Any:
    """Pickles refer to this function, so it keeps its name and its module for ever."""
    if version > VERSION:
        raise checks.ProjectorError("this was stored by a later release of derive-projectors")
    if version <= 3 and kind in RENAMED_FIELDS:
        fields = {RENAMED_FIELDS[kind].get(name, name): x for name, x in fields.items()}
    make = located(kind)
    if not isinstance(make, type) or issubclass(make, tuple):
        return make(**fields)
    restored: Any = make.__new__(make)
    if isinstance(restored, BaseException):
        restored.args = fields.pop("args")
    getattr(restored, "__setstate__", vars(restored).update)(fields)
    return restored


def storable(cls: Named) -> Named:
    """Make a class of KINDS pickle through `restore`, by its tuple fields or its state."""
    place = f"{cls.__module__.partition('.')[2]}:{cls.__name__}"
    (kind,) = (kind for kind in KINDS if KINDS[kind] == place)

    def reduce(x: Any) -> Any:
        fields = x._asdict() if isinstance(x, tuple) else x.__getstate__() or {}  # type: ignore[attr-defined]
        extra = {"args": x.args} if isinstance(x, BaseException) else {}
        return restore, (VERSION, kind, fields | extra)

    copyreg.pickle(cls, reduce)  # type: ignore[arg-type]
    return cls


def public(x: Named) -> Named:
    """Make a function or a class pickle under its public name in this package."""
    x.__module__ = str(__package__)
    return x


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        is_old = package == __package__ and module in OLD_MODULES.split()
        return ModuleSpec(name, self, is_package=True) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> Any:
            if (kind := OLD_NAMES.get(name, name)) not in KINDS:
                raise AttributeError(name)
            return located(kind)

        vars(module)["__getattr__"] = find


def answer_for_old_names() -> None:
    """Let the modules that old pickles name be imported.

    Pickle imports the package before any module in it, so the package can install this hook in
    time.
    """
    sys.meta_path.append(_OldModules())


# Generated modules carry the source of these, so they cannot be marked where they are defined.
for _shared in (Pieces, checks.RangeError, checks.UnreachableError):
    storable(_shared)
public(checks.ProjectorError)
public(checks.AccuracyWarning)
