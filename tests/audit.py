"""Checks every claim that `solve` makes about a problem of feasible.py."""

import time
import warnings
from typing import NamedTuple

import clarabel
import numpy as np
from feasible import Held, conditions, input_limits, problem, state_limits, weight, witnessed
from numpy.polynomial import chebyshev
from scipy import sparse

from runtime import NumericProjector, SolveWarning, solve

# What "optimal" promises: the gap as a share of the cost, and the excess over a bound as a share
# of the signal's size.
GAP = 1e-6
EXCESS = 1e-7
# A replay may differ by this share of a state's size, or of the cost. It runs in open loop, so a
# long chain of integrators magnifies the control's rounding.
REPLAY = 1e-6
# The relative error of an exact cost, which is a quadratic form with some cancellation.
ROUNDING = 1e-8
# The rival has about this many steps, and is bounded at this many times in each. More would bring
# it nearer to the optimum, but take longer than the solve that it checks.
RIVAL_STEPS = 48
RIVAL_SAMPLES = 3
# The replay starts with this many panels, so that a ramp of 1e-3 of the horizon meets some nodes.
PANELS = 256
# It halves a panel until the control's last Chebyshev terms are below this share of its size...
SMOOTH = 1e-10
# ...but a jump only until time itself is rounded, and noise only up to this many panels.
SHORTEST = 1e-15
MOST_PANELS = 20_000
# Panels below this share of the horizon only close in on a jump, and add nothing to a fine grid.
FINEST = 1e-6

DEGREE = 12  # Exact for the square of a quintic, and good to rounding over one time constant
NODES = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))
INTEGRAL = chebyshev.chebval(2 * NODES - 1, chebyshev.chebint(TO_SERIES, lbnd=-1, scl=0.5)).T


class Audit(NamedTuple):
    seed: int
    kind: str
    status: str
    seconds: float
    faults: list  # The false claims, in words


def rival_cost(seed):
    """The exact cost of a control that Clarabel finds, and that is feasible at every t.

    Clarabel holds the state bounds only at samples. So its control is simulated exactly, and mixed
    with just enough of the witness, which has room, to keep them in between.
    """
    p, coarse, witness = witnessed(seed)
    steps = len(coarse.knots) - 1
    parts = RIVAL_STEPS // steps
    places = np.arange(steps * parts + 1) / parts
    held = Held(p, np.interp(places, np.arange(steps + 1), coarse.knots))
    safe = np.r_[np.repeat(witness[:-1].reshape(steps, -1), parts, axis=0).ravel(), 1]
    count = len(safe) - 1
    lower, upper = state_limits(p)
    least, most = (np.resize(side, count) for side in input_limits(p))

    samples = held.samples(RIVAL_SAMPLES)[1:]
    signals = np.vstack([*samples, np.eye(count, count + 1)])
    rows = np.vstack([signals, -signals])
    limits = np.r_[np.tile(upper, len(samples)), most, -np.tile(lower, len(samples)), -least]
    rows[:, -1] -= limits
    E = held.misses(p)
    rows = np.vstack([E, rows[np.isfinite(limits)]])
    units = np.r_[np.full(count, np.abs(safe[:-1]).max()), 1]
    rows *= units
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    H = held.hessian(p)
    P = H * np.outer(units, units) / p.witness_cost
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(len(E)), clarabel.NonnegativeConeT(len(rows) - len(E))]
    data = sparse.csc_matrix(np.triu(P[:-1, :-1])), P[:-1, -1], sparse.csc_matrix(rows[:, :-1])
    z = np.r_[clarabel.DefaultSolver(*data, -rows[:, -1], cones, settings).solve().x, 1] * units
    if not np.isfinite(z).all():
        return p.witness_cost
    z[:-1] -= np.linalg.lstsq(E[:, :-1], E @ z, rcond=None)[0]

    def excess(low, high, control):
        return np.r_[lower - low, high - upper, least - control[:-1], control[:-1] - most]

    over = excess(*held.extremes(z), z)
    room = -excess(*coarse.extremes(witness), safe)[over > 0]
    z = safe + np.min(room / (room + over[over > 0]), initial=1) * (z - safe)
    return float(z @ H @ z / 2)


def _panels(p, control):
    """The starts and lengths of panels on which the control is smooth, and its values there."""
    count = max(PANELS, int(np.abs(np.linalg.eigvals(p.A)).max() * p.tf))
    h = p.tf / count
    starts = np.arange(count) * h
    size = 0
    found = []
    while starts.size:
        u = np.moveaxis(control(np.minimum(starts[:, None] + h * NODES, p.tf)), 0, -1)
        size = max(size, np.abs(u).max())
        is_rough = np.abs(TO_SERIES[-2:] @ u).max(axis=(1, 2)) > SMOOTH * size
        is_rough &= h > SHORTEST * p.tf and starts.size < MOST_PANELS
        found.append((starts[~is_rough], np.full(np.sum(~is_rough), h), u[~is_rough]))
        h /= 2
        starts = np.r_[starts[is_rough], starts[is_rough] + h]
    starts, lengths, u = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(starts)
    return starts[order], lengths[order], u[order]


