"""The value of a snippet of Python, MATLAB or C++. It is read as algebra, and never executed."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import sympy as sp

from ..._base.errors import DeriveError, LimitError, error_at
from ..grammar import arithmetic as do
from ..grammar import arrays
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.cursor import END
from ..grammar.declarations import INTEGER_TYPES, Aliases, eigen_shape, is_modelled
from ..grammar.formula_parser import FormulaParser
from ..grammar.language import Algebra, Syntax
from ..grammar.scope import Scope, match
from ..grammar.tokens import LIBRARIES, NAME
from ..grammar.values import name_of
from . import effects
from .inputs import Inputs
from .statements import Code, Header, Span
from .storage import INDIRECTION, Storage

# Each assignment can double a formula. No check of one this large would end in time.
MAX_NODES = 200_000
EQUALS = r"(?<![<>=!~]):?=(?!=)"
_UNSET = sp.Dummy("unset")  # an entry of a matrix that was declared with no values

# Statements that set nothing. What they call is still looked at.
_IDLE = re.compile(
    r"(?:using|syms|clc|close|format|global)\b[\w :,]*|pass|end|endfunction|clear(?: all)?"
    r"|(?:import|from|assert)\b(?! *=).*|(?:print|disp|fprintf|printf|pprint) *\(.*\)"
    r"|(?:std::)?cout\s*<<.*|[\w, ]+= *(?:\w+\.)?(?:symbols|Symbol)\([^()]*\)",
    re.DOTALL,
)
_SYMBOLS = re.compile(r"syms\b([\w ]*)|([\w, ]+)= *(?:\w+\.)?(?:symbols|Symbol)\(")
_FOREIGN_DECLARATION = re.compile(r"(?:(?:let|var|val|const|final|local|mut)\s+)+(?=\w+\s*=)")
_TRANSPOSED = re.compile(r"\.transpose\(\)(?!\)?\.eval)")
_CONSTANTS = {"pi", "e", "E", "i", "j", "I"}
_UNREAD_CONSTANTS = {"tau", "inf", "nan", "euler_gamma"}  # of libraries; none is the time
_TYPE = re.compile(
    r"(?:(?:const|constexpr|static)\s+)*(?!return\b)"
    r"(?P<type>[A-Za-z_][\w:]*(?:\s*<[^<>]*>)?)(?:\s+const)?(?:\s*&\s*|\s+|(?<=>))(?=[A-Za-z_])"
)
_TARGET = re.compile(
    rf"(?P<name>{NAME}|[^\W\d]\w*)\s*(?::[^=]*|(?P<index>[(\[].*[)\]]))?", re.DOTALL
)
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
    if _FOREIGN_DECLARATION.match(first):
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
    files hold much else. Whatever it may have changed is such an error too.
    """

    parser_class = FormulaParser

    def __init__(self, label: str, source: str, scope: Scope) -> None:
        assert scope.language is not None
        self.label = label
        self.source = source
        self.syntax, self.algebra, self.foreign = scope.language
        self.scope = replace(scope, variables={}, integers=set(), used=set())
        self._outer = scope
        self._storage = Storage()
        self._inputs = Inputs(label, self.scope)
        self._aliases = Aliases()
        self._unmodelled: dict[str, DeriveError] = {}  # by the type of the variable
        self._lasting: set[str] = set()  # the variables that outlive a call of the function
        self._right_side = ""  # of the statement that is being read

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
        statements = code.statements
        if self.syntax is Syntax.MATLAB:
            statements = [x for line in statements for x in line.split(",") if x.text]
        last = next((x for x in statements[::-1] if not _IDLE.fullmatch(x.text)), None)
        entered = False
        body_indent = 0
        for i, statement in enumerate(statements):
            if header and not entered and statement.start > header.start:
                entered = True
                self._enter(header)
                body_indent = self._indent(statement)
            if statement.text == "return" or (entered and statement.text in ("end", "endfunction")):
                self._refuse_late_changes(statements[i + 1 :])
                break
            if re.match(r"return\b", statement.text):
                self._refuse_late_changes(statements[i + 1 :])
                return self._returned(statement.part(len("return")), suits)
            if self._aliases.read(statement.text):
                continue
            if _IDLE.fullmatch(statement.text):
                self._pass_over(statement)
            elif self.syntax is Syntax.PYTHON and self._indent(statement) < body_indent:
                raise self._fail(statement, "this follows a function that returns nothing")
            elif not self.read(statement):
                if statement is not last or statement.text[0] in "+-":
                    raise self._fail(statement, "this is neither an assignment nor the result")
                return self._returned(statement, suits)
        if header and header.outputs:
            return self._variable(self._one_of(list(header.outputs), suits))
        return self._variable(self._last_variable(suits))

    def _indent(self, statement: Span) -> int:
        line = self.source[self.source.rfind("\n", 0, statement.start) + 1 : statement.start]
        return len(line) - len(line.lstrip())

    def _enter(self, header: Header) -> None:
        variables = self.scope.variables
        self.scope.integers.update(header.integers)
        self._inputs.arguments = tuple(x for x in header.parameters if x not in ("self", "cls"))
        for name in self._inputs.arguments:
            variables.pop(name, None)
            self.scope.spell(name)
            if name in _CONSTANTS and not match(name, self.scope.values):
                variables[name] = DeriveError(f"{self.label}: the argument {name} has no meaning")
        self._lasting |= variables.keys() - set(header.parameters)

    def _refuse_late_changes(self, statements: list[Span]) -> None:
        """What follows a function runs before it is called, and may change what it uses."""
        for statement in statements:
            *targets, body = statement.split(EQUALS)
            names = effects.endangered(body.text, is_cpp=False)
            names = {x for x in names if is_matrix(self.scope.variables.get(x))}
            names |= {x for target in targets for x in re.findall(NAME, target.text)}
            for name in sorted(names & self._lasting & self.scope.variables.keys()):
                raise self._fail(statement, f"this changes {name}, which the function may use")

    def _pass_over(self, statement: Span) -> None:
        """A statement that sets nothing may still forget a variable, or give a name a meaning."""
        variables = self.scope.variables
        text = statement.text
        if text.startswith("clear"):
            variables.clear()
        elif found := _SYMBOLS.match(text):
            for name in re.findall(r"\w+", found[1] or found[2] or ""):
                variables.pop(name, None)
        elif bound := effects.imported(text):
            for name, is_usual in bound.items():
                variables.pop(name, None)
                is_called = re.search(rf"(?<![\w.]){name}\(", self.source)
                if not is_usual and re.fullmatch(LIBRARIES, name):
                    raise self._fail(statement, f"{name} is not the usual library of that name")
                if name in _UNREAD_CONSTANTS if is_usual else is_called or name in _CONSTANTS:
                    variables[name] = self._fail(statement, f"this {name} is not one that is known")
                    self.scope.used.add(name)
        elif self.syntax is not Syntax.PYTHON and re.search(EQUALS, text):
            raise self._fail(statement, "an assignment within this statement is not read")
        else:
            self._spoil(statement)

    def _spoil(self, span: Span) -> None:
        """Give up each variable that an expression which is not read may have changed."""
        variables = self.scope.variables
        is_cpp = self.syntax is Syntax.CPP
        if self.syntax is Syntax.MATLAB and not self.foreign:  # It passes copies.
            if not re.search(rf"\b(?:eval\w*|assignin|load)\b|{EQUALS}|\+\+|--", span.text):
                return
            names = {*variables, *re.findall(NAME, span.text)}
        else:
            names = effects.endangered(span.text, is_cpp)
        if names & self._storage.frozen.keys():
            names |= self._storage.frozen.keys()
        assigns = bool(re.search(r":=|\+\+|--|[(,]\s*&" + f"|{EQUALS}" * is_cpp, span.text))
        for name in names | variables.keys():
            value = variables.get(name)
            is_field = "." in name and name.partition(".")[0] in names
            is_changeable = is_matrix(value) or (value is not None and is_cpp) or assigns
            if is_field or (name in names and is_changeable and name not in self._storage.constant):
                message = f"this is not read, and may change {name}; leave the statement out"
                variables[name] = self._fail(span, message)

    def _fail(self, span: Span, message: str) -> DeriveError:
        return error_at(self.label, self.source, span.start, message)

    def _parser(self, span: Span) -> FormulaParser:
        if self.syntax in (Syntax.CPP, Syntax.MATLAB) and re.search(r"\+\+|--", span.text):
            raise self._fail(span, "++ and -- are not read")
        return self.parser_class(self.label, span.placed(self.source), self.scope)

    def _value(self, span: Span) -> Value:
        if _EMPTY.fullmatch(span.text):
            ones = self._value(Span(span.text.replace("empty", "ones ", 1), span.start))
            return arrays.entrywise(do.multiply, ones, _UNSET) if is_matrix(ones) else ones
        self._right_side = span.text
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
        if self.foreign and (found := _FOREIGN_DECLARATION.match(statement.text)):
            return all(map(self._read, statement.part(found.end()).split(",")))
        return self._read(statement)

    def _read(self, statement: Span) -> bool:
        if self.syntax is Syntax.CPP:
            if self._aliases.resolved(statement.text) != statement.text:
                statement = Span(self._aliases.resolved(statement.text), statement.start)
            if found := _TYPE.match(statement.text):
                for declarator in statement.part(found.end()).split(","):
                    name, *rest = re.split(r"(?=\W)", declarator.text, maxsplit=1)
                    self._lasting.discard(name)
                    self._declare(found["type"], declarator)
                    if "static" in found[0].split():
                        self._make_static(name, declarator)
                    self._storage.declare(name, found[0], "".join(rest), self.scope.variables)
                return True
            if found := _FILLED.match(statement.text):
                items = statement.part(found.end())
                name = found["name"]
                self._refuse_part(name, statement)
                self._store(name, items, lambda: self._filled(name, items))
                return True
            if found := _SET.fullmatch(statement.text):
                sizes = statement.part(*found.span("sizes"))
                kind = "eye" if found["kind"] == "Identity" else "zeros"
                shape = self._parser(sizes).items() if sizes.text else self._shape(found["name"])
                self._store(
                    found["name"], sizes, lambda: do.special_matrix(kind, *map(sp.S, shape))
                )
                return True
            if len(statement.split(",")) > 1 and re.search(EQUALS, statement.text):
                raise self._fail(statement, "the comma operator is not read; use a semicolon")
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
        if name in re.findall(NAME, items.text) or f"{name}." in items.text:
            raise self._fail(items, f"Eigen overwrites {name} while it reads these values")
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
        self._unmodelled.pop(name, None)
        if not is_modelled(kind):
            message = f"the type {kind} is not read; write double or an Eigen::Matrix of doubles"
            self._unmodelled[name] = self.scope.variables[name] = self._fail(target, message)
        if bodies:
            self._store(name, bodies[0], lambda: self._initial_value(kind, name, bodies[0]))
        elif index.text.startswith("(") and not re.search("Matrix|Vector", kind):
            self._store(name, index, lambda: self._initial_value(kind, name, index))
        elif index.text:
            sizes = Span(re.sub(r"\]\s*\[", ", ", index.text), index.start).part(1, -1)
            self._store(name, index, lambda: _unset(*self._parser(sizes).items()))
        elif kind in INTEGER_TYPES:
            self.scope.integers.add(name)
        elif shape := eigen_shape(kind):
            self._store(name, index, lambda: _unset(*map(sp.Integer, shape)))

    def _make_static(self, name: str, declarator: Span) -> None:
        self._lasting.add(name)
        value = self.scope.variables.get(name)
        if isinstance(value, sp.Basic) and value.free_symbols - {_UNSET}:
            message = f"{name} is static, so it keeps the value from the first call"
            self.scope.variables[name] = self._fail(declarator, message)

    def _refuse_part(self, name: str, target: Span) -> None:
        """F.flat and its like are not variables of their own."""
        owner = re.split(r"\.|->", name)[0]
        is_array = is_matrix(self.scope.variables.get(owner)) or owner in self._storage.frozen
        if owner != name and (is_array or re.fullmatch(LIBRARIES, owner)):
            raise self._fail(target, f"an assignment to a part of {owner} is not read")

    def _initial_value(self, kind: str, name: str, body: Span) -> Value:
        parser = self._parser(body)
        value = parser.whole()
        if kind in INTEGER_TYPES and (is_matrix(value) or not value.is_Integer):
            raise self._fail(body, f"{name} is an integer, so this value would be cut off")
        is_subtracted = re.search(rf"\b{name}\s*-|-[\s(]*{name}\b", self.source)
        if re.search("unsigned|size_t", kind) and is_subtracted:
            raise self._fail(body, f"{name} is unsigned, so a difference may wrap round")
        if kind in INTEGER_TYPES or (kind == "auto" and parser.is_integer()):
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
        if any(isinstance(x, DeriveError) for x in values):
            self._spoil(body)
        for i, (target, value) in enumerate(zip(targets, values, strict=True)):
            self._refuse_part(target.text, target)
            self._right_side = bodies[min(i, len(bodies) - 1)].text
            self._keep(target.text, value)
        for target, source in zip(targets, bodies, strict=False):
            self._freeze(target.text, source if len(bodies) == len(targets) else body, shared=False)

    def _assign(self, targets: list[Span], body: Span) -> None:
        value = self._value(body)
        if isinstance(value, DeriveError):
            self._spoil(body)
        for target in targets:
            found = _TARGET.fullmatch(target.text)
            if not found:
                raise self._fail(target, "only a name or its entries can be assigned to")
            name = found["name"] if found["name"].isascii() else name_of(self.label, found["name"])
            self._refuse_part(name, target)
            if self.foreign and isinstance(value, sp.Integer) and "." not in body.text:
                self.scope.integers.add(name)
            if name in self.scope.integers and not isinstance(value, sp.Integer):
                raise self._fail(body, f"{name} is an integer, so this value would be cut off")
            if self.syntax is Syntax.CPP and self._is_overwritten(name, body, value):
                raise self._fail(body, f"Eigen overwrites {name} while it transposes; add .eval()")
            if found["index"]:
                self._refuse_frozen(target, name)
                index = target.part(found.start("index"))
                self._spoil(index)
                self._keep(name, self._with_entries(name, index, value))
            else:
                self._keep(name, value)
                self._freeze(name, body, shared=len(targets) > 1)

    def _is_overwritten(self, name: str, body: Span, value: Value) -> bool:
        """Whether Eigen reads entries that it has written. Only a matrix product copies first."""
        variables = self.scope.variables
        old = variables.get(name)
        if not is_matrix(old) or old is None or value == old == old.T:
            return False
        for term in body.split(r"[-+]"):
            words = [(x.text, re.findall(r"\w+\b(?!\()", x.text)) for x in term.split(r"\*")]
            factors = [
                (x, names) for x, names in words if any(map(is_matrix, map(variables.get, names)))
            ]
            if len(factors) == 1 and name in factors[0][1] and _TRANSPOSED.search(factors[0][0]):
                return True
        return False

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

    def _store(self, name: str, source: Span, read: Callable[[], Value]) -> None:
        value = _attempt(read)
        if isinstance(value, DeriveError):
            self._spoil(source)
        self._right_side = source.text
        self._keep(name, value)

    def _keep(self, name: str, value: Value) -> None:
        if self.syntax is Syntax.CPP and name in self._storage.frozen:
            raise DeriveError(f"{self.label}: {name} {self._storage.frozen[name]}")
        if name in self._lasting and name in self.scope.used:
            value = DeriveError(
                f"{self.label}: {name} is static or global, so each call starts from the last one's"
            )
        value = self._kept(name, self._unmodelled.get(name, value))
        if value is None:
            return
        for field in [x for x in self.scope.variables if x.startswith(f"{name}.")]:
            self.scope.variables[field] = DeriveError(f"{self.label}: {name} is replaced later")
        if not isinstance(value, DeriveError) and _too_large(value):
            raise LimitError(f"{self.label}: {name} has more terms than the limit of {MAX_NODES}")
        self.scope.variables.pop(name, None)
        self.scope.variables[name] = value
        self.scope.used.discard(name)

    def _kept(self, name: str, value: Value) -> Value | None:
        return self._inputs.kept(name, value, self._right_side)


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
