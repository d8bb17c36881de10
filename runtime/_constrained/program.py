"""The problem as a quadratic program in Bernstein coefficients on a mesh, solved by PIQP.

Bounds on the coefficients hold at every t. Each variable is in units of its size.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from .._standalone.checks import Array
from .bernstein import INPUT_DEGREE, INPUT_TERM, INPUTS, SLOPE, STATE_DEGREE, STATE_TERM, STATES
from .regulator import Path, Regulator

TOLERANCE = 1e-10  # that PIQP aims for in its residuals
GAP_TOLERANCE = 1e-9  # and in its duality gap
USABLE = 1e-8  # A solve that stops short of those is still of use with residuals below this.
MAX_ITERATIONS = 60  # It takes about 20 if there is a solution.
REGULARIZATION = 1e-12  # PIQP's own floor can be too high where many bounds are active.
LEAST_WEIGHT = 1e-9  # of the cost beside the excess over the bounds, when that is minimized


class Units(NamedTuple):
    x: Array
    u: Array
    cost: float


class Coefficients(NamedTuple):
    """For one kind of signal, each of shape (panels, coefficients, components)."""

    values: Array
    lower_multipliers: Array  # of their bounds, in units of the cost
    upper_multipliers: Array


class Solved(NamedTuple):
    edges: Array
    x: Coefficients
    u: Coefficients
    is_solved: bool
    excess: float = 0.0  # by how much of its size every bound had to be widened

    @property
    def path(self) -> Path:
        return Path.of(
            self.edges, STATES.chebyshev @ self.x.values, INPUTS.chebyshev @ self.u.values
        )


def _kron(left: Array, right: Array) -> Array:
    """NumPy's own takes several times as long on matrices this small."""
    return (left[:, None, :, None] * right[:, None]).reshape(len(left) * len(right), -1)


