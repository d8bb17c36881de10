"""From the arguments of a public function to a checked Problem and Settings."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.output import POLISHED_ITERATIONS, Settings
from .._core.projections import Box
from .._linear.state_space import dense, whole_number
from .._posing.errors import translated
from .._posing.problem import Problem, Waypoint, is_diagonal
from .._standalone.checks import SLACK, Array, ProjectorError, common_shape, real
from . import options

MAX_POINTS = 20_000_000
MAX_SAMPLES = 200_000_000  # This limits points times states times inputs, to 1.6 GB.
# With Q or state bounds, these limit the steps, and the steps times (2 n + m)^2. A problem at
# either limit takes some gigabytes.
MAX_PLANNED_STEPS = 1_000_000
MAX_BAND_ENTRIES = 100_000_000
PLAIN_ITERATIONS = 100_000


def pose(
    projector: Any,
    x0: ArrayLike,
    xf: Any,
    bound: Any = None,
    lower: Any = None,
    upper: Any = None,
    *,
    radius: Any = None,
    drift: Any = None,
    R: Any = None,
    Qf: Any = None,
    waypoints: Any = None,
    Q: Any = None,
    reference: Any = None,
    state_bounds: Any = None,
    steps: Any = None,
) -> Problem:
    n, m = sizes_of(projector)
    first = options.states("x0", x0, n)
    last = options.states("xf", [None] * n if xf is None else xf, n, may_be_free=True)
    is_free = np.isnan(last.reshape(-1, n))
    if (is_free != is_free[:1]).any():
        raise ProjectorError("the members of a batch must leave the same entries of xf free")
    span = projector.t0, projector.tf
    if drift is None:
        # The public name will not do, since a parameter may have it.
        drift = getattr(projector, "_drift", None)
    problem = Problem(
        projector,
        *_ends(first, last),
        options.bounds(m, bound, lower, upper, radius),
        None if drift is None else options.vector("drift", drift, n),
        None if R is None else options.weight("R", R, m, definite=True),
        None if Qf is None else options.weight("Qf", Qf, n),
        () if waypoints is None else options.waypoints_in(*span, waypoints, n),
        None if Q is None or not dense("Q", Q).any() else options.weight("Q", Q, n),
        state_bounds=None if state_bounds is None else options.state_bounds(state_bounds, n),
    )
    has_box = isinstance(problem.bounds, Box) and not problem.bounds.is_whole_space
    if problem.R is not None and has_box and not is_diagonal(problem.R):
        raise ProjectorError(
            "an R that is not diagonal is not supported with bound, lower or upper"
        )
    if steps is not None or problem.is_discrete:
        problem = _on_steps(problem, steps)
    if reference is None:
        return problem
    return problem._replace(reference=options.reference(reference, n, problem.steps, Q is not None))


def with_ends(problem: Problem, first: Array, last: Array) -> Problem:
    shape, x0, xf = _ends(first, last)
    return problem._replace(shape=shape, x0=x0, xf=xf)


def _ends(first: Array, last: Array) -> tuple[tuple[int, ...], Array, Array]:
    """Return the shape of the batch, and each member's x0 and xf."""
    n = first.shape[-1]
    shape = first.shape[:-1]
    if last.shape != first.shape:
        shape = common_shape({"x0": shape, "xf": last.shape[:-1]})
        first, last = np.broadcast_arrays(first, last)
    return shape, first.reshape(-1, n).copy(), last.reshape(-1, n).copy()


def _on_steps(problem: Problem, steps: Any) -> Problem:
    """Return the problem with its steps set, and each waypoint moved exactly onto its sample."""
    own = vars(problem.projector)["steps"] if problem.is_discrete else None
    if own is not None and steps not in (None, own):
        raise ProjectorError(f"steps is {steps}, but the DiscreteProjector has {own}")
    problem = problem._replace(steps=own or whole_number("steps", steps, 1))
    _require_room_for_states(own or int(steps), problem)
    _require_room("steps", own or int(steps), problem)
    times = problem.sample_times
    waypoints = []
    for time, state in problem.waypoints:
        k = problem.nearest_samples(np.array(time))[0]
        if abs(time - times[k]) > SLACK * (times[-1] - times[0]):
            raise ProjectorError(
                f"the waypoint at t = {time:g} lies between two samples, which is not supported "
                f"with steps; the nearest is at t = {times[k]:.12g}"
            )
        waypoints.append(Waypoint(float(times[k]), state))
    return problem._replace(waypoints=tuple(waypoints))


def _require_room_for_states(steps: int, problem: Problem) -> None:
    n, m = problem.projector.B.shape
    limit = min(MAX_PLANNED_STEPS, MAX_BAND_ENTRIES // (2 * n + m) ** 2)
    if steps > limit and (problem.Q is not None or problem.state_bounds is not None):
        raise ProjectorError(
            f"{steps} steps are past the limit of {limit} for a system of this size with Q or "
            "state_bounds; use fewer steps"
        )


def _require_room(name: str, count: int, problem: Problem) -> None:
    n, m = problem.projector.B.shape
    if count > MAX_POINTS or count * m * n > MAX_SAMPLES:
        raise ProjectorError(
            f"{count} {name} are past the limit of {MAX_POINTS} {name}, or of {MAX_SAMPLES} for "
            f"{name} times states times inputs"
        )


def sizes_of(p: Any) -> tuple[int, int]:
    """Return the numbers of states and of inputs."""
    needed = ["tf"] if hasattr(p, "_is_discrete") else ["basis", "target", "tf"]
    if isinstance(p, type) or not all(hasattr(p, name) for name in needed):
        raise ProjectorError(
            "the first argument must be a projector: a module's Projector(tf=1), or a "
            "NumericProjector or DiscreteProjector of your matrices or model"
        )
    with translated():
        n, m = p.B.shape
    return n, m


def settings_for(
    problem: Problem,
    polish: bool,
    points: int,
    lam: float,
    tol: float | None,
    max_iter: int | None,
    callback: Callable[[int, float], object] | None,
) -> Settings:
    if max_iter is None:
        max_iter = POLISHED_ITERATIONS if polish else PLAIN_ITERATIONS
    points = whole_number("points", points, 2) if problem.steps is None else problem.steps + 1
    _require_room("points", points, problem)
    m = len(problem.bounds[0])
    if not polish and points * m * problem.size > MAX_SAMPLES:
        raise ProjectorError(
            f"polish=False keeps all samples, and these pass the limit of {MAX_SAMPLES}; "
            "use fewer points or members, or the polish"
        )
    if callback is not None and not callable(callback):
        raise ProjectorError("callback must be a function of the iteration and its residual")
    if real("lam", lam).ndim or not 0 < lam < 1:
        raise ProjectorError(f"lam must lie strictly between 0 and 1, not {lam}")
    if tol is not None and (real("tol", tol).ndim or tol <= 0):
        raise ProjectorError(f"tol must be positive, not {tol}")
    return Settings(polish, points, lam, tol, whole_number("max_iter", max_iter, 1), callback)
