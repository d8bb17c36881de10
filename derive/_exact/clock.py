"""The lock and the timeout for symbolic work. The process's settings are restored after it."""

from __future__ import annotations

import _thread
import ctypes
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from runtime._precise.balls import precision

from .._base.errors import LimitError
from .._base.limits import SMALLER
from .._stored import stored_error
from .polynomials import helper_process

DEFAULT_BITS = 53  # This is FLINT's default, and it replaces whatever precision the caller has set.
REPEAT_SECONDS = 0.2  # A finalizer may swallow the interruption, which is then repeated.
_expiry = ContextVar("expiry", default=math.inf)  # of the earliest deadline in force


class _Expired(BaseException):
    """This is not an Exception, since SymPy catches those in places."""

    def __reduce__(self) -> tuple[Any, ...]:
        return stored_error(self)


@contextmanager
def exclusive() -> Iterator[None]:
    """Lift Python's limit on printing integers, since exact coefficients are longer than that.

    The limit belongs to the whole process, as FLINT's precision does. The lock that `precision`
    holds keeps other threads from changing either.
    """
    with precision(DEFAULT_BITS):
        digits = sys.get_int_max_str_digits()
        sys.set_int_max_str_digits(0)
        try:
            yield
        finally:
            sys.set_int_max_str_digits(digits)


@contextmanager
def symbolic_work(seconds: float) -> Iterator[None]:
    """Set up what every entry point needs. The timeout starts once this thread holds the lock."""
    with (
        exclusive(),
        np.errstate(all="ignore"),
        _quiet_finalizers(),
        helper_process(seconds),
        deadline(seconds),
    ):
        yield


@contextmanager
def _quiet_finalizers() -> Iterator[None]:
    """Keep Python from printing an interruption that lands in a finalizer."""
    report = sys.unraisablehook
    sys.unraisablehook = lambda x: None if isinstance(x.exc_value, _Expired) else report(x)
    try:
        yield
    finally:
        sys.unraisablehook = report


def seconds_left() -> float:
    return _expiry.get() - time.monotonic()


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Raise LimitError in this thread if the block runs for longer than `seconds`.

    It works in any thread, on any platform, and nests, which signals do not. It cannot interrupt
    compiled code, so the calls into FLINT that may be long are left to `helper_process`.
    """
    thread = ctypes.c_ulong(threading.get_ident())
    finished = threading.Event()
    expired = threading.Event()
    lock = threading.Lock()

    def watch() -> None:
        wait = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    expired.set()
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Expired))
            wait = REPEAT_SECONDS

    outer_expiry = _expiry.get()
    try:
        try:
            _expiry.set(min(outer_expiry, time.monotonic() + seconds))
            # Thread.start would wait for the thread to run, which a busy machine makes slow.
            _thread.start_new_thread(watch, ())
            yield
        finally:
            with lock:
                finished.set()
            _expiry.set(outer_expiry)
    except _Expired:
        finished.set()
        _expiry.set(outer_expiry)
        if not expired.is_set():  # It is that of a deadline around this one.
            raise
        raise LimitError(
            f"the symbolic work passed the limit of {seconds:g} s; raise --timeout, {SMALLER}"
        ) from None
