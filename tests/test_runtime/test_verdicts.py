"""No verdict is wrong on problems that are feasible by construction.

benchmarks/verdicts.py runs the same audit on many more.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from audit import ROUNDING, audit, faults, replay, rival_cost, solved
from feasible import CYCLE, input_limits, problem, state_limits, witnessed
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

PLACES = pytest.mark.parametrize("place", range(len(CYCLE)), ids=CYCLE)


@PLACES
@settings(max_examples=3, phases=[Phase.generate])  # A smaller seed is no simpler a problem.
@given(turn=st.integers(0, 10**6), max_iter=st.sampled_from([1, 2]))
def test_nothing_false_is_claimed(place, turn, max_iter):
    found = audit(turn * len(CYCLE) + place, max_iter=max_iter)
    assert not found.faults, found


@PLACES
def test_the_witness_is_feasible_and_has_its_cost(place):
    p, held, z = witnessed(place)
    moves = z[:-1].reshape(-1, held.m)

    def control(t):
        return np.moveaxis(moves[np.searchsorted(held.knots[1:-1], t)], -1, 0)

    _, u, x, cost = replay(p, control, np.ones(held.n))
    assert cost == pytest.approx(p.witness_cost, rel=ROUNDING)
    for signal, (lower, upper) in (x, state_limits(p)), (u, input_limits(p)):
        assert np.all((lower < signal) & (signal < upper))
    assert rival_cost(place) < p.witness_cost


def test_the_audit_finds_false_claims():
    p = problem(CYCLE.index("lags"))
    result, _ = solved(p)
    assert result.status == "optimal"
    names = "status", "cost", "lower_bound", "state", "control"
    claims = {name: getattr(result, name) for name in names}
    for change, words in [
        ({"status": "infeasible"}, "called infeasible"),
        ({"lower_bound": 2 * p.witness_cost}, "the lower bound"),
        ({"lower_bound": 0.999 * result.cost}, "the gap"),
        ({"cost": 0.999 * result.cost}, "replayed cost"),
        ({"control": lambda t: 1.001 * result.control(t)}, "replayed states"),
        ({"state": lambda t: 1.001 * result.state(t)}, "passes its bound"),
    ]:
        assert words in "; ".join(faults(p, SimpleNamespace(**claims | change), p.witness_cost))
