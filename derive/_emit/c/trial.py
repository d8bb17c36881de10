"""What a header will do at one point, found without a compiler.

The formulas are run as they are written, and compared with values from ball arithmetic.
"""

from __future__ import annotations

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._errors import DeriveError
from ..._runtime import EPSILON, Array
from ..reference import Reference
from ..trial import LARGEST, REFERENCE_ERROR, Trial
from .estimate import ROUNDOFF, Bounded, doubled, is_accurate, product, waves_at
from .formulas import Body
from .printer import FUNCTIONS

LEAST_MODE = 1e-150  # as in the template
# In the bound of an entry of A or B, for the solver. The true error is about a tenth of the bound.
FEW_ROUNDINGS = 128
BOUND_ALLOWANCE = 10  # A formula that is off by so many times its bound is wrong.
SHORTEST_DECIMALS = 1e-13  # of the largest entry; the reference reads each parameter as a decimal
# The estimates of templates/solver.h.j2, roughly, with a third of its limit as a margin.
SOLVER_ERROR = 1e-10
SOLVER_ROUNDINGS = 20
SHARE_IN_STATES = 1 / 16  # of the error of q
SOLVER_RADIANS = 3e5
_FUNCTIONS = {"Phi": "phi", "Gamma": "input_matrix", "W": "gramian", "J": "jacobian"}


@np.errstate(all="ignore")
def trial(
    name: str,
    matrices: Body,
    formulas: dict[str, Body],
    time_roundings: int,
    arguments: dict[str, float],
    reference: Reference,
) -> Trial:
    n, m = reference.input_matrix.size
    tf = float(reference.tf)
    shapes = {"A": (n, n), "B": (n, m)}
    A, B = _run(name, matrices, arguments, tf, shapes)
    is_rounded = all((M.error <= FEW_ROUNDINGS * ROUNDOFF * np.abs(M.value)).all() for M in (A, B))
    for M in (A, B):
        M.error[...] += time_roundings * ROUNDOFF * np.abs(M.value)

    def formula(key: str, t: float) -> Bounded:
        return _run(name, formulas[key], arguments, t, {"M": (n, m if key == "Gamma" else n)})[0]

    def by_formula(key: str) -> Bounded | None:
        if key in formulas:
            return formula(key, tf)
        if key in ("W", "J") and "F" in formulas:
            first, time, last = (tf, tf, 0.0) if key == "W" else (0.0, -tf, tf)
            return product(formula("F", first), formula("Phi", time).T, -formula("F", last))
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
        largest = np.abs(exact).max() + 1 / LARGEST
        if got and largest < LARGEST:
            slack = (SHORTEST_DECIMALS * bool(arguments) + REFERENCE_ERROR + EPSILON) * largest
            if (np.abs(got.value - exact) > BOUND_ALLOWANCE * got.error + slack).any():
                raise DeriveError(
                    f"the header's formula for {key} is wrong, so it was not written; "
                    "this is a fault in derive"
                )
        if not (got and is_accurate(got, key)):
            got = doubled(A, B, tf, key)
        if is_accurate(got, key):
            errors.append(float(np.abs(got.value - exact).max() / largest))
        else:
            refused.append(f"{name}_{_FUNCTIONS[key]}")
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


def _run(
    name: str, body: Body, arguments: dict[str, float], t: float, shapes: dict[str, tuple[int, int]]
) -> list[Bounded]:
    """The matrices that a body sets. Its text holds only our own code and checked identifiers."""
    given = {f"p->{field}": np.float64(x) for field, x in arguments.items()} | {"t": np.float64(t)}
    results = {key: Bounded(np.zeros(shape), np.zeros(shape)) for key, shape in shapes.items()}
    used = (*FUNCTIONS.values(), "sqrt", "pow", "fmin")
    scope: dict[str, Any] = {x: getattr(np, x) for x in used if hasattr(np, x)}
    scope |= {
        key: SimpleNamespace(value=M.value.ravel(), error=M.error.ravel())
        for key, M in results.items()
    }
    scope |= {
        "t": given["t"],
        "DBL_MIN": np.finfo(float).tiny,
        f"{name.upper()}_ROUNDOFF": ROUNDOFF,
        f"{name.upper()}_LEAST_MODE": LEAST_MODE,
        f"{name}_waves_at": waves_at,
        f"{name}_exp_roundings": lambda x, error: error * (np.exp(x + ROUNDOFF * error) > 0),
    }
    for kind, target, value in body.assignments:
        if kind and value in given:
            scope[target] = given[value]
        else:
            exec(f"{target} = {value}".replace("->", "."), scope)
    if any(scope[x] and abs(np.log10(abs(scope[x]))) > body.decades for x in body.inputs):
        for M in results.values():
            M.error[...] = np.inf
    return list(results.values())
