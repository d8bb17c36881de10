"""A generated module cannot import the runtime, so it has error classes of its own."""

from __future__ import annotations

import threading
from typing import Any

from ._standalone.checks import AccuracyWarning, ProjectorError, RangeError, UnreachableError

_LOCK = threading.Lock()


def adopt_errors(projector: Any) -> None:
    """Make what the projector's module raises from now on count as the runtime's too.

    Each of its classes is replaced by a subclass of both, so that either `except` catches it.
    """
    module: dict[str, Any] = getattr(type(projector).target, "__globals__", {})
    with _LOCK:
        if issubclass(module.get("ProjectorError", ProjectorError), ProjectorError):
            return
        for ours in (ProjectorError, RangeError, UnreachableError, AccuracyWarning):
            if theirs := module.get(ours.__name__):
                is_special = ours in (RangeError, UnreachableError)
                parents = (module["ProjectorError"], theirs) if is_special else (theirs,)
                attributes = {"__module__": theirs.__module__, "__doc__": theirs.__doc__}
                module[ours.__name__] = type(ours.__name__, (*parents, ours), attributes)
