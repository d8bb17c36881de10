"""Times beyond the reach of the series, from kept values at 1, 2, 4, ... steps."""

from copy import copy
from typing import Any

import numpy as np

from runtime._standalone.checks import EPSILON, Array

from .bounded import UNDERFLOW, Bounded
from .series import coefficients
from .system import _GRAMIAN, _PHI, ClosedForm, Quantity


class Ladder:
    """A state holds each column's values, their magnitudes and their sizes, side by side."""

    def __init__(self, form: ClosedForm, quantity: Quantity, step: float, terms: Array) -> None:
        self.form = form
        self.quantity = quantity
        self.step = step
        self.terms = terms
        self.states = terms[:, [0, 1, 1]].transpose(0, 3, 1, 2).reshape(len(terms), -1)
        self.rungs: list[tuple[Array, Array]] = []

    def outdoes_formula(self, t: float) -> bool:
        """Whether the formula fails at this time, as it does in a stiff system."""
        form = copy(self.form)
        form.t = np.float64(t)
        return not self.quantity.is_accurate(self.quantity.of(form), form.tolerance)

    @np.errstate(all="ignore")
    def at(self, steps: Any, powers: Array) -> Array | None:
        """From the powers of what is left after whole steps, up one rung for each binary digit."""
        count = int(np.max(steps) if powers.ndim > 1 else steps).bit_length()
        if len(rungs := self.rungs) < count:
            rungs = self.rungs = self.built(count)
        n, columns = self.terms.shape[2:]
        state = powers.dot(self.states).reshape(-1, columns, 3 * n)
        state[..., n : 2 * n] = np.abs(state[..., :n])
        for digit in range(count):
            if powers.ndim > 1:
                some = (steps >> digit & 1).nonzero()[0]
                state[some] = self.climbed(state[some], *rungs[digit])
            elif steps >> digit & 1:
                state = self.climbed(state, *rungs[digit])
        state = (state if powers.ndim > 1 else state[0]).mT
        M = Bounded(state[..., :n, :].copy(), state[..., 2 * n :, :])
        return M.value if self.quantity.is_accurate(M, self.form.tolerance).all() else None

    def climbed(self, state: Array, phi: Array, offset: Array) -> Any:
        state = state.reshape(-1, len(phi)).dot(phi)
        if self.quantity is _GRAMIAN:
            n = len(offset)
            state = state.reshape(-1, n, 3, n).swapaxes(1, 3).reshape(-1, len(phi)).dot(phi)
        state = state.reshape(-1, *offset.shape)
        return state if self.quantity is _PHI else state + offset

    def built(self, count: int) -> list[tuple[Array, Array]]:
        value, size = coefficients(self.form, _PHI, self.step).sum(axis=0)
        phi = Bounded(value, size + UNDERFLOW)
        M = Bounded(*self.terms.sum(axis=0))
        zero = 0 * size
        rungs = []
        for _ in range(count):
            magnitude = np.abs(phi.value) + EPSILON * phi.size
            rows = [[phi.value, zero, zero], [zero, magnitude, zero], [zero, phi.size, magnitude]]
            rungs.append((np.block(rows).T, np.vstack([M.value, np.abs(M.value), M.size]).T))
            M = M + (phi @ M @ phi.mT if self.quantity is _GRAMIAN else phi @ M)
            phi = phi @ phi
        return rungs
