"""Starts the process that runs `operations.py`, and talks to it.

The two have a channel of their own, since anything may print while Python starts. The helper counts
as started once it has sent its handshake there, since `sys.executable` need not be Python.
"""

from __future__ import annotations

import math
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

from .._base.errors import LimitError
from .._base.limits import SMALLER
from . import operations
from .operations import HANDSHAKE, OUT_OF_MEMORY, Answer

POLL_SECONDS = 0.02  # An interruption arrives only between waits.
HANDSHAKE_SECONDS = 10  # Python and FLINT load in a tenth of a second; this allows for a slow disk.
EXIT_SECONDS = 1  # A process that is ending closes its channel just before it has a status.


class Helper:
    """The process starts when it is first needed, and again after it has been interrupted."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._process: subprocess.Popen[bytes] | None = None
        self._channel: Any = None
        self._can_start = bool(sys.executable) and not getattr(sys, "frozen", False)

    def start(self) -> bool:
        """Start the process, and tell whether it runs.

        After a failed handshake it is not tried again.
        """
        if self._process is None and self._can_start:
            is_ready = False
            try:
                with suppress(OSError, EOFError):
                    self._launch()
                    if self._wait(HANDSHAKE_SECONDS):
                        is_ready = self._channel.recv_bytes(len(HANDSHAKE)) == HANDSHAKE
                self._can_start = is_ready
            finally:
                if not is_ready:
                    self.stop()
        return self._process is not None

    def _launch(self) -> None:
        self._channel, child_end = Pipe()
        with child_end:
            handle = child_end.fileno()
            self._process = subprocess.Popen(
                [sys.executable, "-P", operations.__file__, str(handle), str(self._seconds)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": _flint_folder()},
                **_inheriting(handle),
            )

    def _wait(self, seconds: float) -> bool:
        """Tell whether the helper has sent something, or closed the channel, in that time."""
        end = time.monotonic() + seconds
        while not self._channel.poll(POLL_SECONDS):
            if time.monotonic() > end:
                return False
        return True

    def ask(self, name: str, operands: Answer) -> Answer | None:
        """Return the answer, or None if it is too long."""
        try:
            try:
                self._channel.send((name, operations.as_text(operands)))
                self._wait(math.inf)
                reply = self._channel.recv()
            except (OSError, EOFError):
                # The work is not repeated here, where it could end the caller's process too.
                raise LimitError(
                    f"the helper process for large formulas {self._exit_reason()}; try again, "
                    f"{SMALLER}"
                ) from None
        except BaseException:
            self.stop()
            raise
        if reply == OUT_OF_MEMORY:
            raise LimitError(f"the work on a formula ran out of memory; {SMALLER}")
        return reply and operations.from_text(reply)

    def _exit_reason(self) -> str:
        assert self._process
        try:
            status = self._process.wait(EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return "stopped answering"
        if status < 0:
            return f"was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"ended with status {status}"

    def stop(self) -> None:
        process = self._process
        channel = self._channel
        self._process = None
        self._channel = None
        if process is not None:
            with suppress(OSError), process:
                process.kill()
        if channel is not None:
            channel.close()


def _inheriting(handle: int) -> dict[str, Any]:
    """Return the options of Popen that pass a handle on."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        return {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})}
    return {"pass_fds": [handle]}


def _flint_folder() -> str:
    return os.path.dirname(sys.modules["flint"].__path__[0])
