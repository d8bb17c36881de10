"""Linear differential equations whose matrices may depend on time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._standalone.checks import Array, ProjectorError

MAX_SLOPE_EVALUATIONS = 2_000_000
# A series may take so many terms beyond the n that the last entry of a chain needs to begin.
EXTRA_TERMS = 30
SETTLED = 1e-18  # A term this much smaller than its sum is below the rounding error.
SAMPLES = 33  # The rates and sizes of an A that depends on time are estimated from so many samples.
# With more time constants than this in the horizon, a method for stiff systems is used.
STIFF_DECAY = 2000
# The integrator takes at least so many steps, so that it samples the whole horizon.
MIN_INTEGRATOR_STEPS = 32
RTOL_FACTOR = 10  # The integrator's tolerance is this many times the error from rounded times.
RTOL_RANGE = (1e-13, 1e-3)  # That tolerance is kept within this range.
# A slope this far below its size would make SciPy's error norm underflow.
NEGLIGIBLE_SLOPE = 1e-100
# Below this fraction of the estimated size of an entry of Phi, errors count as absolute.
PHI_FLOOR = 1e-3
# This keeps the tolerance positive for an entry of Phi that is always zero.
MIN_ENTRY_SIZE = 1e-100


def at(M: Any, t: float) -> Array:
    return M(t) if callable(M) else M


def balanced_norm(A: Array) -> float:
    """Return the larger of the 1-norm and the maximum norm of A, after balancing it."""
    from scipy.linalg import matrix_balance

    with np.errstate(all="ignore"):
        size = np.abs(matrix_balance(A, permute=False)[0])
    return float(max(size.sum(axis=0).max(), size.sum(axis=1).max()))


def exponential(M: Array) -> Array:
    """Return exp of a stack of matrices, with each entry accurate to the size of its own terms.

    SciPy's is accurate only in norm, which loses the tiny entries of a long chain and the slow
    modes of a stiff system. So this sums the series until every entry has settled, and while it
    squares it keeps the diagonal's distance from 1 apart.
    """
    n = M.shape[-1]
    diagonal: Any = (..., *np.diag_indices(n))
    squarings = max(0, int(np.frexp(np.abs(M).sum(axis=-1).max())[1]))
    scaled = np.ldexp(M, -squarings)
    term = scaled
    F = scaled
    for k in range(2, n + EXTRA_TERMS):
        term = term @ scaled / k
        F = F + term
        if (np.abs(term) <= SETTLED * np.abs(F)).all():
            break
    offset = F[diagonal].copy()
    F[diagonal] += 1
    for _ in range(squarings):
        # This is the diagonal of F @ F - I, formed without adding 1 and taking it away again.
        off_diagonal = (F * F.mT * (1 - np.eye(n))).sum(axis=-1)
        new_offset = offset * (2 + offset) + off_diagonal
        near_one = np.abs(new_offset) < 0.5
        F = F @ F
        offset = np.where(near_one, new_offset, F[diagonal] - 1)
        F[diagonal] = np.where(near_one, 1 + new_offset, F[diagonal])
    return F


class Flow:
    """An integrator of y' = A(t) y + f(t) on parts of [t0, tf], with a limit on its work."""

    def __init__(self, A: Any, t0: float, tf: float) -> None:
        times = np.linspace(t0, tf, SAMPLES if callable(A) else 1)
        samples = np.array([at(A, t) for t in times])
        rates = np.linalg.eigvals(samples) * (tf - t0)
        self.A = A
        self.growth = max(0.0, rates.real.max())
        self.stiff = rates.real.min() < -STIFF_DECAY
        self.magnitude = np.abs(samples).max(axis=0) * (tf - t0)
        # Far from 0, times are too coarse for more digits than this.
        time_resolution = np.spacing(min(abs(t0), abs(tf))) / (tf - t0) * (1 + np.abs(rates).max())
        self.time_resolution = float(time_resolution)
        self.rtol = float(np.clip(RTOL_FACTOR * time_resolution, *RTOL_RANGE))
        self.longest = (tf - t0) / MIN_INTEGRATOR_STEPS
        self.evaluations = 0

    def run(
        self,
        start: float,
        end: float,
        y: Array,
        size: Array,
        f: Callable[[float], Array] | None = None,
    ) -> Any:
        """Integrate from a vector or matrix y at `start`; return SciPy's flattened solution.

        An entry's error counts against its value or its `size`, whichever is larger.
        """
        from scipy.integrate import solve_ivp

        def slope(t: float, flat: Array) -> Array:
            self.evaluations += 1
            if self.evaluations > MAX_SLOPE_EVALUATIONS:
                raise ProjectorError(
                    f"integrating the system passed the limit of {MAX_SLOPE_EVALUATIONS} steps"
                )
            change = at(self.A, t) @ flat.reshape(y.shape)
            change = change.ravel() if f is None else change + f(t)
            change[np.abs(change) < NEGLIGIBLE_SLOPE * size] = 0
            return change

        def jacobian(t: float, _: Array) -> Array:
            return np.kron(at(self.A, t), np.eye(y.size // len(y)))

        method: dict[str, Any] = (
            {"method": "LSODA", "jac": jacobian} if self.stiff else {"method": "DOP853"}
        )
        with np.errstate(all="ignore"):
            solution = solve_ivp(
                slope, (start, end), y.ravel(), rtol=self.rtol, atol=self.rtol * size,
                dense_output=True, max_step=self.longest, **method,
            )  # fmt: skip
        if not (solution.success and np.isfinite(solution.y).all()):
            raise ProjectorError(
                "the system cannot be integrated: it overflows float64 or is not smooth"
            )
        return solution

    def transition(self, start: float, end: float) -> Callable[[Any], Array]:
        """Return the function t -> Phi(t, start), for t from start to end."""
        if not callable(self.A):
            return lambda t: exponential(np.multiply.outer(np.subtract(t, start), self.A))
        identity = np.eye(len(self.magnitude))
        spectral_radius = np.abs(np.linalg.eigvals(self.magnitude)).max()
        size = exponential(self.magnitude / max(1, spectral_radius))
        solution = self.run(start, end, identity, PHI_FLOOR * size.ravel() + MIN_ENTRY_SIZE).sol
        return lambda t: solution(np.ravel(t)).T.reshape(np.shape(t) + identity.shape)

    def adjoint(self, t0: float, tf: float) -> Flow:
        """Return the flow whose transition(-s, ...) at -t is the transpose of Phi(s, t)."""
        return Flow((lambda t: self.A(-t).T) if callable(self.A) else self.A.T, -tf, -t0)
