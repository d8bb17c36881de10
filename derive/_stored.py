"""What a pickle of derive's objects holds, and the names by which released pickles find them.

A pickle is a call of `restore` with a kind, a version and a record of plain data, in which SymPy's
objects count as data. So it names nothing else of derive, and every class is free to move.
"""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from ._shadowing import require_own_runtime

VERSION = 2  # of the records; when one changes, raise it and let `restore` convert the older ones

# Where each kind is today. Pickles hold the keys, so a key never changes.
HOMES = {
    "system": "derive._api.system.System",
    "model": "derive._plant.model.Model",
    "conditions": "derive._exact.conditions.Conditions",
    "verdict": "derive._check.verdict.Verdict",
    "mismatch": "derive._check.verdict.Mismatch",
    "compiled class": "derive._emit.load.load",
    "compiled projector": "derive._emit.load.projector",
    "error": "derive._base.errors.DeriveError",
    "limit error": "derive._base.errors.LimitError",
    "unknown name": "derive._read.grammar.scope.UnknownNameError",
    "time in doubt": "derive._read.grammar.scope.TimeInDoubtError",
    "interruption": "derive._exact.clock._Expired",  # a timeout's context, which Dask takes along
}

# The names that released pickles hold, and the kind that each stands for.
RELEASED = {
    "derive._system.System": "system",
    "derive._model.Model": "model",
    "derive._exact.conditions.Conditions": "conditions",
    "derive._check.verdict.Verdict": "verdict",
    "derive._check.verdict.Mismatch": "mismatch",
    "derive._load.load": "compiled class",
    "derive._load.restore": "compiled projector",
    "derive._errors.DeriveError": "error",
    "derive._errors.LimitError": "limit error",
    "derive._read.scope.UnknownNameError": "unknown name",
    "derive._read.scope.TimeInDoubtError": "time in doubt",
    "derive._clock._Expired": "interruption",
}

_KINDS = {home: kind for kind, home in HOMES.items()}


def stored(maker: Any, /, **record: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns. A user's subclass has no kind, and stands for itself."""
    kind = _KINDS.get(f"{maker.__module__}.{maker.__qualname__}", maker)
    return restore, (kind, VERSION, record)


def stored_error(error: BaseException) -> tuple[Any, ...]:
    """Its attributes follow the record, since they may refer back to the error."""
    return *stored(type(error), args=error.args), vars(error) or None


def restore(kind: str | type, version: int, record: dict[str, Any]) -> Any:
    """Every pickle calls this function by its name, so it is never renamed or moved."""
    if version > VERSION or (isinstance(kind, str) and kind not in HOMES):
        raise _find("error")("this pickle is from a newer version of derive; upgrade to open it")
    maker = _find(kind) if isinstance(kind, str) else kind
    if isinstance(maker, type) and issubclass(maker, BaseException):
        return maker(*record["args"])
    return getattr(maker, "_from_record", maker)(**record)


def _find(kind: str) -> Any:
    require_own_runtime()
    module, _, name = HOMES[kind].rpartition(".")
    return getattr(import_module(module), name)


def released(module: str, name: str) -> Any:
    """What a released name stands for. A module that has lost one asks here in `__getattr__`."""
    if kind := RELEASED.get(f"{module}.{name}"):
        return _find(kind)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


def stand_in_for_moved_modules() -> None:
    """Pickle imports `derive` before any module below it, so the package can answer for them."""
    present = {home.rpartition(".")[0] for home in HOMES.values()}
    for module in {name.rpartition(".")[0] for name in RELEASED} - present:
        sys.modules[module] = ModuleType(module)
        vars(sys.modules[module])["__getattr__"] = partial(released, module)
