"""Constant systems: each quantity in float64 if its error estimate allows, and else precisely."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._linear.exact_system import MAX_PRECISE_STATES, ExactSystem
from .._linear.flow import Flow, balanced_norm, exponential
from .._linear.response import ConstantResponse, Factors, orthonormalize
from .._standalone.checks import (
    EPSILON,
    PROMISED,
    AccuracyWarning,
    Array,
    ProjectorError,
    RangeError,
    warn_of_digits,
)
from .._standalone.pieces import radians
from .._stored import storable

if TYPE_CHECKING:
    from .._precise.targets import Targets

# Float64 serves if its estimated error is a tenth of what is promised.
TRUSTED_ERROR = PROMISED / 10
# No panel follows an oscillation for longer, so too long a horizon can be refused at once.
MAX_RADIANS_PER_PANEL = 8
# Phi(t) is checked against Phi(s t) Phi((1 - s) t), which for this s has other rounding errors.
SPLIT = (3 - 5**0.5) / 2
# The two may agree by chance, so their difference counts this many times.
SPLIT_SAFETY = 30
# This limits times * states**3 for phi(t) or input_matrix(t) in extended precision, to about half a
# minute. A small system costs as much for each time as one of OVERHEAD_STATES.
MAX_PHI_WORK = 50_000_000
OVERHEAD_STATES = 15
_TOO_MANY_STATES = (
    f"the system is ill-conditioned, and past the limit of {MAX_PRECISE_STATES} states for "
    "extended precision; use fewer states or more inputs"
)


@storable
class ConstantSystem:
    """The choice of a precision. A, B, t0 and tf are those of `exact`, rounded to float64."""

    def __init__(self, exact: ExactSystem, A: Array, B: Array, t0: float, tf: float) -> None:
        self.exact = exact
        self.A = A
        self.B = B
        self.t0 = t0
        self.tf = tf
        self.can_be_precise = len(A) <= MAX_PRECISE_STATES
        self.gramian_error = 0.0
        self.targets: Targets | None = None

    def float_factors(self, max_panels: int) -> Factors | None:
        """Return the projector's constants, or None if they need extended precision."""
        if radians(self.A, self.tf - self.t0) > MAX_RADIANS_PER_PANEL * max_panels:
            raise ProjectorError(
                f"the system varies too fast to be followed within the limit of {max_panels} "
                "panels; use a shorter horizon"
            )
        if not self.can_be_precise:
            return self._factor_in_float64(max_panels)
        with suppress(RangeError):
            response = ConstantResponse(self.A, self.B, self.t0, self.tf)
            if response.noise <= TRUSTED_ERROR:
                factors = orthonormalize(response.fitted(max_panels))
                if factors.rank == len(self.A) and factors.error <= TRUSTED_ERROR:
                    self.gramian_error = response.noise
                    return factors
        return None

    def precise_factors(self, max_panels: int) -> Factors:
        from .._precise.factor import factor

        time_resolution = Flow(self.A, self.t0, self.tf).time_resolution
        warn_of_digits(
            "the projector", time_resolution, "times so far from 0 are coarse; start at t0 = 0"
        )
        factors, self.targets = factor(self.exact, max_panels)
        return factors

    def _factor_in_float64(self, max_panels: int) -> Factors:
        response = ConstantResponse(self.A, self.B, self.t0, self.tf)
        factors = orthonormalize(response.fitted(max_panels))
        if factors.rank < len(self.A):
            from .._precise.rank import independent_states

            if not factors.rank_is_clear or len(independent_states(self.exact)) != factors.rank:
                raise ProjectorError(_TOO_MANY_STATES)
        warn_of_digits("the projector", factors.error, _TOO_MANY_STATES)
        self.gramian_error = response.noise
        return factors

    def target(self, ends: Array, to_target: Array, to_error: Array) -> Array:
        """Return ``ends @ to_target.T``, where `to_error` bounds the errors of `to_target`."""
        rows = ends.reshape(-1, ends.shape[-1])
        r = rows @ to_target.T
        error = (np.abs(rows) @ to_error.T).max(axis=1, initial=0)
        size = np.abs(r).max(axis=1, initial=0)
        doubtful = np.flatnonzero(~(error <= TRUSTED_ERROR * size) | ~np.isfinite(size))
        if doubtful.size and self.can_be_precise:
            from .._precise.targets import Targets

            if self.targets is None:
                self.targets = Targets.for_float_basis(self.exact, to_target[:, len(self.A) :])
            r[doubtful] = [self.targets(rows[i]) for i in doubtful]
        elif doubtful.size and np.isfinite(r).all():
            _warn_of_cancellation(float((error[doubtful] / size[doubtful]).max()))
        return r.reshape(*ends.shape[:-1], len(to_target))

    def phi(self, t: Array) -> Array:
        """Return Phi(t, t0) for each of the times `t`."""
        phi, error = self._float_phi(t.ravel() - self.t0)
        error += EPSILON * abs(self.t0) * balanced_norm(self.A)
        if doubtful := self._to_refine("phi(t)", phi, error):
            from .._precise.scaling import transition

            phi[doubtful] = [transition(self.exact, t.flat[i]) for i in doubtful]
        return phi.reshape(t.shape + self.A.shape)

    def input_matrix(self, t: Array) -> Array:
        """Return the integral of Phi(t, s) B from t0, for each of the times `t`."""
        gamma, error = self._float_input_matrix(t.ravel() - self.t0)
        if doubtful := self._to_refine("input_matrix(t)", gamma, error):
            from .._precise.scaling import input_matrix

            gamma[doubtful] = [input_matrix(self.exact, t.flat[i]) for i in doubtful]
        return gamma.reshape(t.shape + self.B.shape)

    def _to_refine(self, name: str, values: Array, error: Array) -> list[int]:
        """Return which values need extended precision, or warn and return none if they are many."""
        doubtful = np.flatnonzero(~(error <= TRUSTED_ERROR))
        if doubtful.size * max(len(self.A), OVERHEAD_STATES) ** 3 <= MAX_PHI_WORK:
            return list(doubtful)
        if np.isfinite(values).all():
            warn_of_digits(name, error.max(), "ask for fewer times at once")
        return []

    def _float_input_matrix(self, durations: Array) -> tuple[Array, Array]:
        """Return Gamma for each duration, and estimates of their relative errors.

        The exponential of [A t, B; 0, 0] is [Phi, Gamma / t; 0, I].
        """
        n, m = self.B.shape
        unit = _largest(self.B)  # B is scaled, so that a large one causes no squarings.
        X = np.zeros((durations.size, n + m, n + m))
        X[:, :n, :n] = np.multiply.outer(durations, self.A)
        X[:, :n, n:] = self.B / unit
        whole = exponential(X)[:, :n]
        first = exponential(SPLIT * X)[:, :n]
        second = exponential((1 - SPLIT) * X)[..., n:]
        mean = whole[..., n:]
        difference = _largest(first @ second - mean)
        # Unlike Phi, Gamma may pass through zero, so rounding counts against the size of its terms.
        terms = _largest(np.abs(first) @ np.abs(second))
        rounding = EPSILON * (1 + balanced_norm(self.A) * np.abs(durations)) * terms
        slope = _largest(whole[..., :n] @ self.B / unit)
        shift = EPSILON * (1 + abs(self.t0) / np.abs(durations)) * slope
        error = (SPLIT_SAFETY * difference + rounding + shift) / _largest(mean)
        return mean * (unit * durations[:, None, None]), np.where(durations == 0, 0, error)

    def _float_phi(self, durations: Array) -> tuple[Array, Array]:
        """Return exp(A t) for each duration, and estimates of their relative errors."""
        X = np.multiply.outer(durations, self.A)
        phi = exponential(X)
        again = exponential(SPLIT * X) @ exponential((1 - SPLIT) * X)
        size = np.abs(phi).max(axis=(1, 2)) + np.finfo(float).tiny
        difference = np.abs(again - phi).max(axis=(1, 2)) / size
        rounding = EPSILON * balanced_norm(self.A) * np.abs(durations)
        return phi, SPLIT_SAFETY * difference + rounding

    def jacobian(self, W: Array) -> Array:
        (back,), (back_error,) = self._float_phi(np.array([self.t0 - self.tf]))
        J = -W @ back.T
        root = np.sqrt(W.diagonal())
        terms = root.max() * root.sum() * np.abs(back).max()
        size = np.abs(J).max() + np.finfo(float).tiny
        error = (EPSILON + self.gramian_error + back_error) * terms / size
        if error <= TRUSTED_ERROR:
            return J
        if not self.can_be_precise:
            warn_of_digits("the Jacobian", error, _TOO_MANY_STATES)
            return J
        from .._precise.scaling import jacobian

        return jacobian(self.exact)


def _largest(M: Array) -> Array:
    """Return the size of each matrix in a stack, which is never zero."""
    return np.asarray(np.abs(M).max(axis=(-2, -1)) + np.finfo(float).tiny)


def _warn_of_cancellation(error: float) -> None:
    """Warn but never raise, since a target of exactly zero has no correct digit and is valid."""
    if error > PROMISED:
        warnings.warn(
            f"the terms of the target cancel, which leaves a relative error of up to {error:.0e}; "
            f"the system is past the limit of {MAX_PRECISE_STATES} states for extended precision",
            AccuracyWarning,
            stacklevel=5,
        )
