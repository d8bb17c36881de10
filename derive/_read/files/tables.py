"""Matrices in tables, as spreadsheets save them.

Every way to read a table is tried: each separator, with and without labels. The shape that the
matrix must have usually leaves one. If it leaves several, the table is refused.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import sympy as sp

from ..._base.errors import DeriveError, LimitError
from ..._base.letters import GREEK
from ..._base.limits import SIZES
from ..grammar import values
from ..grammar.arithmetic import FUNCTIONS, ragged
from .contents import read_array, read_text
from .labels import Labels, Table

Rows = list[list[str]]
_PASTED = re.compile(r"(?:\s*[%#].*\n)*\s*(?:\w+\s*=|[\[{\\⎡$]|[\w.]*(?:array|atrix)\()")
_NUMERIC = re.compile(r"[-+−–(]?\s*[0-9.,][-+−0-9.,eEdD/\s)]*")
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_DATE = re.compile(rf"\d+-{_MONTH}|{_MONTH}-\d+|\d+/\d+/\d{{4}}|\d{{4}}-\d\d-\d\d")
_SEPARATORS = "\t;|, "


class _Body(NamedTuple):
    cells: Rows
    row_labels: Labels
    above: Rows  # the rows before it, with their titles and headers

    @property
    def headers(self) -> tuple[Labels, ...]:
        """The rows above that have a label for each column, with or without one in the corner."""
        width = len(self.cells[0])
        filled = (tuple(filter(None, row)) for row in self.above)
        return tuple(x[-width:] for x in filled if width <= len(x) <= width + bool(self.row_labels))


def from_frame(label: str, given: Any) -> Table | None:
    """A DataFrame or a Series of pandas, with its labels."""
    axes = [tuple(map(str, axis)) for axis in getattr(given, "axes", ())]
    if not axes:
        return None
    matrix = values.matrix(label, given)
    return Table(matrix if axes[1:] else matrix.T, label, rows=axes[0], headers=tuple(axes[1:]))


def read_table(path: Path, A: Table | None = None) -> Table:
    """A square matrix, or the B of `A`, whose table also shows how its author saves tables."""
    n = A.matrix.rows if A else None
    known = A.labels if A else frozenset()
    if path.suffix.lower() == ".npy":
        return Table(values.matrix(str(path), read_array(path)))
    text = read_text(path)
    sizes = SIZES.get()
    if len(text) > sizes.text:
        raise LimitError(f"{path} is past the limit of {sizes.text} characters; {sizes.advice}")
    if _PASTED.match(text) and not text.lower().startswith("sep="):
        return Table(values.matrix(str(path), text))
    found: dict[sp.Matrix, Table] = {}
    errors: list[DeriveError] = []
    for separator, rows in _splits(path, text):
        for body in _bodies(_labels_first(rows, known), known):
            try:
                M = _matrix(path, body.cells, separator)
                if not (M.is_square if n is None else M.rows == n or M.shape == (1, n)):
                    need = "square" if n is None else f"of {n} rows"
                    raise DeriveError(
                        f"{path}: the matrix must be {need}, but it is {M.rows}x{M.cols}"
                    )
                found.setdefault(M, Table(M, str(path), separator, body.row_labels, body.headers))
            except LimitError:
                raise
            except DeriveError as error:
                errors.append(error)
    if not found:
        raise errors[0] if errors else DeriveError(f"{path} holds no matrix")
    tables = list(found.values())
    if A and A.separator:
        tables = [x for x in tables if (x.separator == ",") == (A.separator == ",")] or tables
    if len(tables) > 1:
        first, second = (str(table.matrix.tolist())[:60] for table in tables[:2])
        raise DeriveError(
            f"{path} is ambiguous: it may be {first} or {second}. Write the matrix in brackets, "
            "as [1 0; 0 1], or start the file with a line sep=, or sep=;"
        )
    return tables[0]


def _splits(path: Path, text: str) -> Iterator[tuple[str, Rows]]:
    """The cells under the most telling separator, and as one column if commas may be decimal."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    lines = text[declared.end() if declared else 0 :].splitlines()
    lines = [x for x in lines if x.strip() and not re.match(r'\s*"?[%#](?![A-Z]+[/!?0])', x)]
    if not lines:
        return
    last = re.sub(r'"[^"]*"', "x", lines[-1]).strip(" ")
    separators = [declared[1]] if declared else [next((s for s in _SEPARATORS if s in last), "")]
    if separators == [","] and not declared and not re.search(r"\D,|,\D", last):
        separators.append(" ")
    for separator in separators:
        try:
            stream = io.StringIO("\n".join(x.strip(" ") for x in lines))
            rows = list(csv.reader(stream, delimiter=separator or "\x1f", skipinitialspace=True))
        except (csv.Error, ValueError) as error:
            raise DeriveError(f"cannot read {path}: {error}") from None
        rows = [[cell.strip() for cell in row] for row in rows if "".join(row).strip()]
        if rows:
            width = max(map(len, rows))
            if (
                separator == " "
                and len(rows) > 1
                and len(rows[0]) == width - 1
                and not _numeric(rows[0])
            ):
                rows[0].insert(0, "")
            rows = [row + [""] * (width - len(row)) for row in rows]
            filled = [j for j in range(width) if any(row[j] for row in rows)]
            yield separator, [[row[j] for j in filled] for row in rows]


