"""Functions that are checked by running them."""

import functools
import json
import math
import pickle
import re
import subprocess
import sys
import time
from pathlib import Path

import mutants
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from derive import DeriveError, System
from derive._cli.process import main

LAG = System("-a", "1", assume="a > 0")
LAGS = System("[-a 0; 1 -b]", "[1; 0]")
CHAIN = System("[0 1; 0 0]", "[0; 1]")
SPRING = System("[0 1; -k/m -c/m]", "[0; 1]", assume=["k > 0", "m > 0", "c >= 0"])
TURN = System("[0 1 0; 0 0 1; 0 -w^2 0]", "[0; 0; 1]")
SINGER = System("[0 1 0; 0 0 1; 0 0 -a]", "[0; 0; 1]", assume="a > 0")
COMMAND = ["check", "system", "--A", "-a", "--phi", "f.py", "--run"]


def variance(a, dt):
    return -math.expm1(-2 * a * dt) / (2 * a)


def lags(h, a, b):
    x, y = math.exp(-a * h), math.exp(-b * h)
    return [[x, 0], [(x - y) / (b - a), y]]


def turn(w, t, kind=float):
    w, t = kind(w), kind(t)
    s, c = np.sin(w * t), np.cos(w * t)
    return np.array([[1, s / w, (1 - c) / w**2], [0, c, s / w], [0, -w * s, c]], kind)


def singer(a, t):
    x = a * t
    e, f = np.exp(-x), np.exp(-2 * x)
    p = (1 - f + 2 * x + 2 * x**3 / 3 - 2 * x**2 - 4 * x * e) / a**5
    q = (f + 1 - 2 * e + 2 * x * e - 2 * x + x**2) / a**4
    r = (1 - f - 2 * x * e) / a**3
    s = (f + 1 - 2 * e) / a**2
    return np.array([[p, q, r], [q, (4 * e - 3 - f + 2 * x) / a**3, s], [r, s, (1 - f) / a]]) / 2


def jerk_noise(dt):
    orders = 3, 2, 1, 0
    row = np.array([dt**k / math.factorial(k) for k in orders])
    return dt * np.outer(row, row) / (np.add.outer(orders, orders) + 1)


def spring(k, m, c, t):
    return expm(np.array([[0, 1], [-k / m, -c / m]]) * t)


class Filter:
    shared = np.eye(2)

    def step(self, dt=1.0, scale=1.0):
        print("a step")
        self.shared[0, 1] = scale * dt
        return self.shared


@pytest.mark.parametrize(
    ("system", "request_"),
    [
        (LAG, {"gramian": variance}),
        (LAG, {"gramian": lambda a, dt: np.float32(variance(a, dt))}),
        (LAG, {"gramian": lambda a, dt: float(np.float32(variance(a, dt)))}),
        (LAG, {"inverse_gramian": lambda a, tf, /: 1 / variance(a, tf)}),
        (LAG, {"jacobian": lambda a, tf: -math.sinh(a * tf) / a}),
        (LAG, {"phi": lambda t, **named: math.exp(-named["a"] * t)}),
        (LAG, {"phi": lambda a, h, t=0: math.exp(-a * h)}),
        (LAG, {"phi": lambda a, x=1, y=2: math.exp(-a * y), "time": "y"}),
        (System("-2", "1"), {"gramian": functools.partial(variance, a=2)}),
        (System("-a", "1", 3, values={"a": 0.1}), {"gramian": variance}),
        (System("-a", "1", 3, assume="a > 0"), {"gramian": lambda a: variance(a, 3)}),
        (System("-a", "1", "T", assume=["a > 0", "T > 5"]), {"gramian": variance}),
        (System("-1/3", "1"), {"phi": lambda t: math.exp(-0.3333 * t), "rtol": 1e-3}),
        (CHAIN, {"phi": Filter().step}),
        (CHAIN, {"phi": lambda *args: [[1, args[0]], [0, 1]]}),
        (System(np.eye(4, k=1), [0, 0, 0, 1]), {"gramian": jerk_noise}),
        (SPRING, {"phi": spring}),
        (TURN, {"phi": lambda w, t: expm(np.array([[0, 1, 0], [0, 0, 1], [0, -w * w, 0]]) * t)}),
    ],
)
def test_a_stable_function_has_no_weak_points(system, request_):
    verdict = system.check(**request_)
    assert (verdict.status, verdict.weak_points) == ("agrees numerically", ())


