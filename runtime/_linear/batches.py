"""Records whose arrays have one row for each member of a batch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeVar

Record = TypeVar("Record", bound=tuple[Any, ...])


def take(record: Record, members: Any) -> Record:
    """Return the record of some members."""
    fields = (take(x, members) if isinstance(x, tuple) else x[members] for x in record)
    return type(record)(*fields)


def put(record: Record, members: Any, part: Record) -> None:
    """Write the record of some members into that of all."""
    for whole, x in zip(record, part, strict=True):
        whole[members] = x


def blocks(count: int, size: int) -> Iterator[slice]:
    size = max(1, size)
    return (slice(start, start + size) for start in range(0, count, size))