def replay(p, control, sizes):
    """Times, and the controls and states there, by panel and node; and the cost.

    This is adaptive Chebyshev collocation. It finds the jumps of the control for itself, and asks
    for many times in one call, which makes it far quicker than solve_ivp.
    """
    n, m = p.B.shape
    starts, lengths, u = _panels(p, control)
    A = p.A * sizes / sizes[:, None]
    pushes = INTEGRAL @ ((u @ p.B.T + p.options.get("drift", 0)) / sizes)
    distinct, sort = np.unique(lengths, return_inverse=True)
    forced = np.empty_like(pushes)
    flows = np.empty((len(distinct), len(NODES), n, n))
    for j, h in enumerate(distinct):
        inverse = np.linalg.inv(np.eye(len(NODES) * n) - h * np.kron(INTEGRAL, A))
        flows[j] = inverse.reshape(len(NODES), n, len(NODES), n).sum(axis=2)
        these = pushes[sort == j]
        forced[sort == j] = h * (these.reshape(len(these), -1) @ inverse.T).reshape(these.shape)
    firsts = [p.x0 / sizes]
    for flow, push in zip(flows[sort[:-1], -1], forced[:-1, -1], strict=True):
        firsts.append(flow @ firsts[-1] + push)
    x = (np.einsum("pkij,pj->pki", flows[sort], firsts) + forced) * sizes

    def form(v, W):
        return np.sum(v @ W * v, axis=-1) / 2

    running = form(u, weight(p.options, "R", m, 1))
    running += form(x - p.options.get("reference", 0), weight(p.options, "Q", n))
    miss = np.nan_to_num(x[-1, -1] - np.array(p.xf, float))
    cost = lengths @ running @ INTEGRAL[-1] + form(miss, weight(p.options, "Qf", n))
    return np.minimum(starts[:, None] + lengths[:, None] * NODES, p.tf), u, x, cost


def _faults_of_optimum(p, result):
    """Each test is so written that a NaN fails it."""
    if not result.cost - result.lower_bound <= GAP * result.cost:
        yield f"the gap from {result.lower_bound:.10g} to {result.cost:.10g} is open"
    sizes = np.abs(result.state(np.linspace(0, p.tf, PANELS + 1))).max(axis=1)
    t, u, replayed, cost = replay(p, result.control, np.where(sizes > 0, sizes, 1))
    is_kept = t[:, -1] - t[:, 0] > FINEST * p.tf
    x = result.state(t[is_kept].ravel()).T
    sizes = np.abs(x).max(axis=0)
    lower, upper = state_limits(p)
    least, most = input_limits(p)
    errors = [
        ("a state passes its bound", np.maximum(lower - x, x - upper) / sizes, EXCESS),
        ("an input passes its bound", np.maximum(least - u, u - most) / np.abs(u).max(), EXCESS),
        ("the replayed states differ", np.abs(np.vstack(replayed[is_kept]) - x) / sizes, REPLAY),
        ("the replayed cost differs", abs(cost - result.cost) / cost, REPLAY),
    ]
    for when, i, value in conditions(p):
        miss = abs(result.state(when)[i] - value) / sizes[i]
        errors.append((f"x{i + 1}({when:.4g}) is missed", miss, EXCESS))
    for words, error, allowed in errors:
        if not np.max(error) <= allowed:
            yield f"{words} by {np.max(error):.1e}"


def faults(p, result, attained):
    """The false claims of a result, given a cost that some feasible control has."""
    found = []
    if result.status == "infeasible":
        found.append("it is called infeasible")
    if not result.lower_bound <= attained * (1 + ROUNDING):
        found.append(f"the lower bound {result.lower_bound:.10g} passes {attained:.10g}")
    if result.status == "optimal":
        if not result.cost * (1 - GAP) <= attained * (1 + ROUNDING):
            found.append(f"the optimum {result.cost:.10g} passes {attained:.10g}")
        found += _faults_of_optimum(p, result)
    return found


def solved(p, **settings):
    """The result, and the seconds that `solve` took."""
    projector = NumericProjector(p.A, p.B, p.tf)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolveWarning)
        start = time.perf_counter()
        result = solve(projector, p.x0, p.xf, **p.options, **settings)
        return result, time.perf_counter() - start


def _undercuts(result, looser):
    """Whether an optimum costs less than is proved for a problem that asks no more."""
    return result.status == "optimal" and result.cost < looser.lower_bound - GAP * result.cost


def audit(seed, pinned=True, max_iter=1):
    """Solve and check a problem; then again with a further waypoint, and again cut short.

    The status and the time are those of the first solve. False or None skips the others.
    """
    p = problem(seed)
    attained = min(p.witness_cost, rival_cost(seed))
    result, seconds = solved(p)
    found = faults(p, result, attained)
    if _undercuts(result, result):
        found.append("the cost is below its own lower bound")
    if pinned:
        stricter = problem(seed, pinned=True)
        other, _ = solved(stricter)
        found += [f"with a further waypoint, {x}" for x in faults(stricter, other, p.witness_cost)]
        if _undercuts(other, result):
            found.append(f"a waypoint lowers the cost from {result.cost:.10g} to {other.cost:.10g}")
    if max_iter:
        other, _ = solved(p, max_iter=max_iter)
        found += [f"with max_iter={max_iter}, {x}" for x in faults(p, other, attained)]
        if _undercuts(result, other):
            found.append(f"with max_iter={max_iter}, the lower bound passes the optimum")
    return Audit(seed, p.kind, result.status, seconds, found)
