"""The front end for C++, which adds declarations, references, and Eigen's ways to fill a matrix."""

from __future__ import annotations

import re
from collections.abc import Callable

import sympy as sp

from ..._base.errors import DeriveError
from ..grammar import arithmetic as do
from ..grammar import arrays
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.declarations import INTEGER_TYPES, TypeAliases, eigen_shape, is_modelled
from ..grammar.tokens import NAME
from . import effects
from .interpreter import UNSET, Interpreter, value_or_error
from .statements import Code, Span
from .text import EQUALS, TARGET, TextFrontEnd

_DECLARED_TYPE = re.compile(
    r"(?:(?:const|constexpr|static)\s+)*(?!return\b)"
    r"(?P<type>[A-Za-z_][\w:]*(?:\s*<[^<>]*>)?)(?:\s+const)?(?:\s*&\s*|\s+|(?<=>))(?=[A-Za-z_])"
)
_COMMA_INITIALIZER = re.compile(rf"(?P<name>{NAME})\s*<<")
_SET = re.compile(rf"(?P<name>{NAME})\.set(?P<kind>Identity|Zero)\((?P<sizes>[^()]*)\)")
# These are C++'s ways to reach a variable under another name, apart from a declared reference.
_INDIRECTION = re.compile(
    r"\b(?:Ref|Map|reference_wrapper|span)\s*<|^(?:typedef|using)\b.*[&*]|^\*|=\s*&"
    r"|^(?:const\s+)?[\w:]+(?:<[^=]*>)?\s*(?:\*|&&)\s*(?:const\s+)?\w+\s*=",
    re.DOTALL,
)
_TRANSPOSED = re.compile(r"\.transpose\(\)(?!\)?\.eval)")


