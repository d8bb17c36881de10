"""Where the matrix lies among the cells of a table.

A name may be an entry, a label or a note. So each row at which the matrix may begin is tried, with
each use of the columns that hold only names. Exactly one of these readings must have the shape
that the matrix needs.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from ..._base.errors import DeriveError
from . import cells as cell
from .cells import Grid, has_word, is_heading, is_phrase, is_value
from .labels import Labels, are_indices, listed, permutation

MAX_LABEL_WORDS = 3  # A longer text is a note.

_INPUT = re.compile(r"u_?\d*|[Ii]nput[ _]?\d*")
_STATE = re.compile(r"x_?\d+")


class Ambiguity(DeriveError):
    """The table has several readings."""


class Use(Enum):
    ENTRIES = auto()
    LABELS = auto()
    TEXT = auto()  # The column holds labels or notes.
    NOTES = auto()
    OPEN = auto()  # The column may hold anything.


class Column(NamedTuple):
    number: int  # Columns are numbered as in the file, from 1.
    cells: Labels
    heading: str
    use: Use

    def __str__(self) -> str:
        return f"column {self.number} ({listed([x for x in self.cells if x][:3]) or 'empty'})"


class Layout(NamedTuple):
    entries: list[Column]
    labels: Labels
    headers: tuple[Labels, ...]


def layout(name: str, grid: Grid, n: int | None, states: Labels) -> Layout:
    """Find A or, given the number of states and any labels of A, find B."""
    readings: dict[int, tuple[list[Column], list[Column]]] = {}
    starts = _starts(grid.rows, states)
    for start in starts:
        body = grid.rows[start:]
        # One state needs no labels, and a square of nothing but symbols has none.
        if n is None and readings and (len(body) == 1 or _are_symbols(grid.rows[start - 1 :])):
            break
        columns = _columns(grid, start, states)
        is_ragged = grid.separator == " " and not all(all(x.cells) for x in columns)
        if not is_ragged and (entries := _entries(name, columns, n)):
            readings[start] = columns, entries
    # A row with a number is passed over as a title only above a matrix of several rows.
    if len(grid.rows) - starts[-1] == 1 and any(is_value(x) for r in grid.rows[:-1] for x in r):
        readings = {k: x for k, x in readings.items() if _has_indices(grid.rows[k - 1 :])}
    if not readings:
        raise _misfit(name, grid, starts[-1], n, _columns(grid, starts[-1], states))
    start, *others = readings
    columns, entries = readings[start]
    # Words along an edge, with nothing to head them, may belong to a table that is cut short.
    is_bare = not any(_heads_entries(x.heading) or x.use is Use.LABELS for x in columns)
    if others or (is_bare and all(_is_word(x.cells[0]) for x in entries)):
        kept = {x.number for x in readings[others[0]][1]} if others else set()
        doubtful = [x for x in entries if kept and x.number not in kept]
        advice = f"head {doubtful[0]} with 'state' or 'notes'" if doubtful else "delete it"
        raise Ambiguity(
            f"{name}: row {grid.row_numbers[start]} is ambiguous: it may hold entries or "
            f"headings. If it holds headings, {advice}. If it holds entries, put the "
            f"headings {_example(n)} above it"
        )
    if is_bare and columns[0] in entries and entries[1:] and all(map(_is_word, columns[0].cells)):
        raise _ambiguous(name, columns[:1], n)
    headers = tuple(filter(None, (_header(row, entries) for row in grid.rows[:start])))
    return Layout(entries, _labels([x for x in columns if x not in entries]), headers)


def _header(row: list[str], entries: list[Column]) -> Labels:
    """Return a row's label for each column of entries. Spaces may have shifted them."""
    names = tuple(x for x in row if x and not is_heading(x) and x != cell.NO_CORNER)
    found = names if len(names) == len(entries) else tuple(row[x.number - 1] for x in entries)
    return found if all(found) and not any(map(cell.DATE.match, found)) else ()


def _heads_entries(heading: str) -> bool:
    return bool(_INPUT.fullmatch(heading) or _STATE.fullmatch(heading))


def _is_word(text: str) -> bool:
    return has_word(text) and not is_value(text)


def _are_symbols(rows: list[list[str]]) -> bool:
    return not any(has_word(x) or is_value(x) for row in rows for x in row)


