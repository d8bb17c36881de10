"""MATLAB or C++ to statements. What is dropped becomes spaces, so that positions stay right."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..._base.errors import DeriveError, LimitError, error_at
from ..grammar.language import C_BLOCK_COMMENT, DOCSTRING, Syntax, is_latex
from ..grammar.pasted import blank

# This is far more than a hand-written formula needs; each statement costs a pass over the text.
MAX_STATEMENTS = 2000

_CONTINUATION = r"(?<!\\)\\[ \t]*\n"
_SIGN_AT_BREAK = re.compile(r"(?<=\s)[-+](?=\.\.\.)")  # Octave does not take ... for a space.
_MATLAB_COMMENTS = r"(?<!\\)[%#][^\n]*"
_C_COMMENTS = rf"{C_BLOCK_COMMENT}|//(?:[^\n\\]|\\.)*|#[ \t]*(?:include|pragma)[^\n]*"
MATLAB_STRING = r"""(?<![\w)\]}'.])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_C_STRING = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_STRINGS = {Syntax.CPP: _C_STRING, Syntax.MATLAB: MATLAB_STRING}
_COMMENTS = {
    Syntax.CPP: _C_COMMENTS,
    Syntax.MATLAB: rf"{_MATLAB_COMMENTS}|(?<=\.\.\.)[^\n]+",
    Syntax.PLAIN: rf"{DOCSTRING}|(?:(?<=[\s;\]])|^)[%#][^\n]*",
    Syntax.PYTHON_OR_CPP: r"#[^\n]*",
}
_INTEGER_MATRIX = re.compile(
    r"\b(?:Matrix|Vector)[2-4X]i\b|\bMatrix\s*<\s*(?:u?int|long|short|unsigned|bool)"
)
_CONTROL = re.compile(
    r"\b(?:if|ifdef|else|elif|elseif|for|parfor|while|switch|try|with|goto|yield)\b|\?(?=[^:;]*:)"
)
_ARGUMENTS = r"\((?P<parameters>(?:[^()]|\([^()]*\)){0,2000})\)"
_INTEGER_PARAMETER = re.compile(
    r"\b(?:u?int\w*|long|short|unsigned|size_t)[\s&]+(\w+)\s*(?:[,=]|$)"
)
_MATLAB_HEADER = (
    r"^[ \t]*function\b *(?:(?P<outputs>\[[^\]]*\]|\w+) *= *)?(?P<name>\w+) *"
    rf"(?:{_ARGUMENTS})?"
)
_HEADERS = {
    Syntax.MATLAB: _MATLAB_HEADER,
    Syntax.CPP: (
        r"^[ \t]*[A-Za-z][\w:<>,&* \t\n]{0,200}?\b(?P<name>\w+) *"
        rf"{_ARGUMENTS}\s*(?:(?:const|override|noexcept)\s*)*\{{"
    ),
}
_NAMESPACE = re.compile(r"^[ \t]*namespace +[\w:]+\s*\{[ \t]*$", re.MULTILINE)
_INTEGER_RESULT = re.compile(r"\s*(?:\w+\s+)*?(?:u?int\w*|long(?! double)|short|bool)\s+(?!main\b)")
_TEMPLATE = r"\b(?:Matrix|Array|array)\s*<[^<>]*>"  # Its commas separate nothing.
RUN_INSTEAD = (
    "paste the lines of one case, or run a Python function with --run NAME "
    "(in Python, check(phi=function))"
)
_CONTINUED = "+-*/^=@"


class Span(NamedTuple):
    """A piece of a text, and where it starts."""

    text: str
    start: int

    def part(self, start: int, end: int | None = None) -> Span:
        piece = self.text[start:end]
        return Span(piece.strip(), self.start + start + len(piece) - len(piece.lstrip()))

    def split(self, separator: str) -> list[Span]:
        """Split at each match of the pattern `separator` that stands outside all brackets."""
        parts = []
        depth = 0
        start = 0
        for found in re.finditer(rf"({separator})|([(\[{{])|([)\]}}])|{_TEMPLATE}", self.text):
            if found[1] is None:
                depth += bool(found[2]) - bool(found[3])
            elif depth == 0:
                parts.append(self.part(start, found.start()))
                start = found.end()
        return [*parts, self.part(start)]

    def placed(self, source: str) -> str:
        """Return this piece alone, at the line and column that it has in `source`."""
        column = self.start - source.rfind("\n", 0, self.start) - 1
        return "\n" * source.count("\n", 0, self.start) + " " * column + self.text


class Header(NamedTuple):
    """The first line of a function."""

    name: str
    parameters: tuple[str, ...]
    outputs: tuple[str, ...]  # Only MATLAB names the outputs.
    start: int
    integers: tuple[str, ...] = ()  # C++ gives these parameters an integer type.


class Code(NamedTuple):
    statements: list[Span]
    header: Header | None


