"""A generated module cannot import the runtime, so it has error classes of its own."""

from __future__ import annotations

import threading
from importlib import import_module
from typing import Any

from ._standalone.checks import AccuracyWarning, ProjectorError, RangeError, UnreachableError

_LOCK = threading.Lock()
_OURS = {x.__name__: x for x in (ProjectorError, RangeError, UnreachableError, AccuracyWarning)}


def adopt_errors(projector: Any) -> None:
    """Make what the projector's module raises from now on count as the runtime's too."""
    _adopt(getattr(type(projector).target, "__globals__", {}))


def _adopt(module: dict[str, Any]) -> None:
    """Replace each class by a subclass of both, so that either `except` catches it."""
    with _LOCK:
        if issubclass(module.get("ProjectorError", ProjectorError), ProjectorError):
            return
        for name, ours in _OURS.items():
            if theirs := module.get(name):
                is_special = ours in (RangeError, UnreachableError)
                parents = (module["ProjectorError"], theirs) if is_special else (theirs,)
                attributes = {
                    "__module__": theirs.__module__,
                    "__doc__": theirs.__doc__,
                    "__reduce__": _reduce,
                }
                module[name] = type(name, (*parents, ours), attributes)


def _reduce(error: Exception) -> tuple[Any, ...]:
    return _restore, (type(error).__module__, type(error).__name__, error.args), vars(error)


def _restore(module: str, name: str, arguments: tuple[Any, ...]) -> Any:
    """An error from another process. This one may not have adopted its module, or not have it."""
    try:
        names = vars(import_module(module))
    except ImportError:
        names = {}
    _adopt(names)
    return names.get(name, _OURS[name])(*arguments)
