"""Differential equations as text, to SymPy.

A derivative is a symbol with primes in its name, such as x''.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import sympy as sp

from ..._base.errors import DeriveError
from . import arithmetic as do
from . import products
from .arithmetic import Value
from .cursor import END
from .derivatives import DIFFERENTIAL, EquationLexer, with_primes
from .names import first_spellings, key, two_forms
from .parser import Parser
from .pasted import blank, unwrapped
from .scope import Scope
from .tokens import ROW_GAP, Runs, Token
from .variables import DT, Equation, Variables

_DOTTED = re.compile(r"(.+)_(d?)dot")  # The lexer spells \dot{x} and \ddot{x} this way.
_UPRIGHT = re.compile(r"\\(?:text|mathrm)\b(?!\s*\{[de]\})")
# Brian's equations end in their unit, and it declares a parameter by its unit alone.
_SI_UNIT = r"(?:1|volt|amp|ampere|siemens|farad|ohm|second|hertz|Hz|meter|metre|kelvin|mmolar)"
_UNIT = re.compile(
    rf"(?m)(?:^ *\w+ *)?: *{_SI_UNIT}(?:[ */]+(?:{_SI_UNIT}|\d))* *(?:\([\w ,-]+\))? *(?=#|$)"
)
_EXPONENT = re.compile(r"(?!1[eE])[0-9.]+([eE])[-+][0-9]+")


def equations(
    label: str, texts: Sequence[str], named: Collection[str], variables: Variables
) -> list[Equation]:
    """Read equations and note their derivatives. `named` are the inputs and the noises.

    All texts are read together, since what a run of letters means depends on the others.
    """
    if forms := two_forms(" ".join(texts)):
        raise DeriveError("{}: {} and {} would be one name; rename one".format(label, *forms))
    lines = [line for text in texts for line in _lines(with_primes(label, text))]
    drafts = [_EquationParser(label, line, Runs.WHOLE, variables, ()) for line in lines]
    tokens = [token for draft in drafts for token in draft.tokens]
    whole = {
        *named,
        *(_stem(x.text) for x in tokens if x.kind == "name" and _stem(x.text) != x.text),
    }
    runs = products.style(drafts)
    parsers = [_EquationParser(label, x, runs, variables, whole) for x in lines]
    mentions = [mention for parser in parsers for mention in parser.mentions()]
    spellings = first_spellings([*variables.orders, *(name for _, name, _ in mentions)])
    for _, name, order in mentions:
        variables.note(spellings[name], order)
    keys = {key(name) for name in (*variables.orders, *named)}
    varying = {name for name in spellings if key(name) in keys or re.fullmatch(r"u_?\d*", name)}
    for parser in parsers:
        products.require_clear_runs(parser, varying, {*spellings, *named})
        parser.require_one_reading(varying, spellings)
        for i, name, _ in parser.mentions():
            variables.written.setdefault(spellings[name], set()).add(parser.tokens[i].spelling)
    _drop_prefixes(parsers, varying)
    return [x for parser in parsers for x in parser.equations(spellings)]


def _stem(text: str) -> str:
    """Return the name in the token of a derivative or a differential."""
    return text.removeprefix(DIFFERENTIAL).rstrip("'")


def _lines(text: str) -> list[str]:
    """Split a text before each further line with an equals sign. Each part keeps its place."""
    text = _UNIT.sub(blank, ROW_GAP.sub(blank, unwrapped(text))).replace("<-", " =")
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
    lexer = EquationLexer

    def __init__(
        self, label: str, text: str, runs: Runs, variables: Variables, whole: Collection[str]
    ) -> None:
        """The `whole` names are never split, even where letters side by side are a product."""
        super().__init__(label, text, Scope(), runs, whole)
        self.variables = variables
        self.spellings: dict[str, str] = {}

    def mentions(self) -> Iterator[tuple[int, str, int]]:
        """Yield the index of each name, the name without its dots, and its derivative's order."""
        for i, token in enumerate(self.tokens):
            if token.kind == "name" and token.text != DIFFERENTIAL + "t":
                yield i, *self._derivative(i)

    def _derivative(self, i: int) -> tuple[str, int]:
        text = self.tokens[i].text
        order = next(k for k in range(len(self.tokens)) if self.tokens[i + 1 + k].text != "'")
        order += text.count("'") + text.startswith(DIFFERENTIAL)
        if dotted := _DOTTED.fullmatch(_stem(text)):
            return dotted[1], 1 + len(dotted[2]) + order
        return _stem(text), order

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

    def equations(self, spellings: dict[str, str]) -> list[Equation]:
        """Read one or more equations, with semicolons or commas between them."""
        self.spellings = spellings
        found: list[Equation] = []
        while not found or (self.take(";", ",") and self.peek().kind != END):
            start = self.at
            left = self.run(self.peek(), do.scalar, self.sum())
            self.expect("=")
            self.take("=")
            right = self.run(self.peek(), do.scalar, self.sum())
            texts = (token.text for token in self.tokens[start : self.at])
            found.append(Equation(left, right, any(x.startswith(DIFFERENTIAL) for x in texts)))
        self.expect(END)
        return found

    def _name(self, token: Token, callable_: bool) -> Value:
        if token.text == DIFFERENTIAL + "t":
            return DT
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
