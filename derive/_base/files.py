"""Writing files so that nothing is lost: whole or not at all, and never over someone's work.

Our own output is known by its checksum. That is on the first line of a text that has comments, and
for any other file it is in a record in the user's cache.
"""

from __future__ import annotations

import hashlib
import io
import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import DeriveError

# Each language in which code is written has these suffixes, of which the first is the default.
SUFFIXES = {"python": (".py",), "c": (".h", ".hh", ".hpp"), "matlab": (".m",)}
NO_CACHE = (OSError, RuntimeError)  # Path.home raises the second for a user with no home.


def language_of(path: Path) -> str:
    """Return the language that the name of a file asks for."""
    for language, suffixes in SUFFIXES.items():
        if path.suffix.lower() in suffixes:
            return language
    known = ", ".join(x for suffixes in SUFFIXES.values() for x in suffixes)
    raise DeriveError(f"cannot write code to {path}: the name must end in one of {known}")


def cache_folder() -> Path:
    """The XDG Base Directory Specification says to ignore a relative path."""
    given = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (given if given.is_absolute() else Path.home() / ".cache") / "derive-projectors"


def make_cache_folder() -> None:
    """The folder is private, since compiled solvers are loaded from it."""
    cache_folder().mkdir(0o700, parents=True, exist_ok=True)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _stamp(content: bytes) -> str:
    """Released modules and headers have this line, so it must not change."""
    return f"Made by derive-projectors; checksum of what follows: {_checksum(content)}"


def stamped(text: str, comment: str = "# {}") -> str:
    """Put the checksum of a text on a first line."""
    return comment.format(_stamp(text.encode())) + "\n" + text


def _is_stamped(content: bytes) -> bool:
    """Tell whether a text is as `stamped` left it, but perhaps for its line ends."""
    first, _, rest = content.replace(b"\r\n", b"\n").partition(b"\n")
    return bool(re.fullmatch(rf"\W*{_stamp(rest)}\W*".encode(), first))


def _record(path: Path) -> Path:
    """Each path has a record of its own, so that runs in parallel need no lock."""
    return cache_folder() / f"{_checksum(os.fsencode(os.path.realpath(path)))}.checksum"


def is_ours(path: Path) -> bool:
    """Tell whether a file is as `write` left it."""
    content = path.read_bytes()
    if _is_stamped(content):
        return True
    try:
        return _record(path).read_bytes() == _checksum(content).encode()
    except NO_CACHE:
        return False


def require_replaceable(path: Path, force: bool) -> None:
    """Refuse a path that holds anything but derive's own output, unless `force` is set."""
    try:
        if path.exists() and not path.is_file():
            raise DeriveError(f"cannot write {path}: it is not a regular file")
        if path.exists() and not force and not is_ours(path):
            raise DeriveError(
                f"{path} exists, and derive has no record that it wrote it as it stands; "
                "choose another name, or replace it with --force"
            )
    except OSError as error:
        raise DeriveError(f"cannot write {path}: {error.strerror}") from None


def write(path: Path, content: bytes, force: bool) -> None:
    """Write a temporary file beside the path, and then rename it."""
    require_replaceable(path, force)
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
    if not _is_stamped(content):
        with suppress(*NO_CACHE):  # Without a record, replacing the file will need `force`.
            make_cache_folder()
            _record(path).write_bytes(_checksum(content).encode())


def write_picture(path: Path, figure: Any, force: bool) -> None:
    """Save a Matplotlib figure in the format that the suffix names."""
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=130)
    write(path, content.getvalue(), force)
