"""With all numbers known, what float64 cannot give was computed when the module was written."""

from decimal import Decimal
from functools import cached_property

import numpy as np

from runtime._standalone.checks import Array

from .extended import Extended
from .facts import HAS_DRIFT
from .precise import Maps


def numbers(shape: tuple[int, ...], text: str) -> Array:
    """The float64 array that `text` spells out."""
    return np.array(text.split(), float).reshape(shape)


class Stored(Extended):
    """A subclass holds the maps as text, and the basis."""

    target_text: str
    gap_text: str

    @cached_property
    def maps(self) -> Maps:
        def read(text: str) -> Array:
            entries = np.array([Decimal(word) for word in text.split()], object)
            return entries.reshape(-1, 1 + 2 * len(self.A) if HAS_DRIFT else 2 * len(self.A))

        return Maps(read(self.target_text), read(self.gap_text))
