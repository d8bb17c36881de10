"""The smallest symmetric bound under which the target can be reached."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.boundary.critical import PROMISED_GAP, bracket_of
from .._posing.problem import Projector
from .._standalone.checks import ProjectorError, UnreachableError, at_index, warn_of_digits
from .._stored import public
from .arguments import pose
from .methods import core_conditions

if TYPE_CHECKING:
    from .._sampled.discrete import DiscreteProjector


@public
def critical_bound(
    projector: Projector | DiscreteProjector,
    x0: ArrayLike,
    xf: Any,
    *,
    drift: ArrayLike | None = None,
    waypoints: Mapping[float, Any] | None = None,
    radius: bool = False,
    steps: int | None = None,
) -> Any:
    """The smallest b for which a control with every |u_i(t)| <= b steers x0 to xf.

    With `radius`, b bounds the Euclidean norm of u(t) instead. The other arguments are those of
    `solve`, and a batch gives an array. It raises ProjectorError if no control at all will do.
    """
    if not isinstance(radius, bool | np.bool_):
        raise ProjectorError("radius must be True, to ask for the smallest radius, or False")
    size = {"radius" if radius else "bound": 1}
    problem = pose(projector, x0, xf, drift=drift, waypoints=waypoints, steps=steps, **size)
    with np.errstate(all="ignore"):
        conditions = core_conditions(problem)[0]
        for member, cause in conditions.unreachable.items():
            error = UnreachableError(f"{cause}{at_index(member, problem.shape)}")
            error.direction = cause.direction
            raise error if problem.shape else cause
        found = bracket_of(conditions, conditions.r, problem.bounds)
    if found.gap.max(initial=0) > PROMISED_GAP:
        i = found.gap.argmax()
        advice = f"it is from {found.low[i]:.9g} to {found.high[i]:.9g}"
        warn_of_digits("the critical bound", found.gap[i], advice)
    # The lower end converges much faster than the upper.
    return found.low.reshape(problem.shape) if problem.shape else float(found.low[0])
