"""What a short function computes, in no particular language."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import sympy as sp

from ..._base.errors import DeriveError
from ..._notation.sums import length
from ..._plant.model import Model, Names, step_matrices

MAX_ROW_LENGTH = 80  # With its indentation and brackets, a longer row would not fit on a line.
MAX_UNNAMED_LENGTH = 14  # A sum or a function with more characters gets a name if it recurs.
# A fraction with a larger denominator or numerator is written as a decimal.
MAX_DENOMINATOR = 1000
MAX_NUMERATOR = 10**6


class Difference(sp.Symbol):
    """This is an entry of a chain, such as e1[2]. It is printed after its coefficient."""

    def sort_key(self, order: str | None = None) -> tuple[Any, ...]:
        return sp.Function(f"~{self.name}")().sort_key(order)


class Value(NamedTuple):
    name: sp.Symbol
    x: sp.Expr


class Roots(NamedTuple):
    """These are the roots of z^2 + b z + c, of which `fast` has the larger modulus."""

    fast: sp.Symbol
    slow: sp.Symbol
    b: sp.Expr
    c: sp.Expr


class Chain(NamedTuple):
    """Entry k of this array is the divided difference at the nodes up to the k-th, from 0."""

    name: sp.Symbol
    nodes: list[sp.Expr]


class Array(NamedTuple):
    name: sp.Symbol
    entries: sp.ImmutableMatrix
    output: str = ""  # This is Ad, Bd, cd or Qd, if the matrix is one of the results.


class Series(NamedTuple):
    """The outputs come from A, and from these columns of a matrix that has B and the others."""

    A: sp.Symbol
    columns: sp.Symbol | None
    width: int
    ranges: dict[str, range]


Statement = Value | Roots | Chain | Array | Series
Kind = TypeVar("Kind", bound=Statement)


class Signature(NamedTuple):
    step: sp.Symbol
    parameters: list[sp.Symbol]
    # Each output maps to the columns that drive it, which for Ad are those of the identity.
    columns: dict[str, sp.ImmutableMatrix]
    results: dict[str, sp.Symbol]  # Each output maps to its variable.

    def names(self) -> Names:
        return Names([self.step, *self.parameters, *self.results.values()])


class Form(NamedTuple):
    signature: Signature
    paragraphs: list[list[Statement]]
    # These variables are complex. An output is the real part of what it is given.
    complex: frozenset[sp.Symbol] = frozenset()

    def is_complex(self, x: sp.Expr | sp.Matrix) -> bool:
        return not self.complex.isdisjoint(x.free_symbols)

    def statements(self, kind: type[Kind]) -> list[Kind]:
        return [x for paragraph in self.paragraphs for x in paragraph if isinstance(x, kind)]


def signature(model: Model, only: Collection[str] | None) -> Signature:
    """The parameters are all those of the system, whichever outputs are asked for."""
    noise = model.B if model.noise is None else model.noise
    sources = {"Ad": sp.ImmutableMatrix.eye(model.n), "Bd": model.B, "cd": model.drift, "Qd": noise}
    present = ["Ad", *step_matrices(model)]
    if only is not None and (not only or {*only} - {*present}):
        raise DeriveError(f"--only takes some of this system's outputs: {', '.join(present)}")
    columns = {key: sources[key] for key in present if only is None or key in only}
    parameters = sorted(model.entries.free_symbols, key=str)
    names = Names(parameters)
    step = sp.Symbol(names.fresh("dt", "Ts", "h"))
    return Signature(step, parameters, columns, {x: sp.Symbol(names.fresh(x)) for x in columns})


def decimals(x: sp.Expr) -> list[sp.Rational]:
    """Return the numbers that read better as decimals, such as 0.3, but not 1/20 or 2/3."""
    return [
        y
        for y in x.atoms(sp.Rational)
        if (y.q % 5 == 0 and 10 ** y.q.bit_length() % y.q == 0 and abs(y.p) != 1)
        or y.q > MAX_DENOMINATOR
        or abs(y.p) > MAX_NUMERATOR
    ]


def numbered(names: Names, *stems: str) -> sp.Symbol:
    """Return the next name such as c3, with a stem that none of the user's names has."""
    stem = next(
        (x for x in stems if not any(re.fullmatch(x + r"_?\d*", y) for y in names.given)), stems[-1]
    )
    return sp.Symbol(names.fresh(*(f"{stem}{k}" for k in range(1, len(names.taken) + 2))))


def with_short_rows(array: Array, names: Names, stem: str) -> list[Statement]:
    """Give long entries names, until each row fits on a line. Equal entries share theirs."""
    M = array.entries
    counts = Counter(M)
    named = {x for x in M if counts[x] > 1 and length(x) > MAX_UNNAMED_LENGTH}
    for row in M.tolist():
        for x in sorted(row, key=length, reverse=True):
            rest = sp.Tuple(*(sp.Symbol(stem + "11") if y in named else y for y in row))
            if length(rest) > MAX_ROW_LENGTH and not x.is_Atom:
                named.add(x)
    values: dict[sp.Expr, sp.Symbol] = {}
    for i, x in enumerate(M):
        if x in named and x not in values:
            indices = [str(k + 1) for k in divmod(i, M.cols)][: 1 + (M.cols > 1)]
            values[x] = sp.Symbol(names.fresh(stem + ("_" * (max(M.shape) > 9)).join(indices)))
    entries = M.applyfunc(lambda x: values.get(x, x))
    return [*(Value(name, x) for x, name in values.items()), array._replace(entries=entries)]


def named_groups(expressions: list[sp.Expr], names: Names) -> dict[sp.Expr, sp.Symbol]:
    """Name each long sum that is a factor more than once, such as a determinant."""
    factors = (y.as_base_exp()[0] for x in expressions for y in sp.Mul.make_args(x))
    counts = Counter(y for y in factors if y.is_Add and length(y) > MAX_UNNAMED_LENGTH)
    return {y: numbered(names, "group", "part") for y, count in counts.items() if count > 1}


def by_series(model: Model, given: Signature) -> Form:
    """Write out A and the columns that drive the outputs. Qd may share those of Bd."""
    names = given.names()
    blocks = list(dict.fromkeys(M for key, M in given.columns.items() if key != "Ad"))
    starts = dict(zip(blocks, [0, *accumulate(M.cols for M in blocks)], strict=False))
    ranges = {
        key: range(starts[M], starts[M] + M.cols) for key, M in given.columns.items() if key != "Ad"
    }
    matrices = {"A": model.A} | ({"B": sp.ImmutableMatrix.hstack(*blocks)} if blocks else {})
    matrices = {
        key: M.applyfunc(lambda x: min(x, sp.signsimp(x), key=length))
        for key, M in matrices.items()
    }
    groups = named_groups([x for M in matrices.values() for x in M], names)
    arrays = [Array(sp.Symbol(names.fresh(key)), M.xreplace(groups)) for key, M in matrices.items()]
    statements = [y for x in arrays for y in with_short_rows(x, names, x.name.name.lower())]
    columns = arrays[1].name if blocks else None
    series = Series(arrays[0].name, columns, sum(M.cols for M in blocks), ranges)
    return Form(given, [[*(Value(name, x) for x, name in groups.items()), *statements, series]])
