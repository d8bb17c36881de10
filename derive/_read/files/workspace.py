"""The variables beside A and B which say that the system is not x' = Ax + Bu."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..._base.errors import DeriveError
from ..grammar import values

MAX_PERIOD_ENTRIES = 2  # Simulink gives a period with its offset. A longer ts lists times.

# These match a name without its underscores.
_PERIOD = re.compile(
    r"(?i)dt|deltat|t(?:ime)?step|ts(?:amp?|ampl(?:e|ing))?|sampl(?:e|ing)(?:time|period|interval)"
)
_DISCRETE = re.compile(r"(?i)(?:is)?discrete(?:time)?")
_ANY_PERIOD = re.compile(r"(?i)period")  # It may be an orbit's, so it is never taken as the step.
_DELAY = re.compile(r"(?i)(?:in(?:put)?|out(?:put)?|io|internal|transport|time)?delays?|deadtime")
# An E from one of these calls, as in [K, S, E] = lqr(...), is unreadable and harmless.
_EIGENVALUES = re.compile(r"\b(?:eig|pole|roots|d?lq[eri]|i?[cd]are)\s*\(")
_E_IS_BUILT = re.compile(r"\bE\s*=\s*[^\d\s.]")
_A_IS_DIVIDED = re.compile(r"(?m)^[^%#\n]*\bA\s*=[^;%#\n]*(?:\bE\s*\\|inv\(\s*E\s*\))")


class Variable(NamedTuple):
    place: Path | str
    key: str  # A field has the name of its struct in front, as in sys.Ts.
    value: Any

    @property
    def name(self) -> str:
        return self.key.rpartition(".")[2].replace("_", "")

    @property
    def entries(self) -> list[Any]:
        return list(flat(self.value))

    @property
    def is_zero(self) -> bool:
        return all(x in (0, "0", None) for x in self.entries)

    @property
    def is_period(self) -> bool:
        return is_period(self.name) and (
            self.name != "ts" or len(self.entries) <= MAX_PERIOD_ENTRIES
        )


def is_period(name: str) -> bool:
    return bool(_PERIOD.fullmatch(name.replace("_", "")))


def is_extension(name: str, value: Any) -> bool:
    """Tell whether a key is one that `require_plain` tests. It is known, though never used."""
    is_matrix_E = name == "E" and isinstance(value, list | str)
    return is_matrix_E or any(
        x.fullmatch(name.replace("_", "")) for x in (_DELAY, _DISCRETE, _ANY_PERIOD)
    )


def flat(x: Any) -> Iterator[Any]:
    if isinstance(x, list | np.ndarray | sp.MatrixBase):
        for item in x.ravel() if isinstance(x, np.ndarray) else x:
            yield from flat(item)
    else:
        yield x


def telling_names(script: str) -> set[str]:
    """Return the names that count even if a script computes with them, unlike its parameters."""
    names = set(filter(is_period, re.findall(r"\w+", script)))
    has_matrix_E = _E_IS_BUILT.search(script) and not _A_IS_DIVIDED.search(script)
    return names | {"E"} if has_matrix_E else names


def beside(place: Path | str, content: dict[str, Any], A: Any, prefix: str = "") -> list[Variable]:
    """Return the variables and the fields of structs, but for a struct that has another A."""
    found = []
    for key, x in content.items():
        if not isinstance(x, dict):
            found.append(Variable(place, prefix + key, x))
        elif list(flat(x.get("A", A))) == list(flat(A)):
            found += beside(place, x, A, f"{prefix}{key}.")
    return found


def _is_descriptor(x: Variable, n: int) -> bool:
    if x.name != "E":
        return False
    try:
        E = values.matrix(x.key, x.value)
    except DeriveError:
        is_unread = isinstance(x.value, DeriveError) and not _EIGENVALUES.search(str(x.value))
        return is_unread or getattr(x.value, "shape", ()) == (n, n)
    return E.shape == (n, n) and sp.eye(n) != E


def require_plain(variables: list[Variable], n: int, is_discrete: bool) -> None:
    """Refuse a descriptor model, a delay and, in continuous time, a sampling period."""
    for x in variables:
        if _is_descriptor(x, n):
            cause = "marks a descriptor model, which is not read; give E\\A and E\\B as A and B"
        elif _DELAY.fullmatch(x.name) and not x.is_zero:
            cause = "is a delay, which derive cannot include"
        elif _ANY_PERIOD.fullmatch(x.name) and not x.is_zero:
            cause = "may be the step of a discrete-time system; if so, call it Ts"
        elif (x.is_period or _DISCRETE.fullmatch(x.name)) and not x.is_zero and not is_discrete:
            cause = "marks a discrete-time system, which only solve --discrete reads"
        else:
            continue
        raise DeriveError(
            f"{x.place}: {x.key} {cause}. If {x.key} is no part of the model, name the matrices "
            f"with --A {x.place} --B {x.place}"
        )
