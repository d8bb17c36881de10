"""The variables of MATLAB's binary files and of NumPy's archives, as Python's own values."""

from __future__ import annotations

import io
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import DeriveError
from ..._base.limits import MAX_FILE_BYTES
from .contents import read_bytes, too_large

VERSION_5 = 1  # This is SciPy's number for the format of -v6 and -v7.


def unread_object(path: Path, name: str) -> DeriveError:
    """Return the error that stands for an unreadable variable. It is raised if that is needed."""
    return DeriveError(
        f"{path}: {name} is an object, which cannot be read; save plain matrices, as after "
        "[A, B] = ssdata(sys)"
    )


def read_archive(path: Path) -> dict[str, Any]:
    data = io.BytesIO(read_bytes(path))
    if sum(item.file_size for item in zipfile.ZipFile(data).infolist()) > MAX_FILE_BYTES:
        raise too_large(path)
    data.seek(0)
    return {name: _unwrapped(x) for name, x in np.load(data, allow_pickle=False).items()}


def read_workspace(path: Path) -> dict[str, Any]:
    """Each variable is read alone, since SciPy's listing of a whole file fails on an object."""
    from scipy.io import matlab

    data = io.BytesIO(read_bytes(path))
    if matlab.matfile_version(data)[0] != VERSION_5:
        return {name: _unwrapped(x) for name, x in matlab.loadmat(data).items()}
    variables: dict[str, Any] = {}
    for name, part in matlab.varmats_from_mat(data):
        if not name:  # The variable without a name holds the contents of all objects.
            continue
        try:
            [(_, shape, kind)] = matlab.whosmat(part)
        except TypeError:  # An object has neither a shape nor, here, a name.
            variables["a MATLAB object"] = unread_object(path, "a variable")
            continue
        if kind in ("object", "function", "opaque"):
            variables[name] = unread_object(path, name)
        elif math.prod(shape) > MAX_FILE_BYTES:
            variables[name] = too_large(path)
        else:
            variables[name] = _unwrapped(matlab.loadmat(part)[name])
    return variables


def _unwrapped(x: Any) -> Any:
    """Convert a struct to a dict, a cell array to rows, text to strings, and [] to None."""
    if not isinstance(x, np.ndarray):
        return x
    if not x.size:
        return None
    if x.dtype.names and x.size == 1:
        return {name: _unwrapped(x.ravel()[0][name]) for name in x.dtype.names}
    if x.dtype.kind == "U":
        return str(x.item()) if x.size == 1 else x.tolist()
    if x.dtype == object and x.ndim == 2:
        return [[_unwrapped(cell) for cell in row] for row in x]
    return x
