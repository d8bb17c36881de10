"""The variables of a MATLAB or Octave script. It is read as algebra, and never executed."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import sympy as sp

from .._errors import DeriveError, error_at
from . import arithmetic as do
from .arithmetic import Value
from .formula_parser import FormulaParser
from .language import Algebra, Language, Syntax
from .parser import Parser
from .pasted import blank
from .scope import Scope, match
from .snippet import EQUALS, Snippet
from .statements import Span, split
from .tokens import Token

_STRING = r"""(?<![\w)\]}'.])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = r"^[ \t]*[%#]\{[ \t]*$(?s:.*?)(?:^[ \t]*[%#]\}|\Z)|[%#].*|(?<=\.\.\.).+"
_TEXT = re.compile(rf"(?P<comment>{_COMMENT})|{_STRING}", re.MULTILINE)
_FIELD = re.compile(r"(?<![\w.])[A-Za-z]\w*(?:\.[A-Za-z]\w*)+")
# Statements that cannot change a variable: they show something, or they are a name alone.
_IDLE = re.compile(
    r"(?:clc|close|format|pkg|figure|hold|grid|axis|subplot|title|[xy]label|[xy]lim|legend|plot|"
    r"disp|display|fprintf|printf|step|impulse|initial|lsim|bode|nyquist|rlocus|pzmap|margin|"
    r"eig|pole|damp|rank|ctrb|obsv|size|save|warning|end|endfunction)\b(?!\s*=)[^=]*",
    re.DOTALL,
)
_FORGETS = re.compile(r"(?:clear|clearvars|syms)\b(?P<names>[\w ]*)")
_CONSTANTS = {"true": sp.S.One, "false": sp.S.Zero, "i": sp.I, "j": sp.I}
_CONSTANTS |= {"eps": sp.Rational(1, 2**52), "Inf": sp.Symbol("inf"), "inf": sp.Symbol("inf")}


class _ScriptParser(FormulaParser):
    def _row(self, starts: list[Token], cells: list[Value], blocks: bool) -> sp.Matrix:
        """Here [[1 2] [3 4]] is surely one row, and not a list of lists from another language."""
        return Parser._row(self, starts, cells, blocks=True)


class _Script(Snippet):
    parser_class = _ScriptParser

    def __init__(self, path: Path, text: str, symbols: Collection[str]) -> None:
        self.text = text
        self.symbols = symbols
        self.texts: dict[str, Any] = {}  # the variables that hold strings
        language = Language(Syntax.MATLAB, Algebra.MATLAB)
        code = _TEXT.sub(lambda found: blank(found) if found["comment"] else _hidden(found), text)
        # The grammar has no fields, so p.m is read as the name p_m.
        self.fields = {name.replace(".", "_"): name for name in _FIELD.findall(code)}
        for name in self.fields.keys() & set(re.findall(r"\w+", code)):
            raise DeriveError(f"{path} has both {name} and {self.fields[name]}; rename one")
        code = _FIELD.sub(lambda found: found[0].replace(".", "_"), code)
        super().__init__(str(path), code, Scope(values=dict(_CONSTANTS), language=language))

    def _is_input(self, name: str, value: Value) -> bool:
        """A name that the user gives a value stays a symbol, until the script computes with it."""
        is_first = name not in self.scope.variables and name not in self.scope.used
        return is_first and bool(match(name, self.symbols))

    def run(self) -> None:
        code = split(self.label, self.source, Syntax.MATLAB)
        statements = [part for line in code.statements for part in line.split(",") if part.text]
        header = code.header
        if header and statements and statements[0].start < header.start:  # a local function
            statements = [x for x in statements if x.start < header.start]
        for statement in statements:
            if statement.text == "return":
                break
            self._step(statement)

    def _step(self, statement: Span) -> None:
        variables = self.scope.variables
        *targets, body = statement.split(EQUALS)
        if len(targets) == 1 and re.fullmatch(r"\w+", name := targets[0].text):
            self.texts.pop(name, None)
            self._note_text(name, body)
            self._note_model(name, body)
        if len(targets) == 1 and targets[0].text.startswith("["):
            for name in re.findall(r"[A-Za-z]\w*", targets[0].text):
                variables[name] = self._fail(body, f"{name} comes from a call that is not read")
        elif found := _FORGETS.fullmatch(statement.text):
            names = [name for name in found["names"].split() if name not in ("all", "variables")]
            for name in names or list(variables):
                variables.pop(name, None)
                self.texts.pop(name, None)
        elif not (
            self.read(statement) or statement.text in variables or _IDLE.fullmatch(body.text)
        ):
            message = "a script is never run, and this is not an assignment; save A and B instead"
            raise error_at(self.label, self.text, statement.start, message)

    def _note_text(self, name: str, body: Span) -> None:
        if re.fullmatch(r"'_*'|\{[\s,;]*(?:'_*'[\s,;]*)+\}", body.text):
            places = (found.span() for found in re.finditer("'_*'", body.text))
            strings = [self.text[body.start + a + 1 : body.start + b - 1] for a, b in places]
            self.texts[name] = strings if body.text.startswith("{") else strings[0]

    def _note_model(self, name: str, body: Span) -> None:
        """sys = ss(A, B, C, D, Ts) counts as a struct, and its Ts as the script's."""
        if found := re.fullmatch(r"ss\s*\((.*)\)", body.text, re.DOTALL):
            arguments = body.part(*found.span(1)).split(",")
            for field, argument in zip("AB", arguments if arguments[3:] else (), strict=False):
                self.fields[f"{name}_{field}"] = f"{name}.{field}"
                self._keep(f"{name}_{field}", self._value(argument))
            if arguments[4:] and not arguments[4].text.startswith("'"):
                self.scope.variables["Ts"] = self._value(arguments[4])


def _hidden(string: re.Match[str]) -> str:
    """A string of the same length, with no signs in it that could end a statement."""
    return f"'{'_' * (len(string[0]) - 2)}'"


def read_script(
    path: Path, text: str, symbols: Collection[str], wanted: Collection[str]
) -> dict[str, Any]:
    """The variables at the script's end, less those that fed others and are not `wanted`.

    A value that cannot be read is the error that says why. The names in `symbols` get no value.
    """
    script = _Script(path, text, symbols)
    script.run()
    variables: dict[str, Any] = {}
    structs: dict[str, dict[str, Any]] = {}
    for name, value in (script.scope.variables | script.texts).items():
        owner, _, field = script.fields.get(name, name).rpartition(".")
        if name not in script.scope.used or field in wanted:
            table = structs.setdefault(owner, {}) if owner else variables
            table[field] = do.unboxed(value)
    return variables | structs
