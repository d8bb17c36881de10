"""Errors that are no slips: those of the guards that people add, and of rounding that is steady.

A guard is tiny beside the usual size of what it guards. Each cause tells which entries of a run it
explains. It asks for evidence, mostly from one more call, since the size of an error says nothing
of where it comes from.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from runtime._standalone.checks import Array

from ..comparison import GRAMIANS
from .branches import Way, keeps_its_value_in_the_limit, worsens_further_out
from .cases import MODERATE
from .measure import SAME, Run, Tester
from .tolerances import ADDED, ORDINARY, OVERFLOWING, Tolerances, is_ordinary, shows_all_modes
from .units import Units

LONGEST_TICK = 1e-6  # of a clock
HIGHEST_FLOOR = 1e-5  # on the step
WITHIN_A_TICK = 1e-5  # a relative change of the time that a clock with ticks does not see
SHARES = (1, 0.3, 0.1, 0.01)  # of those are tried, since an entry that swings may be back at one
NEXT_TO_NOTHING = 1e-3  # of the system's own time scale, or of an entry's usual size
LARGEST_JITTER = 1.1e-8  # that is added to a matrix, or that is the floor of its entries
EARLIER = 0.5  # the share of the time at which a jitter must be the same
FLOORED = (1e-3, 1e5)  # Outside this range, a floor or a ceiling on a parameter may show.
LOST = 0.5  # An entry with a larger error has no digit left.
AT_THE_LIMIT = 1e15  # the factor that takes a parameter to its limit
BETTER = 0.25  # A further term of the series leaves less than this share of the limit's error.


def _typical_sizes(runs: list[Run]) -> Array:
    """Each entry's largest size over the times, at the median over the parameters' values."""
    largest: dict[tuple[Any, ...], Array] = {}
    for run in runs:
        key = tuple(run.case.values.items())
        largest[key] = np.maximum(largest.get(key, 0), run.size)
    return np.asarray(np.median(list(largest.values()) or [np.zeros(())], axis=0))


class Guards:
    def __init__(self, tester: Tester, tolerances: Tolerances, runs: list[Run]) -> None:
        self.tester = tester
        self.cases = tester.cases
        self.tolerances = tolerances
        usual = [x for x in runs if is_ordinary(x) and not self.cases.extremes(x.case.values)]
        sizes = _typical_sizes(usual or runs[:1])
        self.jitter = np.minimum(LARGEST_JITTER, NEXT_TO_NOTHING * sizes)
        self.jitter_share = np.minimum(LARGEST_JITTER, NEXT_TO_NOTHING * sizes / np.max(sizes))

    @cached_property
    def floor(self) -> float:
        return min(HIGHEST_FLOOR, self.cases.shortest_time_scale / MODERATE)

    @cached_property
    def units(self) -> Units:
        return Units(self.cases)

    def unexplained(self, run: Run, entries: Array) -> Array:
        """The entries whose errors, if they are steady, are those of a slip."""
        if run.time > self.cases.longest_step and self.cases.extremes(run.case.values):
            entries = entries & (self.tester.function.time is None)
        if run.case.rates.fast * self.floor > OVERFLOWING:  # A floor on the step may overflow.
            entries = entries & ~np.isnan(run.error)
        remote = entries & self._is_remote(run)
        return self._unguarded(run, entries & ~remote) | self._in_a_wrong_branch(run, remote)

    def _in_a_wrong_branch(self, run: Run, entries: Array) -> Array:
        tester = self.tester
        # A solver that warns of a singular matrix takes a branch, but not one of the user's.
        entries = self._unguarded(run, tester.steady(run, entries & (not run.output.has_warned)))
        if entries.any():
            entries = entries & ~worsens_further_out(tester, run)
        found = np.zeros_like(entries)
        if entries.any() and self._is_short(run) and run.time >= self.floor:
            found = entries & keeps_its_value_in_the_limit(tester, run)
        way = Way(tester, run)
        for i in map(int, np.flatnonzero(entries & ~found)):
            if edge := way.edge(i):
                found.flat[i] = tester.steady(edge, self._unguarded(edge, entries)).flat[i]
        return found

    def _unguarded(self, run: Run, entries: Array) -> Array:
        for cause in self._clock, self._jitter, self._added_constant, self._branch_for_a_limit:
            if entries.any():
                entries = entries & ~np.asarray(cause(run))
        return entries

    @staticmethod
    def _is_short(run: Run) -> bool:
        return bool(run.case.rates.slow) and not shows_all_modes(run)

    def _is_remote(self, run: Run) -> Any:
        """Whether a floor may show, or rounding drop a term whole, as in 1 - cos(x)."""
        values = run.case.values
        is_floored = any(
            not FLOORED[0] < abs(values[s]) < FLOORED[1] for s in self.cases.extremes(values)
        )
        if is_floored or not run.time:
            return is_floored
        if run.time < self.floor or self.tolerances.may_swallow(run):
            return True
        is_zero = run.output.matrix == 0
        if self._is_short(run):
            return is_zero | ((run.error > LOST) & bool(run.case.label))
        return is_zero & (run.case.rates.fast * run.time > ORDINARY[1])

    def _clock(self, run: Run) -> Any:
        """With a floor or a clock's tick, a slight change of a short step changes nothing."""
        if not self.tester.function.time or run.time * WITHIN_A_TICK > LONGEST_TICK:
            return False
        values = run.case.values
        times = (run.time * (1 + sign * WITHIN_A_TICK) for sign in (1, -1))
        if not any((self.tester.call(values, t).matrix == run.output.matrix).all() for t in times):
            return False
        tick = min(LONGEST_TICK, self.floor)
        seen = [
            max(0, run.time - tick),
            *(max(run.time + x * tick, x * self.floor) for x in SHARES),
        ]
        truths = [self.tester.truth(values, t) for t in seen]
        changes = [abs(x - run.truth) for x in truths if x is not None]
        return abs(run.gap) <= 2 * np.max(changes, axis=0, initial=0)

    def _jitter(self, run: Run) -> Any:
        """A tiny constant or share of the trace is added, or entries or eigenvalues are floored."""
        largest = abs(run.truth).max()
        is_tiny = abs(run.gap) <= self.jitter
        is_diagonal = np.eye(*self.tester.function.shape) > 0
        is_small_share = is_diagonal & (abs(run.gap) <= self.jitter_share * largest)
        if not (is_tiny | is_small_share).any():
            return False
        values = run.case.values
        if not self.tester.function.time:
            values = {s: EARLIER * x for s, x in values.items()}
        time = EARLIER * min(run.time, 1 / (run.case.rates.fast or 1))
        result, truth = self.tester.both(values, time)
        gap = result - truth
        # A branch for a limit may add an error of its own, which does change with the time.
        own = 0 if is_ordinary(run) else self.tolerances.gross * run.size
        is_constant = abs(gap - run.gap) <= SAME * abs(run.gap) + own
        is_constant |= result == run.output.matrix
        if self.tester.quantity in GRAMIANS and np.isfinite([result, run.output.matrix]).all():
            now, earlier = np.linalg.eigvalsh([run.output.matrix, result])[:, 0]
            is_constant |= 0 < now <= LARGEST_JITTER and abs(earlier - now) <= SAME * now
        is_share = abs(gap * (largest / abs(truth).max()) - run.gap) <= SAME * abs(run.gap)
        # The error of a wrong factor also stays the same, if the entry does.
        has_changed = abs(truth - run.truth) > 2 * SAME * abs(run.truth)
        is_constant &= has_changed | (run.truth == 0)
        return (is_tiny & is_constant) | (is_small_share & is_share)

    def _added_constant(self, run: Run) -> Any:
        """As in 1 / (a + 1e-9). Unlike a slip's, its error falls in units that are nearer to 1."""
        smallest = min(filter(None, map(abs, [*run.case.values.values(), run.time])), default=1)
        is_small = run.error <= min(ADDED / smallest, 1 / MODERATE)
        if not is_small.any():
            return False
        values, time = self.units.nearer_to_one(run.case.values, run.time)
        result, truth = self.tester.both(values, time, anywhere=True)
        return is_small & (abs(result / truth - 1) < (1 - SAME) * abs(run.gap / run.truth))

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
        extremes = self.cases.extremes(case.values)
        is_short = 0 < case.rates.fast * run.time < ORDINARY[0]
        if is_short or extremes:
            yield self._leading_terms(run)
        if case.limit and all(x and math.isfinite(x) for x in case.limit.values()):
            yield self.tester.truth(case.values, run.time, case.limit)
        for s, sign in {*extremes.items(), *(self.cases.slowing.items() if is_short else ())}:
            yield self.tester.truth(case.values, run.time, {s: case.values[s] * AT_THE_LIMIT**sign})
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
