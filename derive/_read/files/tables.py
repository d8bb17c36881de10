"""Matrices in tables, as spreadsheets save them.

Each plausible separator is tried, and each row at which the matrix may begin. `columns.py` chooses
the columns for each. The shape that the matrix must have usually leaves one reading. If it leaves
several, the table is refused.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import sympy as sp

from ..._base.errors import DeriveError, LimitError
from ..._base.limits import SIZES
from ..grammar import values
from ..grammar.arithmetic import ragged_row_message
from .columns import (
    Column,
    Evidence,
    Selection,
    are_indices,
    graded,
    has_number,
    heads_notes,
    is_free_text,
    is_heading,
    is_label,
    is_number,
    select,
)
from .contents import read_array, read_text
from .labels import Labels, Table, permutation

Rows = list[list[str]]
_PASTED = re.compile(r"(?:\s*[%#].*\n)*\s*(?:\w+\s*=|[\[{\\⎡$]|[\w.]*(?:array|atrix)\()")
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_DATE = re.compile(rf"\d+-{_MONTH}|{_MONTH}-\d+|\d+/\d+/\d{{4}}|\d{{4}}-\d\d-\d\d")
_FAULTS = {
    re.compile(r"\([0-9., ]+\)"): "is ambiguous: if it is negative, write a minus sign",
    re.compile(r"[0-9.,]+-"): "ends in a minus sign; write the sign in front",
    re.compile(r"#[A-Z]+[/!?0A-Z]*"): "is a spreadsheet's error; mend the formula in that cell",
    re.compile(r"[-+−]?\d{1,3}(?:\s\d{3})+(?:[.,]\d+)?"): (
        "is ambiguous: its space may group thousands or may separate entries; remove it"
    ),
    _DATE: "looks like a date, which a spreadsheet made of a number",
}
_SEPARATORS = "\t;|, "
# This is a comment or a ruled line. A spreadsheet's error, such as #REF!, is not a comment.
_IGNORED_LINE = re.compile(r'\s*"?[%#](?![A-Z]+[/!?0])|[-+|:= ]*(?:---|===)[-+|:= ]*$')
_TRAILING_COMMENT = re.compile(r' [%#] [^\t;|,"]*$')


class _Grid(NamedTuple):
    """The cells of a file, without its empty rows and columns."""

    separator: str
    rows: Rows
    row_numbers: list[int]  # Rows are numbered as in the file, from 1.
    column_numbers: list[int]
    skipped: str  # This names an empty row or column, which may be the cause of a wrong shape.


class _Candidate(NamedTuple):
    """One reading of a grid: the matrix begins at the row `start`, in the selected columns."""

    grid: _Grid
    start: int
    selection: Selection
    headers: tuple[Labels, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.grid.rows) - self.start, len(self.selection.entries)

    def fits(self, n: int | None) -> bool:
        """Tell whether this has the shape of A or, if the number of states is given, of B."""
        rows, columns = self.shape
        return rows == columns if n is None else rows == n or self.shape == (1, n)

    @property
    def has_title(self) -> bool:
        """This is true if the first row has only one cell, and so is more likely a title."""
        return min(self.shape) > 2 and sum(map(bool, self.grid.rows[self.start])) == 1

    @property
    def is_last_resort(self) -> bool:
        """This is true if the reading leaves out cells that are more likely to be entries."""
        if not self.start:
            return False
        above = self.grid.rows[self.start - 1]
        is_one_row = self.shape[0] == 1
        if _is_title(above, self.grid.rows[-1]) and has_number(_without_dates(above)):
            return True
        if is_one_row and not all(is_number(x.cells[0]) for x in self.selection.entries):
            return True
        return any(
            (x.evidence is Evidence.WEAK or (is_one_row and x.evidence < Evidence.CERTAIN))
            and not (x.is_first and all(above))
            for x in self.selection.left_out
        )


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
    found: dict[sp.Matrix, Table] = {}
    errors: list[DeriveError] = []
    for grid in _grids(path, text, A):
        try:
            for table in _tables(path, grid, A):
                found.setdefault(table.matrix, table)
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
        advice = "start the file with a line sep=, or sep=;"
        if tables[0].separator == tables[1].separator:
            advice = "give the column of labels the heading 'state'"
        raise DeriveError(
            f"{path} is ambiguous: it may be {first} or {second}. Write the matrix in brackets, "
            f"as [1 0; 0 1], or {advice}"
        )
    return tables[0]


def _tables(path: Path, grid: _Grid, A: Table | None) -> list[Table]:
    """Return the matrices that a grid may hold.

    If there is none, the most likely cause is raised.
    """
    n = A.matrix.rows if A else None
    candidates = list(_candidates(grid, A))
    fitting = [x for x in candidates if x.fits(n)]
    if not fitting:
        _require_full(path, candidates[0])
        raise _wrong_shape(path, candidates[0], n)
    tables: list[Table] = []
    last_resorts: list[Table] = []
    failures: list[tuple[_Candidate, DeriveError]] = []
    for candidate in fitting:
        try:
            (last_resorts if candidate.is_last_resort else tables).append(_table(path, candidate))
        except LimitError:
            raise
        except DeriveError as error:
            failures.append((candidate, error))
    if tables:
        return tables
    # A fault in a likelier reading is reported, unless that reading only took in a title.
    for candidate, failure in sorted(failures, key=lambda x: (x[0].has_title, x[0].is_last_resort)):
        if not last_resorts or not (candidate.has_title or candidate.is_last_resort):
            raise failure
    return last_resorts


def _table(path: Path, candidate: _Candidate) -> Table:
    grid, start, selection, headers = candidate
    if selection.ambiguity:
        raise DeriveError(f"{path}: {selection.ambiguity}")
    _require_full(path, candidate)
    cells = [list(row) for row in zip(*(x.cells for x in selection.entries), strict=True)]
    placeholders = selection.warnings
    if candidate.is_last_resort and not placeholders:
        placeholders = [
            f"row {grid.row_numbers[start - 1]} was taken to be a header, and not entries"
        ]
    warnings = tuple(f"{path}: {guess}" for guess in placeholders)
    M = _matrix(path, cells, grid.separator)
    return Table(M, str(path), grid.separator, selection.labels, headers, warnings)


def _require_full(path: Path, candidate: _Candidate) -> None:
    grid, start, selection, _ = candidate
    for i, number in enumerate(grid.row_numbers[start:]):
        empty = [x for x in selection.entries if not x.cells[i]]
        if not empty:
            continue
        width = len(selection.entries)
        cause = f"row {number} has a gap: the cell in column {empty[0].number} is empty"
        if grid.separator == " " and i:  # Spaces do not show which cell is missing.
            cause = ragged_row_message(i + 1, width - len(empty), width)
        advice = "write 0 in empty cells"
        if empty[0].evidence or any(map(is_free_text, empty[0].cells)):
            advice += ", or give a column of notes the heading 'notes'"
        raise DeriveError(f"{path}: {cause}; {advice}")


def _wrong_shape(path: Path, candidate: _Candidate, n: int | None) -> DeriveError:
    grid, start, selection, _ = candidate
    rows, columns = candidate.shape
    need = "square" if n is None else f"of {n} rows"
    sentences = [f"{path}: the matrix must be {need}, but it is {rows}x{columns}"]
    texts = [x for x in selection.entries if not all(map(is_number, x.cells))]
    if n is None and rows < columns and texts:
        suspect = max(texts, key=lambda x: sum(map(is_label, x.cells)))
        sentences.append(f"If {suspect} holds notes, give it the heading 'notes'")
    if start and rows < (n or columns):
        sentences.append(f"Row {grid.row_numbers[start - 1]} was taken to be a header")
    if grid.skipped:
        sentences.append(f"{grid.skipped} is empty and was skipped; write 0 in empty cells")
    return DeriveError(". ".join(sentences))


def _grids(path: Path, text: str, A: Table | None) -> Iterator[_Grid]:
    """Split the text at the likeliest separator, and also at spaces if commas may be decimal."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    lines = text[declared.end() if declared else 0 :].splitlines()
    ignored = {i for i, line in enumerate(lines, 1) if _IGNORED_LINE.match(line)}
    lines = [
        "" if i in ignored else _TRAILING_COMMENT.sub("", line).strip(" ")
        for i, line in enumerate(lines, 1)
    ]
    lines = _without_footer(lines)
    for separator in [declared[1]] if declared else _separators(lines, A):
        rows: dict[int, list[str]] = {}
        try:
            reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
            for number, row in enumerate(reader, 1):
                rows[number] = [cell.strip() for cell in row]
        except (csv.Error, ValueError) as error:
            raise DeriveError(f"cannot read {path}: {error}") from None
        if any(map(any, rows.values())):
            yield _grid(separator, {i: row for i, row in rows.items() if i not in ignored or row})


