"""One point at which float64 cannot serve: what is the same in every more precise arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from runtime import ProjectorError
from runtime._standalone.checks import Array

from .bounded import Formula, Number, rounded, split
from .facts import (
    HAS_ASSUMPTIONS,
    HAS_DRIFT,
    HORIZON_IS_GIVEN,
    MAY_BE_UNDEFINED,
    POLYNOMIAL,
    RANK_MAY_FALL,
    UNCONTROLLABLE,
)
from .steering import Steering, whiten
from .system import ClosedForm, Points, Quantity, System

Curve = Callable[[Array], Array]  # a matrix function of time
SURE_DIGITS = 1500  # What cancels to half of these is zero: float64 spans fewer.
HUGE = 1e308  # stands for what float64 cannot hold


def exact(x: Number) -> Fraction:
    """A number as a fraction. A float means the digits that it prints with."""
    return Fraction(str(x)) if isinstance(x, float) else Fraction(x)


def exact_matrix(rows: Any) -> Array:
    return np.asarray(np.frompyfunc(exact, 1, 1)(np.array(rows, object)))


class ExactForm(ClosedForm):
    """The formulas on fractions."""

    number = staticmethod(exact)

    def run(self, formula: Formula) -> Array:
        return exact_matrix(next(formula))

    if HORIZON_IS_GIVEN:

        def horizon(self, tf: Array) -> Any:
            return tf[0, 0]


def floats(M: Array) -> Array:
    return np.array([rounded(x) for x in M.flat], float).reshape(M.shape)


def row_scale(M: Array) -> Any:
    return np.abs(M).max(axis=-1, keepdims=True, initial=0)


class Maps(NamedTuple):
    """Matrices that act on (x0, xf), in the precise arithmetic."""

    target: Array  # gives r
    gap: Array  # gives the part of the move that no control can make; no rows at full rank


class Precise:
    """A system at one point, which must be valid. A subclass provides these methods."""

    arithmetic: Callable[..., AbstractContextManager[Any]]  # in the digits given, or in enough
    numbers: Callable[..., Array]  # from fractions
    root: Callable[..., Array]
    noise: Callable[..., Any]  # the relative size below which a result counts as zero
    settled: Callable[..., Any]  # a quantity, with more correct digits than float64 holds
    basis: Callable[..., Curve | None]  # q in the time left; None if the formula is accurate

    def __init__(self, system: System, point: Points) -> None:
        self.system = system
        self.point = point
        with self.arithmetic():
            form = self.defined_form() if MAY_BE_UNDEFINED else self.closed_form()
            if HAS_ASSUMPTIONS:
                for claim, holds in system.assumptions(*form.values).items():
                    if not holds:
                        raise ProjectorError(f"this projector assumes {claim}, unlike {self.place}")
        if form.tf is not None and form.tf <= 0:
            raise ProjectorError(f"tf must be positive, not {rounded(form.tf):g}")
        self.A, self.B = split(floats(form.AB))
        if HAS_DRIFT:
            self.drift = floats(form.AB[:, -1])
        self.t = rounded(form.t)

    @property
    def place(self) -> str:
        unused = "" if self.point.t is None else self.system.horizon
        return ", ".join(f"{k}={float(x)!r}" for k, x in self.point.values.items() if k != unused)

    def defined_form(self) -> ClosedForm:
        try:
            form = self.closed_form()
            if HAS_ASSUMPTIONS:
                self.system.assumptions(*form.values)
        except ArithmeticError:
            raise ProjectorError(f"the system is undefined or too large at {self.place}") from None
        return form

    def closed_form(self, t: float | None = None) -> ClosedForm:
        point = self.point if t is None else self.point._replace(t=t)
        return ExactForm(self.system, point)

    @cached_property
    def maps(self) -> Maps:
        both = np.hstack(self.settled(Quantity("the target", self._maps, row_scale)))
        if HAS_DRIFT:
            both = both[:, :-1]  # The map of xf was padded with a column of zeros.
        return Maps(*np.split(both, [self.system.shape[1]]))

    def _maps(self, method: Any) -> Array | None:
        """The maps of x0 and of xf; None if the working precision cannot tell L from singular."""
        n = self.system.shape[0]
        identity = self.numbers(np.eye(n, dtype=object) * Fraction(1))
        if RANK_MAY_FALL and not UNCONTROLLABLE and len(self.reachable()) < n:
            _ = self.subspace  # It takes a closer look, and refuses a rank that has fallen.
        V = self.subspace if UNCONTROLLABLE else identity
        W = V @ method.gramian @ V.T if UNCONTROLLABLE else method.gramian
        try:
            inverse_L = whiten(W, V, self.root)
        except ArithmeticError:
            return None
        if HAS_DRIFT:
            drift = self.numbers(self.closed_form().AB[:, -1:])
            offset = method.offset if POLYNOMIAL else method.input_matrix_of(drift)
            move = np.array([-np.hstack([offset, method.phi]), np.hstack([identity, 0 * drift])])
            maps = np.array(inverse_L @ move)
        else:
            maps = np.array([-inverse_L @ method.phi, inverse_L])
        if UNCONTROLLABLE:
            with self.arithmetic(SURE_DIGITS):
                outside = identity - V.T / (V * V).sum(axis=1) @ V
                outside[np.abs(outside) < self.noise()] = 0
            if not HAS_DRIFT:
                move = np.array([-method.phi, identity])
            gap = outside @ move
            gap[np.abs(gap) < self.noise() * np.abs(outside) @ np.abs(move)] = 0
            if HAS_DRIFT:
                # A drift within the reachable subspace stays there, however its offset is rounded.
                noise = self.noise() * np.abs(outside) @ np.abs(drift)
                gap[0, :, 0] *= int((np.abs(outside @ drift) > noise).any())
            maps = np.concatenate([maps, gap], axis=1)
        return maps

    @cached_property
    def subspace(self) -> Array:
        """The reachable rows, in so many digits that their number is sure."""
        rank = self.system.shape[1]
        with self.arithmetic(SURE_DIGITS):
            V = self.reachable()
        if len(V) != rank:
            raise ProjectorError(
                f"the system loses controllability at {self.place}: its rank is {len(V)}, "
                f"not {rank}. Fix these values and regenerate the module to work in the "
                "reachable subspace"
            )
        return V

    def reachable(self) -> Array:
        """Orthogonal rows that span B, A B, A^2 B and so on, by Gram and Schmidt."""
        form = self.closed_form()
        noise = self.noise()
        A, B = split(self.numbers(form.AB))
        columns = B.T
        size_of_A = (A * A).sum()
        rows = columns[:0]
        queue = [(b, b @ b) for b in columns]
        while queue and len(rows) < len(A):
            v, size = queue.pop(0)
            v = v - rows @ v / (rows * rows).sum(axis=1) @ rows
            if v @ v > size * noise * noise:
                rows = np.vstack([rows, v])
                queue.append((A @ v, size_of_A * (v @ v)))
        return rows

    def steering(self) -> Steering:
        ends = floats(self.maps.target)
        return Steering(ends[:, -self.system.shape[0] :], ends, np.abs(ends))

    def gap(self) -> Array:
        return floats(self.maps.gap).clip(-HUGE, HUGE)

    def target(self, ends: Array) -> Array:
        """r for a stack of (x0, xf)."""
        to_target = self.maps.target
        with self.arithmetic():
            return floats(self.numbers(exact_matrix(ends)) @ to_target.T)
