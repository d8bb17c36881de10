"""The limits on input, and the clock that stops symbolic work."""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ._errors import LimitError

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

    rows: int  # of A, and columns of B
    text: int  # characters in one text or table
    advice: str  # for a system that is larger


FOR_DERIVING = Sizes(
    50, 200_000, "for a control without formulas, use 'derive solve' or runtime.NumericProjector"
)
# As many states as extended precision takes, and text enough for 50 characters in each entry.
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


def timeout_message(seconds: float) -> str:
    return f"the symbolic work passed the limit of {seconds:g} s; raise --timeout, {SMALLER}"


@contextmanager
def long_integers() -> Iterator[None]:
    """Lift Python's limit on printing integers: exact coefficients run to many thousand digits."""
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(before)


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Raise LimitError in this thread if the block runs for longer than `seconds`.

    It works in any thread and nests, which signals do not. A call into compiled code is not
    interrupted; the command line has a second guard for that.
    """

    class Expired(BaseException):
        """Not an Exception, which SymPy catches in places."""

    thread, finished, lock = (
        ctypes.c_ulong(threading.get_ident()),
        threading.Event(),
        threading.Lock(),
    )

    def watch() -> None:
        wait = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Expired))
            wait = 1.0  # Again, in case a finalizer swallowed it.

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            yield
        finally:
            with lock:
                finished.set()
    except Expired:
        finished.set()
        raise LimitError(timeout_message(seconds)) from None