def _without_footer(lines: list[str]) -> list[str]:
    """Leave out the phrases below a table, such as "Source: data sheet"."""
    end = len(lines)
    for i in reversed(range(1, len(lines))):
        text = lines[i].rstrip('\t;,"').lstrip('"')
        is_one_cell = not re.search(r"[\t;|]|,(?! [^\W\d])", text)
        if text and not (is_one_cell and is_free_text(text) and text[0].isalpha()):
            break
        # Where spaces separate the cells, only an empty line tells a phrase from a row.
        if not text or re.search("[\t;|,]", lines[i - 1]):
            end = i
    return lines[: max(end + 1 if not "".join(lines[end:]).strip("\t;,") else end, 1)]


def _separators(lines: list[str], A: Table | None) -> list[str]:
    """The last lines decide, since the first ones may be titles."""
    unquoted = list(filter(str.strip, re.sub(r'"[^"]*"', "x", "\n".join(lines)).split("\n")))
    *_, previous, last = ["", "", *unquoted]
    if "," in previous and not re.search("[;|]", previous):
        last = re.sub(r"[;|] (?=[^\W\d])", " ", last)  # This is punctuation within a note.
    if not set(last) & set(_SEPARATORS):  # The last row may lack cells that an earlier one has.
        rows = [x for x in unquoted if has_number(re.split(f"[{_SEPARATORS}]", x)[:1])]
        last = max(rows, key=lambda x: len(re.findall(f"[{_SEPARATORS}]", x)), default=last)
    separator = next((s for s in _SEPARATORS if s in last), "")
    if separator != "," or re.search(r"(?<!\d),|,(?!\d)", last):
        return [separator]
    if any(re.search(r"(?<!\d),(?! )|,(?![\d ])", line) for line in unquoted):
        return [","]
    return [","] if A and A.separator == "," and " " not in last else [",", " "]


