"""Files to text, arrays and settings. Nothing in a file is executed or unpickled."""

from __future__ import annotations

import codecs
import difflib
import io
import json
import tomllib
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import DeriveError, LimitError
from .._limits import MAX_FILE_BYTES

KEYS = ("A", "B", "tf", "x0", "xf", "bound", "lower", "upper", "parameters", "assume")
# The keys of the table `problem`. At the top level, the newer ones may be names of parameters.
PROBLEM_KEYS = ["x0", "xf", "bound", "lower", "upper", "radius", "drift", "R", "Qf", "waypoints"]
PROBLEM_KEYS += ["min_time", "max_time", "Q", "reference", "state_lower", "state_upper"]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except (OSError, ValueError):
        return False


def _too_large(path: Path) -> LimitError:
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
        raise _too_large(path)
    return data


def read_text(path: Path) -> str:
    """The text of a file, with plain line ends.

    What is neither marked nor UTF-8 is read as Windows-1252. A wrong guess among code pages changes
    only comments and labels, since their other letters are refused in a value.
    """
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise DeriveError(f"{path} is not a text file; save it as CSV")
    text = text.replace("\xa0", " ")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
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
    with _reading(path):
        return np.lib.format.read_array(io.BytesIO(read_bytes(path)), allow_pickle=False)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        raise ValueError(f"the key {max(keys, key=keys.count)!r} appears twice")
    return dict(pairs)


def _archive(path: Path) -> dict[str, Any]:
    data = io.BytesIO(read_bytes(path))
    if sum(item.file_size for item in zipfile.ZipFile(data).infolist()) > MAX_FILE_BYTES:
        raise _too_large(path)
    data.seek(0)
    return dict(np.load(data, allow_pickle=False))


def _matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    data = read_bytes(path)
    found = whosmat(io.BytesIO(data))
    if any(name in (*KEYS, "b") and np.prod(shape) > MAX_FILE_BYTES for name, shape, _ in found):
        raise _too_large(path)
    small = [name for name, shape, _ in found if np.prod(shape) <= MAX_FILE_BYTES]
    content = loadmat(io.BytesIO(data), variable_names=small)
    return {key: x for key, x in content.items() if not key.startswith("__")}


def _unwrapped(x: Any) -> Any:
    """Strings, structs and cells of a binary file as Python's own."""
    if isinstance(x, np.ndarray) and x.dtype.names and x.size == 1:
        return {name: _unwrapped(x.ravel()[0][name]) for name in x.dtype.names}
    if isinstance(x, np.ndarray) and x.dtype.kind == "U":
        return str(x.item()) if x.size == 1 else x.tolist()
    return x


def read_system(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings in a system file, and whatever else it holds."""
    with _reading(path):
        match path.suffix.lower():
            case ".toml":
                content = tomllib.loads(read_text(path), parse_float=Decimal)
            case ".json":
                content = json.loads(
                    read_text(path), parse_float=Decimal, object_pairs_hook=_unique
                )
            case ".npz":
                content = _archive(path)
            case ".mat":
                content = _matlab(path)
            case _:
                raise DeriveError(
                    f"{path}: a system file ends in .toml, .json, .mat or .npz; "
                    "give a table with --A and --B"
                )
    if not isinstance(content, dict):
        raise DeriveError(f"{path} must hold the keys A and B")
    content = {key: _unwrapped(x) for key, x in content.items() if x is not None}
    if "b" in content and "B" not in content:
        content["B"] = content.pop("b")
    settings = {key: content.pop(key) for key in KEYS if key in content}
    if not isinstance(settings.get("parameters", {}), dict):
        raise DeriveError(f"{path}: parameters must be a table of names and values")
    return settings | _problem(path, content, settings), content


def _problem(path: Path, content: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Take the table `problem` out of a file's content. A workspace may hold another's struct."""
    table = content.get("problem")
    if not isinstance(table, dict):
        return {}
    if unknown := [key for key in table if key not in PROBLEM_KEYS]:
        if path.suffix.lower() not in (".toml", ".json") and len(unknown) > len(table) / 2:
            return {}
        close = difflib.get_close_matches(unknown[0], PROBLEM_KEYS, 1)
        hint = f"did you mean {close[0]}?" if close else f"known: {', '.join(PROBLEM_KEYS)}"
        raise DeriveError(f"{path}: unknown key {unknown[0]!r} in problem; {hint}")
    if twice := sorted(table.keys() & settings.keys()):
        raise DeriveError(f"{path}: {twice[0]} is given both in problem and outside it")
    return {key: x for key, x in content.pop("problem").items() if x is not None}


def refuse_unknown(path: Path, others: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    """Refuse keys that are misspelt. A saved workspace may hold more, whose names are returned."""
    missing = {key.lower(): key for key in KEYS if key not in settings}
    for key, x in others.items():
        if key in ("dt", "Ts") and np.any(x):
            raise DeriveError(f"{path}: {key} marks a discrete-time system; it must be continuous")
        spelt = key.lower().replace("_", "").replace("xo", "x0").replace("final", "f")
        close = difflib.get_close_matches(spelt, missing, 1, 0.65)
        typed = path.suffix.lower() in (".toml", ".json")
        if key not in ("C", "D") and (typed or (close and spelt not in ("t", "x", "f"))):
            hint = f"did you mean {missing[close[0]]}?" if close else f"known: {', '.join(KEYS)}"
            raise DeriveError(f"{path}: unknown key {key!r}; {hint}")
    return sorted(others.keys() - {"C", "D"})
