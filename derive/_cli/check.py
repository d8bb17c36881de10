"""python -m derive check"""

from __future__ import annotations

import json
from argparse import Namespace

from .._check.check import Request
from .._check.comparison import QUANTITIES
from .._clock import symbolic_work
from .._pipeline import Pipeline
from .._read.sources import as_path
from .progress import Progress
from .system import load


def run(arguments: Namespace) -> int:
    quantity = next(name for name in QUANTITIES if getattr(arguments, name) is not None)
    text = getattr(arguments, quantity)
    formula = as_path("--" + quantity.replace("_", "-"), text) or text
    request = Request(quantity, formula, arguments.let, arguments.x0, arguments.xf, arguments.time)
    with symbolic_work(arguments.timeout), Progress("reading") as progress:
        pipeline = Pipeline(load(arguments).model, progress.announce)
        verdict = pipeline.verdict(request, arguments.rtol, arguments.timeout)
    print(json.dumps(verdict._data(), indent=1) if arguments.format == "json" else verdict)
    return 0 if verdict else 1
