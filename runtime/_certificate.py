"""Proofs of infeasibility: a mu for which r . mu is above the integral of v u all over the box."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ._dual import Dual
from ._standalone.checks import Array

MAX_PROGRAM = 5_000_000  # entries of the linear program


def proves(dual: Dual, r: Array, mu: Array) -> bool:
    """Whether mu is a certificate, by a margin that the error in q cannot explain."""
    return bool(r @ mu - dual.support(mu) > 1e-10 * (np.abs(r) @ np.abs(mu)) + 1e-300)


def candidates(dual: Dual, r: Array) -> Iterator[Array]:
    """For a box with an open side, on which v must not point outward even between the nodes.

    Newton's iterates only tend to such a v. A linear program finds one with a margin.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    if dual.q.size > MAX_PROGRAM:
        return
    (lower, upper), weights = (side[:, 0] for side in dual.box), dual.grid.weights
    m, rank = lower.size, len(r)
    q = dual.q.T.reshape(m, weights.size, rank)
    closed = np.isfinite(lower) & np.isfinite(upper)
    anchor = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
    gain = r - anchor @ (weights @ q)
    # On a closed side v earns (upper - lower) max(v, 0), which takes a variable for each node.
    prices = np.outer((upper - lower)[closed], weights).ravel()
    unit = q / np.maximum(np.linalg.norm(q, axis=2, keepdims=True), 1e-13 * np.abs(q).max())
    outward = np.concatenate([unit[upper == np.inf], -unit[lower == -np.inf]])
    for margin in (0.1, 1e-2, 1e-3, 1e-5, 1e-7, 0):
        walls = (outward - margin * outward.mean(axis=1, keepdims=True)).reshape(-1, rank)
        rows = [[walls, None], [q[closed].reshape(-1, rank), -sparse.identity(prices.size)]]
        A = sparse.bmat(rows) if prices.size else walls
        bounds = [(-1, 1)] * rank + [(0, None)] * prices.size
        cost = np.r_[-gain, prices] / (np.abs(gain).max() or 1)
        found = linprog(cost, A, np.zeros(A.shape[0]), bounds=bounds, options={"time_limit": 5})
        if found.success and found.fun < 0:
            yield found.x[:rank]
