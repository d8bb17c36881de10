"""Closed loops on plants with structure, and an audit of each step's verdict.

Real plants have what random ones lack: axes that rest, states at rounding level, and states on
which the next move has no effect.
"""

import warnings
from collections import Counter
from dataclasses import dataclass, replace

import clarabel
import numpy as np
from scipy import signal, sparse
from scipy.linalg import block_diag

from runtime import Controller, DiscreteProjector, NumericProjector, SolveWarning, solve

INF = np.inf
GRAVITY = 9.81
GAP = 1e-6  # what "optimal" promises, as a share of the cost
TOLERANCE = 1e-12  # Clarabel's, relative to a cost that lacks the constant term of the aim
# Clarabel's default comes first. It stalls with that where the weights differ widely in size.
REGULARIZATIONS = 1e-8, 1e-12
# Clarabel's own errors: in the cost, in a move, and in a bound that it takes as kept.
COST_ERROR = 1e-9
MOVE_ERROR = 1e-4
EDGE = 1e-6
ROUNDING = 1e-11  # of the terms of a certificate's equations
# So many held inputs stand for a continuous one. The cost is then off by less than this share.
SHORT_STEPS = 1000
SAMPLING_ERROR = 1e-4
SUM_AND_DIFFERENCE = np.array([[1.0, 1.0], [1.0, -1.0]])


def by_clarabel(*program, tolerance=TOLERANCE):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    for regularization in REGULARIZATIONS:
        settings.static_regularization_constant = regularization
        found = clarabel.DefaultSolver(*program, settings).solve()
        if str(found.status) in ("Solved", "PrimalInfeasible"):
            break
    return found


@dataclass
class Plant:
    """A problem in discrete time with diagonal weights. The end is free unless `arrives`."""

    A: np.ndarray
    B: np.ndarray
    steps: int
    x0: np.ndarray
    Q: np.ndarray
    R: np.ndarray = 1.0
    aim: np.ndarray = 0.0
    least: np.ndarray = -INF
    most: np.ndarray = INF
    low: np.ndarray = -INF
    high: np.ndarray = INF
    arrives: bool = False
    continuous: tuple = ()  # A, B and the step, if the plant is a held one

    def __post_init__(self):
        self.A = np.array(self.A, float)
        self.B = np.array(self.B, float)
        for names, size in zip(("x0 Q aim low high", "R least most"), self.B.shape, strict=True):
            for name in names.split():
                setattr(self, name, getattr(self, name) * np.ones(size))

    def in_units(self, x, u):
        changes = {name: getattr(self, name) / x for name in ("x0", "aim", "low", "high")}
        changes |= {"least": self.least / u, "most": self.most / u}
        changes |= {"A": self.A * x / x[:, None], "B": self.B * u / x[:, None]}
        return replace(self, Q=self.Q * x**2, R=self.R * u**2, **changes)

    def options(self):
        options = {"Q": self.Q, "R": self.R, "reference": self.aim}
        options |= {"lower": self.least, "upper": self.most, "state_bounds": (self.low, self.high)}
        return options | ({} if self.arrives else {"Qf": self.Q})

    def controller(self):
        return Controller(DiscreteProjector(self.A, self.B, self.steps), self.aim, **self.options())

    def program(self):
        """For z = (x[1:], u): the Hessian, the linear term, the recursion and the box."""
        n, m = self.B.shape
        each = sparse.eye(self.steps)
        later = sparse.eye(n * self.steps) - sparse.kron(sparse.eye(self.steps, k=-1), self.A)
        recursion = sparse.hstack([later, -sparse.kron(each, self.B)], "csc")
        recursion.eliminate_zeros()

        def stacked(of_states, of_moves):
            return np.r_[np.tile(of_states, self.steps), np.tile(of_moves, self.steps)]

        box = np.array([stacked(self.low, self.least), stacked(self.high, self.most)])
        if self.arrives:
            box[:, n * (self.steps - 1) : n * self.steps] = self.aim
        linear = stacked(-self.Q * self.aim, np.zeros(m))
        return sparse.diags(stacked(self.Q, self.R), format="csc"), linear, recursion, *box

    def pushes(self, x0):
        return np.r_[self.A @ x0, np.zeros(len(x0) * (self.steps - 1))]

    def optimum(self, x0, room=0.0):
        """Clarabel's status, cost and first move, with the state bounds widened by `room`."""
        hessian, linear, recursion, lower, upper = self.program()
        count = recursion.shape[0]
        margins = room * (np.arange(linear.size) < count)
        rows = sparse.vstack([sparse.eye(linear.size), -sparse.eye(linear.size)], "csr")
        sides = np.r_[upper + margins, margins - lower]
        used = np.isfinite(sides)
        cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(int(used.sum()))]
        data = sparse.vstack([recursion, rows[used]], "csc"), np.r_[self.pushes(x0), sides[used]]
        found = by_clarabel(hessian, linear, *data, cones)
        x, u = (part.reshape(self.steps, -1) for part in np.split(np.array(found.x), [count]))
        cost = ((np.vstack([x0, x]) - self.aim) ** 2 @ self.Q).sum() + (u**2 @ self.R).sum()
        return str(found.status), cost / 2, u[0]


