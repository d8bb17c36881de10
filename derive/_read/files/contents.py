"""Files to bytes, text and arrays. Nothing in a file is executed or unpickled."""

from __future__ import annotations

import codecs
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import DeriveError, LimitError
from ..._base.limits import MAX_FILE_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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

    What is neither marked nor UTF-8 is read as Windows-1252. A wrong guess among code pages changes
    only comments and labels, since their other letters are refused in a value.
    """
    data = read_bytes(path)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise DeriveError(f"{path} is not a text file; save it as CSV")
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
