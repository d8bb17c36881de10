"""The variables of a MATLAB or Octave script. It is read as algebra, and never executed.

The grammar has no fields, so p.m is read as a variable of its own, with the name p_m.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import sympy as sp

from ..._base.errors import DeriveError, error_at
from ..._plant.region import SIGN_RELATIONS
from ..grammar import arithmetic as do
from ..grammar.arithmetic import Value
from ..grammar.language import Algebra, Language, Syntax
from ..grammar.names import match
from ..grammar.pasted import blank
from ..grammar.scope import Scope
from .interpreter import Interpreter
from .script_parser import ScriptParser
from .statements import MATLAB_STRING, Span, split, without_block_comments
from .text import EQUALS, TextFrontEnd

_MASKED_STRING = re.compile("'_*'")
_COMMENT = r"[%#].*|(?<=\.\.\.).+"
_TEXT = re.compile(rf"(?P<comment>{_COMMENT})|{MATLAB_STRING}", re.MULTILINE)
_FIELD = re.compile(r"(?<![\w.])[A-Za-z]\w*(?:\.[A-Za-z]\w*)+")
_CALL = re.compile(r"(?P<function>\w+)\s*\((?P<arguments>(?:[^()]|\([^()]*\))*)\)")
# These statements cannot change a variable, since they only show something.
_NO_EFFECT = re.compile(
    r"(?:clc|close|format|pkg|figure|hold|grid|axis|subplot|title|[xy]label|[xy]lim|legend|plot|"
    r"disp|display|fprintf|printf|step|impulse|initial|lsim|bode|nyquist|rlocus|pzmap|margin|tic|"
    r"toc|eig|pole|damp|rank|ctrb|obsv|size|save|warning|global|end|endfunction)\b[^=]*"
)
_CLEARS = re.compile(r"(?:clear|clearvars|syms)\b(?P<names>[\w ]*)")
_CONSTANTS = {"true": sp.S.One, "false": sp.S.Zero, "i": sp.I, "j": sp.I, "e": sp.E}
_CONSTANTS |= {"eps": sp.Rational(1, 2**52), "Inf": sp.Symbol("inf"), "inf": sp.Symbol("inf")}
DESCRIPTOR = "a descriptor model, with a matrix E, is not read; give E\\A and E\\B as A and B"
_MODEL_FIELDS = ("A", "B", "C", "D", "Ts")  # These are in the order of the arguments of ss.
_DYNAMICS = (*_MODEL_FIELDS, "E", "InputDelay", "OutputDelay", "InternalDelay", "IODelay")
# The properties of an ss may be written in either case. Octave calls the period tsam.
_PROPERTIES = {name.lower(): name for name in _DYNAMICS} | {"tsam": "Ts"}
# These properties only describe a model.
_DESCRIPTIONS = ("name", "unit", "group", "notes", "userdata", "path", "scaled")


def _masked(found: re.Match[str]) -> str:
    """Turn a comment into spaces, and rid a string of any sign that could end a statement."""
    return blank(found) if found["comment"] else f"'{'_' * (len(found[0]) - 2)}'"


class _Workspace(Interpreter):
    """A name that the user gives a value stays a symbol, until the script computes with it."""

    def __init__(self, label: str, code: str, symbols: Collection[str]) -> None:
        constants = {name: x for name, x in _CONSTANTS.items() if name not in symbols}
        scope = Scope(values=constants, language=Language(Syntax.MATLAB, Algebra.MATLAB))
        super().__init__(label, code, scope, is_usual_name=lambda name: False)
        self.symbols = symbols
        self.replaced: set[str] = set()  # Others used these variables before they got new values.

    def _value_to_bind(self, name: str, value: Value, words: Collection[str]) -> Value | None:
        if name in self.variables and name in self.variables.used:
            self.replaced.add(name)
        is_first = name not in self.variables and name not in self.variables.used
        return None if is_first and match(name, self.symbols) else value


class _Script(TextFrontEnd):
    parser_class = ScriptParser

    def __init__(self, path: Path, text: str, symbols: Collection[str]) -> None:
        self.text = text
        self.texts: dict[str, Any] = {}  # These variables hold strings.
        self.signs: dict[str, str] = {}  # Each name maps to the relation to 0 that `syms` gives it.
        code = _TEXT.sub(_masked, without_block_comments(text))
        if found := re.search(r"\bdss\s*\(", code):
            raise error_at(str(path), text, found.start(), DESCRIPTOR)
        for found in re.finditer(r"(\w\s*=\s*)?\bss\s*\(", code):
            arguments = Span(code[found.end() :], 0).split(r"\)")[0].split(",")
            is_assigned = found[1] and not any("=" in x.text for x in arguments)
            if arguments[len("ABCD") :] and not is_assigned:
                message = "this may have a period or a delay; write sys = ss(A, B, C, D, ...) alone"
                raise error_at(str(path), text, found.start(), message)
        self._models = set(re.findall(r"(\w+)\s*=\s*ss\s*\(", code))
        for copy, original in re.findall(r"(\w+)\s*=\s*(\w+)[ \t]*(?:[;,]|$)", code, re.MULTILINE):
            self._models |= {copy} if original in self._models else set()
        # Each model that was made of the script's own A maps to the last statement that changes it.
        self._changes: dict[str, Span | None] = {}
        code = _FIELD.sub(self._with_usual_property, code)
        self.fields = {name.replace(".", "_"): name for name in _FIELD.findall(code)}
        self._plain_names = set(re.findall(r"\w+", code))
        for name in self.fields.keys() & self._plain_names:
            raise DeriveError(f"{path} has both {name} and {self.fields[name]}; rename one")
        code = _FIELD.sub(lambda found: found[0].replace(".", "_"), code)
        self.workspace = _Workspace(str(path), code, symbols)
        super().__init__(self.workspace)

    def _with_usual_property(self, found: re.Match[str]) -> str:
        owner, _, field = found[0].partition(".")
        usual = _PROPERTIES.get(field.lower(), field) if owner in self._models else field
        return f"{owner}.{usual}".ljust(len(found[0]))

    def _property(self, name: str, place: Span) -> str:
        """Return the usual spelling of a property that is given to a model."""
        if name.lower() == "e":
            raise self._fail(place, DESCRIPTOR)
        is_description = name in ("u", "y") or name.lower().endswith(_DESCRIPTIONS)
        if name.lower() not in _PROPERTIES and not is_description:
            raise self._fail(place, f"the property {name} of a model is not read; leave it out")
        return _PROPERTIES.get(name.lower(), name)

    def run(self) -> None:
        label = self.workspace.label
        code = split(label, self.workspace.source, Syntax.MATLAB, "paste the lines of one case")
        statements = self._statements(code)
        header = code.header
        # The header is that of a local function, which follows the script.
        if header and statements and statements[0].start < header.start:
            statements = [x for x in statements if x.start < header.start]
        for statement in statements:
            if statement.text == "return":
                break
            *targets, body = statement.split(EQUALS)
            if not targets:
                self._command(statement)
            elif targets[0].text.startswith("["):
                self._assign_several(targets[0], body)
            else:
                self._assign_one(statement, targets, body)
        self._compare_models()

    def _compare_models(self) -> None:
        """The variables A and B are the system, so what was done to their model counts too."""
        variables = self.variables
        for name in sorted(self._models) if "A" in variables else ():
            model = self._struct(name)
            is_same = all(model.get(x) == variables.get(x) for x in "AB")
            if not is_same and (change := self._changes.get(name)):
                message = f"this changes the model {name}, but not the variables A and B; keep one"
                raise self._fail(change, message)
            if is_same and model.get("Ts", 0) != 0:
                self.workspace.bind("Ts", model["Ts"])

    def _command(self, statement: Span) -> None:
        variables = self.variables
        if found := _CLEARS.fullmatch(statement.text):
            names = [name for name in found["names"].split() if name not in ("all", "variables")]
            for name in names:
                self.workspace.scope.values.pop(name, None)
            if statement.text.startswith("syms"):
                for word in SIGN_RELATIONS.keys() & names:
                    self.signs |= dict.fromkeys(names, SIGN_RELATIONS[word])
            fields = [x for name in names for x in self._fields_of(name).values()]
            for name in [*names, *fields] or list(variables):
                variables.pop(name, None)
                self.texts.pop(name, None)
        elif statement.text not in variables and not _NO_EFFECT.fullmatch(statement.text):
            message = "a script is never run, and this is not an assignment; save A and B instead"
            raise error_at(self.workspace.label, self.text, statement.start, message)

    def _assign_several(self, target: Span, body: Span) -> None:
        names = re.findall(r"~|[A-Za-z]\w*", target.text)
        call = _CALL.fullmatch(body.text)
        model = self._struct(call["arguments"]) if call and call["function"] == "ssdata" else {}
        values = dict(zip(names, map(model.get, _MODEL_FIELDS), strict=False))
        for name in set(names) - {"~"}:
            unread = self._fail(body, f"{name} comes from a call that is not read")
            self._replace_fields(name, {}, body)
            self.workspace.bind(name, unread if values.get(name) is None else values[name])
        if model.get("Ts", 0) != 0:
            self.workspace.bind("Ts", model["Ts"])

    def _assign_one(self, statement: Span, targets: list[Span], body: Span) -> None:
        names = [re.split(r"\W", target.text)[0] for target in targets]
        is_whole = names == [target.text for target in targets]
        fields = self._fields_from(body) if is_whole else {}
        self.read(statement)
        for name in names:
            self.texts.pop(name, None)
            self._replace_fields(name, fields, body)
            owner, _, field = self.fields.get(name, "").rpartition(".")
            if owner in self._models:
                self._property(field, statement)
            if fields and re.match(r"ss\s*\(\s*A\s*,", body.text):
                self._changes[name] = None
            elif name in self._changes and is_whole and name not in re.findall(r"\w+", body.text):
                del self._changes[name]
            elif name in self._changes or (owner in self._changes and field in ("A", "B")):
                self._changes[owner or name] = statement
            if is_whole and re.fullmatch(r"'_*'|\{[\s,;]*(?:'_*'[\s,;]*)+\}", body.text):
                strings = self._strings(body)
                self.texts[name] = strings if body.text.startswith("{") else strings[0]

    def _strings(self, span: Span) -> list[str]:
        places = (found.span() for found in _MASKED_STRING.finditer(span.text))
        return [self.text[span.start + start + 1 : span.start + end - 1] for start, end in places]

    def _fields_of(self, name: str) -> dict[str, str]:
        """Each field of this name that has been seen anywhere, and its variable."""
        prefix = self.fields.get(name, name) + "."
        pairs = self.fields.items()
        return {field.removeprefix(prefix): x for x, field in pairs if field.startswith(prefix)}

    def _struct(self, name: str) -> dict[str, Value]:
        variables = self.variables
        return {field: variables[x] for field, x in self._fields_of(name).items() if x in variables}

    def _fields_from(self, body: Span) -> dict[str, Value]:
        """Return the fields of struct(...), of ss(...), or of a struct that is copied."""
        call = _CALL.fullmatch(body.text)
        if not call or call["function"] not in ("struct", "ss"):
            return self._struct(body.text)
        arguments = body.part(*call.span("arguments")).split(",")
        are_names = [bool(_MASKED_STRING.fullmatch(x.text)) for x in arguments]
        count = [*are_names, True].index(True)
        named = zip(arguments[count::2], arguments[count + 1 :: 2], strict=False)
        spans = {"".join(self._strings(name)): value for name, value in named}
        if call["function"] == "struct":
            return {} if count else {field: self._value(x) for field, x in spans.items()}
        if count < len("ABCD"):
            return {}
        given = dict(zip(_MODEL_FIELDS, arguments[:count], strict=False))
        named_too = {self._property(name, x): x for name, x in spans.items()}
        given |= {name: x for name, x in named_too.items() if name in _DYNAMICS}
        fields = {field: self._value(x) for field, x in given.items()}
        if "Ts" in fields and arguments[0].text == "A":  # Then the script's own A is sampled.
            self.workspace.bind("Ts", fields["Ts"])
        return fields

    def _replace_fields(self, name: str, fields: dict[str, Value], body: Span) -> None:
        """A name has been assigned to as a whole, so none of its old fields holds any more."""
        owner = self.fields.get(name, name)
        for field in fields:
            variable = f"{name}_{field}".replace(".", "_")
            if variable in self._plain_names:
                raise self._fail(body, f"the script has both {variable} and {owner}.{field}")
            self.fields[variable] = f"{owner}.{field}"
        for field, variable in self._fields_of(name).items():
            if field in fields:
                self.workspace.bind(variable, fields[field])
            elif not fields or variable in self.variables:
                self.workspace.bind(
                    variable, self._fail(body, f"{owner}.{field} cannot be read from this")
                )
        if fields:
            self.variables.used.add(name)  # Its fields stand for it.


def read_script(
    path: Path, text: str, symbols: Collection[str], wanted: Collection[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the variables at the script's end, less those that others use and are not `wanted`.

    A value that cannot be read is the error that says why. The names in `symbols` get no value.
    The signs of its symbols follow.
    """
    script = _Script(path, text, symbols)
    script.run()
    variables: dict[str, Any] = {}
    structs: dict[str, dict[str, Any]] = {}
    for name, value in (script.variables | script.texts).items():
        owner, _, field = script.fields.get(name, name).rpartition(".")
        is_wanted = field in wanted or (owner and field in _DYNAMICS[len("ABCD") :])
        if name not in script.variables.used | script.workspace.replaced or is_wanted:
            table = structs.setdefault(owner, {}) if owner else variables
            table[field] = do.unboxed(value)
    for owner in {
        script.fields.get(name, name).rpartition(".")[0] for name in script.variables.used
    }:
        if not structs.get(owner, {}).keys() & {"A", "a", *wanted} and owner != "problem":
            structs.pop(owner, None)  # Some of its fields have fed others.
    return variables | structs, script.signs
