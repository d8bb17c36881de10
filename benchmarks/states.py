"""State cost and state bounds, from parameter values to states, beside PIQP and Ipopt.

The peers get the trapezoidal transcription on N points, and their time includes building it. An
error is that of the cost, against the transcription extrapolated from two finer grids.
"""

from functools import partial
from typing import NamedTuple

import casadi
import numpy as np
import piqp
from scipy import sparse

from benchmarks.timing import best, table
from generated import oscillator
from runtime import solve

N = 10_000
START = [0, 1]


class Case(NamedTuple):
    name: str
    omega0: float
    tf: float
    xf: list
    Q: float = 0
    bound: float = np.inf
    lower: tuple = (-np.inf, -np.inf)
    upper: tuple = (np.inf, np.inf)


CASES = (
    Case("a wall", 0, 1, [0, -1], upper=(1 / 9, np.inf)),
    Case("state cost", 2, 3, [0, 0], 1, 0.6),
    Case("both", 2, 6, [0, 0], 1, 0.6, lower=(-0.12, -np.inf)),
)


class Program(NamedTuple):
    weights: np.ndarray  # the cost is step * weights @ z**2 / 2
    rows: sparse.csc_matrix
    sides: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    step: float

    def cost(self, z):
        return self.step * self.weights @ z**2 / 2


def transcription(case, points):
    step = case.tf / (points - 1)
    slope = np.array([[0, 1, 0], [-(case.omega0**2), 0, 1]]) / 2
    states = np.eye(2, 3)
    dynamics = sparse.kron(sparse.eye(points - 1, points, 1), states / step - slope)
    dynamics -= sparse.kron(sparse.eye(points - 1, points), states / step + slope)
    ends = sparse.kron(sparse.eye(points, format="csr")[[0, -1]], states)
    return Program(
        np.kron(np.r_[0.5, np.ones(points - 2), 0.5], [case.Q, case.Q, 1]),
        sparse.vstack([dynamics, ends], "csc"),
        np.r_[np.zeros(dynamics.shape[0]), START, case.xf],
        np.tile([*case.lower, -case.bound], points),
        np.tile([*case.upper, case.bound], points),
        step,
    )


def with_piqp(case, points=N):
    program = transcription(case, points)
    solver = piqp.SparseSolver()
    hessian = sparse.diags(program.weights, format="csc")
    limits = {"x_l": program.lower, "x_u": program.upper}
    solver.setup(hessian, 0 * program.weights, program.rows, program.sides, **limits)
    solver.solve()
    return program.cost(solver.result.x)


def with_ipopt(case):
    program = transcription(case, N)
    z = casadi.MX.sym("z", program.weights.size)
    model = {"x": z, "f": casadi.dot(program.weights, z**2) / 2, "g": casadi.DM(program.rows) @ z}
    options = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    solver = casadi.nlpsol("states", "ipopt", model, options)
    found = solver(lbx=program.lower, ubx=program.upper, lbg=program.sides, ubg=program.sides)
    return program.cost(found["x"].full().ravel())


def ours(case):
    p = oscillator.Projector(omega0=case.omega0, zeta=0, tf=case.tf)
    result = solve(p, START, case.xf, case.bound, Q=case.Q, state_bounds=(case.lower, case.upper))
    assert result.states.size
    return result.cost


def row(case):
    truth = (4 * with_piqp(case, 40_001) - with_piqp(case, 20_001)) / 3
    calls = [partial(solver, case) for solver in (ours, with_piqp, with_ipopt)]
    seconds = best(*calls, repeat=3)
    errors = [abs(call() / truth - 1) for call in calls]
    cells = [f"{1e3 * s:.0f} ({error:.0e})" for s, error in zip(seconds, errors, strict=True)]
    return case.name, *cells, *(f"{s / seconds[0]:.1f}" for s in seconds[1:])


if __name__ == "__main__":
    head = ["ms (error)", "`solve`", "PIQP", "Ipopt", "Times as fast as PIQP", "as Ipopt"]
    table(head, map(row, CASES))
