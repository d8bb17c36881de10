"""python -m derive check"""

from __future__ import annotations

import json
from argparse import Namespace

from .._check.check import Request, check
from .._check.comparison import QUANTITIES
from .._exact.conditions import conditions
from .._exact.derivation import derive
from .process import limited
from .progress import Progress
from .system import as_path, load


def run(arguments: Namespace) -> int:
    quantity = next(name for name in QUANTITIES if getattr(arguments, name) is not None)
    text = getattr(arguments, quantity)
    formula = as_path("--" + quantity.replace("_", "-"), text) or text
    with limited(arguments.timeout), Progress("checking"):
        derivation = derive(load(arguments)[0])
        conditions(derivation)  # It refuses entries whose relations the derivation has missed.
        options = arguments.let, arguments.x0, arguments.xf, arguments.time
        request = Request(quantity, formula, *options)
        verdict = check(derivation, request, arguments.rtol, arguments.timeout)
    print(json.dumps(verdict._data(), indent=1) if arguments.format == "json" else verdict)
    return 0 if verdict else 1