@pytest.mark.parametrize(
    ("system", "request_", "words"),
    [
        (LAGS, {"phi": lags}, "At a = b it divides by zero"),
        (TURN, {"phi": turn}, "At w = 0 it gives NaN"),
        (TURN, {"phi": functools.partial(turn, kind=np.float32)}, "Over a short time it loses"),
        (TURN, {"phi": lambda w, t: turn(w, t, np.float32).tolist()}, "Near w = 0 it"),
        (SINGER, {"gramian": singer}, "Over a short time it loses"),
        (SINGER, {"gramian": lambda a, t: singer(np.float32(a), np.float32(t))}, "short time"),
    ],
)
def test_rounding_is_a_weak_point(system, request_, words):
    verdict = system.check(**request_)
    assert verdict.status == "agrees numerically"
    assert words in " ".join(verdict.weak_points)


@pytest.mark.parametrize(
    ("system", "request_"),
    [
        (LAG, {"gramian": lambda a, t: 1.00001 * variance(a, t)}),
        (LAG, {"phi": lambda a, t: 2.718 ** (-a * t)}),
        (LAG, {"phi": lambda a, t: math.exp(-a * t) * (1 + 1e-5)}),
        (LAG, {"phi": lambda a, t: math.exp(-a * t) * (1 + 1e-4 * (a > 2.5)) * (1 + 3e-8)}),
        (System("-1", "1", 5), {"gramian": lambda: 0.5}),
        (LAG, {"gramian": lambda a, t: 1.01 * variance(a, t), "rtol": 1e-3}),
        (LAG, {"gramian": lambda a, t: np.float32(1.01 * variance(a, t))}),
        (LAG, {"gramian": lambda a, t: t * (1 + a * t) if a * t < 1e-2 else variance(a, t)}),
        (LAG, {"gramian": lambda a, t: 1 / a if a * t > 50 else variance(a, t)}),
        (LAGS, {"phi": lambda h, a, b: lags(h, a, b) if a != b else np.eye(2) * np.exp(-a * h)}),
        (SPRING, {"phi": lambda k, m, c, t: spring(k, m, c * (1 + (c * c == 4 * k * m)), t)}),
        (System("-a", "1"), {"phi": lambda a, t: math.exp(-abs(a) * t)}),
        (System("-1", "1", 2), {"gramian": lambda: 0.5}),
        (System("[-1e-4 0; 0 -1e4]", "[1; 1]"), {"phi": lambda t: np.diag([1, np.exp(-1e4 * t)])}),
    ],
)
def test_a_slip_is_wrong(system, request_):
    verdict = system.check(**request_)
    assert verdict.status == "wrong"
    assert "the function gives" in str(verdict) and verdict._repr_latex_()


@pytest.mark.parametrize(
    ("system", "function", "is_single"),
    [
        (LAG, lambda a, t: -math.expm1(-2 * a * t) / (2 * a + 1e-9), False),
        (LAG, lambda a, t: variance(a, t) * (1 + 1e-7), False),
        (LAG, lambda a, t: float(np.expm1(np.float32(-2 * a * t))) / (-2 * a), True),
        (LAG, lambda a, t: variance(float(np.float32(a)), float(np.float32(t))), True),
        (System("-1", "1", 2), lambda: float(np.float32(variance(1, 2))), True),
        (SINGER, singer, False),
        (
            SINGER,
            lambda a, t: singer(np.float32(a), np.float32(t)).astype(float) * (1 + 1e-12),
            True,
        ),
    ],
)
def test_float32_needs_evidence(system, function, is_single):
    verdict = system.check(gramian=function)
    assert (verdict.status, "float32" in str(verdict)) == ("agrees numerically", is_single)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda alpha, dt=1: 1, "no parameter for the function's alpha"),
        (lambda a, h, dt: 1, "--time"),
        (lambda a: 1, "left for the time"),
        (lambda dt: math.exp(-dt), "takes no a"),
        (lambda *args: 1, "no names"),
        (lambda a, t: [1, 2], "shape"),
        (lambda a, t: None, "NoneType"),
        (lambda a, t: sys.exit(0), "SystemExit"),
        (lambda a, t: math.sqrt(-a), "ValueError"),
        (lambda a, t: (1, 2), r"lambda a, t: f\(a, t\)\[0\]"),
        (lambda a, t: {"F": 1}, r"f\(a, t\)\['F'\]"),
        (lambda a, t: math.exp(-a * t) * (1 + hash(t) % 97 / 97), "may be the cause"),
    ],
)
def test_bad_input(function, words):
    with pytest.raises(DeriveError, match=words):
        LAG.check(phi=function)


