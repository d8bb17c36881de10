"""The system that a command line names: a preset, matrices, or a file with flags on top."""

from __future__ import annotations

import hashlib
import keyword
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .._base.errors import DeriveError
from .._notation.text import plain
from .._plant.model import Model
from .._read import sources
from .._read.grammar import values as read
from .._read.presets import PRESETS
from .._read.sources import Loaded, Sources
from .process import say

MAX_NAME_LENGTH = 100  # This is well within what file systems allow.
_SPELLINGS = {".": "p", "-": "m", "/": "_over_", "*pi": "pi"}
_SETTING = r"_([A-Za-z][A-Za-z0-9]*)_(m?(?:\d|pi)[\dempi]*(?:_over_\d+)?)"
_NAME = re.compile(rf"(?P<stem>\w+?)(?:_(?P<suffix>json|m|mat|npz))?(?P<settings>(?:{_SETTING})*)")
_NOT_FOR_PRESETS = ("file", "A", "B", "equation", "inputs", "at")
_FLAGS = [name for preset in PRESETS.values() for name in preset.parameters]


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


def load(arguments: Namespace) -> Loaded:
    values = _values(arguments)
    given = Sources(values=values, assume=arguments.assume, are_flags=True)
    if preset := PRESETS.get(arguments.system):
        if any(getattr(arguments, name) is not None for name in _NOT_FOR_PRESETS):
            raise DeriveError(
                f"{arguments.system} takes no file, --A, --B or equations; use 'system' for those"
            )
        signs = [f"{name} >= 0" for name in preset.parameters]
        given = replace(given, A=preset.A, B=preset.B, assume=signs + arguments.assume)
    else:
        given = replace(
            given,
            file=Path(arguments.file) if arguments.file else None,
            A=arguments.A,
            B=arguments.B,
            equations=arguments.equation,
            inputs=arguments.inputs,
            at=arguments.at,
            needs_B=bool(arguments.command) and getattr(arguments, "phi", None) is None,
            is_discrete=getattr(arguments, "discrete", False),
        )
    loaded = sources.load(given)
    for message in loaded.notes:
        say(f"note: {message}")
    if loaded.model.states and arguments.command:  # A report names them itself.
        for kind, names in loaded.model.names.items():
            say(f"note: the {kind.lower()} are {', '.join(map(plain, names))}")
    for message in loaded.warnings:
        say(f"warning: {message}")
    file = given.file or Path(arguments.system.replace("-", "_") + ".toml")
    return loaded._replace(model=_named(loaded.model, file, values))


def _named(model: Model, file: Path, values: dict[str, str]) -> Model:
    """A module's name tells the file and what was set, as in oscillator_zeta_0p5.

    A name from which those cannot be read back ends in a digest of them, so that it is not shared.
    """
    stem = file.stem
    if stem == "system":  # Two systems with no name must not take each other's place.
        stem += "_" + _digest(plain(model.A) + plain(model.B))
    settings = [(key, text.strip()) for key, text in values.items()]
    words = [stem, file.suffix.removesuffix(".toml")]
    for key, text in settings:
        for sign, letters in _SPELLINGS.items():
            text = text.replace(sign, letters)
        words += [key, text]
    name = "_".join(re.findall("[A-Za-z0-9]+", " ".join(words)))
    if not name.isidentifier() or keyword.iskeyword(name):
        name = f"system_{name}"
    name = name[:MAX_NAME_LENGTH].rstrip("_")
    origin = (stem + file.suffix, settings)
    if _read_back(name) != origin:
        name += "_" + _digest(repr(origin))
    return replace(model, name=name)


def _read_back(name: str) -> tuple[str, list[tuple[str, str]]]:
    """Return the one file name and the settings for which a name with no digest stands."""
    parts = _NAME.fullmatch(name)
    assert parts
    signs = {letters: sign for sign, letters in _SPELLINGS.items()}
    settings = [
        (key, re.sub(r"(?<=\d)pi|p(?!i)|m|_over_", lambda x: signs[x[0]], spelt))
        for key, spelt in re.findall(_SETTING, parts["settings"])
    ]
    return f"{parts['stem']}.{parts['suffix'] or 'toml'}", settings


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]