def held(A, B, h):
    A = np.array(A, float)
    B = np.array(B, float)
    Ad, Bd, *_ = signal.cont2discrete((A, B, np.eye(len(A)), 0 * B), h)
    return {"A": Ad, "B": Bd, "continuous": (A, B, h)}


def twice(A, B):
    """Two like axes. One actuator drives their sum, and one their difference."""
    return np.kron(np.eye(2), A), np.kron(np.eye(2), B) @ SUM_AND_DIFFERENCE


def gantry(rng):
    """A 2 kg head goes to a stop along one rail, and rests against a stop on the other."""
    goal = rng.choice([0.4, 1.0, 2.5])
    rails = twice([[0, 1], [0, -rng.choice([0, 0.4])]], [[0], [0.5]])
    limits = {"low": [-INF, -0.8, 0, -0.8], "high": [goal, 0.8, 1, 0.8], "least": -1.5, "most": 2}
    model = held(*rails, rng.choice([0.1, 0.25]))
    steps = rng.choice([8, 16])
    return Plant(steps=steps, x0=0, Q=[8, 1, 8, 1], R=0.05, aim=[goal, 0, 0, 0], **model, **limits)


def balancing(rng):
    """A rod on a gimbal leans about one axis, sometimes too far to be caught."""
    model = held(*twice([[0, 1], [GRAVITY / rng.uniform(0.5, 3), 0]], [[0], [1]]), 0.1)
    x0 = [rng.uniform(0.02, 0.2), 0, rng.choice([0, 1e-19]), 0]
    limits = {"low": [-0.5, -INF] * 2, "high": [0.5, INF] * 2, "least": -0.7, "most": 0.7}
    return Plant(steps=rng.choice([10, 25]), x0=x0, Q=[5, 0.5] * 2, R=0.2, **model, **limits)


def quadcopter(rng):
    """A climb, or a climb and a step sideways. The four thrusts are measured from hovering."""
    tilting = np.diag([1, GRAVITY, 1], 1)
    A = block_diag(tilting, tilting, np.eye(2, k=1), np.eye(2, k=1))
    B = np.zeros((12, 4))
    B[[3, 7, 9, 11]] = [[0, -20, 0, 20], [20, 0, -20, 0], [1.5] * 4, [-2, 2, -2, 2]]
    aim = np.zeros(12)
    aim[[0, 8]] = rng.choice([0, 0.8]), rng.uniform(0.5, 3)
    tilt = np.where(np.isin(np.arange(12), [2, 6]), 0.4, INF)
    limits = {"low": -tilt, "high": tilt, "least": -1.2, "most": 2}
    Q = [8, 3, 0, 0] * 2 + [8, 3, 8, 0]
    return Plant(steps=10, x0=0, Q=Q, R=0.1, aim=aim, **held(A, B, 0.08), **limits)


