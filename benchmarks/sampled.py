"""Held inputs, from parameter values to moves and states, beside the condensed PIQP script."""

import numpy as np

from benchmarks.timing import best, peak_bytes, table
from benchmarks.whole import script
from generated import manipulator, oscillator
from runtime import solve

BATCH = 2000
CASES = {
    "oscillator": (oscillator, {"omega0": 1, "zeta": 0.5, "tf": 2 * np.pi}, [0, 1], [0, 0], 0.0496),
    "manipulator": (manipulator, {"tf": 0.0522}, [0] * 7, [0, 0.0027, 0, 0, 0.1, 0, 0], 2000),
}


def beside_piqp(name):
    module, parameters, *ends, bound = CASES[name]
    x0, xf = np.array(ends, float)
    p = module.Projector(**parameters)
    scale = np.random.default_rng(0).uniform(0.9, 1.03, (BATCH, x0.size))
    one, peer, many, small_peer = best(
        lambda: solve(module.Projector(**parameters), x0, xf, bound, steps=10_000).states,
        lambda: script(p.A, p.B, p.tf, x0, xf, bound, 10_000),
        lambda: solve(p, x0 * scale, xf * scale, bound, steps=100).moves,
        lambda: script(p.A, p.B, p.tf, x0, xf, bound, 100),
    )
    each = many / BATCH
    return (
        name,
        f"{1e3 * one:.1f}",
        f"{peer / one:.1f}",
        f"{1e6 * each:.0f}",
        f"{small_peer / each:.0f}",
    )


def growth(name, options):
    module, parameters, x0, xf, bound = CASES["oscillator"]
    p = module.Projector(**parameters)
    cells = []
    for steps in (1000, 10_000, 100_000):

        def run(steps=steps):
            result = solve(p, x0, xf, bound, steps=steps, **options)
            assert result.success and result.states.size

        cells.append(f"{1e3 * best(run, repeat=2)[0]:.0f} ms, {peak_bytes(run) / 1e6:.1f} MB")
    return name, *cells


if __name__ == "__main__":
    head = [
        "Plant",
        "ms on 10,000 steps",
        "Times as fast",
        f"µs for each of {BATCH}",
        "Times as fast",
    ]
    table(head, map(beside_piqp, CASES))
    kinds = {
        "input bounds": {},
        "with Q and a state bound": {"Q": 0.01, "state_bounds": ([-0.095, None], None)},
    }
    table(["Steps", "1,000", "10,000", "100,000"], map(growth, kinds, kinds.values()))
