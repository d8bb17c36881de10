"""A projector whose constants follow from its parameters. W is never inverted in float64."""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, ProjectorError, in_range
from .closed_form import TOLERANCE, ClosedForm
from .pieces import walk
from .series import Ladder, decimals, log_norm, power_series, precision, with_enough_digits


def reachable(A: Array, B: Array) -> Array:
    """Orthonormal rows that span B, AB, ...; what cancels to half the digits counts as zero."""
    rows, queue = B.T[:0], [(b, b @ b) for b in B.T]
    while queue and len(rows) < len(A):
        v, size = queue.pop(0)
        v = v - rows @ v @ rows
        if v @ v > size.scaleb(-decimal.getcontext().prec):
            v = v / (v @ v).sqrt()
            rows = np.vstack([rows, v])
            queue.append((A @ v, (A * A).sum()))
    return rows


def whiten(W: Array, V: Array) -> Array | None:
    """L^-1 V, where L L^T = V W V^T; None if the working precision cannot tell L from singular."""
    rows = np.hstack([V @ W @ V.T, V])
    for i in range(len(V)):
        if not rows[i, i] > 0:
            return None
        rows[i + 1 :] -= np.outer(rows[i + 1 :, i] / rows[i, i], rows[i])
        rows[i] /= rows[i, i].sqrt()
    return rows[:, len(V) :]


def integrate(A: Array, B: Array, tf: Decimal) -> tuple[Ladder, Array, float]:
    """The Gramian by doubling, and the logarithm of its error in units of the last digit."""
    ladder = Ladder(A, tf)
    h = tf / 2**ladder.depth
    W = power_series(B @ B.T * h, lambda T, k: (A @ T + T @ A.T) * h / (k + 1))
    bound = log_norm(W) + ladder.lost
    for k in range(ladder.depth, 0, -1):
        W = W + ladder(k) @ W @ ladder(k).T
        bound += math.log10(2) + 2 * max(0, ladder.norms[k])
    return ladder, W, bound


class Parametric(ClosedForm):
    """The projector of a system with free parameters."""

    _integrals: Callable[..., tuple[Array, Array]]  # of tf and the parameters: W and J

    def _setup(self, given: dict[str, ArrayLike]) -> None:
        super()._setup(given)
        (ladder, B, V, W, M), digits = with_enough_digits(self._factor)
        with precision(digits):
            identity = decimals(np.eye(len(B)))
            move = np.hstack([-ladder(0), identity])
            self._exact_ends = M @ move
            self._ends = self._exact_ends.astype(float)
            if len(V) < len(B):
                N, noise = identity - V.T @ V, Decimal(10) ** (-digits // 2)
                N[np.abs(N) < noise] = 0
                gap = N @ move
                gap[np.abs(gap) < noise * np.abs(N) @ np.abs(move)] = 0
                self._gap = gap.astype(float).clip(-1e308, 1e308)
            G, left = walk(ladder, B), M.astype(float)

            def q(s: Array) -> Array:
                return np.tensordot(left, self._closed_phi(s) @ self.B, (1, 1)).swapaxes(0, 1)

            self._q = self._guard("basis", q, lambda x: M @ G(x), ladder, self.tf, self.tf**-0.5)
            scale = np.sqrt(np.abs(W.diagonal().astype(float)))
        self._gramian = self._confirm("gramian", W.astype(float), scale)

    def _factor(self) -> tuple[Any, float]:
        A, B, tf = self._exact()
        (n, rank, _), V = self._shape, reachable(A, B)
        if len(V) != rank:
            if decimal.getcontext().prec < 1500:
                return None, math.inf
            raise ProjectorError(
                f"the system loses controllability at {self!r}: its rank is {len(V)}, not {rank}. "
                "Fix these values and regenerate the module to work in the reachable subspace"
            )
        ladder, W, bound = integrate(A, B, tf)
        M = whiten(W, V if rank < n else decimals(np.eye(n)))
        if M is None:
            return None, math.inf
        return (ladder, B, V, W, M), max(ladder.lost, bound + 2 * log_norm(M))

    def _basis(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._q(self.tf - t)

    def _confirm(self, name: str, exact: Array, scale: Array) -> Array:
        """The closed form of W or J if it is within the tolerance of `exact`; else `exact`."""
        with np.errstate(all="ignore"):
            try:
                values = map(np.float64, [self.tf, *self.parameters.values()])
                form = self._integrals(*values)[name == "jacobian"]
                good = (np.abs(form - exact) < TOLERANCE / 100 * np.outer(scale, scale)).all()
            except (ArithmeticError, np.linalg.LinAlgError):
                good = False
        self._forms[name] = "closed form" if good else "series"
        return form if good else exact

    def jacobian(self) -> Array:
        """The shooting Jacobian J = -W Phi(-tf)^T, of shape ``(n, n)``."""

        def compute() -> tuple[Array, float]:
            A, B, tf = self._exact()
            (_, W, bound), back = integrate(A, B, tf), Ladder(A, -tf)
            J = -W @ back(0).T
            return J, bound + back.lost + back.norms[0] - log_norm(J) if B.any() else 0

        J = in_range("the Jacobian", with_enough_digits(compute)[0].astype(float))
        return self._confirm("jacobian", J, np.sqrt(np.abs(J).max()))
