"""The optimality conditions, once it is known when each input is at a bound.

With the costate p, u = clip(-R^-1 B^T p) and p' = -Q (x - reference) - A^T p. Between switches that
is a linear system in (x, p). Multiple shooting on short steps solves it, so nothing overflows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from .._standalone.checks import Array, ProjectorError
from .._trajectory.propagator import INPUT_NODES, Propagator
from .regulator import Path, Regulator, sizes

STEP_SHARE = 0.5  # of the propagator's short step, which polynomials of degree 16 then follow
LEAST_STEPS = 4  # over the horizon, for the high powers of t in a chain of integrators
MAX_BAND_ENTRIES = 100_000_000  # 800 MB
LEAST_STATE_ENTRIES = 100  # counted for each state and step, however narrow the band is
# With a larger error the equations are scaled by their solution, and solved again.
WELL_SCALED = 1e-11


class Schedule(NamedTuple):
    """Between two `edges`, each input is at its lower bound (-1), free (0) or at its upper (1)."""

    edges: Array
    places: Array  # (arcs, m)


class Shot(NamedTuple):
    path: Path
    places: Array  # for each of the path's panels
    error: float  # of the linear solve, relative


class Hamiltonian:
    def __init__(self, regulator: Regulator) -> None:
        self.regulator = regulator
        self.n = len(regulator.A)
        self.gain = -np.linalg.solve(regulator.R, regulator.B.T)
        self.scale = np.ones(2 * self.n)
        self._propagators: dict[bytes, Propagator] = {}

    def held(self, places: Array) -> Array:
        """The values of the inputs that are at a bound, and zero for the others."""
        lower, upper = (side[:, 0] for side in self.regulator.inputs)
        return np.where(places < 0, lower, np.where(places > 0, upper, 0))

    def propagator(self, places: Array) -> Propagator:
        """Of (x, p), with the constant terms as one input."""
        if places.tobytes() not in self._propagators:
            r = self.regulator
            matrix = np.block([[r.A, r.B * (places == 0) @ self.gain], [-r.Q, -r.A.T]])
            push = np.concatenate([r.drift + r.B @ self.held(places), r.Q @ r.reference])
            self._propagators[places.tobytes()] = Propagator(matrix, push[:, None], r.tf - r.t0)
        return self._propagators[places.tobytes()]

    def shoot(self, schedule: Schedule) -> Shot:
        kinds, kind_of = np.unique(schedule.places, axis=0, return_inverse=True)
        propagators = [self.propagator(places) for places in kinds]
        edges, kind_of = self._steps(schedule.edges, kind_of.ravel(), propagators)
        widths = np.diff(edges)
        size = 2 * self.n
        transitions = np.empty((widths.size, size, size))
        forced = np.empty((widths.size, len(propagators[0].to_series), size))
        for k, propagator in enumerate(propagators):
            steps = kind_of == k
            transitions[steps] = propagator.transitions(widths[steps])
            forced[steps] = propagator.forced(
                widths[steps], np.ones((steps.sum(), INPUT_NODES.size, 1))
            )
        equations = self._equations(edges, transitions, forced[:, -1])
        for _ in range(2):
            starts, error = _solve_banded(*equations, self.scale)
            if np.isfinite(starts).all():
                self.scale = np.concatenate([sizes(half[None]) for half in np.hsplit(starts, 2)])
            if not error > WELL_SCALED:
                break
        for k, propagator in enumerate(propagators):
            steps = kind_of == k
            forced[steps] += propagator.free(widths[steps], starts[:-1][steps])
        x, costate = np.split(propagators[0].to_series @ forced, 2, axis=2)
        return Shot(Path.of(edges, x, costate @ self.gain.T), kinds[kind_of], error)

    def _steps(
        self, edges: Array, kind_of: Array, propagators: list[Propagator]
    ) -> tuple[Array, Array]:
        """The arcs, cut into short steps; and the kind of each step."""
        longest = STEP_SHARE * np.array([propagator.short for propagator in propagators])
        longest = np.minimum(longest, (edges[-1] - edges[0]) / LEAST_STEPS)
        counts = np.ceil(np.diff(edges) / longest[kind_of])
        band_entries = 9 * self.n * 2 * self.n  # A step takes 2 n columns of about 9 n rows.
        if counts.sum() * max(band_entries, LEAST_STATE_ENTRIES * self.n) > MAX_BAND_ENTRIES:
            raise ProjectorError(
                f"with Q or state bounds this horizon takes {counts.sum():.0e} steps, which is "
                "past the limit for so many states; the system, or its regulator, is too stiff"
            )
        marks = np.concatenate([[0], counts.cumsum()])
        return np.interp(np.arange(marks[-1] + 1), marks, edges), kind_of.repeat(counts.astype(int))

    def _equations(self, edges: Array, transitions: Array, forced: Array) -> tuple[Array, Array]:
        """Blocks of rows on (x, p) at two neighbouring edges, and their right sides.

        The first block has x0, and the last the conditions at tf; each uses half of its rows.
        """
        r = self.regulator
        n = self.n
        blocks = np.zeros((len(forced) + 2, 2 * n, 4 * n))
        sides = np.zeros((len(forced) + 2, 2 * n))
        blocks[0, n:, 2 * n : 3 * n] = np.eye(n)
        sides[0, n:] = r.x0
        blocks[1:-1, :, : 2 * n] = -transitions
        blocks[1:-1, :, 2 * n :] = np.eye(2 * n)
        sides[1:-1] = forced
        blocks[-1, :n, : 2 * n] = np.hstack([-r.Qf, np.eye(n)])
        sides[-1, :n] = -r.Qf @ r.aim
        for time, state in r.stops:  # Where an entry is given, its costate may jump.
            given = np.flatnonzero(~np.isnan(state))
            if time == r.tf:
                block = -1
                rows = given
                columns = given
            else:
                block = int(edges.searchsorted(time))
                rows = n + given
                columns = 2 * n + given
            blocks[block, rows] = 0
            blocks[block, rows, columns] = 1
            sides[block, rows] = state[given]
        return blocks, sides


def _solve_banded(blocks: Array, sides: Array, scale: Array) -> tuple[Array, float]:
    """(x, p) at each edge, and the relative size of a step of iterative refinement."""
    count, size, _ = blocks.shape
    n = size // 2
    blocks = blocks * np.tile(scale, 2)
    lengths = np.abs(blocks).max(axis=2)
    lengths[lengths == 0] = 1
    blocks /= lengths[..., None]
    sides = sides / lengths
    # In LAPACK's band storage, entry (i, j) lies in row 2 * reach + i - j of column j.
    reach = 3 * n - 1
    row = np.arange(size)[:, None]
    column = np.arange(2 * size)
    band = np.zeros((3 * reach + 1, (count + 1) * size), order="F")
    band[2 * reach + n + row - column, size * np.arange(count)[:, None, None] + column] = blocks
    factors, pivots, is_singular = dgbtrf(band[:, size:-size], reach, reach)
    unknowns = np.zeros((count + 1, size))
    if is_singular:
        return unknowns[1:-1] + np.nan, np.inf
    for _ in range(2):
        both = np.hstack([unknowns[:-1], unknowns[1:]])
        misses = sides - (blocks @ both[..., None])[..., 0]
        change = dgbtrs(factors, reach, reach, misses.ravel()[n:-n], pivots)[0].reshape(-1, size)
        unknowns[1:-1] += change
    found = unknowns[1:-1] * scale
    size_of = np.concatenate([sizes(half[None]) for half in np.hsplit(found, 2)])
    return found, float(np.abs(change * scale / size_of).max())
