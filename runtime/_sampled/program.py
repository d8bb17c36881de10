"""With a state cost or state bounds, a sampled problem is one sparse quadratic program."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._core.projections import Box
from .._linear.flow import balanced_norm
from .._posing.problem import Problem, square_root
from .._quadratic.program import Optimum, QuadraticProgram
from .._standalone.checks import Array
from .._standalone.doubling import Doubling, taylor_terms
from .recursion import Recursion, generator

FAR = 1e8  # units; a bound that is further off, such as 1e20 for "none", is left to the verdict
MARGIN = 2  # halvings of a step beyond a rate of 1, before the series of its cost is summed
FLOAT_DIGITS = 16


class Stages(NamedTuple):
    """The problem, with every term filled in. The states are those at the samples 0 to steps."""

    step: Recursion
    weight: Array  # a step costs z^T weight z / 2, for z = (x, u, 1)
    R: Array  # the part of that which u costs by itself
    Qf: Array
    aim: Array
    given: Array  # (steps + 1, n), NaN where a state is free
    inputs: Box
    states: Box

    @classmethod
    def of(cls, problem: Problem, given: Array) -> Stages:
        n, m = problem.projector.B.shape
        assert isinstance(problem.bounds, Box)
        R = np.eye(m) if problem.R is None else problem.R
        C = np.zeros((0, n)) if problem.Q is None else square_root(problem.Q)
        roots = np.pad(block_diag(C, square_root(R)), ((0, 0), (0, 1)))
        roots[: len(C), -1] = 0 if problem.reference is None else -C @ problem.reference
        weight = roots.T @ roots
        if not problem.is_discrete:
            h = problem.step_length
            halvings = MARGIN + max(0, math.frexp(balanced_norm(problem.projector.A) * h)[1])
            terms = taylor_terms(FLOAT_DIGITS, MARGIN) + 2 * n
            weight = Doubling(
                generator(problem).T, roots.T, h, np.eye(n + m + 1), halvings, terms
            ).gramian
            R = R * h
        is_aimed = ~problem.is_free
        return cls(
            step=Recursion.of(problem),
            weight=weight,
            R=R,
            Qf=np.outer(is_aimed, is_aimed) * (0.0 if problem.Qf is None else problem.Qf),
            aim=np.nan_to_num(problem.xf[0]),
            given=given,
            inputs=problem.bounds,
            states=problem.state_bounds or Box(np.full((n, 1), -np.inf), np.full((n, 1), np.inf)),
        )

    def cost(self, x: Array, u: Array) -> float:
        z = np.column_stack([x[:-1], u, np.ones(len(u))])
        miss = x[-1] - self.aim
        return max(0.0, float(np.vecdot(z @ self.weight, z).sum() + miss @ self.Qf @ miss) / 2)


class Units(NamedTuple):
    x: Array
    u: Array
    cost: float


class Point(NamedTuple):
    """A solution of the program, in the problem's own units."""

    x: Array  # (steps + 1, n)
    u: Array  # (steps, m)
    costate: Array  # (steps, n): at the samples 1 to steps
    weights: Array  # (steps + 1, n): the multipliers of the given states and of the state bounds


class Program:
    """The variables are (x, u) step by step, and then the last x."""

    def __init__(self, stages: Stages, units: Units) -> None:
        self.stages = stages
        self.units = units
        self.steps = len(stages.given) - 1
        self.n, self.m = stages.step.B.shape
        self.is_given = ~np.isnan(stages.given)
        self.unit = self._flat(units.x, units.u)
        states = np.where(self.is_given, [[[-np.inf]], [[np.inf]]], np.array(stages.states).mT)
        limits = np.array([*map(self._flat, states, np.array(stages.inputs).mT)]) / self.unit
        limits = np.where(np.abs(limits) < FAR, limits, [[-np.inf], [np.inf]])
        self.is_limited = np.isfinite(limits).any(axis=0)
        identity = sparse.eye(self.unit.size, format="csr")
        self.quadratic = QuadraticProgram(
            *self._objective(),
            *self._equalities(identity),
            identity[self.is_limited].tocsc(),
            *limits[:, self.is_limited],
        )

    def _flat(self, x: Array, u: Array) -> Array:
        rows = np.zeros((self.steps + 1, self.n + self.m))
        rows[:, : self.n] = x
        rows[:-1, self.n :] = u
        return rows.ravel()[: -self.m]

    def _split(self, z: Array) -> list[Array]:
        x, u = np.hsplit(np.pad(z, (0, self.m)).reshape(self.steps + 1, -1), [self.n])
        return [x, u[:-1]]

    def _objective(self) -> tuple[sparse.csc_matrix, Array]:
        s = self.stages
        unit = self.unit[: self.n + self.m]
        running = sparse.kron(
            sparse.eye(self.steps), s.weight[:-1, :-1] * np.outer(unit, unit), "csr"
        )
        last = sparse.csr_matrix(s.Qf * np.outer(self.units.x, self.units.x))
        linear = np.append(np.tile(s.weight[:-1, -1], self.steps), -s.Qf @ s.aim) * self.unit
        return sparse.block_diag([running, last], "csc") / self.units.cost, linear / self.units.cost

    def _equalities(self, identity: sparse.csr_matrix) -> tuple[sparse.csc_matrix, Array]:
        """The dynamics, and then the given states."""
        A, B, drift = self.stages.step
        x = self.units.x
        motion = np.hstack([A, B]) * self.unit[: self.n + self.m] / x[:, None]
        dynamics = sparse.kron(sparse.eye(self.steps, self.steps + 1), motion, "csc")
        dynamics -= sparse.kron(
            sparse.eye(self.steps, self.steps + 1, 1), np.eye(*motion.shape), "csc"
        )
        picked = identity[self._flat(self.is_given, np.zeros(1)) > 0]
        sides = np.append(np.tile(-drift / x, self.steps), (self.stages.given / x)[self.is_given])
        return sparse.vstack([dynamics[:, : -self.m], picked], "csc"), sides

    def point(self, found: Optimum) -> Point:
        of_bounds = np.zeros(self.unit.size)
        of_bounds[self.is_limited] = found.of_limits[1] - found.of_limits[0]
        weights = self._split(of_bounds)[0]
        costate, weights[self.is_given] = np.split(found.of_equalities, [self.steps * self.n])
        price = self.units.cost / self.units.x
        x, u = self._split(found.z[: self.unit.size] * self.unit)
        return Point(x, u, costate.reshape(self.steps, -1) * price, weights * price)
