"""The least energy and the critical bound for one input, from their duals by SciPy alone."""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

SIDE = 600  # The grid has SIDE**2 steps, so Simpson's rule is good to 1e-11 even across a kink.


class Dual:
    """With time scaled to [0, 1], a control reaches xf just if the integral of q u is r."""

    def __init__(self, A, B, tf, x0, xf):
        self.tf = tf
        fine = expm(np.multiply.outer(np.arange(SIDE) * tf / SIDE**2, A)) @ B[:, 0]
        coarse = expm(np.multiply.outer(np.arange(SIDE + 1) * tf / SIDE, A))
        G = (fine @ coarse.mT).reshape(-1, len(A))[: SIDE**2 + 1] * tf
        self.weights = np.r_[1, np.tile([4, 2], SIDE**2 // 2)[:-1], 1] / (3 * SIDE**2)
        whiten = np.linalg.inv(np.linalg.qr(G * np.sqrt(self.weights)[:, None], "r"))
        self.q = G @ whiten
        self.r = (xf - expm(A * tf) @ x0) @ whiten

    def cost(self, bound):
        """The most that mu r - integral of (v u - u^2 / 2) can be; v = q mu and u = clip(v)."""
        r = self.r / bound

        def negated(mu):
            v = self.q @ mu
            u = np.clip(v, -1, 1)
            return self.weights @ (v * u - u**2 / 2) - mu @ r, (self.weights * u) @ self.q - r

        return -minimize(negated, r, jac=True, tol=1e-9).fun * bound**2 * self.tf

    def critical_bound(self):
        """The largest value of mu r over the integral of |q mu|."""
        size = np.linalg.norm(self.r)
        r = self.r / size

        def negated(mu):
            slope = (self.weights * np.sign(self.q @ mu)) @ self.q
            ratio = mu @ r / (mu @ slope)
            return -ratio, (ratio * slope - r) / (mu @ slope)

        return -minimize(negated, r, jac=True, tol=1e-6).fun * size
