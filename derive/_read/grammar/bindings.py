"""The variables of a snippet."""

from __future__ import annotations

from ..._base.errors import DeriveError
from .arithmetic import Value


class Variables(dict[str, Value]):
    """Each name maps to its value, or to the error that took its place."""

    def __init__(self) -> None:
        self.used: set[str] = set()  # These names have been read since they were last set.
        self.integers: set[str] = set()  # The language gives these an integer type.

    def read(self, name: str) -> Value:
        self.used.add(name)
        if isinstance(self[name], DeriveError):
            raise self[name]
        return self[name]
