"""A system's formulas as one record, and the points at which they are evaluated."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from runtime._standalone.checks import EPSILON, Array, common_shape, real

from .bounded import Bounded, Formula, bounded
from .facts import HAS_ASSUMPTIONS, HORIZON_IS_GIVEN, VARIABLE_MATRICES

TOLERANCE = 1e-10  # for the error bounds of a projector, whose errors add up in its control
SWEEP_TOLERANCE = 5e-10  # for a function of parameters: half of what is promised
NEGLIGIBLE = 1e-300  # an absolute error that passes, as float64 holds little below it

Method = Any  # It has phi, input_matrix, gramian and jacobian for one time, in some arithmetic.


class Points(NamedTuple):
    """Values of the parameters, by name. Each is one float for all points, or a flat array."""

    values: dict[str, Any]
    shape: tuple[int, ...] = ()
    t: Any = None  # the time of Phi or Gamma, if it is not the horizon

    @classmethod
    def of(cls, given: dict[str, Any], t: ArrayLike | None = None) -> Points:
        given = given if t is None else given | {"t": t}
        if all(isinstance(x, float) and math.isfinite(x) for x in given.values()):
            return cls(
                {name: float(x) for name, x in given.items() if name != "t"},
                (),
                t and float(given["t"]),
            )
        arrays = {name: real(name, x) for name, x in given.items()}
        shape = common_shape({name: x.shape for name, x in arrays.items()})
        values = {
            name: x.item() if x.size == 1 else np.broadcast_to(x, shape).ravel()
            for name, x in arrays.items()
        }
        return cls(values, shape, values.pop("t", None))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def tolerance(self) -> float:
        return SWEEP_TOLERANCE if self.values else TOLERANCE

    def take(self, index: Any) -> Points:
        """Some of the points, or one. Their shape is dropped."""

        def part(x: Any) -> Any:
            return x[index] if type(x) is np.ndarray else x

        return Points({name: part(x) for name, x in self.values.items()}, (), part(self.t))


class System(NamedTuple):
    """What the support code knows of the formulas at the top of a module."""

    shape: tuple[int, int, int]  # states, rank, inputs
    matrices: Callable[..., Formula]
    phi: Callable[..., Formula]
    response: Callable[..., Formula]
    input_matrix: Callable[..., Formula]
    gramian: Callable[..., Formula]
    jacobian: Callable[..., Formula]
    precise: Callable[[System, Points], Any]  # serves one point where float64 cannot
    horizon: str = ""  # the parameter that is tf, if all that is assumed of it is its sign
    assumptions: Callable[..., dict[str, Any]] = lambda *_: {}
    tf: Any = None  # the formula for a horizon that was given
    offset: Any = None  # the formula for the Gamma of a drift
    time_roundings: int = 1  # that the bounds allow for in a time


class ClosedForm:
    """The formulas in float64, as a `Method`."""

    number: Any = np.float64
    run: Any = staticmethod(bounded)

    def __init__(self, system: System, points: Points) -> None:
        self.system = system
        self.tolerance = points.tolerance
        self.values = list(map(self.number, points.values.values()))
        self.parameters = self.values[:-1] if "tf" in points.values else self.values
        self.AB = self.run(system.matrices(*self.parameters))
        self.tf = self.values[-1] if "tf" in points.values else None
        if HORIZON_IS_GIVEN:
            self.tf = self.horizon(self.run(system.tf(*self.parameters)))
        self.t: Any = self.tf if points.t is None else self.number(points.t)

    if HORIZON_IS_GIVEN:

        def horizon(self, tf: Any) -> Any:
            """It is NaN where it has more roundings than the bounds allow for."""
            is_rounded = 2 * tf.size <= self.system.time_roundings * tf.value
            return np.where(is_rounded, tf.value, np.nan).T[0, 0]

    @property
    def phi(self) -> Any:
        return self.run(self.system.phi(self.t, *self.parameters))

    @property
    def input_matrix(self) -> Any:
        return self.run(self.system.input_matrix(self.t, *self.parameters))

    @property
    def offset(self) -> Any:
        return self.run(self.system.offset(self.t, *self.parameters))

    @cached_property
    def gramian(self) -> Any:
        return self.run(self.system.gramian(self.t, *self.parameters))

    @property
    def jacobian(self) -> Any:
        return self.run(self.system.jacobian(self.t, *self.parameters))

    def response(self, left: Any) -> Any:
        """G, when the time `left` remains."""
        return self.run(self.system.response(left, *self.parameters))


def plainly_valid(form: ClosedForm) -> Any:
    """Where float64 shows that the assumptions hold and that A, B and tf are defined."""
    valid: Any = form.tf is None or form.tf > 0
    if HAS_ASSUMPTIONS:
        for holds in form.system.assumptions(*form.values).values():
            valid = valid & holds
    if VARIABLE_MATRICES:
        valid = valid & (form.AB.size.sum(axis=(-2, -1)) < math.inf)
    return valid


def largest_entry(M: Array) -> Any:
    return np.abs(M).max(axis=(-2, -1), keepdims=True, initial=0)


def diagonal_scale(W: Array) -> Any:
    """sqrt(W_ii W_jj) for each entry."""
    root = np.sqrt(np.abs(W.diagonal(0, -2, -1)))
    return root[..., :, None] * root[..., None, :]


class Quantity(NamedTuple):
    name: str
    of: Callable[[Method], Any]
    scale: Callable[[Array], Any]  # what its errors are relative to

    def is_accurate(self, M: Bounded, tolerance: float) -> Any:
        return (EPSILON * M.size < tolerance * self.scale(M.value) + NEGLIGIBLE).all(axis=(-2, -1))


_PHI = Quantity("phi(t)", lambda method: method.phi, largest_entry)
_INPUT_MATRIX = Quantity("input_matrix(t)", lambda method: method.input_matrix, largest_entry)
_GRAMIAN = Quantity("the Gramian", lambda method: method.gramian, diagonal_scale)
_JACOBIAN = Quantity("the Jacobian", lambda method: method.jacobian, largest_entry)
