"""State bounds that leave little room: each problem gets a verdict, and a true one."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
import tight
from audit import solved

# Two of each kind; then a wall that is too near before a long trip, and a hard pinned input.
SEEDS = [*range(2 * len(tight.KINDS)), 44, 72]


@pytest.mark.parametrize("seed", SEEDS, ids=tight.kind_of)
def test_a_problem_with_little_room_gets_a_true_verdict(seed):
    found = tight.audit(seed)
    assert found.faults == []
    assert found.status == ("optimal" if tight.problem(seed).is_feasible else "infeasible")


@pytest.mark.parametrize("steps", [30, None])
def test_the_audit_notices_false_claims(steps):
    p = tight.Tight(*tight.MASS, 1, [0, 1], [0, -1], steps, high=[0.1, tight.INF])
    true, _ = solved(p)
    reference = tight.reference_cost(p)
    assert reference == pytest.approx(4 / (9 * 0.1), rel=1e-2)  # Bryson and Ho's closed form
    assert tight.faults(p, true, reference) == []
    for words, change in {
        "a state passes": {"high": p.high * (1 - 1e-5), "sizes": 1e3},
        "an input passes": {"least": -6},
        "xf is missed": {"end": [1e-5, -1]},
        "the replayed cost": {"R": 1.001},
        "called optimal": {"is_feasible": False},
    }.items():
        assert words in tight.faults(replace(p, **change), true, reference)[0]
    assert "Clarabel" in tight.faults(p, true, 0.999 * reference)[0]
    assert tight.faults(p, SimpleNamespace(status="infeasible"), reference)
