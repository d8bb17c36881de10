"""The reader of code against NumPy, Octave and g++ with Eigen, on generated snippets."""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.timing import table
from tests.snippets_compare import LANGUAGES, OUTCOMES, trials


def row(name, count, seed, failures):
    """Each failure goes to the standard error stream as it is found."""
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for trial in trials(name, count, seed, Path(folder)):
            counts[trial.outcome] += 1
            if trial.outcome in ("misread", "crashed"):
                failures.append(trial)
                print(f"traps: {trial.snippet.traps}\n{trial}", file=sys.stderr)
    return name, count, *(counts[x] for x in OUTCOMES)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=1000, help="snippets of a language")
    parser.add_argument("--language", choices=LANGUAGES, action="append")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    names = []
    for name in options.language or LANGUAGES:
        if reason := LANGUAGES[name].missing():
            print(f"{name} is left out: {reason}")
        else:
            names.append(name)
    failures = []
    head = ("Language", "Snippets", "Do not run", "Read alike", "Refused", "Misread", "Crashed")
    table(head, (row(name, options.count, options.seed, failures) for name in names))
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
