"""A problem's trapezoidal transcription, solved by Ipopt. It needs the `bench` extra."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from runtime import Result
from runtime._standalone.checks import Array

from .problems import Problem

IPOPT_TOLERANCE = 1e-6  # Ipopt stops at this tolerance, in the scaled variables.


def transcribe(
    problem: Problem, exact: Result, points: int, seconds: float
) -> Callable[[], tuple[Array, Array] | None]:
    """Build the model, and return the call that gives the control and the states, or None.

    Each variable is scaled by its size in the `exact` solution, which favours Ipopt.
    """
    import casadi

    p = problem.projector
    n = len(exact.states)
    scale = np.abs(exact.states).max(axis=1)
    h = p.tf / (points - 1)
    A = p.A * scale / scale[:, None]
    B = p.B * problem.bound / scale[:, None]
    before, after = (sparse.eye(points - 1, points, k) for k in (0, 1))
    change = sparse.kron(after - before, np.eye(n), "csc")
    from_states = sparse.kron(after + before, A * h / 2, "csc")
    from_control = sparse.kron(after + before, B * h / 2, "csc")
    defects = sparse.hstack([change - from_states, -from_control], "csc")
    defects.eliminate_zeros()
    z = casadi.MX.sym("z", (n + 1) * points)
    weights = np.r_[0.5, np.ones(points - 2), 0.5]
    u = z[n * points :]
    program = {
        "x": z,
        "f": casadi.dot(weights * u, u) / 2,
        "g": casadi.DM(sparse.csc_matrix(defects)) @ z,
    }
    options = {"print_level": 0, "sb": "yes", "tol": IPOPT_TOLERANCE, "max_wall_time": seconds}
    options |= dict.fromkeys(("hessian_constant", "jac_c_constant"), "yes")
    # The rows are scaled already, and without its own scaling MUMPS is up to five times as fast.
    options |= dict.fromkeys(("mumps_scaling", "mumps_permuting_scaling", "mumps_pivot_order"), 0)
    solver = casadi.nlpsol("peer", "ipopt", program, {"ipopt": options, "print_time": False})
    upper = np.r_[np.full(n * points, np.inf), np.ones(points)]
    lower = -upper
    for start, x in zip((0, n * (points - 1)), problem.ends, strict=True):
        lower[start : start + n] = x / scale
        upper[start : start + n] = x / scale

    def run() -> tuple[Array, Array] | None:
        found = solver(lbx=lower, ubx=upper, lbg=0, ubg=0)["x"].full().ravel()
        if not solver.stats()["success"]:
            return None
        control = problem.bound * found[None, n * points :]
        states = found[: n * points].reshape(-1, n) * scale
        return control, states.T

    return run
