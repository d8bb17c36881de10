"""Independent references for the solver. Nothing here uses runtime."""

from itertools import pairwise

import clarabel
import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm


def replay(p, control, switches, x0, drift=0, jump=1e-10):
    """The switch times and tf, and the states there from an ODE integrator."""
    stops = np.r_[0, switches, p.tf]
    states = [np.array(x0, float)]
    for start, end in pairwise(stops):
        inside = start + jump * p.tf, end - jump * p.tf  # The control may jump at either end.

        def slope(t, x, inside=inside):
            return p.A @ x + p.B @ control(np.clip(t, *inside)) + drift

        run = solve_ivp(slope, (start, end), states[-1], "DOP853", rtol=1e-12, atol=1e-18)
        states.append(run.y[:, -1])
    return stops, np.transpose(states)


class Transcription:
    """A problem with a control that is constant on each step, solved by Clarabel.

    The dynamics are exact, and the cost converges as the step squared.
    """

    def __init__(self, A, B, tf, x0, xf, steps=600, **options):
        self.n, self.m = np.shape(B)
        self.steps = steps
        self.h = tf / steps
        self.options = options
        n, m = self.n, self.m
        generator = np.zeros((n + m + 1, n + m + 1))
        generator[:n] = np.column_stack([A, B, options.get("drift", np.zeros(n))])
        step = expm(generator * self.h)[:n]
        self.states = sparse.eye((steps + 1) * n, (steps + 1) * n + steps * m, format="csr")
        self.inputs = sparse.eye(steps * m, self.states.shape[1], (steps + 1) * n, format="csr")
        self.blocks = []  # rows, right side, cone
        dynamics = self.states[n:] - self.each(step[:, :n], steps) @ self.states[:-n]
        dynamics -= self.each(step[:, n:-1], steps) @ self.inputs
        self.equal(dynamics, np.tile(step[:, -1], steps))
        stops = {0: x0, **options.get("waypoints", {})} | ({} if "Qf" in options else {tf: xf})
        for t, state in stops.items():
            k = round(t / self.h)
            given = [i for i, x in enumerate(state) if x is not None]
            self.equal(self.states[k * n : (k + 1) * n][given], [state[i] for i in given])
        self.bound()
        self.terms = [(self.inputs, self.each(self.weight("R", m, 1) * self.h, steps), 0)]
        if "Q" in options:
            shares = sparse.diags(np.r_[0.5, np.ones(steps - 1), 0.5] * self.h)
            running = sparse.kron(shares, self.weight("Q", n))
            self.terms.append((self.states, running, options.get("reference", 0)))
        if "state_bounds" in options:
            lower, upper = options["state_bounds"]
            self.at_most(self.states, upper)
            self.at_most(-self.states, -np.array(lower, float))
        if "Qf" in options:
            given = np.array([x is not None for x in xf])
            aim = np.array([x or 0 for x in xf])
            self.terms.append(
                (self.states[-n:], self.weight("Qf", n) * np.outer(given, given), aim)
            )

    @staticmethod
    def each(M, count):
        return sparse.kron(sparse.eye(count), M, "csr")

    def weight(self, name, size, default=0):
        M = np.array(self.options.get(name, default), float)
        return M if M.ndim == 2 else np.eye(size) * M

    def equal(self, rows, values):
        self.blocks.append((rows, values, [clarabel.ZeroConeT(rows.shape[0])]))

    def at_most(self, rows, limits):
        limits = np.resize(np.array(limits, float), rows.shape[0])
        finite = np.flatnonzero(np.isfinite(limits))
        self.blocks.append((rows[finite], limits[finite], [clarabel.NonnegativeConeT(finite.size)]))

    def bound(self):
        options = self.options
        if "radius" in options:
            rows = self.each(np.eye(self.m + 1, self.m, -1), self.steps) @ self.inputs
            sides = np.tile(np.eye(self.m + 1)[0] * options["radius"], self.steps)
            self.blocks.append((rows, sides, [clarabel.SecondOrderConeT(self.m + 1)] * self.steps))
        bound = np.array(options.get("bound", np.inf))
        self.at_most(self.inputs, options.get("upper", bound))
        self.at_most(-self.inputs, -np.array(options.get("lower", -bound)))

    def cost(self):
        """The least cost, or None if there is no solution."""
        P = sum(rows.T @ sparse.csr_matrix(W) @ rows for rows, W, _ in self.terms)
        aims = [np.resize(aim, rows.shape[0]) for rows, _, aim in self.terms]
        pulls = [W @ aim for (_, W, _), aim in zip(self.terms, aims, strict=True)]
        linear = -sum(rows.T @ pull for (rows, _, _), pull in zip(self.terms, pulls, strict=True))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        rows, sides, cones = zip(*self.blocks, strict=True)
        data = (
            sparse.vstack(rows, "csc"),
            np.concatenate(sides),
            [x for part in cones for x in part],
        )
        found = clarabel.DefaultSolver(
            sparse.triu(P, format="csc"), linear, *data, settings
        ).solve()
        if "Infeasible" in str(found.status):
            return None
        return found.obj_val + sum(map(np.dot, aims, pulls)) / 2
