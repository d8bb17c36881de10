"""Are the verdicts of `solve` right, on problems that are feasible by construction?

    python -m benchmarks.verdicts [COUNT]

The problems are those of tests/feasible.py, and the checks those of tests/audit.py. The closed
loops of tests/loops.py follow, and then benchmarks/tight.py. The exit status is 1 if a verdict is
wrong.
"""

import argparse
import sys
from collections import Counter
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks import tight
from benchmarks.timing import table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import loops  # noqa: E402
from audit import Audit, audit  # noqa: E402
from feasible import CYCLE, KINDS  # noqa: E402

COUNT = 2000
# One problem in so many is solved again with a further waypoint, and another again cut short.
# That keeps the run to minutes. It shares no factor with the cycle of kinds, so all get a turn.
REPEAT = 5
PROBLEMS_PER_LOOP = 7
PROBLEMS_PER_TIGHT_ONE = 10
PASSES = 30


def checked(seed):
    turn, place = divmod(seed, REPEAT)
    try:
        return audit(seed, pinned=place == 0, max_iter=1 + turn % 2 if place == 1 else None)
    except Exception as error:
        return Audit(seed, CYCLE[seed % len(CYCLE)], "error", np.nan, [f"raises {error!r}"])


def row(name, audits):
    seconds = [x.seconds for x in audits]
    median = np.nanmedian(seconds)
    worst = np.nanmax(seconds)
    wrong = sum(bool(x.faults) for x in audits)
    share = np.mean([x.status == "optimal" for x in audits])
    times = f"{median * 1e3:.0f} ms", f"{worst * 1e3:.0f} ms", f"{worst / median:.0f}"
    return name, len(audits), wrong, f"{share:.2%}", *times, audits[np.nanargmax(seconds)].seed


def closed_loops(count):
    """Print the outcomes of each family's steps, and return how many were wrong."""
    tallies = {family.__name__: Counter() for family in loops.FAMILIES}
    for seed, tally in zip(range(count), cycle(tallies.values())):
        for outcome, steps in loops.audit(seed, PASSES).items():
            tally[outcome.partition(":")[0]] += steps
    tallies["all"] = sum(tallies.values(), Counter())
    outcomes = ["optimal", "infeasible", "unchecked", "undecided", "wrong"]
    rows = ([name, *(tally[x] for x in outcomes)] for name, tally in tallies.items())
    table(["Loops", *map(str.capitalize, outcomes)], rows)
    return tallies["all"]["wrong"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", nargs="?", type=int, default=COUNT)
    count = parser.parse_args().count
    checked(0)  # The first solve pays for imports.
    audits = [checked(seed) for seed in range(count)]
    groups = {kind: [x for x in audits if x.kind == kind] for kind in KINDS} | {"all": audits}
    head = ["Kind", "Problems", "Wrong", "Optimal", "Median", "Worst", "Ratio", "Slowest seed"]
    table(head, (row(name, group) for name, group in groups.items() if group))
    if failed := [x for x in audits if x.faults or x.status != "optimal"]:
        rows = ((x.seed, x.kind, x.status, "; ".join(x.faults) or "none") for x in failed)
        table(["Seed", "Kind", "Status", "False claims"], rows)
    wrong_steps = closed_loops(count // PROBLEMS_PER_LOOP)
    wrong_tight = tight.report(count // PROBLEMS_PER_TIGHT_ONE)
    return int(wrong_steps + wrong_tight > 0 or any(x.faults for x in audits))


if __name__ == "__main__":
    sys.exit(main())
