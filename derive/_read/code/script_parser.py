"""The expressions of a file that is known to be MATLAB's, and not just thought to be."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from ..._base.errors import DeriveError
from ..grammar import arithmetic as do
from ..grammar import arrays
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.formula_parser import FormulaParser
from ..grammar.parser import Parser
from ..grammar.tokens import Token


def _size(x: Value, dimension: Value = None) -> Value:
    shape = arrays.plain(x).shape
    if dimension not in (None, 1, 2):
        raise DeriveError("a matrix has the dimensions 1 and 2")
    return sp.ImmutableMatrix([shape]) if dimension is None else sp.Integer(shape[dimension - 1])


def _of_entries(function: Callable[[sp.Expr], sp.Expr]) -> Callable[[Value], Value]:
    return lambda x: arrays.entrywise(function, x)


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "size": _size,
    "length": lambda x: sp.Integer(max(arrays.plain(x).shape)),
    "numel": lambda x: sp.Integer(len(arrays.plain(x))),
    "deg2rad": _of_entries(lambda x: x * sp.pi / 180),
    "sind": _of_entries(lambda x: do.apply(sp.sin, x * sp.pi / 180)),
    "cosd": _of_entries(lambda x: do.apply(sp.cos, x * sp.pi / 180)),
    "tand": _of_entries(lambda x: do.apply(sp.tan, x * sp.pi / 180)),
    "log10": _of_entries(lambda x: do.apply(sp.log, x) / sp.log(10)),
}


class ScriptParser(FormulaParser):
    def _row(self, starts: list[Token], cells: list[Value], blocks: bool) -> sp.Matrix:
        """Here [[1 2] [3 4]] is surely one row, and not a list of lists from another language."""
        return Parser._row(self, starts, cells, blocks=True)

    def _builtin(self, token: Token) -> Value | None:
        if token.text not in _FUNCTIONS:
            return super()._builtin(token)
        arguments = self._arguments()
        if len(arguments) > (2 if token.text == "size" else 1):
            raise self.fail(token, f"wrong number of arguments for {token.text}")
        return self.run(token, _FUNCTIONS[token.text], *arguments)

    def _combine(self, token: Token, operation: Callable[..., Value], a: Value, b: Value) -> Value:
        if token.text == "/" and is_matrix(a) and is_matrix(do.unboxed(b)):
            return self.run(token, arrays.solve, b.T, a.T).T
        return super()._combine(token, operation, a, b)
