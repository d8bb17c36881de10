"""Errors, warnings and checks of arguments."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
EPSILON = 2.0**-52  # twice the largest relative error of one rounding
PROMISED = 1e-9  # a larger relative error comes with a warning
SLACK = 1e-9  # the share of the horizon by which rounding may carry a time past its ends
NO_DIGIT = 0.1  # a relative error that leaves no correct digit


class ProjectorError(ValueError):
    """An argument that the projector cannot work with."""


class RangeError(ProjectorError, OverflowError):
    """A result that float64 cannot hold."""


class UnreachableError(ProjectorError):
    """No control moves the state along `direction`, and the target needs it moved."""

    direction: Array


class SameInEveryModule(type):
    """Each generated module has its own copy of a warning. A filter for one serves for all."""

    def __subclasscheck__(cls, other: type) -> bool:
        return (cls.__name__, cls.__doc__) in [(x.__name__, x.__doc__) for x in other.__mro__]


class AccuracyWarning(UserWarning, metaclass=SameInEveryModule):
    """A result has fewer correct digits than usual."""


def at_index(flat: int, shape: tuple[int, ...]) -> str:
    """The words that place an element in an array; none for a single number."""
    index = tuple(map(int, np.unravel_index(flat, shape)))
    return f" at index {index[0] if len(index) == 1 else index}" if index else ""


def real(name: str, value: ArrayLike, finite: bool = True) -> Array:
    """Return `value` as a float64 array, or say why it is none."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or (array is not value and np.ma.is_masked(value)):
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ProjectorError(f"{name} must hold real numbers only") from None
    if finite and not np.isfinite(array).all():
        place = at_index(int(np.isfinite(array).argmin()), array.shape)
        raise ProjectorError(f"{name} must be finite, but it holds NaN or infinity{place}")
    return array


def in_range(name: str, value: Array, points: tuple[int, ...] = ()) -> Array:
    """Return `value` unless it overflowed. Its leading axes have the shape `points`."""
    if not np.isfinite(value).all():
        first = int(np.isfinite(value).argmin()) // math.prod(value.shape[len(points) :])
        raise RangeError(
            f"{name} overflows float64{at_index(first, points)}; "
            "use a shorter time or rescale the system"
        )
    return value


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The shape to which arguments broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ProjectorError(f"these batch shapes differ and do not broadcast: {listed}") from None


def within(t: ArrayLike, t0: float, tf: float) -> Array:
    """Return the times `t`, which must lie in the horizon up to rounding."""
    t = real("t", t)
    slack = SLACK * (tf - t0)
    if t.size and not t0 <= t.min() <= t.max() <= tf:
        if t.min() < t0 - slack or t.max() > tf + slack:
            raise ProjectorError(f"t must lie in the horizon [{t0:.12g}, {tf:.12g}]")
        return np.asarray(t.clip(t0, tf))
    return t


def warn_of_digits(name: str, error: float, advice: str) -> None:
    """Warn if a relative error is above the promise; refuse to go on if it leaves no digit."""
    if not error < NO_DIGIT:
        raise ProjectorError(f"{name} would have no correct digit in float64: {advice}")
    if error > PROMISED:
        digits = int(-np.log10(error))
        message = f"{name} has only about {digits} correct digit{'s' * (digits > 1)}: {advice}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
