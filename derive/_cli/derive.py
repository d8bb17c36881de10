"""python -m derive SYSTEM: read, derive and verify, report, emit."""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path

from .. import _files
from .._emit.module import generate
from .._exact.conditions import Conditions, conditions
from .._exact.derivation import Derivation, derive
from .._read.ends import EndStates, end_states
from .._report import data, latex, text
from .._report.document import Document
from .process import limited, say
from .progress import Progress
from .system import load

_NOT_OF_THE_MODULE = {"command", "system", "file", "output", "force", "format", "timeout"}
_NOT_OF_THE_MODULE |= {"x0", "xf", "full"}


def run(arguments: Namespace) -> int:
    with limited(arguments.timeout), Progress("reading") as progress:
        model, _ = load(arguments)
        ends = None
        if arguments.x0 is not None or arguments.xf is not None:
            ends = end_states(model, arguments.x0, arguments.xf)
        path = Path(arguments.output or f"generated/{model.name}.py")
        _files.require_replaceable(path, arguments.force)
        progress.stage = "deriving and verifying the closed forms"
        derivation = derive(model)
        needs = conditions(derivation)
        progress.stage = "writing out the formulas"
        report = _report(derivation, needs, ends, arguments)
        progress.stage = "generating and trying the module"
        module = generate(derivation, needs, _command(arguments))
    _files.write(path, module.source.encode())
    print(report, flush=True)
    say(f"\nwrote {path}\n" + "\n".join(text.paragraph(str(module.trial))))
    for message in module.trial.warnings:
        say(f"warning: {message}")
    return 0


def _report(
    derivation: Derivation, needs: Conditions, ends: EndStates | None, arguments: Namespace
) -> str:
    if arguments.format == "json":
        return json.dumps(data.data(derivation, needs, ends), indent=1)
    sections = Document(derivation, needs, ends, arguments.full).sections()
    if arguments.format == "latex":
        return latex.render(derivation.model.name, sections)
    return text.render(sections)


def _command(arguments: Namespace) -> list[str]:
    """The words that decide what the module holds."""
    words = [arguments.system, *[arguments.file] * bool(arguments.file)]
    for name, given in vars(arguments).items():
        if name not in _NOT_OF_THE_MODULE:
            for x in given if isinstance(given, list) else [given] * (given is not None):
                words += [f"--{name}", x]
    return words
