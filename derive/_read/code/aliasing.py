"""The variables that share memory or hold integers, so that an assignment to them is refused."""

from __future__ import annotations

import re
from collections.abc import Mapping

from ..._base.errors import DeriveError
from ..grammar.arithmetic import Value, is_matrix
from ..grammar.arrays import plain
from ..grammar.tokens import NAME

# These are C++'s ways to reach a variable under another name, apart from a declared reference.
INDIRECTION = re.compile(
    r"\b(?:Ref|Map|reference_wrapper|span)\s*<|^(?:typedef|using)\b.*[&*]|^\*|=\s*&"
    r"|^(?:const\s+)?[\w:]+(?:<[^=]*>)?\s*(?:\*|&&)\s*(?:const\s+)?\w+\s*=",
    re.DOTALL,
)
_SUBSCRIPT = re.compile(r"(?<=[\w)\]])\[[^\[\]]*\]")
_COPY = re.compile(r"[-+*/@]|\b(?:copy|clone|array|block|diag|block_diag|kron|inv|expm?|dot)\(")
_FLOATING = re.compile(
    r"\d\.|\.\d|\d[eE][-+]?\d|/|\b(?:float\d*|double|complex\d*|object|sp|sympy|Matrix)\b"
    r"|\b(?:eye|identity|zeros|ones|empty|inv|solve|expm?|sqrt|sin|cos)\("
)
_SHARED = "shares its entries with another name; copy it first"
_INTEGERS = "is an array of integers, which would cut this value off"


class Aliasing:
    """`read_only` maps each variable that cannot be assigned to safely to the reason."""

    def __init__(self) -> None:
        self.read_only: dict[str, str] = {}
        self.constant: set[str] = set()  # C++ declares these variables const.
        self._floating: set[str] = set()

    def declare(self, name: str, kind: str, text: str, values: Mapping[str, Value]) -> None:
        """Note a C++ declaration. `kind` has its &, and `text` is what follows the name."""
        sources = [x for x in re.findall(NAME, text) if x in values]
        self.constant.discard(name)
        if re.search(r"\bconst(?:expr)?\b", kind) and not re.search(r"&|\bauto\b", kind):
            self.constant.add(name)
        if "&" in kind:
            why = f"is tied to another name by the C++ reference {name}; make {name} a copy"
        elif re.search(r"\bauto\b", kind) and is_matrix(values.get(name)):
            copied = re.fullmatch(rf"\s*=\s*(?:{NAME}|.*\.eval\(\))", text, re.DOTALL)
            sources = [] if copied else [x for x in sources if is_matrix(values[x])]
            why = f"is tied to another name by auto {name}, which Eigen leaves unevaluated"
        else:
            return
        if sources or "&" in kind:
            self.read_only |= dict.fromkeys([name, *sources], why)

    def bind(
        self, name: str, text: str, typed: str, values: Mapping[str, Value], shared: bool
    ) -> None:
        """Note Python's name = text.

        `typed` is the text with its dtype, and `values` has the new value.
        """
        value = values.get(name)
        words = {*re.findall(NAME, text), *re.findall(r"(\w+)\.", text)}
        matrices = [x for x in words if is_matrix(values.get(x))]
        unread = [
            x for x in words if isinstance(values.get(x), DeriveError) and x in self.read_only
        ]
        dtypes = re.findall(r"dtype\s*=\s*([\w.'\"]+)", typed)
        floating = bool(_FLOATING.search(" ".join([text, *dtypes])) or words & self._floating)
        self.read_only.pop(name, None)
        self._floating.discard(name)
        if value is None or isinstance(value, DeriveError):
            if matrices or unread:
                cause = str(value).partition("\n")[0].partition(": ")[2]
                self.read_only[name] = f"may be a view of another array, and is not read ({cause})"
            return
        if floating or not all(x.is_Integer for x in plain(value)):
            self._floating.add(name)
        if not is_matrix(value) and (
            text in self.read_only or re.search(r"array\(|tensor\(", text)
        ):
            self.read_only[name] = _SHARED  # An array with no axes is not copied either.
        if not is_matrix(value) and ":" not in text:  # A slice of one entry is a view too.
            return
        viewed = [] if _COPY.search(_SUBSCRIPT.sub("", text)) else matrices
        if shared or viewed:
            self.read_only |= dict.fromkeys([name, *viewed], _SHARED)
        elif is_matrix(value) and name not in self._floating and not text.startswith("["):
            self.read_only[name] = _INTEGERS

    def holds_integers(self, name: str, values: Mapping[str, Value]) -> bool:
        return is_matrix(values.get(name)) and name not in self._floating