def _grid(separator: str, numbered: dict[int, list[str]]) -> _Grid:
    row_numbers = [i for i, row in numbered.items() if any(row)]
    rows = [numbered[i] for i in row_numbers]
    width = max(map(len, rows))
    if separator == " " and rows[1:] and len(rows[0]) == width - 1 and not has_number(rows[0]):
        # Spaces do not show the empty corner, which is over the labels.
        is_first = not is_number(rows[-1][0]) or all(map(is_number, rows[-1]))
        labels = 0 if is_first else next(j for j, x in enumerate(rows[-1]) if not is_number(x))
        rows[0].insert(labels, "")
    rows = [row + [""] * (width - len(row)) for row in rows]
    filled = [j for j in range(width) if any(row[j] for row in rows)]
    skipped = [
        f"Row {i}"
        for i, row in numbered.items()
        if not any(row) and row_numbers[0] < i and (row or i < row_numbers[-1])
    ]
    if separator != "|":  # Markdown has a bar at each end of a line.
        skipped += [f"Column {j + 1}" for j in range(width) if j not in filled]
    cells = [[row[j] for j in filled] for row in rows]
    return _Grid(separator, cells, row_numbers, [j + 1 for j in filled], "".join(skipped[:1]))


def _without_dates(row: list[str]) -> list[str]:
    return [cell for cell in row if not _DATE.match(cell)]


def _is_title(row: list[str], last: list[str]) -> bool:
    """Tell whether a row begins with text, has gaps, and lacks a number that the `last` row has."""
    lacks = any(is_number(below) and not is_number(x) for x, below in zip(row, last, strict=True))
    return bool(re.match(r"[^\W\d]", row[0])) and not all(row) and lacks


def _candidates(grid: _Grid, A: Table | None) -> Iterator[_Candidate]:
    """The matrix begins at the first row with a number, or above it if symbols fill a row."""
    rows = grid.rows
    n = A.matrix.rows if A else None
    top = 0
    while top < len(rows) - 1 and (not has_number(rows[top]) or _is_title(rows[top], rows[-1])):
        top += 1
    if top < len(rows) - 1 and not rows[top][0]:  # Beside an empty corner, 0, 1, 2 are labels.
        numbers = [cell for cell in rows[top][1:] if not is_heading(cell)]
        side = [row[0] for row in rows[top + 1 :]]
        if numbers and are_indices(numbers):
            top += (are_indices(side) and min(side) == min(numbers)) or not has_number(side)
    for start in range(top, -1, -1):
        columns, above, has_corner = _columns(grid, start, A)
        height = len(rows) - start
        width = height if n is None else n if height == 1 < n else None
        selection = select(columns, width, is_square=n is None)
        candidate = _Candidate(grid, start, selection, _headers(above, selection, columns))
        yield candidate
        if has_corner or not start:
            return
        if _is_surely_header(above[-1], columns, candidate, A):
            return


