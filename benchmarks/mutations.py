"""Are the verdicts on running code right, for guarded functions with and without one slip?

    python -m benchmarks.mutations [[FIRST] END]

The functions are those of tests/mutants.py, two pairs for each seed. The exit status is 1 if a
right function is called wrong, or one with a slip agrees.
"""

import sys
from collections import Counter
from itertools import product
from pathlib import Path

from benchmarks.timing import table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from mutants import verdict  # noqa: E402

SEEDS = (10_000, 10_300)
STATUSES = ("agrees numerically", "wrong", "error")

if __name__ == "__main__":
    counts = Counter()
    seeds = range(*map(int, sys.argv[1:] or SEEDS))
    for seed, in_si, has_slip in product(seeds, (False, True), (False, True)):
        status, text = verdict(seed, has_slip, in_si)
        counts[in_si, has_slip, status] += 1
        if status != STATUSES[has_slip]:
            print(f"seed {seed}:\n{text}\n", flush=True)
    rows = (
        (ranges, kind, *(str(counts[in_si, has_slip, x]) for x in STATUSES))
        for in_si, ranges in enumerate(["near 1", "SI ranges"])
        for has_slip, kind in enumerate(["right, with a guard", "with one slip"])
    )
    table(["Parameters", "Functions", "Agree", "Wrong", "No verdict"], rows)
    sys.exit(any(status == STATUSES[not has_slip] for _, has_slip, status in +counts))
