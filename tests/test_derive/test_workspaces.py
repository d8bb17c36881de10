"""Scripts, saved workspaces and labelled tables. samples/octave.mat was saved by Octave 7.3."""

import io
import json
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from derive import DeriveError, System
from derive._read.files.labels import Table, aligned
from derive._read.sources import Sources, load
from runtime import NumericProjector, ProjectorError

A = [[0, 1], [-2.5, -0.5]]
B = [[0], [2]]
EXACT = [["0", "1"], ["-5/2", "-1/2"]], [["0"], ["2"]]
OCTAVE = Path(__file__).parents[1] / "samples" / "octave.mat"


def read(cli, *words):
    done = cli("system", *words, "--format", "json")
    assert done.status == 0, done.err
    data = json.loads(done.out)
    return data["A"], data["B"]


@pytest.mark.parametrize(
    "script",
    [
        "% rig\nclear all; clc\nm = 0.5; k = 1.25, c = m/2;\nA = [0 1; -k/m -c/m]\nB = [0; 1/m];",
        "A = zeros(2);\nA(1,2) = 1;\nA(2,:) = [-2.5, ... it's a row\n -0.5];\nB = [0 2]';\nA",
        "A = [0, 1\n-2.5 -0.5]; B = [0; 1]; B = 2*B; name = 'for; 50% [of it'; # Octave's\n",
        "K = 5; M = 2; A = [zeros(1) eye(1); -M\\K, -inv(M)]; B = [0; 2];\n%{\nA = 1;\n%}",
        "A = [[0] [1]; [-2.5] [-0.5]]; B = [0; 2]; t = 0:0.1:1; [K, S] = lqr(A, B, 1, 1); eig(A)",
        "p.k_1 = 2.5; plant.A = [0 1; -p.k_1 -.5]; plant.B = [0; 2]; plant.Ts = 0;",
        "A = [0 1; -2.5 -0.5]; B = [0; 2];\n%{\n%{\n%}\nB = [1; 1];\n%}\n",
        "p.m = 1; p = struct('m', 0.5); q = p; A = [0 1; -2.5 -q.m]; B = [0; 1/q.m];",
        "G = ss([0 1; 0 -0.5], [0; 2], [1 0], 0); G.a(2,1) = -2.5; A = G.a; B = G.b;",
        "G = ss([0 1; -2.5 -0.5], [0; 2], [1 0], 0); [A, B] = ssdata(G); x0 = randn(2, 1);",
        "A = [0 1; -2.5 -0.5]; B = [0; 2]; sysd = ss(expm(A/10), B/10, [1 0], 0, 0.1);",
        "T = [1 0; 0 2]; A = T*[0 2; -1.25 -sind(30)]/T; B = [0; size(A, 1)];",
        "sys = ss([0 1; -2.5 -0.5], [0; 2], [1 0], 0); step(sys), grid on",
        "r = [0, 1 -2.5]; A = [r(1) r(2); r(3) -1/2]; B = [0; 2];\nfunction A = f(x)\nA = 3;\nend",
    ],
)
def test_scripts(cli, script):
    Path("plant.m").write_text(script)
    assert read(cli, "plant.m") == read(cli, "--A", "plant.m", "--B", "plant.m") == EXACT


