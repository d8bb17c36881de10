"""From the solution of a program on a mesh to exact states and an exact costate."""

from __future__ import annotations

import numpy as np

from ..._linear.collocation import flow, resampled
from ..._linear.panels import reversed_in_time
from ..._standalone.checks import Array
from ..._standalone.pieces import Pieces
from ..duality import Multipliers, net
from ..growth import escape_rate
from ..regulator import Path, Regulator, padded
from .bernstein import STATES, TO_DENSITY
from .program import Solved, Units

# A multiplier with less effect on the cost is the QP solver's noise, which growth would magnify.
NOISE = 1e-9


def states_on_mesh(solved: Solved) -> Pieces:
    return padded(solved.edges, STATES.chebyshev @ solved.x)


def control_on_mesh(solved: Solved) -> Pieces:
    return padded(solved.edges, solved.scheme.inputs.chebyshev @ solved.u)


def path_of(regulator: Regulator, strict: Solved, units: Units) -> Path:
    """The control of a strict program, and the states that it truly gives."""
    r = regulator
    u = control_on_mesh(strict._replace(u=r.inputs.project(strict.u.mT).mT))
    jumps = np.zeros_like(strict.x[:, 0])
    jumps[0] = r.x0
    x = flow(r.A, lambda t: u(t) @ r.B.T + r.drift, strict.edges, jumps, strict.x[-1, -1], units.x)
    return Path(x, resampled(u, x.edges))


def multipliers_of(regulator: Regulator, relaxed: Solved, units: Units) -> Multipliers:
    """The multipliers of a relaxed program, and the costate that they truly give."""
    r = regulator
    edges = relaxed.edges
    y = states_on_mesh(relaxed)
    pressures = relaxed.pressures
    if escape_rate(r, units.x):
        pressures = pressures * (pressures * units.x > NOISE * units.cost)
    masses = np.pad(pressures[:, -1], ((1, 0), (0, 0), (0, 0)))
    series = np.einsum("kj,pjsi,p->pksi", TO_DENSITY, pressures[:, :-1], 1 / np.diff(edges))
    densities = Pieces(edges, series)
    falls = net(masses) + relaxed.weights
    falls[-1] += r.Qf @ (relaxed.x[-1, -1] - r.aim)

    def push(backward: Array) -> Array:
        return np.asarray((y(-backward) - r.reference) @ r.Q + net(densities(-backward)))

    reverse = flow(r.A.T, push, -edges[::-1], falls[:0:-1], -falls[0], units.cost / units.x)
    return Multipliers(reversed_in_time(reverse), y, edges, masses, densities)
