"""All that a user waits for, from parameter values to inputs and states, beside a PIQP script."""

from functools import partial

import numpy as np
import piqp
from scipy import sparse
from scipy.linalg import expm

from benchmarks.solvers import optimum
from benchmarks.timing import best, peak_bytes, table
from derive._paper.problems import PROBLEMS
from generated import manipulator, oscillator
from runtime import solve


def projector(problem):
    if problem.omega0 is None:
        return manipulator.Projector(tf=0.0522)
    return oscillator.Projector(omega0=problem.omega0, zeta=problem.zeta, tf=2 * np.pi)


def ours(problem):
    result = solve(projector(problem), *problem.ends, problem.bound)
    return result.inputs, result.states, result


def script(A, B, tf, x0, xf, bound, steps):
    """A control that is constant on each step, as a QP with orthonormal rows; then its states."""
    n = len(A)
    step = expm(np.block([[A, B], [np.zeros((1, n + 1))]]) * tf / steps)[:n]
    powers = [step[:, :n]]
    responses = step[:, n:]
    while responses.shape[1] < steps:
        responses = np.hstack([responses, powers[-1] @ responses])
        powers.append(powers[-1] @ powers[-1])
    Q, R = np.linalg.qr(responses[:, :steps][:, ::-1].T)
    target = np.linalg.solve(R.T, xf - expm(A * tf) @ x0) / bound
    ones = np.ones(steps)
    solver = piqp.SparseSolver()
    hessian = sparse.identity(steps, format="csc")
    solver.setup(hessian, 0 * ones, sparse.csc_matrix(Q.T), target, x_l=-ones, x_u=ones)
    solver.solve()
    u = bound * solver.result.x
    x = np.column_stack([x0, step[:, n:] * u])
    for k, power in enumerate(powers[:-1]):
        x[:, 2**k :] += power @ x[:, : -(2**k)]
    return u, x


def peer(problem, steps):
    p = projector(problem)
    return partial(script, p.A, p.B, p.tf, *map(np.array, problem.ends), problem.bound, steps)


def one(problem):
    """Errors are the largest in the control at the middles of the steps, over the bound."""
    peers = {steps: peer(problem, steps) for steps in (10_000, 1000)}
    seconds, *others = best(partial(ours, problem), *peers.values(), repeat=30)
    result = ours(problem)[2]
    t = (np.arange(10_000) + 0.5) * result.time[-1] / 10_000
    error = np.abs(result.control(t)[0] - optimum(problem, t, result.control(t)[0])).max()
    cells = [problem.name, f"{seconds * 1e3:.1f} ({error / problem.bound:.0e})"]
    for (steps, call), other in zip(peers.items(), others, strict=True):
        t = (np.arange(steps) + 0.5) * result.time[-1] / steps
        error = np.abs(call()[0] - result.control(t)[0]).max() / problem.bound
        cells += [f"{other * 1e3:.1f} ({error:.0e})", f"{other / seconds:.1f}"]
    return cells


def many(problem):
    p = projector(problem)

    def batch(members):
        scale = np.random.default_rng(0).uniform(0.9, 1.03, (members, len(p.A)))
        return partial(solve, p, problem.ends[0] * scale, problem.ends[1] * scale, problem.bound)

    seconds, other = best(batch(2000), peer(problem, 10_000))
    peak = peak_bytes(batch(200_000))
    return (
        problem.name,
        f"{seconds / 2e-3:.0f}",
        f"{2000 * other / seconds:.0f}",
        f"{peak / 1e6:.0f} MB",
    )


if __name__ == "__main__":
    peers = [x for steps in ("1e4", "1e3") for x in (f"PIQP, N = {steps}", "Times as fast")]
    table(["ms (error)", "`solve`", *peers], map(one, PROBLEMS))
    head = ["Problem", "µs for each of 2000", "Times as fast", "Peak memory for 200,000"]
    table(head, map(many, PROBLEMS[2::2]))
