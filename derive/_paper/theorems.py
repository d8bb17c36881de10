"""The paper's statements that are more than one formula."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from .._check.check import Request, comparison_for
from .._check.comparison import Comparison, Truth, entrywise
from .._check.exponentials import integrated
from .._check.judge import judge
from .._check.numeric import Sampler
from .._check.verdict import AGREES, PROVED, WRONG
from .._exact.symbolic import inverse, product
from .._plant.model import TAU, TF, T
from .._read.grammar import values as read
from .._read.grammar.arithmetic import integral
from .._read.grammar.parser import Parser
from .._read.grammar.scope import Scope
from .statements import STATEMENT_SECONDS, StatementResult, comparison, derivation, paper

ZETA = sp.Symbol("zeta")
LIMIT_STEP = sp.Rational(1, 10**30)  # The distance to a limit is measured this far from it.
VANISHING_DISTANCE = 1e-20  # A distance below this is taken to vanish with the step.
NEAR_BITS = 1024  # So near a limit, the terms of a formula cancel in many digits.


def _worst(statuses: list[str]) -> str:
    return max(statuses, key=[PROVED, AGREES, WRONG].index)


def _theorem_1(system: str) -> Iterator[tuple[str, str]]:
    """Check P(u) = u + K^T J^-1 (y - xf), where K(t) = Phi(-t) B and y is the end state under u."""
    d = derivation(system, any_horizon=True)
    forms = Truth(d)
    model = d.model
    one = sp.eye(2)
    x0, xf, (u,), _ = forms.signals
    J = forms.jacobian

    def status(left: sp.Matrix, right: sp.Matrix) -> str:
        sides = entrywise(model, left, right)
        return judge(sides, "", left, proof_seconds=STATEMENT_SECONDS, explain=False).status

    K = forms.matrix(d.response, -T)
    G = forms.response(TAU)
    gain = product(K.T, inverse(J))
    y = product(forms.matrix(d.phi, TF), sp.Matrix(x0)) + integral(G * u(TAU), TAU, sp.S.Zero, TF)
    projection = sp.Matrix([u(T)]) + product(gain, y - sp.Matrix(xf))
    sides, F = comparison_for(d, Request("projector", projection))
    yield (
        "Theorem 1, the formula",
        judge(sides, "", F, proof_seconds=STATEMENT_SECONDS, explain=False).status,
    )

    # Integrated term by term, which is not how J was derived.
    response = integral(product(G, K.subs(T, TAU).T), TAU, sp.S.Zero, TF).applyfunc(integrated)
    # This maps the terminal error of u to that of P(u).
    remaining = one + product(response, inverse(J))
    yield "Theorem 1, end state", status(remaining + one, one)
    yield "Theorem 1, idempotence", status(gain + product(gain, remaining), gain)
    # An idempotent linear map is an orthogonal projector just if its kernel is symmetric.
    kernel = product(gain, G)
    yield "Theorem 1, orthogonality", status(kernel, kernel.xreplace({T: TAU, TAU: T}).T)

    slope = product(model.A, J) - product(model.B, forms.matrix(d.response, -TF).T)
    checks = [status(J.diff(TF), slope), status(J.subs(TF, 0) + one, one), status(-response, J)]
    yield "Remark 1", _worst(checks)


def general() -> list[StatementResult]:
    """Check Theorem 1 and Remark 1, for the paper's five kinds of oscillator and any horizon."""
    statuses: dict[str, list[str]] = {}
    for system in paper()["systems"]:
        for name, status in _theorem_1(system):
            statuses.setdefault(name, []).append(status)
    note = "for the paper's five kinds of oscillator and any horizon, not for every system"
    return [
        StatementResult(f"{name} (oscillators)", _worst(x), note=note)
        for name, x in statuses.items()
    ]


def box(branches: list[list[str]]) -> StatementResult:
    """P is the nearest point of [-a, a] if it lies there and (u - P)(w - P) <= 0 at both ends w.

    The line of u is cut at -a and a, and each part is written in positive numbers p and q.
    The norm is a sum over inputs and times, so this one case is the whole theorem.
    """
    u, a = sp.symbols("u a")
    p, q = sp.symbols("p q", positive=True)
    scope = Scope(closed=True, values={"u": u, "a": a})
    name = "Theorem 2, Corollary 3"
    parts = [(-p - q, p), (-p, p), (p - q, p + q), (p, p), (p + q, p)]
    for part in ({u: x, a: bound} for x, bound in parts):
        used = []
        for formula, condition in branches:
            chain = Parser(name, condition, scope).relations()
            holds = sp.And(*(sp.Rel((x - y).subs(part), 0, op) for x, op, y in chain))
            if holds != sp.false:
                P = read.scalar(name, formula, scope)
                signs = [a - P, a + P, *((P - u) * (w - P) for w in (a, -a))]
                nonnegative = (x.subs(part).expand().is_nonnegative for x in signs)
                used.append(holds == sp.true and all(nonnegative))
        if not (used and all(used)):
            return StatementResult(
                name, WRONG, f"it fails for u = {part[u]}, a = {part[a]} with p, q > 0"
            )
    return StatementResult(name, PROVED)


def limit(entry: dict[str, Any]) -> StatementResult:
    """Check a case of Remark 2: a corollary cannot be had by putting a value of zeta into another.

    That is right if the substitution divides by zero, which is decided exactly. The limit is
    another matter, and it is only measured.
    """
    statements = {statement["name"]: statement for statement in paper()["statements"]}
    start, end = (comparison(statements[entry[key]], corrected=True)[0] for key in ("from", "to"))
    edge = sp.Integer(entry["zeta"])
    name = f"Remark 2, zeta = {edge} put into {entry['from']}"
    undefined = any(x.xreplace({ZETA: edge}).has(sp.nan, sp.zoo) for x in start.given)
    distance = _distance_near(start, end, edge)
    note = "the substitution divides by zero; " if undefined else ""
    note += "numerically, the limit is" if distance < VANISHING_DISTANCE else "the limit may not be"
    note += (
        f" {entry['to']}: as corrected, they differ by {distance:.0e} at one point with zeta "
        f"{float(LIMIT_STEP):.0e} from {edge}"
    )
    return StatementResult(name, PROVED if undefined else "not decided", note=note)


def _distance_near(start: Comparison, end: Comparison, edge: sp.Integer) -> float:
    """Measure how far `start`, at a zeta just off the edge, is from `end`."""
    sampler = Sampler(start)
    there = next(Sampler(end).points(0, 1))
    by_name = {symbol.name: x for symbol, x in there.items()}
    point = {symbol: by_name.get(symbol.name) for symbol in sampler.symbols}
    sides = (point | {ZETA: edge + step} for step in (LIMIT_STEP, -LIMIT_STEP))
    near = next(filter(sampler.region.allows, sides))
    pairs = zip(sampler.at(near, NEAR_BITS).given, Sampler(end).at(there).given, strict=True)
    return float(np.max([float((a - b).abs_upper()) for a, b in pairs]))  # A NaN must show.
