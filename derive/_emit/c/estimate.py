"""The error bounds of templates/header.h.j2 in NumPy, to foresee where a header refuses."""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from ..._runtime import EPSILON, Array

# These are the template's, which gives their reasons.
ROUNDOFF = EPSILON / 2
TOLERANCE = 5e-10
NEGLIGIBLE = 1e-300
MOST_HALVINGS = 60
TERMS = 60


@dataclass(frozen=True)
class Bounded:
    value: Array
    error: Array

    @property
    def T(self) -> Bounded:
        return Bounded(self.value.T, self.error.T)

    def __neg__(self) -> Bounded:
        return Bounded(-self.value, self.error)


def product(X: Bounded, Y: Bounded, plus: Bounded | None = None, factor: float = 1) -> Bounded:
    """plus + factor X Y."""
    size = np.abs(X.value) @ np.abs(Y.value)
    error = (np.abs(X.value) + X.error) @ Y.error + X.error @ np.abs(Y.value)
    M = Bounded(factor * X.value @ Y.value, abs(factor) * (error + 4 * ROUNDOFF * size))
    return _sum(plus, M) if plus else M


def is_accurate(M: Bounded, key: str) -> bool:
    root = np.sqrt(np.abs(M.value.diagonal()))
    scale = np.outer(root, root) if key == "W" else np.abs(M.value).max()
    return bool(np.isfinite(M.value).all() and (M.error <= TOLERANCE * scale + NEGLIGIBLE).all())


def waves_at(delta: float, delta_error: float, t: float) -> SimpleNamespace:
    beta = np.sqrt(abs(delta))
    angle = beta * t
    span = abs(t) if abs(angle) < 1 else 1 / beta
    c = np.cos(angle) if delta > 0 else np.cosh(angle)
    s = t if angle == 0 else (np.sin(angle) if delta > 0 else np.sinh(angle)) / beta
    height = 1 if delta > 0 else c
    roundings = 8 + 2 * abs(angle) + delta_error * abs(t) * span
    return SimpleNamespace(c=c, s=s, c_size=height, s_size=height * span, roundings=roundings)


def doubled(A: Bounded, B: Bounded, t: float, key: str) -> Bounded:
    """Phi, Gamma, W or J by scaling and doubling."""
    n = len(A.value)
    identity = Bounded(np.eye(n), np.zeros((n, n)))
    rate = np.abs(np.linalg.eigvals(np.abs(A.value))).max()
    halvings = min(MOST_HALVINGS, math.ceil(math.log2(max(1, rate * t))))
    h = t / 2**halvings
    phi = _series(A, h, identity, 1)
    back = _series(A, -h, identity, 1)
    if key in ("W", "J"):
        M = _series(A, h, product(B, B.T, factor=h), 2, is_two_sided=True)
        M = -product(M, back.T) if key == "J" else M
    else:
        M = _series(A, h, product(identity, B, factor=h), 2)
    for _ in range(halvings):
        if key == "J":
            M = product(M, back.T, product(phi, M))
            back = product(back, back)
        else:
            M = product(product(phi, M), phi.T, M) if key == "W" else product(phi, M, M)
        phi = product(phi, phi)
    return phi if key == "Phi" else M


def _sum(X: Bounded, Y: Bounded) -> Bounded:
    value = X.value + Y.value
    return Bounded(value, X.error + Y.error + np.minimum(ROUNDOFF * np.abs(value), np.abs(Y.value)))


def _series(A: Bounded, h: float, term: Bounded, first: int, is_two_sided: bool = False) -> Bounded:
    total = term
    for k in range(first, TERMS + 2 * len(A.value)):
        left = product(A, term, factor=h / k)
        term = product(term, A.T, left, h / k) if is_two_sided else left
        total = _sum(total, term)
    return total
