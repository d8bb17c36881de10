"""Physical models in SI units, each with values of its parameters and a usual sampling step."""

import re
from typing import NamedTuple

import sympy as sp

from derive import System

SIGNED = {"w", "wx", "wy", "wz"}  # Every other parameter is positive.


class Model(NamedTuple):
    A: str
    B: str
    values: dict
    step: float

    def system(self):
        return System(self.A, self.B, assume=[f"{x} > 0" for x in self.values if x not in SIGNED])

    def matrices(self, values=None):
        """Exact, with each value as its shortest decimal."""
        names = {k: sp.Rational(repr(float(x))) for k, x in (values or self.values).items()}
        for text in self.A, self.B:
            rows = [re.split(r", | ", row.strip()) for row in text.strip("[]").split(";")]
            yield [[sp.sympify(x, names, rational=True) for x in row] for row in rows]


TYRES = {"m": 1400, "Iz": 2400, "lf": 1.1, "lr": 1.5, "cf": 6e4, "cr": 7e4, "vx": 20}
MODELS = {
    "motor": Model(
        "[-b/J K/J; -K/L -R/L]", "[0; 1/L]", {"J": 0.02, "b": 0.2, "K": 0.1, "R": 2, "L": 0.5}, 0.02
    ),
    "stiff servo": Model(
        "[0 1 0; 0 -b/J K/J; 0 -K/L -R/L]",
        "[0; 0; 1/L]",
        {"J": 4e-6, "b": 3e-6, "K": 0.03, "R": 5, "L": 4e-6},
        1e-3,
    ),
    "converter": Model(
        "[-r/L -1/L; 1/C -1/(R*C)]",
        "[Vin/L; 0]",
        {"r": 0.03, "L": 1e-4, "C": 1e-4, "R": 8, "Vin": 12},
        1e-5,
    ),
    "filter": Model(
        "[-R1/L1 -1/L1 0; 1/C 0 -1/C; 0 1/L2 -R2/L2]",
        "[1/L1 0; 0 0; 0 -1/L2]",
        {"L1": 3e-3, "L2": 1e-3, "C": 2e-5, "R1": 0.1, "R2": 0.05},
        1e-4,
    ),
    "walls": Model(
        "[-1/(R1*C1) 1/(R1*C1); 1/(R1*C2) -1/(R1*C2)-1/(R2*C2)]",
        "[1/C1; 0]",
        {"R1": 2e-3, "R2": 6e-3, "C1": 4e6, "C2": 3e7},
        600,
    ),
    "oral dose": Model(
        "[-ka 0 0; ka -k10-k12 k21; 0 k12 -k21]",
        "[1; 0; 0]",
        {"ka": 1.2, "k10": 0.2, "k12": 0.4, "k21": 0.3},
        0.25,
    ),
    "three compartments": Model(
        "[-k10-k12-k13 k21 k31; k12 -k21 0; k13 0 -k31]",
        "[1/V; 0; 0]",
        {"k10": 0.1, "k12": 0.2, "k13": 0.05, "k21": 0.06, "k31": 0.004, "V": 12},
        0.2,
    ),
    "yaw": Model(
        "[-(cf+cr)/(m*vx), (lr*cr-lf*cf)/(m*vx)-vx; "
        "(lr*cr-lf*cf)/(Iz*vx), -(lf^2*cf+lr^2*cr)/(Iz*vx)]",
        "[cf/m; lf*cf/Iz]",
        TYRES,
        0.02,
    ),
    "lane keeping": Model(
        "[0 1 0 0; 0 -(cf+cr)/(m*vx) (cf+cr)/m (lr*cr-lf*cf)/(m*vx); 0 0 0 1; "
        "0 (lr*cr-lf*cf)/(Iz*vx) (lf*cf-lr*cr)/Iz -(lf^2*cf+lr^2*cr)/(Iz*vx)]",
        "[0; cf/m; 0; lf*cf/Iz]",
        TYRES,
        0.01,
    ),
    "suspension": Model(
        "[0 1 0 0; -k1/m1 -c/m1 k1/m1 c/m1; 0 0 0 1; k1/m2 c/m2 -(k1+k2)/m2 -c/m2]",
        "[0; 1/m1; 0; -1/m2]",
        {"m1": 300, "m2": 40, "k1": 2e4, "k2": 1.8e5, "c": 1200},
        1e-3,
    ),
    "crane": Model(
        "[0 1 0 0; 0 0 m*g/M 0; 0 0 0 1; 0 0 -(M+m)*g/(M*l) 0]",
        "[0; 1/M; 0; -1/(M*l)]",
        {"M": 1000, "m": 4000, "g": 9.81, "l": 10},
        0.1,
    ),
    "drone axis": Model(
        "[0 1 0 0 0; 0 -d/m g 0 0; 0 0 0 1 0; 0 0 0 0 1/Iy; 0 0 0 0 -1/tau]",
        "[0; 0; 0; 0; 1/tau]",
        {"d": 0.3, "m": 0.9, "g": 9.81, "Iy": 0.008, "tau": 0.04},
        0.005,
    ),
    "rendezvous": Model(
        "[0 0 1 0; 0 0 0 1; 3*n^2 0 0 2*n; 0 0 -2*n 0]",
        "[0 0; 0 0; 1/m 0; 0 1/m]",
        {"n": 0.0011, "m": 200},
        5,
    ),
    "attitude": Model(
        "[0 wz -wy -1 0 0; -wz 0 wx 0 -1 0; wy -wx 0 0 0 -1; "
        "0 0 0 0 0 0; 0 0 0 0 0 0; 0 0 0 0 0 0]",
        "[0 0 0; 0 0 0; 0 0 0; q 0 0; 0 q 0; 0 0 q]",
        {"wx": 0.3, "wy": -0.1, "wz": 0.2, "q": 1e-5},
        0.01,
    ),
    "manoeuvre": Model("[0 1 0; 0 0 1; 0 0 -alpha]", "[0; 0; 1]", {"alpha": 0.1}, 0.05),
    "turn": Model("[0 1 0 0; 0 0 0 -w; 0 0 0 1; 0 w 0 0]", "[0 0; 1 0; 0 0; 0 1]", {"w": 0.05}, 1),
    "synapse": Model(
        "[-1/tau_s 0 0; 1 -1/tau_s 0; 0 1/C -1/tau_m]",
        "[1; 0; 0]",
        {"tau_s": 3e-3, "tau_m": 0.02, "C": 2e-10},
        1e-4,
    ),
    "short period": Model("[-0.72 0.98 0; -2.35 -1.16 0; 0 1 0]", "[-0.061; -4.37; 0]", {}, 0.02),
}
