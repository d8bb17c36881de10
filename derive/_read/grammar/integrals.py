"""The grammar of integrals, in plain text and in LaTeX."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import sympy as sp

from ..._plant.model import T
from . import arithmetic as do
from .arithmetic import Value
from .parser_base import ParserBase
from .scope import Scope
from .tokens import Token

NAMES = {"integral", "Integral", "integrate"}


@contextmanager
def variable(scope: Scope, name: str) -> Iterator[sp.Symbol]:
    """Within the block, the name stands for the variable of an integral."""
    saved = scope.values
    symbol = T if name == "t" else sp.Dummy(name) if name in saved else sp.Symbol(name)
    scope.values = {**saved, name: symbol}
    try:
        yield symbol
    finally:
        scope.values = saved


def plain(parser: ParserBase, token: Token) -> Value:
    opener = parser.next()
    with parser.inside("group"):
        comma = parser.ahead({","}, {")"})
        if comma is None or [x.kind for x in parser.tokens[comma + 1 : comma + 3]] != [
            "(",
            "name",
        ]:
            raise parser.fail(token, "write integral(EXPRESSION, (tau, 0, tf))")
        with variable(parser.scope, parser.tokens[comma + 2].text) as symbol:
            body = parser.sum()
        limits = []
        for kind in (",", "(", "name"):
            parser.expect(kind)
        for _ in range(2):
            parser.expect(",")
            limits.append(parser.sum())
        parser.expect(")")
        parser.close(opener)
    return parser.run(token, do.integral, body, symbol, *limits)


def latex(parser: ParserBase, token: Token) -> Value:
    with parser.inside("group"):
        limits = {}
        while script := parser.take("_", "^"):
            limits[script.kind] = parser.argument()
        name = parser.mark_differential(parser.scope.names - {"t"})
        if len(limits) < 2 or name is None:
            raise parser.fail(token, "write \\int_0^{t_f} ... d\\tau, with both limits and d\\tau")
        with variable(parser.scope, name) as symbol:
            body = parser.sum()
        parser.expect("differential")
        parser.expect("name")
    return parser.run(token, do.integral, body, symbol, limits["_"], limits["^"])
