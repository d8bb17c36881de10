"""Are the verdicts of `solve` right where the state bounds leave little room?

    python -m benchmarks.tight [COUNT] [SEED]

The problems and the checks are those of tests/tight.py, from the seed SEED on. The exit status is
1 if a verdict is wrong.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.timing import table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import tight  # noqa: E402
from audit import Audit  # noqa: E402

COUNT = 200
STATUSES = ["optimal", "infeasible", "unchecked", "max_iterations"]


def checked(seed):
    try:
        return tight.audit(seed)
    except Exception as error:
        return Audit(seed, tight.kind_of(seed), "error", 0.0, [f"raises {error!r}"])


def row(name, audits):
    counts = [sum(x.status == status and not x.faults for x in audits) for status in STATUSES]
    slowest = max(audits, key=lambda x: x.seconds)
    median = np.median([x.seconds for x in audits])
    times = f"{median * 1e3:.0f} ms", f"{slowest.seconds * 1e3:.0f} ms"
    return name, *counts, sum(bool(x.faults) for x in audits), *times, slowest.seed


def report(count, seed=0):
    """Print the outcomes of each kind of problem, and return how many were wrong."""
    audits = [checked(seed + k) for k in range(count)]
    groups = {kind: [x for x in audits if x.kind == kind] for kind in tight.KINDS} | {"all": audits}
    head = ["Little room", "Optimal", "Infeasible", "Unchecked", "Undecided", "Wrong"]
    rows = (row(name, group) for name, group in groups.items() if group)
    table([*head, "Median", "Worst", "Slowest seed"], rows)
    if failed := [x for x in audits if x.faults or x.status not in ("optimal", "infeasible")]:
        rows = ((x.seed, x.kind, x.status, "; ".join(x.faults) or "none") for x in failed)
        table(["Seed", "Kind", "Status", "False claims"], rows)
    return sum(bool(x.faults) for x in audits)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", nargs="?", type=int, default=COUNT)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    return int(report(**vars(parser.parse_args())) > 0)


if __name__ == "__main__":
    sys.exit(main())