def test_rounding_that_scales_with_B_is_no_slip():
    def held(L, dt):
        A = np.array([[-1, 1], [-1 / L, -1 / L]])
        return np.linalg.pinv(A) @ (expm(A * dt) - np.eye(2)) @ [0, 1 / L]

    assert System("[-1 1; -1/L -1/L]", "[0; 1/L]", assume="L > 0").check(input_matrix=held)


def floored(Q):
    values, vectors = np.linalg.eigh(Q)
    return vectors * np.maximum(values, 1e-12) @ vectors.T


def test_a_slip_in_an_entry_that_vanishes_in_the_limit():
    def rotation(w, dt):
        c, s = (1, -w * dt) if abs(w * dt) < 1e-6 else (math.cos(w * dt), math.sin(w * dt))
        return [[c, s], [-s, c]]

    assert not System("[0 w; -w 0]", "[0; 1]").check(phi=rotation)


def chain_noise(dt):
    return np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])


@pytest.mark.parametrize(("seed", "in_si"), [(0, False), (1, False), (2, True), (8, True)])
def test_a_guarded_function_agrees_and_its_mutant_is_wrong(seed, in_si):
    for has_slip, expected in (False, "agrees numerically"), (True, "wrong"):
        status, text = mutants.verdict(seed, has_slip, in_si)
        assert status == expected, text


@pytest.mark.parametrize(
    ("system", "function", "agrees"),
    [
        (CHAIN, lambda dt: chain_noise(max(dt, 1e-6)), True),
        (CHAIN, lambda dt: chain_noise(max(dt, 1e-3)), False),
        (CHAIN, lambda dt: chain_noise(dt) + 1e-9 * dt * np.eye(2), True),
        (CHAIN, lambda dt: chain_noise(dt) + 1e-4 * np.eye(2), False),
        (CHAIN, lambda dt: chain_noise(dt) * [[1 + (dt < 1e-3), 1], [1, 1]], False),
        (System("[0 1; 0 0]", "[0; 1e-6]"), lambda dt: 1e-12 * (chain_noise(dt) + 1), False),
        (System("-1e9", "1"), lambda dt: variance(1.1e9, dt), False),
        (LAG, lambda a, dt: dt if a * dt < 1e-2 else variance(a, dt), True),
        (LAG, lambda a, dt: dt - a * dt**2 if a < 1e-2 else variance(a, dt), True),
        (LAG, lambda a, dt: dt + a * dt**2 if a < 1e-3 else variance(a, dt), False),
        (LAG, lambda a, dt: 0 if a < 1e-6 else variance(a, dt), False),
        (LAG, lambda a, dt: 2 * dt if a * dt < 1e-10 else variance(a, dt), False),
        (LAG, lambda a, dt: 1 / (2 * a) if a > 1e3 else variance(a, dt), True),
        (LAG, lambda a, dt: 1 / a if a > 1e6 else variance(a, dt), False),
        (LAG, lambda a, dt: (1 - math.exp(-2 * a * dt)) / (2 * a + 1e-12), True),
        (LAG, lambda a, dt: math.nan if a < 1e-3 else variance(a, dt), False),
        (LAG, lambda a, dt: math.nan if a * dt > 11 else variance(a, dt), False),
        (CHAIN, lambda dt: floored(chain_noise(dt)), True),
        (System("[0 1; 0 -2000]", "[1; 0]"), lambda dt: np.diag([min(dt, 0.5), 0]), False),
    ],
)
def test_a_guard_is_told_from_a_slip(system, function, agrees):
    assert bool(system.check(gramian=function)) == agrees


