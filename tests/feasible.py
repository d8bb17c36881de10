"""Seeded problems that are feasible by construction. Nothing here uses runtime.

Each has a witness: a control that is held between some knots, and is simulated exactly. The ends
and waypoints are the witness's, and the bounds leave it a little room.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linprog

# Steps of a witness that is not written down by hand: enough to flatten a peak.
STEPS = 24
# A state is sampled this often in a step, and in the time constant of the fastest mode. Then it
# passes its samples by about 1e-4 of its size, and `Held.extremes` adds that.
SAMPLES = 32
# The least room that a bound leaves, as a share of the signal's size: far above any tolerance.
LEAST_ROOM = 1e-4
# A peak that can be lowered by this share of the state's size is worth bounding.
WORTHWHILE = 0.02
# Other units differ by up to this many powers of ten.
DECADES = 4


class Problem(NamedTuple):
    """For solve(NumericProjector(A, B, tf), x0, xf, **options)."""

    kind: str
    A: np.ndarray
    B: np.ndarray
    tf: float
    x0: np.ndarray
    xf: list
    options: dict
    witness_cost: float


def weight(options, name, size, default=0):
    M = np.array(options.get(name, default), float)
    return M if M.ndim == 2 else np.eye(size) * M


def generator(p):
    """The matrix of the flow of (x, u, 1) while u is held."""
    n, m = p.B.shape
    G = np.zeros((n + m + 1, n + m + 1))
    G[:n] = np.column_stack([p.A, p.B, p.options.get("drift", np.zeros(n))])
    return G


def conditions(p):
    """The time, the index and the value of each entry of a state that is prescribed."""
    stops = p.options.get("waypoints", {}) | ({} if "Qf" in p.options else {p.tf: p.xf})
    return [(t, i, x) for t, state in stops.items() for i, x in enumerate(state) if x is not None]


def state_limits(p):
    """The lower and the upper bounds, infinite where open."""
    sides = p.options.get("state_bounds", (None, None))
    return [
        np.array([end if x is None else x for x in side or [None] * len(p.A)], float)
        for side, end in zip(sides, (-np.inf, np.inf), strict=True)
    ]


def input_limits(p):
    bound = p.options.get("bound", np.inf) * np.ones(p.B.shape[1])
    return p.options.get("lower", -bound), p.options.get("upper", bound)


class Held:
    """Exact states and costs of controls that are constant between the knots.

    A control is the vector z of all its moves, step by step, followed by a 1.
    """

    def __init__(self, p, knots):
        self.n, self.m = n, m = p.B.shape
        self.knots = knots
        self.G = generator(p)
        self.rate = np.abs(np.linalg.eigvals(p.A)).max()
        # Steps that differ by rounding only share their exponentials.
        lengths = np.diff(knots)
        _, first, self.sort = np.unique(np.log(lengths).round(12), True, True)
        self.lengths = lengths[first]
        flows = expm(self.G * self.lengths[:, None, None])
        entries = np.eye(len(lengths) * m + 1)
        states = [np.outer(p.x0, entries[-1])]
        starts = []
        for k, j in enumerate(self.sort):
            starts.append(np.vstack([states[-1], entries[k * m : (k + 1) * m], entries[-1]]))
            states.append(flows[j, :n] @ starts[-1])
        self.states = np.array(states)  # From z to x at each knot
        self.starts = np.array(starts)  # From z to (x, u, 1) at the start of each step

    def at(self, t):
        return self.states[np.abs(self.knots - t).argmin()]

    def misses(self, p):
        """The rows that take z to the miss of each condition."""
        one = np.eye(self.states.shape[2])[-1]
        return np.reshape([self.at(t)[i] - x * one for t, i, x in conditions(p)], (-1, one.size))

    def samples(self, count):
        """From z to x, at `count` times in each step and at the end."""
        times = self.lengths[:, None] * np.arange(count) / count
        flows = expm(self.G * times[..., None, None])[self.sort, :, : self.n]
        return np.concatenate([*(flows @ self.starts[:, None]), self.states[-1:]])

    def extremes(self, z):
        """Values that each state stays between at every t."""
        lows = []
        highs = []
        for j, h in enumerate(self.lengths):
            doublings = int(np.ceil(np.log2(SAMPLES * max(1, self.rate * h))))
            gap = h / 2**doublings
            flow = expm(self.G * gap)
            w = (self.starts[self.sort == j] @ z)[None]
            for _ in range(doublings):
                w = np.concatenate([w, w @ flow.T])
                flow = flow @ flow
            w = np.concatenate([w, w[:1] @ flow.T])
            # A curve leaves its chord by at most gap² |x''| / 8. Twice that covers x'' itself.
            slack = gap**2 / 4 * np.abs(w @ (self.G @ self.G).T)
            slack = np.maximum(slack[1:], slack[:-1])
            lows.append((np.minimum(w[1:], w[:-1]) - slack).min(axis=(0, 1)))
            highs.append((np.maximum(w[1:], w[:-1]) + slack).max(axis=(0, 1)))
        return np.min(lows, axis=0)[: self.n], np.max(highs, axis=0)[: self.n]

    def _integral(self, W, h):
        """Van Loan's integral of the form W over a step, doubled up so that nothing overflows."""
        size = len(W)
        doublings = int(np.ceil(np.log2(max(1, self.rate * h))))
        E = expm(np.block([[-self.G.T, W], [0 * W, self.G]]) * h / 2**doublings)
        flow = E[size:, size:]
        total = flow.T @ E[:size, size:]
        for _ in range(doublings):
            total = total + flow.T @ total @ flow
            flow = flow @ flow
        return total

    def hessian(self, p):
        """The H for which the cost is z H z / 2."""
        n, m = self.n, self.m
        error = np.eye(n, n + m + 1)
        error[:, -1] = -p.options.get("reference", np.zeros(n))
        W = error.T @ weight(p.options, "Q", n) @ error
        W[n:-1, n:-1] += weight(p.options, "R", m, 1)
        forms = np.array([self._integral(W, h) for h in self.lengths])[self.sort]
        H = np.vstack(self.starts).T @ np.vstack(forms @ self.starts)
        miss = self.states[-1].copy()
        miss[:, -1] -= [x or 0 for x in p.xf]
        miss[[x is None for x in p.xf]] = 0
        H += miss.T @ weight(p.options, "Qf", n) @ miss
        return (H + H.T) / 2

    def optimum(self, p):
        """The best held control if there were no bounds."""
        H = self.hessian(p)
        E = self.misses(p)
        system = np.block([[H[:-1, :-1], E[:, :-1].T], [E[:, :-1], np.zeros((len(E), len(E)))]])
        return np.r_[np.linalg.solve(system, -np.r_[H[:-1, -1], E[:, -1]])[: len(H) - 1], 1]

    def flattest(self, p, rows, effort=None):
        """The control that makes the largest of rows @ z least, or None."""
        E = self.misses(p)
        count = rows.shape[1] - 1
        found = linprog(
            np.eye(count + 1)[-1],
            np.column_stack([rows[:, :-1], -np.ones(len(rows))]),
            -rows[:, -1],
            np.column_stack([E[:, :-1], np.zeros(len(E))]),
            -E[:, -1],
            [(effort and -effort, effort)] * count + [(None, None)],
        )
        return np.r_[found.x[:-1], 1] if found.success else None


