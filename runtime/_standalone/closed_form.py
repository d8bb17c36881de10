"""Closed forms in float64, each replaced by a series wherever it proves inaccurate."""

import math
from collections.abc import Callable
from decimal import Decimal
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, ProjectorError, in_range, real, warn_of_digits
from .interface import Interface
from .pieces import fit, walk
from .series import Ladder, decimals, precision, with_enough_digits

Curve = Callable[[Array], Array]
TOLERANCE = 1e-11  # what a closed form must meet, well inside the accuracy that is promised
MAX_PANELS = 4096


def combine(*terms: tuple[ArrayLike, ArrayLike]) -> Array:
    """Sum the terms (function of t, constant matrix) to shape ``t.shape + matrix.shape``."""
    modes, matrices = np.array([x for x, _ in terms]), np.array([M for _, M in terms], float)
    total = modes.reshape(len(terms), -1).T @ matrices.reshape(len(terms), -1)
    return total.reshape(modes.shape[1:] + matrices.shape[1:])


def radians(A: Array, horizon: float) -> float:
    """The largest angle through which a mode turns before it dies out or the horizon ends."""
    rates = np.linalg.eigvals(A) * horizon
    return float((np.abs(rates.imag) / np.maximum(1, np.abs(rates.real) / 40)).max())


def error_of(form: Curve, t: Array, exact: Array, floor: float | None) -> float:
    """The largest relative error of `form` at the times `t`, measured as in `fit`."""
    size = np.abs(exact)
    norm = size.max(axis=(1, 2), keepdims=True, initial=0)
    with np.errstate(all="ignore"):
        try:
            error = np.abs(form(t) - exact) / (norm + 1e-290 if floor is None else size + floor)
        except (ArithmeticError, np.linalg.LinAlgError):
            return math.inf
    return float(np.nan_to_num(error[norm[:, 0, 0] < 1e300], nan=np.inf).max(initial=0))


class ClosedForm(Interface):
    """A projector for constant A and B whose transition matrix is known as a formula."""

    A: Array
    B: Array
    parameters: MappingProxyType[str, float]
    _system: Callable[..., tuple[Any, Any, Any]]  # of the parameters: A, B and tf as decimals
    _phi: Callable[..., Array]  # of t and the parameters
    _exact_ends: Array  # `_ends` in decimals
    _gramian: Array
    _forms: dict[str, str]

    def _setup(self, given: dict[str, ArrayLike]) -> None:
        for name, value in given.items():
            if real(name, value).ndim:
                raise ProjectorError(f"{name} must be one number")
        values = {name: float(real(name, value)) for name, value in given.items()}
        vars(self)["parameters"] = MappingProxyType(values)
        with precision(76):
            A, B, tf = self._exact()
        A, B = in_range("A", A.astype(float)), in_range("B", B.astype(float))
        A.flags.writeable = B.flags.writeable = False
        vars(self).update(A=A, B=B, tf=float(tf))
        self._rate = float(np.abs(np.linalg.eigvals(A)).max())
        self._transitions: dict[float, Curve] = {}
        self._forms = {}

    def __getattr__(self, name: str) -> float:
        if name not in vars(self).get("parameters", ()):
            raise AttributeError(f"the projector has no attribute {name!r}")
        return self.parameters[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._restore, (dict(self.parameters),)

    @classmethod
    def _restore(cls, parameters: dict[str, float]) -> "ClosedForm":
        return cls(**parameters)

    def __repr__(self) -> str:
        return f"Projector({', '.join(f'{k}={v!r}' for k, v in self.parameters.items())})"

    def _exact(self) -> tuple[Array, Array, Decimal]:
        try:
            A, B, tf = self._system(*map(decimals, self.parameters.values()))
            A, B, tf = (decimals(np.array(x, object)) for x in (A, B, tf))
            if not all(x.is_finite() for x in [*A.flat, *B.flat, tf]):
                raise ArithmeticError
        except ArithmeticError:
            raise ProjectorError(f"A, B or tf is undefined for {self!r}") from None
        if tf <= 0:
            raise ProjectorError(f"tf must be positive, not {tf}")
        return A, B, tf

    def _closed_phi(self, t: Array) -> Array:
        return self._phi(t, *map(np.float64, self.parameters.values()))

    def phi(self, t: ArrayLike) -> Array:
        """The transition matrix exp(A t), of shape ``t.shape + (n, n)``, for any real t."""
        t = real("t", t)
        past = t < 0
        with np.errstate(all="ignore"):
            result = self._transition(t.max(initial=0))(np.maximum(t, 0))
            if past.any():
                result[past] = self._transition(t.min())(t[past])
            return result if np.isfinite(np.vdot(result, result)) else in_range("phi(t)", result)

    def _transition(self, reach: float) -> Curve:
        h = (
            self.tf
            if 0 <= reach <= self.tf
            else math.copysign(2 ** np.ceil(np.log2(abs(reach))), reach)
        )
        if h not in self._transitions:

            def climb() -> tuple[Ladder, float]:
                ladder = Ladder(self._exact()[0], decimals(h))
                return ladder, ladder.lost

            ladder, digits = with_enough_digits(climb)
            with precision(digits):
                exact = walk(ladder, decimals(np.eye(len(self.A))))
                self._transitions[h] = self._guard("phi", self._closed_phi, exact, ladder, h, None)
        return self._transitions[h]

    def _guard(
        self,
        name: str,
        form: Curve,
        exact: Callable[[float], Array],
        ladder: Ladder,
        h: float,
        floor: float | None,
    ) -> Curve:
        """Return `form` if it matches `exact` from 0 to h, and otherwise a series that does."""

        def sample(x: Array) -> Array:
            return np.array([exact(fraction) for fraction in x.tolist()], float)

        x, angle = ladder.probes(), radians(self.A, h)
        error = error_of(form, x * h, sample(x), floor)
        rounding = 4e-16 * angle  # No method can undo the rounding of t in a phase.
        if error > TOLERANCE + rounding and angle < 2 * MAX_PANELS:
            pieces = fit(sample, np.linspace(0, 1, 3), floor, 2 * MAX_PANELS)
            self._forms[name] = "series"
            return lambda t: pieces(t / h)
        advice = f"it turns through {angle:.0e} radians; shorten the horizon"
        if error > TOLERANCE + rounding:
            advice += ", or fix the parameters and regenerate the module"
        warn_of_digits(name, max(error, rounding), advice)
        self._forms[name] = "closed form"
        return form

    def _target(self, ends: Array) -> Array:
        r, size = ends @ self._ends.T, np.abs(ends) @ np.abs(self._ends.T)
        doubtful = ~(1e-4 * size.max(axis=-1, initial=0) <= np.abs(r).max(axis=-1, initial=0))
        if doubtful.any():  # xf is near the free response, and float64 cancels.
            with precision(1000):
                r[doubtful] = decimals(ends[doubtful]) @ self._exact_ends.T
        return r

    def gramian(self) -> Array:
        """The controllability Gramian W over [0, tf], of shape ``(n, n)``."""
        return in_range("the Gramian", self._gramian.copy())
