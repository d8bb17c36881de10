"""The system that a command line names: a preset, matrices, or a file with flags on top."""

from __future__ import annotations

import hashlib
import keyword
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import DeriveError
from .._model import Model
from .._read import files
from .._read import values as read
from .._read.build import build
from .._read.presets import PRESETS
from .._read.scope import match
from .._read.tables import read_table
from .._report.text import plain
from .process import say

_PATH = re.compile(r".*\.(csv|tsv|txt|dat|npy|npz|mat|tex|toml|json|xlsx?|ods)", re.IGNORECASE)
_FLAGS = [name for preset in PRESETS.values() for name in preset.parameters]


def as_path(label: str, text: Any, folder: Path = Path()) -> Path | None:
    """The file that a value names, if it names one."""
    if not isinstance(text, str) or "\0" in text:
        return None
    if _PATH.fullmatch(text):
        return folder / text
    if not files.is_file(str(folder / text)):
        return None
    if re.fullmatch(r"[-\w]+|[\d.]+", text):
        raise DeriveError(f"{label}: {text} is both a value and a file; write ./{text} or ({text})")
    return folder / text


def _values(arguments: Namespace) -> dict[str, str]:
    pairs = [(name, x) for name in _FLAGS if (x := getattr(arguments, name)) is not None]
    pairs += [("tf", arguments.tf)] * (arguments.tf is not None)
    for item in arguments.set:
        name, equals, x = item.partition("=")
        if not equals:
            raise DeriveError(f"--set takes NAME=X, not {item!r}")
        pairs.append((read.name_of("--set", name), x))
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names):
        raise DeriveError(f"{max(names, key=names.count)} is given two values")
    return dict(pairs)


def _matrices(arguments: Namespace, settings: dict[str, Any]) -> tuple[Any, Any]:
    found: list[Any] = []
    table = None
    for name in "AB":
        flag = getattr(arguments, name)
        given, label = (
            (settings.get(name), f"{arguments.file}: {name}")
            if flag is None
            else (flag, f"--{name}")
        )
        if given is None and name == "B" and getattr(arguments, "phi", None) is not None:
            given = [[0]] * found[0].rows  # Phi does not depend on B.
        if given is None:
            where = f"{arguments.file} has no {name}" if arguments.file else f"--{name} is missing"
            raise DeriveError(f"{where}; a system needs both A and B")
        if path := as_path(
            label, given, Path(arguments.file or "").parent if flag is None else Path()
        ):
            table = read_table(path, table, found[0].rows if found else None)
        found.append(table.matrix if path and table else read.matrix(label, given))
    return found[0], found[1]


def load(arguments: Namespace) -> tuple[Model, dict[str, Any]]:
    """The model, and the settings of its file."""
    values, assume = _values(arguments), list(arguments.assume)
    if preset := PRESETS.get(arguments.system):
        if arguments.file or arguments.A is not None or arguments.B is not None:
            raise DeriveError(
                f"{arguments.system} takes no file, --A or --B; use 'system' for those"
            )
        assume = [f"{name} >= 0" for name in preset.parameters] + assume
        return _named(build(preset.A, preset.B, None, values, assume), arguments.system, values), {}
    path = Path(arguments.file or "system")
    settings, others = files.read_system(path) if arguments.file else ({}, {})
    if not {"A", "B"} <= settings.keys():
        files.refuse_unknown(path, {k: x for k, x in others.items() if k.lower() in "ab"}, settings)
    A, B = _matrices(arguments, settings)
    stored = {
        read.name_of(str(path), name): x for name, x in settings.get("parameters", {}).items()
    }
    stored |= {"tf": settings["tf"]} if "tf" in settings else {}
    used = A.free_symbols | B.free_symbols
    used = used.union(*(read.scalar(f"{path}: {k}", x).free_symbols for k, x in stored.items()))
    for key in [key for key in others if match(key, map(str, used))]:
        if match(key, stored):
            raise DeriveError(f"{path}: {key} is given two values")
        stored[key] = others.pop(key)
    if ignored := files.refuse_unknown(path, others, settings):
        say(f"note: {path} also holds {', '.join(ignored)}, which derive does not use")
    stated = settings.get("assume", [])
    assume += stated if isinstance(stated, list) else [stated]
    merged = {name: x for name, x in stored.items() if not match(name, values)} | values
    return _named(build(A, B, None, merged, assume), path.stem, values), settings


def _named(model: Model, stem: str, values: dict[str, str]) -> Model:
    """A module's name tells what was set on the command line, as in oscillator_zeta_0p5."""
    name = re.sub("[^A-Za-z0-9]+", "_", stem).strip("_")
    if stem == "system":  # Two systems with no name must not take each other's place.
        name += "_" + _digest(plain(model.A) + plain(model.B))
    for key, text in values.items():
        spelt = (
            text.strip()
            .replace(".", "p")
            .replace("-", "m")
            .replace("/", "_over_")
            .replace("*pi", "pi")
        )
        name += f"_{key}_{spelt if re.fullmatch('[A-Za-z0-9_]{1,20}', spelt) else _digest(text)}"
    name = name if len(name) <= 100 else f"{name[:90]}_{_digest(name)}"
    return replace(
        model,
        name=name if name.isidentifier() and not keyword.iskeyword(name) else f"system_{name}",
    )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]
