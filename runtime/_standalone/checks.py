"""Errors, warnings and checks of arguments."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


class ProjectorError(ValueError):
    """An argument that the projector cannot work with."""


class RangeError(ProjectorError, OverflowError):
    """A result that float64 cannot hold."""


class UnreachableError(ProjectorError):
    """No control moves the state along `direction`, and the target needs it moved."""

    direction: Array


class AccuracyWarning(UserWarning):
    """A result has fewer correct digits than usual."""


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
        raise ProjectorError(f"{name} must be finite, but it holds NaN or infinity")
    return array


def require(assumption: str, holds: bool) -> None:
    """Refuse parameter values for which the formulas were not derived."""
    if not holds:
        raise ProjectorError(f"this projector assumes {assumption}")


def in_range(name: str, value: Array) -> Array:
    """Return `value` unless it overflowed."""
    if not np.isfinite(value).all():
        raise RangeError(f"{name} overflows float64; use a shorter time or rescale the system")
    return value


def within(t: ArrayLike, t0: float, tf: float) -> Array:
    """Return the times `t`, which must lie in the horizon up to rounding."""
    t, slack = real("t", t), 1e-9 * (tf - t0)
    if t.size and not t0 <= t.min() <= t.max() <= tf:
        if t.min() < t0 - slack or t.max() > tf + slack:
            raise ProjectorError(f"t must lie in the horizon [{t0:.12g}, {tf:.12g}]")
        return np.asarray(t.clip(t0, tf))
    return t


def warn_of_digits(name: str, error: float, advice: str) -> None:
    """Warn if a relative error is above 1e-9; refuse to go on if it leaves no digit."""
    if not error < 0.1:
        raise ProjectorError(f"{name} would have no correct digit in float64: {advice}")
    if error > 1e-9:
        digits = int(-np.log10(error))
        message = f"{name} has only about {digits} correct digit{'s' * (digits > 1)}: {advice}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
