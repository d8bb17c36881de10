import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from derive import DeriveError, System

A = [[0, 1], [-2.5, -0.5]]
EXACT = [["0", "1"], ["-5/2", "-1/2"]]
TOML = '# Prüfstand\nA = [[0, 1], ["-k", -0.5]]\nb = [0, 1]\ntf = 3\n[parameters]\nk = 2.5\n'


def read(cli, *words):
    done = cli("system", *words, "--format", "json")
    assert done.status == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(cli, encoding):
    Path("plant.toml").write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
    Path("A.csv").write_bytes("Prüfstand;\r\n0;1\r\n-2,5;-0,5\r\n".encode(encoding))
    assert read(cli, "plant.toml")["A"] == read(cli, "--A", "A.csv", "--B", "0,1")["A"] == EXACT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp1253", "gbk"])
@pytest.mark.parametrize("letter", "µωπ")
def test_a_letter_is_read_as_written_or_refused(tmp_path, encoding, letter):
    path = tmp_path / "A.csv"
    path.write_bytes(f"0;1\n-{letter};2\n".encode(encoding, "replace"))
    if encoding.startswith("utf") or (letter == "µ" and encoding != "gbk"):
        assert repr(System(path, [0, 1])) == repr(System([[0, 1], [f"-{letter}", 2]], [0, 1]))
    else:
        with pytest.raises(DeriveError):
            System(path, [0, 1])


def test_each_kind_of_system_file(cli):
    content = {"A": A, "B": [0, 1], "tf": 3, "x0": [1, 0], "xf": [0, 0], "bound": 0.7}
    Path("p.json").write_text(json.dumps(content))
    savemat("p.mat", content | {"t": [0, 1], "x": 1})
    np.savez("p.npz", **content)
    flags = ["--A", str(A), "--B=0,1", "--tf=3", "--x0=1,0", "--xf=0,0", "--bound=0.7"]
    wanted = cli("solve", "system", *flags)
    assert wanted.status == 0
    for name in ("p.json", "p.mat", "p.npz"):
        assert cli("solve", "system", name).out == wanted.out


def test_a_code_fence_is_ignored(cli):
    Path("plant.toml").write_text(f"```toml\n{TOML}```\n", "utf-8")
    assert read(cli, "plant.toml")["A"] == EXACT


def test_equations_on_lines_of_their_own(cli):
    lines = "x' = v  # the speed\n\n-v' = 2.5*x + 0.5*v - u\n"
    Path("plant.toml").write_text(f'equations = """\n{lines}"""')
    assert read(cli, "plant.toml")["A"] == EXACT


def test_flags_override_the_file(cli):
    Path("plant.toml").write_text(TOML, "utf-8")
    data = read(cli, "plant.toml", "--set", "k=4", "--tf", "2", "--B", "[1 1]")
    assert (data["A"][1][0], data["tf"], data["B"]) == ("-4", "2", [["1"], ["1"]])


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n-2.5,-0.5",
        "0\t1\n\n-2,5\t-0,5\n\t\n",
        "  0.0e+00   1.0e+00\n -2.5e+00  -5.0e-01\n",
        '"0","1"\n"-2,5","-0,5"\n',
        "0,,1\n-2.5,,-0.5\n",
        "sep=;\n0;1\n-2.5;-0.5\n",
        "x1,x2\n0,1\n-2.5,-0.5\n",
        ",0,1\n0,0.0,1.0\n1,-2.5,-0.5\n",
        "State matrix;;\n;;\n;position;speed\nposition;0;1\nspeed;-2,5;-0,5\n;;\n",
        "# saved by NumPy\n0 1\n-2.5 -0.5\n",
        "A = [0 1\n-2.5 -0.5];\n",
    ],
)
def test_tables(cli, text):
    Path("A.csv").write_text(text)
    assert read(cli, "--A", "A.csv", "--B", "[0; 1]")["A"] == EXACT


def test_a_column_with_decimal_commas_follows_its_matrix(cli):
    Path("A.csv").write_text("0;1\n-2,5;-0,5\n")
    Path("B.csv").write_text("0,5\n1,5\n")
    assert read(cli, "--A", "A.csv", "--B", "B.csv")["B"] == [["1/2"], ["3/2"]]
    np.save("A.npy", A)
    assert "ambiguous" in cli("system", "--A", "A.npy", "--B", "B.csv").err


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("p.toml", "A = 1\nB = 1\nbounds = 2", "did you mean bound"),
        ("p.toml", "a = 1\nB = 1", "did you mean A"),
        ("p.toml", "B = 1", "has no A"),
        ("p.toml", "A = [", "cannot read"),
        ("p.toml", 'equation = "x\' = u"', "did you mean equations"),
        ("p.json", "", "is empty"),
        ("p.json", '{"A": 1, "B": 1, "A": 2}', "twice"),
        ("p.json", '{"A": 1, "B": 1, "dt": 0.1}', "discrete"),
        ("p.json", '{"A": [[1, null]], "B": 1}', "real number"),
        ("p.mat", "not MATLAB", "cannot read"),
        ("p.yaml", "A: 1", "ends in"),
        ("A.csv", "0,1\n2,\n", "row 2"),
        ("A.csv", "0;1.000\n2,5;1\n", "ambiguous"),
        ("A.csv", ",1,0\n5,1,2\n0,3,4\n", "gap"),
        ("A.csv", "0,1\n(2.5),1\n", "minus sign"),
        ("A.csv", "0,1\nn/a,1\n", "missing value"),
        ("A.csv", "0,1\n2-Jan,1\n", "date"),
        ("A.csv", "", "no matrix"),
    ],
)
def test_bad_files(cli, name, text, cause):
    Path(name).write_text(text)
    done = cli("system", *(["--A", name, "--B", "0,1"] if name == "A.csv" else [name]))
    assert done.status == 2
    assert cause in done.err


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def test_nothing_is_unpickled(cli):
    np.savez("p.npz", A=np.array([Touch()]), B=1)
    np.save("A.npy", np.array([Touch()]))
    Path("B.npy").write_bytes(pickle.dumps(Touch()))
    for words in (["p.npz"], ["--A", "A.npy", "--B", "1"], ["--A", "1", "--B", "B.npy"]):
        assert cli("system", *words).status == 2
    assert not Path("ran").exists()
