"""The problem as a quadratic program on a mesh. Each variable is in units of its size."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._linear.crossings import OUTWARD
from ..._quadratic.program import QPSolution, QuadraticProgram, Solver
from ..._standalone.checks import Array
from ..data import ProblemData
from ..growth import running_sizes
from .bernstein import SLOPE, STATE_DEGREE, STATES, Scheme

# An input's unit is at least this fraction of the size that the cost allows it.
MIN_INPUT_UNIT = 0.01
# Bounds beyond so many units, such as 1e20 for "none", are left out at first. They would spoil
# PIQP's starting point.
DEFERRED_BOUND = 1e4
_ROW_SIGNS = OUTWARD[:, None, None]  # The axes are the side, the panel and the row.


class Runaway(NamedTuple):
    """The sizes of states that grow without limit, on each panel between the edges."""

    edges: Array
    sizes: Array


class Units(NamedTuple):
    x: Array
    u: Array
    cost: float
    runaway: Runaway | None = None

    @classmethod
    def of(cls, data: ProblemData, x: Array, u: Array, cost: float, least: float) -> Units:
        """Choose the units from samples of the states and inputs.

        If a variable's unit is too small, the solver hardly moves it and stops early. So a state's
        unit is at least the fraction `least` of the size that the terms of its equation could give
        it.
        """
        horizon = data.tf - data.t0
        affordable = np.sqrt(2 * cost / (horizon * data.R.diagonal()))
        inputs = np.maximum(np.abs(u).max(axis=(0, 1)), MIN_INPUT_UNIT * affordable)
        states = data.state_sizes(x, inputs[None, None])
        return cls(np.maximum(states, least * data.term_sizes(states, inputs)), inputs, cost)

    def following(self, data: ProblemData, edges: Array, x: Array, least: float) -> Units:
        """Return units that grow with the samples x, since no one unit suits a runaway state."""
        early = running_sizes(data, edges, x, np.abs(x).max(axis=(0, 1)))[0]
        first = Units.of(data, x.clip(-early, early), self.u[None, None], self.cost, least).x
        peaks = np.maximum.accumulate(np.abs(x).max(axis=1))
        return self._replace(runaway=Runaway(edges, np.maximum(peaks, first)))

    def on(self, edges: Array) -> Array:
        """Return the states' units on each panel between these edges."""
        if self.runaway is None:
            return np.tile(self.x, (edges.size - 1, 1))
        return self.runaway.sizes[self.runaway.edges[1:-1].searchsorted(edges[:-1], "right")]


class MeshSolution(NamedTuple):
    """The solution of the program on a mesh, in the problem's own units.

    `bound_multipliers` belong to the lower and upper state bounds, and `waypoint_multipliers` to
    the given states. `complementarity` sums, on each panel, each multiplier times the distance of
    the curve from its bound. `violation` is the most by which the solution passes a bound, as a
    fraction of the signal's unit.
    """

    scheme: Scheme
    edges: Array
    x: Array  # (panels, coefficients, n)
    u: Array  # (panels, unknowns, m)
    bound_multipliers: Array  # (panels, constrained values, 2, n)
    complementarity: Array  # (panels,)
    waypoint_multipliers: Array  # (edges, n)
    is_usable: bool
    violation: float


def _kron(left: Array, right: Array) -> Array:
    """Return the Kronecker product. NumPy's takes several times as long on matrices this small."""
    product = left[:, None, :, None] * right[:, None]
    return product.reshape(len(left) * len(right), left.shape[1] * right.shape[1])


