"""From the solution of a program on a mesh to exact states and an exact costate."""

from __future__ import annotations

import numpy as np

from ..._linear.collocation import flow, resampled
from ..._linear.panels import reversed_in_time
from ..._standalone.checks import Array
from ..._standalone.pieces import Pieces
from ..data import ProblemData, Trajectory, padded
from ..duality import Multipliers, upper_minus_lower
from ..growth import unconfined_growth_rate
from .bernstein import STATES, TO_DENSITY
from .program import MeshSolution, Units

# A multiplier with less effect on the cost is the QP solver's noise, which growth would magnify.
MULTIPLIER_NOISE = 1e-9


def states_on_mesh(solution: MeshSolution) -> Pieces:
    return padded(solution.edges, STATES.chebyshev @ solution.x)


def control_on_mesh(solution: MeshSolution) -> Pieces:
    return padded(solution.edges, solution.scheme.inputs.chebyshev @ solution.u)


def simulate_control(data: ProblemData, strict: MeshSolution, units: Units) -> Trajectory:
    """Return the control of a strict program, and the states that it truly gives."""
    u = control_on_mesh(strict._replace(u=data.input_bounds.project(strict.u.mT).mT))
    jumps = np.zeros_like(strict.x[:, 0])
    jumps[0] = data.x0
    x = flow(
        data.A,
        lambda t: u(t) @ data.B.T + data.drift,
        strict.edges,
        jumps,
        strict.x[-1, -1],
        units.x,
    )
    return Trajectory(x, resampled(u, x.edges))


def multipliers_of(data: ProblemData, relaxed: MeshSolution, units: Units) -> Multipliers:
    """Return the multipliers of a relaxed program, and the costate that they truly give."""
    edges = relaxed.edges
    y = states_on_mesh(relaxed)
    bound_multipliers = relaxed.bound_multipliers
    at_given = relaxed.waypoint_multipliers
    if unconfined_growth_rate(data, units.x):
        noise = MULTIPLIER_NOISE * units.cost / units.on(edges)
        bound_multipliers = bound_multipliers * (bound_multipliers > noise[:, None, None])
        at_given = at_given * (np.abs(at_given) > np.vstack([noise, noise[-1]]))
    impulses = np.pad(bound_multipliers[:, -1], ((1, 0), (0, 0), (0, 0)))
    series = np.einsum("kj,pjsi,p->pksi", TO_DENSITY, bound_multipliers[:, :-1], 1 / np.diff(edges))
    densities = Pieces(edges, series)
    jumps = upper_minus_lower(impulses) + at_given
    jumps[-1] += data.Qf @ (relaxed.x[-1, -1] - data.xf)

    def forcing(backward: Array) -> Array:
        return np.asarray(
            (y(-backward) - data.reference) @ data.Q + upper_minus_lower(densities(-backward))
        )

    reverse = flow(data.A.T, forcing, -edges[::-1], jumps[:0:-1], -jumps[0], units.cost / units.x)
    return Multipliers(reversed_in_time(reverse), y, edges, impulses, densities)
