"""The program as a process: its exit status, Ctrl-C, and a timeout that nothing can outlast."""

from __future__ import annotations

import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, NoReturn

from .._errors import DeriveError
from .._limits import deadline, long_integers, timeout_message
from .arguments import parse

GRACE = 1.0  # seconds that a worker has to stop by itself
_supervised = False


def say(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def limited(seconds: float) -> Iterator[None]:
    """The timeout. A call into FLINT cannot be interrupted, so an alarm then ends the worker."""
    if _supervised:
        signal.setitimer(signal.ITIMER_REAL, min(seconds + GRACE, 1e8))
    try:
        with deadline(seconds):
            yield
    finally:
        if _supervised:
            signal.setitimer(signal.ITIMER_REAL, 0)


@long_integers()
def main(words: list[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        arguments = parse(words)
        if _supervised:
            _supervise(arguments.timeout)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_: say(f"warning: {message}")
            status = import_module(f".{arguments.command or 'derive'}", __package__).run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (MemoryError, RecursionError) as error:
        say(f"error: the problem is too large ({type(error).__name__}); give parameters values")
    except Exception as error:
        # Each generated module has a ProjectorError of its own.
        kinds = {kind.__name__ for kind in type(error).__mro__}
        if isinstance(error, DeriveError | OSError | ImportError) or "ProjectorError" in kinds:
            say(f"error: {error}")
        elif os.environ.get("DERIVE_TRACEBACK"):
            raise
        else:
            say(f"error: a fault in derive ({error!r}); set DERIVE_TRACEBACK=1 to see where")
    return 2


def _supervise(timeout: float) -> None:
    """Fork, and return in the worker. The parent stays to report how the worker ended."""
    worker = os.fork()
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def interrupt(*_: Any) -> None:
        for number in stops:  # Once is enough, and a second time could cut the clean-up short.
            signal.signal(number, signal.SIG_IGN)
        if not worker:
            raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, lambda *_: os.kill(worker, signal.SIGKILL))
        signal.setitimer(signal.ITIMER_REAL, GRACE)
        os.kill(worker, signal.SIGINT)

    for number in stops:
        signal.signal(number, interrupt)
    if not worker:
        return
    status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
    if status < 0 and signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        say("interrupted")
        status = 130
    elif status < 0:
        cause = (
            f"the work was stopped by {signal.Signals(-status).name}; it may have run out of memory"
        )
        say(f"error: {timeout_message(timeout) if status == -signal.SIGALRM else cause}")
        status = 2
    os._exit(status)


def run() -> NoReturn:
    global _supervised
    _supervised = hasattr(os, "fork")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    status = main(sys.argv[1:])
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)  # Taking SymPy's objects apart would take a tenth of a small job's time.
