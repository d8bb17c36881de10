"""The paper's five problems, and the figures that its Table 2 gives for them."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

from .._api.system import System
from .._read.presets import PRESETS


class Problem(NamedTuple):
    name: str
    omega0: int | None  # This is None for the manipulator.
    zeta: float
    bound: float
    lam: float
    tol: float

    @property
    def projector(self) -> Any:
        return _projector(self.omega0, self.zeta)

    @property
    def ends(self) -> tuple[list[float], list[float]]:
        """The paper gives no end states or horizon for the manipulator: those are our choice."""
        return ([0, 1], [0, 0]) if self.omega0 else ([0] * 7, [0, 0.0027, 0, 0, 0.1, 0, 0])

    @property
    def settings(self) -> dict[str, Any]:
        """These are the arguments of `solve` for Algorithm 1."""
        return {"bound": self.bound, "lam": self.lam, "tol": self.tol, "polish": False}


@cache
def _projector(omega0: int | None, zeta: float) -> Any:
    if omega0 is None:
        return System(*PRESETS["manipulator"][1:3], "0.0522").compile()()
    values = {"omega0": omega0, "zeta": zeta}
    return System(*PRESETS["oscillator"][1:3], "2*pi", values=values).compile()()


PROBLEMS = (
    Problem("(1, 0)", 1, 0, 0.259, 0.75, 1e-6),
    Problem("(5, 0)", 5, 0, 0.259, 0.75, 1e-6),
    Problem("(1, 0.5)", 1, 0.5, 4.96e-2, 0.65, 1e-7),
    Problem("(5, 0.5)", 5, 0.5, 9.34e-7, 0.6, 1e-12),
    Problem("manipulator", None, 0, 2000, 0.55, 1e-2),
)

# Each N and problem has the error in the control, the error in the states and the seconds, first
# of Douglas-Rachford and then of Ipopt. Ipopt's are missing where it found no solution.
PUBLISHED: dict[int, list[tuple[float, ...]]] = {
    1000: [
        (4.0e-3, 1.5e-2, 4.2e-3, 4.2e-2, 1.3e-2, 2.4e-1),
        (1.8e-2, 3.5e-1, 4.5e-3),
        (2.1e-3, 4.3e-3, 5.5e-3, 6.8e-3, 5.1e-3, 2.3e-1),
        (1.2e-7, 1.5e-2, 4.3e-3, 1.5e-6, 1.5e-2, 1.9e-1),
        (9.3e1, 2.8e1, 1.0e-1, 4.6e1, 2.9e1, 1.2),
    ],
    10_000: [
        (4.0e-4, 1.5e-3, 4.9e-2, 1.4e-2, 3.1e-3, 2.1),
        (1.8e-3, 2.6e-2, 5.4e-2, 1.2e-1, 7.5e-3, 1.3e-1),
        (2.1e-4, 4.3e-4, 4.7e-2, 1.0e-2, 9.3e-3, 1.9),
        (1.2e-8, 1.5e-3, 4.1e-2, 8.2e-7, 1.5e-3, 1.5),
        (9.2, 2.9, 1.1),
    ],
    100_000: [
        (4.0e-5, 1.5e-4, 4.2e-1, 2.5e-1, 5.8e-2, 8.5e1),
        (1.7e-4, 2.5e-3, 4.8e-1, 7.6e-2, 3.1e-3, 1.5),
        (2.1e-5, 4.3e-5, 4.1e-1, 1.8e-2, 1.8e-2, 1.8e1),
        (1.2e-9, 1.5e-4, 3.7e-1, 8.4e-7, 1.5e-4, 1.5e1),
        (5.5e-1, 2.6e-1, 9.5e1),
    ],
}
