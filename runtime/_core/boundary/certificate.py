"""Farkas certificates of infeasibility.

A certificate is a multiplier mu for which r . mu exceeds the support function of B at v = q^T mu,
which is the largest integral of v u over B.
"""

from __future__ import annotations

import numpy as np

from ..._standalone.checks import Array
from ..newton.dual import LEAST_SIZE, Dual
from ..projections import Box

# A certificate must hold by this fraction of |r| . |mu|, which is more than the error of q can
# explain.
CERTIFICATE_MARGIN = 1e-10
# The nodes alone overestimate the support by at most this fraction of |r| . |mu|.
ROUGH_ERROR = 0.02
MAX_PROGRAM = 5_000_000  # The linear program is skipped if it would have more entries.
PROGRAM_SECONDS = 5
# The linear program asks v to point away from each open side by these margins in turn.
INWARD_MARGINS = (0.1, 1e-2, 1e-3, 1e-5, 1e-7, 0)
# A row below this fraction of q's largest entry is not scaled up to length 1.
NEGLIGIBLE_ROW = 1e-13


def is_certificate(dual: Dual, r: Array, mu: Array) -> Array:
    """Return which rows of mu are certificates for the rows of r."""
    objective = np.vecdot(r, mu)
    terms = np.vecdot(np.abs(r), np.abs(mu))
    is_valid: Array = objective - dual.approximate_support(mu) > -ROUGH_ERROR * terms
    if is_valid.any():
        margin = objective[is_valid] - dual.support(mu[is_valid])
        is_valid[is_valid] = margin > CERTIFICATE_MARGIN * terms[is_valid] + LEAST_SIZE
    return is_valid


def first_certificate(dual: Dual, r: Array, directions: Array, gradient: Array) -> Array:
    """Return the first of each member's `directions` that is a certificate, or else zero.

    `gradient` is the residual of a control in B, so a certificate must point against it.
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
    """Find a certificate for a box with an open side by linear programming, or return zero.

    On an open side v must not point outward, even between the nodes. Newton's iterates only tend to
    such a v, but a linear program finds one with a margin.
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
    # An input with two bounds adds (upper - lower) max(v, 0) to the support function, which takes
    # one slack variable for each node.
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
