"""Which columns of a table hold entries of the matrix, and which hold row labels or notes.

An entry may be a symbol, so text alone does not make a column one of labels. Each column is graded
by the evidence that it holds no entries. Where the width of the matrix is known, the columns with
the strongest evidence are left out until it fits. A column that could have held entries is never
left out without a warning.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from ..._base.letters import GREEK
from ..grammar.arithmetic import FUNCTIONS
from .labels import Labels, listed, permutation

MAX_LABEL_WORDS = 3  # A longer text is a note.

_NUMBER = re.compile(r"[-+−–(]?\s*[0-9.,][-+−0-9.,eEdD/\s)]*")
_RESERVED = {*GREEK, *FUNCTIONS, "nan", "inf", "NaN", "Inf"}
_WORD = re.compile(r"([^\W\d_]{3,})(?:[\w\s]|[-/](?=[^\W\d_]{3}))*\.?(\(.*\)|\[.*\])?")
_NAME = re.compile(r"[^\W\d][\w\u0307]*(?:'+|/dt)?(?: +\(.*\)| *\[.*\])?|\\dot\{\w+\}")
_STATE_OR_INPUT = re.compile(r"d?[xu]_?\d*('|_?dot|/dt)?")
_BASE_UNIT = r"(?:[mck]?m|m?s|kg|k?N|Nm|rad|deg|m?[VA]|K|k?W|k?Pa|bar|Hz|rpm|h|min|mol|°C?|%)"
_UNIT_POWER = rf"{_BASE_UNIT}(?:\^?-?[1-4]|[²³])?"
_UNIT = re.compile(rf"[(\[]?(?:-|1/s(?:\^?2|²)?|{_UNIT_POWER}(?:[/*·. ]{_UNIT_POWER})*)[)\]]?")
_NO_SYMBOL = re.compile(r"/s|rad|deg|kg|Nm|Pa|bar|Hz|rpm|mol|[°%\[]")  # unlike the units m and K
_NOTES_HEADING = re.compile(
    r"(?:notes?|comments?|remarks?|units?|descriptions?|meaning|bemerkung(?:en)?|einheit"
    r"|kommentar|remarques?|unités?)\b[^=]{0,12}",
    re.IGNORECASE,
)
_LABELS_HEADING = re.compile(
    r"(?:(?:row|state)[ _]?)?(?:states?|names?|labels?|variables?|equations?|rows?|index|id|no\.?)",
    re.IGNORECASE,
)
_ADVICE = (
    "If it holds labels or notes, give it the heading 'state' or 'notes'. If it holds entries, "
    "write the matrix in brackets, as [k 0; m 1]"
)


class Evidence(IntEnum):
    """How sure it is that a column holds no entries."""

    NONE = 0  # It has a number or a formula.
    WEAK = 1  # It has short names, such as k and m.
    FAIR = 2  # It has words or units, which are valid symbols too.
    STRONG = 3  # It has free text, or x1 and x2, or the names that head the other columns.
    CERTAIN = 4


class Column(NamedTuple):
    number: int  # Columns are numbered as in the file, from 1.
    cells: Labels
    heading: str
    evidence: Evidence
    is_first: bool
    names_states: bool  # The cells match the header, or the labels of A.

    def __str__(self) -> str:
        return f"column {self.number} ({listed([x for x in self.cells if x][:3]) or 'empty'})"


class Selection(NamedTuple):
    """The columns of a table, sorted by their use."""

    entries: list[Column]
    labels: Labels
    left_out: list[Column]
    warnings: list[str]
    ambiguity: str = ""  # If it is set, this selection must not be used.


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def has_number(cells: Sequence[str]) -> bool:
    return any(map(is_number, cells))


def are_indices(cells: Sequence[str]) -> bool:
    """Tell whether the cells count from 0 or from 1, in any order."""
    return any(set(cells) == {str(first + k) for k in range(len(cells))} for first in (0, 1))


def is_heading(cell: str) -> bool:
    """Tell whether a cell is a usual heading of labels or of notes."""
    return bool(_LABELS_HEADING.fullmatch(cell)) or heads_notes(cell)


def heads_notes(cell: str) -> bool:
    return bool(_NOTES_HEADING.fullmatch(cell))


def is_label(cell: str, known: frozenset[str] = frozenset()) -> bool:
    """Tell whether a cell is a word, a numbered state or input, or one of the `known` labels."""
    word = _WORD.fullmatch(cell)
    is_word = word is not None and word[1] not in _RESERVED
    return is_word or cell in known or bool(_STATE_OR_INPUT.fullmatch(cell))


def is_free_text(cell: str) -> bool:
    """Tell whether a cell is a phrase. A formula that lacks a *, such as "2 k", is not one."""
    words = [x for x in re.findall(r"(?<![\\\w])[^\W\d_]{3,}", cell) if x not in _RESERVED]
    if re.search(r"\w *=|[^\W\d] *\?|\w: ", cell):
        return True
    if not words or re.fullmatch(r"[-+−]?[\d.,]+ *\S+", cell):
        return False
    has_operator = re.search(r"[-+*/^]", re.sub(r"[(\[].*[)\]]$", "", cell))
    return bool(
        re.search(r"[^\W\d_][.,;]? +" + (r"[^\W\d_]" if has_operator else r"[\w(\[]"), cell)
    )


def graded(
    number: int, cells: Labels, heading: str, is_first: bool, names: Sequence[Labels]
) -> Column:
    """Grade a column. Row labels would agree with one of `names`: a header, or A's labels."""
    names_states = not has_number(cells) and any(permutation(cells, other) for other in names)
    evidence = _evidence(cells, heading, is_first)
    if names_states:
        evidence = max(evidence, Evidence.STRONG)
    return Column(number, cells, heading, evidence, is_first, names_states)


