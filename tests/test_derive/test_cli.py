import json
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest
from reference import Reference, distance
from systems import UNCONTROLLABLE

from derive import DeriveError, System
from derive._cli.system import _named
from derive._read.build import build

MASS = ["solve", "double-integrator", "--tf", "1", "--x0", "0,1", "--xf", "0,0"]
LAG = build("-1", "1")


def python(*words, **options):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, **options)


def test_help_and_runtime_import_no_sympy():
    for words in (
        ["-m", "derive", "--help"],
        ["-m", "derive", "solve", "-h"],
        ["-c", "import runtime"],
    ):
        done = python("-X", "importtime", *words)
        assert done.returncode == 0
        assert "sympy" not in done.stderr


def test_the_main_job(cli):
    done = cli("oscillator", "--zeta", "0.5")
    assert "P(u)(t) = u(t) + k1*g1(t) + k2*g2(t)" in done.out
    assert "error against high-precision values" in done.err
    code = "import generated.oscillator_zeta_0p5 as m, generated.manipulator; print(m.__file__)"
    assert python("-c", code).stdout.startswith(str(Path.cwd()))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "SYSTEM"),
        ("oscilator", "did you mean oscillator"),
        ("oscillator --zeat 1", "did you mean --zeta"),
        ("oscillator --zeta -1", "assumes zeta >= 0"),
        ("oscillator --zeta 1 --zeta 2", "twice"),
        ("oscillator --zeta 1 --set zeta=2", "two values"),
        ("oscillator --set omega=1", "nearest is omega0"),
        ("oscillator --assume zeta<0", "no range"),
        ("manipulator --zeta 1", "no parameter zeta"),
        ("double-integrator --tf -1", "positive"),
        ("double-integrator --timeout 0", "positive"),
        ("double-integrator -o f.c", ".py, .h, .hh, .hpp, .m"),
        ("double-integrator -o plant", "must end in one of .py"),
        ("double-integrator --format latex -o r.tex", "> FILE"),
        ("double-integrator --target c -o f.py", ".h or .hh or .hpp"),
        (" ".join(MASS) + " --csv .", "not a regular file"),
        ("system --B 1", "--A is missing"),
        ("system --A missing.csv --B 1", "no such file"),
        ("system --A 1e400 --B 1", "float64"),
        ("system --A __import__('os') --B 1", "--A"),
        ("solve oscillator --zeta 1 --x0 0,1 --xf 0,0", "omega0, tf"),
        ("solve double-integrator --tf 1 --x0 0 --xf 0,0", "2 entries"),
        ("solve double-integrator --tf 1 --x0 0,k --xf 0,0", "real numbers"),
        (" ".join(MASS) + " --bound -1", "negative"),
        (" ".join(MASS) + " --bound 1 --lower 0", "either"),
        (" ".join(MASS) + " --points 99999999999", "limit"),
        (" ".join(MASS) + " --plot u.doc", ".png"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(cli, words, cause):
    done = cli(*words.split())
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert not list(Path().iterdir())


def test_only_an_unedited_module_is_replaced(cli):
    path = Path("m.py")
    assert cli("double-integrator", "-o", "m.py").status == 0
    assert cli("oscillator", "-o", "m.py").status == 0
    path.write_text(edited := path.read_text() + "# my note\n")
    assert "--force" in cli("oscillator", "-o", "m.py").err
    assert path.read_text() == edited
    assert cli("oscillator", "-o", "m.py", "--force").status == 0
    assert list(Path().iterdir()) == [path]


def test_a_released_module_is_still_ours(cli):
    released = (Path(__file__).parents[1] / "stored/version1/module.py.txt").read_bytes()
    Path("m.py").write_bytes(released.replace(b"\n", b"  # my note\n", 1))
    assert "--force" in cli("double-integrator", "-o", "m.py").err
    Path("m.py").write_bytes(released.replace(b"\n", b"\r\n"))
    assert cli("double-integrator", "-o", "m.py").status == 0


def test_emit_refuses_the_suffix_of_another_language(tmp_path):
    with pytest.raises(DeriveError, match=r"\.py.*\.h, \.hh, \.hpp"):
        System(-1, 1).emit(tmp_path / "f.c", force=True)
    assert not list(tmp_path.iterdir())


def test_files_named_in_other_alphabets_get_modules_of_their_own():
    stems = ["电机", "摆", "motor", "motor电", "motor摆", "größe", "grüße"]
    names = [_named(LAG, stem, {"k": "0.5"}).name for stem in stems]
    assert len(set(names)) == len(names)
    assert "motor_k_0p5" in names
    assert all(x.isascii() and x.isidentifier() for x in names)


def test_a_file_name_stays_text(cli):
    name = 'a"""\\N;open("ran","w")#$%.json'
    Path(name).write_text('{"A": -1, "B": 1}')
    assert cli("system", name, "-o", "m.py").status == 0
    assert python("-W", "error", "m.py").returncode == 0
    assert not Path("ran").exists()


def test_solve_writes_its_files(cli):
    words = [*MASS, "--bound", "2.5", "--csv", "u.csv", "--plot", "u.svg", "--format", "json"]
    for _ in range(2):
        data = json.loads(cli(*words).out)
    assert data["cost"] == pytest.approx(2.40331216351, rel=1e-11)
    table = np.loadtxt("u.csv", delimiter=",", skiprows=1).T
    assert table.tolist() == [data["time"], *data["inputs"], *data["states"]]


@pytest.mark.parametrize(
    ("flag", "name"), [("--csv", "u.csv"), *(("--plot", f"u.{x}") for x in ("svg", "png", "pdf"))]
)
def test_an_edited_table_or_picture_is_kept(cli, flag, name):
    words = [*MASS, "--points", "3", flag, name]
    path = Path(name)
    assert cli(*words).status == 0
    path.write_bytes(edited := path.read_bytes() + b"2,0,0,0\n")
    assert "--force" in cli(*words).err
    assert path.read_bytes() == edited
    assert list(Path().iterdir()) == [path]


def test_a_table_is_ours_only_where_we_wrote_it(cli):
    assert cli(*MASS, "--csv", "u.csv").status == 0
    Path("kept.csv").write_bytes(Path("u.csv").read_bytes())
    assert "--force" in cli(*MASS, "--csv", "kept.csv").err
    assert cli(*MASS, "--csv", "kept.csv", "--force").status == 0
    assert cli(*MASS, "--csv", str(Path("kept.csv").absolute()), "--points", "3").status == 0
    assert len(Path("kept.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize("fault", ["lost", "damaged", "unwritable", "no home"])
def test_without_its_record_a_table_is_written_but_not_replaced(cli, monkeypatch, fault):
    def no_home():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.setenv(
        "XDG_CACHE_HOME", "cache" if fault == "no home" else str(Path.cwd() / "cache")
    )
    monkeypatch.setattr(Path, "home", no_home)
    if fault == "unwritable":
        Path("cache").touch()
    assert cli(*MASS, "--csv", "u.csv").status == 0
    for record in Path().glob("cache/*/*"):
        record.unlink() if fault == "lost" else record.write_bytes(b"\xff")
    assert "--force" in cli(*MASS, "--csv", "u.csv", "--points", "3").err
    assert len(Path("u.csv").read_text().splitlines()) == 1002
    assert cli(*MASS, "--csv", "u.csv", "--force").status == 0


def test_solve_shows_the_lower_bound(cli):
    def bound(*words):
        out = cli(*MASS, *words, "--format", "json").out
        return json.loads(out, parse_constant=pytest.fail)["lower_bound"]

    assert 2 - 2e-6 <= bound() <= 2
    assert bound("--bound", "2") is None
    assert "lower bound on the cost: 1.99999" in cli(*MASS).out


def test_solve_prints_a_certificate_that_holds_functions(cli, monkeypatch):
    Certificate = namedtuple("Certificate", "times weights density costate")
    certificate = Certificate(np.array([0.5]), np.array([[1.0, 0]]), np.sin, np.cos)
    monkeypatch.setattr("runtime.Result.certificate", certificate)
    data = json.loads(cli(*MASS, "--bound", "2", "--format", "json").out)
    assert data["certificate"] == {"times": [0.5], "weights": [[1, 0]]}


def test_solve_takes_more_states_than_a_derivation(cli):
    np.savetxt("A.csv", -np.eye(60), delimiter=",")
    system = ["system", "--A", "A.csv", "--B", "eye(60)", "--tf", "1"]
    done = cli("solve", *system, "--x0", "zeros(60,1)", "--xf", "ones(60,1)", "--format", "json")
    assert json.loads(done.out)["cost"] == pytest.approx(60 / (1 - np.exp(-2)), rel=1e-9)
    assert "derive solve" in cli(*system).err


@pytest.mark.parametrize(
    ("A", "B"), [("[0 1/3; 3 0]", "[1; 3]"), ("[0 1; 2 0]", "[1; sqrt(2)]")], ids=["1/3", "root"]
)
def test_solve_does_not_round_a_system_into_a_controllable_one(cli, A, B):
    done = cli("solve", "system", "--A", A, "--B", B, "--tf", "1", "--x0", "0,0", "--xf", "1,0")
    assert done.status == 1
    assert "rank 1 of 2" in " ".join(done.out.split())


def test_solve_keeps_an_exact_horizon_and_exact_end_states(cli):
    system = ["system", "--A", "[0 1; -1 0]", "--B", "0,1", "--format", "json"]
    for tf, xf in [("2*pi", "1,0"), ("pi/4", "sqrt(2)/2,-sqrt(2)/2")]:
        done = cli("solve", *system, "--tf", tf, "--x0", "1,0", "--xf", xf)
        assert json.loads(done.out)["cost"] == 0


def test_solve_warns_of_states_that_miss(cli):
    A, B = [[-1, 0], [0, "-1.00000000000000000001"]], [1, 1]
    system = ["system", "--A", str(A).replace("'", ""), "--B", "1,1", "--tf", "1"]
    done = cli("solve", *system, "--x0", "0,0", "--xf", "1,0", "--points", "9", "--format", "json")
    wanted = Reference(A, B, 1).control(8, [0, 0], [1, 0])
    assert distance(np.array(json.loads(done.out)["inputs"]), wanted) < 1e-9
    assert "warning: the states miss xf by" in done.err


def test_solve_takes_signs_and_open_sides(cli):
    done = cli(
        "solve",
        "system",
        "--A",
        "-a",
        "--B",
        "[1 1]",
        "--set",
        "a=0",
        "--tf",
        "1",
        "--x0",
        "-1",
        "--xf",
        "a",
        "--lower",
        "-inf,0",
        "--upper",
        "inf,0.25",
    )
    assert "cost: 0.3125\n" in done.out


def test_no_solution_is_exit_status_1(cli):
    done = cli(*MASS, "--bound", "2")
    assert (done.status, "2.414214" in done.out) == (1, True)
    A, B = UNCONTROLLABLE
    done = cli(
        "solve",
        "system",
        "--A",
        A,
        "--B",
        B,
        "--tf",
        "1",
        "--x0",
        "0,0,0",
        "--xf",
        "0,1,0",
        "--format",
        "json",
    )
    assert (done.status, json.loads(done.out)["status"]) == (1, "infeasible")
