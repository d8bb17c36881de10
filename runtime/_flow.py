"""Linear differential equations whose matrices may depend on time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._standalone.checks import Array, ProjectorError

MAX_EVALUATIONS = 2_000_000


def at(M: Any, t: float) -> Array:
    return M(t) if callable(M) else M


class Flow:
    """Solves y' = A(t) y + f(t) on parts of [t0, tf], and gives up before that takes for ever."""

    def __init__(self, A: Any, t0: float, tf: float) -> None:
        times = np.linspace(t0, tf, 33 if callable(A) else 1)
        rates = np.linalg.eigvals([at(A, t) for t in times]).real * (tf - t0)
        self.A, self.growth, self.stiff = A, max(0.0, rates.max()), rates.min() < -2000
        self.longest, self.evaluations = (tf - t0) / 32, 0

    def run(
        self,
        start: float,
        end: float,
        y: Array,
        atol: Any,
        f: Callable[[float], Array] | None = None,
    ) -> Any:
        """From y, a vector or a matrix, at `start`; SciPy's solution, with y flattened."""
        from scipy.integrate import solve_ivp

        def slope(t: float, flat: Array) -> Array:
            self.evaluations += 1
            if self.evaluations > MAX_EVALUATIONS:
                raise ProjectorError(
                    f"integrating the system passed the limit of {MAX_EVALUATIONS} steps"
                )
            change = at(self.A, t) @ flat.reshape(y.shape)
            return change.ravel() if f is None else change + f(t)

        def jacobian(t: float, _: Array) -> Array:
            return np.kron(at(self.A, t), np.eye(y.size // len(y)))

        method: dict[str, Any] = (
            {"method": "LSODA", "jac": jacobian} if self.stiff else {"method": "DOP853"}
        )
        with np.errstate(all="ignore"):
            solution = solve_ivp(
                slope, (start, end), y.ravel(), rtol=1e-13, atol=atol, dense_output=True,
                max_step=self.longest, **method,
            )  # fmt: skip
        if not (solution.success and np.isfinite(solution.y).all()):
            raise ProjectorError(
                "the system cannot be integrated: it overflows float64 or is not smooth"
            )
        return solution

    def transition(self, start: float, end: float) -> Callable[[Any], Array]:
        """The function t -> Phi(t, start), for t from start to end."""
        from scipy.linalg import expm

        if not callable(self.A):
            return lambda t: expm(np.multiply.outer(np.subtract(t, start), self.A))
        identity = np.eye(len(self.A(start)))
        solution = self.run(start, end, identity, 1e-16).sol
        return lambda t: solution(np.ravel(t)).T.reshape(np.shape(t) + identity.shape)

    def adjoint(self, t0: float, tf: float) -> Flow:
        """The flow whose transition(-s, ...) at -t is the transpose of Phi(s, t)."""
        return Flow((lambda t: self.A(-t).T) if callable(self.A) else self.A.T, -tf, -t0)
