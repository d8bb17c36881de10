"""A sign of life on a terminal, for work that takes more than a moment."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

DELAY = 2.0


class Progress:
    """Shows the current `stage`, once the delay has passed, and wipes it at the end."""

    def __init__(self, stage: str) -> None:
        self.stage, self._finished = stage, threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def _show(self) -> None:
        start, wait = time.monotonic(), DELAY
        while not self._finished.wait(wait) and sys.stderr.isatty():
            line = f"{self.stage} ... {time.monotonic() - start:.0f} s"
            print(f"\r{line:60}", end="", file=sys.stderr, flush=True)
            wait = 0.25
        if wait != DELAY:
            print(f"\r{'':60}\r", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Progress:
        self._thread.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._finished.set()
        self._thread.join()
