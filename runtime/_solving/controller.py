"""One problem, set up once and solved from many first states."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._posing.problem import Problem, Projector
from .._standalone.checks import Array, ProjectorError
from .._stored import public, storable
from . import options
from .arguments import pose, settings_for, sizes_of, with_ends
from .entry import to_result, warn_of_unused_weight
from .methods import method_for
from .result import Result

if TYPE_CHECKING:
    from .._sampled.discrete import DiscreteProjector


@public
@storable
class Controller:
    """`solve` for a closed loop. The arguments are those of `solve`, without x0.

    With steps, and Q or state bounds, all the work that does not depend on x0, xf and the reference
    is done once. Other problems are checked once and solved anew.
    """

    def __init__(
        self,
        projector: Projector | DiscreteProjector,
        xf: Any,
        bound: ArrayLike | None = None,
        *,
        lower: Any = None,
        upper: Any = None,
        radius: float | None = None,
        drift: ArrayLike | None = None,
        R: ArrayLike | None = None,
        Qf: ArrayLike | None = None,
        waypoints: Mapping[float, Any] | None = None,
        Q: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        state_bounds: Any = None,
        steps: int | None = None,
        polish: bool = True,
        points: int = 1001,
        lam: float = 0.7,
        tol: float | None = None,
        max_iter: int | None = None,
        callback: Callable[[int, float], object] | None = None,
        warm_start: Result | None = None,
    ) -> None:
        extras: dict[str, Any] = {"radius": radius, "drift": drift, "waypoints": waypoints}
        extras |= {"R": R, "Qf": Qf, "Q": Q, "reference": reference, "state_bounds": state_bounds}
        at_rest = np.zeros(sizes_of(projector)[0])
        problem = pose(projector, at_rest, xf, bound, lower, upper, steps=steps, **extras)
        settings = settings_for(problem, polish, points, lam, tol, max_iter, callback)
        warn_of_unused_weight(problem)
        self.__setstate__(
            {"problem": problem, "settings": settings, "start": warm_start, "has_Q": Q is not None}
        )

    def __getstate__(self) -> dict[str, Any]:
        return dict(self._arguments)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._arguments = state
        self._problem: Problem = state["problem"]
        self._method = method_for(self._problem, state["settings"], state["start"])

    def __repr__(self) -> str:
        return f"Controller({self._problem.projector!r})"

    def solve(self, x0: ArrayLike, xf: Any = None, reference: ArrayLike | None = None) -> Result:
        """The result that `solve` gives from x0.

        An `xf` or a `reference` replaces the controller's own for this call only. That xf must
        leave the same entries free.
        """
        problem = self._problem
        n = problem.x0.shape[1]
        first = options.states("x0", x0, n)
        if xf is None and first.ndim == 1 and not problem.shape:
            problem = Problem(problem.projector, (), first[None].copy(), *problem[3:])
        else:
            problem = with_ends(problem, first, self._last(xf))
        if reference is not None:
            references = options.reference(reference, n, problem.steps, self._arguments["has_Q"])
            problem = problem._replace(reference=references)
        return to_result(self._method(problem))

    def _last(self, xf: Any) -> Array:
        problem = self._problem
        n = problem.x0.shape[1]
        if xf is None:
            return problem.xf.reshape(*problem.shape, n)
        last = options.states("xf", xf, n, may_be_free=True)
        if (np.isnan(last) != problem.is_free).any():
            raise ProjectorError("xf must leave the same entries free as the controller's own")
        return last
