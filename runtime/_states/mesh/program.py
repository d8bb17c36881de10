"""The problem as a quadratic program on a mesh. Each variable is in units of its size."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._quadratic.program import Optimum, QuadraticProgram, Solver
from ..._standalone.checks import Array
from ..regulator import Regulator
from .bernstein import SLOPE, STATE_DEGREE, STATES, Scheme

LEAST_UNIT = 0.01  # of the size that an input could have, whatever size it has so far
FAR = 1e4  # units; bounds further off, such as 1e20 for "none", would spoil PIQP's start
OUTWARD = np.array([-1.0, 1.0])[:, None, None]  # from the lower and from the upper limits


class Units(NamedTuple):
    x: Array
    u: Array
    cost: float

    @classmethod
    def of(cls, regulator: Regulator, x: Array, u: Array, cost: float, least: float) -> Units:
        """From samples. In too small a unit a variable hardly moves, and the solver is content.

        So a state's unit is at least the share `least` of the size that its terms could give it.
        """
        horizon = regulator.tf - regulator.t0
        affordable = np.sqrt(2 * cost / (horizon * regulator.R.diagonal()))
        inputs = np.maximum(np.abs(u).max(axis=(0, 1)), LEAST_UNIT * affordable)
        states = regulator.state_sizes(x, inputs[None, None])
        return cls(np.maximum(states, least * regulator.reaches(states, inputs)), inputs, cost)


class Solved(NamedTuple):
    """In the problem's own units."""

    scheme: Scheme
    edges: Array
    x: Array  # (panels, coefficients, n)
    u: Array  # (panels, unknowns, m)
    pressures: Array  # (panels, limited, 2, n): the multipliers of the lower and upper state bounds
    slackness: Array  # of each panel: each multiplier times how far the curve is from its bound
    weights: Array  # (edges, n): the multipliers of the given states
    is_usable: bool
    excess: float  # by how much of its unit the solution passes a limit


def _kron(left: Array, right: Array) -> Array:
    """NumPy's own takes several times as long on matrices this small."""
    product = left[:, None, :, None] * right[:, None]
    return product.reshape(len(left) * len(right), left.shape[1] * right.shape[1])


