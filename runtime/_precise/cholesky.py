"""Cholesky's factorization of an array of balls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._standalone.checks import Array


class LostPivot(Exception):
    """The working precision cannot show that the pivot in row `index` is positive."""

    def __init__(self, index: int) -> None:
        self.index = index


def cholesky(W: Array, kept: Callable[[Any], Any] = lambda x: x) -> tuple[Array, Array]:
    """Return L and its inverse, where W = L L^T.

    Each entry passes through `kept`. By default it keeps its radius, and encloses the true value.
    """
    L = np.zeros_like(W)
    for j in range(len(W)):
        column = W[j:, j] - L[j:, :j] @ L[j, :j]
        if not column[0] > 0:
            raise LostPivot(j)
        root = kept(column[0]).sqrt()
        L[j:, j] = [kept(x / root) for x in column]
    inverse = np.zeros_like(L)
    for j in range(len(L)):
        inverse[j, j] = kept(1 / L[j, j])
        for i in range(j + 1, len(L)):
            inverse[i, j] = kept(-(L[i, j:i] @ inverse[j:i, j]) / L[i, i])
    return L, inverse
