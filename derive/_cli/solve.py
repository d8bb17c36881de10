"""python -m derive solve"""

from __future__ import annotations

import json
import math
import re
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from runtime import Result, SolveWarning, solve
from runtime._plot import pyplot

from .. import _files
from .._balls import value
from .._errors import DeriveError
from .._limits import FOR_SOLVING, reading
from .._model import Model
from .._read import values as read
from .._read.arithmetic import substitute
from .._report.text import paragraph
from .numeric import projector, rounded
from .process import limited, say
from .progress import Progress
from .system import load

_INFINITY = re.compile(r"(?i)\b(inf|infinity|oo)\b|∞")
_HEADER = re.compile(rb"t(,u\d+)+(,x\d+)+\r?\n[-+0-9.e,\r\n]*")


def run(arguments: Namespace) -> int:
    with limited(arguments.timeout), reading(FOR_SOLVING), Progress("reading the system"):
        model, settings = load(arguments)
        if names := [symbol.name for symbol in model.parameters]:
            flags = " ".join("--tf X" if name == "tf" else f"--set {name}=X" for name in names)
            raise DeriveError(f"solve needs a value for {', '.join(names)}: add {flags}")
        problem = _problem(arguments, settings, model)
        _require_outputs(arguments)
    with warnings.catch_warnings(), Progress("solving"):
        warnings.simplefilter("ignore", SolveWarning)
        numbers: dict[str, Any] = {key: rounded(x) for key, x in problem.items()}
        p = projector(model, [*problem["x0"], *problem["xf"]])
        result = solve(p, **numbers, points=arguments.points)
    if result.success:
        _write_outputs(arguments, result)
    elif arguments.csv or arguments.plot:
        cause = "there is no solution" if result.status == "infeasible" else "the solve did not finish"
        say(f"note: {cause}, so no file was written")
    print(json.dumps(_data(result)) if arguments.format == "json" else _summary(result))
    return 0 if result.success else 1


def _problem(arguments: Namespace, settings: dict[str, Any], model: Model) -> dict[str, Any]:
    flags = {key: getattr(arguments, key) for key in ("x0", "xf", "bound", "lower", "upper")}
    given = {key: (f"{arguments.file}: {key}", settings[key]) for key in flags if key in settings}
    if arguments.bound is not None:
        given = {key: x for key, x in given.items() if key not in ("lower", "upper")}
    given |= {key: (f"--{key}", x) for key, x in flags.items() if x is not None}
    problem = {key: _vector(*given[key], model, finite=key[0] == "x") for key in given}
    if (
        arguments.bound is None
        and {arguments.lower, arguments.upper} != {None}
        and "bound" in problem
    ):
        bound = problem.pop("bound")  # A flag for one side leaves the file's other side.
        problem = {"lower": -bound, "upper": bound} | problem
    for key in ("x0", "xf"):
        if key not in problem:
            raise DeriveError(f"solve needs --{key}")
        if problem[key].size != model.n:
            raise DeriveError(f"{given[key][0]} needs {model.n} entries, not {problem[key].size}")
    return problem


def _vector(label: str, given: Any, model: Model, finite: bool) -> Any:
    """Exact numbers, which may be written in the parameters. A bound may also be inf."""

    def spelt(x: Any) -> Any:
        x = x.tolist() if isinstance(x, np.ndarray) else x
        if isinstance(x, list):
            return list(map(spelt, x))
        return _INFINITY.sub("unbounded", str(x)) if _INFINITY.search(str(x)) else x

    M, endless = read.matrix(label, given if finite else spelt(given)), sp.Symbol("unbounded")
    if min(M.shape) > 1:
        raise DeriveError(f"{label} must be a vector, but it is {M.rows}x{M.cols}")
    numbers = []
    for x in substitute(M, {sp.Symbol(name): x for name, x in model.fixed.items()}):
        if not finite and x in (endless, -endless):
            numbers.append(sp.oo if x == endless else -sp.oo)
        elif x.free_symbols or (z := value(x)).imag != 0 or not math.isfinite(float(z.real)):
            raise DeriveError(f"{label} must hold real numbers within float64, not {str(x)[:40]}")
        else:
            numbers.append(x)
    return np.array(numbers, object)


def _require_outputs(arguments: Namespace) -> None:
    if (
        arguments.csv
        and arguments.plot
        and Path(arguments.csv).resolve() == Path(arguments.plot).resolve()
    ):
        raise DeriveError("--csv and --plot name the same file")
    if arguments.csv:
        _files.require_replaceable(
            Path(arguments.csv), arguments.force, lambda x: bool(_HEADER.fullmatch(x))
        )
    if arguments.plot:
        if Path(arguments.plot).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise DeriveError("--plot takes a file that ends in .png, .pdf or .svg")
        _files.require_replaceable(Path(arguments.plot), arguments.force, _files.is_our_picture)
        pyplot().switch_backend("agg")


def _write_outputs(arguments: Namespace, result: Result) -> None:
    if arguments.csv:
        signals = {"u": result.inputs, "x": result.states}
        head = ["t", *(f"{letter}{i + 1}" for letter, x in signals.items() for i in range(len(x)))]
        rows = np.vstack([result.time, *signals.values()]).T
        lines = [",".join(head), *(",".join(map(repr, row.tolist())) for row in rows), ""]
        _files.write(Path(arguments.csv), "\n".join(lines).encode())
        say(f"wrote {arguments.csv}")
    if arguments.plot:
        _files.write_picture(Path(arguments.plot), result.plot()[0].figure)
        say(f"wrote {arguments.plot}")


def _summary(result: Result) -> str:
    lines = paragraph(f"{result.status}: {result.message}")
    if result.success:
        times = [f"{t:.9g}" for t in result.switch_times]
        shown = ", ".join(times[:8]) + f", and {len(times) - 8} more" * (len(times) > 8)
        lines += [f"cost: {result.cost:.12g}", f"iterations: {result.nit}"]
        lines += paragraph(f"switch times: {shown or 'none'}")
    return "\n".join(lines)


def _data(result: Result) -> dict[str, Any]:
    names = ["status", "success", "message", "cost", "residual", "nit", "certificate"]
    names += ["multiplier", "switch_times", "time", "inputs", "states"] * result.success
    values = {name: getattr(result, name) for name in names}
    values = {
        k: None if isinstance(x, float) and not math.isfinite(x) else x for k, x in values.items()
    }
    return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in values.items()}
