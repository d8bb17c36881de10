"""A model from wherever its parts are given: a system file, tables, and values on top of them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import sympy as sp

from .._base.errors import TRANSFER_FUNCTION, DeriveError
from .._plant.model import Model
from .build import build
from .equations.state_space import StateSpace, state_space
from .files import contents, system_file
from .files.labels import Table, aligned
from .files.system_file import EQUATION_KEYS, PROBLEM_KEYS, SystemFile
from .files.tables import from_frame, read_table
from .files.workspace import Variable, require_plain
from .grammar import values as read
from .grammar.names import match
from .period import period

_PATH = re.compile(r".*\.(csv|tsv|txt|dat|npy|npz|mat|tex|toml|json|xlsx?|ods)", re.IGNORECASE)
_INFINITY = re.compile(r"(?i)\s*\+?(?:inf|infinity|oo|∞|\\infty)\s*")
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
    equations: Any = None  # These take the place of A and B.
    inputs: Any = None
    at: Any = None
    drift: Any = None
    noise: Any = None  # This is N or, with equations, the names of the noises.


class Loaded(NamedTuple):
    model: Model
    settings: dict[str, Any]  # These are the file's settings, which `solve` uses.
    notes: list[str]  # These list the variables of a workspace that are not used.
    # This is the sampling period of a discrete system, if it is given.
    period: sp.Expr | None = None


def as_path(label: str, given: Any, folder: Path = Path(), any_file: bool = True) -> Path | None:
    """Return the file that a value names by its ending or, with `any_file`, because it exists."""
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
    read.require_distinct(own_symbols(sources) | read.symbols_in([*sources.values.values()]))
    overridden = [read.name_of("--set", str(name)) for name in sources.values]
    overridden += ["tf"] * (sources.tf is not None)
    file = system_file.read(sources.file, overridden) if sources.file else SystemFile.empty()
    equations = _equations(sources, file)
    if equations is None:
        A, B, beside_matrices = _matrices(sources, file, overridden)
        symbols = A.free_symbols | (set() if B is None else B.free_symbols)
    else:
        A = equations.A
        B = equations.B
        beside_matrices = []
        symbols = equations.parameters
    terms = _drift_and_noise(sources, file, equations, A.rows, symbols)
    symbols = symbols.union(*(M.free_symbols for M in terms.values()))
    variables = [*file.variables(), *beside_matrices]
    is_endless = _is_infinite(file.settings.get("tf"))
    if is_endless:
        del file.settings["tf"]
    stored = file.take_parameters(symbols)
    if sources.A is None or sources.B is None:  # A dt or E that A or B has taken is a parameter.
        require_plain(file.variables(), A.rows, sources.is_discrete)
    if sources.A is None:
        require_plain(beside_matrices, A.rows, sources.is_discrete)
    unused = ", ".join(file.unused())
    notes = [f"{file.path} also holds {unused}, which derive does not use"] * bool(unused)
    values = {name: x for name, x in stored.items() if not match(name, overridden)}
    values |= sources.values
    assume = [*sources.assume, *file.assumptions(symbols)]
    tf = values.get("tf") if sources.tf is None else sources.tf
    is_stationary = is_endless if tf is None else _is_infinite(tf)
    if is_stationary:
        values.pop("tf", None)
    horizon = None if is_stationary else sources.tf
    model = build(A, B, horizon, values, assume, own_symbols(sources), symbols, **terms)
    options = tuple(key for key in PROBLEM_KEYS if file.settings.get(key, False) is not False)
    model = replace(model, tf=sp.oo if is_stationary else model.tf, options=options)
    step = period(variables, model) if sources.is_discrete else None
    return Loaded(equations.checked(model) if equations else model, file.settings, notes, step)


def _is_infinite(tf: Any) -> bool:
    return bool(_INFINITY.fullmatch(str(tf)))


def _drift_and_noise(
    sources: Sources,
    file: SystemFile,
    equations: StateSpace | None,
    n: int,
    symbols: set[sp.Symbol],
) -> dict[str, sp.ImmutableMatrix]:
    """Return those of the two matrices that are given. Equations name their noises instead."""
    terms = equations.terms if equations else {}
    for name in ("drift",) if equations else ("drift", "noise"):
        stored = file.take_term(name, n, symbols)
        given = getattr(sources, name)
        if given is None and stored is None:
            continue
        if name in terms:
            raise DeriveError("the equations have a constant term, so they take no other drift")
        label = f"{file.path}: {name}" if given is None else "--" * sources.are_flags + name
        terms = terms | {name: read.matrix(label, stored if given is None else given)}
    return terms


def own_symbols(sources: Sources) -> set[sp.Symbol]:
    """Return the caller's SymPy symbols. Their signs count as assumptions."""
    point = list(sources.at.values()) if isinstance(sources.at, Mapping) else []
    return read.symbols_in(
        [sources.A, sources.B, sources.drift, sources.noise, sources.tf, sources.equations, point]
    )


