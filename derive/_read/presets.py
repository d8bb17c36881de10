"""The systems of the paper, as anyone could type them."""

from __future__ import annotations

from typing import NamedTuple


class Preset(NamedTuple):
    summary: str
    A: str
    B: str
    parameters: tuple[str, ...] = ()  # Each has a flag of its own, and is assumed to be >= 0.


PRESETS = {
    "oscillator": Preset(
        "a damped harmonic oscillator",
        "[0, 1; -omega0^2, -2*zeta*omega0]",
        "[0; 1]",
        ("omega0", "zeta"),
    ),
    "double-integrator": Preset("a free point mass", "[0 1; 0 0]", "[0; 1]"),
    "manipulator": Preset(
        "a machine tool manipulator with 7 states",
        """[0            0  0          1          0  0         0
            0            0  0          0          1  0         0
            0            0  0          0          0  1         0
            -4.441e7/450 0  0          -8500/450  0  0         -1/450
            0            0  0          0          0  0         1/750
            0            0  -8.2e6/40  0          0  -1800/40  0.25/40
            0            0  0          0          0  0         -1/0.0025]""",
        "[0 0 0 0 0 0 1/0.0025]'",
    ),
}
