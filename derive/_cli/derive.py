"""python -m derive SYSTEM: read, derive and verify, report, emit."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from .._api.pipeline import Pipeline
from .._base import files
from .._base.errors import DeriveError
from .._exact.clock import symbolic_work
from .._notation.text import paragraph
from .._read.ends import end_states
from .process import say
from .progress import Progress
from .system import load

if TYPE_CHECKING:
    from .._emit.c.header import Header
    from .._emit.module import Module

_OPTIONS_NOT_IN_MODULE = {"command", "system", "file", "output", "force", "format", "timeout"}
_OPTIONS_NOT_IN_MODULE |= {"x0", "xf", "full", "sampled", "target", "precision", "short"}


def run(arguments: Namespace) -> int:
    suffix = Path(arguments.output or "").suffix.lower()
    if arguments.short or arguments.target == "matlab" or suffix in files.SUFFIXES["matlab"]:
        return _short_function(arguments)
    if arguments.only is not None:
        raise DeriveError("--only goes with --short")
    with symbolic_work(arguments.timeout), Progress("reading") as progress:
        model = load(arguments).model
        has_ends = arguments.x0 is not None or arguments.xf is not None
        if has_ends and arguments.sampled:
            raise DeriveError("--sampled prints no control, so it takes no --x0 or --xf")
        if has_ends and not model.has_input:
            raise DeriveError("the system has no input, so no control joins --x0 and --xf; give B")
        ends = end_states(model, arguments.x0, arguments.xf) if has_ends else None
        path = _path(arguments, model.name)
        is_asked_for = bool(arguments.output or arguments.target)
        writes = is_asked_for or (model.has_input and not model.is_stationary)
        if writes:  # This is checked now, so that the user does not wait for an error.
            files.require_replaceable(path, arguments.force)
        if files.language_of(path) == "c" and arguments.precision != "single":
            from .._emit.c.header import require_plain

            require_plain(model)
        pipeline = Pipeline(model, progress.announce)
        if arguments.sampled:
            report = pipeline.sampled_report(arguments.format, arguments.full)
        else:
            report = pipeline.report(arguments.format, ends, arguments.full)
        if not writes:
            print(report, flush=True)
            return 0
        if files.language_of(path) == "c":
            module: Header | Module = pipeline.header(path.stem, arguments.precision or "double")
        else:
            module = pipeline.module(_command(arguments))
    clash = pipeline.write(module, path, arguments.force)
    print(report, flush=True)
    say(f"\nwrote {path}\n" + "\n".join(paragraph(str(module.trial))))
    for message in filter(None, [*module.trial.warnings, clash]):
        say(f"warning: {message}")
    return 0


def _short_function(arguments: Namespace) -> int:
    """Print the function in place of a report. Its opening comment has the system."""
    for name in ("x0", "xf", "full", "format", "precision"):
        if getattr(arguments, name):
            raise DeriveError(
                f"a short function is printed as it is written, so it takes no --{name}"
            )
    with symbolic_work(arguments.timeout), Progress("reading") as progress:
        model = load(arguments).model
        path = _path(arguments, f"{model.name}_step")
        files.require_replaceable(path, arguments.force)
        command = [*_command(arguments), "--short", "-o", path.name]
        function = Pipeline(model, progress.announce).short_function(path, arguments.only, command)
    files.write(path, function.source.encode(), arguments.force)
    print(function.source, end="", flush=True)
    say(f"\nwrote {path}")
    for message in function.warnings:
        say(f"warning: {message}")
    return 0


def _path(arguments: Namespace, name: str) -> Path:
    """Return the path to write to, whose suffix tells the language."""
    suffixes = files.SUFFIXES[arguments.target or "python"]
    path = Path(arguments.output or f"generated/{name}{suffixes[0]}")
    try:
        language = files.language_of(path)
    except DeriveError as error:
        raise DeriveError(f"{error}. To save the report, redirect it with > FILE") from None
    if arguments.target not in (None, language):
        raise DeriveError(
            f"--target {arguments.target} writes a file that ends in {' or '.join(suffixes)}, "
            f"and not {path}"
        )
    if arguments.precision == "single" and language != "c":
        raise DeriveError("--precision single is for a C header; add --target c")
    return path


def _command(arguments: Namespace) -> list[str]:
    """Return the words of the command line that decide what the module holds."""
    words = [arguments.system, *[arguments.file] * bool(arguments.file)]
    for name, given in vars(arguments).items():
        if name not in _OPTIONS_NOT_IN_MODULE:
            for x in given if isinstance(given, list) else [given] * (given is not None):
                words += [f"--{name}", x]
    return words
