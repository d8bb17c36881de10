"""The calls eye, zeros, ones and diag, whose arguments mean different things in each library."""

from __future__ import annotations

import sympy as sp

from . import arithmetic as do
from .arithmetic import Value, is_matrix
from .arrays import Array1D, plain
from .language import Algebra, Syntax
from .parser_base import ParserBase
from .tokens import Token

_NUMPY = ("np.", "numpy.", "jnp.", "jax.", "torch.", "cp.")
_SYMPY = ("sp.", "sympy.")


def _is_numpy(parser: ParserBase, token: Token, algebra: Algebra) -> bool:
    if parser.source.startswith(_SYMPY, token.position):
        return False
    return algebra is Algebra.ARRAYS or parser.source.startswith(_NUMPY, token.position)


def _arguments(parser: ParserBase, token: Token) -> tuple[list[Value], Value | None]:
    """Read the arguments, and apart from them the k=... that may come last."""
    opener = parser.next()
    values: list[Value] = []
    k = None
    with parser.inside("group"):
        while k is None and (not values or parser.take(",")):
            if parser.peek(1).kind != "=":
                values.append(parser.sum())
                continue
            keyword = parser.next()
            if keyword.text != "k" or token.text not in ("eye", "diag") or not values:
                raise parser.fail(keyword, f"{keyword.text}= is not read in {token.text}")
            parser.next()
            k = parser.sum()
        parser.close(opener)
    return values, k


def constant(parser: ParserBase, token: Token, algebra: Algebra) -> Value:
    name = "eye" if token.text == "identity" else token.text
    arguments, k = _arguments(parser, token)
    if (
        token.text == "eye"
        and k is None
        and len(arguments) == 3
        and _is_numpy(parser, token, algebra)
    ):
        k = arguments.pop()
    sizes = [x for argument in arguments for x in plain(argument)]
    if k is not None:
        return parser.run(token, do.shifted_eye, k, *sizes)
    if name != "eye" and len(sizes) == 1 and algebra is Algebra.ARRAYS:
        return Array1D(parser.run(token, do.special_matrix, name, sp.S.One, *sizes).tolist())
    return parser.run(token, do.special_matrix, name, *sizes)


def diagonal(parser: ParserBase, token: Token, algebra: Algebra, syntax: Syntax) -> Value:
    """In MATLAB and NumPy a second argument picks the diagonal. Elsewhere it is an entry."""
    arguments, k = _arguments(parser, token)
    first = arguments[0]
    numpy = _is_numpy(parser, token, algebra)
    if numpy and not (
        isinstance(first, Array1D) or (is_matrix(first) and algebra is not Algebra.ARRAYS)
    ):
        raise parser.fail(token, "NumPy's diag is read only for a flat list of entries")
    if k is not None:
        arguments.append(k)
    if numpy or k is not None or syntax is Syntax.MATLAB:
        if len(arguments) > 2:
            raise parser.fail(token, "diag takes a list of entries and the number of a diagonal")
        return parser.run(
            token, do.off_diagonal, first, arguments[1] if arguments[1:] else sp.S.Zero
        )
    if syntax is Syntax.PYTHON:
        if arguments[1:] and any(map(is_matrix, arguments)):
            raise parser.fail(token, "diag takes entries here; for blocks, write block_diag")
    elif len(arguments) == 2 and not is_matrix(first) and isinstance(arguments[1], sp.Integer):
        message = "ambiguous: two entries, or MATLAB's offset? Write diag([a, b]) or diag([v], k)"
        raise parser.fail(token, message)
    return parser.run(token, do.special_matrix, "diag", *arguments)
