"""Differential equations as text, to expressions that must be zero.

A derivative is a symbol with primes in its name, such as x''.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import sympy as sp

from ..._base.errors import DeriveError, error_at
from . import arithmetic as do
from . import products
from .arithmetic import Value
from .cursor import END, Cursor
from .names import LETTER, LOWERED, first_spellings, key, two_forms
from .parser import Parser
from .pasted import blank, unwrapped
from .scope import Scope
from .tokens import ROW_GAP, Runs, Token
from .variables import Variables

_DOTTED = re.compile(r"(.+)_(d?)dot")  # The lexer spells \dot{x} and \ddot{x} this way.
# Without this, dx/dt, \frac{dx}{dt} and xdot would pass as quotients or names.
_OTHER_DERIVATIVE = re.compile(
    r"\bd\w*\)?\s*/\s*dt\b|\}\s*\{\s*(d|\\mathrm\{d\})\s*t\b|(?<![\\_])\b(?!d?dot)[A-Za-z0-9]+dot\b"
)
# The dots of ẋ₁ become primes after its index. Those within a word, as in mẍ, are left and refused.
_MARKED = re.compile(
    rf"(?<![^\W\dΔδ])({LETTER})([\u0307\u0308])([0-9]+|{LOWERED}|_[A-Za-z0-9]+|)(?!{LETTER})"
)
_RAISED_PRIMES = re.compile(r"\^\\prime|\^\{(?:\\prime\s*)+\}")
_PRIMES = {"\u0307": "'", "\u0308": "''", "″": "''", "‴": "'''"}
_UPRIGHT = re.compile(r"\\(?:text|mathrm)\b(?!\{[de]\})")
_EXPONENT = re.compile(r"(?!1[eE])[0-9.]+([eE])[-+][0-9]+")


def residuals(
    label: str, texts: Sequence[str], inputs: Collection[str], variables: Variables
) -> list[sp.Expr]:
    """Return the left side less the right of each equation, and note its derivatives.

    All texts are read together, since what a run of letters means depends on the others.
    """
    if forms := two_forms(" ".join(texts)):
        raise DeriveError("{}: {} and {} would be one name; rename one".format(label, *forms))
    lines = [line for text in texts for line in _lines(_with_primes(label, text))]
    runs = products.style([Cursor(label, line) for line in lines])
    parsers = [_EquationParser(label, line, runs, variables) for line in lines]
    mentions = [mention for parser in parsers for mention in parser.mentions()]
    spellings = first_spellings([*variables.orders, *(name for _, name, _ in mentions)])
    for _, name, order in mentions:
        variables.note(spellings[name], order)
    keys = {key(name) for name in (*variables.orders, *inputs)}
    varying = {name for name in spellings if key(name) in keys or re.fullmatch(r"u_?\d*", name)}
    for parser in parsers:
        products.require_clear_runs(parser, varying, {*spellings, *inputs})
        parser.require_one_reading(varying, spellings)
    _drop_prefixes(parsers, varying)
    return [x for parser in parsers for x in parser.equations(spellings)]


def _with_primes(label: str, text: str) -> str:
    text = unicodedata.normalize("NFD", text)
    text = _MARKED.sub(lambda found: found[1] + found[3] + _PRIMES[found[2]], text)
    text = _RAISED_PRIMES.sub(lambda found: "'" * found[0].count("prime"), text)
    text = re.sub("[″‴]", lambda found: _PRIMES[found[0]], text)
    if found := re.search("[\u0307\u0308]", text):
        message = "a dot must stand on a name of its own; write * in a product, as in m*ẍ"
        raise error_at(label, text, found.start() - 1, message)
    if found := _OTHER_DERIVATIVE.search(text):
        raise error_at(
            label, text, found.start(), "write a derivative as x' or \\dot{x}, or rename this"
        )
    return unicodedata.normalize("NFC", text)


def _lines(text: str) -> list[str]:
    """Split a text before each further line with an equals sign. Each part keeps its place."""
    text = ROW_GAP.sub(blank, unwrapped(text))
    code = re.sub(r"(?<!\S)[#%].*", blank, text)
    lines = re.finditer(r"(?m)(?:^|(?<=\\\\))(?:(?!\\\\)[^=\n])*=", code)
    starts = [0, *(line.start() for line in list(lines)[1:])]
    return [re.sub(".", " ", text[:i]) + text[i:j] for i, j in pairwise([*starts, len(text)])]


def _drop_prefixes(parsers: Sequence[_EquationParser], varying: Collection[str]) -> None:
    """A Delta before every mention of a variable may be a factor, or may mark a deviation.

    If all variables have it, both readings give one model, and it is dropped.
    """
    places = [(p, i, name) for p in parsers for i, name, _ in p.mentions() if name in varying]
    bare = {name for p, i, name in places if p.tokens[i - 1].text not in ("Delta", "delta")}
    for parser, i, name in reversed(places):
        prefix = parser.tokens[i - 1]
        if not bare:
            del parser.tokens[i - 1]
        elif name not in bare and (prefix.text, name) != ("delta", "u"):
            raise parser.fail(
                prefix,
                f"{prefix.text} may be a factor, or a part of the name {name}. Leave it out of a "
                "name, and write \\cdot or * after a factor",
            )


class _EquationParser(Parser):
    def __init__(self, label: str, text: str, runs: Runs, variables: Variables) -> None:
        super().__init__(label, text, Scope(), runs)
        self.variables = variables
        self.spellings: dict[str, str] = {}

    def mentions(self) -> Iterator[tuple[int, str, int]]:
        """Yield the index of each name, the name without its dots, and its derivative's order."""
        for i, token in enumerate(self.tokens):
            if token.kind == "name":
                yield i, *self._derivative(i)

    def _derivative(self, i: int) -> tuple[str, int]:
        name = self.tokens[i].text
        primes = next(k for k in range(len(self.tokens)) if self.tokens[i + 1 + k].text != "'")
        if dotted := _DOTTED.fullmatch(name):
            return dotted[1], 1 + len(dotted[2]) + primes
        return name, primes

    def require_one_reading(self, varying: Collection[str], names: Collection[str]) -> None:
        """Refuse what has another meaning too, now that the states and inputs are known."""
        for i, (token, after) in enumerate(pairwise(self.tokens)):
            exponent = _EXPONENT.fullmatch(token.spelling) if token.kind == "number" else None
            if exponent and exponent[1] in (names if self.latex else varying):
                remedy = f"write a power of 10, or * before {exponent[1]}"
                raise self.fail(token, f"{token.spelling} may be a number or a sum; {remedy}")
            if token.text in varying and after.kind == "^":
                script = "".join(x.kind for x in self.tokens[i + 2 : i + 6])
                if re.match(r"\((number|name)\)", script):
                    message = "ambiguous: write a derivative as x''', and a power as x^3"
                    raise self.fail(after, message)
            if token.kind == "name" and re.search(r"\\(?:mathbf|boldsymbol|bm)\b", token.spelling):
                raise self.fail(token, "this is bold, as a vector is; give A and B, or scalars")
            if token.text in varying and _UPRIGHT.match(after.spelling):
                raise self.fail(after, "leave out a remark or a unit; for a product, write \\cdot")

    def equations(self, spellings: dict[str, str]) -> list[sp.Expr]:
        """Read one or more equations, with semicolons or commas between them."""
        self.spellings = spellings
        found: list[sp.Expr] = []
        while not found or (self.take(";", ",") and self.peek().kind != END):
            left = self.run(self.peek(), do.scalar, self.sum())
            self.expect("=")
            self.take("=")
            found.append(left - self.run(self.peek(), do.scalar, self.sum()))
        self.expect(END)
        return found

    def _name(self, token: Token, callable_: bool) -> Value:
        name, order = self._derivative(self.at - 1)
        name = self.spellings[name]
        while self.peek().text == "'":
            self.next()
        is_timed = callable_ and [self.peek(i).text for i in range(3)] == ["(", "t", ")"]
        is_at_a_number = self.peek(1).kind == "number" and self.peek(2).kind == ")"
        is_called = callable_ and self.peek().kind == "(" and not self.peek().spaced
        if is_called and not is_timed and (is_at_a_number or self.peek(1).text == "t"):
            message = "values at other times, such as delays, are not read; for a product, write *"
            raise self.fail(token, message)
        if not (order or is_timed):
            return super()._name(token._replace(text=name), callable_)
        symbol = self.run(token, self.scope.lookup, name, False)
        if symbol != sp.Symbol(name) or name in ("t", "tf"):
            raise self.fail(token, f"{name} cannot be a function of time; use another name")
        if is_timed:
            self.variables.timed.add(name)
            for _ in "(t)":
                self.next()
        return self.variables.note(name, order)
