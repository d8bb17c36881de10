"""runtime/_quadratic/interior_point.py against PIQP, and against KKT solves in mpmath."""

import mpmath as mp
import numpy as np
import piqp
import pytest
from scipy import sparse

from runtime._quadratic.interior_point import solve_interior_point
from runtime._quadratic.program import QuadraticProgram

SEEDS = pytest.mark.parametrize("seed", range(6))


def program_of(hessian, linear, A_eq, b_eq, A_ineq, lower, upper):
    H, A, C = (sparse.csc_matrix(M, dtype=float) for M in (hessian, A_eq, A_ineq))
    return QuadraticProgram(H, np.array(linear), A, np.array(b_eq), C, lower, upper)


def random_program(seed, n=8, equalities=2, inequalities=10):
    """Return a strictly convex program with an interior, and with some one-sided inequalities."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(2 * n, n))
    A = rng.normal(size=(equalities, n))
    C = rng.normal(size=(inequalities, n))
    inside = rng.normal(size=n)
    lower = C @ inside - rng.uniform(0.1, 1, inequalities)
    upper = C @ inside + rng.uniform(0.1, 1, inequalities)
    lower[:2] = -np.inf
    upper[2:4] = np.inf
    return program_of(root.T @ root, 10 * rng.normal(size=n), A, A @ inside, C, lower, upper)


def exact_optimum(program, found):
    """Solve the KKT equations on the active set of `found`, and prove that this is the optimum."""
    H, A, C = (M.toarray() for M in (program.hessian, program.A_eq, program.A_ineq))
    outward = np.vstack([-C, C])
    bounds = np.concatenate([-program.lower, program.upper])
    is_active = found.ineq_multipliers.ravel() > bounds - outward @ found.z
    assert is_active.any()
    rows = np.vstack([A, outward[is_active]])
    kkt = np.block([[H, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    rhs = np.concatenate([-program.linear, program.b_eq, bounds[is_active]])
    with mp.workdps(40):
        exact = np.array([float(x) for x in mp.lu_solve(kkt.tolist(), rhs.tolist())])
    z, y, lam = np.split(exact, [len(H), len(H) + len(A)])
    assert (lam > 0).all()
    assert (outward @ z < bounds)[~is_active].all()
    multipliers = np.zeros(bounds.size)
    multipliers[is_active] = lam
    return z, y, multipliers.reshape(2, -1)


@SEEDS
def test_the_optimum_and_its_multipliers_against_mpmath(seed):
    program = random_program(seed)
    found = solve_interior_point(program)
    z, y, multipliers = exact_optimum(program, found)
    assert found.is_usable
    assert found.z == pytest.approx(z, abs=1e-8)
    assert found.eq_multipliers == pytest.approx(y, abs=1e-6)
    assert found.ineq_multipliers == pytest.approx(multipliers, abs=1e-6)


@SEEDS
def test_a_larger_program_against_piqp(seed):
    program = random_program(seed, n=40, equalities=10, inequalities=60)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = 1e-11
    solver.settings.eps_duality_gap_abs = 1e-11
    solver.settings.eps_rel = 1e-13
    solver.settings.eps_duality_gap_rel = 1e-13
    solver.setup(*program)
    assert solver.solve() == piqp.PIQP_SOLVED
    found = solve_interior_point(program)
    assert found.is_usable
    assert found.z == pytest.approx(solver.result.x, abs=1e-7)


@SEEDS
def test_dependent_constraints_change_nothing(seed):
    program = random_program(seed)
    z = exact_optimum(program, solve_interior_point(program))[0]
    twice = program._replace(
        A_eq=sparse.vstack([program.A_eq] * 2, "csc"),
        b_eq=np.tile(program.b_eq, 2),
        A_ineq=sparse.vstack([program.A_ineq] * 2, "csc"),
        lower=np.tile(program.lower, 2),
        upper=np.tile(program.upper, 2),
    )
    found = solve_interior_point(twice)
    assert found.is_usable
    assert found.z == pytest.approx(z, abs=1e-8)


def bryson_denham(steps, limit):
    """A held force turns a mass round in time 1, from the speed 1 to -1, with x <= limit."""
    h = 1 / steps
    step = np.array([[1, h, h * h / 2], [0, 1, h]])  # The variables are (x, v, u) at each sample.
    dynamics = sparse.kron(sparse.eye(steps, steps + 1, 1), np.eye(2, 3))
    dynamics -= sparse.kron(sparse.eye(steps, steps + 1), step)
    identity = sparse.eye(3 * (steps + 1), format="csr")
    return program_of(
        sparse.diags(np.tile([0, 0, h], steps + 1)),
        np.zeros(3 * (steps + 1)),
        sparse.vstack([dynamics, identity[[0, 1, -3, -2]]]),
        np.r_[np.zeros(2 * steps), 0, 1, 0, -1],
        identity[::3],
        np.full(steps + 1, -np.inf),
        np.full(steps + 1, limit),
    )


def test_a_long_arc_on_a_state_bound():
    """The continuous optimum rests on the bound from 3 limit to 1 - 3 limit, at 4 / (9 limit)."""
    limit = 1 / 18
    steps = 900
    program = bryson_denham(steps, limit)
    found = solve_interior_point(program)
    cost = found.z @ program.hessian @ found.z / 2
    x = found.z[::3]
    assert found.is_usable
    assert cost == pytest.approx(4 / (9 * limit), rel=1e-4)  # Holding u costs O(1 / steps^2).
    # The multipliers vanish inside the arc, so x is only as accurate as the root of the gap.
    assert x[steps // 4 : -steps // 4] == pytest.approx(limit, abs=1e-4)
    assert x.max() < limit + 1e-12
    assert np.abs(program.A_eq @ found.z - program.b_eq).max() < 1e-12


@SEEDS
def test_phase_one_gives_a_farkas_certificate(seed):
    program = random_program(seed)
    # A further row asks for 1 more than the sum of two others can be.
    row = program.A_ineq[4] + program.A_ineq[5]
    program = program._replace(
        A_ineq=sparse.vstack([program.A_ineq, row], "csc"),
        lower=np.append(program.lower, program.upper[4] + program.upper[5] + 1),
        upper=np.append(program.upper, np.inf),
    )
    assert not solve_interior_point(program).is_usable
    found = program.phase_one(solve_interior_point)
    of_lower, of_upper = found.ineq_multipliers
    combination = program.A_eq.T @ found.eq_multipliers + program.A_ineq.T @ (of_upper - of_lower)
    lower, upper = np.nan_to_num([program.lower, program.upper], posinf=0, neginf=0)
    margin = of_lower @ lower - of_upper @ upper - found.eq_multipliers @ program.b_eq
    assert found.is_usable
    assert (found.ineq_multipliers >= 0).all()
    assert np.abs(combination).max() < 1e-9
    assert margin == pytest.approx(found.z[-1], abs=1e-8)
    assert margin > 1 / 3 - 1e-8  # The three rows must give way by 1 in all.
