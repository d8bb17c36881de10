"""The control problem of `derive solve`: a system file's settings, with the flags on top."""

from __future__ import annotations

import math
import re
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from runtime._standalone.checks import Array

from .._base.errors import DeriveError
from .._plant.balls import value
from .._plant.model import Model
from .._read.ends import FREE
from .._read.files.system_file import PROBLEM_KEYS
from .._read.grammar import values as read
from .._read.grammar.arithmetic import substitute
from .numeric import rounded

_INFINITY = re.compile(r"(?i)\b(inf|infinity|oo)\b|∞")
_UNBOUNDED = sp.Symbol("unbounded")
_WEIGHTS = ("R", "Q", "Qf")
# These options are bounds, and `free` in one of them means this value.
_BOUNDS = {"bound": sp.oo, "lower": -sp.oo, "upper": sp.oo, "radius": sp.oo}
_BOUNDS |= {"state_lower": -sp.oo, "state_upper": sp.oo}


class Given(NamedTuple):
    label: str  # Messages use this to say where the value was given.
    value: Any


class SolveArguments(NamedTuple):
    options: dict[str, Any]  # These are the keywords for `solve` or `minimum_time`.
    # These are x0 and xf before rounding, or None if an entry of xf is free.
    exact_ends: list[sp.Expr] | None


def wants_least_time(arguments: Namespace, settings: dict[str, Any]) -> bool:
    stored = settings.get("min_time", False)
    if np.size(stored) != 1 or stored not in (True, False):
        raise DeriveError(f"{arguments.file}: min_time must be true or false")
    return bool(arguments.min_time or stored)


def request(arguments: Namespace, settings: dict[str, Any], model: Model) -> SolveArguments:
    given = _merged(arguments, settings)
    for key in ("x0", "xf"):
        if key not in given:
            raise DeriveError(f"solve needs --{key}")
    waypoints = given.pop("waypoints", None)
    exact = {key: _numbers(key, x, model) for key, x in given.items()}
    for key in ("x0", "xf"):
        if exact[key].size != model.n:
            raise DeriveError(f"{given[key].label} needs {model.n} entries, not {exact[key].size}")
    options: dict[str, Any] = {key: _rounded(x) for key, x in exact.items()}
    if "bound" in options and {arguments.lower, arguments.upper} != {None} and not arguments.bound:
        bound = options.pop("bound")  # A flag for one side leaves the file's other side.
        options = {"lower": -bound, "upper": bound} | options
    for key in options.keys() & {"radius", "max_time"}:
        options[key] = options[key].item() if options[key].size == 1 else options[key]
    if options.keys() & {"state_lower", "state_upper"}:
        options["state_bounds"] = options.pop("state_lower", None), options.pop("state_upper", None)
    if model.drift is not None:
        options["drift"] = rounded(np.array(list(model.drift), object))
    if waypoints:
        options["waypoints"] = _waypoints(waypoints, model)
    ends = [*exact["x0"], *exact["xf"]]
    return SolveArguments(options, None if None in ends else ends)


def _merged(arguments: Namespace, settings: dict[str, Any]) -> dict[str, Given]:
    """Merge flags and file.

    A flag wins, and --bound or --radius replaces all of the file's bounds.
    """
    flags = {
        key: getattr(arguments, key) for key in PROBLEM_KEYS if key not in ("min_time", "drift")
    }
    given = {
        key: Given(f"{arguments.file}: {key}", settings[key]) for key in flags if key in settings
    }
    if arguments.bound is not None or arguments.radius is not None:
        given = {
            key: x for key, x in given.items() if key not in ("bound", "lower", "upper", "radius")
        }
    for key, x in flags.items():
        if x is not None:
            given[key] = Given(
                "--waypoint" if key == "waypoints" else f"--{key.replace('_', '-')}", x
            )
    for _, x in given.values():
        # A file's reader leaves an error in place of a value that it cannot read.
        if isinstance(x, DeriveError):
            raise x
    return given


def _waypoints(given: Given, model: Model) -> dict[float, Any]:
    """Read a table of times and states, or a list of T=V or of pairs."""
    pairs: list[Any] = list(given.value.items() if isinstance(given.value, dict) else [])
    if not pairs:
        items = given.value if isinstance(given.value, list | np.ndarray) else [given.value]
        pairs = [item.split("=") if isinstance(item, str) else item for item in items]
    waypoints = {}
    for pair in pairs:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise DeriveError(f"{given.label} takes a time and a state, such as 1.5=2,free")
        if isinstance(pair[1], dict):
            raise DeriveError(
                f'{given.label}: put a time with a decimal point in quotes, as in "1.5"'
            )
        times = _rounded(_numbers("time", Given(given.label, pair[0]), model))
        if times.size != 1 or times.item() in waypoints:
            raise DeriveError(f"{given.label}: {pair[0]} must be one time, and be given once")
        waypoints[times.item()] = _rounded(_numbers("xf", Given(given.label, pair[1]), model))
    return waypoints


def _normalized(x: Any, may_be_infinite: bool) -> Any:
    x = x.tolist() if isinstance(x, np.ndarray) else x
    if isinstance(x, list):
        return [_normalized(item, may_be_infinite) for item in x]
    if may_be_infinite and _INFINITY.search(str(x)):
        return _INFINITY.sub(_UNBOUNDED.name, str(x))
    return FREE if x is None else x


def _numbers(key: str, given: Given, model: Model) -> Array:
    """Read exact numbers, which may be written in the parameters. A free entry of xf is None."""
    label = given.label
    M = read.matrix(label, _normalized(given.value, key in _BOUNDS))
    if min(M.shape) > 1 and key not in _WEIGHTS:
        raise DeriveError(f"{label} must be a vector, but it is {M.rows}x{M.cols}")
    numbers = []
    for x in substitute(M, {sp.Symbol(name): x for name, x in model.fixed.items()}):
        if x == sp.Symbol(FREE) and (key == "xf" or key in _BOUNDS):
            numbers.append(_BOUNDS.get(key))
        elif key in _BOUNDS and x in (_UNBOUNDED, -_UNBOUNDED):
            numbers.append(sp.oo if x == _UNBOUNDED else -sp.oo)
        elif x.free_symbols or (z := value(x)).imag != 0 or not math.isfinite(float(z.real)):
            raise DeriveError(f"{label} must hold real numbers within float64, not {str(x)[:40]}")
        else:
            numbers.append(x)
    return np.array(numbers, object).reshape(M.shape if min(M.shape) > 1 else -1)


def _rounded(exact: Array) -> Array:
    is_free = np.array([x is None for x in exact.flat]).reshape(exact.shape)
    numbers = rounded(np.where(is_free, sp.S.Zero, exact))
    return np.where(is_free, np.array(None), numbers) if is_free.any() else numbers
