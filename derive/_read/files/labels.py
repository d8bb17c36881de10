"""Tables with labels, brought into one order of the states: that of the rows of A."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from ..._base.errors import DeriveError
from ..grammar.names import greek_name

Labels = tuple[str, ...]
# A label resembles one that holds it, if it has this many letters or the other has no more to add.
# So "pos" resembles "position" and "x1" resembles "x1p", but "s" does not resemble "speed".
FEW_LETTERS = 3

_UNIT = re.compile(
    r"(?<=\w)\s+(?:\(.*\)|in .*)$|(?<=\w\w\w)(?<!der)(?<!dot)\(\D.*\)$|(?<=\w)\s*\[\D.*\]$|\(t\)"
)
# This matches each spelling of a derivative, and captures the name inside it.
_DERIVATIVE = re.compile(r"d/dt(.+)|d(.+)/dt|(.+)['\u0307]|(.+?)(d?)dot|dot(.+)|d(.+)")


class Table(NamedTuple):
    matrix: sp.ImmutableMatrix
    name: str = ""  # Messages call the table by this name.
    separator: str = ""
    rows: Labels = ()
    headers: tuple[Labels, ...] = ()  # Above the columns may stand both names and units.
    warnings: tuple[str, ...] = ()  # These name the columns whose use was a guess.

    @property
    def labels(self) -> Labels:
        """These are the names of the states, if this is A and it has any."""
        return self.rows or next(iter(self.headers), ())


class _StateName(NamedTuple):
    stem: str
    derivatives: int


@lru_cache(maxsize=4096)  # Each column of a table is compared with each header.
def _state_name(label: str) -> _StateName:
    """Parse a label. x1, X_1 and "x1 (m)" are one state; dx1/dt and x1_dot are its derivative."""
    text = _UNIT.sub("", unicodedata.normalize("NFKD", label).casefold().strip())
    text = re.sub(r"^der\((.+)\)$", r"\1'", text)  # Modelica writes a derivative as der(x).
    text = re.sub(r"[\s_\\{}()\[\]]", "", text)
    text = "".join(greek_name(letter) or letter for letter in text)
    derivatives = 0
    while found := _DERIVATIVE.fullmatch(text):
        text = next(filter(None, found.groups()))
        derivatives += 1 + bool(found[5])
    return _StateName(text, derivatives)


def permutation(labels: Labels, wanted: Labels) -> list[int] | None:
    """Find each wanted label, if both lists name the same states or one their derivatives."""
    if len(labels) != len(wanted):
        return None
    if len(set(labels)) == len(labels) and sorted(labels) == sorted(wanted):
        return [labels.index(label) for label in wanted]
    meanings = list(map(_state_name, labels))
    for shift in (0, 1, -1):
        sought = [_StateName(stem, count + shift) for stem, count in map(_state_name, wanted)]
        if len(set(meanings)) == len(meanings) and sorted(meanings) == sorted(sought):
            return [meanings.index(meaning) for meaning in sought]
    return None


def _resemble(a: str, b: str) -> bool:
    short, long = sorted((_state_name(a).stem, _state_name(b).stem), key=len)
    return (
        bool(short)
        and short in long
        and (len(short) >= FEW_LETTERS or len(long) - len(short) <= FEW_LETTERS)
    )


def _misplaced(labels: Labels, others: Labels) -> list[tuple[int, int]]:
    """Return each (i, j) for which label i resembles the other list's label j, and not its i."""
    return [
        (i, j)
        for i, label in enumerate(labels)
        for j, other in enumerate(others)
        if _resemble(label, other) and not _resemble(label, others[i])
    ]


def listed(labels: Sequence[str]) -> str:
    return ", ".join(repr(label[:20]) for label in labels[:8]) + ", ..." * (len(labels) > 8)


def _unmatched(name: str, labels: Labels, others: Labels) -> DeriveError:
    return DeriveError(
        f"{name}: the labels {listed(labels)} seem to be in another order than {listed(others)}; "
        "put the states in one order, or spell their labels alike"
    )


def _numbering(labels: Labels) -> list[list[int]]:
    return [list(map(int, re.findall(r"\d+", label))) for label in labels]


def _order_warning(name: str, labels: Labels, others: Labels) -> str:
    """Warn about labels with no word in common, unless their numbers match, as in eq2 and x2."""
    if all(map(_resemble, labels, others)):
        return ""
    numbers = _numbering(labels)
    if all(numbers) and sorted(numbers) == sorted(_numbering(others)):
        if numbers != _numbering(others):
            raise _unmatched(name, labels, others)
        return ""
    # These are the numbers that pandas gives to unlabelled rows.
    if any(label.isdigit() for label in (*labels, *others)):
        return ""
    return (
        f"{name}: the labels {listed(labels)} differ from {listed(others)}, and are taken to be "
        "in the same order"
    )


def aligned(A: Table, B: Table) -> tuple[Table, Table, list[str]]:
    """Put A and B in one order, and warn about what was moved or could not be checked."""
    n = A.matrix.rows
    warnings = [*A.warnings, *B.warnings]
    if B.matrix.shape == (1, n) and n > 1:
        B = Table(B.matrix.T, B.name, rows=next(iter(B.headers), ()))
    if not A.matrix.is_square or B.matrix.rows != n or n == 1:
        return A, B, warnings  # The model will refuse shapes that do not fit.
    columns, header, column_doubt = _columns(A)
    states = [labels for labels in (A.rows, tuple(header[j] for j in columns if header)) if labels]
    rows, row_doubt = _rows(B, states)
    warnings += [doubt for doubt in (column_doubt, row_doubt) if doubt]
    moved = [f"the columns of {A.name}"] * (columns != sorted(columns))
    moved += [f"the rows of {B.name}"] * (rows != sorted(rows))
    if moved:
        warnings.append(
            f"{' and '.join(moved)} were sorted by their labels. The states are in the order "
            f"{listed(states[0])}, and so must be x0, xf and anything else without labels"
        )
        A = A._replace(matrix=A.matrix[:, columns])
        B = B._replace(matrix=B.matrix[rows, :])
    return A, B, warnings


def _columns(A: Table) -> tuple[list[int], Labels, str]:
    """Return the column for each row of A, the header that says so, and any warning."""
    n = A.matrix.rows
    if not A.rows or not A.headers:
        return list(range(n)), next(iter(A.headers), ()), ""
    for header in A.headers:
        if order := permutation(header, A.rows):
            return order, header, ""
    shifted = [(header, i, j) for header in A.headers for i, j in _misplaced(A.rows, header)]
    for header, i, j in shifted:
        # A row may be named for a derivative, as "speed" is in position' = speed.
        if A.matrix.row(i) != sp.eye(n).row(j):
            raise _unmatched(A.name, header, A.rows)
    doubts = [] if shifted else [_order_warning(A.name, header, A.rows) for header in A.headers]
    return list(range(n)), A.headers[0], min(doubts, default="")


def _rows(B: Table, states: list[Labels]) -> tuple[list[int], str]:
    """Return the row of B for each state, and any warning."""
    unmoved = list(range(B.matrix.rows))
    if not B.rows or not states:
        return unmoved, ""
    for labels in states:
        if order := permutation(B.rows, labels):
            return order, ""
    for labels in states:
        if _misplaced(B.rows, labels):
            raise _unmatched(B.name, B.rows, labels)
        if any(permutation(header, labels) for header in B.headers):
            raise DeriveError(f"{B.name}: the states label its columns, but must be its rows")
    return unmoved, min(_order_warning(B.name, B.rows, labels) for labels in states)
