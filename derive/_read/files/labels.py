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
MIN_ABBREVIATION = 3  # "pos" stands for "position", but "s" need not stand for "speed".

_UNIT = re.compile(
    r"(?<=\w)\s+(?:\(.*\)|in .*)$|(?<=\w\w\w)(?<!der)(?<!dot)\(\D.*\)$|(?<=\w)\s*\[\D.*\]$|\(t\)"
)
# This matches each spelling of a derivative, and captures the name inside it.
_DERIVATIVE = re.compile(r"d/dt(.+)|d(.+)/dt|(.+)['\u0307]|(.+?)(d?)dot|dot(.+)|d(.+)")


class Table(NamedTuple):
    matrix: sp.ImmutableMatrix
    name: str = ""  # Messages call the table by this name.
    comma: str = ""  # A comma is a "separator" or "decimal" in this table, if the table shows it.
    rows: Labels = ()
    headers: tuple[Labels, ...] = ()  # Above the columns may stand both names and units.

    @property
    def labels(self) -> Labels:
        """These are the names of the states, if this is A and it has any."""
        return min([self.rows, *self.headers], key=_are_plain)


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
    if not labels or len(labels) != len(wanted):
        return None
    if len(set(labels)) == len(labels) and sorted(labels) == sorted(wanted):
        return [labels.index(label) for label in wanted]
    meanings = list(map(_state_name, labels))
    for shift in (0, 1, -1):
        sought = [_StateName(stem, count + shift) for stem, count in map(_state_name, wanted)]
        if len(set(meanings)) == len(meanings) and sorted(meanings) == sorted(sought):
            return [meanings.index(meaning) for meaning in sought]
    return None


def are_indices(labels: Sequence[str]) -> bool:
    """Tell whether the labels count from 0 or from 1, in any order."""
    counts = ({str(first + k) for k in range(len(labels))} for first in (0, 1))
    return bool(labels) and set(labels) in counts


def listed(labels: Sequence[str]) -> str:
    return ", ".join(repr(label[:20]) for label in labels[:8]) + ", ..." * (len(labels) > 8)


def _are_plain(labels: Labels) -> bool:
    """Tell whether there are no labels but the numbers in order that pandas gives to any table."""
    return not labels or (are_indices(labels) and list(labels) == sorted(labels, key=int))


def _are_in_one_order(labels: Labels, others: Labels) -> bool:
    """Tell whether each label has the number of its partner, as eq2 and x2 do, or shortens it."""

    def are_partners(a: str, b: str) -> bool:
        short, long = sorted((_state_name(a).stem, _state_name(b).stem), key=len)
        return len(short) >= MIN_ABBREVIATION and long.startswith(short)

    def have_one_number(a: str, b: str) -> bool:
        return re.findall(r"\d+", a) == re.findall(r"\d+", b) != []

    pairs = [(a, b, i == j) for i, a in enumerate(labels) for j, b in enumerate(others)]
    tests = (are_partners, have_one_number)
    return any(all(test(a, b) == is_pair for a, b, is_pair in pairs) for test in tests)


def _order(name: str, given: Sequence[Labels], wanted: Sequence[Labels], n: int) -> list[int]:
    """Return the place of each state. Either side may have several lists of labels, or none."""
    pairs = [(labels, others) for labels in given for others in wanted if labels and others]
    for labels, others in pairs:
        if order := permutation(labels, others):
            return order
    pairs = [pair for pair in pairs if not any(map(_are_plain, pair))]
    if pairs and not any(_are_in_one_order(*pair) for pair in pairs):
        raise DeriveError(
            f"{name}: the labels {listed(pairs[0][0])} do not match {listed(pairs[0][1])}, so the "
            "order of the states is unknown. Spell the labels alike or, if they are only notes, "
            "give their column the heading 'notes'"
        )
    return list(range(n))


def aligned(A: Table, B: Table) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
    """Return A and B, with the columns of A and the rows of B in the order of the rows of A."""
    n = A.matrix.rows
    if B.matrix.shape == (1, n) and n > 1:
        B = Table(B.matrix.T, B.name, rows=next(iter(B.headers), ()))
    if not A.matrix.is_square or B.matrix.rows != n or n == 1:
        return A.matrix, B.matrix  # The model will refuse shapes that do not fit.
    counted = permutation(A.labels, tuple(f"x{k + 1}" for k in range(n))) or []
    if not A.rows and counted != sorted(counted):
        raise DeriveError(
            f"{A.name}: the columns are in the order {listed(A.labels)}, which the rows need not "
            "share. Label the rows too, in a column with the heading 'state'"
        )
    columns = _order(A.name, A.headers, [A.rows], n)
    headers = [tuple(header[j] for j in columns) for header in A.headers]
    rows = _order(B.name, [B.rows], [A.rows, *headers], n)
    return A.matrix[:, columns], B.matrix[rows, :]
