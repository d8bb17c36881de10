"""python -m derive check"""

from __future__ import annotations

import json
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._api.pipeline import Pipeline
from .._base.errors import DeriveError
from .._check.check import Request
from .._check.comparison import QUANTITIES
from .._check.running.loading import loaded
from .._exact.clock import symbolic_work
from .._read.sources import as_path
from .progress import Progress
from .system import load
from .user_code import user_code


def run(arguments: Namespace) -> int:
    quantity = next(name for name in QUANTITIES if getattr(arguments, name) is not None)
    text = getattr(arguments, quantity)
    timeout = arguments.timeout
    formula: Any = None
    if arguments.run is None:
        formula = as_path("--" + quantity.replace("_", "-"), text) or text
    with symbolic_work(timeout), Progress("reading") as progress, ExitStack() as stack:
        pipeline = Pipeline(load(arguments).model, progress.announce)
        model = pipeline.model
        if quantity == "covariance" and model.noise is None and not model.has_input:
            raise DeriveError("the system has neither a noise nor an input; name one with --noise")
        if arguments.run is not None:
            stack.enter_context(user_code(timeout))
            formula = stack.enter_context(loaded(Path(text), arguments.run, timeout))
        request = Request(
            quantity, formula, arguments.let, arguments.x0, arguments.xf, arguments.time
        )
        verdict = pipeline.verdict(request, arguments.rtol, timeout)
    print(json.dumps(verdict._data(), indent=1) if arguments.format == "json" else verdict)
    return 0 if verdict else 1
