"""One text, or a SymPy object, to matrices: a snippet, an equation or an abbreviation."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from .._base.errors import DeriveError, LimitError, error_at
from .._plant.model import TF, T
from .._read.code import python, statements
from .._read.code.cpp import CppFrontEnd
from .._read.code.interpreter import Interpreter, Result
from .._read.code.statements import Span
from .._read.code.text import TextFrontEnd
from .._read.files.contents import read_text
from .._read.grammar import values as read
from .._read.grammar.arithmetic import Value, is_matrix, unboxed
from .._read.grammar.arrays import plain
from .._read.grammar.language import (
    MATHEMATICAL,
    Algebra,
    Language,
    Syntax,
    algebra_of,
    foreign_language,
    is_latex,
    not_modelled,
    syntax_of,
)
from .._read.grammar.names import match
from .._read.grammar.pasted import unwrapped
from .._read.grammar.scope import Definition, Scope, UnknownNameError
from .._read.grammar.tokens import Lexer
from . import sides
from .names import new_name
from .sides import Label

Let = Mapping[Any, Any] | Iterable[str] | str

# Each side of an equation is a check of its own, and no derivation in print has this many.
MAX_SIDES = 20

# LaTeX's \( and \[ begin mathematics, as $ does, and are not brackets.
_MATH_MODE = re.compile(r"(?<!\\)\\(?:\[(?![A-Z][a-z]+\])|[\]()])")
# These signs begin a comment in some languages, and are operators in others.
_FOREIGN_SIGN = re.compile(r"(?P<sign>%|#=|--|(?<=[\w)]) ?//(?= ?[\d(]))|(?:#|//).*")
# Where arrays may share their entries, only the front end for Python reads a change in place.
_IN_PLACE = re.compile(r"(?:\] *|[-+*/@])=")
_DEFINITION = re.compile(
    r"([^=(]+?)(?:\\left)?\s*(?:\((.*?)(?:\\right)?\))?\s*&?:?=(.*)", re.DOTALL
)


class Source(NamedTuple):
    """A formula as it was given, with the name that messages call it by."""

    label: str
    content: Any  # This is text, lists or a SymPy object.
    syntax: Syntax
    foreign: str = ""  # This names the language, if its rules are not modelled.


class Abbreviation(NamedTuple):
    name: str
    argument: str | None
    body: Source


class Equation(NamedTuple):
    """This holds the last side of a text, its earlier sides, and the names on its left."""

    value: sp.ImmutableMatrix
    earlier_sides: tuple[sp.ImmutableMatrix, ...] = ()
    labels: tuple[tuple[Span, Label], ...] = ()
    # These are the names of the arguments on the left side, or of the function.
    declared: tuple[str, ...] = ()


def source_of(label: str, given: Any, scope: Scope) -> Source:
    suffix = ""
    if isinstance(given, os.PathLike):
        label = str(given)
        suffix = Path(given).suffix
        given = read_text(Path(given))
    if not isinstance(given, str):
        return Source(label, given, Syntax.PLAIN)
    Lexer(label, given, ())  # The lexer refuses a text that is too long.
    given = given.replace("\r\n", "\n")
    syntax = syntax_of(given, suffix, scope.names)
    foreign = foreign_language(given, suffix)
    is_like_print = foreign in MATHEMATICAL and syntax is not Syntax.MATLAB
    if is_like_print or (foreign and syntax is Syntax.PYTHON):
        syntax = Syntax.PLAIN
    for found in _FOREIGN_SIGN.finditer(given) if foreign else ():
        if found["sign"]:
            raise error_at(label, given, found.start(), not_modelled(found[0], foreign))
    return Source(label, given, syntax, foreign)


def shared_algebra(sources: Iterable[Source]) -> Algebra:
    return algebra_of((x.content, x.syntax) for x in sources if isinstance(x.content, str))


def abbreviations(let: Let, scope: Scope) -> list[Abbreviation]:
    found = []
    for item in [let] if isinstance(let, str) else let:
        parts = _DEFINITION.fullmatch(f"{item}=" if isinstance(let, Mapping) else str(item))
        if not parts:
            raise DeriveError(f"--let takes NAME=FORMULA, not {str(item)[:60]!r}")
        name = new_name(scope, "--let", parts[1])
        body = let[item] if isinstance(let, Mapping) else parts[3]
        found.append(Abbreviation(name, parts[2], source_of(f"--let {name}", body, scope)))
    return found


def add_abbreviations(scope: Scope, pending: list[Abbreviation], algebra: Algebra) -> None:
    """Define each abbreviation as soon as those that it uses are defined."""
    scope.pending = {x.name for x in pending}
    for name in scope.pending:
        scope.defaults.pop(name, None)
    while pending:
        waiting: list[tuple[Abbreviation, UnknownNameError]] = []
        for abbreviation in pending:
            try:
                _define(scope, abbreviation, algebra)
                scope.pending.discard(abbreviation.name)
            except UnknownNameError as error:
                if error.name not in scope.pending:
                    raise
                waiting.append((abbreviation, error))
        if len(waiting) == len(pending):
            raise waiting[0][1]
        pending = [abbreviation for abbreviation, _ in waiting]


def _define(scope: Scope, abbreviation: Abbreviation, algebra: Algebra) -> None:
    name, argument, body = abbreviation
    if match(name, {*scope.values, *scope.functions}):
        raise DeriveError(f"--let: {name} already has a meaning; choose another name")
    if argument is None:
        scope.values[name] = unboxed(single_value(body, algebra, scope))
        return
    if len(parts := Span(argument, 0).split(",")) > 1:
        names = [read.name_of(body.label, x.text, scope.language) for x in parts]
        dummies = {x: sp.Dummy(x) for x in names}
        if len(dummies) < len(names):
            raise DeriveError(f"{body.label}: two arguments have one name")
        value = unboxed(single_value(body, algebra, scope.with_values(dict(dummies))))
        scope.functions[name] = Definition(tuple(dummies.values()), value)
        return
    try:
        variable = read.name_of(body.label, argument, scope.language)
    except DeriveError:
        variable = "tf"
    if variable.replace("_", "") == "tf":  # The argument is only a label, as in y(2 pi) or y(tf).
        at = read.scalar(body.label, argument, scope)
        inner = scope
    else:
        at = T if variable == "t" else sp.Dummy(variable)
        inner = scope.with_values({variable: at})
    scope.functions[name] = Definition((at,), unboxed(single_value(body, algebra, inner)))
    if at in (T, TF, scope.values.get("tf")):
        scope.values[name] = scope.functions[name].body
    elif at.is_Dummy and isinstance(time := scope.values.get(variable), sp.Expr):
        scope.values[name] = scope.functions[name].at(time)


def single_value(source: Source, algebra: Algebra, scope: Scope) -> sp.ImmutableMatrix:
    """Return the value of a text that may not be a chain of formulas."""
    found = equation(source, algebra, scope, None)
    if found.earlier_sides:
        raise DeriveError(f"{source.label} holds several formulas; keep one")
    return found.value


def equation(source: Source, algebra: Algebra, scope: Scope, quantity: str | None) -> Equation:
    label, text, syntax, foreign = source
    language = Language(Syntax.PLAIN if syntax is Syntax.PYTHON else syntax, algebra, foreign)
    scope = replace(scope, language=language, record=replace(scope.record, spellings={}))
    if not isinstance(text, str):
        return Equation(_matrix(label, text, scope))
    bare = statements.without_comments(text, language.syntax)
    if syntax is Syntax.PLAIN and is_latex(bare):
        return _chain(source, unwrapped(bare), scope, quantity)
    may_share = syntax is Syntax.PLAIN and algebra in (Algebra.ARRAYS, Algebra.UNCLEAR)
    is_python = syntax is Syntax.PYTHON or (may_share and not foreign and _IN_PLACE.search(bare))
    program = python.parse(label, text) if is_python else None
    if isinstance(program, python.Program):
        return _of_result(label, _python(label, text, program, scope, quantity), quantity)
    code = statements.split(label, text, language.syntax)
    front_end = CppFrontEnd if syntax is Syntax.CPP else TextFrontEnd
    # One equation need not be valid Python as a whole, as in Phi(t) = np.exp(t).
    if program and (code.statements[1:] or re.search(r"%|\b(?:def|return)\b", text)):
        raise program
    if front_end.is_snippet(code):
        result = front_end(_interpreter(label, text, scope, quantity)).result(code)
        return _of_result(label, result, quantity)
    first = code.statements[0]
    last = code.statements[-1]
    whole = Span(bare[first.start : last.start + len(last.text)], first.start)
    return _chain(source, unwrapped(whole.placed(bare)), scope, quantity)


def _interpreter(label: str, text: str, scope: Scope, quantity: str | None) -> Interpreter:
    assert scope.language is not None
    scope = replace(scope, language=scope.language._replace(is_snippet=True))
    is_usual_name = partial(sides.usual_name, quantity) if quantity else lambda name: False
    return Interpreter(label, text, scope, is_usual_name)


def _python(
    label: str, text: str, program: python.Program, scope: Scope, quantity: str | None
) -> Result:
    def result(scope: Scope) -> Result:
        return python.PythonFrontEnd(_interpreter(label, text, scope, quantity), program).result()

    return _with_either_i(result, text, scope)


def _of_result(label: str, result: Result, quantity: str | None) -> Equation:
    value, name, arguments = result
    if quantity and name and not sides.names_the_quantity(Label(name), quantity):
        raise DeriveError(f"{label}: the result, {name}, is not the quantity that is being checked")
    return Equation(value if is_matrix(value) else plain(value), declared=arguments)


def _chain(source: Source, text: str, scope: Scope, quantity: str | None) -> Equation:
    """Read a = b = c, in which each side before the last is a label or a formula of its own."""
    if source.syntax is not Syntax.MATLAB:
        text = _MATH_MODE.sub(r"\\,", text)
    *others, last = Span(text, 0).split(sides.EQUALS)
    if len(others) >= MAX_SIDES:
        raise LimitError(f"{source.label} has more sides than the limit of {MAX_SIDES}")
    labels: list[tuple[Span, Label]] = []
    earlier_sides = []
    for side in others:
        side = Span(re.sub(r"\\\\\s*$", "", side.text), side.start)
        label = sides.label_of(side.text, scope)
        if label and (side.start == others[0].start or not _has_value(label, scope)):
            labels.append((side, label))
        elif not (quantity == "energy" and sides.states_the_energy(side.text)):
            earlier_sides.append(
                _earlier_side(source, text, side, scope, first=side.start == others[0].start)
            )
    arguments = [sides.argument_name(x, scope) for _, label in labels for x in label.arguments]
    value = _side(source, text, last, scope)
    return Equation(value, tuple(earlier_sides), tuple(labels), tuple(filter(None, arguments)))


def _has_value(label: Label, scope: Scope) -> bool:
    known = match(label.name, scope.names) and label.name != "u"
    return bool(known) or label.name in ("A", "I")


def _earlier_side(
    source: Source, text: str, side: Span, scope: Scope, first: bool
) -> sp.ImmutableMatrix:
    try:
        return _side(source, text, side, scope)
    except DeriveError as error:
        if isinstance(error, LimitError) or not first:
            raise
        cause = str(error).partition("\n")[0].removeprefix(f"{source.label}: ")
        message = f"{sides.MISMATCH}, nor a formula that can be read ({cause})"
        located = error_at(source.label, text, side.start, message)
        error.args = located.args
        raise


def _side(source: Source, text: str, side: Span, scope: Scope) -> sp.ImmutableMatrix:
    """Read one side alone. A thin space keeps it LaTeX, unless it has the signs of plain text."""
    label = source.label
    placed = side.placed(text)
    program = python.parse(label, placed) if source.syntax is Syntax.PYTHON else None
    if isinstance(program, python.Program):
        return _of_result(label, _python(label, placed, program, scope, None), None).value
    if is_latex(text) and not is_latex(placed) and not re.search(r"[;*]|\[.*\]", side.text):
        placed += "\\,"
    return _matrix(label, placed, scope)


def _matrix(label: str, given: Any, scope: Scope) -> sp.ImmutableMatrix:
    M = _with_either_i(partial(read.matrix, label, given), given, scope)
    for call in M.atoms(AppliedUndef):
        if name := match(call.name, scope.functions):
            M = M.xreplace({call: scope.functions[name].at(*call.args)})
    return M


def _with_either_i(value: Callable[[Scope], Value], given: Any, scope: Scope) -> Value:
    """`I` is the identity where the shapes allow that, and else SymPy's imaginary unit."""
    imaginary = replace(scope, defaults=scope.defaults | {"I": sp.I})
    if not re.search(r"\bI\b", str(given)):
        return value(scope)
    if "I" not in scope.defaults and "I" not in scope.pending:
        return value(imaginary)
    try:
        return value(scope)
    except DeriveError as first:
        if isinstance(first, LimitError | UnknownNameError):
            raise
        try:
            return value(imaginary)
        except UnknownNameError:
            raise
        except DeriveError:
            raise first from None