MILLISECONDS = System("-1/tau", "1", assume="0 < tau < 1e-3")
MICROFARADS = System("-1/(R*C)", "1/C", assume=["100 < R < 1e4", "0 < C < 1e-6"])
PICOFARADS = System("-1/(R*C)", "1/C", assume=["100 < R < 1e5", "1e-12 < C < 1e-9"])
DAYS = System("-1/tau", "1", assume="1e5 < tau < 1e7")


def lag_variance(tau, t):
    return variance(1 / tau, t)


@pytest.mark.parametrize(
    ("system", "request_", "agrees"),
    [
        (MILLISECONDS, {"phi": lambda tau, t: math.exp(-2 * t / tau)}, False),
        (MILLISECONDS, {"phi": lambda tau, t: 2.718 ** (-t / tau)}, False),
        (MILLISECONDS, {"phi": lambda tau, t: 0}, False),
        (MILLISECONDS, {"phi": lambda tau, t: math.exp(-t / max(tau, 1e-6))}, True),
        (MILLISECONDS, {"phi": lambda tau, t: math.exp(-round(t, 6) / tau)}, True),
        (MICROFARADS, {"phi": lambda R, C, t: math.exp(-1.0001 * t / (R * C))}, False),
        (MICROFARADS, {"phi": lambda R, C, t: math.exp(-t / (R * C + 1e-9))}, True),
        (MICROFARADS, {"phi": lambda R, C, t: math.exp(-t / (R * max(C, 1e-6)))}, False),
        (PICOFARADS, {"phi": lambda R, C, t: math.exp(-t / (R * C))}, True),
        (PICOFARADS, {"phi": lambda R, C, t: R * C < 2e-10 or math.exp(-t / (R * C))}, False),
        (PICOFARADS, {"phi": lambda R, C, t: math.exp(-t / (R * max(C, 2e-12)))}, False),
        (PICOFARADS, {"phi": lambda R, C, t: math.exp(-max(t, 1e-6) / (R * C))}, False),
        (DAYS, {"gramian": lambda tau, t: 2 * t if t < 5e-6 else lag_variance(tau, t)}, False),
        (DAYS, {"gramian": lambda tau, t: 0 if t < 1e-6 else lag_variance(tau, t)}, True),
        (LAG, {"gramian": lambda a, t: 2 * t if t < 5e-6 else variance(a, t)}, False),
        (System("-a", "1e-3", 1), {"gramian": lambda a: 1.0001e-6 * variance(a, 1)}, False),
        (System("-1", "1e-3"), {"gramian": lambda t: 1.0001e-6 * variance(1, t)}, False),
    ],
)
def test_an_error_that_is_the_same_in_any_units_is_no_guard(system, request_, agrees):
    assert bool(system.check(**request_)) == agrees


def test_the_way_through_the_stationary_covariance_only_cancels():
    def matern(rate, dt):
        A = np.array([[0, 1, 0], [0, 0, 1], [-(rate**3), -3 * rate**2, -3 * rate]])
        P = solve_continuous_lyapunov(A, -np.diag([0.0, 0, 1]))
        F = expm(A * dt)
        return P - F @ P @ F.T

    A = "[0 1 0; 0 0 1; -rate^3 -3*rate^2 -3*rate]"
    verdict = System(A, "[0; 0; 1]", assume="rate > 0").check(gramian=matern)
    assert verdict and "Near rate = 0" in " ".join(verdict.weak_points)


