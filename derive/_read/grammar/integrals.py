"""The grammar of integrals, in plain text and in LaTeX."""

from __future__ import annotations

import sympy as sp

from . import arithmetic as do
from .arithmetic import Value
from .parser_base import ParserBase
from .tokens import Token


def _integrand(parser: ParserBase, name: str) -> tuple[Value, sp.Symbol]:
    saved = parser.scope.values
    variable = saved["t"] if name == "t" else sp.Dummy(name) if name in saved else sp.Symbol(name)
    parser.scope.values = {**saved, name: variable}
    try:
        return parser.sum(), variable
    finally:
        parser.scope.values = saved


def plain(parser: ParserBase, token: Token) -> Value:
    opener = parser.next()
    with parser.inside("group"):
        comma = parser.ahead({","}, {")"})
        if comma is None or [x.kind for x in parser.tokens[comma + 1 : comma + 3]] != [
            "(",
            "name",
        ]:
            raise parser.fail(token, "write integral(EXPRESSION, (tau, 0, tf))")
        body, variable = _integrand(parser, parser.tokens[comma + 2].text)
        limits = []
        for kind in (",", "(", "name"):
            parser.expect(kind)
        for _ in range(2):
            parser.expect(",")
            limits.append(parser.sum())
        parser.expect(")")
        parser.close(opener)
    return parser.run(token, do.integral, body, variable, *limits)


def latex(parser: ParserBase, token: Token) -> Value:
    with parser.inside("group"):
        limits = {}
        while script := parser.take("_", "^"):
            limits[script.kind] = parser.argument()
        name = parser.mark_differential(parser.scope.names - {"t"})
        if len(limits) < 2 or name is None:
            raise parser.fail(token, "write \\int_0^{t_f} ... d\\tau, with both limits and d\\tau")
        body, variable = _integrand(parser, name)
        parser.expect("differential")
        parser.expect("name")
    return parser.run(token, do.integral, body, variable, limits["_"], limits["^"])