def _evidence(cells: Labels, heading: str, is_first: bool) -> Evidence:
    filled = [cell for cell in cells if cell]
    if heads_notes(heading):
        return Evidence.FAIR if all(map(is_number, cells)) else Evidence.CERTAIN
    if has_number(cells):
        return Evidence.CERTAIN if is_heading(heading) and are_indices(cells) else Evidence.NONE
    # A phrase that ends in a number, such as "about 2", may be meant as an entry.
    are_phrases = all(is_free_text(cell) and not cell[-1].isdigit() for cell in filled)
    if is_heading(heading) or (filled and are_phrases):
        return Evidence.CERTAIN
    if any(map(is_free_text, filled)):
        return Evidence.STRONG
    if filled and all(map(_STATE_OR_INPUT.fullmatch, filled)):
        return Evidence.CERTAIN if is_first and cells[1:] else Evidence.STRONG
    if not is_first and re.fullmatch(r"[xu]_?\d+", heading):
        return Evidence.NONE
    if not filled:
        return Evidence.STRONG
    if all(is_label(cell) or _UNIT.fullmatch(cell) for cell in filled):
        is_usual_place = is_first and all(map(is_label, cells))
        is_sparse = len(filled) < len(cells) and any(map(is_label, filled))
        return Evidence.STRONG if is_usual_place or is_sparse else Evidence.FAIR
    are_names = all(_NAME.fullmatch(x) or is_label(x) or _UNIT.fullmatch(x) for x in filled)
    return Evidence.WEAK if is_first or are_names else Evidence.NONE


