"""Matrices, values and assumptions to a checked model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import sympy as sp

from .._base.errors import DeriveError, LimitError
from .._base.limits import MAX_PARAMETERS, SMALLER
from .._plant.balls import value
from .._plant.model import TF, Model, T
from .._plant.region import SIGN_RELATIONS, Region
from .grammar import values as read
from .grammar.arithmetic import resolved, substitute
from .grammar.names import match, nearest
from .grammar.parser import Parser
from .grammar.scope import Scope


def build(
    A: Any,
    B: Any,
    tf: Any = None,
    values: Mapping[Any, Any] | None = None,
    assume: Iterable[Any] = (),
    own_symbols: Iterable[sp.Symbol] = (),
    others: Iterable[sp.Symbol] = (),
    drift: Any = None,
    noise: Any = None,
) -> Model:
    """Return the model of x' = A x + B u + drift + N w. Any matrix but A may be None.

    The signs of the caller's `own_symbols` are assumed too. Values and assumptions may name the
    `others`, although no matrix holds them.
    """
    matrices: dict[str, sp.ImmutableMatrix] = {}
    symbols: set[sp.Symbol] = set()
    for name, given in (("A", A), ("B", B), ("drift", drift), ("noise", noise)):
        if given is not None:
            M = read.respelt(read.matrix(name, given), symbols)
            matrices[name] = _shaped(name, M, matrices["A"].rows if matrices else M.rows)
            symbols |= M.free_symbols
    if TF in symbols:
        raise DeriveError("tf is the horizon and cannot be in the system; use another name")
    symbols |= read.respelt(sp.Tuple(*others), symbols).free_symbols
    horizon = TF if tf is None else read.respelt(read.scalar("tf", tf), symbols)
    if horizon != TF and horizon.has(TF):
        raise DeriveError("the horizon cannot be given in terms of tf itself")
    symbols = (symbols | horizon.free_symbols | {TF}) - {T}
    fixed = _fixed(values or {}, symbols, horizon)
    symbols |= {s for x in fixed.values() for s in x.free_symbols}
    relations = [r for item in assume for r in _relations(item, symbols)]
    for symbol in sorted(own_symbols, key=str):
        sign = next(
            (op for fact, op in SIGN_RELATIONS.items() if symbol.assumptions0.get(fact)), None
        )
        if sign and (plain := read.scalar("a symbol", symbol)) != T:
            relations.append((read.respelt(plain, symbols), sign, sp.S.Zero))

    def filled(label: str, x: Any) -> Any:
        try:
            return substitute(x, fixed)
        except DeriveError as error:
            raise type(error)(f"{label}, with the given values: {error}") from None

    matrices = {name: filled(name, M) for name, M in matrices.items()}
    horizon = filled("tf", horizon)
    entries = [*(x for M in matrices.values() for x in M), horizon]
    if T in sp.Tuple(*entries).free_symbols:
        raise DeriveError(
            "the system and tf must not depend on t; for a time-varying system use "
            "runtime.NumericProjector"
        )
    if horizon != TF:
        fixed[TF] = horizon
        relations.append((TF, ">", sp.S.Zero))
    stated = Region(_assumptions(relations, fixed))
    relations += [x for x in _domain(entries) if stated.is_empty or stated.sign(x[0]) != 1]
    named = {symbol.name: x for symbol, x in fixed.items()}
    zeros = sp.ImmutableMatrix.zeros(matrices["A"].rows, 1)
    model = Model(
        matrices["A"],
        matrices.get("B", zeros),
        horizon,
        _assumptions(relations, fixed),
        named,
        has_input=B is not None,
        drift=None if matrices.get("drift") == zeros else matrices.get("drift"),
        noise=matrices.get("noise"),
    )
    _require_real(model)
    return model


def _shaped(name: str, M: sp.Matrix, n: int) -> sp.Matrix:
    """Check a matrix against the n rows of A. One column may be given as a row."""
    size = f"{M.rows}x{M.cols}"
    if name == "A" and not M.is_square:
        raise DeriveError(f"A must be square, but it is {size}")
    M = M.T if M.shape == (1, n) else M
    if name == "drift" and M.shape != (n, 1):
        raise DeriveError(f"drift needs {n} entries, one for each state, but it is {size}")
    if M.rows != n:
        raise DeriveError(f"{name} must have {n} rows, as A has, but it is {size}")
    return M


def _fixed(values: Mapping[Any, Any], symbols: set[sp.Symbol], tf: sp.Expr) -> dict[Any, sp.Expr]:
    """Return the given values, substituted into each other until none holds another's name."""
    given = read.respelt(sp.Tuple(*(read.scalar(str(k), v) for k, v in values.items())), symbols)
    names = {s.name for s in symbols | given.free_symbols}
    fixed: dict[sp.Symbol, sp.Expr] = {}
    for key, x in zip(values, given, strict=True):
        name = read.name_of("--set", str(key))
        known = match(name, names) or match(name.removesuffix("_"), names)
        if known is None:
            raise DeriveError(f"the system has no parameter {name}; {nearest(name, names)}")
        if sp.Symbol(known) in fixed or (known == "tf" and tf != TF):
            raise DeriveError(f"{known} is given two values")
        if x != sp.Symbol(known):
            fixed[sp.Symbol(known)] = x
    return resolved(fixed, "given values")