def _numeric(cells: list[str]) -> bool:
    return any(_NUMERIC.fullmatch(cell) for cell in cells)


def _is_label(cell: str, known: frozenset[str]) -> bool:
    """Whether a cell can hardly be an entry: a word, a state or input by number, or A's label."""
    word = re.fullmatch(r"([^\W\d_]{3,})[\w\s]*(\(.*\)|\[.*\])?", cell)
    named = word and word[1] not in {*GREEK, *FUNCTIONS, "nan", "inf", "NaN", "Inf"}
    return bool(named or cell in known or re.fullmatch(r"d?[xu]_?\d*('|_?dot|/dt)?", cell))


def _labels_first(rows: Rows, known: frozenset[str]) -> Rows:
    """The labels of the states may stand in any column of B."""
    for j, column in enumerate(zip(*rows, strict=True)):
        if len(known) > 1 and known <= set(column):
            return [[row[j], *row[:j], *row[j + 1 :]] for row in rows]
    return rows


def _bodies(rows: Rows, known: frozenset[str]) -> Iterator[_Body]:
    """The table less its title and labels, in each way that they can be told from entries."""
    top = 0
    while top < len(rows) - 1 and (not _numeric(rows[top]) or _is_title(rows[top])):
        top += 1
    if top < len(rows) - 1 and not rows[top][0] and _counts(rows[top][1:]):
        side = [row[0] for row in rows[top + 1 :]]
        top += _counts(side) or not _numeric(side)  # Beside an empty corner, 0, 1, 2 are labels.
    for start in range(top, -1, -1):
        body = rows[start:]
        columns = [j for j in range(len(body[0])) if any(row[j] for row in body)]
        body = [row[columns[0] : columns[-1] + 1] for row in body]
        first = [row[0] for row in body]
        header = rows[start - 1][columns[0] : columns[-1] + 1] if start else ["-"]
        corner = not header[0] and all(header[1:])
        labelled = len(body[0]) > 1 and (corner or not _numeric(first))
        if labelled:
            yield _Body([row[1:] for row in body], tuple(first), rows[:start])
        if not labelled or not (corner or all(_is_label(cell, known) for cell in first)):
            yield _Body(body, (), rows[:start])
        if corner or (start and any(_is_label(cell, known) for cell in rows[start - 1])):
            return


def _counts(cells: list[str]) -> bool:
    return any(set(cells) == {str(first + k) for k in range(len(cells))} for first in (0, 1))


def _is_title(row: list[str]) -> bool:
    return bool(re.match(r"[^\W\d]", row[0])) and not all(row) and len(row) > 1


def _matrix(path: Path, body: Rows, separator: str) -> sp.ImmutableMatrix:
    for number, row in enumerate(body, 1):
        if not all(row):
            count = sum(map(bool, row))
            cause = ragged(number, count, len(row)) if all(body[0]) else f"row {number} has a gap"
            raise DeriveError(f"{path}: {cause}; write 0 in empty cells")
    cells = [cell for row in body for cell in row]
    if odd := next((c for c in cells if re.fullmatch(r"\([0-9., ]+\)", c)), None):
        raise DeriveError(f"{path}: {odd!r} is ambiguous: if it is negative, write a minus sign")
    if odd := next((c for c in cells if _DATE.fullmatch(c)), None):
        raise DeriveError(
            f"{path}: {odd!r} looks like a date, which a spreadsheet made of a number"
        )
    marked = [cell for cell in cells if re.search("[0-9][.,]|[.,][0-9]", cell)]
    grouped = [c for c in marked if re.fullmatch(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}", c)]
    points = {mark for cell in marked if cell not in grouped for mark in ".," if mark in cell}
    usual = {";": ",", ",": "."}.get(separator, ".")
    point = usual if not points else points.pop()
    if odd := next((c for c in marked if points or {".": ",", ",": "."}[point] in c), None):
        raise DeriveError(
            f"{path}: {odd!r} is ambiguous: its mark may be decimal or may group thousands. "
            "Save the numbers with one kind of decimal mark and no grouping"
        )
    return values.matrix(str(path), [[cell.replace(",", ".") for cell in row] for row in body])
