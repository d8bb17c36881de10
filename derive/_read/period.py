"""The sampling period of a discrete system."""

from __future__ import annotations

import numpy as np
import sympy as sp

from .._base.errors import DeriveError
from .._plant.model import Model
from .files.workspace import Variable
from .grammar import values as read
from .grammar.arithmetic import substitute

# MATLAB gives this Ts to a discrete system with no period. python-control has dt = True.
UNSPECIFIED = -1


def period(variables: list[Variable], model: Model) -> sp.Expr | None:
    """Return a discrete system's period, from its files or else from a parameter dt or Ts."""
    times = [x for x in variables if x.is_period]
    times = times or [
        Variable("the system", x, model.fixed[x]) for x in ("dt", "Ts") if x in model.fixed
    ]
    found = {x: time for time in times if (x := _period(time, model)) is not None}
    if len(found) > 1:
        listed = " and ".join(f"{x.key} = {value} in {x.place}" for value, x in found.items())
        raise DeriveError(f"the sampling period is given twice, as {listed}")
    return next(iter(found), None)


def _period(time: Variable, model: Model) -> sp.Expr | None:
    label = f"{time.place}: {time.key}"
    if len(time.entries) != 1:
        raise DeriveError(f"{label} must be one number, the sampling period")
    (given,) = time.entries
    if time.is_zero:
        raise DeriveError(f"{label} is 0, which marks continuous time, so it takes no --discrete")
    if isinstance(given, DeriveError):
        raise given
    if isinstance(given, bool | np.bool_):
        return None
    fixed = {sp.Symbol(name): x for name, x in model.fixed.items()}
    x = model.fixed.get(time.key, substitute(read.scalar(label, given), fixed))
    if x == UNSPECIFIED:
        return None
    if not (x.is_number and x.is_positive):
        raise DeriveError(f"{label} must be a positive number, the sampling period, not {x}")
    return x
