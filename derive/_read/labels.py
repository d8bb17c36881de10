"""Tables with labels, brought into one order of the states: that of the rows of A."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from .._errors import DeriveError

Labels = tuple[str, ...]
SHORTEST_STEM = 3  # letters; "pos" resembles "position", but "x" does not resemble "flux"

_UNIT = re.compile(r"(?<=\w)\s+(?:\(.*\)|in .*)$|(?<=\w\w\w)\(\D.*\)$|(?<=\w)\s*\[\D.*\]$|\(t\)")
# Each spelling of a derivative, with the name inside it.
_DERIVATIVE = re.compile(r"d/dt(.+)|d(.+)/dt|(.+)['\u0307]|(.+?)(d?)dot|dot(.+)|d(.+)")


class Table(NamedTuple):
    matrix: sp.ImmutableMatrix
    name: str = ""  # for messages
    separator: str = ""
    rows: Labels = ()
    headers: tuple[Labels, ...] = ()  # Above the columns may stand both names and units.

    @property
    def labels(self) -> frozenset[str]:
        return frozenset(self.rows or (label for header in self.headers for label in header))


class _Meaning(NamedTuple):
    stem: str
    derivatives: int


def _meaning(label: str) -> _Meaning:
    """x1, X_1 and "x1 (m)" are one state; dx1/dt and x1_dot are its derivative."""
    text = _UNIT.sub("", unicodedata.normalize("NFKD", label).casefold().strip())
    text = re.sub(r"[\s_\\{}()\[\]]", "", text)
    derivatives = 0
    while found := _DERIVATIVE.fullmatch(text):
        text = next(filter(None, found.groups()))
        derivatives += 1 + bool(found[5])
    return _Meaning(text, derivatives)


def _order(labels: Labels, wanted: Labels) -> list[int] | None:
    """Where each wanted label is, if both name the same states or one their derivatives."""
    if len(set(labels)) == len(labels) and sorted(labels) == sorted(wanted):
        return [labels.index(label) for label in wanted]
    meanings = list(map(_meaning, labels))
    for shift in (0, 1, -1):
        sought = [_Meaning(stem, count + shift) for stem, count in map(_meaning, wanted)]
        if len(set(meanings)) == len(meanings) and sorted(meanings) == sorted(sought):
            return [meanings.index(meaning) for meaning in sought]
    return None


def _resemble(a: str, b: str) -> bool:
    short, long = sorted((_meaning(a).stem, _meaning(b).stem), key=len)
    return bool(short) and (short == long or (len(short) >= SHORTEST_STEM and short in long))


def _misplaced(labels: Labels, others: Labels) -> list[tuple[int, int]]:
    """The places (i, j) of labels that resemble another's at a different place, not their own."""
    return [
        (i, j)
        for i, label in enumerate(labels)
        for j, other in enumerate(others)
        if _resemble(label, other) and not _resemble(label, others[i])
    ]


def _listed(labels: Sequence[str]) -> str:
    return ", ".join(repr(label[:20]) for label in labels[:8]) + ", ..." * (len(labels) > 8)


def _unmatched(name: str, labels: Labels, others: Labels) -> DeriveError:
    return DeriveError(
        f"{name}: the labels {_listed(labels)} seem to be in another order than {_listed(others)}; "
        "put the states in one order, or spell their labels alike"
    )


def aligned(A: Table, B: Table) -> tuple[Table, Table, str]:
    """A and B in one order, and a sentence if that has moved anything."""
    n = A.matrix.rows
    if B.matrix.shape == (1, n) and n > 1:
        B = Table(B.matrix.T, B.name, rows=next(iter(B.headers), ()))
    if not A.matrix.is_square or B.matrix.rows != n:
        return A, B, ""  # The model will refuse these shapes.
    unmoved = list(range(n))
    columns, header = _columns(A)
    states = [labels for labels in (A.rows, tuple(header[j] for j in columns if header)) if labels]
    rows = _rows(B, states) or unmoved
    moved = [f"the columns of {A.name}"] * (columns != unmoved)
    moved += [f"the rows of {B.name}"] * (rows != unmoved)
    if not moved:
        return A, B, ""
    sentence = (
        f"{' and '.join(moved)} were sorted by their labels. The states are in the order "
        f"{_listed(states[0])}, and so must be x0, xf and anything else without labels"
    )
    return A._replace(matrix=A.matrix[:, columns]), B._replace(matrix=B.matrix[rows, :]), sentence


def _columns(A: Table) -> tuple[list[int], Labels]:
    """The column for each row of A, and the header that says so."""
    n = A.matrix.rows
    for header in A.headers if A.rows else ():
        if order := _order(header, A.rows):
            return order, header
    for header in A.headers:
        for i, j in _misplaced(A.rows, header):
            # A row may be named for a derivative, as "speed" is in position' = speed.
            if A.matrix.row(i) != sp.eye(n).row(j):
                raise _unmatched(A.name, header, A.rows)
    return list(range(n)), next(iter(A.headers), ())


def _rows(B: Table, states: list[Labels]) -> list[int] | None:
    """The row of B for each state, if labels tell."""
    for labels in states if B.rows else ():
        if order := _order(B.rows, labels):
            return order
    for labels in states if B.rows else ():
        if _misplaced(B.rows, labels):
            raise _unmatched(B.name, B.rows, labels)
        if any(_order(header, labels) for header in B.headers) and len(labels) > 1:
            raise DeriveError(f"{B.name}: the states label its columns, but must be its rows")
    return None