class Program:
    def __init__(self, regulator: Regulator, edges: Array, units: Units, scheme: Scheme) -> None:
        self.regulator = regulator
        self.edges = edges
        self.units = units
        self.scheme = scheme
        self.widths = np.diff(edges)[:, None, None]
        n, m = regulator.B.shape
        panels = edges.size - 1
        # Each panel owns its inputs and all its state coefficients but the last, which is shared.
        stride = STATE_DEGREE * n + scheme.inputs.shares.size * m
        starts = stride * np.arange(panels)[:, None]
        own_states = starts + np.arange(STATE_DEGREE * n)
        self.x_index = np.hstack([own_states, starts + stride + np.arange(n)])
        self.u_index = starts + np.arange(STATE_DEGREE * n, stride)
        self.index = np.hstack([self.x_index, self.u_index])
        self.size = panels * stride + n
        self.given = np.full((edges.size, n), np.nan)
        for time, state in ((regulator.t0, regulator.x0), *regulator.stops):
            self.given[edges.searchsorted(time)] = state
        self.is_given = ~np.isnan(self.given)
        edge, entry = self.is_given.nonzero()
        self.given_index = stride * edge + entry

    def _objective(self) -> tuple[Any, Array]:
        r = self.regulator
        x, u, cost = self.units
        split = self.x_index.shape[1]
        block = np.zeros((self.index.shape[1],) * 2)
        block[:split, :split] = _kron(STATES.mass, r.Q * np.outer(x, x))
        block[split:, split:] = _kron(self.scheme.inputs.mass, r.R * np.outer(u, u))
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
        """The dynamics, and then the given states."""
        r = self.regulator
        x, u, _ = self.units
        n = x.size
        by_states = _kron(STATES.term, r.A * x / x[:, None])
        by_inputs = _kron(self.scheme.inputs.term, r.B * u / x[:, None])
        blocks = -self.widths * np.hstack([by_states, by_inputs])
        blocks[..., : self.x_index.shape[1]] += _kron(SLOPE, np.eye(n))
        drifts = self.widths[:, 0] * np.tile(r.drift / x, STATE_DEGREE)
        lengths = np.abs(blocks).max(axis=2) / STATE_DEGREE  # large for a stiff state
        blocks /= lengths[..., None]
        sides = np.concatenate([(drifts / lengths).ravel(), (self.given / x)[self.is_given]])
        panel, i, j = blocks.nonzero()
        picked = self.given_index
        values = np.append(blocks[panel, i, j], np.ones(picked.size))
        in_rows = np.append(panel * blocks.shape[1] + i, drifts.size + np.arange(picked.size))
        in_columns = np.append(self.index[panel, j], picked)
        return sparse.csc_matrix((values, (in_rows, in_columns)), (sides.size, self.size)), sides

    @cached_property
    def _limits(self) -> Array:
        """(2, panels, rows): of each panel's states, and then of its inputs."""
        r = self.regulator
        panels = len(self.index)
        states = np.array(r.states)[:, None, None, :, 0] / self.units.x
        states = np.tile(states, (1, panels, STATE_DEGREE, 1))
        states[:, :, -1] = np.where(self.is_given[1:], np.inf * OUTWARD, states[:, :, -1])
        inputs = np.array(r.inputs)[:, None, :, 0] / self.units.u
        inputs = np.tile(inputs, (1, panels, self.scheme.inputs.shares.size))
        return np.concatenate([states.reshape(2, panels, -1), inputs], axis=2)

    def _inequalities(self, is_used: Array) -> tuple[Any, Array, Array]:
        n = self.units.x.size
        block = np.eye(STATE_DEGREE * n + self.u_index.shape[1], self.index.shape[1], n)
        block[: STATE_DEGREE * n, : self.x_index.shape[1]] = _kron(self.scheme.limited, np.eye(n))
        panel, row = np.nonzero(is_used.any(axis=0))
        i, j = (block != 0)[row].nonzero()
        entries = block[row[i], j], (i, self.index[panel[i], j])
        lower, upper = np.where(is_used, self._limits, np.inf * OUTWARD)[:, panel, row]
        return sparse.csc_matrix(entries, (row.size, self.size)), lower, upper

    def _limited(self, z: Array, of_states: Array, of_inputs: Array) -> Array:
        """For each panel, these maps of its unknowns, in the order of `_limits`."""
        panels = len(self.index)
        x = of_states @ z[self.x_index].reshape(panels, STATE_DEGREE + 1, -1)
        u = of_inputs @ z[self.u_index].reshape(panels, len(of_inputs), -1)
        return np.hstack([x.reshape(panels, -1), u.reshape(panels, -1)])

    def solve(self, solver: Solver) -> Solved:
        """A far bound comes in only when the solution without it goes beyond it."""
        terms = *self._objective(), *self._equalities()
        reach = FAR
        while True:
            is_used = OUTWARD * self._limits < reach
            found = solver(QuadraticProgram(*terms, *self._inequalities(is_used)))
            values = self._limited(
                found.z, self.scheme.limited, np.eye(len(self.scheme.inputs.mass))
            )
            beyond = OUTWARD * (values - self._limits)
            is_passed = (beyond > 0) & ~is_used
            if not is_passed.any():
                return self._solved(found, is_used.any(axis=0), values, float(beyond.max()))
            reach = 2 * np.abs(self._limits[is_passed]).max()

    def least_excess(self, solver: Solver) -> Solved:
        """Widen every bound by the same share of its signal's size, as little as will do."""
        return self.solve(partial(QuadraticProgram.least_widening, solve=solver))

    def _solved(self, found: Optimum, has_row: Array, values: Array, excess: float) -> Solved:
        x, u, cost = self.units
        panels = len(self.index)
        of_limits = np.zeros(self._limits.shape)
        of_limits[:, has_row] = np.maximum(found.of_limits, 0)
        pressures = of_limits[..., : STATE_DEGREE * x.size].reshape(2, panels, STATE_DEGREE, -1)
        curves = self._limited(found.z, STATES.values[1:], self.scheme.inputs.values)
        weights = np.zeros(self.given.shape)
        weights[self.is_given] = found.of_equalities[-self.given_index.size :]
        return Solved(
            self.scheme,
            self.edges,
            found.z[self.x_index].reshape(panels, -1, x.size) * x,
            found.z[self.u_index].reshape(panels, -1, u.size) * u,
            np.moveaxis(pressures, 0, 2) * cost / x,
            np.vecdot(of_limits.sum(axis=0), np.abs(values - curves)),
            weights * cost / x,
            found.is_usable,
            excess,
        )
