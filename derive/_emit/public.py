"""What a module's user sees of its parameters: the docstring, the constructor, the functions."""

from __future__ import annotations

import re
import shlex

import sympy as sp

from .._exact.conditions import Conditions
from .._exact.derivation import Derivation
from .._notation.text import paragraph, plain, wrap
from .._plant.model import TF, Model, Names
from . import code

LONGEST_QUOTE = 600  # characters of a matrix, a command or the conditions in the docstring
BROADCAST = "All arguments broadcast."


def system_in_words(model: Model) -> str:
    lines = []
    for name, x in (*model.matrices.items(), ("tf", model.tf)):
        if x != TF:
            text = plain(x)
            lines += wrap(f"{name} = {text if len(text) < LONGEST_QUOTE else '(see _system)'}", 4)
    return "\n".join(lines)


def example(keywords: list[str]) -> str:
    return "\n".join(code.words(", ".join(f"{name}=..." for name in keywords), 18)).strip()


def notes(d: Derivation, conditions: Conditions, command: list[str] | None) -> str:
    """Where the formulas hold, and where the module came from."""
    model = d.model
    sentences = []
    if model.assumptions:
        sentences.append(f"It assumes {', '.join(map(plain, model.assumptions))}.")
    if d.rank < model.n:
        sentences.append(f"The system is not controllable (rank {d.rank} of {model.n}).")
    if conditions.rank:
        sentences.append(f"It needs {_brief(conditions.rank)} to keep its rank.")
    if where := conditions.phi + conditions.gramian:
        sentences.append(f"The formulas hold where {_brief(where)}.")
    sentences.append("Wherever they would lose too many digits, a fallback takes their place.")
    made = made_by(command)
    made = re.sub(r"\s+", " ", made if len(made) < LONGEST_QUOTE else made[:200] + " ...")
    made = made.encode("unicode_escape").decode().replace('""', r"\x22\x22")
    return "\n".join([*paragraph(" ".join(sentences)), "", "Made by:", *code.words(made, 4)])


def made_by(command: list[str] | None) -> str:
    return (
        " ".join(["python -m derive", *map(_quoted, command)]) if command else "derive.System.emit"
    )


def _quoted(word: str) -> str:
    """For a shell. Primes read best between double quotes, if nothing else is special there."""
    return f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word)


def _brief(conditions: tuple[sp.Basic, ...]) -> str:
    text = ", ".join(map(plain, conditions))
    return text if len(text) < LONGEST_QUOTE else "the conditions that --format json lists"


def _typed(keywords: list[str], kind: str) -> list[str]:
    return ["*", *(f"{name}: {kind}" for name in keywords)] if keywords else []


def _by_name(keywords: list[str]) -> str:
    return "{" + ", ".join(f'"{name}": {name}' for name in keywords) + "}"


def constructor(keywords: list[str]) -> str:
    self = Names(keywords).fresh("self")
    body = code.layout((_by_name(keywords),), 8, f"{self}._setup")
    return code.function("__init__", [self, *_typed(keywords, "float")], "None", "", body, 4)


def functions(keywords: list[str]) -> list[str]:
    """The functions over arrays. Their bodies use no name that a parameter could hide."""
    names = Names(keywords)
    x0 = names.fresh("x0")
    xf = names.fresh("xf")

    def function(name: str, first: list[str], given: list[str], summary: str) -> str:
        arguments = [*(f"{x}: ArrayLike" for x in first), *_typed(given, "ArrayLike")]
        call = ("_SYSTEM", *first, _by_name(given))
        body = code.layout(call, 4, "return _energy_at")
        if name != "energy":
            call = ("_SYSTEM", f"_{name.upper()}", *(first or ["None"]), _by_name(given))
            body = code.layout(call, 4, "return _matrix_at")
        summary += f" {BROADCAST}" * (len(first + given) > 1)
        return code.function(name, arguments, "Array", summary, body)

    without_tf = [name for name in keywords if name != "tf"]
    least = "The least integral of |u|^2 / 2 from x0 to xf, both ``(..., n)``."
    return [
        function("phi", ["t"], without_tf, "Phi(t), of shape ``(..., n, n)``."),
        function("input_matrix", ["t"], without_tf, "Gamma(t), of shape ``(..., n, m)``."),
        function("gramian", [], keywords, "W, of shape ``(..., n, n)``."),
        function("jacobian", [], keywords, "J, of shape ``(..., n, n)``."),
        function("energy", [x0, xf], keywords, least),
    ]
