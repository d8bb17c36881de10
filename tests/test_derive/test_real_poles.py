"""Cases for complex or repeated poles are left out only where such poles are impossible."""

import runpy

import numpy as np
import pytest
import sympy as sp
from reference import Reference, distance

from derive import System

RC = "[-(1/a+1/b)/c, 1/(b*c); 1/(b*d), -(1/b+1/e)/d]"
ROOMS = "[-(a+b)/c, b/c; b/d, -(b+e)/d]"
LADDER = "[-a, a, 0; b, -b-c, c; 0, d, -d]"
RING = "[-a-c, a, c; a, -a-b, b; c, b, -b-c]"
# Each pair of states has a positive product, but the flow goes round.
CYCLE = "[-a-b, a, b; b, -a-b, a; a, c, -a-c]"
BESIDE = "[-a-b, b, 0, 0; b, -b, 0, 0; 0, 0, -c, -d; 0, 0, d, -1]"

# name: A, the assumptions, and whether the poles may be complex and whether repeated
KINDS = {
    "RC network": (RC, "a,b,c,d,e > 0", False, False),
    "rooms": (ROOMS, "a,e >= 0, b,c,d > 0", False, False),
    "absorption": ("[-e, 0, 0; e, -(a+b)/c, b/d; 0, b/c, -b/d]", "a,b,c,d,e > 0", False, False),
    "insulated ladder": (LADDER, "a,b,c,d > 0", False, False),
    "ring": (RING, "a,b,c > 0", False, True),
    "cycle": (CYCLE, "a,b,c > 0", True, True),
    "coupling of any sign": ("[-a, b; c, -d]", "a,b,d > 0", True, True),
    "motor": ("[-a, b; -c, -d]", "a,b,c,d > 0", True, True),
    "motor beside a network": (BESIDE, "a,b,c,d > 0", True, True),
}
POINTS = [(1, 1, 1, 1, 3), (2, 3, 5, 7, 11)]  # At the first, the poles of the ring meet.


@pytest.mark.parametrize("name", KINDS)
def test_the_cases_are_the_possible_ones(name, tmp_path):
    A, assume, may_be_complex, may_repeat = KINDS[name]
    n = A.count(";") + 1
    system = System(A, np.eye(n, dtype=int)[0], assume=assume)
    report = str(system)
    assert ("complex eigenvalues" in report) == may_be_complex
    assert ("a repeated eigenvalue" in report) == may_repeat
    path = system.emit(tmp_path / "plant.py", short=True, only="Ad")
    assert ("cmath" in path.read_text()) == may_be_complex
    short = runpy.run_path(path)["plant"]
    for point in POINTS:
        values = {x: y for x, y in zip("abcde", point, strict=True) if x in A}
        numbers = system._model.A.subs(values).tolist()
        exact = Reference(numbers, [1] * n, 1).phi(0.25)
        at = values | {"t": sp.Rational(1, 4)}
        phi = system.phi.xreplace({x: sp.S(at[x.name]) for x in system.phi.free_symbols})
        assert distance(np.array(phi.evalf(30), complex), exact) < 1e-13
        assert distance(short(0.25, **values), exact) < 1e-13


def test_distinct_poles_need_no_condition():
    system = System(RC, "[1; 0]", assume="a,b,c,d,e > 0")
    assert not any(isinstance(x, sp.Ne) for x in system.conditions)


def test_where_a_ladder_breaks_and_its_poles_meet_is_excluded():
    system = System(LADDER, "[1; 0; 0]", assume="a,b,c,d >= 0")
    broken = {"a": 1, "b": 0, "c": 0, "d": 1}
    assert not all(x.subs(broken) for x in system._conditions.phi)
