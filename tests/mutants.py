"""Hand-written matrices with the guards that people add, and the same with one slip each."""

import ast
import random
import re
from typing import NamedTuple

import numpy as np

from derive import DeriveError, System

IMPORTS = """
from datetime import timedelta
from numpy import array, cos, exp, expm1, eye, shape, sin, sqrt
"""


class Code(NamedTuple):
    """`formula` and `limit` set M. The limit is for a small `rate`."""

    A: str
    B: str
    assume: tuple
    quantity: str
    formula: str
    rate: str = ""
    limit: str = ""
    is_rate: bool = True  # and not a pure number, which no one would multiply by the step


CHAIN = "M = [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]"
CODES = {
    "chain": Code("[0 1; 0 0]", "[0; 1]", (), "gramian", CHAIN),
    "drag": Code(
        "[0 1; 0 -b]",
        "[0; 1]",
        ("b > 0",),
        "gramian",
        "u, v = -expm1(-b * dt), -expm1(-2 * b * dt)\np = u * u / (2 * b * b)\n"
        "M = [[(dt - 2 * u / b + v / (2 * b)) / b**2, p], [p, v / (2 * b)]]",
        "b",
        CHAIN,
    ),
    "bias": Code(
        "-1/tau",
        "q",
        ("tau > 0", "q > 0"),
        "gramian",
        "M = [[q**2 * tau / 2 * (1 - exp(-2 * dt / tau))]]",
        "1 / tau",
        "M = [[q**2 * dt]]",
    ),
    "turn": Code(
        "[0 1 0; 0 0 1; 0 -w^2 0]",
        "[0; 0; 1]",
        (),
        "phi",
        "s, c = sin(w * dt), cos(w * dt)\n"
        "M = [[1, s / w, (1 - c) / w**2], [0, c, s / w], [0, -w * s, c]]",
        "abs(w)",
        "M = [[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]]",
    ),
    "cart": Code(
        "[0 1; 0 -c/m]",
        "[0; 1/m]",
        ("m > 0", "c > 0"),
        "input_matrix",
        "u = 1 - exp(-c * dt / m)\nM = [[(dt - m * u / c) / c], [u / c]]",
        "c / m",
        "M = [[dt**2 / (2 * m)], [dt / m]]",
    ),
    "lags": Code(
        "[-a 0; 1 -b]",
        "[1; 0]",
        ("a > 0", "b > 0"),
        "phi",
        "x, y = exp(-a * dt), exp(-b * dt)\nM = [[x, 0], [(x - y) / (b - a), y]]",
        "abs(a - b)",
        "x = exp(-a * dt)\nM = [[x, 0], [dt * x, x]]",
    ),
    "spring": Code(
        "[0 1; -w^2 -2*z*w]",
        "[0; 1]",
        ("w > 0", "z > 0"),
        "phi",
        "r = w * sqrt(complex(1 - z * z))\nc, s = cos(r * dt).real, (sin(r * dt) / r).real\n"
        "M = exp(-z * w * dt) * array([[c + z * w * s, s], [-w * w * s, c - z * w * s]])",
        "abs(z - 1)",
        "M = exp(-w * dt) * array([[1 + w * dt, dt], [-w * w * dt, 1 - w * dt]])",
        is_rate=False,
    ),
}
# Lines before the formula and after it. `{p}` is the first parameter, which is positive.
GUARDS = {
    "none": ("", ""),
    "clock": ("dt = timedelta(seconds=dt).total_seconds()", ""),
    "ticks": ("dt = int(dt * 1e6) / 1e6", ""),
    "least step": ("dt = max(dt, 1e-6)", ""),
    "added time": ("dt += 1e-9", ""),
    "jitter": ("", "M = M + 1e-12 * eye(*shape(M))"),
    "large jitter": ("", "M = M + 1e-9 * eye(*shape(M))"),
    "floor": ("{p} = max({p}, 1e-6)", ""),
    "clip": ("{p} = min(max({p}, 1e-9), 1e6)", ""),
    "added rate": ("{p} += 1e-9", ""),
}
# The powers of a time and of a second unit, such as a capacitance or a mass, in each parameter.
DIMENSIONS = {"tau": (1, 0), "q": (0, 1), "m": (0, 1), "c": (-1, 1), "z": (0, 0)}
RATE = (-1, 0)
TIME_DECADES = range(-9, 6)  # from nanoseconds to days
OTHER_DECADES = range(-12, 5)  # from picofarads to tonnes
# These guards suit any units. `{tick}` and `{tiny}` are far below the time scale and `{p}`.
SI_GUARDS = (
    "",
    "dt = int(dt / {tick}) * {tick}",
    "dt = max(dt, {tick})",
    "dt += {tick} / 1000",
    "{p} = max({p}, {tiny})",
    "{p} += {tiny} / 10",
)
BRANCHES = ("", "{} < 1e-3", "{} < 1e-6", "{} < 1e-9", "{} * dt < 1e-3", "{} * dt < 1e-8")


