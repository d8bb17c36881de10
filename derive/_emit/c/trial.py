"""What a header will do at one point, found without a compiler.

Its bounded formulas are evaluated, and compared with values from ball arithmetic. The doubling of a
NumPy module stands in for the header's own, whose bound is alike.
"""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from runtime._standalone.checks import EPSILON, Array

from ..._base.errors import DeriveError
from ..._carried import system as module
from ..._carried.bounded import Bounded
from ..._carried.series import float_doubling
from ..._plant.model import T
from ..bounded_form import BoundedFormula, evaluated
from ..reference import Reference
from ..trial import LARGEST_COMPARED, REFERENCE_ERROR, Trial, is_within

# In the bound of an entry of A or B, for the solver. The true error is about a tenth of the bound.
MAX_ROUNDINGS = 128
BOUND_ALLOWANCE = 10  # A formula that is off by so many times its bound is wrong.
SHORTEST_DECIMALS = 1e-13  # of the largest entry; the reference reads each parameter as a decimal
# The estimates of templates/solver.h.j2, roughly, with a third of its limit as a margin.
SOLVER_ERROR = 1e-10
SOLVER_ROUNDINGS = 20
SHARE_IN_STATES = 1 / 16  # of the error of q
SOLVER_RADIANS = 3e5
_FUNCTIONS = {
    "Phi": ("phi", module._PHI),
    "Gamma": ("input_matrix", module._INPUT_MATRIX),
    "W": ("gramian", module._GRAMIAN),
    "J": ("jacobian", module._JACOBIAN),
}


@np.errstate(all="ignore")
def trial(
    name: str,
    matrices: BoundedFormula,
    formulas: dict[str, BoundedFormula],
    time_roundings: int,
    point: dict[sp.Symbol, float],
    reference: Reference,
) -> Trial:
    n, m = reference.input_matrix.size
    tf = float(reference.tf)
    arguments = {symbol.name: x for symbol, x in point.items()}
    A = evaluated(matrices, point, "A", (n, n))
    B = evaluated(matrices, point, "B", (n, m))
    is_rounded = all((2 * M.size <= MAX_ROUNDINGS * np.abs(M.value)).all() for M in (A, B))
    system = SimpleNamespace(shape=(n, n, m), time_roundings=time_roundings)
    AB = Bounded(np.hstack([A.value, B.value]), np.hstack([A.size, B.size]))
    form: Any = SimpleNamespace(system=system, AB=AB, t=tf)
    doublings = [method for _, method in float_doubling(form, np.zeros(1, int))]

    def formula(key: str, t: float) -> Bounded:
        return evaluated(formulas[key], point | {T: t}, "M", (n, m if key == "Gamma" else n))

    def by_formula(key: str) -> Bounded | None:
        if key in formulas:
            return formula(key, tf)
        if key in ("W", "J") and "F" in formulas:
            first, time, last = (tf, tf, 0.0) if key == "W" else (0.0, -tf, tf)
            return formula("F", first) @ formula("Phi", time).mT + -formula("F", last)
        return None

    end = np.array([tf])
    wanted = {
        "Phi": reference.sample(reference.phi, end)[0],
        "Gamma": reference.sample(reference.input_matrix, end)[0],
        "W": reference.gramian,
        "J": reference.jacobian,
    }
    errors = [0.0]
    refused = []
    for key, exact in wanted.items():
        got = by_formula(key)
        largest = np.abs(exact).max() + 1 / LARGEST_COMPARED
        if got and largest < LARGEST_COMPARED:
            slack = (SHORTEST_DECIMALS * bool(arguments) + REFERENCE_ERROR + EPSILON) * largest
            if not is_within(got.value, exact, BOUND_ALLOWANCE * EPSILON * got.size + slack):
                raise DeriveError(
                    f"the header's formula for {key} is wrong, so it was not written; "
                    "this is a fault in derive"
                )
        function, quantity = _FUNCTIONS[key]
        results = [*filter(None, [got]), *map(quantity.of, doublings)]
        accurate = [M for M in results if quantity.is_accurate(M, module.SWEEP_TOLERANCE).all()]
        if accurate:
            errors.append(float(np.abs(accurate[0].value - exact).max() / largest))
        else:
            refused.append(f"{name}_{function}")
    warnings = []
    rank = reference.basis.size[0]
    if rank < n:
        warnings.append(
            f"the system is uncontrollable (rank {rank} of {n}), so {name}_solve and "
            f"{name}_project cannot serve it; its matrices still work"
        )
    elif not (is_rounded and _solver_serves(A.value, reference.gramian, tf)):
        refused += [f"{name}_solve", f"{name}_project"]
    if refused:
        where = ", ".join(f"{field} = {x:g}" for field, x in arguments.items())
        warnings.append(
            f"double cannot vouch for {', '.join(refused)}{f' at {where}' * bool(where)}, so "
            f"expect {name.upper()}_INACCURATE; a NumPy module has extended precision"
        )
    return Trial(max(errors), arguments, warnings)


def _solver_serves(A: Array, W: Array, tf: float) -> bool:
    root = np.sqrt(W.diagonal())
    scaled = W / root / root[:, None]
    if not (np.isfinite(scaled).all() and np.isfinite(A).all()):
        return False
    modes = np.linalg.eigvals(A) * tf
    radians = np.abs(modes).max()
    noise = EPSILON * (SOLVER_ROUNDINGS + radians)
    of_q = noise * math.sqrt(np.linalg.cond(scaled))
    of_states = np.exp(modes.real.max()) * (noise + SHARE_IN_STATES * of_q)
    return bool(max(of_q, of_states) <= SOLVER_ERROR and radians <= SOLVER_RADIANS)
