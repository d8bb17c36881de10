"""Whether the bounds can be met: by how much they must be widened, on finer and finer meshes."""

from __future__ import annotations

import numpy as np

from .._standalone.checks import Array
from .mesh import beside_a_stop, cut, variable_count
from .program import Program, Solved, Units
from .regulator import Answer, Regulator

NO_EXCESS = 1e-9  # over the bounds, relative: the QP solver's own error
CLEAR_EXCESS = 1e-7  # A smaller one is no evidence that there is no solution.
SETTLED = 0.8  # If a finer mesh keeps this share of the excess, it is not the mesh's fault.
SETTLED_ROUNDS = 2  # in a row, since one may be chance
ACTIVE_SHARE = 1e-3  # of the largest multipliers of a panel, from which another one is cut too
PARTS_AT_A_STOP = 8  # Close to the edge of what is feasible, the control has a spike there.
MAX_ROUNDS = 12  # PARTS_AT_A_STOP to this power is past the narrowest panel.
MAX_VARIABLES = 30_000  # Later rounds take seconds each, and have not been seen to decide.


def _pressures(solved: Solved, units: Units) -> dict[str, Array]:
    """For each bound by its name, the multipliers on each panel."""
    return {
        f"the {side} bound of {letter}{i + 1}": multipliers[..., i].sum(axis=1) * size
        for letter, kind, unit in (("x", solved.x, units.x), ("u", solved.u, units.u))
        for side, multipliers in zip(("lower", "upper"), kind[1:], strict=True)
        for i, size in enumerate(unit)
    }


def least_excess(regulator: Regulator, edges: Array, units: Units) -> Solved:
    """Refine where the bounds bind, until they can be met or a finer mesh no longer helps."""
    solved = Program(regulator, edges, units).least_excess()
    settled_rounds = 0
    for round_ in range(MAX_ROUNDS):
        if solved.excess <= NO_EXCESS or settled_rounds == SETTLED_ROUNDS:
            return solved
        if round_ >= SETTLED_ROUNDS and variable_count(regulator, solved.edges) > MAX_VARIABLES:
            break
        pressure = np.sum(list(_pressures(solved, units).values()), axis=0)
        parts = np.where(beside_a_stop(regulator, solved.edges), PARTS_AT_A_STOP, 2)
        edges = cut(solved.edges, np.where(pressure >= ACTIVE_SHARE * pressure.max(), parts, 1))
        finer = Program(regulator, edges, units).least_excess()
        if not finer.is_solved:
            break
        is_settled = finer.excess > SETTLED * solved.excess
        settled_rounds = (settled_rounds + 1) * is_settled
        solved = finer
    return solved._replace(is_solved=False)


def without_solution(widened: Solved, units: Units) -> Answer:
    pressures = {name: float(x.sum()) for name, x in _pressures(widened, units).items()}
    binding = [name for name, x in pressures.items() if x >= ACTIVE_SHARE * max(pressures.values())]
    is_clear = widened.is_solved and widened.excess > CLEAR_EXCESS
    verdict = "there is no solution" if is_clear else "it is unclear whether there is a solution"
    cause = (
        f"{verdict}: the best control found exceeds the bounds by {widened.excess:.2g} of a "
        f"signal's size. The trouble lies with {', '.join(binding)}"
    )
    return Answer(
        widened.path, widened.excess if is_clear else np.inf, cause, is_clear, is_exact=False
    )
