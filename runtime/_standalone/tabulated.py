"""A projector whose constants were computed once, when the module was written."""

import numpy as np

from .checks import Array, in_range, warn_of_digits
from .closed_form import ClosedForm, radians
from .series import decimals


def numbers(shape: tuple[int, ...], text: str) -> Array:
    """The float64 array that `text` spells out."""
    return np.array(text.split(), float).reshape(shape)


class Tabulated(ClosedForm):
    """The projector of a system with no free parameter."""

    _ends_text: str
    _jacobian: Array
    _phi_is_closed: bool

    def __init__(self) -> None:
        self._setup({})
        self._exact_ends = decimals(np.array(self._ends_text.split(), object))
        self._exact_ends = self._exact_ends.reshape(self._shape[1], 2 * self._shape[0])
        self._ends = self._exact_ends.astype(float)
        if self._phi_is_closed:
            self._transitions[self.tf] = self._closed_phi
        angle = radians(self.A, self.tf)
        advice = f"it turns through {angle:.0e} radians; shorten the horizon"
        warn_of_digits("the projector", 4e-16 * angle, advice)

    def jacobian(self) -> Array:
        """The shooting Jacobian J = -W Phi(-tf)^T, of shape ``(n, n)``."""
        return in_range("the Jacobian", self._jacobian.copy())
