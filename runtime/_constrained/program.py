"""The problem as a quadratic program in Bernstein coefficients on a mesh.

Bounds on the coefficients hold at every t. Each variable is in units of its size.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._standalone.checks import Array
from .bernstein import INPUT_DEGREE, INPUT_TERM, INPUTS, SLOPE, STATE_DEGREE, STATE_TERM, STATES
from .qp import Optimum, QuadraticProgram
from .regulator import Path, Regulator

LEAST_UNIT = 0.01  # of the size that a signal could have, whatever size it has so far
OUTGROWN = 100  # A solution this many times its units is not trusted, and is solved again.
FAR = 1e4  # units; bounds further off, such as 1e20 for "none", would spoil PIQP's start


class Units(NamedTuple):
    x: Array
    u: Array
    cost: float

    @classmethod
    def of(cls, regulator: Regulator, x: Array, u: Array, cost: float) -> Units:
        """From samples. In too small a unit a variable hardly moves, and the solver is content."""
        horizon = regulator.tf - regulator.t0
        affordable = np.sqrt(2 * cost / (horizon * regulator.R.diagonal()))
        inputs = np.maximum(np.abs(u).max(axis=(0, 1)), LEAST_UNIT * affordable)
        states = regulator.state_sizes(x, inputs[None, None])
        return cls(np.maximum(states, LEAST_UNIT * regulator.reaches(states, inputs)), inputs, cost)

    def are_outgrown_by(self, other: Units) -> bool:
        return bool((other.x > OUTGROWN * self.x).any() or (other.u > OUTGROWN * self.u).any())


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
        self.fixed, self.implied = self._given()

    def _spread(self, for_states: Array, for_inputs: Array) -> Array:
        """A value for each variable, from one for each state and each input."""
        values = np.empty(self.size)
        values[self.x_index] = np.tile(for_states, STATE_DEGREE + 1)
        values[self.u_index] = np.tile(for_inputs, INPUT_DEGREE + 1)
        return values

    def _given(self) -> tuple[dict[int, float], list[int]]:
        """The values of the variables that are fixed, and the variables that follow from those."""
        r = self.regulator
        index = self.x_index.reshape(len(self.x_index), STATE_DEGREE + 1, -1)
        fixed = dict(zip(index[0, 0], r.x0, strict=True))
        implied: list[int] = []
        for time, state in r.stops:
            panel = self.edges.searchsorted(time) - 1
            given = ~np.isnan(state)
            fixed |= dict(zip(index[panel, -1, given], state[given], strict=True))
            if time < r.tf:
                # A smooth state that is put on its bound must turn there. Left to the bounds, that
                # would take multipliers that grow as the mesh gets finer.
                is_on_bound = (state == r.states.lower[:, 0]) | (state == r.states.upper[:, 0])
                turns = is_on_bound & ~r.B.any(axis=1)
                fixed |= dict(zip(index[panel, -2, turns], state[turns], strict=True))
                implied.extend(index[panel + 1, 1, turns])
        return fixed, implied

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
        picked = np.array(list(self.fixed))
        sides = [
            (self.widths[:, 0] * np.tile(r.drift / x, STATE_DEGREE)).ravel(),
            np.array(list(self.fixed.values())) / self.unit[picked],
        ]
        panel, i, j = blocks.nonzero()
        values = np.append(blocks[panel, i, j], np.ones(picked.size))
        in_rows = np.append(rows[panel, i], rows.size + np.arange(picked.size))
        in_columns = np.append(self.index[panel, j], picked)
        shape = rows.size + picked.size, self.size
        return sparse.csc_matrix((values, (in_rows, in_columns)), shape), np.concatenate(sides)

    def _limits(self) -> tuple[Array, Array]:
        """Those of the variables that are not given."""
        r = self.regulator
        lower, upper = (
            self._spread(x[:, 0], u[:, 0]) / self.unit
            for x, u in zip(r.states, r.inputs, strict=True)
        )
        given = [*self.fixed, *self.implied]
        lower[given] = -np.inf
        upper[given] = np.inf
        return lower, upper

    def solve(self) -> Solved:
        program = QuadraticProgram(*self._objective(), *self._equalities(), *self._limits())
        return self._solved(_with_the_bounds_in_reach(program, QuadraticProgram.solve))

    def least_excess(self) -> Solved:
        """Widen every bound by the same share of its signal's size, as little as will do."""
        no_cost = sparse.csc_matrix((self.size, self.size)), np.zeros(self.size)
        program = QuadraticProgram(*no_cost, *self._equalities(), *self._limits())
        found = _with_the_bounds_in_reach(program, QuadraticProgram.least_widening)
        return self._solved(found)._replace(excess=float(found.z[-1]))

    def _solved(self, found: Optimum) -> Solved:
        columns = (
            found.z[: self.size] * self.unit,
            found.lower_multipliers / self.unit * self.units.cost,
            found.upper_multipliers / self.unit * self.units.cost,
        )
        panels = len(self.index)
        x = Coefficients(*(y[self.x_index].reshape(panels, STATE_DEGREE + 1, -1) for y in columns))
        u = Coefficients(*(y[self.u_index].reshape(panels, INPUT_DEGREE + 1, -1) for y in columns))
        return Solved(self.edges, x, u, found.is_usable)


def _with_the_bounds_in_reach(
    program: QuadraticProgram, solve: Callable[[QuadraticProgram], Optimum]
) -> Optimum:
    """A far bound comes in only when the solution without it goes beyond it."""
    reach = FAR
    while True:
        lower = np.where(program.lower > -reach, program.lower, -np.inf)
        upper = np.where(program.upper < reach, program.upper, np.inf)
        found = solve(program._replace(lower=lower, upper=upper))
        z = found.z[: lower.size]
        is_passed = (z < program.lower) & np.isinf(lower) | (z > program.upper) & np.isinf(upper)
        if not is_passed.any():
            return found
        reach = 2 * np.abs(z[is_passed]).max()
