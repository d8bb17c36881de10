"""Seeded problems whose state bounds leave little room, and an audit of each verdict.

Whether a problem is feasible is known from its construction. Each control is replayed, and its
cost is set beside Clarabel's.
"""

from dataclasses import dataclass, replace

import clarabel
import numpy as np
from audit import EXCESS, GAP, REPLAY, Audit, replay, solved
from loops import by_clarabel
from scipy import sparse
from scipy.linalg import expm

INF = np.inf
FREE = np.nan
MASS = [[0, 1], [0, 0]], [[0], [1]]
PAST_A_BOUND = 2 * EXCESS  # what "optimal" promises, and as much again for the replay's error
TOLERANCE = 1e-11  # Clarabel's, on a program whose variables and cost are near 1
# So many held inputs stand for a continuous one. They cost more, except that they are bounded at
# the samples only, which saves less than this share of the cost.
SHORT_STEPS = 1000
SAMPLING_GAIN = 1e-4


@dataclass
class Tight:
    """A problem with diagonal weights. `sizes` are typical of the states, and 1 of the inputs."""

    A: np.ndarray
    B: np.ndarray
    tf: float
    x0: np.ndarray
    end: np.ndarray
    steps: int | None
    sizes: np.ndarray = 1.0
    Q: np.ndarray = 0.0
    R: np.ndarray = 1.0
    least: np.ndarray = -INF
    most: np.ndarray = INF
    low: np.ndarray = -INF
    high: np.ndarray = INF
    is_feasible: bool = True

    def __post_init__(self):
        self.A = np.array(self.A, float)
        self.B = np.array(self.B, float)
        groups = "x0 end sizes Q low high", "R least most"
        for names, size in zip(groups, self.B.shape, strict=True):
            for name in names.split():
                setattr(self, name, getattr(self, name) * np.ones(size))

    @property
    def xf(self):
        return [None if np.isnan(x) else x for x in self.end]

    @property
    def options(self):
        options = {"Q": self.Q, "R": self.R, "lower": self.least, "upper": self.most}
        return options | {"state_bounds": (self.low, self.high), "steps": self.steps}

    def in_units(self, x):
        changes = {name: getattr(self, name) / x for name in ("x0", "end", "sizes", "low", "high")}
        changes |= {"A": self.A * x / x[:, None], "B": self.B / x[:, None]}
        return replace(self, Q=self.Q * x**2, **changes)

    def step(self, steps):
        """For z = (x, u): the matrix that gives the next x, and twice the cost (Van Loan, 1978)."""
        n, m = self.B.shape
        F = np.vstack([np.hstack([self.A, self.B]), np.zeros((m, n + m))])
        weights = np.diag(np.r_[self.Q, self.R])
        largest = weights.max()
        E = expm(np.block([[-F.T, weights / largest], [0 * F, F]]) * self.tf / steps)
        forward = E[n + m :, n + m :]
        return forward[:n], largest * forward.T @ E[: n + m, n + m :]


def bound_to_bound(rng, has_steps):
    """A craft docks from behind and may not sink below its orbit, or a slide goes stop to stop."""
    steps = int(rng.integers(100, 320)) if has_steps else None
    if rng.integers(3) == 0:
        stops = {"low": [0, -INF], "high": [1, INF], "Q": [rng.choice([0, 30, 1000]), 0]}
        return Tight(*MASS, rng.uniform(1, 3), 0, [1, 0], steps, **stops)
    rate = 0.00113
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [3 * rate**2, 0, 0, 2 * rate], [0, 0, -2 * rate, 0]]
    tf = rng.uniform(600, 6000)
    far = rng.uniform(300, 2000)
    ends = [0, -far, 0, 0], [0, -50, 0, 0]
    sizes = far * np.array([0.1, 1, 0.1 / tf, 1 / tf])
    return Tight(A, np.eye(4, 2, -2) / 500, tf, *ends, steps, sizes, low=[0, -INF, -INF, -INF])


