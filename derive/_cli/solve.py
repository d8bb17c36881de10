"""python -m derive solve"""

from __future__ import annotations

import json
import math
import warnings
from argparse import Namespace
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from runtime import Result, SolveWarning, minimum_time, solve
from runtime._solving.plot import pyplot

from .._base import files
from .._base.errors import DeriveError
from .._base.limits import FOR_SOLVING, reading
from .._exact.clock import symbolic_work
from .._notation.text import paragraph
from .._plant.model import Model
from .arguments import DEFAULT_POINTS
from .numeric import discrete_projector, projector
from .problem import request, wants_least_time
from .process import say
from .progress import Progress
from .steps import over_steps, require_compatible
from .system import load


def run(arguments: Namespace) -> int:
    with symbolic_work(arguments.timeout), reading(FOR_SOLVING), Progress("reading the system"):
        loaded = load(arguments)
        model = loaded.model.without_noise()
        if model.is_stationary:
            raise DeriveError("solve needs a finite horizon, and not --tf inf")
        least_time = wants_least_time(arguments, loaded.settings)
        require_compatible(arguments, least_time)
        if arguments.discrete:
            model = over_steps(model, arguments.steps, loaded.period)
        _require_values(arguments, model, least_time)
        options, ends = request(arguments, loaded.settings, model)
        _require_outputs(arguments)
    with warnings.catch_warnings(), Progress("solving"):
        warnings.simplefilter("ignore", SolveWarning)
        if arguments.steps is None:
            options["points"] = DEFAULT_POINTS if arguments.points is None else arguments.points
        if least_time:
            result = minimum_time(lambda tf: projector(_with_horizon(tf, model), ends), **options)
        elif "max_time" in options:
            raise DeriveError("a max_time goes only with --min-time, or min_time in a file")
        elif arguments.discrete:
            result = solve(discrete_projector(model, arguments.steps), **options)
        else:
            result = solve(projector(model, ends), steps=arguments.steps, **options)
    if result.success:
        _write_outputs(arguments, result)
    elif arguments.csv or arguments.plot:
        is_proved = result.certificate is not None and not least_time
        cause = "there is no solution" if is_proved else "no optimum was found"
        say(f"note: {cause}, so no file was written")
    is_json = arguments.format == "json"
    print(json.dumps(_data(result)) if is_json else _summary(result, least_time))
    return 0 if result.success else 1


def _require_values(arguments: Namespace, model: Model, least_time: bool) -> None:
    if least_time and arguments.tf is not None:
        raise DeriveError("--min-time finds the horizon, so it takes no --tf")
    symbols = _with_horizon(1, model).parameters if least_time else model.parameters
    if names := [symbol.name for symbol in symbols]:
        flags = " ".join("--tf X" if name == "tf" else f"--set {name}=X" for name in names)
        raise DeriveError(f"solve needs a value for {', '.join(names)}: add {flags}")


def _with_horizon(tf: float, model: Model) -> Model:
    return replace(model, tf=sp.Rational(repr(float(tf))))


def _require_outputs(arguments: Namespace) -> None:
    if (
        arguments.csv
        and arguments.plot
        and Path(arguments.csv).resolve() == Path(arguments.plot).resolve()
    ):
        raise DeriveError("--csv and --plot name the same file")
    if arguments.csv:
        files.require_replaceable(Path(arguments.csv), arguments.force)
    if arguments.plot:
        if Path(arguments.plot).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise DeriveError("--plot takes a file that ends in .png, .pdf or .svg")
        files.require_replaceable(Path(arguments.plot), arguments.force)
        pyplot().switch_backend("agg")


def _write_outputs(arguments: Namespace, result: Result) -> None:
    if arguments.csv:
        signals = {"u": result.inputs, "x": result.states}
        head = ["t", *(f"{letter}{i + 1}" for letter, x in signals.items() for i in range(len(x)))]
        rows = np.vstack([result.time, *signals.values()]).T
        lines = [",".join(head), *(",".join(map(repr, row.tolist())) for row in rows), ""]
        files.write(Path(arguments.csv), "\n".join(lines).encode(), arguments.force)
        say(f"wrote {arguments.csv}")
    if arguments.plot:
        files.write_picture(Path(arguments.plot), result.plot()[0].figure, arguments.force)
        say(f"wrote {arguments.plot}")


def _summary(result: Result, least_time: bool) -> str:
    lines = paragraph(f"{result.status}: {result.message}")
    if result.success:
        times = [f"{t:.9g}" for t in result.switch_times]
        shown = ", ".join(times[:8]) + f", and {len(times) - 8} more" * (len(times) > 8)
        lines += [f"least time: {result.tf:.9g}"] * least_time
        lines += [f"cost: {result.cost:.12g}", f"iterations: {result.nit}"]
        lines.append(f"lower bound on the cost: {_rounded_down(result.lower_bound)}")
        if result.moves is None:
            lines += paragraph(f"switch times: {shown or 'none'}")
        else:
            steps = len(result.time) - 1
            lines.append(f"steps: {steps} of length {result.tf / steps:.9g}")
        for state, side, start, end in result.contacts:
            when = f"at t = {start:.4g}" if start == end else f"from t = {start:.4g} to {end:.4g}"
            lines.append(f"x{state + 1} is at its {side} bound {when}")
    elif math.isfinite(result.lower_bound):
        lines.append(f"lower bound on the cost: {_rounded_down(result.lower_bound)}")
    return "\n".join(lines)


def _rounded_down(x: float) -> str:
    return f"{float(Context(12, ROUND_FLOOR).create_decimal(x)):.12g}"


def _data(result: Result) -> dict[str, Any]:
    names = ["status", "success", "message", "cost", "lower_bound", "residual", "nit"]
    names += ["certificate", "tf"]
    names += ["multiplier", "switch_times", "time", "inputs", "states", "moves"] * result.success
    values = {name: getattr(result, name) for name in names}
    values["contacts"] = [contact._asdict() for contact in result.contacts]
    return {name: _plain(x) for name, x in values.items()}


def _plain(x: Any) -> Any:
    """Convert a value for JSON, which has neither infinities nor functions."""
    if hasattr(x, "_asdict"):
        return {name: _plain(field) for name, field in x._asdict().items() if not callable(field)}
    if isinstance(x, float) and not math.isfinite(x):
        return None
    return x.tolist() if isinstance(x, np.ndarray) else x
