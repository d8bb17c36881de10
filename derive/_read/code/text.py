"""The front end for MATLAB and plain text, and what C++ has in common with them."""

from __future__ import annotations

import re

import sympy as sp

from ..._base.errors import DeriveError
from ..grammar.arithmetic import Value
from ..grammar.formula_parser import FormulaParser
from ..grammar.language import Algebra, Syntax
from ..grammar.tokens import NAME
from ..grammar.values import name_of
from . import effects
from .interpreter import NO_ASSIGNMENT, Interpreter, Result, value_or_error
from .statements import Code, Span

EQUALS = r"(?<![<>=!~]):?=(?!=)"
TARGET = re.compile(rf"(?P<name>{NAME}|[^\W\d]\w*)\s*(?P<index>[(\[].*[)\]])?", re.DOTALL)
_FOREIGN_DECLARATION = re.compile(r"(?:(?:let|var|val|const|final|local|mut)\s+)+(?=\w+\s*=)")
# These statements set nothing. What they call is still looked at.
_NO_EFFECT = re.compile(
    r"(?:using|syms|clc|close|format|global)\b[\w :,]*|end|endfunction|clear(?: all)?"
    r"|(?:import|assert)\b(?! *=).*|(?:print|disp|fprintf|printf|pprint) *\(.*\)"
    r"|(?:std::)?cout\s*<<.*",
    re.DOTALL,
)
_RETURN = re.compile(r"return\b")