def without_block_comments(text: str) -> str:
    """MATLAB's %{ and %} each have a line of their own, and they nest."""
    lines = []
    depth = 0
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append(" " * len(line) if depth else line)
        depth -= depth > 0 and line.strip() in ("%}", "#}")
    return "\n".join(lines)


def _masked(found: re.Match[str]) -> str:
    """Turn a comment into spaces, and a string into one word that cannot end a statement."""
    text = found["string"]
    return text[0] + re.sub(r"\W", "_", text[1:-1]) + text[-1] if text else blank(found)


def without_comments(text: str, syntax: Syntax) -> str:
    """Return the text without comments, with continued lines joined."""
    text = without_block_comments(text) if syntax is Syntax.MATLAB else text
    pattern = rf"{_COMMENTS[syntax]}|(?P<string>{_STRINGS.get(syntax, '(?!)')})"
    text = re.sub(pattern, _masked, text, flags=re.DOTALL | re.MULTILINE)
    joined = re.sub(rf"{_CONTINUATION}|\.\.\.[ \t]*\n", lambda found: " " * len(found[0]), text)
    return text if is_latex(joined) else joined


def control_flow(word: str, advice: str = RUN_INSTEAD) -> str:
    return f"'{word}' is control flow, which is not read; {advice}"


def require_count(label: str, count: int) -> None:
    if count > MAX_STATEMENTS:
        raise LimitError(f"{label} has more statements than the limit of {MAX_STATEMENTS}")
    if not count:
        raise DeriveError(f"{label} is empty")


def split(label: str, source: str, syntax: Syntax, advice: str = RUN_INSTEAD) -> Code:
    """Split code into statements. `advice` tells the user what to do about control flow."""
    text = without_comments(source, syntax)
    if found := _CONTROL.search(text):
        raise error_at(label, source, found.start(), control_flow(found[0], advice))
    for found in _SIGN_AT_BREAK.finditer(source):
        if text[found.start()] == found[0] and _is_in_row(text[: found.start()]):
            message = "ambiguous: this sign may start a new entry; put a space after it"
            raise error_at(label, source, found.start(), message)
    if found := _INTEGER_MATRIX.search(text):
        message = "this type holds integers, which would cut the entries off"
        raise error_at(label, source, found.start(), message)
    text = _NAMESPACE.sub(blank, text) if syntax is Syntax.CPP else text
    header = None
    for found in re.finditer(_HEADERS.get(syntax, "(?!)"), text, re.MULTILINE):
        if header is not None:
            message = f"this is a second function, after {header.name}; {advice}"
            raise error_at(label, source, found.start("name"), message)
        if syntax is Syntax.CPP and _INTEGER_RESULT.match(found[0]):
            message = "this function returns an integer, which would cut its value off"
            raise error_at(label, source, found.start("name"), message)
        header = _header(found, syntax)
        text = text[: found.start()] + blank(found) + text[found.end() :]
    statements = [x for x in _statements(text, syntax) if x.text]
    require_count(label, len(statements))
    return Code(statements, header)


def _is_in_row(before: str) -> bool:
    """Tell whether what follows this text stands directly within square brackets."""
    row = before.rpartition("[")[2]
    return before.count("[") > before.count("]") and row.count("(") <= row.count(")")


def _header(found: re.Match[str], syntax: Syntax) -> Header:
    parameters = []
    for item in Span(found["parameters"] or "", 0).split(","):
        words = re.findall(r"[A-Za-z_]\w*", item.text.partition("=")[0])
        parameters += words[-1:] if syntax is Syntax.CPP else words[:1]
    outputs = re.findall(r"\w+", found.groupdict().get("outputs") or "")
    integers = _INTEGER_PARAMETER.findall(found["parameters"] or "") if syntax is Syntax.CPP else []
    return Header(found["name"], tuple(parameters), tuple(outputs), found.start(), tuple(integers))


def _statements(text: str, syntax: Syntax) -> Iterator[Span]:
    whole = Span(text, 0)
    depth = 0
    start = 0
    for found in re.finditer(r"[()\[\]{};]|\n\s*", text):
        sign = found[0][0]
        if sign in "([{":
            depth += 1
        elif depth > 0:
            depth -= sign in ")]}"
        elif _ends_statement(found, start, syntax):
            yield whole.part(start, found.start())
            start = found.end()
    yield whole.part(start)


def _ends_statement(mark: re.Match[str], start: int, syntax: Syntax) -> bool:
    """Code marks a continued line. Plain text continues at an operator, or in a drawn matrix."""
    if syntax is Syntax.CPP or not mark[0].isspace():
        return mark[0] == ";" or (mark[0] == "}" and syntax is Syntax.CPP)
    text = mark.string
    before = text[start : mark.start()].rstrip()[-1:]
    after = text[mark.end() : mark.end() + 1]
    if not before or not after:
        return True
    if syntax is Syntax.MATLAB:
        return before != "="
    return not (before in _CONTINUED or after in _CONTINUED or before + after == "][")
