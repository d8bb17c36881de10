"""The optimality conditions, once it is known when each input is at a bound.

With the costate p, u = clip(-R^-1 B^T p) and p' = -Q (x - reference) - A^T p. Between switches that
is a linear system in (x, p). Multiple shooting on short steps solves it, so nothing overflows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from .._linear.collocation import STEP_NODES, Steps, graded
from .._linear.panels import subdivided
from .._standalone.checks import Array
from .._standalone.pieces import Pieces
from .data import ProblemData, Trajectory, sizes

# The horizon has at least so many steps, for the high powers of t in a chain of integrators.
MIN_SHOOTING_STEPS = 4
# If their error is larger, the equations are scaled by their solution and solved again.
WELL_SCALED = 1e-11
# They are also solved again if the sizes of the unknowns were wrong by this factor.
OFF_SCALE = 1e4


class ActiveSet(NamedTuple):
    """Between two `edges`, each input is at its lower bound (-1), free (0) or at its upper (1)."""

    edges: Array
    saturation: Array  # (arcs, m)


class Extremal(NamedTuple):
    """The states, inputs and costate that solve the optimality conditions on an active set."""

    trajectory: Trajectory
    costate: Pieces
    saturation: Array  # It has a row for each panel of the trajectory.
    error: float  # This is the relative error of the linear solve.


class Hamiltonian:
    def __init__(self, data: ProblemData) -> None:
        self.data = data
        self.n = len(data.A)
        self.gain = data.gain
        self.scale = np.ones(2 * self.n)

    def saturated_inputs(self, saturation: Array) -> Array:
        """Return the values of the inputs that are at a bound, and zero for the others."""
        lower, upper = (side[:, 0] for side in self.data.input_bounds)
        return np.where(saturation < 0, lower, np.where(saturation > 0, upper, 0))

    def _matrix(self, saturation: Array) -> Array:
        """Return the Hamiltonian matrix, which drives (x, p), for one pattern of saturation."""
        data = self.data
        return np.block([[data.A, data.B * (saturation == 0) @ self.gain], [-data.Q, -data.A.T]])

    def shoot(self, active_set: ActiveSet) -> Extremal:
        data = self.data
        kinds, kind_of = np.unique(active_set.saturation, axis=0, return_inverse=True)
        matrices = np.array([self._matrix(saturation) for saturation in kinds])
        edges, kind_of = self._edges(active_set.edges, kind_of.ravel(), matrices)
        forcing = np.empty((len(kinds), 2 * self.n))
        forcing[:, : self.n] = data.drift + self.saturated_inputs(kinds) @ data.B.T
        forcing[:, self.n :] = data.Q @ data.reference
        for _ in range(2):
            scale = self.scale
            f = np.broadcast_to(
                forcing[kind_of, None] / scale, (kind_of.size, STEP_NODES.size, scale.size)
            )
            steps = Steps.of(
                (matrices * scale / scale[:, None])[kind_of], np.diff(edges), f[..., None]
            )
            transitions, forced = steps.across
            equations = self._equations(edges, transitions * scale[:, None] / scale, forced * scale)
            starts, error = _solve_banded(*equations, scale)
            if np.isfinite(starts).all():
                self.scale = np.concatenate([sizes(half[None]) for half in np.hsplit(starts, 2)])
            if not error > WELL_SCALED and np.ptp(np.log(self.scale / scale)) < np.log(OFF_SCALE):
                break
        x, costate = np.split(steps.series(starts[:-1] / scale) * scale, 2, axis=2)
        trajectory = Trajectory.of(edges, x, costate @ self.gain.T)
        return Extremal(trajectory, Pieces(edges, costate), kinds[kind_of], error)

    def _edges(self, arcs: Array, kind_of: Array, matrices: Array) -> tuple[Array, Array]:
        """Cut the arcs into steps that resolve their modes; return the edges and their kinds."""
        horizon = arcs[-1] - arcs[0]
        poles = np.linalg.eigvals(matrices)
        parts = [graded(arcs[k : k + 2], poles[kind], horizon) for k, kind in enumerate(kind_of)]
        edges = subdivided(np.unique(np.concatenate(parts)), horizon / MIN_SHOOTING_STEPS)
        return edges, kind_of[arcs.searchsorted(edges[:-1], "right") - 1]

    def _equations(self, edges: Array, transitions: Array, forced: Array) -> tuple[Array, Array]:
        """Return blocks of rows on (x, p) at two neighbouring edges, and their right-hand sides.

        The first block has x0, and the last the conditions at tf; each uses half of its rows.
        """
        data = self.data
        n = self.n
        blocks = np.zeros((len(forced) + 2, 2 * n, 4 * n))
        rhs = np.zeros((len(forced) + 2, 2 * n))
        blocks[0, n:, 2 * n : 3 * n] = np.eye(n)
        rhs[0, n:] = data.x0
        blocks[1:-1, :, : 2 * n] = -transitions
        blocks[1:-1, :, 2 * n :] = np.eye(2 * n)
        rhs[1:-1] = forced
        blocks[-1, :n, : 2 * n] = np.hstack([-data.Qf, np.eye(n)])
        rhs[-1, :n] = -data.Qf @ data.xf
        for time, state in data.waypoints:  # Where an entry is given, its costate may jump.
            given = np.flatnonzero(~np.isnan(state))
            if time == data.tf:
                block = -1
                rows = given
                columns = given
            else:
                block = int(edges.searchsorted(time))
                rows = n + given
                columns = 2 * n + given
            blocks[block, rows] = 0
            blocks[block, rows, columns] = 1
            rhs[block, rows] = state[given]
        return blocks, rhs


def _solve_banded(blocks: Array, rhs: Array, scale: Array) -> tuple[Array, float]:
    """Return (x, p) at each edge, and the relative size of a step of iterative refinement."""
    count, size, _ = blocks.shape
    n = size // 2
    blocks = blocks * np.tile(scale, 2)
    lengths = np.abs(blocks).max(axis=2)
    lengths[lengths == 0] = 1
    blocks /= lengths[..., None]
    rhs = rhs / lengths
    # In LAPACK's band storage, entry (i, j) lies in row 2 * reach + i - j of column j.
    bandwidth = 3 * n - 1
    row = np.arange(size)[:, None]
    column = np.arange(2 * size)
    band = np.zeros((3 * bandwidth + 1, (count + 1) * size), order="F")
    band[2 * bandwidth + n + row - column, size * np.arange(count)[:, None, None] + column] = blocks
    factors, pivots, is_singular = dgbtrf(band[:, size:-size], bandwidth, bandwidth)
    unknowns = np.zeros((count + 1, size))
    if is_singular:
        return unknowns[1:-1] + np.nan, np.inf
    for _ in range(2):
        both = np.hstack([unknowns[:-1], unknowns[1:]])
        residuals = rhs - (blocks @ both[..., None])[..., 0]
        change = dgbtrs(factors, bandwidth, bandwidth, residuals.ravel()[n:-n], pivots)[0]
        change = change.reshape(-1, size)
        unknowns[1:-1] += change
    found = unknowns[1:-1] * scale
    size_of = np.concatenate([sizes(half[None]) for half in np.hsplit(found, 2)])
    return found, float(np.abs(change * scale / size_of).max())
