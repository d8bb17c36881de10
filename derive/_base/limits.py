"""The limits on input and on time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

MAX_PARAMETERS = 30
MAX_FILE_BYTES = 10_000_000
MAX_NESTING = 40
MAX_EXPONENT = 1000
MAX_DIGITS = 4000
TIMEOUT = 120.0

SMALLER = (
    "give parameters values with --set or, for a control without formulas, use 'derive solve' or "
    "runtime.NumericProjector"
)


class Sizes(NamedTuple):
    """How large a system the readers take."""

    rows: int  # This limits the rows of A and the columns of B.
    text: int  # This limits the characters in one text or table.
    advice: str  # The error for a larger system ends with this.


FOR_DERIVING = Sizes(
    50, 200_000, "for a control without formulas, use 'derive solve' or runtime.NumericProjector"
)
# Extended precision takes this many states, and the text allows 50 characters for each entry.
FOR_SOLVING = Sizes(
    200, 2_000_000, "in Python, runtime.NumericProjector takes larger systems if float64 suffices"
)
SIZES = ContextVar("sizes", default=FOR_DERIVING)


@contextmanager
def reading(sizes: Sizes) -> Iterator[None]:
    """Read systems of these sizes within the block."""
    token = SIZES.set(sizes)
    try:
        yield
    finally:
        SIZES.reset(token)
