"""The target r = M (xf - Phi x0), for end states at which its terms cancel in float64."""

from __future__ import annotations

import numpy as np

from .._linear.exact_system import ExactSystem
from .._standalone.checks import Array
from .._stored import storable
from .balls import Balls, precision
from .scaling import FIRST_BITS, GOOD_BITS, doubling

# A target that is exactly zero never gains a correct digit. So one is taken for zero if it cancels
# with this many bits more than the basis needed: some 75 digits, where end states have 17.
EXTRA_TARGET_BITS = 256


@storable
class Targets:
    """Exact targets, from M as the basis q = M G used it and Phi in a precision that can rise."""

    def __init__(self, system: ExactSystem, M: Balls, phi: Balls | None, bits: int) -> None:
        self.system = system
        self.M = M
        self.bits = bits
        self.transitions = {} if phi is None else {bits: phi}

    @classmethod
    def for_float_basis(cls, system: ExactSystem, M: Array) -> Targets:
        return cls(system, Balls.from_array(M), None, FIRST_BITS)

    def __call__(self, ends: Array) -> Array:
        """Return the target for one vector that joins x0 and xf."""
        bits = self.bits
        while True:
            with precision(bits):
                r = self._target(ends, bits)
                size = r.chopped().log_size()
                is_zero = size == -np.inf and bits >= self.bits + EXTRA_TARGET_BITS
                if is_zero or r.log_radius() + GOOD_BITS <= size:
                    return r.chopped().floats()[:, 0]
            bits += EXTRA_TARGET_BITS

    def _target(self, ends: Array, bits: int) -> Balls:
        meant = self.system.ends
        if meant is not None and np.array_equal(Balls.of(meant[None]).floats()[0], ends):
            ends = meant
        x0, xf = (Balls.of(x[:, None]) for x in np.split(ends, 2))
        if bits not in self.transitions:
            self.transitions[bits] = doubling(self.system, bits).phi
        return self.M @ (xf - self.transitions[bits] @ x0)
