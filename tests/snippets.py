"""Seeded snippets from a grammar: ordinary code, most of it with one trap for a careless reader.

In a rule, `$s` stands for one of the choices of the rule `s`, and ` ;; ` breaks the line. `$X` and
`$Y` are the matrices F and G in either order, `$h` is the time, and `$p` is the time or a
parameter. Each of those keeps its meaning through a statement.
"""

import random
import re
from typing import NamedTuple

TIME = 0.7
PARAMETERS = {"k": 1.3, "w": 0.45}
OTHER = 1.9  # the value of a name that only looks like the time or a parameter
TIMES = ("h", "h", "dt", "t")


class Snippet(NamedTuple):
    text: str  # It defines the function `transition`, or it is a script that sets Phi.
    time: str
    is_function: bool
    traps: tuple[str, ...]  # the rules that they came from
    is_file: bool  # If not, the reader has to tell the language from the text.
    names_time: bool  # as --time does


def choices(text):
    """A rule's choices, which stand on lines of their own or between bars."""
    return [x.strip() for line in text.strip().splitlines() for x in line.split(" | ")]


class Grammar(NamedTuple):
    """The rules of a language. `rules` has leaves in `n`, `x` and `m`, and expressions in `s`."""

    rules: dict[str, str]
    start: str  # sets the scalars a and b, and the matrices F and G
    ordinary: str
    traps: str
    inputs: str  # traps that would only give an input its value, if it had none yet
    results: str
    twins: str  # results with two names that must not become one
    functions: str  # Here and in `scripts`, BODY and RESULT are filled in.
    scripts: str
    number: str  # how a script gives NAME its VALUE

    def snippets(self, count, seed):
        return [self.snippet(random.Random(f"{seed} {i}")) for i in range(count)]

    def snippet(self, rng):
        time = rng.choice(TIMES)
        is_function = rng.random() < 0.6
        sets_inputs = not is_function and rng.random() < 0.4
        pool = choices(self.traps)
        if is_function or sets_inputs:
            pool += choices(self.inputs)
        traps = rng.sample(pool, rng.choice((0, 0, 0, 1, 1, 1, 1, 1, 1, 2)))
        steps = traps + rng.sample(choices(self.ordinary), rng.randint(0, 2))
        rng.shuffle(steps)
        start = choices(self.start)
        early = [x for x in traps if x in choices(self.inputs) and rng.random() < 0.6]
        steps = [*early, *start, *(x for x in steps if x not in early)]
        if sets_inputs:
            values = {time: TIME} | PARAMETERS
            line = self.number.replace("NAME", "{}").replace("VALUE", "{}")
            steps = [line.format(*x) for x in values.items()] + steps
        result = rng.choice(choices(self.results))
        if not traps and not sets_inputs and rng.random() < 0.1:
            result = rng.choice(choices(self.twins))
            traps = [result]
        frame = rng.choice(choices(self.functions if is_function else self.scripts))
        body = "\n".join(self.expand(x, time, rng) for x in steps)
        indent = "\n    " if is_function else "\n"
        text = self.expand(frame, time, rng).replace("BODY", body.replace("\n", indent))
        text = text.replace("RESULT", self.expand(result, time, rng)).replace("TAB", "    ")
        flags = (rng.random() < 0.5, rng.random() < 0.4)
        return Snippet(text + "\n", time, is_function, tuple(traps), *flags)

    def expand(self, rule, time, rng):
        X, Y = rng.sample("FG", 2)
        bound = {"X": X, "Y": Y, "h": time, "p": rng.choice((time, time, *PARAMETERS))}

        def filled(text, depth):
            return re.sub(r"\$(\w)", lambda found: chosen(found[1], depth), text)

        def chosen(name, depth):
            if name in bound:
                return bound[name]
            if name == "s" and rng.random() < 0.25 + 0.45 * depth:
                name = "x"
            return filled(rng.choice(choices(self.rules[name])), depth + (name == "s"))

        return filled(rule, 0).replace(" ;; ", "\n")
