"""The paper's statements that are more than one formula."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp

from .._balls import value
from .._check.comparison import Truth, entrywise
from .._check.exponentials import integrated
from .._check.judge import compare, judge
from .._check.numeric import Sampler
from .._check.verdict import AGREES, PROVED, WRONG
from .._exact.symbolic import inverse, product
from .._model import TAU, TF, T
from .._read import values as read
from .._read.arithmetic import integral
from .._read.parser import Parser
from .._read.scope import Scope
from .statements import PATIENCE, Finding, comparison, derivation, paper


def _worst(statuses: list[str]) -> str:
    return max(statuses, key=[PROVED, AGREES, WRONG].index)


def _theorem_1(system: str) -> Iterator[tuple[str, str]]:
    """P(u) = u + K^T J^-1 (y - xf), where K(t) = Phi(-t) B and y is the end state under u."""
    d = derivation(system, any_horizon=True)
    forms, model, one = Truth(d), d.model, sp.eye(2)
    (x0, xf, (u,), _), J = forms.signals, forms.jacobian

    def status(left: sp.Matrix, right: sp.Matrix) -> str:
        return judge(
            entrywise(model, left, right), "", left, patience=PATIENCE, explain=False
        ).status

    K, G = forms.matrix(d.response, -T), forms.response(TAU)
    gain = product(K.T, inverse(J))
    y = product(forms.matrix(d.phi, TF), sp.Matrix(x0)) + integral(G * u(TAU), TAU, sp.S.Zero, TF)
    sides, F = compare(d, "projector", sp.Matrix([u(T)]) + product(gain, y - sp.Matrix(xf)))
    yield "Theorem 1, the formula", judge(sides, "", F, patience=PATIENCE, explain=False).status

    # Integrated term by term, which is not how J was derived.
    response = integral(product(G, K.subs(T, TAU).T), TAU, sp.S.Zero, TF).applyfunc(integrated)
    remaining = one + product(response, inverse(J))  # takes the miss of u to the miss of P(u)
    yield "Theorem 1, end state", status(remaining + one, one)
    yield "Theorem 1, idempotence", status(gain + product(gain, remaining), gain)
    # An idempotent linear map is an orthogonal projector just if its kernel is symmetric.
    kernel = product(gain, G)
    yield "Theorem 1, orthogonality", status(kernel, kernel.xreplace({T: TAU, TAU: T}).T)

    slope = product(model.A, J) - product(model.B, forms.matrix(d.response, -TF).T)
    checks = [status(J.diff(TF), slope), status(J.subs(TF, 0) + one, one), status(-response, J)]
    yield "Remark 1", _worst(checks)


def general() -> list[Finding]:
    """Theorem 1 and Remark 1, for each of the paper's five kinds of oscillator and any horizon."""
    statuses: dict[str, list[str]] = {}
    for system in paper()["systems"]:
        for name, status in _theorem_1(system):
            statuses.setdefault(name, []).append(status)
    return [Finding(name, _worst(found)) for name, found in statuses.items()]


def box(branches: list[list[str]]) -> Finding:
    """P is the nearest point of [-a, a] if it lies there and (u - P)(w - P) <= 0 at both ends w.

    The line of u is cut at -a and a, and each part is written in positive numbers p and q.
    The norm is a sum over inputs and times, so this one case is the whole theorem.
    """
    (u, a), (p, q) = sp.symbols("u a"), sp.symbols("p q", positive=True)
    scope, name = Scope(closed=True, values={"u": u, "a": a}), "Theorem 2, Corollary 3"
    parts = [(-p - q, p), (-p, p), (p - q, p + q), (p, p), (p + q, p)]
    for part in ({u: x, a: bound} for x, bound in parts):
        used = []
        for formula, condition in branches:
            chain = Parser(name, condition, scope).relations()
            holds = sp.And(*(sp.Rel((x - y).subs(part), 0, op) for x, op, y in chain))
            if holds != sp.false:
                P = read.scalar(name, formula, scope)
                signs = [a - P, a + P, *((P - u) * (w - P) for w in (a, -a))]
                used.append(
                    holds == sp.true and all(x.subs(part).expand().is_nonnegative for x in signs)
                )
        if not (used and all(used)):
            return Finding(name, WRONG, f"it fails for u = {part[u]}, a = {part[a]} with p, q > 0")
    return Finding(name, PROVED)


def limit(entry: dict[str, Any], findings: dict[str, Finding]) -> Finding:
    """A limit of Remark 2.

    Both corollaries are proved to be the projector, which is continuous in A wherever the system is
    controllable. So one tends to the other. The distance close to the limit confirms it.
    """
    statements = {statement["name"]: statement for statement in paper()["statements"]}
    start, end = (comparison(statements[entry[key]], corrected=True)[0] for key in ("from", "to"))
    zeta, edge, sampler = sp.Symbol("zeta"), sp.Integer(entry["zeta"]), Sampler(start)
    there = next(Sampler(end).points(0, 1))
    by_name = {symbol.name: x for symbol, x in there.items()} | {"zeta": edge}
    point = {symbol: by_name[symbol.name] for symbol in sampler.symbols}
    step = sp.Rational(1, 10**30)
    near = next(
        x for x in (point | {zeta: edge + d} for d in (step, -step)) if sampler.region.allows(x)
    )
    pairs = zip(sampler.at(near, 1024).given, Sampler(end).at(there).given, strict=True)
    distance = max(float((a - b).abs_upper()) for a, b in pairs)
    undefined = not all(value(x, point).is_finite() for x in start.given)
    premises = findings[entry["from"]].settled and findings[entry["to"]].settled
    controllable = derivation(statements[entry["to"]]["system"]).rank == start.model.n
    name = f"Remark 2, {entry['from']} as zeta -> {edge}"
    if not (premises and controllable and distance < 1e-20):
        return Finding(
            name, "not decided", f"1e-30 from the limit, the two differ by {distance:.0e}"
        )
    example = f"1e-30 from the limit, it is within {distance:.0e} of {entry['to']}"
    note = f"the limit is {entry['to']}, both as corrected"
    return Finding(
        name, WRONG, example, note + "; only substitution fails, as 0/0" * undefined, PROVED
    )