def _are_numbered(cells: Sequence[str]) -> bool:
    """Tell whether the cells are x1, x2 and so on, or their derivatives, in any order."""
    return len(cells) > 1 and any(
        permutation(tuple(cells), tuple(f"x{first + k}" for k in range(len(cells))))
        for first in (0, 1)
    )


def _has_indices(rows: list[list[str]]) -> bool:
    """Tell whether the first row is 0, 1, 2 beside an empty corner, as pandas writes it."""
    numbers = [x for x in rows[0][1:] if x and not is_heading(x)]
    side = [row[0] for row in rows[1:]]
    if not side or (rows[0][0] and not is_heading(rows[0][0])) or not are_indices(numbers):
        return False
    return not any(map(is_value, side)) or (are_indices(side) and min(side) == min(numbers))


def _repeats(cells: Labels, header: list[str], j: int) -> bool:
    """Tell whether the cells of column j name the other columns."""
    names = tuple(x for k, x in enumerate(header) if x and k != j and not is_heading(x))
    is_subset = len(set(cells) & set(names)) == len(cells) > 1
    return is_subset or bool(permutation(cells, names))


def _is_header(rows: list[list[str]], states: Labels) -> bool:
    """Tell whether the first row, which has only names, must be a header."""
    row, *below = rows
    if row[0] == cell.NO_CORNER or any(is_heading(x) or _INPUT.fullmatch(x) for x in row):
        return True
    if _are_numbered(list(filter(_STATE.fullmatch, row))) or _repeats(states, row, len(row)):
        return True
    # A symmetric matrix of symbols repeats its first row too.
    is_named = row[0] in ("A", "B") or any(map(has_word, row))
    columns = enumerate(zip(*below, strict=True))
    return is_named and any(_repeats(cells, row, j) for j, cells in columns)


def _starts(rows: list[list[str]], states: Labels) -> range:
    """Return the rows below the last that must be a title or a header, down to the first value."""
    first = 0
    is_headed = False
    for i, row in enumerate(rows[:-1]):
        filled = [x for x in row if x]
        values = sum(map(is_value, row))
        lacks_value = any(not x and is_value(y) for x, y in zip(row, rows[-1], strict=True))
        is_title = lacks_value and values < 2 and (_is_word(filled[0]) or filled[0] in ("A", "B"))
        if is_title and not is_headed:
            first = i + 1
        elif _has_indices(rows[i:]) or (not values and _is_header(rows[i:], states)):
            first = i + 1
            is_headed = True
        elif values or (lacks_value and row[0] and not all(map(cell.UNIT.fullmatch, filled))):
            return range(first, i + 1)
    return range(first, len(rows))


def _columns(grid: Grid, start: int, states: Labels) -> list[Column]:
    body = list(zip(*grid.rows[start:], strict=True))
    left, *rest = [j for j, cells in enumerate(body) if any(cells)]
    # A header has a heading for each column of values, except perhaps the first. A title has not.
    valued = [j for j in rest if any(map(is_value, body[j])) and all(body[j])]
    headers = [
        row
        for row in grid.rows[:start]
        if all(row[j] for j in valued) and any(row[j] for j in rest or [left])
    ]
    columns = []
    for j, cells in enumerate(body):
        # Spaces do not show which cell a short header lacks.
        above = [x[j] for x in headers if x[j] and (grid.separator != " " or x[max([left, *rest])])]
        heading = next(filter(is_heading, above), "".join(above[:1]))
        if any(cells) or (heading and j > left and grid.separator != " "):
            is_corner = j == left and bool(headers) and not headers[0][j]
            names_states = permutation(cells, states) or any(_repeats(cells, x, j) for x in headers)
            use = _use(cells, heading, is_corner, bool(names_states))
            columns.append(Column(j + 1, cells, heading, use))
    return columns


def _use(cells: Labels, heading: str, is_corner: bool, names_states: bool) -> Use:
    if cell.NOTES_HEADING.fullmatch(heading):
        return Use.OPEN if all(map(cell.NUMBER.fullmatch, cells)) else Use.NOTES
    is_marked = is_corner or is_heading(heading)
    if any(map(cell.NUMBER.fullmatch, cells)):
        if is_marked and are_indices(cells):
            return Use.LABELS
        return Use.OPEN if is_corner else Use.ENTRIES
    if is_marked:
        return Use.LABELS
    if _heads_entries(heading) or any(map(is_value, cells)):
        return Use.ENTRIES
    if names_states or _are_numbered(cells):
        return Use.LABELS
    return Use.TEXT if any(map(is_phrase, cells)) else Use.OPEN