def test_a_point_is_printed_in_decimals():
    verdict = LAG.check(gramian=lambda a, t: 2 * t if a < 1e-8 else variance(a, t))
    assert re.fullmatch(r"a = [\d.]{1,4}e-\d+, t = [\d.]+", verdict.mismatches[0].where)


def test_a_weak_point_has_both_values_and_the_verdict_its_ranges():
    verdict = CHAIN.check(gramian=lambda dt: chain_noise(dt) + 1e-12 * np.eye(2))
    assert "dt from 9e-11 to 230" in verdict.summary
    assert (
        "at dt = 9e-05, where entry (1, 1) is 1.243e-12 in place of 2.43e-13"
        in (verdict.weak_points[0])
    )


def test_a_function_that_adds_to_a_kept_matrix():
    kept = np.eye(2)

    def step(dt):
        kept[0, 1] += dt
        return kept

    with pytest.raises(DeriveError, match="two equal calls of the function differ"):
        CHAIN.check(phi=step)


def test_the_right_expression_of_a_covariance_has_the_noise():
    system = System("-a", "7", noise="s", assume="a > 0")
    (mismatch,) = system.check(covariance=lambda a, s, t: 2 * s * s * variance(a, t)).mismatches
    found = mismatch.expression.subs({"a": 2, "s": 3, "t": 1})
    assert float(found) == pytest.approx(9 * variance(2, 1))


def test_hints():
    assert not LAG.check(phi=lambda a, t: math.exp(-1.001 * a * t)).hints
    assert CHAIN.check(phi=lambda dt: [[1, 0], [dt, 1]]).hints == (
        "It would be right if transposed.",
    )
    rate = System("-a", "1").check(phi=lambda a, t: np.exp(-(np.sqrt(a) ** 2) * t))
    assert not rate and "a > 0" in rate.hints[0]
    assert not CHAIN.check(gramian="[tf^3/3 0; 0 tf]").hints


def test_a_slow_function_is_judged_where_there_was_time():
    def slow(a, dt):
        time.sleep(0.03)
        return variance(a, dt)

    verdict = System("-a", "1", assume="a > 0", timeout=3).check(gramian=slow)
    assert verdict.status == "agrees numerically"
    assert "calls are slow" in verdict.notes[-1]


def test_a_verdict_stored_without_weak_points():
    verdict = LAG.check(phi="exp(-a*t)")
    del vars(verdict)["weak_points"]
    old = pickle.loads(pickle.dumps(verdict))
    assert old.weak_points == old._data()["weak_points"] == ()
    assert str(old).startswith("proved")


def process(folder, source, *words):
    Path(folder, "f.py").write_text(source)
    command = [sys.executable, "-m", "derive", *COMMAND, *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)


def test_a_file_with_a_neighbour_that_prints(tmp_path):
    (tmp_path / "neighbour.py").write_text("from math import exp\nprint('imported')\n")
    source = (
        "import os\nfrom neighbour import exp\n"
        "def step(a, t):\n    print(t)\n    os.write(1, b'raw')\n    return exp(-a * t)\n"
        "if __name__ == '__main__':\n    raise SystemExit(5)\n"
    )
    done = process(tmp_path, source, "step", "--format", "json")
    assert (done.returncode, json.loads(done.stdout)["weak_points"]) == (0, [])


@pytest.mark.parametrize(
    ("name", "status"), [("step[0]", 0), ("step[-1]['F']", 1), ("step[2]", 2), ("step[", 2)]
)
def test_one_of_several_results(tmp_path, monkeypatch, name, status):
    monkeypatch.chdir(tmp_path)
    source = "from math import exp\ndef step(a, t): return exp(-a * t), {'F': 1}"
    Path("f.py").write_text(source)
    assert main([*COMMAND, name]) == status


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def step(a, t):\n    while True: pass", "did not end"),
        ("import time\ndef step(a, t): time.sleep(100)", "did not end"),
        ("raise SystemExit(0)", "SystemExit"),
        ("def step(:", "SyntaxError"),
        ("def other(): pass", "its functions are other"),
    ],
)
def test_a_bad_file(tmp_path, source, words):
    done = process(tmp_path, source, "step", "--timeout", "3")
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
