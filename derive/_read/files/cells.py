"""The text of a table as rows of cells, and what one cell may be."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..._base.errors import DeriveError
from ..._base.letters import GREEK
from ..grammar.arithmetic import FUNCTIONS

NO_CORNER = "(no cell)"  # This fills the corner of a header that is written without one.

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
DATE = re.compile(rf"\d+-{_MONTH}|{_MONTH}-\d+|\d+/\d+/\d{{4}}|\d{{4}}-\d\d-\d\d")
NOTES_HEADING = re.compile(
    r"(?i)(?:notes?|comments?|remarks?|units?|descriptions?|meaning|bemerkung(?:en)?|einheit"
    r"|kommentar|remarques?|unités?)\b[^=]{0,12}"
)
LABELS_HEADING = re.compile(
    r"(?i)(?:(?:row|state)[ _]?)?"
    r"(?:states?|names?|labels?|variables?|equations?|rows?|index|id|no\.?)"
)
NUMBER = re.compile(r"[-+−–(]?\s*[\d.,][-+−\d.,'’eEdD/\s)]*")
_BASE_UNIT = r"(?:[mck]?m|m?s|kg|k?N|Nm|rad|deg|m?[VA]|K|k?W|k?Pa|bar|Hz|rpm|h|min|mol|°C?|%)"
_POWER = rf"{_BASE_UNIT}(?:\^?-?[1-4]|[²³])?"
UNIT = re.compile(rf"[(\[]?(?:-|1/s(?:\^?2|²)?|{_POWER}(?:[/*·. ]{_POWER})*)[)\]]?")
_RESERVED = {*GREEK, *FUNCTIONS, "nan", "inf", "NaN", "Inf"}
_SEPARATORS = "\t;|, "
# This is a comment or a ruled line. A spreadsheet's error, such as #REF!, is not a comment.
_IGNORED_LINE = re.compile(r'\s*"?[%#](?![A-Z]+[/!?0])|[-+|:= ]*(?:---|===)[-+|:= ]*$')
_TRAILING_COMMENT = re.compile(r' [%#] [^\t;|,"]*$')


class Grid(NamedTuple):
    """The cells of a file, in rows of one length, without the empty rows."""

    separator: str
    rows: list[list[str]]
    row_numbers: list[int]  # Rows are numbered as in the file, from 1.


def has_word(cell: str) -> bool:
    """Tell whether a cell has a run of three letters that is no Greek letter or function."""
    return any(x not in _RESERVED for x in re.findall(r"(?<![\\\w])[^\W\d_]{3,}", cell))


def is_phrase(cell: str) -> bool:
    """Tell whether a cell cannot be meant as an entry, as "2 k" and "about 2" can."""
    if re.search(r"\w *=|[^\W\d] *\?|\w: ", cell):
        return True
    if not has_word(cell) or re.fullmatch(r"[-+−]?[\d.,]+ *\S+|.* [\d.,]+", cell):
        return False
    has_operator = re.search(r"[-+*/^]", re.sub(r"[(\[].*[)\]]$", "", cell))
    following = r"[^\W\d_]" if has_operator else r"[\w(\[]"
    return bool(re.search(rf"[^\W\d_][.,;]?\s+{following}", cell))


def is_value(cell: str) -> bool:
    """Tell whether a cell can only be meant as an entry. A name or a unit may be a label too."""
    if DATE.match(cell) or UNIT.fullmatch(cell) or is_phrase(cell):
        return False
    bare = re.sub(r"(?<=\w)(?: +\(.*\)| *\[.*\]|\(t\))$|^d/dt|/dt$", "", cell)
    if has_word(bare):  # A label may be "roll-rate" or "in/out".
        return bool(re.search(r"^[-+−–]|^[\d.]+/|\w *[*^+] *[\w(]", bare))
    return bool(NUMBER.fullmatch(cell) or re.search(r"^[\d.]|[-+−–*/^(·²³]|\\frac|\\sqrt", bare))


def is_heading(cell: str) -> bool:
    return bool(LABELS_HEADING.fullmatch(cell) or NOTES_HEADING.fullmatch(cell))


def grids(name: str, text: str) -> Iterator[Grid]:
    """Split a text at its separator, and then at spaces too if its commas may be decimal."""
    declared = re.match(r'(?i)"?sep=(.)"?[\t;,]*\n', text)
    lines = [
        "" if _IGNORED_LINE.match(line) else _TRAILING_COMMENT.sub("", line).strip(" ")
        for line in text[declared.end() if declared else 0 :].splitlines()
    ]
    lines = _without_footer(lines)
    for separator in [declared[1]] if declared else _separators(lines):
        try:
            reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
            rows = {i: [cell.strip() for cell in row] for i, row in enumerate(reader, 1)}
        except (csv.Error, ValueError) as error:
            raise DeriveError(f"cannot read {name}: {error}") from None
        if filled := {i: row for i, row in rows.items() if any(row)}:
            yield Grid(separator, _padded(list(filled.values()), separator), list(filled))


def _without_footer(lines: list[str]) -> list[str]:
    """Leave out the phrases below a table, such as "Source: data sheet"."""
    end = len(lines)
    for i in reversed(range(1, len(lines))):
        text = lines[i].rstrip('\t;|,"').lstrip('"')
        is_one_cell = not re.search(r"[\t;|]|,(?! [^\W\d])", text)
        is_remark = is_phrase(text) or is_phrase(text.rstrip("0123456789., "))
        if text and not (is_one_cell and is_remark and text[0].isalpha()):
            break
        # Where spaces separate the cells, only an empty line tells a phrase from a row.
        if not text or re.search("[\t;|,]", lines[i - 1]):
            end = i
    return lines[:end]


def _separators(lines: list[str]) -> list[str]:
    """The last lines decide, since the first ones may be titles."""
    unquoted = list(filter(str.strip, re.sub(r'"[^"]*"', "x", "\n".join(lines)).split("\n")))
    *_, previous, last = ["", "", *unquoted]
    if "," in previous and not re.search("[;|]", previous):
        last = re.sub(r"[;|] (?=[^\W\d])", " ", last)  # This is punctuation within a note.
    if not set(last) & set(_SEPARATORS):  # The last row may lack cells that an earlier one has.
        rows = [x for x in unquoted if NUMBER.fullmatch(re.split(f"[{_SEPARATORS}]", x)[0])]
        last = max(rows, key=lambda x: len(re.findall(f"[{_SEPARATORS}]", x)), default=last)
    separator = next((s for s in _SEPARATORS if s in last), "")
    if separator != "," or re.search(r"(?<!\d),|,(?!\d)", last):
        return [separator]
    is_separating = any(re.search(r"(?<!\d),(?! )|,(?![\d ])", line) for line in unquoted)
    return [","] if is_separating else [",", " "]


def _padded(rows: list[list[str]], separator: str) -> list[list[str]]:
    """R writes no cell for the corner above the row labels, and spaces cannot show one."""
    last = rows[-1]
    for row in rows[:-1]:
        is_short = len(row) == len(last) - 1 and all(row) and not any(map(is_value, row))
        is_left = not is_value(last[0]) and not is_heading(row[0])
        ends_in_notes = is_heading(row[-1]) and separator != " "
        if is_short and is_left and (is_value(last[-1]) or ends_in_notes):
            row.insert(0, NO_CORNER)
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]
