"""Taylor series and doubling in float64, for one point or a stack of them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.runtime import EPSILON, Array, Doubling
from .bounded import UNDERFLOW, ZERO_SIZE, Bounded, bounded, product
from .facts import POLYNOMIAL
from .system import _GRAMIAN, _PHI, ClosedForm, Method, Quantity, largest_entry

SQUARINGS = 3  # The 8th root of the norm of |A|^8 is near the fastest rate, in any units.
MAX_HALVINGS = 20  # Each doubles the error bound, so that more cannot meet the tolerance.
REACH = 2  # time constants, up to which the series serves; W may then cancel by exp(4 REACH)


def fastest_rate(A: Array) -> Any:
    """It is never below the spectral radius of |A|."""
    power = np.abs(A)
    for _ in range(SQUARINGS):
        power = product(power, power)
    return power.sum(axis=-1).max(axis=-1) ** 0.5**SQUARINGS


def term_count(first: int, radians: float) -> int:
    """For an entry that starts at the power `first` of t, and then falls as exp(radians) does."""
    count = 1
    while radians**count > EPSILON * math.factorial(count):
        count += 1
    return first + count


def longest_path(A: Array) -> int:
    """No entry of Phi starts at a higher power of t. Each step of a path takes a row of A."""
    return min(len(A) - 1, int(np.count_nonzero(A.any(axis=1))))


def taylor(X: Array, first: Array, count: int) -> Array:
    """X^k first / k! for a stack, with the axes k, column, row and point."""
    terms = np.empty((count, *first.T.shape))
    terms[0] = first.T
    for k in range(1, count):
        if len(X) == 1:
            terms[k - 1, ..., 0].dot(X[0].T / k, terms[k, ..., 0])
        else:
            np.einsum("jip,cjp->cip", X.T, terms[k - 1], out=terms[k])
            terms[k] *= 1 / k
    return terms


def roundings(*factors: Bounded) -> Any:
    """Of a term of the series. Its order multiplies them, and the orders up to n matter."""
    error = sum(largest_entry(M.size / (np.abs(M.value) + ZERO_SIZE)) for M in factors)
    n = factors[0].value.shape[-1]
    return n * np.where(error * EPSILON < 1, error, np.inf)  # An entry may cancel to zero.


def coefficients(form: ClosedForm, quantity: Quantity, step: float) -> Array:
    """Of one point, for each power of t / step: the matrix, and the sizes of its entries."""
    A, B = form.matrices
    n = len(A.value)
    count = n if POLYNOMIAL else term_count(n - 1, REACH)
    first = np.eye(n) if quantity is _PHI else B.value
    pairs = (A.value * step, first), (np.abs(A.value) * step, np.abs(first))
    terms = np.stack([taylor(X[None], M[None], count)[..., 0].mT for X, M in pairs], axis=1)
    if quantity is _GRAMIAN:
        products = np.zeros((2 * count - 1, 2, n, n))
        for j, term in enumerate(terms):
            products[j : j + count] += term @ terms.mT
        terms = (products + products.mT) / 2
        if not POLYNOMIAL:
            terms = terms[: term_count(2 * n - 2, 2 * REACH)]
    if quantity is not _PHI:
        integrated = step * terms.T / np.arange(1, len(terms) + 1)
        terms = np.concatenate([0 * terms[:1], integrated.T])
    terms[:, 1] *= 2 * roundings(A, B, bounded(np.eye(1)))
    return terms


def short_series(form: ClosedForm) -> Method | None:
    """The series, if every time is within a few time constants. The formulas cancel there."""
    A, B = form.matrices
    t = form.stack([[form.t]])
    n = A.value.shape[-1]
    largest = np.abs(A.value).reshape(-1, n, n).max(axis=0)
    radians = fastest_rate(largest) * np.abs(t.value).max()
    if not radians <= REACH:
        return None
    everywhere = np.ones(max(M.value[..., 0, 0].size for M in (A, B, t)), bool)
    A, B, t, identity = (members(M, everywhere) for M in (A, B, t, bounded(np.eye(n))))
    return BoundedDoubling(A, B, t, identity, 0, term_count(longest_path(largest), radians))


def float_doubling(form: ClosedForm, index: Array) -> Iterator[tuple[Array, Method]]:
    """The points of `form`, which are those of `index`, in groups with equally many halvings."""
    A, B = form.matrices
    n = A.value.shape[-1]
    t = form.stack([[form.t]])
    radians = fastest_rate(A.value * t.value) + np.zeros(index.size)
    halvings = np.maximum(0, np.ceil(np.log2(radians)))
    for count in set(halvings[halvings <= MAX_HALVINGS].tolist()):
        group = halvings == count
        terms = term_count(n - 1, radians[group].max() / 2**count)
        A_part, B_part, t_part, identity = (
            members(M, group) for M in (A, B, t, bounded(np.eye(n)))
        )
        yield index[group], BoundedDoubling(A_part, B_part, t_part, identity, int(count), terms)


def members(M: Bounded, group: Array) -> Bounded:
    """The matrices of a group of points, which lie side by side in memory for speed."""
    is_whole = group.all()

    def stack(x: Array) -> Array:
        if x.ndim == 2:
            x = x[None] if group.size == 1 else np.broadcast_to(x, (group.size, *x.shape))
        return x if is_whole else np.asarray(x.T.compress(group, 2).T)

    return Bounded(stack(M.value), stack(M.size))


class BoundedDoubling(Doubling):
    """The series of the magnitudes bounds the error of each series."""

    def short_phi(self, h: Bounded) -> Bounded:
        X = self.A.value * h.value
        identity = self.identity.value
        size = taylor(np.abs(X), identity, self.terms)[1:].sum(axis=0).T * roundings(self.A, h)
        return Bounded(taylor(X, identity, self.terms).sum(axis=0).T, identity + size + UNDERFLOW)

    def short_input_matrix(self, h: Bounded) -> Bounded:
        X = self.A.value * h.value
        first = self.B.value * h.value
        weights = 1 / np.arange(1, self.terms + 1)
        size = taylor(np.abs(X), np.abs(first), self.terms).T @ weights
        size *= roundings(self.A, self.B, h)
        return Bounded(taylor(X, first, self.terms).T @ weights, size + UNDERFLOW)

    def short_gramian(self, h: Bounded) -> Bounded:
        """With the terms g of Phi(h) B, W is h times the sum of g[j] g[k]^T / (j + k + 1)."""
        X = self.A.value * h.value
        orders = np.arange(self.terms)
        hilbert = 1 / (1 + orders + orders[:, None])
        W: Any = 0
        for column in self.B.value.T:
            g = taylor(X, column.T[..., None], self.terms)[:, 0]
            weighted = (hilbert @ g.reshape(self.terms, -1)).reshape(g.shape)
            W += np.einsum("kip,kjp->jip", g, weighted).T
        reach = np.abs(self.B.value).sum(axis=-1, keepdims=True)
        root = np.tensordot(hilbert.diagonal() ** 0.5, taylor(np.abs(X), reach, self.terms), 1).T
        size = root * (root.mT * (2 * np.abs(h.value) * roundings(self.A, self.B, h)))
        return Bounded((W + W.mT) * (h.value / 2), size + UNDERFLOW)
