"""A generated module without a file. Its class and its projectors pickle by carrying its source."""

from __future__ import annotations

import copyreg
import hashlib
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

from runtime import AccuracyWarning, ProjectorError
from runtime._standalone.checks import RangeError, UnreachableError

from .._stored import released, stored

KEPT_CLASSES = 32  # so that a worker which gets many projectors runs their source once
_BY_NAME: WeakValueDictionary[str, type] = WeakValueDictionary()


class _Compiled(type):
    """Pickle lets only a class of classes decide how a class is stored."""

    _source: str


def run_module(source: str) -> dict[str, Any]:
    """The names in a module that derive has generated.

    It raises the runtime's errors in place of its own, which no other process could find.
    """
    namespace: dict[str, Any] = {"__name__": "compiled"}
    exec(compile(source, "<generated module>", "exec"), namespace)
    errors = AccuracyWarning, ProjectorError, RangeError, UnreachableError
    namespace |= {error.__name__: error for error in errors}
    return namespace


@lru_cache(maxsize=KEPT_CLASSES)
def load(source: str) -> type:
    """The Projector class of a module."""
    name = f"Projector_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    if known := _BY_NAME.get(name):
        return known
    generated = run_module(source)["Projector"]
    attributes = {
        "__doc__": generated.__doc__,
        "__module__": __name__,
        "__qualname__": name,
        "__reduce__": lambda p: stored(projector, source=source, parameters=dict(p.parameters)),
        "_source": source,
    }
    compiled = _Compiled("Projector", (generated,), attributes)
    _BY_NAME[name] = compiled
    return compiled


def projector(source: str, parameters: dict[str, float]) -> Any:
    return load(source)(**parameters)


def __getattr__(name: str) -> Any:
    """Cloudpickle copies a class piece by piece unless it finds the class in its module."""
    return _BY_NAME.get(name) or released(__name__, name)


def _reduce(compiled: _Compiled) -> Any:
    is_subclass = "_source" not in vars(compiled)
    return compiled.__qualname__ if is_subclass else stored(load, source=compiled._source)


copyreg.pickle(_Compiled, _reduce)
