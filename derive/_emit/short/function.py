"""A model to the source of its short function, by the first method that passes its trial."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Collection
from typing import Any, NamedTuple

from ..._base.errors import DeriveError
from ..._base.files import stamped
from ..._base.templates import fill
from ..._notation.text import WIDTH, plain
from ..._plant.model import Model
from ..public import made_by
from .closed import ALWAYS_STATES, closed_form
from .form import Chain, Form, Roots, Series, by_series, signature
from .languages import LANGUAGES, Language, Python, require_function_name
from .trial import (
    LEAST_RADIANS,
    MOST_GROWTH,
    MOST_TURNS,
    RANGES,
    TRIAL_TOLERANCE,
    Ranges,
    cases,
    worst_error,
)

MAX_LINES = 130  # A larger system takes the series if its closed forms need more lines in C.
COMMENT_LINES = 14  # So many of those are set aside for the opening comment.
MAX_QUOTE = 360  # The opening comment has at most this many characters of a matrix or the command.
# An entry may begin at the n-th term of the series, and needs this many more.
TERMS_PAST_THE_FIRST = 10
_TERMS = {"Ad": "Ad x", "Bd": "Bd u", "cd": "cd"}


class ShortFunction(NamedTuple):
    source: str
    warnings: list[str]


class Tried(NamedTuple):
    ranges: Ranges
    points: int


def generate(
    model: Model, target: str, name: str, only: Collection[str] | None, command: list[str] | None
) -> ShortFunction:
    given = signature(model, only)
    series = by_series(model, given)
    require_function_name(LANGUAGES[target](series, name))
    closed = closed_form(model, given)
    if closed and model.n > ALWAYS_STATES:
        longest = _code(LANGUAGES["c"](closed, "plant"), model, "\n" * COMMENT_LINES)
        closed = closed if longest.count("\n") < MAX_LINES else None
    least = float("inf")
    for ranges in RANGES:
        tried = cases(model, given, ranges)
        for form in filter(None, (closed, series)):
            error = worst_error(_compiled(form, model), given, tried)
            least = min(least, error)
            if error < TRIAL_TOLERANCE:
                language = LANGUAGES[target](form, name)
                comment = _comment(language, model, Tried(ranges, len(tried)), command)
                source = stamped(_code(language, model, comment), language.comment)
                renamed = language.names.items()
                return ShortFunction(
                    source, [f"the parameter {x} is {y} in {language.title}" for x, y in renamed]
                )
    raise DeriveError(
        f"no short function is right to {_short(TRIAL_TOLERANCE)} for this system: the best was "
        f"off by {least:.0e} in its trial. Narrow the parameters with --assume or --set, or use "
        "the module"
    )


def _compiled(form: Form, model: Model) -> Any:
    """The three languages share the form and the helpers' algorithms, so Python stands for all."""
    namespace: dict[str, Any] = {}
    exec(_code(Python(form, "tried"), model, ""), namespace)
    return namespace["tried"]


def _code(language: Language, model: Model, comment: str) -> str:
    form = language.form
    given = form.signature
    body = language.body()
    arguments = [given.step, *given.parameters]
    unused = [x for x in arguments if x not in language.used]
    chains = form.statements(Chain)
    text = fill(
        language.template,
        comment=comment,
        name=language.name,
        NAME=language.name.upper(),
        arguments=list(map(language, arguments)),
        unused=list(map(language, unused)),
        results={key: language(x) for key, x in given.results.items()},
        body=body,
        kinds_of_roots={x.fast in form.complex for x in form.statements(Roots)},
        most_nodes=max((len(x.nodes) for x in chains), default=0),
        is_complex=bool(form.complex),
        series=next(iter(form.statements(Series)), None),
        n=model.n,
        terms=2 ** (model.n + TERMS_PAST_THE_FIRST - 1).bit_length(),
    )
    # Long names can make a line of the template too long.
    return re.sub(
        rf"(?m)^(?=.{{{WIDTH + 1}}})( *)(.*)",
        lambda line: "\n".join(language.lines(line[2], len(line[1]))),
        text,
    )


def _comment(language: Language, model: Model, tried: Tried, command: list[str] | None) -> str:
    """Say what the function gives, where it was tried, and how it was made."""
    given = language.form.signature
    matrices = {"N" if key == "noise" else key: M for key, M in model.matrices.items()}
    if not model.has_input:
        del matrices["B"]
    equation = " + ".join({"A": "A x", "B": "B u", "N": "N w"}.get(x, x) for x in matrices)
    present = signature(model, None).columns
    following = " + ".join(text for key, text in _TERMS.items() if key in present)
    about = f"Over a step {given.step}, the system x' = {equation} takes x to {following}."
    noise = "u" if model.noise is None else "w"
    about += f" White noise of unit density in {noise} adds the covariance Qd." * ("Qd" in present)
    about += f" The states are {', '.join(map(plain, model.states))}." * bool(model.states)
    assumed = [plain(x) for x in model.assumptions if x.free_symbols & {*given.parameters}]
    decades, radians = tried.ranges
    sizes = (
        f" Parameters had sizes from 1e-{decades} to 1e{decades}, or across an assumed range,"
        " also equal or 0 where allowed."
    )
    trial = (
        f"It assumes {', '.join(assumed)}. " * bool(assumed)
        + f"It was right to {_short(TRIAL_TOLERANCE)} at all {tried.points} points of a trial, "
        + f"with steps of 0 and from {_short(LEAST_RADIANS)} up to {_short(radians)} times the "
        + f"fastest time constant, short of a growth of e^{MOST_GROWTH:g} or "
        + f"{_short(MOST_TURNS)} radians."
        + sizes * bool(given.parameters)
    )
    system = (f"  {key} = {_quoted(plain(M))}" for key, M in matrices.items())
    paragraphs = [about, *system, trial, f"Made by: {_quoted(made_by(command))}"]
    width = WIDTH - len(" * ")
    lines = [
        line
        for text in paragraphs
        for line in textwrap.wrap(
            text,
            width,
            subsequent_indent=" " * 6 * text.startswith((" ", "Made")),
            break_on_hyphens=False,
        )
    ]
    return "\n".join(lines)


def _short(x: float) -> str:
    return re.sub(r"e\+?(-?)0", r"e\1", f"{x:.3g}")


def _quoted(text: str) -> str:
    """Keep the user's text to a few lines, with nothing in it that could end a comment of C."""
    text = "".join(x if x.isprintable() else " " for x in text)
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
    return text if len(text) <= MAX_QUOTE else text[:MAX_QUOTE] + " ..."
