"""The one fallback: Phi, Gamma and W by a Taylor series and doubling, in any arithmetic."""

import decimal
import math
from contextlib import AbstractContextManager
from copy import copy
from functools import cached_property
from typing import Any


def precision(digits: int, exponent: int = decimal.MAX_EMAX) -> AbstractContextManager[Any]:
    """Work in `digits` digits, whatever the caller's decimal settings are."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    context = decimal.Context(digits, decimal.ROUND_HALF_EVEN, -exponent, exponent, traps=traps)
    return decimal.localcontext(context)


def taylor_terms(digits: float, radians: float) -> int:
    """After how many terms the series of exp(radians) has `digits` digits."""
    terms = 1
    while radians and math.lgamma(terms + 1) - terms * math.log(radians) < digits * math.log(10):
        terms += 1
    return terms


class Doubling:
    """Phi(t), Gamma(t), W(t) and J(t) by scaling and squaring.

    Taylor series give Phi, Gamma and W for the short step h = t / 2**halvings. Each doubling of the
    step is then Gamma <- Gamma + Phi Gamma, W <- W + Phi W Phi^T and Phi <- Phi^2. The matrices
    need only @, +, -, .mT, and * and / by a number, so they may hold float64 stacks with error
    bounds, or numbers of any precision.
    """

    def __init__(self, A: Any, B: Any, t: Any, identity: Any, halvings: int, terms: int) -> None:
        self.A = A
        self.B = B
        self.t = t
        self.identity = identity
        self.halvings = halvings
        self.terms = terms
        self._steps: dict[int, Any] = {}

    def step(self, k: int) -> Any:
        """Phi(t / 2**k)."""
        if k not in self._steps:
            for level in range(max(k, self.halvings), k - 1, -1):
                if level in self._steps:
                    continue
                if level >= self.halvings:
                    self._steps[level] = self.short_phi(self.t / 2**level)
                else:
                    self._steps[level] = self._steps[level + 1] @ self._steps[level + 1]
        return self._steps[k]

    def short_phi(self, h: Any) -> Any:
        X = self.A * h
        total = self.identity
        for k in range(self.terms, 0, -1):
            total = self.identity + X @ total / k
        return total

    def short_input_matrix(self, h: Any) -> Any:
        X = self.A * h
        total = self.B
        for k in range(self.terms + 1, 1, -1):
            total = self.B + X @ total / k
        return total * h

    def short_gramian(self, h: Any) -> Any:
        X = self.A * h
        W = term = self.B @ self.B.mT * h
        for k in range(2, self.terms + 2):
            half = X @ term
            term = (half + half.mT) / k
            W = W + term
        return W

    @cached_property
    def phi(self) -> Any:
        return self.step(0)

    @cached_property
    def input_matrix(self) -> Any:
        Gamma = self.short_input_matrix(self.t / 2**self.halvings)
        for k in range(self.halvings, 0, -1):
            Gamma = Gamma + self.step(k) @ Gamma
        return Gamma

    def input_matrix_of(self, B: Any) -> Any:
        """Return Gamma for another B, from the same steps."""
        other = copy(self)
        other.B = B
        vars(other).pop("input_matrix", None)
        return other.input_matrix

    @cached_property
    def gramian(self) -> Any:
        W = self.short_gramian(self.t / 2**self.halvings)
        for k in range(self.halvings, 0, -1):
            W = W + self.step(k) @ W @ self.step(k).mT
        return W

    @cached_property
    def jacobian(self) -> Any:
        backward = self.short_phi(-self.t / 2**self.halvings)
        for _ in range(self.halvings):
            backward = backward @ backward
        return -(self.gramian @ backward.mT)
