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
_NOT_FOR_PRESETS = ("file", "A", "B", "equation", "inputs", "at")
_WITHOUT_B = ("phi", "covariance")  # These formulas can be checked for a system with no input.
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


def _noise(flags: list[str]) -> str | None:
    """Only names may be spread over several flags."""
    if flags[1:] and not all(re.fullmatch(r"[\w\s,\\{}]+", x) for x in flags):
        raise DeriveError("--noise is given twice")
    return ",".join(flags) or None


def load(arguments: Namespace) -> Loaded:
    values = _values(arguments)
    given = Sources(
        values=values,
        assume=arguments.assume,
        are_flags=True,
        drift=arguments.drift,
        noise=_noise(arguments.noise or []),
    )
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
            needs_B=bool(arguments.command)
            and not any(getattr(arguments, x, None) for x in _WITHOUT_B),
            is_discrete=getattr(arguments, "discrete", False),
        )
    loaded = sources.load(given)
    for message in loaded.notes:
        say(f"note: {message}")
    if loaded.model.states and arguments.command:  # A report names them itself.
        for kind, names in loaded.model.names.items():
            say(f"note: the {kind.lower()} are {', '.join(map(plain, names))}")
    stem = given.file.stem if given.file else arguments.system
    return loaded._replace(model=_named(loaded.model, stem, values))


def _named(model: Model, stem: str, values: dict[str, str]) -> Model:
    """A module's name tells what was set on the command line, as in oscillator_zeta_0p5."""
    name = re.sub("[^A-Za-z0-9]+", "_", stem).strip("_")
    if stem == "system":  # Two systems with no name must not take each other's place.
        name += "_" + _digest("".join(map(plain, model.matrices.values())))
    elif not stem.isascii():  # The name has lost the letters that tell two such files apart.
        name += "_" * bool(name) + _digest(stem)
    for key, text in values.items():
        spelt = (
            text.strip()
            .replace(".", "p")
            .replace("-", "m")
            .replace("/", "_over_")
            .replace("*pi", "pi")
        )
        name += f"_{key}_{spelt if re.fullmatch('[A-Za-z0-9_]{1,20}', spelt) else _digest(text)}"
    if len(name) > MAX_NAME_LENGTH:
        name = f"{name[: MAX_NAME_LENGTH - 10]}_{_digest(name)}"
    return replace(
        model,
        name=name if name.isidentifier() and not keyword.iskeyword(name) else f"system_{name}",
    )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]
