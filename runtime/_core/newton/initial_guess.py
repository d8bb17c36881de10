"""Newton steps on the nodes alone, which cost a tenth of those with exact switch times."""

from __future__ import annotations

import numpy as np

from ..._standalone.checks import Array
from .box import BoxDual
from .dual import Dual

STEPS = 4  # Further steps would only solve the grid's problem better, and not the true one.
# This regularizes a Hessian whose norm is at most 1. A smaller value would allow ramps that are too
# steep for the nodes to resolve.
GUESS_RIDGE = 1e-3


def refine_on_nodes(dual: Dual, mu: Array, r: Array) -> Array:
    """Take a few full steps, and return each member's multiplier with the least residual."""
    if dual.softness is not None or not isinstance(dual, BoxDual):
        return mu
    grid = dual.grid
    ridge = GUESS_RIDGE * np.eye(dual.rank)
    best = mu
    best_size = np.full(len(mu), np.inf)
    for step in range(STEPS + 1):
        v = dual.signal(mu)
        u = dual.box.project(v)
        residual = r - grid.integrate(u)
        size = np.vecdot(residual, residual)
        is_better = size < best_size
        best = np.where(is_better[:, None], mu, best)
        if step == STEPS or not is_better.any():
            break
        best_size = np.minimum(size, best_size)
        hessian = ((u == v).reshape(len(mu), 1, -1) * grid.weighted) @ grid.q.T
        mu = mu + np.linalg.solve(hessian + ridge, residual[..., None])[..., 0]
    return best
