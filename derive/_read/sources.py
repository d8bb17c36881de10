"""A model from wherever its parts are given: a system file, tables, and values on top of them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import sympy as sp

from .._errors import DeriveError
from .._model import Model
from .build import build
from .files import contents, system_file
from .files.labels import Table, aligned
from .files.system_file import SampleTime, SystemFile, sample_times
from .files.tables import from_frame, read_table
from .grammar import values as read
from .grammar.scope import match
from .period import period, require_continuous

_PATH = re.compile(r".*\.(csv|tsv|txt|dat|npy|npz|mat|tex|toml|json|xlsx?|ods)", re.IGNORECASE)
_SCRIPT = re.compile(r"[-\w/\\.: ]+(?<!\bself)\.m")  # A formula may end in self.m.


@dataclass(frozen=True)
class Sources:
    """What the user gave. A, B, tf and the values replace those of the file."""

    file: Path | None = None
    A: Any = None
    B: Any = None
    tf: Any = None
    values: Mapping[Any, Any] = field(default_factory=dict)
    assume: Iterable[Any] = ()
    are_flags: bool = False
    needs_B: bool = True
    is_discrete: bool = False


class Loaded(NamedTuple):
    model: Model
    settings: dict[str, Any]  # of the file, for `solve`
    unused: list[str]  # other variables of a workspace
    warnings: list[str]  # about the order of labels
    period: sp.Expr | None = None  # of a discrete system, if it is given


def as_path(label: str, given: Any, folder: Path = Path(), any_file: bool = True) -> Path | None:
    """The file that a value names: by its ending or, with `any_file`, by being there."""
    if isinstance(given, os.PathLike):
        return folder / given
    if not isinstance(given, str) or "\0" in given:
        return None
    if _PATH.fullmatch(given) or (_SCRIPT.fullmatch(given) and not any_file):
        return folder / given
    if not any_file or not contents.is_file(str(folder / given)):
        return None
    if re.fullmatch(r"[-\w]+|[\d.]+", given):
        raise DeriveError(
            f"{label}: {given} is both a value and a file; write ./{given} or ({given})"
        )
    return folder / given


def load(sources: Sources) -> Loaded:
    overridden = [read.name_of("--set", str(name)) for name in sources.values]
    overridden += ["tf"] * (sources.tf is not None)
    file = system_file.read(sources.file, overridden) if sources.file else SystemFile.empty()
    A, beside_A = _table("A", sources, file, None)
    B, beside_B = _table("B", sources, file, A)
    times = [*sample_times(file.path, file.others), *beside_A, *beside_B]
    A, B, warnings = aligned(A, B)
    stored = file.take_parameters(A.matrix.free_symbols | B.matrix.free_symbols)
    if not sources.is_discrete:  # A dt that A or B has taken is only a parameter.
        require_continuous([*sample_times(file.path, file.others), *beside_A, *beside_B])
    unused = file.unused()
    values = {name: x for name, x in stored.items() if not match(name, overridden)}
    # The caller's own symbols may carry signs, which count as assumptions.
    own = read.symbols_in([sources.A, sources.B, sources.tf])
    assume = [*sources.assume, *file.assumptions]
    model = build(A.matrix, B.matrix, sources.tf, values | dict(sources.values), assume, own)
    step = period(times, model) if sources.is_discrete else None
    return Loaded(model, file.settings, unused, warnings, step)


def _table(
    name: str, sources: Sources, file: SystemFile, A: Table | None
) -> tuple[Table, list[SampleTime]]:
    """The matrix, and the sample times of a file that is named for it alone."""
    given = getattr(sources, name)
    label = "--" * sources.are_flags + name
    folder = Path()
    is_in_file = given is None and sources.file is not None
    if is_in_file:
        given = file.settings.get(name)
        label = f"{file.path}: {name}"
        folder = file.path.parent
    if given is None and A is not None and not sources.needs_B:
        given = [[0]] * A.matrix.rows
    if given is None:
        where = file.without(name) if is_in_file else f"{label} is missing"
        raise DeriveError(f"{where}; a system needs both A and B")
    if path := as_path(label, given, folder, any_file=sources.are_flags or is_in_file):
        if system_file.has_variables(path):
            matrix, times = system_file.one_matrix(path, name)
            return Table(read.matrix(str(path), matrix)), times
        return read_table(path, A), []
    return from_frame(label, given) or Table(read.matrix(label, given)), []
