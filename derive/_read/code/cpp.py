"""The statements that only C++ has: declarations, and Eigen's ways to fill a matrix."""

from __future__ import annotations

import re
from collections.abc import Callable

import sympy as sp

from ..._base.errors import DeriveError
from ..grammar import arithmetic as do
from ..grammar import arrays
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.declarations import INTEGER_TYPES, TypeAliases, eigen_shape, is_modelled
from ..grammar.language import Syntax
from ..grammar.scope import Scope
from ..grammar.tokens import NAME
from .interpreter import EQUALS, TARGET, UNSET, Interpreter, value_or_error
from .statements import Span

DECLARED_TYPE = re.compile(
    r"(?:(?:const|constexpr|static)\s+)*(?!return\b)"
    r"(?P<type>[A-Za-z_][\w:]*(?:\s*<[^<>]*>)?)(?:\s+const)?(?:\s*&\s*|\s+|(?<=>))(?=[A-Za-z_])"
)
COMMA_INITIALIZER = re.compile(rf"(?P<name>{NAME})\s*<<")
_SET = re.compile(rf"(?P<name>{NAME})\.set(?P<kind>Identity|Zero)\((?P<sizes>[^()]*)\)")


class CppInterpreter(Interpreter):
    """This adds C++'s statements to the assignments that every language has."""

    def __init__(self, label: str, source: str, scope: Scope) -> None:
        super().__init__(label, source, scope)
        self._type_aliases = TypeAliases()

    def _read(self, statement: Span) -> bool:
        if self.syntax is not Syntax.CPP:
            return super()._read(statement)
        if self._type_aliases.resolved(statement.text) != statement.text:
            statement = Span(self._type_aliases.resolved(statement.text), statement.start)
        if found := DECLARED_TYPE.match(statement.text):
            for declarator in statement.part(found.end()).split(","):
                name, *rest = re.split(r"(?=\W)", declarator.text, maxsplit=1)
                self._persistent.discard(name)
                self._declare(found["type"], declarator)
                if "static" in found[0].split():
                    self._make_static(name, declarator)
                self._aliasing.declare(name, found[0], "".join(rest), self.scope.variables)
            return True
        if found := COMMA_INITIALIZER.match(statement.text):
            items = statement.part(found.end())
            name = found["name"]
            self._refuse_part(name, statement)
            self._bind_result(name, items, lambda: self._comma_initialized(name, items))
            return True
        if found := _SET.fullmatch(statement.text):
            sizes = statement.part(*found.span("sizes"))
            kind = "eye" if found["kind"] == "Identity" else "zeros"
            shape = self._parser(sizes).items() if sizes.text else self._shape(found["name"])
            self._bind_result(
                found["name"], sizes, lambda: do.special_matrix(kind, *map(sp.S, shape))
            )
            return True
        if len(statement.split(",")) > 1 and re.search(EQUALS, statement.text):
            raise self._fail(statement, "the comma operator is not read; use a semicolon")
        return super()._read(statement)

    def _shape(self, name: str) -> tuple[int, int]:
        """Return the shape of a matrix. One that is declared elsewhere has the shape of A."""
        value = self.scope.variables.get(name)
        return value.shape if is_matrix(value) and value is not None else self.scope.dynamics.shape

    def _comma_initialized(self, name: str, items: Span) -> Value:
        if name in re.findall(NAME, items.text) or f"{name}." in items.text:
            raise self._fail(items, f"Eigen overwrites {name} while it reads these values")
        values = self._parser(items).items()
        try:
            return arrays.comma_initialized(*self._shape(name), values)
        except DeriveError as error:
            raise self._fail(items, str(error)) from None

    def _declare(self, kind: str, declarator: Span) -> None:
        target, *bodies = declarator.split(EQUALS)
        found = TARGET.fullmatch(target.text)
        if not found or len(bodies) > 1:
            raise self._fail(target, "cannot read this declaration")
        name = found["name"]
        index = target.part(found.end("name"))
        self._unmodelled.pop(name, None)
        if not is_modelled(kind):
            message = f"the type {kind} is not read; write double or an Eigen::Matrix of doubles"
            self._unmodelled[name] = self._fail(target, message)
            self.scope.variables[name] = self._unmodelled[name]
        if bodies:
            self._bind_result(name, bodies[0], lambda: self._initial_value(kind, name, bodies[0]))
        elif index.text.startswith("(") and not re.search("Matrix|Vector", kind):
            self._bind_result(name, index, lambda: self._initial_value(kind, name, index))
        elif index.text:
            sizes = Span(re.sub(r"\]\s*\[", ", ", index.text), index.start).part(1, -1)
            self._bind_result(name, index, lambda: _unset(*self._parser(sizes).items()))
        elif kind in INTEGER_TYPES:
            self.scope.integers.add(name)
        elif shape := eigen_shape(kind):
            self._bind_result(name, index, lambda: _unset(*map(sp.Integer, shape)))

    def _make_static(self, name: str, declarator: Span) -> None:
        self._persistent.add(name)
        value = self.scope.variables.get(name)
        if isinstance(value, sp.Basic) and value.free_symbols - {UNSET}:
            message = f"{name} is static, so it keeps the value from the first call"
            self.scope.variables[name] = self._fail(declarator, message)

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

    def _bind_result(self, name: str, source: Span, read: Callable[[], Value]) -> None:
        value = value_or_error(read)
        if isinstance(value, DeriveError):
            self._invalidate(source)
        self._right_side = source.text
        self._bind(name, value)


def _unset(*sizes: Value) -> Value:
    shape = (*sizes, sp.S.One) if len(sizes) == 1 else sizes
    return do.special_matrix("ones", *shape) * UNSET
