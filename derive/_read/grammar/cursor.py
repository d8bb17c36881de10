"""A position in a list of tokens, with the ways of looking ahead that the grammar needs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from ..._base.errors import DeriveError, error_at
from .language import Language
from .tokens import Lexer, Runs, Token

END = "end of text"
CLOSERS = {"(": ")", "[": "]", "{": "}", "begin": "end", "|": "|"}
LOOK_BACK = 20  # A spacing command is sought in this many characters before a token.
_SHOWN = {END: "the end", "end": "\\end", "name": "a name", "differential": "d\\tau"}
_ROWS = ("spaces", "commas")


class Cursor:
    """This hands out tokens, and skips the line breaks that mean nothing in its `context`."""

    lexer = Lexer

    def __init__(
        self,
        label: str,
        text: str,
        known: Collection[str] = (),
        language: Language | None = None,
        runs: Runs = Runs.WHOLE,
    ) -> None:
        lexer = self.lexer(label, text, known, language, runs)
        self.runs = runs
        self.label = label
        self.source = text
        self.latex = lexer.latex
        self.tokens = list(lexer.tokens())
        self.at = 0
        self.last = self.tokens[0]
        self.context = "group"
        # Each open row has an entry, which says whether a new line ends it.
        self.breaks: list[bool] = []

    def fail(self, token: Token, message: str) -> DeriveError:
        return error_at(self.label, self.source, token.position, message)

    def _index(self, skip: int) -> int:
        ignored: tuple[str, ...] = ("\n",)
        if self.context in _ROWS and self.breaks and self.breaks[-1]:
            ignored = ()
        elif self.latex and self.context != "cells" and not self.breaks:
            ignored += ("&", "\\\\")  # These only align a long equation.
        i = self.at
        while self.tokens[i].kind != END and (self.tokens[i].kind in ignored or skip):
            skip -= self.tokens[i].kind not in ignored
            i += 1
        return i

    def peek(self, skip: int = 0) -> Token:
        return self.tokens[self._index(skip)]

    def next(self) -> Token:
        i = self._index(0)
        self.last = self.tokens[i]
        self.at = min(i + 1, len(self.tokens) - 1)
        return self.last

    def take(self, *kinds: str) -> Token | None:
        return self.next() if self.peek().kind in kinds else None

    def expect(self, kind: str) -> None:
        if not self.take(kind):
            token = self.peek()
            found = "the text ends" if token.kind == END else f"found {token.text!r}"
            raise self.fail(token, f"expected {_SHOWN.get(kind, repr(kind))}, but {found}")

    def close(self, opener: Token, closer: str | None = None, consume: bool = True) -> None:
        closer = closer or CLOSERS[opener.kind]
        if self.peek().kind == END and closer != END:
            raise self.fail(
                opener, f"this {'matrix' if closer == 'end' else 'bracket'} is not closed"
            )
        if consume or self.peek().kind != closer:
            self.expect(closer)

    def before(self, opener: Token) -> str:
        """Return the kind of the bracket that holds `opener` as an item, if there is one."""
        depth = 0
        for i in range(self.at - 2, -1, -1):
            kind = self.tokens[i].kind
            depth += (kind in (")", "]", "}")) - (kind in ("(", "[", "{"))
            if depth < 0:
                return kind
        return ""

    def _level(self) -> Iterator[int]:
        """Return the indices of the coming tokens at this depth, up to the bracket that ends it."""
        depth = 0
        for i in range(self.at, len(self.tokens)):
            kind = self.tokens[i].kind
            if depth == 0:
                yield i
            depth += (kind in ("(", "[", "{", "begin")) - (kind in (")", "]", "}", "end"))
            if depth < 0:
                return

    def bracketed(self) -> tuple[list[Token], Token]:
        """Return the outermost tokens within the coming bracket, and the token after it."""
        start = self.at
        self.at = self._index(0) + 1
        *inside, closer = self._level()
        self.at = start
        after = self.tokens[min(closer + 1, len(self.tokens) - 1)]
        return [self.tokens[i] for i in inside or [closer]], after

    def ahead(self, wanted: set[str], stops: set[str]) -> int | None:
        """Find the next `wanted` token at this depth, unless one of `stops` comes first."""
        i = next((i for i in self._level() if self.tokens[i].kind in wanted | stops), None)
        return i if i is not None and self.tokens[i].kind in wanted else None

    def mark_differential(self, taken: Collection[str]) -> str | None:
        """Mark the d that ends an integrand, and return the name after it."""
        ends = [
            i
            for i in self._level()
            if self.tokens[i][:2] == ("name", "d") and self.tokens[i + 1].kind == "name"
        ]
        ends.sort(
            key=lambda i: (
                self.tokens[i + 1].text in taken,
                "d" in taken and self.tokens[i + 1].text == "t",
            )
        )
        if not ends:
            return None
        self.tokens[ends[0]] = self.tokens[ends[0]]._replace(kind="differential")
        return self.tokens[ends[0] + 1].text

    def take_script(self, text: str) -> bool:
        """Take T or {T} after a caret, or the caret and minus of u^-, if that is what follows."""
        lead = ["^"] if text == "-" else []
        for spelling in ([*lead, text], [*lead, "{", text, "}"]):
            if [self.peek(i).text for i in range(len(spelling))] == spelling:
                for _ in spelling:
                    self.next()
                return True
        return False

    def split_digit(self) -> None:
        """Make the first digit of the next number a token of its own, as in \\frac12."""
        i = self._index(0)
        token = self.tokens[i]
        rest = Token("number", token.text[1:], token.position + 1, False)
        self.tokens[i : i + 1] = [token._replace(text=token.text[0]), rest]

    def mixed_number(self) -> bool:
        """Tell whether a whole number is followed by a fraction of whole numbers."""
        after = self.source[self.peek().position :]
        raised = self.at > 1 and self.tokens[self.at - 2].kind == "^"
        whole = re.match(r"\\[dt]?frac\s*(\{\s*\d+\s*\}|\d)\s*(\{\s*\d+\s*\}|\d)", after)
        return self.last.kind == "number" and not raised and bool(whole)

    def widely_spaced(self, token: Token) -> bool:
        """Tell whether a spacing command such as \\, stands just before the token."""
        before = self.source[: token.position][-LOOK_BACK:]
        return bool(re.search(r"\\([,;: ]|q?quad)\s*$", before))
