import json
import re
from pathlib import Path

import numpy as np
import pytest

from derive._paper import experiments, statements, theorems
from derive._paper.problems import PROBLEMS, PUBLISHED

STATEMENTS = {statement["name"]: statement for statement in statements.paper()["statements"]}


def test_verify(cli):
    done = cli("verify", "--format", "json")
    found = json.loads(done.out)["statements"]
    assert done.status == 0
    assert {x["statement"] for x in found if x["printed"] != "proved"} == {
        *("Lemma 4, J^-1", "Lemma 6, y", "Lemma 6, J^-1"),
        *(f"Corollary {k}" for k in (4, 5, 6, 7)),
        *("Appendix, x(2 pi), zeta > 1", "Appendix, x(2 pi), zeta < 1"),
    }
    assert all(
        x["counterexample"] and x["corrected"] == "proved"
        for x in found
        if x["printed"] != "proved"
    )
    notes = [x["note"] for x in found if x["statement"].startswith(("Theorem 1", "Remark"))]
    assert sum("not for every system" in note for note in notes) == 5
    assert sum("divides by zero; numerically, the limit is" in note for note in notes) == 3


def test_verify_fails_if_a_correction_does(cli, monkeypatch):
    monkeypatch.setitem(statements.paper()["shared"], "y22", "1")
    monkeypatch.setattr(theorems, "general", list)
    done = cli("verify")
    assert done.status == 1
    assert "3 open" in done.out


def mutants(text):
    """Each sign flipped and each number raised by one, but for indices, labels and limits."""
    kept = r"\\int_0\^(?:1|\S+?\})|_(?:\d|\{\d+\})(?:\(2\\pi\))?|\^-|\^\{-1\}"
    for found in re.finditer(kept + r"|([-+]|\d+)", text):
        if found[1]:
            new = {"+": "-", "-": "+"}.get(found[1]) or str(int(found[1]) + 1)
            yield text[: found.start()] + new + text[found.end() :]


@pytest.mark.parametrize(
    "name",
    [
        *(f"Lemma {k}, Phi" for k in range(3, 8)),
        *(
            "Lemma 3, J^-1",
            "Lemma 5, J^-1",
            "Lemma 7, J^-1",
            "Corollary 2",
            "Corollary 4",
            "Corollary 7",
        ),
    ],
)
def test_any_one_change_makes_a_proved_formula_wrong(name):
    statement = STATEMENTS[name]
    assert statements.verdict(statement, corrected=True).status == "proved"
    let = statement.get("let", {})
    if statement["formula"] == "inverse":
        let = statements.paper()["systems"][statement["system"]]["let"]
        let = {k: text for k, text in let.items() if k != r"\gamma"}  # Only Phi uses it.
    changes = [{"formula": text} for text in mutants(statement["formula"])]
    changes += [{"let": let | {k: text}} for k in let if k != "p" for text in mutants(let[k])]
    assert changes
    for change in changes:
        assert statements.verdict(statement | change, corrected=True).status == "wrong", change


@pytest.mark.parametrize(
    "branches",
    [
        [["a", "u >= a"], ["u", "-a <= u <= a"], ["a", "u <= -a"]],
        [["a", "u >= a"], ["u/2", "-a <= u <= a"], ["-a", "u <= -a"]],
        [["a", "u > a"], ["u", "-a < u < a"], ["-a", "u < -a"]],
        [["u", "u >= -a"], ["-a", "u <= -a"]],
    ],
)
def test_a_wrong_box_projector_is_caught(branches):
    assert theorems.box(branches).printed == "wrong"


def test_reproduce(cli, monkeypatch):
    """With one grid, short curves and no Ipopt."""
    monkeypatch.setattr("derive._cli.reproduce.PUBLISHED", {1000: PUBLISHED[1000]})
    monkeypatch.setattr(experiments, "find_spec", lambda _: None)
    monkeypatch.setattr(experiments, "MAX_CURVE_ITERATIONS", 60)
    assert cli("reproduce", "-o", "out").status == 0
    assert len(list(Path("out").glob("figure?.png"))) == 3
    assert "looks like a numerical artifact" in Path("out/report.md").read_text()
    rows = Path("out/table2.csv").read_text().splitlines()
    ours, theirs = (
        np.array([float(x.split(",")[-3]) for x in rows if f"DR,{source}" in x])
        for source in ("here", "published")
    )
    assert len(ours) == len(PROBLEMS)
    assert (ours <= theirs / 100).all()
    # The files are checked in this order, so each refusal shows that those before it are ours.
    for name in ("report.md", "table2.csv", "figure3.png"):
        path = Path("out", name)
        path.write_bytes(path.read_bytes() + b"my notes")
        assert re.search(f"{name} exists.*--force", cli("reproduce", "-o", "out").err)
