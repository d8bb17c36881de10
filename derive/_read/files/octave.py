"""The text that Octave's `save` writes by default.

A variable is a line "# name: ...", more such fields, and lines of data. The members of a struct, a
cell array, an object or a function handle follow it as variables of their own.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import DeriveError
from ..._base.limits import MAX_FILE_BYTES
from .contents import too_large
from .matlab import unread_object

RANGE_SLACK = 1e-9  # Rounding may carry a range past its end by this fraction of a step.

_NAME = re.compile(r"^[#%] name: *(\S+) *$", re.MULTILINE)
_FIELD = re.compile(r"^[#%] (\w+): *(.*?) *$", re.MULTILINE)
_NUMBERS = re.compile(r"(?:float |u?int\d+ |null_)?(?:scalar|matrix)|bool(?: matrix)?")


class _Block(NamedTuple):
    name: str
    fields: dict[str, str]
    lines: list[str]

    @property
    def kind(self) -> str:
        return self.fields["type"].removeprefix("global ")

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.fields:
            return tuple(map(int, self.lines[0].split()))
        return int(self.fields.get("rows", 1)), int(self.fields.get("columns", 1))

    @property
    def member_count(self) -> int:
        if self.kind == "cell":
            return math.prod(self.shape)
        return 0 if self.kind.endswith("string") else int(self.fields.get("length", 0))


def is_octave(text: str) -> bool:
    return bool(re.search(r"^[#%] name: .*\s+[#%] type: ", text, re.MULTILINE))


def read_octave(path: Path, text: str) -> dict[str, Any]:
    parts = _NAME.split(text)[1:]
    blocks = (_block(name, body) for name, body in zip(parts[::2], parts[1::2], strict=True))
    variables: dict[str, Any] = {}
    for block in blocks:  # A later variable replaces an earlier one, as after save -append.
        variables[block.name] = _value(path, block, blocks)
    return variables


def _block(name: str, body: str) -> _Block:
    lines = [x for x in body.splitlines() if x.strip() and not x.startswith(("# ", "% "))]
    return _Block(name, {"type": ""} | dict(_FIELD.findall(body)), lines)


def _value(path: Path, block: _Block, following: Iterator[_Block]) -> Any:
    members = []
    for _ in range(block.member_count):
        member = next(following, None)
        if member is None:
            raise DeriveError(f"{path} ends in the middle of {block.name}")
        members.append((member.name, _value(path, member, following)))
    if block.kind == "scalar struct":
        return dict(members)
    if block.kind.endswith("string"):
        return block.lines[0] if len(block.lines) == 1 else block.lines or None
    if block.kind == "cell":  # Its elements are stored column by column.
        cells = [value for _, value in members]
        return [cells[i :: block.shape[0]] for i in range(block.shape[0])] if cells else None
    if block.kind in ("class", "struct", "function handle"):
        return unread_object(path, block.name)
    try:
        return too_large(path) if math.prod(block.shape) > MAX_FILE_BYTES else _numbers(block)
    except (ValueError, IndexError, ZeroDivisionError) as error:
        return DeriveError(f"{path}: cannot read {block.name}: {error}")


def _numbers(block: _Block) -> Any:
    is_range = block.kind in ("range", "double_range")
    is_diagonal = block.kind in ("diagonal matrix", "float diagonal matrix")
    is_sparse = block.kind in ("sparse matrix", "sparse bool matrix")
    if not (is_range or is_diagonal or is_sparse or _NUMBERS.fullmatch(block.kind)):
        raise ValueError(f"it is a {block.kind}; save it as a full matrix of real numbers")
    is_by_column = "ndims" in block.fields
    words = " ".join(block.lines[is_by_column:]).replace("NA", "nan").split()
    numbers = np.array(words, np.float32 if block.kind.startswith("float") else float)
    if is_range:
        first, last, step = numbers
        if not abs(last - first) <= MAX_FILE_BYTES * abs(step):
            raise ValueError("the range is too long")
        return np.arange(first, last + step * RANGE_SLACK, step)
    counts = (min(block.shape), 3 * int(block.fields.get("nnz", 0)), math.prod(block.shape))
    expected = counts[0 if is_diagonal else 1 if is_sparse else 2]
    if numbers.size != expected:
        raise ValueError(f"it should have {expected} numbers, but it has {numbers.size}")
    if not is_diagonal and not is_sparse:
        return numbers.reshape(block.shape, order="F" if is_by_column else "C") if words else None
    full = np.zeros(block.shape, numbers.dtype)
    if is_diagonal:
        np.fill_diagonal(full, numbers)
    else:
        rows, columns, entries = numbers.reshape(-1, 3).T
        full[rows.astype(int) - 1, columns.astype(int) - 1] = entries
    return full
