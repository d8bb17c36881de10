"""Solve on a mesh, measure on each panel what the optimality conditions leave unmet, and refine."""

from __future__ import annotations

import numpy as np

from .._outcome import Log
from .._projections import Box
from .._standalone.checks import Array
from .bernstein import INPUT_DEGREE, INPUTS, STATE_DEGREE, STATES, Basis
from .contacts import contacts
from .program import Coefficients, Program, Solved, Units
from .regulator import Answer, Regulator, sizes

AIMED = 3e-7  # the residual, which estimates the relative error of the cost
PROMISED = 1e-6  # the largest residual of a solution
DEFECT_WEIGHT = 5  # The states are to be within 1e-7, which is closer than the cost.
MAX_VARIABLES = 400_000  # The program then takes about a minute.
MAX_ROUNDS = 30
NARROWEST = 1e-9  # share of the horizon below which a panel is not cut
GAIN_PER_HALVING = 6  # the factor by which the residual of a panel with a junction falls, or more
MOST_PARTS = 8
POLLUTION = 0.01  # A panel with less than this share of the worst error may owe it to that one.
NO_EXCESS = 1e-9  # over the bounds, relative: PIQP's own error
CLEAR_EXCESS = 1e-7  # A smaller one is no evidence that there is no solution.
SETTLED_EXCESS = 0.8  # If a finer mesh keeps this share of the excess, it is not the mesh's fault.
ACTIVE_SHARE = 1e-3  # of the largest multipliers of a panel, from which another one is refined too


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


def _cut(edges: Array, parts: Array) -> Array:
    parts = np.where(np.diff(edges) > NARROWEST * (edges[-1] - edges[0]), parts, 1)
    marks = np.concatenate([[0], parts.cumsum()])
    return np.asarray(np.interp(np.arange(marks[-1] + 1), marks, edges))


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


def _is_too_fine(regulator: Regulator, edges: Array) -> bool:
    return bool(edges.size * (STATE_DEGREE + 1) * sum(regulator.B.shape) > MAX_VARIABLES)


def refine(
    regulator: Regulator, edges: Array, units: Units, log: Log, aim: float = AIMED
) -> Answer:
    """Until the residual is below `aim`. The answer is the best that was reached."""
    best = None
    cause = "finer meshes do not lower it"
    for _ in range(MAX_ROUNDS):
        solved = Program(regulator, edges, units).solve()
        if not solved.is_solved and best is None:
            widened = _least_excess(regulator, edges, units)
            if widened.excess > NO_EXCESS:
                return _without_solution(widened)
            solved = Program(regulator, widened.edges, units).solve()
        if not solved.is_solved:
            cause = "the quadratic program on the next mesh could not be solved"
            break
        path = solved.path
        cost = path.cost(regulator)
        x, u = path.samples(regulator)
        slackness = _slackness(solved.x, STATES, regulator.states)
        slackness += _slackness(solved.u, INPUTS, regulator.inputs)
        errors = (slackness + _roughness(regulator, solved)) / max(cost, AIMED**2 * units.cost)
        defects = _defects(regulator, solved, sizes(x))
        residual = float(max(errors.sum(), DEFECT_WEIGHT * defects.max()))
        log.record(slice(None), np.array([residual]))
        if best is None or residual < best[0]:
            best = residual, solved
        edges = _cut(solved.edges, _parts(errors, defects))
        if residual <= aim or log.is_full or edges.size == solved.edges.size:
            break
        if _is_too_fine(regulator, edges):
            cause = f"a finer mesh would pass the limit of {MAX_VARIABLES} variables"
            break
        units = Units(sizes(x), sizes(u), cost or units.cost)
    if best is None:
        return Answer(solved.path, np.inf, "the bounds leave too little room to find a solution")
    residual, solved = best
    touched = contacts(regulator, solved)
    return Answer(solved.path, residual, cause * (residual > PROMISED), False, touched, False)


def _least_excess(regulator: Regulator, edges: Array, units: Units) -> Solved:
    """Refine where the bounds bind, until they can be met or a finer mesh no longer helps."""
    solved = Program(regulator, edges, units).least_excess()
    settled_rounds = 0
    for _ in range(MAX_ROUNDS):
        weights = sum(
            ((kind.lower_multipliers + kind.upper_multipliers) * unit).sum(axis=(1, 2))
            for kind, unit in ((solved.x, units.x), (solved.u, units.u))
        )
        edges = _cut(solved.edges, 1 + (weights >= ACTIVE_SHARE * np.max(weights)))
        if solved.excess <= NO_EXCESS or settled_rounds == 2:
            return solved
        if _is_too_fine(regulator, edges):
            break
        finer = Program(regulator, edges, units).least_excess()
        is_settled = finer.is_solved and finer.excess > SETTLED_EXCESS * solved.excess
        settled_rounds = (settled_rounds + 1) * is_settled
        solved = finer
    return solved._replace(is_solved=False)


def _without_solution(widened: Solved) -> Answer:
    is_clear = widened.is_solved and widened.excess > CLEAR_EXCESS
    cause = f"the best control found exceeds the bounds by {widened.excess:.2g} of a signal's size"
    return Answer(widened.path, widened.excess, cause, is_clear, is_exact=False)
