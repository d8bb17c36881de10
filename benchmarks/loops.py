"""Closed loops of 50 steps, set-up included, beside QP solvers that are set up once and updated."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import osqp
import piqp
from scipy import sparse

from benchmarks.timing import best, table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from loops import gantry, pedals, quadcopter  # noqa: E402

PASSES = 50
OSQP_TOLERANCE = 1e-6  # Its default of 1e-3 lets a state pass its bound, and the loop end there.


def by_controller(plant):
    controller = plant.controller()
    return lambda x: controller.solve(x).moves[:, 0]


def by_piqp(plant):
    hessian, linear, recursion, lower, upper = plant.program()
    solver = piqp.SparseSolver()
    solver.setup(hessian, linear, recursion, plant.pushes(plant.x0), None, None, None, lower, upper)

    def move(x):
        solver.update(b=plant.pushes(x))
        solver.solve()
        return solver.result.x[recursion.shape[0] :][: plant.R.size]

    return move


def by_osqp(plant):
    hessian, linear, recursion, *box = plant.program()
    rows = sparse.vstack([recursion, sparse.eye(linear.size)], "csc")
    lower, upper = (np.r_[plant.pushes(plant.x0), side] for side in box)
    solver = osqp.OSQP()
    tolerances = {"eps_abs": OSQP_TOLERANCE, "eps_rel": OSQP_TOLERANCE}
    solver.setup(hessian, linear, rows, lower, upper, verbose=False, **tolerances)

    def move(x):
        lower[: x.size] = upper[: x.size] = plant.A @ x
        solver.update(l=lower, u=upper)
        return solver.solve(raise_error=False).x[recursion.shape[0] :][: plant.R.size]

    return move


def loop(plant, set_up):
    move = set_up(plant)
    x = plant.x0
    moves = []
    for _ in range(PASSES):
        moves.append(move(x).copy())
        x = plant.A @ x + plant.B @ moves[-1]
    return np.array(moves)


def row(family):
    plant = family(np.random.default_rng(1))
    loops = [partial(loop, plant, set_up) for set_up in (by_controller, by_piqp, by_osqp)]
    ours, *peers = best(*loops)
    moves, *others = (run() for run in loops)
    differences = [np.abs(other - moves).max() / np.abs(moves).max() for other in others]
    cells = [f"{peer / ours:.1f} ({x:.0e})" for peer, x in zip(peers, differences, strict=True)]
    n, m = plant.B.shape
    return family.__name__, f"{n}, {m}, {plant.steps}", f"{1e6 * ours / PASSES:.0f}", *cells


if __name__ == "__main__":
    head = ["Plant", "States, inputs, steps", "µs a pass", "Times as fast as PIQP", "as OSQP"]
    table(head, map(row, [gantry, pedals, quadcopter]))
