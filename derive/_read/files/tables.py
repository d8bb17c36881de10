"""Matrices in tables, as spreadsheets save them. A table has one reading, or it is refused."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import sympy as sp

from ..._base.errors import DeriveError, LimitError
from ..._base.limits import SIZES
from ..grammar import values
from .cells import DATE, Grid, grids
from .contents import read_array, read_text
from .labels import Table
from .layout import Ambiguity, layout

_PASTED = re.compile(r"(?:\s*[%#].*\n)*\s*(?:\w+\s*=|[\[{\\⎡$]|[\w.]*(?:array|atrix)\()")
_FAULTS = {
    re.compile(r"\([0-9., ]+\)"): "is ambiguous: if it is negative, write a minus sign",
    re.compile(r"[0-9.,]+-"): "ends in a minus sign; write the sign in front",
    re.compile(r"#[A-Z]+[/!?0A-Z]*"): "is a spreadsheet's error; mend the formula in that cell",
    re.compile(r"[-+−]?\d{1,3}(?:\s\d{3})+(?:[.,]\d+)?"): (
        "is ambiguous: its space may group thousands or may separate entries; remove it"
    ),
    DATE: "looks like a date, which a spreadsheet made of a number",
}
_TOTAL = re.compile(r"(?i)(?:grand )?totals?:?|sum(?:me)?:?")


def from_frame(label: str, given: Any) -> Table | None:
    """Convert a DataFrame or a Series of pandas, with its labels."""
    axes = [tuple(map(str, axis)) for axis in getattr(given, "axes", ())]
    if not axes:
        return None
    matrix = values.matrix(label, given)
    return Table(matrix if axes[1:] else matrix.T, label, rows=axes[0], headers=tuple(axes[1:]))


def read_table(path: Path, A: Table | None = None) -> Table:
    """Read a square matrix, or the B of `A`, whose table also shows how its author saves tables."""
    if path.suffix.lower() == ".npy":
        return Table(values.matrix(str(path), read_array(path)))
    text = read_text(path)
    sizes = SIZES.get()
    if len(text) > sizes.text:
        raise LimitError(f"{path} is past the limit of {sizes.text} characters; {sizes.advice}")
    if _PASTED.match(text) and not text.lower().startswith("sep="):
        return Table(values.matrix(str(path), text))
    splits = list(grids(str(path), text))
    if not splits:
        raise DeriveError(f"{path} holds no matrix")
    if A and A.comma == "separator" and len(splits[-1].rows[-1]) == 1:
        splits = splits[:1]
    tables: list[Table] = []
    errors: list[DeriveError] = []
    for grid in splits:
        try:
            tables.append(_table(path, grid, A))
        except (LimitError, Ambiguity):
            raise
        except DeriveError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    if tables[1:] and not (A and A.comma == "decimal"):
        first, second = (str(table.matrix.tolist())[:60] for table in tables)
        raise DeriveError(
            f"{path} is ambiguous: it may be {first} or {second}. Start the file with a line "
            "sep=, if commas separate its entries, or sep=; if they are decimal"
        )
    return tables[-1]


def _table(path: Path, grid: Grid, A: Table | None) -> Table:
    if grid.rows[1:] and any(map(_TOTAL.fullmatch, grid.rows[-1])):
        raise DeriveError(f"{path}: row {grid.row_numbers[-1]} holds totals; delete it")
    found = layout(str(path), grid, A.matrix.rows if A else None, A.labels if A else ())
    body = [list(row) for row in zip(*(x.cells for x in found.entries), strict=True)]
    marks = set("".join(map("".join, body)))
    is_decimal = "," in marks or grid.separator == ";"
    comma = "separator" if grid.separator == "," else "decimal" * (is_decimal and "." not in marks)
    return Table(_matrix(path, body, grid.separator), str(path), comma, found.labels, found.headers)


def _matrix(path: Path, body: list[list[str]], separator: str) -> sp.ImmutableMatrix:
    cells = [cell for row in body for cell in row]
    for pattern, cause in _FAULTS.items():
        if odd := next(filter(pattern.fullmatch, cells), None):
            raise DeriveError(f"{path}: {odd!r} {cause}")
    body = [list(map(_ungrouped, row)) for row in body]
    marked = [cell for row in body for cell in row if re.search("[0-9][.,]|[.,][0-9]", cell)]
    # The first number whose mark cannot group thousands shows which mark is decimal.
    clear = (x for x in marked if not re.fullmatch(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}", x))
    example = next(clear, "," if separator == ";" else ".")
    other_mark = "," if "." in example else "."
    if odd := next((cell for cell in marked if other_mark in cell), None):
        raise DeriveError(
            f"{path}: {odd!r} is ambiguous: its mark may be decimal or may group thousands. "
            "Save the numbers with one kind of decimal mark and no grouping"
        )
    return values.matrix(str(path), [[cell.replace(",", ".") for cell in row] for row in body])


def _ungrouped(cell: str) -> str:
    """In 1,250.75 and 1.250,75 the first mark can only group thousands."""
    found = re.fullmatch(r"[-+−]?[1-9]\d{0,2}([.,'’])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+", cell)
    return cell.replace(found[1], "") if found else cell
