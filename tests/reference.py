"""Reference values from mpmath's matrix exponential. Nothing here uses derive or runtime."""

from fractions import Fraction

import mpmath as mp
import numpy as np


def number(x):
    """A float means its shortest decimal, as it does for the product."""
    x = Fraction(str(x))
    return mp.mpf(x.numerator) / x.denominator


def matrix(rows):
    return mp.matrix([[number(x) for x in np.atleast_1d(row)] for row in rows])


def floats(M):
    return np.array(M.tolist(), float)


class Reference:
    """Phi, W, J and the unbounded control. W is Van Loan's for a short step, then doubled."""

    def __init__(self, A, B, tf, digits=120):
        self.digits = digits
        with mp.workdps(digits):
            self.A, self.B, self.tf = A, B, tf = matrix(A), matrix(B), number(tf)
            n, halvings = A.rows, int(mp.log(1 + mp.mnorm(A, 1) * tf, 2)) + 1
            block = mp.zeros(2 * n)
            block[:n, :n], block[:n, n:], block[n:, n:] = A, B * B.T, -A.T
            block = mp.expm(block * tf / 2**halvings)
            phi = block[:n, :n]
            W = block[:n, n:] * phi.T
            for _ in range(halvings):
                W, phi = W + phi * W * phi.T, phi * phi
            self.W, self.end = W, phi

    def phi(self, t):
        with mp.workdps(self.digits):
            return floats(mp.expm(self.A * number(t)))

    def gramian(self):
        return floats(self.W)

    def jacobian(self):
        with mp.workdps(self.digits):
            return floats(-self.W * mp.expm(-self.A * self.tf).T)

    def energy(self, x0, xf):
        with mp.workdps(self.digits):
            move = matrix(xf) - self.end * matrix(x0)
            return float((move.T * mp.lu_solve(self.W, move))[0] / 2)

    def control(self, steps, x0, xf):
        """At steps + 1 evenly spaced times."""
        with mp.workdps(self.digits):
            costates = [mp.lu_solve(self.W, matrix(xf) - self.end * matrix(x0))]
            back = mp.expm(self.A.T * self.tf / steps)
            for _ in range(steps):
                costates.append(back * costates[-1])
            return np.hstack([floats(self.B.T * x) for x in reversed(costates)])


def distance(got, wanted):
    assert np.shape(got) == np.shape(wanted)
    return np.abs(got - wanted).max() / max(np.abs(wanted).max(), 1e-300)


def errors(p, exact):
    """The relative errors of a projector in control, phi, gramian and jacobian."""
    x0, xf = np.cos(np.arange(2 * len(p.A))).round(2).reshape(2, -1)
    control = p.control(np.linspace(0, p.tf, 17), x0, xf)
    found = {"control": distance(control, exact.control(16, x0, xf))}
    phis = {t: exact.phi(t) for t in (p.tf / 1024, p.tf * 0.375, p.tf)}
    found["phi"] = np.max([distance(p.phi(t), x) for t, x in phis.items() if np.isfinite(x).all()])
    if np.isfinite(W := exact.gramian()).all():
        root = np.sqrt(W.diagonal())
        found["gramian"] = np.abs((p.gramian() - W) / np.outer(root, root)).max()
    if np.isfinite(J := exact.jacobian()).all():
        found["jacobian"] = distance(p.jacobian(), J)
    return {name: np.inf if np.isnan(x) else x for name, x in found.items()}  # max skips a NaN.


def _chain(n):
    return np.eye(n, k=1, dtype=int).tolist(), np.eye(n, dtype=int)[-1].tolist()


def dense(n, m, seed):
    """A system with three-digit entries, whose characteristic polynomial does not factor."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)).round(2).tolist(), rng.normal(size=(n, m)).round(2).tolist()


_MASSES = [[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, 0, 0], [1, -1, 0, 0]], [0, 0, 1, 0]
# name: A, B, tf, and the digits that the reference needs
HARD = {
    "12 integrators": (*_chain(12), 1, 120),
    "two masses, tf = 0.001": (*_MASSES, 0.001, 120),
    "two masses, tf = 300": (*_MASSES, 300, 120),
    "eigenvalues 1e-10 apart": ([[-1, 0], [0, -1.0000000001]], [1, 1], 2, 120),
    "eigenvalues 7 orders apart": ([[-0.1, 1, 0], [0, -300, 1], [0, 0, -1e6]], [0, 0, 1], 5, 120),
    "inverted pendulum, tf = 8": ([[0, 1], [9.81, -0.1]], [0, 1], 8, 120),
    "unstable, Phi(tf) near 1e347": ([[0, 1], [400, 0]], [0, 1], 40, 900),
    "dense, 12 states, 1 input": (*dense(12, 1, 1), 2, 120),
}
