"""The errors that derive raises on purpose."""

from __future__ import annotations

from typing import Any

from .._stored import stored_error

TRANSFER_FUNCTION = (
    "a transfer function has no states of its own. Write it as an equation, as in --equation "
    "\"y'' + 3*y' + 2*y = u\" for 1/(s^2 + 3*s + 2), or convert it with tf2ss and give A and B"
)


class DeriveError(ValueError):
    """Input that derive cannot work with. The message says why, and what to do."""

    def __reduce__(self) -> tuple[Any, ...]:
        return stored_error(self)


class LimitError(DeriveError):
    """Input that is past one of the documented limits."""


def error_at(
    label: str, text: str, position: int, message: str, kind: type[DeriveError] = DeriveError
) -> DeriveError:
    """Return an error that shows the line of `text` at `position`, with a caret under it."""
    start = text.rfind("\n", 0, position) + 1
    line = text[start:].partition("\n")[0]
    column = position - start
    skip = max(0, column - 60)
    shown = "".join(c if c.isprintable() else " " for c in line[skip : skip + 90])
    where = f"column {column + 1}"
    if "\n" in text.strip():
        where = f"line {text.count(chr(10), 0, position) + 1}, {where}"
    return kind(f"{label}: {message}\n    {shown}\n    {' ' * (column - skip)}^ {where}")
