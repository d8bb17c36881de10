"""Files to bytes, text and arrays. Nothing in a file is executed or unpickled."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import chardet
import numpy as np

from ..._base.errors import DeriveError, LimitError
from ..._base.limits import MAX_FILE_BYTES

_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
# Text that is copied from Markdown may bring its fence along.
_CODE_FENCE = re.compile(r"(\s*)```[\w+]* *(\n.*\n) *```\s*", re.DOTALL)


def is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except (OSError, ValueError):
        return False


def too_large(path: Path) -> LimitError:
    return LimitError(f"{path} holds more than the limit of {MAX_FILE_BYTES // 10**6} MB")


def read_bytes(path: Path) -> bytes:
    if not is_file(str(path)):
        raise DeriveError(f"{path}: no such file")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DeriveError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large(path)
    return data


def read_text(path: Path) -> str:
    """Return the text of a file, with plain line ends.

    A few letters cannot show which code page a file is in, so all are read as Windows-1252. That
    garbles only comments and labels, since the letters in which they differ are refused in a name.
    """
    data = read_bytes(path)
    encoding = chardet.detect(data, max_bytes=MAX_FILE_BYTES, include_encodings=_ENCODINGS)[
        "encoding"
    ]
    if encoding is None:
        raise DeriveError(f"{path} is not a text file; save it as text or CSV, in UTF-8")
    text = data.decode(encoding, "replace")
    text = text.replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    fenced = _CODE_FENCE.fullmatch(text)
    return fenced[1] + fenced[2] if fenced else text


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Name the file in whatever a format's library raises, which may be any error at all."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except DeriveError:
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        if "pickle" in cause:
            cause = "it is not a plain array of numbers, and pickled objects are never loaded"
        elif isinstance(error, NotImplementedError):
            cause = "MATLAB's v7.3 format is not supported; save it with -v7"
        raise DeriveError(f"cannot read {path}: {cause}") from None


def read_array(path: Path) -> Any:
    with errors_naming(path):
        return np.lib.format.read_array(io.BytesIO(read_bytes(path)), allow_pickle=False)
