"""The solver in C, over arrays of parameters and end states."""

from __future__ import annotations

import ctypes
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from runtime import ProjectorError, Result, SolveWarning, solve
from runtime._solving.options import bounds as input_bounds
from runtime._standalone import checks
from runtime._standalone.checks import Array, at_index, common_shape, real
from runtime._standalone.interface import end_states

# The status that C returns is an index into this array.
STATUSES = np.array(["optimal", "infeasible", *["max_iterations"] * 3])
DECIDED = 2  # The statuses below this are proved.
# A solution in C begins with the cost, the count of iterations and the horizon, in that order.
COST = 0
HORIZON = 2


class CompiledSolver:
    """What `System.compile(target="c")` returns."""

    def __init__(
        self,
        library: ctypes.CDLL,
        keywords: list[str],
        shape: tuple[int, int],
        projector: Callable[[], type],
    ) -> None:
        self._library = library
        self._keywords = keywords
        self._shape = shape
        self._projector = projector
        self._width = library.solution_bytes() // ctypes.sizeof(ctypes.c_double)

    def solve(
        self,
        x0: ArrayLike,
        xf: ArrayLike,
        bound: ArrayLike | None = None,
        lower: Any = None,
        upper: Any = None,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> CompiledResult:
        """The parameters broadcast with each other and with the leading axes of x0 and xf."""
        n, m = self._shape
        box = np.array(input_bounds(m, bound, lower, upper, None), float)
        shape, rows = self._rows(end_states(x0, xf, n), parameters or {})
        count = len(self._keywords)
        solutions = np.zeros((len(rows), self._width))
        codes = np.empty(len(rows), np.intc)
        pointers = (x.ctypes.data for x in (rows, box, solutions, codes))
        self._library.solve_each(len(rows), count, *pointers)
        fallbacks = {}
        for i in (codes >= DECIDED).nonzero()[0].tolist():
            values = dict(zip(self._keywords, rows[i, :count].tolist(), strict=True))
            try:
                first, last = rows[i, count:].reshape(2, n)
                with warnings.catch_warnings(action="ignore", category=SolveWarning):
                    fallbacks[i] = solve(
                        self._projector()(**values), first, last, bound, lower=lower, upper=upper
                    )
            except ProjectorError as error:
                error.args = (f"{at_index(i, shape).strip()}: {error}" if shape else str(error),)
                raise
        result = CompiledResult(self, shape, solutions, STATUSES[codes], fallbacks)
        if failed := len(rows) - np.count_nonzero(result.success):
            message = f"{failed} of {len(rows)} problems were not solved; see the result's status"
            warnings.warn(message, SolveWarning, stacklevel=2)
        return result

    def _rows(self, ends: Array, given: Mapping[str, ArrayLike]) -> tuple[tuple[int, ...], Array]:
        """The shape of the batch, and for each member its parameters, x0 and xf."""
        if given.keys() != set(self._keywords):
            wanted = ", ".join(self._keywords) or "none"
            named = ", ".join(map(str, given)) or "none"
            raise ProjectorError(f"parameters has {named}, but the system takes {wanted}")
        values = {name: _real(name, given[name]) for name in self._keywords}
        shapes = {name: x.shape for name, x in values.items()}
        shape = ends.shape[:-1]
        if any(shapes.values()):
            shape = common_shape({"the end states": shape, **shapes})
        rows = np.empty((*shape, len(values) + ends.shape[-1]))
        rows[..., len(values) :] = ends
        for i, x in enumerate(values.values()):
            rows[..., i] = x
        return shape, rows.reshape(math.prod(shape), rows.shape[-1])


def _real(name: str, x: Any) -> Any:
    """A plain number needs no array. C refuses one that is not finite, and Python then names it."""
    return np.float64(x) if isinstance(x, float) else real(name, x, finite=False)


class CompiledResult:
    """`status`, `success`, `cost`, `control` and `state` are those of a `runtime.Result`.

    `fallbacks` counts the members that C refused, and that `runtime.solve` answered. The signals of
    a member without a solution are NaN.
    """

    def __init__(
        self,
        solver: CompiledSolver,
        shape: tuple[int, ...],
        solutions: Array,
        status: Array,
        fallbacks: dict[int, Result],
    ) -> None:
        self._solver = solver
        self._shape = shape
        self._solutions = solutions
        self._results = fallbacks
        cost = solutions[:, COST].copy()
        for i, result in fallbacks.items():
            status[i] = result.status
            cost[i] = result.cost
            solutions[i, HORIZON] = result.tf
        self.fallbacks = len(fallbacks)
        self.status: Any = status.reshape(shape) if shape else status.item()
        self.cost: Any = cost.reshape(shape) if shape else cost.item()
        self.success = self.status == "optimal"

    def control(self, t: ArrayLike) -> Array:
        """Of shape ``(..., m) + t.shape``. The times must lie in every member's horizon."""
        return self._signal(False, t)

    def state(self, t: ArrayLike) -> Array:
        """Of shape ``(..., n) + t.shape``."""
        return self._signal(True, t)

    def _signal(self, of_states: bool, t: ArrayLike) -> Array:
        solutions = self._solutions
        t = checks.within(t, 0, solutions[:, HORIZON].min(initial=np.inf))
        times = t.flatten()
        size = self._solver._shape[not of_states]
        values = np.empty((len(solutions), times.size, size))
        arguments = solutions.ctypes.data, times.size, times.ctypes.data, values.ctypes.data
        self._solver._library.signal_each(of_states, len(solutions), *arguments)
        for i, result in self._results.items():
            if result.success:
                values[i] = (result.state if of_states else result.control)(times).T
        return values.mT.reshape(*self._shape, size, *t.shape)