def slips(source):
    """Each change of one constant, sign, operator or function. A 1 in the matrix becomes 2."""
    swaps = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
    names = {"sin": "cos", "cos": "sin", "expm1": "exp"}
    for i, _ in enumerate(ast.walk(ast.parse(source))):
        tree = ast.parse(source)
        node = list(ast.walk(tree))[i]
        if isinstance(node, ast.Constant):
            node.value += 1
        elif isinstance(node, ast.BinOp) and type(node.op) in swaps:
            node.op = swaps[type(node.op)]()
        elif isinstance(node, ast.UnaryOp):
            node.op = ast.UAdd()
        elif isinstance(node, ast.Name) and node.id in names:
            node.id = names[node.id]
        else:
            continue
        yield ast.unparse(tree)


def _names(code):
    return sorted(set(re.findall("[a-z]+", f"{code.A} {code.B}")))


def _near_one(rng, code, has_slip):
    """The assumptions, and the function's body."""
    guards = [x for x in GUARDS.values() if code.assume or "{p}" not in x[0]]
    guard, after = rng.choice(guards)
    before = guard.format(p=code.assume[0].split()[0] if code.assume else "")
    branches = [x for x in BRANCHES if code.is_rate or "dt" not in x]
    branch = rng.choice(branches).format(code.rate) if code.rate else ""
    formula, limit = code.formula, code.limit
    # A floor on the parameter may keep the branch from ever running.
    is_reached = branch and "{p}" not in guard
    if has_slip and is_reached and rng.random() < 0.5:
        limit = rng.choice(list(slips(limit)))
    elif has_slip:
        formula = rng.choice(list(slips(formula)))
    return code.assume, [before, _branched(branch, limit, formula), after]


def _in_si_ranges(rng, code, has_slip):
    """A slip may also be a factor of 1.001, or one of 2 that only very short steps meet."""
    decades = rng.choice(TIME_DECADES), rng.choice(OTHER_DECADES)
    sizes = {x: int(np.dot(DIMENSIONS.get(x, RATE), decades)) for x in _names(code)}
    assume = [f"{rng.choice([0, f'1e{k - 1}'])} < {x} < 2e{k}" for x, k in sizes.items()]
    p = rng.choice(list(sizes))
    tick = f"1e{min(-6, decades[0] - 4)}"
    before = rng.choice(SI_GUARDS).format(p=p, tick=tick, tiny=f"1e{min(-6, sizes[p] - 4)}")
    branch = rng.choice(["", f"{code.rate} * dt < 1e-4"]) if code.is_rate else ""
    formula = code.formula
    after = ""
    if has_slip:
        kind = rng.random()
        if kind < 0.15:
            after = "M = 1.001 * array(M)"
        elif kind < 0.3:
            after = f"M = array(M) * (2 if dt < {tick} * 50 else 1)"
        else:
            formula = rng.choice(list(slips(formula)))
    return assume, [before, _branched(branch, code.limit, formula), after]


def _branched(condition, limit, formula):
    if not condition:
        return formula
    return f"if {condition}:\n{_indented(limit)}\nelse:\n{_indented(formula)}"


def drawn(seed, has_slip, in_si):
    """A system, the request that checks a function on it, and the function's source."""
    rng = random.Random(seed)
    code = rng.choice([x for x in CODES.values() if x.rate or not in_si])
    assume, parts = (_in_si_ranges if in_si else _near_one)(rng, code, has_slip)
    lines = "\n".join(filter(None, [*parts, "return M"]))
    source = f"def f({', '.join([*_names(code), 'dt'])}):\n{_indented(lines)}"
    namespace = {}
    exec(f"{IMPORTS}\n{source}", namespace)
    system = System(code.A, code.B, assume=assume)
    return system, {code.quantity: namespace["f"]}, f"# {', '.join(assume)}\n{source}"


def _indented(text):
    return "\n".join("    " + line for line in text.splitlines())


def verdict(seed, has_slip, in_si):
    system, request, source = drawn(seed, has_slip, in_si)
    try:
        found = system.check(**request)
    except DeriveError as error:
        return "error", f"{source}\n{error}"
    return found.status, f"{source}\n{found}"