def _entries(name: str, columns: list[Column], n: int | None) -> list[Column]:
    """Return the columns that make a full matrix of the right shape, if there are any."""
    sure = [x for x in columns if x.use is Use.ENTRIES]
    undecided = [x for x in columns if x.use is Use.OPEN]
    height = len(columns[0].cells)
    if height == n:  # B may have any number of columns but none.
        lacking = set(range(not sure, len(undecided) + 1))
    elif n is None or (height == 1 and not any(_INPUT.fullmatch(x.heading) for x in sure)):
        # A is square, and a B of one input may be written as a row.
        lacking = {(n or height) - len(sure)} & set(range(len(undecided) + 1))
    else:
        return []
    if not lacking or not all(all(x.cells) and not any(map(is_phrase, x.cells)) for x in sure):
        return []
    if lacking not in ({0}, {len(undecided)}):
        raise _ambiguous(name, undecided, n)
    entries = sorted(sure + undecided[: max(lacking)])
    is_half_headed = height == 1 and len({bool(x.heading) for x in entries}) > 1
    return entries if all(all(x.cells) for x in entries) and not is_half_headed else []


def _labels(columns: list[Column]) -> Labels:
    """Any column that could name the states is taken to, so that its order gets checked."""

    def could_name_states(cells: Labels) -> bool:
        is_short = all(0 < len(x.split()) <= MAX_LABEL_WORDS for x in cells)
        return (
            is_short and len(set(cells)) == len(cells) and not all(map(cell.UNIT.fullmatch, cells))
        )

    found = [x.cells for x in columns if x.use is Use.LABELS and any(x.cells)]
    found += [
        x.cells
        for x in columns
        if x.use in (Use.TEXT, Use.OPEN) and (x.number == 1 or could_name_states(x.cells))
    ]
    return min(found, key=are_indices, default=())


def _example(n: int | None) -> str:
    return "'x1', 'x2', ..." if n is None else "'u1', 'u2', ..."


def _ambiguous(name: str, columns: list[Column], n: int | None) -> Ambiguity:
    return Ambiguity(
        f"{name}: {' or '.join(map(str, columns[:3]))} is ambiguous: it may hold entries, labels "
        "or notes. Give a column of labels the heading 'state', one of notes the heading 'notes', "
        f"and those of entries the headings {_example(n)}"
    )


def _misfit(name: str, grid: Grid, start: int, n: int | None, columns: list[Column]) -> DeriveError:
    entries = [x for x in columns if x.use is Use.ENTRIES or (x.use is Use.OPEN and all(x.cells))]
    height = len(grid.rows) - start
    suspects = entries if len(entries) >= height and grid.separator != " " else columns
    for i, number in enumerate(grid.row_numbers[start:]):
        for x in suspects:
            if not x.cells[i] and (x.use in (Use.ENTRIES, Use.OPEN) or grid.separator == " "):
                return DeriveError(
                    f"{name}: row {number} has a gap: the cell in column {x.number} is empty; "
                    "write 0 in empty cells, or give a column of notes the heading 'notes'"
                )
            if is_phrase(x.cells[i]) and x.use is Use.ENTRIES:
                return DeriveError(
                    f"{name}: {x} has both entries and text, in row {number}; write the value, or "
                    "give a column of notes the heading 'notes'"
                )
    need = "be square" if n is None else f"have {n} rows"
    sentences = [f"{name}: the matrix must {need}, but it is {height}x{len(entries)}"]
    texts = [x for x in entries if not all(map(cell.NUMBER.fullmatch, x.cells))]
    if n is None and height < len(entries) and texts:
        sentences.append(f"If {texts[-1]} holds notes, give it the heading 'notes'")
    if height < (n or len(entries)) and start:
        sentences.append(f"Row {grid.row_numbers[start - 1]} was taken to be a title or a header")
    sentences.append("Empty rows and columns do not count, so write 0 in empty cells")
    return DeriveError(". ".join(sentences))
