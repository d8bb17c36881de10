"""A projector for systems that have no closed form: the job of the paper's Algorithm 2."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._linear.exact_system import ExactSystem
from .._linear.flow import Flow, at
from .._linear.response import RESPONSE_NOISE, Factors, nonzero, orthonormalize, varying_response
from .._linear.state_space import matrices, matrix, require_one_order
from .._standalone.checks import Array, ProjectorError, in_range, real, warn_of_digits, within
from .._standalone.interface import Interface
from .._standalone.pieces import DEGREE, MAX_PANELS, fit
from .._stored import public, storable
from .precision import ConstantSystem
from .varying import varying_input_matrix

MAX_COEFFICIENTS = 100_000_000  # A basis with so many coefficients takes 800 MB.
GRAMIAN_ERROR = 1e-14  # The W of a time-varying system has at least this relative error.
# With more states, extended precision takes seconds or minutes. It then waits until the basis is
# asked for, which a problem with few given entries never does.
MAX_EAGER_STATES = 50
_REMEDY = (
    "the system is ill-conditioned on this horizon; if A and B are constant, give them as arrays, "
    "which allows extended precision"
)


@storable
class Checked:
    """A matrix that depends on time. Every value is checked, and has the same shape."""

    def __init__(self, name: str, function: Callable[..., Any], t0: float, n: int | None) -> None:
        self.name = name
        self.function = function
        self.n = n
        self.shape = matrix(f"{name}(t)", function(t0), n).shape

    def __call__(self, t: float) -> Array:
        M = matrix(f"{self.name}({t:.6g})", self.function(t), self.n)
        if M.shape != self.shape:
            raise ProjectorError(f"{self.name}(t) changes its shape at t = {t:.6g}")
        return M

    def tabulated(self, edges: Array) -> Checked:
        def sample(t: Array) -> Array:
            return np.array([*map(self, t)])

        floor = nonzero(np.abs(sample(edges)).max(axis=0).ravel())
        series: Any = fit(sample, edges, floor, MAX_PANELS, RESPONSE_NOISE)
        return Checked(self.name, series, edges[0], self.n)


def _on_demand(name: str) -> Any:
    """Return an attribute that factors a deferred projector when it is first read."""

    def value(p: NumericProjector) -> Any:
        assert p._constant_system
        with np.errstate(all="ignore"):
            p._keep(p._constant_system.precise_factors(p._max_panels))
        return vars(p)[name]

    return cached_property(value)


@public
@storable
class NumericProjector(Interface):
    """The projector of x' = A(t) x + B(t) u on [t0, tf], with the interface of a generated one.

    A and B are arrays or functions of t; or A is a state-space object and B is left out. With
    arrays, the precision rises until the control has nine digits. With a function, the work is in
    float64, and a warning says if that leaves fewer.
    """

    A: Any
    B: Any
    # It is None if A or B varies, and in older pickles.
    _constant_system: ConstantSystem | None = None
    _is_deferred = False
    _shape = _on_demand("_shape")
    _pieces = _on_demand("_pieces")
    _ends = _on_demand("_ends")
    _ends_error = _on_demand("_ends_error")
    _gap = _on_demand("_gap")
    _gramian = _on_demand("_gramian")

    def __init__(self, A: Any, B: Any = None, tf: float | None = None, t0: float = 0.0) -> None:
        self._store(A, B, tf, t0)
        self._factor(ExactSystem(self.A, self.B, self.t0, self.tf))

    @classmethod
    def _of_exact(cls, exact: ExactSystem, A: Array, B: Array, tf: float) -> NumericProjector:
        """Build from entries that float64 cannot hold, like 1/3. A, B and tf are those rounded."""
        projector = cls.__new__(cls)
        projector._store(A, B, tf, 0.0)
        projector._factor(exact)
        return projector

    def _store(self, A: Any, B: Any, tf: float | None, t0: float) -> None:
        A, B = matrices(A) if B is None else (A, B)
        require_one_order(A, B)
        if tf is None or real("tf", tf).ndim or real("t0", t0).ndim or not tf > t0:
            raise ProjectorError(f"tf must be a number above t0 = {t0}, not {tf}")
        t0 = float(t0)
        tf = float(tf)
        A = Checked("A", A, t0, None) if callable(A) else matrix("A", A, None).copy()
        n = A.shape[0]
        B = Checked("B", B, t0, n) if callable(B) else matrix("B", B, n).copy()
        for M in (A, B):
            if not callable(M):
                M.flags.writeable = False
        vars(self).update(A=A, B=B, t0=t0, tf=tf)
        self._rate = float(np.abs(np.linalg.eigvals(at(A, tf))).max())

    @property
    def _max_panels(self) -> int:
        n, m = self.B.shape
        return int(min(MAX_PANELS, MAX_COEFFICIENTS // ((DEGREE + 1) * n * m)))

    def _factor(self, exact: ExactSystem) -> None:
        with np.errstate(all="ignore"):
            if callable(self.A) or callable(self.B):
                response = varying_response(self.A, self.B, self.t0, self.tf, self._max_panels)
                factors = orthonormalize(response)
                error = factors.error if factors.rank_is_clear else 1
                warn_of_digits("the projector", error, _REMEDY)
                self._keep(factors)
                return
            system = ConstantSystem(exact, self.A, self.B, self.t0, self.tf)
            self._constant_system = system
            in_float64 = system.float_factors(self._max_panels)
            self._is_deferred = in_float64 is None and len(self.A) > MAX_EAGER_STATES
            if not self._is_deferred:
                self._keep(in_float64 or system.precise_factors(self._max_panels))

    def _keep(self, factors: Factors) -> None:
        n, m = self.B.shape
        self._shape = n, factors.rank, m
        self._pieces = factors.q
        self._ends = factors.ends
        self._ends_error = factors.ends_error
        self._gap = factors.gap
        self._gramian = factors.gramian

    def _exact_system(self) -> ExactSystem | None:
        return self._constant_system.exact if self._constant_system else None

    def _target(self, ends: Array) -> Array:
        if self._constant_system is None:
            return super()._target(ends)
        return self._constant_system.target(ends, self._ends, self._ends_error)

    def _basis(self, t: Array) -> Array:
        return self._pieces(t)

    def phi(self, t: ArrayLike) -> Array:
        """The transition matrix from t0 to t, of shape ``t.shape + (n, n)``."""
        t = within(t, self.t0, self.tf) if callable(self.A) else real("t", t)
        if not t.size:
            return np.empty(t.shape + self.A.shape)
        with np.errstate(all="ignore"):
            if self._constant_system:
                return in_range("phi(t)", self._constant_system.phi(t))
            return in_range(
                "phi(t)", Flow(self.A, self.t0, self.tf).transition(self.t0, self.tf)(t)
            )

    def input_matrix(self, t: ArrayLike) -> Array:
        """The integral of Phi(t, s) B(s) from t0 to t, of shape ``t.shape + (n, m)``.

        It is the state that an input held at 1 since t0 leads to: the Bd of a zero-order hold.
        """
        varies = callable(self.A) or callable(self.B)
        t = within(t, self.t0, self.tf) if varies else real("t", t)
        if not t.size:
            return np.empty(t.shape + self.B.shape)
        given = self.A, self.B, self.t0, self.tf
        with np.errstate(all="ignore"):
            if varies:
                return in_range("input_matrix(t)", varying_input_matrix(*given, t))
            system = self._constant_system or ConstantSystem(ExactSystem(*given), *given)
            return in_range("input_matrix(t)", system.input_matrix(t))

    def gramian(self) -> Array:
        """The controllability Gramian W over the horizon, of shape ``(n, n)``."""
        return in_range("the Gramian", self._gramian.copy())

    def jacobian(self) -> Array:
        """The shooting Jacobian J = -W Phi(t0, tf)^T, of shape ``(n, n)``."""
        with np.errstate(all="ignore"):
            if self._constant_system:
                return in_range("the Jacobian", self._constant_system.jacobian(self._gramian))
            back = Flow(self.A, self.t0, self.tf).transition(self.tf, self.t0)(self.t0)
            J = in_range("the Jacobian", -self._gramian @ back.T)
            lost = (np.abs(self._gramian) @ np.abs(back.T)).max() / (
                np.abs(J).max() + np.finfo(float).tiny
            )
        warn_of_digits("the Jacobian", GRAMIAN_ERROR * lost, _REMEDY)
        return J

    def __repr__(self) -> str:
        n, m = self.B.shape
        return f"NumericProjector({n} states, {m} inputs, t0={self.t0:g}, tf={self.tf:g})"

    def __getstate__(self) -> dict[str, Any]:
        """A function that does not pickle, such as a lambda, is stored as a series."""
        state = vars(self) | {"_grid": None}
        for name in ("A", "B"):
            try:
                pickle.dumps(state[name])
            except (pickle.PicklingError, AttributeError, TypeError):
                state[name] = getattr(self, name).tabulated(self._pieces.edges)
        return state
