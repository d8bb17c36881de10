"""The base class of the parsers, with what the rules in other files need of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..._base.errors import DeriveError, LimitError, error_at
from ..._base.limits import MAX_NESTING
from .arithmetic import Value
from .cursor import Cursor
from .scope import Scope
from .tokens import Runs, Token


class ParserBase(Cursor, ABC):
    """A cursor with a scope and a depth, which can read the expressions inside a construct."""

    def __init__(
        self,
        label: str,
        text: str,
        scope: Scope,
        runs: Runs = Runs.WHOLE,
        variables: Iterable[str] = (),
    ) -> None:
        self.names = scope.names.union(variables)
        known = self.names | scope.end_states
        super().__init__(label, text, known, scope.language, Runs.KNOWN if scope.closed else runs)
        self.scope = scope
        self.depth = 0

    @contextmanager
    def inside(self, context: str) -> Iterator[None]:
        if self.depth >= MAX_NESTING:
            message = f"the nesting is deeper than the limit of {MAX_NESTING}"
            raise error_at(self.label, self.source, self.peek().position, message, LimitError)
        outer = self.context
        self.context = context
        self.depth += 1
        try:
            yield
        finally:
            self.context = outer
            self.depth -= 1

    def run(self, token: Token, operation: Callable[..., Value], *arguments: Any) -> Value:
        """Run an operation, and point its refusal at `token`."""
        try:
            return operation(*arguments)
        except DeriveError as error:
            error.args = self.fail(token, str(error)).args
            raise

    @abstractmethod
    def sum(self) -> Value:
        """Read a whole expression."""

    @abstractmethod
    def argument(self, split: bool = False) -> Value:
        """Read the argument of a LaTeX command."""
