"""The value of a snippet of Python, MATLAB or C++. It is read as algebra, and never executed."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import sympy as sp

from .._errors import DeriveError, LimitError, error_at
from . import arithmetic as do
from . import arrays
from .arithmetic import Value, is_matrix
from .cursor import END
from .formula_parser import FormulaParser
from .language import Algebra, Syntax
from .scope import Scope, UnknownNameError, match, unqualified
from .statements import Code, Span
from .storage import INDIRECTION, Storage
from .tokens import NAME, eigen_shape
from .values import name_of

# Each assignment can double a formula. No check of one this large would end in time.
MAX_NODES = 200_000
EQUALS = r"(?<![<>=!~]):?=(?!=)"
_UNSET = sp.Dummy("unset")  # an entry of a matrix that was declared with no values

_IDLE = re.compile(
    r"(?:import|from|using|typedef|syms|assert|clc|close|format|global)\b(?! *=).*|pass|end"
    r"|endfunction|clear(?: all)?|(?:print|disp|fprintf|printf|pprint) *\(.*|(?:std::)?cout\b.*"
    r"|[\w, ]+= *(?:\w+\.)?(?:symbols|Symbol)\(.*",
    re.DOTALL,
)
_TYPE = re.compile(
    r"(?:(?:const|constexpr|static)\s+)*(?!return\b)"
    r"(?P<type>[A-Za-z_][\w:]*(?:\s*<[^<>]*>)?)(?:\s+const)?(?:\s*&\s*|\s+|(?<=>))(?=[A-Za-z_])"
)
_INTEGER_TYPES = {"int", "long", "short", "unsigned", "size_t", "std::size_t"}
_TARGET = re.compile(rf"(?P<name>{NAME}|[^\W\d]\w*)\s*(?::[^=]*|(?P<index>[(\[].*))?", re.DOTALL)
_FILLED = re.compile(rf"(?P<name>{NAME})\s*<<")
_SET = re.compile(rf"(?P<name>{NAME})\.set(?P<kind>Identity|Zero)\((?P<sizes>[^()]*)\)")
_EMPTY = re.compile(r"(?:np|numpy|torch)\.empty\((?:[^()]|\([^()]*\))*\)")


class Result(NamedTuple):
    value: Value
    name: str = ""  # of the variable that held it


def is_snippet(code: Code, syntax: Syntax) -> bool:
    """Whether this is code, rather than one expression or one equation."""
    first = code.statements[0].text
    if code.header or re.match(r"return\b", first):
        return True
    if syntax is Syntax.CPP and (_TYPE.match(first) or _FILLED.match(first)):
        return True
    if len(code.statements) == 1:
        return syntax is Syntax.PYTHON and bool(re.match(rf"self\.|{NAME} *:", first))
    drawn = re.search("[⎡⎢⎣]", first)
    return not drawn and any(re.search("=|<<", x.text) for x in code.statements)


class Snippet:
    """The variables of a snippet, as its statements are read in turn.

    An assignment that cannot be read is an error only when its variable is used, since source
    files hold much else.
    """

    parser_class = FormulaParser

    def __init__(self, label: str, source: str, scope: Scope) -> None:
        assert scope.language is not None
        self.label = label
        self.source = source
        self.syntax, self.algebra = scope.language
        self.scope = replace(scope, variables={}, integers=set(), used=set())
        self._outer = scope
        self._storage = Storage()

    def result(self, code: Code, suits: Callable[[str], bool]) -> Result:
        """What is returned or comes last. `suits` tells the usual names of what is wanted."""
        result = self._run(code, suits)
        if result.value.has(_UNSET):
            raise DeriveError(f"{self.label}: some entries are declared but never given a value")
        self._outer.used |= self.scope.used
        return result

    def _run(self, code: Code, suits: Callable[[str], bool]) -> Result:
        header = code.header
        for statement in code.statements:
            if self.syntax is Syntax.CPP and INDIRECTION.search(statement.text):
                message = "pointers, Eigen::Ref, Eigen::Map and their like are not read; use a copy"
                raise self._fail(statement, message)
        statements = [x for x in code.statements if not _IDLE.fullmatch(x.text)]
        entered = False
        for statement in statements:
            if header and not entered and statement.start > header.start:
                entered = True
                self.scope.integers.update(header.integers)
                for name in header.parameters:
                    self.scope.variables.pop(name, None)
            if re.match(r"return\b\s*\S", statement.text):
                return self._returned(statement.part(len("return")), suits)
            if statement.text == "return":
                break
            if not self.read(statement):
                if statement is not statements[-1] or statement.text[0] in "+-":
                    raise self._fail(statement, "this is neither an assignment nor the result")
                return self._returned(statement, suits)
        if header and header.outputs:
            return self._variable(self._one_of(list(header.outputs), suits))
        return self._variable(self._last_variable(suits))

    def _fail(self, span: Span, message: str) -> DeriveError:
        return error_at(self.label, self.source, span.start, message)

    def _parser(self, span: Span) -> FormulaParser:
        return self.parser_class(self.label, span.placed(self.source), self.scope)

    def _value(self, span: Span) -> Value:
        if _EMPTY.fullmatch(span.text):
            ones = self._value(Span(span.text.replace("empty", "ones ", 1), span.start))
            return arrays.entrywise(do.multiply, ones, _UNSET) if is_matrix(ones) else ones
        return _attempt(lambda: self._parser(span).whole())

    def _returned(self, span: Span, suits: Callable[[str], bool]) -> Result:
        items = span.split(",")
        if len(items) > 1:
            names = [x.text for x in items]
            span = items[names.index(self._one_of(names, suits))]
        name = span.text if span.text in self.scope.variables else ""
        return Result(self._parser(span).whole(), name)

    def _one_of(self, names: list[str], suits: Callable[[str], bool]) -> str:
        if len(names) == 1:
            return names[0]
        fitting = [name for name in names if suits(name)]
        if len(fitting) != 1:
            listed = ", ".join(name[:20] for name in names)
            raise DeriveError(f"{self.label} has several results ({listed}); keep one")
        self.scope.notes.append(f"Of the snippet's results, {fitting[0]} was checked.")
        return fitting[0]

    def _last_variable(self, suits: Callable[[str], bool]) -> str:
        """The last one to be set, unless an earlier one has the usual name and fed no other."""
        names = list(self.scope.variables)
        if not names:
            raise DeriveError(f"{self.label} has no result")
        name = names[-1]
        fitting = [x for x in names if suits(x) and x not in self.scope.used]
        if len(fitting) == 1 and not suits(name):
            name = fitting[0]
        if len(names) > 1:
            self.scope.notes.append(f"The snippet's result was taken to be {name}.")
        return name

    def _variable(self, name: str) -> Result:
        if name not in self.scope.variables:
            raise DeriveError(f"{self.label} never gives {name} a value")
        value = self.scope.variables[name]
        if isinstance(value, DeriveError):
            raise value
        return Result(value, name)

    def read(self, statement: Span) -> bool:
        """Read a statement, and return whether it set something."""
        if self.syntax is Syntax.CPP:
            if found := _TYPE.match(statement.text):
                for declarator in statement.part(found.end()).split(","):
                    self._declare(found["type"], declarator)
                    name, *rest = re.split(r"(?=\W)", declarator.text, maxsplit=1)
                    self._storage.declare(name, found[0], "".join(rest), self.scope.variables)
                return True
            if found := _FILLED.match(statement.text):
                items = statement.part(found.end())
                name = found["name"]
                self._store(name, lambda: self._filled(name, items))
                return True
            if found := _SET.fullmatch(statement.text):
                sizes = statement.part(*found.span("sizes"))
                kind = "eye" if found["kind"] == "Identity" else "zeros"
                shape = self._parser(sizes).items() if sizes.text else self._shape(found["name"])
                self._store(found["name"], lambda: do.special_matrix(kind, *map(sp.S, shape)))
                return True
        *targets, body = statement.split(EQUALS)
        if len(targets) == 1 and targets[0].text[-1:] in tuple("+-*/@"):
            target = targets[0].part(0, -1)
            sign = "**" if targets[0].text.endswith("**") else targets[0].text[-1]
            target = target.part(0, -1) if sign == "**" else target
            self._refuse_frozen(target, target.text)
            self._assign([target], Span(f"{target.text} {sign} ({body.text})", target.start))
        elif len(targets) == 1 and len(targets[0].split(",")) > 1:
            self._unpack(targets[0].split(","), body)
        elif targets:
            self._assign(targets, body)
        return bool(targets)

    def _shape(self, name: str) -> tuple[int, int]:
        """The shape of a matrix. One that is declared elsewhere has the shape of A."""
        value = self.scope.variables.get(name)
        return value.shape if is_matrix(value) and value is not None else self.scope.dynamics.shape

    def _filled(self, name: str, items: Span) -> Value:
        values = self._parser(items).items()
        try:
            return arrays.comma_initialized(*self._shape(name), values)
        except DeriveError as error:
            raise self._fail(items, str(error)) from None

    def _declare(self, kind: str, declarator: Span) -> None:
        target, *bodies = declarator.split(EQUALS)
        found = _TARGET.fullmatch(target.text)
        if not found or len(bodies) > 1:
            raise self._fail(target, "cannot read this declaration")
        name = found["name"]
        index = target.part(found.end("name"))
        if bodies:
            self._store(name, lambda: self._initial_value(kind, name, bodies[0]))
        elif index.text.startswith("(") and not re.search("Matrix|Vector", kind):
            self._store(name, lambda: self._initial_value(kind, name, index))
        elif index.text:
            sizes = Span(re.sub(r"\]\s*\[", ", ", index.text), index.start).part(1, -1)
            self._store(name, lambda: _unset(*self._parser(sizes).items()))
        elif shape := eigen_shape(kind):
            self._store(name, lambda: _unset(*map(sp.Integer, shape)))

    def _initial_value(self, kind: str, name: str, body: Span) -> Value:
        parser = self._parser(body)
        value = parser.whole()
        if kind in _INTEGER_TYPES and (is_matrix(value) or not value.is_Integer):
            raise self._fail(body, f"{name} is an integer, so this value would be cut off")
        if kind in _INTEGER_TYPES or (kind == "auto" and parser.is_integer()):
            self.scope.integers.add(name)
        return value

    def _unpack(self, targets: list[Span], body: Span) -> None:
        """a, b = c, d, in which every value is taken before any is stored."""
        if not all(re.fullmatch(NAME, x.text) for x in targets):
            raise self._fail(targets[0], "only names can be assigned to together")
        bodies = body.split(",")
        if len(bodies) == len(targets):
            values = [self._value(x) for x in bodies]
        else:
            values = [self._fail(body, "give each name a value of its own")] * len(targets)
        for target, value in zip(targets, values, strict=True):
            self._keep(target.text, value)
        for target, source in zip(targets, bodies, strict=False):
            self._freeze(target.text, source if len(bodies) == len(targets) else body, shared=False)

    def _assign(self, targets: list[Span], body: Span) -> None:
        value = self._value(body)
        for target in targets:
            found = _TARGET.fullmatch(target.text)
            if not found:
                raise self._fail(target, "only a name or its entries can be assigned to")
            name = found["name"] if found["name"].isascii() else name_of(self.label, found["name"])
            if name in self.scope.integers and not isinstance(value, sp.Integer):
                raise self._fail(body, f"{name} is an integer, so this value would be cut off")
            if self.syntax is Syntax.CPP and _aliases(name, body.text, value):
                raise self._fail(body, f"Eigen overwrites {name} while it transposes; add .eval()")
            if found["index"]:
                self._refuse_frozen(target, name)
                index = target.part(found.start("index"))
                self._keep(name, self._with_entries(name, index, value))
            else:
                self._keep(name, value)
                self._freeze(name, body, shared=len(targets) > 1)

    def _freeze(self, name: str, body: Span, shared: bool) -> None:
        """Note the arrays in which Python would do more, or less, than an assignment says."""
        pythonic = self.syntax is Syntax.PLAIN and self.algebra in (Algebra.ARRAYS, Algebra.UNCLEAR)
        if self.syntax is not Syntax.PYTHON and not pythonic:
            return
        values = self.scope.defaults | self.scope.values | self.scope.variables
        text = self.source[body.start : body.start + len(body.text)]  # with its dtype
        for owner in re.findall(r"(\w+)\.dtype\b", text):
            if self._storage.holds_integers(owner, self.scope.variables):
                raise self._fail(body, f"{owner}.dtype is a type of integers; write dtype=float")
        self._storage.bind(name, body.text, text, values, shared)

    def _refuse_frozen(self, target: Span, name: str) -> None:
        if name in self._storage.frozen:
            raise self._fail(target, f"{name} {self._storage.frozen[name]}")

    def _with_entries(self, name: str, index: Span, value: Value) -> Value:
        grows = self.syntax in (Syntax.MATLAB, Syntax.PLAIN) and index.text.startswith("(")
        grows = grows and self.algebra is not Algebra.ARRAYS
        old = self.scope.variables.get(name, sp.S.Zero if grows else None)
        if old is None:
            return self._fail(index, f"{name} has no value yet; start from eye or zeros")
        for x in (old, value):
            if isinstance(x, DeriveError):
                return x
        M = old if is_matrix(old) else arrays.plain(old)
        parser = self._parser(index)
        selection = parser.selection(M)
        parser.expect(END)
        try:
            return arrays.with_entries(M, selection, value, grows)
        except DeriveError as error:
            raise self._fail(index, str(error)) from None

    def _store(self, name: str, read: Callable[[], Value]) -> None:
        self._keep(name, _attempt(read))

    def _keep(self, name: str, value: Value) -> None:
        if self.syntax is Syntax.CPP and name in self._storage.frozen:
            raise DeriveError(f"{self.label}: {name} {self._storage.frozen[name]}")
        if self._is_input(name, value):
            return
        if not isinstance(value, DeriveError) and _too_large(value):
            raise LimitError(f"{self.label}: {name} has more terms than the limit of {MAX_NODES}")
        self.scope.variables.pop(name, None)
        self.scope.variables[name] = value
        self.scope.used.discard(name)

    def _is_input(self, name: str, value: Value) -> bool:
        """Whether this only gives a parameter, or the time, its value for one run of the code."""
        scope = self.scope
        bare = unqualified(name)
        if name in scope.variables or name in scope.used:
            return False
        symbol = scope.values.get(match(bare, scope.values) or "")
        if not (isinstance(symbol, sp.Symbol) or scope.may_be_input(bare)):
            return False
        if isinstance(value, DeriveError):
            foreign = isinstance(value, UnknownNameError)
        else:
            guessed = value.free_symbols & set((scope.guesses or {}).values())
            foreign = not is_matrix(value) and (value.is_number or bool(guessed))
        if foreign:
            scope.notes.append(f"The snippet's value for {bare} was set aside: it stays a symbol.")
        return foreign


def _aliases(name: str, text: str, value: Value) -> bool:
    """Whether F = F.transpose() reads entries that it has written. A product makes a copy first."""
    is_read = re.search(rf"(?<![\w.]){re.escape(name)}\.transpose\(\)(?!\.eval)", text)
    return bool(is_read) and "*" not in text and is_matrix(value) and value != value.T


def _attempt(read: Callable[[], Value]) -> Value:
    """A value, or the error to raise if it is ever needed."""
    try:
        return read()
    except LimitError:
        raise
    except DeriveError as error:
        return error


def _unset(*sizes: Value) -> Value:
    shape = (*sizes, sp.S.One) if len(sizes) == 1 else sizes
    return do.special_matrix("ones", *shape) * _UNSET


def _too_large(value: Value) -> bool:
    nodes = (node for entry in arrays.plain(value) for node in sp.preorder_traversal(entry))
    return next(islice(nodes, MAX_NODES, None), None) is not None