class Program:
    def __init__(self, regulator: Regulator, edges: Array, units: Units) -> None:
        self.regulator = regulator
        self.edges = edges
        self.units = units
        self.widths = np.diff(edges)[:, None, None]
        n, m = regulator.B.shape
        panels = edges.size - 1
        # Each panel owns its inputs and all its state coefficients but the last, which is shared.
        stride = STATE_DEGREE * n + (INPUT_DEGREE + 1) * m
        starts = stride * np.arange(panels)[:, None]
        own_states = starts + np.arange(STATE_DEGREE * n)
        self.x_index = np.hstack([own_states, starts + stride + np.arange(n)])
        self.u_index = starts + np.arange(STATE_DEGREE * n, stride)
        self.index = np.hstack([self.x_index, self.u_index])
        self.size = panels * stride + n
        self.unit = self._spread(units.x, units.u)

    def _spread(self, for_states: Array, for_inputs: Array) -> Array:
        """A value for each variable, from one for each state and each input."""
        values = np.empty(self.size)
        values[self.x_index] = np.tile(for_states, STATE_DEGREE + 1)
        values[self.u_index] = np.tile(for_inputs, INPUT_DEGREE + 1)
        return values

    def _objective(self) -> tuple[Any, Array]:
        r = self.regulator
        x, u, cost = self.units
        split = self.x_index.shape[1]
        block = np.zeros((self.index.shape[1],) * 2)
        block[:split, :split] = _kron(STATES.mass, r.Q * np.outer(x, x))
        block[split:, split:] = _kron(INPUTS.mass, r.R * np.outer(u, u))
        blocks = self.widths * block
        end = slice(split - x.size, split)
        blocks[-1, end, end] += r.Qf * np.outer(x, x)
        pulls = (
            self.widths[:, 0]
            * np.tile(r.Q @ r.reference * x, STATE_DEGREE + 1)
            / (STATE_DEGREE + 1)
        )
        pulls[-1, end] += r.Qf @ r.aim * x
        linear = -np.bincount(self.x_index.ravel(), pulls.ravel(), self.size)
        panel, i, j = blocks.nonzero()
        entries = blocks[panel, i, j] / cost, (self.index[panel, i], self.index[panel, j])
        hessian = sparse.csc_matrix(entries, (self.size, self.size))
        return hessian, linear / cost

    def _equalities(self) -> tuple[Any, Array]:
        r = self.regulator
        x, u, _ = self.units
        n = x.size
        motion = np.hstack(
            [_kron(STATE_TERM, r.A * x / x[:, None]), _kron(INPUT_TERM, r.B * u / x[:, None])]
        )
        blocks = -self.widths * motion
        blocks[..., : self.x_index.shape[1]] += _kron(SLOPE, np.eye(n))
        rows = np.arange(len(blocks) * STATE_DEGREE * n).reshape(len(blocks), -1)
        sides = [(self.widths[:, 0] * np.tile(r.drift / x, STATE_DEGREE)).ravel(), r.x0 / x]
        fixed = [self.x_index[0, :n]]
        for time, state in r.stops:
            given = ~np.isnan(state)
            fixed.append(self.x_index[self.edges.searchsorted(time) - 1, -n:][given])
            sides.append((state / x)[given])
        panel, i, j = blocks.nonzero()
        picked = np.concatenate(fixed)
        values = np.append(blocks[panel, i, j], np.ones(picked.size))
        in_rows = np.append(rows[panel, i], rows.size + np.arange(picked.size))
        in_columns = np.append(self.index[panel, j], picked)
        shape = rows.size + picked.size, self.size
        return sparse.csc_matrix((values, (in_rows, in_columns)), shape), np.concatenate(sides)

    def _limits(self) -> tuple[Array, Array]:
        r = self.regulator
        lower, upper = (
            self._spread(x[:, 0], u[:, 0]) for x, u in zip(r.states, r.inputs, strict=True)
        )
        return lower / self.unit, upper / self.unit

    def solve(self) -> Solved:
        lower, upper = self._limits()
        solver, is_solved = _piqp(*self._objective(), *self._equalities(), x_l=lower, x_u=upper)
        found = solver.result
        return self._solved(found.x, found.z_bl, found.z_bu, is_solved)

    def least_excess(self) -> Solved:
        """Widen every bound by the same share of its signal's size, as little as will do."""
        lower, upper = self._limits()
        hessian, _ = self._objective()
        equalities, sides = self._equalities()
        below = np.flatnonzero(np.isfinite(lower))
        above = np.flatnonzero(np.isfinite(upper))
        identity = sparse.eye(self.size, format="csr")
        walls = sparse.vstack([-identity[below], identity[above]])
        solver, is_solved = _piqp(
            sparse.block_diag([hessian * LEAST_WEIGHT, [[0.0]]], "csc"),
            np.append(np.zeros(self.size), 1),
            sparse.hstack([equalities, sparse.csc_matrix((len(sides), 1))], "csc"),
            sides,
            sparse.hstack([walls, -np.ones((walls.shape[0], 1))], "csc"),
            h_u=np.concatenate([-lower[below], upper[above]]),
            x_l=np.append(np.full(self.size, -np.inf), 0),
        )
        multipliers = np.zeros((2, self.size))
        multipliers[0, below], multipliers[1, above] = np.split(solver.result.z_u, [below.size])
        found = self._solved(solver.result.x[:-1], multipliers[0], multipliers[1], is_solved)
        return found._replace(excess=float(solver.result.x[-1]))

    def _solved(self, z: Array, below: Array, above: Array, is_solved: bool) -> Solved:
        columns = (
            z * self.unit,
            below / self.unit * self.units.cost,
            above / self.unit * self.units.cost,
        )
        panels = len(self.index)
        x = Coefficients(*(y[self.x_index].reshape(panels, STATE_DEGREE + 1, -1) for y in columns))
        u = Coefficients(*(y[self.u_index].reshape(panels, INPUT_DEGREE + 1, -1) for y in columns))
        return Solved(self.edges, x, u, is_solved)


def _piqp(*data: Any, **limits: Array) -> tuple[Any, bool]:
    """The solver, and whether its result is of use. A careful try follows one that stalls."""
    for is_careful in (False, True):
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = TOLERANCE
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = GAP_TOLERANCE
        settings.max_iter = MAX_ITERATIONS
        if is_careful:
            settings.reg_lower_limit = REGULARIZATION
            settings.iterative_refinement_always_enabled = True
        solver.setup(*data, **limits)
        status = solver.solve()
        info = solver.result.info
        is_usable = max(info.primal_res, info.dual_res, info.duality_gap / 10) < USABLE
        if status != piqp.PIQP_MAX_ITER_REACHED or is_usable:
            break
    return solver, bool(status == piqp.PIQP_SOLVED or is_usable)
