"""Guards on the output and on the time while the user's code runs in this process."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .process import BAD_INPUT, say

# The timeout's exception has this long to end the user's code, before the process is ended.
GRACE_SECONDS = 2.0
STDOUT = 1


@contextmanager
def user_code(timeout: float) -> Iterator[None]:
    """Drop what compiled code prints, and end the process if the timeout cannot interrupt it."""

    def give_up() -> None:
        say(f"error: the code that --run runs did not end within {timeout:g} s")
        os._exit(BAD_INPUT)

    watch = threading.Timer(min(timeout + GRACE_SECONDS, threading.TIMEOUT_MAX), give_up)
    watch.daemon = True
    kept = os.dup(STDOUT)
    try:
        with open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), STDOUT)
        watch.start()
        yield
    finally:
        watch.cancel()
        os.dup2(kept, STDOUT)
        os.close(kept)
