"""The intermediate form with a bound on the error beside each entry, and its value in float64."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from runtime._standalone.checks import EPSILON

from .._carried import modes
from .._carried.bounded import Bounded
from .._plant.model import Model, T
from .bounds import LEAST_MODE, ROUNDOFF, TINY, Bound, Bounds, count, exp_roundings, total
from .code import nearest_float
from .form import Formula, Let, RootSums, Waves

# How far from 1 the parts of an expression may be, in decades, so that no product underflows
# unseen. An exponential takes the other half of the range.
DECADES: dict[type, int] = {np.float64: 290, np.float32: 36}
DECADES_BESIDE_MODES: dict[type, int] = {np.float64: 140, np.float32: 18}
RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh"}
CONSTANTS = {ROUNDOFF: EPSILON / 2, LEAST_MODE: modes.LEAST_MODE, TINY: modes.TINY}
HORIZON_ROUNDINGS = 32  # of a horizon that is a formula; with more, the bounds do not hold


class BoundedWaves(NamedTuple):
    """It defines the two waves, the size of each, and their count of roundings."""

    names: tuple[sp.Symbol, ...]
    delta: sp.Symbol
    delta_error: sp.Expr
    time: sp.Expr


class BoundedRootSums(NamedTuple):
    """It defines the sums, the size of each, and their count of roundings."""

    names: tuple[sp.Symbol, ...]
    coefficients: tuple[sp.Expr, ...]
    errors: tuple[sp.Expr, ...]
    time: sp.Expr


BoundedStep = Let | BoundedWaves | BoundedRootSums


class Entry(NamedTuple):
    value: sp.Expr
    size: sp.Expr
    may_cancel: bool  # Otherwise its size is its absolute value.
    relative_error: sp.Expr

    @property
    def error(self) -> sp.Expr:
        return self.relative_error * self.size


class BoundedFormula(NamedTuple):
    """The errors hold while each of `inputs` is 0 or within `decades` of 1."""

    steps: list[BoundedStep]
    entries: dict[tuple[str, int], Entry]  # by matrix and flat index; the others are 0
    inputs: list[sp.Symbol]
    decades: int


def horizon_roundings(model: Model) -> int:
    return 0 if model.tf.is_Symbol else 1 if model.tf.is_number else HORIZON_ROUNDINGS


class Bounder:
    """Collects the steps and entries of one function."""

    def __init__(
        self,
        parameters: Iterable[sp.Symbol],
        assumptions: Iterable[sp.Rel],
        number: type = np.float64,
        roundings: int = 0,
    ) -> None:
        """Each parameter comes with so many `roundings`."""
        self.inputs = list(parameters)
        self.bounds = Bounds(number)
        positive = {r.gts for r in assumptions if r.rel_op not in ("==", "!=") and r.lts == 0}
        for x in self.inputs:
            self.bounds.known[x] = Bound(None, count(roundings), degree=1, sign=int(x in positive))
        self.steps: list[BoundedStep] = []
        self.entries: dict[tuple[str, int], Entry] = {}
        self.values: list[sp.Expr] = []

    def matrices(self, given: dict[str, Iterable[sp.Expr]]) -> BoundedFormula:
        """Each entry has its own count of roundings."""
        for name, M in given.items():
            for i, x in enumerate(M):
                if x != 0:
                    error = ROUNDOFF * total(self.bounds.of(x).roundings)
                    self.entries[name, i] = self._entry(x, error)
        return self._finished()

    def formula(self, formula: Formula, time_roundings: int, time: sp.Symbol = T) -> BoundedFormula:
        """The entries of M, all with one count of roundings, which covers those of the time."""
        self.bounds.known[time] = Bound(None, count(time_roundings), degree=1)
        self.inputs.append(time)
        for step in formula.steps:
            if isinstance(step, Let):
                self._let(step)
            elif isinstance(step, Waves):
                self._waves(step, time_roundings)
            else:
                self._root_sums(step, time_roundings)
        entries = {i: x for i, x in enumerate(formula.matrix) if x != 0}
        worst = count(0)
        for x in entries.values():
            worst |= self.bounds.of(x).roundings
        error = sp.Dummy("error")
        self.steps.append(Let(error, ROUNDOFF * total(worst + count(2 * bool(formula.constants)))))
        self.entries = {("M", i): self._entry(x, error) for i, x in entries.items()}
        return self._finished()

    def _entry(self, x: sp.Expr, relative_error: sp.Expr) -> Entry:
        return Entry(x, self.bounds.size(x), self.bounds.of(x).size is not None, relative_error)

    def _let(self, step: Let) -> None:
        bound = self.bounds.of(step.value)
        self.values.append(step.value)
        self.steps.append(step)
        if bound.size:
            size = sp.Dummy(f"{step.name}_size")
            self.steps.append(Let(size, bound.size.xreplace({step.value: step.name})))
            bound = bound._replace(size=size)
        self.bounds.known[step.name] = bound

    def _waves(self, step: Waves, time_roundings: int) -> None:
        delta = self.bounds.of(step.delta)
        c_size, s_size = (sp.Dummy(f"{wave}_size") for wave in (step.cosine, step.sine))
        own = sp.Dummy(f"{step.sine}_roundings")
        names = step.cosine, step.sine, c_size, s_size, own
        self.steps.append(BoundedWaves(names, step.delta, self.bounds.error(step.delta), step.time))
        # An error in the time turns the phase as much as the same count of its own roundings.
        roundings = Counter({own: 1 + math.ceil(time_roundings / 2)})
        span = max(1, delta.degree / 2), delta.decades / 2
        self.bounds.known[step.cosine] = Bound(c_size, roundings)
        self.bounds.known[step.sine] = Bound(s_size, roundings, *span)

    def _root_sums(self, step: RootSums, time_roundings: int) -> None:
        sizes = [sp.Dummy(f"{name}_size") for name in step.names]
        own = sp.Dummy(f"{step.names[0]}_roundings")
        errors = tuple(map(self.bounds.error, step.coefficients))
        names = *step.names, *sizes, own
        self.steps.append(BoundedRootSums(names, tuple(step.coefficients), errors, step.time))
        self.values += step.coefficients
        for name, size in zip(step.names, sizes, strict=True):
            self.bounds.known[name] = Bound(size, Counter({own: 1 + time_roundings // 2}))

    def _finished(self) -> BoundedFormula:
        """Without the steps that nothing uses."""
        used = sp.Tuple(*((x.value, x.error) for x in self.entries.values())).free_symbols
        steps: list[BoundedStep] = []
        for step in reversed(self.steps):
            names = [step.name] if isinstance(step, Let) else step.names
            if used.intersection(names):
                steps.insert(0, step)
                used |= sp.Tuple(*step[1:]).free_symbols
        values = [*self.values, *(entry.value for entry in self.entries.values())]
        results = list(map(self.bounds.of, values))
        has_modes = sp.Tuple(*values).has(sp.exp) or any(type(x) is not Let for x in steps)
        room = (DECADES_BESIDE_MODES if has_modes else DECADES)[self.bounds.number]
        room_left = room - max((x.decades for x in results), default=0)
        degree = max((x.degree for x in results), default=0)
        decades = math.floor(max(0, room_left) / max(1, degree))
        return BoundedFormula(steps, self.entries, [x for x in self.inputs if x in used], decades)


def evaluated(
    formula: BoundedFormula, point: dict[sp.Symbol, float], name: str, shape: tuple[int, int]
) -> Bounded:
    """One matrix of a formula. Its sizes are infinite where the bound does not hold."""
    known = {symbol: np.float64(x) for symbol, x in (point | CONSTANTS).items()}
    for step in formula.steps:
        if isinstance(step, Let):
            known[step.name] = _value(step.value, known)
        else:
            assert isinstance(step, BoundedWaves)
            delta, delta_error, time = (_value(x, known) for x in step[1:])
            c, s = modes.waves(delta, time)
            bound = modes.wave_sizes(c, delta, delta_error, time)
            known |= dict(zip(step.names, (c, s, *bound), strict=True))
    M = Bounded(np.zeros(shape), np.zeros(shape))
    for (matrix, i), entry in formula.entries.items():
        if matrix == name:
            M.value.flat[i] = _value(entry.value, known)
            M.size.flat[i] = _value(entry.error, known) / EPSILON
    if any(known[x] and abs(np.log10(abs(known[x]))) > formula.decades for x in formula.inputs):
        M.size[...] = np.inf
    return M


def _value(x: sp.Expr, known: dict[sp.Symbol, Any]) -> Any:
    if x.is_Symbol:
        return known[x]
    if x.is_number:
        return np.float64(float(x) if x.is_Float else nearest_float(x))
    arguments = [_value(y, known) for y in x.args]
    if x.func is exp_roundings:
        return modes.exp_roundings(*arguments)
    if x.is_Add or x.is_Mul:
        return (sum if x.is_Add else math.prod)(arguments)
    name = type(x).__name__
    if name in RECIPROCALS:
        return 1 / getattr(np, RECIPROCALS[name])(*arguments)
    return getattr(np, name.lower())(*arguments)