def test_a_flag_replaces_a_scripts_value(cli):
    Path("plant.m").write_text("m = 1; a = 1/m; A = -a; B = g; assume = {'g > 0'}; tf = 2;")
    assert read(cli, "plant.m", "--set", "m=4") == ([["-1/4"]], [["g"]])
    assert read(cli, "plant.m", "--set", "m=m")[0] == [["-1/m"]]
    assert "g > 0" in map(str, System("plant.m").conditions)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("A = 1; B = 1; load other", "never run"),
        ("A = 1; B = 1; [A, B] = c2d(A, B, 0.1);", "call that is not read"),
        ("A = 1; B = 1; sys = ss(A, B, 1, 0, 0.1);", "discrete"),
        ("Ts = 0.1; A = [1 Ts; 0 1]; B = [0; Ts];", "discrete"),
        ("A = 1; B = 1; if true, A = 2; end", "control flow"),
        ("A = rand(2); B = [0; 1];", "rand"),
        ("A = [0 1; 1 i]; B = [0; 1];", "real"),
        ("sys = ss(1, 1, 1, 0); sys = feedback(sys, 1);", "sys.A cannot be read"),
        ("sys = ss(1, 1, 1, 0); sys *= 2;", "sys.A cannot be read"),
        ("sys = ss(1, 1, 1, 0); sys.e = 2;", "matrix E"),
        ("sys = ss(1, 1, 1, 0, 'Ts', 0.1);", "discrete"),
        ("p.m = 1; p = load('p.mat'); A = p.m; B = 1;", "p.m cannot be read"),
        ("A = 1; clear; B = 1;", "has no A"),
    ],
)
def test_scripts_that_are_refused(cli, script, cause):
    Path("plant.m").write_text(script)
    done = cli("system", "plant.m")
    assert (done.status, cause in done.err) == (2, True), done.err


def test_octaves_text(cli):
    """Its function handle holds another B, and its object another a."""
    assert read(cli, str(OCTAVE)) == read(cli, "--A", str(OCTAVE), "--B", str(OCTAVE)) == EXACT
    flags = ["--A", str(A), "--B=0,2", "--tf=3", "--x0=1,0", "--xf=0,0", "--Qf=4"]
    assert cli("solve", "system", str(OCTAVE)).out == cli("solve", "system", *flags).out
    Path("cut.mat").write_text(OCTAVE.read_text().replace(" -2.5 -0.5\n", "", 1))
    assert "should have 4 numbers" in cli("system", "cut.mat").err


def test_json_with_comments_and_continuous_time(cli):
    text = '// rig\n{"A": [[0, 1], ["-5/2", -0.5],], /* "B": 1, */ "B": [0, 2], "dt": 0,\n}'
    Path("p.json").write_text(text)
    assert read(cli, "p.json") == EXACT


def saved(content):
    stream = io.BytesIO()
    savemat(stream, content)
    return stream.getvalue()


def matlab_object():
    """A variable of the opaque class 17, laid out as MATLAB saves an ss."""
    body = struct.pack("<4I", 6, 8, 17, 0)
    for word in (b"sys", b"MCOS", b"ss"):
        body += struct.pack("<2H", 1, len(word)) + word.ljust(4, b"\0")
    body += saved({"x": np.zeros((6, 1), np.uint32)})[128:]
    return struct.pack("<2I", 14, len(body)) + body


def test_mat_files(cli):
    savemat("struct.mat", {"plant": {"A": A, "B": B, "Ts": 0}, "t": [1, 2]})
    Path("object.mat").write_bytes(saved({"A": A}) + matlab_object() + saved({"B": B})[128:])
    savemat("one.mat", {"Ac": A})
    np.savetxt("ascii.mat", A)
    assert read(cli, "struct.mat") == read(cli, "object.mat") == EXACT
    for name in ("one.mat", "ascii.mat"):
        assert read(cli, "--A", name, "--B", "0,2") == EXACT
    savemat("cell.mat", {"A": "-k", "B": "1/m", "assume": np.array(["k>0", "m>0"], object)})
    assert {"k > 0", "m > 0"} <= set(map(str, System("cell.mat").conditions))