def pedals(rng):
    """A car whose throttle and brake are states, so that the moves are their changes."""
    model = held([[0, 1], [0, -rng.choice([0, 0.1])]], [[0, 0], [2, 4]], 0.3)
    A = np.block([[model["A"], model["B"]], [np.zeros((2, 2)), np.eye(2)]])
    limits = {"low": [-INF, 0, 0, -1], "high": [INF, 3, 1, 0]}
    aim = [rng.uniform(2, 9), 0, 0, 0]
    return Plant(A, np.r_[model["B"], np.eye(2)], 20, 0, [4, 0, 0.5, 0.5], 0.5, aim, **limits)


def docking(rng):
    """Euler's model of a craft with a late thruster, which must not pass its port at 0."""
    h = rng.choice([0.25, 0.5])
    A = [[1, h, 0], [0, 1, h], [0, 0, 0]]
    x0 = [rng.uniform(0.3, 2), -rng.uniform(0, 1.2), 0]
    limits = {"low": [0, -INF, -INF], "least": -1, "most": 1}
    return Plant(A, [[0], [0], [1]], 12, x0, [20, 0, 0], 0.01, **limits)


def rooms(rng):
    """Two rooms in kelvin, with a heater in watts in each. The third state is the outside air."""
    rates = np.array([[-3, 1, 2], [1, -3, 2], [0, 0, 0]]) * 1e-4
    model = held(rates, [[2e-6, 0], [0, 2e-6], [0, 0]], 600)
    x0 = [rng.uniform(289, 294), 293, rng.uniform(268, 285)]
    limits = {"low": [291, 291, -INF], "high": [294, 294, INF], "least": 0, "most": 4000}
    return Plant(steps=24, x0=x0, Q=[1, 1, 0], R=1e-8, aim=[294, 293, 0], **model, **limits)


def unseen(rng):
    """A mode that grows is bounded but has no cost, and the other state is at rounding level."""
    A = np.diag([rng.choice([1.1, 1.5, 2]), rng.choice([0.5, 1.5])])
    x0 = [rng.uniform(0.1, 0.9), 10.0 ** -rng.integers(15, 20)]
    most = rng.choice([0.3, 1, INF])
    steps = rng.choice([10, 40, 120])
    return Plant(A, SUM_AND_DIFFERENCE, steps, x0, [0, 1], least=-most, most=most, low=-1, high=1)


def approach(rng):
    """Two like axes close in on their bounds at 0, and a third rests on its own."""
    A = np.kron([[1, 10], [0, 1]], np.eye(3))
    B = np.kron([[0.1], [0.02]], np.eye(3))
    x0 = rng.uniform(1, 10) * np.array([1, 1, 0, 0, 0, 0])
    return Plant(A, B, rng.choice([60, 90]), x0, 1, least=-2, most=2, low=[0] * 3 + [-0.1] * 3)


def tanks(rng):
    """Two tanks drain, and the two above them are empty. The pumps, in m^3/s, stay off."""
    A = [[-0.016, 0, 0.024, 0], [0, -0.011, 0, 0.011], [0, 0, -0.024, 0], [0, 0, 0, -0.011]]
    model = held(A, [[250, 0], [0, 180], [0, 140], [110, 0]], 30)
    x0 = [*rng.uniform(0.02, 0.15, 2), 0, 0]
    limits = {"low": 0, "high": 0.2, "least": 0, "most": 2e-5}
    return Plant(steps=rng.choice([40, 80, 140]), x0=x0, Q=[1, 1, 0, 0], R=1e6, **model, **limits)


def arriving(rng):
    """The horizon must end at the aim, with a limit on the speed."""
    plant = gantry(rng)
    return replace(plant, steps=rng.choice([12, 30]), arrives=True, Q=plant.Q * rng.integers(2))


