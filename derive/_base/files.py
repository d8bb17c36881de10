"""Writing files so that nothing is lost: whole or not at all, and never over someone's work."""

from __future__ import annotations

import hashlib
import io
import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .errors import DeriveError

MARK = "Made by derive-projectors"


def _stamp(content: bytes) -> bytes:
    return f"{MARK}; checksum of what follows: {hashlib.sha256(content).hexdigest()[:16]}".encode()


def stamped(text: str, comment: str = "# {}") -> str:
    """Put a checksum on a first line, by which `is_unedited` knows the text."""
    return comment.format(_stamp(text.encode()).decode()) + "\n" + text


def is_unedited(content: bytes) -> bool:
    """Tell whether a text file is as derive wrote it, but perhaps for its line ends."""
    first, _, rest = content.replace(b"\r\n", b"\n").partition(b"\n")
    return _stamp(rest) in first


def is_header(path: Path) -> bool:
    """Tell whether the name of a file asks for C."""
    return path.suffix.lower() in (".h", ".hh", ".hpp")


def require_replaceable(
    path: Path, force: bool, is_ours: Callable[[bytes], bool] = is_unedited
) -> None:
    """Refuse a path that holds anything but derive's own output, unless `force` is set."""
    try:
        if path.exists() and not path.is_file():
            raise DeriveError(f"cannot write {path}: it is not a regular file")
        if path.exists() and not force and not is_ours(path.read_bytes()):
            raise DeriveError(
                f"{path} exists, and derive did not write it as it stands; "
                "choose another name, or replace it with --force"
            )
    except OSError as error:
        raise DeriveError(f"cannot write {path}: {error.strerror}") from None


def write(path: Path, content: bytes) -> None:
    """Write a temporary file beside the path, and then rename it."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".derive-{secrets.token_hex(6)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(content)
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise DeriveError(f"cannot write {path}: {error.strerror}") from None


def write_picture(path: Path, figure: Any) -> None:
    """Save a Matplotlib figure, with a mark by which it is known as ours."""
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=130, metadata={"Creator": MARK})
    write(path, content.getvalue())


def is_our_picture(content: bytes) -> bool:
    return MARK.encode() in content