class TextFrontEnd:
    """This hands the statements of a text to the interpreter, and finds its result."""

    parser_class = FormulaParser

    def __init__(self, interpreter: Interpreter) -> None:
        assert interpreter.scope.language is not None
        self.interpreter = interpreter
        self.variables = interpreter.variables
        self.language = interpreter.scope.language

    @staticmethod
    def is_snippet(code: Code) -> bool:
        """Tell whether this is code, rather than one expression or one equation."""
        first = code.statements[0].text
        if code.header or _RETURN.match(first) or _FOREIGN_DECLARATION.match(first):
            return True
        is_drawn = any(x in first for x in "⎡⎢⎣")
        assigns = any("=" in x.text or "<<" in x.text for x in code.statements)
        return len(code.statements) > 1 and assigns and not is_drawn

    def result(self, code: Code) -> Result:
        """Return what the code returns or sets last."""
        interpreter = self.interpreter
        header = code.header
        statements = self._statements(code)
        last = next((x for x in statements[::-1] if not _NO_EFFECT.fullmatch(x.text)), None)
        entered = False
        for i, statement in enumerate(statements):
            if header and not entered and statement.start > header.start:
                entered = True
                self.variables.integers.update(header.integers)
                interpreter.enter(header.parameters)
            if statement.text == "return" or (entered and statement.text in ("end", "endfunction")):
                self._refuse_late_changes(statements[i + 1 :])
                break
            if _RETURN.match(statement.text):
                self._refuse_late_changes(statements[i + 1 :])
                return self._returned(statement.part(len("return")))
            if _NO_EFFECT.fullmatch(statement.text):
                self._skip(statement)
            elif not self.read(statement):
                if statement is not last or statement.text[0] in "+-":
                    raise self._fail(statement, NO_ASSIGNMENT)
                return self._returned(statement)
        if not (header and header.outputs):
            return interpreter.last_variable()
        name = header.outputs[interpreter.one_of(list(header.outputs))]
        missing = DeriveError(f"{interpreter.label} never gives {name} a value")
        return interpreter.result(self.variables.get(name, missing), name)

    def _statements(self, code: Code) -> list[Span]:
        if self.language.syntax is not Syntax.MATLAB:
            return code.statements
        return [part for line in code.statements for part in line.split(",") if part.text]

    def _returned(self, span: Span) -> Result:
        items = span.split(",")
        span = items[self.interpreter.one_of([x.text for x in items])]
        return self.interpreter.result(self._value(span), span.text)

    def _refuse_late_changes(self, statements: list[Span]) -> None:
        for statement in statements:
            *targets, body = statement.split(EQUALS)
            assigned = {x for target in targets for x in effects.names_in(target.text)}
            handed = effects.handed_over(body.text)
            self.interpreter.refuse_late_changes(statement.start, handed, assigned)

    def _skip(self, statement: Span) -> None:
        """A statement that sets nothing may still forget a variable."""
        command, *names = statement.text.replace(",", " ").split()
        if command == "clear":
            self.variables.clear()
        elif command == "syms":
            for name in names:
                self.variables.pop(name, None)
        elif re.search(EQUALS, statement.text):
            raise self._fail(statement, "an assignment within this statement is not read")
        else:
            self._spoil(statement)

    def read(self, statement: Span) -> bool:
        """Read a statement, and return whether it set something."""
        if self.language.foreign and (found := _FOREIGN_DECLARATION.match(statement.text)):
            return all(map(self._read, statement.part(found.end()).split(",")))
        return self._read(statement)

    def _read(self, statement: Span) -> bool:
        *targets, body = statement.split(EQUALS)
        if len(targets) == 1 and targets[0].text[-1:] in tuple("+-*/@"):
            sign = "**" if targets[0].text.endswith("**") else targets[0].text[-1]
            target = targets[0].part(0, -len(sign))
            body = Span(f"{target.text} {sign} ({body.text})", target.start)
            self._assign(target, body, self._value(body))
        elif len(targets) == 1 and (names := targets[0].split(","))[1:]:
            bodies = body.split(",")
            if len(bodies) != len(names):
                raise self._fail(body, "give each name a value of its own")
            # Every value is taken before any is stored.
            for assignment in zip(names, bodies, [self._value(x) for x in bodies], strict=True):
                self._assign(*assignment)
        elif targets:
            value = self._value(body)
            for target in targets:
                self._assign(target, body, value)
        return bool(targets)

    def _assign(self, target: Span, body: Span, value: Value) -> None:
        found = TARGET.fullmatch(target.text)
        if not found:
            raise self._fail(target, "only a name or its entries can be assigned to")
        name = found["name"]
        name = name if name.isascii() else name_of(self.interpreter.label, name)
        self.interpreter.require_variable(target.start, name)
        if self.language.foreign and isinstance(value, sp.Integer) and "." not in body.text:
            self.variables.integers.add(name)
        if name in self.variables.integers and not isinstance(value, sp.Integer):
            raise self._fail(body, f"{name} is an integer, so this value would be cut off")
        if found["index"]:
            index = target.part(found.start("index"))
            self._spoil(index)
            select = self._parser(index).whole_selection
            grows = self.language.syntax in (Syntax.MATLAB, Syntax.PLAIN) and index.text[0] == "("
            grows = grows and self.language.algebra is not Algebra.ARRAYS
            value = self.interpreter.with_entries(index.start, name, select, value, grows)
        self._bind(name, value, body)

    def _bind(self, name: str, value: Value, body: Span) -> None:
        self.interpreter.bind(name, value, re.findall(NAME, body.text))

    def _value(self, span: Span) -> Value:
        value = value_or_error(lambda: self._parser(span).whole())
        if isinstance(value, DeriveError):
            self._spoil(span)
        return value

    def _spoil(self, span: Span) -> None:
        """Mark what an unread expression may have changed. MATLAB passes copies."""
        text = span.text
        if self.language.syntax is not Syntax.MATLAB or self.language.foreign:
            assigns = ":=" in text or (self.language.foreign and effects.CHANGE.search(text))
            assigned = effects.names_in(text) if assigns else set()
            self.interpreter.spoil(span.start, effects.handed_over(text), assigned)
        elif re.search(rf"\b(?:eval\w*|assignin|load)\b|{EQUALS}|\+\+|--", text):
            assigned = effects.names_in(text) if "++" in text or "--" in text else set()
            self.interpreter.spoil(span.start, set(), {*self.variables, *assigned})

    def _fail(self, span: Span, message: str) -> DeriveError:
        return self.interpreter.fail(span.start, message)

    def _parser(self, span: Span) -> FormulaParser:
        has_increments = self.language.syntax in (Syntax.CPP, Syntax.MATLAB)
        if has_increments and ("++" in span.text or "--" in span.text):
            raise self._fail(span, "++ and -- are not read")
        interpreter = self.interpreter
        text = span.placed(interpreter.source)
        return self.parser_class(interpreter.label, text, interpreter.scope, self.variables)
