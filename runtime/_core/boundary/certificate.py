"""Proofs of infeasibility: a mu for which r . mu is above the integral of v u all over B."""

from __future__ import annotations

import numpy as np

from ..._standalone.checks import Array
from ..newton.dual import TINY, Dual
from ..projections import Box

MARGIN = 1e-10  # of the terms of r . mu, by which a proof must hold: more than q's error explains
ROUGH_ERROR = 0.02  # the most by which the nodes alone overestimate a support, of those terms
MAX_PROGRAM = 5_000_000  # entries of the linear program
PROGRAM_SECONDS = 5
INWARD_MARGINS = (0.1, 1e-2, 1e-3, 1e-5, 1e-7, 0)  # by which v is asked to avoid an open side
NEGLIGIBLE_ROW = 1e-13  # of the largest entry of q


def is_certificate(dual: Dual, r: Array, mu: Array) -> Array:
    """Which rows of mu are certificates for the rows of r."""
    objective = np.vecdot(r, mu)
    terms = np.vecdot(np.abs(r), np.abs(mu))
    is_valid: Array = objective - dual.approximate_support(mu) > -ROUGH_ERROR * terms
    if is_valid.any():
        margin = objective[is_valid] - dual.support(mu[is_valid])
        is_valid[is_valid] = margin > MARGIN * terms[is_valid] + TINY
    return is_valid


def first_certificate(dual: Dual, r: Array, directions: Array, gradient: Array) -> Array:
    """For each member, the first of its `directions` that is a certificate; zero if none is.

    The control that has this `gradient` is in B, so a certificate must point against the miss.
    """
    certificates = np.zeros_like(r)
    directions[..., dual.hard_rows :] = 0  # A soft condition can always be met.
    k, member = np.nonzero(np.vecdot(directions, gradient) < 0)
    if k.size:
        candidates = directions[k, member]
        candidates /= np.abs(candidates).max(axis=1, keepdims=True)
        found = np.flatnonzero(is_certificate(dual, r[member], candidates))[::-1]
        certificates[member[found]] = candidates[found]
    return certificates


def certificate_by_lp(dual: Dual, r: Array) -> Array:
    """A certificate for a box with an open side, or zero.

    There v must not point outward, even between the nodes. Newton's iterates only tend to such a v,
    but a linear program finds one with a margin.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    if not isinstance(dual.bounds, Box) or dual.q.size > MAX_PROGRAM:
        return np.zeros_like(r)
    lower, upper = (side[:, 0] for side in dual.bounds)
    weights = dual.grid.weights
    rank = dual.rank
    q = dual.q.T.reshape(dual.inputs, weights.size, rank)
    closed = np.isfinite(lower) & np.isfinite(upper)
    finite_bound = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
    objective = r - finite_bound @ (weights @ q)
    # On a closed side v earns (upper - lower) max(v, 0), which takes a variable for each node.
    slack_costs = np.outer((upper - lower)[closed], weights).ravel()
    lengths = np.linalg.norm(q, axis=2, keepdims=True)
    unit = q / np.maximum(lengths, NEGLIGIBLE_ROW * np.abs(q).max())
    outward = np.concatenate([unit[upper == np.inf], -unit[lower == -np.inf]])
    bounds: list[tuple[int, int | None]]
    bounds = [(-1, 1) if i < dual.hard_rows else (0, 0) for i in range(rank)]
    bounds += [(0, None)] * slack_costs.size
    cost = np.r_[-objective, slack_costs] / (np.abs(objective).max() or 1)
    for margin in INWARD_MARGINS:
        sign_rows = (outward - margin * outward.mean(axis=1, keepdims=True)).reshape(-1, rank)
        rows = [
            [sign_rows, None],
            [q[closed].reshape(-1, rank), -sparse.identity(slack_costs.size)],
        ]
        A = sparse.bmat(rows) if slack_costs.size else sign_rows
        options = {"time_limit": PROGRAM_SECONDS}
        found = linprog(cost, A, np.zeros(A.shape[0]), bounds=bounds, options=options)
        if (
            found.success
            and found.fun < 0
            and is_certificate(dual, r[None], found.x[None, :rank])[0]
        ):
            return np.asarray(found.x[:rank] / np.abs(found.x[:rank]).max())
    return np.zeros_like(r)