def _is_surely_header(
    row: list[str], columns: list[Column], candidate: _Candidate, A: Table | None
) -> bool:
    """Tell whether the row above a candidate cannot belong to the matrix.

    An entry may be a word.
    """
    known = frozenset(A.labels if A else ())
    grid, start, selection, _ = candidate
    if any(map(is_heading, row)) or (any(map(_DATE.match, row)) and is_label(row[0])):
        return True
    if has_number(row) and not all(row):
        return False
    is_settled = has_number(grid.rows[start]) and candidate.fits(A.matrix.rows if A else None)
    if is_settled and not (candidate.is_last_resort or selection.ambiguity):
        return any(is_label(cell, known) for cell in row)
    cells = {x: cell for x, cell in zip(columns, row, strict=True) if x in selection.entries}
    if any(is_free_text(cell) for x, cell in cells.items() if not x.evidence):
        return True
    if candidate.is_last_resort and len(cells) == 1:
        return all(is_label(cell, known) for cell in row if cell) and all(row[1:])
    return all(is_label(cell, known) for cell in cells.values())


def _columns(grid: _Grid, start: int, A: Table | None) -> tuple[list[Column], Rows, bool]:
    """Return the columns from `start` down, the rows above, and whether the corner is empty."""
    body = list(zip(*grid.rows[start:], strict=True))
    filled = [j for j, cells in enumerate(body) if any(cells)]
    first = filled[0]
    numeric = [j for j in filled if has_number(body[j])]
    above = [_over_its_columns(row, body) for row in grid.rows[:start]]
    # A header has a heading for each column of numbers, except perhaps the first. A title has not.
    headers = [
        row
        for row in above
        if all(row[j] for j in numeric if j != first) and any(row[j] for j in filled[1:] or filled)
    ]
    has_corner = bool(headers and headers[-1] is above[-1] and not above[-1][first] and filled[1:])
    headings = [next((row[j] for row in headers[::-1] if row[j]), "") for j in range(len(body))]
    kept = [j for j in range(len(body)) if j in filled or (headings[j] and j > first)]
    states = A.labels if A else ()
    columns = []
    for j in kept:
        names = [tuple(x for k, x in enumerate(row) if k != j and _is_name(x)) for row in headers]
        column = graded(grid.column_numbers[j], body[j], headings[j], j == first, [states, *names])
        is_known = len(states) > 1 and j not in numeric and set(body[j]) <= set(states)
        if is_known or (column.names_states and permutation(body[j], states)):
            column = column._replace(evidence=Evidence.CERTAIN)
        elif has_corner and j == first:
            is_gap_possible = j in numeric and not are_indices(body[j])
            evidence = Evidence.STRONG if is_gap_possible else Evidence.CERTAIN
            column = column._replace(evidence=evidence)
        elif column.evidence is Evidence.WEAK and set(body[j]) & set(states):
            column = column._replace(evidence=Evidence.FAIR)
        columns.append(column)
    return columns, [[row[j] for j in kept] for row in above], has_corner


def _is_name(heading: str) -> bool:
    return bool(heading) and not is_heading(heading)


def _over_its_columns(row: list[str], body: list[Labels]) -> list[str]:
    """R writes no cell for the corner, so that each heading stands one column too far left."""
    is_short = len(row) > 2 and not row[-1] and all(row[:-1]) and heads_notes(row[-2])
    is_shifted = is_short and not is_heading(row[0]) and not has_number(body[0])
    return ["", *row[:-1]] if is_shifted else row


def _headers(above: Rows, selection: Selection, columns: list[Column]) -> tuple[Labels, ...]:
    """Return the rows above that have a label for each column of entries."""
    places = [columns.index(x) for x in selection.entries]
    headers = []
    for row in above:
        names = tuple(filter(_is_name, _without_dates(row)))
        if all(row[j] for j in places):
            headers.append(tuple(row[j] for j in places))
        elif len(places) <= len(names) <= len(places) + bool(selection.labels):
            headers.append(names[-len(places) :])
    return tuple(headers)


def _matrix(path: Path, body: Rows, separator: str) -> sp.ImmutableMatrix:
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
