"""A generated module without a file. Its projectors pickle by carrying its source."""

from __future__ import annotations

from functools import lru_cache
from typing import Any


@lru_cache(maxsize=32)
def load(source: str) -> type:
    """The Projector class of a module that derive has just generated."""
    namespace: dict[str, Any] = {"__name__": "compiled"}
    exec(compile(source, "<generated module>", "exec"), namespace)
    projector = namespace["Projector"]
    projector.__reduce__ = lambda p: (restore, (source, dict(p.parameters)))
    return projector


def restore(source: str, parameters: dict[str, float]) -> Any:
    """Pickles refer to this function by name, so it must stay where it is."""
    return load(source)(**parameters)
