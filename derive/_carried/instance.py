"""A system at one point: the constants of its projector."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from runtime import ProjectorError
from runtime._standalone.checks import EPSILON, Array, in_range, real

from .bounded import matrix, product, split
from .facts import HAS_DRIFT, POLYNOMIAL, STEERS_IN_FLOAT64, VARIABLE_MATRICES
from .series import float_doubling, short_series
from .steering import Steering, cancels, steer
from .system import TOLERANCE, ClosedForm, Points, System, plainly_valid

FEW_ROUNDINGS = 16  # An entry of A or B with a larger error bound is computed exactly.
EXTRA_OCTAVES = 8  # of probes, below the time scale of the fastest mode
INNER_SHARES = (49 / 128, 85 / 128)  # of the horizon: probes that are far from both of its ends
EXACT_INTEGERS = 2**53  # float64 holds every integer below this


def probes(A: Array, horizon: float) -> Array:
    """Shares of the horizon at every time scale, from both ends. All are short binary fractions."""
    count = max(0, math.frexp(np.abs(A).sum(axis=1).max() * horizon)[1]) + EXTRA_OCTAVES
    shares = 2.0 ** -np.arange(count)
    between_octaves = 0.75 * shares[:10]
    from_other_end = 1 - shares[3:12]
    return np.concatenate([shares, between_octaves, from_other_end, [0, *INNER_SHARES]])


def one_number(name: str, value: ArrayLike) -> float:
    if isinstance(value, float | int) and abs(value) < EXACT_INTEGERS:
        return float(value)
    if real(name, value).ndim:
        raise ProjectorError(
            f"{name} must be one number; "
            "phi, input_matrix, gramian, jacobian and energy take arrays"
        )
    return float(real(name, value))


class Instance:
    """L^-1 and the map from (x0, xf) to r, by the first method that is accurate enough."""

    @np.errstate(all="ignore")
    def __init__(self, system: System, given: dict[str, ArrayLike]) -> None:
        self.system = system
        self.point = Points({name: one_number(name, x) for name, x in given.items()})
        self.without_tf = {name: x for name, x in self.point.values.items() if name != "tf"}
        self.form = ClosedForm(system, self.point)
        self.tf: float = float(self.form.t)
        steering = self.float_steering() if STEERS_IN_FLOAT64 and plainly_valid(self.form) else None
        if steering is None:
            self.tf = self.precise.t
            in_range("A or B", np.hstack([self.precise.A, self.precise.B]))
            if HAS_DRIFT:
                in_range("the drift", self.precise.drift)
            if not POLYNOMIAL:
                self.precise.check_phase()
            steering = self.precise.steering()
        self.steering = steering

    def float_steering(self) -> Steering | None:
        series = None if POLYNOMIAL else short_series(self.form)
        # A formula that divides by zero needs no closer look.
        is_defined = series or np.isfinite(self.form.gramian.size).all()
        steering, accurate = steer(series or self.form) if is_defined else (None, False)
        if not POLYNOMIAL and not (accurate or series):
            for _, method in float_doubling(self.form, np.zeros(1, int)):
                steering, accurate = steer(method)
        return steering if accurate else None

    @cached_property
    def precise(self) -> Any:
        return self.system.precise(self.system, self.point)

    @cached_property
    def matrices(self) -> list[Array]:
        """A and B, which cannot be written to. Entries that cancel are rounded from exact ones."""
        AB = self.form.AB.value
        if VARIABLE_MATRICES and not (self.form.AB.size <= FEW_ROUNDINGS * np.abs(AB)).all():
            AB = np.hstack([self.precise.A, self.precise.B])
            if HAS_DRIFT:
                AB = np.column_stack([AB, self.precise.drift])
        pair = [M.copy() for M in split(AB)]
        if HAS_DRIFT:
            pair.append(AB[:, -1].copy())  # The drift follows them.
        for M in pair:
            M.flags.writeable = False
        return pair

    def G(self, left: Array) -> Any:
        """G by its formula alone, when the time `left` remains."""
        return matrix(next(self.system.response(left, *self.form.parameters)))

    def formula_basis_is_bounded(self) -> bool:
        """Whether the error bound of L^-1 G meets the tolerance at every time scale."""
        inverse_L = self.steering.inverse_L
        G = self.form.response(self.tf * probes(self.matrices[0], self.tf))
        error = EPSILON * product(np.abs(inverse_L), G.size)
        typical = np.abs(product(inverse_L, G.value)) + self.tf**-0.5
        return bool((error < TOLERANCE * typical).all())

    @cached_property
    def fallback_basis(self) -> Any:
        """q as a function of the time left, if the formula is not accurate enough."""
        if STEERS_IN_FLOAT64 and self.formula_basis_is_bounded():
            return None
        return self.precise.basis(lambda left: self.steering.inverse_L @ self.G(left))

    def target(self, ends: Array) -> Array:
        """r for a stack of (x0, xf)."""
        r = ends @ self.steering.ends.T
        lost = cancels(r, np.abs(ends) @ self.steering.sizes.T)
        if lost.any():
            r[lost] = self.precise.target(ends[lost])
        return np.asarray(r)
