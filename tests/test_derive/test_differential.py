"""Our reader gives generated snippets the numbers that the real interpreter does, or it refuses.

`python -m benchmarks.reader N` tries more of them.
"""

import os

import pytest

from tests.snippets_compare import LANGUAGES, trials


@pytest.mark.parametrize(("name", "count"), [("numpy", 300), ("octave", 250), ("eigen", 150)])
def test_code_is_read_as_it_runs_or_is_refused(name, count, tmp_path):
    if reason := LANGUAGES[name].missing():
        refuse = pytest.fail if os.environ.get("DERIVE_REQUIRE_PROGRAMS") else pytest.skip
        refuse(reason)
    ran = [x for x in trials(name, count, 0, tmp_path) if x.outcome != "rejected"]
    failures = [str(x) for x in ran if x.outcome in ("misread", "crashed")]
    assert not failures, "\n".join(failures)
    assert len(ran) > 0.8 * count
    ordinary = [x for x in ran if not x.snippet.traps]
    assert share_read(ordinary) > 0.75
    assert share_read(ran) > 0.4


def share_read(ran):
    return sum(x.outcome == "alike" for x in ran) / len(ran)