def long_arc(rng, has_steps):
    """A mass rests against a wall for most of the time, or cruises at its limit of speed."""
    steps = int(rng.choice([200, 1000, 4000])) if has_steps else None
    Q = rng.integers(2)
    if rng.integers(2):
        wall = rng.uniform(0.02, 0.12)
        return Tight(*MASS, 1, [0, 1], [0, -1], steps, [wall, 1], Q, high=[wall, INF])
    # Held inputs lose half a step at each end.
    speed = (1 + 10 ** rng.uniform(-2, -1)) / (1 - 1 / (steps or INF))
    return Tight(*MASS, 1, 0, [1, 0], steps, Q=Q, high=[INF, speed])


def pinned_input(rng, has_steps):
    """One input has equal bounds. The other can cancel it, and must do so if a bound is near."""
    steps = int(rng.choice([40, 130, 300])) if has_steps else None
    push = rng.uniform(0.05, 0.5)
    inputs = {"least": [-1, push], "most": [1, push], "R": rng.uniform(0.5, 3, 2)}
    tf = rng.uniform(5, 300)
    if rng.integers(2):
        return Tight(
            [[0]], [[1, 1]], tf, 0, FREE, steps, low=-2, high=rng.choice([2, INF]), **inputs
        )
    limits = {"low": [-2, -INF], "high": [INF, rng.uniform(0.1, 1)], "sizes": [tf, 1]}
    return Tight(MASS[0], [[0, 0], [1, 1]], tf, 0, [FREE, 0], steps, **limits, **inputs)


def least_time(rng, has_steps):
    """A move whose acceleration or jerk is limited has a little more than the least time.

    The quickest move switches at samples. Slowed down, it is feasible on the longer horizon.
    """
    ramp = 0.5
    rise, cruise = ramp * rng.integers(2, 6, 2)
    order = int(rng.integers(2, 4))
    least = 2 * rise + cruise + ramp * (order == 3)
    steps = round(least / ramp) * int(rng.choice([2, 8, 20])) if has_steps else None
    tf = least * (1 + 10 ** rng.uniform(-5, -2))
    sizes = np.array([rise * (rise + cruise), rise, 1])[:order]
    high = np.r_[INF, sizes[1:]]
    most = 1 / ramp if order == 3 else 1
    chain = np.eye(order, k=1), np.eye(order, 1, 1 - order)
    limits = {"least": -most, "most": most, "low": -high, "high": high}
    return Tight(*chain, tf, 0, sizes * np.eye(order)[0], steps, sizes, **limits)


def unlike_sizes(rng, has_steps):
    """A mass needs 0.5 to brake before a wall, which may be too near, and then goes far back.

    With steps it comes to rest at a sample. The states have odd units.
    """
    tf = int(rng.choice([60, 250, 2600]))
    wall = 0.5 * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-3, -1))
    far = tf**2 / 8
    limits = {"least": -1, "most": 1, "high": [wall, INF], "is_feasible": wall > 0.5}
    problem = Tight(*MASS, tf, [0, 1], [-far, 0], tf if has_steps else None, [far, tf], **limits)
    return problem.in_units(10.0 ** rng.integers(-5, 6, 2))


FAMILIES = [bound_to_bound, long_arc, pinned_input, least_time, unlike_sizes]
KINDS = {
    family.__name__.replace("_", " ") + ", steps" * has_steps: (family, has_steps)
    for has_steps in (True, False)
    for family in FAMILIES
}


def kind_of(seed):
    return list(KINDS)[seed % len(KINDS)]


def problem(seed):
    family, has_steps = KINDS[kind_of(seed)]
    return family(np.random.default_rng(seed), has_steps)