def test_mat_files_that_are_refused(cli):
    savemat("two.mat", {"p": {"A": 1, "B": 1}, "q": {"A": 2, "B": 1}})
    savemat("sampled.mat", {"p": {"A": 1, "B": 1, "Ts": 0.1}})
    savemat("A.mat", {"A": A})
    Path("object.mat").write_bytes(saved({}) + matlab_object())
    assert "several systems" in cli("system", "two.mat").err
    assert "discrete" in cli("system", "sampled.mat").err
    assert "ssdata" in cli("system", "object.mat").err
    assert "must hold a variable B" in cli("system", "--A", "A.mat", "--B", "A.mat").err


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ({"E": [[2, 0], [0, 3]]}, "descriptor"),
        ({"ts": 0.1}, "discrete"),
        ({"T_s": 0.1}, "discrete"),
        ({"SampleTime": -1}, "discrete"),
        ({"is_discrete": 1}, "discrete"),
        ({"period": 0.1}, "discrete"),
        ({"InputDelay": 0.2}, "delay"),
        ({"ioDelay": [0, 0.2]}, "delay"),
    ],
)
def test_more_than_A_and_B_is_refused_until_they_are_named(cli, extra, cause):
    plain = {"A": A, "B": B}
    savemat("top.mat", plain | extra)
    savemat("struct.mat", {"sys": plain | extra})
    savemat("both.mat", plain | {"sys": plain | extra})
    np.savez("top.npz", **plain, **extra)
    Path("top.json").write_text(json.dumps(plain | extra))
    ((key, x),) = extra.items()
    value = str(x).replace("], [", "; ")
    Path("top.m").write_text(f"{key} = {value}; A = [0 1; -2.5 -0.5]; B = [0; 2];")
    for name in ("top.mat", "struct.mat", "both.mat", "top.npz", "top.json", "top.m"):
        done = cli("system", name)
        assert (done.status, cause in done.err) == (2, True), name
        assert f"--A {name} --B {name}" in done.err
        for file in ([], [name]):
            loaded = load(Sources(*map(Path, file), A=Path(name), B=Path(name)))
            assert tuple(map(sp.Matrix, sp.S(EXACT))) == (loaded.model.A, loaded.model.B)


@pytest.mark.parametrize(
    "extra",
    [
        {"E": np.eye(2), "Ts": 0, "InputDelay": [0, 0], "discrete": False},
        {"E": [[1], [2]], "Q": [[2, 0], [0, 3]], "R": 4},
        {"E": 210e9, "ts": [0, 0.1, 0.2]},
        {"sampled": {"A": np.eye(2), "B": B, "Ts": 0.1}},
    ],
)
def test_harmless_variables(cli, extra):
    savemat("p.mat", {"A": A, "B": B} | extra)
    assert read(cli, "p.mat") == EXACT


@pytest.mark.parametrize(
    ("script", "entry"),
    [
        ("E = 6; eta = 2; A = -E/eta; B = 1;", -3),
        ("E = [2 0; 0 4]; A = E\\[6 0; 0 1]; B = E\\[0; 1];", 3),
        ("A = [5 0; 0 1]; B = [1; 1]; [K, S, E] = lqr(A, B, eye(2), 1);", 5),
    ],
)
def test_an_E_that_is_no_part_of_a_scripts_model(tmp_path, script, entry):
    (tmp_path / "p.m").write_text(script)
    assert load(Sources(tmp_path / "p.m")).model.A[0] == entry


def test_a_bare_period_is_not_taken_as_the_step(tmp_path):
    savemat(tmp_path / "p.mat", {"A": A, "B": B, "period": 5400})
    with pytest.raises(DeriveError, match="call it Ts"):
        load(Sources(tmp_path / "p.mat", is_discrete=True))


def test_any_spelling_of_the_period_is_read_in_discrete_time(tmp_path):
    savemat(tmp_path / "p.mat", {"sys": {"A": A, "B": B, "ts": 0.25}})
    assert load(Sources(tmp_path / "p.mat", is_discrete=True)).period == sp.Rational(1, 4)


