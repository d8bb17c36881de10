"""The result of a snippet of Python, MATLAB or C++: what it returns, or what it sets last."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from ..._base.errors import DeriveError
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.language import Syntax
from ..grammar.names import match
from ..grammar.scope import Scope
from ..grammar.tokens import LIBRARIES, NAME
from . import effects
from .aliasing import INDIRECTION
from .cpp import COMMA_INITIALIZER, DECLARED_TYPE, CppInterpreter
from .interpreter import EQUALS, FOREIGN_DECLARATION, UNSET
from .statements import Code, Header, Span

# These statements set nothing. What they call is still looked at.
_NO_EFFECT = re.compile(
    r"(?:using|syms|clc|close|format|global)\b[\w :,]*|pass|end|endfunction|clear(?: all)?"
    r"|(?:import|from|assert)\b(?! *=).*|(?:print|disp|fprintf|printf|pprint) *\(.*\)"
    r"|(?:std::)?cout\s*<<.*|[\w, ]+= *(?:\w+\.)?(?:symbols|Symbol)\([^()]*\)",
    re.DOTALL,
)
_SYMBOLS = re.compile(r"syms\b([\w ]*)|([\w, ]+)= *(?:\w+\.)?(?:symbols|Symbol)\(")
_CONSTANTS = {"pi", "e", "E", "i", "j", "I"}
# Libraries have these constants, so an imported one is not the time.
_UNREAD_CONSTANTS = {"tau", "inf", "nan", "euler_gamma"}


class NamedValue(NamedTuple):
    value: Value
    name: str = ""  # This names the variable that held the value.


def is_snippet(code: Code, syntax: Syntax) -> bool:
    """Tell whether this is code, rather than one expression or one equation."""
    first = code.statements[0].text
    if code.header or re.match(r"return\b", first):
        return True
    if FOREIGN_DECLARATION.match(first):
        return True
    if syntax is Syntax.CPP and (DECLARED_TYPE.match(first) or COMMA_INITIALIZER.match(first)):
        return True
    if len(code.statements) == 1:
        return syntax is Syntax.PYTHON and bool(re.match(rf"self\.|{NAME} *:", first))
    drawn = re.search("[⎡⎢⎣]", first)
    return not drawn and any(re.search("=|<<", x.text) for x in code.statements)


class Snippet(CppInterpreter):
    """This follows a snippet into its function, if it has one, and finds its result."""

    def __init__(self, label: str, source: str, scope: Scope) -> None:
        super().__init__(label, source, scope)
        self._outer = scope

    def result(self, code: Code, is_usual_name: Callable[[str], bool]) -> NamedValue:
        """Return what the code returns or sets last.

        `is_usual_name` picks among several results.
        """
        result = self._run(code, is_usual_name)
        if result.value.has(UNSET):
            raise DeriveError(f"{self.label}: some entries are declared but never given a value")
        self._outer.used |= self.scope.used
        return result

    def _run(self, code: Code, is_usual_name: Callable[[str], bool]) -> NamedValue:
        header = code.header
        for statement in code.statements:
            if self.syntax is Syntax.CPP and INDIRECTION.search(statement.text):
                message = "pointers, Eigen::Ref, Eigen::Map and their like are not read; use a copy"
                raise self._fail(statement, message)
        statements = code.statements
        if self.syntax is Syntax.MATLAB:
            statements = [x for line in statements for x in line.split(",") if x.text]
        last = next((x for x in statements[::-1] if not _NO_EFFECT.fullmatch(x.text)), None)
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
                return self._returned(statement.part(len("return")), is_usual_name)
            if self._type_aliases.read(statement.text):
                continue
            if _NO_EFFECT.fullmatch(statement.text):
                self._skip(statement)
            elif self.syntax is Syntax.PYTHON and self._indent(statement) < body_indent:
                raise self._fail(statement, "this follows a function that returns nothing")
            elif not self.read(statement):
                if statement is not last or statement.text[0] in "+-":
                    raise self._fail(statement, "this is neither an assignment nor the result")
                return self._returned(statement, is_usual_name)
        if header and header.outputs:
            return self._variable(self._one_of(list(header.outputs), is_usual_name))
        return self._variable(self._last_variable(is_usual_name))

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
        self._persistent |= variables.keys() - set(header.parameters)

    def _refuse_late_changes(self, statements: list[Span]) -> None:
        """What follows a function runs before it is called, and may change what it uses."""
        for statement in statements:
            *targets, body = statement.split(EQUALS)
            names = effects.possibly_mutated(body.text, is_cpp=False)
            names = {x for x in names if is_matrix(self.scope.variables.get(x))}
            names |= {x for target in targets for x in re.findall(NAME, target.text)}
            for name in sorted(names & self._persistent & self.scope.variables.keys()):
                raise self._fail(statement, f"this changes {name}, which the function may use")

    def _skip(self, statement: Span) -> None:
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
            self._invalidate(statement)

    def _returned(self, span: Span, is_usual_name: Callable[[str], bool]) -> NamedValue:
        items = span.split(",")
        if len(items) > 1:
            names = [x.text for x in items]
            span = items[names.index(self._one_of(names, is_usual_name))]
        name = span.text if span.text in self.scope.variables else ""
        return NamedValue(self._parser(span).whole(), name)

    def _one_of(self, names: list[str], is_usual_name: Callable[[str], bool]) -> str:
        if len(names) == 1:
            return names[0]
        fitting = [name for name in names if is_usual_name(name)]
        if len(fitting) != 1:
            listed = ", ".join(name[:20] for name in names)
            raise DeriveError(f"{self.label} has several results ({listed}); keep one")
        self.scope.notes.append(f"Of the snippet's results, {fitting[0]} was checked.")
        return fitting[0]

    def _last_variable(self, is_usual_name: Callable[[str], bool]) -> str:
        """Return the last variable to be set, unless an earlier, unused one has the usual name."""
        names = list(self.scope.variables)
        if not names:
            raise DeriveError(f"{self.label} has no result")
        name = names[-1]
        fitting = [x for x in names if is_usual_name(x) and x not in self.scope.used]
        if len(fitting) == 1 and not is_usual_name(name):
            name = fitting[0]
        if len(names) > 1:
            self.scope.notes.append(f"The snippet's result was taken to be {name}.")
        return name

    def _variable(self, name: str) -> NamedValue:
        if name not in self.scope.variables:
            raise DeriveError(f"{self.label} never gives {name} a value")
        value = self.scope.variables[name]
        if isinstance(value, DeriveError):
            raise value
        return NamedValue(value, name)
