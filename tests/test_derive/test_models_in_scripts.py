"""Whatever a script does to an ss model reaches the reader of system files, or is refused."""

from pathlib import Path

import pytest

from derive import DeriveError
from derive._read.code.script import read_script

START = "A = [0 1; 0 0]; B = [0; 1]; C = [1 0];\n"
MODEL = START + "sys = ss(A, B, C, 0);\n"


def variables(text):
    return read_script(Path("p.m"), text, (), {"A", "B", "Ts"})[0]


@pytest.mark.parametrize(
    ("text", "field"),
    [
        (MODEL + "sys.Ts = 2;", "Ts"),
        (MODEL + "sys.tsam = 2;", "Ts"),
        (MODEL + "sys.inputdelay = 2; lag = sys.InputDelay;", "InputDelay"),
        (MODEL + "sys.OutputDelay(1) = 2; sys.StateName = {'x', 'v'};", "OutputDelay"),
        (START + "sys = ss(A, B, C, 0, 'InputName', 'f', 'inputDelay', 2);", "InputDelay"),
        (START + "G = ss(A, B, C, 0, 'InputDelay', 2); sys = G;", "InputDelay"),
    ],
)
def test_a_period_or_a_delay_is_a_field(text, field):
    assert variables(text)["sys"][field] == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("sys.E = [1 0; 0 5];", "descriptor"),
        ("sys.A = [0 1; -1 0];", "changes the model"),
        ("sys.b(2) = 3;", "changes the model"),
        ("sys = c2d(sys, 0.1);", "changes the model"),
        ("sys *= 2;", "changes the model"),
        ("set(sys, 'Ts', 0.1);", "never run"),
        ("sys.InputD = 1;", "property InputD"),
    ],
)
def test_any_other_change_is_refused(change, cause):
    with pytest.raises(DeriveError, match=cause):
        variables(MODEL + change)


@pytest.mark.parametrize(
    "rest", ["sysd = c2d(sys, 0.1);", "sys = ss(A - B*[1 2], B, C, 0);", "sys.A = A;"]
)
def test_another_model_leaves_the_system_alone(rest):
    assert variables(MODEL + rest)["A"].tolist() == [[0, 1], [0, 0]]


def test_an_E_that_cannot_be_read_is_refused_unless_it_holds_eigenvalues(cli):
    for line, status in [("E = sparse([1 0; 0 2]);", 2), ("E = eig(A);", 0)]:
        Path("p.m").write_text(f"A = [0 1; 0 0]; B = [0; 1]; {line}")
        done = cli("check", "system", "p.m", "--phi", "[1 t; 0 1]")
        assert (done.status, "descriptor" in done.err) == (status, bool(status))


@pytest.mark.parametrize("line", ["s = minreal(ss(A, B, C, 0, .1));", "step(ss(A, B, C, 0, 1))"])
def test_a_period_within_an_expression_is_refused(line):
    with pytest.raises(DeriveError, match="period or a delay"):
        read_script(Path("p.m"), START + line, (), ())