def test_paths_in_python(tmp_path):
    (tmp_path / "p.toml").write_text('A = "-k"\nB = 1\ntf = 5\nk = 3\n')
    np.savetxt(tmp_path / "A.csv", A, delimiter=",")
    assert repr(System(tmp_path / "p.toml")) == repr(System(-3, 1, 5))
    assert repr(System(str(tmp_path / "p.toml"), tf=2, values={"k": 4})) == repr(System(-4, 1, 2))
    assert repr(System(tmp_path / "A.csv", B)) == repr(System(A, B))
    with pytest.raises(DeriveError, match="no such file"):
        System("missing.m")


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (",speed,position\nposition,1,0\nspeed,-0.5,-2.5", "0\n2"),
        ("state,v,x\nx,1,0\nv,-0.5,-2.5", ",u\nv,2\nx,0"),
        ("speed,position\nposition,1,0\nspeed,-0.5,-2.5", "speed,position\n2,0"),
        (",x2,x1\ndx1/dt,1,0\ndx2/dt,-0.5,-2.5", ",u\nx2_dot,2\nx1_dot,0"),
        (",xdot,x\nxdot,1,0\nxddot,-0.5,-2.5", ",u\nxddot,2\nxdot,0"),
        (",Speed (m/s),Position (m)\nposition,1,0\nspeed,-0.5,-2.5", "speed,2\nposition,0"),
        (",speed,position\n,m/s,m\nposition,1,0\nspeed,-0.5,-2.5", "0\n2"),
        (",position,speed\nposition,0,1\nspeed,-2.5,-0.5", "force,state\n2,speed\n0,position"),
        (",v,x\nder(x),1,0\nder(v),-0.5,-2.5", "0\n2"),
        (",omega,theta\nθ,1,0\nω,-0.5,-2.5", "0\n2"),
        (",1,0\n0,1,0\n1,-0.5,-2.5", "0\n2"),
        ("position,speed\n0,1\n-2.5,-0.5", "speed,2\nposition,0"),
    ],
)
def test_labels_in_two_orders_are_aligned(cli, a, b):
    Path("A.csv").write_text(a, "utf-8")
    Path("B.csv").write_text(b)
    assert read(cli, "--A", "A.csv", "--B", "B.csv") == EXACT


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (",vel,pos\nposition,1,0\nvelocity,-0.5,-2.5", "0\n2"),
        (",x2,x1\nx1p,1,0\nx2p,-0.5,-2.5", "0\n2"),
        (",x2,x1\neq1,1,0\neq2,-0.5,-2.5", "0\n2"),
        (",speed,place\nposition,1,0\nspeed,-0.5,-2.5", "0\n2"),
        (",position,speed\nposition,0,1\nspeed,-2.5,-0.5", "velocity,2\nposition,0"),
        (",position,speed\nposition,0,1\nspeed,-2.5,-0.5", "state,force\nv,2\nx,0"),
        (",position,speed\nspeed,0,1\nacceleration,-2.5,-0.5", "0\n2"),
        (",angle,rate\nfirst,0,1\nsecond,-2.5,-0.5", "0\n2"),
    ],
)
def test_labels_that_do_not_match_are_refused(cli, a, b):
    Path("A.csv").write_text(a)
    Path("B.csv").write_text(b)
    done = cli("system", "--A", "A.csv", "--B", "B.csv")
    assert (done.status, "label" in done.err) == (2, True)


@given(st.permutations(range(4)), st.permutations(range(4)))
def test_any_order_of_labels(columns, rows):
    M = sp.ImmutableMatrix(4, 4, range(16))
    names = ("depth", "drift", "x", "dx")
    header = tuple(names[j] for j in columns)
    first = Table(M[:, columns], rows=names, headers=(header,))
    second = Table(M[rows, :2], rows=tuple(names[i] for i in rows))
    assert aligned(first, second) == (M, M[:, :2])


def test_data_frames():
    states = ["position", "speed"]
    frame = pd.DataFrame(A, states, states)[states[::-1]]
    series = pd.Series([2, 0], states[::-1])
    assert repr(System(frame, series)) == repr(System(A, B))
    with pytest.raises(ProjectorError, match="order"):
        NumericProjector(frame, B, 1)
    with pytest.raises(ProjectorError, match="order"):
        NumericProjector(frame[states], series, 1)
    with pytest.warns(UserWarning, match="taken to be in one order"):
        NumericProjector(frame.rename(columns=str.upper), B, 1)
