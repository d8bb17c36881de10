"""A projector for systems that have no closed form: the job of the paper's Algorithm 2."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import ArrayLike

from ._flow import Flow, at, exponential
from ._problem import MAX_PANELS
from ._standalone.checks import Array, ProjectorError, in_range, real, warn_of_digits, within
from ._standalone.extended import radians
from ._standalone.interface import Interface
from ._standalone.pieces import DEGREE, Pieces, fit, walk
from ._statespace import matrices

MAX_COEFFICIENTS = 100_000_000
_REMEDY = "the system is ill-conditioned on this horizon; if it is constant, use derive"


class Checked:
    """A matrix that depends on time. Every value is checked, and has the same shape."""

    def __init__(self, name: str, function: Callable[..., Any], t0: float, n: int | None) -> None:
        self.name, self.function, self.n = name, function, n
        self.shape = _matrix(f"{name}(t)", function(t0), n).shape

    def __call__(self, t: float) -> Array:
        M = _matrix(f"{self.name}({t:.6g})", self.function(t), self.n)
        if M.shape != self.shape:
            raise ProjectorError(f"{self.name}(t) changes its shape at t = {t:.6g}")
        return M

    def tabulated(self, edges: Array) -> Checked:
        def sample(t: Array) -> Array:
            return np.array([*map(self, t)])

        floor = _floor(np.abs(sample(edges)).max(axis=0).ravel())
        series: Any = fit(sample, edges, floor, MAX_PANELS, 1e-9)
        return Checked(self.name, series, edges[0], self.n)


def _matrix(name: str, value: Any, n: int | None) -> Array:
    """A square matrix, or one with n rows."""
    M = real(name, value.toarray() if hasattr(value, "toarray") else value)
    M = M.reshape(-1, 1) if M.ndim < 2 else M
    if M.ndim != 2 or not M.size or len(M) != (n or M.shape[1]):
        need = f"a matrix with {n} rows" if n else "a square matrix"
        raise ProjectorError(f"{name} must be {need}, but its shape is {M.shape}")
    return M


class NumericProjector(Interface):
    """The projector of x' = A(t) x + B(t) u on [t0, tf], with the interface of a generated one.

    A and B are arrays or functions of t; or A is a state-space object and B is left out. The basis
    comes from one QR factorization, in float64. It warns if that leaves fewer than nine digits.
    """

    A: Any
    B: Any

    def __init__(self, A: Any, B: Any = None, tf: float | None = None, t0: float = 0.0) -> None:
        A, B = matrices(A) if B is None else (A, B)
        if tf is None or real("tf", tf).ndim or real("t0", t0).ndim or not tf > t0:
            raise ProjectorError(f"tf must be a number above t0 = {t0}, not {tf}")
        t0, tf = float(t0), float(tf)
        A = Checked("A", A, t0, None) if callable(A) else _matrix("A", A, None).copy()
        n = A.shape[0]
        B = Checked("B", B, t0, n) if callable(B) else _matrix("B", B, n).copy()
        for M in (A, B):
            if not callable(M):
                M.flags.writeable = False
        vars(self).update(A=A, B=B, t0=t0, tf=tf)
        self._rate = float(np.abs(np.linalg.eigvals(at(A, tf))).max())
        most = min(MAX_PANELS, MAX_COEFFICIENTS // ((DEGREE + 1) * n * B.shape[1]))
        with np.errstate(all="ignore"):
            response = self._varying if callable(A) or callable(B) else self._constant
            self._orthonormalize(*response(most))

    def _constant(self, most: int) -> tuple[Pieces, Array, Array, float]:
        """G, Phi(tf, t0), the size of the terms that make each row of G, and their precision."""
        from scipy.linalg import matrix_balance

        horizon = self.tf - self.t0
        A, (d, _) = matrix_balance(self.A * horizon, permute=False, separate=True)
        step = cache(lambda k: _finite(exponential(A / 2.0**k) * d[:, None] / d))
        G, octaves = walk(step, self.B), int(np.log2(1 + np.abs(A).sum(axis=0).max())) + 2
        terms = [np.abs(step(k)) @ np.abs(G(2.0**-k)) * 2 ** (-k / 2) for k in range(1, octaves)]
        size = _floor(np.max([np.abs(G(1.0)) / 2**octaves, *terms], axis=(0, 2)))
        floor = size.repeat(self.B.shape[1])
        back = fit(lambda x: np.array([*map(G, x.tolist())]), np.array([0.0, 1]), floor, most, 1e-9)
        edges = np.r_[self.t0, self.tf - horizon * back.edges[-2::-1]]
        flipped = back.series[::-1] * (-1.0) ** np.arange(DEGREE + 1)[:, None, None]
        noise = 2e-15 + 4e-16 * radians(self.A, horizon) + Flow(self.A, self.t0, self.tf).grain
        return Pieces(edges, flipped), step(0), size, noise

    def _varying(self, most: int) -> tuple[Pieces, Array, Array, float]:
        t0, tf = self.t0, self.tf
        flow = Flow(self.A, t0, tf).adjoint(t0, tf)
        transposed = flow.transition(-tf, -t0)

        def factors(t: Array) -> tuple[Array, Array]:
            return _finite(transposed(-t).mT), np.array([at(self.B, x) for x in t])

        phi, B = factors(np.linspace(t0, tf, 257))
        size = _floor((np.abs(phi) @ np.abs(B)).max(axis=(0, 2)))
        edges, floor = np.linspace(t0, tf, 17), size.repeat(B.shape[2])
        G = fit(lambda t: np.matmul(*factors(t)), edges, floor, most, max(1e-9, 100 * flow.rtol))
        return G, phi[0], size, flow.rtol * (10 if flow.stiff else 1)

    def _orthonormalize(self, G: Pieces, phi: Array, size: Array, noise: float) -> None:
        n, m = self.B.shape
        x, weights = legendre.leggauss(DEGREE + 1)
        samples = chebyshev.chebvander(x, DEGREE) @ G.series.reshape(-1, DEGREE + 1, n * m)
        samples = samples.reshape(G.series.shape).mT
        roots = np.sqrt(np.diff(G.edges)[:, None] * weights / 2)[..., None, None]
        R: Any = np.linalg.qr(_finite(samples * roots / size).reshape(-1, n), "r")
        _, sigma, V = np.linalg.svd(R)
        rank = int((sigma > 30 * noise * sigma[0]).sum())
        if rank < n:  # A mode that grows may hide others, which show once it is scaled down.
            start = np.abs(at(self.B, self.tf)).max() + 1e-300
            level = samples / np.maximum(np.abs(samples).max(axis=3, keepdims=True), start)
            gap = not rank or sigma[rank - 1] > 1e6 * noise * sigma[0]
            if not gap or np.linalg.matrix_rank(level.reshape(-1, n), rtol=1e3 * noise) > rank:
                warn_of_digits("the projector", 1, _REMEDY)
        if rank:
            warn_of_digits("the projector", noise * sigma[0] / sigma[rank - 1], _REMEDY)
        # The triangular factor keeps axes that are decoupled apart; the SVD would mix them.
        M = np.linalg.inv(R).T if rank == n else V[:rank] / sigma[:rank, None]
        move, outside = np.hstack([-phi, np.eye(n)]), V[rank:].T @ V[rank:]
        outside[np.abs(outside) < 1e3 * noise] = 0
        self._shape, self._ends = (n, rank, m), M / size @ move
        self._gap = (outside / size / size[:, None] * size.min() ** 2)[: n * (rank < n)] @ move
        self._pieces = Pieces(G.edges, (M / size) @ G.series)
        self._gramian = (R * size).T @ (R * size)

    def _basis(self, t: Array) -> Array:
        return self._pieces(t)

    def phi(self, t: ArrayLike) -> Array:
        """The transition matrix from t0 to t, of shape ``t.shape + (n, n)``."""
        t = within(t, self.t0, self.tf) if callable(self.A) else real("t", t)
        if not t.size:
            return np.empty(t.shape + self.A.shape)
        with np.errstate(all="ignore"):
            return in_range(
                "phi(t)", Flow(self.A, self.t0, self.tf).transition(self.t0, self.tf)(t)
            )

    def gramian(self) -> Array:
        """The controllability Gramian W over the horizon, of shape ``(n, n)``."""
        return in_range("the Gramian", self._gramian.copy())

    def jacobian(self) -> Array:
        """The shooting Jacobian J = -W Phi(t0, tf)^T, of shape ``(n, n)``."""
        with np.errstate(all="ignore"):
            back = Flow(self.A, self.t0, self.tf).transition(self.tf, self.t0)(self.t0)
            J = in_range("the Jacobian", -self._gramian @ back.T)
            lost = (np.abs(self._gramian) @ np.abs(back.T)).max() / (np.abs(J).max() + 1e-300)
        warn_of_digits("the Jacobian", 1e-14 * lost, _REMEDY)
        return J

    def __repr__(self) -> str:
        n, _, m = self._shape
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


def _finite(M: Array) -> Array:
    if not np.abs(M).max() < 1e150:
        raise ProjectorError(f"the transition matrix is too large for float64; {_REMEDY}")
    return M


def _floor(size: Array) -> Array:
    """Sizes, with those of rows that are zero replaced."""
    return np.where(size > 0, size, size.max() or 1)
