"""FLINT's operations on polynomials that can take hours. As a script, this is their helper process.

The script imports nothing of derive, so that it starts quickly. It sends a handshake on the channel
that it inherits, and then answers each request there, with polynomials as text.
"""

from __future__ import annotations

import ctypes
import faulthandler
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

from flint import fmpq_mpoly, fmpq_mpoly_ctx

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection
else:
    from multiprocessing.connection import Connection

SLOTS = 64  # Slot 0 is the variable of polynomials over the field; generators fill from the end.
RING = fmpq_mpoly_ctx.get(("x", SLOTS), "lex")
MAX_TERMS = 300_000
PR_SET_PDEATHSIG = 1  # This asks Linux for a signal when the parent ends.
HANDSHAKE = b"ready for polynomials"
OUT_OF_MEMORY = "out of memory"

Answer = list[Any]  # An answer is a list of polynomials and integers.


def product(a: fmpq_mpoly, b: fmpq_mpoly) -> Answer:
    return [a * b]


def cofactors(a: fmpq_mpoly, b: fmpq_mpoly) -> Answer:
    common = a.gcd(b)
    return [a / common, b / common]


def factors(p: fmpq_mpoly) -> Answer:
    """Return the content, and then each factor followed by its multiplicity."""
    content, found = p.factor()
    return [RING.constant(content), *(x for f, count in found for x in (f, int(count)))]


def as_text(values: Answer) -> Answer:
    return [x if isinstance(x, int) else str(x) for x in values]


def from_text(values: Answer) -> Answer:
    return [x if isinstance(x, int) else fmpq_mpoly(x, RING) for x in values]


def is_too_long(values: Answer) -> bool:
    return any(not isinstance(x, int) and len(x) > MAX_TERMS for x in values)


def _serve(channel: Connection, seconds: float) -> None:
    """If derive is killed, end at once on Linux, and elsewhere when its time would be up."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if seconds < threading.TIMEOUT_MAX:
        faulthandler.dump_traceback_later(seconds, exit=True)
    operations: tuple[Callable[..., Answer], ...] = product, cofactors, factors
    by_name = {operation.__name__: operation for operation in operations}
    channel.send_bytes(HANDSHAKE)
    while True:
        name, operands = channel.recv()
        try:
            answer = by_name[name](*from_text(operands))
            channel.send(None if is_too_long(answer) else as_text(answer))
        except MemoryError:
            channel.send(OUT_OF_MEMORY)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])), float(sys.argv[2]))
