"""The program as a process: its exit status, its messages, and how it is stopped."""

from __future__ import annotations

import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from .._base.errors import DeriveError
from .._shadowing import require_own_runtime
from .arguments import parse

BAD_INPUT = 2
INTERRUPTED = 130  # A shell reports SIGINT with this status.
BROKEN_PIPE = 141  # A shell reports SIGPIPE with this status.
_STOP_SIGNALS = [
    number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
]


def say(message: str) -> None:
    print(message, file=sys.stderr)


def main(words: list[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        status = _command(parse(words))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (MemoryError, RecursionError) as error:
        advice = "use a smaller one, or give values to any parameters that it has"
        say(f"error: the problem is too large ({type(error).__name__}); {advice}")
    except (DeriveError, OSError, ImportError) as error:
        say(f"error: {error}")
    except Exception as error:
        if os.environ.get("DERIVE_TRACEBACK"):
            raise
        say(f"error: a fault in derive ({error!r}); set DERIVE_TRACEBACK=1 to see where")
    return BAD_INPUT


def _command(arguments: Namespace) -> int:
    """The heavy imports come only now, so that --help is quick."""
    require_own_runtime()
    from runtime import ProjectorError

    from .._exact.clock import exclusive

    command = import_module(f".{arguments.command or 'derive'}", __package__)
    with exclusive(), warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_: say(f"warning: {message}")
        try:
            return command.run(arguments)
        except ProjectorError as error:
            raise DeriveError(str(error)) from None


def _interrupt(*_: Any) -> NoReturn:
    for number in _STOP_SIGNALS:  # Once is enough, and a second time could cut the clean-up short.
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _search_current_folder_last() -> None:
    """python -m looks in the current folder first, where a runtime.py would hide ours."""
    home = Path(__file__).resolve().parents[2]
    if sys.path and Path(sys.path[0]).resolve() == Path.cwd().resolve() != home:
        sys.path.append(sys.path.pop(0))


def run() -> NoReturn:
    _search_current_folder_last()
    for number in _STOP_SIGNALS:
        # A signal that is ignored, as SIGHUP is under nohup, stays so.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    status = main(sys.argv[1:])
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)  # Taking SymPy's objects apart would take a tenth of a small job's time.