class CppFrontEnd(TextFrontEnd):
    def __init__(self, interpreter: Interpreter) -> None:
        super().__init__(interpreter)
        self._type_aliases = TypeAliases()
        self._constant: set[str] = set()
        # Each variable whose type is not modelled maps to the error that says so.
        self._unmodelled: dict[str, DeriveError] = {}

    @staticmethod
    def is_snippet(code: Code) -> bool:
        first = code.statements[0].text
        declares = _DECLARED_TYPE.match(first) or _COMMA_INITIALIZER.match(first)
        return bool(declares) or TextFrontEnd.is_snippet(code)

    def _statements(self, code: Code) -> list[Span]:
        for statement in code.statements:
            if _INDIRECTION.search(statement.text):
                message = "pointers, Eigen::Ref, Eigen::Map and their like are not read; use a copy"
                raise self._fail(statement, message)
        return code.statements

    def _read(self, statement: Span) -> bool:
        if self._type_aliases.read(statement.text):
            return True
        statement = Span(self._type_aliases.resolved(statement.text), statement.start)
        if found := _DECLARED_TYPE.match(statement.text):
            for declarator in statement.part(found.end()).split(","):
                name, *rest = re.split(r"(?=\W)", declarator.text, maxsplit=1)
                self.interpreter.persistent.discard(name)
                self._declare(found["type"], declarator)
                if "static" in found[0].split():
                    self._make_static(name, declarator)
                self._note_references(name, found[0], "".join(rest))
            return True
        if found := _COMMA_INITIALIZER.match(statement.text):
            items = statement.part(found.end())
            name = found["name"]
            self.interpreter.require_variable(statement.start, name)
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
        value: Value = self.variables.get(name)
        return (value if is_matrix(value) else self.interpreter.scope.dynamics).shape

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
            self.variables[name] = self._unmodelled[name]
        if bodies:
            self._bind_result(name, bodies[0], lambda: self._initial_value(kind, name, bodies[0]))
        elif index.text.startswith("(") and not re.search("Matrix|Vector", kind):
            self._bind_result(name, index, lambda: self._initial_value(kind, name, index))
        elif index.text:
            sizes = Span(re.sub(r"\]\s*\[", ", ", index.text), index.start).part(1, -1)
            self._bind_result(name, index, lambda: _unset(*self._parser(sizes).items()))
        elif kind in INTEGER_TYPES:
            self.variables.integers.add(name)
        elif shape := eigen_shape(kind):
            self._bind_result(name, index, lambda: _unset(*map(sp.Integer, shape)))

    def _make_static(self, name: str, declarator: Span) -> None:
        self.interpreter.persistent.add(name)
        value = self.variables.get(name)
        if isinstance(value, sp.Basic) and value.free_symbols - {UNSET}:
            message = f"{name} is static, so it keeps the value from the first call"
            self.variables[name] = self._fail(declarator, message)

    def _initial_value(self, kind: str, name: str, body: Span) -> Value:
        parser = self._parser(body)
        value = parser.whole()
        if kind in INTEGER_TYPES and (is_matrix(value) or not value.is_Integer):
            raise self._fail(body, f"{name} is an integer, so this value would be cut off")
        is_subtracted = re.search(rf"\b{name}\s*-|-[\s(]*{name}\b", self.interpreter.source)
        if re.search("unsigned|size_t", kind) and is_subtracted:
            raise self._fail(body, f"{name} is unsigned, so a difference may wrap round")
        if kind in INTEGER_TYPES or (kind == "auto" and parser.is_integer()):
            self.variables.integers.add(name)
        return value

    def _bind_result(self, name: str, source: Span, read: Callable[[], Value]) -> None:
        value = value_or_error(read)
        if isinstance(value, DeriveError):
            self._spoil(source)
        self._bind(name, value, source)

    def _bind(self, name: str, value: Value, body: Span) -> None:
        self.interpreter.require_changeable(body.start, name)
        super()._bind(name, self._unmodelled.get(name, value), body)

    def _assign(self, target: Span, body: Span, value: Value) -> None:
        """Eigen may read entries that it has written. Only a matrix product copies first."""
        name = re.split(r"[\s(\[]", target.text)[0]
        old: Value = self.variables.get(name)
        for term in body.split("[-+]") if is_matrix(old) and not value == old == old.T else ():
            factors = [x.text for x in term.split(r"\*") if self._matrices(x.text)]
            is_copied = len(factors) != 1 or name not in self._matrices(factors[0])
            if not is_copied and _TRANSPOSED.search(factors[0]):
                raise self._fail(body, f"Eigen overwrites {name} while it transposes; add .eval()")
        super()._assign(target, body, value)

    def _matrices(self, text: str) -> list[str]:
        return [x for x in effects.names_in(text) if is_matrix(self.variables.get(x))]

    def _note_references(self, name: str, kind: str, text: str) -> None:
        """`kind` is the type of a declaration with its &, and `text` is what follows the name."""
        words = kind.replace("&", " & ").split()
        self._constant.discard(name)
        if "&" in words:
            sources = [x for x in effects.names_in(text) if x in self.variables]
            why = f"is tied to another name by the C++ reference {name}; make {name} a copy"
            self.interpreter.read_only |= dict.fromkeys([name, *sources], why)
        elif "auto" in words and is_matrix(self.variables.get(name)):
            is_copied = re.fullmatch(rf"\s*=\s*(?:{NAME}|.*\.eval\(\))", text, re.DOTALL)
            if not is_copied and (sources := self._matrices(text)):
                why = f"is tied to another name by auto {name}, which Eigen leaves unevaluated"
                self.interpreter.read_only |= dict.fromkeys([name, *sources], why)
        elif "const" in words or "constexpr" in words:
            self._constant.add(name)

    def _spoil(self, span: Span) -> None:
        """A function may take even a scalar by reference."""
        handed = effects.handed_over(span.text)
        if handed & self.interpreter.read_only.keys():
            handed |= self.interpreter.read_only.keys()
        handed -= self._constant
        assigned = handed if effects.CHANGE.search(span.text) else handed & self.variables.keys()
        self.interpreter.spoil(span.start, handed, assigned)


def _unset(*sizes: Value) -> Value:
    shape = (*sizes, sp.S.One) if len(sizes) == 1 else sizes
    return do.special_matrix("ones", *shape) * UNSET
