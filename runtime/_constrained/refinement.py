"""Solve on a mesh, measure on each panel what the optimality conditions leave unmet, and refine."""

from __future__ import annotations

import numpy as np

from .._outcome import Log
from .._projections import Box
from .._standalone.checks import Array
from .bernstein import INPUT_DEGREE, INPUTS, STATE_DEGREE, STATES, Basis
from .contacts import contacts
from .excess import NO_EXCESS, least_excess, without_solution
from .mesh import cut, variable_count
from .program import Coefficients, Program, Solved, Units
from .regulator import Answer, Regulator

AIMED = 3e-7  # the residual, which estimates the relative error of the cost
PROMISED = 1e-6  # the largest residual of a solution
DEFECT_WEIGHT = 5  # The states are to be within 1e-7, which is closer than the cost.
LEAST_SHARE = 0.01  # of its unit; a state that is smaller than that is measured as if it were not
MAX_VARIABLES = 400_000  # The program then takes about a minute.
MAX_ROUNDS = 30
GAIN_PER_HALVING = 4  # the factor by which the residual of a panel with a junction falls, or more
MOST_PARTS = 16
POLLUTION = 0.01  # A panel with less than this share of the worst error may owe it to that one.


def _slackness(coefficients: Coefficients, basis: Basis, box: Box) -> Array:
    """A bound may hold a coefficient, but at the optimum only where the curve itself is on it."""
    curve = basis.values @ coefficients.values
    below = np.where(np.isfinite(box.lower.T), curve - box.lower.T, 0)
    above = np.where(np.isfinite(box.upper.T), box.upper.T - curve, 0)
    slack = coefficients.lower_multipliers * below + coefficients.upper_multipliers * above
    return np.asarray(np.abs(slack).sum(axis=(1, 2)))


def _roughness(regulator: Regulator, solved: Solved) -> Array:
    """The cost of the control's last terms, and of its jumps. The optimum jumps only at stops."""
    u = solved.u.values
    widths = np.diff(solved.edges)
    tail = INPUTS.legendre[INPUT_DEGREE] @ u
    jumps = (u[1:, 0] - u[:-1, -1]) * ~np.isin(solved.edges[1:-1], regulator.times)[:, None]
    jump_costs = np.pad(np.vecdot(jumps @ regulator.R, jumps), 1) / (INPUT_DEGREE + 1) ** 2
    return np.asarray(
        widths * (np.vecdot(tail @ regulator.R, tail) + jump_costs[1:] + jump_costs[:-1])
    )


def _defects(regulator: Regulator, solved: Solved, size: Array) -> Array:
    """How far the states stray within each panel: the dynamics leave out the last term of A x."""
    last = STATES.legendre[STATE_DEGREE] @ solved.x.values @ regulator.A.T
    return np.asarray(np.abs(last / size).max(axis=1) * np.diff(solved.edges) / STATE_DEGREE)


def _parts(errors: Array, defects: Array) -> Array:
    """Into how many parts to cut each panel, so that the errors come to half of the aim."""
    order = errors.argsort()
    is_kept = np.empty(errors.size, bool)
    is_kept[order] = errors[order].cumsum() < AIMED / 4
    is_kept |= errors < POLLUTION * errors.max()
    share = max(AIMED / 4 / max(1, (~is_kept).sum()), POLLUTION * errors.max())
    halvings = np.ceil(np.log(errors / share + 1) / np.log(GAIN_PER_HALVING))
    parts = np.where(is_kept, 1, np.clip(2**halvings, 2, MOST_PARTS))
    return np.asarray(np.maximum(parts, 1 + (DEFECT_WEIGHT * defects > AIMED)))


def refine(regulator: Regulator, edges: Array, units: Units, log: Log, aim: float) -> Answer:
    """Until the residual is below `aim`. The answer is the best that was reached."""
    best = None
    cause = "finer meshes do not lower it"
    for _ in range(MAX_ROUNDS):
        solved = Program(regulator, edges, units).solve()
        if not solved.is_solved and best is None:
            widened = least_excess(regulator, edges, units)
            if widened.excess > NO_EXCESS:
                return without_solution(widened, units)
            solved = Program(regulator, widened.edges, units).solve()
        if not solved.is_solved:
            cause = "the quadratic program on the next mesh could not be solved"
            break
        path = solved.path
        cost = path.cost(regulator)
        samples = path.samples(regulator)
        found_units = Units.of(regulator, *samples, cost or units.cost)
        if units.are_outgrown_by(found_units):
            edges = solved.edges
            units = found_units
            continue
        slackness = _slackness(solved.x, STATES, regulator.states)
        slackness += _slackness(solved.u, INPUTS, regulator.inputs)
        errors = (slackness + _roughness(regulator, solved)) / max(cost, AIMED**2 * units.cost)
        size = np.maximum(regulator.state_sizes(*samples), LEAST_SHARE * found_units.x)
        defects = _defects(regulator, solved, size)
        residual = float(max(errors.sum(), DEFECT_WEIGHT * defects.max()))
        log.record(slice(None), np.array([residual]))
        if best is None or residual < best[0]:
            best = residual, solved
        edges = cut(solved.edges, _parts(errors, defects))
        if residual <= aim or log.is_full or edges.size == solved.edges.size:
            break
        if variable_count(regulator, edges) > MAX_VARIABLES:
            cause = f"a finer mesh would pass the limit of {MAX_VARIABLES} variables"
            break
        units = found_units
    if best is None:
        return Answer(
            solved.path,
            np.inf,
            "the bounds can be met, but the quadratic program could not be solved",
        )
    residual, solved = best
    touched = contacts(regulator, solved)
    return Answer(solved.path, residual, cause * (residual > PROMISED), False, touched, False)
