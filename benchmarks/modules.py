"""Generated modules beside SciPy and bare NumPy, and how time and memory grow with the grid."""

from functools import partial

import numpy as np
from scipy.linalg import expm

from benchmarks.timing import best, peak_bytes, table
from generated import manipulator, oscillator
from runtime import solve

BUILDERS = {
    "oscillator": partial(oscillator.Projector, omega0=5, zeta=0.5, tf=2 * np.pi),
    "manipulator": partial(manipulator.Projector, tf=0.0522),
}


def against_peers(name, build, points=100_000):
    p = build()
    t = np.linspace(0, p.tf, points)
    n = len(p.A)
    (peer,) = best(lambda: expm(t[:, None, None] * p.A), repeat=2)
    (ours,) = best(lambda: p.phi(t))
    u = np.sin(t)
    x0, xf = np.eye(n)[:2]
    q, weighted = (np.ascontiguousarray(p.basis(t)[:, :, 0].T) for _ in range(2))
    project, bare = best(lambda: p.project(u, x0, xf), lambda: u + (weighted @ u) @ q, repeat=300)
    return name, f"{peer / ours:.0f}", f"{project / bare:.2f}"


def van_loan(A, B, tf):
    """The usual float64 recipe for the Gramian, for one system or a stack."""
    n = A.shape[-1]
    E = expm(np.block([[A, B @ B.mT], [0 * A, -A.mT]]) * tf)
    return E[..., :n, n:] @ E[..., :n, :n].mT


def sweep(name, zeta):
    """The oscillator's Gramian at as many random points as zeta has."""
    rng = np.random.default_rng(0)
    omega0 = rng.uniform(0.5, 5, zeta.size)
    tf = rng.uniform(0.2, 5, zeta.size)
    A = np.stack([0 * tf, 1 + 0 * tf, -(omega0**2), -2 * zeta * omega0], -1).reshape(-1, 2, 2)
    B = np.broadcast_to([[0.0], [1]], (zeta.size, 2, 1))
    ours, peer = best(
        lambda: oscillator.gramian(omega0=omega0, zeta=zeta, tf=tf),
        lambda: van_loan(A, B, tf[:, None, None]),
        repeat=3,
    )
    return name, f"{ours * 1e3:.0f}", f"{peer / ours:.1f}"


def construction(name, build):
    p = build()
    x0, xf = np.eye(len(p.A))[:2]
    ours, peer = best(
        lambda: build().target(x0, xf),
        lambda: np.linalg.solve(van_loan(p.A, p.B, p.tf), xf),
        repeat=200,
    )
    return name, f"{ours * 1e6:.0f}", f"{ours / peer:.1f}"


def growth():
    build = BUILDERS["oscillator"]
    options = {"bound": 9.34e-7, "lam": 0.6, "tol": 1e-12, "polish": False}
    jobs = {
        "`phi`": (10**5, lambda N: build().phi(np.linspace(0, 6, N))),
        "`energy`, undamped": (
            10**5,
            lambda N: oscillator.energy([0, 1], [0, 0], omega0=1, zeta=0, tf=np.linspace(1, 6, N)),
        ),
        "first `project`": (10**5, lambda N: build().project(np.ones(N), [0, 1], [0, 0])),
        "`solve(polish=False)`": (
            10**6,
            lambda N: solve(build(), [0, 1], [0, 0], points=N, **options),
        ),
    }
    for name, (points, job) in jobs.items():
        calls = partial(job, points), partial(job, 10 * points)
        short, long = best(*calls, repeat=3)
        small, large = map(peak_bytes, calls)
        sizes = f"{points:,} to {10 * points:,}"
        yield name, sizes, f"{long / short:.1f}", f"{large / small:.1f}", f"{large / 1e6:.0f} MB"


if __name__ == "__main__":
    dampings = {
        "ζ from 0.05 to 2": np.random.default_rng(1).uniform(0.05, 2, 100_000),
        "ζ = 0, where the formula is undefined": np.zeros(100_000),
    }
    table(["Points", "ms", "Times as fast as Van Loan"], (sweep(*x) for x in dampings.items()))
    head = ["Module", "µs", "Time over one Van Loan solve"]
    table(head, (construction(*item) for item in BUILDERS.items()))
    head = ["Module", "`phi`: times as fast as `expm`", "`project`: time over the bare products"]
    table(head, (against_peers(*item) for item in BUILDERS.items()))
    table(["Oscillator", "Points", "Time grows by", "Memory grows by", "Peak"], growth())