def _equations(sources: Sources, file: SystemFile) -> StateSpace | None:
    given, inputs, at, noise = (
        file.settings.get(key) if getattr(sources, key) is None else getattr(sources, key)
        for key in EQUATION_KEYS
    )
    if given is None:
        if inputs is not None or at is not None:
            raise DeriveError("--inputs and --at go with --equation, and not with A and B")
        return None
    if sources.A is not None or sources.B is not None or file.settings.keys() & {"A", "B"}:
        raise DeriveError("give either equations or A and B, and not both")
    if sources.is_discrete:
        raise DeriveError("--discrete takes A and B, since equations are in continuous time")
    label = "--equation" if sources.are_flags else "equations"
    found = state_space(
        f"{file.path}: equations" if sources.equations is None else label, given, inputs, at, noise
    )
    if found.B is None and sources.needs_B:
        advice = ". For the noise, check --covariance" * bool(found.noises)
        raise DeriveError(
            f"the equations have no input; call it u, or name it with --inputs{advice}"
        )
    return found


def _matrices(
    sources: Sources, file: SystemFile, overridden: list[str]
) -> tuple[sp.Matrix, sp.Matrix | None, list[Variable]]:
    """Return A and B, and the other variables in their own files."""
    A, beside_A = _table("A", sources, file, overridden, None)
    if sources.B is None and "B" not in file.settings and not sources.needs_B:
        file.without("B")  # It refuses a B that is misspelt.
        if A.matrix.shape == (1, 1) and sp.denom(sp.together(A.matrix[0])).has(sp.Symbol("s")):
            raise DeriveError(f"A: {TRANSFER_FUNCTION}")
        return aligned(A, Table(sp.ImmutableMatrix.zeros(A.matrix.rows, 1)))[0], None, beside_A
    B, beside_B = _table("B", sources, file, overridden, A)
    return *aligned(A, B), [*beside_A, *beside_B]


def _table(
    name: str, sources: Sources, file: SystemFile, overridden: list[str], A: Table | None
) -> tuple[Table, list[Variable]]:
    """Return the matrix, and the other variables of a file that is named for it alone."""
    given = getattr(sources, name)
    label = "--" * sources.are_flags + name
    folder = Path()
    is_in_file = given is None and sources.file is not None
    if is_in_file:
        given = file.settings.get(name)
        label = f"{file.path}: {name}"
        folder = file.path.parent
    if given is None:
        where = file.without(name) if is_in_file else f"{label} is missing"
        raise DeriveError(f"{where}; a system needs A and B, or equations")
    if path := as_path(label, given, folder, any_file=sources.are_flags or is_in_file):
        if system_file.has_variables(path):
            matrix, variables = system_file.one_matrix(path, name, overridden)
            return Table(read.matrix(str(path), matrix)), variables
        return read_table(path, A), []
    return from_frame(label, given) or Table(read.matrix(label, given)), []
