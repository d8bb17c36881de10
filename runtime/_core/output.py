"""The settings of a solve, its exit flags, its output and the log of its iterations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._standalone.checks import Array
from .._stored import storable

POLISHED_ITERATIONS = 500


@storable
class Settings(NamedTuple):
    """The options of the solver, which `solve` explains."""

    polish: bool = True
    points: int = 1001
    lam: float = 0.7
    tol: float | None = None
    max_iter: int = POLISHED_ITERATIONS
    callback: Callable[[int, float], object] | None = None


class ExitFlag(IntEnum):
    SOLVED = 0
    BANG_BANG = 1  # It is solved, and the bounds only just allow a solution.
    INFEASIBLE = 2  # A certificate shows that the bounds are too tight.
    UNREACHABLE = 3  # No control reaches the target, even without bounds.
    MAX_ITER = 4
    STALLED = 5  # The method can go no further, and has found no certificate.
    COARSE_GRID = 6
    OPEN_GAP = 7  # The control meets the conditions, but no lower bound comes close to its cost.

    @property
    def status(self) -> str:
        if self <= ExitFlag.BANG_BANG:
            return "optimal"
        return "infeasible" if self <= ExitFlag.UNREACHABLE else "max_iterations"


_LAST_SOLVED = np.array(ExitFlag.BANG_BANG, np.int8)


@storable
class SolverOutput(NamedTuple):
    """What a solver returns. Each array has one row for each member of the batch.

    Attributes
    ----------
    error
        The estimated relative error of the control.
    certificate
        A multiplier that proves infeasibility, where the exit flag is INFEASIBLE.
    lower_bound
        It is NaN until it is computed, and None in older pickles.
    histories
        For each block of the batch, its members and their residuals by iteration.
    inputs
        The control on the grid, if nothing more is known of it, as without the polish.
    """

    exit_flag: Array
    mu: Array
    residual: Array
    error: Array
    cost: Array
    certificate: Array
    iterations: Array
    lower_bound: Any = None
    histories: Sequence[tuple[Array, Array]] = ()
    inputs: Array | None = None

    def put(self, members: Array, part: SolverOutput) -> None:
        """Copy in the rows of some members. The histories and inputs are left to the caller."""
        for name in self._fields[: self._fields.index("histories")]:
            getattr(self, name)[members] = getattr(part, name)

    @classmethod
    def blank(cls, members: int, rank: int) -> SolverOutput:
        return cls(
            exit_flag=np.full(members, ExitFlag.UNREACHABLE.value, np.int8),
            mu=np.zeros((members, rank)),
            residual=np.full(members, np.nan),
            error=np.zeros(members),
            cost=np.full(members, np.nan),
            certificate=np.zeros((members, rank)),
            iterations=np.zeros(members, int),
            lower_bound=np.full(members, np.inf),
        )

    @property
    def is_solved(self) -> Array:
        return self.exit_flag <= _LAST_SOLVED


class IterationLog:
    """The residuals of a block of members, a row for each iteration."""

    def __init__(self, settings: Settings, members: int) -> None:
        self.settings = settings
        self.rows: list[Array] = []
        self.iterations = np.zeros(members, int)
        # Single precision halves the memory of a large batch, whose histories are seldom read.
        self._blank = np.full(members, np.nan, np.float32 if members > 1 else float)

    def record(self, members: Array | slice, residuals: Array) -> None:
        self.rows.append(self._blank.copy())
        self.rows[-1][members] = residuals
        self.iterations[members] = len(self.rows)
        if self.settings.callback:
            self.settings.callback(len(self.rows), float(residuals.max()))

    @property
    def at_max_iter(self) -> bool:
        return len(self.rows) >= self.settings.max_iter
