"""Our reader beside the real interpreters. It must give the same numbers, or refuse."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from derive import DeriveError
from derive._check.formula import read_formula, system_scope
from derive._read.build import build
from tests import snippets_run as run
from tests.snippets import PARAMETERS, TIME, Grammar, Snippet
from tests.snippets_eigen import EIGEN
from tests.snippets_numpy import NUMPY
from tests.snippets_octave import OCTAVE

MODEL = build("[0 1; -w -k]", "[0; 1]")
LARGEST = 1e6  # A larger result may have come from a division by a rounding error.
OUTCOMES = ("rejected", "alike", "refused", "misread", "crashed")


class Language(NamedTuple):
    grammar: Grammar
    suffix: str
    run: Callable
    missing: Callable  # gives the reason why it cannot be run here, if there is one


LANGUAGES = {
    "numpy": Language(NUMPY, ".py", run.in_python, lambda: None),
    "octave": Language(OCTAVE, ".m", run.in_octave, run.without_octave),
    "eigen": Language(EIGEN, ".cpp", run.in_cpp, run.without_eigen),
}


class Trial(NamedTuple):
    snippet: Snippet
    outcome: str
    real: object = None
    ours: object = None

    def __str__(self):
        snippet = self.snippet
        given = "a file" if snippet.is_file else "text"
        option = f" with --time {snippet.time}" * snippet.names_time
        return (
            f"{self.outcome} as {given}{option}, at {snippet.time} = {TIME} and {PARAMETERS}:\n"
            f"{snippet.text}real: {self.real}\nours: {self.ours}\n"
        )


def trials(name, count, seed, folder):
    language = LANGUAGES[name]
    snippets = language.grammar.snippets(count, seed)
    for snippet, real in zip(snippets, language.run(snippets, folder), strict=True):
        yield trial(snippet, real, folder / f"snippet{language.suffix}")


def trial(snippet, real, path):
    if real is None or not np.all(np.abs(real) < LARGEST) or np.any(real.imag):
        return Trial(snippet, "rejected")
    shown = real.real.tolist()
    try:
        formula = _read(snippet, path)
    except DeriveError as error:
        return Trial(snippet, "refused", shown, str(error))
    except Exception as error:
        return Trial(snippet, "crashed", shown, repr(error))
    values = PARAMETERS | {"t": TIME}
    formula = formula.xreplace({x: values.get(x.name, x) for x in formula.free_symbols})
    try:
        ours = np.array(formula.tolist(), dtype=complex)
    except TypeError:
        return Trial(snippet, "misread", shown, formula.tolist())
    single = re.search(r"float32|single|\bfloat[ )]\w|\.f\b", snippet.text)
    tolerance = (1e-4 if single else 1e-8) * max(1, np.abs(real).max())
    alike = ours.shape == real.shape and np.abs(ours - real).max() <= tolerance
    return Trial(snippet, "alike" if alike else "misread", shown, np.real_if_close(ours).tolist())


def _read(snippet, path):
    if snippet.is_file:
        path.write_text(snippet.text)
    given = path if snippet.is_file else snippet.text
    time = snippet.time if snippet.names_time else None
    return read_formula(MODEL, "phi", given, (), time, system_scope(MODEL)).formula
