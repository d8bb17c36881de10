"""The user's function: which argument is what, and its result as a matrix."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from inspect import Parameter
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from runtime._standalone.checks import Array

from ..._base.errors import DeriveError
from ..._exact.clock import seconds_left
from ..._plant.exponential import MATRICES, Values
from ..._plant.model import Model
from ..._read.code.inputs import is_time_name
from ..._read.grammar.names import match
from .calling import attempt, described

_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
RESERVE = 0.1  # of the timeout, which is kept for wording the verdict


class OutOfTime(Exception):
    """Another call of the function might not end before the timeout."""


class Output(NamedTuple):
    matrix: Array  # complex, and NaN if the function raised
    error: BaseException | None = None
    is_single: bool = False  # its type is float32
    has_warned: bool = False


def _signature(function: Callable[..., Any]) -> list[Parameter]:
    """What `partial` has bound stays bound. Compiled code may have no signature."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return [Parameter("args", Parameter.VAR_POSITIONAL)]
    inner = inspect.unwrap(function)
    bound = inner.keywords if isinstance(inner, partial) else {}
    return [x for name, x in parameters.items() if name not in bound]


class Function:
    """Arguments are matched to the parameters by name, and the one that is left is the time."""

    def __init__(
        self,
        function: Callable[..., Any],
        model: Model,
        quantity: str,
        time: str | None,
        timeout: float,
    ) -> None:
        self._function = function
        self.timeout = timeout
        self._quantity = quantity
        self.durations: list[float] = []  # of its calls
        self.shape = MATRICES[quantity].shape(model)
        signature = _signature(function)
        kinds = {x.kind for x in signature}
        self._arguments = [x for x in signature if x.kind not in _STARRED]
        needed = model.A.free_symbols | (set() if quantity == "phi" else model.B.free_symbols)
        horizon = {"tf", *(s.name for s in model.tf.atoms(sp.Symbol) if s == model.tf)}
        horizon -= {s.name for s in model.A.free_symbols | model.B.free_symbols}
        known = {s.name: s for s in model.symbols} | dict(model.fixed) | {"tf": model.tf}
        names = {x.name: match(x.name, known) for x in self._arguments if x.name != time}
        self._given = {x: known[name] for x, name in names.items() if name and name not in horizon}
        self.missing = sorted(s.name for s in needed - set(self._given.values()))
        if self.missing and self._arguments and Parameter.VAR_KEYWORD in kinds:
            self._given |= {name: known[name] for name in self.missing if name != time}
            self.missing = []
        if not self._arguments and Parameter.VAR_POSITIONAL in kinds:
            if self.missing:
                raise DeriveError(
                    "the function's arguments have no names; wrap it, as in "
                    f"lambda {', '.join(self.missing)}, t: f(...)"
                )
            self._arguments = [Parameter(time or "t", Parameter.POSITIONAL_ONLY)]
        self.time = self._time(time)
        for x, name in names.items():
            if name in horizon and x != self.time:
                self._given[x] = model.tf
        left = [x for x in self._arguments if x.name not in (*self._given, self.time)]
        if unknown := [x.name for x in left if x.default is x.empty]:
            raise self._unmatched(unknown)
        if self.time is None and model.tf.is_Symbol and model.tf.name in horizon:
            raise DeriveError(
                "no argument of the function is left for the time; name it with --time, or give "
                "the horizon with --tf"
            )
        self.takes_horizon = match(self.time or "", horizon) is not None
        self.notes = [f"The argument {self.time} is taken as the time."] * bool(self.time)
        if left:
            self.notes.append(f"These keep their defaults: {', '.join(x.name for x in left)}.")

    def _time(self, chosen: str | None) -> str | None:
        if chosen is not None:
            names = [x.name for x in self._arguments]
            if chosen not in names:
                raise DeriveError(
                    f"--time: the function has no argument {chosen}; it has "
                    f"{', '.join(names) or 'none'}"
                )
            return chosen
        left = [x for x in self._arguments if x.name not in self._given]
        usual = [x.name for x in left if is_time_name(x.name)]
        required = [x.name for x in left if x.default is x.empty]
        if len(usual) > 1 and not (len(required) == 1 and required[0] in usual):
            raise DeriveError(f"the time may be {' or '.join(usual)}; name it with --time")
        if usual:
            return usual[0] if len(usual) == 1 else required[0]
        options = required or [x.name for x in left]
        if len(options) > 1 or (options and self.missing):
            raise self._unmatched(options)
        return options[0] if options else None

    def _unmatched(self, names: list[str]) -> DeriveError:
        lacks = f", and it takes no {', '.join(self.missing)}" * bool(self.missing)
        return DeriveError(
            f"the system has no parameter for the function's {', '.join(names)}{lacks}; use the "
            "same names in both, name the time with --time, or wrap the function in a lambda"
        )

    def point(self, values: Values, time: float) -> dict[str, float]:
        """The arguments that vary, by the function's names."""
        point = {x: _number(y, values) for x, y in self._given.items() if y.free_symbols}
        return point | ({self.time: time} if self.time else {})

    def where(self, values: Values, time: float) -> str:
        point = ", ".join(f"{x} = {y!r}" for x, y in self.point(values, time).items())
        return f" at {point}" * bool(point)

    @property
    def seconds_left(self) -> float:
        """For calls. The first one is no guide to the next, since it may have compiled code."""
        return seconds_left() - RESERVE * self.timeout - max(self.durations[1:], default=0)

    def __call__(self, values: Values, time: float) -> Output:
        if self.durations and self.seconds_left < 0:
            raise OutOfTime
        named = {x: float(y) for x, y in self._given.items() if not y.free_symbols}
        named |= self.point(values, time)
        first = [x for x in self._arguments if x.kind == Parameter.POSITIONAL_ONLY]
        positional = [named.pop(x.name, x.default) for x in first]
        start = monotonic()
        with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as said:
            result, error = attempt(
                lambda: self._function(*positional, **named),
                self.timeout,
                lambda: f"the function's call{self.where(values, time)}",
            )
        self.durations.append(monotonic() - start)
        if error is not None:
            return Output(np.full(self.shape, np.nan, complex), error)
        try:
            return self._output(result)._replace(has_warned=bool(said))
        except Exception as fault:  # A tensor may refuse the conversion with any error.
            reason = fault if isinstance(fault, DeriveError) else described(fault)
            return Output(
                np.full(self.shape, np.nan, complex),
                DeriveError(f"returns no {self.shape[0]}x{self.shape[1]} matrix: {reason}"),
            )

    def _output(self, result: Any) -> Output:
        """The matrix is a copy, since the function may fill the same array again."""
        if keys := self._choices(result):
            arguments = ", ".join(x.name for x in self._arguments if x.default is x.empty)
            name = getattr(self._function, "__name__", "f").strip("<>").replace("lambda", "f")
            key = repr(keys[0] if self._quantity == "phi" else keys[-1])
            raise DeriveError(
                f'it has {len(result)} results; pick one, as in --run "{name}[{key}]" or '
                f"lambda {arguments}: {name}({arguments})[{key}]"
            )
        array = np.asarray(result)
        if result is None or array.dtype.kind in "SU":
            raise DeriveError(f"its result is a {type(result).__name__}")
        if _squeezed(array.shape) != _squeezed(self.shape):
            is_transposed = array.shape == self.shape[::-1]
            raise DeriveError(
                f"its result has the shape {array.shape}" + "; transpose it" * is_transposed
            )
        is_single = array.dtype in (np.float32, np.complex64)
        return Output(np.array(array, complex).reshape(self.shape), None, is_single)

    def _choices(self, result: Any) -> list[Any]:
        """For a result such as (F, Q), the keys of its parts that have the shape of the matrix."""
        parts = result.items() if isinstance(result, dict) else ()
        if isinstance(result, tuple) and len(result) > 1:
            parts = dict(enumerate(result)).items()
        return [key for key, x in parts if _squeezed(np.shape(x)) == _squeezed(self.shape)]


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [k for k in shape if k != 1]


def _number(x: sp.Expr, values: Mapping[sp.Symbol, float]) -> float:
    return values[x] if x in values else float(x.xreplace(values))
