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
    t, n = np.linspace(0, p.tf, points), len(p.A)
    (peer,) = best(lambda: expm(t[:, None, None] * p.A), repeat=2)
    (ours,) = best(lambda: p.phi(t))
    u, (x0, xf) = np.sin(t), np.eye(n)[:2]
    q, weighted = (np.ascontiguousarray(p.basis(t)[:, :, 0].T) for _ in range(2))
    project, bare = best(lambda: p.project(u, x0, xf), lambda: u + (weighted @ u) @ q, repeat=300)
    return name, f"{peer / ours:.0f}", f"{project / bare:.2f}"


def growth():
    build = BUILDERS["oscillator"]
    options = {"bound": 9.34e-7, "lam": 0.6, "tol": 1e-12, "polish": False}
    jobs = {
        "`phi`": (10**5, lambda N: build().phi(np.linspace(0, 6, N))),
        "first `project`": (10**5, lambda N: build().project(np.ones(N), [0, 1], [0, 0])),
        "`solve(polish=False)`": (
            10**6,
            lambda N: solve(build(), [0, 1], [0, 0], points=N, **options),
        ),
    }
    for name, (points, job) in jobs.items():
        calls = partial(job, points), partial(job, 10 * points)
        (short, long), (small, large) = best(*calls, repeat=3), map(peak_bytes, calls)
        sizes = f"{points:,} to {10 * points:,}"
        yield name, sizes, f"{long / short:.1f}", f"{large / small:.1f}", f"{large / 1e6:.0f} MB"


if __name__ == "__main__":
    head = ["Module", "`phi`: times as fast as `expm`", "`project`: time over the bare products"]
    table(head, (against_peers(*item) for item in BUILDERS.items()))
    table(["Oscillator", "Points", "Time grows by", "Memory grows by", "Peak"], growth())
