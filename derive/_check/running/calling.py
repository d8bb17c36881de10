"""Running the user's code, which may print, warn, exit or hang."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from ..._base.errors import LimitError
from ..._exact.clock import deadline

SHARE = 0.5  # of the timeout for one call, so that a hang is named before the whole work expires
LONGEST_MESSAGE = 200  # characters of an exception's text


@contextmanager
def quiet() -> Iterator[None]:
    """A function that prints or warns would do so at each of a thousand calls."""
    with open(os.devnull, "w") as sink, redirect_stdout(sink), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def attempt(
    work: Callable[[], Any], timeout: float, what: Callable[[], str]
) -> tuple[Any, BaseException | None]:
    """The result, or else what was raised. `what` names the work if it does not end."""
    try:
        with deadline(SHARE * timeout):
            try:
                return work(), None
            except (Exception, SystemExit) as error:
                return None, error
    except LimitError:
        raise LimitError(
            f"{what()} did not end within {SHARE * timeout:g} s; if it is only slow, raise "
            "--timeout"
        ) from None


def described(error: BaseException) -> str:
    text = " ".join(str(error).split())[:LONGEST_MESSAGE]
    return type(error).__name__ + f" ({text})" * bool(text)
