"""Errors that are no slips: those of the guards that people add, and of rounding that is steady.

Each method tells which entries of a run one cause explains. It asks for evidence of that cause,
mostly from one more call, since the size of an error says nothing of where it comes from.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from runtime._standalone.checks import Array

from ..comparison import GRAMIANS
from .cases import SHORTEST_STEP
from .measure import STEADY, Run, Tester
from .tolerances import ORDINARY, Tolerances, is_ordinary, shows_all_modes

TICK_ERROR = 1e-5  # over the step: a tick of a microsecond, in a power of the step of up to 10
WITHIN_A_TICK = 1e-5  # a relative change of the time that a clock with ticks does not see
NEXT_TO_NOTHING = 1e-3  # of the system's own time scale, or of an entry's usual size
LARGEST_JITTER = 1.1e-8  # that is added to a matrix, or that is the floor of its entries
EARLIER = 0.5  # the share of the time at which a jitter must be the same
SAME = 0.02  # the share by which two errors may differ and still be the same
MODERATE = 30  # A parameter further from 1 may be served by a branch for its limit.
FLOORED = (1e-3, 1e5)  # Outside this range, a floor or a ceiling on a parameter may show.
DEEPER = 10  # the factor by which such a parameter is moved further out
AT_THE_LIMIT = 1e15  # the factor that takes a parameter to its limit
BETTER = 0.25  # A further term of the series leaves less than this share of the limit's error.


class Guards:
    def __init__(self, tester: Tester, tolerances: Tolerances, runs: list[Run]) -> None:
        self.tester = tester
        self.cases = tester.cases
        self.tolerances = tolerances
        usual = [run.size for run in runs if is_ordinary(run) and not _extremes(run)]
        sizes = np.max(usual or [run.size for run in runs[:1]], axis=0, initial=0)
        self.jitter = np.minimum(LARGEST_JITTER, NEXT_TO_NOTHING * sizes)

    def unexplained(self, run: Run, entries: Array) -> Array:
        """The causes that take the fewest calls come first."""
        for cause in (
            self._unreal_step,
            self._swallowed_term,
            self._clock,
            self._jitter,
            self._floor_on_a_parameter,
            self._branch_for_a_limit,
        ):
            if entries.any():
                entries = entries & ~np.asarray(cause(run))
        return entries

    def _unreal_step(self, run: Run) -> bool:
        """No user takes this step, though a very slow or fast case suggests it."""
        if run.time > self.cases.longest_step:
            return bool(_extremes(run)) and self.tester.function.time is not None
        return 0 < run.time < min(SHORTEST_STEP, NEXT_TO_NOTHING * self.cases.time_scale)

    def _swallowed_term(self, run: Run) -> Any:
        """Rounding may drop a term whole, as in 1 - cos(x) or cosh(x) - sinh(x).

        A formula that does so divides zero by zero in the limit, where a branch keeps its value.
        An entry that it makes 0 comes back at a longer time, unlike one that a branch forgot.
        """
        case = run.case
        is_zero = run.output.matrix == 0
        is_short = bool(case.rates.slow) and not shows_all_modes(run)
        if not is_short:
            return is_zero & (case.rates.fast * run.time > ORDINARY[1])
        may_swallow = self.tolerances.may_swallow(run)
        if case.limit is None or not self.tester.function.time:
            return is_zero | may_swallow
        explained = ~self._is_a_branch(run) if may_swallow else np.zeros_like(is_zero)
        if (is_zero & ~explained).any():
            explained |= is_zero & (self._at_time_scale(run) != 0)
        return explained

    def _is_a_branch(self, run: Run) -> Any:
        """The entry keeps its value in the limit, or falls to 0 there in step with the true one."""
        values = run.case.values
        limit = run.case.limit or {}
        at_limit = self.tester.call(values | limit, run.time).matrix
        scale = np.minimum(abs(run.gap), np.where(run.truth == 0, np.inf, abs(run.truth)))
        is_branch = abs(at_limit - run.output.matrix) < SAME * scale
        # Rounding errors too fall in step with a factor of B, so that would show nothing.
        is_scaled = self.tester.quantity != "phi" and self.cases.model.B.has(*limit)
        if not is_scaled and ((at_limit == 0) & (run.output.matrix != 0)).any():
            nearer = {
                s: values[s] * DEEPER if math.isinf(x) else x + (values[s] - x) / DEEPER
                for s, x in limit.items()
            }
            result, truth = self.tester.both(values | nearer, run.time)
            ratio = run.output.matrix / run.truth
            is_branch |= (at_limit == 0) & (abs(result / truth - ratio) < SAME * abs(ratio))
        return is_branch

    def _at_time_scale(self, run: Run) -> Array:
        """The result when the slowest mode has moved. It is NaN in a system too stiff for that."""
        rates = run.case.rates
        time = ORDINARY[0] / rates.slow
        if rates.fast * time > ORDINARY[1]:
            return np.full(run.truth.shape, np.nan)
        return self.tester.call(run.case.values, time).matrix

    def _clock(self, run: Run) -> Any:
        """With a floor or a clock's tick, a slight change of a short step changes nothing."""
        if not self.tester.function.time or run.time > TICK_ERROR / self.tolerances.gross:
            return False
        times = (run.time * (1 + sign * WITHIN_A_TICK) for sign in (1, -1))
        results = (self.tester.call(run.case.values, t).matrix for t in times)
        if not any((result == run.output.matrix).all() for result in results):
            return False
        if run.time == 0:  # The floor must be no higher than the shortest real step.
            floor = self.tester.truth(run.case.values, SHORTEST_STEP)
            return floor is not None and abs(run.gap) <= (1 + SAME) * abs(floor - run.truth)
        return run.time < SHORTEST_STEP or run.error < TICK_ERROR / run.time

    def _jitter(self, run: Run) -> Any:
        """A tiny constant or share of the trace is added, or entries or eigenvalues are floored."""
        largest = abs(run.truth).max()
        is_tiny = abs(run.gap) <= self.jitter
        is_diagonal = np.eye(*self.tester.function.shape) > 0
        is_small_share = is_diagonal & (abs(run.gap) <= LARGEST_JITTER * largest)
        if not (is_tiny | is_small_share).any() or not self.tester.function.time:
            return is_tiny
        result, truth = self.tester.both(run.case.values, EARLIER * run.time)
        gap = result - truth
        # A branch for a limit may add an error of its own, which does change with the time.
        own = self.tolerances.gross * run.size
        is_constant = abs(gap - run.gap) <= STEADY * abs(run.gap) + own
        is_constant |= result == run.output.matrix
        if self.tester.quantity in GRAMIANS and np.isfinite([result, run.output.matrix]).all():
            now, earlier = np.linalg.eigvalsh([run.output.matrix, result])[:, 0]
            is_constant |= 0 < now <= LARGEST_JITTER and abs(earlier - now) <= SAME * now
        with np.errstate(all="ignore"):
            is_share = abs(gap * (largest / abs(truth).max()) - run.gap) <= SAME * abs(run.gap)
        return (is_tiny & is_constant) | (is_small_share & is_share)

    def _floor_on_a_parameter(self, run: Run) -> Any:
        """As in max(tau, 1e-6) or 1 / (a + 1e-9). Unlike a slip, it matters more further out."""
        explained = np.zeros(run.truth.shape, bool)
        for s, x in run.case.values.items():
            if x and not FLOORED[0] < abs(x) < FLOORED[1]:
                deeper = _further_out(x, DEEPER)
                result, truth = self.tester.both(run.case.values | {s: deeper}, run.time)
                with np.errstate(all="ignore"):
                    ratio = run.output.matrix / run.truth
                    growth = abs(result / truth - 1) - abs(ratio - 1)
                    explained |= growth > np.minimum(abs(ratio), abs(ratio - 1)) / DEEPER
        return explained

    def _branch_for_a_limit(self, run: Run) -> Any:
        """The function gives the true limit, or something much nearer to the truth than that is."""
        explained = np.zeros(run.truth.shape, bool)
        for limit in self._limits(run):
            if limit is not None:
                off = abs(run.output.matrix - limit)
                explained |= off <= self.tolerances.gross * np.maximum(abs(limit), run.size) / 2
                own_error = abs(limit - run.truth)
                is_near = own_error <= BETTER * run.size
                explained |= is_near & (abs(run.gap) <= BETTER * own_error)
        return explained

    def _limits(self, run: Run) -> Iterator[Array | None]:
        """Parameters go to their limits in A alone, as code keeps a factor such as 2 / tau in B."""
        case = run.case
        extremes = _extremes(run)
        if 0 < case.rates.fast * run.time < ORDINARY[0] or extremes:
            yield self._leading_terms(run)
        if case.limit and all(x and math.isfinite(x) for x in case.limit.values()):
            yield self.tester.truth(case.values, run.time, case.limit)
        for s, x in extremes.items():
            yield self.tester.truth(case.values, run.time, {s: x})
        if case.label and extremes and case.rates.slow * run.time > ORDINARY[0]:
            yield self.tester.truth(case.values, run.time / NEXT_TO_NOTHING)

    def _leading_terms(self, run: Run) -> Array | None:
        """The first term of each entry's series in the time."""
        near, nearer = (
            self.tester.truth(run.case.values, run.time * share) for share in (2**-20, 2**-21)
        )
        if near is None or nearer is None:
            return None
        with np.errstate(all="ignore"):
            orders = np.round(np.log2(abs(near / nearer)))
            return np.where(near == 0, 0, near * 2.0 ** (20 * orders))


def _further_out(x: float, factor: float) -> float:
    """Return a value that is `factor` times as far from 1 in magnitude."""
    return x / factor if abs(x) < 1 else x * factor


def _extremes(run: Run) -> dict[Any, float]:
    """The parameters that are far from 1, each with a value that stands for its limit."""
    return {
        s: _further_out(x, AT_THE_LIMIT)
        for s, x in run.case.values.items()
        if x and not 1 / MODERATE < abs(x) < MODERATE
    }