def _spread(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _draft(A, B, tf, x0, **options):
    A = np.array(A, float)
    B = np.reshape(B, (len(A), -1)).astype(float)
    return Problem("", A, B, float(tf), np.array(x0, float), [None] * len(A), options, np.nan)


def _some(rng, x):
    """At least one entry of x. The others are free."""
    kept = rng.integers(len(x))
    return [float(a) if i == kept or rng.random() < 0.5 else None for i, a in enumerate(x)]


def _limit(p, i, side, value):
    """Bound state i from below if side is -1, and from above if it is 1."""
    sides = p.options.setdefault("state_bounds", ([None] * len(p.A), [None] * len(p.A)))
    sides[int(side > 0)][i] = float(value)


def _flatten(rng, p, held, candidates, has_input_bounds):
    """A witness with lower peaks than the free optimum, and bounds that lie between the two."""
    free = held.optimum(p)
    samples = held.samples(3)
    peaks = samples @ free
    sizes = np.abs(peaks).max(axis=0)
    effort = rng.uniform(1.5, 4) * np.abs(free[:-1]).max()
    pairs = [(i, side) for i in candidates for side in (-1, 1)]
    # A peak at x0, or at a fixed end, cannot be lowered.
    tops = {(i, side): (side * peaks[:, i]).max() for i, side in pairs}
    ends = [0] if "Qf" in p.options else [0, -1]
    gains = {(i, s): (tops[i, s] - (s * peaks[ends, i]).max()) / sizes[i] for i, s in pairs}
    ranked = sorted(pairs, key=lambda pair: -gains[pair] * rng.uniform(0.3, 1))
    chosen = [pair for pair in ranked[: rng.integers(1, 4)] if gains[pair] > WORTHWHILE]
    z = free
    for trial in [chosen, *([pair] for pair in ranked)] if chosen else [[x] for x in ranked]:
        rows = np.vstack([side * samples[:, i] / sizes[i] for i, side in trial])
        rows[:, -1] -= np.repeat([tops[i, side] / sizes[i] for i, side in trial], len(samples))
        flat = held.flattest(p, rows, effort)
        chosen = trial
        if flat is not None and (rows @ flat).max() < -WORTHWHILE:
            z = free + rng.uniform(0.3, 0.95) * (flat - free)
            break
    low, high = held.extremes(z)
    for i, side in chosen:
        top = high[i] if side > 0 else -low[i]
        room = max(_spread(rng, 0.01, 0.5) * (tops[i, side] - top), LEAST_ROOM * sizes[i])
        _limit(p, i, side, side * (top + room))
    if has_input_bounds:
        moves = z[:-1].reshape(-1, held.m)
        room = _spread(rng, 0.01, 0.3) * np.abs(moves).max()
        if rng.random() < 0.5:
            p.options["bound"] = np.abs(moves).max(axis=0) + room
        else:
            p.options.update(lower=moves.min(axis=0) - room, upper=moves.max(axis=0) + room)
    return p, held, z


def _even(p):
    return Held(p, np.linspace(0, p.tf, STEPS + 1))


def _wander(rng, held):
    """The states at the knots under a smooth random control."""
    waves = np.cos(np.outer(np.linspace(0, np.pi, STEPS), np.arange(4)))
    return held.states @ np.r_[(waves @ rng.normal(size=(4, held.m))).ravel(), 1]


def _dense(rng):
    n = rng.integers(1, 5)
    m = rng.integers(1, 3)
    tf = rng.uniform(1, 5)
    A = rng.normal(size=(n, n))
    growth = rng.uniform(-4, 2)  # Of the least stable mode over the horizon, in powers of e
    A += (growth / tf - np.linalg.eigvals(A).real.max()) * np.eye(n)
    p = _draft(A, rng.normal(size=(n, m)), tf, rng.normal(size=n))
    if rng.random() < 0.5:
        root = rng.normal(size=(n, rng.integers(1, n + 1)))
        p.options["Q"] = root @ root.T if rng.random() < 0.5 else _spread(rng, 0.1, 10, n)
        if rng.random() < 0.5:
            p.options["reference"] = rng.normal(size=n)
    if rng.random() < 0.5:
        p.options["R"] = _spread(rng, 0.1, 10, m)
    if rng.random() < 0.3:
        p.options["drift"] = rng.normal(size=n)
    held = _even(p)
    x = _wander(rng, held)
    p = p._replace(xf=x[-1].tolist() if rng.random() < 0.6 else _some(rng, x[-1]))
    if rng.random() < 0.2:
        p.options["Qf"] = _spread(rng, 1, 100, n)
    if rng.random() < 0.25:
        k = rng.integers(STEPS // 4, 3 * STEPS // 4)
        p.options["waypoints"] = {float(held.knots[k]): _some(rng, x[k])}
    return _flatten(rng, p, held, range(n), rng.random() < 0.5)


def _long_move(rng):
    """From rest to rest, with a cruise at a speed of 1 between two short ramps."""
    n = rng.integers(2, 4)
    share = _spread(rng, 1e-3, 1e-1)
    tf = _spread(rng, 5, 1000)
    ramp = share * tf
    if n == 2:
        lengths = [ramp]
        moves = np.array([1 / ramp])
    else:
        rise = rng.uniform(0.15, 0.45) * ramp
        lengths = [rise, ramp - 2 * rise, rise]
        moves = np.array([1, 0, -1]) / (rise * (ramp - rise))
    up = np.r_[0, np.cumsum(lengths)]
    p = _draft(np.eye(n, k=1), np.eye(n)[-1], tf, np.zeros(n))
    p = p._replace(xf=[tf - ramp] + [0.0] * (n - 1))
    held = Held(p, np.r_[up, tf - up[::-1]])
    z = np.r_[moves, 0, -moves, 1]
    _, high = held.extremes(z)
    # More room than the ramps' share would let them grow long.
    _limit(p, 1, 1, high[1] + max(rng.uniform(0.02, 0.3) * share, LEAST_ROOM))
    if n == 3 and rng.random() < 0.6:
        most = high[2] * rng.uniform(1.01, 1.2)
        _limit(p, 2, -1, -most)
        _limit(p, 2, 1, most)
    if rng.random() < 0.7:
        p.options["bound"] = moves[0] * rng.uniform(1.02, 1.5)
    return p, held, z


def _lags(rng):
    """The first lag goes to 1 and stays there. The last is to end near what that gives."""
    n = rng.integers(2, 5)
    rates = _spread(rng, 0.5, 2, n)
    tf = rng.uniform(1.5, 5) * (1 / rates).sum()
    A = rates[:, None] * (np.eye(n, k=-1) - np.eye(n))
    p = _draft(A, np.eye(n)[0] * rates[0], tf, np.zeros(n))
    held = _even(p)
    k = rng.integers(1, STEPS // 2)
    z = np.ones(STEPS + 1)
    z[:k] = -1 / np.expm1(-rates[0] * held.knots[k])
    p = p._replace(xf=[None] * (n - 1) + [float(held.states[-1, -1] @ z)])
    if rng.random() < 0.4:
        p.xf[-1] *= rng.uniform(1, 1.1)
        p.options["Qf"] = _spread(rng, 1e2, 1e4)
    _limit(p, 0, 1, held.extremes(z)[1][0] + _spread(rng, 1e-3, 3e-2))
    if rng.random() < 0.3:
        p.options["bound"] = z[0] * rng.uniform(1.02, 1.5)
    return p, held, z


def _regulator(rng):
    """A mass, perhaps with friction and a spring, is brought to rest by a cheap, weak force."""
    spring, friction = rng.uniform(0, 0.3, 2) * (rng.random(2) < 0.4)
    x0 = [_spread(rng, 1, 100), rng.normal()]
    options = {"Q": np.array([1, rng.choice([0, 0.1, 1])]), "R": _spread(rng, 1e-4, 1e-1)}
    p = _draft([[0, 1], [-spring, -friction]], [0, 1], rng.uniform(5, 25), x0, **options)
    p = p._replace(xf=[0.0, 0.0])
    held = _even(p)
    moves = np.eye(STEPS, STEPS + 1)
    z = held.flattest(p, np.vstack([moves, -moves]))
    p.options["bound"] = np.abs(z[:-1]).max() * _spread(rng, 1.05, 4)
    if rng.random() < 0.6:
        low, high = held.extremes(z)
        _limit(p, 1, -1, low[1] - _spread(rng, 0.01, 0.2) * (high[1] - low[1]))
    return p, held, z


def _oscillator(rng):
    omega = _spread(rng, 1, 4)
    swing = [-(omega**2), -2 * omega * _spread(rng, 1e-3, 0.1) * (rng.random() < 0.8)]
    tf = rng.uniform(0.8, 4) * 2 * np.pi / omega
    if rng.random() < 0.5:
        A = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, *swing]]
        p = _draft(A, [0, 1, 0, -(omega**2) / 10], tf, np.zeros(4))
        p = p._replace(xf=[rng.uniform(0.5, 5), 0.0, 0.0, 0.0])
        candidates = [1, 2] if rng.random() < 0.4 else [2]
    else:
        p = _draft([[0, 1], swing], [0, 1], tf, rng.normal(size=2))
        p = p._replace(xf=(rng.normal(size=2) * rng.integers(2)).tolist())
        candidates = [0, 1]
    if rng.random() < 0.3:
        p.options["Q"] = _spread(rng, 0.01, 1)
    return _flatten(rng, p, _even(p), candidates, rng.random() < 0.5)


def _fast_mode(rng):
    """A motor's angle, speed and current. The current is 30 to 1000 times faster than the move."""
    tf = rng.uniform(1, 5)
    rate = _spread(rng, 30, 1000) / tf
    A = [[0, 1, 0], [0, -rng.uniform(0, 1), 1], [0, -rate * rng.uniform(0, 0.5), -rate]]
    p = _draft(A, [0, 0, rate], tf, np.zeros(3))
    p = p._replace(xf=[rng.uniform(0.5, 5), 0.0, 0.0 if rng.random() < 0.5 else None])
    if rng.random() < 0.4:
        p.options.update(
            Q=np.array([_spread(rng, 0.1, 10), 0, 0]), reference=np.eye(3)[0] * p.xf[0]
        )
    return _flatten(rng, p, _even(p), [1, 2] if rng.random() < 0.4 else [1], rng.random() < 0.5)


BUILDERS = {
    "dense": _dense,
    "long move": _long_move,
    "lags": _lags,
    "regulator": _regulator,
    "oscillator": _oscillator,
    "fast mode": _fast_mode,
}
KINDS = (*BUILDERS, "other units")
# The kind of a seed, by its remainder. Dense plants have the most variety, and come twice.
CYCLE = (*KINDS, "dense")


@lru_cache(maxsize=4)
def witnessed(seed):
    """The problem before any change of units, the `Held` of its witness, and the witness."""
    rng = np.random.default_rng(seed)
    kind = CYCLE[seed % len(CYCLE)]
    p, held, z = (BUILDERS.get(kind) or BUILDERS[rng.choice(list(BUILDERS))])(rng)
    # A linear program meets the conditions only to its tolerance.
    E = held.misses(p)
    z = z - np.r_[np.linalg.lstsq(E[:, :-1], E @ z, rcond=None)[0], 0]
    return p._replace(kind=kind, witness_cost=float(z @ held.hessian(p) @ z / 2)), held, z


def in_units(p, scales, clock):
    """The problem for the states scales * x and the time clock * t. Its cost is the same."""
    n, m = p.B.shape

    def scaled(x):
        return [None if a is None else float(a * s) for a, s in zip(x, scales, strict=True)]

    square = np.outer(scales, scales)
    changes = {
        "Q": lambda _: weight(p.options, "Q", n) / square / clock,
        "Qf": lambda _: weight(p.options, "Qf", n) / square,
        "reference": lambda x: x * scales,
        "drift": lambda x: x * scales / clock,
        "waypoints": lambda stops: {t * clock: scaled(x) for t, x in stops.items()},
        "state_bounds": lambda sides: tuple(map(scaled, sides)),
    }
    options = {name: changes[name](x) if name in changes else x for name, x in p.options.items()}
    options["R"] = np.diag(weight(p.options, "R", m, 1)) / clock
    A = scales[:, None] * p.A / scales / clock
    B = scales[:, None] * p.B / clock
    return p._replace(A=A, B=B, tf=p.tf * clock, x0=p.x0 * scales, xf=scaled(p.xf), options=options)


def problem(seed, pinned=False):
    """With `pinned`, it has one more waypoint, which the witness also passes."""
    p, held, z = witnessed(seed)
    rng = np.random.default_rng([seed, 1])
    factors = 10 ** rng.uniform(-DECADES, DECADES, len(p.A) + 1)
    if pinned:
        stops = p.options.get("waypoints", {})
        t = float(rng.choice([t for t in held.knots[1:-1] if t not in stops]))
        kept = rng.integers(len(p.A))
        state = [float(x) if i == kept else None for i, x in enumerate(held.at(t) @ z)]
        p = p._replace(options=p.options | {"waypoints": stops | {t: state}})
    return p if p.kind in BUILDERS else in_units(p, factors[1:], float(factors[0]))