def select(columns: list[Column], width: int | None, is_square: bool) -> Selection:
    """Choose the columns of entries. The `width` of the matrix is None if any will do."""
    left_out = [x for x in columns if _must_be_left_out(x, is_square)]
    if len(left_out) == len(columns):
        left_out = [x for x in left_out if len(columns) > 1 and x.evidence is Evidence.CERTAIN]
        left_out = left_out[: len(columns) - 1]
    open_columns = [x for x in columns if x.evidence and x not in left_out]
    doubtful: list[Column] = []
    if width is None:
        named = _row_labels(left_out)
        has_labels = named is not None and _surely_labels(named)
        if len(columns) - len(left_out) > 1:
            doubtful = [x for x in open_columns if _may_be_labels(x, has_labels)]
    elif 0 < (excess := len(columns) - len(left_out) - width) <= len(open_columns):
        dropped, doubtful = _least_like_entries(open_columns, excess)
        left_out += dropped
    entries = [x for x in columns if x not in left_out]
    left_out.sort(key=lambda x: x.number)
    labels = _row_labels(left_out)
    warnings = [
        f"{x} was taken to hold {'row labels' if x is labels else 'notes'}, and not entries"
        for x in left_out
        if x.evidence < Evidence.CERTAIN and not x.names_states
        if any(x.cells) or width is None
    ]
    if width is None and len(entries) > 1:
        least = Evidence.FAIR if labels and _surely_labels(labels) else Evidence.WEAK
        warnings += [
            f"{x} was taken to hold entries; if it holds row labels or notes, give it the heading "
            "'state' or 'notes'"
            for x in entries
            if x.evidence >= least
        ]
    return Selection(
        entries, labels.cells if labels else (), left_out, warnings, _ambiguity(doubtful)
    )


def _least_like_entries(columns: list[Column], count: int) -> tuple[list[Column], list[Column]]:
    """Return `count` columns to leave out, and those that tie for the last such place."""
    # Labels usually come first, so short names there weigh as much as words elsewhere.
    floor = Evidence.FAIR if columns[0].is_first else Evidence.WEAK

    def rank(column: Column) -> tuple[Evidence, bool, bool]:
        """Labels differ from each other, while an entry may recur."""
        return max(column.evidence, floor), _are_distinct(column.cells), column.is_first

    ranked = sorted(columns, key=rank, reverse=True)
    tied = [x for x in ranked if rank(x) == rank(ranked[count - 1])]
    return ranked[:count], tied if any(x in tied for x in ranked[count:]) else []


def _must_be_left_out(column: Column, is_square: bool) -> bool:
    """In A, the shape decides about a column that is valid as entries and is not the first."""
    if column.evidence is Evidence.STRONG:
        return not is_square or (column.is_first and all(map(is_label, column.cells)))
    return column.evidence is Evidence.CERTAIN


def _surely_labels(column: Column) -> bool:
    """Tell whether no other column can hold the labels. Unheaded phrases may be notes instead."""
    is_marked = column.is_first or column.names_states or is_heading(column.heading)
    return is_marked or all(map(_STATE_OR_INPUT.fullmatch, column.cells))


def _may_be_labels(column: Column, has_labels: bool) -> bool:
    """Names in B are entries, unless they stand where labels do, or read as labels or as units."""
    cells = column.cells
    if column.is_first:
        return column.evidence >= Evidence.FAIR or not has_labels
    if all(map(_UNIT.fullmatch, cells)):
        return any(map(_NO_SYMBOL.search, cells))
    return not has_labels and len(cells) > 1 and all(map(is_label, cells)) and _are_distinct(cells)


def _are_distinct(cells: Labels) -> bool:
    return len(set(cells)) == len(cells)


def _ambiguity(doubtful: list[Column]) -> str:
    if not doubtful:
        return ""
    subject = " or ".join(map(str, doubtful[:3]))
    return f"{subject} is ambiguous: it may hold entries, or labels or notes. {_ADVICE}"


def _row_labels(columns: list[Column]) -> Column | None:
    """Return the column that is most likely to name the states. The others hold notes."""

    def is_candidate(column: Column) -> bool:
        cells = column.cells
        if heads_notes(column.heading) or not any(cells):
            return False
        if column.is_first or is_heading(column.heading):
            return True
        is_short = all(len(cell.split()) <= MAX_LABEL_WORDS for cell in cells)
        is_distinct = all(cells) and _are_distinct(cells)
        return is_short and is_distinct and not all(map(_UNIT.fullmatch, cells))

    def likelihood(column: Column) -> tuple[bool, ...]:
        return (
            column.names_states,
            all(column.cells) and not are_indices(column.cells),
            is_heading(column.heading),
            not any(map(is_free_text, column.cells)),
        )

    candidates = [x for x in columns if x.names_states or is_candidate(x)]
    return max(candidates, key=likelihood, default=None)
