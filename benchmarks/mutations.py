"""Are the verdicts on running code right, for guarded functions with and without one slip?

    python -m benchmarks.mutations [[FIRST] END]

The functions are those of tests/mutants.py, one pair for each seed. The exit status is 1 if a right
function is called wrong, or one with a slip agrees.
"""

import sys
from collections import Counter
from pathlib import Path

from benchmarks.timing import table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from mutants import verdict  # noqa: E402

SEEDS = 300
STATUSES = ("agrees numerically", "wrong", "error")

if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:] or [SEEDS])):
        for has_slip in False, True:
            status, text = verdict(seed, has_slip)
            counts[has_slip, status] += 1
            if status != STATUSES[has_slip]:
                print(f"seed {seed}:\n{text}\n", flush=True)
    kinds = enumerate(["right, with a guard", "with one slip"])
    rows = ((kind, *(str(counts[bool(i), x]) for x in STATUSES)) for i, kind in kinds)
    table(["Functions", "Agree", "Wrong", "No verdict"], rows)
    sys.exit(bool(counts[False, "wrong"] or counts[True, "agrees numerically"]))