def _relations(item: Any, symbols: set[sp.Symbol]) -> list[tuple[sp.Expr, str, sp.Expr]]:
    scope = Scope(closed=True, values={symbol.name: symbol for symbol in symbols})
    if isinstance(item, str):
        return Parser("--assume", item, scope).relations()
    if not isinstance(item, sp.Rel) or item.rel_op == "==":
        raise DeriveError(f"an assumption is an inequality such as 'k > 0', not {item!r}")
    lhs, rhs = (read.scalar("an assumption", side, scope) for side in item.args)
    return [(lhs, item.rel_op, rhs)]


def _domain(entries: list[sp.Expr]) -> list[tuple[sp.Expr, str, sp.Expr]]:
    """Return the inequalities under which the roots and logarithms in a system are real."""
    found = []
    for x in (node for entry in entries for node in sp.preorder_traversal(entry)):
        partial = isinstance(x, sp.log) or (x.is_Pow and not x.exp.is_Integer)
        if partial and x.args[0].free_symbols:
            found.append((x.args[0], ">=" if x.is_Pow else ">", sp.S.Zero))
    return found


def _assumptions(
    relations: list[tuple[sp.Expr, str, sp.Expr]], fixed: Mapping[sp.Symbol, sp.Expr]
) -> tuple[sp.Rel, ...]:
    kept = []
    for lhs, op, rhs in relations:
        sides = substitute(lhs, fixed), substitute(rhs, fixed)
        if any(side.is_number and value(side).imag != 0 for side in sides):
            raise DeriveError(f"{lhs} must be real, but it is {sides[0]}")
        relation = sp.Rel(*sides, op, evaluate=False)
        relation = relation.reversed if relation.lhs.is_number else relation
        if relation.free_symbols:
            kept.append(relation)
        elif not Region.satisfies(relation, {}):
            if (lhs, op, rhs) == (TF, ">", 0):
                raise DeriveError(f"tf must be positive, but it is {sides[0]}")
            raise DeriveError(f"the system assumes {lhs} {op} {rhs}, but {lhs} is {sides[0]}")
    return tuple(relation for relation in dict.fromkeys(kept) if relation != sp.Gt(TF, 0))


def _require_real(model: Model) -> None:
    if len(model.parameters) > MAX_PARAMETERS:
        raise LimitError(
            f"the system has more parameters than the limit of {MAX_PARAMETERS}; {SMALLER}"
        )
    region = Region(model.assumptions)
    points = [] if region.is_empty else list(islice(region.points(model.symbols), 8))
    if not points:
        shown = ", ".join(map(str, model.assumptions))
        raise DeriveError(f"found no range of values with a positive tf that satisfies {shown}")
    for label, M in model.matrices.items():
        for x in M:
            balls = (value(x, point) for point in points)
            if not x.is_Rational and not any(z.is_finite() and z.imag == 0 for z in balls):
                raise DeriveError(f"{label} must be real and finite, but it holds {x}")