def reference_cost(p):
    """Clarabel's least cost with held inputs, or None if it fails."""
    steps = p.steps or SHORT_STEPS
    p = p.in_units(p.sizes)
    n, m = p.B.shape
    forward, weights = p.step(steps)
    unit = steps * weights[n:, n:].max()
    # The variables are x and u at each sample. The last u plays no part, and is set to 0.
    now = sparse.eye(steps, steps + 1)
    later = sparse.kron(sparse.eye(steps, steps + 1, 1), np.eye(n, n + m))
    hessian = sparse.kron(now.T @ now, weights / unit, "csc")
    given = np.full((steps + 1, n + m), FREE)
    given[0, :n] = p.x0
    given[:, n:] = np.where(p.least == p.most, p.least, FREE)
    given[-1] = np.r_[p.end, np.zeros(m)]
    is_given = ~np.isnan(given.ravel())
    each = sparse.eye(given.size, format="csr")
    equations = sparse.vstack([later - sparse.kron(now, forward), each[is_given]])
    sides = np.r_[
        np.tile(np.r_[p.high, p.most], steps + 1), -np.tile(np.r_[p.low, p.least], steps + 1)
    ]
    is_used = np.isfinite(sides) & np.tile(~is_given, 2)
    # Each bound is divided by its own size.
    scales = 1 / np.where(sides == 0, 1, np.abs(sides))[is_used]
    bounds = sparse.diags(scales) @ sparse.vstack([each, -each], "csr")[is_used]
    right = np.r_[np.zeros(n * steps), given.ravel()[is_given], scales * sides[is_used]]
    cones = [clarabel.ZeroConeT(equations.shape[0]), clarabel.NonnegativeConeT(scales.size)]
    objective = sparse.triu(hessian, format="csc"), np.zeros(given.size)
    rows = sparse.vstack([equations, bounds], "csc")
    found = by_clarabel(*objective, rows, right, cones, tolerance=TOLERANCE)
    return found.obj_val * unit if str(found.status) == "Solved" else None


def replayed(p, result):
    """The inputs and the states, a row for each time, and the cost of the returned control."""
    if p.steps is None:
        _, u, x, cost = replay(p, result.control, p.sizes)
        return np.vstack(u), np.vstack(x), cost
    forward, weights = p.in_units(p.sizes).step(p.steps)
    x = [p.x0 / p.sizes]
    for move in result.moves.T:
        x.append(forward @ np.r_[x[-1], move])
    z = np.hstack([x[:-1], result.moves.T])
    return result.moves.T, np.array(x) * p.sizes, np.sum(z @ weights * z) / 2


def _excess(signals, lower, upper, sizes):
    """The largest excess over a bound, as a share of that bound or, if it is 0, of `sizes`."""
    sides = np.r_[upper, -lower]
    is_used = np.isfinite(sides)
    excess = np.r_[signals.max(axis=0), -signals.min(axis=0)] - sides
    units = np.where(sides == 0, np.tile(sizes, 2), np.abs(sides))
    return np.max(excess[is_used] / units[is_used], initial=0)


def faults(p, result, reference):
    """The false claims of a result, in words. Each test is so written that a NaN fails it."""
    if result.status == ("infeasible" if p.is_feasible else "optimal"):
        return [f"it is called {result.status}"]
    errors = []
    allowed = 2 * GAP if p.steps else SAMPLING_GAIN
    if reference is not None:
        errors.append(
            ("the lower bound passes Clarabel's cost", result.lower_bound / reference - 1, allowed)
        )
    if result.status == "optimal":
        u, x, cost = replayed(p, result)
        misses = np.abs(x[-1] - p.end) / p.sizes
        errors += [
            ("a state passes its bound", _excess(x, p.low, p.high, p.sizes), PAST_A_BOUND),
            ("an input passes its bound", _excess(u, p.least, p.most, np.ones(p.R.size)), EXCESS),
            ("xf is missed", np.max(misses[~np.isnan(p.end)], initial=0), REPLAY),
            ("the replayed cost differs", abs(result.cost / cost - 1), REPLAY),
            ("the lower bound and the cost differ", abs(result.lower_bound / result.cost - 1), GAP),
        ]
        if reference is not None and p.steps:
            errors.append(("Clarabel's cost differs", abs(cost / reference - 1), allowed))
    return [f"{words} by {error:.1e}" for words, error, most in errors if not error <= most]


def audit(seed):
    """Solve and check a problem. An optimum with no cost to set beside it is "unchecked"."""
    p = problem(seed)
    reference = reference_cost(p) if p.is_feasible else None
    result, seconds = solved(p)
    is_unchecked = result.status == "optimal" and p.is_feasible and reference is None
    status = "unchecked" if is_unchecked else result.status
    return Audit(seed, kind_of(seed), status, seconds, faults(p, result, reference))