class Transcription:
    def __init__(self, data: ProblemData, edges: Array, units: Units, scheme: Scheme) -> None:
        self.data = data
        self.edges = edges
        self.units = units
        self.scheme = scheme
        self.widths = np.diff(edges)[:, None, None]
        n, m = data.B.shape
        panels = edges.size - 1
        # Each panel owns its inputs and all its state coefficients but the last, which is shared.
        stride = STATE_DEGREE * n + scheme.inputs.fractions.size * m
        starts = stride * np.arange(panels)[:, None]
        own_states = starts + np.arange(STATE_DEGREE * n)
        self.x_index = np.hstack([own_states, starts + stride + np.arange(n)])
        self.u_index = starts + np.arange(STATE_DEGREE * n, stride)
        self.index = np.hstack([self.x_index, self.u_index])
        self.size = panels * stride + n
        self.given = np.full((edges.size, n), np.nan)
        for time, state in ((data.t0, data.x0), *data.waypoints):
            self.given[edges.searchsorted(time)] = state
        self.is_given = ~np.isnan(self.given)
        edge, entry = self.is_given.nonzero()
        self.given_index = stride * edge + entry
        # A runaway state's variables and constraints are divided by these factors.
        self.growth = np.ones((panels, stride))
        self.growth[:, : STATE_DEGREE * n] = np.tile(units.on(edges) / units.x, STATE_DEGREE)

    def _objective(self) -> tuple[Any, Array]:
        data = self.data
        x, u, cost, _ = self.units
        split = self.x_index.shape[1]
        block = np.zeros((self.index.shape[1],) * 2)
        block[:split, :split] = _kron(STATES.mass, data.Q * np.outer(x, x))
        block[split:, split:] = _kron(self.scheme.inputs.mass, data.R * np.outer(u, u))
        blocks = self.widths * block
        end = slice(split - x.size, split)
        blocks[-1, end, end] += data.Qf * np.outer(x, x)
        tracking_terms = (
            self.widths[:, 0]
            * np.tile(data.Q @ data.reference * x, STATE_DEGREE + 1)
            / (STATE_DEGREE + 1)
        )
        tracking_terms[-1, end] += data.Qf @ data.xf * x
        linear = -np.bincount(self.x_index.ravel(), tracking_terms.ravel(), self.size)
        panel, i, j = blocks.nonzero()
        entries = blocks[panel, i, j] / cost, (self.index[panel, i], self.index[panel, j])
        hessian = sparse.csc_matrix(entries, (self.size, self.size))
        return hessian, linear / cost

    def _equalities(self) -> tuple[Any, Array]:
        """Return A_eq and b_eq, with the dynamics first and then the given states."""
        data = self.data
        x, u, *_ = self.units
        n = x.size
        by_states = _kron(STATES.term, data.A * x / x[:, None])
        by_inputs = _kron(self.scheme.inputs.term, data.B * u / x[:, None])
        blocks = -self.widths * np.hstack([by_states, by_inputs])
        blocks[..., : self.x_index.shape[1]] += _kron(SLOPE, np.eye(n))
        drifts = self.widths[:, 0] * np.tile(data.drift / x, STATE_DEGREE)
        lengths = np.abs(blocks).max(axis=2) / STATE_DEGREE  # These are large for a stiff state.
        blocks /= lengths[..., None]
        rhs = np.concatenate([(drifts / lengths).ravel(), (self.given / x)[self.is_given]])
        panel, i, j = blocks.nonzero()
        picked = self.given_index
        values = np.append(blocks[panel, i, j], np.ones(picked.size))
        in_rows = np.append(panel * blocks.shape[1] + i, drifts.size + np.arange(picked.size))
        in_columns = np.append(self.index[panel, j], picked)
        return sparse.csc_matrix((values, (in_rows, in_columns)), (rhs.size, self.size)), rhs

    @cached_property
    def _limits(self) -> Array:
        """Return the bounds, of shape (2, panels, rows), on each panel's states and then inputs."""
        data = self.data
        panels = len(self.index)
        states = np.array(data.state_bounds)[:, None, None, :, 0] / self.units.x
        states = np.tile(states, (1, panels, STATE_DEGREE, 1))
        states[:, :, -1] = np.where(self.is_given[1:], np.inf * _ROW_SIGNS, states[:, :, -1])
        inputs = np.array(data.input_bounds)[:, None, :, 0] / self.units.u
        inputs = np.tile(inputs, (1, panels, self.scheme.inputs.fractions.size))
        return np.concatenate([states.reshape(2, panels, -1), inputs], axis=2)

    def _inequalities(self, is_used: Array) -> tuple[Any, Array, Array]:
        n = self.units.x.size
        block = np.eye(STATE_DEGREE * n + self.u_index.shape[1], self.index.shape[1], n)
        block[: STATE_DEGREE * n, : self.x_index.shape[1]] = _kron(
            self.scheme.constrained, np.eye(n)
        )
        panel, row = np.nonzero(is_used.any(axis=0))
        i, j = (block != 0)[row].nonzero()
        entries = block[row[i], j], (i, self.index[panel[i], j])
        lower, upper = np.where(is_used, self._limits, np.inf * _ROW_SIGNS)[:, panel, row]
        return sparse.csc_matrix(entries, (row.size, self.size)), lower, upper

    def _constraint_values(self, z: Array, of_states: Array, of_inputs: Array) -> Array:
        """Apply these maps to each panel's unknowns, with the results in the order of `_limits`."""
        panels = len(self.index)
        x = of_states @ z[self.x_index].reshape(panels, STATE_DEGREE + 1, -1)
        u = of_inputs @ z[self.u_index].reshape(panels, len(of_inputs), -1)
        return np.hstack([x.reshape(panels, -1), u.reshape(panels, -1)])

    def solve(self, solver: Solver) -> MeshSolution:
        """Solve the program, adding a distant bound only if the solution violates it."""
        terms = *self._objective(), *self._equalities()
        limits = self._limits / self.growth
        cutoff = DEFERRED_BOUND
        while True:
            is_used = _ROW_SIGNS * limits < cutoff
            program = QuadraticProgram(*terms, *self._inequalities(is_used))
            found = self._solve_scaled(program, solver, is_used.any(axis=0))
            values = self._constraint_values(
                found.z, self.scheme.constrained, np.eye(len(self.scheme.inputs.mass))
            )
            violations = _ROW_SIGNS * (values / self.growth - limits)
            is_violated = (violations > 0) & ~is_used
            if not is_violated.any():
                return self._unscale(found, is_used.any(axis=0), values, float(violations.max()))
            cutoff = 2 * np.abs(limits[is_violated]).max()

    def _solve_scaled(
        self, program: QuadraticProgram, solver: Solver, has_row: Array
    ) -> QPSolution:
        """Solve the program in units that grow with a runaway state, if there is one."""
        if self.units.runaway is None:
            return solver(program)
        n = self.units.x.size
        of_z = np.append(self.growth, self.growth[-1, :n])
        of_eq = np.append(self.growth[:, : STATE_DEGREE * n], of_z[self.given_index])
        of_ineq = self.growth[has_row]
        columns = sparse.diags(of_z)
        found = solver(
            QuadraticProgram(
                (columns @ program.hessian @ columns).tocsc(),
                program.linear * of_z,
                (sparse.diags(1 / of_eq) @ program.A_eq @ columns).tocsc(),
                program.b_eq / of_eq,
                (sparse.diags(1 / of_ineq) @ program.A_ineq @ columns).tocsc(),
                program.lower / of_ineq,
                program.upper / of_ineq,
            )
        )
        return found._replace(
            z=found.z[: self.size] * of_z,
            eq_multipliers=found.eq_multipliers / of_eq,
            ineq_multipliers=found.ineq_multipliers / of_ineq,
        )

    def phase_one(self, solver: Solver) -> MeshSolution:
        """Relax every bound by the least common fraction of its signal's size that is feasible."""
        return self.solve(partial(QuadraticProgram.phase_one, solve=solver))

    def _unscale(
        self, found: QPSolution, has_row: Array, values: Array, violation: float
    ) -> MeshSolution:
        x, u, cost, _ = self.units
        panels = len(self.index)
        ineq_multipliers = np.zeros(self._limits.shape)
        ineq_multipliers[:, has_row] = np.maximum(found.ineq_multipliers, 0)
        bound_multipliers = ineq_multipliers[..., : STATE_DEGREE * x.size].reshape(
            2, panels, STATE_DEGREE, -1
        )
        curves = self._constraint_values(found.z, STATES.values[1:], self.scheme.inputs.values)
        waypoint_multipliers = np.zeros(self.given.shape)
        waypoint_multipliers[self.is_given] = found.eq_multipliers[-self.given_index.size :]
        return MeshSolution(
            self.scheme,
            self.edges,
            found.z[self.x_index].reshape(panels, -1, x.size) * x,
            found.z[self.u_index].reshape(panels, -1, u.size) * u,
            np.moveaxis(bound_multipliers, 0, 2) * cost / x,
            np.vecdot(ineq_multipliers.sum(axis=0), np.abs(values - curves)),
            waypoint_multipliers * cost / x,
            found.is_usable,
            violation,
        )
