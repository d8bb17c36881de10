"""A progress line on a terminal, for work that takes more than a moment."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

DELAY = 2.0  # Work that takes fewer seconds than this shows no progress.
REFRESH = 0.25
ERASED_WIDTH = 60  # This many spaces cover the longest line.


class Progress:
    """This shows the current stage, once the delay has passed, and wipes it at the end."""

    def __init__(self, stage: str) -> None:
        self._stage = stage
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def announce(self, stage: str) -> None:
        self._stage = stage

    def _show(self) -> None:
        start = time.monotonic()
        is_shown = False
        while not self._finished.wait(REFRESH if is_shown else DELAY) and sys.stderr.isatty():
            line = f"{self._stage} ... {time.monotonic() - start:.0f} s"
            print(f"\r{line:{ERASED_WIDTH}}", end="", file=sys.stderr, flush=True)
            is_shown = True
        if is_shown:
            print(f"\r{'':{ERASED_WIDTH}}\r", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Progress:
        self._thread.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._finished.set()
        self._thread.join()
