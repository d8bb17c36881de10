"""What a solve returns."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._dual import Dual
from ._problem import Box, Projector, pieces_of
from ._run import Outcome
from ._standalone.checks import AccuracyWarning, Array, within
from ._standalone.pieces import Pieces
from ._states import Trajectory

# The states may miss xf by this share of the end states' size before a warning says so. Without
# the polish the control is only as good as its grid, and a larger miss is no news.
MISS = 1e-7
UNPOLISHED_MISS = 1e-2


class Result:
    """A control, its states, and how the solve ended. Signals are computed when first read.

    Attributes
    ----------
    status, success, message
        "optimal", "infeasible" or "max_iterations"; whether it is the first; and why.
    cost
        Half the integral of |u|^2; NaN if there is no solution.
    residual, history, nit
        The relative miss of the end state; the same at each iteration; their number.
    multiplier : (rank,)
        The mu for which the control is clip(q^T mu).
    certificate
        The proof that goes with "infeasible", and otherwise None.
    """

    def __init__(
        self,
        projector: Projector,
        x0: ArrayLike,
        xf: ArrayLike,
        box: Box,
        points: int,
        history: Array,
        outcome: Outcome,
    ) -> None:
        self._projector, self._box = projector, box
        self._points, self._inputs = points, outcome.inputs
        self._ends = np.array(x0, float, ndmin=1), np.array(xf, float, ndmin=1)
        self.status, self.message, self.multiplier = outcome.status, outcome.message, outcome.mu
        self.cost, self.residual = outcome.cost, outcome.residual
        self.certificate = outcome.certificate
        self.success, self.history, self.nit = self.status == "optimal", history, len(history)

    def __repr__(self) -> str:
        if not self.success:
            return f"Result({self.status}: {self.message})"
        return (
            f"Result(optimal, cost={self.cost:.10g}, residual={self.residual:.0e}, nit={self.nit})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name not in ("_basis", "_trajectory")}

    def control(self, t: ArrayLike) -> Array:
        """The control at any times, of shape ``(m,) + t.shape``."""
        t = within(t, self._projector.t0, self._projector.tf)
        u = np.empty((len(self._box.lower), t.size))
        block = 1 + 2_000_000 // (len(u) * self._ends[0].size)
        for i in range(0, t.size, block):
            u[:, i : i + block] = (
                self.multiplier @ self._projector.basis(t.ravel()[i : i + block])
            ).T
        return self._box.clip(u, out=u).reshape(len(u), *t.shape)

    def state(self, t: ArrayLike) -> Array:
        """The state at any times, of shape ``(n,) + t.shape``."""
        t = within(t, self._projector.t0, self._projector.tf)
        if self.success:
            self._warn_of_miss()
        return self._trajectory(t)

    def _warn_of_miss(self) -> None:
        end = self._trajectory(np.array(self._projector.tf))
        miss = np.abs(end - self._ends[1]).max()
        size = np.abs(self._ends).max() or np.abs(self._trajectory(self.time)).max()
        if not miss <= (MISS if self._inputs is None else UNPOLISHED_MISS) * size:
            warnings.warn(
                f"the states miss xf by {miss:.1e}: the control reaches "
                f"{np.abs(self.inputs).max():.1e}, and float64 cannot follow its effect closely "
                "enough to hit the target",
                AccuracyWarning,
                stacklevel=3,
            )

    @cached_property
    def _basis(self) -> Pieces:
        return pieces_of(self._projector)

    @cached_property
    def _trajectory(self) -> Trajectory:
        v = self._basis._replace(series=self.multiplier @ self._basis.series)
        x0, xf = self._ends
        return Trajectory(
            self._projector, v, self._box, self.switch_times, x0, xf if self.success else None
        )

    @cached_property
    def switch_times(self) -> Array:
        """The times, in order, at which any input meets or leaves a bound."""
        return Dual(self._basis, self._box).switch_times(self.multiplier)

    @cached_property
    def time(self) -> Array:
        """The grid, of shape ``(N,)``."""
        return np.linspace(self._projector.t0, self._projector.tf, self._points)

    @cached_property
    def inputs(self) -> Array:
        """The control on the grid, of shape ``(m, N)``."""
        return self.control(self.time) if self._inputs is None else self._inputs

    @cached_property
    def states(self) -> Array:
        """The states on the grid, of shape ``(n, N)``."""
        return self.state(self.time)

    def plot(self, ax: Any = None) -> Any:
        """Draw the control with its bounds and switch times, and the states; return the axes.

        `ax` is a pair of axes, or one for the control alone.
        """
        from ._plot import draw

        return draw(self, self._box, ax)
