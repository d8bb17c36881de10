"""Taylor series and doubling in float64, for one point or a stack of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from runtime._standalone.checks import EPSILON, Array
from runtime._standalone.doubling import Doubling, taylor_terms

from .bounded import UNDERFLOW, Bounded, product, split
from .facts import HAS_DRIFT, POLYNOMIAL
from .modes import TINY
from .system import _GRAMIAN, _PHI, ClosedForm, Method, Quantity

SQUARINGS = 3  # The 8th root of the norm of |A|^8 is near the fastest rate, in any units.
MAX_HALVINGS = 20  # Each doubles the error bound, so that more cannot meet the tolerance.
FLOAT64_DIGITS = 15.65  # EPSILON is ten to minus this power.
REACH = 2  # time constants, up to which the series serves; W may then cancel by exp(4 REACH)


def fastest_rate(A: Array) -> Any:
    """It is never below the spectral radius of |A|."""
    power = np.abs(A)
    for _ in range(SQUARINGS):
        power = product(power, power)
    return power.sum(axis=-1).max(axis=-1) ** 0.5**SQUARINGS


def taylor(X: Array, first: Array, count: int) -> Array:
    """X^k first / k!, with the axes k, column, row and, for a stack, point."""
    terms = np.empty((count, *first.T.shape[:2], *X.shape[:-2]))
    terms[0].T[...] = first
    if X.ndim == 2:
        for k, factor in enumerate(X.T / np.arange(1, count)[:, None, None]):
            terms[k].dot(factor, terms[k + 1])
        return terms
    for k in range(1, count):
        np.einsum("jip,cjp->cip", X.T, terms[k - 1], out=terms[k])
        terms[k] *= 1 / k
    return terms


def roundings(form: ClosedForm) -> Any:
    """That a factor A t or B t adds to a term of a series, where the orders up to n matter."""
    error = (form.AB.size / (np.abs(form.AB.value) + TINY)).max(axis=(-2, -1), keepdims=True)
    error += (form.system.time_roundings + 1) / 2
    return form.system.shape[0] * np.where(error * EPSILON < 1, error, np.inf)


def coefficients(form: ClosedForm, quantity: Quantity, step: float) -> Array:
    """Of one point, for each power of t / step: the matrix, and the sizes of its entries."""
    A, B = split(form.AB.value)
    n = len(A)
    count = n if POLYNOMIAL else n - 1 + taylor_terms(FLOAT64_DIGITS, REACH)
    first = np.eye(n) if quantity is _PHI else B
    pairs = (A * step, first), (np.abs(A) * step, np.abs(first))
    terms = np.stack([taylor(X, M, count).mT for X, M in pairs], axis=1)
    if quantity is _GRAMIAN:
        products = np.zeros((2 * count - 1, 2, n, n))
        for j, term in enumerate(terms):
            products[j : j + count] += term @ terms.mT
        terms = (products + products.mT) / 2
        if not POLYNOMIAL:
            terms = terms[: 2 * n - 2 + taylor_terms(FLOAT64_DIGITS, 2 * REACH)]
    if quantity is not _PHI:
        integrated = step * terms.T / np.arange(1, len(terms) + 1)
        terms = np.concatenate([0 * terms[:1], integrated.T])
    terms[:, 1] *= 4 * roundings(form)
    return terms


def short_series(form: ClosedForm) -> Method | None:
    """The series, if every time is within a few time constants. The formulas cancel there."""
    largest = np.abs(split(form.AB.value)[0])
    largest = largest.max(axis=0) if largest.ndim > 2 else largest
    radians = float(fastest_rate(largest) * np.abs(form.t).max())
    return BoundedDoubling(form, 0, radians) if radians <= REACH else None


def float_doubling(form: ClosedForm, index: Array) -> Iterator[tuple[Array, Method]]:
    """The points of `form`, which are those of `index`, in groups with equally many halvings."""
    radians = fastest_rate(split(form.AB.value)[0]) * np.abs(form.t) + np.zeros(index.size)
    halvings = np.maximum(0, np.ceil(np.log2(radians)))
    for count in set(halvings[halvings <= MAX_HALVINGS].tolist()):
        group = halvings == count
        step = float(radians[group].max()) / 2**count
        yield index[group], BoundedDoubling(form, int(count), step, None if group.all() else group)


def moved_states(X: Array, B: Array) -> list[Any]:
    """For each input, the states that it can move. That saves much work on a sparse stack."""
    if X.ndim == 2:
        return [...] * B.shape[-1]
    paths = np.linalg.matrix_power(X.any(axis=0) | np.eye(X.shape[-1], dtype=bool), X.shape[-1])
    return [x.nonzero()[0] for x in (paths @ B.reshape(-1, *B.shape[-2:]).any(axis=0)).T]


class BoundedDoubling(Doubling):
    """The series of the magnitudes bounds the error of each series."""

    def __init__(self, form: ClosedForm, halvings: int, radians: float, group: Any = None) -> None:
        """The short step spans `radians`. The points of the `group` stay side by side in memory."""
        t = (form.t + np.zeros(form.AB.value.shape[:-2]))[..., None, None]
        AB, t, self.roundings = (
            M if group is None or M.ndim == 2 else M.T.compress(group, 2).T
            for M in (form.AB.value, t, roundings(form))
        )
        A, B = split(AB)
        if HAS_DRIFT:
            self.drift = AB[..., -1:]
        n = form.system.shape[0]
        # No entry starts at a higher power of t than this, since each power takes a row of A.
        order = min(n - 1, int(A.any(axis=-1).reshape(-1, n).any(axis=0).sum()))
        terms = order + taylor_terms(FLOAT64_DIGITS, radians)
        super().__init__(A, B, t, np.eye(n), halvings, terms)

    @property
    def offset(self) -> Any:
        return self.input_matrix_of(self.drift)

    def short_phi(self, h: Array) -> Bounded:
        X = np.multiply(self.A, h, order="F")
        size = taylor(np.abs(X), self.identity, self.terms)[1:].sum(axis=0).T * self.roundings
        value = taylor(X, self.identity, self.terms).sum(axis=0).T
        return Bounded(value, self.identity + size + UNDERFLOW)

    def short_input_matrix(self, h: Array) -> Bounded:
        X = np.multiply(self.A, h, order="F")
        weights = 1 / np.arange(1, self.terms + 1)
        size = taylor(np.abs(X), np.abs(self.B * h), self.terms).T @ weights * 2 * self.roundings
        return Bounded(taylor(X, self.B * h, self.terms).T @ weights, size + UNDERFLOW)

    def short_gramian(self, h: Array) -> Bounded:
        """With the terms g of Phi(h) B, W is h times the sum of g[j] g[k]^T / (j + k + 1)."""
        X = np.multiply(self.A, h, order="F")
        orders = np.arange(self.terms)
        hilbert = 1 / (1 + orders + orders[:, None])
        W = np.zeros_like(X)
        for column, states in zip(self.B.T, moved_states(X, self.B), strict=True):
            block = np.ix_(states, states) if X.ndim > 2 else ...
            g = taylor(X.T[block].T, column[states].T[..., None], self.terms)[:, 0]
            weighted = (hilbert @ g.reshape(self.terms, g[0].size)).reshape(g.shape)
            W.T[block] += np.einsum("ki...,kj...->ji...", g, weighted)
        reach = taylor(np.abs(X), np.abs(self.B).sum(axis=-1, keepdims=True), self.terms)
        root = (reach.T * hilbert.diagonal() ** 0.5).sum(axis=-1)
        size = root * (root.mT * (4 * np.abs(h) * self.roundings))
        return Bounded((W + W.mT) * (h / 2), size + UNDERFLOW)