def far_sighted(rng):
    """One of those plants, with a horizon that is too long for a dense matrix."""
    plant = rng.choice([gantry, balancing, pedals, docking, rooms])(rng)
    return replace(plant, steps=300 // plant.B.shape[1])


FAMILIES = [gantry, balancing, quadcopter, pedals, docking, rooms, unseen, arriving, far_sighted]
FAMILIES += [approach, tanks]


def refutes(plant, x0, certificate):
    """The manual's check of a certificate."""
    weights, p = certificate
    p = np.vstack([0 * x0, p, 0 * x0])
    terms = np.abs(p[1:]) @ np.abs(plant.A) + np.abs(p[:-1])
    follows = np.abs(p[1:] @ plant.A + weights - p[:-1]) <= ROUNDING * terms
    states = np.where(weights > 0, plant.high, plant.low)
    states[0] = x0
    if plant.arrives:
        states[-1] = plant.aim
    gains = p[1:-1] @ plant.B
    moves = np.where(gains > 0, plant.least, plant.most)
    counts = np.isfinite(moves) | (np.abs(gains) > ROUNDING * (terms @ np.abs(plant.B)).max(axis=0))
    left = weights[weights != 0] @ states[weights != 0]
    return follows.all() and left < gains[counts] @ moves[counts]


def outcome(plant, x0, posed, units, result):
    """What the result claims, or its fault. It solves `posed`, which has other units.

    An optimum that Clarabel can neither confirm nor refute is "unchecked".
    """
    status, cost, move = plant.optimum(x0)
    if result.status == "infeasible":
        has_weights = hasattr(result.certificate, "weights")
        if has_weights and not refutes(posed, x0 / units[0], result.certificate):
            return "wrong: the certificate"
        return "wrong: infeasible" if status == "Solved" else "infeasible"
    if not result.success:
        return "undecided"
    if status != "Solved":
        is_refuted = plant.optimum(x0, EDGE)[0] == "PrimalInfeasible"
        return "wrong: optimal" if is_refuted else "unchecked"
    doubt = COST_ERROR + TOLERANCE * plant.steps * plant.Q @ plant.aim**2
    if not result.lower_bound <= cost * (1 + GAP) + doubt:
        return "wrong: the lower bound"
    if not abs(result.cost - cost) <= 2 * GAP * cost + doubt:
        return "wrong: the cost"
    errors = np.abs(result.moves[:, 0] * units[1] - move) * np.sqrt(plant.R)
    return "optimal" if errors.max() <= MOVE_ERROR * max(1, np.sqrt(cost)) else "wrong: the move"


def audit(seed, passes=12):
    """The outcomes of one loop, which applies its own moves. Every other one has odd units."""
    rng = np.random.default_rng(seed)
    plant = FAMILIES[seed % len(FAMILIES)](rng)
    units = [10.0 ** (rng.integers(-5, 6, size) * (seed % 2)) for size in plant.B.shape]
    posed = plant.in_units(*units)
    controller = posed.controller()
    x = posed.x0
    tally = Counter()
    for _ in range(passes):
        with warnings.catch_warnings(action="ignore", category=SolveWarning):
            result = controller.solve(x)
        tally[outcome(plant, x * units[0], posed, units, result)] += 1
        if not result.success:
            break
        x = posed.A @ x + posed.B @ result.moves[:, 0]
    return tally


def continuous_outcome(plant):
    """What the solver without steps claims of a held plant, beside the one with short steps."""
    A, B, h = plant.continuous
    ends = NumericProjector(A, B, h * plant.steps), plant.x0, plant.aim if plant.arrives else None
    options = plant.options() | {"Qf": None}
    with warnings.catch_warnings(action="ignore", category=SolveWarning):
        result = solve(*ends, **options)
        fine = solve(*ends, **options, steps=SHORT_STEPS)
    if result.status == "infeasible":
        return "wrong: infeasible" if fine.success else "infeasible"
    if np.isnan(result.lower_bound) or result.lower_bound > fine.cost * (1 + SAMPLING_ERROR):
        return "wrong: the lower bound"
    if not result.success:
        return "undecided"
    is_near = abs(result.cost - fine.cost) <= SAMPLING_ERROR * fine.cost
    return "optimal" if is_near else "wrong: optimal"
