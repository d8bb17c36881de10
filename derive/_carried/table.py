"""Taylor coefficients that are kept for the parameter values of the last calls."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from runtime._standalone.checks import EPSILON, Array

from .bounded import UNDERFLOW, split
from .facts import POLYNOMIAL
from .ladder import Ladder
from .series import MAX_HALVINGS, REACH, coefficients, fastest_rate
from .system import _GRAMIAN, TOLERANCE, ClosedForm, Points, Quantity, System, plainly_valid

KEPT_TABLES = 32
LEAST_RATE = 2.0**-20  # stands for a smaller one, so that the powers of the step stay in range
TIMES_AT_ONCE = 2048  # whose powers fit in the cache


class Table:
    """A quantity as a polynomial in t / step. A method gives None where its error bound fails."""

    def __init__(self, system: System, quantity: Quantity, *values: tuple[str, Any]) -> None:
        self.given = system, quantity, dict(values)
        self.calls = 0
        self.least = math.inf  # The times above it are served, and nothing underflows in them.

    @np.errstate(all="ignore")
    def build(self) -> None:
        """Another thread may read the table meanwhile, so `least` is set last."""
        system, quantity, values = self.given
        point = Points.of(values, 1.0)
        form = ClosedForm(system, point)
        if point.shape or not plainly_valid(form):
            return
        rate = LEAST_RATE if POLYNOMIAL else max(LEAST_RATE, fastest_rate(split(form.AB.value)[0]))
        self.step = REACH / float(rate)
        terms = coefficients(form, quantity, self.step)
        self.shape = terms.shape[2:]
        self.size = math.prod(self.shape)
        self.orders = np.arange(len(terms), dtype=float)
        self.columns = np.hstack([terms[:, 0].reshape(len(terms), -1), margins(quantity, terms)])
        if not POLYNOMIAL:
            self.ladder = Ladder(form, quantity, self.step, terms)
        if self.step and np.abs(terms).sum() < 1 / UNDERFLOW:
            smallest = np.abs(self.columns).min(initial=1, where=self.columns != 0)
            self.least = self.step * float(UNDERFLOW / smallest) ** (1 / len(terms))

    def at(self, t: float) -> Any:
        if self.least < t <= self.step:
            row = ((t / self.step) ** self.orders).dot(self.columns)
            if min(row[self.size :].tolist()) > 0:
                return row[: self.size].reshape(self.shape)
        if not POLYNOMIAL and self.least < t and self.step < t < self.step * 2**MAX_HALVINGS:
            steps, rest = divmod(t / self.step, 1)
            with np.errstate(under="ignore"):
                return self.ladder.at(int(steps), rest**self.orders)
        return None

    @np.errstate(all="ignore")
    def at_each(self, t: Array) -> Array | None:
        """For a few times, so that their powers take little memory."""
        if not t.min() > self.least:
            return None
        x = t / self.step
        if x.max() <= 1:
            powers = self.powers(x)
            is_accurate = (self.columns.T[self.size :] @ powers).min() > 0
            return powers.T @ self.columns[:, : self.size] if is_accurate else None
        if not POLYNOMIAL and x.max() < 2**MAX_HALVINGS and self.ladder.outdoes_formula(t.item(0)):
            return self.ladder.at(x.astype(int), self.powers(x % 1).T)
        return None

    def powers(self, x: Array) -> Array:
        powers = np.ones((len(self.orders), x.size))
        for k in range(1, len(powers)):
            np.multiply(powers[k - 1], x, powers[k])
        return powers


def margins(quantity: Quantity, terms: Array) -> Any:
    """Polynomials that are all positive only where the error bound meets the tolerance."""
    values, sizes = terms.swapaxes(0, 1).reshape(2, len(terms), -1)
    if quantity is _GRAMIAN:
        is_reached = sizes.any(axis=0) | ~sizes.any()
        diagonal = (np.eye(terms.shape[2]).ravel() * is_reached).nonzero()[0]
        return TOLERANCE * values[:, diagonal] - EPSILON * sizes[:, diagonal]
    signs = np.sign(values[(values != 0).argmax(axis=0), np.arange(values.shape[1])])
    below_largest = values @ signs / signs.size
    return (TOLERANCE * below_largest - EPSILON * sizes.max(axis=1))[:, None]


kept_table = lru_cache(KEPT_TABLES)(Table)


def from_table(system: System, quantity: Quantity, t: Any, values: dict[str, Any]) -> Any:
    """A table pays from the second time on. It is None if none serves, as for many parameters."""
    try:
        table = kept_table(system, quantity, *values.items())
    except TypeError:
        return None
    is_one = isinstance(t, (float, int))
    if table.calls < 2:
        table.calls += 1 if is_one else 2
        if table.calls < 2:
            return None
        table.build()
    if is_one:
        return table.at(t)
    if not (type(t) is np.ndarray and t.dtype == float and t.size):
        return None
    blocks = []
    for start in range(0, t.size, TIMES_AT_ONCE):
        if (M := table.at_each(t.flat[start : start + TIMES_AT_ONCE])) is None:
            return None
        blocks.append(M.ravel())
    return np.concatenate(blocks).reshape(t.shape + table.shape)
